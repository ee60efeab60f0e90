"""The last stage of the default method: the descent on all the data, which the caller sees."""

import math
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from .._linalg.arrays import norm, p_norm
from .._methods.iteration import Iterate, Settings, Stop
from .._poles.descent import descend
from .._poles.magnitude_fit import MagnitudeFit
from .._poles.pole_fit import PoleFit
from .headroom import Headroom
from .least_p import reweighted_fits

F = TypeVar("F", PoleFit, MagnitudeFit)

# The decibels by which a peak that the data demand may still grow.
_LEEWAY = 6.0
# A zero on the circle is only ever approached, so an error in dB this small ends the descent.
NEGLIGIBLE_DECIBELS = 1e-6
# A sample's leverage is taken to be at least this far below 1.
_LEAST_FREEDOM = 1e-10
# Within this of 1, a sample is threaded. A lone sharp resonance threads fewer than this many. It
# matters if, left out, they would multiply the error by this.
_THREADED, _RUN, _MISSES = 0.15, 4, 3.0


def final_descent(start: F, headroom: Headroom, settings: Settings) -> Iterator[Iterate[F]]:
    """The start and each better fit. All keep to the headroom, or near a peak that was conceded."""
    if peak := headroom.excess(start):
        stable = start.objective.constraints.stable
        headroom = Headroom(headroom.envelope, peak.decibels + _LEEWAY if stable else math.inf)
    exact = min(settings.tol, NEGLIGIBLE_DECIBELS) if settings.decibels else 0
    if settings.p != 2:
        size = 1.0
        if isinstance(start, PoleFit):
            rows = [space.weighted(space.y).ravel() for space in start.objective.spaces]
            size = p_norm(np.concatenate(rows), settings.p) or 1.0
        for fit, error, last in reweighted_fits(start, settings.p, settings.tol, headroom.tamed):
            yield _iterate(fit, error / size, last or error < exact)
        return
    yield _iterate(start, math.sqrt(start.cost), False)
    before = start
    for fit, last in descend(start, settings.tol):
        if headroom.excess(fit):
            fit, last = min(before, headroom.tamed(fit), key=lambda each: each.cost), True
        before = fit
        yield _iterate(fit, math.sqrt(fit.cost), last or fit.cost < exact**2)


def _iterate(fit: F, error: float, last: bool) -> Iterate[F]:
    return Iterate(lambda: fit, error, Stop.CONVERGED if last else None)


def threads_the_samples(fit: PoleFit, error: float) -> bool:
    """Whether several samples running are fitted by unknowns of their own, to reach this error.

    A sample that is left out of a fit misses it by its residual over ``1 - leverage``.
    """
    for projection in fit.projections:
        freedom = np.maximum(1 - projection.leverage(), _LEAST_FREEDOM)
        runs = np.convolve(freedom < _THREADED, np.ones(_RUN))
        if runs.max() == _RUN and norm(projection.residual() / freedom) > _MISSES * error:
            return True
    return False
