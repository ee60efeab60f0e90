"""Fitting without outliers, for ``robust=True``.

An outlier is a sample that a fit to the other samples misses grossly (see `_advice.outliers`), even
after allowing for that fit's standard error of prediction there. A least-squares fit may already
have moved onto the outliers, which masks them. So the search starts from several sets of suspects,
as for least trimmed squares (Rousseeuw and Van Driessen, 2006):

1. spikes, which are far from the lines through their neighbours;
2. none;
3. the samples that a model of low order misses grossly;
4. spikes, and the samples furthest from a running median, which finds runs;
5. spikes, and the samples around the sharpest jump. An impulse response need not be smooth, so
   there they are a window near the worst miss of a model of low order, and then the outliers that
   such a model finds from that start.

From each, fitting alternates with setting aside what the fit misses. Two results are compared on
the samples that both have kept, by the Bayesian information criterion (Schwarz, 1978). With N
equations in all the data, and k more coefficients than the other, one is better if

    N log(other's squared error / its squared error) > (k + 4) log N.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._advice.outliers import (
    LONGEST_RUN,
    from_running_median,
    has_burst,
    jumps_in,
    roughness,
    standing_out,
)
from .._driver import Task
from .._kinds.data import Data
from .._kinds.response import FrequencyData
from .._kinds.signal import TimeData
from .._linalg.arrays import Array, norm
from .._methods.iteration import Stop
from .._poles.grids import smoothed_power
from .confirmation import confirmed_outliers
from .estimate import Estimate, estimate, weighted_errors
from .options import Options

# Outliers are set aside and readmitted at most so many times, since the sets can cycle.
_ROUNDS = 5
# A sample that was set aside may miss the model by so many standard errors of prediction. Without
# this allowance, a real peak that only one sample shows would never be readmitted.
_ALLOWED_STDS = 4.0
# Trimming leaves out so many samples: enough for two runs of bad ones, and a few more.
_TRIMMED = 2 * LONGEST_RUN + 4
# Trimming leaves out at most this share of the samples, or short data would have too few left.
_MOST_TRIMMED = 0.2
# The first trimmed fit leaves out so many of the largest samples, which could otherwise decide it.
_LARGEST = 3
# The width and the step of a window that looks for a run. It covers the longest run at some step,
# and a much wider one would leave too little of a brief response to fit.
_WINDOW, _WINDOW_STEP = LONGEST_RUN + 2, 3
# A sample that was set aside has this weight while its standard error is found, so that one which
# no other sample determines gets a huge standard error and not a singular problem.
_TINY_WEIGHT = 1e-8
#: The free poles of a model of low order. One with many more could fit the outliers themselves.
LOW_ORDER = 4
#: Relative errors below this count as equal, or rounding would decide between two fits.
LEAST_ERROR = 1e-9

_Fit = Callable[[Data], Estimate]


def nonzero_samples(sizes: Array) -> Array:
    """The indices of the samples at which any response has a size."""
    return np.flatnonzero(sizes.sum(axis=0))


def set_aside(data: Data, suspects: Array, options: Options) -> Data:
    """The rest of the data; or all, if the suspects would leave nothing to fit."""
    rest, delay = data.without(suspects), options.request.delay
    has_samples = rest.weights is None or rest.weights.any()
    return rest if has_samples and (delay == "auto" or rest.allows(delay)) else data


def roughness_of(data: Data, measure: Callable[[Array], Array]) -> Array:
    """For each response, how far each sample is from its neighbours, as `measure` finds it."""
    found = np.zeros(np.atleast_2d(data.y).shape)
    if (curve := data.curve()) is not None:
        found[:, data.sample_order] = measure(curve)
    if isinstance(data, FrequencyData) and data.u is not None:
        found *= np.abs(data.u)
    elif found.any() and data.u is not None and roughness(data.u[None], on_peaks=True).any():
        return 0 * found  # The input's own spikes show in the output.
    return found * (data.root_weights() > 0)


def _prediction_std(data: Data, found: Estimate) -> Array:
    """A fit's standard error of prediction at the samples that it has set aside."""
    aside, outcome = found.data.outliers, found.outcome
    if isinstance(data, FrequencyData) and found.error_bars:
        inputs = 1 if data.u is None else np.abs(data.u[aside])
        return found.error_bars.response_std(data.w[aside]) * inputs
    if not isinstance(data, TimeData) or outcome is None:
        return np.zeros((1, aside.size))
    weights = data.root_weights() ** 2 + np.zeros(data.y.size)
    weights[aside] *= _TINY_WEIGHT
    task = Task(replace(data, weights=weights).spaces(), found.options.request._replace(warp=0))
    fit = outcome.fit.on(task.objective(found.delay).like(outcome.fit.objective).free())
    space = fit.objective.space
    shift = min(found.delay, 0) if data.from_rest else max(found.delay, 0)
    places = (aside - int(shift)).clip(0, space.u.size - 1)
    return np.sqrt(fit.output_variances()[None, places]) * space.units.output


def gross_errors(data: Data, found: Estimate, allowed_stds: float = _ALLOWED_STDS) -> Array:
    """The absolute errors that are gross both weighted and unweighted, and zeros elsewhere."""
    if found.is_on_spectrum:
        return np.zeros((1, data.y.size))
    fitted, aside = found.fitted, found.data.outliers
    if aside.size and allowed_stds:
        # A real peak or an onset can be far from the prediction, where that is uncertain.
        room = allowed_stds * _prediction_std(data, found).reshape(fitted[..., aside].shape)
        misses, fitted = (data.y - fitted)[..., aside], fitted.copy()
        fitted[..., aside] += misses * np.minimum(room / (np.abs(misses) + 1e-300), 1)
    errors, signals = found.data.deviations(fitted, found.delay)
    root = data.root_weights() + np.zeros(errors.shape)
    # A zero that is fitted with no error, as in a stop band, says nothing of the noise.
    informative = ((root > 0) & ((errors != 0) | (data.y != 0))).any(axis=0)
    order = data.sample_order[informative[data.sample_order]]
    kept = ~np.isin(order, aside)
    # With no more equations than coefficients, the residual says nothing of the noise.
    if kept.sum() * data.equations <= (sum(found.models[0].orders) + 1) * data.y.size:
        return np.abs(errors) * 0
    gross, outcome = np.zeros(errors.shape, bool), found.outcome
    in_time = isinstance(data, TimeData)
    is_white = bool(in_time and aside.size and outcome and outcome.fit.residual_is_white)
    gross[:, order] = standing_out(errors[:, order], signals[:, order], kept, is_white)
    if data.weights is not None and gross.any():
        errors_of, signals_of = (root * errors)[:, order], (root * signals)[:, order]
        gross[:, order] &= standing_out(errors_of, signals_of, kept, is_white)
    return np.abs(errors) * gross


def _memoised(fit: _Fit, done: dict[bytes, Estimate]) -> _Fit:
    """`fit`, made once for each set of outliers. The results are kept in `done`."""

    def fit_once(part: Data) -> Estimate:
        key = part.outliers.tobytes()
        if key not in done:
            done[key] = fit(part)
        return done[key]

    return fit_once


def _iterate_outliers(data: Data, suspects: Array, options: Options, fit: _Fit) -> Estimate:
    """Fit without the suspects, and again until those are the samples that the fit misses.

    `fit` must be memoised, since the iteration ends when it returns the same object again.
    """
    found = fit(set_aside(data, suspects, options))
    for _ in range(_ROUNDS):
        if found.stop is Stop.INTERRUPTED or found.is_on_spectrum:
            break
        before, found = (
            found,
            fit(set_aside(data, nonzero_samples(gross_errors(data, found)), options)),
        )
        if found.stop is not Stop.INTERRUPTED and is_better_on_common_samples(data, before, found):
            # The readmitted samples have spoilt the fit, so judge them without the allowance.
            found = fit(
                set_aside(
                    data, nonzero_samples(gross_errors(data, before, allowed_stds=0)), options
                )
            )
        if found is before:
            break
    return found


def _largest(sizes: Array, data: Data) -> Array:
    """The indices of the largest `sizes`. There are as many as trimming leaves out."""
    sizes = np.abs(np.atleast_2d(sizes)).sum(axis=0)
    counted = np.count_nonzero(data.root_weights() + np.zeros(data.y.shape)) // (
        data.y.size // sizes.size
    )
    count = min(_TRIMMED, int(_MOST_TRIMMED * counted), np.count_nonzero(sizes))
    return np.sort(sizes.argsort()[sizes.size - count :])


def at_low_order(options: Options) -> Options:
    """With low orders in place of any that are to be chosen."""
    request, known = options.request, options.request.constraints
    nb, na = request.orders(LOW_ORDER + max(known.known_poles.size, known.known_zeros.size))
    return options._replace(request=request._replace(nb=nb, na=na, target=None))


def _trimmed_outliers(data: Data, options: Options, suspects: Array) -> Array:
    """The samples that a model of low order misses grossly, when fitted by trimmed squares."""
    options = at_low_order(options)
    for _ in range(_ROUNDS):
        found = estimate(set_aside(data, suspects, options), options)
        if found.is_on_spectrum:
            break
        before, suspects = suspects, _largest(weighted_errors(data, found), data)
        if np.array_equal(before, suspects):
            break
    return nonzero_samples(gross_errors(data, found))


def _starts(data: Data, options: Options) -> Iterator[Array]:
    """Each set of suspects to start from."""
    spikes = nonzero_samples(roughness_of(data, partial(roughness, on_peaks=True)))
    yield spikes
    yield spikes[:0]
    sizes = np.abs(np.atleast_2d(data.root_weights() * data.varying())).sum(axis=0)
    if _largest(sizes, data).size <= _LARGEST:
        return
    yield _trimmed_outliers(data, options, np.sort(sizes.argsort()[-_LARGEST:]))
    runs = _largest(data.root_weights() * roughness_of(data, from_running_median), data)
    if runs.size:
        yield np.union1d(spikes, runs)
        # A run that hides a peak is near the median, but one of its ends is the sharpest jump.
        jumps = (data.root_weights() * roughness_of(data, jumps_in)).sum(axis=0)[data.sample_order]
        near_jump = np.abs(np.arange(jumps.size) - jumps.argmax()) <= LONGEST_RUN
        if 3 * near_jump.sum() <= jumps.size:
            yield np.union1d(spikes, data.sample_order[near_jump])
    elif data.curve() is None and _MOST_TRIMMED * data.y.size >= _WINDOW:
        yield from _runs_near_worst_miss(data, at_low_order(options))


def _runs_near_worst_miss(data: Data, options: Options) -> Iterator[Array]:
    """The window whose loss most helps a fit, and then the outliers that this fit finds in it.

    A fit that has moved towards a run misses worst beside it, so a window slides past that place.
    """
    fit_once = _memoised(partial(estimate, options=options), {})
    errors = weighted_errors(data, fit_once(data))
    worst = smoothed_power(errors, LONGEST_RUN // 2).sum(axis=0).argmax()
    reach = 2 * LONGEST_RUN
    firsts = range(max(worst - reach, 1), min(worst + reach, data.y.size), _WINDOW_STEP)
    windows = (np.arange(first, min(first + _WINDOW, data.y.size)) for first in firsts)
    # These are not memoised, since each holds copies of the signal.
    fits = (estimate(set_aside(data, each, options), options) for each in windows)
    window = min(fits, key=lambda each: each.error).data.outliers
    yield window
    yield _iterate_outliers(data, window, options, fit_once).data.outliers


def is_better_on_common_samples(data: Data, one: Estimate, other: Estimate) -> bool:
    """Whether a fit is clearly better than another on the samples that both have kept."""
    if one.is_on_spectrum or other.is_on_spectrum:
        return False
    aside = np.union1d(one.data.outliers, other.data.outliers)
    least = LEAST_ERROR * norm(data.root_weights() * data.y) + 1e-300
    ours, theirs = (
        max(norm(np.delete(weighted_errors(data, each), aside, 1)), least) for each in (one, other)
    )
    more = (sum(one.models[0].orders) - sum(other.models[0].orders)) * len(one.models)
    # The 4 allows the other fit a pair of poles and zeros for samples that it alone has kept.
    return 2 * data.equations * math.log(theirs / ours) > math.log(data.equations) * (more + 4)


def _leaves_only_noise(found: Estimate) -> bool:
    """Whether a fit in frequency has a white residual with no burst in it.

    What spurious poles leave of a run can pass for white. In time, so can the whole run.
    """
    data, outcome = found.data, found.outcome
    if not (isinstance(data, FrequencyData) and outcome and outcome.fit.residual_is_white):
        return False
    return not has_burst(weighted_errors(data, found)[:, data.sample_order])


def robust_fit(data: Data, options: Options, fit: _Fit) -> Estimate:
    """The best result of all the starts. `fit` fits once, with the caller's callback."""
    done: dict[bytes, Estimate] = {}
    fit_once = _memoised(fit, done)
    results, in_frequency = [], isinstance(data, FrequencyData)
    for suspects in _starts(data, options):
        results.append(found := _iterate_outliers(data, suspects, options, fit_once))
        is_clean = len(done) == 1 and not found.data.outliers.size and _leaves_only_noise(found)
        if is_clean or found.stop is Stop.INTERRUPTED or results[0].is_on_spectrum:
            return found
    # A tie goes to the first result. In frequency that is the one with more outliers, since a
    # spurious pole can absorb an outlier. In time it is the one with fewer, since too late a delay
    # can take the onset for an outlier.
    best, *others = sorted(results, key=lambda each: each.data.outliers.size, reverse=in_frequency)
    for other in others:
        if is_better_on_common_samples(data, other, best):
            best = other
    has_searched_onset = options.request.delay == "auto" and not in_frequency
    if has_searched_onset and best.data.outliers.size:
        # Every start may have taken the onset for an outlier.
        later = best.data.outliers[best.data.outliers > best.delay + max(best.models[0].orders)]
        other = _iterate_outliers(data, later, options, fit_once)
        if other.stop is Stop.INTERRUPTED:
            return other
        if not is_better_on_common_samples(data, best, other):
            best = other
    outliers = confirmed_outliers(data, best.data.outliers, fit_once(data), best)
    return fit_once(data.without(outliers))
