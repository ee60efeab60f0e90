"""What the engine needs to know about z, s or time."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._linalg.arrays import Array

Filter = Callable[[Array], Array]
#: A signal, and the number of coefficients of the polynomial that acts on it.
Term = tuple[Array, int]


class Domain(ABC):
    """Where the samples live, and how a polynomial acts on them.

    Coefficient ``k`` of a polynomial multiplies a *column*: the signal times a power of 1/z or
    of s, or the signal delayed by ``k`` samples. Coefficients are in SciPy's order. Each
    operation below works without forming the columns, except `fill_columns`.

    The others also act on a stack: signals or coefficients with one row for each problem.
    """

    size: int
    analog = False
    #: The unit of the frequencies that the polynomials see, in the caller's unit.
    frequency_unit = 1.0

    @abstractmethod
    def multiply(self, coefficients: Array, signal: Array) -> Array:
        """Apply a polynomial to a signal, giving a new array."""

    @abstractmethod
    def inverse(self, a: Array) -> Filter:
        """Return the function that applies 1/A to a signal. Its results must not be modified."""

    @abstractmethod
    def correlate(self, signal: Array, count: int, other: Array) -> Array:
        """Inner products of the first `count` columns of `signal` with `other`."""

    @abstractmethod
    def gram(self, p: Array, p_count: int, q: Array, q_count: int) -> Array:
        """Inner products of the columns of `p` with the columns of `q`."""

    @abstractmethod
    def fill_columns(self, out: Array, signal: Array, rows: slice) -> None:
        """Write a range of samples of each column of `signal` into the rows of `out`."""


class Plane(Domain):
    """A domain of frequencies, where a polynomial acts by multiplication."""

    def __init__(self, w: Array) -> None:
        self.w, self.size = w, w.size
        #: The input of a response. Products with this very array are skipped.
        self.ones = np.ones(w.size)

    @abstractmethod
    def evaluate(self, coefficients: Array) -> Array:
        """Values of a polynomial at every frequency, in a new array."""

    def multiply(self, coefficients: Array, signal: Array) -> Array:
        values = self.evaluate(coefficients)
        return values if signal is self.ones else np.multiply(values, signal, values)

    def inverse(self, a: Array) -> Filter:
        reciprocal = np.reciprocal(self.evaluate(a))
        return lambda signal: reciprocal if signal is self.ones else signal * reciprocal

    def _conjugate_product(self, p: Array, q: Array) -> Array:
        """``conj(p) * q``, as a real vector where it is real. It may be `q` itself."""
        if p.dtype.kind != "c":
            return q if p is self.ones else p * q
        product = p.conj()
        if q is not self.ones:
            product *= q
        return product.real.copy() if p is q and p.ndim == 1 else product
