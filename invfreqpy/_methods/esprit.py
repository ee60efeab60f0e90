"""ESPRIT (Roy and Kailath, 1989): poles from the shift of a signal's dominant subspace."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._linalg.arrays import Array
from .._models.roots import eigenvalues

# The most samples, and the longest window unless the poles need more, which bound the time.
_SAMPLES, _WINDOW = 4096, 300


def esprit_poles(x: Array, count: int) -> Array:
    """The poles of this many exponentials, from at least twice as many samples."""
    x = x[: max(_SAMPLES, 4 * count)]
    window = min(x.size // 2, max(_WINDOW, 2 * count)) + 1
    rows = np.linalg.qr(sliding_window_view(x, window), "r")
    subspace = np.linalg.svd(rows)[2][:count].T
    return eigenvalues(np.linalg.lstsq(subspace[:-1], subspace[1:], rcond=None)[0])
