"""`fit_frequency`."""

from __future__ import annotations

from typing import Literal

from numpy.typing import ArrayLike

from .. import _checks as checks
from .._kinds.response import FrequencyData
from .options import read_options
from .result import Callback, Fit, as_fit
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
    """Fit a digital or analog filter to a complex frequency response.

    Parameters
    ----------
    h : array_like
        The response, or the output's spectrum if `u` is given.
    w : array_like
        Its frequencies, in any order: in rad/sample, in the unit of `fs` if that is given, or in
        rad/s if `analog`.
    nb, na : int, optional
        Orders of the numerator and denominator. One that is left out is chosen: the lowest that
        reaches `target`, or else the one that predicts best, up to 64 beyond any known roots. If
        both are left out, ``nb = na``.
    analog : bool, optional
        Fit polynomials in s, not in 1/z.
    fs : float, optional
        The sampling rate of a digital filter.
    weight : array_like or "relative", optional
        Weights of the squared error. A sample of weight 0 is ignored, even if it is NaN.
        ``"relative"`` is ``1/abs(h)**2``, with an isolated null counted as no more than 80 dB
        below its neighbours. Weights from noisy data bias the gain downwards. So if only noise is
        left, the default method ends with weights from the model. `Fit.error` may then be a little
        higher, although the model is more accurate.
    method : str, optional
        ``"auto"``, the default, searches for the stable model of least error. The classical
        methods are ``"levy"``, ``"sanathanan-koerner"``, ``"smb-mode-2"``, ``"soewito"``,
        ``"gauss-newton"`` and ``"levenberg-marquardt"``, and for digital filters also
        ``"burrus-parks"``, ``"jackson"``, ``"kumaresan"`` and ``"deczky"``.
    real : bool, optional
        If False, fit complex coefficients. `w` should then cover negative frequencies too.
    target : float, optional
        The `Fit.error` that the chosen orders must reach.
    max_radius : float, optional
        A bound in (0, 1] on the radius of the digital poles, kept throughout the search.
    delay : float or "auto", optional
        A bulk delay of either sign, such that `h` is about B/A delayed by it: in samples, or in
        seconds if `analog`. ``"auto"`` finds the delay that fits best or, if the orders are chosen
        too, the longest that fits about as well. A digital delay that it finds is a whole number,
        unless a fraction fits clearly better. An analog delay may turn the phase many times
        between the widest samples, if closer samples tell how many.
    warp : float or "bark", optional
        Fit on an all-pass warped axis, weighting each sample by how far the axis is stretched
        there, and map the result back to the same orders. A coefficient in (0, 1) favours low
        frequencies; ``"bark"`` chooses it from `fs` in Hz. `Fit.error` still uses your own weights.
        With a classical method, warping works best if `nb` is close to `na`.
    p : float, optional
        Minimise the p-norm of ``sqrt(weight) * error``. Above 2 it lowers the peak error.
    u : array_like, optional
        The input's spectrum. The error is then ``h - u*B/A``.
    headroom : float, optional
        Where there are no samples, the decibels by which the gain may exceed the level of the
        data. That level is their peak. But if the data are flat or rise steadily at an edge of
        the band, it is the continuation of that trend. The default is 20 outside the band, and 3
        in a gap between bands unless the data demand more. A number that you give holds in both.
        Noise-free data still give the true system. ``inf`` removes the limit, and also lets
        spurious poles overfit between the samples.
    stable : bool, optional
        If False, poles may be unstable or on the boundary.
    known_poles, known_zeros : array_like, optional
        Roots that the model must have, in z, or in rad/s if `analog`. They count in `na` and
        `nb`. In a real model, complex ones come with their conjugates. If every pole is known,
        the fit is linear.
    dc_gain : float, optional
        The gain that the model must have at frequency 0. If the data disagree with this or with a
        known zero, spurious poles are kept from moving there to cancel it.
    real_poles : bool, optional
        Keep every pole on the real axis, as in a thermal or RC network.
    max_gain : float, optional
        A bound on the gain at every frequency, which holds even if the data exceed it. It is
        linear: for 12 dB, pass ``10**(12/20)``.
    robust : bool, optional
        Set aside outliers, and list them in `Fit.outliers`. They are samples that the model misses
        by over ten times the median error, in a run that starts and ends abruptly. `Fit.error` is
        then the error of the other samples.
    maxiter : int, optional
        The most iterations. For ``"auto"`` these are the final descent, after its search. The
        default is 1000 for ``"auto"``, ``"jackson"`` and ``"levenberg-marquardt"``, 2000 for
        ``"deczky"``, and 200 for the others.
    tol : float, optional
        Stop when a step changes the squared error by less than this fraction of it. The default
        is 1e-5 for ``"auto"`` and 1e-9 for the others.
    callback : callable, optional
        Called with a `Fit` after each iteration. It may raise `StopIteration` to end the run.
    progress : bool, optional
        Show the search moving, on standard error.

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
    FitWarning
        If the default fit is poor, or is decided by a few outliers, or its order is in doubt. Also
        if it meets `target` only on its samples, if the data demand more gain than `headroom`
        allows, or if that limit has greatly raised the error. The message says what to try.
    ConvergenceWarning
        If the method did not converge, or `target` was not reached.
    RankWarning
        If a classical method's equations are rank deficient.
    FrequencyRangeWarning
        If digital frequencies are past the Nyquist frequency.

    See Also
    --------
    fit_magnitude : When there is no phase.
    fit_shared : Several responses with the same poles.
    invfreqz, invfreqs : MATLAB's answers.

    Notes
    -----
    The default method relocates poles by vector fitting [1]_ and refines them by
    Levenberg-Marquardt with the numerator projected out [2]_. It exchanges the least useful poles
    for new ones where the error is. It is deterministic. It finds a good local minimum, which need
    not be the global one.

    A chosen order stops rising when the error reaches the precision of the data. That is 1e-10
    for noise-free data, and the rounding error for float32 or integer data.

    The default method refuses a problem with more than 1000 free poles or 4000 zeros, or one in
    which ``len(h) * (nb + na + 1)**2`` exceeds 1e12. A plain FIR fit needs no search, so those
    limits do not apply to it. However, no remedy is sought for a poor FIR fit that has more than
    200 taps, or whose samples times taps exceed 2e6. Above 1000 taps, the headroom is not
    enforced, and passing it only gives a warning.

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
    given, frequencies = dict(locals()), checks.as_frequencies(w)
    response = checks.as_vector(h, "h").astype(complex, copy=False)
    data = read_samples(FrequencyData, response, "h", frequencies, given)
    return fit_data(data, read_options(data, given), as_fit)
