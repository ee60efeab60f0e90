"""``target``: the search for the lowest order."""

from collections.abc import Callable

from .._methods.iteration import Run, Stop
from .options import Options
from .result import Fit

MAX_TARGET_ORDER = 64


def lowest_order(
    fit_at: Callable[[int], tuple[Fit, Run]], options: Options, target: float, equations: int
) -> tuple[Fit, Run]:
    """Double the order until the target is met, then bisect. If it never is, take the best."""
    spare = equations - 1 - sum(options.orders(0))
    both_free = options.nb is None and options.na is None
    highest = max(min(MAX_TARGET_ORDER, spare // 2 if both_free else spare), 0)
    fits: dict[int, tuple[Fit, Run]] = {}
    missed, order = -1, 0
    while True:
        fit, outcome = fits[order] = fit_at(order)
        missed = missed if fit.error <= target else order
        met = min((each for each in fits if fits[each][0].error <= target), default=None)
        if met == missed + 1:
            return fits[missed + 1]
        if outcome.last.stop is Stop.INTERRUPTED:
            return fit, outcome
        if missed == highest:
            return min(fits.values(), key=lambda result: result[0].error)
        order = min(max(2 * order, 2), highest) if met is None else (missed + met) // 2
