"""Limits on the gain: the headroom where there are no samples, and `max_gain` everywhere.

**The rule.** The limit is ``min(envelope(w) * 10**(headroom/20), max_gain)``, where the envelope is
the gain that the data suggest. A model that is within it anyway is left alone, and so has no bias.

**Enforcing it.** To minimise the error E subject to ``|H(w)| <= limit(w)``, take the Lagrangian on
a grid,

    E + sum(multiplier * |H/limit|**2).

The second term is the *gain penalty*: a ridge regularisation, which a fit takes as
pseudo-observations of value zero. The multipliers are found by Lawson's iteration (1961), which
scales each by a power of the ratio of the gain to its limit. The power grows while a multiplier
keeps moving the same way, since the gain yields slowly where data hold it up.

**Overruling it.** The headroom is a prior, and gives way if the data show a peak to be real: see
`Headroom.free_or_limited`. `max_gain` is a constraint, and never does.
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

# The headroom is checked only on a grid, so the limit is this share of it. A peak between the
# grid's points would otherwise pass it.
_MARGIN = 0.96
# Lawson's iteration aims at this share of the limit, or it would only approach it from above.
_AIM = 0.97
# Under `max_gain` it aims below by this share of the error, so that the margin costs little.
_SHARE_OF_ERROR = 0.02
# A known gain at 0 may be `max_gain` itself, so beside it the margin opens over so many points.
_EASED = 8
# Multipliers start at this share of the squared error.
_FIRST = 0.01
# They stay above this share, since one that reached 0 could never grow again.
_LEAST = 1e-5
# In one round a multiplier changes by a factor between these. Larger steps oscillate.
_FALL, _RISE = 0.3, 30.0
# The factors on its power when it moves the same way again, and when it turns.
_HASTEN, _RETREAT = 1.6, 0.4
# After so many rounds multipliers only rise, so that the iteration ends within the limits.
_EASING = 12
# After so many, the poles stay where they are, since they could dodge the penalty for ever.
_MOVING = 24
_ROUNDS = 60
# The iteration ends when the multipliers that are too large cost less than this share of the error.
_SETTLED = 0.02
# A peak this many times as high as the penalty's nearest point gets a point of its own. The penalty
# would otherwise have to push all the gain around it far down.
_UNSEEN = 1.5
# The data show a peak far from the samples if limiting it multiplies the squared error by this, and
# the residual with the peak is white.
_DEMANDED = 4.0
# They show any peak, whatever the residual, if limiting it multiplies the squared error by this.
_OVERWHELMING = 100.0
# A peak that the data have shown may grow by so many dB, so that the final descent is free.
_LEEWAY = 6.0
# A penalty is only roughly right, so a descent under one has a tolerance up to this much wider.
_WIDER_UNDER_PENALTY = 100.0
# So many rounds of closing in find the height of a peak to about six digits.
_CLOSING = 3
# A gain that is at its limit but for this share has not passed it.
_ROUNDING = 1e-9


class Peak(NamedTuple):
    """Where a model is highest above the envelope, in its space's unit, and by how many dB."""

    w: float
    decibels: float


def widened(tol: float, fit: Trial) -> float:
    """The tolerance for a descent of this fit, which is wider under a gain penalty."""
    if fit.penalty is None:
        return tol
    return max(tol, min(_WIDER_UNDER_PENALTY * tol, ROUGH_TOL))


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
        """The highest gain that is allowed at each frequency."""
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
        """The penalty's frequencies and any others at risk, and the gain over its limit at each."""
        return fit.remembered((self, penalty is None), partial(self._measure, fit, penalty))

    def _measure(self, fit: ModelOnData, penalty: GainPenalty | None) -> tuple[Array, Array]:
        parts = [np.zeros(0) if penalty is None else penalty.w]
        if self.envelope is not None:
            parts.append(self.envelope.places_to_check(fit.poles(), sum(fit.orders) + 1))
        if self.max_gain < math.inf:
            parts.append(peaks(fit.gain_at, self._grid_for_max_gain(fit), _CLOSING)[0])
        w = np.concatenate(parts)
        if fit.objective.space.dc_gain is not None:
            w = w[w != 0]
        if not w.size:
            return w, w
        ratios = fit.gain_at(w) / self.limits(fit, w) - _ROUNDING
        return w, np.where(ratios >= 0, np.minimum(ratios, 1e100), 0)

    def _highest(self, w: Array, ratios: Array) -> Peak | None:
        if not ratios.max(initial=0) > 1:
            return None
        return Peak(float(w[ratios.argmax()]), 20 * math.log10(self._factor * ratios.max()))

    def excess(self, fit: ModelOnData) -> Peak | None:
        """The highest peak that passes its limit. An exact fit is held to `max_gain` only."""
        limits = replace(self, envelope=None) if fit.is_exact else self
        return limits._highest(*limits._ratios(fit))

    def is_passed_by(self, fit: ModelOnData) -> bool:
        return self.excess(fit) is not None

    def amplified_peak(self, fit: ModelOnData, least: float = 1.0) -> Peak | None:
        """A peak far from the samples, if its ratio to the limit times the error is above `least`.

        Any smooth curve can be followed more closely at the price of a huge gain outside its band
        or in a wide gap. A peak that large may be only the fit's own error, amplified.
        """
        w, ratios = self._ratios(fit)
        ratios = ratios * (self.envelope.is_far_from_samples(w) if self.envelope else 0)
        is_amplified = ratios.max(initial=0) * math.sqrt(fit.cost) > least
        return self._highest(w, ratios) if is_amplified else None

    def relaxed_to(self, fit: ModelOnData) -> "Headroom":
        """These limits, raised to admit a peak that the data have shown to be real."""
        if not self.is_passed_by(fit):
            return self
        peak = self.outer.excess(fit)
        if peak is None:
            return self.outer
        if not fit.objective.constraints.stable:
            return replace(self, envelope=None)
        return replace(self.outer, decibels=peak.decibels + _LEEWAY)

    def free_or_limited(self, free: F, limited: F) -> F:
        """Choose between a fit without its penalty and priors, and the fit with them.

        The further the free fit's peak is from the samples, the more evidence it needs.
        """
        if self.max_gain < math.inf:
            return limited
        if not self.is_passed_by(free):
            is_shown = free.is_exact or is_significant(limited, free, 2)
        elif self.outer.amplified_peak(free):
            is_shown = False
        elif _OVERWHELMING * free.cost < limited.cost:
            is_shown = True
        elif self.outer.amplified_peak(free, 0):
            is_shown = _DEMANDED * free.cost < limited.cost and free.residual_is_white
        else:  # The peak has samples close by on both sides.
            is_shown = is_significant(limited, free, 1) and free.residual_is_white
        return free if is_shown else limited

    def frequencies_to_hold(self, fit: ModelOnData) -> Array:
        """The grid on which the limits are enforced."""
        w = self._grid_for_max_gain(fit)
        return np.union1d(w, self.envelope.grid) if self.envelope else w

    def with_even_penalty(self, fit: F, weight: float = _FIRST) -> F:
        """The same poles, under a penalty whose multipliers are all this share of the cost."""
        w, floor = self.frequencies_to_hold(fit), self.envelope.floor if self.envelope else None
        if fit.objective.space.dc_gain is not None:
            w = w[w != 0]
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
            penalty, nearby = self._add_missing_points(fit, w, ratios)
            if ratios.max(initial=0) <= 1:
                if best is None or fit.cost < best.cost:
                    best = fit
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
            multipliers = np.maximum(penalty.multipliers * change, _LEAST * fit.cost)
            before = misses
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
        """The share of its limit that the gain near each of the penalty's points should have."""
        space = fit.objective.space
        margins = np.full(penalty.w.size, _SHARE_OF_ERROR * math.sqrt(fit.cost) / space.per_neper)
        if space.dc_gain is not None:
            steps = np.abs(np.arange(penalty.w.size) - penalty.w.searchsorted(0))
            margins *= np.minimum(steps / _EASED, 1) ** 4
        return np.where(penalty.limits < self.max_gain, _AIM, np.maximum(1 - margins, _AIM))

    def _add_missing_points(self, fit: Trial, w: Array, ratios: Array) -> tuple[GainPenalty, Array]:
        """The penalty with a point at each excess, and the highest ratio near each point."""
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
        nearby = np.append(nearby, ratios)[order]
        return GainPenalty(grid, limits, multipliers, floor, free_poles), nearby
