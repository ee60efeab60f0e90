"""Direct calls to LAPACK, for matrices so small that SciPy's wrappers would dominate."""

from typing import Any

from scipy.linalg import lapack

from .arrays import Array


def routine(name: str, array: Array) -> Any:
    """The LAPACK routine for an array's type, without the cost of SciPy's look-up."""
    return getattr(lapack, ("z" if array.dtype.kind == "c" else "d") + name)
