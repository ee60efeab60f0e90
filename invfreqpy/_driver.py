"""The default fit, from spaces to roots: the delay, the orders, the search and its last stages."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from ._kinds.dispatch import envelope_of, search_for
from ._lazy import lazy
from ._linalg.arrays import Array, norm
from ._methods.iteration import Run, Settings, Stop, run
from ._models.peaks import within_gain
from ._poles.objective import Constraints, Objective, Watch
from ._poles.space import Space
from ._poles.trial import Trial
from ._poles.zeros import FittedModels
from ._search.cancellation import prevent_cancellation
from ._search.comparison import predicts_better
from ._search.delay import best_delay
from ._search.final_descent import final_descent, weighted_by_model
from ._search.headroom import Headroom
from ._search.order import (
    MAX_ORDER,
    BestPrediction,
    CandidateOrders,
    OrderLimit,
    TargetError,
    search_from,
    select_order,
)
from ._search.precision import protect_from_rounding
from ._search.scales import resolution_of
from ._search.search import Search
from ._search.spurious_poles import regularise_spurious_poles

#: The default headroom in dB. It is lower between bands, where a peak would spoil a filter design.
HEADROOM, _BETWEEN_BANDS = 20.0, 3.0
# The order at which a delay is sought, if the orders themselves are still to be chosen.
_TRIAL_ORDER = 12
# It is sought again at the chosen orders up to so many times, until it moves by less than this
# step.
_DELAY_ROUNDS, _SAME_DELAY = 3, 1e-6
# The last stages lower the error by less than this factor, so a fit that is further from the
# target is not taken through them.
_CLOSE = 1.05
# Spare poles often go astray only as the error settles: within so many steps, to this tolerance.
_SETTLING = 200, 1e-4


class Request(NamedTuple):
    """What the caller asks of the search. An order is None if it is to be chosen."""

    nb: int | None
    na: int | None
    settings: Settings
    maxiter: int
    target: float | None
    delay: float | Literal["auto"]
    warp: float
    #: None for the default.
    headroom: float | None
    max_gain: float
    constraints: Constraints
    #: One for each response.
    dc_gain: Array | None
    #: Whether the weights are ``1/abs(data)**2``.
    is_relative: bool = False

    @property
    def chooses_orders(self) -> bool:
        return self.nb is None or self.na is None

    def orders(self, order: int) -> tuple[int, int]:
        """The orders given, with `order` for any that was left out."""
        return order if self.nb is None else self.nb, order if self.na is None else self.na


@dataclass(frozen=True, eq=False)
class Task:
    """A request, and the data that it concerns."""

    data: tuple[Space, ...]
    request: Request
    #: More poles cannot be told from rounding below this error.
    negligible: float = 0.0
    watch: Watch = None

    @lazy
    def spaces(self) -> tuple[Space, ...]:
        """The data, each sample once, with their known gains."""
        spaces = tuple(space.distinct(self.request.settings.p) for space in self.data)
        if self.request.dc_gain is None:
            return spaces
        shares = np.split(spaces[0].units.own_gain(self.request.dc_gain), len(spaces))
        pairs = zip(spaces, shares, strict=True)
        return tuple(replace(space, dc_gain=gains) for space, gains in pairs)

    @lazy
    def headroom(self) -> Headroom:
        if self.request.headroom == math.inf:
            return Headroom()
        objective = Objective(self.spaces, 0, self.request.constraints)
        if self.request.headroom is None:
            return Headroom(envelope_of(objective), HEADROOM, between_bands=_BETWEEN_BANDS)
        return Headroom(envelope_of(objective), self.request.headroom)

    def objective(self, delay: float) -> Objective:
        """With a delay taken out."""
        spaces, warp = tuple(space.delayed(delay) for space in self.spaces), self.request.warp
        floor, spaces = resolution_of(spaces), _warp(spaces, warp) if warp else spaces
        return Objective(spaces, 0, self.request.constraints, floor, watch=self.watch)

    def search_at(self, delay: float) -> Search[Any] | None:
        """The search with a delay taken out, if that is one to consider."""
        allowed = self.spaces[0].allows(delay)
        return search_for(self.objective(delay), self.headroom) if allowed else None

    @lazy
    def candidates(self) -> CandidateOrders:
        request, known = self.request, self.request.constraints
        # An analog gain is bounded only if nb <= na.
        is_proper = self.data[0].analog and request.max_gain < math.inf
        lowest = highest = max(
            known.known_zeros.size * (request.nb is None),
            max(known.known_poles.size, request.orders(0)[0] * is_proper) * (request.na is None),
        )
        for order in range(lowest + 1, lowest + MAX_ORDER + 1):
            nb, na = request.orders(order)
            objective = Objective(self.spaces, nb - na, known)
            unknowns = objective.unknowns(na - known.known_poles.size)
            if unknowns > objective.equations or (is_proper and nb > na):
                break
            highest = order
        return CandidateOrders(request.orders, lowest, highest)

    def trial_orders(self, order: int = _TRIAL_ORDER) -> tuple[int, int]:
        """The orders given; for one that was not, about `order` more than the known roots."""
        if not self.request.chooses_orders:
            return self.request.orders(0)
        lowest, highest = self.candidates[1:]
        return self.request.orders(min(lowest + order, (lowest + highest) // 2))

    @lazy
    def first_delay(self) -> tuple[float, list[Any]]:
        """The delay, at trial orders if need be, and any fit that came with it."""
        if self.request.delay != "auto":
            return self.request.delay, []
        space, latest = self.spaces[0], self.request.chooses_orders
        # Across a narrow band, spare poles could imitate any delay.
        orders = self.trial_orders(2) if space.is_narrow_band else self.trial_orders()
        delay, fit = best_delay(self.search_at, space, orders, latest and not space.is_narrow_band)
        return delay, [fit]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A fit to all the data, and how it came about."""

    task: Task
    search: Search[Any]
    delay: float
    fit: Trial
    history: tuple[float, ...]
    #: None while the final descent goes on.
    stop: Stop | None
    #: None if the orders were given.
    order_limit: OrderLimit | None = None

    @property
    def is_on_spectrum(self) -> bool:
        """Whether a record's model is one that cannot be simulated forwards."""
        return type(self.fit.objective.space) is not type(self.task.spaces[0])

    @lazy
    def least_squares_fit(self) -> Trial:
        """The same poles on the problem of the search, if the final descent reweighted that."""
        complete = self.search.scales.complete
        if self.is_on_spectrum or self.fit.objective.spaces is complete.spaces:
            return self.fit
        return self.fit.on(complete.like(self.fit.objective))

    @lazy
    def solution(self) -> FittedModels:
        """The models, in the caller's plane and units."""
        found, bound = self.fit.solution(), self.task.request.max_gain
        if bound == math.inf:
            return found
        return found._replace(models=[within_gain(each, bound) for each in found.models])


#: Is shown each step of the final descent, and may raise `StopIteration`.
Observer = Callable[[Outcome], object] | None


def default_fit(task: Task, error_of: Callable[[Outcome], float], observe: Observer) -> Outcome:
    """The best model. `error_of` gives the error that a target refers to."""
    request, space = task.request, task.spaces[0]
    outcome = _at_delay(task, *task.first_delay, error_of, observe)
    # Spare orders can stand in for some of the delay, and then are not spare.
    for _ in range(_DELAY_ROUNDS if request.delay == "auto" and request.chooses_orders else 0):
        if outcome.stop is Stop.INTERRUPTED:
            break
        nb, na = outcome.fit.orders
        if request.target is not None:  # At another delay, a lower order may reach it.
            order = na if request.na is None else nb
            nb, na = request.orders(max(order - 1, task.candidates.lowest))
        delay = best_delay(task.search_at, space, (nb, na), not space.analog).delay
        if abs(delay - outcome.delay) <= _SAME_DELAY * space.delay_step:
            break
        other = _at_delay(task, delay, [], error_of, observe)
        has_reached = outcome.order_limit is OrderLimit.TARGET
        is_lower = other.order_limit is OrderLimit.TARGET and other.fit.orders < outcome.fit.orders
        if has_reached and not (is_lower or other.stop is Stop.INTERRUPTED):
            break
        outcome = other
    return outcome


def _at_delay(
    task: Task,
    delay: float,
    seeds: list[Any],
    error_of: Callable[[Outcome], float],
    observe: Observer,
) -> Outcome:
    request, search = task.request, search_for(task.objective(delay), task.headroom)
    finish = partial(_finish, task, search, delay, observe)
    if not request.chooses_orders:
        fit = search.best(*request.orders(0), seeds)
        rivals = [
            search.apply_limits(search.transfer(each, search.scales.working)) for each in seeds
        ]
        return finish(min([fit, *rivals], key=lambda each: each.cost))
    if request.target is None:
        criterion = BestPrediction(search, task.negligible**2)
        quick = select_order(search, task.candidates, criterion)
        fit = quick if criterion.residual_is_white(quick) else search_from(search, quick)
        if task.spaces[0].measured_input and not predicts_better(fit, quick, 1):
            fit = quick  # An exchange has moved a pole onto a slow disturbance.
        return replace(finish(fit, quick), order_limit=criterion.limit(quick, task.candidates))
    target, reached = request.target, dict[Trial, Outcome]()

    @cache
    def reaches(fit: Trial) -> bool:
        """Whether the finished fit meets the target, or the caller has ended the run with it."""
        is_interrupted = any(each.stop is Stop.INTERRUPTED for each in reached.values())
        is_far = fit.cost - fit.objective.hidden_cost > (_CLOSE * target) ** 2
        if is_interrupted or (is_far and not (request.warp or observe)):
            return False
        outcome = finish(fit)
        if outcome.stop is Stop.INTERRUPTED or error_of(outcome) <= target:
            reached[fit] = replace(outcome, order_limit=OrderLimit.TARGET)
        return fit in reached

    fit = select_order(search, task.candidates, TargetError(search, reaches, target**2))
    if reaches(fit):
        return reached[fit]
    return replace(finish(search_from(search, fit)), order_limit=OrderLimit.HIGHEST)


def _finish(
    task: Task,
    search: Search[Any],
    delay: float,
    observe: Observer,
    fit: Trial,
    reference: Trial | None = None,
) -> Outcome:
    """The stages that follow the search. `reference` is the fit that predicts best, if known."""
    request = task.request
    fit = protect_from_rounding(search, fit)
    search = search.within(search.headroom.relaxed_to(fit))
    fit = prevent_cancellation(search.headroom.descend(fit, *_SETTLING))
    if request.target is None and request.headroom != math.inf:
        fit = regularise_spurious_poles(search, fit, reference)
    if request.max_gain < math.inf:
        max_gain = float(task.spaces[0].units.own_gain(request.max_gain))
        search = search.within(replace(search.headroom, max_gain=max_gain))
        fit = search.enforce_max_gain(fit)

    def outcome_of(progress: Run[Trial], fit: Trial) -> Outcome:
        return Outcome(task, search, delay, fit, tuple(progress.history), progress.last.stop)

    def show(progress: Run[Trial]) -> None:
        if observe:
            observe(outcome_of(progress, progress.last.model()))

    fit = search.on_all_data(fit)
    if request.is_relative and fit.residual_is_white:
        fit = weighted_by_model(fit)
    steps = final_descent(fit, search.headroom, request.settings)
    progress = run(steps, request.maxiter, show)
    return outcome_of(progress, progress.best.model())


def _warp(spaces: tuple[Space, ...], warp: float) -> tuple[Space, ...]:
    """Weighted by how far the axis is stretched. The search does not depend on the axis itself."""

    def filtered(space: Space, gain: float) -> Space:
        # The stretch is the squared magnitude of 1/(1 - warp/z), which is this ratio in s.
        return space.prefiltered(np.array([gain, gain]), np.array([1 + warp, 1 - warp]))

    size = math.hypot(*(norm(filtered(space, 1).reference_signal()) for space in spaces))
    return tuple(filtered(space, 1 / (size or 1.0)) for space in spaces)
