"""Fitting without outliers, and telling whether they have decided a fit that kept them.

Samples are set aside if a fit to the others misses them grossly. A least-squares fit may already
have gone to meet them, so there are two starts: the samples that stand out from their neighbours,
and those that a modest model misses most once it is rid of them (Rousseeuw's trimmed squares).
"""

import math
from collections.abc import Callable

import numpy as np

from .._advice.outliers import bursts, roughness, standing_out
from .._data import Data, FrequencyData
from .._linalg.arrays import Array, norm
from .._methods.iteration import Stop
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
_TRIMMED, _MOST_TRIMMED, _LARGEST = 16, 0.1, 3
# A modest model has this many free poles.
_MODEST = 4
# In Schwarz's criterion, an outlier is charged this many variances of the noise.
_PER_OUTLIER = 50.0
# Errors below this share of the data are alike.
_EXACT = 1e-9

_Fit = Callable[[Data], Estimate]


def _which(sizes: Array) -> Array:
    """The indices of the samples at which any response has a size."""
    return np.flatnonzero(sizes.sum(axis=0))


def _without(data: Data, suspects: Array, options: Options) -> Data:
    """The rest of the data; or all, if the suspects would leave nothing to fit."""
    rest, delay = data.without(suspects), options.request.delay
    has_samples = rest.weights is None or rest.weights.any()
    return rest if has_samples and (delay == "auto" or rest.allows(delay)) else data


def _roughness(data: Data, on_peaks: bool = True) -> Array:
    """For each response, how far each sample is from its neighbours, if that is gross."""

    def screened(curve: Array) -> Array:
        return np.maximum(
            roughness(curve, on_peaks), 0 if curve.dtype.kind == "c" else bursts(curve)
        )

    found = np.zeros(np.atleast_2d(data.y).shape)
    if (curve := data.curve()) is not None:
        found[:, data.order] = screened(curve)
    if isinstance(data, FrequencyData) and data.u is not None:
        found *= np.abs(data.u)
    elif found.any() and data.u is not None and screened(data.u[None]).any():
        return 0 * found  # The input's own spikes show in the output.
    return found * (data.root_weights() > 0)


def _gross(data: Data, found: Estimate) -> Array:
    """For each response, the errors of a fit that stand out, with and without their weights."""
    if found.is_on_spectrum:
        return np.zeros((1, data.y.size))
    fitted, aside = found.fitted, found.data.outliers
    if aside.size and found.error_bars and isinstance(data, FrequencyData):
        # A real peak can be far from what its skirts foretell, but then they leave it open.
        room = _DEVIATIONS * found.error_bars.response_std(data.w[aside])
        inputs = 1 if data.u is None else np.abs(data.u[aside])
        room = room.reshape(fitted[..., aside].shape) * inputs
        misses, fitted = (data.y - fitted)[..., aside], fitted.copy()
        fitted[..., aside] += misses * np.minimum(room / (np.abs(misses) + 1e-300), 1)
    errors, signals = found.data.deviations(fitted, found.delay)
    root = data.root_weights() + np.zeros(errors.shape)
    # A zero that is met, as in a stop band, says nothing of the noise.
    telling = ((root > 0) & ((errors != 0) | (data.y != 0))).any(axis=0)
    if not telling.any():
        return np.abs(errors) * 0
    order = data.order[telling[data.order]]
    gross = np.zeros(errors.shape, bool)
    gross[:, order] = standing_out(errors[:, order], signals[:, order])
    if data.weights is not None and gross.any():
        gross[:, order] &= standing_out((root * errors)[:, order], (root * signals)[:, order])
    return np.abs(errors) * gross


def _settled(data: Data, suspects: Array, options: Options, fit: _Fit) -> Estimate:
    """Fit without the suspects, and again until those are the samples that the fit misses."""
    for _ in range(_ROUNDS):
        found = fit(_without(data, suspects, options))
        if found.stop is Stop.INTERRUPTED or found.is_on_spectrum:
            break
        before, suspects = suspects, _which(_gross(data, found))
        if np.array_equal(before, suspects):
            break
    return found


def _errors(data: Data, found: Estimate) -> Array:
    return data.root_weights() * data.deviations(found.fitted, found.delay)[0]


def _trimmed(data: Data, options: Options) -> Array:
    """The samples that a modest model misses grossly, once the worst have no say in it."""
    request, known = options.request, options.request.constraints
    nb, na = request.orders(_MODEST + max(known.known_poles.size, known.known_zeros.size))
    options = options._replace(request=request._replace(nb=nb, na=na, target=None))
    sizes = np.abs(np.atleast_2d(data.root_weights() * data.varying())).sum(axis=0)
    count = min(_TRIMMED, int(_MOST_TRIMMED * np.count_nonzero(sizes)))
    if count <= _LARGEST or 2 * (nb + na + 1) > np.count_nonzero(sizes):
        return np.zeros(0, int)
    worst = np.sort(sizes.argsort()[-_LARGEST:])
    for _ in range(_ROUNDS):
        found = estimate(_without(data, worst, options), options)
        if found.is_on_spectrum:
            break
        before, worst = worst, np.sort(np.abs(_errors(data, found)).sum(0).argsort()[-count:])
        if np.array_equal(before, worst):
            break
    return _which(_gross(data, found))


def _criterion(data: Data, found: Estimate) -> float:
    outliers, size = found.data.outliers, data.equations
    errors = _errors(data, found)
    left = max(norm(np.delete(errors, outliers, 1)), _EXACT * norm(data.root_weights() * data.y))
    unknowns = sum(found.models[0].orders) * len(found.models)
    return 2 * size * np.log(left) + math.log(size) * unknowns + _PER_OUTLIER * outliers.size


def robust_fit(data: Data, options: Options, fit: _Fit) -> Estimate:
    """The better result of the two starts. `fit` is the one that the caller watches."""
    found = _settled(data, _which(_roughness(data)), options, fit)
    if found.stop is Stop.INTERRUPTED or found.is_on_spectrum:
        return found
    suspects = _trimmed(data, options)
    if np.isin(suspects, found.data.outliers).all():
        return found
    other = _settled(data, suspects, options, fit)
    is_fair = other.data.outliers.size > 0
    is_better = is_fair and _criterion(data, other) < _criterion(data, found)
    return other if is_better or other.stop is Stop.INTERRUPTED else found


def dominant_outliers(data: Data, found: Estimate) -> tuple[Array, bool]:
    """The caller's indices of outliers that make much of the error; and if they move the model."""
    options, (nb, na), none = found.options, found.models[0].orders, np.zeros(0, int)
    is_searched = options.method.iterates is None and not found.is_on_spectrum
    if options.robust or not is_searched or data.y.shape[-1] < 2 * (nb + na + 1):
        return none, False
    whole = norm(_errors(data, found))

    def weigh_much(sizes: Array) -> bool:
        return 2 * norm(data.root_weights() * sizes) > whole

    # A second fit tells a sharp peak from a spur on it, which can hide only behind a large weight.
    suspects = np.maximum(_roughness(data, on_peaks=data.weights is not None), _gross(data, found))
    if not weigh_much(suspects):
        return none, False
    rest = estimate(_without(data, _which(suspects), options), options)
    if not weigh_much(sizes := _gross(data, rest)):
        return none, False
    outliers, misses = _which(sizes), _errors(data, rest)
    noise = norm(np.delete(misses, outliers, 1)) * math.sqrt((nb + na + 1) / data.equations)
    is_decisive = norm(_errors(data, found) - misses) > _DECISIVE * noise + _UNSETTLED * whole
    return data.without(outliers).callers_outliers, is_decisive
