"""One call of a fitting function: the fit, its outliers, and its warnings."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._advice.doubts import doubts_about
from .._advice.warnings import of_advance, of_outliers, troubles_of, warn_about_run, warn_of
from .._kinds.data import Data
from .._kinds.signal import TimeData
from .._linalg.threads import blas_threads_for
from .._methods.iteration import Stop
from .._progress import progress_bar
from .._warnings import collected_warnings, warn, warn_if_rank_deficient
from .estimate import Estimate, estimate
from .influence import dominant_outliers
from .options import Options
from .remedies import checked_advice
from .robust import is_better_on_common_samples, robust_fit

T = TypeVar("T")


@contextmanager
def fitting(options: Options) -> Iterator[None]:
    """Silence NumPy's warnings, and give BLAS only as many threads as speed it up."""
    with np.errstate(all="ignore"), blas_threads_for(sum(options.request.orders(0))):
        yield


def fit_data(
    data: Data, options: Options, present: Callable[[Estimate], T], takes_delay: bool = True
) -> T:
    """Fit, and warn of whatever the caller must know. `present` makes what they are given."""
    callers_errstate, least = np.geterr(), dict[int, float]()

    def observe(found: Estimate) -> None:
        assert options.callback is not None
        shown = present(found)
        with np.errstate(**callers_errstate):
            options.callback(shown)

    def watch(free_poles: int, cost: float) -> None:
        # The search also tries higher orders, so each order has its own least error.
        least[free_poles] = min(least.get(free_poles, math.inf), cost)
        na = free_poles + options.request.constraints.known_poles.size
        advance(f"na={na}, error {math.sqrt(least[free_poles]):.3g}")

    def fit(part: Data) -> Estimate:
        watcher = watch if options.progress else None
        return estimate(part, options, options.callback and observe, watcher)

    with fitting(options), progress_bar(None, options.progress, "trial") as advance:
        found = robust_fit(data, options, fit) if options.robust else fit(data)
        if found.stop is not Stop.INTERRUPTED:
            with collected_warnings() as caught:
                _warn(data, found, takes_delay)
            for message, category in caught:
                warn(message, category)
            found = replace(found, warnings=tuple(message for message, _ in caught))
        return present(found)


def _warn(data: Data, found: Estimate, takes_delay: bool) -> None:
    warn_if_rank_deficient(*found.rank)
    if found.outcome is None:
        warn_about_run(found.error, found.history, found.stop, found.options.method.name)
    tries_delay = takes_delay and data.has_phase and not found.options.request.delay
    advice = checked_advice(found, tries_delay) if found.outcome else None
    outliers = dominant_outliers(data, found)
    if advice and outliers:
        # One of the two is mistaken: a wrong delay can let a model fit an outlier, and a model
        # without its true delay takes the onset for one.
        if is_better_on_common_samples(data, advice.improved, outliers.rest):
            outliers = None
        else:
            advice = None
    troubles = [advice.text] if advice else []
    if outliers and outliers.are_decisive:
        troubles.append(of_outliers(outliers.indices))
    if found.outcome is None:
        troubles.append(found.trouble)
    else:
        troubles += doubts_about(found.outcome, found.data, is_explained=any(troubles))
        troubles += troubles_of(found.outcome, data, found.error, tries_delay and not outliers)
    if found.options.request.delay == "auto" and found.delay < 0 and isinstance(data, TimeData):
        troubles.append(of_advance(found.delay))
    warn_of(*troubles)
