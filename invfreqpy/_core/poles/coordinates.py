"""Unconstrained coordinates for sections, in which every point is stable."""

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from .sections import Sections

# Keeps every coefficient, and its square, far inside float64.
_LOG_LIMIT = 70.0


class Coordinates:
    """Logarithms of the coefficients of Hurwitz sections, for a given number of poles.

    A complex section has the logarithm of its real part, and its imaginary part. Unless `analog`,
    a Moebius map then takes the left half-plane onto the digital poles within `radius`.
    """

    def __init__(self, order: int, real: bool, analog: bool, radius: float | None = None) -> None:
        self.real = real
        self.paired = order - order % 2 if real else 0
        # The margins keep a pole within bounds after rounding, even a double one in a biquad.
        radius = 1 - 1e-12 if radius is None else radius * (1 - 1e-7)
        self.shift = e = 0.0 if analog else (1 - radius) / (1 + radius)
        # From (c0, c1) to the mapped section's rising coefficients, before it is made monic.
        self._matrix = np.array([[1, 2 * e, e * e], [e, 1 + e * e, e]])
        self._constant = np.array([e * e, 2 * e, 1])

    def of(self, poles: Array) -> Array:
        """Coordinates of these poles, after mirroring any that are out of bounds."""
        poles = (poles + self.shift) / (1 + self.shift * poles)
        poles = np.where(np.isfinite(poles), poles, -1e12)
        damping = np.maximum(np.abs(poles.real), 1e-10 * np.abs(poles.imag) + 1e-15)
        sections = Sections.from_poles(1j * poles.imag - damping, self.real)
        logs = np.log(np.concatenate([sections.quadratic.ravel(), sections.linear.real]))
        return logs if self.real else np.concatenate([logs, sections.linear.imag])

    def _hurwitz(self, point: Array) -> Sections:
        logs, imaginary = (point, None) if self.real else np.split(point, 2)
        values = np.exp(np.minimum(np.maximum(logs, -_LOG_LIMIT), _LOG_LIMIT))
        linear = values[self.paired :] if imaginary is None else values + 1j * imaginary
        return Sections(values[: self.paired].reshape(-1, 2), linear)

    def sections(self, point: Array) -> Sections:
        """The sections at a point."""
        quadratic, linear = self._hurwitz(point)
        if self.shift:
            mapped = quadratic.dot(self._matrix) + self._constant
            quadratic = mapped[:, :2] / mapped[:, 2:]
            linear = (linear + self.shift) / (1 + self.shift * linear) if linear.size else linear
        return Sections(quadratic, linear)

    def derivative(self, point: Array) -> tuple[Array, Array]:
        """The sections' coefficients differentiated along each coordinate, and a length for each.

        One such length moves a pole by about its own damping, and the derivatives are per length.
        """
        quadratic, linear = self._hurwitz(point)
        lengths = np.ones(point.size)
        lengths[: self.paired : 2] = np.minimum(1, quadratic[:, 1] / np.sqrt(quadratic[:, 0]))
        of_linear = linear.real * (1 - self.shift**2) / (1 + self.shift * linear) ** 2
        if not self.real:
            lengths[linear.size :] = linear.real
            return np.hstack([np.diag(of_linear), np.diag(1j * of_linear)]), lengths
        if self.shift < 1e-9:  # The map is the identity, to the accuracy that a step needs.
            return np.diag(np.concatenate([quadratic.ravel(), of_linear]) * lengths), lengths
        mapped = quadratic.dot(self._matrix) + self._constant
        monic = mapped[:, :2] / mapped[:, 2:]
        blocks = self._matrix[:, :2].T - monic[:, :, None] * self._matrix[:, 2]
        blocks *= (quadratic / mapped[:, 2:])[:, None]
        return block_diag(*blocks, np.diag(of_linear)) * lengths, lengths
