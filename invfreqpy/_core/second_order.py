"""Second-order sections that keep a filter's delay, and exist for every filter."""

from contextlib import suppress

import numpy as np

from .arrays import Array


def to_second_order(zeros: Array, poles: Array, gain: complex, analog: bool, real: bool) -> Array:
    """Sections with exactly the response of SciPy's ``freqz_zpk`` or ``freqs_zpk``."""
    from scipy.signal import zpk2sos  # Slow to import, and only needed here.

    delay = 0 if analog else poles.size - zeros.size
    sos = None
    # SciPy pairs neither complex nor improper filters, and can run out of real roots to pair.
    if real and zeros.size <= poles.size:
        with suppress(IndexError, ValueError):
            sos = zpk2sos(zeros, poles, gain, analog=analog)
    if sos is None:
        sos = _paired_by_frequency(np.append(zeros, np.zeros(delay)), poles, gain, analog, real)
    # Each missing zero became one at the origin, which is a trailing 0. Move it to the front.
    for section in sos:
        while delay and section[2] == 0:
            section[:3], delay = np.roll(section[:3], 1), delay - 1
    return sos


def _paired_by_frequency(
    zeros: Array, poles: Array, gain: complex, analog: bool, real: bool
) -> Array:
    count = max((max(zeros.size, poles.size) + 1) // 2, 1)
    sos = np.zeros((count, 6), float if real else complex)
    for half, each in (sos[:, :3], zeros), (sos[:, 3:], poles):
        factors = quadratic_factors(each[np.argsort(each.imag if analog else np.angle(each))], real)
        for row, factor in zip(half, factors + [np.ones(1)] * (count - len(factors)), strict=True):
            row[slice(3 - factor.size, 3) if analog else slice(factor.size)] = factor
    sos[0, :3] *= gain
    return sos


def quadratic_factors(zeros: Array, real: bool) -> list[Array]:
    """Monic factors of degree two, and a last of degree one if the number of roots is odd."""
    pairs = zeros[zeros.imag > 0] if real else zeros[:0]
    single = np.sort(zeros[zeros.imag == 0].real) if real else zeros
    factors = [np.array([1, -2 * zero.real, abs(zero) ** 2]) for zero in pairs]
    for first, second in zip(single[::2], single[1::2], strict=False):
        factors.append(np.array([1, -first - second, first * second]))
    return factors + [np.array([1, -single[-1]])] * (single.size % 2) if single.size else factors
