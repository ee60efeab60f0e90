"""A prior against poles that are sharper than the frequency grid can resolve."""

import math

import numpy as np

from ..arrays import Array, energy
from .sections import Sections

# The least damping, as a fraction of the spacing of the samples, and the strength of the prior.
# A digital grid is usually an FFT's, where sharper poles alias. An analog measurement often does
# have a resonance narrower than its sweep's step, or a pole at 0.
_DIGITAL = 0.5, 0.1
_ANALOG = 0.25, 2e-3
# Analog poles are free to go this far above the band.
_REACH = 1e4
_KNOTS = 33
# In rad/sample. A higher floor would penalise even the poles near z = 0.
_WIDEST_SPACING = 0.4


class Resolution:
    """The least damping that a grid resolves, at each frequency of the s-plane."""

    def __init__(self, w: Array, analog: bool) -> None:
        """`w` is sorted: in rad/sample, or on the imaginary axis if `analog`."""
        gaps = np.diff(w)
        gaps, w = gaps[gaps > 0], (w[1:] - gaps / 2)[gaps > 0]
        if gaps.size == 0:
            gaps, w = np.full(1, 1e-6), np.zeros(1)
        # A median over many samples, so that a wide gap counts as a band of no interest.
        groups = np.array_split(np.arange(w.size), max(min(_KNOTS, w.size // 5), 1))
        self.knots = np.array([w[group[group.size // 2]] for group in groups])
        spacing = np.array([np.median(gaps[group]) for group in groups])
        if not analog:
            # An unmeasured band below the Nyquist frequency could hide any resonance at all.
            unmeasured = np.pi - w[-1]
            if w[0] >= 0 and unmeasured > 3 * spacing[-1]:
                self.knots = np.append(self.knots, [w[-1] + unmeasured / 10, np.pi])
                spacing = np.append(spacing, [spacing[-1], unmeasured])
            spacing = np.minimum(spacing, _WIDEST_SPACING)
        self.analog = analog
        fraction, self.strength = _ANALOG if analog else _DIGITAL
        self.log_floors = np.log(fraction * spacing / (1 if analog else 2))
        self.slopes = np.concatenate([[0], np.diff(self.log_floors) / np.diff(self.knots), [0]])
        self.at_zero = float(np.interp(0, self.knots, self.log_floors))
        top = np.abs(w).max() + gaps[-1]
        self.at_infinity = -np.log(_REACH * top) if analog else float(self.log_floors[-1])

    def log_floor(self, x: Array) -> Array:
        """The logarithm of the least damping at ``s = j x``."""
        if self.analog:
            return np.interp(x, self.knots, self.log_floors)
        return np.interp(2 * np.arctan(x), self.knots, self.log_floors) + np.log1p(x * x)

    def _log_floor_slope(self, x: Array) -> Array:
        if self.analog:
            return self.slopes[self.knots.searchsorted(x)]
        return 2 * (self.slopes[self.knots.searchsorted(2 * np.arctan(x))] + x) / (1 + x * x)

    def shortfall(self, sections: Sections) -> Array:
        """By how many factors of e the damping falls short: in the band, at 0, and at infinity."""
        (log_c0, log_c1), c = np.log(sections.quadratic).T, sections.linear
        # For two real poles far apart, c0/c1 is the smaller and c1 the larger.
        parts = [
            self.log_floor(np.exp(log_c0 / 2)) + (math.log(2) - log_c1),
            self.at_zero - log_c0 + log_c1,
            self.at_infinity + log_c1,
        ]
        if c.size:
            parts += [self.log_floor(-c.imag) - np.log(c.real), self.at_infinity + np.log(c.real)]
        return np.maximum(np.concatenate(parts), 0)

    def shortfall_derivative(self, sections: Sections) -> Array:
        """A matrix M, such that a change d of the coefficients changes it by ``Re(M d)``."""
        (c0, c1), c = sections.quadratic.T, sections.linear
        pairs, x = c0.size, np.sqrt(c0)
        by_c0 = self._log_floor_slope(x) / (2 * x)
        matrix = np.zeros((3 * pairs + 2 * c.size, sections.order), c.dtype)
        row, single = np.arange(pairs), np.arange(c.size)
        matrix[row, 2 * row], matrix[row, 2 * row + 1] = by_c0, -1 / c1
        matrix[pairs + row, 2 * row], matrix[pairs + row, 2 * row + 1] = -1 / c0, 1 / c1
        matrix[2 * pairs + row, 2 * row + 1] = 1 / c1
        by_frequency = 1j * self._log_floor_slope(-c.imag) if c.dtype.kind == "c" else 0
        matrix[3 * pairs + single, 2 * pairs + single] = by_frequency - 1 / c.real
        matrix[3 * pairs + c.size + single, 2 * pairs + single] = 1 / c.real
        return matrix


class Prior:
    """The factor by which unresolved poles raise a cost.

    Being a factor and not a term, it yields to data that really demand a sharp pole.
    """

    def __init__(self, resolution: Resolution | None, sections: Sections) -> None:
        self.resolution, self.sections = resolution, sections
        self.factor = 1.0
        if resolution is not None:
            self.shortfall = resolution.shortfall(sections)
            self.factor += resolution.strength * energy(self.shortfall)

    def applied(
        self, cost: float, hessian: Array, gradient: Array, derivative: Array
    ) -> tuple[Array, Array]:
        """The normal equations of ``cost * factor``, given those of the cost.

        `derivative` takes a step to the change in the sections' coefficients.
        """
        if self.resolution is None or self.factor == 1:
            return hessian, gradient
        active, weight = self.shortfall > 0, self.resolution.strength * cost
        slopes = self.resolution.shortfall_derivative(self.sections)[active].dot(derivative).real
        return (
            self.factor * hessian + weight * slopes.T.dot(slopes),
            self.factor * gradient + weight * self.shortfall[active].dot(slopes),
        )
