"""The search for the best poles.

1. On thinned data, vector fitting takes a spread of poles into a basin, and a descent takes them to
   its minimum. A second start follows, unless the first leaves only noise.
2. From the best minimum, and a close second, poles are exchanged until that stops helping.
3. If the leader passes the headroom, the exchanges go on under a guard.
4. The result descends on the unthinned data. If its cost changes much, the thinning hid something,
   and all is done again on more samples.
5. The headroom and the prior against sharp poles are lifted if the data overrule them.
"""

import enum
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from .._linalg.arrays import Array, NotFiniteError, energy
from .._methods.equation_error import levy
from .._methods.steiglitz_mcbride import default_prefilter, mode_1_passes
from .._models.filters import convolve
from .._models.roots import expand, roots
from .._poles.descent import EXACT, distinct_best, local_search, polished
from .._poles.objective import Objective
from .._poles.pole_fit import PoleFit
from .._poles.priors import resolution
from .._poles.spaces import FrequencySpace
from .._poles.time_space import TimeSpace
from .._polynomial.problem import time_problem
from .exchange import exchanges, group_size, most_exchanges, promising_poles, pruned
from .headroom import Headroom
from .noise import leaves_noise, variance
from .scales import MISMATCH, Scales, thin_size
from .vector_fitting import flat_poles, spread_poles, vector_fit

# A search is repeated on this many times the samples, up to this many.
_THICKER, _THICKEST = 4, 4000
# Records longer than this are well represented by their spectrum.
_SHORT_RECORD = 4096
# Vector fitting has found its basin within this many passes, or will not. A quick fit, and one that
# starts close, take fewer.
_PASSES, _FEW_PASSES = 5, 3
# Steps of descent: enough to tell whether a start is good, and to settle one that is close.
_TRIAL_STEPS, _SETTLING_STEPS = 3, 8
# A second minimum is worth its own exchanges only within this factor of the best.
_RUNNER_UP = 1.1
# The steps and the tolerance that decide between the best two minima.
_DECIDING = 60, 1e-5
# A rise of the squared error by so many variances of the noise is within two standard deviations.
_UNNOTICED = 4
# As many as `stmcb` makes.
_STMCB_PASSES = 5


class Effort(enum.IntEnum):
    """How hard a search tries."""

    #: One start beside any seeds, and a short descent. The headroom is not held.
    QUICK = enum.auto()
    #: Exchanges from the seeds alone, under their priors.
    EXCHANGES = enum.auto()
    FULL = enum.auto()


class PoleSearch:
    """Searches on one set of data, at any orders. Orders count the known roots."""

    def __init__(self, scales: Scales, headroom: Headroom) -> None:
        self.scales, self.headroom = scales, headroom

    def on_all_data(self, fit: PoleFit) -> PoleFit:
        """A result of this search, on the data that it was given."""
        return self.scales.to_complete(fit)

    def best(
        self, nb: int, na: int, seeds: Sequence[PoleFit] = (), effort: Effort = Effort.FULL
    ) -> PoleFit:
        """A fit close to the best minimum that can be found, within the headroom."""
        objective, quick = self.scales.working, effort is Effort.QUICK
        if effort is Effort.EXCHANGES:
            objective = objective.like(seeds[0].objective)
        objective = replace(objective, excess=nb - na)
        order = na - objective.constraints.known_poles.size
        if order == 0:
            return self.held(PoleFit.at(objective, np.zeros(0, complex)))
        size, starts = thin_size(nb, na), [seed.poles() for seed in seeds]
        complete = self.scales.complete.like(objective)
        if isinstance(complete.space, TimeSpace) and not complete.constraints.stable:
            # Stable starts see nothing of a signal that grows.
            starts += _polynomial_starts(complete, order)
        while True:
            thin = self.scales.thinned(objective, size)
            fit = rough = self._explore(thin, order, starts, effort)
            if thin.spaces is objective.spaces:
                break
            steps = _TRIAL_STEPS if quick else _SETTLING_STEPS
            fit = polished(self.scales.to_working(rough), steps)
            if 1 / MISMATCH < fit.value / (rough.value or 1.0) < MISMATCH:
                break
            fit = polished(vector_fit(fit, _PASSES), _SETTLING_STEPS)
            if quick or fit.value <= EXACT or size > _THICKEST or not thin.hidden_cost:
                break
            size, starts = _THICKER * size, [fit.poles()]
        if isinstance(objective.space, TimeSpace) and effort is Effort.FULL:
            fit = self._best_in_time(fit)
        return fit if quick else self.held(fit)

    def _explore(self, thin: Objective, order: int, seeds: list[Array], effort: Effort) -> PoleFit:
        assert isinstance(thin.space, FrequencySpace)
        if effort is Effort.QUICK:
            starts = [PoleFit.at(thin, each) for each in [*seeds, flat_poles(thin.space, order)]]
            relocated = (vector_fit(each, _FEW_PASSES) for each in starts)
            return polished(distinct_best(relocated, 1)[0], _SETTLING_STEPS)
        if effort is Effort.EXCHANGES:
            leaders = [polished(PoleFit.at(thin, each)) for each in seeds]
        else:
            leaders = _local_minima(thin, [*seeds, *spread_poles(thin.space, order)])
        if thin.guard is None:
            leaders = local_search(leaders, self._exchanges_while_tame, most_exchanges(order))
        if thin.guard is None and self.headroom.excess(leaders[0]):
            guard = self.headroom.guarded(leaders[0]).guard
            leaders = distinct_best((polished(each.with_guard(guard)) for each in leaders), 2)
        if leaders[0].guard is not None:
            return self.headroom.tamed(local_search(leaders, exchanges, most_exchanges(order))[0])
        if len(leaders) == 1:
            return leaders[0]
        steps, tol = _DECIDING
        return distinct_best((polished(fit, steps, leaders[0].value, tol) for fit in leaders), 1)[0]

    def _exchanges_while_tame(self, fit: PoleFit) -> Iterator[PoleFit]:
        return iter(()) if self.headroom.excess(fit) else exchanges(fit)

    def _best_in_time(self, fit: PoleFit) -> PoleFit:
        """Let the spectrum's poles compete with `stmcb`'s, and with fresh starts in time."""
        if fit.value <= EXACT:
            return fit
        objective, order = fit.objective, fit.sections.order
        fits = [fit, polished(vector_fit(fit, _PASSES))]
        for poles in _polynomial_starts(objective, order):
            fits.append(polished(fit.with_poles(poles), rival=fit.value))
        if objective.space.u.size <= _SHORT_RECORD:
            fits += _local_minima(objective, spread_poles(self.scales.spectra[0], order))
        return distinct_best(fits, 1)[0]

    def resized(self, fit: PoleFit, nb: int, na: int) -> PoleFit:
        """A quick fit at nearby orders, from this one's poles."""
        order, size = na - fit.objective.constraints.known_poles.size, group_size(fit)
        # Few distinct sizes, so that a sequence of orders shares its thinned data.
        thin = self.scales.thinned(fit.objective, 2 ** math.ceil(math.log2(thin_size(nb, na))))
        # A numerator with room for its known zeros, however few the poles on the way.
        rough = fit.on(replace(thin, excess=max(nb - na, thin.constraints.known_zeros.size)))
        while (change := order - rough.sections.order) != 0:
            count = min(abs(change), size)
            if change > 0:
                poles = np.append(rough.poles(), promising_poles(rough, count)[0])
            else:
                poles = (pruned(rough, count) or pruned(rough, size))[0]
            rough = rough.with_poles(poles)
        rough = (
            rough if rough.objective.excess == nb - na else rough.on(replace(thin, excess=nb - na))
        )
        rough = self.headroom.tamed(_settled(polished(rough, _TRIAL_STEPS)))
        fit = self.scales.to_working(rough)
        if fit is not rough and not 2 * thin.hidden_cost < fit.value < MISMATCH * rough.value:
            fit = _settled(fit)
        elif isinstance(fit.objective.space, TimeSpace):
            fit = polished(fit, _SETTLING_STEPS)
        return self.held(fit)

    def held(self, fit: PoleFit) -> PoleFit:
        """Bring a fit within the headroom, then lift whatever prior the data overrule."""
        tame = self.headroom.tamed(fit)
        if tame.guard is not None:
            free = self.unguarded(tame)
        elif tame.prior.factor > 1 and (leaves_noise(tame) or _rings_on(tame)):
            free = polished(tame.on(tame.objective.free()))
        else:
            free = None
        chosen = tame if free is None else self.headroom.chosen(free, tame)
        return _without_needless_drift(tame) if chosen is tame else chosen

    def unguarded(self, fit: PoleFit) -> PoleFit:
        """The free fit that a guard kept the search from."""
        assert fit.guard is not None
        objective = fit.objective.free()
        starts = [
            PoleFit.at(objective, each)
            for each in (fit.poles(), fit.guard.free_poles)
            if each.size == fit.sections.order
        ]
        start = distinct_best(starts, 1)[0]
        # Only a fit that is far better, or leaves only noise, could overrule the guard.
        return _settled(start) if 2 * start.cost < fit.cost or leaves_noise(start) else start


def _local_minima(objective: Objective, starts: list[Array]) -> list[PoleFit]:
    """The best two minima from these starts. One that leaves only noise is not bettered."""
    fits: list[PoleFit] = []
    for poles in starts:
        rival = fits[0].value if fits else math.inf
        fit = polished(vector_fit(PoleFit.at(objective, poles), _PASSES), rival=rival)
        fits = distinct_best([*fits, fit], 2)
        if fits[0].value <= EXACT or leaves_noise(fits[0]):
            break
    return [fit for fit in fits if not fit.value > _RUNNER_UP * fits[0].value]


def _settled(fit: PoleFit) -> PoleFit:
    return polished(vector_fit(fit, _FEW_PASSES - 1), _SETTLING_STEPS)


def _without_needless_drift(fit: PoleFit) -> PoleFit:
    """For a record, with every mode decaying within a few of its lengths, if the data allow."""
    space = fit.objective.space
    if not isinstance(space, TimeSpace) or space.is_impulse or fit.cost <= EXACT:
        return fit
    floor = resolution(np.array([0, 1 / space.u.size]), False)
    if not fit.objective.constraints.stable or not floor.shortfall(fit.sections).any():
        return fit
    damped = polished(fit.on(replace(fit.objective, resolution=floor)))
    return damped if damped.cost < fit.cost + _UNNOTICED * variance(fit) else fit


def _rings_on(fit: PoleFit) -> bool:
    """Whether the model explains most of a signal's end, which is then a ring-down after all."""
    space = fit.objective.space
    if not isinstance(space, TimeSpace):
        return False
    end = slice(-space.u.size // 10, None)
    return energy(fit.residuals()[0][:, end]) < energy(space.weighted(space.y)[:, end]) / 2


def _polynomial_starts(objective: Objective, order: int) -> Iterator[Array]:
    """`stmcb`'s poles, and Levy's where its prefilter would diverge or spread an ignored sample."""
    space, known = objective.space, objective.constraints
    assert isinstance(space, TimeSpace)
    weights = None if space.row_scale is None else space.row_scale**2
    y = convolve(expand(known.known_poles, space.real), space.y[0])
    u = space.u if space.u[1:].any() else None
    problem = time_problem(y, u, objective.orders(order)[0], order, weights)
    denominators = []
    with suppress(NotFiniteError):
        if not known.stable or not (weights is None or weights.all()):
            denominators.append(levy(problem)[1])
        *_, (_, a, _) = islice(mode_1_passes(problem, default_prefilter(problem)), _STMCB_PASSES)
        denominators.append(a)
    return (space.to_s_plane(poles) for poles in map(roots, denominators) if poles.size == order)
