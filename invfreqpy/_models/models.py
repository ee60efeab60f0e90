"""A rational model, held as coefficients or as roots, and its other forms."""

import math
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, NotFiniteError, ldexp, split_exponent
from .filters import recursive_filter
from .roots import expand, roots
from .second_order import to_second_order

#: Frequencies evaluated at a time: few enough to stay in the cache while every root passes.
_BLOCK = 8192
#: Denormals below this hold fewer than nine digits.
LEAST_PRECISE = 1e-315


class Coefficients(NamedTuple):
    """B/A in SciPy's order, with ``a[0] = 1``."""

    b: Array
    a: Array
    analog: bool

    def response(self, w: Array) -> Array:
        if self.analog:
            # Above 1 rad/s, evaluate in 1/s so that high powers cannot overflow.
            high = np.abs(w) > 1
            s = 1j * w
            x = np.where(high, 1 / np.where(high, s, 1), s)
            direct = np.polyval(self.b, x) / np.polyval(self.a, x)
            inverse = np.polyval(self.b[::-1], x) / np.polyval(self.a[::-1], x)
            return np.where(high, inverse * x ** (self.a.size - self.b.size), direct)
        delay = np.exp(-1j * w)
        return np.polyval(self.b[::-1], delay) / np.polyval(self.a[::-1], delay)

    def filter(self, signal: Array) -> Array:
        (b, b_exponent), (signal, exponent) = split_exponent(self.b), split_exponent(signal)
        return ldexp(recursive_filter(b, self.a, signal), b_exponent + exponent)

    @property
    def orders(self) -> tuple[int, int]:
        return self.b.size - 1, self.a.size - 1

    @property
    def poles(self) -> Array:
        return roots(self.a)

    def as_coefficients(self) -> "Coefficients":
        return self

    def as_roots(self) -> "Roots":
        zeros, real = roots(self.b), self.a.dtype.kind != "c"
        gain = self.b[self.b.size - 1 - zeros.size].item()
        return Roots(zeros, self.poles, gain, self.b.size - 1, self.analog, real)


class Roots(NamedTuple):
    """B/A by the roots of B and of A. There are fewer than `nb` zeros if B has leading zeros."""

    zeros: Array
    poles: Array
    #: The first coefficient of B that is not zero.
    gain: complex
    nb: int
    analog: bool
    real: bool

    def zpk(self) -> tuple[Array, Array, complex]:
        """SciPy's form, in which a digital filter has roots at 0 to make up the two orders."""
        excess = 0 if self.analog else self.nb - self.poles.size
        zeros = np.concatenate([self.zeros, np.zeros(max(-excess, 0))])
        return zeros, np.concatenate([self.poles, np.zeros(max(excess, 0))]), self.gain

    def sos(self) -> Array:
        return to_second_order(*self.zpk(), self.analog, self.real)

    def response(self, w: Array) -> Array:
        # Roots of like size take turns, so that the running product seldom leaves the range.
        zeros, poles = (each[np.argsort(-np.abs(each))] for each in (self.zeros, self.poles))
        lag = 0 if self.analog else self.nb - poles.size
        flat, response = w.ravel(), np.empty(w.size, complex)
        for start in range(0, w.size, _BLOCK):
            block = flat[start : start + _BLOCK]
            x = 1j * block if self.analog else np.exp(1j * block)
            try:
                with np.errstate(over="raise", under="raise"):
                    values = _product(x, zeros, poles, self.gain, rescale=False)
            except FloatingPointError:
                values = _product(x, zeros, poles, self.gain, rescale=True)
            response[start : start + _BLOCK] = values * x**-lag if lag else values
        return response.reshape(w.shape)

    def filter(self, signal: Array) -> Array:
        from scipy.signal import sosfilt  # Slow to import, and only needed here.

        return sosfilt(self.sos(), signal)

    @property
    def orders(self) -> tuple[int, int]:
        return self.nb, self.poles.size

    def as_coefficients(self) -> Coefficients:
        b = self.gain * expand(self.zeros, self.real)
        b = np.concatenate([np.zeros(self.nb - self.zeros.size), b])
        return Coefficients(b, expand(self.poles, self.real), self.analog)

    def as_roots(self) -> "Roots":
        return self

    def rescaled(self, frequency_unit: float, gain_exponent: int) -> "Roots":
        """The model with its frequencies times a unit, and its gain times a power of two."""
        mantissa, exponent = math.frexp(frequency_unit)
        degree = self.poles.size - self.zeros.size if self.analog else 0
        scaled = np.array([self.gain * mantissa**degree])
        gain = ldexp(scaled, exponent * degree + gain_exponent).item()
        zeros, poles = self.zeros * frequency_unit, self.poles * frequency_unit
        underflowed = self.gain and abs(gain) < LEAST_PRECISE
        if underflowed or not np.isfinite(np.concatenate([zeros, poles, [gain]])).all():
            raise NotFiniteError(
                "The model's gain is outside float64. Rescale the data or the frequencies."
            )
        return self._replace(zeros=zeros, poles=poles, gain=gain)


Model = Coefficients | Roots


def _product(x: Array, zeros: Array, poles: Array, gain: complex, rescale: bool) -> Array:
    """``gain * prod(x - zeros) / prod(x - poles)``; `rescale` carries the exponent apart."""
    product = np.full(x.shape, gain, complex)
    exponents = np.zeros(x.shape, int)
    for zero, pole in zip_longest(zeros.tolist(), poles.tolist()):
        if rescale:
            shifts = np.frexp(np.abs(product))[1]
            product, exponents = ldexp(product, -shifts), exponents + shifts
        if zero is not None:
            product *= x - zero
        if pole is not None:
            product /= x - pole
    return ldexp(product, exponents) if rescale else product
