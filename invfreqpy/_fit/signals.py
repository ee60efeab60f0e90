"""`fit_impulse` and `fit_io`."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._kinds.signal import TimeData
from .._linalg.arrays import Array
from .options import read_options
from .result import Callback, Fit, as_fit
from .run import fit_data
from .samples import read_fs


def fit_impulse(
    h: ArrayLike,
    nb: int | None = None,
    na: int | None = None,
    *,
    fs: float | None = None,
    weight: ArrayLike | None = None,
    method: str = "auto",
    real: bool | None = None,
    target: float | None = None,
    max_radius: float | None = None,
    delay: int | Literal["auto"] = 0,
    warp: float | Literal["bark"] = 0,
    p: float = 2,
    offset: bool = False,
    headroom: float | None = None,
    stable: bool = True,
    known_poles: ArrayLike = (),
    known_zeros: ArrayLike = (),
    dc_gain: complex | None = None,
    real_poles: bool = False,
    max_gain: float | None = None,
    robust: bool = False,
    maxiter: int | None = None,
    tol: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> Fit:
    """Fit a digital filter to an impulse response.

    Parameters
    ----------
    h : array_like
        The response. The error is taken over these samples only. If it has died away, the model
        does not ring on; if it was cut short, it may.
    nb, na : int, optional
        Orders of the numerator and denominator. One that is left out is chosen, as for
        `fit_frequency`.
    fs : float, optional
        The sampling rate, which sets the unit of `Fit.response` and of the plot.
    weight : array_like, optional
        Weights of the squared error, one for each sample.
    method : str, optional
        ``"auto"``, the default, searches for the stable model of least error. The classical
        methods are ``"pade"``, ``"prony"``, ``"shanks"``, ``"levy"``, ``"steiglitz-mcbride"``,
        ``"smb-mode-2"`` and ``"gauss-newton"``.
    real : bool, optional
        Whether the coefficients are real. By default they are if the data are.
    delay : int or "auto", optional
        A delay in whole samples. The samples before a positive one count in the error, and a
        negative one puts zeros in front of `h`. ``"auto"`` finds the delay of least error. At a
        high order it may stop a few samples early, and at a low order it may skip a slow onset.
    warp : float or "bark", optional
        As for `fit_frequency`. A classical method takes `h` to be zero after its end, and
        refuses very unequal orders. Warping mixes the samples, so it cannot be combined with
        `weight` or `robust`.
    offset : bool, optional
        Fit a constant in the output too, as `Fit.offset`.
    target, max_radius, p, headroom, maxiter, tol, callback, progress
        As for `fit_frequency`.
    stable, known_poles, known_zeros, dc_gain, real_poles, max_gain, robust
        As for `fit_frequency`.

    Returns
    -------
    Fit

    See Also
    --------
    prony, stmcb : MATLAB's answers.

    Examples
    --------
    >>> import numpy as np
    >>> from invfreqpy import fit_impulse
    >>> h = np.r_[np.zeros(40), 0.9 ** np.arange(100)]
    >>> fit = fit_impulse(h, 0, 1, delay="auto")
    >>> fit.delay, fit.a.round(6)
    (40.0, array([ 1. , -0.9]))
    """
    given = dict(locals())
    data = read_signals(checks.as_vector(h, "h"), "h", None, given)
    options = read_options(data, given)
    if options.request.warp and (weight is not None or options.robust):
        other = "robust=True" if options.robust else "weight"
        raise ValueError(f"warp mixes the samples in time, so it cannot go with {other}; drop one.")
    return fit_data(data, options, as_fit)


def fit_io(
    y: ArrayLike,
    x: ArrayLike,
    nb: int | None = None,
    na: int | None = None,
    *,
    fs: float | None = None,
    weight: ArrayLike | None = None,
    method: str = "auto",
    real: bool | None = None,
    target: float | None = None,
    max_radius: float | None = None,
    delay: int | Literal["auto"] = 0,
    p: float = 2,
    offset: bool = False,
    from_rest: bool = True,
    headroom: float | None = None,
    stable: bool = True,
    known_poles: ArrayLike = (),
    known_zeros: ArrayLike = (),
    dc_gain: complex | None = None,
    real_poles: bool = False,
    robust: bool = False,
    maxiter: int | None = None,
    tol: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> Fit:
    """Fit a digital filter to a record of its output and its input.

    Parameters
    ----------
    y, x : array_like
        The output and the input, of equal length.
    nb, na : int, optional
        Orders of the numerator and denominator. One that is left out is chosen, up to 64: the
        lowest that reaches `target`, or else the one that predicts best.
    fs : float, optional
        The sampling rate, which sets the unit of `Fit.response`, `Fit.modes` and the plot.
    weight : array_like, optional
        Weights of the squared error. An output of weight 0 is ignored, even if it is NaN.
    method : str, optional
        ``"auto"``, the default, searches for the stable model of least output error. The classical
        methods are ``"levy"`` (ARX), ``"steiglitz-mcbride"``, ``"smb-mode-2"`` and
        ``"gauss-newton"``.
    real : bool, optional
        Whether the coefficients are real. By default they are if the data are.
    target : float, optional
        The `Fit.error` that the chosen orders must reach.
    max_radius : float, optional
        A bound in (0, 1] on the radius of the poles.
    delay : int or "auto", optional
        A dead time in whole samples. ``"auto"`` finds it. It also tries an advance of up to a
        quarter of the record, and warns if that fits best.
    p : float, optional
        Minimise the p-norm of the weighted error. Above 2 it lowers the peak error.
    offset : bool, optional
        Fit a constant in the output too, as `Fit.offset`. `Fit.error` is then relative to `y`
        about its mean. A logged record usually needs this and ``from_rest=False``.
    from_rest : bool, optional
        If False, fit the state at the first sample too. `Fit.simulate` starts from it.
    headroom : float, optional
        The decibels by which the model's gain may pass the highest that the record shows.
    stable : bool, optional
        If False, poles may be unstable or on the circle. An unstable plant that was held by
        feedback cannot be simulated forwards, so it is fitted, judged and plotted on the record's
        spectrum, with a `FitWarning`. That fit uses no weights, and needs a record in which less
        than 1% of the samples are missing or set aside.
    known_poles, known_zeros : array_like, optional
        Roots in z that the model must have. They count in `na` and `nb`.
    dc_gain : float, optional
        The gain that the model must have at frequency 0.
    real_poles : bool, optional
        Keep every pole on the real axis.
    robust : bool, optional
        Set gross outliers of `y` aside, such as dropouts, and list them in `Fit.outliers`.
    maxiter : int, optional
        The most iterations. For ``"auto"`` these are the final descent, after its search.
    tol : float, optional
        Stop when a step changes the squared error by less than this fraction of it.
    callback : callable, optional
        Called with a `Fit` after each iteration. It may raise `StopIteration` to end the run.
    progress : bool, optional
        Show the search moving, on standard error.

    Returns
    -------
    Fit
        The model. `Fit.simulate` gives its output for any input.

    Warns
    -----
    FitWarning
        As for `fit_frequency`. Also if the record seems to have been made under feedback, if the
        input seems to start at an operating point, or if the model has a slow mode that the record
        does not determine.

    See Also
    --------
    stmcb : MATLAB's answer.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import signal
    >>> from invfreqpy import fit_io
    >>> x, noise = np.random.default_rng(0).standard_normal((2, 2000))
    >>> y = signal.lfilter([1, 0.5], [1, -1.2, 0.6], x) + 0.05 * noise
    >>> fit_io(y, x, 1, 2).a.round(2)
    array([ 1. , -1.2,  0.6])
    """
    given = dict(locals())
    output, u = checks.as_vector(y, "y"), checks.as_signal(x, "x", several=None)
    checks.require_same_length(output, "y", u, "x")
    if not u.any():
        raise ValueError("x is all zero, so it says nothing of the system; give its input.")
    data = read_signals(output, "y", u, given)
    return fit_data(data, read_options(data, given), as_fit)


def read_signals(y: Array, name: str, x: Array | None, given: dict[str, Any]) -> TimeData:
    """Check an output, which the caller knows as `name`, and the arguments that go with it."""
    weight, real = given.get("weight"), given.get("real")
    if isinstance(weight, str):
        raise ValueError(
            f"For signals in time, weight takes a vector, not {weight!r}. For a relative error "
            f"at each time pass abs({name})**-2, and across frequency use fit_frequency."
        )
    weights = None if weight is None else checks.as_weights(weight, "weight", y, name).copy()
    as_given = {} if weights is None or weights.all() else {"y": y.copy()}
    y = checks.finite_where_weighted(y, name, weights)
    real_data = np.isrealobj(y) and (x is None or np.isrealobj(x))
    real = real_data if real is None else checks.as_flag(real, "real")
    if real and not real_data:
        raise ValueError("real=True needs real signals. Leave it out, or pass their real parts.")
    dtype = float if real else complex
    u = None if x is None else x.astype(dtype)
    return TimeData(
        y=y.astype(dtype),
        u=u,
        weights=weights,
        fs=read_fs(given["fs"]),
        real=real,
        as_given=as_given,
        offset=checks.as_flag(given["offset"], "offset"),
        from_rest=checks.as_flag(given.get("from_rest", True), "from_rest"),
    )
