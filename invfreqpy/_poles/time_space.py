"""The data of a pole fit in time, where sections act as recursive filters."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, norm, split_exponent
from .._models.filters import recursive_filter
from .._models.models import Model
from .sections import Sections
from .spaces import Bank, Space, Units

# A response has ended if the power of its last part is this far below that of its strongest. A
# single mode that has fallen so far is within the resolution of the record.
_ENDED, _PARTS = 0.05, 10
# Arithmetic on denormals is slow, so a filter's state is dropped well before it gets there.
_NEGLIGIBLE = 1e-120
#: Falling powers of s, times the matching power of 1 + 1/z, in rising powers of 1/z.
_BILINEAR = {
    2: np.array([[1.0, -1], [1, 1]]),
    3: np.array([[1.0, -2, 1], [1, 0, -1], [1, 2, 1]]),
}
_POWERS_OF_S = np.array([1.0]), np.array([1.0, 0])


@dataclass(eq=False, kw_only=True)
class TimeSpace(Space):
    """One signal in time, on which s acts through the bilinear map."""

    is_impulse: bool = False
    #: In a block: each filter's state, by its turn, which is carried to the next block.
    carried: tuple[dict[int, Array], Iterator[int]] | None = None

    @property
    def band(self) -> tuple[float, float]:
        return 1 / self.u.size, float(self.u.size)

    @lazy
    def has_ended(self) -> bool:
        """Whether this is an impulse response that has died away."""
        if not self.is_impulse or self.u.size < 2 * _PARTS:
            return False
        y = self.y[0] if self.row_scale is None else self.y[0, self.row_scale > 0]
        parts = np.array_split(y, min(_PARTS, y.size))
        level = 0 if self.constant is None else parts[-1].mean()
        powers = [np.mean(np.abs(part - level) ** 2) for part in parts]
        return bool(powers[-1] < _ENDED * max(powers))

    def blocks(self, size: int) -> Iterator[Self]:
        states: dict[int, Array] = {}
        for block in super().blocks(size):
            yield replace(block, carried=(states, itertools.count()))

    def bank(self, sections: Sections) -> Bank:
        return _TimeBank(sections, self)

    def apply(self, numerator: Array, denominator: Array, signal: Array) -> Array:
        to_z = _BILINEAR[denominator.size]
        b, a = numerator @ to_z[-numerator.size :], denominator @ to_z
        if not a[0]:  # A pole at infinity.
            return np.full_like(signal, np.inf)
        if self.carried is None:
            return recursive_filter(b, a, signal)
        from scipy.signal import lfilter  # Slow to import, and only needed here.

        states, turn = self.carried[0], next(self.carried[1])
        state = states.get(turn, np.zeros(a.size - 1, signal.dtype))
        output, state = lfilter(b, a, signal, zi=state)
        states[turn] = state * (np.abs(state).max() > _NEGLIGIBLE)
        return output

    def output_of(self, model: Model) -> Array:
        return model.filter(self.u)

    def delayed(self, delay: float) -> Self:
        shift, size = int(delay), self.u.size
        if shift == 0:
            return self
        if self.transient is not None:
            # What is in the delay line is part of the unknown state, so its outputs are free.
            count = size - abs(shift)
            rest = self.sliced(slice(max(shift, 0), max(shift, 0) + count))
            return replace(rest, u=self.u[max(-shift, 0) :][:count], transient=pulse(count, self.u))
        if shift > 0:
            return replace(self, u=np.pad(self.u[: size - shift], (shift, 0)))
        # An impulse response is zero before it starts. A record's earlier outputs are unknown.
        weights = np.ones(size) if self.row_scale is None else self.row_scale
        longer = replace(
            self,
            y=np.pad(self.y, ((0, 0), (-shift, 0))),
            u=np.pad(self.u, (0, -shift)),
            row_scale=np.pad(weights, (-shift, 0), "edge" if self.is_impulse else "constant"),
            constant=None if self.constant is None else np.pad(self.constant, (-shift, 0)),
        )
        return longer if self.is_impulse else longer.sliced(slice(size))

    def with_freedom(self, offset: bool, state: bool) -> Self:
        """The same data, with an unknown offset or initial state as well."""
        constant = np.ones_like(self.u) if offset else self.constant
        transient = pulse(self.u.size, self.u) if state else self.transient
        return replace(self, constant=constant, transient=transient)


class _TimeBank(Bank):
    def __init__(self, sections: Sections, space: TimeSpace) -> None:
        self.sections, self.space = sections, space

    def _divide(self, section: Array, signal: Array, out: Array) -> None:
        for row, power in zip(out, _POWERS_OF_S[: section.size - 1], strict=False):
            row[:] = self.space.apply(power, section, signal)

    def chain(self, signal: Array) -> Array:
        rows, filled = np.empty((self.sections.order + 1, signal.size), signal.dtype), 1
        rows[0] = signal
        for section in self.sections.polynomials():
            self._divide(section, signal, rows[filled:])
            filled += section.size - 1
            signal = signal - 2 * section[1].real * rows[filled - 1]
        return rows

    def quotients(self, signals: Array) -> Array:
        rows, filled = np.empty((self.sections.order, *signals.shape), signals.dtype), 0
        for section in self.sections.polynomials():
            self._divide(section, signals[0], rows[filled:])
            filled += section.size - 1
        return rows


def pulse(size: int, like: Array) -> Array:
    """A unit pulse."""
    return np.eye(1, size, dtype=like.dtype)[0]


def time_space(
    y: Array, u: Array | None, weights: Array | None, *, offset: bool, from_rest: bool
) -> TimeSpace:
    """Pose an output and its input, by default a unit pulse."""
    root = None if weights is None else np.sqrt(weights / weights.max())
    y, y_exponent = split_exponent(y)
    level = np.average(y, weights=None if root is None else root**2) if offset else 0.0
    given, u_exponent = split_exponent(pulse(y.size, y) if u is None else u)
    y_size, u_size = norm((y - level) * (1 if root is None else root)) or 1.0, norm(given)
    scale = np.ldexp(1.0, y_exponent - 1)  # Half, since 2**1024 is beyond float64.
    units = Units(
        y_size / u_size, y_exponent - u_exponent, 1.0, 2 * y_size * scale, 2 * level * scale
    )
    space = TimeSpace(
        y=((y - level) / y_size)[None],
        u=given / u_size,
        real=y.dtype.kind != "c",
        row_scale=root,
        units=units,
        is_impulse=u is None,
    )
    return space.with_freedom(offset, not from_rest)
