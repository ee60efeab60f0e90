"""Sorted grids of frequencies: their gaps, nearest points and local power."""

import numpy as np

from .._linalg.arrays import Array

# The power of a measured spectrum is summed over this many samples on each side.
_AROUND = 3
# A gap between bands is this many times the spacing beside it.
_WIDE = 4


def gaps_in(w: Array) -> Array:
    """The indices of the sorted frequencies after which a band ends and another begins."""
    moves = np.flatnonzero(np.diff(w))
    steps = w[moves + 1] - w[moves]
    padded = np.concatenate([steps[:1], steps, steps[-1:]])
    return moves[steps > _WIDE * np.maximum(padded[:-2], padded[2:])]


def nearest(grid: Array, points: Array) -> Array:
    """For each point, the index of the nearest of a sorted grid."""
    above = np.minimum(grid.searchsorted(points), grid.size - 1)
    below = np.maximum(above - 1, 0)
    return np.where(points - grid[below] < grid[above] - points, below, above)


def smoothed_power(spectra: Array, reach: int = _AROUND) -> Array:
    """The power of each spectrum, summed over so many neighbours on each side."""
    window = np.ones(2 * reach + 1)
    return np.apply_along_axis(np.convolve, -1, np.abs(spectra) ** 2, window)[..., reach:-reach]
