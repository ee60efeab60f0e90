"""`fit_impulse` and `fit_io`."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._core.arrays import Array
from .data import TimeData
from .options import Callback, Shared, read_options
from .result import Fit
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
    maxiter: int | None = None,
    tol: float | None = None,
    callback: Callback | None = None,
) -> Fit:
    """Fit a digital filter to an impulse response.

    Parameters
    ----------
    h : array_like
        The response. The error is taken over these samples only.
    nb, na : int, optional
        Orders of the numerator and denominator. Both are needed, unless `target` is given.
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
        negative one puts zeros in front of `h`. ``"auto"`` finds the onset.
    warp : float or "bark", optional
        As for `fit_frequency`, taking `h` to be zero after its end. Not with `weight`.
    target, max_radius, p, maxiter, tol, callback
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
    data = _read_signals(checks.as_vector(h, "h"), "h", None, fs, weight, real)
    shared = Shared(target, max_radius, p, maxiter, tol, callback)
    options = read_options(data, nb, na, method, shared, delay, warp)
    if options.warp and weight is not None:
        raise ValueError("warp mixes the samples in time, so it cannot go with weight; drop one.")
    return fit_data(data, options)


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
    maxiter: int | None = None,
    tol: float | None = None,
    callback: Callback | None = None,
) -> Fit:
    """Fit a digital filter to a record of its output and its input.

    Parameters
    ----------
    y, x : array_like
        The output and the input, of equal length. The system starts from rest, and means are not
        removed. If it did not start from rest, give the first samples a `weight` of 0.
    method : str, optional
        ``"auto"``, the default, searches for the stable model of least output error. The classical
        methods are ``"levy"`` (ARX), ``"steiglitz-mcbride"``, ``"smb-mode-2"`` and
        ``"gauss-newton"``.
    nb, na, fs, weight, real, target, max_radius, delay, p, maxiter, tol, callback
        As for `fit_impulse`.

    Returns
    -------
    Fit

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
    output, given = checks.as_vector(y, "y"), checks.as_signal(x, "x")
    checks.require_same_length(output, "y", given, "x")
    if not given.any():
        raise ValueError("x is all zero, so it says nothing of the system; give its input.")
    data = _read_signals(output, "y", given, fs, weight, real)
    shared = Shared(target, max_radius, p, maxiter, tol, callback)
    return fit_data(data, read_options(data, nb, na, method, shared, delay, 0))


def _read_signals(
    y: Array, name: str, x: Array | None, fs: Any, weight: Any, real: Any
) -> TimeData:
    if isinstance(weight, str):
        raise ValueError(
            f"For signals in time, weight takes a vector, not {weight!r}. For a relative error "
            "across frequency, use fit_frequency."
        )
    weights = None if weight is None else checks.as_weights(weight, "weight", y, name).copy()
    y = checks.finite_where_weighted(y, name, weights)
    real_data = np.isrealobj(y) and (x is None or np.isrealobj(x))
    real = real_data if real is None else checks.as_flag(real, "real")
    if real and not real_data:
        raise ValueError("real=True needs real signals. Leave it out, or pass their real parts.")
    dtype = float if real else complex
    u = None if x is None else x.astype(dtype)
    return TimeData(y=y.astype(dtype), u=u, weights=weights, fs=read_fs(fs), real=real)
