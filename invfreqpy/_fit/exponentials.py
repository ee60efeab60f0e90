"""`fit_exponentials`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._core.arrays import Array, ldexp, moderated, norm
from .._methods.prony import exponentials
from .._warnings import RankWarning, warn, warn_if_rank_deficient
from .samples import read_fs


@dataclass(frozen=True, eq=False)
class Exponentials:
    """A sum of damped exponentials: ``x[k]`` is about ``sum(amplitudes * poles**k)``.

    The terms are in order of frequency. For a real signal, oscillations come as conjugate pairs.

    Attributes
    ----------
    poles, amplitudes : ndarray
        Complex; the amplitudes are those at the first sample.
    frequencies : ndarray
        ``angle(poles)``, in rad/sample, or in the unit of ``fs`` if that was given.
    dampings : ndarray
        ``-log(abs(poles))``, positive for decay: per sample, or times ``fs`` if that was given.
    error : float
        ``norm(fit - x) / norm(x)``.
    """

    poles: Array
    amplitudes: Array
    frequencies: Array
    dampings: Array
    error: float


def fit_exponentials(x: ArrayLike, n: int, *, fs: float | None = None) -> Exponentials:
    """Fit a sum of damped exponentials to evenly spaced samples, by Prony's original method.

    Parameters
    ----------
    x : array_like
        At least ``2*n`` real or complex samples.
    n : int
        The number of exponentials. A real oscillation takes two.
    fs : float, optional
        The sampling rate.

    Returns
    -------
    Exponentials
        With `poles`, `amplitudes`, `frequencies`, `dampings` and `error`.

    Warns
    -----
    RankWarning
        If `x` holds fewer than `n` exponentials, or two poles coincide.

    Notes
    -----
    The poles are the roots of the least-squares linear predictor, and the amplitudes a
    least-squares fit to all the samples. Noise biases the poles: for noisy decaying signals,
    ``fit_impulse(x, n - 1, n).poles`` is more accurate.

    Examples
    --------
    >>> import numpy as np
    >>> from invfreqpy import fit_exponentials
    >>> t = np.arange(200) / 1000
    >>> terms = fit_exponentials(np.exp(-8 * t) * np.cos(2 * np.pi * 50 * t), 2, fs=1000)
    >>> terms.frequencies.round(6), terms.dampings.round(6)
    (array([-50.,  50.]), array([8., 8.]))
    """
    count, rate = checks.as_order(n, "n", minimum=1), read_fs(fs)
    samples = checks.as_signal(x, "x")
    if samples.size < 2 * count:
        raise ValueError(f"n={count} needs {2 * count} samples, but x has {samples.size}; lower n.")
    with np.errstate(all="ignore"):
        samples, exponent = moderated(samples)
        poles, amplitudes, rank, residual = exponentials(samples, count)
        order = np.lexsort((-np.abs(poles), np.angle(poles)))
        poles, amplitudes = poles[order], ldexp(amplitudes[order], exponent)
        if not np.isfinite(amplitudes).all():
            raise ValueError("The amplitudes overflow float64. Rescale x, or lower n.")
        frequencies = np.angle(poles) * (1 if rate is None else rate / (2 * np.pi))
        dampings = -np.log(np.abs(poles)) * (rate or 1)
        error = norm(residual) / (norm(samples) or 1.0)
    warn_if_rank_deficient(rank, count)
    gaps = np.abs(poles[:, None] - poles) + np.eye(count)
    if rank == count and gaps.min() < 1e-6:
        warn(
            "Two poles coincide, so x is not a sum of n exponentials and their amplitudes mean "
            "little. Lower n, or use fit_impulse(x, n - 1, n), which allows repeated poles.",
            RankWarning,
        )
    return Exponentials(poles, amplitudes, frequencies, dampings, error)
