"""Holding the gain within limits: the headroom where there are no samples, and `max_gain`.

The problem is to minimise the error E subject to ``|H(w)| <= limit(w)``. Its Lagrangian on a grid,

    E + sum(multiplier * |H/limit|**2),

is a ridge, which a fit takes as further samples of value zero: the *guard*. The multipliers are
found by Lawson's iteration, which scales each by a power of how far the gain near it is from its
limit. Where data hold the gain up, it yields slowly, so the power grows while the sign stays.

A model that is within its limits anyway gets no guard, and so no bias.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array
from .._models.peaks import peaks, pole_grid
from .._poles.descent import ROUGH_TOL, minimise
from .._poles.objective import GainPenalty
from .._poles.trial import ModelOnData, Trial
from .comparison import is_significant
from .envelope import Envelope

F = TypeVar("F", bound=Trial)

# The headroom is checked on a grid, so it keeps this far below its limit; the iteration aims lower
# still. Under a ceiling it aims below by this share of the error.
_MARGIN, _AIM, _SHARE_OF_ERROR = 0.96, 0.97, 0.02
# Beside a known gain, that margin is reached over this many made-up samples.
_EASED = 8
# The first multipliers, and the least, as fractions of the squared error.
_FIRST, _LEAST = 0.01, 1e-5
# The most that a multiplier falls and rises in one round, and the factors on its power.
_FALL, _RISE, _HASTEN, _RETREAT = 0.3, 30.0, 1.6, 0.4
# Rounds in which multipliers may fall, in which the poles move, and in all.
_EASING, _MOVING, _ROUNDS = 12, 24, 60
# The iteration has settled when the guard's slack costs less than this fraction of the error.
_SETTLED = 0.02
# A peak this many times as high as its nearest made-up sample needs one of its own.
_UNSEEN = 1.5
# The data demand a peak far from them if holding it raises the squared error by the first
# factor, where the model with it leaves only noise. They demand any peak at the second.
_DEMANDED, _OVERWHELMING = 4.0, 100.0
# The decibels by which a peak that the data demand may still grow.
_LEEWAY = 6.0
# Under a guard, tolerances are up to this much wider.
_WIDER_UNDER_PENALTY = 100.0
# Rounds of closing in on a peak, and what they may leave of it.
_CLOSING, _ROUNDING = 3, 1e-9


class Peak(NamedTuple):
    """Where a model is highest above the envelope, in its space's unit, and by how many dB."""

    w: float
    decibels: float


def widened(tol: float, fit: Trial) -> float:
    """The tolerance of a descent. It is no use to be much finer than a guard is settled."""
    return tol if fit.penalty is None else max(tol, min(_WIDER_UNDER_PENALTY * tol, ROUGH_TOL))


@dataclass(frozen=True)
class Headroom:
    """How far the gain may pass an envelope, and a `max_gain` that it may pass nowhere."""

    envelope: Envelope | None = None
    decibels: float = math.inf
    max_gain: float = math.inf
    #: A lower headroom for gaps between bands, which the data may overrule without a warning.
    between_bands: float = math.inf

    @lazy
    def outer(self) -> "Headroom":
        """These limits, without the lower one between bands."""
        if self.between_bands < self.decibels and self.envelope and self.envelope.has_bands:
            return replace(self, between_bands=math.inf)
        return self

    @property
    def _factor(self) -> float:
        return _MARGIN * 10 ** (min(self.decibels, 3000) / 20)

    def limits(self, fit: ModelOnData, w: Array) -> Array:
        if self.envelope is None:
            return np.full(w.size, self.max_gain)
        suggested = self.envelope.gain_at(w, fit)
        limits = self._factor * suggested
        if self.outer is not self:
            lower = _MARGIN * 10 ** (self.between_bands / 20) * suggested
            limits = np.where(self.envelope.is_between_bands(w), lower, limits)
        return np.minimum(limits, self.max_gain)

    def _grid_for_max_gain(self, fit: ModelOnData) -> Array:
        if self.max_gain == math.inf:
            return np.zeros(0)
        space, poles = fit.objective.space, fit.sections.joined(fit.objective.known_poles).poles()
        return pole_grid(space.from_s_plane(poles), fit.orders[0], space.analog, space.real)

    def _ratios(self, fit: ModelOnData, penalty: GainPenalty | None = None) -> tuple[Array, Array]:
        """Frequencies that could be too high, after a guard's, and the gain over its limit."""
        return fit.remembered((self, penalty is None), partial(self._measured, fit, penalty))

    def _measured(self, fit: ModelOnData, penalty: GainPenalty | None) -> tuple[Array, Array]:
        parts = [np.zeros(0) if penalty is None else penalty.w]
        if self.envelope is not None:
            parts.append(self.envelope.places_to_check(fit.poles(), sum(fit.orders) + 1))
        if self.max_gain < math.inf:
            parts.append(peaks(fit.gain_at, self._grid_for_max_gain(fit), _CLOSING)[0])
        w = np.concatenate(parts)
        w = w if fit.objective.space.dc_gain is None else w[w != 0]  # That gain is not to be moved.
        if not w.size:
            return w, w
        ratios = fit.gain_at(w) / self.limits(fit, w) - _ROUNDING
        return w, np.where(ratios >= 0, np.minimum(ratios, 1e100), 0)

    def _highest(self, w: Array, ratios: Array) -> Peak | None:
        if not ratios.max(initial=0) > 1:
            return None
        return Peak(float(w[ratios.argmax()]), 20 * math.log10(self._factor * ratios.max()))

    def excess(self, fit: ModelOnData) -> Peak | None:
        """The highest peak that passes its limit. Exact data are what they suggest."""
        limits = replace(self, envelope=None) if fit.is_exact else self
        return limits._highest(*limits._ratios(fit))

    def is_passed_by(self, fit: ModelOnData) -> bool:
        return self.excess(fit) is not None

    def amplified_peak(self, fit: ModelOnData, least: float = 1.0) -> Peak | None:
        """A peak far from the samples that is higher than the fit is precise, times `least`.

        Any smooth curve can be followed more closely at the price of a huge gain outside its band
        or in a wide gap, so such a peak is no evidence of the system.
        """
        w, ratios = self._ratios(fit)
        ratios = ratios * (self.envelope.is_far_from_samples(w) if self.envelope else 0)
        is_amplified = ratios.max(initial=0) * math.sqrt(fit.cost) > least
        return self._highest(w, ratios) if is_amplified else None

    def relaxed_to(self, fit: ModelOnData) -> "Headroom":
        """These limits, raised to admit a peak that the data have demanded."""
        if not self.is_passed_by(fit):
            return self
        peak = self.outer.excess(fit)
        if peak is None:
            return self.outer
        if not fit.objective.constraints.stable:
            return replace(self, envelope=None)
        return replace(self.outer, decibels=peak.decibels + _LEEWAY)

    def free_or_limited(self, free: F, limited: F) -> F:
        """The fit with its priors, unless the data overrule them. They never overrule a ceiling."""
        if self.max_gain < math.inf:
            return limited
        if not self.is_passed_by(free):
            return free if free.is_exact or is_significant(limited, free, 2) else limited
        if self.outer.amplified_peak(free):
            return limited
        # Between neighbouring samples, those on both sides bear witness to a peak.
        is_far = self.outer.amplified_peak(free, 0) is not None
        needed = (
            _DEMANDED * free.cost < limited.cost if is_far else is_significant(limited, free, 1)
        )
        is_overwhelming = _OVERWHELMING * free.cost < limited.cost
        return free if is_overwhelming or (needed and free.residual_is_white) else limited

    def frequencies_to_hold(self, fit: ModelOnData) -> Array:
        """A grid on which the limits can be held."""
        w = self._grid_for_max_gain(fit)
        return np.union1d(w, self.envelope.grid) if self.envelope else w

    def with_even_penalty(self, fit: F, weight: float = _FIRST) -> F:
        """The same poles, with an even guard whose multipliers are this share of the cost."""
        w, floor = self.frequencies_to_hold(fit), self.envelope.floor if self.envelope else None
        w = w if fit.objective.space.dc_gain is None else w[w != 0]
        limits = self.limits(fit, w)
        w, limits = w[limits < np.inf], limits[limits < np.inf]
        multipliers = np.full(w.size, weight * fit.cost)
        return fit.under(penalty=GainPenalty(w, limits, multipliers, floor, fit.poles()))

    def enforce(self, fit: F) -> F:
        """The nearby fit of least error that is within the limits, if there is one."""
        if fit.penalty is None:
            if not self.is_passed_by(fit):
                return fit
            fit = minimise(self.with_even_penalty(fit), 3)
        best, powers, before = None, np.zeros(0), np.zeros(0)
        for round_ in range(_ROUNDS):
            w, ratios = self._ratios(fit, fit.penalty)
            penalty, nearby = self._seeing(fit, w, ratios)
            if ratios.max(initial=0) <= 1:
                best = fit if best is None or fit.cost < best.cost else best
                slack = penalty.multipliers.dot(ratios[: penalty.w.size] ** 2 * (1 - nearby**2))
                if slack <= _SETTLED * fit.cost:
                    break
            if best is not None and round_ >= _EASING:
                break
            misses = np.log(nearby / self._aims(fit, penalty) + 1e-300)
            if powers.size != misses.size:
                powers, before = np.full(misses.size, 2.0), misses
            powers = np.maximum(powers * np.where(misses * before > 0, _HASTEN, _RETREAT), 2)
            change = np.clip(np.exp(powers * misses), _FALL if round_ < _EASING else 1, _RISE)
            multipliers, before = (
                np.maximum(penalty.multipliers * change, _LEAST * fit.cost),
                misses,
            )
            fit = fit.under(penalty=penalty._replace(multipliers=multipliers))
            fit = minimise(fit, 2) if round_ < _MOVING else fit.refitted()
        return best or fit

    def descend(self, fit: F, steps: int, tol: float) -> F:
        """The fit after a descent that keeps within the limits."""
        lower = minimise(fit, steps, tol=widened(tol, fit))
        return self.better_of(fit, self.enforce(lower)) if self.is_passed_by(lower) else lower

    def better_of(self, *fits: F) -> F:
        """The one of least error among those that keep within the limits, if any does."""
        return min(fits, key=lambda each: (self.is_passed_by(each), each.cost))

    def _aims(self, fit: Trial, penalty: GainPenalty) -> Array:
        """The share of its limit that the gain near each of the guard's samples should have."""
        space = fit.objective.space
        margins = np.full(penalty.w.size, _SHARE_OF_ERROR * math.sqrt(fit.cost) / space.per_neper)
        if space.dc_gain is not None:  # It may be the ceiling itself, so the margin starts from 0.
            steps = np.abs(np.arange(penalty.w.size) - penalty.w.searchsorted(0))
            margins *= np.minimum(steps / _EASED, 1) ** 4
        return np.where(penalty.limits < self.max_gain, _AIM, np.maximum(1 - margins, _AIM))

    def _seeing(self, fit: Trial, w: Array, ratios: Array) -> tuple[GainPenalty, Array]:
        """A guard that sees every excess, and the highest ratio near each of its samples."""
        assert fit.penalty is not None
        grid, limits, multipliers, floor, free_poles = fit.penalty
        nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, w)
        seen = ratios[nearest] if grid.size else np.zeros(w.size)
        unseen = ratios > np.maximum(_UNSEEN * seen, 1)
        nearby = np.zeros(grid.size)
        if grid.size:
            np.maximum.at(nearby, nearest[~unseen], ratios[~unseen])
        if not unseen.any():
            return fit.penalty, nearby
        w, ratios = w[unseen], ratios[unseen]
        grid, order = np.unique(np.append(grid, w), True)
        limits = np.append(limits, self.limits(fit, w))[order]
        multipliers = np.append(multipliers, np.full(w.size, _FIRST * fit.cost))[order]
        floor = floor and floor.stronger(2)
        return GainPenalty(grid, limits, multipliers, floor, free_poles), np.append(nearby, ratios)[
            order
        ]
