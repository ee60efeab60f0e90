"""Finding the onset delay of a response."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from .._core.arrays import Array, norm
from .._core.poles.spaces import FrequencySpace
from .._core.time_axis import padded_spectrum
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
    # Past the last pole only the delay still turns the phase.
    top = slice(-max(w.size // 10, 3), None)
    for guess in {0, *near}:  # The phase unwraps only about a guess that is close.
        phase = np.unwrap(np.angle(h[top] * np.exp(1j * w[top] * guess)))
        slope = np.nan_to_num((phase[-1] - phase[0]) / np.ptp(w[top]))
        near |= {guess - round(np.clip(slope, -period, period))}
    return Onsets(near, found.latest if two_sided else math.inf)


def onsets_of_record(y: Array, u: Array) -> Onsets:
    """Likely delays of an output behind its input, or ahead of it."""
    candidates: set[int] = set()
    half = max(y.size // 2, 1)
    # Differencing turns a step or an offset, which hides the delay, into a pulse, which shows it.
    for pair in (y, u), (np.diff(y, prepend=0), np.diff(u, prepend=0)):
        of_y, of_u = (padded_spectrum(each / (norm(each) or 1.0))[1] for each in pair)
        power = np.abs(of_u) ** 2
        # Deconvolution, held back where the input is weak.
        h = of_y * of_u.conj() / (power + 0.1 * power.mean() + 1e-300)
        response = np.fft.ifft(h) if y.dtype.kind == "c" else np.fft.irfft(h)
        around_zero = np.roll(response, half)[: 2 * half]
        candidates |= {each for each in onsets(around_zero, -half).candidates if each > -0.8 * half}
    return Onsets(frozenset(candidates))


def ranked_whole_delays(error_at: Callable[[int], float], found: Onsets) -> list[int]:
    """Try the likely delays, move the best while that helps, and rank all that were tried."""
    ranks: dict[int, tuple[float, int]] = {}

    def rank(delay: int) -> tuple[float, int]:
        if delay not in ranks:
            # Cutting into the response, or advancing it, can gain a little without being the onset.
            handicap = 1.4 if delay > found.latest else 1.1 if delay < 0 else 1
            # Exact fits tie, and of those the longest delay is the onset.
            ranks[delay] = max(handicap * error_at(delay), 1e-9), -delay
        return ranks[delay]

    best = min({0, *found.candidates}, key=rank)
    for direction in -1, 1:
        stride = 1
        for _ in range(16):
            if rank(best + direction * stride) < rank(best):
                best, stride = best + direction * stride, 2 * stride
            elif stride > 1:
                stride = 1
            else:
                break
    return sorted(ranks, key=rank)


class _DelayedFit:
    """Poles, and a delay that is taken out of the data: a `Place` for the descent."""

    def __init__(self, fit: PoleFit, delay: float) -> None:
        assert isinstance(fit.space, FrequencySpace)
        self.fit, self.space, self.delay, self.value = fit, fit.space, delay, fit.value
        self._length = 1 / (np.abs(self.space.w).max() or 1.0)

    def normal_equations(self) -> tuple[Array, Array]:
        return self.fit.normal_equations(1j * self._length * self.space.w * self.space.y)

    def moved(self, step: Array) -> Self:
        space, change = copy.copy(self.space), step[-1] * self._length
        space.y = space.y * np.exp(1j * space.w * change)
        return type(self)(self.fit.moved(step[:-1], space), self.delay + change)


def further_delay(fit: PoleFit) -> tuple[float, float]:
    """The real delay to take out as well, in the problem's unit, and the error that is left."""
    best = polished(_DelayedFit(fit, 0.0), 200, tol=1e-6)
    return best.delay / fit.space.frequency_unit, math.sqrt(best.fit.cost)
