"""A signal with a time for each sample, as the data of a sum of exponentials."""

import math
from typing import Any

import numpy as np

from .. import _checks as checks
from .._kinds.signal import TimeData
from .._linalg.arrays import Array

# Past this ratio of the span to the first gap, the search's coefficients leave their range.
_WIDEST = 1e24


def as_times(value: Any) -> Array:
    """Convert the argument `t`, whose values have yet to be checked."""
    if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
        raise TypeError(
            "t takes numbers, not dates or durations. For seconds since the first sample, pass "
            "(t - t.min()) / np.timedelta64(1, 's')."
        )
    return checks.as_real_vector(value, "t", several=None).copy()


def read_times(value: Any, data: TimeData) -> Array:
    """Check the time of each sample."""
    if data.fs is not None:
        raise ValueError("t takes the place of fs, so give only one of them.")
    t = as_times(value)
    checks.require_same_length(t, "t", data.y, "x")
    checks.finite_where_weighted(t, "t", data.weights)
    distinct = np.unique(t if data.weights is None else t[data.weights > 0]).tolist()
    span = distinct[-1] - distinct[0]
    if span and not (1e-290 < span < math.inf and span / _WIDEST < distinct[1] - distinct[0]):
        raise ValueError(
            f"t spans {span:g} and its first gap is {distinct[1] - distinct[0]:g}, which float64 "
            "cannot fit. Rescale t, or leave out the earliest samples."
        )
    return t
