"""Keeping a spurious pole from cancelling a known gain or zero.

If the data disagree with a constraint at one frequency, a pole-zero pair on top of it meets the
constraint there and the data everywhere else. The constraint then has no effect.

The test is that such a pole fits better the closer it comes, while the data determine the place of
a real one. A pole that fails it is kept a *clearance* away by a prior on its damping.
"""

import math
from functools import partial

import numpy as np

from .._linalg.arrays import Array
from .._poles.descent import CONVERGED_COST, minimise
from .._poles.priors import DampingFloor
from .._poles.trial import Trial
from .search import F

# The clearance, as a share of the distance from a constraint to the samples around it.
_CLEARANCE = 0.03
# Roots that are moved clear go no further than so many clearances, where they would spoil the fit.
_FURTHEST = 4.0
# The test moves a pole to this share of its distance.
_CLOSER = 0.1
# The data determine its place if that raises the cost by so many variances of the noise.
_DETERMINED = 25.0
# A pole within this share of its clearance fails at once, since the test would only see rounding.
_ON_TOP = 1e-6
# The strength of the prior, which even noise-free data must not overrule.
_FIRM = 1e4
# The prior's least damping away from a constraint, over the clearance: in effect none.
_ELSEWHERE = 1e-30
# Known zeros this near the boundary are on it.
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
    """Move any pole that cancels a constraint clear of it."""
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
    if closest > _ON_TOP and is_worse:
        recovers = 2 * minimise(closer, 3).cost + CONVERGED_COST <= fit.cost
        if not recovers:
            return fit
    knots = (w[cancelled, None] + clearances[cancelled, None] * np.array([-3, -2, 2, 3])).ravel()
    floors = (clearances[cancelled, None] * np.array([_ELSEWHERE, 1, 1, _ELSEWHERE])).ravel()
    # A floor's last knot also sets how fast a pole may be.
    knots, floors = np.append(knots, 1 / _ELSEWHERE), np.append(floors, floors[-1])
    kept = analog | (knots < math.pi)
    firm = fit.preferring(DampingFloor(knots[kept], floors[kept], _FIRM, analog))
    return minimise(firm.with_roots(partial(scaled, 1 / closest)))
