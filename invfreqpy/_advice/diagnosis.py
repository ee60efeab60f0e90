"""What would mend a poor fit, if one of the usual remedies would.

Each remedy is a change to the problem. It is tried only if the residual has its signature, and then
by a *glance*, a few relocations of the poles, before any search. It is reported if it cuts the
error several times over, in the way that its name says.
"""

import enum
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._driver import Outcome
from .._kinds.dispatch import search_for
from .._linalg.arrays import energy
from .._models.models import Roots
from .._models.roots import mirrored
from .._poles.descent import lowest
from .._poles.frequency_space import FrequencySpace
from .._poles.magnitude_fit import MagnitudeSpace
from .._poles.objective import Objective
from .._poles.pole_fit import PoleFit
from .._poles.time_space import TimeSpace
from .._poles.trial import ModelOnData, Trial
from .._search.delay import Delayed, SearchAt, delay_near
from .._search.onset import group_delay, likely_delays
from .._search.order import OrderLimit
from .._search.pole_search import PoleSearch
from .._search.search import Effort, Search
from .._search.vector_fitting import vector_fit

# A fit is poor above this squared error, and has failed above the second, whatever it leaves.
_POOR, _FAILED = 0.01**2, 0.5**2
# The factor on the squared error that makes a change promising.
_PROMISING = 0.5
#: A remedy is worth advising if it makes the error so many times smaller.
SEVERAL_TIMES = 3.0
#: With fewer equations to spare than this, a residual cannot show whether it is noise.
FEW_EQUATIONS = 32
# Where the orders were chosen, remedies are tried at that order, brought within this range.
_TRIAL_ORDERS = 6, 12
# Changes within this factor of each other do as well, and the simpler is advised.
_AS_WELL = 1.25
# A much higher order is twice as high, and at least this many more.
_MORE_POLES = 6
# The relocations in a glance.
_TRIAL_PASSES = 1
# A lag of less than this many radians is nothing that a model could not imitate.
_SLIGHT = 0.5
# The headroom binds hard if its guard adds this share of the squared error.
_BINDING = 0.05
# An advance must leave this fraction of a record, or it only cuts off the part that fits badly.
_MOST = 0.9
# Squared errors below this are alike.
_NEGLIGIBLE = 1e-12


class Remedy(enum.IntEnum):
    """The usual remedies, the simplest first."""

    MAGNITUDE = enum.auto()
    CONJUGATE = enum.auto()
    OFFSET = enum.auto()
    STATE = enum.auto()
    OFFSET_AND_STATE = enum.auto()
    DELAY = enum.auto()
    UNSTABLE = enum.auto()


#: Whether each frees the offset, and the initial state.
_FREEDOMS = {
    Remedy.OFFSET: (True, False),
    Remedy.STATE: (False, True),
    Remedy.OFFSET_AND_STATE: (True, True),
}


class Finding(NamedTuple):
    """A remedy, and the squared error with it, relative to the same data."""

    remedy: Remedy
    cost: float
    delay: float = 0.0


def _share_missed(fit: ModelOnData) -> float:
    """The squared error. An offset can hide a large one in the part of a signal that varies."""
    space = fit.objective.space
    if space.per_neper > 1:
        return fit.relative_cost
    return fit.cost / max(min(space.variation(), 1), _NEGLIGIBLE)


def _has_failed(fit: ModelOnData) -> bool:
    return _share_missed(fit) > _FAILED


def is_poor(fit: ModelOnData) -> bool:
    """Whether a fit is worth a diagnosis."""
    is_large = _share_missed(fit) > _POOR and fit.cost > _NEGLIGIBLE
    if not is_large or _has_failed(fit) or fit.equations - fit.unknowns < FEW_EQUATIONS:
        return is_large
    return not fit.residual_is_white


def likely_remedies(outcome: Outcome, tries_delay: bool) -> list[Finding]:
    """Those that promise to mend a default fit about equally well, the simplest first."""
    task, search, fit = outcome.task, outcome.search, outcome.least_squares_fit
    if not isinstance(fit, PoleFit) or outcome.is_on_spectrum or task.request.max_gain < math.inf:
        return []
    if outcome.order_limit is OrderLimit.TARGET or not is_poor(fit):
        return []
    trial, model = fit, outcome.solution.models[0]
    if task.request.chooses_orders:  # Those of the broken problem say little of the mended one.
        orders = task.trial_orders(min(max(model.poles.size, _TRIAL_ORDERS[0]), _TRIAL_ORDERS[1]))
        trial = search.on_all_data(
            search.headroom.enforce(search.best(*orders, effort=Effort.QUICK))
        )
        model = trial.solution().models[0]
    return _screen(search, trial, model, fit.cost, task.search_at if tries_delay else None)


def _screen(
    search: Search[PoleFit], fit: PoleFit, model: Roots, cost: float, search_at: SearchAt | None
) -> list[Finding]:
    """The remedies that mend a poor fit about equally well, the simplest first.

    `model` is that of the first response, and `cost` is what a remedy has to cut. Without
    `search_at`, the remedy cannot be a delay.
    """
    if 2 * fit.unknowns > fit.equations:
        return []
    improvements: dict[Remedy, Trial] = {}
    for remedy, changed in _changes(search.scales.complete.like(fit.objective).free()):
        # Conjugate data are those of mirrored poles, which the remedy before has just tried.
        is_idle = remedy is Remedy.CONJUGATE and changed.constraints.stable and not improvements
        if (_has_failed(fit) or not is_idle) and (
            improved := _fit_with_change(search, fit, changed)
        ):
            improvements[remedy] = improved
    findings = [Finding(each, m.cost) for each, m in improvements.items() if _is_true(each, m, fit)]
    found = _best_of(findings, min(cost, fit.cost))
    if search_at and not (found and found[0].remedy < Remedy.DELAY):
        delays = _best_of(_delay_findings(search, fit, model, search_at), min(cost, fit.cost))
        # Unstable poles can imitate an advance, but seldom down to the noise.
        is_sure = found and improvements[Remedy.UNSTABLE].residual_is_white
        found = _best_of(delays + found, math.inf) if is_sure else delays or found
    # Some delay or instability helps any low order to follow a high one.
    doubtful = found and found[0].remedy >= Remedy.DELAY and found[0].delay >= 0
    is_imitated = doubtful and _cost_at_higher_orders(search, fit) < _PROMISING * found[0].cost
    return [] if is_imitated else found


def _best_of(findings: list[Finding], cost: float) -> list[Finding]:
    """Those that cut a cost several times over, and about as well as any."""
    least = max(min((each.cost for each in findings), default=math.inf), _NEGLIGIBLE)
    worthwhile = min(_AS_WELL * least, cost / SEVERAL_TIMES**2)
    return sorted(each for each in findings if each.cost <= worthwhile)


def _changes(objective: Objective) -> Iterator[tuple[Remedy, Objective]]:
    """Each remedy that these data admit, and the problem with it."""
    space, known = objective.space, objective.constraints
    if isinstance(space, TimeSpace):
        lacking = space.constant is None, space.transient is None and space.measured_input
        for remedy, freedom in _FREEDOMS.items():
            if freedom[0] <= lacking[0] and freedom[1] <= lacking[1]:
                yield remedy, replace(objective, spaces=(space.with_freedom(*freedom),))
    elif _has_no_phase(objective):
        magnitude = MagnitudeSpace.of(space.spectrum(), False)
        yield Remedy.MAGNITUDE, replace(objective, spaces=(magnitude,))
        return
    if known.stable and known.max_radius is None:
        yield Remedy.UNSTABLE, replace(objective, constraints=known._replace(stable=False))
    if isinstance(space, FrequencySpace):
        spaces = tuple(replace(each, y=each.y.conj(), u=each.u.conj()) for each in objective.spaces)
        yield Remedy.CONJUGATE, replace(objective, spaces=spaces)


def _has_no_phase(objective: Objective) -> bool:
    space, single = objective.space, len(objective.spaces) * len(objective.space.y) == 1
    is_real = not (space.y.imag.any() or space.u.imag.any())
    return single and space.real and is_real and space.y.real.min() >= 0


def _fit_with_change(search: Search[PoleFit], fit: PoleFit, changed: Objective) -> Trial | None:
    """A quick fit to a changed problem, if that is several times better."""
    complete, seeds = search.scales.complete, []
    other = search_for(replace(changed, resolution=complete.resolution), search.headroom)
    # A glance says little from a fit that has failed, or from poles that are held at the boundary.
    is_held = not complete.space.in_frequency and complete.space.can_overfit(fit.poles())
    if isinstance(other, PoleSearch) and not (_has_failed(fit) or is_held):
        scales = search.scales if changed.spaces is complete.spaces else other.scales
        thin = scales.thinned(changed, search.thin_size(*fit.orders)).free()
        start = PoleFit.at(replace(thin, constraints=changed.constraints), fit.poles())
        seeds = [vector_fit(start, _TRIAL_PASSES)]
        if not seeds[0].cost < _PROMISING * fit.cost:
            return None
    quick = other.best(*fit.orders, seeds, Effort.QUICK)
    if not quick.cost < fit.cost / SEVERAL_TIMES**2:
        return None
    return other.on_all_data(other.apply_limits(quick))


def _is_true(remedy: Remedy, improved: Trial, fit: Trial) -> bool:
    """Whether a remedy gains by what it stands for, and not by imitating something else."""
    if remedy is Remedy.UNSTABLE:  # Unstable poles also follow drift, and anything else not causal.
        return _has_failed(fit) or improved.residual_is_white or improved.cost < _POOR * fit.cost
    if remedy not in _FREEDOMS:
        return True
    if not improved.cost + _NEGLIGIBLE < _PROMISING * improved.objective.space.variation():
        return False  # A constant has taken the model's place.
    space = improved.objective.space
    if not _FREEDOMS[remedy][1] or not isinstance(space, TimeSpace):
        return True
    # A start dies away. A free response that goes on is hum, or an offset by another name.
    constant = None if space.constant is None else 0 * space.constant
    at_rest = replace(space, u=0 * space.u, constant=constant)
    first, *_, last = np.array_split(improved.outputs((at_rest,))[0][0], 4)
    return energy(last) < _PROMISING * energy(first)


def _delay_findings(
    search: Search[PoleFit], fit: PoleFit, model: Roots, search_at: SearchAt
) -> list[Finding]:
    space = search.scales.complete.space
    thin = search.scales.thinned(fit.objective, search.thin_size(*fit.orders)).free()
    lag = _lag(thin.space.spectrum(), model)
    step, has_failed = space.delay_step, _has_failed(fit)
    lags = {lag} if abs(lag) > _SLIGHT * space.radian else set()
    if has_failed or not space.in_frequency:
        lags |= {steps * step for steps in likely_delays(space) if steps}
    trials = (Delayed.at(thin, each, fit.poles()).relocations(_TRIAL_PASSES) for each in lags)
    needed = _PROMISING if has_failed else _PROMISING**2
    guesses = {
        round(each[0].delay / step) for each in trials if lowest(each).fit.cost < needed * fit.cost
    }
    if fit.penalty and fit.value > (1 + _BINDING) * fit.prior.factor * fit.cost:
        # A huge gain elsewhere imitates an advance, and too much of one costs only a few zeros.
        guesses.add(-max(fit.orders[0] // 2, 1))
    if not guesses:
        return []
    delay, delayed = delay_near(search_at, space, fit.orders, guesses)
    is_fair = delay > 0 or delayed.equations > _MOST * fit.equations
    return [Finding(Remedy.DELAY, search.headroom.enforce(delayed).cost, delay)] if is_fair else []


def _lag(space: FrequencySpace, model: Roots) -> float:
    """The delay of the data behind the model's minimum-phase twin, in the caller's unit.

    A model that has partly imitated a delay did so with unstable zeros, so this is about all of it.
    """
    twin = model._replace(zeros=mirrored(model.zeros, model.analog), nb=model.zeros.size, gain=1.0)
    phase = np.angle(twin.response(space.w * space.units.frequency) * space.u)
    return group_delay(space.w, space.y[0] * np.exp(-1j * phase)) / space.units.frequency


def _cost_at_higher_orders(search: Search[PoleFit], fit: PoleFit) -> float:
    nb, na = fit.orders
    more = min(max(nb, na, _MORE_POLES), (fit.equations // 2 - fit.unknowns) // 2)
    higher = search.best(nb + more, na + more, effort=Effort.QUICK)
    return max(search.headroom.enforce(higher).cost, _NEGLIGIBLE)
