"""The search at uneven times, where no relocation is linear: terms are added one by one.

A decay is tried at every rate that the times resolve. An oscillation of damping d is sought at the
peak of ``|sum(r exp(-d t) exp(-j w t))|``, the periodogram of the residual r under that envelope.

On times with a common spacing h, frequencies that differ by ``2 pi / h`` are *aliases*, and fit
alike. Jitter tells them apart, so the one below the Nyquist frequency is taken unless another fits
significantly better.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._linalg.arrays import Array
from .._poles.descent import lowest, polished
from .._poles.objective import Objective
from .._poles.periodogram import common_spacing, highest_peak
from .._poles.terms import TermsFit, UnevenSpace, partners
from .scales import Scales
from .search import SETTLING_STEPS, Effort, Search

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
        fits = [self.descended(TermsFit.at(thin, seed.poles())) for seed in seeds]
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
            yield self.grown_or_pruned(self._grown(fit, na + 2), na - 1, na)

    def grown_or_pruned(self, rough: TermsFit, nb: int, na: int) -> TermsFit:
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
            fits.append(self.descended(lowest(added)))
            if (idle := _inactive(fits[-1])).size > _inactive(fits[-2]).size > 0:
                # Twice, no decay has helped a monotonic sum. The rest would fare no better.
                rest = np.full(na - fits[-1].orders[1], idle[0])
                return fit.with_poles(np.append(fits[-1].poles(), rest))
        return fits[-1]

    def _best_with(self, fit: TermsFit, groups: Array) -> TermsFit:
        best, *others = self._ranked(fit, [np.append(fit.poles(), each) for each in groups])
        best = polished(best, SETTLING_STEPS)
        for other in others:
            best = lowest([best, polished(other, SETTLING_STEPS, best.value)])
        return best

    def _pruned(self, fit: TermsFit, count: int = _TRIED) -> Iterator[TermsFit]:
        """Minima without one term or conjugate pair, the least useful first."""
        return map(self.descended, self._ranked(fit, _without_each(fit), count))

    def _ranked(
        self, fit: TermsFit, choices: list[Array], count: int = _TRIED
    ) -> Iterator[TermsFit]:
        """The fits with the best few sets of poles. They are made again, to bound the memory."""
        values = [fit.with_poles(poles).value for poles in choices]
        return (fit.with_poles(choices[index]) for index in np.argsort(values)[:count])

    def held(self, fit: TermsFit) -> TermsFit:
        return super().held(self._best_aliases(self._with_faint_terms(fit)))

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

    def _best_aliases(self, fit: TermsFit) -> TermsFit:
        spacing = common_spacing(_space_of(fit).gaps)
        if spacing is None or not _oscillates(fit):
            return fit

        def score(each: TermsFit) -> float:
            above = np.count_nonzero(np.abs(each.poles().imag) * spacing > math.pi)
            return math.log(each.cost + _ROUNDING) + above * _PER_ALIAS / each.equations

        real, period = fit.objective.space.real, 2 * math.pi / spacing
        for pole in fit.poles()[(fit.poles().imag > 0) | (not real)]:
            poles = fit.poles()
            index = np.abs(poles - pole).argmin()
            rest = np.delete(poles, [index, partners(poles, real)[index]])
            turns = np.rint(pole.imag / period) + np.array([-1, 0, 1])
            for alias in pole - 1j * period * turns[turns != 0]:
                other = fit.with_poles(np.append(rest, [alias, alias.conjugate()][: 1 + real]))
                if other.cost < _PROMISING * fit.cost + _ROUNDING:
                    fit = min(fit, self.descended(other), key=score)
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
