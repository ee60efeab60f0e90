"""Resonances that are sharper than the grid, and so may hide between its samples.

A lone one is usually real, since the samples on its skirts determine it. Several within one
spacing, a *crowd*, can cancel at every sample and make any peak between them.
"""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import Array
from .._poles.descent import EXACT, polished
from .._poles.pole_fit import PoleFit
from .._poles.spaces import FrequencySpace
from .headroom import Headroom
from .noise import leaves_noise

# A pole with less than this fraction of the least resolved damping is suspect, unless it is within
# this many dampings of a sample, or widening it would raise the squared error by this factor.
_MUCH_SHARPER, _SEEN, _NEEDED = 0.2, 3, 2
# At that price too, a crowd is widened if this lowers its peak so many times.
_LOWER = 2.5
# Strengths of the prior that keeps it wide, tried in turn, and the steps that the poles then take.
_FIRM, _FOLLOWING = (0.2, 1.0), 8


class _Grid:
    """A fit's poles beside its samples."""

    def __init__(self, fit: PoleFit) -> None:
        space, resolution = fit.objective.space, fit.objective.resolution
        assert isinstance(space, FrequencySpace)
        assert resolution is not None
        self.fit, self.space, self.resolution, self.poles = fit, space, resolution, fit.poles()
        self.x = np.abs(self.poles.imag) if space.real else self.poles.imag
        self.floor = np.exp(resolution.log_floor(self.x))
        self.sharp = (
            (-self.poles.real < self.floor) & (space.x[0] < self.x) & (self.x < space.x[-1])
        )
        #: Each pole's frequency, as a fractional index of the samples.
        self.places = np.interp(self.x, space.x, np.arange(space.x.size))

    def gain_at(self, places: Array) -> Array:
        return self.fit.gain_at(np.interp(places, np.arange(self.space.w.size), self.space.w))

    def peak_near(self, place: float) -> float:
        """The highest gain at a place, and at the poles within one spacing of it."""
        return self.gain_at(np.append(self.places[np.abs(self.places - place) < 1], place)).max()

    def widened(self, which: Array) -> Array:
        """The poles, with some of them as wide as the grid resolves."""
        return np.where(which, 1j * self.poles.imag - self.floor, self.poles)


def _grid_of(fit: PoleFit) -> _Grid | None:
    """None unless the fit is in frequency, and under the prior against sharp poles."""
    objective = fit.objective
    applies = isinstance(objective.space, FrequencySpace) and fit.cost > EXACT
    return _Grid(fit) if applies and objective.resolution in objective.floors else None


def hides_a_resonance(fit: PoleFit) -> bool:
    """Whether a pole in the band is far too sharp for the grid, and the data can do without."""
    if (grid := _grid_of(fit)) is None:
        return False
    damping = -grid.poles.real
    suspect = grid.sharp & (damping < _MUCH_SHARPER * grid.floor)
    for index in np.flatnonzero(suspect):
        suspect[index] = np.abs(grid.space.x - grid.x[index]).min() > _SEEN * damping[index]
    return bool(suspect.any()) and fit.with_poles(grid.widened(suspect)).cost < _NEEDED * fit.cost


def with_crowd_widened(fit: PoleFit, headroom: Headroom) -> PoleFit | None:
    """A fit without the peak of this one's most prominent crowd, if the data can do without."""
    if (grid := _grid_of(fit)) is None:
        return None
    once = grid.sharp & (grid.poles.imag == grid.x)  # Of a conjugate pair, the upper.
    centres = grid.places[once]
    crowds = grid.sharp & (np.abs(centres[:, None] - grid.places) < 1)
    crowded = (crowds & once).sum(axis=1) > 1
    if not crowded.any():
        return None
    peaks = grid.gain_at(centres) * crowded
    heights = peaks / np.maximum(grid.gain_at(np.floor(centres)), grid.gain_at(np.ceil(centres)))
    index = heights.argmax()
    if not heights[index] > _LOWER:
        return None
    # If only noise is left, the modes may well be real.
    for strength in _FIRM[:1] if leaves_noise(fit) else _FIRM:
        prior = grid.resolution.stronger(strength / grid.resolution.strength)
        firm = replace(fit.objective, resolution=prior)
        wider = headroom.tamed(polished(PoleFit.at(firm, grid.widened(crowds[index])), _FOLLOWING))
        if not wider.cost < _NEEDED * fit.cost or headroom.excess(wider):
            break
        if _LOWER * _Grid(wider).peak_near(centres[index]) < peaks[index]:
            return wider
    return None
