"""The search for the stable minimum-phase filter of least error on a magnitude.

It fits the minimum-phase response, lets go of that phase, and then exchanges sections: a zero and
a pole, or a pair of each, are added at one place and dropped where they most nearly cancel.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import NotFiniteError
from .._poles.descent import lowest, polished
from .._poles.magnitude_fit import MagnitudeFit, known_log_gain, section_powers
from .._poles.objective import Constraints, Objective
from .._poles.sections import Sections, reflected
from .._poles.spaces import frequency_spaces
from .._polynomial.cepstrum import minimum_phase
from .._polynomial.magnitude_error import relative_root_weights
from .exchange import best_apart, poles_at_peaks
from .headroom import Headroom
from .pole_search import PoleSearch
from .scales import Scales
from .search import SETTLING_STEPS, Effort, Search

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
        root = relative_root_weights(gains, root) if space.yardstick() is space.u else root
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
        return lowest(map(self.descended, [*(seed.on(thin) for seed in seeds), *fresh]))

    def grown_or_pruned(self, rough: MagnitudeFit, nb: int, na: int) -> MagnitudeFit:
        change, nearby = na - rough.orders[1], []
        is_pair = abs(change) == 2 and not rough.objective.constraints.real_poles
        if nb - na == rough.objective.excess and (is_pair or abs(change) == 1):
            nearby = _grown(rough, change) if change > 0 else _pruned(rough, -change)
        starts = [polished(each, SETTLING_STEPS, tol=self.tol) for each in nearby]
        if not starts or na <= _MOST_FRESH:
            fresh = self._starts(replace(rough.objective, excess=nb - na), na, Effort.QUICK)
            starts += [polished(each, _SETTLING, tol=self.tol) for each in fresh]
        return polished(lowest(starts), 3 * _SETTLING, tol=self.tol)

    def exchanges(self, fit: MagnitudeFit) -> Iterator[MagnitudeFit]:
        for size in (1,) if fit.objective.constraints.real_poles else (2, 1):
            for added in _grown(fit, size):
                grown = polished(added, _SETTLING, tol=self.tol)
                for kept in _pruned(grown, size)[: _DROPS if size == 2 else 2]:
                    yield self.descended(kept, fit.value)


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
