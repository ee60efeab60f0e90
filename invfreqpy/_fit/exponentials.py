"""`fit_exponentials`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._advice.warnings import warn_of
from .._driver import Request
from .._kinds.signal import TimeData
from .._kinds.uneven import UnevenData
from .._linalg.arrays import Array, split_exponent
from .._methods.esprit import esprit_poles
from .._methods.prony import prony_poles
from .._models.models import LEAST_PRECISE, Roots
from .._warnings import FitWarning, RankWarning, collected_warnings, warn, warn_if_rank_deficient
from .error_bars import ErrorBars
from .exponentials_result import Curve, Exponentials
from .modes import bare_modes
from .options import Options, read_options
from .remedies import advice_for_monotonic
from .run import fit_data, fitting
from .signals import read_signals
from .summary import Remarks
from .times import read_times

# Prony's poles are as good as any if they leave less than this error.
_NOTHING_TO_GAIN = 1e-12
# A sum whose error is below this share of the search's is another model, so the search's warnings
# would be wrong for it.
_SAME = 0.995
# Poles closer than this are one repeated pole, which rounding has split.
_COINCIDENT = 1e-6
# A term is undetermined if its amplitude is within so many deviations of zero.
_DEVIATIONS = 2.0
# An error below this is rounding, and no measure of noise. The rank of Prony's equations then
# tells the number of terms instead.
_ROUNDING = 1e-10


def fit_exponentials(
    x: ArrayLike,
    n: int | None = None,
    *,
    t: ArrayLike | None = None,
    fs: float | None = None,
    weight: ArrayLike | None = None,
    method: Literal["auto", "prony"] = "auto",
    offset: bool = False,
    monotonic: bool = False,
    stable: bool = False,
    known_poles: ArrayLike = (),
    real_poles: bool = False,
    robust: bool = False,
    progress: bool = False,
) -> Exponentials:
    """Fit a sum of decaying, growing or oscillating exponentials to samples of a signal.

    Parameters
    ----------
    x : array_like
        Real or complex samples, at ``2*n`` or more distinct times.
    n : int, optional
        The number of exponentials. A real oscillation takes two. By default it is the number that
        predicts best, and at least 1.
    t : array_like, optional
        The time of each sample, in any order and spacing; times may repeat. A term is then
        ``amplitude * exp((2j*pi*frequency - damping) * t)``, and its pole is in s. The amplitudes
        are those at ``t = 0``, so count from the start of the process, and not from an epoch.
    fs : float, optional
        The sampling rate of evenly spaced samples. Not with `t`.
    weight : array_like, optional
        Weights of the squared error. A sample of weight 0 is ignored, even if it is NaN, so
        ``np.isfinite(x)`` skips gaps. ``abs(x)**-2`` minimises the relative error.
    method : {"auto", "prony"}, optional
        The default searches for the least squared error. ``"prony"`` is Prony's original method:
        the poles are the roots of the linear predictor. It is quick, but noise biases it badly.
        It needs `n`, and takes no option but `fs`.
    offset : bool, optional
        Fit a constant too. A curve that settles anywhere but at 0 needs this.
    monotonic : bool, optional
        Admit only real decays whose amplitudes share one sign, which the data choose: a Prony
        series, a Foster network, a battery's rest. Terms that cannot help get an amplitude of 0.
    stable : bool, optional
        If True, every term decays.
    known_poles : array_like, optional
        Poles that the sum must have, which count in `n`. They are in z; or with `t` in s, so that
        a time constant ``tau`` is ``-1/tau``.
    real_poles : bool, optional
        Admit no oscillation, not even a term that alternates in sign.
    robust : bool, optional
        Set gross outliers aside, and list them in `outliers`.
    progress : bool, optional
        Show the search moving, on standard error.

    Returns
    -------
    Exponentials
        With `poles`, `amplitudes`, `frequencies`, `dampings` and their deviations; `error`,
        `offset`, `outliers`, `modes` and `residual`; and `evaluate`, `summary` and `plot`.

    Raises
    ------
    ValueError
        If the amplitudes at ``t = 0`` are outside the range of float64.

    Warns
    -----
    RankWarning
        If `x` holds fewer than `n` exponentials, or does not tell some terms apart.
    FitWarning
        If the fit is poor because `x` has an offset or outliers, grows in spite of `stable`, or is
        not `monotonic`.

    Notes
    -----
    At uneven times, oscillations are sought up to four times the Nyquist frequency of the median
    spacing, or less if the times come in tight clusters. Nearly even times cannot tell a frequency
    from its aliases: the lowest is returned, unless the jitter shows that a neighbouring one fits
    significantly better.

    Examples
    --------
    >>> import numpy as np
    >>> from invfreqpy import fit_exponentials
    >>> t = np.arange(200) / 1000
    >>> terms = fit_exponentials(np.exp(-8 * t) * np.cos(2 * np.pi * 50 * t), 2, fs=1000)
    >>> terms.frequencies.round(6), terms.dampings.round(6)
    (array([-50.,  50.]), array([8., 8.]))

    A Foster network from a thermal impedance at logarithmic times, with `n` chosen:

    >>> t = np.geomspace(1e-4, 10, 40)
    >>> z = 0.1 * (1 - np.exp(-t / 0.002)) + 0.4 * (1 - np.exp(-t / 0.5))
    >>> terms = fit_exponentials(z, t=t, offset=True, monotonic=True)
    >>> -terms.amplitudes.real.round(6), (1 / terms.dampings).round(6)
    (array([0.4, 0.1]), array([0.5  , 0.002]))
    """
    given = dict(locals(), headroom=math.inf)
    data, options = _read(given)
    with collected_warnings() as caught, fitting(options):
        found = _at_any_times(data, options) if data.analog else _of_even_samples(data, options)
        terms = _presented(found, options)
    warn_of(*(message for message, category in caught if category is FitWarning))
    for message, category in caught:
        if category is not FitWarning:
            warn(message, category)
    return replace(terms, _remarks=Remarks(found.order_reason, tuple(text for text, _ in caught)))


class _TermsRequest(Request):
    """A sum of exponentials has one zero fewer than it has poles, and at least one pole."""

    def orders(self, order: int) -> tuple[int, int]:
        count = self.na or order + (not self.constraints.known_poles.size)
        return count - 1, count


def _read(given: dict[str, Any]) -> tuple[TimeData, Options]:
    """Check the arguments. The data are uneven if the search has to work in s."""
    method, n = given["method"], given["n"]
    if not isinstance(method, str) or method not in ("auto", "prony"):
        raise ValueError(f"method takes 'auto' or 'prony', not {method!r:.60}.")
    count = None if n is None else checks.as_order(n, "n", minimum=1)
    data = read_signals(checks.as_vector(given["x"], "x"), "x", None, given)
    data = replace(data, noise_may_fade=True)
    t = None if given["t"] is None else read_times(given["t"], data)
    monotonic, stable = (checks.as_flag(given[name], name) for name in ("monotonic", "stable"))
    refused = {"n=None": n is None, "t": t is not None, "monotonic=True": monotonic}
    for option, is_used in (refused | {"stable=True": stable}).items():
        if is_used and method == "prony":
            raise ValueError(f"method='prony' cannot honour {option}. Use method='auto'.")
    uneven, known_count = UnevenData.of(data, t, monotonic), np.size(given["known_poles"])
    least = count or max(known_count, 1)
    if (size := np.unique(uneven.t).size) < (needed := 2 * least + data.offset):
        which = "" if size == data.y.size else " that count, at distinct times"
        raise ValueError(
            f"n={least} needs {needed} samples, but x has {size}{which}; give more, or lower n."
        )
    if known_count > least:
        raise ValueError(
            f"known_poles holds {known_count} poles, but n is {count}. "
            "They count in n, so raise it."
        )
    orders = {"nb": count and count - 1, "na": count}
    options = read_options(data if t is None else uneven, given | orders)
    known = options.request.constraints
    # Gaps make even times uneven. In z, a real pole may be negative, so that its term alternates.
    is_uneven = t is not None or uneven.t.size < data.y.size
    if is_uneven or monotonic or known.real_poles:
        poles = known.known_poles if t is not None else _logarithms(known.known_poles)
        data, known = uneven, known._replace(known_poles=poles)
    if monotonic:
        if not data.real:
            raise ValueError("monotonic=True needs a real x. Pass x.real, or leave it out.")
        if known.known_poles.imag.any() or (known.known_poles.real >= 0).any():
            raise ValueError("With monotonic=True, known_poles must be real decays. Drop the rest.")
        # With a bound on the radius, a poor fit is not advised to pass stable=False.
        known = known._replace(stable=True, real_poles=True, max_radius=1.0)
    return data, options._replace(
        request=_TermsRequest(*options.request._replace(constraints=known))
    )


def _logarithms(poles: Array) -> Array:
    """Poles in z as poles in s. One at 0 becomes a decay that is gone by the next sample."""
    return np.log(np.where(poles == 0, 1e-300, poles + 0j))


class _Found(NamedTuple):
    """A fitted sum of exponentials, with its data and poles in the search's own form."""

    curve: Curve
    data: TimeData
    poles: Array
    order_reason: str = ""


def _with_poles(data: TimeData, poles: Array) -> _Found:
    """The least-squares sum with these poles in z."""
    logs = _logarithms(poles)
    return _Found(Curve(UnevenData.of(data, None).with_terms(logs), logs), data, poles)


def _at_any_times(data: TimeData, options: Options) -> _Found:
    """The search's sum, with its warnings."""
    estimate = fit_data(data, options, lambda found: found, takes_delay=False)
    poles, fitted = estimate.models[0].poles, estimate.data
    assert isinstance(fitted, UnevenData)
    found = _Found(Curve(fitted, poles), fitted, poles, estimate.order_reason)
    has_spurious = _warn_of_spurious_terms(found, options)
    # If a further term would have helped, a poor fit only has too few.
    if fitted.monotonic and (has_spurious or estimate.order_reason):
        warn_of(advice_for_monotonic(estimate))
    return found


def _of_even_samples(data: TimeData, options: Options) -> _Found:
    """The best of Prony's poles, the search's and ESPRIT's."""
    count, known = options.request.na, options.request.constraints
    is_free = not (data.offset or known.stable or known.known_poles.size)
    # A difference removes an offset and keeps the poles.
    scaled, is_deficient = split_exponent(data.y)[0], False
    scaled = np.diff(scaled) if data.offset else scaled
    if count is not None:
        poles, rank = prony_poles(scaled, count)
        found, is_prony = _with_poles(data, poles), options.method.name == "prony"
        is_optimal = found.curve.error < _NOTHING_TO_GAIN
        is_deficient = rank < count and (is_optimal or is_prony)
        if is_prony:
            warn_if_rank_deficient(rank, count)
        elif is_deficient:
            warn(f"x is a sum of only {rank} exponentials, not {count}. Lower n.", RankWarning)
        if is_prony or (is_optimal and is_free):
            if not is_deficient:
                _warn_of_repeated_poles(poles)
            return found
    with collected_warnings() as caught:
        estimate = fit_data(data, options, lambda found: found, takes_delay=False)
    data, poles = data.without(estimate.data.callers_outliers), estimate.models[0].poles
    # With many growing terms the search loses digits, so ESPRIT's poles may be more accurate.
    candidates = [poles]
    if is_free:
        candidates.append(esprit_poles(scaled, poles.size))
    found = min((_with_poles(data, each) for each in candidates), key=lambda each: each.curve.error)
    # The search's warnings do not hold for a sum that is clearly better.
    matches_search = found.curve.error + _NOTHING_TO_GAIN > _SAME * estimate.error
    if matches_search:
        for message, category in caught:
            warn(message, category)
    is_warned = is_deficient or _warn_of_repeated_poles(found.poles)
    is_noisy = found.curve.error > _ROUNDING
    if matches_search and is_noisy and not is_warned:
        _warn_of_spurious_terms(found, options)
    return found._replace(order_reason=estimate.order_reason)


def _warn_of_repeated_poles(poles: Array) -> bool:
    """Warn if two poles in z coincide, and return whether they do."""
    coincide = bool((np.abs(poles[:, None] - poles) + np.eye(poles.size)).min() < _COINCIDENT)
    if coincide:
        warn(
            "Two poles coincide, so x is not a sum of n exponentials and their amplitudes mean "
            "little. Lower n, or use fit_impulse(x, n - 1, n), which allows repeated poles.",
            RankWarning,
        )
    return coincide


def _warn_of_spurious_terms(found: _Found, options: Options) -> bool:
    """Warn if the data leave any term undetermined, and return whether they do."""
    (data, poles), weights = found.curve, found.curve.weights
    used, is_free = weights != 0, ~np.isin(found.poles, options.request.constraints.known_poles)
    noise = max(found.curve.error, _NOTHING_TO_GAIN) * data.weight_std(poles[used], is_free[used])
    spurious = poles.size - np.count_nonzero(np.abs(weights[used]) > _DEVIATIONS * noise)
    if spurious:
        message = (
            f"The data do not tell {spurious} of the n={poles.size} terms apart from the others, "
            "an offset or the noise, so their amplitudes and rates mean little, even if the curve "
            "is good."
        )
        if options.request.na and poles.size > 1:
            message += " Lower n, or leave it out."
        warn(message, RankWarning)
    return bool(spurious)


def _presented(found: _Found, options: Options) -> Exponentials:
    """What the caller is given, with the terms in order."""
    (data, logs), known = found.curve, options.request.constraints.known_poles
    assert data.baseline is not None
    bars = None
    if options.method.name == "auto":
        poles = found.poles[np.argsort(np.isin(found.poles, known), kind="stable")]
        model = Roots(poles[:0], poles, 1.0, poles.size - 1, found.data.analog, data.real)
        bars = ErrorBars(found.data, options.request, model, 0)
    order = np.lexsort((-logs.real, logs.imag))
    baseline = data.baseline._replace(weights=data.baseline.weights[order])
    curve, poles = Curve(replace(data, baseline=baseline), logs[order]), found.poles[order]
    modes, amplitudes = bare_modes(poles, found.data), curve.amplitudes_at(0.0)
    at_first = np.abs(curve.amplitudes_at(data.ends[0]))
    is_lost = (np.abs(amplitudes) < LEAST_PRECISE) & (at_first > LEAST_PRECISE)
    if data.has_times and (is_lost.any() or not np.isfinite(amplitudes).all()):
        raise ValueError(
            "The amplitudes at t = 0 overflow or underflow float64, since the samples run from "
            f"t = {data.ends[0]:.12g} to {data.ends[1]:.12g}. Pass t - t.min(), or lower n."
        )
    if not np.isfinite(amplitudes).all():
        raise ValueError("The amplitudes overflow float64. Rescale x, or lower n.")
    if found.data.analog and not data.has_times:
        poles = np.where(np.abs(poles.imag) == math.pi, -np.exp(poles.real), np.exp(poles))
    offset = float(baseline.offset.real) if data.real else complex(baseline.offset)
    terms = poles, amplitudes, modes.frequencies, modes.dampings
    return Exponentials(*terms, curve.error, offset, np.sort(data.callers_outliers), bars, curve)
