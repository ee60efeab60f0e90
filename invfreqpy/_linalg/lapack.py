"""Direct calls to LAPACK, for matrices so small that SciPy's wrappers would dominate."""

from functools import cache
from typing import Any

from scipy.linalg import lapack

from .arrays import Array


def routine(name: str, array: Array) -> Any:
    """The LAPACK routine for an array's type, without the cost of SciPy's look-up."""
    return _routine(name, array.dtype.kind)


@cache
def _routine(name: str, kind: str) -> Any:
    return getattr(lapack, ("z" if kind == "c" else "d") + name)
