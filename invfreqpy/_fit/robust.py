"""Fitting without outliers, and telling whether they have decided a fit that kept them.

An outlier is a sample that a fit to the others misses grossly, although they do determine it. A
least-squares fit may already have moved onto the outliers, so the search starts from several sets
of suspects, as for least trimmed squares (Rousseeuw and Van Driessen, 2006):

- none;
- the samples that are furthest from their neighbours, where the data are smooth;
- those that a model of low order misses most.

From each, fitting alternates with setting aside what the fit misses. Of two results, the better is
the one that has the lower error on the samples that both have kept.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._advice.outliers import LONGEST_RUN, from_running_median, jumps_in, roughness, standing_out
from .._driver import Task
from .._kinds.data import Data
from .._kinds.response import FrequencyData
from .._kinds.signal import TimeData
from .._linalg.arrays import Array, norm
from .._methods.iteration import Stop
from .._poles.grids import smoothed_power
from .estimate import Estimate, estimate
from .options import Options

# Outliers are set aside and readmitted at most so many times.
_ROUNDS = 5
# A sample that was set aside may miss the model by so many of the model's own deviations.
_DEVIATIONS = 4.0
# Samples decide a fit if they move it by this many times what the noise does, and by more
# than the share of its error that its tolerance leaves open.
_DECISIVE, _UNSETTLED = 3.0, 3e-3
# Trimming leaves out so many samples, and at most this share. It starts without the few largest.
_TRIMMED, _MOST_TRIMMED, _LARGEST = 2 * LONGEST_RUN + 4, 0.2, 3
# A sample that was set aside has this weight while its deviation is found, so that one which no
# other sample determines gets a huge deviation and not a singular problem.
_FAINT = 1e-8
# The samples on each side of a sharp peak at which its skirts are looked for.
_SKIRT = 4
# A modest model has this many free poles.
_MODEST = 4
# Errors below this share of the data are alike.
_LEAST_ERROR = 1e-9

_Fit = Callable[[Data], Estimate]


def _which(sizes: Array) -> Array:
    """The indices of the samples at which any response has a size."""
    return np.flatnonzero(sizes.sum(axis=0))


def _without(data: Data, suspects: Array, options: Options) -> Data:
    """The rest of the data; or all, if the suspects would leave nothing to fit."""
    rest, delay = data.without(suspects), options.request.delay
    has_samples = rest.weights is None or rest.weights.any()
    return rest if has_samples and (delay == "auto" or rest.allows(delay)) else data


def _roughness(data: Data, measure: Callable[[Array], Array]) -> Array:
    """For each response, how far each sample is from its neighbours by some measure."""
    found = np.zeros(np.atleast_2d(data.y).shape)
    if (curve := data.curve()) is not None:
        found[:, data.order] = measure(curve)
    if isinstance(data, FrequencyData) and data.u is not None:
        found *= np.abs(data.u)
    elif found.any() and data.u is not None and roughness(data.u[None], on_peaks=True).any():
        return 0 * found  # The input's own spikes show in the output.
    return found * (data.root_weights() > 0)


def _prediction_std(data: Data, found: Estimate) -> Array:
    """How far the other samples leave a fit open at those that it has set aside."""
    aside, outcome = found.data.outliers, found.outcome
    if isinstance(data, FrequencyData) and found.error_bars:
        inputs = 1 if data.u is None else np.abs(data.u[aside])
        return found.error_bars.response_std(data.w[aside]) * inputs
    if not isinstance(data, TimeData) or outcome is None:
        return np.zeros((1, aside.size))
    weights = data.root_weights() ** 2 + np.zeros(data.y.size)
    weights[aside] *= _FAINT
    task = Task(replace(data, weights=weights).spaces(), found.options.request._replace(warp=0))
    fit = outcome.fit.on(task.objective(found.delay).like(outcome.fit.objective).free())
    whole = replace(fit.objective.space, row_scale=None)
    variances = fit.linearisation.variances(0, whole, fit.tangents(False, (whole,))[0])
    shift = found.delay if found.delay < 0 or not data.from_rest else 0
    places = (aside - int(shift)).clip(0, whole.u.size - 1)
    return np.sqrt(variances[:, places]) * whole.units.output


def _gross_errors(data: Data, found: Estimate, deviations: float = _DEVIATIONS) -> Array:
    """For each response, the errors of a fit that stand out, with and without their weights."""
    if found.is_on_spectrum:
        return np.zeros((1, data.y.size))
    fitted, aside = found.fitted, found.data.outliers
    if aside.size and deviations:
        # A real peak or an onset can be far from what the others foretell, if they leave it open.
        room = deviations * _prediction_std(data, found).reshape(fitted[..., aside].shape)
        misses, fitted = (data.y - fitted)[..., aside], fitted.copy()
        fitted[..., aside] += misses * np.minimum(room / (np.abs(misses) + 1e-300), 1)
    errors, signals = found.data.deviations(fitted, found.delay)
    root = data.root_weights() + np.zeros(errors.shape)
    # A zero that is met, as in a stop band, says nothing of the noise.
    telling = ((root > 0) & ((errors != 0) | (data.y != 0))).any(axis=0)
    order = data.order[telling[data.order]]
    kept = ~np.isin(order, aside)
    if not kept.any():
        return np.abs(errors) * 0
    gross = np.zeros(errors.shape, bool)
    gross[:, order] = standing_out(errors[:, order], signals[:, order], kept)
    if data.weights is not None and gross.any():
        gross[:, order] &= standing_out((root * errors)[:, order], (root * signals)[:, order], kept)
    return np.abs(errors) * gross


def _iterate_outliers(data: Data, suspects: Array, options: Options, fit: _Fit) -> Estimate:
    """Fit without the suspects, and again until those are the samples that the fit misses."""
    found = fit(_without(data, suspects, options))
    for _ in range(_ROUNDS):
        if found.stop is Stop.INTERRUPTED or found.is_on_spectrum:
            break
        before, found = found, fit(_without(data, _which(_gross_errors(data, found)), options))
        if found.stop is not Stop.INTERRUPTED and explains_others_better(data, before, found):
            # What came back has spoilt the fit, so it gets no benefit of the doubt.
            found = fit(_without(data, _which(_gross_errors(data, before, deviations=0)), options))
        if found is before:
            break
    return found


def _errors(data: Data, found: Estimate) -> Array:
    return data.root_weights() * found.data.deviations(found.fitted, found.delay)[0]


def _largest(sizes: Array, data: Data) -> Array:
    """The indices of as many of the samples as trimming leaves out, those of the largest sizes."""
    sizes = np.abs(np.atleast_2d(sizes)).sum(axis=0)
    counted = np.count_nonzero(data.root_weights() + np.zeros(data.y.shape)) // (
        data.y.size // sizes.size
    )
    count = min(_TRIMMED, int(_MOST_TRIMMED * counted), np.count_nonzero(sizes))
    return np.sort(sizes.argsort()[sizes.size - count :])


def _modest(options: Options) -> Options:
    """With low orders in place of any that are to be chosen."""
    request, known = options.request, options.request.constraints
    nb, na = request.orders(_MODEST + max(known.known_poles.size, known.known_zeros.size))
    return options._replace(request=request._replace(nb=nb, na=na, target=None))


def _trimmed_outliers(data: Data, options: Options, suspects: Array) -> Array:
    """The samples that a model of low order misses grossly, once the worst have no say in it."""
    options = _modest(options)
    for _ in range(_ROUNDS):
        found = estimate(_without(data, suspects, options), options)
        if found.is_on_spectrum:
            break
        before, suspects = suspects, _largest(_errors(data, found), data)
        if np.array_equal(before, suspects):
            break
    return _which(_gross_errors(data, found))


def _starts(data: Data, options: Options) -> Iterator[Array]:
    """Each set of suspects to start from."""
    spikes = _which(_roughness(data, partial(roughness, on_peaks=True)))
    yield spikes
    yield spikes[:0]
    sizes = np.abs(np.atleast_2d(data.root_weights() * data.varying())).sum(axis=0)
    if _largest(sizes, data).size <= _LARGEST:
        return
    yield _trimmed_outliers(data, options, np.sort(sizes.argsort()[-_LARGEST:]))
    runs = _largest(data.root_weights() * _roughness(data, from_running_median), data)
    if runs.size:
        yield np.union1d(spikes, runs)
        # A run that hides a peak is near the median, but one of its ends is the sharpest jump.
        jumps = (data.root_weights() * _roughness(data, jumps_in)).sum(axis=0)[data.order]
        near_jump = np.abs(np.arange(jumps.size) - jumps.argmax()) <= LONGEST_RUN
        if 3 * near_jump.sum() <= jumps.size:
            yield np.union1d(spikes, data.order[near_jump])


def explains_others_better(data: Data, one: Estimate, other: Estimate) -> bool:
    """Whether a fit is clearly better than another on the samples that both have kept."""
    if one.is_on_spectrum or other.is_on_spectrum:
        return False
    aside = np.union1d(one.data.outliers, other.data.outliers)
    least = _LEAST_ERROR * norm(data.root_weights() * data.y) + 1e-300
    ours, theirs = (
        max(norm(np.delete(_errors(data, each), aside, 1)), least) for each in (one, other)
    )
    more = (sum(one.models[0].orders) - sum(other.models[0].orders)) * len(one.models)
    # Schwarz's criterion. Samples that only one has kept may be worth a pair of poles to it.
    return 2 * data.equations * math.log(theirs / ours) > math.log(data.equations) * (more + 4)


def robust_fit(data: Data, options: Options, fit: _Fit) -> Estimate:
    """The best result of all the starts. `fit` is the one that the caller watches."""
    done: dict[bytes, Estimate] = {}

    def fit_once(part: Data) -> Estimate:
        key = part.outliers.tobytes()
        if key not in done:
            done[key] = fit(part)
        return done[key]

    results, in_frequency = [], isinstance(data, FrequencyData)
    for suspects in _starts(data, options):
        results.append(found := _iterate_outliers(data, suspects, options, fit_once))
        # In time, a burst of bad samples leaves the residual white.
        is_white = in_frequency and found.outcome and found.outcome.fit.residual_is_white
        is_clean = is_white and len(done) == 1 and not found.data.outliers.size
        if is_clean or found.stop is Stop.INTERRUPTED or results[0].is_on_spectrum:
            return found
    # Two may do as well. In frequency, a spare pole has then moved onto an outlier in the one that
    # keeps it. In time, a later delay has made an outlier of the onset in the one that does not.
    best, *others = sorted(results, key=lambda each: each.data.outliers.size, reverse=in_frequency)
    for other in others:
        best = other if explains_others_better(data, other, best) else best
    if options.request.delay == "auto" and not in_frequency and best.data.outliers.size:
        # Every start may have taken the onset for an outlier.
        later = best.data.outliers[best.data.outliers > best.delay + max(best.models[0].orders)]
        other = _iterate_outliers(data, later, options, fit_once)
        best = best if explains_others_better(data, best, other) else other
    outliers = _not_real_peaks(data, best.data.outliers, fit_once(data), best)
    return fit_once(data.without(outliers))


def _not_real_peaks(data: Data, suspects: Array, whole: Estimate, rest: Estimate) -> Array:
    """The suspects, except any that has skirts: a fit that keeps it is closer to those beside."""
    if not isinstance(data, FrequencyData):
        return suspects
    is_suspect = np.isin(data.order, suspects)

    def level(found: Estimate, reach: int) -> Array:
        """The mean squared error of the other samples around each."""
        errors = _errors(data, found)[:, data.order] * ~is_suspect
        return smoothed_power(errors, reach).sum(axis=0) / reach

    # Without it, its neighbours are also further off than those beyond them.
    has_skirts = level(rest, _SKIRT) > 2 * np.maximum(level(whole, _SKIRT), level(rest, 8 * _SKIRT))
    return np.sort(data.order[is_suspect & ~has_skirts])


class Outliers(NamedTuple):
    """The caller's indices of outliers, and the fit without them."""

    indices: Array
    rest: Estimate
    #: Whether they have moved the model.
    are_decisive: bool


def dominant_outliers(data: Data, found: Estimate) -> Outliers | None:
    """Outliers that make much of the error of a fit that kept them."""
    options, (nb, na) = found.options, found.models[0].orders
    is_searched = options.method.iterates is None and not found.is_on_spectrum
    if options.robust or not is_searched or data.y.shape[-1] < 2 * (nb + na + 1):
        return None
    whole = norm(_errors(data, found))

    def weigh_much(sizes: Array) -> bool:
        return 2 * norm(data.root_weights() * sizes) > whole

    # A second fit tells a sharp peak from a spur on it, which can hide only behind a large weight.
    spikes = _roughness(data, partial(roughness, on_peaks=data.weights is not None))
    suspects = np.maximum(spikes, _gross_errors(data, found))
    if options.request.chooses_orders and na > 2 * _MODEST and data.curve() is None:
        # The order may have risen to meet a click.
        suspects = np.maximum(suspects, _gross_errors(data, estimate(data, _modest(options))))
    if found.error < _LEAST_ERROR or not weigh_much(suspects):
        return None
    rest = estimate(_without(data, _which(suspects), options), options)
    sizes = _gross_errors(data, rest)
    outliers, misses = _not_real_peaks(data, _which(sizes), found, rest), _errors(data, rest)
    if not weigh_much(sizes * np.isin(np.arange(data.y.shape[-1]), outliers)):
        return None
    noise = norm(np.delete(misses, outliers, 1)) * math.sqrt((nb + na + 1) / data.equations)
    moved = norm(_errors(data, found) - misses)
    are_decisive = moved > _DECISIVE * noise + _UNSETTLED * whole
    return Outliers(data.without(outliers).callers_outliers, rest, are_decisive)
