"""Polynomials and power sums on the unit circle, by the fastest route that a grid allows.

Each transform offers ``evaluate(c)``, which is ``sum_k c[k] exp(-j w k)`` at every ``w``, and its
adjoint ``sums(v, low, high)``, which is ``sum_w v exp(j w k)`` for ``-low <= k <= high``. Only
the real parts of the sums are meaningful to a real problem, and only they may be returned.
"""

import math
from typing import Protocol

import numpy as np

from .arrays import EPS, Array, fill_powers

_TABLE_POWERS = 32


class CircleTransform(Protocol):
    """See the module's docstring."""

    def evaluate(self, coefficients: Array) -> Array: ...

    def sums(self, values: Array, low: int, high: int) -> Array: ...


def circle_transform(w: Array, order: int, real: bool) -> CircleTransform:
    """Choose the transform for polynomials up to `order` on the grid `w`."""
    step = uniform_step(w)
    if step is None:
        return PowerTable(w, order)
    period = round(2 * math.pi / step) if step * w.size > 1 else 0
    on_fft_bins = (
        period >= w.size
        and w[0] == 0
        and abs(w[-1] - (w.size - 1) * 2 * math.pi / period) <= 3 * EPS * w[-1]
    )
    if on_fft_bins and order < period and _is_smooth(period):
        return FullFFT(w.size, period, real)
    return PrunedFFT(w, step, order)


def uniform_step(w: Array) -> float | None:
    """The spacing of `w`, if it is uniform to within rounding."""
    if w.size < 2:
        return None
    first, last = float(w[0]), float(w[-1])
    step = (last - first) / (w.size - 1)
    tolerance = 3 * EPS * max(abs(first), abs(last))
    middle = w.size // 2
    if not abs(first + middle * step - w[middle]) <= tolerance:
        return None
    deviation = np.arange(w.size, dtype=float)
    deviation *= step
    deviation += first
    deviation -= w
    return step if np.abs(deviation, deviation).max() <= tolerance else None


def _is_smooth(length: int) -> bool:
    """Whether an FFT of this length is fast."""
    for factor in (2, 3, 5):
        while length % factor == 0:
            length //= factor
    return length == 1


class FullFFT:
    """The first `size` bins of an FFT of length `period`."""

    def __init__(self, size: int, period: int, real: bool) -> None:
        self.size, self.period = size, period
        self.half = real and size <= period // 2 + 1

    def evaluate(self, coefficients: Array) -> Array:
        transform = np.fft.rfft if self.half else np.fft.fft
        return transform(coefficients, self.period)[: self.size]

    def sums(self, values: Array, low: int, high: int) -> Array:
        lags = np.arange(-low, high + 1)
        if not self.half:
            return np.fft.ifft(values, self.period, norm="forward")[lags]
        # irfft counts every bin twice, except those at 0 and pi.
        sums = np.fft.irfft(values, self.period, norm="forward")[lags] + values[0].real
        if 2 * (self.size - 1) == self.period:
            sums += values[-1].real * (1 - 2 * (lags % 2))
        return sums / 2


class PrunedFFT:
    """Any uniform grid: one Cooley-Tukey split, computing only the lags that are needed.

    With ``w = coarse[i] + fine[j]``, two tables of about ``sqrt(N)`` rows replace one of N rows.
    Unlike a full FFT, this does not mind a prime length, an offset or a narrow band.
    """

    def __init__(self, w: Array, step: float, order: int) -> None:
        self.size = w.size
        width = math.isqrt(w.size - 1) + 1
        lags = -1j * np.arange(order + 1)
        self.fine = np.exp(np.outer(step * np.arange(width), lags))
        self.coarse = np.exp(np.outer(w[::width], lags))

    def evaluate(self, coefficients: Array) -> Array:
        count = coefficients.size
        values = (self.coarse[:, :count] * coefficients) @ self.fine[:, :count].T
        return values.ravel()[: self.size]

    def sums(self, values: Array, low: int, high: int) -> Array:
        padded = np.zeros((len(self.coarse), len(self.fine)), complex)
        padded.ravel()[: self.size] = values
        negative = self._negative_lags(padded, low + 1)[:0:-1] if low else []
        positive = self._negative_lags(np.conj(padded, padded), high + 1).conj()
        return np.concatenate([negative, positive])

    def _negative_lags(self, padded: Array, count: int) -> Array:
        return ((padded @ self.fine[:, :count]) * self.coarse[:, :count]).sum(axis=0)


class PowerTable:
    """Any grid: products with a table of powers, reused in strides so that memory is O(N)."""

    def __init__(self, w: Array, order: int) -> None:
        self.width = min(order + 1, _TABLE_POWERS)
        self.table = np.empty((self.width, w.size), complex)
        delay = np.exp(-1j * w)
        fill_powers(self.table, 1.0, delay)
        self.stride = self.table[-1] * delay

    def evaluate(self, coefficients: Array) -> Array:
        starts = range(0, coefficients.size, self.width)
        *lower, highest = (coefficients[start : start + self.width] for start in starts)
        values = self._evaluate_part(highest)
        for part in reversed(lower):
            values *= self.stride
            values += self._evaluate_part(part)
        return values

    def _evaluate_part(self, part: Array) -> Array:
        return part @ self.table[: part.size]

    def sums(self, values: Array, low: int, high: int) -> Array:
        negative = self._negative_lags(values, low + 1)[:0:-1] if low else []
        return np.concatenate([negative, self._negative_lags(values.conj(), high + 1).conj()])

    def _negative_lags(self, values: Array, count: int) -> Array:
        parts = [self.table[:count] @ values]
        for start in range(self.width, count, self.width):
            values = values * self.stride
            parts.append(self.table[: count - start] @ values)
        return np.concatenate(parts)
