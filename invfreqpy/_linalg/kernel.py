"""The one least-squares solver: normal equations refined to QR's accuracy, else QR itself.

The solution x of ``G x = -g``, with G the Gram matrix, has an error of about eps/rcond. Each
refinement solves for the gradient ``M^H (M c)``, computed from the data and not from G, and so
shrinks the error by that factor again, down to the error of QR.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from .arrays import EPS, Array, NotFiniteError, energies, energy
from .lapack import routine
from .schur_complement import solve_by_schur_complement
from .stacked import StackedInverse
from .systems import ExplicitSystem, System

# Refinement gains a factor of about eps/rcond a step, and rounding in the Gram matrix can make a
# singular one look as good as 1e-15.
_LOWEST_RCOND = 1e-13
_MAX_REFINEMENTS = 6
# Above this, for the Gram matrix, pivoted QR would surely find full rank.
_FULL_RANK_RCOND = 1e-22
# Within these multiplications and rows, QR is done before a Gram matrix could be checked.
_TINY_WORK, _MAX_TINY_ROWS = 100_000, 600
# Taller matrices are reduced to a triangle before they are pivoted, and QR's solution is refined.
_MAX_UNREDUCED_ROWS = 128
# A narrow matrix is reduced in pieces that stay in cache, and that BLAS keeps on one thread. NumPy
# and SciPy each bring a pool of threads, and alternating between the two is several times slower.
_NARROW, _VERY_NARROW = 128, 32
_SLABS = {"f": (256, 8), "c": (128, 4)}  # Rows at a time, and columns of a panel.


class Solution(NamedTuple):
    """A minimiser ``c`` with ``c[0] = 1``, and the rank of the columns after the first."""

    coefficients: Array
    rank: int


def solve(system: System, rough: bool = False) -> Solution:
    """Minimise ``|M c|`` with ``c[0] = 1``. A rank-deficient M gives the basic solution.

    `rough` settles for six digits, as a step may whose error the next step corrects.
    A stack gives NaN for each problem that is too ill-conditioned to be solved with the others.
    """
    try:
        return _solve(system, rough)
    except MemoryError as error:
        gigabytes = 8e-9 * system.width * min(system.width, system.rows)
        raise MemoryError(
            f"There is not enough memory for {system.width - 1} unknowns, which need several "
            f"matrices of {gigabytes:.2g} GB each, or twice that if complex. Lower the orders."
        ) from error


def _solve(system: System, rough: bool) -> Solution:
    unknowns = system.width - 1
    if system.stack:
        return Solution(_solve_stack(system), unknowns)
    c = None
    if system.rows >= unknowns > 0:
        # Signals in time, which have `units`, may decay. Then plain QR loses more to long sums.
        short = system.units is None or system.rows <= _MAX_UNREDUCED_ROWS
        tiny = short and system.rows * unknowns**2 <= _TINY_WORK and system.rows <= _MAX_TINY_ROWS
        if tiny and isinstance(system, ExplicitSystem):
            c = _solve_if_full_rank(system)
        else:
            gram = system.gram()
            c = _solve_by_cholesky(system, gram, rough)
            if c is None and rough and not isinstance(system, ExplicitSystem):
                c = solve_by_schur_complement(system, gram)
    return _solve_by_qr(system, rough) if c is None else Solution(c, unknowns)


def _solve_if_full_rank(system: ExplicitSystem) -> Array | None:
    """Plain QR, in as few calls as possible, unless the rank is in any doubt."""
    columns, unknowns = system.columns, system.width - 1
    squared_norm = energy(columns.ravel())
    if not 1e-200 < squared_norm < 1e200:
        return None
    # In reverse, the first column comes last and is rotated along with the others.
    packed = routine("geqrf", columns)(columns[::-1].T)[0]
    factor, estimate_rcond = packed[:unknowns, :unknowns], routine("pocon", columns)
    if not estimate_rcond(factor, squared_norm)[0] > _FULL_RANK_RCOND:
        squares = energies(columns)[:0:-1]
        if system.units is not None or not min(squares.tolist()) > 1e-200:
            return None
        if not estimate_rcond(factor / np.sqrt(squares), 1.0)[0] > _FULL_RANK_RCOND:
            return None
    x = routine("trtrs", columns)(factor, packed[:unknowns, unknowns])[0]
    c = np.empty(system.width, x.dtype)
    c[0] = 1
    np.negative(x, c[:0:-1])
    if system.rows > _MAX_UNREDUCED_ROWS:
        c[:0:-1] -= routine("potrs", columns)(factor, system.gradient(c)[0][:0:-1])[0]
    return c


def _solve_by_cholesky(system: System, gram: Array, rough: bool) -> Array | None:
    """Solve the normal equations and refine against the true residual, if that converges."""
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
        gradient, residual = system.gradient(c)
        if equilibrated == b"Y":
            step = scale * back_substitute(factor, scale * gradient[1:])[0]
        else:
            step = back_substitute(factor, gradient[1:])[0]
        unknowns -= step
        correction = math.sqrt(energy(step / scale))
        if correction <= _tolerance(rcond, size, energy(residual)) < math.inf:
            return c
        if not correction < 0.5 * previous:
            break
        previous = correction
    return None


def _tolerance(rcond: Any, size: Any, cost: Any) -> Any:
    """A correction leaves about eps/rcond of itself. Below this, that is far under QR's error."""
    return 0.01 * (rcond**0.5 * size + cost**0.5)


def _solve_stack(system: System) -> Array:
    """The steps of `_solve_by_cholesky`, with the problems on the last axis."""
    gram = system.gram().transpose(1, 2, 0)
    c = np.ones((system.width, *system.stack), gram.dtype)
    if system.width == 1:
        return c.T
    inverse = StackedInverse(gram[1:, 1:])
    squares = gram.diagonal().real.T
    rcond = 1 / ((system.width - 1) * (squares[1:] * inverse.diagonal()).sum(axis=0))
    active = (
        (rcond > _LOWEST_RCOND) & (squares.min(axis=0) > 1e-140) & (squares.max(axis=0) < 1e140)
    )
    if system.units is not None:  # Alone, a column that is tiny in these units lowers the rank.
        relative = squares.T / system.units**2
        active &= rcond * relative.min(axis=1) > EPS**1.5 * relative.max(axis=1)
    norms = np.sqrt(squares[1:])
    c[1:] = -inverse.times(gram[0, 1:].conj())
    previous = size = np.linalg.norm(c[1:] * norms, axis=0)
    solved = np.zeros_like(active)
    for _ in range(_MAX_REFINEMENTS):
        if not active.any():
            break
        gradient, residual = system.gradient(c.T)
        step = inverse.times(gradient.T[1:])
        np.subtract(c[1:], step, c[1:], where=active)
        correction = np.linalg.norm(step * norms, axis=0)
        solved |= active & (correction <= _tolerance(rcond, size, energies(residual)))
        active &= ~solved & (correction < 0.5 * previous)
        previous = correction
    c[1:, ~solved] = np.nan
    return c.T


def triangular_factor(system: System) -> Array:
    """R of ``M = Q R``, accumulated over blocks of samples so that M is never held whole."""
    factor = None
    for block in system.blocks():
        if factor is None:
            factor = np.zeros((system.width, system.width), block.dtype, order="F")
        narrow = system.width <= _NARROW
        height, panel = _SLABS[block.dtype.kind] if narrow else (block.shape[1], 32)
        height *= 4 if system.width <= _VERY_NARROW else 1
        for start in range(0, block.shape[1], height):
            slab = block[:, start : start + height].T
            factor = routine("tpqrt", slab)(0, min(panel, system.width), factor, slab, True)[0]
    assert factor is not None
    return factor


def _solve_by_qr(system: System, rough: bool) -> Solution:
    """Column-pivoted QR, with zeros past the rank, as MATLAB's backslash."""
    tall = system.rows > _MAX_UNREDUCED_ROWS
    reduced = tall and system.rows >= system.width  # Else the triangle would be the larger.
    matrix = triangular_factor(system) if reduced else np.hstack(list(system.blocks())).T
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
