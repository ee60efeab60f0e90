"""Why a fit is poor, if it is for a usual reason.

Each reason is a change to the problem, and is judged by trying it: first by a few relocations of
the poles, which are cheap, and if those promise, by a search. It is reported only if it cuts the
error several times over, and a much higher order would not do clearly better.
"""

import enum
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import energy
from .._models.models import Roots
from .._models.roots import mirrored
from .._poles.magnitude_fit import MagnitudeTarget
from .._poles.objective import Objective
from .._poles.pole_fit import PoleFit
from .._poles.spaces import FrequencySpace, Space
from .._poles.time_space import TimeSpace
from .delay import SearchAt, best_delay, with_further_delay
from .magnitude_search import MagnitudeSearch
from .noise import Judged, leaves_noise
from .onset import delay_step, group_delay, likely_delays
from .pole_search import Effort, PoleSearch
from .vector_fitting import vector_fit

# A fit is poor above this squared error, and has failed above the second, whatever it leaves.
_POOR, _FAILED = 0.01**2, 0.5**2
# Chosen orders are poor only above this, since a remedy at a trial order could hardly gain.
_POOR_AT_ANY_ORDER = 0.015**2
# The factors on the squared error that make a change promising, worth advising, and decisive.
_PROMISING, _SEVERAL_TIMES, _DECISIVE = 0.5, 1 / 3**2, 1 / 10**2
# Changes within this factor of each other do as well, and the simpler is advised.
_AS_WELL = 1.25
# A much higher order is twice as high, and at least this many more.
_MORE_POLES = 6
# The relocations in a glance.
_GLANCE = 2
# A mode that decays by less than this over a record is undamped, as far as that can tell.
_UNDAMPED = 0.25
# An advance must leave this fraction of a record, or it only cuts off the part that fits badly.
_MOST = 0.9
# Squared errors below this are alike.
_NEGLIGIBLE = 1e-12


class Cause(enum.IntEnum):
    """The usual reasons, the simplest first."""

    MAGNITUDE = enum.auto()
    CONJUGATE = enum.auto()
    OFFSET = enum.auto()
    STATE = enum.auto()
    OFFSET_AND_STATE = enum.auto()
    DELAY = enum.auto()
    UNSTABLE = enum.auto()


#: Whether each frees the offset, and the initial state.
_FREEDOMS = {
    Cause.OFFSET: (True, False),
    Cause.STATE: (False, True),
    Cause.OFFSET_AND_STATE: (True, True),
}


class Finding(NamedTuple):
    """A reason, and the squared error without it, relative to the same data."""

    cause: Cause
    cost: float
    leaves_noise: bool
    delay: float


def _finding(cause: Cause, fit: Judged, delay: float = 0.0) -> Finding:
    return Finding(cause, fit.cost, leaves_noise(fit), delay)


def _share_missed(fit: Judged) -> float:
    """The squared error. An offset can hide a large one in the part of a signal that varies."""
    space = fit.objective.space
    varying = (
        energy(space.weighted(space.y - space.y.mean())) if isinstance(space, TimeSpace) else 1
    )
    return fit.cost / max(min(varying, 1), _NEGLIGIBLE)


def is_poor(fit: Judged, orders_chosen: bool) -> bool:
    """Whether a fit is worth a diagnosis."""
    share = _share_missed(fit)
    least = _POOR_AT_ANY_ORDER if orders_chosen else _POOR
    return share > least and fit.cost > _NEGLIGIBLE and (share > _FAILED or not leaves_noise(fit))


def diagnosis(
    search: PoleSearch, fit: PoleFit, model: Roots, cost: float, search_at: SearchAt | None
) -> list[Finding]:
    """The reasons that explain a poor fit about equally well, the simplest first.

    `model` is that of the first response, and `cost` is what a remedy has to cut. Without
    `search_at`, the reason cannot be a delay.
    """
    space, (nb, na), share = search.scales.complete.space, model.orders, _share_missed(fit)
    if 2 * fit.unknowns > fit.equations:
        return []
    lag = _lag(search.scales.thinned_for(fit).space, model)

    def is_decisive(finding: Finding) -> bool:
        # Some delay or instability helps any low order to follow a high one.
        sure = share > _FAILED or finding.leaves_noise or finding.cost < _DECISIVE * fit.cost
        return sure or finding.cause not in (Cause.DELAY, Cause.UNSTABLE)

    findings = [*filter(is_decisive, _trials(search, fit, lag < 0 or share > _FAILED))]
    # Unstable poles can imitate an advance.
    unexplained = all(each.cause is Cause.UNSTABLE for each in findings)
    doubtful = any(not each.leaves_noise for each in findings)
    if search_at and unexplained and (doubtful or _may_be_delayed(search, fit, lag, search_at)):
        delay, delayed = best_delay(search_at, space, (nb, na), Effort.QUICK)
        finding = _finding(Cause.DELAY, search.headroom.tamed(delayed), delay)
        if delay >= 0 or delayed.equations > _MOST * fit.equations:
            if doubtful and finding.cost < _SEVERAL_TIMES * fit.cost:
                findings = [finding]
            elif is_decisive(finding):
                findings.append(finding)
    lowest = max(min((each.cost for each in findings), default=math.inf), _NEGLIGIBLE)
    worthwhile = min(_AS_WELL * lowest, _SEVERAL_TIMES * cost)
    found = sorted(each for each in findings if each.cost <= worthwhile)
    if not found or found[0].cause not in (Cause.DELAY, Cause.UNSTABLE):
        return found
    more = min(max(nb, na, _MORE_POLES), (fit.equations // 2 - fit.unknowns) // 2)
    higher = search.headroom.tamed(search.best(nb + more, na + more, effort=Effort.QUICK))
    return [] if max(higher.cost, _NEGLIGIBLE) < _PROMISING * lowest else found


def _trials(search: PoleSearch, fit: PoleFit, may_lead: bool) -> list[Finding]:
    """Each change to the problem that cuts the error several times over."""
    objective, orders = search.scales.complete, fit.orders
    space, known, findings = objective.space, objective.constraints, []
    if isinstance(space, FrequencySpace) and len(objective.spaces) == 1 and _is_magnitude(space):
        target = MagnitudeTarget.of(objective, False, 2)
        magnitudes = MagnitudeSearch(target, search.headroom)
        return [_finding(Cause.MAGNITUDE, magnitudes.best(*orders, effort=Effort.QUICK))]

    slowest = _UNDAMPED * space.band[0]
    undamped = (
        isinstance(space, TimeSpace)
        and (-fit.poles().real < slowest * (1 + np.abs(fit.poles()) ** 2)).any()
    )

    def attempt(cause: Cause, changed: Objective) -> None:
        other = PoleSearch(search.scales.like(changed), search.headroom)
        glance = vector_fit(PoleFit.at(other.scales.thinned_for(fit), fit.poles()), _GLANCE)
        # A glance from a fit that has failed, or from poles on the boundary, says little.
        if glance.cost < _PROMISING * fit.cost or fit.cost > _FAILED or undamped:
            quick = other.best(*orders, [glance], Effort.QUICK)
            # The free response of a pole at z = 1 is an offset by another name.
            if quick.cost < _SEVERAL_TIMES * fit.cost and not (
                cause is Cause.STATE
                and space.constant is None
                and np.abs(quick.poles()).min(initial=1) < slowest
            ):
                findings.append(_finding(cause, other.on_all_data(other.held(quick))))

    if known.stable and known.max_radius is None:
        attempt(Cause.UNSTABLE, replace(objective, constraints=known._replace(stable=False)))
    if isinstance(space, TimeSpace):
        lacking = space.constant is None, space.transient is None and not space.is_impulse
        for cause, freedom in _FREEDOMS.items():
            if freedom[0] <= lacking[0] and freedom[1] <= lacking[1]:
                attempt(cause, replace(objective, spaces=(space.with_freedom(*freedom),)))
    elif (may_lead or findings) and space.transient is None:
        spaces = tuple(replace(each, y=each.y.conj(), u=each.u.conj()) for each in objective.spaces)
        attempt(Cause.CONJUGATE, replace(objective, spaces=spaces))
    return findings


def _is_magnitude(space: Space) -> bool:
    return (
        len(space.y) == 1
        and space.real
        and not (space.y.imag.any() or space.u.imag.any())
        and space.y.real.min() >= 0
    )


def _lag(space: Space, model: Roots) -> float:
    """The delay of the data behind the model's minimum-phase twin, in the caller's unit.

    A model that has partly imitated a delay did so with unstable zeros, so this is about all of it.
    """
    assert isinstance(space, FrequencySpace)
    twin = model._replace(zeros=mirrored(model.zeros, model.analog), nb=model.zeros.size, gain=1.0)
    phase = np.angle(twin.response(space.w * space.units.frequency) * space.u)
    return group_delay(space.w, space.y[0] * np.exp(-1j * phase)) / space.units.frequency


def _may_be_delayed(search: PoleSearch, fit: PoleFit, lag: float, search_at: SearchAt) -> bool:
    """Whether a glance with a likely delay taken out is promising."""
    thin, whole = search.scales.thinned_for(fit), search.scales.complete.space
    trials = [replace(thin, spaces=tuple(each.delayed(lag) for each in thin.spaces))]
    if fit.cost > _FAILED or isinstance(whole, TimeSpace):
        guesses = {round(lag / delay_step(whole)), *likely_delays(whole)}
        searches = (search_at(steps * delay_step(whole)) for steps in sorted(guesses) if steps)
        trials += [each.scales.thinned_for(fit) for each in searches if each]
    glances = (with_further_delay(PoleFit.at(each, fit.poles()), _GLANCE, 0)[0] for each in trials)
    return any(each.cost < _PROMISING * fit.cost for each in glances)
