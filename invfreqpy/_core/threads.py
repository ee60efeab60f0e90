"""Holding BLAS to one thread.

NumPy and SciPy each bring their own BLAS, whose idle threads spin. Work that alternates between
them on narrow matrices runs several times slower on many threads than on one, and so do several
workers that each start a full set of threads.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

import numpy.linalg
import scipy.linalg

_Control = tuple[Callable[[], int], Callable[[int], object]]

_OPENBLAS_NAMES = [
    f"{prefix}openblas_{{}}_num_threads{suffix}"
    for prefix in ("scipy_", "")
    for suffix in ("64_", "")
]

_lock = threading.Lock()
_holders = 0
_saved_counts: list[int] = []


@cache
def _controls() -> list[_Control]:
    """A getter and a setter of the thread count, for each BLAS that can be reached."""
    try:
        return [
            _openblas_control(numpy.linalg, "_umath_linalg"),
            _openblas_control(scipy.linalg, "_flapack"),
        ]
    except (AttributeError, OSError):
        pass
    try:  # Windows, and other BLAS libraries, need the optional threadpoolctl.
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return []
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    return [(library.get_num_threads, library.set_num_threads) for library in libraries]


def _openblas_control(package: object, extension: str) -> _Control:
    """Find OpenBLAS through an extension module that links to it."""
    library = ctypes.CDLL(getattr(package, extension).__file__)
    for name in _OPENBLAS_NAMES:
        if hasattr(library, name.format("get")):
            return getattr(library, name.format("get")), getattr(library, name.format("set"))
    raise AttributeError(f"{extension} does not link to OpenBLAS")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Use one BLAS thread in this process until the last holder leaves."""
    global _holders
    with _lock:
        if _holders == 0:
            _saved_counts[:] = [get_count() for get_count, _ in _controls()]
            for _, set_count in _controls():
                set_count(1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                for (_, set_count), count in zip(_controls(), _saved_counts, strict=True):
                    set_count(count)


def blas_threads_for(unknowns: int) -> AbstractContextManager[None]:
    """One thread, unless there are enough unknowns for more to pay for themselves."""
    return one_blas_thread() if unknowns < 300 else nullcontext()
