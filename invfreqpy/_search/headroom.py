"""Holding the gain within the headroom where there are no samples.

The problem is to minimise the error E subject to ``|H(w)| <= limit(w)`` at every such w. Its
Lagrangian on a grid,

    E + sum(multiplier * |H/limit|**2),

is a ridge, which the projection takes as further samples of value zero: the *guard*. The
multipliers are found by Lawson's iteration, which scales each by how far the gain near it is from
its limit. A model that is within its limits anyway gets no guard, and so no bias.
"""

import math
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .._linalg.arrays import Array
from .._poles.descent import Candidate, polished
from .._poles.objective import Guard
from .envelope import Envelope
from .noise import Judged, Sized, is_exact, is_significant, leaves_noise, variance

# The checks are on a grid, so they keep this far below the limit; the iteration aims lower still.
_MARGIN, _AIM = 0.96, 0.93
# The first multipliers, and the least, as fractions of the squared error.
_FIRST, _LEAST = 0.01, 1e-5
# The most that a multiplier falls and rises in one round.
_FALL, _RISE = 0.3, 30.0
# Rounds in which multipliers may fall, in which the poles move, and in all.
_EASING, _MOVING, _ROUNDS = 12, 24, 60
# The iteration has settled when the guard's slack costs less than this fraction of the error.
_SETTLED = 0.02
# A peak this many times as high as its nearest made-up sample needs one of its own.
_UNSEEN = 1.5
# The data demand a peak far from them if holding it raises the squared error by the first
# factor, where the model with it leaves only noise. They demand any peak at the second.
_DEMANDED, _OVERWHELMING = 4.0, 100.0
# They then get the least of these further decibels with which the fit is as good.
_CONCESSIONS = 20, 40, 60


class Checked(Sized, Protocol):
    """A fit whose gain can be checked."""

    def poles(self) -> Array: ...

    def gain_at(self, w: Array) -> Array: ...


class Guarded(Candidate, Judged, Checked, Protocol):
    """A fit that can take a guard."""

    @property
    def guard(self) -> Guard | None: ...

    def with_guard(self, guard: Guard | None) -> Self: ...

    def refitted(self) -> Self: ...


G = TypeVar("G", bound=Guarded)


class Peak(NamedTuple):
    """Where a model is highest above the envelope, in its space's unit, and by how many dB."""

    w: float
    decibels: float


class Headroom:
    """How far the gain may pass an envelope. Without one, or if that is infinite, it is free."""

    def __init__(self, envelope: Envelope | None, decibels: float) -> None:
        self.envelope = envelope if decibels < math.inf else None
        self.decibels = decibels
        self._last: tuple[Checked | None, Peak | None] = None, None
        self.factor = _MARGIN * 10 ** (min(decibels, 3000) / 20)

    def _gains_and_limits(self, fit: Checked, w: Array) -> tuple[Array, Array]:
        assert self.envelope is not None
        gains = fit.gain_at(np.concatenate([w, self.envelope.nearest_samples(w)]))
        suggested = self.envelope.gain_at(w, fit.objective.excess, gains[w.size :])
        return gains[: w.size], self.factor * suggested

    def _ratios(self, fit: Checked, also: Array | None = None) -> tuple[Array, Array]:
        """Frequencies that could be too high, after any given, and the gain over its limit."""
        if self.envelope is None:
            return np.zeros(0), np.zeros(0)
        w = self.envelope.places_to_check(
            fit.poles(), fit.unknowns // sum(len(s.y) for s in fit.objective.spaces)
        )
        w = w if also is None else np.concatenate([also, w])
        if not w.size:
            return w, w
        ratios = np.divide(*self._gains_and_limits(fit, w))
        return w, np.where(ratios >= 0, np.minimum(ratios, 1e100), 0)

    def _peak(self, w: Array, ratios: Array) -> Peak:
        return Peak(float(w[ratios.argmax()]), 20 * math.log10(self.factor * ratios.max()))

    def excess(self, fit: Checked) -> Peak | None:
        """The highest peak, if it passes the headroom. Exact data are what they suggest."""
        if self._last[0] is not fit:  # Each stage checks the fit that the one before ended with.
            w, ratios = self._ratios(fit)
            passes = ratios.max(initial=0) > 1 and not is_exact(fit)
            self._last = fit, self._peak(w, ratios) if passes else None
        return self._last[1]

    def amplified_peak(self, fit: Checked, least: float = 1.0) -> Peak | None:
        """A peak far from the samples that is higher than the fit is precise, times `least`.

        Any smooth curve can be followed more closely at the price of a huge gain outside its band
        or in a wide gap, so such a peak is no evidence of the system.
        """
        w, ratios = self._ratios(fit)
        ratios = ratios * (self.envelope.is_unwitnessed(w) if self.envelope else 0)
        highest = ratios.max(initial=0)
        return (
            self._peak(w, ratios) if highest > 1 and highest * math.sqrt(fit.cost) > least else None
        )

    def chosen(self, free: G, tame: G) -> G:
        """The fit with its priors, unless the data overrule them: then no more than they must."""
        if not self.excess(free):
            return free if is_exact(free) or is_significant(tame, free, 2) else tame
        if not self._is_demanded(free, tame):
            return tame
        for extra in _CONCESSIONS if free.objective.constraints.stable else ():
            wider = Headroom(self.envelope, self.decibels + extra)
            if not wider.excess(free):
                break
            if (lower := wider.tamed(free)).cost <= free.cost + variance(free):
                return lower
        return free

    def _is_demanded(self, free: Guarded, tame: Judged) -> bool:
        """Whether the data rule out the tame model in favour of the free one."""
        if self.amplified_peak(free):
            return False
        if _OVERWHELMING * free.cost < tame.cost:
            return True
        # Between neighbouring samples, those on both sides bear witness to a peak.
        is_far = self.amplified_peak(free, 0) is not None
        needed = _DEMANDED * free.cost < tame.cost if is_far else is_significant(tame, free, 1)
        return needed and leaves_noise(free)

    def guarded(self, fit: G) -> G:
        """The same poles, with an even guard."""
        assert self.envelope is not None
        w = self.envelope.grid
        limits = self._gains_and_limits(fit, w)[1]
        w, limits = w[limits < np.inf], limits[limits < np.inf]
        return fit.with_guard(
            Guard(w, limits, np.full(w.size, _FIRST * fit.cost), self.envelope.floor, fit.poles())
        )

    def tamed(self, fit: G) -> G:
        """The nearby fit of least error that is within the headroom, if there is one."""
        if fit.guard is None:
            if not self.excess(fit):
                return fit
            fit = polished(self.guarded(fit), 3)
        best = None
        for round_ in range(_ROUNDS):
            assert fit.guard is not None
            w, ratios = self._ratios(fit, fit.guard.w)
            guard, nearby = self._seeing(fit, w, ratios)
            if ratios.max(initial=0) <= 1:
                best = fit if best is None or fit.cost < best.cost else best
                slack = guard.multipliers.dot(ratios[: guard.w.size] ** 2 * (1 - nearby**2))
                if slack <= _SETTLED * fit.cost:
                    break
            if best is not None and round_ >= _EASING:
                break
            change = np.clip((nearby / _AIM) ** 2, _FALL if round_ < _EASING else 1, _RISE)
            multipliers = np.maximum(guard.multipliers * change, _LEAST * fit.cost)
            fit = fit.with_guard(guard._replace(multipliers=multipliers))
            fit = polished(fit, 2) if round_ < _MOVING else fit.refitted()
        return best or fit

    def _seeing(self, fit: Guarded, w: Array, ratios: Array) -> tuple[Guard, Array]:
        """A guard that sees every excess, and the highest ratio near each of its samples."""
        assert fit.guard is not None
        grid, limits, multipliers, floor, free_poles = fit.guard
        nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, w)
        seen = ratios[nearest] if grid.size else np.zeros(w.size)
        unseen = ratios > np.maximum(_UNSEEN * seen, 1)
        nearby = np.zeros(grid.size)
        if grid.size:
            np.maximum.at(nearby, nearest[~unseen], ratios[~unseen])
        if not unseen.any():
            return fit.guard, nearby
        w, ratios = w[unseen], ratios[unseen]
        grid, order = np.unique(np.append(grid, w), True)
        limits = np.append(limits, self._gains_and_limits(fit, w)[1])[order]
        multipliers = np.append(multipliers, np.full(w.size, _FIRST * fit.cost))[order]
        floor = floor and floor.stronger(2)
        return Guard(grid, limits, multipliers, floor, free_poles), np.append(nearby, ratios)[order]
