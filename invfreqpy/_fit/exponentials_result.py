"""`Exponentials`: a fitted sum of exponentials."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._kinds.uneven import UnevenData
from .._linalg.arrays import Array
from .._models.models import Roots
from .._poles.terms import elapsed, partners
from .error_bars import ErrorBars, require_error_bars
from .modes import Modes, ModeUnits, bare_modes
from .summary import Remarks, residual_of, summary_of
from .times import as_times

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Curve(NamedTuple):
    """Poles in s, and data whose `baseline` holds the weight of each."""

    data: UnevenData
    poles: Array

    @property
    def error(self) -> float:
        return self.data.error(self.data.sum_at(self.poles, self.data.t), 0)

    @property
    def weights(self) -> Array:
        """The complex amplitude of each term where it is largest."""
        assert self.data.baseline is not None
        weights = self.data.baseline.weights + 0j
        return (weights + weights[partners(self.poles)].conj()) / 2 if self.data.real else weights

    def amplitudes_at(self, time: float) -> Array:
        exponents = self.poles * elapsed(self.poles, np.full(1, time), self.data.ends)[:, 0]
        # In two steps, since a small weight can make up for a factor that would overflow.
        half = np.exp(exponents / 2)
        return np.where(self.weights == 0, 0, self.weights * half * half)


@dataclass(frozen=True, eq=False)
class Exponentials:
    """A sum of damped exponentials, as `fit_exponentials` returns it.

    On even samples, ``x[k]`` is about ``offset + sum(amplitudes * poles**k)``. At times ``t``, it
    is about ``offset + sum(amplitudes * exp(poles * t[k]))``.

    The terms are in order of frequency, and then from the slowest decay to the fastest. For a real
    signal, oscillations come as conjugate pairs, each with half of the cosine's amplitude.

    Attributes
    ----------
    poles : ndarray
        Complex: in z, or in s if the fit was given ``t``.
    amplitudes : ndarray
        Complex: those at the first sample, or at ``t = 0``.
    frequencies : ndarray
        In rad/sample; in the unit of ``fs``; or in cycles for each unit of ``t``.
    dampings : ndarray
        Rates of decay, negative for growth: per sample, times ``fs``, or for each unit of ``t``.
        The time constants are ``1 / dampings``.
    error : float
        ``norm(sqrt(weight) * (fit - x)) / norm(sqrt(weight) * x)``; with an offset, relative to
        `x` about its mean.
    offset : float or complex
        The constant, if the fit had ``offset=True``; otherwise 0.
    outliers : ndarray
        The indices of the samples that ``robust=True`` set aside. `error` is that of the rest.

    Examples
    --------
    >>> import numpy as np
    >>> from invfreqpy import fit_exponentials
    >>> terms = fit_exponentials([8, 4, 1, 0.25], 1, t=[0, 1, 3, 5])
    >>> terms.amplitudes.real.round(6), terms.dampings.round(6)
    (array([8.]), array([0.693147]))
    """

    poles: Array
    amplitudes: Array
    frequencies: Array
    dampings: Array
    error: float
    offset: complex = 0.0
    outliers: Array = field(default_factory=lambda: np.zeros(0, int))
    _error_bars: ErrorBars | None = field(default=None, repr=False)
    _curve: Curve | None = field(default=None, repr=False)
    _remarks: Remarks = field(default=Remarks(), repr=False)

    @property
    def frequency_std(self) -> Array:
        """The standard deviation of each of `frequencies`, as `Fit.modes` gives it."""
        return self._modes().frequency_std

    @property
    def damping_std(self) -> Array:
        """The standard deviation of each of `dampings`."""
        return self._modes().damping_std

    @property
    def amplitude_std(self) -> Array:
        """The rms error of each of the complex `amplitudes`."""
        bars = require_error_bars(self._error_bars, "prony")
        with np.errstate(all="ignore"):
            found = bars.amplitude_std(self._poles_for(bars))
        return np.where(self.damping_std < np.inf, found, np.inf)

    @property
    def modes(self) -> Modes:
        """The terms as `Fit.modes` gives them, in the order of `poles`.

        Their table has the amplitudes too. Reading this raises `ValueError` for Prony's method.
        """
        return replace(self._modes(), _amplitudes=(self.amplitudes, self.amplitude_std))

    @property
    def residual(self) -> Array:
        """``x`` minus the sum, unweighted and in the caller's order.

        It is NaN only at a sample of weight 0 whose value or time was not finite.
        """
        data, poles = self._require_curve()
        return residual_of(data, Roots(poles[:0], poles, 1.0, 0, True, data.real), 0)

    def evaluate(self, t: ArrayLike) -> Array:
        """Evaluate the sum, with its offset.

        Parameters
        ----------
        t : array_like
            Times of any shape: in the unit of the fit's ``t``; or from the first sample, in the
            unit of ``1/fs`` or else in samples.

        Returns
        -------
        ndarray
            In the shape of `t`, and real if the data were.

        Examples
        --------
        >>> from invfreqpy import fit_exponentials
        >>> fit_exponentials([8, 4, 2, 1], 1, fs=10).evaluate([0.1, 0.5]).round(6)
        array([4.  , 0.25])
        """
        data, poles = self._require_curve()
        flat = checks.require_finite(as_times(np.ravel(t)), "t") if np.size(t) else np.zeros(0)
        with np.errstate(all="ignore"):
            values = data.sum_at(poles, flat * (data.fs or 1))
        return checks.warn_if_not_finite(values, "evaluate(t)").reshape(np.shape(t))

    def summary(self) -> str:
        """Describe the fit in a screenful of text.

        Returns
        -------
        str
            As `Fit.summary`, with the amplitudes. ``[t]`` stands for the unit of ``t``.

        Examples
        --------
        >>> import numpy as np
        >>> from invfreqpy import fit_exponentials
        >>> t, noise = np.geomspace(0.01, 10, 60), np.random.default_rng(0).standard_normal(60)
        >>> print(fit_exponentials(3 * np.exp(-t / 2) + 0.01 * noise, 1, t=t).summary())
        Exponentials: n=1, method 'auto'.
        Error: 0.00366 (0.366%). The residual looks like noise.
        <BLANKLINE>
                 Damping     Time constant         Amplitude  Share
                 (1/[t])             ([t])
        0.4967 +- 0.0011  2.0134 +- 0.0045  2.9976 +- 0.0017      1
        """
        data, poles = self._require_curve()
        with np.errstate(all="ignore"):
            if self._error_bars is None:
                amplitudes = self.amplitudes, np.zeros(poles.size)
                modes = replace(bare_modes(poles, data), _amplitudes=amplitudes)
            else:
                modes = self.modes
            title = f"Exponentials: n={poles.size}"
            if data.monotonic:
                title += ", monotonic"
            title += f", {self._method()}."
            return summary_of([title], self.error, data, self._error_bars, modes, self._remarks)

    def plot(self) -> Figure:
        """Draw the data and the sum, the residual, and the poles.

        The sum goes on some way after the data. Times that crowd towards 0 get a logarithmic axis,
        and crosses mark `outliers`.

        Returns
        -------
        matplotlib.figure.Figure
            A new pyplot figure, not yet shown. This needs the ``plot`` extra.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import numpy as np
        >>> from invfreqpy import fit_exponentials
        >>> t = np.geomspace(1e-3, 10, 30)
        >>> figure = fit_exponentials(np.exp(-t) + np.exp(-50 * t), 2, t=t).plot()
        >>> figure.axes[0].get_xscale()
        'log'
        >>> plt.close(figure)
        """
        from .._plot.curves import Samples
        from .._plot.figures import plot_terms

        data, poles = self._require_curve()
        title = f"n = {poles.size}, {self._method()}: error {100 * self.error:.3g}%"
        units, t, x = ModeUnits.of(data), data.as_given["t"], data.as_given["y"]
        order = np.argsort(t)[: np.count_nonzero(~np.isnan(t))]
        is_outlier = np.isin(order, self.outliers)
        counted = np.isin(order, np.asarray(data.positions)) & ~is_outlier
        with np.errstate(all="ignore"):
            fitted = data.sum_at(poles, t[order])
            samples = Samples(
                t[order] / units.rate, x[order], fitted, counted, is_outlier.nonzero()[0]
            )
            return plot_terms(
                samples,
                lambda at: data.sum_at(poles, at * units.rate),
                poles * units.rate,
                units.time,
                title,
            )

    def _method(self) -> str:
        return "method 'prony'" if self._error_bars is None else "method 'auto'"

    def _require_curve(self) -> Curve:
        if self._curve is None:
            raise ValueError("These Exponentials have no data. Get them from fit_exponentials.")
        return self._curve

    def _poles_for(self, bars: ErrorBars) -> Array:
        """The poles, in the plane in which they were fitted."""
        return self._require_curve().poles if bars.data.analog else self.poles

    def _modes(self) -> Modes:
        bars = require_error_bars(self._error_bars, "prony")
        with np.errstate(all="ignore"):
            return bars.modes(self._poles_for(bars))
