"""Telling outliers from a part of the true frequency response that a fit has missed.

A fit without some samples misses them grossly if they are bad, but also if they alone show a
resonance or a pass band. So a suspect is kept if

1. it has skirts, as a resonance does: leaving it out has spoilt the fit of its neighbours;
2. the errors of its run fade in and out;
3. its run is long, and the fit to all the data follows it; or
4. its run ends the band, the data do not jump where it begins, and the fit without it has left more
   than noise. Such a model cannot be trusted to extrapolate.
"""

import numpy as np

from .._advice.outliers import ends_band_smoothly, fades, is_followed, runs_in
from .._kinds.data import Data
from .._kinds.response import FrequencyData
from .._linalg.arrays import Array
from .._poles.grids import smoothed_power
from .estimate import Estimate, weighted_errors

# A resonance also raises so many samples on each side (its skirts), and an outlier does not.
_SKIRT = 4


def confirmed_outliers(data: Data, suspects: Array, with_all: Estimate, rest: Estimate) -> Array:
    """The suspects that are outliers. `rest` is the fit without them, and `with_all` has them."""
    if not suspects.size or not isinstance(data, FrequencyData):
        return suspects
    order, curve = data.sample_order, data.curve()
    is_suspect = np.isin(order, suspects)
    is_outlier = is_suspect & ~_has_skirts(data, is_suspect, with_all, rest)
    without_run, with_run = (
        np.linalg.norm(each.data.deviations(each.fitted, each.delay)[0][:, order], axis=0)
        for each in (rest, with_all)
    )
    can_extrapolate = rest.outcome is None or rest.outcome.fit.residual_is_white
    for run in runs_in(np.flatnonzero(is_suspect)):
        if fades(without_run, run) or is_followed(without_run, with_run, run):
            is_outlier[run] = False
        elif curve is not None and not can_extrapolate:
            is_outlier[run] &= not ends_band_smoothly(curve, data.w[order], run)
    return np.sort(order[is_outlier])


def _has_skirts(data: Data, is_suspect: Array, with_all: Estimate, rest: Estimate) -> Array:
    """Where the squared error of `rest` is twice that of `with_all`, and its own further off."""

    def level(found: Estimate, reach: int) -> Array:
        """The mean squared error of the other samples around each."""
        errors = weighted_errors(data, found)[:, data.sample_order] * ~is_suspect
        return smoothed_power(errors, reach).sum(axis=0) / reach

    return level(rest, _SKIRT) > 2 * np.maximum(level(with_all, _SKIRT), level(rest, 8 * _SKIRT))
