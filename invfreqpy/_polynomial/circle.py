"""Polynomials and power sums on the unit circle, by the fastest route that a grid allows.

Each transform offers ``evaluate(c)``, which is ``sum_k c[k] exp(-j w k)`` at every ``w``, and its
adjoint ``sums(v, low, high)``, which is ``sum_w v exp(j w k)`` for ``-low <= k <= high``. Only
the real parts of the sums are meaningful to a real problem, and only they may be returned.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import EPS, Array, fill_powers, rows_times

_TABLE_POWERS = 32
#: A table of this many powers in all stays in cache, and is the quickest on any grid.
SMALL_TABLE = 20_000
# On 14 Chebyshev nodes, exp(j x) is interpolated to rounding error over 1.6 radians.
_NODES = np.cos(np.pi * (np.arange(14) + 0.5) / 14)
_PANEL_PHASE = 1.6
# Past this order the panels' tables cost more than a full FFT.
_MAX_PANEL_ORDER = 128


def wrapped(w: Array) -> Array:
    """Digital frequencies in [-pi, pi]. Those already there are unchanged."""
    return np.where(np.abs(w) > np.pi, np.angle(np.exp(1j * w)), w)


def uniform_step(w: Array) -> float | None:
    """The spacing of `w`, if it is uniform to within rounding."""
    if w.size < 2:
        return None
    first, last = float(w[0]), float(w[-1])
    step = (last - first) / (w.size - 1)
    deviation = np.abs(first + step * np.arange(w.size, dtype=float) - w).max()
    return step if deviation <= 3 * EPS * max(abs(first), abs(last)) else None


class FFT:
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


class Panels:
    """A uniform grid that is dense for the order: a pruned FFT, in O(N) time.

    The grid is cut into panels of `width` samples, each so narrow that a few nodes carry the
    polynomial exactly. Unlike a full FFT, this does not mind a prime length, an offset or a
    narrow band, and it computes only the lags that are needed.
    """

    def __init__(self, w: Array, step: float, order: int, width: int) -> None:
        self.size, self.width = w.size, width
        half = step * (width - 1) / 2
        lags = -1j * np.arange(order + 1)[:, None]
        # A whole panel shares its centre's error, so that phase must be exact: a short leading
        # part, whose multiples do not round, and a remainder that is small enough for Taylor.
        starts = w[::width]
        leading = (starts + half + 8192) - 8192
        self.at_centres = np.exp(lags * leading)
        self.at_centres *= 1 + lags * ((starts - leading) + half)
        self.at_nodes = np.exp(lags * (half * _NODES))

    def evaluate(self, coefficients: Array) -> Array:
        count = coefficients.size
        nodal = self.at_centres[:count].T.dot(self.at_nodes[:count] * coefficients[:, None])
        return nodal.dot(_interpolation(self.width, "c").T).ravel()[: self.size]

    def sums(self, values: Array, low: int, high: int) -> Array:
        if self.size % self.width:
            values = np.concatenate([values, np.zeros(-self.size % self.width)])
        nodal = values.reshape(-1, self.width).dot(_interpolation(self.width, values.dtype.kind))
        positive = self._negative_lags(nodal.conj(), high + 1).conj()
        return _both_sides(self._negative_lags, nodal, low, positive)

    def _negative_lags(self, nodal: Array, count: int) -> Array:
        return np.add.reduce(self.at_centres[:count].dot(nodal) * self.at_nodes[:count], 1)


def _both_sides(
    negative_lags: Callable[[Array, int], Array], values: Array, low: int, positive: Array
) -> Array:
    """Put the sums from lag ``-low`` before the others, by a function for lags 0, -1, -2, ..."""
    if low == 0:
        return positive
    return np.concatenate([negative_lags(values, low + 1)[..., :0:-1], positive], axis=-1)


@cache
def _interpolation(width: int, kind: str) -> Array:
    """Lagrange's basis on the nodes, at `width` even points, as real (f) or complex (c)."""
    x = np.linspace(-1, 1, width)
    angles = np.arccos(_NODES)
    barycentric = (-1) ** np.arange(_NODES.size) * np.sin(angles) / (x[:, None] - _NODES)
    basis = barycentric / barycentric.sum(axis=1, keepdims=True)
    return basis.astype(complex if kind == "c" else float)


class PowerTable:
    """Any grid: products with a table of powers, reused in strides so that memory is O(N).

    This one also takes stacks, with the coefficients or samples on the last axis.
    """

    def __init__(self, w: Array, order: int, real: bool) -> None:
        self.width, self.real = min(order + 1, max(_TABLE_POWERS, SMALL_TABLE // w.size)), real
        self.table = np.empty((self.width, w.size), complex)
        self.delay = np.exp(-1j * w)
        fill_powers(self.table, 1.0, self.delay)

    def evaluate(self, coefficients: Array) -> Array:
        if coefficients.shape[-1] <= self.width:
            return self._evaluate_part(coefficients)
        starts = range(0, coefficients.shape[-1], self.width)
        *lower, highest = (coefficients[..., start : start + self.width] for start in starts)
        values = self._evaluate_part(highest)
        for part in reversed(lower):
            values *= self._stride
            values += self._evaluate_part(part)
        return values

    def _evaluate_part(self, part: Array) -> Array:
        table = self.table[: part.shape[-1]]
        if part.dtype.kind == "c":
            return rows_times(part, table)
        return rows_times(part, table.view(float)).view(complex)

    def sums(self, values: Array, low: int, high: int) -> Array:
        if self.real and high < self.width:
            # The real part of v conj(x) is the dot product of their pairs of floats.
            pairs = values.astype(complex, copy=False).view(float)
            positive = rows_times(pairs, self.table[: high + 1].view(float).T)
        else:
            positive = self._negative_lags(values.conj(), high + 1).conj()
        return _both_sides(self._negative_lags, values, low, positive)

    @lazy
    def _stride(self) -> Array:
        return self.table[-1] * self.delay

    def _negative_lags(self, values: Array, count: int) -> Array:
        parts = []
        for start in range(0, count, self.width):
            values = values * self._stride if start else values
            parts.append(rows_times(values, self.table[: count - start].T))
        return np.concatenate(parts, axis=-1)


CircleTransform = FFT | Panels | PowerTable


def circle_transform(w: Array, order: int, real: bool) -> CircleTransform:
    """Choose the transform for polynomials up to `order` on the grid `w`."""
    if (step := uniform_step(w)) is not None:
        panel = min(_PANEL_PHASE / (max(order, 1) * abs(step) + 1e-300), w.size, 512)
        if panel >= 32 and order <= _MAX_PANEL_ORDER:
            return Panels(w, step, order, 2 ** int(math.log2(panel)))
        period = round(2 * math.pi / step) if step * w.size > 1 and w[0] == 0 else 0
        if period >= w.size and period > order:
            last_bin = (w.size - 1) * 2 * math.pi / period
            if abs(w[-1] - last_bin) <= 3 * EPS * w[-1]:
                return FFT(w.size, period, real)
    return PowerTable(w, order, real)
