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

#: The method uses this many lags of the autocorrelation for each order.
LAGS_PER_ORDER = 4


def drawn(f: Array, m: Array, npt: int, lap: int) -> Array:
    """The magnitude on ``npt + 1`` even points, with each step as a ramp over ``lap + 1``."""
    curve, start = np.empty(npt + 1), 0
    for k, (first, last) in enumerate(pairwise(m)):
        stop = int((npt + 1) * f[k + 1])
        if f[k] == f[k + 1]:
            start -= lap // 2
            stop = start + lap + 1
            if start < 0 or stop > curve.size:
                raise ValueError(
                    f"The step at f[{k}] = {f[k]:g} is drawn as a ramp of width lap/npt = "
                    f"{lap / npt:.2g}, which would leave the band. Lower lap, move the step away "
                    "from the end, or give it two different frequencies."
                )
        curve[start:stop] = np.linspace(first, last, max(stop - start, 0))
        start = stop
    return curve


def _minimum_phase_factor(spectrum: Array) -> Array:
    """The impulse response. Negative parts of the spectrum give the logarithm a phase of pi."""
    nonzero = np.where(spectrum == 0, EPS * np.abs(spectrum).max(), spectrum)
    cepstrum = np.fft.ifft(np.log(nonzero.astype(complex)))[: spectrum.size // 2]
    cepstrum[0] /= 2
    return np.fft.ifft(np.exp(np.fft.fft(cepstrum, spectrum.size))).real


def yule_walker(order: int, curve: Array) -> LinearFit:
    """Fit a magnitude on even points from 0 to pi. The rank is that of the equations for A."""

    def numerator(response: Array) -> Array:
        problem = time_problem(response[:lags].copy(), None, order, order)
        return ldexp(problem.best_numerator(a)[0], problem.gain_exponent)

    lags, size = LAGS_PER_ORDER * order, 2 * (curve.size - 1)
    curve, exponent = split_exponent(curve)
    correlation = np.fft.irfft(curve**2)[:lags] * np.hamming(2 * lags - 1)[lags - 1 :]
    a, rank = prony_denominator(correlation, order, order)
    a = stabilized(a, analog=False)
    correlation[0] /= 2
    causal_part = np.fft.fft(numerator(correlation), size) / np.fft.fft(a, size)
    return ldexp(numerator(_minimum_phase_factor(2 * causal_part.real)), exponent), a, rank
