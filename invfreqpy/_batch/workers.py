"""Running fits here or on an executor, so that whatever goes wrong costs only its own fit."""

import concurrent.futures
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from .calls import Call, CallResult, Chunk, PoolCall, failed, run_call

#: Seconds without a result after which to look whether the executor still works.
_PATIENCE = 1.0
#: A chunk has at most this many calls, and each of Dask's threads gets at least this many chunks.
_LARGEST_CHUNK, _CHUNKS_PER_THREAD = 10, 4

_Results = dict[int, CallResult]


def run_all(
    calls: list[Call], executor: Executor | None, advance: Callable[[], None]
) -> list[CallResult]:
    """Each call's result. `advance` is called as each one comes back."""
    results = {}
    if executor is None:
        for index, call in enumerate(calls):
            results[index] = run_call(call)
            advance()
    elif isinstance(executor, concurrent.futures.ProcessPoolExecutor):
        calls = [PoolCall(call) for call in calls]
        results = _run(dict(enumerate(calls)), executor, advance)
        if lost := _lost(results):
            results |= _run_again(calls, lost, executor, advance)
    else:
        results = _run(dict(enumerate(calls)), executor, advance)
    return [results[index] for index in range(len(calls))]


def _lost(results: _Results) -> list[int]:
    return sorted(i for i, each in results.items() if isinstance(each.value, BrokenExecutor))


def _run_again(
    calls: list[Call], lost: list[int], broken: Any, advance: Callable[[], None]
) -> _Results:
    """Run what a worker's death has cost, in spare pools like the one that it broke.

    Calls start in order, so it was running one of the first. Those run alone, the rest together.
    """
    workers, lifetime = broken._max_workers, broken._max_tasks_per_child
    settings = broken._mp_context, broken._initializer, broken._initargs
    spare = partial(concurrent.futures.ProcessPoolExecutor, max_tasks_per_child=lifetime)
    # Python's pool can hang if it has more work than its first workers may do.
    most = workers * (lifetime or len(lost))
    results: _Results = {}
    suspects, rest = lost[:workers], lost[workers:]
    while suspects or rest:
        for index in suspects:
            with spare(1, *settings) as pool:
                if pool.submit(int).exception():  # No worker can start, whatever its task.
                    return results
                results |= _run({index: calls[index]}, pool, lambda: None)
            advance()
        with spare(workers, *settings) as pool:
            together = _run({index: calls[index] for index in rest[:most]}, pool, advance)
        results, lost = results | together, _lost(together)
        suspects, rest = lost[:workers], lost[workers:] + rest[most:]
    return results


def _chunks(indices: list[int], executor: Any) -> list[list[int]]:
    """The indices for each task. Only Dask spends so long on a task that several should share."""
    try:
        threads = sum(executor._client.nthreads().values())
        size = min(_LARGEST_CHUNK, len(indices) // (_CHUNKS_PER_THREAD * threads)) or 1
    except Exception:  # It is not Dask, or it has no workers at present.
        size = 1
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def _run(calls: dict[int, Call], executor: Executor, advance: Callable[[], None]) -> _Results:
    results: _Results = {}
    futures: dict[Future[_Results], list[int]] = {}
    # Unlike as_completed, a callback hears of a future that shutdown has cancelled.
    finished: SimpleQueue[Future[_Results]] = SimpleQueue()

    def submit(indices: list[int]) -> None:
        try:
            future = executor.submit(Chunk({index: calls[index] for index in indices}))
        except Exception as error:
            if type(error) is RuntimeError and not (futures or results):  # It never took work.
                raise
            future = Future()
            future.set_exception(_breakage(executor) or error)
        futures[future] = indices
        future.add_done_callback(finished.put)

    try:
        for indices in _chunks(list(calls), executor):
            submit(indices)
        while futures:
            try:
                future = finished.get(timeout=_PATIENCE)
            except Empty:
                # Python 3.11's process pool forgets a task that is submitted just as it breaks.
                if breakage := _breakage(executor):
                    return dict.fromkeys(calls, failed(breakage)) | results
                continue
            indices = futures.pop(future)
            results |= _received(future, indices)
            for index in indices:
                if index not in results:
                    submit([index])
                elif not isinstance(results[index].value, BrokenExecutor):
                    advance()
    finally:
        for future in futures:  # After an interrupt, leave no queue of fits behind.
            future.cancel()
        if _breakage(executor):  # It also forgets a worker that starts then, and waits on it.
            for worker in list((getattr(executor, "_processes", None) or {}).values()):
                worker.terminate()
    return results


def _received(future: Future[_Results], indices: list[int]) -> _Results:
    """The results of a finished task. Any call that has none must be sent again, alone."""
    if future.cancelled():
        return dict.fromkeys(indices, failed(CancelledError("The fit was cancelled.")))
    # This is the executor's own error: a lost worker, or a task that cannot be pickled.
    if error := future.exception():
        return {indices[0]: failed(error)} if len(indices) == 1 else {}
    return future.result()


def _breakage(executor: Executor) -> BrokenExecutor | None:
    reason = getattr(executor, "_broken", None)
    return BrokenExecutor(reason) if reason else None
