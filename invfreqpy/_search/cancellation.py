"""Keeping a spare pole from undoing a known gain or zero.

If the data disagree with a constraint on the boundary, a pole on top of it, beside a zero, meets
the constraint at that one frequency and the data everywhere else. Such a pole gives itself away:
the closer it comes, the better the fit, while a real one has a place that the data determine.
"""

import math
from functools import partial

import numpy as np

from .._linalg.arrays import Array
from .._poles.descent import CONVERGED_COST, minimise
from .._poles.priors import DampingFloor
from .._poles.trial import Trial
from .search import F

# A pole keeps this share of the distance from a constraint to the samples around it.
_CLEARANCE = 0.03
# Roots that are moved clear go no further than this many clearances.
_FURTHEST = 4.0
# It is tried this much closer, and belongs where it is if that costs so many variances of noise.
_CLOSER, _DETERMINED = 0.1, 25.0
# Within this share of its clearance it is on top already, and only rounding would tell.
_ON_TOP = 1e-6
# The strength of a floor that exact data cannot overrule, and its depth away from a constraint.
_FIRM, _ELSEWHERE = 1e4, 1e-30
# Roots this near the boundary, or a sample, are on it.
_ROUNDING = 1e-9


def _constraints(fit: Trial) -> tuple[Array, Array]:
    """The frequencies at which the gain is known, and their clearances, in the space's unit."""
    space = fit.objective.space
    zeros = fit.objective.constraints.known_zeros / space.units.frequency
    zeros = zeros if space.analog else np.log(zeros[zeros != 0])
    w = zeros.imag[np.abs(zeros.real) <= _ROUNDING * (np.abs(zeros) + (not space.analog))]
    w = np.unique(np.append(w, [] if space.dc_gain is None else 0))
    return w, np.array([_CLEARANCE * space.spacing_at(each) for each in w])


def prevent_cancellation(fit: F) -> F:
    """The fit, with any pole that undoes a constraint held clear of it."""
    (w, clearances), analog = _constraints(fit), fit.objective.space.analog
    if not (w.size and fit.sections.order and fit.objective.constraints.stable):
        return fit

    def offsets(roots: Array) -> tuple[Array, Array]:
        """The nearest constraint to each root, and the way from there in clearances."""
        roots = roots if analog else 2 * np.arctanh(roots)
        roots = np.where((not analog) & (roots.imag == -math.pi), roots.conj(), roots)
        nearest = np.abs(roots[:, None] - 1j * w).argmin(axis=1)
        return nearest, (roots - 1j * w[nearest]) / clearances[nearest]

    def scaled(factor: float, roots: Array) -> Array:
        nearest, offset = offsets(roots)
        pushed = np.where(np.abs(offset) * factor < _FURTHEST, factor, _FURTHEST / np.abs(offset))
        others = 1j * w[nearest] + pushed * offset * clearances[nearest]
        others = others if analog else np.tanh(others / 2)
        return np.where(np.abs(offset) < 1, np.where(roots.imag, others, others.real), roots)

    nearest, offset = offsets(fit.poles())
    closest, cancelled = np.abs(offset).min(), np.unique(nearest[np.abs(offset) < 1])
    if not cancelled.size:
        return fit
    closer = fit.with_roots(partial(scaled, _CLOSER))
    is_worse = closer.cost > fit.cost + _DETERMINED * fit.variance + CONVERGED_COST
    if closest > _ON_TOP and is_worse and 2 * minimise(closer, 3).cost + CONVERGED_COST > fit.cost:
        return fit
    knots = (w[cancelled, None] + clearances[cancelled, None] * np.array([-3, -2, 2, 3])).ravel()
    floors = (clearances[cancelled, None] * np.array([_ELSEWHERE, 1, 1, _ELSEWHERE])).ravel()
    # A floor's last knot also sets how fast a pole may be.
    knots, floors = np.append(knots, 1 / _ELSEWHERE), np.append(floors, floors[-1])
    kept = analog | (knots < math.pi)
    firm = fit.preferring(DampingFloor(knots[kept], floors[kept], _FIRM, analog))
    return minimise(firm.with_roots(partial(scaled, 1 / closest)))
