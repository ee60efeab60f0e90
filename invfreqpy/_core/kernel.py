"""The one least-squares solver: normal equations refined to QR's accuracy, else QR itself."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from .arrays import EPS, Array
from .systems import System

# Refinement gains a factor of about eps/rcond a step, and rounding in the Gram matrix can make a
# singular one look as good as 1e-15.
_LOWEST_RCOND = 1e-13
_MAX_REFINEMENTS = 6
# Below this many multiplications, QR is done before a Gram matrix could be checked and refined.
_QR_FIRST_WORK = 20_000
# Taller matrices are reduced to a triangle before they are pivoted.
_MAX_UNREDUCED_ROWS = 256


class NotFiniteError(ValueError):
    """A computation on finite data has left the range of float64."""


class Solution(NamedTuple):
    """A minimiser ``c`` with ``c[0] = 1``, and the rank of the columns after the first."""

    coefficients: Array
    rank: int


def routine(name: str, array: Array) -> Any:
    """The LAPACK routine for an array's type, without the cost of SciPy's look-up."""
    return getattr(lapack, ("z" if array.dtype.kind == "c" else "d") + name)


def solve(system: System) -> Solution:
    """Minimise ``|M c|`` with ``c[0] = 1``. A rank-deficient M gives the basic solution."""
    unknowns = system.width - 1
    if system.rows >= unknowns > 0 and system.rows * unknowns**2 > _QR_FIRST_WORK:
        coefficients = _solve_by_cholesky(system)
        if coefficients is not None:
            return Solution(coefficients, unknowns)
    return _solve_by_qr(system)


def equilibrated_cholesky(gram: Array) -> tuple[Array, Array, float]:
    """Factor a Gram matrix with its diagonal scaled to 1.

    Returns the upper factor, the column scales and an estimate of the reciprocal condition
    number, which is 0 if there is no factor.
    """
    squares = gram.diagonal().real
    if not 1e-280 < squares.min() <= squares.max() < 1e280:
        return gram, squares, 0.0
    scale = squares**-0.5
    scaled = np.multiply(gram, scale, order="F")
    scaled *= scale[:, None]
    one_norm = math.sqrt(len(scaled))  # With a unit diagonal, it lies between 1 and n.
    factor, failed = routine("potrf", scaled)(scaled, overwrite_a=True)
    return factor, scale, 0.0 if failed else routine("pocon", factor)(factor, one_norm)[0]


def _solve_by_cholesky(system: System) -> Array | None:
    """Solve the normal equations and refine against the true residual, if that converges."""
    gram = system.gram()
    factor, scale, rcond = equilibrated_cholesky(gram[1:, 1:])
    if not rcond > _LOWEST_RCOND:
        return None
    back_substitute = routine("potrs", factor)
    step = back_substitute(factor, scale * gram[0, 1:].conj())[0]
    c = np.ones(len(gram), gram.dtype)
    c[1:] = -scale * step
    previous = size = math.sqrt(np.vdot(step, step).real)
    for _ in range(_MAX_REFINEMENTS):
        gradient, cost = system.gradient(c)
        step = back_substitute(factor, scale * gradient[1:])[0]
        c[1:] -= scale * step
        correction = math.sqrt(np.vdot(step, step).real)
        # What is left is about correction * eps/rcond. QR's own error bound, over eps/rcond:
        qr_error = math.sqrt(rcond) * size + math.sqrt(cost)
        if correction <= 0.01 * qr_error < math.inf:
            return c
        if not correction < 0.5 * previous:
            break
        previous = correction
    return None


def triangular_factor(system: System) -> Array:
    """R of ``M = Q R``, accumulated over blocks of samples so that M is never held whole."""
    factor = None
    for block in system.blocks():
        stacked = block.T if factor is None else np.concatenate([factor.T, block], axis=1).T
        packed = routine("geqrf", stacked)(stacked, lwork=64 * len(block))[0]
        factor = np.triu(packed[: len(block)])
    assert factor is not None
    return factor


def _solve_by_qr(system: System) -> Solution:
    """Column-pivoted QR, with zeros past the rank, as MATLAB's backslash."""
    width = system.width
    if system.rows > _MAX_UNREDUCED_ROWS:
        matrix = triangular_factor(system)
    else:
        blocks = list(system.blocks())
        matrix = (blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)).T
    c = np.zeros(width, matrix.dtype)
    c[0] = 1
    if width == 1:
        return Solution(c, 0)
    scale = _pivot_scales(matrix, system.units)
    packed, order, tau, _, _ = routine("geqp3", matrix)(matrix[:, 1:] * scale, overwrite_a=True)
    pivots = np.abs(packed.diagonal())
    tolerance = max(width, 8 * math.sqrt(system.rows)) * EPS * pivots[0]
    rank = int(np.count_nonzero(pivots > tolerance))
    if rank:
        real = matrix.dtype.kind != "c"
        rotate = lapack.dormqr if real else lapack.zunmqr
        rotated = rotate("L", "T" if real else "C", packed[:, :rank], tau[:rank], matrix[:, :1], 64)
        solution = routine("trtrs", matrix)(packed[:rank, :rank], rotated[0][:rank])[0]
        kept = order[:rank] - 1
        c[1:][kept] = -scale[kept] * solution[:, 0]
    return Solution(c, rank)


def _pivot_scales(matrix: Array, units: Array | None) -> Array:
    """Scales for the columns after the first, so that units decide neither pivots nor rank."""
    norms = np.sqrt(np.einsum("ij,ij->j", matrix.conj(), matrix).real)
    if not 1e-140 < norms.min() <= norms.max() < 1e140:
        norms = np.hypot.reduce(np.abs(matrix), axis=0)
        if not norms.max() < 1e300:
            raise NotFiniteError(
                "The filtered data overflow float64: a pole is unstable or lies on a sample. "
                "Try lower orders."
            )
        norms[norms < 1e-300] = math.inf
    # In z all columns tie. Favouring the earlier ones keeps rounding from choosing the pivots.
    return (1 - 1e-12 * np.arange(1, norms.size)) / (norms if units is None else units)[1:]
