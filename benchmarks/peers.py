"""The tools that the default fit is compared with, as black boxes."""

import logging
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import dense_port


def relative_error(fitted, h):
    return float(np.linalg.norm(fitted - h) / np.linalg.norm(h))


def zpk_response(zpk, w, analog):
    """Summing logarithms, since SciPy's products overflow at high order in the gigahertz."""
    zeros, poles, gain = zpk
    x = (1j * w if analog else np.exp(1j * w))[:, None]
    return np.exp(np.log(gain + 0j) + np.log(x - zeros).sum(1) - np.log(x - poles).sum(1))


def gauss_newton(problem):
    """The error of MATLAB's algorithm after 30 steps, ported densely; None if it overflows."""
    h, w, order, analog = problem.h, problem.w, problem.order, problem.analog
    with np.errstate(all="ignore"):
        try:
            b, a = dense_port.invfreq(h, w, order, order, None, 30, analog=analog)
        except np.linalg.LinAlgError:
            return None
        x = 1j * w if analog else np.exp(1j * w)
        error = relative_error(np.polyval(b, x) / np.polyval(a, x), h)
    return error if np.isfinite(error) else None


class VectorFit(NamedTuple):
    error: float
    #: Takes frequencies in the problem's unit.
    response: Callable
    poles: np.ndarray


def _hertz(w, analog):
    return (w if analog else np.tan(w / 2)) / (2 * np.pi)


def vector_fitting(h, w, order, analog):
    """The better of scikit-rf's two starts. `h` has frequency last."""
    import skrf

    logging.getLogger("skrf").setLevel(logging.ERROR)
    # It fits square networks, so other sets are padded with responses of zero.
    rows = h.reshape(-1, w.size)
    ports = math.ceil(math.sqrt(len(rows)))
    s = np.pad(rows, [(0, ports**2 - len(rows)), (0, 0)]).T.reshape(-1, ports, ports)
    fits = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network = skrf.Network(frequency=skrf.Frequency.from_f(_hertz(w, analog), unit="hz"), s=s)
        for spacing in ("lin", "log"):
            fit = skrf.vectorFitting.VectorFitting(network)
            fit.vector_fit(0, order // 2, init_pole_spacing=spacing, enforce_dc=False)

            def response(w, fit=fit):
                entries = (divmod(index, ports) for index in range(len(rows)))
                values = [fit.get_model_response(*each, _hertz(w, analog)) for each in entries]
                return np.reshape(values, (*h.shape[:-1], -1))

            fits.append(VectorFit(relative_error(response(w), h), response, fit.poles))
    return min(fits, key=lambda fit: fit.error)


def pyvectorfit(h, w, order, analog):
    """Fit by pyvectorfit, and return a function for its error, so that only the fit is timed."""
    import pyvectorfit

    hertz = _hertz(w, analog)
    model = pyvectorfit.fit(hertz, h, poles=order, weights=None).model
    return lambda: relative_error(np.ravel(model.response(hertz)), h)


def excess_outside(fit, h, w):
    """An analog model's highest gain outside the band, in dB above the data's peak."""
    low, high = w[w > 0].min(), w.max()
    x = np.r_[np.geomspace(low / 100, low, 300), np.geomspace(high, 1e3 * high, 3000)]
    x = np.r_[x, [each for each in abs(fit.poles.imag) if low / 100 < each < low or each > high]]
    return float(20 * np.log10(abs(fit.response(x)).max() / abs(h).max()))
