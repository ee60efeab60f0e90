"""The search for the stable minimum-phase filter of least error on a magnitude.

It fits the minimum-phase response, lets go of that phase, and then exchanges sections: a zero and
a pole, or a pair of each, are added at one place and dropped where they most nearly cancel.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._linalg.arrays import NotFiniteError
from .._methods.steiglitz_mcbride import mode_1_fit
from .._models.models import Roots
from .._poles.descent import distinct_best, local_search, polished
from .._poles.magnitude_fit import MagnitudeFit, MagnitudeTarget, section_powers
from .._poles.objective import Constraints, Objective
from .._poles.sections import Sections, reflected
from .._poles.spaces import frequency_spaces
from .._polynomial.cepstrum import minimum_phase
from .._polynomial.magnitude_error import relative_root_weights
from .._polynomial.problem import frequency_problem
from .exchange import best_apart, most_exchanges, poles_at_peaks
from .headroom import Headroom
from .noise import leaves_noise
from .pole_search import Effort, PoleSearch
from .scales import Scales, resolution_of

_SEARCH_SAMPLES = 1500
# The descent is slower here than with a phase, and its steps are cheaper. These are the steps for
# a start, for an exchange, and between adding and dropping.
_TOL, _START, _EXCHANGE, _SETTLING = 1e-4, 200, 100, 20
# How many ways to drop a section are tried after each addition.
_DROPS = 3
# A zero on the boundary is a stationary point, which the descent could never leave.
_LEAST_DAMPING = 1e-6
# Stands for a zero that a start lacks.
_FAR = -1e9


class MagnitudeSearch:
    """Searches on one magnitude, at any orders. Orders count the known roots."""

    def __init__(self, target: MagnitudeTarget, headroom: Headroom) -> None:
        self.complete = self.target = target
        self.headroom = headroom
        size = target.space.u.size
        if size > _SEARCH_SAMPLES:
            kept = np.linspace(0, size - 1, _SEARCH_SAMPLES).round().astype(int)
            spaces = (target.space.sliced(kept),)
            objective = replace(target.objective, spaces=spaces, resolution=resolution_of(spaces))
            self.target = MagnitudeTarget.of(objective, target.error.decibels, target.error.p)
        self._with_phase = self._minimum_phase_search()

    def _minimum_phase_search(self) -> PoleSearch:
        """For the free roots: on the response that the known roots leave, given its phase."""
        target, space = self.target, self.target.space
        known = replace(target, objective=replace(target.objective, excess=self._known_excess()))
        shape = np.exp(known.known_log_gain[: space.u.size] - np.median(known.known_log_gain))
        seen = (shape > 1e-100) & (shape < 1e100)
        root = np.abs(space.u)
        magnitude, w = (np.abs(space.y[0]) / root / shape)[seen], space.w[seen]
        root = (root * shape)[seen]
        if target.error.decibels:
            root = relative_root_weights(magnitude * shape[seen], root)
        h = minimum_phase(magnitude, 2 * np.arctan(w) if space.analog else w)
        (phased,) = frequency_spaces(h * root, w, root, None, analog=space.analog, real=True)
        given = target.objective.constraints
        constraints = Constraints(given.max_radius, real_poles=given.real_poles)
        floor, watch = resolution_of([phased]), target.objective.watch
        objective = Objective((phased,), 0, constraints, floor, watch=watch)
        return PoleSearch(Scales(objective), Headroom(None, np.inf))

    def _known_excess(self) -> int:
        known = self.target.objective.constraints
        return known.known_zeros.size - known.known_poles.size

    def _free_orders(self, nb: int, na: int) -> tuple[int, int]:
        known = self.target.objective.constraints
        return nb - known.known_zeros.size, na - known.known_poles.size

    def _starts(self, nb: int, na: int, effort: Effort) -> Iterator[MagnitudeFit]:
        nb, na = self._free_orders(nb, na)
        search = self._with_phase
        for each in sorted({Effort.QUICK, effort}):
            with suppress(NotFiniteError):
                yield self._from_model(search.best(nb, na, effort=each).solution().models[0], 1.0)
        space = search.scales.spectra[0]
        w, y = space.w * space.units.frequency, space.y[0]
        problem = frequency_problem(y, w, nb, na, analog=space.analog, real=True, u=space.u)
        with suppress(NotFiniteError):
            model = mode_1_fit(problem).as_roots()
            if model.poles.size == na:
                yield self._from_model(model, problem.domain.frequency_unit)
        yield MagnitudeFit.at(self.target, np.full(nb, -1 + 0j), np.full(na, -1 + 0j))

    def _from_model(self, model: Roots, unit: float) -> MagnitudeFit:
        space = self.target.space
        zeros = np.append(model.zeros, np.full(model.nb - model.zeros.size, _FAR))
        zeros, poles = (
            space.to_s_plane(each * unit * space.units.frequency) for each in (zeros, model.poles)
        )
        return MagnitudeFit.at(self.target, reflected(zeros, _LEAST_DAMPING * np.abs(zeros)), poles)

    def best(
        self, nb: int, na: int, seeds: Sequence[MagnitudeFit] = (), effort: Effort = Effort.FULL
    ) -> MagnitudeFit:
        """A fit close to the best minimum that can be found, within the headroom."""
        starts = [*seeds, *([] if effort is Effort.EXCHANGES else self._starts(nb, na, effort))]
        leaders = distinct_best((polished(each, _START, tol=_TOL) for each in starts), 3)
        if effort is Effort.QUICK:
            return self._held(leaders[0])
        moves = most_exchanges(na)
        if leaders[0].guard is None:
            leaders = local_search(leaders, lambda fit: self._exchanges(fit, True), moves)
        tame = self.headroom.tamed(leaders[0])
        if tame.guard is None or self.headroom.chosen(leaders[0], tame) is not tame:
            return self._held(leaders[0])
        others = [polished(each.with_guard(tame.guard), _START, tol=_TOL) for each in leaders[1:]]
        leaders = distinct_best([polished(tame, _START, tol=_TOL), *others], 2)
        return self._held(local_search(leaders, self._exchanges, moves)[0])

    def resized(self, fit: MagnitudeFit, nb: int, na: int) -> MagnitudeFit:
        """A quick fit at nearby orders: from this one's roots, or afresh."""
        nb_free, na_free = self._free_orders(nb, na)
        change, seeds = na_free - fit.denominator.order, []
        if change == nb_free - fit.numerator.order and abs(change) <= 2:
            seeds = (_grown(fit, change) if change > 0 else _pruned(fit, -change))[:1]
        return self.best(nb, na, seeds, Effort.QUICK)

    def on_all_data(self, fit: MagnitudeFit) -> MagnitudeFit:
        """A result of this search, on the data that it was given."""
        if self.target is self.complete:
            return fit
        floor = fit.objective.resolution and self.complete.objective.resolution
        objective = replace(fit.objective, spaces=self.complete.objective.spaces, resolution=floor)
        return MagnitudeFit(replace(self.complete, objective=objective), *fit.points, fit.log_gain)

    def _exchanges(self, fit: MagnitudeFit, while_tame: bool = False) -> Iterator[MagnitudeFit]:
        if while_tame and self.headroom.excess(fit):
            return
        for size in (1,) if fit.objective.constraints.real_poles else (2, 1):
            for added in _grown(fit, size)[: 2 * size]:
                grown = polished(added, _SETTLING, tol=_TOL)
                for kept in _pruned(grown, size)[: _DROPS if size == 2 else 2]:
                    yield polished(kept, _EXCHANGE, fit.value, _TOL)

    def _held(self, fit: MagnitudeFit) -> MagnitudeFit:
        """Bring a fit within the headroom, then lift whatever prior the data overrule."""
        tame = self.headroom.tamed(fit)
        if tame.guard is None and tame.prior.factor == 1:
            return tame
        free = polished(fit.on(fit.objective.free()), _EXCHANGE, tol=_TOL)
        return self.headroom.chosen(free, tame) if tame.guard or leaves_noise(free) else tame


def _grown(fit: MagnitudeFit, size: int) -> list[MagnitudeFit]:
    """With a cancelling zero and pole, or pair of each, where a slight peak or shelf gains most."""
    candidates = poles_at_peaks(fit.target.space, fit.residual**2, only_real=size == 1)
    squares, column = fit.target.squares[:-1], candidates[:, None]
    if size == 1:
        shapes = squares / (squares + np.abs(column) ** 2)
    else:
        damping = 4 * column.real**2 * squares
        shapes = damping / (damping + (np.abs(column) ** 2 - squares) ** 2)
    shapes = shapes * fit.by_log
    # Only what the other roots cannot do already counts.
    slopes = np.nan_to_num(np.hstack([slopes for slopes, _ in fit.slopes()]), posinf=0, neginf=0)
    inside = shapes @ np.linalg.qr(slopes.T)[0]
    sizes = (shapes**2).sum(axis=1)
    gains = (shapes @ fit.misfit) ** 2 / (sizes * (1 + 1e-9) - (inside**2).sum(axis=1))
    zeros, poles = fit.numerator.poles(), fit.poles()
    return [
        MagnitudeFit.at(fit.target, np.append(zeros, each), np.append(poles, each))
        for each in best_apart(candidates, np.nan_to_num(gains, posinf=0), size)
    ]


def _pruned(fit: MagnitudeFit, size: int) -> list[MagnitudeFit]:
    """Without so many zeros and as many poles, first those that most nearly cancel."""
    count = fit.residual.size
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
        logs = np.log(section_powers(single, fit.target.squares[:count]))
        shapes.append((logs - (logs @ weights)[:, None]) * weights**0.5)
    above, below = shapes
    losses = (above**2).sum(1)[:, None] + (below**2).sum(1) - 2 * above @ below.T
    chosen = (divmod(int(index), len(below)) for index in losses.argsort(axis=None)[:_DROPS])
    return [MagnitudeFit.at(fit.target, rests[0][zero], rests[1][pole]) for zero, pole in chosen]
