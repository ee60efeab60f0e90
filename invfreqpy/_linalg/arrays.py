"""Array helpers that hold for any magnitude of data."""

import math
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import ddot, zdotc

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)
# Below this length SciPy's BLAS has the least overhead, and does not wake its own pool of threads.
_SHORT = 10_000
# The multiplications of a real or complex matrix product up to which OpenBLAS uses one thread.
_UNTHREADED_WORK = {"f": 2**18, "c": 2**16}


class NotFiniteError(ValueError):
    """A computation on finite data has left the range of float64."""


def energy(x: Array) -> float:
    """Sum of squared magnitudes; infinity if that is not a number."""
    if x.ndim == 1 and 0 < x.size < _SHORT:
        total = zdotc(x, x).real if x.dtype.kind == "c" else ddot(x, x)
    else:
        total = float(np.vdot(x, x).real)
    return math.inf if math.isnan(total) else total


def energies(x: Array) -> Array:
    """Sums of squared magnitudes along the last axis."""
    x = as_real_rows(np.ascontiguousarray(x))
    return (x[..., None, :] @ x[..., None])[..., 0, 0]


def norm(x: Array) -> float:
    """Euclidean norm, safe where the squares would overflow or underflow."""
    total = energy(x)
    return math.sqrt(total) if 1e-280 < total < math.inf else p_norm(x, 2)


def p_norm(x: Array, p: float) -> float:
    """The p-norm, for any size of p; infinite if it is not a number."""
    sizes = np.abs(x)
    peak = float(sizes.max(initial=0))
    if not 0 < peak < math.inf:
        return 0.0 if peak == 0 else math.inf
    return peak * float(((sizes / peak) ** p).sum()) ** (1 / p)


def ldexp(x: Array, exponent: int | Array) -> Array:
    """Multiply real or complex `x` by ``2**exponent``, which need not fit in a float itself."""
    if x.dtype.kind != "c":
        return np.ldexp(x, exponent)
    result = np.empty_like(x)
    result.real, result.imag = np.ldexp(x.real, exponent), np.ldexp(x.imag, exponent)
    return result


def is_moderate(x: Array) -> bool:
    """Whether products of a few such arrays are far from overflow and underflow."""
    return 1e-40 < energy(x) < 1e40


def split_exponent(x: Array) -> tuple[Array, int]:
    """Split `x` into an array that is safe to square and a power of two, which is usually 0."""
    if is_moderate(x):
        return x, 0
    exponent = math.frexp(max(np.abs(x.real).max(), np.abs(x.imag).max()))[1]
    return ldexp(x, -exponent), exponent


def as_real_rows(x: Array) -> Array:
    """View complex samples as pairs of real ones, so that inner products keep their real part."""
    return x.view(float) if x.dtype.kind == "c" else x


def rows_times(rows: Array, matrix: Array) -> Array:
    """``rows @ matrix``. Many rows go in groups that BLAS keeps on one thread.

    Its threads gain nothing on products so narrow, and stall when the other cores are busy.
    """
    if rows.ndim == 1:
        return rows.dot(matrix)
    inner, width = matrix.shape
    layout: Literal["C", "F"] = "F" if width < inner // 2 else "C"  # BLAS likes a long first side.
    product = np.empty((len(rows), width), np.result_type(rows, matrix), layout)
    matrix = matrix.astype(product.dtype, copy=False)
    group = max(_UNTHREADED_WORK[product.dtype.kind] // matrix.size, 4)
    for start in range(0, len(rows), group):
        np.matmul(rows[start : start + group], matrix, product[start : start + group])
    return product


def toeplitz_view(sequence: Array, rows: int, columns: int, origin: int) -> Array:
    """View contiguous sequences as matrices ``M[..., i, j] = sequence[..., origin + i - j]``."""
    step = sequence.itemsize
    shape, strides = (*sequence.shape[:-1], rows, columns), (*sequence.strides[:-1], step, -step)
    return np.ndarray(shape, sequence.dtype, sequence, origin * step, strides)


def fill_powers(out: Array, first: Array | float, x: Array) -> None:
    """Set ``out[k] = first * x**k``."""
    out[0] = first
    if x.size <= 100 and len(out) > 6:  # One call beats a loop, until its slower inner loop tells.
        out[1:] = x
        np.multiply.accumulate(out, 0, None, out)
        return
    previous = out[0]
    for k in range(1, len(out)):
        previous = np.multiply(previous, x, out[k])
