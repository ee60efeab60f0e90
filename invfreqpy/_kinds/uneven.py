"""The search at uneven times, where no relocation is linear: terms are added one by one.

A decay is tried at every rate that the times resolve. An oscillation of damping d is sought at the
peak of ``|sum(r exp(-d t) exp(-j w t))|``, the periodogram of the residual r under that envelope.

On times with a common spacing h, frequencies that differ by ``2 pi / h`` are *aliases*, and fit
alike. Jitter tells them apart, so the one below the Nyquist frequency is taken unless another fits
significantly better. Times that come in bursts or blocks have nearer aliases too, at the side lobes
of their spectral window. Of those, the best fit is taken.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import EPS, Array
from .._models.models import Model
from .._poles.descent import lowest, minimise
from .._poles.objective import Constraints, Objective
from .._poles.periodogram import common_spacing, highest_peak, highest_side_lobe
from .._poles.space import Space
from .._poles.terms import TermsFit, UnevenSpace, elapsed, exponentials, partners
from .._poles.time_space import time_space
from .._search.scales import Scales
from .._search.search import SETTLING_STEPS, TRIAL_STEPS, Effort, Search
from .signal import TimeData

# Samples taken at a time, which bounds the memory.
_BLOCK = 2**13
# This much of a singular value is rounding, which would let a repeated pole pass for two terms.
_LOST = 10 * EPS
# Long data are explored on about so many samples.
_THIN = 2048
# A term that gains fewer variances than this on them may have lost its place to their noise.
_CLEAR = 50.0
# The ratios between the rates that are tried, for decays and for oscillations. A descent bridges
# the step. A decay is also tried this far from each that there is, since one may stand for two.
_DECAY_STEP, _ENVELOPE_STEP, _SPLIT = 2.5, 4.0, 1.4
# Growing terms start at so many factors of e over the record.
_GROWTH = np.array([2.0, 10, 50])
# An envelope is cut after this many factors of e, so that fast ones take few samples.
_REACH = 4.0
# So many of the best candidates descend, and so many of the least useful terms are exchanged. The
# best with the other poles held is often not the best once they move.
_TRIED = 3
# An alias above the Nyquist frequency must gain this many variances of the noise, and more than
# this squared error, which the rounding of the times can make.
_PER_ALIAS, _ROUNDING = 30.0, 1e-18
# One is worth a descent if it starts within this factor of the squared error.
_PROMISING = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class UnevenData(TimeData):
    """Samples at rising times `t`. A model's poles are in s, and `baseline` holds its weights."""

    t: Array
    #: The first and last time that count.
    ends: Array
    analog: bool = True
    monotonic: bool = False
    #: Whether the caller gave the times. If not, they count the samples.
    has_times: bool = False

    @classmethod
    def of(cls, data: TimeData, t: Array | None, monotonic: bool = False) -> Self:
        """The samples of a signal that count, given the time of each unless they are even."""
        has_times, t = t is not None, np.arange(data.y.size) + 0.0 if t is None else t
        kept = np.flatnonzero(data.root_weights() + np.zeros(t.size))
        kept = kept[np.argsort(t[kept], kind="stable")]
        return cls(
            y=data.y[kept],
            t=t[kept],
            ends=t[kept[[0, -1]]],
            weights=None if data.weights is None else data.weights[kept],
            fs=data.fs,
            real=data.real,
            offset=data.offset,
            monotonic=monotonic,
            has_times=has_times,
            positions=kept,
            callers_outliers=data.callers_outliers,
            as_given={"y": data.y, "t": t} | data.as_given,
        )

    def without(self, outliers: Array) -> Self:
        rest = super().without(outliers)
        t = self.t[rest._counted()]
        if not t.size or t[0] == t[-1]:  # No rate could be fitted to the rest.
            return self
        return replace(rest, ends=t[[0, -1]], callers_outliers=np.sort(rest.callers_outliers))

    def _counted(self) -> Array | slice:
        return slice(None) if self.weights is None else np.flatnonzero(self.weights)

    def spaces(self) -> tuple[Space, ...]:
        even = time_space(self.y, None, self.weights, self.offset, True).sliced(self._counted())
        t = self.t[self._counted()]
        # Rates are then about as far above 1 as below it.
        unit = 1 / math.sqrt(t[-1] - t[0]) / math.sqrt(t[t > t[0]][0] - t[0])
        given = {name: getattr(even, name) for name in ("y", "u", "real", "row_scale", "constant")}
        units = even.units._replace(frequency=unit)
        extra: dict[str, Any] = {"ends": self.ends, "monotonic": self.monotonic, "units": units}
        return (UnevenSpace(t=t, analog=True, **given, **extra),)

    def with_terms(self, poles: Array) -> Self:
        """With the least-squares weights of these poles."""
        objective = Objective(self.spaces(), -1, Constraints(known_poles=poles))
        return replace(self, baseline=TermsFit.at(objective, poles[:0]).solution().baseline)

    def sum_at(self, poles: Array, t: Array) -> Array:
        """The offset and the terms of `baseline`, at any times."""
        assert self.baseline is not None
        total = np.full(t.size, self.baseline.offset, complex)
        for pole, weight in zip(poles[:, None], self.baseline.weights, strict=True):
            if weight:
                total += weight * exponentials(pole, t, self.ends)[0]
        return total.real if self.real else total

    def weight_std(self, poles: Array, is_free: Array) -> Array:
        """The deviation of each weight for an `error` of 1, if the noise is white.

        This is the diagonal of ``inv(J^H J)``, where J holds each term and its slope by its pole.
        """
        (space,) = self.spaces()
        triangle = np.zeros((0, poles.size + is_free.sum() + self.offset))
        for block in space.blocks(_BLOCK):
            assert isinstance(block, UnevenSpace)
            terms = exponentials(poles, block.t, self.ends)
            slopes = terms * elapsed(poles, block.t, self.ends) * space.units.frequency
            rows = np.vstack([terms, slopes[is_free], *[np.ones(block.t.size)] * self.offset])
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block.weighted(rows).T]), "r"))
        sizes = np.linalg.norm(triangle, axis=0) + 1e-300
        _, values, directions = np.linalg.svd(triangle / sizes, full_matrices=False)
        spreads = np.linalg.norm(directions.T / np.maximum(values - _LOST, EPS**2), axis=1) / sizes
        noise = space.units.output / math.sqrt(max(space.equations - sizes.size, 1))
        return noise * spreads[: poles.size]

    def fitted(self, model: Model, delay: float) -> Array:
        return self.sum_at(model.poles, self.t)


class Subsamples(Scales):
    """Data that are thinned by leaving samples out. Merged ones would lose their oscillations."""

    def __init__(self, complete: Objective) -> None:
        self.complete = self.working = self.thin = complete
        assert isinstance(complete.space, UnevenSpace)
        if complete.space.t.size > 2 * _THIN:
            self.thin = replace(complete, spaces=(complete.space.thinned(_THIN),))

    def thinned(self, like: Objective, size: int) -> Objective:
        return self.thin.like(like)


class TermSearch(Search[TermsFit]):
    """On one signal at uneven times."""

    # Sums of decays have long, flat valleys, in which a rough descent stops far from the minimum.
    steps, tol = 60, 1e-4

    def start(
        self, thin: Objective, na: int, seeds: Sequence[TermsFit], effort: Effort
    ) -> TermsFit:
        fits = [self.descend(TermsFit.at(thin, seed.poles())) for seed in seeds]
        if effort is not Effort.EXCHANGES:
            fits.append(self._grown(TermsFit.at(thin, np.zeros(0, complex)), na))
        return lowest(fits)

    def exchanges(self, fit: TermsFit) -> Iterator[TermsFit]:
        na = fit.orders[1]
        for fewer in self._pruned(fit):
            yield self._grown(fewer, na)
            # An oscillation needs the room of two decays.
            if _oscillates(fit) and fit.objective.space.real and fewer.orders[1] == na - 1:
                yield from (self._grown(each, na) for each in self._pruned(fewer, 1))
        if fit.sections.order and fit.unknowns + 4 <= fit.equations:
            yield self.add_or_remove_poles(self._grown(fit, na + 2), na - 1, na)

    def add_or_remove_poles(self, rough: TermsFit, nb: int, na: int) -> TermsFit:
        while rough.orders[1] > na:
            rough = lowest(self._grown(each, na) for each in self._pruned(rough))
        return self._grown(rough, na)

    def _grown(self, fit: TermsFit, na: int) -> TermsFit:
        """With terms added. A real fit of each order comes from one of the two before it."""
        fits = [fit]
        while fits[-1].orders[1] < na:
            added = [self._best_with(fits[-1], _decays(fits[-1])[:, None])]
            if _oscillates(fit) and not fit.objective.space.real:
                added.append(self._best_with(fits[-1], _oscillations(fits[-1])[:, None]))
            elif _oscillates(fit) and len(fits) > 1:
                poles = _oscillations(fits[-2])
                added.append(self._best_with(fits[-2], np.column_stack([poles, poles.conj()])))
            fits.append(self.descend(lowest(added)))
            if (idle := _inactive(fits[-1])).size > _inactive(fits[-2]).size > 0:
                # Twice, no decay has helped a monotonic sum. The rest would fare no better.
                rest = np.full(na - fits[-1].orders[1], idle[0])
                return fit.with_poles(np.append(fits[-1].poles(), rest))
        return fits[-1]

    def _best_with(self, fit: TermsFit, groups: Array) -> TermsFit:
        best, *others = self._ranked(fit, [np.append(fit.poles(), each) for each in groups])
        best = minimise(best, SETTLING_STEPS)
        for other in others:
            best = lowest([best, minimise(other, SETTLING_STEPS, best.value)])
        return best

    def _pruned(self, fit: TermsFit, count: int = _TRIED) -> Iterator[TermsFit]:
        """Minima without one term or conjugate pair, the least useful first."""
        return map(self.descend, self._ranked(fit, _without_each(fit), count))

    def _ranked(
        self, fit: TermsFit, choices: list[Array], count: int = _TRIED
    ) -> Iterator[TermsFit]:
        """The fits with the best few sets of poles. They are made again, to bound the memory."""
        values = [fit.with_poles(poles).value for poles in choices]
        return (fit.with_poles(choices[index]) for index in np.argsort(values)[:count])

    def apply_limits(self, fit: TermsFit) -> TermsFit:
        return super().apply_limits(self._best_aliases(self._with_faint_terms(fit)))

    def _with_faint_terms(self, fit: TermsFit) -> TermsFit:
        """With terms that thinned data could not show sought again on all the data."""
        thinning = self.scales.thinned(fit.objective, 0).equations / fit.equations
        if thinning == 1 or fit.is_exact:
            return fit
        clear = fit
        while clear.sections.order:
            (fewer,) = self._ranked(clear, _without_each(clear), 1)
            if (fewer.cost - clear.cost) * thinning > _CLEAR * fit.variance:
                break
            clear = fewer
        return lowest([fit, self._grown(clear, fit.orders[1])])

    @lazy
    def _spacing(self) -> float | None:
        assert isinstance(self.scales.complete.space, UnevenSpace)
        return common_spacing(self.scales.complete.space.gaps)

    @lazy
    def _side_lobe(self) -> float | None:
        space = self.scales.complete.space
        assert isinstance(space, UnevenSpace)
        return highest_side_lobe((space.t - space.t[0]) * space.units.frequency)

    def _aliases(self, pole: complex) -> Array:
        """Other poles whose terms are much like this one's at the times of the samples."""
        shifts = np.zeros(0)
        if self._spacing:
            period = 2 * math.pi / self._spacing
            turns = np.rint(pole.imag / period) + np.array([-1, 0, 1])
            shifts = period * turns[turns != 0]
        if self._side_lobe:
            shifts = np.append(shifts, self._side_lobe * np.array([-2, -1, 1, 2]))
        return pole - 1j * shifts

    def _best_aliases(self, fit: TermsFit) -> TermsFit:
        if not _oscillates(fit):
            return fit

        def score(each: TermsFit) -> float:
            above = np.count_nonzero(np.abs(each.poles().imag) * (self._spacing or 0) > math.pi)
            return math.log(each.cost + _ROUNDING) + above * _PER_ALIAS / each.equations

        real = fit.objective.space.real
        for pole in fit.poles()[(fit.poles().imag > 0) | (not real)]:
            poles = fit.poles()
            index = np.abs(poles - pole).argmin()
            rest = np.delete(poles, [index, partners(poles, real)[index]])
            for alias in self._aliases(pole):
                other = fit.with_poles(np.append(rest, [alias, alias.conjugate()][: 1 + real]))
                if self._side_lobe:  # Such an alias may also need another damping.
                    other = minimise(other, TRIAL_STEPS)
                if other.cost < _PROMISING * fit.cost + _ROUNDING:
                    fit = min(fit, self.descend(other), key=score)
        return fit


def _space_of(fit: TermsFit) -> UnevenSpace:
    return fit.projections[0].space


def _inactive(fit: TermsFit) -> Array:
    """The free poles that a monotonic sum does not use."""
    return fit.poles()[fit.projections[0].active[: fit.sections.order] == 0]


def _oscillates(fit: TermsFit) -> bool:
    return not fit.objective.constraints.real_poles


def _without_each(fit: TermsFit) -> list[Array]:
    """The free poles, less each one or conjugate pair in turn."""
    poles = fit.poles()
    others = partners(poles, fit.objective.space.real)
    return [np.delete(poles, [one, other]) for one, other in enumerate(others) if one <= other]


def _rates(fit: TermsFit, step: float) -> Array:
    """Dampings from a fraction of the record's to that of its first gap, and any of growth."""
    low, high = fit.objective.space.band
    rates = np.geomspace(low / 2, high, math.ceil(math.log(2 * high / low, step)) + 1)
    return rates if fit.objective.constraints.stable else np.append(rates, -low * _GROWTH)


def _decays(fit: TermsFit) -> Array:
    """Real poles to try."""
    real = np.setdiff1d(fit.poles()[fit.poles().imag == 0], _inactive(fit))
    return np.concatenate([-_rates(fit, _DECAY_STEP), real * _SPLIT, real / _SPLIT])


def _oscillations(fit: TermsFit) -> Array:
    """For each damping, the pole at the highest peak of the residual's periodogram."""
    space, poles = _space_of(fit), []
    residual = space.weighted(fit.residuals()[0][0])
    for damping in _rates(fit, _ENVELOPE_STEP):
        t = (space.t - space.ends[int(damping < 0)]) * space.units.frequency
        seen = damping * t < _REACH
        t, faded = t[seen], residual[seen] * np.exp(-damping * t[seen])
        peak = highest_peak(t, faded, space.real)[0] if t[-1] > t[0] else 0.0
        # A pair at a frequency of 0 would be one term twice.
        poles.append(1j * (peak or abs(damping)) - damping)
    return np.array(poles)
