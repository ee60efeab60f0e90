"""The search for the stable minimum-phase filter of least error on a magnitude.

It fits the minimum-phase response, lets go of that phase, and then exchanges sections: a zero and
a pole, or a pair of each, are added at one place and dropped where they most nearly cancel.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, NotFiniteError, norm
from .._models.models import Model
from .._poles.descent import lowest, minimise
from .._poles.frequency_space import frequency_spaces
from .._poles.magnitude_fit import MagnitudeFit, MagnitudeSpace, known_log_gain, section_powers
from .._poles.objective import Constraints, Objective
from .._poles.sections import Sections, reflected
from .._poles.space import Space
from .._polynomial import warping
from .._polynomial.cepstrum import minimum_phase
from .._polynomial.magnitude_error import (
    DB_PER_NEPER,
    MagnitudeError,
    relative_root_weights,
    with_nulls_filled,
)
from .._polynomial.problem import Problem
from .._search.exchange import best_apart, poles_at_peaks
from .._search.headroom import Headroom
from .._search.pole_search import PoleSearch
from .._search.scales import Scales
from .._search.search import SETTLING_STEPS, Effort, Search
from .response import FrequencyData

# The steps of descent between adding and dropping.
_SETTLING = 20
# Up to this order a fresh start may beat a fit that has grown from the last. Above, it only costs.
_MOST_FRESH = 12
# How many ways to drop a section are tried after each addition.
_DROPS = 3
# A zero on the boundary is a stationary point, which the descent could never leave.
_LEAST_DAMPING = 1e-6
# Stands for a zero that a start lacks.
_FAR = -1e9


@dataclass(frozen=True, eq=False, kw_only=True)
class MagnitudeData(FrequencyData):
    """Samples of a magnitude, with no phase."""

    has_phase = False

    @property
    def kind(self) -> str:
        return "an analog magnitude" if self.analog else "a digital magnitude"

    def pose(self, nb: int, na: int, delay: float, warp: float) -> Problem:
        problem = super().pose(nb, na, delay, warp)
        if self.decibels and warp:
            # A factor on the response must not weight an error that is already relative.
            factor = np.abs(warping.order_factor(self.w, warp, nb - na))
            problem.y, problem.u = problem.y / factor, problem.u / factor
        return problem

    def fitted(self, model: Model, delay: float) -> Array:
        return np.abs(model.response(self.w))

    def spaces(self) -> tuple[Space, ...]:
        return (MagnitudeSpace.of(super().spaces()[0].spectrum(), self.decibels),)

    def curve(self) -> Array | None:
        if not self.decibels:
            return super().curve()
        return DB_PER_NEPER * np.log(with_nulls_filled(self.y)[0])[None, self.sample_order]

    def deviations(self, fitted: Array, delay: float) -> tuple[Array, Array]:
        if not self.decibels:
            return super().deviations(fitted, delay)
        errors = MagnitudeError(self.y, np.ones(1), True)(fitted)[0]
        # Noise that is added to a magnitude shows in decibels where that is low.
        return errors[None], (fitted.min() + 1e-300) / (fitted[None] + 1e-300)

    def error(self, fitted: Array, delay: float) -> float:
        root = self.root_weights() + np.zeros(self.y.size)
        return norm(MagnitudeError(self.y, root, self.decibels)(fitted)[0])


class MagnitudeSearch(Search[MagnitudeFit]):
    """On one magnitude."""

    # The descent is slower here than with a phase, and its steps are cheaper.
    least_samples, steps, tol = 1024, 150, 1e-4

    @lazy
    def _with_phase(self) -> PoleSearch:
        """For the free roots: on the response that the known roots leave, given its phase."""
        objective = self.scales.thinned(self.scales.working, self.least_samples)
        space, known = objective.space.spectrum(), objective.constraints
        excess = known.known_zeros.size - known.known_poles.size
        log_shape = known_log_gain(replace(objective, excess=excess), space.x**2)
        shape = np.exp(log_shape - np.median(log_shape))
        seen = (shape > 1e-100) & (shape < 1e100)
        gains, w, root = space.gains()[seen], space.w[seen], space.u[seen]
        root = relative_root_weights(gains, root) if space.reference_signal() is space.u else root
        h = minimum_phase(gains / shape[seen], 2 * np.arctan(w) if space.analog else w)
        weights = (root * shape[seen] / (root * shape[seen]).max()) ** 2
        (phased,) = frequency_spaces(h, w, None, weights, analog=space.analog, real=True)
        constraints = Constraints(known.max_radius, real_poles=known.real_poles)
        objective = Objective((phased,), 0, constraints, phased.resolution(), watch=objective.watch)
        return PoleSearch(Scales(objective), Headroom())

    def _starts(self, thin: Objective, na: int, effort: Effort) -> Iterator[MagnitudeFit]:
        space, known = thin.space, thin.constraints
        nb, na = na + thin.excess - known.known_zeros.size, na - known.known_poles.size
        for each in sorted({Effort.QUICK, effort}):
            with suppress(NotFiniteError):
                model = self._with_phase.best(nb, na, effort=each).solution().models[0]
                zeros = np.append(model.zeros, np.full(nb - model.zeros.size, _FAR))
                zeros = space.to_s_plane(zeros * space.units.frequency)
                poles = space.to_s_plane(model.poles * space.units.frequency)
                yield MagnitudeFit.at(thin, reflected(zeros, _LEAST_DAMPING * np.abs(zeros)), poles)
        yield MagnitudeFit.at(thin, np.full(nb, -1 + 0j), np.full(na, -1 + 0j))

    def start(
        self, thin: Objective, na: int, seeds: Sequence[MagnitudeFit], effort: Effort
    ) -> MagnitudeFit:
        fresh = [] if effort is Effort.EXCHANGES else self._starts(thin, na, effort)
        return lowest(map(self.descend, [*(seed.on(thin) for seed in seeds), *fresh]))

    def add_or_remove_poles(self, rough: MagnitudeFit, nb: int, na: int) -> MagnitudeFit:
        change, nearby = na - rough.orders[1], []
        is_pair = abs(change) == 2 and not rough.objective.constraints.real_poles
        if nb - na == rough.objective.excess and (is_pair or abs(change) == 1):
            nearby = _grown(rough, change) if change > 0 else _pruned(rough, -change)
        starts = [minimise(each, SETTLING_STEPS, tol=self.tol) for each in nearby]
        if not starts or na <= _MOST_FRESH:
            fresh = self._starts(replace(rough.objective, excess=nb - na), na, Effort.QUICK)
            starts += [minimise(each, _SETTLING, tol=self.tol) for each in fresh]
        return minimise(lowest(starts), 3 * _SETTLING, tol=self.tol)

    def minimise_within_limits(self, fit: MagnitudeFit) -> MagnitudeFit:
        """Start also from a fit to the data clipped at `max_gain`, which only ripples above it.

        The free fit's roots make the very peak that is forbidden, so they can be a poor start.
        """
        working, max_gain, starts = self.scales.working, self.headroom.max_gain, [fit]
        if working.space.spectrum().gains().max() > max_gain:
            clipped = replace(working, spaces=(working.space.clipped(max_gain),))
            search = MagnitudeSearch(Scales(clipped), replace(self.headroom, max_gain=np.inf))
            starts.append(search.best(*fit.orders).on(replace(fit.objective, penalty=None)))
        return self.headroom.better_of(*map(super().minimise_within_limits, starts))

    def exchanges(self, fit: MagnitudeFit) -> Iterator[MagnitudeFit]:
        for size in (1,) if fit.objective.constraints.real_poles else (2, 1):
            for added in _grown(fit, size):
                grown = minimise(added, _SETTLING, tol=self.tol)
                for kept in _pruned(grown, size)[: _DROPS if size == 2 else 2]:
                    yield self.descend(kept, fit.value)


def _grown(fit: MagnitudeFit, size: int) -> list[MagnitudeFit]:
    """With a cancelling zero and pole, or pair of each, where a slight peak or shelf gains most."""
    candidates = poles_at_peaks(fit.samples.space, fit.residuals()[0][0] ** 2, size == 1)
    squares, column = fit.samples.squares[:-1], candidates[:, None]
    if size == 1:
        shapes = squares / (squares + np.abs(column) ** 2)
    else:
        damping = 4 * column.real**2 * squares
        shapes = damping / (damping + (np.abs(column) ** 2 - squares) ** 2)
    shapes = shapes * fit.by_log
    # Only what the other roots cannot do already counts.
    slopes = np.nan_to_num(fit.log_slopes(squares) * fit.by_log, posinf=0, neginf=0)
    inside = shapes @ np.linalg.qr(slopes.T)[0]
    sizes = (shapes**2).sum(axis=1)
    gains = (shapes @ fit.misfit) ** 2 / (sizes * (1 + 1e-9) - (inside**2).sum(axis=1))
    zeros, poles = fit.numerator.poles(), fit.poles()
    return [
        MagnitudeFit.at(fit.objective, np.append(zeros, each), np.append(poles, each))
        for each in best_apart(candidates, np.nan_to_num(gains, posinf=0), size, size + 1)
    ]


def _pruned(fit: MagnitudeFit, size: int) -> list[MagnitudeFit]:
    """Without so many zeros and as many poles, first those that most nearly cancel."""
    count = fit.samples.space.u.size
    weights = fit.by_log[:count] ** 2 / ((fit.by_log[:count] ** 2).sum() or 1.0)
    shapes, rests = [], []
    for roots in fit.numerator.poles(), fit.poles():
        if size == 1:
            single = Sections(np.zeros((0, 2)), -roots.real[roots.imag == 0])
            rests.append([np.delete(roots, index) for index in np.flatnonzero(roots.imag == 0)])
        else:
            whole = Sections.from_poles(roots, True)
            single, pairs = whole.selected(slice(None), slice(0)), np.arange(len(whole.quadratic))
            rests.append([whole.selected(pairs != index, slice(None)).poles() for index in pairs])
        logs = np.log(section_powers(single, fit.samples.squares[:count]))
        shapes.append((logs - (logs @ weights)[:, None]) * weights**0.5)
    above, below = shapes
    losses = (above**2).sum(1)[:, None] + (below**2).sum(1) - 2 * above @ below.T
    chosen = (divmod(int(index), len(below)) for index in losses.argsort(axis=None)[:_DROPS])
    return [MagnitudeFit.at(fit.objective, rests[0][zero], rests[1][pole]) for zero, pole in chosen]
