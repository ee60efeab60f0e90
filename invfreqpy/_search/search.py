"""The search for the best model at given orders, whatever the kind of data.

1. On thinned data, a start descends to a minimum.
2. Poles are exchanged until that stops helping: under a guard, once the fit passes the headroom.
3. The result descends on the unthinned data; further, if the thinning hid something.
4. The headroom and the prior against sharp poles are lifted if the data overrule them.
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

#: If a cost differs by more than this factor on more of the data, the thinning hid something.
MISMATCH = 1.35
#: Steps of descent: enough to tell whether a start is good, and to settle one that is close.
TRIAL_STEPS, SETTLING_STEPS = 3, 8
# Exploring takes this many samples for each unknown.
_PER_UNKNOWN = 6
# Exchanges are made so many times in a row, and once more for each pair of poles.
_MOST_EXCHANGES = 12
_RESTARTS = 4
# Under a ceiling, poles start within this factor of the band.
_FAR = 100.0


class Effort(enum.IntEnum):
    """How hard a search tries."""

    #: One start beside any seeds, and a short descent. The headroom is not held.
    QUICK = enum.auto()
    #: Exchanges from the seeds alone, under their priors.
    EXCHANGES = enum.auto()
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
        """A fit on another of the scales."""
        if fit.objective.spaces is data.spaces:
            return fit
        data = data.like(fit.objective)
        return fit.on(data if fit.objective.resolution else replace(data, resolution=None))

    def on_all_data(self, fit: F) -> F:
        """A result of this search, on the data that it was given."""
        return self.transfer(fit, self.scales.complete)

    def comparable(self, fit: F, other: F) -> tuple[F, F]:
        """Two results, on data whose samples have independent errors."""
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
        quick, size = effort is Effort.QUICK, self.thin_size(nb, na)
        like = seeds[0].objective if effort is Effort.EXCHANGES else self.scales.working
        like = replace(like, excess=nb - na)
        rough = self._explore(self.scales.thinned(like, size), na, seeds, effort)
        fit = self.transfer(rough, self.scales.working)
        if fit is not rough:
            fit = minimise(fit, TRIAL_STEPS if quick else SETTLING_STEPS)
            agrees = 1 / MISMATCH < fit.value / (rough.value or 1.0) < MISMATCH
            fit = fit if agrees else self.refine(fit)
        return (
            fit
            if quick
            else self.apply_limits(self.best_of_starts(fit) if effort is Effort.FULL else fit)
        )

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
        return iter(()) if self.headroom.is_passed_by(fit) else self.exchanges(fit)

    def best_of_starts(self, fit: F) -> F:
        """The best of this fit and any that only the working data can find."""
        return fit

    def change_order(self, fit: F, nb: int, na: int) -> F:
        """A quick fit at nearby orders, from this one's roots."""
        # Few distinct sizes, so that a sequence of orders shares its thinned data.
        thin = self.scales.thinned(fit.objective, 2 ** math.ceil(math.log2(self.thin_size(nb, na))))
        rough = self.headroom.enforce(self.add_or_remove_poles(self.transfer(fit, thin), nb, na))
        fit = self.transfer(rough, self.scales.working)
        if fit is not rough:
            agrees = 2 * thin.hidden_cost < fit.value < MISMATCH * rough.value
            fit = minimise(fit, TRIAL_STEPS) if agrees else self.refine(fit)
        return self.apply_limits(fit)

    def enforce_max_gain(self, fit: F) -> F:
        """The best fit near this one that keeps to the headroom's ceiling."""
        if not self.headroom.is_passed_by(fit):
            return fit
        if (space := fit.objective.space).analog:
            # A pole that stands for one at infinity would feel no pull from the guard.
            poles, far = fit.poles(), _FAR * space.band[1]
            fit = fit.with_poles(poles / (1 + abs(poles) / far)) if any(abs(poles) > far) else fit
        return self.minimise_within_limits(fit)

    def minimise_within_limits(self, fit: F) -> F:
        """The best fit within the limits that can be found from one that is not."""
        best = self.headroom.enforce(self.headroom.with_even_penalty(fit))
        # Exchanges take the guard as it is, so they begin again with an even one.
        for _ in range(0 if fit.objective.pseudo_observations else _RESTARTS):
            seed = self.headroom.enforce(self.headroom.with_even_penalty(best))
            other = self.best(*fit.orders, [seed], Effort.EXCHANGES)
            before, best = best, self.headroom.better_of(best, seed, other)
            if is_same_minimum(before, best):
                break
        return best

    def apply_limits(self, fit: F) -> F:
        """Bring a fit within the headroom, then lift whatever prior the data overrule."""
        limited = self.headroom.enforce(fit)
        if limited.penalty is not None:
            return self.headroom.free_or_limited(self.without_penalty(limited), limited)
        if limited.prior.factor > 1 and limited.residual_is_white:
            return self.headroom.free_or_limited(
                self.descend(limited.on(limited.objective.free())), limited
            )
        return limited

    def without_penalty(self, fit: F) -> F:
        """The free fit that a guard kept the search from."""
        assert fit.penalty is not None
        start, before = fit.on(fit.objective.free()), fit.penalty.free_poles
        if before.size == fit.sections.order:
            start = lowest([start, start.with_poles(before)])
        # Only a fit that is far better, or leaves only noise, could overrule the guard.
        return self.refine(start) if 2 * start.cost < fit.cost or start.residual_is_white else start
