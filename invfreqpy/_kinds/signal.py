"""An impulse response, or an input/output record: its data, its search and its envelope."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, NotFiniteError, norm
from .._methods.equation_error import levy
from .._methods.steiglitz_mcbride import default_prefilter, mode_1_passes
from .._models.filters import convolve
from .._models.models import Model
from .._models.roots import expand, roots
from .._poles.descent import CONVERGED_COST, lowest, minimise
from .._poles.grids import nearest, smoothed_power
from .._poles.objective import Objective
from .._poles.pole_fit import PoleFit
from .._poles.priors import DampingFloor
from .._poles.space import Space
from .._poles.time_space import pulse, time_space
from .._poles.trial import ModelOnData
from .._polynomial import warping
from .._polynomial.problem import Problem, time_problem
from .._search.envelope import BAND_DAMPING, FLOOR_STRENGTH, Envelope, Gap
from .._search.pole_search import PASSES, PoleSearch
from .._search.search import MISMATCH
from .._search.vector_fitting import vector_fit
from .data import Data, advanced

# A residual with this share of its energy at one frequency may be a missed mode, however white.
_ONE_MODE = 0.01
# The passes of Steiglitz and McBride's iteration for a start: as many as `stmcb` makes.
_STMCB_PASSES = 5
# A mode that grows by more than this many factors of e over a record leaves no digits for the rest.
_MOST_GROWTH = 18.0
# Growing poles are mirrored, the fastest first, in up to so many rounds.
_MIRRORINGS = 3
# A model cannot be simulated forwards if that raises its squared error by this factor.
_NOT_FORWARDS = 4.0
# An input is too weak to show the gain where its power is below this share of this quantile.
_WEAK, _STRONG = 0.01, 0.97


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeData(Data):
    """Signals in time. Without `u`, the input is a unit pulse."""

    offset: bool = False
    from_rest: bool = True
    #: Whether the noise may fade with the signal, as that of a measured decay often does.
    noise_may_fade: bool = False

    @property
    def kind(self) -> str:
        return "an impulse response" if self.u is None else "an input/output record"

    def options_given(self) -> dict[str, bool]:
        freedoms = {"offset": self.offset, "from_rest=False": not self.from_rest}
        return super().options_given() | freedoms

    def curve(self) -> Array | None:
        return None if self.u is None else super().curve()

    @property
    def is_linear_in_taps(self) -> bool:
        return self.from_rest and not self.offset

    def spaces(self) -> tuple[Space, ...]:
        space = time_space(self.y, self.u, self.weights, self.offset, self.from_rest)
        return (replace(space, noise_is_stationary=not (self.noise_may_fade or self._grows())),)

    def _grows(self) -> bool:
        """Whether an impulse response grows. Relative noise would then pass for a missed mode."""
        if self.u is not None:
            return False
        quarters = np.array_split(self.root_weights() * self.varying(), 4)
        return norm(quarters[-1]) > max(map(norm, quarters[:-1]))

    def varying(self) -> Array:
        if not self.offset:
            return self.y
        weights = self.root_weights() ** 2 + np.zeros(self.y.size)
        return self.y - (weights / weights.sum()) @ self.y

    def allows(self, delay: float) -> bool:
        if delay != int(delay):
            return False
        counted = self.y.size if self.weights is None else np.flatnonzero(self.weights)[-1] + 1
        if self.u is None or self.weights is None:
            return -self.y.size < delay < counted
        return np.flatnonzero(self.weights)[0] - self.y.size < delay < counted

    def pose(self, nb: int, na: int, delay: float, warp: float) -> Problem:
        shift = int(delay)
        length = self.y.size - (shift if self.u is None else max(shift, 0))
        y = advanced(self.y, shift, 0)[:length]
        weights = self.weights
        if weights is not None:
            weights = advanced(weights, shift, weights[0])[:length]
        if warp:
            if abs(nb - na) * math.log((1 + abs(warp)) / (1 - abs(warp))) > math.log(100):
                raise ValueError(
                    f"With this method, warp={warp:.3g} and orders as unequal as {nb} and {na} "
                    "would distort the error. Make the orders equal, or use method='auto'."
                )
            y = warping.warped_impulse_response(y, warp, nb - na)
        return time_problem(y, None if self.u is None else self.u[:length], nb, na, weights)

    def fitted(self, model: Model, delay: float) -> Array:
        u = pulse(self.y.size, self.y) if self.u is None else self.u
        return self.simulate(model, int(delay), u)

    def _known(self, delay: float) -> Array:
        """With an advance, the last outputs depend on inputs after the end of the record."""
        return np.arange(self.y.size) < self.y.size + delay * (self.u is not None)

    def deviations(self, fitted: Array, delay: float) -> tuple[Array, Array]:
        offset = 0 if self.baseline is None else self.baseline.offset
        return ((fitted - self.y) * self._known(delay))[None], (fitted - offset)[None]

    def error(self, fitted: Array, delay: float) -> float:
        if delay >= 0:
            return super().error(fitted, delay)
        weights = self._known(delay) * (1.0 if self.weights is None else self.weights)
        return Data.error(replace(self, weights=weights), fitted, delay)

    def overall_errors(self, errors: list[float], delay: float) -> tuple[float, ...]:
        if delay <= 0:
            return tuple(errors)
        unreached = self.relative_norm(self.y * (np.arange(self.y.size) < delay))
        reached = math.sqrt(max(1 - unreached**2, 0))
        return tuple(math.hypot(error * reached, unreached) for error in errors)


class TimeSearch(PoleSearch):
    """On one signal in time, which is explored on its spectrum."""

    def _further_starts(self, like: Objective, order: int) -> list[Array]:
        # Stable starts see nothing of a signal that grows.
        return [] if like.constraints.stable else self._polynomial_starts(like, order)

    def best_of_starts(self, fit: PoleFit) -> PoleFit:
        """The best of this fit, found on the spectrum, and of starts that are made in time."""
        order, scales = fit.sections.order, self.scales
        if fit.value <= CONVERGED_COST or not order or scales.on_spectrum:
            return fit
        # On a long record they cost more than the rest of the search, so there must be a reason.
        is_spread = np.abs(fit.residuals()[0]).max() ** 2 < _ONE_MODE * fit.cost
        is_long = scales.working is not scales.complete
        if is_long and is_spread and self._leaves_noise(fit):
            return fit
        poles = self._polynomial_starts(fit.objective, order)
        poles.append(vector_fit(self.on_all_data(fit), PASSES).poles())
        return lowest([fit, *(self.descend(fit.with_poles(each), fit.value) for each in poles)])

    def _leaves_noise(self, fit: PoleFit) -> bool:
        if fit.residual_is_white:
            return True
        # Merging the samples of a spectrum can colour a residual that is white in the record. But
        # a step's power is at a few frequencies, and a slow mode can hide in a white residual.
        excitation = np.abs(fit.objective.space.u) ** 2
        is_broadband = excitation.max() < _ONE_MODE * excitation.sum()
        return bool(is_broadband) and self.on_all_data(fit).residual_is_white

    def change_order(self, fit: PoleFit, nb: int, na: int) -> PoleFit:
        fit = super().change_order(fit, nb, na)
        # The spectrum knows nothing of weights in time, and may have misled it.
        is_sure = fit.objective.space.row_scale is None or fit.residual_is_white
        return fit if is_sure else self.apply_limits(self.best_of_starts(fit))

    def _polynomial_starts(self, like: Objective, order: int) -> list[Array]:
        """Steiglitz and McBride's; Levy's too where that prefilter would diverge or fill a gap."""
        space, known = self.scales.complete.space, like.constraints
        weights = None if space.row_scale is None else space.row_scale**2
        y = convolve(expand(known.known_poles, space.real), space.y[0])
        u = space.u if space.u[1:].any() else None
        problem, denominators = time_problem(y, u, like.orders(order)[0], order, weights), []
        with suppress(NotFiniteError):
            if not known.stable or not (weights is None or weights.all()):
                denominators.append(levy(problem)[1])
            passes = mode_1_passes(problem, default_prefilter(problem))
            denominators.append([*islice(passes, _STMCB_PASSES)][-1][1])
        found = map(roots, denominators)
        return [space.to_s_plane(poles) for poles in found if poles.size == order]

    def transfer(self, fit: PoleFit, data: Objective) -> PoleFit:
        """Move a fit, and mirror any pole that grows too fast to be simulated."""
        fits, space = [super().transfer(fit, data)], data.space
        in_time = space is self.scales.complete.space
        if data.constraints.stable or not in_time or fits[0].cost <= MISMATCH * fit.cost:
            return fits[0]
        while len(fits) <= _MIRRORINGS and (poles := fits[-1].poles()).real.max(initial=0) > 0:
            growth = space.u.size * np.log(np.abs(space.from_s_plane(poles)))
            fastest = growth >= min(growth.max() - 1e-9, _MOST_GROWTH)
            fits.append(fits[0].with_poles(np.where(fastest, -poles.conj(), poles)))
        return lowest(map(minimise, fits))

    def comparable(self, fit: PoleFit, other: PoleFit) -> tuple[PoleFit, PoleFit]:
        # A padded spectrum has two samples for each of the record's, unless they were merged.
        if fit.objective.spaces is self.scales.complete.spaces or fit.objective.hidden_cost:
            return fit, other
        pair = [each.remembered("in time", partial(self._in_time, each)) for each in (fit, other)]
        return (pair[0], pair[1]) if pair[0] and pair[1] else (fit, other)

    def _in_time(self, fit: PoleFit) -> PoleFit | None:
        whole = self.on_all_data(fit)
        return minimise(whole) if whole.objective.spaces is self.scales.complete.spaces else None

    def on_all_data(self, fit: PoleFit) -> PoleFit:
        whole, space = super().on_all_data(fit), self.scales.complete.space
        forwards = whole.cost <= _NOT_FORWARDS * max(fit.cost, CONVERGED_COST)
        if forwards or fit.objective.constraints.stable or not space.measured_input:
            return whole
        # An unstable plant was recorded under feedback, so only its spectrum can be evaluated.
        return fit.under(spaces=(space.spectrum(keep_transient=True),))


class TimeEnvelope(Envelope):
    """The peak of a signal's spectrum, which is checked on the whole circle.

    A mode may be sharper than a signal of finite length resolves, at any frequency. Below the
    lowest frequency that a record resolves there is no limit, since it may have an integrator.
    """

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective)
        y, u = self.space.y, self.space.u
        if self.space.measured_input and np.ptp(u.real):
            # The leakage of a large mean would hide the rest of a record.
            varying = replace(self.space, y=y - y.mean(), u=u - u.mean())
            self.peak = max(self.peak, varying.spectrum().gains().max())

    @property
    def _step(self) -> float:
        return 2 * math.pi / self.space.u.size

    @lazy
    def _gaps(self) -> list[Gap]:
        ends = [(0.0, math.pi)]
        if not self.space.real:
            ends.append((-math.pi, 0.0))
        return [Gap(low, high, self._step, self._step) for low, high in ends]

    def is_far_from_samples(self, w: Array) -> Array:
        """Whether the input is too weak there to show a peak."""
        power = smoothed_power(self.spectra[0].u)
        return power[nearest(self.w, w)] < _WEAK * np.quantile(power, _STRONG)

    def _is_unresolved(self, w: Array, damping: Array) -> Array:
        return np.ones(w.size, bool)

    def gain_at(self, w: Array, fit: ModelOnData) -> Array:
        unseen = (np.abs(w) < self._step) & self.space.measured_input
        return np.where(unseen, np.inf, self.peak) * self._known_rise(w)

    @lazy
    def floor(self) -> DampingFloor:
        # Nothing near w = 0, where a record leaves the gain free.
        knots = np.array([-math.pi - self._step, -self._step / 2, 0])
        floors = BAND_DAMPING * self._step * np.array([1, 1, 1e-12, 1, 1])
        return DampingFloor(np.append(knots, -knots[1::-1]), floors, FLOOR_STRENGTH, False)
