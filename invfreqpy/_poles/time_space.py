"""The data of a pole fit in time, where sections act as recursive filters.

A record of N samples obeys ``A y = B u + t``, where the short transient t holds the state at its
start and at its end. So its transform obeys ``Y = (B U + T)/A`` exactly, for stable and unstable A
alike, and by Parseval the error is the same. If the record starts from rest, it is padded to 2N,
which moves the transient of its end away from its start. The bins are taken halfway between those
of the DFT, so that none falls on a pole at z = 1 or z = -1.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, energy, norm, split_exponent
from .._models.filters import recursive_filter
from .._models.models import Model
from .frequency_space import FrequencySpace
from .priors import DampingFloor, resolution
from .sections import Sections
from .space import LASTING, Bank, Space, Units

# A response has ended if the power of its last part is this far below that of its strongest. A
# single mode that has fallen so far is within the resolution of the record.
_ENDED = 0.05
# A response's power is compared over so many parts, since one sample could be a zero crossing.
_PARTS = 10
# Arithmetic on denormals is slow, so a filter's state is dropped well before it gets there.
_NEGLIGIBLE = 1e-120
# Samples of an inverse transform below this share of its peak are zero padding, but for rounding.
_PADDING = 1e-10
# Padding of less than this share of a transform correlates its noise too little to matter.
_LEAST_PADDING = 0.1
# In fewer samples than this, the taps of a filter cannot be told from noise.
_LEAST_LENGTH = 56
#: Falling powers of s, times the matching power of 1 + 1/z, in rising powers of 1/z.
_BILINEAR = {
    2: np.array([[1.0, -1], [1, 1]]),
    3: np.array([[1.0, -2, 1], [1, 0, -1], [1, 2, 1]]),
}
_POWERS_OF_S = np.array([1.0]), np.array([1.0, 0])


@dataclass(eq=False, kw_only=True)
class TimeSpace(Space):
    """One signal in time, on which s acts through the bilinear map."""

    #: In a block: each filter's state, by its turn, which is carried to the next block.
    carried: tuple[dict[int, Array], Iterator[int]] | None = None

    @property
    def band(self) -> tuple[float, float]:
        return 1 / self.u.size, float(self.u.size)

    @lazy
    def has_ended(self) -> bool:
        """Whether this is an impulse response that has died away."""
        if self.measured_input or self.u.size < 2 * _PARTS:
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
            row_scale=np.pad(weights, (-shift, 0), "constant" if self.measured_input else "edge"),
            constant=None if self.constant is None else np.pad(self.constant, (-shift, 0)),
        )
        return longer.sliced(slice(size)) if self.measured_input else longer

    def delay_slope(self, signals: Array) -> Array:
        return np.gradient(signals, axis=-1) if self.u.size > 1 else 0 * signals

    def allows(self, delay: float) -> bool:
        if delay < 0:  # An advance costs samples, and most must be left.
            return self.measured_input and -delay <= self.u.size // 4
        last = self.u.size - 1 if self.row_scale is None else np.flatnonzero(self.row_scale)[-1]
        return delay <= (last if self.transient is None else min(last, self.u.size // 2))

    def colour(self, residual: Array) -> Array:
        """The spectral shape of the residual, from a linear predictor of two lags."""
        padded, size = np.pad(residual[0], 2), self.u.size
        lagged = np.array([padded[2:], padded[1:-1], padded[:-2]])
        gram = lagged.conj() @ lagged.T
        predictor = np.linalg.solve(gram[1:, 1:] + 1e-300 * np.eye(2), gram[1:, 0])
        return 1 / self._transformed(np.pad(np.append(1, -predictor), (0, size))[:size])

    def additive_noise(self) -> Array:
        return np.ones(self.u.size)

    def variation(self) -> float:
        counted = self.y if self.row_scale is None else self.y[:, self.row_scale > 0]
        return energy(self.weighted(self.y - counted.mean())) if counted.size else 0.0

    def _bins(self, size: int) -> Array:
        count = size // 2 if self.real else size
        return 2 * np.pi / size * (np.arange(count) + 0.5 - (count - size // 2))

    def _transformed(self, signals: Array, size: int | None = None) -> Array:
        """The transform at the bins of an even size, with the same energy."""
        size = size or self.u.size + self.u.size % 2
        w = self._bins(size)
        turned = signals * np.exp(-1j * w[0] * np.arange(self.u.size))
        return np.fft.fft(turned, size)[..., : w.size] / np.sqrt(w.size)

    def spectrum(self, keep_transient: bool = False) -> FrequencySpace:
        """Unweighted in time. Unless `keep_transient`, a response that has ended stays zero."""
        length, y, scale = self.u.size, self.y[0], 1.0
        size = 2 * length if self.transient is None else length + length % 2
        if self.row_scale is not None:
            counted = np.flatnonzero(self.row_scale)
            y = np.interp(np.arange(length), counted, y[counted])
            scale = norm(self.weighted(y)) / norm(y) if y.any() else 1
        w, constant = self._bins(size), self.constant
        return FrequencySpace(
            w=w,
            y=self._transformed(scale * y, size)[None],
            u=self._transformed(scale * self.u, size),
            real=self.real,
            measured_input=self.measured_input,
            transient=None if self.has_ended and not keep_transient else np.exp(-1j * length * w),
            constant=None if constant is None else self._transformed(scale * constant, size),
            dc_gain=self.dc_gain,
            units=self.units,
        )

    def resolution(self) -> DampingFloor | None:
        return resolution(np.array([0, np.pi / self.u.size]), False) if self.has_ended else None

    def views(self) -> list[Callable[[Array], Array]]:
        return [self._transformed, np.asarray]

    def skipped_samples(self) -> Array:
        if self.row_scale is None or self.row_scale.all() or not self.row_scale.any():
            return super().skipped_samples()
        first, last = np.flatnonzero(self.row_scale)[[0, -1]]
        return first + np.flatnonzero(self.row_scale[first:last] == 0)

    def least_decay(self, poles: Array) -> float:
        return float(-self.u.size * np.log(np.abs(self.from_s_plane(poles)).max(initial=1e-300)))

    def can_overfit(self, poles: Array) -> bool:
        return 0 < self.least_decay(poles) < LASTING

    def lasting_floor(self, poles: Array) -> DampingFloor | None:
        damping = min(self.least_decay(poles), LASTING) / 2 / self.u.size
        if damping <= 0:
            return None
        return DampingFloor(np.array([0, np.pi]), np.full(2, damping), 1.0, False)

    def probe_between_samples(self, poles: Array, leverage: Array) -> tuple[Self, Array]:
        """Probe a continuation of the record, as long again, whose input is its own reversed."""
        size = self.u.size
        after = replace(
            self,
            y=np.zeros_like(self.y),
            u=self.u[::-1] * self.measured_input,
            row_scale=None if self.row_scale is None else np.full(size, self.row_scale.mean()),
            transient=None if self.transient is None else 0 * self.transient,
            constant=None if self.constant is None else np.full(size, self.constant[-1]),
        )
        return after, np.arange(size)[None]

    def spacing_at(self, w: float) -> float:
        return 2 * np.pi / self.u.size

    def distances(self, poles: Array) -> Array:
        # A record tells frequencies apart to about 2/N, and the bilinear map stretches that.
        return np.hypot(poles.real, np.abs(1 - poles**2) / self.u.size)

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
    y: Array, u: Array | None, weights: Array | None, offset: bool, from_rest: bool
) -> TimeSpace:
    """Pose an output and its input, by default a unit pulse."""
    root = None if weights is None else np.sqrt(weights / weights.max())
    y, y_exponent = split_exponent(y)
    level = np.average(y, weights=None if root is None else root**2) if offset else 0.0
    given, u_exponent = split_exponent(pulse(y.size, y) if u is None else u)
    y_size, u_size = norm((y - level) * (1 if root is None else root)) or 1.0, norm(given)
    scale = np.ldexp(1.0, y_exponent - 1)  # Half, since 2**1024 is beyond float64.
    output, level_out = 2 * y_size * scale, 2 * level * scale
    units = Units(y_size / u_size, y_exponent - u_exponent, 1.0, output, level_out)
    y, given, real = ((y - level) / y_size)[None], given / u_size, y.dtype.kind != "c"
    measured = u is not None
    space = TimeSpace(y=y, u=given, real=real, row_scale=root, units=units, measured_input=measured)
    return space.with_freedom(offset, not from_rest)


def unpadded(space: FrequencySpace) -> list[TimeSpace]:
    """The impulse responses of a space that is their transform padded with zeros; or none."""
    w, step = space.w, np.diff(space.w).max(initial=0)
    is_plain = not (space.analog or space.measured_input) and np.allclose(space.u, space.u[0])
    if not (is_plain and step * w.size > 3):
        return []
    size, bins = round(2 * np.pi / step), np.rint(w / step).astype(int)
    if not np.allclose(w * size / (2 * np.pi), bins, rtol=0):
        return []
    spectra = np.zeros((len(space.y), size), complex)
    spectra[:, bins] = space.y / space.u
    signals = np.fft.irfft(spectra, size) if space.real else np.fft.ifft(spectra)
    # A bin that is missing at 0 or at pi shows in the padding as a constant or an alternation.
    changes = np.abs(signals[:, 2:] - signals[:, :-2]).max(axis=0)
    padding = np.flatnonzero(changes <= _PADDING * np.abs(signals).max())
    if padding.size < _LEAST_PADDING * size:
        return []
    # Whatever follows the padding came before time 0, which no causal model can fit.
    end = padding[-1]
    length = np.flatnonzero(changes[:end] > _PADDING * np.abs(signals).max()).max(initial=0) + 1
    if length < _LEAST_LENGTH:
        return []
    signals = signals - signals[:, end + (np.arange(size) - end) % 2]
    scale = norm(space.y) / (norm(signals) or 1.0)
    u = scale * pulse(length, signals)
    whole = TimeSpace(y=scale * signals[:, :length], u=u, real=space.real, dc_gain=space.dc_gain)
    return whole.responses()
