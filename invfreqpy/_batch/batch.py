"""`fit_many`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, Protocol, TypeVar, overload

import numpy as np

from .. import _checks as checks
from .._progress import progress_bar
from .._warnings import FitWarning, warn
from .calls import Call, CallResult
from .workers import run_all

K = TypeVar("K")
T = TypeVar("T")

#: An array with up to this many columns, and this many times more rows, looks like channels.
_MOST_CHANNELS, _ROWS_PER_CHANNEL = 8, 50


class _Table(Protocol):
    """A DataFrame."""

    @property
    def columns(self) -> Any: ...

    def items(self) -> Iterable[tuple[Any, Any]]: ...


class _Client(Protocol):
    """A Dask client."""

    def get_executor(self) -> Any: ...


@overload
def fit_many(
    fit: Callable[..., T],
    responses: Mapping[K, Any] | _Table,
    *args: Any,
    executor: Executor | _Client | None = None,
    progress: bool = False,
    **options: Any,
) -> dict[K, T | Exception]: ...
@overload
def fit_many(
    fit: Callable[..., T],
    responses: Iterable[Any],
    *args: Any,
    executor: Executor | _Client | None = None,
    progress: bool = False,
    **options: Any,
) -> list[T | Exception]: ...
def fit_many(
    fit: Callable[..., Any],
    responses: Any,
    *args: Any,
    executor: Any = None,
    progress: bool = False,
    **options: Any,
) -> dict[Any, Any] | list[Any]:
    """Call ``fit(response, *args, **options)`` for each of many responses.

    Parameters
    ----------
    fit : callable
        Any of the fitting functions, such as `fit_frequency` or `invfreqz`, or one of your own.
    responses : iterable, mapping or DataFrame
        The first argument of each call: the items of a list, the rows of a 2-D array, the values
        of a mapping or the columns of a DataFrame. Transpose an array of (samples, channels).
    *args, **options
        The other arguments, the same for every call.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the fits, such as a process pool or a Dask cluster. By default they run here,
        one after another. It is left open.
    progress : bool, optional
        Show progress on stderr: a bar if tqdm is installed, and otherwise a count.

    Returns
    -------
    list or dict
        One entry for each response, in order: its result, or an exception whose message starts
        with ``responses[i]``. A mapping or a DataFrame gives a dict with the same keys.

    Warns
    -----
    RuntimeWarning
        Once, if any fit failed. This package's warnings from the fits are given here too, once
        for each kind, with the indices that they concern.
    FitWarning
        Before any fit, if the rows of an array look like samples and not like responses.

    Notes
    -----
    Each fit runs on one BLAS thread, so that the workers do not fight over the cores. If a
    worker's death breaks a `ProcessPoolExecutor`, the unfinished fits run again in a new pool like
    it, and only one that kills its worker again is lost.

    Examples
    --------
    >>> import numpy as np
    >>> from invfreqpy import fit_impulse, fit_many
    >>> decays = np.array([[0.5], [0.8]]) ** np.arange(50)
    >>> [fit.a.round(6) for fit in fit_many(fit_impulse, decays, 0, 1)]
    [array([ 1. , -0.5]), array([ 1. , -0.8])]
    >>> fit_many(fit_impulse, {"fast": decays[0], "slow": decays[1]}, 0, 1)["slow"].a.round(6)
    array([ 1. , -0.8])
    """
    if not callable(fit):
        raise TypeError(f"fit takes a fitting function such as fit_frequency, not {fit!r:.60}.")
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor takes a concurrent.futures.Executor, not {executor!r:.60}.")
    shown = checks.as_flag(progress, "progress")
    keys, items = _keys_and_items(responses)
    _warn_if_misshapen(fit, responses)
    calls: list[Call] = [partial(fit, item, *args, **options) for item in items]
    with progress_bar(len(calls), shown, "fit") as advance:
        outcomes = run_all(calls, executor, advance)
    results = _reported(outcomes, [repr(key) for key in keys or range(len(calls))])
    return results if keys is None else dict(zip(keys, results, strict=True))


def _keys_and_items(responses: Any) -> tuple[list[Any] | None, list[Any]]:
    """The responses, and their names if they have any."""
    if isinstance(responses, Mapping) or (
        hasattr(responses, "columns") and hasattr(responses, "items")
    ):
        pairs = list(responses.items())
        if len(dict(pairs)) < len(pairs):
            raise ValueError("responses has two columns with the same name; rename one.")
        return [key for key, _ in pairs], [item for _, item in pairs]
    single = isinstance(responses, str | bytes) or getattr(responses, "ndim", 1) == 0
    if single or not isinstance(responses, Iterable):
        raise TypeError(f"responses takes a sequence of responses, not {responses!r:.60}.")
    return None, list(responses)


def _warn_if_misshapen(fit: Callable[..., Any], responses: Any) -> None:
    """Say at once, before thousands of fits, that the rows of an array look like samples."""
    if not isinstance(responses, np.ndarray) or responses.dtype.kind not in "iufc":
        return
    rows, samples = len(responses), math.prod(responses.shape[1:])
    ours = str(getattr(fit, "__module__", "")).startswith("invfreqpy.")
    if responses.ndim == 1 and rows > 1 and ours:
        warn(
            f"responses is a vector, so each of its {rows} numbers is fitted by itself. For one "
            "response, call the fitting function directly.",
            FitWarning,
        )
    elif responses.ndim == 2 and (
        samples <= 2 < rows or (samples <= _MOST_CHANNELS and rows >= _ROWS_PER_CHANNEL * samples)
    ):
        warn(
            f"An array of shape {responses.shape} makes {rows} fits of {samples} samples each. If "
            "its columns are the responses, pass responses.T. invfreqz, invfreqs, prony and stmcb "
            "also take axis=0, and fit_shared gives frequency responses one set of poles. If the "
            "rows are meant, pass list(responses).",
            FitWarning,
        )


def _reported(outcomes: list[CallResult], labels: list[str]) -> list[Any]:
    """The results, with each failure labelled, and one warning for each kind of trouble."""
    results = []
    troubles: dict[tuple[type[Warning], str], dict[str, str]] = {}
    for label, outcome in zip(labels, outcomes, strict=True):
        result, caught = outcome.value, outcome.warnings
        if failure := outcome.failure:
            # A new exception says which response it concerns: a broken pool shares one for all.
            result = type(failure)(f"responses[{label}]: {failure}")
            result.__cause__ = outcome.value
            if not getattr(outcome.value, "__traceback__", None):  # Pickling has lost it.
                result.__notes__ = failure.__notes__
            said = f"The fit failed, and its entry is the exception: {failure}"
            caught = [*caught, (said, RuntimeWarning)]
        for message, category in caught:
            opening = re.split(r"[\d:]", message)[0]  # Up to its first figure, it tells the kind.
            troubles.setdefault((category, opening), {})[label] = message
        results.append(result)
    for (category, _), messages in troubles.items():
        first, *others = messages
        listed = ", ".join(others[:10]) + (", ..." if len(others) > 10 else ".")
        also = f" Likewise {len(others)} more: {listed}" if others else ""
        warn(f"responses[{first}]: {messages[first]}{also}", category)
    return results
