"""Variable projection: for given poles, the best linear part and the error that it leaves.

Once the poles are fixed, every option is a part of one linear least-squares problem,

    minimise |Y - W F|**2 over W, subject to W f0 = g.

- The rows of F are the basis acting on the input, which carries the known zeros; the basis of the
  free response, if the initial state is unknown; and a constant, if there is an offset.
- Y has a row for each response. They share F, and so one factorisation.
- Pseudo-observations add columns to F and Y. So does the gain penalty: a ridge, with zeros in Y.
- f0 is the basis at s = 0 and g the known gain. The constraint is eliminated: with a pivot j,
  every signal X whose value at 0 is x0 is replaced by ``X - x0 F[j]/f0[j]``, and row j drops out.

The residual ``R = Y - W F`` is then a function of the poles alone (Golub and Pereyra, 1973). The
derivative of an output by a coefficient of a section D is ``-output/D``, or s times that. Kaufman's
Jacobian (1975) is the part of those *slopes* S that lies outside the span of F. With Q an
orthonormal basis of the span,

    J J^H = S S^H - (S Q^H)(S Q^H)^H    and    J R^H = S R^H,

and the gradient is not approximated. All are sums over samples, so a long record is taken in blocks
and never held as a matrix.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from .._linalg.arrays import EPS, Array, energy
from .._linalg.lapack import routine
from .basis import Basis, basis_for
from .frequency_space import FrequencySpace, probe_of
from .objective import Objective
from .sections import Sections
from .space import Bank, Space

# The entries of the largest array in a block: a few megabytes, so that it stays in the cache.
_BLOCK_ENTRIES = 2**18
# A block has at least so many samples, or the overhead of each would dominate.
_LEAST_BLOCK = 32
# Further signals on up to so many blocks are kept in memory, and on more are computed again.
_HELD_BLOCKS = 4
# A basis with more entries than this is computed again for each pass, not kept.
_KEPT_ENTRIES = 2**20
# The multiplications up to which BLAS takes a matrix product to be small.
_SMALL_PRODUCT = 10**6
# Past this condition number of the Gram matrix, one refinement is not enough and QR takes over.
_WORST_GRAM = 1e10
# With unit rows, a pivot of QR below this is rounding.
_RANK_TOLERANCE = 1e3 * EPS
# The normal equations leave an error of about eps times the condition number, and a thousand times
# that is worth a refinement. It also marks where differences of Gram matrices cancel.
_DELICATE = 1e-13
# What is left of dependent functions below this share of their size is rounding.
_DEPENDENT = 1e-6


class Block(NamedTuple):
    """Some samples, and the linear problem on them."""

    space: Space
    #: The chain of the model's sections, if the basis used it.
    bank: Bank | None
    #: F as signals; then F and Y as rows, with the constraint eliminated.
    functions: Array
    rows: Array
    target: Array
    #: ``F[j]/f0[j]``, if there is a constraint.
    pivot: Array | None


#: Gives signals of shape (count, responses, samples) for a block.
Signals = Callable[[Block], Array]


class _Constraint(NamedTuple):
    """``W f0 = gains``."""

    block: Block
    f0: Array
    gains: Array
    pivot: int


class _LeastSquares(NamedTuple):
    #: Combinations of the rows that are orthonormal, one to a row.
    whitener: Array
    weights: Array
    #: For each block.
    residuals: list[Array]
    cost: float
    #: Whether differences of Gram matrices would cancel.
    is_delicate: bool


class Projection:
    """The best model with given poles, for the responses of one space."""

    def __init__(
        self, objective: Objective, sections: Sections, index: int = 0, basis: Basis | None = None
    ) -> None:
        """`sections` are the free poles, and `index` says which of the objective's spaces."""
        space = self.space = objective.spaces[index]
        self.sections, self._parts = sections, objective.parts[index]
        poles, count = sections.joined(objective.known_poles), sections.order
        order, states = objective.numerator_order(count), objective.states(count)
        self.basis = basis or basis_for(poles, order, objective.known_zeros, objective.region)
        self.state_basis = basis_for(poles, states - 1, None, objective.region) if states else None
        self._constraint: _Constraint | None = None
        if space.dc_gain is not None:
            at_dc = self._block(probe_of(space, np.zeros(1), np.ones(1)))
            at_dc.space.y[:, 0] = space.dc_gain
            f0 = self._at_dc(at_dc.functions)
            self._constraint = _Constraint(at_dc, f0, space.dc_gain, int(np.abs(f0).argmax()))
        self._solve(max(order + 1, count) + states)

    def _solve(self, width: int) -> None:
        """Find the weights of about so many functions."""
        space = self.space
        self._block_size = max(_BLOCK_ENTRIES // (width * len(space.y)), _LEAST_BLOCK, width)
        is_kept = width * space.u.size <= _KEPT_ENTRIES
        self._kept = list(self._blocks_of(self._parts)) if is_kept else None
        self.whitener, reduced, self.residuals, cost, self._delicate = _solve_least_squares(
            self.blocks
        )
        #: W, with a row for each response.
        self.weights = self._with_pivot(reduced, space.dc_gain)
        #: The squared error, including that of the pseudo-observations and the gain penalty.
        self.cost = cost + space.hidden_cost

    def blocks(self) -> Iterable[Block]:
        """The data, and then the pseudo-observations and the gain penalty."""
        return self._kept or self._blocks_of(self._parts)

    def _blocks_of(self, spaces: Iterable[Space]) -> Iterator[Block]:
        for space in spaces:
            if space.u.size <= self._block_size:
                yield self._block(space)
            else:
                yield from map(self._block, space.blocks(self._block_size))

    def _block(self, space: Space) -> Block:
        bank = space.bank(self.basis.sections)
        functions = bank.chain(self.basis.filtered(space, space.u))
        if self.state_basis is not None and space.transient is not None:
            functions = np.vstack([functions, self.state_basis.functions(space, space.transient)])
        if space.constant is not None:
            functions = np.vstack([functions, space.constant])
        rows, target, pivot = space.rows(functions), space.rows(space.y), None
        if self._constraint is not None:
            _, f0, gains, index = self._constraint
            pivot = rows[index] / f0[index]
            rows = np.delete(rows - f0[:, None] * pivot, index, 0)
            target = target - gains[:, None] * pivot
        own = self.basis.sections is self.sections
        return Block(space, bank if own else None, functions, rows, target, pivot)

    def _at_dc(self, signals: Array) -> Array:
        return signals[..., 0].real if self.space.real else signals[..., 0]

    def _with_pivot(self, reduced: Array, gain: Array | float | None) -> Array:
        """Weights of all the functions, given those of all but the pivot."""
        if self._constraint is None:
            return reduced
        _, f0, _, index = self._constraint
        weights = np.insert(reduced, index, 0, axis=1)
        weights[:, index] = (gain - weights.dot(f0)) / f0[index]
        return weights

    def spread(self) -> Array:
        """Changes of the weights that each raise the cost by 1, independently: one to a row."""
        return self._with_pivot(self.whitener, 0.0)

    def residual(self) -> Array:
        """The weighted error at each sample of the data, with a row for each response."""
        rows = self.residuals[0] if len(self.residuals) == 1 else np.hstack(self.residuals)
        return rows.view(self.space.y.dtype)[:, : self.space.u.size]

    def output(self, space: Space | None = None, forced: bool = False) -> Array:
        """What the model gives in place of y, without `row_scale`, on its data or on others.

        With `forced`, that is only its response to the input.
        """
        count = self.basis.sections.order + 1 if forced else None
        # On the data alone, the blocks that were kept will do.
        is_own = space is None and self._parts[-1] is self.space
        blocks = self.blocks() if is_own else self._blocks_of([space or self.space])
        return np.hstack([self.weights[:, :count].dot(each.functions[:count]) for each in blocks])

    def response(self, probe: FrequencySpace) -> Array:
        """The model's response to a probe, with a row for each response."""
        functions = self.basis.functions(probe, probe.u)
        response = self.weights[:, : len(functions)].dot(functions)
        return response if self.space.mixing is None else self.space.mixing.dot(response)

    def rows_of(
        self, signals: Signals, blocks: Iterable[Block] | None = None
    ) -> Iterator[tuple[Block, Array]]:
        """Further signals on each block, as rows from which the constraint is eliminated."""
        at_dc = None if self._constraint is None else self._at_dc(signals(self._constraint.block))
        for block in blocks or self.blocks():
            rows = block.space.rows(signals(block))
            yield block, rows if at_dc is None else rows - at_dc[..., None] * block.pivot

    def components(self, pairs: Iterable[tuple[Block, Array]]) -> Array:
        """The coordinates of such rows in an orthonormal basis of the span."""
        cross: Any = 0
        for block, rows in pairs:
            cross = cross + _times(rows, _adjoint(block.rows))
        return _times(cross, _adjoint(self.whitener))

    def remainders(
        self, signals: Signals, space: Space | None = None
    ) -> Iterator[tuple[Block, Array]]:
        """What is left of further signals outside the span: on each block, or on other samples."""
        is_small = self.space.u.size <= _HELD_BLOCKS * self._block_size
        pairs = list(self.rows_of(signals)) if is_small else None
        weights = _times(self.components(pairs or self.rows_of(signals)), self.whitener)
        others = space and self.rows_of(signals, self._blocks_of([space]))
        for block, rows in others or pairs or self.rows_of(signals):
            yield block, rows - _times(weights, block.rows)

    def leaves_open(self, probe: Space) -> Array:
        """For each sample of a probe, whether the data leave the output there undetermined."""
        if len(self.whitener) == self.whitener.shape[1]:
            return np.zeros(probe.u.size, bool)
        # A dependent function lies in the span of the others on the data, but not elsewhere.
        pairs = list(self.remainders(lambda block: block.functions[:, None], probe))
        left = np.hstack([rows[:, 0] for _, rows in pairs]).view(probe.y.dtype)
        whole = np.hstack([block.functions for block, _ in pairs])
        return np.linalg.norm(left, axis=0) > _DEPENDENT * np.linalg.norm(whole, axis=0)

    def _slopes(self, with_delay: bool, block: Block) -> Array:
        """The residual's derivatives by the sections' coefficients, and then by a delay."""
        count = len(block.functions) - (self.space.constant is not None)
        output = self.weights[:, :count].dot(block.functions[:count])
        slopes = (block.bank or block.space.bank(self.sections)).quotients(output)
        if with_delay:
            return np.concatenate([slopes, block.space.delay_slope(output)[None]])
        return slopes

    def tangents(self, with_delay: bool, space: Space | None) -> tuple[Array, Array]:
        """Q, and Kaufman's Jacobian, as signals: on all the blocks, or on other samples."""
        shared, own = [], []
        for block, rows in self.remainders(partial(self._slopes, with_delay), space):
            shared.append(self.whitener.dot(block.rows))
            own.append(rows)
        return np.concatenate(shared, axis=-1), np.concatenate(own, axis=-1)

    def normal_equations(self, with_delay: bool) -> tuple[Array, Array]:
        """``J^H J`` and ``J^H r`` for the sections' coefficients, and then for a delay."""
        hessian: Any = 0
        gradient: Any = 0
        cross: Any = 0
        slopes = partial(self._slopes, with_delay)
        pairs = self.remainders(slopes) if self._delicate else self.rows_of(slopes)
        for (block, rows), residual in zip(pairs, self.residuals, strict=True):
            flat = rows.reshape(len(rows), residual.size)
            hessian = hessian + _gram(flat).T
            gradient = gradient + residual.ravel().dot(_adjoint(flat))
            cross = cross + rows.reshape(-1, residual.shape[1]).dot(_adjoint(block.rows))
        inside = cross.dot(_adjoint(self.whitener))
        inside = inside.reshape(gradient.size, len(self.weights) * len(self.whitener))
        return hessian - _adjoint(inside.T).dot(inside.T), gradient


def _solve_least_squares(blocks: Callable[[], Iterable[Block]]) -> _LeastSquares:
    """Solve by the normal equations, refined if need be, or by QR if they are ill-conditioned."""
    gram: Any = 0
    cross: Any = 0
    for block in blocks():
        gram, cross = gram + _gram(block.rows), cross + block.target.dot(_adjoint(block.rows))
    scale = (gram.diagonal().real + 1e-300) ** -0.5
    whitener, condition = _by_cholesky(gram, scale)
    if condition < _WORST_GRAM:
        components = cross.dot(_adjoint(whitener))
    else:
        whitener, components = _by_qr(blocks(), scale)
    weights = components.dot(whitener)
    residuals, cost = _errors(blocks(), weights)
    if cost >= _DELICATE * condition:
        return _LeastSquares(whitener, weights, residuals, cost, False)
    pairs = zip(blocks(), residuals, strict=True)
    cross = sum(residual.dot(_adjoint(block.rows)) for block, residual in pairs)
    refined = weights + cross.dot(_adjoint(whitener)).dot(whitener)
    after = _errors(blocks(), refined)
    best = (refined, *after) if after[1] <= cost else (weights, residuals, cost)
    return _LeastSquares(whitener, *best, True)


def _errors(blocks: Iterable[Block], weights: Array) -> tuple[list[Array], float]:
    residuals = [block.target - weights.dot(block.rows) for block in blocks]
    return residuals, sum([energy(each.ravel()) for each in residuals])


def _gram(rows: Array) -> Array:
    # NumPy would call syrk, which has no kernel for small matrices and is then twice as slow.
    if rows.dtype.kind == "f" and 0 < rows.size * len(rows) < _SMALL_PRODUCT:
        return dgemm(1.0, rows.T, rows.T, trans_a=True)
    return rows.dot(_adjoint(rows))


def _adjoint(matrix: Array) -> Array:
    return matrix.conj().T if matrix.dtype.kind == "c" else matrix.T


def _times(rows: Array, matrix: Array) -> Array:
    """A product along the last of three axes, as one call to BLAS."""
    count, responses, size = rows.shape
    product = rows.reshape(count * responses, size).dot(matrix)
    return product.reshape(count, responses, matrix.shape[1])


def _by_cholesky(gram: Array, scale: Array) -> tuple[Array, float]:
    """The whitener, and a bound on the condition number of the scaled Gram matrix."""
    if not gram.size:
        return gram, 1.0
    factor, failed = routine("potrf", gram)(gram * scale * scale[:, None], lower=True)
    inverse = routine("trtri", gram)(factor, lower=True)[0]
    return inverse * scale, math.inf if failed else energy(inverse.ravel("K"))


def _by_qr(blocks: Iterable[Block], scale: Array) -> tuple[Array, Array]:
    """The whitener of the rows' numerical span, and the components of the targets in it."""
    triangle = None
    for block in blocks:
        both = np.concatenate([block.rows * scale[:, None], block.target])
        both = both if triangle is None else np.concatenate([triangle.T, both], axis=1)
        packed = routine("geqrf", both)(both.T, lwork=64 * len(both), overwrite_a=True)[0]
        triangle = np.triu(packed[: scale.size])
    assert triangle is not None
    triangle = np.nan_to_num(triangle, posinf=0, neginf=0)
    packed, order, tau, *_ = routine("geqp3", triangle)(triangle[:, : scale.size])
    rank = int(np.count_nonzero(np.abs(packed.diagonal()) > _RANK_TOLERANCE))
    whitener = np.zeros((rank, scale.size), triangle.dtype)
    if rank == 0:
        return whitener, triangle[:0, scale.size :].T
    whitener[:, order[:rank] - 1] = routine("trtri", packed)(np.triu(packed[:rank, :rank]))[0].T
    expand = routine("ungqr" if packed.dtype.kind == "c" else "orgqr", packed)
    q = expand(packed[:, :rank], tau[:rank])[0]
    return whitener * scale, triangle[:, scale.size :].T.dot(q.conj())
