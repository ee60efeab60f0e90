"""From checked data and options to a `Fit`: the run, and its warnings."""

import math
from functools import partial

import numpy as np

from .._core.threads import blas_threads_for
from .._core.warping import unwarped
from .._methods.iteration import Iterate, Run, Stop, run
from .._warnings import ConvergenceWarning, RankWarning, warn, warn_if_rank_deficient
from .data import Data
from .onset import find_delay
from .options import Options
from .order import lowest_order
from .result import Fit


def fit_data(data: Data, options: Options) -> Fit:
    """Fit, and warn of whatever the caller must know."""
    callers_errstate = np.geterr()

    def report(fit: Fit) -> None:
        with np.errstate(**callers_errstate):
            assert options.callback is not None
            options.callback(fit)

    quiet = options._replace(callback=report) if options.callback else options
    with np.errstate(all="ignore"), blas_threads_for(sum(options.orders(0))):
        delay = find_delay(data, options) if options.delay == "auto" else options.delay
        fit_at = partial(_fit, data, quiet, delay)
        if options.target is None:
            fit, outcome = fit_at(0)
        else:
            fit, outcome = lowest_order(fit_at, options, options.target, data.equations)
    if math.isinf(fit.error) and math.isfinite(outcome.best.error):
        raise ValueError("The model's response overflows float64. Rescale the data.")
    _warn_about(fit, outcome, options)
    return fit


def _fit(data: Data, options: Options, delay: float, order: int) -> tuple[Fit, Run]:
    # The default method does not depend on the axis, only on the weight that warping implies.
    move_axis = bool(options.warp) and options.method.name != "auto"
    problem = data.pose(*options.orders(order), delay, options.warp, move_axis)

    def as_fit(iterate: Iterate, outcome: Run) -> Fit:
        model = problem.model_in_callers_units(iterate.model())
        model = unwarped(model, options.warp) if move_axis else model
        history = data.overall_errors(outcome.history, delay)
        converged = outcome.last.stop is Stop.CONVERGED
        error = data.error(model, delay)
        return Fit(model, data, delay, error, options.method.name, converged, history)

    def observe(outcome: Run) -> None:
        assert options.callback is not None
        options.callback(as_fit(outcome.last, outcome))

    iterates = options.method.iterates(problem, options.settings)
    outcome = run(iterates, options.maxiter, observe if options.callback else None)
    return as_fit(outcome.best, outcome), outcome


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
    if stop is Stop.INTERRUPTED:
        return
    if options.target is not None and not fit.error <= options.target:
        warn(
            f"No order tried reaches target={options.target:g}. The best fit is returned: "
            f"nb={nb}, na={na}, error {fit.error:.3g}. Raise target, or try delay='auto'.",
            ConvergenceWarning,
        )
    elif stop is not None and stop is not Stop.CONVERGED:
        warn(
            f"After {fit.iterations} iterations, method={fit.method!r} {stop.value}. "
            f"Its best iterate is returned, with error {fit.error:.3g}.",
            ConvergenceWarning,
        )
