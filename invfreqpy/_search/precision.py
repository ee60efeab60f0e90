"""Preferring a digital model whose sections survive rounding to single precision.

Rounding moves a biquad's coefficients by about 4e-8, and its polynomial on the circle as much. A
root at the frequency w with damping d makes that polynomial as small as ``2 d sin(w)``. So a floor
on the damping that goes as ``1/sin(w)`` bounds the relative change.
"""

import math
from dataclasses import replace

import numpy as np

from .._models.roots import roots
from .._poles.descent import CONVERGED_COST
from .._poles.priors import DampingFloor
from .._poles.trial import Trial
from .comparison import is_significant
from .search import Effort, F, Search

# A relative change of the response below this, 0.1 dB, is left alone.
_HARMLESS = 0.012
# Only a root whose ``d sin(w)`` is below this can cause more, so other fits are not examined.
_CLOSE = 2e-5
# The change is relative to at least this share of the peak. In a null it is always large.
_DEPTH = 1e-3
# The least ``d sin(w)`` and the strength of the prior: a mild one, and then a firmer one.
_FLOORS = (2e-6, 0.02), (5e-6, 0.05)
# The prior may multiply the squared error by this; or by more, if the roots only fitted noise.
_NEXT_TO_NOTHING = 1.06
# How far single precision moves a coefficient.
_ROUNDING = 4e-8
# The response is compared at so many frequencies, and at each root's.
_POINTS = 400


def protect_from_rounding(search: Search[F], fit: F) -> F:
    """A fit that rounding changes less, if that is needed and costs next to nothing."""
    space, free = fit.objective.space, fit.free_roots()
    responses = len(space.y) * len(fit.objective.spaces)
    is_one_real_digital_filter = space.real and not space.analog and responses == 1
    if not is_one_real_digital_filter:
        return fit
    z = space.from_s_plane(free)
    nearness = np.abs(1 - np.abs(z)) * np.minimum(np.abs(z - 1), np.abs(z + 1))
    at_risk = math.ceil(np.count_nonzero(nearness < _CLOSE) / 2)
    if fit.cost <= CONVERGED_COST or not at_risk:
        return fit
    best, least = fit, _change(fit)
    for product, strength in _FLOORS:
        if least <= _HARMLESS:
            break
        seed = best.on(replace(fit.objective, preferences=(_floor(product, strength),)))
        trial = search.best(*fit.orders, [seed], Effort.EXCHANGES)
        only_noise = trial.residual_is_white and not is_significant(trial, fit, at_risk)
        if not (only_noise or trial.cost <= _NEXT_TO_NOTHING * fit.cost):
            break
        if (change := _change(trial)) < least:
            best, least = trial, change
    return best


def _floor(product: float, strength: float) -> DampingFloor:
    # A real root near z = 1 or -1 can share its section with a distant one, and so may be closer.
    side = np.geomspace(np.sqrt(product) / 30, np.pi / 2, 60)
    floors = np.append(product, product / np.maximum(np.sin(side), np.sqrt(product)))
    side = np.append(0, side)
    knots, floors = np.append(side, np.pi - side[-2::-1]), np.append(floors, floors[-2::-1])
    return DampingFloor(knots, floors, strength, analog=False, of_zeros=True)


def _change(fit: Trial) -> float:
    """The largest relative change of the response; infinite if the sections become unstable.

    One rounding can be lucky, and the final descent changes the digits again. So the result is at
    least the change that is to be expected for these poles.
    """
    model, band = fit.solution().models[0], fit.objective.space.band
    x = np.append(np.geomspace(*band, _POINTS), np.clip(np.abs(fit.free_roots()), *band))
    rounded = model.sos().astype(np.float32).astype(float)
    if not all(np.abs(roots(section[3:])).max(initial=0) < 1 for section in rounded):
        return np.inf
    w = 2 * np.arctan(x)
    delays, exact = np.exp(-1j * np.arange(3)[:, None] * w), model.response(w)
    above, below = rounded[:, :3] @ delays, rounded[:, 3:] @ delays
    expected = _ROUNDING * np.linalg.norm(exact / below, axis=0)
    change = np.maximum(np.abs((above / below).prod(axis=0) - exact), expected)
    return float((change / np.maximum(np.abs(exact), _DEPTH * np.abs(exact).max())).max())
