"""Telling whether outliers have decided a fit that kept them, so that it can warn.

The fit is repeated without the suspects. As in Cook's distance (1977), their influence is how far
that moves the fitted values, relative to how far the noise alone would. They are decisive if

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
from .estimate import Estimate, estimate
from .robust import (
    LEAST_ERROR,
    LOW_ORDER,
    at_low_order,
    confirmed_outliers,
    gross_errors,
    nonzero_samples,
    roughness_of,
    set_aside,
    weighted_errors,
)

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
    whole = norm(weighted_errors(data, found))

    def dominate_error(sizes: Array) -> bool:
        return 2 * norm(data.root_weights() * sizes) > whole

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
    are_decisive = moved > _DECISIVE * noise + _UNSETTLED * whole
    return Outliers(data.without(outliers).callers_outliers, rest, are_decisive)
