"""The default method: the stable model of least error that the search can find."""

from collections.abc import Iterator

import numpy as np

from .._core.arrays import p_norm
from .._core.poles.spaces import FrequencySpace
from .._core.problem import Problem
from .descent import EXACT, descend
from .equation_error import levy
from .iteration import Iterate, Settings, direct
from .least_p import reweighted_fits
from .pole_fit import PoleFit, pole_iterate
from .pole_search import best_poles

# A pole with less than this fraction of the least resolved damping is suspect.
_MUCH_SHARPER = 0.2


def auto(problem: Problem, settings: Settings) -> Iterator[Iterate]:
    """The search is the start. The iterations are the final descent, on all the data."""
    if problem.na == 0 and settings.p == 2 and not problem.domain.analog:
        # For an FIR filter the equation error is the output error.
        yield next(direct(levy)(problem, settings))._replace(rank=None)
        return
    start = best_poles(problem, settings.max_radius)
    if settings.p == 2:
        yield pole_iterate(start)
        for fit, last in descend(start, settings.tol):
            yield pole_iterate(fit, last)._replace(unresolved=last and _hides_a_resonance(fit))
    else:
        size = p_norm(start.space.weighted(start.space.y), settings.p) or 1.0
        for fit, norm, last in reweighted_fits(start, settings.p, settings.tol):
            yield pole_iterate(fit, last)._replace(error=norm / size)


def _hides_a_resonance(fit: PoleFit) -> bool:
    """Whether a pole in the band is far too sharp for the grid, and the data can do without."""
    space, poles = fit.space, fit.poles()
    if not isinstance(space, FrequencySpace) or space.resolution is None or fit.cost <= EXACT:
        return False
    x = np.abs(poles.imag) if space.real else poles.imag
    floor = np.exp(space.resolution.log_floor(x))
    suspect = (-poles.real < _MUCH_SHARPER * floor) & (space.x[0] < x) & (x < space.x[-1])
    # A peak that stands on a sample is seen, however sharp it is.
    suspect &= np.array([np.abs(space.x - each).min() for each in x]) > -3 * poles.real
    if not suspect.any():
        return False
    widened = fit.with_poles(np.where(suspect, 1j * poles.imag - floor, poles))
    return widened.cost < 2 * fit.cost
