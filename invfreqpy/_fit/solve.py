"""From checked data and options to a `Fit`: the delay, the orders, the run and its warnings."""

import math
from contextlib import nullcontext
from functools import cache

import numpy as np

from .._core.problem import Problem
from .._core.threads import one_blas_thread
from .._core.warping import unwarped
from .._methods.delay import best_whole_delay, further_delay
from .._methods.iteration import Iterate, Run, Stop, run
from .._methods.pole_fit import PoleFit
from .._methods.pole_search import best_poles
from .._warnings import ConvergenceWarning, RankWarning, warn, warn_if_rank_deficient
from .data import Data, FrequencyData, TimeData
from .options import Options
from .result import Fit

MAX_TARGET_ORDER = 64
# The order at which a delay is sought, if the orders themselves are still to be chosen.
_TRIAL_ORDER = 12
# With more unknowns than this, BLAS threads pay for themselves.
_MAX_UNTHREADED_UNKNOWNS = 300


def solve(data: Data, options: Options) -> Fit:
    """Fit, and warn of whatever the caller must know."""
    large = (options.nb or 0) + (options.na or 0) > _MAX_UNTHREADED_UNKNOWNS
    callers_errstate = np.geterr()

    def report(fit: Fit) -> None:
        with np.errstate(**callers_errstate):
            assert options.callback is not None
            options.callback(fit)

    quiet = options._replace(callback=report) if options.callback else options
    with np.errstate(all="ignore"), nullcontext() if large else one_blas_thread():
        delay = _find_delay(data, options) if options.delay == "auto" else options.delay
        if options.target is None:
            fit, outcome = _fit(data, quiet, _orders(options, 0), delay)
        else:
            fit, outcome = _lowest_order(data, quiet, delay, options.target)
    if math.isinf(fit.error) and math.isfinite(outcome.best.error):
        raise ValueError("The model's response overflows float64. Rescale the data.")
    _warn_about(fit, outcome, options)
    return fit


def _orders(options: Options, order: int) -> tuple[int, int]:
    """The orders given, with `order` for any that was left out."""
    return order if options.nb is None else options.nb, order if options.na is None else options.na


def _fit(data: Data, options: Options, orders: tuple[int, int], delay: float) -> tuple[Fit, Run]:
    # The default method does not depend on the axis, only on the weight that warping implies.
    move_axis = bool(options.warp) and options.method.name != "auto"
    problem = data.pose(*orders, delay, options.warp, move_axis)
    unreached = data.unreached_share(delay)

    def as_fit(iterate: Iterate, outcome: Run) -> Fit:
        model = problem.model_in_callers_units(iterate.model())
        model = unwarped(model, options.warp) if move_axis else model
        history = tuple(_with_unreached(error, unreached) for error in outcome.history)
        converged = outcome.last.stop is Stop.CONVERGED
        error = data.error(model, delay)
        return Fit(model, data, delay, error, options.method.name, converged, history)

    def observe(outcome: Run) -> None:
        assert options.callback is not None
        options.callback(as_fit(outcome.last, outcome))

    iterates = options.method.iterates(problem, options.settings)
    outcome = run(iterates, options.maxiter, observe if options.callback else None)
    return as_fit(outcome.best, outcome), outcome


def _with_unreached(error: float, unreached: float) -> float:
    """A relative error over the samples after the delay, as one over all of them."""
    return math.hypot(error * math.sqrt(max(1 - unreached**2, 0)), unreached)


def _lowest_order(data: Data, options: Options, delay: float, target: float) -> tuple[Fit, Run]:
    """Double the order until the target is met, then bisect. If it never is, take the best."""
    equations = data.y.size * (2 if data.real and data.y.dtype.kind == "c" else 1)
    highest = min(MAX_TARGET_ORDER, (equations - 1) // 2)
    fits: dict[int, tuple[Fit, Run]] = {}
    missed, order = -1, 0
    while True:
        fits[order] = _fit(data, options, _orders(options, order), delay)
        missed = missed if fits[order][0].error <= target else order
        met = min((each for each in fits if fits[each][0].error <= target), default=None)
        if met == missed + 1:
            return fits[missed + 1]
        if missed == highest:
            return min(fits.values(), key=lambda result: result[0].error)
        order = min(max(2 * order, 2), highest) if met is None else (missed + met) // 2


def _find_delay(data: Data, options: Options) -> float:
    """The onset at which a quick fit has the least error."""
    candidates, step = data.onset_candidates()
    orders = _orders(options, min(_TRIAL_ORDER, data.y.size // 4))

    @cache
    def quick_fit(steps: int) -> tuple[Problem, PoleFit]:
        problem = data.pose(*orders, steps * step, options.warp, move_axis=False)
        return problem, best_poles(problem, options.settings.max_radius, thorough=False)

    def error_at(steps: int) -> float:
        if isinstance(data, TimeData) and not (steps >= 0 and data.allows(steps)):
            return math.inf
        return _with_unreached(math.sqrt(quick_fit(steps)[1].cost), data.unreached_share(steps))

    steps = best_whole_delay(error_at, candidates) if data.y.any() else 0
    if not isinstance(data, FrequencyData) or error_at(steps) < 1e-9:
        return steps * step
    problem, fit = quick_fit(steps)
    more, improvement = further_delay(fit)
    # A whole number of samples is easier to realise, so a fraction has to earn its place.
    keep = data.analog or improvement < 0.5
    return steps * step + (float(more) / problem.domain.frequency_unit if keep else 0)


def _warn_about(fit: Fit, outcome: Run, options: Options) -> None:
    nb, na = fit._model.orders
    if outcome.best.rank is not None:
        warn_if_rank_deficient(outcome.best.rank, nb + na + 1)
    if outcome.last.unresolved:
        warn(
            "The model has a resonance between two samples that is much sharper than the grid "
            "can resolve, and the data do not demand it. Try lower orders or a denser grid.",
            RankWarning,
        )
    stop = outcome.last.stop
    if options.target is not None and not fit.error <= options.target:
        warn(
            f"No order tried reaches target={options.target:g}. The best fit is returned: "
            f"nb={nb}, na={na}, error {fit.error:.3g}. Raise target, or try delay='auto'.",
            ConvergenceWarning,
        )
    elif stop is not None and stop not in (Stop.CONVERGED, Stop.INTERRUPTED):
        warn(
            f"After {fit.iterations} iterations, method={fit.method!r} {stop.value}. "
            f"Its best iterate is returned, with error {fit.error:.3g}.",
            ConvergenceWarning,
        )
