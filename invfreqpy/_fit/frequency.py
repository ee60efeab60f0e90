"""`fit_frequency`."""

from typing import Literal

from numpy.typing import ArrayLike

from .. import _checks as checks
from .data import FrequencyData
from .options import Callback, Shared, read_options
from .result import Fit
from .run import fit_data
from .samples import read_samples


def fit_frequency(
    h: ArrayLike,
    w: ArrayLike,
    nb: int | None = None,
    na: int | None = None,
    *,
    analog: bool = False,
    fs: float | None = None,
    weight: ArrayLike | Literal["relative"] | None = None,
    method: str = "auto",
    real: bool = True,
    target: float | None = None,
    max_radius: float | None = None,
    delay: float | Literal["auto"] = 0,
    warp: float | Literal["bark"] = 0,
    p: float = 2,
    u: ArrayLike | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    callback: Callback | None = None,
) -> Fit:
    """Fit a digital or analog filter to a complex frequency response.

    Parameters
    ----------
    h : array_like
        The response, or the output's spectrum if `u` is given.
    w : array_like
        Its frequencies, in any order: in rad/sample, in the unit of `fs` if that is given, or in
        rad/s if `analog`.
    nb, na : int, optional
        Orders of the numerator and denominator. Both are needed, unless `target` is given.
    analog : bool, optional
        Fit polynomials in s, not in 1/z.
    fs : float, optional
        The sampling rate of a digital filter.
    weight : array_like or "relative", optional
        Weights of the squared error. A sample of weight 0 is ignored, even if it is NaN.
        ``"relative"`` is ``1/abs(h)**2``, with an isolated null counted as no more than 80 dB
        below its neighbours.
    method : str, optional
        ``"auto"``, the default, searches for the stable model of least error. The classical
        methods are ``"levy"``, ``"sanathanan-koerner"``, ``"smb-mode-2"``, ``"soewito"``,
        ``"gauss-newton"`` and ``"levenberg-marquardt"``, and for digital filters also
        ``"burrus-parks"``, ``"jackson"``, ``"kumaresan"`` and ``"deczky"``.
    real : bool, optional
        If False, fit complex coefficients. `w` should then cover negative frequencies too.
    target : float, optional
        Choose the lowest order, up to 64, whose `Fit.error` is at most this. An order that is
        given stays fixed; if neither is, ``nb = na``.
    max_radius : float, optional
        A bound in (0, 1] on the radius of the digital poles, kept throughout the search.
    delay : float or "auto", optional
        A bulk delay of either sign, such that `h` is about B/A delayed by it: in samples, or in
        seconds if `analog`. ``"auto"`` finds the onset.
    warp : float or "bark", optional
        Fit on an all-pass warped axis, weighting each sample by how far the axis is stretched
        there, and map the result back to the same orders. A coefficient in (0, 1) favours low
        frequencies; ``"bark"`` chooses it from `fs` in Hz.
    p : float, optional
        Minimise the p-norm of ``sqrt(weight) * error``. Above 2 it lowers the peak error.
    u : array_like, optional
        The input's spectrum. The error is then ``h - u*B/A``.
    maxiter : int, optional
        The most iterations. For ``"auto"`` these are the final descent, after its search.
    tol : float, optional
        Stop when a step changes the squared error by less than this fraction of it. The default
        is 1e-6 for ``"auto"`` and 1e-9 for the others.
    callback : callable, optional
        Called with a `Fit` after each iteration. It may raise `StopIteration` to end the run.

    Returns
    -------
    Fit
        The best iterate.

    Raises
    ------
    ValueError, TypeError
        For bad input, and for an option that the method cannot honour.

    Warns
    -----
    ConvergenceWarning
        If the method did not converge, or `target` was not reached.
    RankWarning
        If the data do not determine the model: a classical method's equations are rank
        deficient, or the default fit has a needless resonance between two samples.
    FrequencyRangeWarning
        If digital frequencies are past the Nyquist frequency.

    See Also
    --------
    fit_magnitude : When there is no phase.
    invfreqz, invfreqs : MATLAB's answers.

    Notes
    -----
    The default method relocates poles by vector fitting [1]_ from several starts, refines them by
    Levenberg-Marquardt with the numerator projected out [2]_, and exchanges the least useful poles
    for new ones where the error is. It is deterministic. It finds a good local minimum, which need
    not be the global one.

    References
    ----------
    .. [1] B. Gustavsen, "Improving the pole relocating properties of vector fitting", IEEE Trans.
           Power Delivery 21, 1587-1592, 2006.
    .. [2] L. Kaufman, "A variable projection method for solving separable nonlinear least squares
           problems", BIT 15, 49-57, 1975.

    Examples
    --------
    A narrow band-pass filter of order 12, which polynomial coefficients cannot hold:

    >>> import numpy as np
    >>> from scipy import signal
    >>> from invfreqpy import fit_frequency
    >>> sos = signal.ellip(6, 1, 60, [100, 200], "band", fs=48000, output="sos")
    >>> f, h = signal.sosfreqz(sos, np.geomspace(20, 20000, 800), fs=48000)
    >>> fit = fit_frequency(h, f, target=1e-6, fs=48000)
    >>> fit.sos.shape, fit.stable
    ((6, 6), True)
    """
    analog, real = checks.as_flag(analog, "analog"), checks.as_flag(real, "real")
    frequencies = checks.as_frequencies(w)
    response = checks.as_vector(h, "h").astype(complex, copy=False)
    samples = read_samples(response, "h", frequencies, fs, weight, u, analog=analog, real=real)
    data = FrequencyData(**samples._asdict(), analog=analog, real=real)
    shared = Shared(target, max_radius, p, maxiter, tol, callback)
    return fit_data(data, read_options(data, nb, na, method, shared, delay, warp))
