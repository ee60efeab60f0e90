"""A problem's matrix, held by its structure and formed only when it is small."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._linalg.arrays import Array, as_real_rows
from .._linalg.systems import ExplicitSystem, System, block_rows
from .domain import Domain, Term
from .planes import ZPlane

#: Below this many entries, forming the matrix is quicker than exploiting its structure.
EXPLICIT_ENTRIES = 30_000
_EXPLICIT_STEP_ENTRIES = 4_000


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
        size, height = self.domain.size, block_rows(self.width)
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
