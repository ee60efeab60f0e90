"""Finding the onset delay of a response."""

import copy
import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from .._core.arrays import Array
from .._core.poles.spaces import FrequencySpace
from .descent import polished
from .pole_fit import PoleFit

# Fractions of the peak at which a response may be said to begin.
_BEGUN = 0.1
_THRESHOLDS = 0.5, _BEGUN, 0.03, 3e-3, 1e-4, 1e-9
_MAX_FFT = 2**20


class Onsets(NamedTuple):
    """Where a response may begin, and where it has plainly begun."""

    candidates: frozenset[int] = frozenset()
    latest: float = math.inf


def onsets(response: Array, start: int = 0) -> Onsets:
    """Where a sampled response first crosses each threshold. Its first sample is at `start`."""
    size = np.abs(response)
    crossing = {level: start + int((size >= level * size.max()).argmax()) for level in _THRESHOLDS}
    return Onsets(frozenset(crossing.values()), crossing[_BEGUN])


def onsets_of_spectrum(h: Array, w: Array, step: float, two_sided: bool) -> Onsets:
    """`onsets` of a frequency response on any grid, in multiples of the time `step`.

    With `two_sided`, the samples are the upper half of a real filter's whole response.
    """
    w, first = np.unique(w * step, return_index=True)
    h = h[first]
    if w.size < 4:
        return Onsets()
    period = round(np.clip(2 * np.pi / np.median(np.diff(w)), 8, _MAX_FFT // 8))
    # First the peak, from the samples as they are: with a long delay they cannot be interpolated.
    binned = np.zeros(8 * period, complex)
    np.add.at(binned, np.rint((w - w[0]) * binned.size / (2 * np.pi)).astype(int) % binned.size, h)
    times = np.arange(-(period // 4), period - period // 4)
    peak = int(times[np.abs(np.fft.ifft(binned)[times]).argmax()])
    uniform = (0 if two_sided else w[0]) + 2 * np.pi * np.arange(
        period // (1 + two_sided) + 1
    ) / period
    centred = np.interp(uniform, w, h * np.exp(1j * w * peak))
    response: Array
    if two_sided:
        response = np.fft.irfft(centred, period)
    else:  # A taper keeps the band's edge from ringing ahead of the onset.
        taper = np.cos(np.pi / 2 * np.minimum((uniform - w[0]) / (w[-1] - w[0]), 1)) ** 2
        response = np.fft.ifft((centred * taper)[:period])
    lead = period // 4
    found = onsets(np.roll(response, lead)[: lead + 1], peak - lead)
    # A crossing far ahead of the peak is noise, or the tail wrapped around.
    near = frozenset(each for each in found.candidates if each > peak - 0.8 * lead)
    return Onsets(near, found.latest if two_sided else math.inf)


def best_whole_delay(error_at: Callable[[int], float], found: Onsets) -> int:
    """The best of the likely delays, moved up or down for as long as that helps."""

    @cache
    def rank(delay: int) -> tuple[float, int]:
        # A low order can gain a little by cutting into the response, but that is not the onset.
        handicap = 1.4 if delay > found.latest else 1
        # Exact fits tie, and of those the longest delay is the onset.
        return max(handicap * error_at(delay), 1e-9), -delay

    best = min(sorted({0, *found.candidates}), key=rank)
    for direction in -1, 1:
        stride = 1
        for _ in range(16):
            if rank(best + direction * stride) < rank(best):
                best, stride = best + direction * stride, 2 * stride
            elif stride > 1:
                stride = 1
            else:
                break
    return best


class _DelayedFit:
    """Poles, and a delay that is taken out of the data: a `Place` for the descent."""

    def __init__(self, fit: PoleFit, space: FrequencySpace, delay: float) -> None:
        self.fit, self.space, self.delay, self.value = fit, space, delay, fit.value
        self._length = 1 / (np.abs(space.w).max() or 1.0)

    def normal_equations(self) -> tuple[Array, Array]:
        return self.fit.normal_equations(1j * self._length * self.space.w * self.space.y)

    def moved(self, step: Array) -> Self:
        space, change = copy.copy(self.space), step[-1] * self._length
        space.y = space.y * np.exp(1j * space.w * change)
        return type(self)(self.fit.moved(step[:-1], space), space, self.delay + change)


def further_delay(fit: PoleFit) -> tuple[float, float]:
    """The real delay to take out as well, in the problem's unit, and the error's ratio after."""
    assert isinstance(fit.space, FrequencySpace)
    best = polished(_DelayedFit(fit, fit.space, 0.0), 200, tol=1e-6)
    return best.delay / fit.space.frequency_unit, math.sqrt(best.value / (fit.value or 1.0))
