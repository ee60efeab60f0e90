"""Choosing the order: grow from the last fit, then shed what is not needed."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from .prediction import MOSTLY_MISSED, is_wild, predicts_better
from .search import Effort, F, Search

MAX_ORDER = 64
# Until only noise is left, each pole must lower the error by this fraction.
_WORTHWHILE = 0.01
# So many more poles are tried after the last that was worth having: once the residual is noise, and
# while it is not.
_AFTER_NOISE, _LOOK_AHEAD = 2, 8
# A pair that is refused is split if it leaves less than this share of the squared error.
_ONE_OF_TWO = 0.9


class Ladder(NamedTuple):
    """The orders to choose from."""

    #: From one number, a rung, to ``(nb, na)``.
    orders: Callable[[int], tuple[int, int]]
    lowest: int
    highest: int


def climb(search: Search[F], ladder: Ladder) -> Iterator[tuple[int, F]]:
    """Each second rung, with a quick fit that has grown from the one before."""
    fit = search.best(*ladder.orders(ladder.lowest))
    yield ladder.lowest, fit
    for rung in range(ladder.lowest + 2, ladder.highest + 2, 2):
        rung = min(rung, ladder.highest)
        fit = search.resized(fit, *ladder.orders(rung))
        yield rung, fit


def searched(search: Search[F], fit: F, effort: Effort) -> F:
    """The better of a fit and a search from it."""
    return min(fit, search.best(*fit.orders, [fit], effort), key=lambda each: each.cost)


def _keeps_falling(fit: F, than: F, poles: int) -> bool:
    return fit.cost < than.cost * (1 - _WORTHWHILE) ** (2 * poles)


def supported_order(search: Search[F], ladder: Ladder, negligible: float) -> F:
    """A quick fit of the order that predicts best. A cost that is `negligible` ends the climb."""

    def is_better(fit: F, than: F, poles: int) -> bool:
        fit, than = search.comparable(fit, than)
        if min(fit.cost, than.cost) <= negligible and fit.unknowns < fit.equations:
            return than.cost > negligible
        is_worthwhile = fit.leaves_noise or _keeps_falling(fit, than, poles)
        return is_worthwhile and predicts_better(fit, than, poles)

    rungs = climb(search, ladder)
    rung, best = next(rungs)
    for higher, fit in rungs if best.cost > negligible else ():
        if is_better(fit, best, higher - rung):
            rung, best = higher, fit
        elif higher == rung + 2 and fit.cost < _ONE_OF_TWO * best.cost:
            # One of the pair may be real, and the other have spoilt it.
            between = search.resized(best, *ladder.orders(rung + 1))
            rung, best = (rung + 1, between) if is_better(between, best, 1) else (rung, best)
        patience = _AFTER_NOISE if best.leaves_noise else _LOOK_AHEAD
        # In frequency, modes that are each too weak to tell from noise may add up. In time, a
        # lasting disturbance makes the error fall in the same way.
        adds_up = search.scales.complete.space.in_frequency and higher - rung >= patience
        adds_up = adds_up and _keeps_falling(fit, best, higher - rung) and not is_wild(fit, best)
        waiting = (adds_up or best.cost > MOSTLY_MISSED) and not best.leaves_noise
        if best.cost <= negligible or (higher - rung >= patience and not waiting):
            break
    while rung > ladder.lowest:
        lower = search.resized(best, *ladder.orders(rung - 1))
        if is_better(best, lower, 1):
            break
        rung, best = rung - 1, lower
    return best
