"""`polystab`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._linalg.arrays import Array
from .._models.roots import mirror_unstable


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
        stable = trimmed[0] * mirror_unstable(trimmed / trimmed[0], analog=False)
    if not np.isfinite(stable).all():
        raise ValueError("A root of a overflows float64; drop its negligible leading coefficient.")
    return stable
