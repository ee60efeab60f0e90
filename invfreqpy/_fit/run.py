"""One call of a fitting function: the fit, its outliers, and its warnings."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from .._advice.outliers import bursts, roughness, standing_out
from .._advice.warnings import of_outliers, troubles_of, warn_about_run, warn_of
from .._data import Data, FrequencyData
from .._linalg.arrays import Array, norm
from .._linalg.threads import blas_threads_for
from .._methods.iteration import Stop
from .._progress import progress_bar
from .._warnings import warn_if_rank_deficient
from .estimate import Estimate, estimate
from .options import Options

T = TypeVar("T")

# Outliers are set aside and readmitted at most so many times.
_ROUNDS = 5
# A sample that was set aside may miss the model by so many of the model's own deviations.
_DEVIATIONS = 4.0
# Samples decide a fit if they move it by this many times what the noise does, and by more
# than the share of its error that its tolerance leaves open.
_DECISIVE, _UNSETTLED = 3.0, 3e-3


@contextmanager
def fitting(options: Options) -> Iterator[None]:
    """NumPy's warnings silenced, and BLAS on as many threads as pay."""
    with np.errstate(all="ignore"), blas_threads_for(sum(options.request.orders(0))):
        yield


def fit_data(
    data: Data, options: Options, present: Callable[[Estimate], T], has_delay: bool = True
) -> T:
    """Fit, and warn of whatever the caller must know. `present` makes what they are given."""
    callers_errstate, least = np.geterr(), dict[int, float]()

    def observe(found: Estimate) -> None:
        assert options.callback is not None
        shown = present(found)
        with np.errstate(**callers_errstate):
            options.callback(shown)

    def watch(free_poles: int, cost: float) -> None:
        # Trials come with more poles for a while, so each count has its own least error.
        least[free_poles] = min(least.get(free_poles, math.inf), cost)
        na = free_poles + options.request.constraints.known_poles.size
        advance(f"na={na}, error {math.sqrt(least[free_poles]):.3g}")

    def fit(part: Data) -> Estimate:
        watcher = watch if options.progress else None
        return estimate(part, options, options.callback and observe, watcher)

    with fitting(options), progress_bar(None, options.progress, "trial") as advance:
        found = _robust(data, _which(_roughness(data)), fit) if options.robust else fit(data)
        if found.stop is not Stop.INTERRUPTED:
            _warn(data, found, has_delay)
        return present(found)


def _warn(data: Data, found: Estimate, has_delay: bool) -> None:
    warn_if_rank_deficient(*found.rank)
    troubles = [found.trouble]
    if found.outcome is None:
        warn_about_run(found.error, found.history, found.stop, found.options.method.name)
    else:
        troubles = troubles_of(found.outcome, data, found.error, has_delay)
    warn_of(_decisive_outliers(data, found), *troubles)


def _which(sizes: Array) -> Array:
    """The indices of the samples at which any response has a size."""
    return np.flatnonzero(sizes.sum(axis=0))


def _roughness(data: Data) -> Array:
    """For each response, how far each sample is from its neighbours, if that is gross."""

    def screened(curve: Array) -> Array:
        return np.maximum(roughness(curve), 0 if curve.dtype.kind == "c" else bursts(curve))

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
    order = data.order[root.sum(axis=0)[data.order] > 0]
    gross = np.zeros(errors.shape, bool)
    gross[:, order] = standing_out(errors[:, order], signals[:, order])
    if data.weights is not None and gross.any():
        gross[:, order] &= standing_out((root * errors)[:, order], (root * signals)[:, order])
    return np.abs(errors) * gross


def _robust(data: Data, suspects: Array, fit: Callable[[Data], Estimate]) -> Estimate:
    """Fit without the suspects, and again until those are the samples that the fit misses."""
    for _ in range(_ROUNDS):
        found = fit(data.without(suspects))
        if found.stop is Stop.INTERRUPTED or found.data.kind != data.kind:
            break
        before, suspects = suspects, _which(_gross(data, found))
        if np.array_equal(before, suspects):
            break
    return found


def _decisive_outliers(data: Data, found: Estimate) -> str:
    options, (nb, na) = found.options, found.models[0].orders
    is_searched = options.method.iterates is None and found.data.kind == data.kind
    if options.robust or not is_searched or data.y.shape[-1] < 2 * (nb + na + 1):
        return ""
    sizes, root = np.maximum(_roughness(data), _gross(data, found)), data.root_weights()
    errors = root * data.deviations(found.fitted, found.delay)[0]
    if not 2 * norm(root * sizes) > norm(errors):
        return ""
    rest = estimate(data.without(_which(sizes)), options, None, None)
    sizes = _gross(data, rest) if rest.data.kind == data.kind else 0 * sizes
    if not 2 * norm(root * sizes) > norm(errors):
        return ""
    outliers = _which(sizes)
    misses = root * data.deviations(rest.fitted, rest.delay)[0]
    noise = norm(np.delete(misses, outliers, 1)) * math.sqrt((nb + na + 1) / data.equations)
    if not norm(errors - misses) > _DECISIVE * noise + _UNSETTLED * norm(errors):
        return ""
    return of_outliers(data.without(outliers).callers_outliers())
