"""Running fits here or on an executor, so that whatever goes wrong costs only its own fit."""

import concurrent.futures
import pickle
import sys
import traceback
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from .._linalg.threads import one_blas_thread
from .._warnings import collected_warnings

#: Seconds without a result after which to look whether the executor still works.
_PATIENCE = 1.0


def _plain(error: BaseException) -> Exception:
    """A built-in stand-in that can cross between processes, with the traceback as its note."""
    kind = next((each for each in (ValueError, TypeError) if isinstance(error, each)), RuntimeError)
    named = traceback.format_exception_only(error)[0].strip()
    plain = kind(named if kind is RuntimeError else named.partition(": ")[2] or named)
    plain.add_note("In the worker:\n" + "".join(traceback.format_exception(error)))
    return plain


@dataclass
class Outcome:
    """What a fit returned or raised, and the package's warnings that came with it.

    It always survives pickling, if need be as a failure without its value. Left to the executor,
    such a value would hang Dask or break a process pool.
    """

    value: Any
    warnings: list[tuple[str, type[Warning]]]
    failure: Exception | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Dask's workers have cloudpickle, which also takes lambdas and the classes of a script.
        for pickler in pickle, sys.modules.get("cloudpickle", pickle):
            try:
                return _unpickled, (pickler.dumps(self.value), self.warnings, self.failure)
            except Exception as error:
                failure = self.failure or _plain(error)
        return Outcome, (None, self.warnings, failure)


def _unpickled(value: bytes, warnings: Any, failure: Exception | None) -> Outcome:
    try:
        return Outcome(pickle.loads(value), warnings, failure)
    except Exception as error:
        return Outcome(None, warnings, failure or _plain(error))


@dataclass
class Task:
    """One call of a fitting function."""

    fit: Callable[[], Any]

    def __call__(self) -> Outcome:
        with collected_warnings() as caught, one_blas_thread():
            try:
                return Outcome(self.fit(), caught)
            except Exception as error:
                return Outcome(error, caught, _plain(error))

    def __dask_tokenize__(self) -> str:
        """Dask runs tasks of the same token only once, and a fit need not be a pure function."""
        return uuid.uuid4().hex


def run_all(
    tasks: list[Task], executor: Executor | None, advance: Callable[[], None]
) -> list[Outcome]:
    """Each task's outcome. `advance` is called as each one finishes."""
    outcomes = {}
    if executor is None:
        for index, task in enumerate(tasks):
            outcomes[index] = task()
            advance()
    else:
        outcomes = _run(dict(enumerate(tasks)), executor, advance)
    if (lost := _lost(outcomes)) and isinstance(executor, concurrent.futures.ProcessPoolExecutor):
        outcomes |= _run_again(tasks, lost, executor, advance)
    return [outcomes[index] for index in range(len(tasks))]


def _lost(outcomes: dict[int, Outcome]) -> list[int]:
    return sorted(i for i, each in outcomes.items() if isinstance(each.value, BrokenExecutor))


def _run_again(
    tasks: list[Task], lost: list[int], broken: Any, advance: Callable[[], None]
) -> dict[int, Outcome]:
    """Run what a worker's death has cost, in spare pools like the one that it broke.

    Tasks start in order, so it was running one of the first. Those run alone, the rest together.
    """
    workers, lifetime = broken._max_workers, broken._max_tasks_per_child
    settings = broken._mp_context, broken._initializer, broken._initargs
    spare = partial(concurrent.futures.ProcessPoolExecutor, max_tasks_per_child=lifetime)
    # Python's pool can hang if it has more work than its first workers may do.
    most = workers * (lifetime or len(lost))
    outcomes: dict[int, Outcome] = {}
    suspects, rest = lost[:workers], lost[workers:]
    while suspects or rest:
        for index in suspects:
            with spare(1, *settings) as pool:
                if pool.submit(int).exception():  # No worker can start, whatever its task.
                    return outcomes
                outcomes |= _run({index: tasks[index]}, pool, lambda: None)
            advance()
        with spare(workers, *settings) as pool:
            together = _run({index: tasks[index] for index in rest[:most]}, pool, advance)
        outcomes, lost = outcomes | together, _lost(together)
        suspects, rest = lost[:workers], lost[workers:] + rest[most:]
    return outcomes


def _run(
    tasks: dict[int, Task], executor: Executor, advance: Callable[[], None]
) -> dict[int, Outcome]:
    outcomes: dict[int, Outcome] = {}
    futures: dict[Future[Outcome], int] = {}
    # Unlike as_completed, a callback hears of a future that shutdown has cancelled.
    finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
    try:
        for index, task in tasks.items():
            try:
                future = executor.submit(task)
            except Exception as error:
                if type(error) is RuntimeError and not futures:  # It could never take work.
                    raise
                future = Future()
                future.set_exception(_breakage(executor) or error)
            futures[future] = index
            future.add_done_callback(finished.put)
        while futures:
            try:
                future = finished.get(timeout=_PATIENCE)
            except Empty:
                # Python 3.11's process pool forgets a task that is submitted just as it breaks.
                if breakage := _breakage(executor):
                    return outcomes | dict.fromkeys(futures.values(), _failed(breakage))
                continue
            # This is the executor's own: a lost worker, or a task that cannot be pickled.
            trouble = (
                CancelledError("The fit was cancelled.")
                if future.cancelled()
                else future.exception()
            )
            outcomes[futures.pop(future)] = _failed(trouble) if trouble else future.result()
            if not isinstance(trouble, BrokenExecutor):
                advance()
    finally:
        for future in futures:  # After an interrupt, leave no queue of fits behind.
            future.cancel()
        if _breakage(executor):  # It also forgets a worker that starts then, and waits on it.
            for worker in list((getattr(executor, "_processes", None) or {}).values()):
                worker.terminate()
    return outcomes


def _breakage(executor: Executor) -> BrokenExecutor | None:
    reason = getattr(executor, "_broken", None)
    return BrokenExecutor(reason) if reason else None


def _failed(error: BaseException) -> Outcome:
    return Outcome(error, [], _plain(error))
