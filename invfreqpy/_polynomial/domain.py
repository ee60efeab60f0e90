"""What the engine needs to know about z, s or time."""

from collections.abc import Callable
from typing import Protocol

from .._linalg.arrays import Array

Filter = Callable[[Array], Array]
#: A signal, and the number of coefficients of the polynomial that acts on it.
Term = tuple[Array, int]


class Domain(Protocol):
    """Where the samples live, and how a polynomial acts on them.

    Coefficient ``k`` of a polynomial multiplies a *column*: the signal times a power of 1/z or
    of s, or the signal delayed by ``k`` samples. Coefficients are in SciPy's order. Each
    operation below works without forming the columns, except `fill_columns`.

    The others also act on a stack: signals or coefficients with one row for each problem.
    """

    size: int
    analog: bool = False
    #: The unit of the frequencies that the polynomials see, in the caller's unit.
    frequency_unit: float = 1.0

    def multiply(self, coefficients: Array, signal: Array) -> Array:
        """Apply a polynomial to a signal, giving a new array."""

    def inverse(self, a: Array) -> Filter:
        """Return the function that applies 1/A to a signal. Its results must not be modified."""

    def correlate(self, signal: Array, count: int, other: Array) -> Array:
        """Inner products of the first `count` columns of `signal` with `other`."""

    def gram(self, p: Array, p_count: int, q: Array, q_count: int) -> Array:
        """Inner products of the columns of `p` with the columns of `q`."""

    def fill_columns(self, out: Array, signal: Array, rows: slice) -> None:
        """Write a range of samples of each column of `signal` into the rows of `out`."""
