"""Schuster's periodogram at uneven times, ``|sum(x exp(-j w t))|**2``.

With the times rounded to a fine grid it is one FFT, so its cost grows about as the samples do.
"""

import math

import numpy as np

from .._linalg.arrays import Array

# Frequencies are sought up to this many times the Nyquist frequency of the median spacing.
_PAST_NYQUIST = 4
# The grid has this many points in the shortest period. With fewer, rounding the times can make the
# highest peak look lower than its side lobes.
_PER_PERIOD = 4
# The grid is padded to this many times its length, or the highest peak could fall between bins.
_PADDING = 3
# The grid has at most so many points for each sample, or in all, which bounds the memory when times
# come in tight clusters.
_MOST_POINTS = 16, 2**15
# Times have a common spacing, or a side lobe, if their phases at some frequency agree this well.
# Beyond it, aliases are too alike for a periodogram to choose while other terms are still missing.
_COHERENT = 0.3


def common_spacing(gaps: Array) -> float | None:
    """The spacing of nearly even times, which may have gaps."""
    median = np.median(gaps)
    steps = np.rint(gaps / median)
    spacing = float(gaps[steps == 1].mean()) if (steps == 1).any() else float(median)
    is_coherent = np.cos(2 * math.pi * gaps / spacing)[steps > 0].sum() > _COHERENT * gaps.size
    return spacing if is_coherent else None


def highest_peak(t: Array, signal: Array, real: bool) -> tuple[float, float]:
    """The frequency at which a signal at rising times is strongest, and its power there."""
    w, sizes = _amplitudes(t, signal, real)
    return w[sizes.argmax()], sizes.max() ** 2


def highest_side_lobe(t: Array) -> float | None:
    """How far from a tone these times show a strong copy of it, as bursts do at their rate.

    That is the highest side lobe of the spectral window, the periodogram of a constant.
    """
    w, sizes = _amplitudes(t, np.ones(t.size), True)
    # Measured from the lowest point before it, since crowded times give a wide main lobe.
    rises = sizes - np.minimum.accumulate(sizes)
    return float(w[rises.argmax()]) if rises.max() > _COHERENT * t.size else None


def _amplitudes(t: Array, signal: Array, real: bool) -> tuple[Array, Array]:
    """Frequencies, and the square root of the periodogram at each."""
    gaps = np.diff(np.unique(t))
    spacing = common_spacing(gaps) or float(np.median(gaps)) / _PAST_NYQUIST
    most = max(_MOST_POINTS[0] * t.size, _MOST_POINTS[1])
    step = max(2 * spacing / _PER_PERIOD, (t[-1] - t[0]) / most)
    places = np.rint((t - t[0]) / step).astype(int)
    size = 2 ** math.ceil(math.log2(_PADDING * (places[-1] + 1)))
    bins = np.arange(0 if real else -size // _PER_PERIOD, size // _PER_PERIOD + 1)
    gridded = np.bincount(places, signal.real)
    if real:
        sizes = np.abs(np.fft.rfft(gridded, size)[bins])
    else:
        sizes = np.abs(np.fft.fft(gridded + 1j * np.bincount(places, signal.imag), size)[bins])
    return 2 * math.pi * bins / (size * step), sizes
