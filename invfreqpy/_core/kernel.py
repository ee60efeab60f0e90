"""The one least-squares solver: normal equations refined to QR's accuracy, else QR itself."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .arrays import EPS, Array, energy
from .errors import NotFiniteError
from .lapack import routine
from .systems import System
from .threads import blas_threads_for

# Refinement gains a factor of about eps/rcond a step, and rounding in the Gram matrix can make a
# singular one look as good as 1e-15.
_LOWEST_RCOND = 1e-13
_MAX_REFINEMENTS = 6
# Below this many multiplications, QR is done before a Gram matrix could be checked and refined.
_TINY_WORK = 40_000
# Taller matrices are reduced to a triangle before they are pivoted.
_MAX_UNREDUCED_ROWS = 128


class Solution(NamedTuple):
    """A minimiser ``c`` with ``c[0] = 1``, and the rank of the columns after the first."""

    coefficients: Array
    rank: int


def solve(system: System, rough: bool = False) -> Solution:
    """Minimise ``|M c|`` with ``c[0] = 1``. A rank-deficient M gives the basic solution.

    `rough` settles for six digits, as a step may whose error the next step corrects.
    """
    unknowns = system.width - 1
    if system.rows >= unknowns > 0:
        tiny = system.rows * unknowns**2 <= _TINY_WORK and system.rows <= _MAX_UNREDUCED_ROWS
        coefficients = _solve_if_full_rank(system) if tiny else _solve_by_cholesky(system, rough)
        if coefficients is not None:
            return Solution(coefficients, unknowns)
    with blas_threads_for(system.width):
        return _solve_by_qr(system, rough)


def _solve_if_full_rank(system: System) -> Array | None:
    """Plain QR, in as few calls as possible, unless the rank is in any doubt."""
    (columns,) = system.blocks()
    squared_norm = energy(columns)
    if not 1e-200 < squared_norm < 1e200:
        return None
    packed, x, failed = routine("gels", columns)(columns[1:].T, columns[0])
    factor = packed[: system.width - 1]
    if failed or not routine("pocon", factor)(factor, squared_norm)[0] > 1e-20:
        return None
    c = np.empty(system.width, x.dtype)
    c[0] = 1
    np.negative(x[: system.width - 1], c[1:])
    return c


def _solve_by_cholesky(system: System, rough: bool) -> Array | None:
    """Solve the normal equations and refine against the true residual, if that converges."""
    gram = system.gram()
    factor, equilibrated, scale, _, x, rcond, _, _, failed = routine("posvx", gram)(
        gram[1:, 1:], gram[0, 1:].conj()
    )[1:]
    if failed or not rcond > _LOWEST_RCOND:
        return None
    c = np.empty(len(gram), gram.dtype)
    c[0] = 1
    unknowns = np.negative(x[:, 0], c[1:])
    previous = size = math.sqrt(energy(unknowns / scale))
    if not size < math.inf or scale[scale.argmax()] > 1e140:  # Squares overflowed or underflowed.
        return None
    if rough and EPS / rcond < 1e-6:
        return c
    back_substitute = routine("potrs", factor)
    for _ in range(_MAX_REFINEMENTS):
        gradient, cost = system.gradient(c)
        if equilibrated == b"Y":
            step = scale * back_substitute(factor, scale * gradient[1:])[0]
        else:
            step = back_substitute(factor, gradient[1:])[0]
        unknowns -= step
        correction = math.sqrt(energy(step / scale))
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


def _solve_by_qr(system: System, rough: bool) -> Solution:
    """Column-pivoted QR, with zeros past the rank, as MATLAB's backslash."""
    tall = system.rows > _MAX_UNREDUCED_ROWS
    matrix = triangular_factor(system) if tall else next(iter(system.blocks())).T
    c = np.zeros(system.width, matrix.dtype)
    c[0] = 1
    if system.width == 1:
        return Solution(c, 0)
    scale = _pivot_scales(matrix, system.units)
    packed, order, tau, _, _ = routine("geqp3", matrix)(matrix[:, 1:] * scale, overwrite_a=True)
    pivots = np.abs(packed.diagonal())
    tolerance = max(system.width, 8 * math.sqrt(system.rows)) * EPS * pivots[0]
    rank = int(np.count_nonzero(pivots > tolerance))
    if rank == 0:
        return Solution(c, 0)
    rotate, adjoint = (lapack.zunmqr, "C") if matrix.dtype.kind == "c" else (lapack.dormqr, "T")
    rotated = rotate("L", adjoint, packed[:, :rank], tau[:rank], matrix[:, :1], 64)[0]
    factor, kept = packed[:rank, :rank], order[:rank]  # LAPACK counts from 1, as c does here.
    scale = scale[kept - 1]
    solution = routine("trtrs", matrix)(factor, rotated[:rank, 0])[0]
    c[kept] = -scale * solution
    # Rounding builds up over many rows. A step on the semi-normal equations removes it.
    if tall and not rough:
        gradient = _precise_gradient(system, c, np.abs(matrix).sum(axis=0))
        step = routine("potrs", matrix)(factor, scale * gradient[kept])[0]
        if energy(step) < energy(solution):
            c[kept] -= scale * step
    return Solution(c, rank)


def _precise_gradient(system: System, c: Array, column_bounds: Array) -> Array:
    """``M^H (M c)``, with the cancellation in ``M c`` free of rounding.

    M and c are each split into a leading part of 20 bits on a common grid, whose products and sums
    are exact, and a remainder, whose rounding errors are a million times smaller than usual.
    """
    units = np.ldexp(1.0, np.frexp(column_bounds)[1])
    rounder = 2.0**33 * (1 + 1j if c.dtype.kind == "c" else 1)
    c_rounder = rounder * np.ldexp(1.0, math.frexp(np.abs(c * units).max())[1]) / units
    c_leading = (c + c_rounder) - c_rounder
    block_rounder = rounder * units[:, None]
    gradient = np.zeros_like(c)
    for block in system.blocks():
        part = block + block_rounder
        part -= block_rounder
        exact, small = np.dot([c_leading, c - c_leading], part)
        residual = exact + (small + c.dot(np.subtract(block, part, part)))
        gradient += block.dot(residual.conj()).conj()
    return gradient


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
