"""A rational model, held as coefficients or as roots, and its other forms."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, ldexp, moderated
from .roots import expand, roots
from .second_order import to_second_order
from .time_axis import recursive_filter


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
        (b, b_exponent), (signal, exponent) = moderated(self.b), moderated(signal)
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
        zeros, poles, gain = self.zpk()
        x = 1j * w if self.analog else np.exp(1j * w)
        response = np.full(x.shape, gain, complex)
        # Roots of like size take turns, so that the running product stays in range.
        zeros, poles = (each[np.argsort(-np.abs(each))] for each in (zeros, poles))
        for index in range(max(zeros.size, poles.size)):
            if index < zeros.size:
                response *= x - zeros[index]
            if index < poles.size:
                response /= x - poles[index]
        return response

    def filter(self, signal: Array) -> Array:
        from scipy.signal import sosfilt  # Slow to import, and only needed here.

        return sosfilt(self.sos(), signal)

    @property
    def orders(self) -> tuple[int, int]:
        return self.nb, self.poles.size

    def as_coefficients(self) -> Coefficients:
        b = self.gain * expand(self.zeros, self.real)
        leading = np.zeros(self.nb - self.zeros.size)
        return Coefficients(
            np.concatenate([leading, b]), expand(self.poles, self.real), self.analog
        )

    def as_roots(self) -> "Roots":
        return self


Model = Coefficients | Roots
