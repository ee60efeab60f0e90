"""All-pass frequency warping, in which ``(1/z - c)/(1 - c/z)`` stands in for 1/z."""

import math

import numpy as np

from .arrays import Array
from .circle import PowerTable
from .models import Model, Roots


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
    real = h.dtype.kind != "c"
    w = warped_frequencies(2 * np.pi * (np.fft.rfftfreq if real else np.fft.fftfreq)(size), -c)
    spectrum = PowerTable(w, h.size - 1).evaluate(h) / order_factor(w, c, excess)
    return np.fft.irfft(spectrum) if real else np.fft.ifft(spectrum)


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
