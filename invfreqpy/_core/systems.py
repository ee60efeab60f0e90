"""The matrices that the kernel works on, held whole when small and by structure when not."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from .arrays import Array, as_real_rows
from .domain import Domain, Term
from .planes import ZPlane

#: Below this many entries, forming the matrix is quicker than exploiting its structure.
EXPLICIT_ENTRIES = 30_000
_EXPLICIT_STEP_ENTRIES = 4_000
# A block of samples has at most this many rows and, unless it is very wide, this many entries.
_BLOCK_ROWS, _BLOCK_ENTRIES = 2048, 2**16


class System(Protocol):
    """A matrix M, for the problem of minimising ``|M c|`` with ``c[0] = 1``."""

    rows: int
    width: int
    #: For a stack, the number of matrices. Its vectors and matrices have that as a first axis.
    stack: tuple[int, ...]
    #: What to divide each column by when choosing pivots; None for its own norm.
    units: Array | None

    def gram(self) -> Array:
        """``M^H M``, of which only the upper triangle is read."""

    def gradient(self, c: Array) -> tuple[Array, Array]:
        """``M^H (M c)``, from the true residual, and that residual ``M c``."""

    def blocks(self) -> Iterable[Array]:
        """The transpose of M, a range of samples at a time."""


class ExplicitSystem:
    """M, given as its transpose."""

    stack: tuple[int, ...] = ()

    def __init__(self, columns: Array, units: Array | None = None) -> None:
        self.columns, self.units = columns, units
        self.width, self.rows = columns.shape
        self._adjoint = columns.conj() if columns.dtype.kind == "c" else columns

    def gram(self) -> Array:
        return self._adjoint.dot(self.columns.T)

    def gradient(self, c: Array) -> tuple[Array, Array]:
        residual = c.dot(self.columns)
        return self._adjoint.dot(residual), residual

    def blocks(self) -> list[Array]:
        height = _block_rows(self.width)
        return [self.columns[:, start : start + height] for start in range(0, self.rows, height)]


class StructuredSystem:
    """M, whose columns are those of each term in turn. `offset` replaces the first column.

    With `real`, the unknowns are real and each complex sample counts as two rows.
    """

    def __init__(
        self,
        domain: Domain,
        terms: Sequence[Term],
        real: bool,
        offset: Array | None = None,
        row_scale: Array | None = None,
        term_units: Sequence[float | Array] | None = None,
    ) -> None:
        self.domain, self.real = domain, real
        self.offset, self.row_scale = offset, row_scale
        self.width, self.stack = 0, terms[0][0].shape[:-1]
        self._spans: list[tuple[Array, int, slice]] = []
        for signal, count in terms:
            self._spans.append((signal, count, slice(self.width, self.width + count)))
            self.width += count
        self._complex_samples = not real or terms[0][0].dtype.kind == "c"
        self.rows = domain.size * (2 if real and self._complex_samples else 1)
        self.units: Array | None = None
        if term_units is not None:
            self.units = np.array(term_units).repeat([count for _, count in terms], axis=0).T
        self._step_gram = None
        if offset is not None and type(domain) is ZPlane and domain.table is not None:
            self._step_gram = partial(domain.step_gram, terms, offset)

    def fastest_form(self) -> System:
        """The same matrix, made explicit if it is small."""
        limit = _EXPLICIT_STEP_ENTRIES if self._step_gram else EXPLICIT_ENTRIES
        if self.stack or self.domain.size * self.width > limit:
            return self
        return ExplicitSystem(self.block(slice(0, self.domain.size)), self.units)

    def gram(self) -> Array:
        if self._step_gram:
            return self._kept(self._step_gram())
        gram = np.zeros((self.width, self.width, *self.stack), float if self.real else complex)
        if self.stack:  # The kernel wants the problems contiguous.
            gram = gram.transpose(2, 0, 1)
        if self.row_scale is not None:  # Weights in time break the shift structure.
            return sum((ExplicitSystem(block).gram() for block in self.blocks()), gram)
        for i, (p, p_count, rows) in enumerate(self._spans):
            for q, q_count, columns in self._spans[i:]:
                gram[..., rows, columns] = self._kept(self.domain.gram(p, p_count, q, q_count))
        if self.offset is not None:
            gram[0] = self._adjoint(self.offset).conj()
        return gram

    def gradient(self, c: Array) -> tuple[Array, Array]:
        if self.offset is not None:
            c = np.concatenate([[0], c[1:]])
        residual, *others = (
            self.domain.multiply(c[..., span], signal) for signal, _, span in self._spans
        )
        for other in others if self.offset is None else [*others, self.offset]:
            residual += other
        if self.row_scale is None:
            return self._adjoint(residual), residual
        residual *= self.row_scale
        return self._adjoint(residual * self.row_scale), residual

    def _adjoint(self, residual: Array) -> Array:
        parts = [self.domain.correlate(signal, count, residual) for signal, count, _ in self._spans]
        if self.offset is not None:
            parts[0][0] = self._kept(np.vdot(self.offset, residual))
        return self._kept(np.concatenate(parts, axis=-1))

    def _kept(self, products: Any) -> Array:
        return products.real if self.real else products

    def blocks(self) -> Iterator[Array]:
        size, height = self.domain.size, _block_rows(self.width)
        for start in range(0, size, height):
            yield self.block(slice(start, min(start + height, size)))

    def block(self, rows: slice) -> Array:
        """The transpose of a range of samples of M."""
        dtype = complex if self._complex_samples else float
        block = np.empty((self.width, rows.stop - rows.start), dtype)
        for signal, _, span in self._spans:
            self.domain.fill_columns(block[span], signal, rows)
        if self.offset is not None:
            block[0] = self.offset[rows]
        if self.row_scale is not None:
            block *= self.row_scale[rows]
        return as_real_rows(block) if self.real else block


def _block_rows(width: int) -> int:
    return max(min(_BLOCK_ROWS, _BLOCK_ENTRIES // width), 4 * width)
