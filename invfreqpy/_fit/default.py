"""The default method, from data and options: the delay, the orders, the search, the descent."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .._data import Data, FrequencyData, TimeData
from .._lazy import lazy
from .._linalg.arrays import Array, norm
from .._methods.iteration import Iterate, Run, Stop, run
from .._models.models import Model
from .._poles.magnitude_fit import MagnitudeTarget
from .._poles.objective import Objective
from .._poles.pole_fit import PoleFit
from .._poles.spaces import FrequencySpace, Space
from .._poles.zeros import Solution
from .._progress import progress_bar
from .._search.auto import NEGLIGIBLE_DECIBELS, final_descent
from .._search.delay import best_delay
from .._search.envelope import envelope_of
from .._search.headroom import Headroom
from .._search.magnitude_search import MagnitudeSearch
from .._search.onset import delay_step
from .._search.order import MAX_ORDER, Ladder, Search, lowest_order, supported_order
from .._search.pole_search import Effort, PoleSearch
from .._search.precision import surviving_rounding
from .._search.resonances import with_crowd_widened
from .._search.scales import Scales, resolution_of
from .options import Options

# Past these a search would not finish in hours: free poles, zeros, and samples times unknowns
# squared.
MAX_POLES, MAX_ZEROS, MAX_WORK = 1000, 4000, 1e12
# The order at which a delay is sought, if the orders themselves are still to be chosen.
_TRIAL_ORDER = 12
# It is sought again at the chosen orders up to so many times, until it moves by less than this
# step.
_DELAY_ROUNDS, _SAME_DELAY = 3, 1e-6
# More poles cannot be told from rounding below this error.
_NEGLIGIBLE_ERROR = 1e-10
# The rounding of float32. Whole numbers whose rounding would be above the second are taken as
# exact.
_SINGLE, _FINE_STEP = 6e-8, 2e-3


class Record(NamedTuple):
    """How a run went."""

    delay: float
    method: str
    converged: bool
    history: tuple[float, ...]


class _HasError(Protocol):
    @property
    def error(self) -> float: ...


T = TypeVar("T", bound=_HasError)


class _InterruptedError(Exception):
    """The callback has ended the run, and so the choice of the orders too."""


class DefaultFit(Generic[T]):
    """One call of the default method. As a context, it holds the progress bar."""

    def __init__(
        self, data: Data, options: Options, build: Callable[[Data, Solution, Record], T]
    ) -> None:
        self.data, self.options, self._build = data, options, build
        self._stack, self._seeds = ExitStack(), list[PoleFit]()
        self._least: dict[int, float] = {}
        self._finished: dict[Any, tuple[T, Run[Any], Solution]] = {}
        #: The solution that was returned last.
        self.solution = Solution([])

    def __enter__(self) -> Self:
        self._advance = self._stack.enter_context(
            progress_bar(None, self.options.progress, "trial")
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _watch(self, free_poles: int, cost: float) -> None:
        # Trials come with more poles for a while, so each count has its own least error.
        least = self._least[free_poles] = min(self._least.get(free_poles, math.inf), cost)
        na = free_poles + self.options.constraints.known_poles.size
        self._advance(f"na={na}, error {math.sqrt(least):.3g}")

    @lazy
    def _spaces(self) -> tuple[Space, ...]:
        spaces, gains = self.data.spaces(), self.options.dc_gain
        if gains is None:
            return spaces
        shares = np.split(spaces[0].units.own_gain(gains), len(spaces))
        return tuple(
            replace(space, dc_gain=share) for space, share in zip(spaces, shares, strict=True)
        )

    @lazy
    def headroom(self) -> Headroom:
        objective = Objective(self._spaces, 0, self.options.constraints)
        needed = self.options.headroom < math.inf and self.options.method.iterates is None
        envelope = envelope_of(objective, self.data.u is not None) if needed else None
        return Headroom(envelope, self.options.headroom)

    def _objective(self, delay: float) -> Objective:
        spaces = tuple(space.delayed(delay) for space in self._spaces)
        floor = resolution_of(spaces)
        if self.options.warp:
            spaces = _warped(spaces, self.options.warp)
        watch = self._watch if self.options.progress else None
        return Objective(spaces, 0, self.options.constraints, floor, watch=watch)

    def search_at(self, delay: float) -> PoleSearch | None:
        """The search with a delay taken out, if that is one to consider."""
        data = self.data
        if delay and isinstance(data, TimeData):
            # Where a delay costs samples, most must be left.
            reach = data.y.size // (4 if delay < 0 else 1 if data.from_rest else 2)
            if not data.allows(delay) or abs(delay) > reach or (delay < 0 and data.u is None):
                return None
        return PoleSearch(Scales(self._objective(delay)), self.headroom)

    @lazy
    def _ladder(self) -> Ladder:
        options, known = self.options, self.options.constraints
        lowest = max(
            known.known_zeros.size * (options.nb is None),
            known.known_poles.size * (options.na is None),
        )
        equations, highest = sum(space.equations for space in self._spaces), lowest
        equations = equations if self.data.has_phase else self.data.y.size
        for order in range(lowest + 1, lowest + MAX_ORDER + 1):
            nb, na = options.orders(order)
            if (
                Objective(self._spaces, nb - na, known).unknowns(na - known.known_poles.size)
                > equations
            ):
                break
            highest = order
        return Ladder(options.orders, lowest, highest)

    @property
    def chooses_orders(self) -> bool:
        return self.options.nb is None or self.options.na is None

    @lazy
    def delay(self) -> float:
        if self.options.delay != "auto":
            return self.options.delay
        return self._best_delay(self.trial_orders(_TRIAL_ORDER), self.chooses_orders)

    def _best_delay(self, orders: tuple[int, int], latest: bool) -> float:
        self._require_in_reach(*orders)
        delay, fit = best_delay(self.search_at, self._spaces[0], orders, Effort.FULL, latest)
        self._seeds = [fit]
        return float(delay)

    def _is_in_reach(self, nb: int, na: int) -> bool:
        poles = na - self.options.constraints.known_poles.size
        return (
            poles <= MAX_POLES
            and nb <= MAX_ZEROS
            and self.data.y.size * (nb + na + 1) ** 2 <= MAX_WORK
        )

    def _require_in_reach(self, nb: int, na: int) -> None:
        if not self._is_in_reach(nb, na):
            raise ValueError(
                f"nb={nb} and na={na} on {self.data.y.size} samples is past the limit of the "
                f"search: {MAX_POLES} free poles, {MAX_ZEROS} zeros, and {MAX_WORK:.0e} in "
                "samples * (nb + na + 1)**2. Lower the orders, or use a classical method."
            )

    @property
    def is_plain_fir(self) -> bool:
        """Whether this is ordinary least squares for the taps of a digital filter."""
        options, data = self.options, self.data
        known = options.constraints.known_zeros.size or options.dc_gain is not None
        logged = isinstance(data, TimeData) and (data.offset or not data.from_rest)
        plain = options.settings.p == 2 and not (options.warp or known or logged or data.analog)
        return plain and options.na == 0 and options.nb is not None and data.has_phase

    def as_taps(self, model: Model, error: float) -> "Taps":
        """Such a filter, to be checked."""
        nb, space = model.orders[0], self._spaces[0].delayed(self.delay)
        return Taps(model, Objective((space,), nb), error**2, nb + 1, space.equations)

    @lazy
    def search(self) -> Search[Any]:
        objective, settings = self._objective(self.delay), self.options.settings
        if self.data.has_phase:
            return PoleSearch(Scales(objective), self.headroom)
        target = MagnitudeTarget.of(objective, settings.decibels, settings.p)
        return MagnitudeSearch(target, self.headroom)

    def result(self) -> tuple[T, Run[Any]]:
        """The best model, and the run that ended with it."""
        options = self.options
        self._require_in_reach(*self.trial_orders(0))
        search = self.search
        if not self.chooses_orders:
            return self._finish(search.best(*options.orders(0), self._seeds))
        try:
            fit = self._at_chosen_orders()
            # Spare orders can stand in for some of the delay, and then are not spare.
            for _ in range(_DELAY_ROUNDS if options.delay == "auto" else 0):
                before, delay = self.delay, self._best_delay(fit.orders, not self.data.analog)
                if abs(delay - before) <= _SAME_DELAY * delay_step(self._spaces[0]):
                    break
                self.delay = delay
                del self.search
                fit = self._at_chosen_orders()
        except _InterruptedError:
            return [*self._finished.values()][-1][:2]
        return self._finish(fit)

    def _at_chosen_orders(self) -> Any:
        if self.options.target is not None:
            return lowest_order(self.search, self._ladder, self._shortfall)
        negligible = _NEGLIGIBLE_ERROR if self.data.has_phase else NEGLIGIBLE_DECIBELS
        negligible = max(negligible, _rounding_error(self.data.y) * self.data.has_phase)
        return supported_order(self.search, self._ladder, negligible**2)

    def _shortfall(self, fit: Any) -> float:
        """The error over the target. The final descent is run only where it could matter."""
        assert self.options.target is not None
        roughly = math.sqrt(max(fit.cost - fit.objective.hidden_cost, 0)) / self.options.target
        if roughly > 1.05 and not (self.options.warp or self.options.callback):
            return roughly
        result, outcome = self._finish(fit)
        if outcome.last.stop is Stop.INTERRUPTED:
            raise _InterruptedError
        return result.error / self.options.target

    def _finish(self, start: Any) -> tuple[T, Run[Any]]:
        options = self.options

        def built(iterate: Iterate[Any], outcome: Run[Any]) -> T:
            fit, converged = iterate.model(), outcome.last.stop is Stop.CONVERGED
            self.solution = fit.solution()
            record = Record(self.delay, "auto", converged, tuple(outcome.history))
            return self._build(self._judge(fit), self.solution, record)

        def observe(outcome: Run[Any]) -> None:
            if options.callback:
                options.callback(built(outcome.last, outcome))

        def descent(fit: Any) -> Run[Any]:
            return run(
                final_descent(fit, self.headroom, options.settings), options.maxiter, observe
            )

        if start not in self._finished:
            robust = surviving_rounding(start, self._searched_from)
            outcome = descent(self.search.on_all_data(robust))
            # Poles often crowd together only in this descent.
            fit, ended = outcome.best.model(), outcome.last.stop is Stop.INTERRUPTED
            if isinstance(fit, PoleFit) and options.settings.p == 2 and not ended:
                wider = with_crowd_widened(fit, self.headroom)
                outcome = outcome if wider is None else descent(wider)
            self._finished[start] = built(outcome.best, outcome), outcome, self.solution
        result, outcome, self.solution = self._finished[start]
        return result, outcome

    def _searched_from(self, fit: Any) -> Any:
        nb, na = fit.orders
        return self.search.best(nb, na, [fit], Effort.EXCHANGES)

    def trial_orders(self, order: int) -> tuple[int, int]:
        """The orders given; for one that was not, about `order` more than the known roots."""
        if not self.chooses_orders:
            return self.options.orders(0)
        lowest, highest = self._ladder[1:]
        return self.options.orders(min(lowest + order, (lowest + highest) // 2))

    def is_on_spectrum(self, fit: Any) -> bool:
        """Whether a record's model is one that cannot be simulated forwards."""
        is_record = isinstance(self.data, TimeData) and self.data.u is not None
        return is_record and isinstance(fit.objective.space, FrequencySpace)

    def _judge(self, fit: Any) -> Data:
        """The data on which a fit's error is taken."""
        if not self.is_on_spectrum(fit):
            return self.data
        space, units = fit.objective.space, fit.objective.space.units
        model = space.u * fit.projections[0].response(space.probe(space.w, np.ones(1)))[0]
        y = (model + fit.residuals()[0][0]) * units.output
        u = space.u * units.output * units.own_gain(1) * np.exp(1j * space.w * self.delay)
        return FrequencyData(y=y, u=u, w=space.w, fs=self.data.fs, real=self.data.real)


@dataclass
class Taps:
    """An FIR filter, as the headroom and the diagnosis see a fit."""

    model: Model
    objective: Objective
    cost: float
    unknowns: int
    equations: int

    def poles(self) -> Array:
        return np.zeros(0, complex)

    def gain_at(self, w: Array) -> Array:
        return self.objective.space.units.own_gain(np.abs(self.model.response(w)))

    def residuals(self) -> list[Array]:
        space = self.objective.space
        return [space.weighted(space.y - space.units.own_gain(space.output_of(self.model)))]


def _rounding_error(y: Array) -> float:
    """The relative error of data that came as float32, or as whole numbers of many digits."""
    parts = np.abs(np.concatenate([y.real, y.imag], axis=None))
    if not 1e-30 < parts.max() < 1e30:
        return 0.0
    whole = math.sqrt(np.count_nonzero(parts) / 2) / norm(parts)  # Truncation leaves a third.
    if whole < _FINE_STEP and (parts == parts.round()).all():
        return whole
    return _SINGLE if (parts == parts.astype(np.float32)).all() else 0.0


def _warped(spaces: tuple[Space, ...], warp: float) -> tuple[Space, ...]:
    """Weighted by how far the axis is stretched. The search does not depend on the axis itself."""

    def filtered(space: Space, gain: float) -> Space:
        # The stretch is the squared magnitude of 1/(1 - warp/z), which is this ratio in s.
        return space.prefiltered(np.array([gain, gain]), np.array([1 + warp, 1 - warp]))

    size = math.hypot(*(norm(space.weighted(filtered(space, 1).y)) for space in spaces))
    return tuple(filtered(space, 1 / (size or 1.0)) for space in spaces)
