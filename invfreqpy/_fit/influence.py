"""Telling whether outliers have decided a fit that kept them, so that it can warn.

The suspects are the spikes and the gross errors. If they make up half the residual's norm, the fit
is repeated without them, and what that fit misses must make up as much. As in Cook's distance
(1977), their influence is how far the fitted values have then moved, relative to how far the noise
alone would move them. They are decisive if

    norm(change of the fitted values) > _DECISIVE * noise + _UNSETTLED * norm(residual),

where ``noise`` is the norm of the other samples' residual, times ``sqrt(unknowns / equations)``.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._advice.outliers import roughness
from .._kinds.data import Data
from .._linalg.arrays import Array, norm
from .confirmation import confirmed_outliers
from .estimate import Estimate, estimate, weighted_errors
from .robust import (
    LEAST_ERROR,
    LOW_ORDER,
    at_low_order,
    gross_errors,
    nonzero_samples,
    roughness_of,
    set_aside,
)

# Suspects below this share of the residual's norm are ignored, or many fits would be made twice.
_DOMINANT = 0.5
# Outliers must move a fit by this many times what the noise does, or harmless ones would warn.
_DECISIVE = 3.0
# They must also move it by this share of its residual, since its tolerance leaves that much open.
_UNSETTLED = 3e-3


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
    # Without a curve to compare it with, an outlier that the order has risen to fit shows only at
    # a low order.
    may_hide = options.request.chooses_orders and na > 2 * LOW_ORDER and data.curve() is None
    coefficients = 2 * LOW_ORDER + 1 if may_hide else nb + na + 1
    has_few_samples = data.y.shape[-1] < 2 * coefficients
    if options.robust or not is_searched or has_few_samples:
        return None
    residual_norm = norm(weighted_errors(data, found))

    def dominate_error(sizes: Array) -> bool:
        return norm(data.root_weights() * sizes) > _DOMINANT * residual_norm

    # Only a large weight can hide an outlier on a sharp peak. The second fit tells the two apart.
    spikes = roughness_of(data, partial(roughness, on_peaks=data.weights is not None))
    suspects = np.maximum(spikes, gross_errors(data, found))
    if may_hide:
        suspects = np.maximum(suspects, gross_errors(data, estimate(data, at_low_order(options))))
    if found.error < LEAST_ERROR or not dominate_error(suspects):
        return None
    rest = estimate(set_aside(data, nonzero_samples(suspects), options), options)
    sizes = gross_errors(data, rest)
    if sizes[suspects == 0].any():  # The suspects had masked these.
        rest = estimate(set_aside(data, nonzero_samples(suspects + sizes), options), options)
        sizes = gross_errors(data, rest)
    outliers = confirmed_outliers(data, nonzero_samples(sizes), found, rest)
    misses = weighted_errors(data, rest)
    if not dominate_error(sizes * np.isin(np.arange(data.y.shape[-1]), outliers)):
        return None
    noise = norm(np.delete(misses, outliers, 1)) * math.sqrt((nb + na + 1) / data.equations)
    moved = norm(weighted_errors(data, found) - misses)
    are_decisive = moved > _DECISIVE * noise + _UNSETTLED * residual_norm
    return Outliers(data.without(outliers).callers_outliers, rest, are_decisive)
