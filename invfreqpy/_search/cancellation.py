"""Keeping a spare pole from undoing a known gain or zero.

If the data disagree with a constraint on the boundary, a pole on top of it, beside a zero, meets
the constraint at that one frequency and the data everywhere else. Such a pole gives itself away:
the closer it comes, the better the fit, while a real one has a place that the data determine.
"""

import math

import numpy as np

from .._linalg.arrays import Array
from .._poles.descent import polished
from .._poles.priors import DampingFloor
from .._poles.trial import Trial
from .search import F

# A pole keeps this share of the distance from a constraint to the nearest other sample.
_CLEARANCE = 0.03
# It is tried this much closer, and belongs where it is if that costs so many variances of the noise.
_CLOSER, _DETERMINED = 0.1, 25.0
# Within this share of its clearance it is on top already, and only rounding would tell.
_ON_TOP = 1e-6
# The strength of a floor that even exact data cannot overrule, and its depth away from a constraint.
_FIRM, _ELSEWHERE = 1e4, 1e-30
# Roots this near the boundary, or a sample, are on it.
_ROUNDING = 1e-9


def _constrained_frequencies(fit: Trial) -> tuple[Array, Array]:
    """Those at which the gain is known, and their clearances, in the space's unit."""
    space = fit.objective.space
    zeros = fit.objective.constraints.known_zeros / space.units.frequency
    zeros = zeros if space.analog else np.log(zeros)
    w = zeros.imag[np.abs(zeros.real) <= _ROUNDING * (np.abs(zeros) + (not space.analog))]
    w = np.unique(np.append(np.abs(w) if space.real else w, [] if space.dc_gain is None else 0))
    return w, np.array([_CLEARANCE * space.spacing_at(each) for each in w])


def uncancelled(fit: F) -> F:
    """The fit, with any pole that undoes a constraint held clear of it."""
    objective, space = fit.objective, fit.objective.space
    w, clearances = _constrained_frequencies(fit)
    if not (w.size and fit.sections.order and objective.constraints.stable):
        return fit
    poles = fit.poles() if space.analog else 2 * np.arctanh(fit.poles())
    places = 1j * w[:, None] * np.where(space.real & (poles.imag < 0), -1, 1)
    near = np.abs(poles - places) < clearances[:, None]
    if not near.any():
        return fit
    which, moved = near.argmax(axis=0), near.any(axis=0)
    place = places[which, np.arange(poles.size)]

    def with_poles(start: F, others: Array) -> F:
        others = others if space.analog else np.tanh(others / 2)
        others = np.where(fit.poles().imag == 0, others.real, others)
        return start.with_poles(np.where(moved, others, fit.poles())).refitted()

    closer = with_poles(fit, place + _CLOSER * (poles - place))
    is_apart = (np.abs(poles - place) > _ON_TOP * clearances[which])[moved].all()
    if is_apart and closer.cost > fit.cost + _DETERMINED * fit.variance:
        return fit
    kept = near.any(axis=1)
    knots = (w[kept, None] + clearances[kept, None] * np.array([-3, -2, 2, 3])).ravel()
    floors = (clearances[kept, None] * np.array([_ELSEWHERE, 1, 1, _ELSEWHERE])).ravel()
    ends = knots < math.pi if not space.analog else slice(None)
    floor = DampingFloor(knots[ends], floors[ends], _FIRM, space.analog)
    return polished(with_poles(fit.preferring(floor), 1j * poles.imag - clearances[which]))
