"""Choosing the order: grow from the last fit, then shed what is not needed."""

import math
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from .headroom import Guarded
from .noise import is_significant, leaves_noise
from .pole_search import Effort

MAX_ORDER = 64
# A quick fit within this factor of the target may meet it after exchanges. With this few poles,
# each matters more, and a full search may gain the last factor.
_CLOSE, _FEW, _IN_REACH = 1.05, 10, 2.0
# Where the residual is not noise, each pole must lower the error by this fraction.
_WORTHWHILE = 0.02
# So many more poles are tried after the last that was worth having: once the residual is noise, and
# while it is not.
_AFTER_NOISE, _LOOK_AHEAD = 2, 8
# While this much of the data's energy is unexplained, no single pole can be expected to gain much.
_MOSTLY_MISSED = 0.25

G = TypeVar("G", bound=Guarded)


class Search(Protocol[G]):
    """Fits of one set of data, at any orders."""

    def best(self, nb: int, na: int, seeds: Sequence[G] = (), effort: Effort = ...) -> G: ...

    def resized(self, fit: G, nb: int, na: int) -> G: ...

    def on_all_data(self, fit: G) -> G: ...


class Ladder(NamedTuple):
    """The orders to choose from."""

    #: From one number to ``(nb, na)``.
    orders: Callable[[int], tuple[int, int]]
    lowest: int
    highest: int


class _Climb(Generic[G]):
    def __init__(self, search: Search[G], ladder: Ladder) -> None:
        self.search, self.ladder, self.order = search, ladder, ladder.lowest
        self.fit = search.best(*ladder.orders(self.order))

    def up(self) -> bool:
        """Add a pair of poles, if there is room."""
        if self.order >= self.ladder.highest:
            return False
        self.order = min(self.order + 2, self.ladder.highest)
        self.fit = self.search.resized(self.fit, *self.ladder.orders(self.order))
        return True

    def searched(self, fit: G, order: int, effort: Effort) -> G:
        other = self.search.best(*self.ladder.orders(order), [fit], effort)
        return other if other.cost < fit.cost else fit


def lowest_order(search: Search[G], ladder: Ladder, shortfall: Callable[[G], float]) -> G:
    """The fit of lowest order whose `shortfall`, its error over the target, is at most 1.

    If there is none, the closest.
    """
    climb, closest = _Climb(search, ladder), None
    while True:
        missed = shortfall(climb.fit)
        if 1 < missed < _CLOSE or (missed > 1 and climb.order == ladder.highest):
            climb.fit = climb.searched(climb.fit, climb.order, Effort.EXCHANGES)
            missed = shortfall(climb.fit)
        if missed <= 1:
            break
        closest = closest if closest and closest[0] <= missed else (missed, climb.fit)
        if not climb.up():
            return closest[1]
    fit = climb.fit
    for order in range(climb.order - 1, ladder.lowest - 1, -1):
        lower = search.resized(fit, *ladder.orders(order))
        if 1 < (missed := shortfall(lower)) < (_IN_REACH if order <= _FEW else _CLOSE**2):
            lower = climb.searched(lower, order, Effort.FULL)
            missed = shortfall(lower)
        if not missed <= 1:
            break
        fit = lower
    return fit


def supported_order(search: Search[G], ladder: Ladder, negligible: float) -> G:
    """The fit of the highest order that the data support. A cost that is `negligible` ends it."""

    def is_worthwhile(cost: float, than: float, poles: int) -> bool:
        return cost < than * math.exp(-2 * _WORTHWHILE * poles)

    def is_better(fit: G, than: G, poles: int) -> bool:
        if than.cost <= negligible or not is_significant(than, fit, poles):
            return False
        if (
            2 * fit.unknowns > fit.equations
        ):  # So few spare equations can vouch only for exact data.
            return fit.cost <= negligible
        return leaves_noise(fit) or is_worthwhile(fit.cost, than.cost, poles)

    climb = _Climb(search, ladder)
    best, order, is_noise = climb.fit, climb.order, leaves_noise(climb.fit)
    costs = []
    while best.cost > negligible:
        costs.append(climb.fit.cost)
        gaining = is_worthwhile(costs[-1], costs[-1 - _LOOK_AHEAD // 2 :][0], _LOOK_AHEAD)
        waiting = not is_noise and (gaining or costs[-1] > _MOSTLY_MISSED)
        tried = climb.order - order >= (_AFTER_NOISE if is_noise else _LOOK_AHEAD)
        if (tried and not waiting) or not climb.up():
            break
        if is_better(climb.fit, best, climb.order - order):
            best, order, is_noise = climb.fit, climb.order, leaves_noise(climb.fit)
    if best.cost > negligible and not is_noise:
        best = climb.searched(best, order, Effort.EXCHANGES)
    while order > ladder.lowest:
        lower = search.resized(best, *ladder.orders(order - 1))
        if is_better(best, lower, 1) and lower.cost < _IN_REACH**2 * best.cost and is_noise:
            lower = climb.searched(lower, order - 1, Effort.EXCHANGES)
        if is_better(best, lower, 1):
            break
        best, order = lower, order - 1
    return best
