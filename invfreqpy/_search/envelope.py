"""What the data suggest for the gain where there are no samples.

- Outside the band and in a wide gap, that is the data's peak. If they rise steadily towards an
  edge, or the orders make the model rise, the rise continues.
- Between neighbouring samples, it is 10 dB above the highest of the few around, up to the peak:
  a sweep seldom lands on top of a resonance.
- A signal in time sees no frequency finely, so it is the peak of its spectrum everywhere. A cut
  ring-down suggests nothing, and nor does a record below its lowest frequency.
- Wherever a known pole raises the gain above that at the nearest sample, it may.
"""

import math
from dataclasses import replace

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array
from .._models.models import Roots
from .._poles.objective import Objective
from .._poles.priors import DampingFloor
from .._poles.spaces import FrequencySpace
from .._poles.time_space import TimeSpace
from .._polynomial.circle import wrapped
from .thinning import spectrum

# Made-up samples are spaced by this ratio of their distance from the data, out to this many times
# the band's top. One more stands for infinity. A check looks this many times as finely.
_RATIO, _REACH, _INFINITY, _FINER = 1.6, 1e3, 1e8, 3
# Where a check looks near a sharp pole: in dampings from it, and in spacings from the sample below.
_BESIDE_A_POLE = np.array([[-1], [0], [0.5], [1], [2]])
_BETWEEN_SAMPLES = np.array([[-0.5], [0.25], [0.5], [0.75], [1.5]])
# A gap is wide if it is this many times the spacing beside it. So many of the widest are sampled.
_WIDE, _MOST_GAPS = 4, 8
# The samples on each side that say what lies between two of them.
_AROUND = 3
# What lies between may be this many times those samples, or the model at the nearest.
_BETWEEN = 10**0.5
# Data rise towards an edge if, over the last half decade, their slope in powers of w is at least
# this, and so steady that it has this correlation with a line. It may go on at the next whole
# power.
_SPAN, _RISING, _STEADY = 10**0.5, 0.6, 0.9
# An input below this fraction of its mean power says little about the gain, unless most of it is.
_FAINT = 1e-3
# Below this fraction of this quantile of its power, an input has left its band.
_WEAK, _STRONG = 0.01, 0.97
# The least damping in a gap, as a fraction of the distance to the data: with less, a resonance
# could hide between made-up samples. Between real ones, as a fraction of their spacing: 28 dB of
# peak.
_GAP_DAMPING, _BAND_DAMPING = 0.15, 0.02
_FLOOR_STRENGTH, _MOST_KNOTS = 0.02, 4096


class Envelope:
    """The suggested gain of data in frequency, in the units of their space."""

    def __init__(self, objective: Objective, noisy_input: bool) -> None:
        """With `noisy_input`, the spaces' u is a measured spectrum and not just the weights."""
        self.space, self.known = objective.space, objective.constraints.known_poles
        spaces = [spectrum(space) for space in objective.spaces]
        gains = [_measured_gain(space, noisy_input) for space in spaces]
        if isinstance(self.space, TimeSpace) and noisy_input and np.ptp(self.space.u.real):
            # The leakage of a large mean would hide the rest of a record.
            y, u = self.space.y, self.space.u
            varying = spectrum(replace(self.space, y=y - y.mean(), u=u - u.mean()))
            gains = [np.maximum(gains[0], _measured_gain(varying, True))]
        self.w, self.gains = spaces[0].w, gains[0]
        self._input = np.abs(spaces[0].u) if isinstance(self.space, TimeSpace) else np.ones(0)
        if len(spaces) > 1:
            self.w, index = np.unique(np.concatenate([each.w for each in spaces]), False, True)
            self.gains = np.zeros(self.w.size)
            np.maximum.at(self.gains, index, np.concatenate(gains))
        dc_gain = self.space.dc_gain
        self.peak = max(self.gains.max(), 0 if dc_gain is None else np.abs(dc_gain).max()) or 1.0

    @lazy
    def _gaps(self) -> list[tuple[float, float, float, float]]:
        """Each gap's two ends, and the first step from each."""
        w = np.unique(self.w) if (np.diff(self.w) == 0).any() else self.w
        top = (np.abs(w).max() or 1.0) * _REACH if self.space.analog else math.pi
        bottom = 0.0 if self.space.real else -top
        steps = np.diff(w) if w.size > 1 else np.full(1, top / _REACH)
        padded = np.concatenate([steps[:1], steps, steps[-1:]])
        wide = np.flatnonzero(steps > _WIDE * np.maximum(padded[:-2], padded[2:]))
        wide = wide[np.argsort(-steps[wide])[:_MOST_GAPS]]
        gaps = [(w[i], w[i + 1], padded[i], padded[i + 2]) for i in wide]
        # The last step of a DFT's grid, to 0 or to pi, is no gap.
        least = 0 if self.space.analog else 2
        if w[0] - bottom > least * steps[0]:
            gaps.append((bottom, w[0], w[0] / _REACH if self.space.real else top, steps[0]))
        if top - w[-1] > least * steps[-1]:
            gaps.append((w[-1], top, steps[-1], top))
        return gaps

    @lazy
    def grid(self) -> Array:
        """Made-up samples where there are no data, closer together near the data."""
        parts = [np.zeros(0)]
        for low, high, low_step, high_step in self._gaps:
            half = (high - low) / 2
            parts += [low + _distances(low_step, half), high - _distances(high_step, half)]
            parts.append(
                np.array([each for each in (low, low + half, high) if each not in self.w[[0, -1]]])
            )
        if self.space.analog:
            far = _INFINITY * (np.abs(self.w).max() or 1.0)
            parts.append(np.array([far] if self.space.real else [-far, far]))
        return np.unique(np.concatenate(parts))

    @lazy
    def _fine_grid(self) -> Array:
        if not self.grid.size:
            return self.grid
        ends = np.union1d(self.grid, [end for gap in self._gaps for end in gap[:2]])
        fine = np.interp(
            np.arange((ends.size - 1) * _FINER + 1) / _FINER, np.arange(ends.size), ends
        )
        return fine[self._in_a_gap(fine)]

    def is_unwitnessed(self, w: Array) -> Array:
        """Whether each frequency is too far from the samples for them to vouch for a peak."""
        return self._in_a_gap(w)

    def _in_a_gap(self, w: Array) -> Array:
        inside = (w < self.w[0]) | (w > self.w[-1])
        for low, high, *_ in self._gaps:
            inside |= (low < w) & (w < high)
        return inside

    def _nearest(self, w: Array) -> Array:
        """The index of the nearest sample."""
        above = np.minimum(self.w.searchsorted(w), self.w.size - 1)
        below = np.maximum(above - 1, 0)
        return np.where(w - self.w[below] < self.w[above] - w, below, above)

    def places_to_check(self, poles: Array, unknowns: int) -> Array:
        """Frequencies at which a model with these poles of the s-plane could be too high."""
        w, damping = _frequency_and_damping(poles, self.space.analog, self.space.real)
        above = np.minimum(np.maximum(self.w.searchsorted(w), 1), self.w.size - 1)
        low, high = self.w[above - 1], self.w[above]
        # Poles that are sharper than the samples are far apart, or are beyond them.
        sharp = damping < np.maximum(high - low, np.maximum(low - w, w - high))
        parts = [self._fine_grid]
        if sharp.any():
            beside = w[sharp] + damping[sharp] * _BESIDE_A_POLE
            between = low[sharp] + (high - low)[sharp] * _BETWEEN_SAMPLES
            beside = (
                np.append(beside, between)
                if self.space.analog
                else wrapped(np.append(beside, between))
            )
            parts.append(np.abs(beside) if self.space.real else beside)
        if self.w.size < 2 * unknowns:  # So many unknowns can swing between samples without a pole.
            parts.append((self.w[1:] + self.w[:-1]) / 2)
        if self._gaps and not self.space.analog:  # A long numerator ripples evenly.
            even = np.linspace(0 if self.space.real else -math.pi, math.pi, _FINER * unknowns)
            parts.append(even[self._in_a_gap(even)])
        return np.concatenate(parts)

    def nearest_samples(self, w: Array) -> Array:
        """The frequency of the sample that is nearest to each."""
        return self.w[self._nearest(w)]

    def gain_at(self, w: Array, excess: int, fitted: Array) -> Array:
        """The suggested gain, for a model with this ``nb - na`` and these nearest samples."""
        nearest = self._nearest(w)
        around = np.clip(nearest[:, None] + np.arange(-_AROUND, _AROUND + 1), 0, self.w.size - 1)
        local = np.minimum(_BETWEEN * np.maximum(self.gains[around].max(axis=1), fitted), self.peak)
        gain = np.where(self._in_a_gap(w), self.peak, local)
        for edge, slope in self._rises:
            outside = w < self.w[0] if edge == 0 else w > self.w[-1]
            ratio = np.abs(w / self.w[edge])
            # So far out, roots that stand for ones at 0 or infinity may have any damping.
            rise = np.where(
                ratio ** np.sign(slope) > _REACH, np.inf, self.gains[edge] * ratio**slope
            )
            gain = np.where(outside, np.maximum(gain, rise), gain)
        if excess > 0 and self.space.analog:
            gain = gain * np.maximum(np.abs(w) / (np.abs(self.w).max() or 1.0), 1) ** excess
        return gain * self._known_rise(w, self.w[nearest])

    def _known_rise(self, w: Array, nearest: Array) -> Array | float:
        if not self.known.size:
            return 1.0
        poles = self.known / self.space.units.frequency
        known = Roots(poles[:0], poles, 1.0, 0, self.space.analog, False)
        rise = np.abs(known.response(w) / known.response(nearest))
        return np.maximum(np.where(np.isnan(rise), np.inf, rise), 1)

    @lazy
    def _rises(self) -> list[tuple[int, int]]:
        """The index of each edge that the data rise towards, and the power of w that they may."""
        rises = []
        for edge, outward in (0, -1), (-1, 1):
            ratio = self.w / (self.w[edge] or math.nan)
            depth = -outward * np.log(np.where(ratio > 0, ratio, np.nan))
            near = (depth >= 0) & (depth <= math.log(_SPAN)) & (self.gains > 0)
            if np.count_nonzero(near) < 3 or not (depth >= math.log(_SPAN)).any():
                continue
            x, y = -depth[near], np.log(self.gains[near])
            slope = np.cov(x, y)[0, 1] / x.var(ddof=1)
            if slope >= _RISING and slope * x.std() >= _STEADY * y.std():
                rises.append((edge, outward * math.ceil(slope - _RISING / 2)))
        return rises

    @lazy
    def floor(self) -> DampingFloor:
        """The least damping at which no resonance can hide between samples, real or made up."""
        every = slice(None, None, self.w.size // _MOST_KNOTS + 1)
        steps = np.diff(self.w)[every]
        middles = self.w[:-1][every] + steps / 2
        kept = (steps > 0) & ~self._in_a_gap(middles)
        distance = np.abs(self.grid - self.nearest_samples(self.grid))
        if self.space.real:  # A slow real pole is seen from w = 0.
            distance = np.minimum(distance, self.grid + np.abs(self.w).min() / _REACH)
        knots, first = np.unique(np.append(middles[kept], self.grid), True)
        floors = np.append(_BAND_DAMPING * steps[kept], _GAP_DAMPING * distance)[first]
        return DampingFloor(knots, floors + 1e-300, _FLOOR_STRENGTH, self.space.analog)


class _TimeEnvelope(Envelope):
    """The whole circle is a gap."""

    @lazy
    def _gaps(self) -> list[tuple[float, float, float, float]]:
        step = 2 * math.pi / self.space.u.size
        return [(0, math.pi, step, step), (-math.pi, 0, step, step)][: 1 if self.space.real else 2]

    def is_unwitnessed(self, w: Array) -> Array:
        """Whether the input is too faint there to bear witness."""
        power = _smoothed_power(self._input)
        return power[self._nearest(w)] < _WEAK * np.quantile(power, _STRONG)

    def places_to_check(self, poles: Array, unknowns: int) -> Array:
        w, _ = _frequency_and_damping(poles, False, self.space.real)
        return np.append(super().places_to_check(poles, unknowns), w)

    def gain_at(self, w: Array, excess: int, fitted: Array) -> Array:
        assert isinstance(self.space, TimeSpace)
        unseen = (np.abs(w) < 2 * math.pi / self.space.u.size) & (not self.space.is_impulse)
        return np.where(unseen, np.inf, self.peak) * self._known_rise(w, self.nearest_samples(w))

    @lazy
    def floor(self) -> DampingFloor:
        # Nothing near w = 0, where a record leaves the gain free.
        step = 2 * math.pi / self.space.u.size
        knots = np.array([-math.pi, -step / 2, 0, step / 2, math.pi + step])
        floors = _BAND_DAMPING * step * np.array([1, 1, 1e-12, 1, 1])
        return DampingFloor(knots - [step, 0, 0, 0, 0], floors, _FLOOR_STRENGTH, False)


def envelope_of(objective: Objective, noisy_input: bool) -> Envelope | None:
    """The envelope, unless the data suggest nothing."""
    space = objective.space
    if isinstance(space, TimeSpace):
        cut = space.is_impulse and not space.has_ended
        return None if cut else _TimeEnvelope(objective, not space.is_impulse)
    return Envelope(objective, noisy_input)


def _smoothed_power(spectrum: Array) -> Array:
    return np.convolve(np.abs(spectrum) ** 2, np.ones(2 * _AROUND + 1))[_AROUND:-_AROUND]


def _measured_gain(space: FrequencySpace, noisy_input: bool) -> Array:
    given, output = np.abs(space.u), np.abs(space.y).max(axis=0)
    if not noisy_input:
        return output / (given + 1e-300)
    # A measured spectrum has nulls, so the powers are averaged over the samples around.
    given, output = _smoothed_power(given), _smoothed_power(output)
    return np.sqrt(output / (given + min(_FAINT * given.mean(), np.median(given)) + 1e-300))


def _distances(first: float, last: float) -> Array:
    """From half the first step, by a constant ratio, to before the last distance."""
    span = 2 * last / max(first, 1e-12 * last) if 0 < last < math.inf else 1
    count = math.ceil(math.log(span, _RATIO))
    return last / _RATIO ** np.arange(1, count + 1)


def _frequency_and_damping(poles: Array, analog: bool, real: bool) -> tuple[Array, Array]:
    poles = poles[poles.imag >= 0] if real else poles
    poles = poles if analog else np.log((1 + poles) / (1 - poles))
    return np.abs(poles.imag) if real else poles.imag, np.abs(poles.real)
