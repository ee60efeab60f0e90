"""Priors against poles that are sharper than they should be.

A *floor* gives a least damping at each frequency. Each pole's *shortfall* is the number of factors
of e by which its damping is lower, and the cost is multiplied by

    1 + strength * sum(shortfall**2).

Being a factor and not a term, this yields to data that really demand a sharp pole.
"""

import math

import numpy as np

from .._linalg.arrays import Array
from .sections import Sections

# The least damping, as a fraction of the spacing of the samples, and the strength of the prior.
# A digital grid is usually an FFT's, where sharper poles alias. An analog measurement often does
# have a resonance narrower than its sweep's step, or a pole at 0.
_DIGITAL = 0.5, 0.1
_ANALOG = 0.25, 2e-3
# Analog poles are free to go this far above the band.
_REACH = 1e4
# The spacing is a median over this many parts of the grid, each of at least five samples.
_KNOTS, _LEAST_GROUP = 33, 5
# Below the band, the floor falls by this factor on the way to 0.
_AT_ZERO = 1e-12
# In rad/sample. A higher floor would penalise even the poles near z = 0.
_WIDEST_FLOOR = 0.2


class DampingFloor:
    """A least damping, interpolated between frequencies that are rising, in the space's unit."""

    def __init__(
        self, knots: Array, floors: Array, strength: float, analog: bool, of_zeros: bool = False
    ) -> None:
        """With `of_zeros` it holds for zeros too, where those are free to move."""
        self.knots, self.floors, self.strength, self.analog = knots, floors, strength, analog
        self.of_zeros = of_zeros
        # The bilinear map halves a digital damping near z = 1.
        self._logs = np.log(floors if analog else np.minimum(floors, _WIDEST_FLOOR) / 2)
        self._slopes = np.concatenate([[0], np.diff(self._logs) / np.diff(knots), [0]])
        self._at_zero = float(np.interp(0, knots, self._logs))
        top = np.abs(knots).max() + floors.max()
        self._at_infinity = -math.log(_REACH * top) if analog else float(self._logs[-1])

    def stronger(self, factor: float) -> "DampingFloor":
        """The same floor with a greater strength."""
        return DampingFloor(self.knots, self.floors, factor * self.strength, self.analog)

    def log_floor(self, x: Array) -> Array:
        """The logarithm of the least damping at ``s = j x``."""
        if self.analog:
            return np.interp(x, self.knots, self._logs)
        return np.interp(2 * np.arctan(x), self.knots, self._logs) + np.log1p(x * x)

    def _log_floor_slope(self, x: Array) -> Array:
        if self.analog:
            return self._slopes[self.knots.searchsorted(x)]
        return 2 * (self._slopes[self.knots.searchsorted(2 * np.arctan(x))] + x) / (1 + x * x)

    def shortfall(self, sections: Sections) -> Array:
        """For each section: in the band, at 0, and at infinity."""
        (log_c0, log_c1), c = np.log(sections.quadratic).T, sections.linear
        # For two real poles far apart, c0/c1 is the smaller and c1 the larger.
        parts = [
            self.log_floor(np.sqrt(sections.quadratic[:, 0])) + (math.log(2) - log_c1),
            self._at_zero - log_c0 + log_c1,
            self._at_infinity + log_c1,
        ]
        if c.size:
            parts += [self.log_floor(-c.imag) - np.log(c.real), self._at_infinity + np.log(c.real)]
        return np.maximum(np.concatenate(parts), 0)

    def shortfall_derivative(self, sections: Sections) -> Array:
        """A matrix M, such that a change d of the coefficients changes it by ``Re(M d)``."""
        (c0, c1), c = sections.quadratic.T, sections.linear
        pairs, x = c0.size, np.sqrt(c0)
        matrix = np.zeros((3 * pairs + 2 * c.size, sections.order), c.dtype)
        row = np.arange(pairs)
        by_kind = matrix[: 3 * pairs, : 2 * pairs].reshape(3, pairs, pairs, 2)
        by_c0, by_c1 = self._log_floor_slope(x) / (2 * x), 1 / c1
        by_kind[:2, row, row, 0] = by_c0, -1 / c0
        by_kind[:, row, row, 1] = -by_c1, by_c1, by_c1
        if c.size:
            by_frequency = 1j * self._log_floor_slope(-c.imag) if c.dtype.kind == "c" else 0
            below = np.diag(by_frequency - 1 / c.real), np.diag(1 / c.real)
            matrix[3 * pairs :, 2 * pairs :] = np.concatenate(below)
        return matrix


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
        # Below the band only the headroom has a say, since the data may ask for a pole at 0.
        knots, spacing = np.r_[0, lowest, knots], np.r_[_AT_ZERO * spacing[0], spacing[0], spacing]
    fraction, strength = _ANALOG if analog else _DIGITAL
    return DampingFloor(knots, fraction * spacing, strength, analog)


class Prior:
    """The factor by which floors raise the cost of some sections."""

    def __init__(self, floors: list[tuple[DampingFloor, Sections, slice]]) -> None:
        """Each floor comes with its sections, and their place among all the coefficients."""
        self.factor, self._active = 1.0, []
        for floor, sections, place in floors:
            shortfall = floor.shortfall(sections)
            if total := shortfall.dot(shortfall):
                self.factor += floor.strength * float(total)
                self._active.append((floor, sections, place, shortfall))

    def applied(
        self, cost: float, hessian: Array, gradient: Array, derivative: Array
    ) -> tuple[Array, Array]:
        """The normal equations of ``cost * factor``, given those of the cost.

        `derivative` takes a step to the change in the coefficients.
        """
        if self._active:
            hessian, gradient = self.factor * hessian, self.factor * gradient
        for floor, sections, place, shortfall in self._active:
            short, weight = shortfall > 0, floor.strength * cost
            slopes = floor.shortfall_derivative(sections)[short].dot(derivative[place]).real
            hessian += weight * slopes.T.dot(slopes)
            gradient += weight * shortfall[short].dot(slopes)
        return hessian, gradient
