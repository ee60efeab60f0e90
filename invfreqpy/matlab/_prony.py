"""`prony`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._linalg.arrays import Array
from .._methods.prony import prony as pade_prony
from .._polynomial.problem import LinearFit, time_problem
from .._warnings import warn_if_rank_deficient
from ._calls import read_signals


def prony(
    h: ArrayLike, nb: ArrayLike, na: ArrayLike, *, axis: int | None = None
) -> tuple[Array, Array]:
    """Fit a digital filter to an impulse response, as MATLAB's ``prony``.

    Parameters
    ----------
    h : array_like
        The impulse response, real or complex. If it is short, it is padded with zeros to
        ``max(nb, na) + 2`` samples.
    nb, na : int
        Orders of the numerator and denominator, from 0 to 10,000.
    axis : int, optional
        Fit a stack: `h` holds separate problems, with their samples along this axis, and the
        coefficients take its place.

    Returns
    -------
    b, a : ndarray
        Coefficients in rising powers of 1/z, with ``a[0] == 1``. The filter reproduces the first
        ``nb + 1`` samples of `h`, and may be unstable.

    Raises
    ------
    ValueError, TypeError
        For bad input, or if the coefficients overflow.

    Warns
    -----
    RankWarning
        If `h` does not determine `a`. The result is then the basic solution, as in MATLAB.

    See Also
    --------
    stmcb : Iterates towards a lower output error.
    invfreqpy.fit_impulse : A stable and usually more accurate fit.

    Notes
    -----
    With ``e = convolve(a, h)``, `a` minimises the energy of ``e[nb + 1:len(h)]`` and `b` is
    ``e[:nb + 1]``.

    Examples
    --------
    >>> from invfreqpy import prony
    >>> b, a = prony([2, 1, 0.5, 0.25, 0.125], 0, 1)
    >>> b.round(6), a.round(6)
    (array([2.]), array([ 1. , -0.5]))
    """
    orders = checks.as_order(nb, "nb"), checks.as_order(na, "na")
    stack, response = read_signals(h, "h", axis)

    def fit(response: Array) -> LinearFit:
        problem = time_problem(response, None, *orders)
        b, a, rank = pade_prony(problem)
        return *problem.in_callers_units(b, a), rank - (problem.nb + 1)

    with np.errstate(all="ignore"):
        if stack:
            return stack.fit(fit, (response,), orders, orders[1], np.isrealobj(response))
        b, a, rank = fit(response)
    warn_if_rank_deficient(rank, orders[1])
    return b, a
