"""The matrices that the kernel works on."""

from collections.abc import Iterable
from typing import Protocol

from .arrays import Array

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
        self._adjoint = columns.conj()  # Real columns are not copied.

    def gram(self) -> Array:
        return self._adjoint.dot(self.columns.T)

    def gradient(self, c: Array) -> tuple[Array, Array]:
        residual = c.dot(self.columns)
        return self._adjoint.dot(residual), residual

    def blocks(self) -> list[Array]:
        height = block_rows(self.width)
        return [self.columns[:, start : start + height] for start in range(0, self.rows, height)]


def block_rows(width: int) -> int:
    """How many rows of a matrix this wide are taken at a time."""
    return min(_BLOCK_ROWS, max(_BLOCK_ENTRIES // width, 4 * width))
