"""Convolution and recursive filtering, for signals that may die away."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._linalg.arrays import Array

# Arithmetic on denormals is slow, so decaying tails are cut off well before their squares get
# there. The engine's signals have been brought to within 1e20 of 1.
_NEGLIGIBLE = 1e-120
# numpy.convolve unrolls kernels up to about this length, and is several times slower beyond.
_UNROLLED_TAPS = 11
# The taps on each side of a fractional delay, and the shape of their Kaiser window.
_SINC_REACH, _KAISER_BETA = 64, 9.5


def window_of(signal: Array, start: int, stop: int) -> Array:
    """``signal[start:stop]``, with zeros at negative times."""
    if start >= 0:
        return signal[..., start:stop]
    zeros = np.zeros((*signal.shape[:-1], -start), signal.dtype)
    return np.concatenate([zeros, signal[..., :stop]], axis=-1)


def convolve(taps: Array, signal: Array) -> Array:
    """The convolution, cut to the length of `signal`."""
    if signal.ndim > 1:
        count, size = taps.shape[-1], signal.shape[-1]
        columns = sliding_window_view(window_of(signal, 1 - count, size), size, axis=1)
        return np.einsum("...k,...ki->...i", taps[..., ::-1], columns)
    size = signal.size
    real = taps.dtype.kind == signal.dtype.kind == "f"
    if not (real and taps.size <= 4 * _UNROLLED_TAPS and size > 1000):
        return np.convolve(signal, taps)[:size]
    result = np.convolve(signal, taps[:_UNROLLED_TAPS])[:size]
    for start in range(_UNROLLED_TAPS, taps.size, _UNROLLED_TAPS):
        result[start:] += np.convolve(signal, taps[start : start + _UNROLLED_TAPS])[: size - start]
    return result


def support(signal: Array) -> int:
    """The length of `signal` without its negligible tail. A stack keeps its length."""
    if signal.ndim > 1 or not abs(signal[-1]) <= _NEGLIGIBLE:
        return signal.shape[-1]
    significant = ~(np.abs(signal) <= _NEGLIGIBLE)
    return signal.size - int(significant[::-1].argmax()) if significant.any() else 0


def without_negligible_tail(signal: Array) -> Array:
    """A signal of the same length, whose negligible tail is exactly zero."""
    length = support(signal)
    if length == signal.shape[-1]:
        return signal
    return np.concatenate([signal[:length], np.zeros(signal.size - length, signal.dtype)])


def recursive_filter(b: Array, a: Array, signal: Array) -> Array:
    """Filter from rest, and stop when the response has died away."""
    if a.size == 1:
        return convolve(b / a[0], signal)
    from scipy.signal import lfilter  # Slow to import, and only needed here.

    stop = support(signal) + 512
    if stop >= signal.size:
        return lfilter(b, a, signal)
    output = np.zeros(signal.size, np.result_type(b, a, signal))
    state = np.zeros(max(a.size, b.size) - 1, output.dtype)
    start, length = 0, 512
    while start < signal.size:
        output[start:stop], state = lfilter(b, a, signal[start:stop], zi=state)
        if np.abs(state).max() <= _NEGLIGIBLE:
            break
        length *= 2
        start, stop = stop, stop + length
    return without_negligible_tail(output)


def delay_filter(delay: float) -> tuple[Array, int]:
    """The taps of a delay by any number of samples, and the time of the first tap."""
    whole = round(delay)
    if delay == whole:
        return np.ones(1), whole
    times = np.arange(-_SINC_REACH, _SINC_REACH + 1) - (delay - whole)
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (times / (_SINC_REACH + 1)) ** 2))
    return np.sinc(times) * window / np.i0(_KAISER_BETA), whole - _SINC_REACH
