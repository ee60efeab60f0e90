"""Model comparison: whether a fit predicts better than another that has a higher cost.

`predicts_better` makes three tests.

**1. Significance.** With k more unknowns, m more poles and N equations, the cost must fall by

    (3 k + m log N) * variance.

The first term is Mallows' Cp with a margin. The second is Schwarz's (BIC), for a pole's freedom to
seek out the best of all frequencies; it is doubled where more poles would probably fit noise. The
variance is that of the noise where the two models differ. It is read from the residual's noise
floor, so that a response which both have missed is not taken for noise. Where the noise may fade
with the signal there is no floor to read, and the fall is measured by the likelihood ratio instead,
as cost * log(other cost / cost). A complex model is charged twice as much.

**2. Overfitting between the samples.** The two models are compared at probes between the samples,
or after the record. The *departure* D is their largest distance at a probe, over their distance on
the samples around it. With L for a leave-one-out error, the fit is refused if

    D > 2  and  D * L / (the other's L) > 20.

A real mode that is sharper than the grid departs too, but the other samples confirm it, so L does
not grow. A signal in time is also probed at any samples of weight 0. There L is the cost plus the
model's variance at those samples.

**3. Cross-validation.** A pole that fits noise also lowers the estimate of the noise. So where more
poles would probably fit noise, part of the gain must remain in the leave-one-out error.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, energy
from .._poles.space import Space
from .._poles.trial import Trial

# The variances that are charged for each unknown. Mallows' 2 would pass a useless one time in six.
_PER_UNKNOWN = 3.0
# This share of a gain must remain in the leave-one-out error. That of a pole on noise does not.
_CONFIRMED = 0.3
# There, a sample counts for at most this many times the larger of its two squared errors, because
# the linearisation overstates how far a sample of high leverage would be missed.
_LOO_CAP = 10.0
# A fit is probed only if its leave-one-out error is this many times its cost. Probing takes time.
_LOO_RATIO = 4.0
# Nor is that error computed if the poles are well damped and have so many equations an unknown.
_AMPLE = 4
#: A fit may depart from another between the samples by this many times as much as on them.
MOST_DEPARTURE = 2.0
# A reference whose residual is white may still be wrong by this share of a peak between samples.
# Without the allowance, a better estimate of a real sharp mode would count as a departure.
_DOUBT = 0.05
# A fit overfits if its departure, times the growth of the leave-one-out error, is above this. A
# lower limit refuses real sharp modes, and a higher one lets false peaks through.
_OVERFIT = 20.0
# That growth is measured from at most this many times the other fit's cost. If its leave-one-out
# error is higher, the other fit overfits too, and would excuse anything.
_MOST_EXCUSED = 150.0
#: A model whose cost is above this has yet to find the modes of the data. Its rms error is over
#: 50%, or over 0.5 dB.
POOR_COST = 0.25


def _would_probably_fit_noise(fit: Trial) -> bool:
    """Whether more poles would: the residual is white, or is a record's, whose noise drifts."""
    return fit.objective.space.measured_input or fit.residual_is_white


def is_significant(worse: Trial, better: Trial, poles: int) -> bool:
    """Whether so many more poles, or freer ones, gain more than fitting noise would."""
    if better.equations <= better.unknowns or not better.cost < worse.cost:
        return False
    changes = [a - b for a, b in zip(worse.residuals(), better.residuals(), strict=True)]
    noise = better.linearisation.noise_along(changes)
    gain, is_doubtful = worse.cost - better.cost, _would_probably_fit_noise(worse)
    if not better.objective.space.noise_is_stationary and better.cost:
        # Each spurious pole lowers the estimate of the noise, so that many would pass together.
        # The logarithm of the likelihood ratio allows for that.
        gain, is_doubtful = better.cost * math.log(worse.cost / better.cost), True
    per_pole = math.log(better.equations) * (2 if is_doubtful else 1)
    charge = (_PER_UNKNOWN * (better.unknowns - worse.unknowns) + per_pole * poles) * noise
    # The noise is that of one part of a sample, and a complex unknown fits two.
    return gain > charge * (1 if better.objective.space.real else 2)


class Departure(NamedTuple):
    """How far a fit is from a reference at probes, where there are no samples."""

    #: The largest distance at a probe, over the distance on the samples around that probe.
    farthest: float
    #: The sum of the squares of the amounts by which distances pass `MOST_DEPARTURE`.
    cost: float
    #: For each space, the probes with the reference's values.
    samples: list[Space]


def departure(fit: Trial, reference: Trial, leverages: list[Array]) -> Departure:
    """Compare a fit with a reference beside its sharp poles and its samples of high leverage."""
    spaces, poles = fit.objective.spaces, fit.poles()
    probed = [s.probe_between_samples(poles, h) for s, h in zip(spaces, leverages, strict=True)]
    wholes = tuple(space.joined(each) for space, (each, _) in zip(spaces, probed, strict=True))
    doubt = _DOUBT if reference.residual_is_white else 1.0
    farthest, cost, samples = 0.0, 0.0, []
    for space, whole, (probes, around), ours, theirs in zip(
        spaces, wholes, probed, fit.outputs(wholes), reference.outputs(wholes), strict=True
    ):
        size, y = space.u.size, space.weighted(space.y)
        samples.append(replace(probes, y=theirs[:, size:]))
        apart_on_samples, apart = np.hsplit(whole.weighted(np.abs(ours - theirs)), [size])
        theirs_on_samples, theirs_on_probes = np.hsplit(whole.weighted(theirs), [size])
        # What is allowed: how far the fit or the data are from the reference on the samples, and
        # the doubt about any peak that the reference has above the data.
        allowed = np.maximum(apart_on_samples, np.abs(y - theirs_on_samples))
        peaks = np.abs(theirs_on_probes) - np.abs(y)[:, around].max(axis=-1)
        middles = np.broadcast_to(around[:, len(around.T) // 2], probes.u.size)
        np.maximum.at(allowed.T, middles, (doubt * peaks).T)
        allowed = allowed[:, around].max(axis=-1)
        farthest = max(farthest, (apart / allowed).max(initial=0))
        cost += energy(np.maximum(apart - MOST_DEPARTURE * allowed, 0))
    return Departure(farthest, cost, samples)


def variance_after(fit: Trial) -> float:
    """The summed variance of a model's output if its signal in time went on for as long again."""
    space = fit.objective.space
    if not space.is_outlasted_by(fit.poles()):
        return 0.0
    whole = space.joined(space.probe_between_samples(fit.poles(), np.zeros(0))[0])
    variances = fit.linearisation.variances(0, whole, fit.tangents(False, (whole,))[0])
    return float(variances[:, space.u.size :].sum())


def may_overfit(fit: Trial) -> bool:
    """Whether a fit is uncertain enough between its samples, or after them, to be worth probing."""
    objective, poles = fit.objective, fit.poles()
    if not objective.space.can_overfit(poles):
        return False
    is_ample = objective.excess <= 0 and _AMPLE * fit.unknowns < fit.equations
    if is_ample and all(space.resolves(poles) for space in objective.spaces):
        return False
    return max(fit.linearisation.loo_error, variance_after(fit)) > _LOO_RATIO * fit.cost


def is_unchecked(fit: Trial) -> bool:
    """Whether a fit in frequency has a pole that rests on a single sample, and could be anywhere.

    In time that is no sign of overfitting, since nothing checks an onset either.
    """
    if not fit.objective.space.in_frequency or not may_overfit(fit):
        return False
    return fit.linearisation.loo_error > POOR_COST


def _overfits_at_skipped_samples(fit: Trial, than: Trial) -> bool:
    """Whether a fit in time is wrong where samples of weight 0 leave it free."""
    space = fit.objective.space
    skipped = space.skipped_samples()
    if not skipped.size or than.objective.space is not space:
        return False
    apart = np.abs(fit.outputs()[0][0] - than.outputs()[0][0])
    farthest = apart[skipped].max() / (np.delete(apart, skipped).max() or 1.0)
    if not farthest > MOST_DEPARTURE:
        return False
    ours, theirs = (each.cost + each.output_variances()[skipped].sum() for each in (fit, than))
    return bool(farthest * ours > _OVERFIT * theirs)


def overfits_between_samples(fit: Trial, than: Trial) -> bool:
    """Whether a fit has a lower cost than another only by being wrong between the samples."""
    ours, theirs = fit.linearisation, than.linearisation
    # A fit that has found the main modes is bound to differ from one that has not.
    has_found_modes = than.cost > POOR_COST and fit.cost < POOR_COST * than.cost
    if has_found_modes:
        return False
    if _overfits_at_skipped_samples(fit, than):
        return True
    if not may_overfit(fit):
        return False
    farthest = departure(fit, than, ours.leverages()).farthest
    baseline = min(theirs.loo_error, _MOST_EXCUSED * than.cost)
    return farthest > MOST_DEPARTURE and farthest * ours.loo_error > _OVERFIT * baseline


def predicts_better(fit: Trial, than: Trial, poles: int, must_confirm: bool = False) -> bool:
    """Whether a fit with so many more poles predicts better than another."""
    if not is_significant(than, fit, poles) or overfits_between_samples(fit, than):
        return False
    if not (must_confirm or _would_probably_fit_noise(fit) or _would_probably_fit_noise(than)):
        return True
    errors, loo_errors = zip(*(each.linearisation.errors() for each in (than, fit)), strict=True)
    before, after = np.minimum(loo_errors, _LOO_CAP * np.maximum(*errors)).sum(axis=1)
    return bool(before - after > _CONFIRMED * (than.cost - fit.cost))
