"""The data of a pole fit, in frequency or in time, and how sections act on them."""

import copy
from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Array, as_real_rows, energy, norm
from ..circle import wrapped
from ..models import Roots
from ..planes import SPlane, ZPlane
from ..problem import Problem
from ..time_axis import padded_spectrum, recursive_filter
from .resolution import Resolution
from .sections import Sections


class Bank(ABC):
    """Sections, ready to act on the signals of one space."""

    @abstractmethod
    def chain(self, signal: Array) -> Array:
        """The functions of the all-pass chain, one to a row."""

    @abstractmethod
    def quotients(self, signal: Array) -> Array:
        """``signal/D`` (and ``s signal/D``) for each section D: a row for each coefficient."""


class Space(ABC):
    """Signals with ``y = H u`` as the aim. Both have unit norm, unless they are zero."""

    y: Array
    u: Array
    real: bool
    analog = False
    #: Weights that `y` and `u` do not hold already, as square roots.
    row_scale: Array | None = None
    resolution: Resolution | None = None
    #: Squared error that no model can remove, which thinning has taken out of the samples.
    hidden_cost = 0.0
    #: The problem's gain and frequency for one unit of this space's.
    gain_unit = frequency_unit = 1.0
    _plain: "Space | None" = None

    @abstractmethod
    def bank(self, sections: Sections) -> Bank:
        """Prepare sections for use."""

    @abstractmethod
    def apply(self, numerator: Array, denominator: Array, signal: Array) -> Array:
        """Apply a ratio of short polynomials in s."""

    @abstractmethod
    def output_of(self, model: Roots) -> Array:
        """A model's response to `u`."""

    def weighted(self, signals: Array) -> Array:
        """Signals with the weights that they do not hold already."""
        return signals if self.row_scale is None else signals * self.row_scale

    def rows(self, signals: Array) -> Array:
        """Signals as rows of the least-squares problem: weighted, and real if the model is."""
        return as_real_rows(self.weighted(signals)) if self.real else self.weighted(signals)

    def bent(self, row_scale: Array, y: Array) -> "Space":
        """A copy with further weights and another output."""
        other = copy.copy(self)
        other.row_scale, other.y, other._plain = self.weighted(row_scale), y, self
        return other

    @property
    def plain(self) -> "Space":
        """The space before it was `bent`."""
        return self._plain or self

    def from_problem_plane(self, points: Array) -> Array:
        """Roots of the problem's polynomials as points of this space's s-plane."""
        if self.analog:
            return points / self.frequency_unit
        return (points - 1) / np.where(points == -1, 1e-12, points + 1)

    def _normalise(self, y: Array, u: Array) -> None:
        y_size, u_size = (norm(self.rows(each)) or 1.0 for each in (y, u))
        self.y, self.u, self.gain_unit = y / y_size, u / u_size, y_size / u_size


class FrequencySpace(Space):
    """Samples at ``s = j x``, sorted by frequency `w`. A real model's are folded onto x >= 0."""

    def __init__(self, w: Array, y: Array, u: Array, analog: bool, real: bool) -> None:
        self.analog, self.real = analog, real
        if not analog:
            w = wrapped(w)
        if real:
            y, u, w = np.where(w < 0, y.conj(), y), np.where(w < 0, u.conj(), u), np.abs(w)
        order = np.argsort(w, kind="stable")
        if u.any():
            order = order[(u[order] != 0) | (y[order] != 0)]
        w, y, u = w[order], y[order], u[order]
        if analog and w.any():
            sizes = np.abs(w[w != 0])
            self.frequency_unit = float(
                np.sqrt(max(sizes.min(), 1e-20 * sizes.max()) * sizes.max())
            )
        self._normalise(y.astype(complex), u.astype(complex))
        self.place(w / self.frequency_unit)

    def place(self, w: Array) -> None:
        """Set the frequencies."""
        self.w = w
        self.x = w if self.analog else np.tan(w / 2)
        self.s = 1j * self.x
        self.resolution = Resolution(w, self.analog)

    def bank(self, sections: Sections) -> Bank:
        return _FrequencyBank(sections, self.x, self.s)

    def apply(self, numerator: Array, denominator: Array, signal: Array) -> Array:
        return signal * (np.polyval(numerator, self.s) / np.polyval(denominator, self.s))

    def output_of(self, model: Roots) -> Array:
        return self.u * model.response(self.w)


class _FrequencyBank(Bank):
    def __init__(self, sections: Sections, x: Array, s: Array) -> None:
        self.sections, self.paired = sections, sections.quadratic.size
        self.reciprocals = np.empty((sections.order, x.size), complex)
        real = sections.quadratic[:, :1] - x * x
        imaginary = -sections.quadratic[:, 1:] * x
        scale = real * real
        scale += imaginary * imaginary
        np.reciprocal(scale, scale)
        first = self.reciprocals[: self.paired : 2]
        np.multiply(real, scale, first.real)
        np.multiply(imaginary, scale, first.imag)
        np.multiply(first, s, self.reciprocals[1 : self.paired : 2])
        if sections.linear.size:
            np.reciprocal(s + sections.linear[:, None], self.reciprocals[self.paired :])

    def chain(self, signal: Array) -> Array:
        rows = np.empty((self.sections.order + 1, signal.size), complex)
        rows[0] = signal
        functions, reciprocals = rows[1:], self.reciprocals
        for index, c1 in enumerate(self.sections.quadratic[:, 1].tolist()):
            both = slice(2 * index, 2 * index + 2)
            signal = signal - 2 * c1 * np.multiply(reciprocals[both], signal, functions[both])[1]
        for index, c in enumerate(self.sections.linear.real.tolist(), self.paired):
            signal = signal - 2 * c * np.multiply(reciprocals[index], signal, functions[index])
        return rows

    def quotients(self, signal: Array) -> Array:
        return self.reciprocals * signal


class TimeSpace(Space):
    """Signals from rest, on which s acts through the bilinear map."""

    def __init__(self, y: Array, u: Array, row_scale: Array | None) -> None:
        self.real, self.row_scale = y.dtype.kind != "c", row_scale
        self._normalise(y, u)

    def bank(self, sections: Sections) -> Bank:
        return _TimeBank(sections, self)

    def apply(self, numerator: Array, denominator: Array, signal: Array) -> Array:
        to_z = _BILINEAR[denominator.size]
        return recursive_filter(numerator @ to_z[-numerator.size :], denominator @ to_z, signal)

    def output_of(self, model: Roots) -> Array:
        return model.filter(self.u)

    def spectrum(self) -> FrequencySpace:
        """Nearly the same problem in frequency: the signals are taken to be zero afterwards."""
        counted = self.y if self.row_scale is None else self.y * (self.row_scale > 0)
        w, y = padded_spectrum(counted)
        return FrequencySpace(w, y, padded_spectrum(self.u)[1], False, self.real)


#: Falling powers of s, times the matching power of 1 + 1/z, in rising powers of 1/z.
_BILINEAR = {
    2: np.array([[1.0, -1], [1, 1]]),
    3: np.array([[1.0, -2, 1], [1, 0, -1], [1, 2, 1]]),
}
_POWERS_OF_S = np.array([1.0]), np.array([1.0, 0])


class _TimeBank(Bank):
    def __init__(self, sections: Sections, space: TimeSpace) -> None:
        self.polynomials, self.space = sections.polynomials(), space

    def _divide(self, section: Array, signal: Array) -> list[Array]:
        powers = _POWERS_OF_S[: section.size - 1]
        return [self.space.apply(power, section, signal) for power in powers]

    def chain(self, signal: Array) -> Array:
        rows = [signal]
        for section in self.polynomials:
            rows += self._divide(section, signal)
            signal = signal - 2 * section[1].real * rows[-1]
        return np.array(rows)

    def quotients(self, signal: Array) -> Array:
        rows = [row for section in self.polynomials for row in self._divide(section, signal)]
        return np.array(rows).reshape(-1, signal.size)


def space_of(problem: Problem) -> Space:
    """Pose a problem for the pole methods."""
    domain = problem.domain
    if isinstance(domain, (ZPlane, SPlane)):
        return FrequencySpace(domain.w, problem.y, problem.u, domain.analog, problem.real)
    return TimeSpace(problem.y, problem.u, problem.row_scale)


def thinned(space: FrequencySpace, size: int) -> FrequencySpace:
    """About `size` samples that pose nearly the same problem.

    Neighbours are averaged, starting with those whose responses differ least.
    """
    if space.w.size <= 1.3 * size:
        return space
    weight = np.abs(space.u) ** 2 + 1e-300
    sums = np.array([weight, weight * space.w, space.u.conj() * space.y, np.ones(weight.size)])
    widest, parity = 8 * weight.size / size, 0
    while sums.shape[1] > size:
        left, right = sums[:, parity:-1:2], sums[:, parity + 1 :: 2]
        loss = (
            np.abs(left[2] / left[0] - right[2] / right[0]) ** 2 / (1 / left[0] + 1 / right[0]).real
        )
        loss[(left[3] + right[3]).real > widest] = np.inf
        count = min(sums.shape[1] - size, max(loss.size // 3, 1))
        merged = parity + 2 * np.argpartition(loss, count - 1)[:count]
        sums[:, merged] += sums[:, merged + 1]
        sums, parity = np.delete(sums, merged + 1, axis=1), 1 - parity
    other = copy.copy(space)
    other.u = np.sqrt(sums[0])
    other.y = sums[2] / other.u
    other.hidden_cost = max(energy(space.y) - energy(other.y), 0.0)
    other.place(np.sort((sums[1] / sums[0]).real))
    return other
