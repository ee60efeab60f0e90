"""Coordinates for sections, in which every point meets the constraints on the poles.

A section is stable when its coefficients are positive, so their logarithms are free. A complex
section has the logarithm of its real part, and its imaginary part. To bound digital poles by a
radius r, the Moebius map ``s -> (s + e)/(1 + e s)`` with ``e = (1 - r)/(1 + r)`` then takes the
left half-plane onto the image of that disc. It acts linearly on a quadratic's coefficients.

If poles may be unstable, the coordinates are the coefficients themselves.

Each coordinate has a *length*, which moves a pole by about its own damping, or its distance from
the band. Steps are in lengths.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from .._lazy import lazy
from .._linalg.arrays import Array
from .basis import Region
from .sections import Sections, reflected

# Keeps every coefficient, and its square, far inside float64.
_LOG_LIMIT = 70.0
# The largest radius of a stable pole. At 1, rounding could put it on or outside the circle.
_STABLE_RADIUS = 1 - 1e-12
# Poles stay within this share of max_radius, or rounding a double pole in a biquad could exceed it.
_RADIUS_MARGIN = 1 - 1e-7
# The least damping of a starting pole: relative to its frequency, and absolute.
_LEAST_DAMPING = 1e-12, 1e-15
# Below this shift the Moebius map is the identity, to the accuracy that a step needs.
_SLIGHT_SHIFT = 1e-9
# A pole on the boundary takes steps of this fraction of its size, so that it can leave.
_BOUNDARY_STEP = 1e-3
# A complex pair that has to be real becomes two poles this factor above and below its size.
_SPLIT = 1.4


@dataclass(frozen=True)
class Coordinates:
    """Coordinates in which sections of given orders are always stable."""

    #: How many of the poles are in quadratic sections.
    paired: int
    #: Whether the poles of the linear sections are real.
    real_linear: bool
    region: Region
    shift: float = 0.0

    def of(self, poles: Array) -> Array:
        """Coordinates of these poles, after mirroring any that are out of bounds."""
        poles = (poles + self.shift) / (1 + self.shift * poles)
        poles = np.where(np.isfinite(poles), poles, -np.exp(_LOG_LIMIT / 2))
        relative, absolute = _LEAST_DAMPING
        point, count = self._flat(reflected(poles, relative * np.abs(poles.imag) + absolute))
        point[:count] = np.log(point[:count])
        return point

    def _flat(self, poles: Array) -> tuple[Array, int]:
        """The coefficients' real parts, then any imaginary ones; and how many the first are."""
        if self.real_linear and not self.paired:
            turned = np.copysign(np.abs(poles), -poles.real) * _SPLIT ** np.sign(poles.imag)
            return np.sort(turned), poles.size
        quadratic, linear = Sections.from_poles(poles, self.region.real)
        parts = [quadratic.ravel(), linear.real] + ([] if self.region.real else [linear.imag])
        return np.concatenate(parts), poles.size

    def _unflat(self, values: Array, imaginary: Array) -> Sections:
        linear = values[self.paired :]
        if not self.region.real:
            linear = linear + (0j if self.real_linear else 1j * imaginary)
        return Sections(values[: self.paired].reshape(-1, 2), linear)

    def _unmapped(self, point: Array) -> Sections:
        count = point.size if self.real_linear else point.size // 2
        logs = np.minimum(np.maximum(point[:count], -_LOG_LIMIT), _LOG_LIMIT)
        return self._unflat(np.exp(logs), point[count:])

    @lazy
    def _moebius(self) -> tuple[Array, Array]:
        """From (c0, c1) to the mapped section's rising coefficients, before it is made monic."""
        e = self.shift
        return np.array([[1, 2 * e, e * e], [e, 1 + e * e, e]]), np.array([e * e, 2 * e, 1])

    def sections(self, point: Array) -> Sections:
        """The sections at a point."""
        quadratic, linear = self._unmapped(point)
        if self.shift:
            mapped = quadratic.dot(self._moebius[0]) + self._moebius[1]
            quadratic = mapped[:, :2] / mapped[:, 2:]
            linear = (linear + self.shift) / (1 + self.shift * linear) if linear.size else linear
        return Sections(quadratic, linear)

    def _scope(self, frequency: Array, damping: Array) -> Array:
        """How far a pole's frequency can move before the samples see another shape."""
        outside = np.maximum(self.region.reference - frequency, frequency - self.region.top)
        return np.maximum(damping, outside)

    def derivative(self, point: Array) -> tuple[Array, Array]:
        """The sections' coefficients differentiated along each length, and the lengths."""
        quadratic, linear = self._unmapped(point)
        lengths = np.ones(point.size)
        size = np.sqrt(quadratic[:, 0])
        lengths[: self.paired : 2] = np.minimum(1, self._scope(size, quadratic[:, 1]) / size)
        of_linear = linear
        if linear.size:
            of_linear = linear.real * (1 - self.shift**2) / (1 + self.shift * linear) ** 2
        if not self.real_linear:
            lengths[linear.size :] = linear.real
            return np.hstack([np.diag(of_linear), np.diag(1j * of_linear)]), lengths
        if self.shift < _SLIGHT_SHIFT:
            return np.diag(np.concatenate([quadratic.ravel(), of_linear]) * lengths), lengths
        matrix, constant = self._moebius
        mapped = quadratic.dot(matrix) + constant
        monic = mapped[:, :2] / mapped[:, 2:]
        blocks = matrix[:, :2].T - monic[:, :, None] * matrix[:, 2]
        blocks *= (quadratic / mapped[:, 2:])[:, None]
        return block_diag(*blocks, np.diag(of_linear)) * lengths, lengths


@dataclass(frozen=True)
class _FreeCoordinates(Coordinates):
    """Coordinates in which sections may be unstable."""

    def of(self, poles: Array) -> Array:
        return self._flat(np.where(np.isfinite(poles), poles, -np.exp(_LOG_LIMIT / 2)))[0]

    def sections(self, point: Array) -> Sections:
        count = point.size if self.real_linear else point.size // 2
        return self._unflat(point[:count], point[count:])

    def derivative(self, point: Array) -> tuple[Array, Array]:
        quadratic, linear = self.sections(point)
        c0, c1 = np.abs(quadratic).T
        size = np.sqrt(c0) + self.region.reference
        of_c1 = c1 + _BOUNDARY_STEP * size
        # A negative c0 is two real poles, whose c1 says nothing of their damping.
        of_c1 = np.where(quadratic[:, 0] < 0, c1 + size, of_c1)
        of_linear = np.abs(linear.real) + _BOUNDARY_STEP * (np.abs(linear) + self.region.reference)
        of_c0 = size * np.minimum(size, self._scope(np.sqrt(c0), of_c1))
        lengths = np.append(np.column_stack([of_c0, of_c1]), of_linear)
        if self.real_linear:
            return np.diag(lengths), lengths
        return np.hstack([np.diag(lengths), np.diag(1j * lengths)]), np.tile(lengths, 2)


@lru_cache(64)
def coordinates_for(
    count: int,
    region: Region,
    max_radius: float | None = None,
    stable: bool = True,
    real_poles: bool = False,
) -> Coordinates:
    """Coordinates for this many poles."""
    paired = count - count % 2 if region.real and not real_poles else 0
    if not stable:
        return _FreeCoordinates(paired, region.real or real_poles, region)
    radius = _STABLE_RADIUS if max_radius is None else max_radius * _RADIUS_MARGIN
    shift = 0.0 if region.analog else (1 - radius) / (1 + radius)
    return Coordinates(paired, region.real or real_poles, region, shift)
