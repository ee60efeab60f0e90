"""The search on data that have a phase: vector fitting for a start, and exchanges of poles."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array
from .._poles.descent import lowest, minimise
from .._poles.noise import redundancy
from .._poles.objective import Objective
from .._poles.pole_fit import PoleFit
from .._poles.time_space import TimeSpace, unpadded
from .bounded import best_within_limits
from .comparison import POOR_COST
from .exchange import exchanges, group_size, promising_poles, without_least_useful
from .search import SETTLING_STEPS, TRIAL_STEPS, Effort, Search
from .vector_fitting import flat_poles, spread_poles, vector_fit

#: Vector fitting has come near a minimum within so many passes, or never will.
PASSES = 5
# A quick fit takes so many, and so does one that starts close.
_FEW_PASSES = 3
# A quick start that leaves this share of the data has missed their main mode, as Levy's fit misses
# a sharp one under noise. The full start is then tried too.
_NOTHING_FOUND = 0.8


class PoleSearch(Search[PoleFit]):
    """On responses in frequency."""

    def start(self, thin: Objective, na: int, seeds: Sequence[PoleFit], effort: Effort) -> PoleFit:
        order, space = na - thin.constraints.known_poles.size, thin.space.spectrum()
        starts = [*(seed.poles() for seed in seeds), *self._further_starts(thin, order)]
        if effort is Effort.EXCHANGES:
            return lowest(minimise(PoleFit.at(thin, poles)) for poles in starts)
        if effort is Effort.QUICK:
            fits = (PoleFit.at(thin, poles) for poles in [*starts, flat_poles(space, order)])
            fit = minimise(lowest(vector_fit(each, _FEW_PASSES) for each in fits), SETTLING_STEPS)
            if fit.cost < _NOTHING_FOUND or not order:
                return fit
            starts = [fit.poles()]
        fits = (PoleFit.at(thin, poles) for poles in [*starts, spread_poles(space, order)])
        return minimise(lowest(vector_fit(each, PASSES) for each in fits))

    def _further_starts(self, like: Objective, order: int) -> list[Array]:
        return []

    @lazy
    def _unpadded(self) -> tuple[TimeSpace, ...]:
        spaces = self.scales.complete.spaces
        return tuple(unpadded(spaces[0].spectrum())) if len(spaces) == 1 else ()

    def comparable(self, fit: PoleFit, other: PoleFit) -> tuple[PoleFit, PoleFit]:
        """For a zero-padded transform, the same poles on the unpadded signal.

        Neighbours in such a transform share their noise, which would look like a response.
        """
        if not self._unpadded or other.cost >= POOR_COST:
            return fit, other
        first, second = (f.remembered("unpadded", partial(self._unpad, f)) for f in (fit, other))
        # What is missed of a short FIR filter passes for coloured noise, so that does not count.
        is_white_noise = second.residual_is_white and redundancy(second.residuals()[0]) == 1
        return (first, second) if is_white_noise else (fit, other)

    def _unpad(self, fit: PoleFit) -> PoleFit:
        return PoleFit.at(replace(fit.objective.free(), spaces=self._unpadded), fit.poles())

    def exchanges(self, fit: PoleFit) -> Iterator[PoleFit]:
        if fit.sections.order:
            yield from exchanges(fit)

    def minimise_within_limits(self, fit: PoleFit) -> PoleFit:
        return best_within_limits(fit, self.headroom) or super().minimise_within_limits(fit)

    def refine(self, fit: PoleFit) -> PoleFit:
        return minimise(vector_fit(fit, _FEW_PASSES), SETTLING_STEPS)

    def add_or_remove_poles(self, rough: PoleFit, nb: int, na: int) -> PoleFit:
        thin, size = rough.objective, group_size(rough)
        # A numerator with room for its known zeros, however few the poles on the way.
        excess = max(nb - na, thin.constraints.known_zeros.size)
        if excess != thin.excess:
            rough = rough.under(excess=excess)
        while change := na - rough.orders[1]:
            count = min(abs(change), size)
            if change > 0:
                poles = np.append(rough.poles(), promising_poles(rough, count))
            else:  # If there is no single real pole to remove, a pair goes and one is added.
                poles = (without_least_useful(rough, count) or without_least_useful(rough, size))[0]
            rough = rough.with_poles(poles)
        if excess != nb - na:
            rough = rough.under(excess=nb - na)
        return self.refine(minimise(rough, TRIAL_STEPS))
