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

import numpy as np

from .._linalg.arrays import Array
from .._poles.spaces import Space
from .._poles.trial import Trial

# The variances that are charged for each unknown, and for each pole and factor of e in the samples.
_PER_UNKNOWN, _PER_POLE = 3.0, 2.0
# Left out, the samples must show this share of the gain. A linearisation overstates what a sample
# of high leverage would miss, so none counts for more than this many times its worse squared error.
_CONFIRMED, _MOST_MISSED = 0.3, 10.0
# Nor does it overstate the whole by this much, for a real mode that is sharper than the grid.
_WILD = 100.0
# A fit strays from another if, where there are no samples, it is this many times as far from it as
# it or the data are nearby.
_DEPARTURE = 2.0


def is_significant(worse: Trial, better: Trial, poles: int) -> bool:
    """Whether so many more poles, or freer ones, gain more than fitting noise would."""
    if better.equations <= better.unknowns or not better.cost < worse.cost:
        return False
    linearisation = better.linearisation
    changes = [a - b for a, b in zip(worse.residuals(), better.residuals(), strict=True)]
    noise = linearisation.noise_along(changes)
    unknowns = max(
        linearisation.spent - worse.linearisation.spent, better.unknowns - worse.unknowns
    )
    charge = _PER_UNKNOWN * unknowns * max(noise, better.variance)
    return (
        worse.cost - better.cost > charge + _PER_POLE * poles * math.log(better.equations) * noise
    )


def strayed_from(reference: Trial, fit: Trial, leverages: list[Array]) -> list[Space]:
    """If a fit strays from a reference where these leverages leave room, made-up samples of that."""
    spaces, poles = fit.objective.spaces, fit.poles()
    if not spaces[0].has_room(poles):
        return []
    unseen = [space.unseen(poles, each) for space, each in zip(spaces, leverages, strict=True)]
    wholes = tuple(space.joined(each) for space, (each, _) in zip(spaces, unseen, strict=True))
    outputs = zip(fit.outputs(wholes), reference.outputs(wholes), strict=True)
    samples, strays = [], False
    for space, (made_up, around), (ours, theirs) in zip(spaces, unseen, outputs, strict=True):
        size = space.u.size
        apart, y = np.abs(ours - theirs), space.weighted(space.y)
        nearby = np.maximum(
            space.weighted(apart[:, :size]), np.abs(y - space.weighted(theirs[:, :size]))
        )
        if not reference.leaves_noise:  # It may then have the height of its own hidden peaks wrong.
            hidden = np.abs(made_up.weighted(theirs[:, size:])) - np.abs(y)[:, around].max(axis=-1)
            middles = np.broadcast_to(around[:, len(around.T) // 2], made_up.u.size)
            np.maximum.at(nearby.T, middles, hidden.T)
        allowed = _DEPARTURE * nearby[:, around].max(axis=-1)
        strays = strays or (made_up.weighted(apart[:, size:]) > allowed).any()
        samples.append(replace(made_up, y=theirs[:, size:]))
    return samples if strays else []


def predicts_better(fit: Trial, than: Trial, poles: int) -> bool:
    """Whether a fit with so many more poles predicts better than another."""
    if not is_significant(than, fit, poles):
        return False
    is_wild = fit.linearisation.left_out > _WILD * than.linearisation.left_out
    if is_wild and strayed_from(than, fit, fit.linearisation.leverages()):
        return False
    if not (fit.leaves_noise or than.leaves_noise or fit.objective.space.measured_input):
        return True
    errors, left_out = zip(*(each.linearisation.errors() for each in (than, fit)), strict=True)
    before, after = np.minimum(left_out, _MOST_MISSED * np.maximum(*errors)).sum(axis=1)
    return bool(before - after > _CONFIRMED * (than.cost - fit.cost))
