"""The tools that the default fit is compared with, as black boxes."""

import logging
import warnings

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


def vector_fitting(problem):
    """The error of scikit-rf's vector fitting: the better of its two starts."""
    import skrf

    logging.getLogger("skrf").setLevel(logging.ERROR)
    hertz = (problem.w if problem.analog else np.tan(problem.w / 2)) / (2 * np.pi)
    errors = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network = skrf.Network(frequency=skrf.Frequency.from_f(hertz, unit="hz"), s=problem.h)
        for spacing in ("lin", "log"):
            fit = skrf.vectorFitting.VectorFitting(network)
            fit.vector_fit(0, problem.order // 2, init_pole_spacing=spacing, enforce_dc=False)
            errors.append(relative_error(fit.get_model_response(0, 0, hertz), problem.h))
    return min(errors)
