"""A denominator as first- and second-order sections, and the all-pass chain built on them.

For a signal x, the *chain* is x itself and then, for each section D in turn, ``x/D`` (and
``s x/D`` if D is quadratic), with x passed through the section's all-pass filter before the next.
These functions span every ``B x/A`` with B no higher in order than A. Scaled, they are the
orthonormal basis of Takenaka and Malmquist, so they stay independent when poles cluster or repeat.
"""

import cmath
import math
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, NotFiniteError
from .._linalg.lapack import routine


class Sections(NamedTuple):
    """The product of ``s**2 + c1 s + c0`` and of ``s + c``."""

    #: Rows of ``(c0, c1)``. A complex model has none.
    quadratic: Array
    #: Values of c.
    linear: Array

    @classmethod
    def from_poles(cls, poles: Array, real: bool) -> "Sections":
        """Group poles. The closest real ones share a quadratic, so they can become conjugates."""
        if not real:
            return cls(np.zeros((0, 2)), -poles.astype(complex))
        listed = poles.tolist()
        rows = [(abs(pole) ** 2, -2 * pole.real) for pole in listed if pole.imag > 0]
        single = sorted(-pole.real for pole in listed if pole.imag == 0)
        while len(single) > 1:
            gaps = [(b - a) / (abs(a) + abs(b) or 1) for a, b in pairwise(single)]
            first = gaps.index(min(gaps))
            low, high = single.pop(first), single.pop(first)
            rows.append((low * high, low + high))
        return cls(np.array(sorted(rows)).reshape(-1, 2), np.array(single))

    @property
    def order(self) -> int:
        return self.quadratic.size + self.linear.size

    def joined(self, other: "Sections") -> "Sections":
        """The product of two denominators."""
        if not other.order:
            return self
        return Sections(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def selected(self, quadratic: Array | slice, linear: Array | slice) -> "Sections":
        """Some of the sections."""
        return Sections(self.quadratic[quadratic], self.linear[linear])

    def poles(self) -> Array:
        """The first root of each quadratic, then the second of each, then the others."""
        first, second = [], []
        for c0, c1 in self.quadratic.tolist():
            root = -c1 / 2 - math.copysign(1, c1) * cmath.sqrt(c1 * c1 / 4 - c0)
            first.append(root)
            second.append(root.conjugate() if root.imag or not root else c0 / root)
        return np.array(first + second + [-c for c in self.linear.tolist()], complex)

    def pole_slopes(self) -> Array:
        """The derivative of each of `poles`, one to a row, by each coefficient."""
        pairs, poles = len(self.quadratic), self.poles()
        rows = np.arange(2 * pairs)
        slopes, section, paired = (
            -np.eye(self.order, dtype=complex),
            rows % max(pairs, 1),
            poles[rows],
        )
        by_c0, slopes[rows] = -1 / (2 * paired + self.quadratic[section, 1]), 0
        slopes[rows, 2 * section], slopes[rows, 2 * section + 1] = by_c0, paired * by_c0
        return slopes

    def polynomials(self) -> list[Array]:
        """Each section's coefficients, in falling powers of s."""
        quadratic = [np.array([1, c1, c0]) for c0, c1 in self.quadratic.tolist()]
        return quadratic + [np.array([1, c]) for c in self.linear.tolist()]

    def state_space(self) -> tuple[Array, Array, Array]:
        """The state matrix, the input vector and the scales of the orthonormal chain.

        State i is ``scales[i]`` times the chain's function ``i + 1``.
        """
        a, b, scale = np.zeros((self.order, self.order), self.linear.dtype), [], []
        for index, (c0, c1) in zip(count(0, 2), self.quadratic.tolist()):
            a[index, index + 1], a[index + 1, index] = math.sqrt(c0), -math.sqrt(c0)
            a[index + 1, index + 1] = -c1
            b += [0.0, math.sqrt(2 * c1)]
            scale += [math.sqrt(2 * c1 * c0), b[-1]]
        for index, c in enumerate(self.linear.tolist(), len(b)):
            a[index, index] = -c
            b.append(math.sqrt(2 * c.real))
            scale.append(b[-1])
        return a - np.tril(np.outer(b, b), -1), np.array(b), np.array(scale)

    def zeros_of(self, weights: Array) -> tuple[Array, Array]:
        """Zeros ``alpha/beta`` of a combination of the chain's functions; beta may be 0."""
        if self.order == 0:
            return np.zeros(0, complex), np.zeros(0)
        a, b, scale = self.state_space()
        identity = np.eye(self.order)
        # Dividing by I - A bounds every entry, however many decades the poles span.
        bounded = np.linalg.solve(identity - a, np.column_stack([a, b, identity]))
        output = np.append(weights[1:] / scale, weights[0])
        if not np.isfinite(np.append(bounded, output)).all():
            raise NotFiniteError("The model's zeros overflow float64. Rescale the data or w.")
        # The null space of `output`: all but the first column of its Householder reflector.
        packed, tau, *_ = routine("geqrf", output)(output.conj()[:, None])
        reflector = np.append(1, packed[1:])
        silent = (np.eye(output.size) - tau * np.outer(reflector, reflector.conj()))[:, 1:]
        pencil = bounded[:, : self.order + 1] @ silent, bounded[:, self.order + 1 :] @ silent[:-1]
        found = routine("ggev", pencil[0])(*pencil, compute_vl=False, compute_vr=False)
        return found[:2] if pencil[0].dtype.kind == "c" else (found[0] + 1j * found[1], found[2])


def reflected(poles: Array, least_damping: Array | float) -> Array:
    """Poles in the left half-plane, with the same frequencies and at least this damping."""
    return 1j * poles.imag - np.maximum(np.abs(poles.real), least_damping)
