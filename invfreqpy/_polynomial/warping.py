"""All-pass frequency warping, in which ``(1/z - c)/(1 - c/z)`` stands in for 1/z."""

import math

import numpy as np

from .._linalg.arrays import Array
from .._models.models import Model, Roots


def bark_coefficient(fs: float) -> float:
    """The coefficient that best matches the Bark scale at `fs` in Hz (Smith and Abel, 1999)."""
    return 1.0674 * math.sqrt(2 / math.pi * math.atan(0.06583 * fs / 1000)) - 0.1916


def warped_frequencies(w: Array, c: float) -> Array:
    """Where each frequency lands. A positive `c` spreads out the low ones."""
    return w + 2 * np.arctan2(c * np.sin(w), 1 - c * np.cos(w))


def stretch(w: Array, c: float) -> Array:
    """The derivative of `warped_frequencies`."""
    return (1 - c * c) / (1 - 2 * c * np.cos(w) + c * c)


def order_factor(w: Array, c: float, excess: int) -> Array:
    """What a warped model lacks for it to map back to the same orders, if ``nb - na = excess``."""
    return (1 - c * np.exp(-1j * w)) ** excess


def warped_impulse_response(h: Array, c: float, excess: int) -> Array:
    """The response whose spectrum is that of `h` on the warped axis, over the `order_factor`."""
    length = math.ceil((h.size + 40 + 2 * abs(excess)) * (1 + abs(c)) / (1 - abs(c)))
    size = 2 ** math.ceil(math.log2(1.2 * length))
    if size > 2**25:
        raise ValueError(f"warp={c:g} stretches h to {length} samples; use a smaller warp.")
    real = h.dtype.kind != "c"
    w = warped_frequencies(2 * np.pi * (np.fft.rfftfreq if real else np.fft.fftfreq)(size), -c)
    spectrum = _transform_at(h, w) / order_factor(w, c, excess)
    return np.fft.irfft(spectrum) if real else np.fft.ifft(spectrum)


def _transform_at(h: Array, w: Array) -> Array:
    """The transform of `h` at any frequencies: a padded FFT, interpolated by a Gaussian kernel."""
    size, reach, variance = 4 * h.size, 12, 2.2  # In bins. The error is near 1e-14.
    centre = h.size // 2
    offsets = (np.arange(h.size) - centre) / size
    # Undo in advance the smoothing that the kernel will do.
    sharpened = h * np.exp(2 * variance * (np.pi * offsets) ** 2) / math.sqrt(2 * np.pi * variance)
    bins = np.fft.fft(np.roll(np.pad(sharpened, (0, size - h.size)), -centre))
    position = w * size / (2 * np.pi)
    nearest = np.rint(position).astype(int)
    total = np.zeros(w.size, complex)
    for step in range(-reach, reach + 1):
        kernel = np.exp((nearest + step - position) ** 2 / (-2 * variance))
        total += kernel * bins[(nearest + step) % size]
    return total * np.exp(-1j * w * centre)


def unwarped(model: Model, c: float) -> Roots:
    """A model of the warped axis, times its `order_factor`, as an ordinary filter."""
    zeros, poles, gain, nb, _, real = model.as_roots()
    # Each factor 1 - r/z becomes (1 + r c) - (r + c)/z, and each delay becomes -c + 1/z.
    leading = np.append(1 + c * zeros, np.full(nb - zeros.size, -c))
    trailing = np.append(zeros + c, np.full(nb - zeros.size, -1))
    finite = leading != 0
    gain *= np.where(finite, leading, -trailing).prod() / (1 + c * poles).prod()
    zeros, poles = trailing[finite] / leading[finite], (poles + c) / (1 + c * poles)
    return Roots(zeros, poles, gain.real if real else gain, nb, False, real)
