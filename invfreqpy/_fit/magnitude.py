"""`fit_magnitude` and `minimum_phase_response`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._kinds.magnitude import MagnitudeData
from .._linalg.arrays import Array
from .._polynomial.cepstrum import minimum_phase
from .options import read_options
from .result import Callback, Fit, as_fit
from .run import fit_data
from .samples import lower_neighbours, read_samples

# An isolated sample this far below the peak is a rounded zero, whose decibels mean nothing.
_ROUNDING = 1e-15
# A sample is isolated if it is this far below both its neighbours, unlike one in a steep roll-off.
_ISOLATED = 0.01


def fit_magnitude(
    magnitude: ArrayLike,
    w: ArrayLike,
    nb: int | None = None,
    na: int | None = None,
    *,
    analog: bool = False,
    fs: float | None = None,
    weight: ArrayLike | Literal["relative"] | None = None,
    scale: Literal["db", "linear"] = "db",
    method: str = "auto",
    target: float | None = None,
    max_radius: float | None = None,
    warp: float | Literal["bark"] = 0,
    p: float = 2,
    headroom: float | None = None,
    known_poles: ArrayLike = (),
    known_zeros: ArrayLike = (),
    dc_gain: float | None = None,
    real_poles: bool = False,
    max_gain: float | None = None,
    robust: bool = False,
    maxiter: int | None = None,
    tol: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> Fit:
    """Fit a real, stable, minimum-phase filter to a magnitude response.

    `magnitude` is a linear gain whatever `scale` is. From decibels, pass ``10**(db/20)``.

    Parameters
    ----------
    magnitude : array_like
        The linear gain.
    w, nb, na, analog, fs, weight
        As for `fit_frequency`.
    scale : {"db", "linear"}, optional
        Where the error is measured. With ``"db"``, `Fit.error` and `target` are the weighted rms
        error in decibels, and a magnitude of 0 asks only for a response 120 dB below the peak (or
        as low as the lowest other sample).
    method : {"auto", "steiglitz"}, optional
        The default searches for the least error. ``"steiglitz"`` is one quasi-Newton descent on a
        cascade of digital biquads [1]_.
    target, max_radius, warp, p, headroom, maxiter, tol, callback, progress
        As for `fit_frequency`. The default `tol` of ``"auto"`` is 1e-6 here, and the default
        `maxiter` is 2000.
    known_poles, known_zeros, dc_gain, real_poles, max_gain, robust
        As for `fit_frequency`.

    Returns
    -------
    Fit
        The model. With ``scale="db"``, its `Fit.error` and `Fit.residual` are in decibels.

    Warns
    -----
    FitWarning
        As for `fit_frequency`, and if `magnitude` looks like a level in decibels.

    See Also
    --------
    fit_frequency : When the phase is known too.
    yulewalk : MATLAB's answer.

    Notes
    -----
    For noise-free data, a chosen order stops rising at an error of 1e-6 dB.

    References
    ----------
    .. [1] K. Steiglitz, "Computer-aided design of recursive digital filters", IEEE Trans. Audio
           and Electroacoustics 18, 123-129, 1970.

    Examples
    --------
    Pink noise falls by 3 dB an octave. Two biquads follow that over the audio band:

    >>> import numpy as np
    >>> from invfreqpy import fit_magnitude
    >>> f = np.geomspace(20, 20000, 200)
    >>> fit = fit_magnitude(f**-0.5, f, 4, 4, fs=48000)
    >>> fit.error < 0.2
    True
    """
    given = dict(locals())
    if not isinstance(scale, str) or scale not in ("db", "linear"):
        raise ValueError(f"scale takes 'db' or 'linear', not {scale!r:.60}.")
    if scale == "db" and isinstance(weight, str) and weight == "relative":
        raise ValueError(
            "An error in dB is already relative. Leave out weight, or use scale='linear'."
        )
    data = replace(_read_magnitude(given), decibels=scale == "db")
    if (tiny := data.y <= _ROUNDING * data.y.max()).any():
        data.y[tiny & (data.y < _ISOLATED * lower_neighbours(data.y, data.w))] = 0
    return fit_data(data, read_options(data, given), as_fit)


def minimum_phase_response(magnitude: ArrayLike, w: ArrayLike, *, fs: float | None = None) -> Array:
    """Give a magnitude the phase of the real minimum-phase digital filter that has it.

    Parameters
    ----------
    magnitude : array_like
        The magnitude as a linear gain. It may have nulls.
    w : array_like
        Its frequencies, in any order and with any spacing: in rad/sample, or in the unit of `fs`.
    fs : float, optional
        The sampling rate.

    Returns
    -------
    ndarray
        The complex response at `w`, whose magnitude is exactly `magnitude`.

    Notes
    -----
    The phase comes from folding the cepstrum of the interpolated logarithm. Zeros too sharp for
    the grid are located and divided out first. The phase at one frequency depends on the magnitude
    at all, so a missing band edge is a guess: a slope that is a whole multiple of 6 dB an octave
    continues, and any other levels off. A whole band of zeros counts as 100 dB below the peak.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import signal
    >>> from invfreqpy import minimum_phase_response
    >>> w, h = signal.freqz(*signal.butter(4, 0.1), np.geomspace(0.01, 3, 200))
    >>> np.allclose(minimum_phase_response(abs(h), w), h, rtol=1e-3, atol=0)
    True
    """
    samples = _read_magnitude(dict(locals()))
    with np.errstate(all="ignore"):
        return minimum_phase(samples.y, samples.w)


def _read_magnitude(given: dict[str, Any]) -> MagnitudeData:
    w = checks.as_frequencies(given["w"])
    hint = "Pass abs(h), or keep the phase and use fit_frequency."
    magnitude = checks.as_real_vector(given["magnitude"], "magnitude", hint)
    samples = read_samples(MagnitudeData, magnitude, "magnitude", w, given)
    if samples.y.min() < 0:
        raise ValueError(
            f"magnitude takes a linear gain >= 0, but holds {samples.y.min():g}. "
            "If it is in decibels, pass 10**(magnitude/20)."
        )
    return samples
