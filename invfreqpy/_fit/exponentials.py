"""`fit_exponentials`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._data import Data
from .._linalg.arrays import Array, ldexp, split_exponent
from .._linalg.kernel import solve
from .._linalg.systems import ExplicitSystem
from .._methods.esprit import esprit_poles
from .._methods.prony import prony_poles
from .._models.models import Roots
from .._warnings import RankWarning, collected_warnings, warn, warn_if_rank_deficient
from .error_bars import ErrorBars, Modes, frequencies_and_dampings, require_error_bars
from .options import read_options
from .run import fit_data, fitting
from .signals import read_signals

# Prony's poles are as good as any if they leave less than this error.
_EXACT = 1e-12
# Terms whose error is below this share of the search's are not the model that it warned of.
_SAME = 0.995
# Poles closer than this are one repeated pole, which rounding has split.
_COINCIDENT = 1e-6
# An amplitude is a residue: a mean over this circle, in units of the distance to the next pole.
_CIRCLE = 0.01 * 1j ** (np.arange(4) + 0.5)


@dataclass(frozen=True, eq=False)
class Exponentials:
    """A sum of damped exponentials: ``x[k]`` is about ``offset + sum(amplitudes * poles**k)``.

    The terms are in order of frequency. For a real signal, oscillations come as conjugate pairs.

    Attributes
    ----------
    poles, amplitudes : ndarray
        Complex; the amplitudes are those at the first sample.
    frequencies : ndarray
        ``angle(poles)``, in rad/sample, or in the unit of ``fs`` if that was given.
    dampings : ndarray
        ``-log(abs(poles))``, positive for decay: per sample, or times ``fs`` if that was given.
    error : float
        ``norm(fit - x) / norm(x)``; with an offset, relative to `x` about its mean.
    offset : float or complex
        The constant, if the fit had ``offset=True``; otherwise 0.
    outliers : ndarray
        The indices of the samples that ``robust=True`` set aside. `error` is that of the rest.
    """

    poles: Array
    amplitudes: Array
    frequencies: Array
    dampings: Array
    error: float
    offset: complex = 0.0
    outliers: Array = field(default_factory=lambda: np.zeros(0, int))
    _error_bars: ErrorBars | None = field(default=None, repr=False)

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
        bars, poles = require_error_bars(self._error_bars, "prony"), self.poles[:, None]
        gaps = np.abs(poles - self.poles) + np.diag(np.abs(self.poles))
        z = poles + gaps.min(axis=1, keepdims=True) * _CIRCLE
        with np.errstate(all="ignore"):
            found = bars.response_std(-1j * np.log(z), (1 - poles / z) / _CIRCLE.size)[0]
        return np.where(self.damping_std < np.inf, found, np.inf)

    def _modes(self) -> Modes:
        with np.errstate(all="ignore"):
            return require_error_bars(self._error_bars, "prony").modes(self.poles)


def fit_exponentials(
    x: ArrayLike,
    n: int,
    *,
    fs: float | None = None,
    method: Literal["auto", "prony"] = "auto",
    offset: bool = False,
    stable: bool = False,
    known_poles: ArrayLike = (),
    real_poles: bool = False,
    robust: bool = False,
    progress: bool = False,
) -> Exponentials:
    """Fit a sum of decaying or growing exponentials to evenly spaced samples.

    Parameters
    ----------
    x : array_like
        At least ``2*n`` real or complex samples.
    n : int
        The number of exponentials. A real oscillation takes two.
    fs : float, optional
        The sampling rate.
    method : {"auto", "prony"}, optional
        The default searches for the least squared error. ``"prony"`` is Prony's original method:
        the poles are the roots of the linear predictor. It is quick, but noise biases it badly,
        and it takes none of the options below.
    offset : bool, optional
        Fit a constant too.
    stable : bool, optional
        If True, every term decays.
    known_poles : array_like, optional
        Poles in z that the sum must have. They count in `n`.
    real_poles : bool, optional
        Admit no oscillation.
    robust : bool, optional
        Set gross outliers aside, and list them in `outliers`.
    progress : bool, optional
        Show the search moving, on standard error.

    Returns
    -------
    Exponentials
        With `poles`, `amplitudes`, `frequencies`, `dampings` and their deviations, `error`,
        `offset` and `outliers`.

    Warns
    -----
    RankWarning
        If `x` holds fewer than `n` exponentials, or two poles coincide.
    FitWarning
        If the fit is poor because `x` has an offset, or grows in spite of `stable`.

    Examples
    --------
    >>> import numpy as np
    >>> from invfreqpy import fit_exponentials
    >>> t = np.arange(200) / 1000
    >>> terms = fit_exponentials(np.exp(-8 * t) * np.cos(2 * np.pi * 50 * t), 2, fs=1000)
    >>> terms.frequencies.round(6), terms.dampings.round(6)
    (array([-50.,  50.]), array([8., 8.]))
    """
    given = dict(locals(), headroom=math.inf)
    if not isinstance(method, str) or method not in ("auto", "prony"):
        raise ValueError(f"method takes 'auto' or 'prony', not {method!r:.60}.")
    count = checks.as_order(n, "n", minimum=1)
    data = read_signals(checks.as_signal(x, "x"), "x", None, given)
    if data.y.size < (needed := 2 * count + data.offset):
        raise ValueError(f"n={count} needs {needed} samples, but x has {data.y.size}; lower n.")
    if np.size(known_poles) > count:
        raise ValueError(
            f"known_poles holds {np.size(known_poles)} poles, but n is {count}. "
            "They count in n, so raise it."
        )
    options = read_options(data, given | {"nb": count - 1, "na": count})
    known = options.request.constraints
    if known.stable and method == "prony":
        raise ValueError("method='prony' cannot honour stable=True. Leave out one of them.")

    is_free = not (data.offset or known.stable or known.real_poles or known.known_poles.size)
    with fitting(options):
        # A difference removes an offset and keeps the poles.
        scaled = split_exponent(data.y)[0]
        scaled = np.diff(scaled) if data.offset else scaled
        poles, rank = prony_poles(scaled, count)
        terms = _terms(data, poles, data.offset)
    if terms.error < _EXACT and rank < count and method == "auto":
        warn(f"x is a sum of only {rank} exponentials, not {count}. Lower n.", RankWarning)
    elif method == "prony":
        warn_if_rank_deficient(rank, count)
    is_deficient = rank < count and (terms.error < _EXACT or method == "prony")
    if method == "auto" and not (is_free and terms.error < _EXACT):
        with collected_warnings() as caught:
            found = fit_data(data, options, lambda found: found, takes_delay=False)
        data = data.without(found.data.callers_outliers)
        with fitting(options):
            # Many growing terms cost the search digits that their own powers keep.
            rivals = [found.models[0].poles, *([esprit_poles(scaled, count)] if is_free else [])]
            tried = [_terms(data, poles, data.offset) for poles in rivals]
        terms = min(tried, key=lambda each: each.error)
        is_the_searchs = terms is tried[0] and terms.error + _EXACT > _SAME * found.error
        for message, category in caught if is_the_searchs else ():
            warn(message, category)
    if method == "auto":
        poles = terms.poles[np.argsort(np.isin(terms.poles, known.known_poles), kind="stable")]
        model = Roots(poles[:0], poles, 1.0, count - 1, False, data.real)
        terms = replace(terms, _error_bars=ErrorBars(data, options.request, model, 0))
    if not np.isfinite(terms.amplitudes).all():
        raise ValueError("The amplitudes overflow float64. Rescale x, or lower n.")
    gaps = np.abs(terms.poles[:, None] - terms.poles) + np.eye(count)
    if not is_deficient and gaps.min() < _COINCIDENT:
        warn(
            "Two poles coincide, so x is not a sum of n exponentials and their amplitudes mean "
            "little. Lower n, or use fit_impulse(x, n - 1, n), which allows repeated poles.",
            RankWarning,
        )
    return terms


def _terms(data: Data, poles: Array, offset: bool) -> Exponentials:
    """The least-squares amplitudes of these poles."""
    poles = poles[np.lexsort((-np.abs(poles), np.angle(poles)))]
    (x, exponent), times = split_exponent(data.y), np.arange(data.y.size)
    # A growing term is measured from the end, where it is largest, so that it cannot overflow.
    origins = np.where(np.abs(poles) > 1, x.size - 1, 0)
    columns = np.ones((1 + poles.size + offset, x.size), complex)
    columns[0] = x
    for column, pole, origin in zip(columns[1:], poles, origins, strict=False):
        np.power(pole, times - origin, column)
    c, _ = solve(ExplicitSystem(columns * data.root_weights()))
    found = ldexp(-c[1:], exponent)
    constant = found[-1] if offset else 0j
    return Exponentials(
        poles,
        found[: poles.size] * poles**-origins,
        *frequencies_and_dampings(poles, data),
        data.relative_norm(ldexp(c @ columns, exponent)),
        float(constant.real) if data.real else complex(constant),
        data.outliers,
    )
