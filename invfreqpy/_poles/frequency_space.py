"""Samples in frequency, on which sections act by multiplication."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, norm, split_exponent
from .._models.models import Model
from .._polynomial.circle import wrapped
from .grids import gaps_in, nearest, smoothed_power
from .priors import DampingFloor, resolution
from .sections import Sections
from .space import Bank, Space, Units

# An analog band is taken to be no wider than this ratio, so that its powers stay in range.
_WIDEST_BAND = 1e20
#: The analog delays that are tried for each half turn of the phase across the band.
ANALOG_STEPS = 3
# An input below this fraction of its mean power says little about the gain, unless most of it is.
_FAINT = 1e-3
# Only beside a sample of more leverage than this is a model free enough to overfit between samples.
_HIGH_LEVERAGE = 0.3
# A response is smooth between samples if each pole's damping is this many times their spacing.
_RESOLVED = 2.0
# Where a model is probed between two samples. Like Chebyshev's points these crowd towards the ends,
# since a model can swing widely just beside a sample that it passes through.
_PROBES = np.array([0.06, 0.25, 0.5, 0.75, 0.94])
# Frequencies and values that agree to this share are the same but for rounding.
_SAME = 1e-10


@dataclass(eq=False, kw_only=True)
class FrequencySpace(Space):
    """Samples at ``s = j x``. Data are sorted by `w`, and a real model's folded onto x >= 0."""

    w: Array
    in_frequency = True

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

    def delay_slope(self, signals: Array) -> Array:
        return signals * (1j * self.units.frequency * self.w)

    @property
    def delay_step(self) -> float:
        return self.envelope_step if self.analog else 1.0

    @property
    def envelope_step(self) -> float:
        """A delay that turns the phase a little across the band, in the caller's unit."""
        return math.pi / ANALOG_STEPS / (self.w[-1] - self.w[0] or 1.0) / self.units.frequency

    @property
    def is_narrow_band(self) -> bool:
        return self.envelope_step > math.pi * self.delay_per_radian

    @lazy
    def has_sample_at_zero(self) -> bool:
        return not self.w.all()

    @lazy
    def gaps(self) -> Array:
        return gaps_in(self.w)

    @property
    def band_edges(self) -> list[int]:
        return [0, *self.gaps, *(self.gaps + 1), -1]

    @property
    def delay_per_radian(self) -> float:
        return norm(self.y) / (norm(self.y * self.w) or 1.0) / self.units.frequency

    def spectrum(self, keep_transient: bool = False) -> Self:
        return self

    def resolution(self) -> DampingFloor | None:
        return resolution(self.w, self.analog) if self.transient is None else None

    def clipped(self, max_gain: float) -> Self:
        if self.transient is not None or self.constant is not None:
            return self
        excess = np.abs(self.y) / (max_gain * np.abs(self.u) + 1e-300)
        return replace(self, y=self.y / np.maximum(excess, 1))

    def views(self) -> list[Callable[[Array], Array]]:
        return [np.asarray]

    def spacing_at(self, w: float) -> float:
        distances = np.abs(self.w - (abs(w) if self.real else w))
        return float(np.sort(distances)[:2].max()) or 1.0

    def distances(self, poles: Array) -> Array:
        x = np.abs(poles.imag) if self.real else poles.imag
        return np.hypot(poles.real, x - self.x[nearest(self.x, x)])

    def resolves(self, poles: Array) -> bool:
        x = np.abs(poles.imag) if self.real else poles.imag
        above = self.x.searchsorted(x).clip(1, self.x.size - 1)
        return bool((np.abs(poles.real) > _RESOLVED * (self.x[above] - self.x[above - 1])).all())

    def can_overfit(self, poles: Array) -> bool:
        return self.transient is None and self.constant is None and self.w.size > 1

    def probe_between_samples(self, poles: Array, leverage: Array) -> tuple[Self, Array]:
        loose = np.flatnonzero(np.maximum(leverage[:-1], leverage[1:]) > _HIGH_LEVERAGE)
        samples = np.arange(self.w.size)
        sharp = poles[self.distances(poles) > 2 * np.abs(poles.real)]
        # With a zero nearby, a peak lies to one side of its pole.
        sharp = np.concatenate([sharp.imag + side * sharp.real for side in (-1, 0, 1)])
        on_poles = np.interp(sharp[(self.x[0] < sharp) & (sharp < self.x[-1])], self.x, samples)
        places = np.append(loose[:, None] + _PROBES, on_poles)
        # Between bands no data support any model as a reference, and the gain limit applies.
        places = places[~np.isin(places.astype(int), self.gaps)]
        w, u = (np.interp(places, samples, each) for each in (self.w, np.abs(self.u)))
        closest = np.rint(places).astype(int)
        y = self.y[:, closest] * (u / self.u[closest])
        around = np.clip(closest[:, None] + np.arange(-2, 3), 0, samples[-1])
        return replace(self, w=w, u=u.astype(y.dtype), y=y), around

    def with_probe(self, probe: "FrequencySpace") -> tuple[Space, ...]:
        return (FrequencySpace.joined(self, probe),)

    def distinct(self, p: float) -> Self:
        moves = np.diff(self.w) > _SAME * np.abs(self.w[1:])
        if moves.all():
            return self
        gains, frequencies = self.y / self.u, np.append(0, moves.cumsum())
        order = np.lexsort((gains[0].real + gains[0].imag, frequencies))
        gains = gains[:, order]
        is_copy = (np.abs(np.diff(gains)) <= _SAME * np.abs(gains[:, 1:])).all(axis=0) & ~moves
        firsts = np.flatnonzero(np.append(True, ~is_copy))
        sizes, first = np.abs(self.u[order]), np.append(0, (~is_copy).cumsum())
        powers = np.nan_to_num(sizes / np.maximum.reduceat(sizes, firsts)[first], nan=1) ** p
        factors = (np.add.reduceat(powers, firsts) / powers[firsts]) ** (1 / p)
        kept = self.sliced(order[firsts])
        return replace(kept, w=np.sort(kept.w), y=kept.y * factors, u=kept.u * factors)

    def gains(self) -> Array:
        """The highest gain of any response at each sample."""
        given, output = np.abs(self.u), np.abs(self.y).max(axis=0)
        if not self.measured_input:
            return output / (given + 1e-300)
        # A measured spectrum has nulls, so the powers are averaged over the samples around.
        given, output = smoothed_power(given), smoothed_power(output)
        return np.sqrt(output / (given + min(_FAINT * given.mean(), np.median(given)) + 1e-300))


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
        paired, reciprocals = self.paired, self.reciprocals
        rows = np.empty((len(reciprocals) + 1, signal.size), complex)
        rows[0] = signal
        if paired:
            # Each section's input is the last one's, through its all-pass 1 - 2 c1 s/D.
            inputs = np.empty((paired // 2 + 1, signal.size), complex)
            inputs[0], passed = signal, inputs[1:]
            gains = -2 * self.sections.quadratic[:, 1:]
            np.multiply(reciprocals[1:paired:2].view(float), gains, passed.view(float))
            passed += 1
            for row in passed:
                signal = np.multiply(row, signal, row)
            shape = paired // 2, 2, signal.size
            functions = rows[1 : paired + 1].reshape(shape)
            np.multiply(reciprocals[:paired].reshape(shape), inputs[:-1, None], functions)
        for index, c in enumerate(self.sections.linear.real.tolist(), paired):
            signal = signal - 2 * c * np.multiply(reciprocals[index], signal, rows[index + 1])
        return rows

    def quotients(self, signals: Array) -> Array:
        return self.reciprocals[:, None] * signals


def frequency_spaces(
    y: Array, w: Array, u: Array | None, weights: Array | None, analog: bool, real: bool
) -> tuple[FrequencySpace, ...]:
    """Pose responses, one to a row: together, or each apart if it has its own row of weights."""
    (y, y_exponent), measured = split_exponent(np.atleast_2d(y)), u is not None
    u, u_exponent = (np.ones(w.size), 0) if u is None else split_exponent(u)
    if weights is not None:
        root = split_exponent(np.sqrt(weights))[0]
        y, shift = split_exponent(y * root)
        u, y_exponent = u * root, y_exponent + shift
    if not analog:
        w = wrapped(w)
    u = np.atleast_2d(u)
    if real and w.min() < 0:
        y, u, w = np.where(w < 0, y.conj(), y), np.where(w < 0, u.conj(), u), np.abs(w)
    unit, sizes = 1.0, np.abs(w[w != 0])
    if analog and sizes.size:
        unit = math.sqrt(max(sizes.min(), sizes.max() / _WIDEST_BAND)) * math.sqrt(sizes.max())
    y_size, u_size = norm(y) or 1.0, norm(u) or 1.0
    units = Units(y_size / u_size, y_exponent - u_exponent, unit)
    posed = partial(FrequencySpace, real=real, analog=analog, measured_input=measured, units=units)
    order, spaces = np.argsort(w, kind="stable"), []
    groups = [y] if len(u) == 1 else y[:, None]
    for outputs, given in zip(groups, u, strict=True):
        kept = order[((given != 0) | outputs.any(axis=0))[order]] if given.any() else order
        outputs = np.divide(outputs.take(kept, 1), y_size, dtype=complex)
        given = np.divide(given[kept], u_size, dtype=complex)
        spaces.append(posed(w=w[kept] / unit, y=outputs, u=given))
    return tuple(spaces)


def probe_of(space: Space, w: Array, u: Array) -> FrequencySpace:
    """Artificial samples whose input is `u` and whose target is zero, to probe a model at `w`."""
    zero = np.zeros(w.size, complex)
    return FrequencySpace(
        w=w,
        y=np.zeros((len(space.y), w.size), complex),
        u=u + zero,
        real=space.real,
        analog=space.analog,
        transient=None if space.transient is None else zero,
        constant=None if space.constant is None else zero,
        units=space.units,
    )
