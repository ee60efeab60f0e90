"""Variable projection: for given poles, the best linear part and the error that it leaves.

Once the poles are fixed, every option is a part of one linear least-squares problem,

    minimise |Y - W F|**2 over W, subject to W f0 = g.

- The rows of F are the basis acting on the input, which carries the known zeros; the basis of the
  free response, if the initial state is unknown; and a constant, if there is an offset.
- Y has a row for each response. They share F, and so one factorisation.
- The guard adds columns to F: the basis where there are no data, with zeros in Y. That is a ridge.
- f0 is the basis at s = 0 and g the known gain. The constraint is eliminated: with a pivot j,
  every signal X whose value at 0 is x0 is replaced by ``X - x0 F[j]/f0[j]``, and row j drops out.

The residual ``R = Y - W F`` is then a function of the poles alone (Golub and Pereyra, 1973). The
derivative of an output by a coefficient of a section D is ``-output/D``, or s times that. Kaufman's
Jacobian (1975) is the part of those *slopes* S that lies outside the span of F. With Q an
orthonormal basis of the span,

    J J^H = S S^H - (S Q^H)(S Q^H)^H    and    J R^H = S R^H,

and the gradient is exact. All of these are sums over samples, so a long record is taken in blocks
and never held as a matrix.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._linalg.arrays import EPS, Array, energy
from .._linalg.lapack import routine
from .basis import Basis, basis_for
from .objective import Objective
from .sections import Sections
from .spaces import Bank, FrequencySpace, Space

# The entries of the largest array in a block: a few megabytes, so that it stays in the cache.
_BLOCK_ENTRIES = 2**18
_LEAST_BLOCK = 32
# A basis with more entries than this is computed again for each pass, not kept.
_KEPT_ENTRIES = 2**20
# Past this condition number of the Gram matrix, one refinement is not enough and QR takes over.
_WORST_GRAM = 1e10
# With unit rows, a pivot of QR below this is rounding.
_RANK_TOLERANCE = 1e3 * EPS
# The normal equations leave an error of about eps times the condition number, and a thousand times
# that is worth a refinement. It also marks where differences of Gram matrices cancel.
_DELICATE = 1e-13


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


class Projection:
    """The best model with given poles, for the responses of one space."""

    def __init__(
        self, objective: Objective, sections: Sections, index: int = 0, basis: Basis | None = None
    ) -> None:
        """`sections` are the free poles, and `index` says which of the objective's spaces."""
        space = self.space = objective.spaces[index]
        self.sections, self._guard = sections, objective.guards[index]
        poles, order = (
            sections.joined(objective.known_poles),
            objective.numerator_order(sections.order),
        )
        self.basis = basis or basis_for(poles, order, objective.known_zeros, objective.plane)
        self.state_basis: Basis | None = None
        states = 0 if space.transient is None else objective.states(sections.order)
        if states:
            self.state_basis = basis_for(poles, states - 1, None, objective.plane)
        width = max(order + 1, sections.order) + states
        self._block_size = max(_BLOCK_ENTRIES // (width * len(space.y)), _LEAST_BLOCK, width)
        self._at_dc: Block | None = None
        if space.dc_gain is not None:
            at_dc = space.probe(np.zeros(1), np.ones(1))
            at_dc.y[:, 0] = space.dc_gain
            self._at_dc = self._block(at_dc)
            self._f0 = self._value_at_dc(self._at_dc.functions)
            self._pivot = int(np.abs(self._f0).argmax())
        self._kept: list[Block] | None = None
        if width * space.u.size <= _KEPT_ENTRIES:
            self._kept = list(self.blocks())
        self.cost = 0.0
        #: For each block.
        self.residuals: list[Array] = []
        self._solve()

    def blocks(self) -> Iterable[Block]:
        """The data, and last the guard."""
        return self._kept or self._computed_blocks()

    def _computed_blocks(self) -> Iterator[Block]:
        whole = self.space.u.size <= self._block_size
        for space in [self.space] if whole else self.space.blocks(self._block_size):
            yield self._block(space)
        if self._guard is not None:
            yield self._block(self._guard)

    def _block(self, space: Space) -> Block:
        bank = space.bank(self.basis.sections)
        functions = bank.chain(self.basis.filtered(space, space.u))
        if self.state_basis is not None and space.transient is not None:
            functions = np.vstack([functions, self.state_basis.functions(space, space.transient)])
        if space.constant is not None:
            functions = np.vstack([functions, space.constant])
        rows, target, pivot = space.rows(functions), space.rows(space.y), None
        if self._at_dc is not None:
            pivot = rows[self._pivot] / self._f0[self._pivot]
            rows = np.delete(rows - self._f0[:, None] * pivot, self._pivot, 0)
            target = target - self._value_at_dc(self._at_dc.space.y)[:, None] * pivot
        own = self.basis.sections is self.sections
        return Block(space, bank if own else None, functions, rows, target, pivot)

    def _value_at_dc(self, signals: Array) -> Array:
        return signals[..., 0].real if self.space.real else signals[..., 0]

    def _solve(self) -> None:
        gram: Any = 0
        cross: Any = 0
        for block in self.blocks():
            adjoint = _adjoint(block.rows)
            gram, cross = gram + block.rows.dot(adjoint), cross + block.target.dot(adjoint)
        scale = (gram.diagonal().real + 1e-300) ** -0.5
        #: Combinations of the rows that are orthonormal, one to a row.
        self.whitener, condition = _by_cholesky(gram, scale)
        if condition < _WORST_GRAM:
            components = cross.dot(_adjoint(self.whitener))
        else:
            self.whitener, components = _by_qr(self.blocks(), scale)
        reduced = components.dot(self.whitener)
        self._set_residuals(reduced)
        self._delicate = not self.cost >= _DELICATE * condition
        if self._delicate:
            pairs = zip(self.blocks(), self.residuals, strict=True)
            cross = sum(residual.dot(_adjoint(block.rows)) for block, residual in pairs)
            before = self.cost, self.residuals
            refined = reduced + cross.dot(_adjoint(self.whitener)).dot(self.whitener)
            self._set_residuals(refined)
            if self.cost <= before[0]:
                reduced = refined
            else:
                self.cost, self.residuals = before
        #: W, with a row for each response.
        self.weights = self._with_pivot(reduced, self.space.dc_gain)
        self.cost += self.space.hidden_cost

    def _set_residuals(self, weights: Array) -> None:
        self.residuals = [block.target - weights.dot(block.rows) for block in self.blocks()]
        self.cost = sum(map(energy, self.residuals), 0.0)

    def _with_pivot(self, reduced: Array, gain: Array | float | None) -> Array:
        """Weights of all the functions, given those of all but the pivot."""
        if self._at_dc is None:
            return reduced
        weights = np.insert(reduced, self._pivot, 0, axis=1)
        weights[:, self._pivot] = (gain - weights.dot(self._f0)) / self._f0[self._pivot]
        return weights

    def spread(self) -> Array:
        """Changes of the weights that each raise the cost by 1, independently: one to a row."""
        return self._with_pivot(self.whitener, 0.0)

    def residual(self) -> Array:
        """The weighted error at each sample of the data, with a row for each response."""
        rows = np.concatenate(self.residuals[: None if self._guard is None else -1], axis=1)
        return rows.view(self.space.y.dtype)

    def output(self) -> Array:
        """What the model gives in place of y, without the space's `row_scale`."""
        outputs = [self.weights.dot(block.functions) for block in self.blocks()]
        return np.concatenate(outputs[: None if self._guard is None else -1], axis=1)

    def response(self, probe: FrequencySpace) -> Array:
        """The model's response to a probe, with a row for each response."""
        functions = self.basis.functions(probe, probe.u)
        response = self.weights[:, : len(functions)].dot(functions)
        return response if self.space.mixing is None else self.space.mixing.dot(response)

    def rows_of(self, signals: Signals) -> Iterator[tuple[Block, Array]]:
        """Further signals on each block, as rows from which the constraint is eliminated."""
        at_dc = None if self._at_dc is None else self._value_at_dc(signals(self._at_dc))
        for block in self.blocks():
            rows = block.space.rows(signals(block))
            yield block, rows if at_dc is None else rows - at_dc[..., None] * block.pivot

    def components(self, pairs: Iterable[tuple[Block, Array]]) -> Array:
        """The coordinates of such rows in an orthonormal basis of the span."""
        cross: Any = 0
        for block, rows in pairs:
            cross = cross + _times(rows, _adjoint(block.rows))
        return _times(cross, _adjoint(self.whitener))

    def remainders(self, signals: Signals) -> Iterator[Array]:
        """For each block, what is left of further signals outside the span."""
        pairs = list(self.rows_of(signals)) if self._is_small else None
        weights = _times(self.components(pairs or self.rows_of(signals)), self.whitener)
        for block, rows in pairs or self.rows_of(signals):
            yield rows - _times(weights, block.rows)

    @property
    def _is_small(self) -> bool:
        return self.space.u.size <= 4 * self._block_size

    def _slopes(self, block: Block) -> Array:
        count = len(block.functions) - (self.space.constant is not None)
        output = self.weights[:, :count].dot(block.functions[:count])
        return (block.bank or block.space.bank(self.sections)).quotients(output)

    def leverage(self) -> Array:
        """For each complex sample, how far the fit there follows a change of that sample alone."""
        pairs = zip(self.blocks(), self.remainders(self._slopes), strict=True)
        unmixer = np.linalg.pinv(self.normal_equations()[0].T, hermitian=True)
        parts = []
        for block, slopes in pairs:
            of_poles = (slopes.conj() * np.tensordot(unmixer, slopes, 1)).real.sum(0).mean(0)
            parts.append((np.abs(self.whitener.dot(block.rows)) ** 2).sum(0) + of_poles)
        rows = np.concatenate(parts)
        return rows.reshape(-1, 1 + self.space.real).mean(axis=1)[: self.space.u.size]

    def normal_equations(self, more: Signals | None = None) -> tuple[Array, Array]:
        """``J^H J`` and ``J^H r`` for the sections' coefficients.

        `more` gives further derivatives of the residual.
        """

        def slopes(block: Block) -> Array:
            own = self._slopes(block)
            return own if more is None else np.concatenate([own, more(block)])

        hessian: Any = 0
        gradient: Any = 0
        cross: Any = 0
        pairs: Iterable[tuple[Block | None, Array]] = self.rows_of(slopes)
        if self._delicate:  # Subtracting Gram matrices would cancel.
            pairs = ((None, rows) for rows in self.remainders(slopes))
        for (block, rows), residual in zip(pairs, self.residuals, strict=True):
            flat = rows.reshape(len(rows), residual.size)
            conjugate = flat if self.space.real else flat.conj()
            hessian = hessian + conjugate.dot(flat.T)
            gradient = gradient + conjugate.dot(residual.ravel())
            if block is not None:
                cross = cross + _times(rows, _adjoint(block.rows))
        if not self._delicate:
            inside = _times(cross, _adjoint(self.whitener))
            inside = inside.reshape(len(inside), math.prod(inside.shape[1:]))
            hessian -= inside.conj().dot(inside.T)
        return hessian, gradient


def _adjoint(matrix: Array) -> Array:
    return matrix.conj().T if matrix.dtype.kind == "c" else matrix.T


def _times(rows: Array, matrix: Array) -> Array:
    """A product along the last of three axes, as one call to BLAS."""
    count, responses, size = rows.shape
    return (
        rows.reshape(count * responses, size).dot(matrix).reshape(count, responses, matrix.shape[1])
    )


def _by_cholesky(gram: Array, scale: Array) -> tuple[Array, float]:
    """The whitener, and a bound on the condition number of the scaled Gram matrix."""
    if not gram.size:
        return gram, 1.0
    factor, failed = routine("potrf", gram)(gram * scale * scale[:, None], lower=True)
    inverse = routine("trtri", gram)(factor, lower=True)[0]
    return inverse * scale, math.inf if failed else energy(inverse)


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
