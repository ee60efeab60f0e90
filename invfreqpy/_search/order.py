"""Choosing the order, by forward selection and then backward elimination.

Poles are added two at a time, each fit starting from the last, and the best fit so far is kept.
The sweep ends when that fit is good enough, or when several more poles have brought no better one.
Single poles are then removed for as long as the lower order is as good.

A `Criterion` says what is better and what is good enough. That of the free choice is
`BestPrediction`, whose statistical tests are in `comparison`. With a target it is `TargetError`.
Both compare fits that start from a neighbouring order. The slower search by exchanges is kept for a
winner whose residual is not yet white, and for the lower orders that come near a target.
"""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple

from .comparison import POOR_COST, is_unchecked, predicts_better
from .search import Effort, F, Search

#: A chosen order has at most so many roots beside the known ones.
MAX_FREE_ORDER = 64
# While the residual is more than noise, each pole must lower the error by this fraction. Otherwise
# a ripple that no few poles can follow would always take the highest order.
_LEAST_FALL = 0.01
# So many more poles are tried after the best order, because the error can fall in steps. One pair
# is enough once the residual is white.
_LOOK_AHEAD, _LOOK_AHEAD_IF_WHITE = 16, 2
# If a refused pair leaves less than this share of the squared error, one pole is tried alone: it
# may be real, and only its partner spurious.
_ONE_OF_TWO = 0.9
# A full search seldom lowers a quick fit's squared error by more than this factor. One that is
# further from the target is not given the time.
_IN_REACH = 1e3


class CandidateOrders(NamedTuple):
    """The orders to choose from."""

    #: From one number, the order that is varied, to ``(nb, na)``.
    orders: Callable[[int], tuple[int, int]]
    lowest: int
    highest: int


class OrderLimit(enum.Enum):
    """Why a chosen order is no higher."""

    ROUNDING = "it fits the data to their rounding"
    TARGET = "it is the lowest that reaches the target"
    NOISE = "only noise is left"
    PREDICTION = "more poles did not predict better"
    HIGHEST = "it is as high as the search goes"


class Criterion(ABC, Generic[F]):
    """What a choice of order aims at."""

    @abstractmethod
    def is_met_by(self, fit: F) -> bool:
        """Whether a fit is so good that no higher order is wanted."""

    @abstractmethod
    def prefers(self, higher: F, lower: F, more_poles: int) -> bool:
        """Whether a fit of a higher order is better than one of a lower order."""

    def look_ahead(self, best: F) -> float:
        """How many more poles to try without finding a better fit."""
        return math.inf

    def before_elimination(self, lower: F) -> F:
        """The fit that a lower order is to be judged by, given a quick one."""
        return lower


def select_order(search: Search[F], candidates: CandidateOrders, criterion: Criterion[F]) -> F:
    """A fit of the best order, which has not yet been searched by exchanges."""
    orders, lowest, highest = candidates
    best_order = order = lowest
    best = fit = previous_best = search.best(*orders(lowest))
    while order < highest and not criterion.is_met_by(best):
        if order - best_order >= criterion.look_ahead(best):
            break
        order = min(order + 2, highest)
        fit = search.change_order(fit, *orders(order))
        if criterion.prefers(fit, best, order - best_order):
            best_order, best, previous_best = order, fit, best
        elif order == best_order + 2 and fit.cost < _ONE_OF_TWO * best.cost:
            between = search.change_order(best, *orders(order - 1))
            if criterion.prefers(between, best, 1):
                best_order, best, previous_best = order - 1, between, best
    while best_order > lowest:
        lower = criterion.before_elimination(search.change_order(best, *orders(best_order - 1)))
        # Stop if removing a pole has spoilt the fit. Against so poor a reference, the test for
        # overfitting would wrongly refuse the best fit.
        is_ruined = lower.cost > previous_best.cost and not criterion.is_met_by(lower)
        if is_ruined or criterion.prefers(best, lower, 1):
            break
        best_order, best = best_order - 1, lower
    return best


def search_from(search: Search[F], fit: F) -> F:
    """The better of a fit and a search by exchanges from it."""
    return min(fit, search.best(*fit.orders, [fit], Effort.EXCHANGES), key=lambda each: each.cost)


class BestPrediction(Criterion[F]):
    """The order that predicts best, or the lowest whose squared error is `negligible`."""

    def __init__(self, search: Search[F], negligible: float) -> None:
        self.search, self.negligible = search, negligible
        #: The fewest unknowns that have left a white residual. Every fit with more must pass
        #: cross-validation, even if its spurious poles have made its own residual look coloured.
        self._white_from = math.inf
        #: The last fit to be beaten whose poles were all checked by more than one sample.
        self._checked: F | None = None

    def is_met_by(self, fit: F) -> bool:
        return fit.cost <= self.negligible

    def residual_is_white(self, fit: F) -> bool:
        return self.search.comparable(fit, fit)[0].residual_is_white

    def prefers(self, higher: F, lower: F, more_poles: int) -> bool:
        is_better = self._is_better(*self.search.comparable(higher, lower), more_poles)
        if is_better and is_unchecked(higher) and not is_unchecked(lower):
            self._checked = lower
        return is_better

    def reference(self, best: F) -> F:
        """The fit to trust between the samples: the best, or else the last that was checked.

        Once the samples no longer check the new poles, small departures add up from order to order.
        """
        return self._checked if self._checked and is_unchecked(best) else best

    def _is_better(self, higher: F, lower: F, more_poles: int) -> bool:
        if self.is_met_by(lower):
            return False
        if self.is_met_by(higher) and higher.unknowns < higher.equations:
            return True
        keeps_falling = higher.cost < lower.cost * (1 - _LEAST_FALL) ** (2 * more_poles)
        if higher.residual_is_white:
            self._white_from = min(self._white_from, higher.unknowns)
        elif not keeps_falling:
            return False
        return predicts_better(higher, lower, more_poles, higher.unknowns > self._white_from)

    def look_ahead(self, best: F) -> float:
        if self.residual_is_white(best):
            return _LOOK_AHEAD_IF_WHITE
        # No few poles explain much of a long delay, or of many equal modes.
        return math.inf if best.cost > POOR_COST else _LOOK_AHEAD

    def limit(self, best: F, candidates: CandidateOrders) -> OrderLimit:
        """Why this criterion chose no higher order."""
        if self.is_met_by(best):
            return OrderLimit.ROUNDING
        if self.residual_is_white(best):
            return OrderLimit.NOISE
        is_highest = sum(best.orders) >= sum(candidates.orders(candidates.highest - 1))
        return OrderLimit.HIGHEST if is_highest else OrderLimit.PREDICTION


class TargetError(Criterion[F]):
    """The lowest order whose fit `reaches` a target; if there is none, that of least error."""

    def __init__(self, search: Search[F], reaches: Callable[[F], bool], cost: float) -> None:
        """`cost` is about the squared error of a fit that reaches the target."""
        self.search, self.reaches, self.cost = search, reaches, cost

    def is_met_by(self, fit: F) -> bool:
        return self.reaches(fit)

    def prefers(self, higher: F, lower: F, more_poles: int) -> bool:
        return not self.reaches(lower) and (self.reaches(higher) or higher.cost < lower.cost)

    def before_elimination(self, lower: F) -> F:
        """Search as for a given order, so that no order is missed that would reach the target."""
        if self.reaches(lower) or lower.cost - lower.objective.hidden_cost > _IN_REACH * self.cost:
            return lower
        lower = search_from(self.search, lower)
        if self.reaches(lower):
            return lower
        return self.search.best(*lower.orders)
