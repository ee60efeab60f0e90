"""The data of a pole fit, and how sections act on them: in general, and in frequency."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, as_real_rows, norm, split_exponent
from .._models.models import Model
from .._polynomial.circle import wrapped
from .sections import Sections

# An analog band is taken to be no wider than this ratio, so that its powers stay in range.
_WIDEST_BAND = 1e20
# Stands for s = infinity, which is z = -1.
_FAR = 1e12


class Units(NamedTuple):
    """What the numbers of a space are to the caller."""

    #: One unit of gain is ``gain * 2**exponent``, which need not fit in a float.
    gain: float = 1.0
    exponent: int = 0
    frequency: float = 1.0
    #: One unit of output, and the level from which it is measured.
    output: float = 1.0
    level: complex = 0.0

    def own_gain(self, gain: Any) -> Any:
        """A caller's gain in these units."""
        return gain / self.gain * np.ldexp(1.0, -self.exponent)


class Bank(ABC):
    """Sections, ready to act on the signals of one space."""

    @abstractmethod
    def chain(self, signal: Array) -> Array:
        """The functions of the all-pass chain of one signal, one to a row."""

    @abstractmethod
    def quotients(self, signals: Array) -> Array:
        """``signals/D`` (and ``s signals/D``) for each section D, along a new first axis."""


@dataclass(eq=False, kw_only=True)
class Space(ABC):
    """Signals with ``y = H u`` as the aim, scaled so that a squared error is a relative one."""

    #: One response to a row. They share the input, the weights and the poles.
    y: Array
    u: Array
    real: bool
    analog: bool = False
    #: Weights that the signals do not hold already, as square roots.
    row_scale: Array | None = None
    #: An input that excites the free response of an unknown state.
    transient: Array | None = None
    #: An output of unknown size that does not pass through the model: the offset.
    constant: Array | None = None
    #: The gain that each response must have at s = 0.
    dc_gain: Array | None = None
    #: Squared error that no model can remove, and that has been taken out of the samples.
    hidden_cost: float = 0.0
    #: If `y` holds principal components, the matrix that takes them to the responses.
    mixing: Array | None = None
    units: Units = Units()  # noqa: RUF009

    @property
    @abstractmethod
    def band(self) -> tuple[float, float]:
        """The lowest and highest size of s that the samples see, apart from 0."""

    @abstractmethod
    def bank(self, sections: Sections) -> Bank:
        """Prepare sections for use."""

    @abstractmethod
    def apply(self, numerator: Array, denominator: Array, signal: Array) -> Array:
        """Apply a ratio of polynomials in s, of degree two or less."""

    @abstractmethod
    def output_of(self, model: Model) -> Array:
        """A model's response to `u`."""

    @abstractmethod
    def delayed(self, delay: float) -> Self:
        """The problem for the model that is left when a delay is taken out."""

    def weighted(self, signals: Array) -> Array:
        """Signals with the weights that they do not hold already."""
        return signals if self.row_scale is None else signals * self.row_scale

    def rows(self, signals: Array) -> Array:
        """Signals as rows of the least-squares problem: weighted, and real if the model is."""
        return as_real_rows(self.weighted(signals)) if self.real else self.weighted(signals)

    @property
    def equations(self) -> int:
        """How many coefficients the samples could determine."""
        counted = self.u.size if self.row_scale is None else np.count_nonzero(self.row_scale)
        return int(counted) * len(self.y) * (2 if self.real and self.y.dtype.kind == "c" else 1)

    def _per_sample(self) -> dict[str, Array]:
        names = "y", "u", "row_scale", "transient", "constant", "w"
        return {name: each for name in names if (each := getattr(self, name, None)) is not None}

    def sliced(self, samples: slice | Array) -> Self:
        """Some of the samples."""
        parts: dict[str, Any] = {k: each[..., samples] for k, each in self._per_sample().items()}
        return replace(self, **parts)

    def prefiltered(self, numerator: Array, denominator: Array) -> Self:
        """With the error weighted by a ratio of polynomials in s."""
        constant = (
            self.constant
            if self.constant is None
            else self.apply(numerator, denominator, self.constant)
        )
        y = np.array([self.apply(numerator, denominator, row) for row in self.y])
        return replace(self, y=y, u=self.apply(numerator, denominator, self.u), constant=constant)

    def blocks(self, size: int) -> Iterator[Self]:
        """Successive ranges of samples. Each must be put through the same operations."""
        for start in range(0, self.u.size, size):
            yield self.sliced(slice(start, start + size))

    def responses(self) -> list[Self]:
        """Each response by itself."""
        gains = [None] * len(self.y) if self.dc_gain is None else self.dc_gain[:, None]
        share = self.hidden_cost / len(self.y)
        return [
            replace(self, y=y, dc_gain=gain, hidden_cost=share)
            for y, gain in zip(self.y[:, None], gains, strict=True)
        ]

    def probe(self, w: Array, u: Array) -> "FrequencySpace":
        """Made-up samples that see the model's response times `u`, and ask for it to be zero."""
        zero = np.zeros(w.size, complex)
        return FrequencySpace(
            w=w,
            y=np.zeros((len(self.y), w.size), complex),
            u=u + zero,
            real=self.real,
            analog=self.analog,
            transient=None if self.transient is None else zero,
            constant=None if self.constant is None else zero,
        )

    def to_s_plane(self, roots: Array) -> Array:
        """A caller's roots as points of this space's s-plane."""
        if self.analog:
            return roots / self.units.frequency
        return np.where(roots == -1, -_FAR, (roots - 1) / np.where(roots == -1, 1, roots + 1))

    def from_s_plane(self, points: Array) -> Array:
        """Points of the s-plane, mapped back to z if the problem is digital."""
        return points if self.analog else (1 + points) / (1 - points)


@dataclass(eq=False, kw_only=True)
class FrequencySpace(Space):
    """Samples at ``s = j x``, sorted by frequency `w`. A real model's are folded onto x >= 0."""

    w: Array

    @lazy
    def x(self) -> Array:
        return self.w if self.analog else np.tan(self.w / 2)

    @lazy
    def powers(self) -> Array:
        """Rows of 1, s and ``s**2``."""
        return powers_of(1j * self.x)

    @lazy
    def band(self) -> tuple[float, float]:
        sizes = np.abs(self.x)
        highest = float(sizes.max()) or 1.0
        return float(sizes.min(initial=highest, where=sizes > 0)), highest

    def bank(self, sections: Sections) -> Bank:
        return PointBank(sections, self.powers)

    def apply(self, numerator: Array, denominator: Array, signal: Array) -> Array:
        above, below = (each[::-1] @ self.powers[: each.size] for each in (numerator, denominator))
        return signal * (above / below)

    def output_of(self, model: Model) -> Array:
        return self.u * model.response(self.w)

    def delayed(self, delay: float) -> Self:
        if not delay:
            return self
        return replace(self, y=self.y * np.exp(1j * (delay * self.units.frequency) * self.w))


def powers_of(s: Array) -> Array:
    """Rows of 1, s and ``s**2``."""
    return np.array([np.ones(s.size), s, s * s])


class PointBank(Bank):
    """Sections at points of the s-plane, where they act by multiplication."""

    def __init__(self, sections: Sections, powers: Array) -> None:
        self.sections, (quadratic, linear) = sections, sections
        self.paired = quadratic.size
        self.reciprocals = np.empty((sections.order, powers.shape[1]), complex)
        if self.paired:
            values = quadratic.dot(powers[:2].view(float)).view(complex)
            values += powers[2]
            first = np.reciprocal(values, self.reciprocals[: self.paired : 2])
            np.multiply(first, powers[1], self.reciprocals[1 : self.paired : 2])
        if linear.size:
            np.reciprocal(powers[1] + linear[:, None], self.reciprocals[self.paired :])

    def chain(self, signal: Array) -> Array:
        rows = np.empty((self.sections.order + 1, signal.size), complex)
        rows[0] = signal
        functions, reciprocals = rows[1:], self.reciprocals
        if self.paired:
            # Each section's input is the last one's, through its all-pass 1 - 2 c1 s/D.
            inputs = np.empty((self.paired // 2 + 1, signal.size), complex)
            gains = -2 * self.sections.quadratic[:, 1:]
            np.multiply(reciprocals[1 : self.paired : 2].view(float), gains, inputs[1:].view(float))
            inputs += 1
            inputs[0] = signal
            for row in inputs[1:]:
                signal = np.multiply(row, signal, row)
            for first in 0, 1:
                rows_of = slice(first, self.paired, 2)
                np.multiply(reciprocals[rows_of], inputs[:-1], functions[rows_of])
        for index, c in enumerate(self.sections.linear.real.tolist(), self.paired):
            signal = signal - 2 * c * np.multiply(reciprocals[index], signal, functions[index])
        return rows

    def quotients(self, signals: Array) -> Array:
        return self.reciprocals[:, None] * signals


def frequency_spaces(
    y: Array, w: Array, u: Array | None, weights: Array | None, *, analog: bool, real: bool
) -> tuple[FrequencySpace, ...]:
    """Pose responses, one to a row: together, or each apart if it has its own row of weights."""
    y, y_exponent = split_exponent(np.atleast_2d(y))
    u, u_exponent = (np.ones(w.size), 0) if u is None else split_exponent(u)
    if weights is not None:
        root = split_exponent(np.sqrt(weights))[0]
        y, shift = split_exponent(y * root)
        u, y_exponent = u * root, y_exponent + shift
    w, u = w if analog else wrapped(w), np.atleast_2d(u)
    if real and w.min() < 0:
        y, u, w = np.where(w < 0, y.conj(), y), np.where(w < 0, u.conj(), u), np.abs(w)
    unit, sizes = 1.0, np.abs(w[w != 0])
    if analog and sizes.size:
        unit = math.sqrt(max(sizes.min(), sizes.max() / _WIDEST_BAND)) * math.sqrt(sizes.max())
    y_size, u_size = norm(y) or 1.0, norm(u) or 1.0
    units = Units(y_size / u_size, y_exponent - u_exponent, unit)
    order, spaces = np.argsort(w, kind="stable"), []
    for outputs, given in zip([y] if len(u) == 1 else y[:, None], u, strict=True):
        kept = order[((given != 0) | outputs.any(axis=0))[order]] if given.any() else order
        outputs, given = outputs.take(kept, 1), given[kept]
        spaces.append(
            FrequencySpace(
                w=w[kept] / unit,
                y=np.divide(outputs, y_size, dtype=complex),
                u=np.divide(given, u_size, dtype=complex),
                real=real,
                analog=analog,
                units=units,
            )
        )
    return tuple(spaces)
