"""Holding BLAS to one thread.

NumPy and SciPy each bring their own BLAS, whose idle threads spin. Work that alternates between
them on narrow matrices runs several times slower on many threads than on one, and so do several
workers that each start a full set of threads.

The count belongs to the whole process, so it is changed only through functions that any thread
can undo. That rules out threadpoolctl's setters, some of which obey one thread only.
"""

import ctypes
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache

import numpy.linalg
import scipy.linalg

_Control = tuple[Callable[[], int], Callable[[int], object]]

_OPENBLAS_AFFIXES = [(prefix, suffix) for prefix in ("scipy_", "") for suffix in ("64_", "_64", "")]
_OPENMP = 2  # What openblas_get_parallel returns for a build whose count is each thread's own.
_OTHER_NAMES = [
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads"),
    ("flexiblas_get_num_threads", "flexiblas_set_num_threads"),
]

_lock = threading.RLock()
#: The thread of each hold that is in force.
_holds: dict[object, int] = {}
#: The controls that have been turned down, each with the count to put back.
_lowered: list[tuple[_Control, int]] = []


@cache
def _controls() -> list[_Control]:
    """A getter and a setter of the thread count, for each BLAS that can be reached."""
    # A symbol is found through any module that links to its library, except on Windows.
    modules = getattr(numpy.linalg, "_umath_linalg", None), getattr(scipy.linalg, "_flapack", None)
    found = [_control(getattr(module, "__file__", None)) for module in modules]
    if not all(found):
        with suppress(ImportError):
            from threadpoolctl import threadpool_info

            found += [_control(x["filepath"]) for x in threadpool_info() if x["user_api"] == "blas"]
    return [control for control in found if control]


def _control(path: str | None) -> _Control | None:
    try:
        library = ctypes.CDLL(path) if path else None
    except OSError:
        return None
    for prefix, suffix in _OPENBLAS_AFFIXES:
        get, put, threading_model = (
            getattr(library, f"{prefix}openblas_{name}{suffix}", None)
            for name in ("get_num_threads", "set_num_threads", "get_parallel")
        )
        if get and put and threading_model:
            return None if threading_model() == _OPENMP else (get, put)
    for getter, setter in _OTHER_NAMES:
        if hasattr(library, getter):
            return getattr(library, getter), getattr(library, setter)
    return None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Use one BLAS thread in this process until the last holder leaves."""
    hold = object()
    try:
        with _lock:
            _holds[hold] = threading.get_ident()
            for get_count, set_count in _controls() if len(_holds) == 1 else ():
                if (count := get_count()) > 1:
                    _lowered.append(((get_count, set_count), count))
                    set_count(1)
        yield
    finally:
        _release([hold])


def _release(holds: list[object]) -> None:
    with _lock:
        for hold in holds:
            _holds.pop(hold, None)
        while _lowered and not _holds:
            (get_count, set_count), count = _lowered[-1]
            if get_count() == 1:  # Otherwise the user has chosen another count meanwhile.
                set_count(count)
            _lowered.pop()


def _release_other_threads() -> None:
    """Only the thread that forks lives on in the child, so the others' holds end there."""
    _lock.release()
    _release([hold for hold, thread in _holds.items() if thread != threading.get_ident()])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_release_other_threads
    )


def blas_threads_for(unknowns: int) -> AbstractContextManager[None]:
    """One thread, unless there are enough unknowns for more to pay for themselves."""
    return one_blas_thread() if unknowns < 300 else nullcontext()
