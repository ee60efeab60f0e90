"""``delay="auto"``."""

import math
from functools import cache

from .._core.problem import Problem
from .._methods.delay import further_delay, ranked_whole_delays
from .._methods.pole_fit import PoleFit
from .._methods.pole_search import best_poles
from .data import Data, FrequencyData, TimeData
from .options import Options

# The order at which a delay is sought, if the orders themselves are still to be chosen.
_TRIAL_ORDER = 12
# Up to this order a full search is cheap, and without it one bad minimum misranks a delay.
_CHEAP_ORDER = 6


def find_delay(data: Data, options: Options) -> float:
    """The onset at which a quick fit has the least error."""
    candidates, step = data.onset_candidates()
    orders = options.orders(min(_TRIAL_ORDER, data.y.size // 4))

    @cache
    def quick_fit(steps: int) -> tuple[Problem, PoleFit]:
        problem = data.pose(*orders, steps * step, options.warp, move_axis=False)
        return problem, best_poles(problem, options.settings.max_radius, orders[1] <= _CHEAP_ORDER)

    def error_at(steps: int) -> float:
        if isinstance(data, TimeData) and not (
            data.allows(steps) and (steps >= 0 or data.u is not None)
        ):
            return math.inf
        return data.overall_errors([math.sqrt(quick_fit(steps)[1].cost)], steps)[0]

    def refined(steps: int) -> tuple[float, float]:
        problem, fit = quick_fit(steps)
        more, error = further_delay(fit)
        return error, float(steps * step + more / problem.domain.frequency_unit)

    ranked = ranked_whole_delays(error_at, candidates) if data.y.any() else [0]
    whole, whole_error = float(ranked[0] * step), error_at(ranked[0])
    if not isinstance(data, FrequencyData) or whole_error < 1e-9:
        return whole
    error, delay = min(map(refined, ranked[:4] if data.analog else ranked[:1]))
    # A whole number of samples is easier to realise, so a fraction has to earn its place.
    return delay if data.analog or error < 0.5 * whole_error else whole
