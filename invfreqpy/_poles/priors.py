"""Regularisation of poles that are sharper than the samples can resolve.

A *damping floor* gives a least damping at each frequency. A pole's *shortfall* is
``max(0, log(floor / damping))``, and the cost is multiplied by

    1 + strength * sum(shortfall**2).

With the noise's variance unknown, the negative log-likelihood is proportional to ``log(cost)``, so
a factor on the cost acts as a prior in maximum a posteriori estimation. Unlike an added term, it
vanishes with the cost, and so yields to data that really demand a sharp pole.
"""

import copy
import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from .._linalg.arrays import Array
from .sections import Sections

# A digital grid's least damping, as a fraction of its spacing, and the strength of the prior. The
# grid is usually an FFT's, where sharper poles alias.
_DIGITAL = 0.5, 0.1
# An analog grid's least damping, as a fraction of its spacing, and the strength of the prior. It is
# weak, since a measurement often has a resonance narrower than its sweep's step, or a pole at 0.
_ANALOG = 0.25, 2e-3
# An analog pole is penalised beyond this factor above the band, or it could drift to infinity.
_REACH = 1e4
# The spacing is measured in at most so many parts of the grid, to follow an uneven one.
_KNOTS = 33
# Each part has at least so many samples, or one wide gap could set its median spacing.
_LEAST_GROUP = 5
# Below the band, the floor falls by this factor on the way to 0, so as to allow an integrator.
_AT_ZERO = 1e-12
# In rad/sample. A higher floor would penalise even the poles near z = 0.
_WIDEST_FLOOR = 0.2
_LOG_2 = math.log(2)


class DampingFloor:
    """A least damping, interpolated between frequencies that are rising, in the space's unit.

    It works in plain floats: there are few sections, and fewer still fall short.
    """

    def __init__(
        self, knots: Array, floors: Array, strength: float, analog: bool, of_zeros: bool = False
    ) -> None:
        """With `of_zeros` it holds for zeros too, where those are free to move."""
        self.strength, self.analog, self.of_zeros = strength, analog, of_zeros
        # The bilinear map halves a digital damping near z = 1.
        logs = np.log(floors if analog else np.minimum(floors, _WIDEST_FLOOR) / 2)
        self._knots, self._logs = knots.tolist(), logs.tolist()
        self._slopes = [0.0, *(np.diff(logs) / np.diff(knots)).tolist(), 0.0]
        self._at_zero = self._log_floor(0.0)[0]
        top = np.abs(knots).max() + floors.max()
        self._at_infinity = -math.log(_REACH * top) if analog else self._logs[-1]

    def stronger(self, factor: float) -> "DampingFloor":
        """The same floor with a greater strength."""
        other = copy.copy(self)
        other.strength *= factor
        return other

    def _log_floor(self, x: float) -> tuple[float, float]:
        """The logarithm of the least damping at ``s = j x``, and its derivative."""
        w = x if self.analog else 2 * math.atan(x)
        index = bisect_left(self._knots, w)
        knot, slope = max(index - 1, 0), self._slopes[index]
        log = self._logs[knot] + slope * (w - self._knots[knot])
        if self.analog:
            return log, slope
        return log + math.log1p(x * x), 2 * (slope + x) / (1 + x * x)

    def shortfalls(self, sections: Sections) -> Iterator[tuple[float, int, tuple[complex, ...]]]:
        """Yield each positive shortfall, its section's first coefficient's index, and its slopes.

        A change d of the coefficients from there on changes it by ``Re(slopes @ d)``.
        """
        for index, (c0, c1) in enumerate(sections.quadratic.tolist()):
            x, log_c1 = math.sqrt(c0), math.log(c1)
            log_floor, slope = self._log_floor(x)
            if (shortfall := log_floor + _LOG_2 - log_c1) > 0:
                yield shortfall, 2 * index, (slope / (2 * x), -1 / c1)
            # For two real poles far apart, c0/c1 is the smaller and c1 the larger.
            if (shortfall := self._at_zero - math.log(c0) + log_c1) > 0:
                yield shortfall, 2 * index, (-1 / c0, 1 / c1)
            if (shortfall := self._at_infinity + log_c1) > 0:
                yield shortfall, 2 * index, (0, 1 / c1)
        for index, c in enumerate(sections.linear.tolist(), sections.quadratic.size):
            (log_floor, slope), log_c = self._log_floor(-c.imag), math.log(max(c.real, 1e-300))
            if log_floor > log_c:
                yield log_floor - log_c, index, (1j * slope - math.exp(-log_c),)
            if self._at_infinity + log_c > 0:
                yield self._at_infinity + log_c, index, (1 / c.real,)


def resolution(w: Array, analog: bool) -> DampingFloor:
    """The least damping that samples at these sorted frequencies resolve."""
    gaps, lowest = np.diff(w), w[0]
    gaps, w = gaps[gaps > 0], (w[1:] - gaps / 2)[gaps > 0]
    if gaps.size == 0:
        gaps, w = np.full(1, 1e-6), np.zeros(1)
    # A median over many samples, so that a wide gap counts as a band of no interest.
    count = max(min(_KNOTS, w.size // _LEAST_GROUP), 1)
    width = w.size // count
    groups = np.linspace(0, w.size - width, count).astype(int)[:, None] + np.arange(width)
    knots, spacing = w[groups[:, width // 2]], np.sort(gaps[groups])[:, width // 2]
    if lowest > (0 if analog else 2 * spacing[0]):
        # Below the band only the gain limit applies, since the data may ask for a pole at 0.
        knots, spacing = np.r_[0, lowest, knots], np.r_[_AT_ZERO * spacing[0], spacing[0], spacing]
    fraction, strength = _ANALOG if analog else _DIGITAL
    return DampingFloor(knots, fraction * spacing, strength, analog)


class Prior:
    """The factor by which floors raise the cost of some sections."""

    def __init__(self, floors: list[DampingFloor], *groups: Sections) -> None:
        """The first group is of poles. Any second is of zeros, whose coefficients follow theirs."""
        self.factor, self._terms, firsts = 1.0, [], (0, groups[0].order)
        for floor in floors:
            penalised = groups if floor.of_zeros else groups[:1]
            for sections, first in zip(penalised, firsts, strict=False):
                for shortfall, index, slopes in floor.shortfalls(sections):
                    self.factor += floor.strength * shortfall**2
                    self._terms.append((floor.strength, shortfall, first + index, slopes))

    def applied(
        self, cost: float, hessian: Array, gradient: Array, derivative: Array
    ) -> tuple[Array, Array]:
        """The normal equations of ``cost * factor``, given those of the cost.

        `derivative` takes a step to the change in the coefficients.
        """
        if not self._terms:
            return hessian, gradient
        rows = np.zeros((len(self._terms), len(derivative) + 1), complex)
        for row, (strength, shortfall, index, slopes) in zip(rows, self._terms, strict=True):
            row[index : index + len(slopes)], row[-1] = slopes, shortfall
            row *= math.sqrt(strength * cost)
        slopes, shortfalls = rows[:, :-1].dot(derivative).real, rows[:, -1].real
        hessian = self.factor * hessian + slopes.T.dot(slopes)
        return hessian, self.factor * gradient + shortfalls.dot(slopes)
