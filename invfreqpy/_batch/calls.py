"""The calls that are sent to a worker, and the results that come back."""

import pickle
import sys
import time
import traceback
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._linalg.threads import one_blas_thread
from .._warnings import collected_warnings

#: A fitting function with all its arguments.
Call = Callable[[], Any]

#: Seconds after which a chunk starts no further call, so that progress and cancelling stay prompt.
_CHUNK_SECONDS = 1.0


def _plain(error: BaseException) -> Exception:
    """A built-in stand-in that can cross between processes, with the traceback as its note."""
    kind = next((each for each in (ValueError, TypeError) if isinstance(error, each)), RuntimeError)
    named = traceback.format_exception_only(error)[0].strip()
    plain = kind(named if kind is RuntimeError else named.partition(": ")[2] or named)
    plain.add_note("In the worker:\n" + "".join(traceback.format_exception(error)))
    return plain


@dataclass
class CallResult:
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
        return CallResult, (None, self.warnings, failure)


def _unpickled(value: bytes, warnings: Any, failure: Exception | None) -> CallResult:
    try:
        return CallResult(pickle.loads(value), warnings, failure)
    except Exception as error:
        return CallResult(None, warnings, failure or _plain(error))


def failed(error: BaseException) -> CallResult:
    """The result of a call that the executor could not finish."""
    return CallResult(error, [], _plain(error))


def run_call(call: Call) -> CallResult:
    """Make the call on one BLAS thread, and keep whatever it raises or warns of."""
    with collected_warnings() as caught, one_blas_thread():
        try:
            return CallResult(call(), caught)
        except Exception as error:
            return CallResult(error, caught, _plain(error))


@dataclass
class Chunk:
    """Calls, by index, that a worker makes in one task. It may leave all but the first undone."""

    calls: dict[int, Call]
    # Without a name Dask takes the repr, and formatting its arrays takes as long as a fit.
    __name__ = "fit_many"

    def __call__(self) -> dict[int, CallResult]:
        results, deadline = {}, time.monotonic() + _CHUNK_SECONDS
        for index, call in self.calls.items():
            results[index] = run_call(call)
            if time.monotonic() >= deadline:
                break
        return results

    def __dask_tokenize__(self) -> str:
        """Dask runs tasks of the same token only once, and a fit need not be a pure function."""
        return uuid.uuid4().hex


class PoolCall(partial[Any]):
    """A call that stays pickled until it is made. A pool's worker dies if it cannot load a task."""

    def __reduce__(self) -> tuple[Any, ...]:
        from multiprocessing.reduction import ForkingPickler  # Only a process pool needs it.

        call = partial(self.func, *self.args, **self.keywords)
        return partial, (_load_and_call, bytes(ForkingPickler.dumps(call)))


def _load_and_call(pickled: bytes) -> Any:
    try:
        call = pickle.loads(pickled)
    except (AttributeError, ImportError) as error:
        raise ImportError(
            f"A worker process cannot import fit, or the class of an argument: {error}. If it is "
            "defined in a notebook, at the prompt or under `if __name__ == '__main__'`, move it "
            "to a module and import it from there."
        ) from error
    return call()
