"""The search on data that have a phase: vector fitting for a start, and exchanges of poles."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, NotFiniteError
from .._methods.equation_error import levy
from .._methods.steiglitz_mcbride import default_prefilter, mode_1_passes
from .._models.filters import convolve
from .._models.roots import expand, roots
from .._poles.descent import EXACT, lowest, polished
from .._poles.noise import redundancy
from .._poles.objective import Objective
from .._poles.pole_fit import PoleFit
from .._poles.time_space import TimeSpace, unpadded
from .._polynomial.problem import time_problem
from .bounded import best_within_limits
from .exchange import exchanges, group_size, promising_poles, pruned
from .prediction import MOSTLY_MISSED
from .search import MISMATCH, SETTLING_STEPS, TRIAL_STEPS, Effort, Search
from .vector_fitting import flat_poles, spread_poles, vector_fit

# Vector fitting has found its basin within this many passes, or will not. A quick fit, and one that
# starts close, take fewer.
_PASSES, _FEW_PASSES = 5, 3
# A quick start that leaves this share of the data has missed their main mode, as noise makes Levy's
# fit miss a sharp one, and the full start is tried too.
_NOTHING_FOUND = 0.8
# A residual with this share of its energy at one frequency may be a missed mode, however white.
_ONE_MODE = 0.01
# As many as `stmcb` makes.
_STMCB_PASSES = 5
# A mode that grows by more than this many factors of e over a record leaves no digits for the rest.
_MOST_GROWTH = 18.0
# So many times, the fastest of the others is mirrored too.
_CALMINGS = 3
# A model cannot be simulated forwards if that raises its squared error by this factor.
_NOT_FORWARDS = 4.0


class PoleSearch(Search[PoleFit]):
    """On responses in frequency."""

    def start(self, thin: Objective, na: int, seeds: Sequence[PoleFit], effort: Effort) -> PoleFit:
        order, space = na - thin.constraints.known_poles.size, thin.space.spectrum()
        starts = [*(seed.poles() for seed in seeds), *self._further_starts(thin, order)]
        if effort is Effort.EXCHANGES:
            return lowest(polished(PoleFit.at(thin, poles)) for poles in starts)
        if effort is Effort.QUICK:
            fits = (PoleFit.at(thin, poles) for poles in [*starts, flat_poles(space, order)])
            fit = polished(lowest(vector_fit(each, _FEW_PASSES) for each in fits), SETTLING_STEPS)
            if fit.cost < _NOTHING_FOUND or not order:
                return fit
            starts = [fit.poles()]
        fits = (PoleFit.at(thin, poles) for poles in [*starts, spread_poles(space, order)])
        return polished(lowest(vector_fit(each, _PASSES) for each in fits))

    def _further_starts(self, like: Objective, order: int) -> list[Array]:
        return []

    @lazy
    def _unpadded(self) -> tuple[TimeSpace, ...]:
        spaces = self.scales.complete.spaces
        return tuple(unpadded(spaces[0].spectrum())) if len(spaces) == 1 else ()

    def comparable(self, fit: PoleFit, other: PoleFit) -> tuple[PoleFit, PoleFit]:
        # Neighbours in a padded transform share their noise, which then looks like a response.
        if self._unpadded and other.cost < MOSTLY_MISSED:
            pair = [
                each.remembered("unpadded", partial(self._unpad, each)) for each in (fit, other)
            ]
            # What is missed of a short filter could pass for coloured noise, so that will not do.
            if pair[1].leaves_noise and redundancy(pair[1].residuals()[0]) == 1:
                return pair[0], pair[1]
        return fit, other

    def _unpad(self, fit: PoleFit) -> PoleFit:
        return PoleFit.at(replace(fit.objective.free(), spaces=self._unpadded), fit.poles())

    def exchanges(self, fit: PoleFit) -> Iterator[PoleFit]:
        return exchanges(fit) if fit.sections.order else iter(())

    def bounded(self, fit: PoleFit) -> PoleFit:
        return best_within_limits(fit, self.headroom) or super().bounded(fit)

    def settled(self, fit: PoleFit) -> PoleFit:
        return polished(vector_fit(fit, _FEW_PASSES), SETTLING_STEPS)

    def grown_or_pruned(self, rough: PoleFit, nb: int, na: int) -> PoleFit:
        thin, size = rough.objective, group_size(rough)
        # A numerator with room for its known zeros, however few the poles on the way.
        roomy = max(nb - na, thin.constraints.known_zeros.size)
        rough = rough if roomy == thin.excess else rough.under(excess=roomy)
        while change := na - rough.orders[1]:
            count = min(abs(change), size)
            if change > 0:
                poles = np.append(rough.poles(), promising_poles(rough, count))
            else:
                poles = (pruned(rough, count) or pruned(rough, size))[0]
            rough = rough.with_poles(poles)
        rough = rough if roomy == nb - na else rough.under(excess=nb - na)
        return self.settled(polished(rough, TRIAL_STEPS))


class TimeSearch(PoleSearch):
    """On one signal in time, which is explored on its spectrum."""

    def _further_starts(self, like: Objective, order: int) -> list[Array]:
        # Stable starts see nothing of a signal that grows.
        return [] if like.constraints.stable else self._polynomial_starts(like, order)

    def rivalled(self, fit: PoleFit) -> PoleFit:
        """Let the spectrum's poles compete with the polynomial methods', and relocated ones."""
        order, scales = fit.sections.order, self.scales
        if fit.value <= EXACT or not order or scales.on_spectrum:
            return fit
        # On a long record they cost more than the rest of the search, so there must be a reason.
        is_spread = np.abs(fit.residuals()[0]).max() ** 2 < _ONE_MODE * fit.cost
        if scales.working is not scales.complete and is_spread and fit.leaves_noise:
            return fit
        poles = self._polynomial_starts(fit.objective, order)
        poles.append(vector_fit(self.on_all_data(fit), _PASSES).poles())
        return lowest([fit, *(self.descended(fit.with_poles(each), fit.value) for each in poles)])

    def resized(self, fit: PoleFit, nb: int, na: int) -> PoleFit:
        fit = super().resized(fit, nb, na)
        # The spectrum knows nothing of weights in time, and may have misled it.
        is_sure = fit.objective.space.row_scale is None or fit.leaves_noise
        return fit if is_sure else self.held(self.rivalled(fit))

    def _polynomial_starts(self, like: Objective, order: int) -> list[Array]:
        """Steiglitz and McBride's; Levy's too where that prefilter would diverge or fill a gap."""
        space, known = self.scales.complete.space, like.constraints
        weights = None if space.row_scale is None else space.row_scale**2
        y = convolve(expand(known.known_poles, space.real), space.y[0])
        u = space.u if space.u[1:].any() else None
        problem, denominators = time_problem(y, u, like.orders(order)[0], order, weights), []
        with suppress(NotFiniteError):
            if not known.stable or not (weights is None or weights.all()):
                denominators.append(levy(problem)[1])
            passes = mode_1_passes(problem, default_prefilter(problem))
            denominators.append([*islice(passes, _STMCB_PASSES)][-1][1])
        found = map(roots, denominators)
        return [space.to_s_plane(poles) for poles in found if poles.size == order]

    def carried(self, fit: PoleFit, data: Objective) -> PoleFit:
        """Mended in time, if poles that suit the spectrum grow too fast for it."""
        fits, space = [super().carried(fit, data)], data.space
        in_time = space is self.scales.complete.space
        if data.constraints.stable or not in_time or fits[0].cost <= MISMATCH * fit.cost:
            return fits[0]
        while len(fits) <= _CALMINGS and (poles := fits[-1].poles()).real.max(initial=0) > 0:
            growth = space.u.size * np.log(np.abs(space.from_s_plane(poles)))
            fastest = growth >= min(growth.max() - 1e-9, _MOST_GROWTH)
            fits.append(fits[0].with_poles(np.where(fastest, -poles.conj(), poles)))
        return lowest(map(polished, fits))

    def comparable(self, fit: PoleFit, other: PoleFit) -> tuple[PoleFit, PoleFit]:
        # A padded spectrum has two samples for each of the record's, unless they were merged.
        if fit.objective.spaces is self.scales.complete.spaces or fit.objective.hidden_cost:
            return fit, other
        pair = [each.remembered("in time", partial(self._in_time, each)) for each in (fit, other)]
        return (pair[0], pair[1]) if pair[0] and pair[1] else (fit, other)

    def _in_time(self, fit: PoleFit) -> PoleFit | None:
        whole = self.on_all_data(fit)
        return polished(whole) if whole.objective.spaces is self.scales.complete.spaces else None

    def on_all_data(self, fit: PoleFit) -> PoleFit:
        whole, space = super().on_all_data(fit), self.scales.complete.space
        forwards = whole.cost <= _NOT_FORWARDS * max(fit.cost, EXACT)
        if forwards or fit.objective.constraints.stable or not space.measured_input:
            return whole
        # The plant was held by feedback, and only its spectrum can be evaluated.
        return fit.under(spaces=(space.spectrum(exact=True),))
