"""The search for the best stable poles: several starts, exchanges, then the full data."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from .._core.arrays import Array
from .._core.errors import NotFiniteError
from .._core.poles.spaces import FrequencySpace, Space, TimeSpace, space_of, thinned
from .._core.problem import Problem
from .._core.roots import roots
from .descent import EXACT, best_after_hops, distinct_best, polished
from .exchange import exchanges
from .pole_fit import Constraints, PoleFit
from .steiglitz_mcbride import default_prefilter, mode_1_passes
from .vector_fitting import relocated, spread_poles, vector_fit

# Records longer than this are well represented by their spectrum.
_SHORT_RECORD = 4096


def best_poles(problem: Problem, max_radius: float | None, thorough: bool = True) -> PoleFit:
    """Poles close to the best minimum that can be found. Unless `thorough`, skip the exchanges."""
    space, constraints = space_of(problem), Constraints(problem.nb - problem.na, max_radius)
    if problem.na == 0:
        return PoleFit.at(space, constraints, np.zeros(0, complex))
    if isinstance(space, TimeSpace):
        return _in_time(problem, space, constraints, thorough)
    assert isinstance(space, FrequencySpace)
    return _in_frequency(space, constraints, problem.na, thorough)


def _in_frequency(
    space: FrequencySpace, constraints: Constraints, order: int, thorough: bool
) -> PoleFit:
    """Search on thinned data, and again on more of them if the thinning proves to matter."""
    size = max(256, 6 * (2 * order + constraints.excess))
    known: list[Array] = []
    while True:
        thin = thinned(space, size)
        rough = _explore(thin, constraints, order, known, thorough)
        if thin is space:
            return rough
        fit = polished(rough.on(space), 10)
        if 0.7 < fit.value / (rough.value or 1.0) < 1.3:
            return fit
        fit = polished(vector_fit(fit, 4), 10)
        if fit.value <= EXACT or size > 4000:
            return fit
        size, known = 4 * size, [fit.poles()]


def _explore(
    space: FrequencySpace, constraints: Constraints, order: int, known: list[Array], thorough: bool
) -> PoleFit:
    fits = _local_minima(space, constraints, known + spread_poles(space, order))
    if fits[-1].value > EXACT:
        # With every pole at z = 0, or at the top of the band, a relocation is nearly Levy's fit.
        pole = -(np.abs(space.x).max() or 1.0) if space.analog else -1.0
        fits.append(polished(relocated(fits[0].with_poles(np.full(order, pole + 0j)))))
    leaders = distinct_best(fits, 2)
    if thorough and leaders[0].value > EXACT:
        leaders = best_after_hops(leaders, exchanges, 12 + order // 2)
    return distinct_best((polished(fit, 60, leaders[0].value, 1e-5) for fit in leaders), 1)[0]


def _local_minima(space: Space, constraints: Constraints, starts: Sequence[Array]) -> list[PoleFit]:
    fits: list[PoleFit] = []
    for poles in starts:
        fits.append(polished(vector_fit(PoleFit.at(space, constraints, poles), 8)))
        if fits[-1].value <= EXACT:
            break
    return fits


def _in_time(
    problem: Problem, space: TimeSpace, constraints: Constraints, thorough: bool
) -> PoleFit:
    """Search on the spectrum, then compete in time with `stmcb`'s poles and with fresh starts."""
    spectrum = space.spectrum()
    starts = [_in_frequency(spectrum, constraints, problem.na, thorough).poles()]
    with suppress(NotFiniteError):
        *_, (_, a, _) = islice(mode_1_passes(problem, default_prefilter(problem)), 5)
        starts.append(space.from_problem_plane(roots(a)))
    fits = [polished(PoleFit.at(space, constraints, starts[0]))]
    if fits[0].value > EXACT:
        rival = fits[0].value
        fits += [
            polished(PoleFit.at(space, constraints, poles), rival=rival) for poles in starts[1:]
        ]
        fresh = (
            spread_poles(spectrum, problem.na) if thorough and space.y.size <= _SHORT_RECORD else []
        )
        fits += _local_minima(space, constraints, starts[:1] + fresh)
    return distinct_best(fits, 1)[0]
