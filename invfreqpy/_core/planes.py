"""The frequency domains: Toeplitz Gram matrices in z, signed Hankel ones in s."""

from functools import cached_property

import numpy as np

from .arrays import Array, fill_powers, toeplitz_view
from .circle import CircleTransform, circle_transform
from .domain import Domain, Plane, conjugate_product

_POWERS_OF_J = np.array([1, 1j, -1, -1j])


class ZPlane(Plane):
    """Frequencies `w` in rad/sample, for polynomials in 1/z up to `order`."""

    def __init__(self, w: Array, order: int, real: bool) -> None:
        self.w, self.size = w, w.size
        self._order, self._real = order, real
        self._delay: Array | None = None

    @cached_property
    def transform(self) -> CircleTransform:
        return circle_transform(self.w, self._order, self._real)

    def evaluate(self, coefficients: Array) -> Array:
        if coefficients.size == 1:
            return np.full(self.size, coefficients[0], complex)
        return self.transform.evaluate(coefficients)

    def correlate(self, signal: Array, count: int, other: Array) -> Array:
        return self.transform.sums(conjugate_product(signal, other), 0, count - 1)

    def gram(self, p: Array, p_count: int, q: Array, q_count: int) -> Array:
        if p is q:
            half = self.correlate(p, p_count, p)
            sums = np.concatenate([half[:0:-1].conj(), half])
        else:
            sums = self.transform.sums(conjugate_product(p, q), q_count - 1, p_count - 1)
        return toeplitz_view(sums, p_count, q_count, q_count - 1)

    def fill_columns(self, out: Array, signal: Array, rows: slice) -> None:
        if self._delay is None:
            self._delay = np.exp(-1j * self.w)
        fill_powers(out, signal[rows], self._delay[rows])


class SPlane(Plane):
    """Frequencies `w` in rad/s, scaled into [-1, 1] so that their powers cannot overflow.

    Coefficients fall in powers of s, unless `rising`. Since the engine fixes the first
    coefficient of A, `rising` turns the monic problem into the one with a constant term of 1.
    """

    analog = True

    def __init__(self, w: Array, order: int, rising: bool = False) -> None:
        self.frequency_unit = float(max(w[w.argmax()], -w[w.argmin()])) or 1.0
        self.w, self.size = w / self.frequency_unit, w.size
        self.rising = rising
        self._order = order

    def exponents(self, count: int) -> Array:
        """The power of s that each coefficient multiplies."""
        return self._in_rising_order(np.arange(count))

    def _in_rising_order(self, rows: Array) -> Array:
        return rows if self.rising else rows[::-1]

    @cached_property
    def _powers(self) -> Array:
        table = np.empty((2 * self._order + 1, self.size))
        fill_powers(table, 1.0, self.w)
        return table

    def _moments(self, values: Array, count: int) -> Array:
        if values.dtype.kind != "c":
            return self._powers[:count] @ values
        return (self._powers[:count] @ values.view(float).reshape(-1, 2)).view(complex).ravel()

    def evaluate(self, coefficients: Array) -> Array:
        count = coefficients.size
        of_w = self._in_rising_order(coefficients) * _POWERS_OF_J[np.arange(count) % 4]
        return (self._powers[:count].T @ of_w.view(float).reshape(-1, 2)).view(complex).ravel()

    def correlate(self, signal: Array, count: int, other: Array) -> Array:
        powers = self.exponents(count)
        moments = self._moments(conjugate_product(signal, other), count)
        return moments[powers] * _POWERS_OF_J[-powers % 4]

    def gram(self, p: Array, p_count: int, q: Array, q_count: int) -> Array:
        moments = self._moments(conjugate_product(p, q), p_count + q_count - 1)
        row, column = self.exponents(p_count)[:, None], self.exponents(q_count)
        return moments[row + column] * _POWERS_OF_J[(column - row) % 4]

    def fill_columns(self, out: Array, signal: Array, rows: slice) -> None:
        fill_powers(self._in_rising_order(out), signal[rows], 1j * self.w[rows])


def frequencies(domain: Domain) -> Array:
    """The frequencies of a domain that is known to be a plane, in its own unit."""
    assert isinstance(domain, (ZPlane, SPlane))
    return domain.w
