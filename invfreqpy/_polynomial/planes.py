"""The frequency domains: Toeplitz Gram matrices in z, signed Hankel ones in s."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, energy, fill_powers, rows_times, toeplitz_view
from .circle import SMALL_TABLE, CircleTransform, PowerTable, circle_transform
from .domain import Domain, Filter, Term

_POWERS_OF_J = np.array([1, 1j, -1, -1j])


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


class ZPlane(Plane):
    """Frequencies `w` in rad/sample, for polynomials in 1/z up to `order`."""

    def __init__(self, w: Array, order: int, real: bool, stacked: bool = False) -> None:
        super().__init__(w)
        self._order, self._real = order, real
        #: The powers of 1/z, if there are few enough to keep.
        self.table: Array | None = None
        if stacked or w.size * (order + 1) <= SMALL_TABLE:
            self.transform = table = PowerTable(w, order, real)
            self.table = table.table

    @lazy
    def transform(self) -> CircleTransform:
        return circle_transform(self.w, self._order, self._real)

    def evaluate(self, coefficients: Array) -> Array:
        if coefficients.shape == (1,):
            return np.full(self.size, coefficients[0], complex)
        return self.transform.evaluate(coefficients)

    def correlate(self, signal: Array, count: int, other: Array) -> Array:
        return self.transform.sums(self._conjugate_product(signal, other), 0, count - 1)

    def gram(self, p: Array, p_count: int, q: Array, q_count: int) -> Array:
        if p is q:
            half = self.correlate(p, p_count, p)
            sums = np.concatenate([half[..., :0:-1].conj(), half], axis=-1)
        else:
            sums = self.transform.sums(self._conjugate_product(p, q), q_count - 1, p_count - 1)
        return toeplitz_view(np.ascontiguousarray(sums), p_count, q_count, q_count - 1)

    def step_gram(self, terms: Sequence[Term], offset: Array) -> Array:
        """The Gram matrix of the terms' columns, with `offset` for the first, in one pass.

        It needs a `table`, and saves the overhead that dominates on so short a grid.
        """
        signals, counts = zip(*terms, strict=True)
        rows = np.array([*signals, offset], complex)
        products = (rows[:-1, None].conj() * rows).reshape(-1, self.size)
        sums = self.transform.sums(products, 0, max(counts) - 1)
        gram = np.concatenate([sums, sums.conj()]).take(_step_layout(counts))
        gram[0, 0] = energy(offset)
        return gram

    def fill_columns(self, out: Array, signal: Array, rows: slice) -> None:
        if self.table is None:
            fill_powers(out, signal[rows], self._delay[rows])
        else:
            np.multiply(self.table[: len(out), rows], signal[rows], out)

    @lazy
    def _delay(self) -> Array:
        return np.exp(-1j * self.w)


@lru_cache(16)
def _step_layout(counts: tuple[int, ...]) -> Array:
    """Where `step_gram` finds each entry, among sums by conjugation, two signals and a lag."""
    terms = len(counts)
    signal = np.arange(terms).repeat(counts)
    signal[0] = terms
    delay = np.concatenate([np.arange(count) for count in counts])
    row, lag = signal[:, None], np.subtract.outer(delay, delay)
    # A negative lag, or the offset's row, is the conjugate of the transposed entry.
    swapped = (lag < 0) | (row == terms)
    index = swapped * 1, np.where(swapped, signal, row), np.where(swapped, row, signal), abs(lag)
    return np.ravel_multi_index(index, (2, terms, terms + 1, max(counts)), "clip")


class SPlane(Plane):
    """Frequencies `w` in rad/s, scaled into [-1, 1] so that their powers cannot overflow.

    Coefficients fall in powers of s, unless `rising`. Since the engine fixes the first
    coefficient of A, `rising` turns the monic problem into the one with a constant term of 1.
    """

    analog = True

    def __init__(self, w: Array, order: int, rising: bool = False) -> None:
        self.frequency_unit = float(max(w[w.argmax()], -w[w.argmin()])) or 1.0
        super().__init__(w / self.frequency_unit)
        self.rising = rising
        self._order = order

    def exponents(self, count: int) -> Array:
        """The power of s that each coefficient multiplies."""
        return self._in_rising_order(np.arange(count))

    def _in_rising_order(self, coefficients: Array) -> Array:
        return coefficients if self.rising else coefficients[..., ::-1]

    @lazy
    def _powers(self) -> Array:
        table = np.empty((2 * self._order + 1, self.size))
        fill_powers(table, 1.0, self.w)
        return table

    def _moments(self, values: Array, count: int) -> Array:
        if values.dtype.kind != "c" or values.ndim > 1:
            return rows_times(values, self._powers[:count].T)
        return (self._powers[:count] @ values.view(float).reshape(-1, 2)).view(complex).ravel()

    def evaluate(self, coefficients: Array) -> Array:
        count = coefficients.shape[-1]
        of_w = self._in_rising_order(coefficients) * _POWERS_OF_J[np.arange(count) % 4]
        if of_w.ndim > 1:
            return rows_times(of_w, self._powers[:count])
        return (self._powers[:count].T @ of_w.view(float).reshape(-1, 2)).view(complex).ravel()

    def correlate(self, signal: Array, count: int, other: Array) -> Array:
        powers = self.exponents(count)
        moments = self._moments(self._conjugate_product(signal, other), count)
        return moments[..., powers] * _POWERS_OF_J[-powers % 4]

    def gram(self, p: Array, p_count: int, q: Array, q_count: int) -> Array:
        moments = self._moments(self._conjugate_product(p, q), p_count + q_count - 1)
        row, column = self.exponents(p_count)[:, None], self.exponents(q_count)
        return moments[..., row + column] * _POWERS_OF_J[(column - row) % 4]

    def fill_columns(self, out: Array, signal: Array, rows: slice) -> None:
        fill_powers(out if self.rising else out[::-1], signal[rows], 1j * self.w[rows])
