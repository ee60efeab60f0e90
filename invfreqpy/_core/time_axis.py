"""The time domain: convolution, recursive filtering and Gram matrices from lag sums."""

import numpy as np

from .arrays import Array, toeplitz_view
from .domain import Domain, Filter

# Arithmetic on denormals is slow, so decaying tails are cut off well before their squares get
# there. The engine's signals have been brought to within 1e20 of 1.
_NEGLIGIBLE = 1e-120
# numpy.convolve unrolls kernels up to about this length, and is several times slower beyond.
_UNROLLED_TAPS = 11


class TimeAxis(Domain):
    """Samples ``first <= n < length`` of signals that are zero before ``n = 0``."""

    def __init__(self, length: int, first: int = 0) -> None:
        self.length, self.first = length, first
        self.size = length - first

    def multiply(self, coefficients: Array, signal: Array) -> Array:
        return convolve(coefficients, signal)[self.first :]

    def inverse(self, a: Array) -> Filter:
        return lambda signal: recursive_filter(np.ones(1), a, signal)

    def correlate(self, signal: Array, count: int, other: Array) -> Array:
        window = _window(signal, self.first - count + 1, self.length)
        return np.correlate(window, other, "valid")[::-1].conj()

    def gram(self, p: Array, p_count: int, q: Array, q_count: int) -> Array:
        """Start from the first row and column; each step down a diagonal shifts the sum by one."""
        gram = np.empty((p_count, q_count), np.result_type(p, q))
        gram[:, 0] = self.correlate(p, p_count, q[self.first :])
        gram[0] = (gram[:, 0] if p is q else self.correlate(q, q_count, p[self.first :])).conj()

        def products_before(edge: int) -> Array:
            p_edge = _window(p, edge - p_count + 1, edge)[::-1]
            return np.outer(p_edge.conj(), _window(q, edge - q_count + 1, edge)[::-1])

        gram[1:, 1:] = products_before(self.first) - products_before(self.length)
        for row in range(1, p_count):
            gram[row, 1:] += gram[row - 1, :-1]
        if p is q and gram[-1, -1].real < 1e-2 * gram[0, 0].real:
            # The last samples dominate, so the subtraction has cancelled. Leave it to QR.
            gram[:] = np.nan
        return gram

    def fill_columns(self, out: Array, signal: Array, rows: slice) -> None:
        count, size = out.shape
        start = self.first + rows.start
        window = _window(signal, start - count + 1, start + size)
        out[:] = toeplitz_view(window, size, count, count - 1).T


def _window(signal: Array, start: int, stop: int) -> Array:
    """``signal[start:stop]``, with zeros at negative times."""
    if start >= 0:
        return signal[start:stop]
    return np.concatenate([np.zeros(-start, signal.dtype), signal[:stop]])


def convolve(taps: Array, signal: Array) -> Array:
    """The first ``len(signal)`` samples of the convolution."""
    size = signal.size
    real = taps.dtype.kind == signal.dtype.kind == "f"
    if not (real and taps.size <= 4 * _UNROLLED_TAPS and size > 1000):
        return np.convolve(signal, taps)[:size]
    result = np.convolve(signal, taps[:_UNROLLED_TAPS])[:size]
    for start in range(_UNROLLED_TAPS, taps.size, _UNROLLED_TAPS):
        result[start:] += np.convolve(signal, taps[start : start + _UNROLLED_TAPS])[: size - start]
    return result


def support(signal: Array) -> int:
    """The length of `signal` without its negligible tail."""
    if not abs(signal[-1]) <= _NEGLIGIBLE:
        return signal.size
    significant = ~(np.abs(signal) <= _NEGLIGIBLE)
    return signal.size - int(significant[::-1].argmax()) if significant.any() else 0


def without_negligible_tail(signal: Array) -> Array:
    """A signal of the same length, whose negligible tail is exactly zero."""
    length = support(signal)
    if length == signal.size:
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


def padded_spectrum(signal: Array) -> tuple[Array, Array]:
    """Frequencies and transform of a signal padded to twice its length; one-sided if it is real."""
    size = 2 * signal.size
    if signal.dtype.kind == "c":
        return 2 * np.pi * np.fft.fftfreq(size), np.fft.fft(signal, size)
    return 2 * np.pi * np.fft.rfftfreq(size), np.fft.rfft(signal, size)
