"""`yulewalk`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._linalg.arrays import Array
from .._methods import yule_walker as method
from .._warnings import warn_if_rank_deficient

# How far rounding may leave the last frequency from 1.
_NYQUIST_SLACK = 1e-12


def yulewalk(n: ArrayLike, f: ArrayLike, m: ArrayLike) -> tuple[Array, Array]:
    """Design a digital filter with a piecewise linear magnitude, as MATLAB's ``yulewalk``.

    Parameters
    ----------
    n : int
        The order of the numerator and of the denominator, from 1 to 256.
    f : array_like
        Frequencies that rise from 0 to 1, the Nyquist frequency. A repeated one is a step, which
        needs 0.022 of room to each side.
    m : array_like
        The magnitude at each frequency, not in dB.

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

    See Also
    --------
    invfreqpy.fit_magnitude : A more accurate fit, on any frequencies.

    Notes
    -----
    The magnitude is drawn on 513 even points, so finer detail is lost. The denominator solves the
    modified Yule-Walker equations [1]_ on ``4*n`` lags of its autocorrelation, and the numerator
    is fitted to a minimum-phase factor of the spectrum.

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
    order, f, m = yulewalk_arguments(n, f, m)
    with np.errstate(all="ignore"):
        b, a, rank = method.yule_walker(order, f, m)
    if not np.isfinite(b).all():
        raise ValueError("The coefficients overflow float64. Lower n, or rescale m.")
    warn_if_rank_deficient(rank, order)
    return b, a


def yulewalk_arguments(n: Any, f: Any, m: Any) -> tuple[int, Array, Array]:
    """Check the arguments of `yulewalk`."""
    order = checks.as_count(n, "n", minimum=1)
    if order > method.MAX_ORDER:
        raise ValueError(f"n is {order}, past the limit of {method.MAX_ORDER}; use a lower order.")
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
    if m.min() < 0:
        first = np.flatnonzero(m < 0)[0]
        raise ValueError(
            f"m takes magnitudes >= 0, but m[{first}] is {m[first]:g}. For dB, pass 10**(m/20)."
        )
    _require_room_for_steps(f)
    if not method.drawn(f, m).any():
        raise ValueError(
            f"m is zero at all {method.GRID_POINTS} points on which it is drawn; give it a band "
            f"of positive magnitude, wider than {2 / method.GRID_POINTS:.3f}."
        )
    return order, f, m


def _require_room_for_steps(f: Array) -> None:
    indices = method.grid_indices(np.concatenate([[0], f, [1]]))
    for k in np.flatnonzero(f[1:] == f[:-1]):
        before, step, _, after = indices[k : k + 4]
        if step - method.RAMP_REACH < before or step + method.RAMP_REACH >= after:
            room = np.ceil(1000 * (method.RAMP_REACH + 1) / method.GRID_POINTS) / 1000
            raise ValueError(
                f"The step at f[{k}] = {f[k]:g} is drawn as a ramp, which needs {room} of room to "
                "each side, free of other frequencies and of the band's ends. Move them apart, or "
                "give the step two different frequencies."
            )
