"""The peaks of a model's gain, wherever they lie and however narrow they are.

A rational function changes on the scale of the distance to its nearest pole. So on a grid whose
spacing is everywhere a fraction of that distance, each peak is bracketed by a local maximum, and
closing in on those finds them all to rounding.
"""

import cmath
import math
from collections.abc import Callable

import numpy as np

from .._linalg.arrays import Array
from .models import Roots

# The grid's spacing over the distance to the nearest pole.
_SPACING = 0.25
# An analog grid reaches this far beyond the largest pole, where the gain is that at infinity.
_REACH = 1e8
# The least step, relative to the frequency, and to the top of the grid: a pole may be undamped.
_LEAST_STEP = 1e-14, 1e-40
# Each round looks at these fractions of a bracket, which shrinks eight times.
_FRACTIONS = np.linspace(0, 1, 17)
# Lower maxima than this share of the highest cannot overtake it.
_CONTENDER = 0.5
# So many rounds find a peak to rounding. A bound is kept by this margin, for the other forms.
_TO_ROUNDING, _ROUNDING = 8, 1e-11


def pole_grid(poles: Array, nb: int, analog: bool, real: bool) -> Array:
    """Frequencies that resolve a model with these poles, in s or in z, and so many zeros."""
    poles = poles[np.isfinite(poles)]
    top = _REACH * (np.abs(poles).max(initial=0) or 1.0) if analog else math.pi
    grid = [0.0 if real else -top]
    while (w := grid[-1]) < top:
        point, widest = (1j * w, top) if analog else (cmath.exp(1j * w), 2 / (nb + 1))
        step = _SPACING * np.abs(point - poles).min(initial=widest)
        grid.append(min(w + max(step, _LEAST_STEP[0] * abs(w), _LEAST_STEP[1] * top), top))
    return np.array(grid)


def peaks(gain_at: Callable[[Array], Array], grid: Array, rounds: int) -> tuple[Array, Array]:
    """The frequencies and gains of the highest local maxima. Each round gains about two digits."""
    gains = np.nan_to_num(gain_at(grid), nan=np.inf, posinf=np.inf)
    padded = np.concatenate([[-1], gains, [-1]])
    is_top = (gains > padded[:-2]) & (gains >= padded[2:]) & (gains >= _CONTENDER * gains.max())
    tops = np.flatnonzero(is_top)
    low, high = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, grid.size - 1)]
    w, heights, rows = grid[tops], gains[tops], np.arange(tops.size)
    for _ in range(rounds):
        tried = np.column_stack([w, low[:, None] + (high - low)[:, None] * _FRACTIONS])
        gains = gain_at(tried.ravel()).reshape(tried.shape)
        best, step = gains.argmax(axis=1), (high - low) * _FRACTIONS[1]
        w, heights = tried[rows, best], gains[rows, best]
        low, high = np.maximum(w - step, low), np.minimum(w + step, high)
    return w, heights


def within_gain(model: Roots, bound: float) -> Roots:
    """The model, with its gain lowered if need be so that no peak passes a bound."""
    grid = pole_grid(model.poles, model.nb, model.analog, model.real)
    peak = peaks(lambda w: np.abs(model.response(w)), grid, _TO_ROUNDING)[1].max()
    allowed = bound * (1 - _ROUNDING)
    return model._replace(gain=model.gain * (allowed / peak)) if peak > allowed else model
