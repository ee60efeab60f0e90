"""`invfreqz` and `invfreqs`."""

from __future__ import annotations

from functools import partial
from itertools import islice
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._linalg.arrays import Array
from .._methods.equation_error import levy, small_levy
from .._methods.gauss_newton import damped_steps, stable_start
from .._polynomial.problem import LinearFit, Problem, frequency_problem
from .._warnings import warn_if_rank_deficient
from ._calls import InvfreqCall, read_invfreq, show_signature
from ._stacks import counted_anywhere


@overload
def invfreqz(
    h: ArrayLike,
    w: ArrayLike,
    flag: Literal["complex"],
    /,
    nb: ArrayLike,
    na: ArrayLike,
    wt: ArrayLike | None = None,
    iter: ArrayLike | None = None,
    tol: ArrayLike | None = None,
    trace: bool | Literal["trace"] = False,
    *,
    axis: int | None = None,
) -> tuple[Array, Array]: ...
@overload
def invfreqz(
    h: ArrayLike,
    w: ArrayLike,
    nb: ArrayLike,
    na: ArrayLike,
    wt: ArrayLike | None = None,
    iter: ArrayLike | None = None,
    tol: ArrayLike | None = None,
    trace: bool | Literal["trace"] = False,
    *,
    complex: bool = False,
    axis: int | None = None,
) -> tuple[Array, Array]: ...
def invfreqz(*args: Any, **kwargs: Any) -> tuple[Array, Array]:
    """Fit a digital filter to a frequency response, as MATLAB's ``invfreqz``.

    ::

        b, a = invfreqz(h, w, nb, na[, wt[, iter[, tol[, "trace"]]]])
        b, a = invfreqz(h, w, "complex", nb, na[, wt[, iter[, tol[, "trace"]]]])

    Parameters
    ----------
    h : array_like
        The complex response, as a list, row or column.
    w : array_like
        Its frequencies in rad/sample, in any order: within [0, pi], or [-pi, pi] for a complex
        filter.
    nb, na : int
        Orders of the numerator and denominator, from 0 to 10,000.
    wt : array_like, optional
        Weights of the squared error. A sample of weight 0 is ignored, even if it is NaN.
    iter : int, optional
        Refine the direct fit by at most this many Gauss-Newton steps; ``[]`` means 30.
    tol : float, optional
        Stop after a step whose norm is at most this. Default 0.01. Giving it asks for iteration.
    trace : bool, optional
        Print the cost and the step norm of each iteration.
    complex : bool, optional
        Fit complex coefficients.
    axis : int, optional
        Fit a stack: `h` holds separate problems, with their samples along this axis, and the
        coefficients take its place. `w` is shared; `wt` is one vector or an array like `h`.

    Returns
    -------
    b, a : ndarray
        Coefficients in rising powers of 1/z, of lengths ``nb + 1`` and ``na + 1``, with
        ``a[0] == 1``.

    Raises
    ------
    ValueError, TypeError
        For bad input, or if the coefficients overflow.

    Warns
    -----
    RankWarning
        If the data do not determine every coefficient.
    FrequencyRangeWarning
        If `w` is outside its range, as when it is in Hz.

    See Also
    --------
    invfreqs : The same for an analog filter.
    invfreqpy.fit_frequency : A stable and usually more accurate fit.

    Notes
    -----
    The direct fit minimises the equation error ``sum(wt * abs(h*A - B)**2)`` and may be
    unstable. The iteration minimises the output error ``sum(wt * abs(h - B/A)**2)`` and mirrors
    unstable poles. Where its trials keep crossing the stability boundary, rounding decides the
    path, so two correct implementations can end far apart.

    References
    ----------
    .. [1] E. C. Levy, "Complex-curve fitting", IRE Trans. Automatic Control 4, 37-43, 1959.

    Examples
    --------
    >>> from scipy import signal
    >>> from invfreqpy import invfreqz
    >>> w, h = signal.freqz([1, 2, 1], [1, -0.5, 0.25])
    >>> b, a = invfreqz(h, w, 2, 2)
    >>> b.round(6), a.round(6)
    (array([1., 2., 1.]), array([ 1.  , -0.5 ,  0.25]))

    Many responses at once:

    >>> invfreqz([h, 2 * h, 3 * h], w, 2, 2, axis=-1)[0].round(6)
    array([[1., 2., 1.],
           [2., 4., 2.],
           [3., 6., 3.]])
    """
    call = read_invfreq(False, args, kwargs)
    checks.warn_if_outside_nyquist(
        call.w, counted_anywhere(call.wt), call.real, "multiply it by 2*pi/fs"
    )
    return _fit(call, analog=False)


@overload
def invfreqs(
    h: ArrayLike,
    w: ArrayLike,
    flag: Literal["complex"],
    /,
    nb: ArrayLike,
    na: ArrayLike,
    wt: ArrayLike | None = None,
    iter: ArrayLike | None = None,
    tol: ArrayLike | None = None,
    trace: bool | Literal["trace"] = False,
    *,
    monic: bool = True,
    axis: int | None = None,
) -> tuple[Array, Array]: ...
@overload
def invfreqs(
    h: ArrayLike,
    w: ArrayLike,
    nb: ArrayLike,
    na: ArrayLike,
    wt: ArrayLike | None = None,
    iter: ArrayLike | None = None,
    tol: ArrayLike | None = None,
    trace: bool | Literal["trace"] = False,
    *,
    complex: bool = False,
    monic: bool = True,
    axis: int | None = None,
) -> tuple[Array, Array]: ...
def invfreqs(*args: Any, **kwargs: Any) -> tuple[Array, Array]:
    """Fit an analog filter to a frequency response, as MATLAB's ``invfreqs``.

    ::

        b, a = invfreqs(h, w, nb, na[, wt[, iter[, tol[, "trace"]]]])
        b, a = invfreqs(h, w, "complex", nb, na[, wt[, iter[, tol[, "trace"]]]])

    Parameters
    ----------
    h : array_like
        The complex response, as a list, row or column.
    w : array_like
        Its frequencies in rad/s, in any order. They need no scaling.
    nb, na, wt, iter, tol, trace, complex, axis
        As for `invfreqz`.
    monic : bool, optional
        If False, fix ``a[-1] = 1`` in place of ``a[0] = 1``, which is the problem that GNU Octave
        solves. For the direct fit only.

    Returns
    -------
    b, a : ndarray
        Coefficients in falling powers of s, of lengths ``nb + 1`` and ``na + 1``.

    Raises
    ------
    ValueError, TypeError
        For bad input, or if the coefficients overflow.

    Warns
    -----
    RankWarning
        If the data do not determine every coefficient.

    See Also
    --------
    invfreqz : The same for a digital filter, with notes on the algorithm.
    invfreqpy.fit_frequency : A stable and usually more accurate fit.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import signal
    >>> from invfreqpy import invfreqs
    >>> w, h = signal.freqs([2, 3], [1, 4, 5], np.logspace(-1, 1, 50))
    >>> b, a = invfreqs(h, w, 1, 2)
    >>> b.round(6), a.round(6)
    (array([2., 3.]), array([1., 4., 5.]))
    """
    return _fit(read_invfreq(True, args, kwargs), analog=True)


show_signature(invfreqz, InvfreqCall, but="monic")
show_signature(invfreqs, InvfreqCall)


def _fit(call: InvfreqCall, analog: bool) -> tuple[Array, Array]:
    fit, arrays = partial(_fit_samples, call, analog), (call.h, call.wt)
    orders, unknowns = (call.nb, call.na), call.nb + 1 + call.na
    with np.errstate(all="ignore"):
        if call.stack:
            together = call.iter is None and not call.trace
            return call.stack.fit(fit, arrays, orders, unknowns, call.real, together, call.trace)
        b, a, rank = fit(*arrays)
    warn_if_rank_deficient(rank, unknowns)
    return b, a


def _fit_samples(call: InvfreqCall, analog: bool, h: Array, wt: Array | None) -> LinearFit:
    w = call.w
    if call.stack and wt is not None and not wt.all():  # Its ignored samples are still as given.
        h = np.where(wt > 0, h, 0)
        w = checks.frequencies_where_weighted(w, wt) if wt.ndim == 1 else w
    plain = call.iter is None and call.monic and not call.trace and h.ndim == 1
    if plain and (fit := small_levy(h, w, call.nb, call.na, analog, call.real, wt)):
        return fit
    problem = frequency_problem(
        h, w, call.nb, call.na, analog=analog, real=call.real, weights=wt, monic=call.monic
    )
    b, a, rank = levy(problem)
    if call.iter is not None:
        b, a, rank = _iterate(problem, call, b, a, rank)
    elif call.trace:
        _trace(problem, 0, problem.at(b, a).cost)
    b, a = problem.in_callers_units(b, a)
    return (b, a, rank) if call.monic else (b[..., ::-1].copy(), a[..., ::-1].copy(), rank)


def _iterate(problem: Problem, call: InvfreqCall, b: Array, a: Array, rank: int) -> LinearFit:
    point = stable_start(problem, b, a)
    if call.trace:
        _trace(problem, 0, point.cost)
    steps = damped_steps(problem, point, problem.callers_units())
    for number, step in enumerate(islice(steps, call.iter), 1):
        if call.trace:
            _trace(problem, number, step.point.cost, step.length)
        # A step that changes nothing would be repeated until `iter` runs out.
        unmoved = step.point.cost == point.cost and all(
            map(np.array_equal, step.point[:2], point[:2])
        )
        point, rank = step.point, min(rank, step.rank)
        if step.length <= call.tol or unmoved:
            break
    return point.b, point.a, rank


def _trace(problem: Problem, iteration: int, cost: float, length: float | None = None) -> None:
    step = "" if length is None else f"  step norm {length:.6e}"
    print(f"iteration {iteration:3d}  cost {np.ldexp(cost, 2 * problem.error_exponent):.6e}{step}")
