"""`Fit`: a fitted model, and how the run went."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._core.arrays import Array
from .._core.models import Coefficients, Model
from .._core.roots import roots, stability_margin
from .._warnings import warn
from .data import Data

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A rational model fitted to data, as the ``fit_*`` functions return it.

    The data are approximately B/A, delayed by `delay`. `b` and `a`, `zpk`, `sos` and `to_scipy`
    are forms of B/A, with the same response through SciPy; only `response` includes the delay.

    Attributes
    ----------
    delay : float
        The bulk delay, in samples, or in seconds if the model is analog.
    error : float
        ``norm(sqrt(weight) * (fit - data)) / norm(sqrt(weight) * data)``. For a magnitude fitted
        in decibels it is the weighted rms error in dB.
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

    @property
    def iterations(self) -> int:
        """The number of iterations; 0 for a method that does not iterate."""
        return len(self.history) - 1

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
        """Second-order sections, one to a row, including any delay that leading zeros of b make."""
        with np.errstate(all="ignore"):
            return self._model.as_roots().sos()

    @property
    def poles(self) -> Array:
        """The `na` roots of the denominator."""
        with np.errstate(all="ignore"):
            return self._model.poles.copy()

    @property
    def stable(self) -> bool:
        """Whether every pole is strictly inside the unit circle, or the left half-plane."""
        return bool((stability_margin(self.poles, self._data.analog) > 0).all())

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
        if np.size(w) == 0:
            return np.zeros(np.shape(w), complex)
        flat = checks.require_finite(checks.as_real_vector(np.ravel(w), "w"), "w")
        with np.errstate(all="ignore"):
            if self._data.fs is not None:
                flat = flat * (2 * math.pi / self._data.fs)
            response = self._model.response(flat) * np.exp(-1j * flat * self.delay)
        return checks.warn_if_not_finite(response, "response").reshape(np.shape(w))

    def to_scipy(self) -> Any:
        """Convert to a `scipy.signal.ZerosPolesGain`, without `delay`.

        Returns
        -------
        scipy.signal.lti or scipy.signal.dlti
            A digital one has ``dt = 1/fs``, or ``dt = True`` if the fit had no ``fs``.
        """
        from scipy import signal  # Slow to import, and only needed here.

        if self._data.analog:
            return signal.ZerosPolesGain(*self.zpk)
        return signal.ZerosPolesGain(*self.zpk, dt=1 / self._data.fs if self._data.fs else True)

    def plot(self) -> "Figure":
        """Draw the data and the fit, the error, and the poles and zeros.

        Returns
        -------
        matplotlib.figure.Figure
            A new pyplot figure, not yet shown. This needs the ``plot`` extra.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from invfreqpy import fit_impulse
        >>> figure = fit_impulse([1, 0.9, 0.5, 0.1, -0.1, -0.1, 0], 1, 2).plot()
        >>> len(figure.axes)
        3
        >>> plt.close(figure)
        """
        from .plot import plot_fit

        return plot_fit(self._data, self._model, self.delay, self.error, self.method)

    def __repr__(self) -> str:
        nb, na = self._model.orders
        parts = [
            "analog" if self._data.analog else "digital",
            f"nb={nb}, na={na}",
            *([f"delay={self.delay:.6g}"] if self.delay else []),
            "stable" if self.stable else "unstable",
            f"error={self.error:.3g}{' dB' if self._data.decibels else ''}",
            f"method={self.method!r}",
            "converged" if self.converged else "not converged",
        ]
        return f"Fit({', '.join(parts)})"

    def _coefficients(self) -> Coefficients:
        if isinstance(self._model, Coefficients):
            return self._model
        with np.errstate(all="ignore"):
            expanded = self._model.as_coefficients()
            if not np.isfinite(np.concatenate(expanded[:2])).all():
                raise ValueError("The coefficients b and a overflow float64. Use zpk or sos.")
            error = self._data.error(expanded, self.delay)
            stable = (stability_margin(roots(expanded.a), expanded.analog) > 0).all()
        if not error <= 1.01 * self.error + 1e-6 or (self.stable and not stable):
            warn(
                f"As b and a, rounding loses this fit: they are {'' if stable else 'un'}stable, "
                f"with error {error:.3g} against {self.error:.3g}. Use sos or zpk.",
                RuntimeWarning,
            )
        return expanded
