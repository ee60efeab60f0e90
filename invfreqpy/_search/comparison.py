"""Whether a model predicts better than another that has a higher error on its samples.

The fall of the squared error must pay for what fitting noise would have gained:

- Each pole is free to seek out the best of all the samples, and is charged for that as in Schwarz's
  criterion.
- A sample of leverage h is charged for ``-log(1 - h)`` unknowns. While h is small these add up to
  the number of unknowns, as in Mallows' criterion. They grow without bound as a model spends an
  unknown on one sample, after which nothing checks it there.

The unit is the noise where the two models differ.

A pole that fits noise also hides it. So where noise is all that is left, and in a record, whose
errors last, the samples must confirm the gain when each is left out in turn.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, energy
from .._poles.space import Space
from .._poles.trial import Trial

# The variances that are charged for each unknown.
_PER_UNKNOWN = 3.0
# Left out, the samples must show this share of the gain. A linearisation overstates what a sample
# of high leverage would miss, so none counts for more than this many times its worse squared error.
_CONFIRMED, _MOST_MISSED = 0.3, 10.0
# A fit is suspect if it can expect this many times its squared error where it has no sample.
_LOO_RATIO = 4.0
# One that is smooth is not, if it has this many equations for each unknown.
_AMPLE = 4
#: A fit strays from another if its departure is above this.
MOST_DEPARTURE = 2.0
# A reference may have a peak between samples wrong by this share of its height, or by all of it if
# it leaves more than noise.
_DOUBT = 0.05
# So does a real mode that is sharper than the grid, but then samples that are left out fare little
# worse. A fit is wild if its departure, times the factor on their squared error, is above this.
_OVERFIT = 30.0
# The other model's own leave-one-out error counts up to this many times its cost. Beyond that it
# overfits too, and would excuse anything.
_MOST_EXCUSED = 100.0
#: A model whose cost is above this has yet to find the modes of the data: it misses by half of
#: them, or by half a decibel.
MOSTLY_MISSED = 0.25


def _calls_for_caution(fit: Trial) -> bool:
    """Whether more poles would probably fit noise: it is all that is left, or this is a record."""
    return fit.objective.space.measured_input or fit.residual_is_white


def is_significant(worse: Trial, better: Trial, poles: int) -> bool:
    """Whether so many more poles, or freer ones, gain more than fitting noise would."""
    if better.equations <= better.unknowns or not better.cost < worse.cost:
        return False
    changes = [a - b for a, b in zip(worse.residuals(), better.residuals(), strict=True)]
    noise = better.linearisation.noise_along(changes)
    gain, is_doubtful = worse.cost - better.cost, _calls_for_caution(worse)
    if not better.objective.space.shows_floor and better.cost:
        # Each spurious pole lowers the estimate of the noise, so that many would pass together.
        # The logarithm of the likelihood ratio allows for that.
        gain, is_doubtful = better.cost * math.log(worse.cost / better.cost), True
    per_pole = math.log(better.equations) * (2 if is_doubtful else 1)
    charge = (_PER_UNKNOWN * (better.unknowns - worse.unknowns) + per_pole * poles) * noise
    # The noise is that of one part of a sample, and a complex unknown fits two.
    return gain > charge * (1 if better.objective.space.real else 2)


class Departure(NamedTuple):
    """How far a fit is from a reference where there are no samples."""

    #: The most, over how far the fit or the data are from the reference on the samples around.
    farthest: float
    #: Its squared size wherever it strays.
    cost: float
    #: The reference's values there.
    samples: list[Space]


def departure(fit: Trial, reference: Trial, leverages: list[Array]) -> Departure:
    """Wherever these leverages leave room for one."""
    spaces, poles = fit.objective.spaces, fit.poles()
    unseen = [
        space.probe_between_samples(poles, each)
        for space, each in zip(spaces, leverages, strict=True)
    ]
    wholes = tuple(space.joined(each) for space, (each, _) in zip(spaces, unseen, strict=True))
    farthest, cost, samples, doubt = 0.0, 0.0, [], _DOUBT if reference.residual_is_white else 1.0
    for space, whole, (probes, around), ours, theirs in zip(
        spaces, wholes, unseen, fit.outputs(wholes), reference.outputs(wholes), strict=True
    ):
        samples.append(replace(probes, y=theirs[:, space.u.size :]))
        (seen_apart, apart), (seen, beyond) = (
            np.hsplit(whole.weighted(each), [space.u.size])
            for each in (np.abs(ours - theirs), theirs)
        )
        y = space.weighted(space.y)
        nearby = np.maximum(seen_apart, np.abs(y - seen))
        hidden = doubt * (np.abs(beyond) - np.abs(y)[:, around].max(axis=-1))
        middles = np.broadcast_to(around[:, len(around.T) // 2], probes.u.size)
        np.maximum.at(nearby.T, middles, hidden.T)
        unit = nearby[:, around].max(axis=-1)
        farthest = max(farthest, (apart / unit).max(initial=0))
        cost += energy(apart[apart > MOST_DEPARTURE * unit])
    return Departure(farthest, cost, samples)


def variance_after(fit: Trial) -> float:
    """That of the output if a signal in time went on for as long again, in the unit of the cost."""
    space = fit.objective.space
    if not space.is_outlasted_by(fit.poles()):
        return 0.0
    whole = space.joined(space.probe_between_samples(fit.poles(), np.zeros(0))[0])
    variances = fit.linearisation.variances(0, whole, fit.tangents(False, (whole,))[0])
    return float(variances[:, space.u.size :].sum())


def may_overfit(fit: Trial) -> bool:
    """Whether a fit could stray between its samples, or after them."""
    objective, poles = fit.objective, fit.poles()
    if not objective.space.can_overfit(poles):
        return False
    is_ample = objective.excess <= 0 and _AMPLE * fit.unknowns < fit.equations
    if is_ample and all(space.resolves(poles) for space in objective.spaces):
        return False
    return max(fit.linearisation.loo_error, variance_after(fit)) > _LOO_RATIO * fit.cost


def overfits_between_samples(fit: Trial, than: Trial) -> bool:
    """Whether a fit has bought its lower error by straying from another between the samples."""
    ours, theirs = fit.linearisation, than.linearisation
    has_found_modes = than.cost > MOSTLY_MISSED and fit.cost < MOSTLY_MISSED * than.cost
    if has_found_modes or not may_overfit(fit):
        return False
    farthest = departure(fit, than, ours.leverages()).farthest
    baseline = min(theirs.loo_error, _MOST_EXCUSED * than.cost)
    return farthest > MOST_DEPARTURE and farthest * ours.loo_error > _OVERFIT * baseline


def predicts_better(fit: Trial, than: Trial, poles: int, must_confirm: bool = False) -> bool:
    """Whether a fit with so many more poles predicts better than another."""
    if not is_significant(than, fit, poles) or overfits_between_samples(fit, than):
        return False
    if not (must_confirm or _calls_for_caution(fit) or _calls_for_caution(than)):
        return True
    errors, left_out = zip(*(each.linearisation.errors() for each in (than, fit)), strict=True)
    before, after = np.minimum(left_out, _MOST_MISSED * np.maximum(*errors)).sum(axis=1)
    return bool(before - after > _CONFIRMED * (than.cost - fit.cost))
