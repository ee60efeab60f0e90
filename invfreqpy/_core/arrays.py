"""Array helpers that hold for any magnitude of data."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)


def energy(x: Array) -> float:
    """Sum of squared magnitudes; infinity if that is not a number."""
    total = float(np.vdot(x, x).real)
    return math.inf if math.isnan(total) else total


def norm(x: Array) -> float:
    """Euclidean norm, safe where the squares would overflow or underflow."""
    total = energy(x)
    if 1e-280 < total < math.inf:
        return math.sqrt(total)
    peak = float(np.abs(x).max(initial=0))
    if not 0 < peak < math.inf:
        return 0.0 if peak == 0 else math.inf
    return peak * math.sqrt(energy(np.abs(x) / peak))


def p_norm(x: Array, p: float) -> float:
    """The p-norm, for any size of p; infinite if it is not a number."""
    sizes = np.abs(x)
    peak = float(sizes.max())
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


def moderated(x: Array) -> tuple[Array, int]:
    """Split `x` into an array that is safe to square and a power of two, which is usually 0."""
    if 1e-40 < energy(x) < 1e40:
        return x, 0
    exponent = math.frexp(max(np.abs(x.real).max(), np.abs(x.imag).max()))[1]
    return ldexp(x, -exponent), exponent


def as_real_rows(x: Array) -> Array:
    """View complex samples as pairs of real ones, so that inner products keep their real part."""
    return x.view(float) if x.dtype.kind == "c" else x


def toeplitz_view(sequence: Array, rows: int, columns: int, origin: int) -> Array:
    """View a contiguous sequence as the matrix ``M[i, j] = sequence[origin + i - j]``."""
    step = sequence.itemsize
    return np.ndarray((rows, columns), sequence.dtype, sequence, origin * step, (step, -step))


def fill_powers(out: Array, first: Array | float, x: Array) -> None:
    """Set ``out[k] = first * x**k``."""
    out[0] = first
    if x.size <= 100:  # One call beats a loop, until its slower inner loop tells.
        out[1:] = x
        np.multiply.accumulate(out, 0, None, out)
        return
    previous = out[0]
    for row in out[1:]:
        previous = np.multiply(previous, x, row)
