"""The time domain: Gram matrices from lag sums."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._linalg.arrays import Array, toeplitz_view
from .._models.filters import convolve, recursive_filter, window_of
from .domain import Domain, Filter

# With this many rows, a step of a recursion for all of them repays its overhead.
_MANY_ROWS = 128


class TimeAxis(Domain):
    """Samples ``first <= n < length`` of signals that are zero before ``n = 0``."""

    def __init__(self, length: int, first: int = 0) -> None:
        self.length, self.first = length, first
        self.size = length - first

    def multiply(self, coefficients: Array, signal: Array) -> Array:
        return convolve(coefficients, signal)[..., self.first :]

    def inverse(self, a: Array) -> Filter:
        return lambda signal: (
            recursive_filter(np.ones(1), a, signal) if signal.ndim == 1 else _all_pole(a, signal)
        )

    def correlate(self, signal: Array, count: int, other: Array) -> Array:
        window = window_of(signal, self.first - count + 1, self.length)
        if window.ndim > 1:
            columns = sliding_window_view(window.conj(), self.size, axis=1)[:, ::-1, None]
            return (columns @ other[:, None, :, None])[..., 0, 0]
        return np.correlate(window, other, "valid")[::-1].conj()

    def gram(self, p: Array, p_count: int, q: Array, q_count: int) -> Array:
        """Start from the first row and column; each step down a diagonal shifts the sum by one."""
        gram = np.empty((p_count, q_count, *p.shape[:-1]), np.result_type(p, q))
        gram[:, 0] = self.correlate(p, p_count, q[..., self.first :]).T
        row = gram[:, 0] if p is q else self.correlate(q, q_count, p[..., self.first :]).T
        gram[0] = row.conj()

        def products_before(edge: int) -> Array:
            p_edge = window_of(p, edge - p_count + 1, edge).T[::-1].conj().copy()
            return p_edge[:, None] * window_of(q, edge - q_count + 1, edge).T[::-1].copy()

        entering = products_before(self.first) if self.first else 0.0
        np.subtract(entering, products_before(self.length), gram[1:, 1:])
        for k in range(1, p_count):
            gram[k, 1:] += gram[k - 1, :-1]
        # Where the last samples dominate, the subtraction has cancelled. Leave it to QR.
        cancelled = p is q and gram[-1, -1].real < 1e-2 * gram[0, 0].real
        if p.ndim > 1 or cancelled:
            gram[..., cancelled] = np.nan
        return gram if p.ndim == 1 else gram.transpose(2, 0, 1)

    def fill_columns(self, out: Array, signal: Array, rows: slice) -> None:
        count, size = out.shape
        start = self.first + rows.start
        window = window_of(signal, start - count + 1, start + size)
        out[:] = toeplitz_view(window, size, count, count - 1).T


def _all_pole(a: Array, signals: Array) -> Array:
    """Filter each row by its monic 1/A, with a loop over the samples or the rows."""
    (count, size), order = signals.shape, a.shape[-1] - 1
    if order == 0:
        return signals
    a = np.broadcast_to(a, (count, order + 1))
    if count < _MANY_ROWS:
        return np.array(
            [recursive_filter(np.ones(1), *pair) for pair in zip(a, signals, strict=True)]
        )
    weights = np.ascontiguousarray(-a.T[::-1])
    weights[-1] = 1
    output = np.zeros((order + size, count), np.result_type(a, signals))
    output[order:] = signals.T
    for n in range(size):
        output[order + n] = np.einsum("kp,kp->p", weights, output[n : order + n + 1])
    return output[order:].T.copy()


def padded_spectrum(signal: Array) -> tuple[Array, Array]:
    """Frequencies and transform of a signal padded to twice its length; one-sided if it is real."""
    size = 2 * signal.size
    if signal.dtype.kind == "c":
        return 2 * np.pi * np.fft.fftfreq(size), np.fft.fft(signal, size)
    return 2 * np.pi * np.fft.rfftfreq(size), np.fft.rfft(signal, size)
