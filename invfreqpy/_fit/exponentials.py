"""`fit_exponentials`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._data import Data, TimeData
from .._linalg.arrays import Array, ldexp, split_exponent
from .._linalg.kernel import solve
from .._linalg.systems import ExplicitSystem
from .._methods.prony import prony_poles
from .._poles.zeros import Solution
from .._warnings import RankWarning, warn, warn_if_rank_deficient
from .advice import warn_about_search
from .default import DefaultFit, Record
from .options import Given, read_options
from .run import fitting
from .signals import read_signals

# Prony's poles are as good as any if they leave less than this error.
_EXACT = 1e-12
# Poles closer than this are one repeated pole, which rounding has split.
_COINCIDENT = 1e-6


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
    """

    poles: Array
    amplitudes: Array
    frequencies: Array
    dampings: Array
    error: float
    offset: complex = 0.0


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
    progress : bool, optional
        Show the search moving, on standard error.

    Returns
    -------
    Exponentials
        With `poles`, `amplitudes`, `frequencies`, `dampings`, `error` and `offset`.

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
    given = Given.among(locals())._replace(headroom=math.inf)
    if not isinstance(method, str) or method not in ("auto", "prony"):
        raise ValueError(f"method takes 'auto' or 'prony', not {method!r:.60}.")
    count = checks.as_order(n, "n", minimum=1)
    data = read_signals(checks.as_signal(x, "x"), "x", None, fs, None, None, offset)
    if data.y.size < (needed := 2 * count + data.offset):
        raise ValueError(f"n={count} needs {needed} samples, but x has {data.y.size}; lower n.")
    if np.size(known_poles) > count:
        raise ValueError(
            f"known_poles holds {np.size(known_poles)} poles, but n is {count}. "
            "They count in n, so raise it."
        )
    options = read_options(data, count - 1, count, given)
    known = options.constraints
    if known.stable and method == "prony":
        raise ValueError("method='prony' cannot honour stable=True. Leave out one of them.")

    def build(_: Data, solution: Solution, __: Record) -> Exponentials:
        return _terms(data, solution.models[0].poles)

    with fitting(options), DefaultFit(data, options, build) as default:
        # A difference removes an offset and keeps the poles.
        scaled = split_exponent(data.y)[0]
        poles, rank = prony_poles(np.diff(scaled) if data.offset else scaled, count)
        is_free = not (data.offset or known.stable or known.real_poles or known.known_poles.size)
        terms = _terms(data, poles) if is_free else None
        if method == "auto" and not (terms and terms.error < _EXACT):
            searched, outcome = default.result()
            warn_about_search(default, searched.error, outcome, has_delay=False)
            terms = terms if terms and terms.error < searched.error else searched
    assert terms is not None
    if not np.isfinite(terms.amplitudes).all():
        raise ValueError("The amplitudes overflow float64. Rescale x, or lower n.")
    warn_if_rank_deficient(rank, count)
    gaps = np.abs(terms.poles[:, None] - terms.poles) + np.eye(count)
    if rank == count and gaps.min() < _COINCIDENT:
        warn(
            "Two poles coincide, so x is not a sum of n exponentials and their amplitudes mean "
            "little. Lower n, or use fit_impulse(x, n - 1, n), which allows repeated poles.",
            RankWarning,
        )
    return terms


def _terms(data: TimeData, poles: Array) -> Exponentials:
    """The least-squares amplitudes of these poles."""
    poles = poles[np.lexsort((-np.abs(poles), np.angle(poles)))]
    (x, exponent), times = split_exponent(data.y), np.arange(data.y.size)
    # A growing term is measured from the end, where it is largest, so that it cannot overflow.
    origins = np.where(np.abs(poles) > 1, x.size - 1, 0)
    columns = np.ones((1 + poles.size + data.offset, x.size), complex)
    columns[0] = x
    for column, pole, origin in zip(columns[1:], poles, origins, strict=False):
        np.power(pole, times - origin, column)
    c, _ = solve(ExplicitSystem(columns))
    found = ldexp(-c[1:], exponent)
    constant = found[-1] if data.offset else 0j
    return Exponentials(
        poles,
        found[: poles.size] * poles**-origins,
        np.angle(poles) * (1 if data.fs is None else data.fs / (2 * np.pi)),
        -np.log(np.abs(poles)) * (data.fs or 1),
        data.relative_norm(ldexp(c @ columns, exponent)),
        float(constant.real) if data.real else complex(constant),
    )
