"""The *envelope*: the gain that the data suggest where there are no samples.

The headroom is measured from it. It extrapolates the data as the asymptotes of a Bode plot would:

- By default it is the data's highest gain.
- Past an edge of the band towards which the gain rises steadily, it goes on rising at that slope,
  as an integrator's does. It also rises where a known pole or an excess of zeros makes it.
- Past an edge at which the gain has levelled off, it is that level.

This module also chooses the frequencies at which the gain is checked and penalised.
"""

import math
from typing import NamedTuple

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array
from .._models.models import Roots
from .._poles.grids import gaps_in, nearest
from .._poles.objective import Objective
from .._poles.priors import DampingFloor
from .._poles.trial import ModelOnData
from .._polynomial.circle import wrapped

# The penalty's points move away from the data by this ratio. Close to the data the gain can change
# fastest, so they are densest there.
_RATIO = 1.6
# An analog grid reaches this many times the top of the band.
_REACH = 1e3
# One more point, this many times the top, stands for infinity and so limits the direct term.
_INFINITY = 1e8
# The gain is checked on a grid this many times as fine, which finds peaks between those points.
_FINER = 3
# It is also checked at these distances from a sharp pole, in units of its damping.
_BESIDE_A_POLE = np.array([[-1], [0], [0.5], [1], [2]])
# Only so many of the widest gaps get points, since a random grid has many small ones.
_MOST_GAPS = 8
# The trend at an edge is that of the samples within this ratio of it: half a decade.
_SPAN = 10**0.5
# The gain rises there if its slope, in powers of w, is at least this. The envelope takes the next
# whole power, as a rational function must.
_RISING = 0.6
# The gains must also have this correlation with a line, or one side of a resonance would count.
_STEADY = 0.9
# The gain is level if it stays within this factor.
_LEVEL = 1.4
# The least damping in a gap, over the distance to the data. With less, a resonance could hide
# between the penalty's points.
_GAP_DAMPING = 0.15
#: The least damping between samples, over their spacing, which allows a peak of 28 dB.
BAND_DAMPING = 0.02
#: The strength of the prior that holds those dampings.
FLOOR_STRENGTH = 0.02
# That prior has at most about so many knots, which bounds its time and memory.
_MOST_KNOTS = 4096


class Gap(NamedTuple):
    """A band without samples, and the first step from each of its ends."""

    low: float
    high: float
    low_step: float
    high_step: float


class Envelope:
    """The suggested gain of data in frequency, in the units of their space."""

    def __init__(self, objective: Objective) -> None:
        self.space, self.known = objective.space, objective.constraints.known_poles
        self.spectra = [space.spectrum() for space in objective.spaces]
        self.w, self.gains = self.spectra[0].w, self.spectra[0].gains()
        if len(self.spectra) > 1:
            w, gains = np.hstack([(each.w, each.gains()) for each in self.spectra])
            self.w, index = np.unique(w, return_inverse=True)
            self.gains = np.zeros(self.w.size)
            np.maximum.at(self.gains, index, gains)
        self.dc_gain = 0.0 if self.space.dc_gain is None else np.abs(self.space.dc_gain).max()
        self.peak = max(self.gains.max(), self.dc_gain) or 1.0

    @lazy
    def _gaps(self) -> list[Gap]:
        w = np.unique(self.w) if (np.diff(self.w) == 0).any() else self.w
        top = (np.abs(w).max() or 1.0) * _REACH if self.space.analog else math.pi
        bottom = 0.0 if self.space.real else -top
        steps = np.diff(w) if w.size > 1 else np.full(1, top / _REACH)
        padded = np.concatenate([steps[:1], steps, steps[-1:]])
        wide = gaps_in(w)
        wide = wide[np.argsort(-steps[wide])[:_MOST_GAPS]]
        gaps = [Gap(w[i], w[i + 1], padded[i], padded[i + 2]) for i in wide]
        # The last step of a DFT's grid, to 0 or to pi, is no gap.
        least = 0 if self.space.analog else 2
        if w[0] - bottom > least * steps[0]:
            gaps.append(Gap(bottom, w[0], w[0] / _REACH if self.space.real else top, steps[0]))
        if top - w[-1] > least * steps[-1]:
            gaps.append(Gap(w[-1], top, steps[-1], top))
        return gaps

    @lazy
    def grid(self) -> Array:
        """The penalty's frequencies: where there are no data, and closer together near the data."""
        parts = [np.zeros(0)]
        for low, high, low_step, high_step in self._gaps:
            half = (high - low) / 2
            parts += [low + _distances(low_step, half), high - _distances(high_step, half)]
            marks = low, low + half, high
            parts.append(np.array([each for each in marks if each not in (self.w[0], self.w[-1])]))
        if self.space.analog:
            far = _INFINITY * (np.abs(self.w).max() or 1.0)
            parts.append(np.array([far] if self.space.real else [-far, far]))
        return np.unique(np.concatenate(parts))

    @lazy
    def _fine_grid(self) -> Array:
        if not self.grid.size:
            return self.grid
        ends = np.union1d(self.grid, [end for gap in self._gaps for end in gap[:2]])
        places = np.arange((ends.size - 1) * _FINER + 1) / _FINER
        fine = np.interp(places, np.arange(ends.size), ends)
        return fine[self._in_a_gap(fine)]

    def is_far_from_samples(self, w: Array) -> Array:
        """Whether each frequency is too far from the samples for them to show a peak there."""
        return self._in_a_gap(w)

    @lazy
    def has_bands(self) -> bool:
        """Whether the samples have a gap between them."""
        return self.space.in_frequency and gaps_in(self.w).size > 0

    def is_between_bands(self, w: Array) -> Array:
        return self._in_a_gap(w) & (self.w[0] < w) & (w < self.w[-1])

    def _in_a_gap(self, w: Array) -> Array:
        inside = (w < self.w[0]) | (w > self.w[-1])
        for low, high, *_ in self._gaps:
            inside |= (low < w) & (w < high)
        return inside

    def _is_unresolved(self, w: Array, damping: Array) -> Array:
        """Whether each pole could peak well above what the nearest sample sees of it."""
        return damping < np.abs(w - self.w[nearest(self.w, w)])

    def places_to_check(self, poles: Array, unknowns: int) -> Array:
        """Frequencies at which a model with these poles of the s-plane could be too high."""
        analog, real = self.space.analog, self.space.real
        poles = poles[poles.imag >= 0] if real else poles
        poles = poles if analog else 2 * np.arctanh(poles)
        sharp = poles[self._is_unresolved(poles.imag, np.abs(poles.real))]
        parts = [self._fine_grid]
        if sharp.size:
            beside = (sharp.imag + np.abs(sharp.real) * _BESIDE_A_POLE).ravel()
            beside = beside if analog else wrapped(beside)
            parts.append(np.abs(beside) if real else beside)
        if not analog and (self._gaps or self.w.size < _FINER * unknowns):
            # A long numerator ripples evenly.
            parts.append(np.linspace(0 if real else -math.pi, math.pi, _FINER * unknowns))
        return np.concatenate(parts)

    def gain_at(self, w: Array, fit: ModelOnData) -> Array:
        """The gain that is suggested for a model."""
        gain, excess = np.full(w.size, self.peak), fit.objective.excess
        for edge, slope in self._trends:
            outside = w < self.w[0] if edge == 0 else w > self.w[-1]
            ratio = np.abs(w[outside] / self.w[edge])
            level = max(self.gains[edge], self.dc_gain * (edge == 0))
            if not slope and level < self.peak / _LEVEL:
                # A stop band may be lower than the fit's error, which no limit should be.
                level = np.clip(fit.gain_at(self.w[[edge]])[0], level, self.peak)
            # Very far out there is no limit, so that a root can stand for one at 0 or infinity.
            trend = np.where(ratio ** np.sign(slope) > _REACH, np.inf, level * ratio**slope)
            gain[outside] = np.maximum(trend, self.peak) if slope else trend
        if excess > 0 and self.space.analog:
            gain *= np.maximum(np.abs(w) / (np.abs(self.w).max() or 1.0), 1) ** excess
        return gain * self._known_rise(w)

    def _known_rise(self, w: Array) -> Array | float:
        if not self.known.size:
            return 1.0
        poles = self.known / self.space.units.frequency
        known = Roots(poles[:0], poles, 1.0, 0, self.space.analog, False)
        rise = np.abs(known.response(w) / known.response(self.w[nearest(self.w, w)]))
        return np.maximum(np.where(np.isnan(rise), np.inf, rise), 1)

    @lazy
    def _trends(self) -> list[tuple[int, int]]:
        """The index of each edge at which the data rise or are level, and their power of w."""
        trends: list[tuple[int, int]] = []
        if not self._gaps:
            return trends
        for edge, outward in (0, -1), (-1, 1):
            ratio = self.w / (self.w[edge] or math.nan)
            depth = -outward * np.log(np.where(ratio > 0, ratio, np.nan))
            # A sparse table has too few samples in that span, so it is widened to hold three.
            third = np.sort(depth[depth >= 0])[:3].max(initial=0)
            near = (depth >= 0) & (depth <= max(math.log(_SPAN), third))
            gains = self.gains[near]
            if gains.size < 3 or not (gains.all() and (depth >= math.log(_SPAN)).any()):
                continue
            x, y = (each - each.mean() for each in (-depth[near], np.log(gains)))
            slope = x.dot(y) / x.dot(x)
            is_steady = slope * x.dot(y) >= _STEADY**2 * y.dot(y)
            if slope >= _RISING and is_steady:
                trends.append((edge, outward * math.ceil(slope - _RISING / 2)))
            elif np.ptp(y) <= math.log(_LEVEL):
                trends.append((edge, 0))
        return trends

    @lazy
    def floor(self) -> DampingFloor:
        """The least damping at which no resonance can hide between samples or penalised points."""
        every = slice(None, None, self.w.size // _MOST_KNOTS + 1)
        steps = np.diff(self.w)[every]
        middles = self.w[:-1][every] + steps / 2
        kept = (steps > 0) & ~self._in_a_gap(middles)
        distance = np.abs(self.grid - self.w[nearest(self.w, self.grid)])
        if self.space.real:  # A slow real pole is seen from w = 0.
            distance = np.minimum(distance, self.grid + np.abs(self.w).min() / _REACH)
        knots, first = np.unique(np.append(middles[kept], self.grid), True)
        floors = np.append(BAND_DAMPING * steps[kept], _GAP_DAMPING * distance)[first]
        return DampingFloor(knots, floors + 1e-300, FLOOR_STRENGTH, self.space.analog)


def _distances(first: float, last: float) -> Array:
    """From half the first step, by a constant ratio, to before the last distance."""
    span = 2 * last / max(first, 1e-12 * last) if 0 < last < math.inf else 1
    count = math.ceil(math.log(span, _RATIO))
    return last / _RATIO ** np.arange(1, count + 1)
