"""`fit_many`."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, as_completed
from contextlib import contextmanager
from typing import Any, TypeVar

from .. import _checks as checks
from .._core.threads import one_blas_thread
from .._warnings import collected_warnings, warn

T = TypeVar("T")

#: A result or the exception that took its place, and the warnings that came with it.
_Outcome = tuple[Any, list[tuple[str, type[Warning]]]]


def fit_many(
    fit: Callable[..., T],
    responses: Iterable[Any],
    *args: Any,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> list[T | Exception]:
    """Call ``fit(response, *args, **options)`` for each of many responses.

    Parameters
    ----------
    fit : callable
        Any of the fitting functions, such as `fit_frequency` or `invfreqz`, or one of your own.
    responses : iterable
        The first argument of each call, such as the rows of a 2-D array.
    *args, **options
        The other arguments, the same for every call.
    executor : concurrent.futures.Executor, optional
        Where to run the fits: a process pool, or a Dask client's ``get_executor()``. By default
        they run here, one after another. It is left open.
    progress : bool, optional
        Show a progress bar. This needs tqdm, from the ``batch`` extra.

    Returns
    -------
    list
        One entry for each response, in order: its result, or the exception that its fit raised.
        That exception's message starts with ``responses[i]``.

    Warns
    -----
    RuntimeWarning
        Once, if any fit failed. This package's warnings from the fits are given here too, once
        for each kind, with the indices that they concern.

    Notes
    -----
    Each fit runs on one BLAS thread, so that the workers do not fight over the cores.

    Examples
    --------
    >>> import numpy as np
    >>> from invfreqpy import fit_impulse, fit_many
    >>> decays = np.array([[0.5], [0.8]]) ** np.arange(50)
    >>> [fit.a.round(6) for fit in fit_many(fit_impulse, decays, 0, 1)]
    [array([ 1. , -0.5]), array([ 1. , -0.8])]
    """
    if not callable(fit):
        raise TypeError(f"fit takes a fitting function such as fit_frequency, not {fit!r:.60}.")
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor takes a concurrent.futures.Executor, not {executor!r:.60}.")
    if not isinstance(responses, Iterable) or getattr(responses, "ndim", 1) == 0:
        raise TypeError(f"responses takes a sequence of responses, not {responses!r:.60}.")
    items = list(responses)
    with _progress_bar(len(items), checks.as_flag(progress, "progress")) as advance:
        if executor is None:
            outcomes = []
            for item in items:
                outcomes.append(_attempt(fit, item, args, options))
                advance()
        else:
            outcomes = _on_executor(executor, fit, items, args, options, advance)
    return _reported(outcomes)


def _attempt(
    fit: Callable[..., Any], item: Any, args: tuple[Any, ...], options: dict[str, Any]
) -> _Outcome:
    with collected_warnings() as caught, one_blas_thread():
        try:
            return fit(item, *args, **options), caught
        except Exception as error:
            return error, caught


def _on_executor(
    executor: Executor,
    fit: Callable[..., Any],
    items: list[Any],
    args: tuple[Any, ...],
    options: dict[str, Any],
    advance: Callable[[], object],
) -> list[_Outcome]:
    futures: list[Future[_Outcome]] = []
    try:
        futures.extend(executor.submit(_attempt, fit, item, args, options) for item in items)
        for _ in as_completed(futures):
            advance()
    finally:
        for future in futures:  # After an interrupt, leave no queue of fits behind.
            if not future.done():
                future.cancel()
    # An exception here is the executor's own: a lost worker, or something that cannot be pickled.
    return [
        (future.exception(), []) if future.exception() else future.result() for future in futures
    ]


@contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[], object]]:
    if not shown:
        yield lambda: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            "progress=True needs tqdm. Run 'pip install tqdm', or install invfreqpy[batch]."
        ) from error
    with tqdm(total=total, unit="fit", file=sys.stderr) as bar:
        yield bar.update


def _reported(outcomes: list[_Outcome]) -> list[Any]:
    """The results, with each failure labelled, and one warning for each kind of trouble."""
    results = []
    # Keyed by the category and the first words, which tell one kind of message from another.
    troubles: dict[tuple[type[Warning], str], dict[int, str]] = {}
    for index, (result, caught) in enumerate(outcomes):
        if isinstance(result, Exception):
            failure = f"The fit failed, and its entry is the exception: {result!r}."
            caught = [*caught, (failure, RuntimeWarning)]
            result = _labelled(result, index)
        for message, category in caught:
            troubles.setdefault((category, message[:6]), {})[index] = message
        results.append(result)
    for (category, _), messages in troubles.items():
        first, *others = messages
        listed = ", ".join(map(str, others[:10])) + (", ..." if len(others) > 10 else ".")
        also = f" Likewise {len(others)} more: {listed}" if others else ""
        warn(f"responses[{first}]: {messages[first]}{also}", category)
    return results


def _labelled(error: Exception, index: int) -> Exception:
    """A new exception that says which response it concerns: a broken pool shares one for all."""
    kind = next((each for each in (ValueError, TypeError) if isinstance(error, each)), RuntimeError)
    labelled = kind(f"responses[{index}]: {error}")
    labelled.__cause__ = error
    return labelled
