"""`polystab`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._linalg.arrays import Array, norm
from .._models.roots import roots
from .._warnings import warn

# A larger change in the shape of the magnitude, relative to its peak, is worth a warning.
_TOLERANCE = 1e-6


def polystab(a: ArrayLike) -> Array:
    """Reflect a polynomial's roots into the unit circle, as MATLAB's ``polystab``.

    Parameters
    ----------
    a : array_like
        Coefficients in rising powers of 1/z, up to order 10,000.

    Returns
    -------
    ndarray
        The polynomial with each root ``r`` outside the circle moved to ``1/conj(r)``. Leading
        zeros are dropped, and the first other coefficient is kept.

    Warns
    -----
    RuntimeWarning
        If rounding has changed the magnitude response, apart from its gain, by over 1e-6 of its
        peak.

    Notes
    -----
    A repeated root on the circle is split by rounding, and part of it may remain outside.

    Examples
    --------
    >>> from invfreqpy.matlab import polystab
    >>> polystab([0, 1, -2.5, 1]).round(6)
    array([ 1.  , -1.  ,  0.25])
    """
    trimmed = np.trim_zeros(checks.as_signal(a, "a", None), "f")
    if trimmed.size == 0:
        raise ValueError("a is all zero; it takes a polynomial with a coefficient that is not 0.")
    checks.require_root_finding(trimmed, "a", "use a lower order")
    with np.errstate(all="ignore"):
        monic = trimmed / trimmed[0]
        if not np.isfinite(monic).all():
            raise ValueError("A root of a overflows float64; drop its negligible leading term.")
        stable = _mirrored(monic)
        before, after = (np.abs(np.fft.fft(p / norm(p), 4 * p.size)) for p in (monic, stable))
        change = np.abs(after - before).max() / before.max()
    if not change <= _TOLERANCE:
        warn(
            f"Rounding in the roots of a has changed its magnitude by {change:.1g} of the peak. "
            "Drop its negligible end coefficients, or use scipy.signal.minimum_phase.",
            RuntimeWarning,
        )
    return trimmed[0] * stable


def _mirrored(monic: Array) -> Array:
    """Move each outer root by an all-pass filter, which is stable on the reversed coefficients.

    Multiplying all the roots out again would lose every digit of a 200-tap filter.
    """
    from scipy.signal import lfilter  # Slow to import, and only needed here.

    found, reverse = roots(monic), monic[::-1]
    for p in 1 / found[np.abs(found) > 1]:
        reverse = p * lfilter([p.conjugate(), -1], [1, -p], reverse)
    return np.append(1, (reverse.real if np.isrealobj(monic) else reverse)[-2::-1])
