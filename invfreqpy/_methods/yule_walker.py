"""The modified Yule-Walker method: a filter whose magnitude follows a piecewise linear curve.

The inverse transform of the squared magnitude is an autocorrelation r. If that is the
autocorrelation of B/A, of order n, then ``(a * r)[k] = 0`` for ``k > n``, which gives A. The causal
half of r is then the impulse response of some Q/A, so the power spectrum is ``2 Re(Q/A)``. B is
fitted to that spectrum's minimum-phase factor, which comes from folding its cepstrum.

B. Friedlander and B. Porat, "The modified Yule-Walker method of ARMA spectral estimation", IEEE
Trans. Aerospace and Electronic Systems 20, 158-173, 1984. The sizes and windows are those that
reproduce MATLAB's recorded outputs.
"""

from itertools import pairwise

import numpy as np

from .._linalg.arrays import EPS, Array, ldexp, split_exponent
from .._models.roots import stabilized
from .._polynomial.problem import LinearFit, time_problem
from .prony import prony_denominator

_FFT_SIZE = 1024
_LAGS_PER_ORDER = 4
#: The magnitude is drawn on this many points, from 0 to the Nyquist frequency.
GRID_POINTS = _FFT_SIZE // 2 + 1
#: A step is drawn as a ramp over this many points to each side.
RAMP_REACH = 10
#: Beyond this, there are more lags than the transform has.
MAX_ORDER = _FFT_SIZE // _LAGS_PER_ORDER


def grid_indices(f: Array) -> Array:
    """The point of the grid at which a segment that starts at each frequency begins."""
    return np.floor(GRID_POINTS * f).astype(int)


def drawn(f: Array, m: Array) -> Array:
    """The magnitude on the grid."""
    curve, start = np.empty(GRID_POINTS), 0
    for (first, last), stop, width in zip(
        pairwise(m), grid_indices(f[1:]), np.diff(f), strict=True
    ):
        if width == 0:
            start, stop = stop - RAMP_REACH, stop + RAMP_REACH + 1
        curve[start:stop] = np.linspace(first, last, stop - start)
        start = stop
    return curve


def _minimum_phase_factor(spectrum: Array) -> Array:
    """The impulse response. Negative parts of the spectrum give the logarithm a phase of pi."""
    nonzero = np.where(spectrum == 0, EPS * np.abs(spectrum).max(), spectrum)
    cepstrum = np.fft.ifft(np.log(nonzero.astype(complex)))[: _FFT_SIZE // 2]
    cepstrum[0] /= 2
    return np.fft.ifft(np.exp(np.fft.fft(cepstrum, _FFT_SIZE))).real


def yule_walker(order: int, f: Array, m: Array) -> LinearFit:
    """Fit the magnitudes `m` at the frequencies `f`. The rank is that of the equations for A."""

    def numerator(response: Array) -> Array:
        problem = time_problem(response[:lags].copy(), None, order, order)
        return ldexp(problem.best_numerator(a)[0], problem.gain_exponent)

    lags = _LAGS_PER_ORDER * order
    m, exponent = split_exponent(m)
    correlation = np.fft.irfft(drawn(f, m) ** 2)[:lags] * np.hamming(2 * lags - 1)[lags - 1 :]
    a, rank = prony_denominator(correlation, order, order)
    a = stabilized(a, analog=False)
    correlation[0] /= 2
    causal_part = np.fft.fft(numerator(correlation), _FFT_SIZE) / np.fft.fft(a, _FFT_SIZE)
    return ldexp(numerator(_minimum_phase_factor(2 * causal_part.real)), exponent), a, rank
