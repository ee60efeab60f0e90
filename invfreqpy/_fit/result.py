"""`Fit`: a fitted model, and how the run went."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._kinds.data import Data
from .._linalg.arrays import Array
from .._methods.iteration import Stop
from .._models.models import Coefficients, Model
from .._models.roots import stability_margin
from .._models.state_space import StateSpace, to_state_space
from .conversions import analog_plant, checked_coefficients, checked_residues, proper_roots
from .error_bars import ErrorBars, require_error_bars
from .estimate import Estimate
from .modes import Modes, bare_modes
from .summary import Remarks, residual_of, summary_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._plot.figures import Part


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A rational model fitted to data, as the ``fit_*`` functions return it.

    The data are approximately B/A, delayed by `delay`. `b` and `a`, `zpk`, `sos`, `ss`,
    `residues` and `to_scipy` are forms of B/A; `response` includes the delay too.

    Attributes
    ----------
    delay : float
        The bulk delay, in samples, or in seconds if the model is analog.
    error : float
        ``norm(sqrt(weight) * (fit - data)) / norm(sqrt(weight) * data)``. For a magnitude fitted
        in decibels it is the weighted rms error in dB. With an offset, it is relative to the data
        about their mean.
    method : str
        The method that made the fit.
    converged : bool
        Whether the iteration met its tolerance, even if an earlier iterate was better and is the
        model. It is True for a method that does not iterate.
    history : tuple of float
        The error at the start and after each iteration, in the norm that the method works in:
        that of `error`, unless ``p`` or ``warp`` changes it. The model is that of the lowest.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import signal
    >>> from invfreqpy import fit_frequency
    >>> w, h = signal.freqz(*signal.cheby1(5, 1, 0.3))
    >>> fit = fit_frequency(h, w, 3, 4)
    >>> fit
    Fit(digital, nb=3, na=4, stable, error=0.1..., method='auto', converged)
    >>> np.allclose(signal.sosfreqz(fit.sos, w)[1], fit.response(w))
    True
    """

    _model: Model
    _data: Data
    delay: float
    error: float
    method: str
    converged: bool
    history: tuple[float, ...]
    _error_bars: ErrorBars | None = None
    #: Its place among the responses that share its error bars.
    _index: int = 0
    _remarks: Remarks = Remarks()  # noqa: RUF009

    @property
    def nb(self) -> int:
        """The order of the numerator, whether it was given or chosen."""
        return self._model.orders[0]

    @property
    def na(self) -> int:
        """The order of the denominator, whether it was given or chosen."""
        return self._model.orders[1]

    @property
    def iterations(self) -> int:
        """The number of iterations; 0 for a method that does not iterate."""
        return len(self.history) - 1

    @property
    def offset(self) -> complex:
        """The constant in the output, if the fit had ``offset=True``; otherwise 0."""
        offset = 0.0 if self._data.baseline is None else self._data.baseline.offset
        return float(offset.real) if self._data.real else complex(offset)

    @property
    def b(self) -> Array:
        """The ``nb + 1`` coefficients of the numerator, in SciPy's order.

        Reading `b` or `a` gives a `RuntimeWarning` if the polynomials are too ill-conditioned to
        hold the fit, and a `ValueError` if they overflow. `zpk` and `sos` are then still accurate.
        """
        return self._coefficients().b.copy()

    @property
    def a(self) -> Array:
        """The ``na + 1`` coefficients of the denominator, with ``a[0] == 1``. See `b`."""
        return self._coefficients().a.copy()

    @property
    def zpk(self) -> tuple[Array, Array, complex]:
        """Zeros, poles and gain. A digital model has roots at 0 to make up ``nb - na``."""
        with np.errstate(all="ignore"):
            zeros, poles, gain = self._model.as_roots().zpk()
        return zeros, poles, float(gain.real) if self._data.real else complex(gain)

    @property
    def sos(self) -> Array:
        """Second-order sections, one to a row, including any delay that leading zeros of b make.

        Keep their order: it is what makes the cascade accurate. They are scaled so that the gain
        from the input to the end of each section peaks at about the level of the whole filter's.
        """
        with np.errstate(all="ignore"):
            return self._model.as_roots().sos()

    @property
    def ss(self) -> StateSpace:
        """The matrices ``(A, B, C, D)``, made from the roots, and real if the model is.

        There are `na` states, or ``max(nb, na)`` if the model is digital. An analog model with
        more zeros than poles has no such form, and raises `ValueError`.

        Examples
        --------
        >>> from invfreqpy import fit_impulse
        >>> A, B, C, D = fit_impulse([3, 1, 0.5, 0.25, 0.125], 1, 1).ss
        >>> A.round(6), (C @ B).round(6), D.round(6)
        (array([[0.5]]), array([[1.]]), array([[3.]]))
        """
        with np.errstate(all="ignore"):
            return to_state_space(proper_roots(self._model))

    @property
    def residues(self) -> tuple[Array, Array, Array]:
        """Partial fractions ``(r, p, k)``, as `scipy.signal.residue` or `residuez` gives them.

        The terms are ``r / (s - p)`` and a polynomial `k` in falling powers of s, or
        ``r / (1 - p/z)`` and `k` in rising powers of 1/z, which takes in any poles at z = 0.
        A pole that repeats exactly is listed once for each power of its term, from the first up.
        Poles that only nearly repeat have huge residues that cancel, and give a `FitWarning`.

        Examples
        --------
        >>> import numpy as np
        >>> from invfreqpy import fit_impulse
        >>> n = np.arange(40)
        >>> r, p, k = fit_impulse(2 * 0.5**n - 0.8**n, 1, 2).residues
        >>> r.round(6), p.round(6), k.size
        (array([ 2., -1.]), array([0.5, 0.8]), 0)
        """
        return checked_residues(self._model, self._data)

    @property
    def poles(self) -> Array:
        """The `na` roots of the denominator."""
        with np.errstate(all="ignore"):
            return self._model.poles.copy()

    @property
    def zeros(self) -> Array:
        """The roots of the numerator: `nb` of them, or fewer if `b` has leading zeros."""
        with np.errstate(all="ignore"):
            return self._model.as_roots().zeros.copy()

    @property
    def residual(self) -> Array:
        """The data minus the model, unweighted, at each of the caller's samples and in their order.

        For a magnitude fitted in decibels it is in dB. Outliers and samples of weight 0 have one
        too, which is NaN only where the data were not finite. It is 0 at the last samples of a
        record with a negative `delay`, whose inputs are unknown. For an unstable plant that was
        fitted on its record's spectrum, it is the residual of that spectrum.

        Examples
        --------
        >>> from invfreqpy import fit_impulse
        >>> fit_impulse([8, 4, 5, 1, 0.5], 0, 1, weight=[1, 1, 0, 1, 1]).residual.round(6) + 0
        array([0., 0., 3., 0., 0.])
        """
        return residual_of(self._data, self._model, self.delay, self._index)

    @property
    def stable(self) -> bool:
        """Whether every pole is strictly inside the unit circle, or the left half-plane."""
        return bool((stability_margin(self.poles, self._data.analog) > 0).all())

    @property
    def outliers(self) -> Array:
        """The indices, into the caller's samples, of those that ``robust=True`` set aside."""
        return self._data.callers_outliers.copy()

    @property
    def modes(self) -> Modes:
        """The frequency and the damping of each of `poles`, with their standard deviations.

        `Modes` also has natural frequencies, damping ratios and shares, and prints as a table.
        They are computed when first read, from the residual, so the noise need not be known or
        white. They assume that the orders are enough. Reading this raises `ValueError` for a
        classical method, or if ``p`` is not 2.

        Examples
        --------
        >>> import numpy as np
        >>> from invfreqpy import fit_frequency
        >>> w, rng = np.linspace(5, 15, 100), np.random.default_rng(0)
        >>> h = 1 / (101 - w**2 + 2j * w) * (1 + 0.01 * rng.standard_normal(100))
        >>> modes = fit_frequency(h, w, 0, 2, analog=True).modes
        >>> print(f"{abs(modes.frequencies[0]):.2f} +- {modes.frequency_std[0]:.3f}")
        10.00 +- 0.00...
        """
        with np.errstate(all="ignore"):
            return require_error_bars(self._error_bars, self.method).modes(self.poles)

    def summary(self) -> str:
        """Describe the fit in a screenful of text.

        Returns
        -------
        str
            The orders and, if they were chosen, why they are no higher; the error, and whether the
            residual looks like noise; any delay, offset and outliers; the table of `modes`, cut to
            the 16 of largest share; and the warnings that the fit gave. A classical method, or a
            ``p`` other than 2, has no deviations, shares or verdict on the noise. The text is for
            people, and its layout may change.

        Examples
        --------
        >>> import numpy as np
        >>> from invfreqpy import fit_impulse
        >>> t, noise = np.arange(2000) / 8000, np.random.default_rng(0).standard_normal(2000)
        >>> h = np.exp(-6 * t) * np.sin(2 * np.pi * 440 * t) + 0.01 * noise
        >>> print(fit_impulse(h, 1, 2, fs=8000).summary())
        Fit: digital, nb=1, na=2, stable, method 'auto', converged.
        Error: 0.0251 (2.51%). The residual looks like noise.
        <BLANKLINE>
                 Frequency  Natural           Damping         Damping ratio    Q  Share
                      (Hz)     (Hz)             (1/s)
        440.0032 +- 0.0015      440  6.0211 +- 0.0095  0.0021779 +- 3.4e-06  230  0.999
        """
        return self._summary("Fit", self.error)

    def _summary(self, name: str, error: float) -> str:
        state = "stable" if self.stable else "unstable"
        end = "converged" if self.converged else "not converged"
        kind = "analog" if self._data.analog else "digital"
        lines = [
            f"{name}: {kind}, nb={self.nb}, na={self.na}, {state}, method {self.method!r}, {end}."
        ]
        if self.delay:
            lines.append(f"Delay: {self.delay:.6g} {'s' if self._data.analog else 'samples'}.")
        with np.errstate(all="ignore"):
            modes = self.modes if self._has_bars else bare_modes(self.poles, self._data)
            bars = self._error_bars if self._has_bars else None
            return summary_of(lines, error, self._data, bars, modes, self._remarks)

    @property
    def _has_bars(self) -> bool:
        return self._error_bars is not None and self._error_bars.request.settings.p == 2

    def response_std(self, w: ArrayLike) -> Array:
        """Estimate the rms error of ``response(w)`` that the noise in the data causes.

        Parameters
        ----------
        w : array_like
            Frequencies, as for `response`.

        Returns
        -------
        ndarray
            The rms size of the complex error, in the shape of `w`.

        Raises
        ------
        ValueError
            For a classical method, or if ``p`` is not 2.

        Examples
        --------
        >>> import numpy as np
        >>> from invfreqpy import fit_io
        >>> x, noise = np.random.default_rng(0).standard_normal((2, 10000))
        >>> fit_io(2 * x + noise, x, 0, 0).response_std([0.5]).round(3)
        array([0.01])
        """
        return self._deviations(self._in_radians(w))[self._index].reshape(np.shape(w))

    def _deviations(self, radians: Array) -> Array:
        """The standard errors of all the responses that share the poles."""
        bars = require_error_bars(self._error_bars, self.method)
        with np.errstate(all="ignore"):
            return bars.response_std(np.append(radians, 1.0))[:, :-1]

    def _in_radians(self, w: ArrayLike) -> Array:
        if np.size(w) == 0:
            return np.zeros(0)
        flat = checks.require_finite(checks.as_real_vector(np.ravel(w), "w"), "w")
        with np.errstate(all="ignore"):
            return flat if self._data.fs is None else flat * (2 * math.pi / self._data.fs)

    def response(self, w: ArrayLike) -> Array:
        """Evaluate the frequency response, including `delay`.

        Parameters
        ----------
        w : array_like
            Frequencies of any shape: in the unit of ``fs`` if the fit was given one, else in
            rad/sample, or in rad/s if the model is analog.

        Returns
        -------
        ndarray
            The complex response, in the shape of `w`.
        """
        flat = self._in_radians(w)
        with np.errstate(all="ignore"):
            response = self._model.response(flat) * np.exp(-1j * flat * self.delay)
        return checks.warn_if_not_finite(response, "response").reshape(np.shape(w))

    def simulate(self, x: ArrayLike) -> Array:
        """Compute the output for an input that starts when the fitted record did.

        Parameters
        ----------
        x : array_like
            The input, of any length. To predict, give the fitted input and then the rest. The
            output starts from the fitted record's initial state, so for another record, ignore
            the first few time constants.

        Returns
        -------
        ndarray
            The output, with `delay`, `offset` and any fitted initial state. With that state and a
            delay, the first `delay` samples are the record's own: their inputs were never seen.
            Any of them that had a weight of 0 is interpolated. A delay that is negative or
            fractional looks ahead, and takes the input to be zero after its end.

        Notes
        -----
        A fraction of a sample is interpolated by a windowed sinc of 129 taps. Its error is below
        1e-4 up to 95% of the Nyquist frequency.

        Examples
        --------
        >>> import numpy as np
        >>> from invfreqpy import fit_io
        >>> cooling = 20 + 60 * 0.5 ** np.arange(12)
        >>> fit = fit_io(cooling[:8], np.arange(8) == 7, 0, 1, offset=True, from_rest=False)
        >>> np.allclose(fit.simulate(np.zeros(12)), cooling)
        True
        """
        if self._data.analog:
            raise ValueError(
                "simulate needs a digital model. For an analog one, use "
                "scipy.signal.lsim(fit.ss, x, t)."
            )
        with np.errstate(all="ignore"):
            output = self._data.simulate(self._model, self.delay, checks.as_signal(x, "x"))
        return checks.warn_if_not_finite(output, "output")

    def to_scipy(self) -> Any:
        """Convert to a `scipy.signal.ZerosPolesGain`, without `delay`.

        Returns
        -------
        scipy.signal.lti or scipy.signal.dlti
            A digital one has ``dt = 1/fs``, or ``dt = True`` if the fit had no ``fs``.

        Notes
        -----
        SciPy converts and simulates this object through polynomials, which lose a model of high
        order. To simulate, use ``scipy.signal.StateSpace(*fit.ss)``, with ``dt`` if it is digital.
        """
        from scipy import signal  # Slow to import, and only needed here.

        if self._data.analog:
            return signal.ZerosPolesGain(*self.zpk)
        return signal.ZerosPolesGain(*self.zpk, dt=1 / self._data.fs if self._data.fs else True)

    def to_analog(self) -> Any:
        """Find the analog plant that gives this digital model when its input is held.

        This undoes ``scipy.signal.cont2discrete(plant, 1/fs, "zoh")``.

        Returns
        -------
        scipy.signal.lti
            A `ZerosPolesGain`. Its unit of time is that of ``1/fs``, or one sample without ``fs``.

        Raises
        ------
        ValueError
            If there is no such plant: the model is analog, or has ``nb > na``, or has a pole at
            z = 0.

        Warns
        -----
        FitWarning
            If the model has a pole on the negative real axis. The plant then has a pair of poles
            at half the sampling rate in its place.

        Notes
        -----
        The dead time is not in the result. A hold delays the response by one sample, and the
        orders decide whether that sample is in the model or in `delay`:

        - With ``nb == na`` it is in the model, as ``b[0] = 0``. The dead time is `delay` samples.
        - With ``nb < na`` it is in `delay`, if that is at least 1. The dead time is ``delay - 1``
          samples.

        The result's ``gain`` multiplies its zeros and poles. The steady-state gain is
        ``fit.response(0)``.

        Examples
        --------
        A step test of 6/(s + 2) with a dead time of 0.5 s, sampled ten times a second:

        >>> import numpy as np
        >>> from invfreqpy import fit_io
        >>> t = np.arange(60) / 10
        >>> y = 3 * (1 - np.exp(-2 * np.maximum(t - 0.5, 0)))
        >>> fit = fit_io(y, np.ones(60), 0, 1, fs=10, delay=6)
        >>> plant = fit.to_analog()
        >>> plant.zeros.size, plant.poles.real.round(6), round(plant.gain, 6), (fit.delay - 1) / 10
        (0, array([-2.]), 6.0, 0.5)
        """
        from scipy import signal  # Slow to import, and only needed here.

        return signal.ZerosPolesGain(*analog_plant(self._model, self._data, self.delay))

    def plot(self) -> Figure:
        """Draw the data and the fit, the error, and the poles and zeros.

        The model is drawn some way beyond the data too; after a record, with its input held. A fit
        in time also shows its frequency response. A band reaches two standard deviations to each
        side of the response, and crosses mark `outliers`.

        Returns
        -------
        matplotlib.figure.Figure
            A new pyplot figure, not yet shown. This needs the ``plot`` extra.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from invfreqpy import fit_impulse
        >>> figure = fit_impulse([1, 0.9, 0.5, 0.1, -0.1, -0.1, 0], 1, 2).plot()
        >>> figure.get_suptitle()
        'Orders 1/2, method auto: error ...%'
        >>> plt.close(figure)
        """
        from .._plot.figures import plot_fit

        return plot_fit(self._part(), self.error, self.method)

    def _part(self, label: str = "fit") -> Part:
        from .._plot.figures import Part

        deviation = (lambda w: self._deviations(w)[self._index]) if self._has_bars else None
        return Part(label, self._data, self._model, self.delay, deviation)

    def __repr__(self) -> str:
        parts = [
            *self._description(),
            f"error={self.error:.3g}{' dB' if self._data.decibels else ''}",
            f"method={self.method!r}",
            "converged" if self.converged else "not converged",
        ]
        return f"Fit({', '.join(parts)})"

    def _description(self) -> list[str]:
        nb, na = self._model.orders
        parts = ["analog" if self._data.analog else "digital", f"nb={nb}, na={na}"]
        if self.delay:
            parts.append(f"delay={self.delay:.6g}")
        if self.offset:
            parts.append(f"offset={self.offset:.6g}")
        parts.append("stable" if self.stable else "unstable")
        return parts

    def _coefficients(self) -> Coefficients:
        return checked_coefficients(self._model, self._data, self.delay, self.error)


Callback = Callable[[Fit], object]


def as_fit(found: Estimate, index: int = 0, data: Data | None = None) -> Fit:
    """Build the public `Fit`. For one response of a shared fit, pass its index and its data."""
    error = found.error if data is None else data.error(found.fitted[index], found.delay)
    run = found.options.method.name, found.stop is Stop.CONVERGED, found.history
    report = found.error_bars, index, Remarks(found.order_reason, found.warnings)
    return Fit(found.models[index], data or found.data, found.delay, error, *run, *report)
