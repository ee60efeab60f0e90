"""Which of the usual remedies is likely to improve a poor fit.

Each remedy is a change to the problem, such as an offset or a delay. A call should pay little for
remedies that it does not need, so they are screened in three stages:

1. One pass of vector fitting from the poor fit's poles must halve the squared error.
2. A quick fit must make the error several times smaller.
3. The gain must come from what the remedy stands for. Any extra freedom helps a low order to follow
   a higher one, so a higher order must not do far better still.

`_fit.remedies` then runs the best one in full, before a warning names it.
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
from .._search.delay import Delayed, SearchAt, best_delay, delay_near
from .._search.onset import group_delay, likely_delays
from .._search.order import OrderLimit
from .._search.pole_search import PoleSearch
from .._search.search import Effort, Search
from .._search.vector_fitting import vector_fit

# A fit below this squared error is good enough not to be diagnosed.
_POOR = 0.01**2
# One above this has failed. Its residual may then look white, and its poles are no guide.
_FAILED = 0.5**2
# A change that leaves less than this share of the squared error is worth the next stage.
_PROMISING = 0.5
#: A remedy is advised if it makes the error so many times smaller. Any freedom gains a little.
SEVERAL_TIMES = 3.0
#: With fewer equations to spare than this, a residual cannot show whether it is white.
FEW_EQUATIONS = 32
# Chosen orders are brought within this range to try remedies. Without its remedy, a problem may
# have been given order 0, or a very high order.
_TRIAL_ORDERS = 6, 12
# Remedies whose squared errors are within this factor do equally well, and the simpler is advised.
_AS_WELL = 1.25
# The higher order of stage 3 is twice as high, and at least so many more.
_MORE_POLES = 6
# The passes of vector fitting in stage 1.
_TRIAL_PASSES = 1
# A lag of fewer radians than this is not tried as a delay, since any model can imitate it.
_SLIGHT = 0.5
# A gain penalty that adds this share of the squared error is a sign of an advance.
_BINDING = 0.05
# An advance must keep this share of a record, or it may only cut off the part that fits badly.
_MOST = 0.9
# Squared errors below this count as equal, so that rounding does not rank the remedies.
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
    """The squared error, relative to the part of a signal that varies about its mean."""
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
    """Those that promise to improve a default fit about equally well, the simplest first."""
    task, search, fit = outcome.task, outcome.search, outcome.least_squares_fit
    if not isinstance(fit, PoleFit) or outcome.is_on_spectrum or task.request.max_gain < math.inf:
        return []
    if outcome.order_limit is OrderLimit.TARGET or not is_poor(fit):
        return []
    trial, model = fit, outcome.solution.models[0]
    if task.request.chooses_orders:
        orders = task.trial_orders(min(max(model.poles.size, _TRIAL_ORDERS[0]), _TRIAL_ORDERS[1]))
        quick = search.best(*orders, effort=Effort.QUICK)
        trial = search.on_all_data(search.headroom.enforce(quick))
        model = trial.solution().models[0]
    return _screen(search, trial, model, fit.cost, task.search_at if tries_delay else None)


def _screen(
    search: Search[PoleFit], fit: PoleFit, model: Roots, cost: float, search_at: SearchAt | None
) -> list[Finding]:
    """The remedies that improve a poor fit about equally well, the simplest first.

    `model` is that of the first response, and `cost` is what a remedy has to cut. Without
    `search_at`, the remedy cannot be a delay.
    """
    if 2 * fit.unknowns > fit.equations:
        return []
    improvements: dict[Remedy, Trial] = {}
    for remedy, changed in _changes(search.scales.complete.like(fit.objective).free()):
        # A conjugate response has mirrored poles. If unstable poles did not help, nor will this.
        is_pointless = (
            remedy is Remedy.CONJUGATE and changed.constraints.stable and not improvements
        )
        if is_pointless and not _has_failed(fit):
            continue
        if improved := _fit_with_change(search, fit, changed):
            improvements[remedy] = improved
    cost = min(cost, fit.cost)
    findings = [
        Finding(remedy, improved.cost)
        for remedy, improved in improvements.items()
        if _gains_as_named(remedy, improved, fit)
    ]
    found = _best_of(findings, cost)
    has_simpler_remedy = found and found[0].remedy < Remedy.DELAY
    if search_at and not has_simpler_remedy:
        delays = _best_of(_delay_findings(search, fit, model, search_at), cost)
        # Unstable poles can imitate an advance, but seldom down to the noise.
        if found and improvements[Remedy.UNSTABLE].residual_is_white:
            found = _best_of(delays + found, math.inf)
        elif delays:
            found = delays
    may_imitate_poles = found and found[0].remedy >= Remedy.DELAY and found[0].delay >= 0
    if not may_imitate_poles:
        return found
    to_beat = _cost_at_higher_orders(search, fit) / _PROMISING
    if search_at and found[0].remedy is Remedy.DELAY and found[0].cost > to_beat:
        # The delay so far is only a local minimum, and the best one may still win.
        delay, delayed = best_delay(search_at, search.scales.complete.space, fit.orders, False)
        found = [Finding(Remedy.DELAY, search.headroom.enforce(delayed).cost, delay)]
    return found if found[0].cost <= to_beat else []


def _best_of(findings: list[Finding], cost: float) -> list[Finding]:
    """Those that cut a cost several times over, and about as well as any."""
    least = max(min((each.cost for each in findings), default=math.inf), _NEGLIGIBLE)
    worthwhile = min(_AS_WELL * least, cost / SEVERAL_TIMES**2)
    return sorted(each for each in findings if each.cost <= worthwhile)


def _changes(objective: Objective) -> Iterator[tuple[Remedy, Objective]]:
    """Each remedy that these data admit, and the problem with it."""
    space, known = objective.space, objective.constraints
    if isinstance(space, TimeSpace):
        lacks_offset = space.constant is None
        lacks_state = space.transient is None and space.measured_input
        for remedy, (offset, state) in _FREEDOMS.items():
            if (lacks_offset or not offset) and (lacks_state or not state):
                yield remedy, replace(objective, spaces=(space.with_freedom(offset, state),))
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
    # Stage 1 says little from a fit that has failed, or from poles that are stuck at the boundary.
    is_stuck = not complete.space.in_frequency and complete.space.can_overfit(fit.poles())
    if isinstance(other, PoleSearch) and not (_has_failed(fit) or is_stuck):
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


def _gains_as_named(remedy: Remedy, improved: Trial, fit: Trial) -> bool:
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
    # An initial state's response dies away. One that goes on is imitating hum, or an offset.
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
    lags = {lag} if abs(lag) > _SLIGHT * space.delay_per_radian else set()
    if has_failed or not space.in_frequency:
        lags |= {steps * step for steps in likely_delays(space) if steps}
    trials = (Delayed.at(thin, each, fit.poles()).relocations(_TRIAL_PASSES) for each in lags)
    needed = _PROMISING if has_failed else _PROMISING**2
    guesses = {
        round(each[0].delay / step) for each in trials if lowest(each).fit.cost < needed * fit.cost
    }
    if fit.penalty and fit.value > (1 + _BINDING) * fit.prior.factor * fit.cost:
        # A huge gain outside the band imitates an advance. The guess is generous, since too long
        # an advance costs only a few zeros.
        guesses.add(-max(fit.orders[0] // 2, 1))
    if not guesses:
        return []
    delay, delayed = delay_near(search_at, space, fit.orders, guesses)
    is_fair = delay > 0 or delayed.equations > _MOST * fit.equations
    return [Finding(Remedy.DELAY, search.headroom.enforce(delayed).cost, delay)] if is_fair else []


def _lag(space: FrequencySpace, model: Roots) -> float:
    """The delay of the data behind the model's minimum-phase version, in the caller's unit.

    A model that has partly imitated a delay did so with unstable zeros, so this is about all of it.
    """
    minimum_phase = model._replace(
        zeros=mirrored(model.zeros, model.analog), nb=model.zeros.size, gain=1.0
    )
    phase = np.angle(minimum_phase.response(space.w * space.units.frequency) * space.u)
    return group_delay(space.w, space.y[0] * np.exp(-1j * phase)) / space.units.frequency


def _cost_at_higher_orders(search: Search[PoleFit], fit: PoleFit) -> float:
    nb, na = fit.orders
    more = min(max(nb, na, _MORE_POLES), (fit.equations // 2 - fit.unknowns) // 2)
    higher = search.best(nb + more, na + more, effort=Effort.QUICK)
    return max(search.headroom.enforce(higher).cost, _NEGLIGIBLE)
