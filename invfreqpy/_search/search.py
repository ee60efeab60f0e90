"""The search for the best model at given orders, whatever the kind of data.

The squared error has many local minima in the poles, so this is a local search:

1. On thinned data, the best of a few starts descends to a minimum.
2. The least useful poles are exchanged for new ones, until that finds no lower minimum. If the fit
   passes its headroom, the exchanges go on under a gain penalty.
3. The result descends on the unthinned data.
4. The gain penalty and the prior against sharp poles are dropped if the data overrule them.

A subclass supplies the starts and the exchanges for its kind of data.
"""

import copy
import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Generic, Self, TypeVar

from .._poles.descent import ROUGH_TOL, is_same_minimum, local_search, lowest, minimise
from .._poles.objective import Objective
from .._poles.trial import Trial
from .headroom import Headroom
from .scales import THIN, Scales

F = TypeVar("F", bound=Trial)

#: If a fit's cost changes by more than this factor on the unthinned data, the thinning hid a
#: feature, and a few steps of descent would not be enough to fit it.
MISMATCH = 1.35
#: So many steps of descent tell whether a start is good.
TRIAL_STEPS = 3
#: So many take a fit that is close to its minimum the rest of the way.
SETTLING_STEPS = 8
# Thinned data keep so many samples for each unknown. With fewer, their minima would be their own.
_PER_UNKNOWN = 6
# At most so many exchanges are made, and one more for each pair of poles, to bound the time.
_MOST_EXCHANGES = 12
# A search under `max_gain` starts again with an even penalty up to so many times, because exchanges
# only suit the penalty that they are given.
_RESTARTS = 4
# Under `max_gain`, poles start within this factor of the band. The penalty's gradient vanishes for
# one that is further out.
_FAR = 100.0


class Effort(enum.IntEnum):
    """How hard a search tries."""

    #: One start beside any seeds, and a short descent. The headroom is not enforced.
    QUICK = enum.auto()
    #: Exchanges from the seeds alone, under their priors.
    EXCHANGES = enum.auto()
    #: All four steps above.
    FULL = enum.auto()


class Search(ABC, Generic[F]):
    """Fits of one set of data, at any orders. Orders count the known roots."""

    #: The fewest samples to explore on.
    least_samples = THIN
    #: The most steps, and the tolerance, of a descent to a minimum.
    steps, tol = 30, ROUGH_TOL

    def __init__(self, scales: Scales, headroom: Headroom) -> None:
        self.scales, self.headroom = scales, headroom

    @abstractmethod
    def start(self, thin: Objective, na: int, seeds: Sequence[F], effort: Effort) -> F:
        """The best minimum from the seeds and from fresh starts."""

    @abstractmethod
    def exchanges(self, fit: F) -> Iterator[F]:
        """Nearby minima of the same orders, the most promising first."""

    @abstractmethod
    def add_or_remove_poles(self, rough: F, nb: int, na: int) -> F:
        """A quick fit at nearby orders, on the same thinned data."""

    def refine(self, fit: F) -> F:
        """A quick fit from one that may be some way from its minimum."""
        return self.descend(fit)

    def descend(self, fit: F, to_beat: float = math.inf) -> F:
        return minimise(fit, self.steps, to_beat, self.tol)

    def transfer(self, fit: F, data: Objective) -> F:
        """Move a fit to a thinner or a fuller version of its data."""
        if fit.objective.spaces is data.spaces:
            return fit
        data = data.like(fit.objective)
        if not fit.objective.resolution:  # The data have overruled that prior.
            data = replace(data, resolution=None)
        return fit.on(data)

    def on_all_data(self, fit: F) -> F:
        """A result of this search, on the data that it was given."""
        return self.transfer(fit, self.scales.complete)

    def comparable(self, fit: F, other: F) -> tuple[F, F]:
        """Two fits on a form of the data whose noise is independent, as a test of them needs."""
        return fit, other

    def within(self, headroom: Headroom) -> Self:
        """The same search under other limits."""
        other = copy.copy(self)
        other.headroom = headroom
        return other

    def thin_size(self, nb: int, na: int) -> int:
        """How many samples are enough to explore at these orders."""
        return max(self.least_samples, _PER_UNKNOWN * (nb + na))

    def best(self, nb: int, na: int, seeds: Sequence[F] = (), effort: Effort = Effort.FULL) -> F:
        """A fit to the working data, close to the best minimum that can be found."""
        like = seeds[0].objective if effort is Effort.EXCHANGES else self.scales.working
        thin = self.scales.thinned(replace(like, excess=nb - na), self.thin_size(nb, na))
        rough = self._explore(thin, na, seeds, effort)
        fit = self.transfer(rough, self.scales.working)
        if fit is not rough:
            fit = minimise(fit, TRIAL_STEPS if effort is Effort.QUICK else SETTLING_STEPS)
            if not 1 / MISMATCH < fit.value / (rough.value or 1.0) < MISMATCH:
                fit = self.refine(fit)
        if effort is Effort.QUICK:
            return fit
        if effort is Effort.FULL:
            fit = self.best_of_starts(fit)
        return self.apply_limits(fit)

    def _explore(self, thin: Objective, na: int, seeds: Sequence[F], effort: Effort) -> F:
        fit, moves = self.start(thin, na, seeds, effort), _MOST_EXCHANGES + na // 2
        if effort is Effort.QUICK:
            return fit
        if fit.penalty is None:
            fit = local_search(fit, self._exchanges_within_limits, moves)
            if not self.headroom.is_passed_by(fit):
                return fit
            fit = self.descend(self.headroom.with_even_penalty(fit))
        return self.headroom.enforce(local_search(fit, self.exchanges, moves))

    def _exchanges_within_limits(self, fit: F) -> Iterator[F]:
        if not self.headroom.is_passed_by(fit):
            yield from self.exchanges(fit)

    def best_of_starts(self, fit: F) -> F:
        """The best of this fit and those from starts that need the unthinned data."""
        return fit

    def change_order(self, fit: F, nb: int, na: int) -> F:
        """A quick fit at nearby orders, from this one's roots."""
        # Few distinct sizes, so that a sequence of orders shares its thinned data.
        thin = self.scales.thinned(fit.objective, 2 ** math.ceil(math.log2(self.thin_size(nb, na))))
        rough = self.headroom.enforce(self.add_or_remove_poles(self.transfer(fit, thin), nb, na))
        fit = self.transfer(rough, self.scales.working)
        if fit is not rough:
            thinning_hid_little = 2 * thin.hidden_cost < fit.value < MISMATCH * rough.value
            fit = minimise(fit, TRIAL_STEPS) if thinning_hid_little else self.refine(fit)
        return self.apply_limits(fit)

    def enforce_max_gain(self, fit: F) -> F:
        """The best fit near this one whose gain nowhere passes `max_gain`."""
        if not self.headroom.is_passed_by(fit):
            return fit
        # Pseudo-observations are of a model that knows nothing of the bound, and would fight it.
        fit = fit.under(pseudo_observations=())
        space, poles = fit.objective.space, fit.poles()
        far = _FAR * space.band[1]
        if space.analog and any(abs(poles) > far):
            fit = fit.with_poles(poles / (1 + abs(poles) / far))
        return self.minimise_within_limits(fit)

    def minimise_within_limits(self, fit: F) -> F:
        """The best fit within the limits that can be found from one that is not."""
        best = self.headroom.enforce(self.headroom.with_even_penalty(fit))
        for _ in range(_RESTARTS):
            seed = self.headroom.enforce(self.headroom.with_even_penalty(best))
            other = self.best(*fit.orders, [seed], Effort.EXCHANGES)
            before, best = best, self.headroom.better_of(best, seed, other)
            if is_same_minimum(before, best):
                break
        return best

    def apply_limits(self, fit: F) -> F:
        """Bring a fit within the headroom, then drop a penalty or prior that the data overrule."""
        limited = self.headroom.enforce(fit)
        if limited.penalty is not None:
            free = self.without_penalty(limited)
        elif limited.prior.factor > 1 and limited.residual_is_white:
            free = self.descend(limited.on(limited.objective.free()))
        else:
            return limited
        return self.headroom.free_or_limited(free, limited)

    def without_penalty(self, fit: F) -> F:
        """The fit that the search would have reached without its gain penalty."""
        assert fit.penalty is not None
        start, before = fit.on(fit.objective.free()), fit.penalty.free_poles
        if before.size == fit.sections.order:
            start = lowest([start, start.with_poles(before)])
        could_overrule = 2 * start.cost < fit.cost or start.residual_is_white
        return self.refine(start) if could_overrule else start
