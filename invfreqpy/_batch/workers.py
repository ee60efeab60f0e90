"""Running fits here or on an executor, so that whatever goes wrong costs only its own fit."""

import pickle
import traceback
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import closing, suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from .._linalg.threads import one_blas_thread
from .._warnings import collected_warnings

#: Seconds without a result after which to look whether the executor still works.
_PATIENCE = 1.0


@dataclass
class Failure:
    """An exception, in a form that can cross between processes even if the exception cannot."""

    #: `ValueError`, `TypeError`, or `RuntimeError` for any other.
    kind: type[Exception]
    message: str
    error: BaseException | None
    #: The traceback as text, once pickling has cost the exception its own.
    worker_traceback: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        named = traceback.format_exception_only(error)[0].strip()
        for kind in ValueError, TypeError:
            if isinstance(error, kind):
                return cls(kind, named.partition(": ")[2] or named, error)
        return cls(RuntimeError, named, error)

    def __reduce__(self) -> tuple[Any, ...]:
        pickled = b""
        with suppress(Exception):
            pickled = pickle.dumps(self.error)
        text = self.worker_traceback or "".join(traceback.format_exception(self.error))
        return _received_failure, (self.kind, self.message, pickled, text)


def _received_failure(kind: type[Exception], message: str, pickled: bytes, text: str) -> Failure:
    error = None
    with suppress(Exception):
        error = pickle.loads(pickled)
    return Failure(kind, message, error, text)


class Outcome(NamedTuple):
    """A result or a `Failure`, and the package's warnings that came with it."""

    result: Any
    warnings: list[tuple[str, type[Warning]]]


Tasks = dict[int, Callable[[], Outcome]]


def attempt(fit: Callable[..., Any], /, *args: Any, **options: Any) -> Outcome:
    with collected_warnings() as caught, one_blas_thread():
        try:
            return Outcome(fit(*args, **options), caught)
        except Exception as error:
            return Outcome(Failure.of(error), caught)


def run_all(tasks: Tasks, executor: Executor | None) -> Generator[tuple[int, Outcome], None, None]:
    """Each task's index and outcome, once, as they finish."""
    if executor is None:
        yield from ((index, task()) for index, task in tasks.items())
        return
    from concurrent.futures import ProcessPoolExecutor  # Loads multiprocessing.

    lost = yield from _until_broken(tasks, executor)
    # A worker that dies breaks its whole process pool. Tasks start in order, so it was running
    # one of the first that were lost. Those run alone in a spare pool, and then the rest together.
    while lost and isinstance(executor, ProcessPoolExecutor):
        workers = getattr(executor, "_max_workers", 1)
        setup: list[Any] = [
            getattr(executor, name, None) for name in ("_mp_context", "_initializer")
        ]
        setup.append(getattr(executor, "_initargs", ()))
        for index in sorted(lost)[:workers]:
            with ProcessPoolExecutor(1, *setup) as spare:
                if spare.submit(int).exception():  # No worker can start, whatever its task.
                    yield from lost.items()
                    return
                yield from _on_executor({index: tasks[index]}, spare)
            del lost[index]
        with ProcessPoolExecutor(workers, *setup) as spare:
            lost = yield from _until_broken({index: tasks[index] for index in sorted(lost)}, spare)
    yield from lost.items()


def _until_broken(
    tasks: Tasks, executor: Executor
) -> Generator[tuple[int, Outcome], None, dict[int, Outcome]]:
    """Yield outcomes, but hold back and return those that only say that the executor broke."""
    lost = {}
    with closing(_on_executor(tasks, executor)) as outcomes:
        for index, outcome in outcomes:
            if isinstance(outcome.result, Failure) and isinstance(
                outcome.result.error, BrokenExecutor
            ):
                lost[index] = outcome
            else:
                yield index, outcome
    return lost


def _on_executor(tasks: Tasks, executor: Executor) -> Generator[tuple[int, Outcome], None, None]:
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
                yield index, Outcome(Failure.of(error), [])
            else:
                futures[future] = index
                future.add_done_callback(finished.put)
        while futures:
            try:
                future = finished.get(timeout=_PATIENCE)
            except Empty:
                # Python 3.11's process pool forgets a task that is submitted just as it breaks.
                if reason := getattr(executor, "_broken", None):
                    forgotten = Outcome(Failure.of(BrokenExecutor(reason)), [])
                    yield from ((index, forgotten) for index in futures.values())
                    return
                continue
            # This is the executor's own: a lost worker, or something that cannot be pickled.
            trouble = (
                CancelledError("The fit was cancelled.")
                if future.cancelled()
                else future.exception()
            )
            yield (
                futures.pop(future),
                Outcome(Failure.of(trouble), []) if trouble else future.result(),
            )
    finally:
        for future in futures:  # After an interrupt, leave no queue of fits behind.
            future.cancel()
