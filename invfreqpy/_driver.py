"""The default fit, stage by stage.

1. If the delay is to be found, `best_delay` finds it.
2. If the orders are to be chosen, `select_order` chooses them. `Search.best` finds the poles.
3. `_finish` repairs what the samples do not show, and runs the final descent.
4. If both the delay and the orders were left open, each is found again given the other.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from ._kinds.dispatch import envelope_of, search_for
from ._lazy import lazy
from ._linalg.arrays import Array, energy, norm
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
    MAX_FREE_ORDER,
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

#: The default headroom, in dB.
HEADROOM = 20.0
# The default between bands. A higher peak in a transition band would spoil a filter design.
_BETWEEN_BANDS = 3.0
# The order at which a delay is first sought, if the orders are still to be chosen. At too low an
# order, a delay would stand in for the lag of the missing poles.
_TRIAL_ORDER = 12
# The delay and the orders are found in turn at most so many more times, in case they cycle.
_DELAY_ROUNDS = 3
# Two delays that differ by less than this share of a step are the same.
_SAME_DELAY = 1e-6
# `_finish` seldom lowers the error by this factor. To save time, it is skipped for a fit that is
# further than that from the target.
_FINISH_GAIN = 1.05
# The steps and the tolerance of a descent before the repairs. A spurious pole often starts to
# overfit only near the minimum, and would be missed after the search's rough descent.
_BEFORE_REPAIRS = 200, 1e-4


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
    #: An error that the rounding of the data could make. No higher order is tried below it.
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

    @lazy
    def max_gain(self) -> float:
        """The caller's, if one was given, in the units of the spaces."""
        return float(self.spaces[0].units.own_gain(self.request.max_gain))

    @lazy
    def least_cost(self) -> float:
        """The cost that `max_gain` forces on every model, where the samples show it."""
        if self.request.max_gain == math.inf:
            return 0.0
        return sum(energy(s.weighted(s.y - s.clipped(self.max_gain).y)) for s in self.spaces)

    def objective(self, delay: float) -> Objective:
        """What the search minimises, once this delay is taken out of the data."""
        spaces = tuple(space.delayed(delay) for space in self.spaces)
        resolution = resolution_of(spaces)
        if self.request.warp:
            spaces = _warp(spaces, self.request.warp)
        return Objective(spaces, 0, self.request.constraints, resolution, watch=self.watch)

    def search_at(self, delay: float) -> Search[Any] | None:
        """The search with a delay taken out; None if that leaves too few samples."""
        if not self.spaces[0].allows(delay):
            return None
        return search_for(self.objective(delay), self.headroom)

    @lazy
    def candidates(self) -> CandidateOrders:
        """The orders that hold the known roots, and have no more unknowns than equations."""
        request, known = self.request, self.request.constraints
        # An analog gain is bounded only if nb <= na.
        must_be_proper = self.data[0].analog and request.max_gain < math.inf
        lowest = 0
        if request.nb is None:
            lowest = known.known_zeros.size
        if request.na is None:
            lowest = max(lowest, known.known_poles.size)
            if must_be_proper:
                lowest = max(lowest, request.nb or 0)
        highest = lowest
        for order in range(lowest + 1, lowest + MAX_FREE_ORDER + 1):
            nb, na = request.orders(order)
            objective = Objective(self.spaces, nb - na, known)
            unknowns = objective.unknowns(na - known.known_poles.size)
            if unknowns > objective.equations or (must_be_proper and nb > na):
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
        space = self.spaces[0]
        if space.is_narrow_band:
            # Across a narrow band, a few spurious poles could imitate any delay.
            orders, longest = self.trial_orders(2), False
        else:
            orders, longest = self.trial_orders(), self.request.chooses_orders
        delay, fit = best_delay(self.search_at, space, orders, longest)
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
        """Whether a record was fitted by its spectrum, since its model diverges in time."""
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
    outcome = _fit_at_delay(task, *task.first_delay, error_of, observe)
    if request.delay != "auto" or not request.chooses_orders:
        return outcome
    # At the trial orders, poles may have stood in for part of the delay.
    for _ in range(_DELAY_ROUNDS):
        if outcome.stop is Stop.INTERRUPTED:
            break
        orders = _orders_for_next_delay(outcome)
        delay = best_delay(task.search_at, space, orders, longest=not space.analog).delay
        if abs(delay - outcome.delay) <= _SAME_DELAY * space.delay_step:
            break
        other = _fit_at_delay(task, delay, [], error_of, observe)
        if _is_step_back(other, outcome):
            break
        outcome = other
    return outcome


def _orders_for_next_delay(outcome: Outcome) -> tuple[int, int]:
    """Those chosen. With a target they are one lower, which may reach it at another delay."""
    request, (nb, na) = outcome.task.request, outcome.fit.orders
    if request.target is None:
        return nb, na
    order = na if request.na is None else nb
    return request.orders(max(order - 1, outcome.task.candidates.lowest))


def _is_step_back(new: Outcome, old: Outcome) -> bool:
    """Whether to keep an old outcome that met the target: the new one needs a lower order."""
    if old.order_limit is not OrderLimit.TARGET or new.stop is Stop.INTERRUPTED:
        return False
    return new.order_limit is not OrderLimit.TARGET or new.fit.orders >= old.fit.orders


def _fit_at_delay(
    task: Task,
    delay: float,
    seeds: list[Any],
    error_of: Callable[[Outcome], float],
    observe: Observer,
) -> Outcome:
    """The best model with this delay. `seeds` are fits that the search for the delay has made."""
    request, search = task.request, search_for(task.objective(delay), task.headroom)
    finish = partial(_finish, task, search, delay, observe)
    if not request.chooses_orders:
        fits = [search.best(*request.orders(0), seeds)]
        fits += [search.apply_limits(search.transfer(fit, search.scales.working)) for fit in seeds]
        return finish(min(fits, key=lambda each: each.cost))
    if request.target is None:
        return _fit_best_order(task, search, finish)
    # A warp changes the search's cost, and a callback is to be shown every order.
    finishes_all = bool(request.warp or observe)
    return _fit_to_target(task, search, finish, error_of, finishes_all)


def _fit_best_order(task: Task, search: Search[Any], finish: Callable[..., Outcome]) -> Outcome:
    """The model of the order that predicts best."""
    criterion = BestPrediction(search, task.negligible**2)
    fit = quick = select_order(search, task.candidates, criterion)
    if not criterion.residual_is_white(quick):
        fit = search_from(search, quick)
    if task.spaces[0].measured_input and not predicts_better(fit, quick, 1):
        fit = quick  # An exchange has only moved a pole onto a slow disturbance.
    outcome = finish(fit, criterion.reference(quick))
    return replace(outcome, order_limit=criterion.limit(quick, task.candidates))


def _fit_to_target(
    task: Task,
    search: Search[Any],
    finish: Callable[..., Outcome],
    error_of: Callable[[Outcome], float],
    finishes_all: bool,
) -> Outcome:
    """The model of the lowest order that reaches the target; if there is none, the closest."""
    assert task.request.target is not None
    target, reached = task.request.target, dict[Trial, Outcome]()

    @cache
    def reaches(fit: Trial) -> bool:
        """Whether the finished fit meets the target, or the caller has ended the run with it."""
        if any(each.stop is Stop.INTERRUPTED for each in reached.values()):
            return False
        is_far = fit.cost - fit.objective.hidden_cost > (_FINISH_GAIN * target) ** 2
        if (is_far or task.least_cost > target**2) and not finishes_all:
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
    """Repair a fit, and run the final descent. `reference` predicts best, if that is known."""
    request = task.request
    fit = protect_from_rounding(search, fit)
    search = search.within(search.headroom.relaxed_to(fit))
    fit = prevent_cancellation(search.headroom.descend(fit, *_BEFORE_REPAIRS))
    if request.target is None and request.headroom != math.inf:
        fit = regularise_spurious_poles(search, fit, reference)
    if request.max_gain < math.inf:
        search = search.within(replace(search.headroom, max_gain=task.max_gain))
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
    """Weight each frequency by how far the axis is stretched there. Nothing else depends on it."""

    def filtered(space: Space, gain: float) -> Space:
        # The stretch is the squared magnitude of 1/(1 - warp/z), which is this ratio in s.
        return space.prefiltered(np.array([gain, gain]), np.array([1 + warp, 1 - warp]))

    size = math.hypot(*(norm(filtered(space, 1).reference_signal()) for space in spaces))
    return tuple(filtered(space, 1 / (size or 1.0)) for space in spaces)
