"""From checked data and options to models, by a classical method or by the default."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._advice.diagnosis import is_poor
from .._advice.doubts import explains_little
from .._advice.warnings import described
from .._driver import Outcome, Task, default_fit
from .._kinds.data import Data
from .._kinds.response import FrequencyData
from .._lazy import lazy
from .._linalg.arrays import Array
from .._methods.equation_error import levy
from .._methods.iteration import Iterate, Method, Run, Stop, direct, run
from .._models.models import Model
from .._poles.frequency_space import probe_of
from .._poles.objective import Objective, Watch
from .._poles.sections import Sections
from .._poles.trial import ModelOnData
from .._polynomial.warping import unwarped
from .._search.final_descent import NEGLIGIBLE_DECIBELS
from .._search.order import OrderLimit
from .error_bars import ErrorBars
from .options import Options

# With more free poles than this, a search would not finish in hours.
_MAX_POLES = 1000
# With more zeros than this, a search would not finish in hours.
_MAX_ZEROS = 4000
# With more samples times unknowns squared than this, a search would not finish in hours.
_MAX_WORK = 1e12
# The order sweep stops at this error, since further poles would only fit rounding.
_NEGLIGIBLE_ERROR = 1e-10
# Limiting the gain of a longer FIR filter would take minutes, where its fit takes a second.
_MOST_TAPS_HELD = 1000
# Diagnosing a poor FIR filter with more taps than this would take many seconds.
_MOST_TAPS_DIAGNOSED = 200
# Diagnosing a poor FIR filter with more taps times samples than this would take many seconds.
_MOST_ENTRIES_DIAGNOSED = 2e6


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model for each response, and how the run went."""

    #: The data on which the models are judged.
    data: Data
    options: Options
    models: list[Model]
    delay: float
    history: tuple[float, ...]
    stop: Stop | None
    #: The result of the default search, if it ran.
    outcome: Outcome | None = None
    #: The rank of a classical method's equations, and their number of unknowns.
    rank: tuple[int, int] = (0, 0)
    trouble: str = ""
    #: The text of each warning that the call gave.
    warnings: tuple[str, ...] = ()

    @property
    def order_reason(self) -> str:
        """Why a chosen order is no higher, as a clause. Empty if the orders were given."""
        if self.outcome is None or (limit := self.outcome.order_limit) is None:
            return ""
        is_bounded = self.outcome.fit.penalty and self.options.request.max_gain < math.inf
        if is_bounded and limit in (OrderLimit.NOISE, OrderLimit.ROUNDING):
            return f"without max_gain, {limit.value}"
        return limit.value

    @property
    def is_on_spectrum(self) -> bool:
        """Whether `data` are the spectrum of a record whose model cannot be simulated."""
        return self.outcome is not None and self.outcome.is_on_spectrum

    @lazy
    def fitted(self) -> Array:
        """What the models give in place of y."""
        each = [self.data.fitted(model, self.delay) for model in self.models]
        return each[0] if self.data.y.ndim == 1 else np.array(each)

    @lazy
    def error(self) -> float:
        return self.data.error(self.fitted, self.delay)

    @lazy
    def error_bars(self) -> ErrorBars | None:
        if self.options.method.iterates is not None:
            return None
        return ErrorBars(self.data, self.options.request, self.models[0], self.delay)


def weighted_errors(data: Data, found: Estimate) -> Array:
    """The errors of a fit with the weights of `data`, whatever the fit itself has set aside."""
    return data.root_weights() * found.data.deviations(found.fitted, found.delay)[0]


Observer = Callable[[Estimate], object] | None


def estimate(
    data: Data, options: Options, observe: Observer = None, watch: Watch = None
) -> Estimate:
    """Fit once. `observe` sees each iterate, and `watch` each trial of the search."""
    request, method = options.request, options.method.iterates
    if method is not None and request.delay != "auto":
        return _classical(data, options, method, request.delay, observe)
    negligible = NEGLIGIBLE_DECIBELS
    if data.has_phase and request.chooses_orders:
        negligible = max(_NEGLIGIBLE_ERROR, data.rounding_error())
    task = Task(data.spaces(), request, negligible, watch)
    is_fir = method is None and _is_plain_fir(data, options)
    if request.delay == "auto" or not is_fir:
        _require_in_reach(data, task)
    if method is not None:
        return _classical(data, options, method, task.first_delay[0], observe)
    if is_fir and (found := _plain_fir(data, options, task)):
        return found
    _require_in_reach(data, task)

    def estimate_of(outcome: Outcome) -> Estimate:
        models, baseline, _ = outcome.solution
        judged = _spectrum_of(outcome, data) if outcome.is_on_spectrum else data
        judged = replace(judged, baseline=baseline)
        progress = outcome.history, outcome.stop
        return Estimate(judged, options, [*models], outcome.delay, *progress, outcome)

    show = (lambda outcome: observe(estimate_of(outcome))) if observe else None
    return estimate_of(default_fit(task, lambda outcome: estimate_of(outcome).error, show))


def _require_in_reach(data: Data, task: Task) -> None:
    nb, na = task.trial_orders()
    poles, work = na - task.request.constraints.known_poles.size, data.y.size * (nb + na + 1) ** 2
    if poles > _MAX_POLES or nb > _MAX_ZEROS or work > _MAX_WORK:
        raise ValueError(
            f"nb={nb} and na={na} on {data.y.size} samples is past the limit of the search: "
            f"{_MAX_POLES} free poles, {_MAX_ZEROS} zeros, and {_MAX_WORK:.0e} in "
            "samples * (nb + na + 1)**2. Lower the orders, or use a classical method."
        )


def _spectrum_of(outcome: Outcome, data: Data) -> Data:
    """The spectrum of a record that cannot be simulated, less its fitted transient and offset."""
    space = outcome.fit.objective.space.spectrum()
    forced = outcome.fit.outputs((probe_of(space, space.w, space.u),))[0]
    y = (forced + outcome.fit.residuals()[0])[0] * space.units.output
    u = space.u * np.exp(1j * space.w * outcome.delay)
    u *= space.units.output * space.units.own_gain(1)
    aside = data.callers_outliers
    return FrequencyData(y=y, u=u, w=space.w, fs=data.fs, real=data.real, callers_outliers=aside)


def _classical(
    data: Data, options: Options, method: Method, delay: float, observe: Observer
) -> Estimate:
    request = options.request
    problem = data.pose(*request.orders(0), delay, request.warp)

    def estimate_of(iterate: Iterate[Model], progress: Run[Model]) -> Estimate:
        model = problem.model_in_callers_units(iterate.model())
        model = unwarped(model, request.warp) if request.warp else model
        history = data.overall_errors(progress.history, delay)
        rank = problem.unknowns if iterate.rank is None else iterate.rank, problem.unknowns
        return Estimate(data, options, [model], delay, history, progress.last.stop, rank=rank)

    show = (lambda progress: observe(estimate_of(progress.last, progress))) if observe else None
    progress = run(method(problem, request.settings), request.maxiter, show)
    return estimate_of(progress.best, progress)


def _is_plain_fir(data: Data, options: Options) -> bool:
    """Whether this is ordinary least squares for the taps of one digital filter."""
    request = options.request
    known = request.constraints.known_zeros.size or request.dc_gain is not None
    plain = request.settings.p == 2 and request.max_gain == math.inf and not (request.warp or known)
    return plain and request.na == 0 and request.nb is not None and data.is_linear_in_taps


class _Taps(ModelOnData):
    """An FIR filter, with the interface that the gain limit and the diagnosis need."""

    def __init__(self, found: Estimate, task: Task) -> None:
        self.found, (self.model,) = found, found.models
        self.objective = Objective((task.spaces[0].delayed(found.delay),), self.model.orders[0])
        self.sections = Sections(np.zeros((0, 2)), np.zeros(0))

    @property
    def cost(self) -> float:
        return self.found.error**2

    def gain_at(self, w: Array) -> Array:
        return self.objective.space.units.own_gain(np.abs(self.model.response(w)))

    def residuals(self) -> list[Array]:
        space = self.objective.space
        return [space.weighted(space.y - space.units.own_gain(space.output_of(self.model)))]


def _plain_fir(data: Data, options: Options, task: Task) -> Estimate | None:
    """Levy's fit, which minimises an FIR filter's output error. None if the search is needed."""
    found = replace(_classical(data, options, direct(levy), task.first_delay[0], None), rank=(0, 0))
    taps = _Taps(found, task)
    most_diagnosed = min(_MOST_TAPS_DIAGNOSED, _MOST_ENTRIES_DIAGNOSED / data.y.size)
    if taps.unknowns <= most_diagnosed and is_poor(taps):
        return None
    is_undetermined = taps.unknowns > taps.equations
    if taps.unknowns <= _MOST_TAPS_HELD and (is_undetermined or task.headroom.is_passed_by(taps)):
        return None
    troubles = [explains_little(taps, data)]
    if peak := task.headroom.outer.excess(taps):
        troubles.append(
            f"At {described(data, taps, peak)} The headroom is held only up to {_MOST_TAPS_HELD} "
            "taps: add samples there with a small weight, or lower nb."
        )
    return replace(found, trouble=" ".join(filter(None, troubles)))
