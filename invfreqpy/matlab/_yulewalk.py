"""`yulewalk`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._linalg.arrays import Array
from .._methods import yule_walker as method
from .._warnings import warn, warn_if_rank_deficient
from ._calls import is_default

# How far rounding may leave the last frequency from 1.
_NYQUIST_SLACK = 1e-12
_DEFAULT_NPT = 512
# About 1 GB of working memory.
_MAX_NPT = 2**22


def yulewalk(
    n: ArrayLike,
    f: ArrayLike,
    m: ArrayLike,
    npt: ArrayLike | None = None,
    lap: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Design a digital filter with a piecewise linear magnitude, as MATLAB's ``yulewalk``.

    Parameters
    ----------
    n : int
        The order of the numerator and of the denominator, from 1 to ``npt/2``.
    f : array_like
        Frequencies that rise from 0 to 1, the Nyquist frequency. A repeated one is a step, and one
        given three times is two steps.
    m : array_like
        The magnitude at each frequency, not in dB. Only the square of the curve counts.
    npt : int, optional
        The magnitude is drawn on ``npt + 1`` even points, so finer detail is lost. It is rounded
        up to a power of two, of at most 2**22. Default 512.
    lap : int, optional
        A step is drawn as a ramp over ``lap + 1`` points, which must lie within the band. Default
        ``npt // 25``.

    Returns
    -------
    b, a : ndarray
        Coefficients in rising powers of 1/z, of length ``n + 1``, with ``a[0] == 1``. Unstable
        poles are mirrored.

    Raises
    ------
    ValueError, TypeError
        For bad input.

    Warns
    -----
    RankWarning
        If the magnitude does not determine `a`, as when it is flat.
    UserWarning
        If `m` has a negative value, as when it is in dB.

    See Also
    --------
    invfreqpy.fit_magnitude : A more accurate fit, on any frequencies.

    Notes
    -----
    The denominator solves the modified Yule-Walker equations [1]_ on ``4*n`` lags of the
    autocorrelation, and the numerator is fitted to a minimum-phase factor of the spectrum.

    References
    ----------
    .. [1] B. Friedlander and B. Porat, "The modified Yule-Walker method of ARMA spectral
           estimation", IEEE Trans. Aerospace and Electronic Systems 20, 158-173, 1984.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import signal
    >>> from invfreqpy import yulewalk
    >>> b, a = yulewalk(8, [0, 0.6, 0.6, 1], [1, 1, 0, 0])
    >>> abs(signal.freqz(b, a, np.pi * np.array([0.1, 0.4, 0.9]))[1]).round(1)
    array([1., 1., 0.])
    """
    order, f, m, npt, lap = yulewalk_arguments(n, f, m, npt, lap)
    with np.errstate(all="ignore"):
        curve = method.drawn(f, m, npt, lap)
        if not curve.any():
            raise ValueError(
                f"m is zero at all {npt + 1} points on which it is drawn; give it a band that is "
                f"not zero and is wider than {2 / npt:.2g}, or raise npt."
            )
        b, a, rank = method.yule_walker(order, curve)
    if not np.isfinite(b).all():
        raise ValueError("The coefficients overflow float64. Lower n, or rescale m.")
    if m.min() < 0:
        warn(
            f"m[{m.argmin()}] is {m.min():g}, and its sign is lost: m takes magnitudes. "
            "For dB, pass 10**(m/20).",
            UserWarning,
        )
    warn_if_rank_deficient(rank, order)
    return b, a


def yulewalk_arguments(
    n: Any, f: Any, m: Any, npt: Any = None, lap: Any = None
) -> tuple[int, Array, Array, int, int]:
    """Check the arguments of `yulewalk`, and fill in the defaults."""
    order = checks.as_order(n, "n", minimum=1)
    npt = _DEFAULT_NPT if is_default(npt) else checks.as_count(npt, "npt", minimum=1)
    if npt > _MAX_NPT:
        raise ValueError(f"npt is {npt:.4g}, past the limit of {_MAX_NPT}; use fewer points.")
    npt = 1 << (npt - 1).bit_length()
    lap = npt // 25 if is_default(lap) else checks.as_count(lap, "lap")
    if order > (limit := 2 * npt // method.LAGS_PER_ORDER):  # The transform has no more lags.
        raise ValueError(f"n is {order}, past the limit of {limit} for npt={npt}; raise npt.")
    f = checks.require_finite(checks.as_real_vector(f, "f", several=None), "f")
    m = checks.require_finite(checks.as_real_vector(m, "m", "Pass abs(m).", None), "m")
    checks.require_same_length(f, "f", m, "m")
    if f[0] != 0 or abs(f[-1] - 1) > _NYQUIST_SLACK:
        raise ValueError(
            f"f must run from 0 to 1, the Nyquist frequency, not from {f[0]:.12g} to "
            f"{f[-1]:.12g}. Divide Hz by fs/2, and add the ends if they are missing."
        )
    f = np.append(f[:-1], 1.0)
    if (falls := np.flatnonzero(f[1:] < f[:-1])).size:
        raise ValueError(f"f must not fall, but f[{falls[0] + 1}] is below f[{falls[0]}]; sort it.")
    return order, f, m, npt, lap
