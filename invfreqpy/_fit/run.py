"""From checked data and options to a `Fit`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from .._data import Data
from .._linalg.threads import blas_threads_for
from .._methods.equation_error import levy
from .._methods.iteration import Iterate, Method, Run, Stop, direct, run
from .._models.models import Model
from .._poles.zeros import Solution
from .._polynomial.warping import unwarped
from .._warnings import warn_if_rank_deficient
from .advice import stands_as_it_is, warn_about_run, warn_about_search
from .default import DefaultFit, Record
from .options import Options
from .result import Fit


@contextmanager
def fitting(options: Options) -> Iterator[Options]:
    """NumPy's warnings silenced, except in the callback, and BLAS on as many threads as pay."""
    callers_errstate, callback = np.geterr(), options.callback

    def report(fit: object) -> None:
        assert callback is not None
        with np.errstate(**callers_errstate):
            callback(fit)

    with np.errstate(all="ignore"), blas_threads_for(sum(options.orders(0))):
        yield options._replace(callback=callback and report)


def fit_data(data: Data, options: Options) -> Fit:
    """Fit, and warn of whatever the caller must know."""

    def build(data: Data, solution: Solution, record: Record) -> Fit:
        return _as_fit(replace(data, baseline=solution.baseline), solution.models[0], record)

    with fitting(options) as options, DefaultFit(data, options, build) as default:
        if options.method.iterates is not None:
            return _classical(data, options, options.method.iterates, default.delay)
        if default.is_plain_fir:  # Its equation error is its output error, which is much quicker.
            fit = _classical(data, options, direct(levy), default.delay)
            if stands_as_it_is(default, default.as_taps(fit._model, fit.error)):
                return fit
        fit, outcome = default.result()
        warn_about_search(default, fit.error, outcome)
        return fit


def _as_fit(data: Data, model: Model, record: Record) -> Fit:
    """A model, judged on the data."""
    return Fit(model, data, record.delay, data.error(model, record.delay), *record[1:])


def _classical(data: Data, options: Options, method: Method, delay: float) -> Fit:
    problem = data.pose(*options.orders(0), delay, options.warp)

    def fit_of(iterate: Iterate[Model], outcome: Run[Model]) -> Fit:
        model = problem.model_in_callers_units(iterate.model())
        model = unwarped(model, options.warp) if options.warp else model
        history = data.overall_errors(outcome.history, delay)
        converged = outcome.last.stop is Stop.CONVERGED
        return _as_fit(data, model, Record(delay, options.method.name, converged, history))

    def observe(outcome: Run[Model]) -> None:
        if options.callback:
            options.callback(fit_of(outcome.last, outcome))

    outcome = run(method(problem, options.settings), options.maxiter, observe)
    fit = fit_of(outcome.best, outcome)
    if outcome.best.rank is not None and options.method.iterates is not None:
        warn_if_rank_deficient(outcome.best.rank, problem.unknowns)
    warn_about_run(fit.error, outcome, options)
    return fit
