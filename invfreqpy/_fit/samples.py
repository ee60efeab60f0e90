"""Reading samples in frequency and their weights."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .. import _checks as checks
from .._kinds.response import FrequencyData
from .._linalg.arrays import Array

# A null this far below its neighbours would otherwise take all of a relative weight.
_DEEPEST_NULL = 1e-4

D = TypeVar("D", bound=FrequencyData)


def read_fs(value: Any) -> float | None:
    """Check a sampling rate."""
    return None if value is None else checks.as_positive(value, "fs")


def read_samples(kind: type[D], y: Array, name: str, w: Array, given: dict[str, Any]) -> D:
    """Check the samples `y`, known to the caller as `name`, and the arguments that go with them.

    The data are copies of those whose weight is not zero, with `w` in radians.
    """
    analog = checks.as_flag(given.get("analog", False), "analog")
    real = checks.as_flag(given.get("real", True), "real")
    fs, weight, u = read_fs(given["fs"]), given.get("weight"), given.get("u")
    checks.require_same_length(y, name, w, "w")
    if analog and fs is not None:
        raise ValueError("fs is for digital fits. With analog=True, give w in rad/s: 2*pi*f.")
    relative = isinstance(weight, str)
    if relative and weight != "relative":
        raise ValueError(f"weight takes a vector or 'relative', not {weight!r}.")
    weights = None if weight is None or relative else checks.as_weights(weight, "weight", y, name)
    counted = np.ones(y.size, bool) if weights is None else weights > 0
    whole = {}
    if not counted.all():
        whole = {"y": y, "w": w if fs is None else w * (2 * math.pi / fs)}
    y = checks.finite_where_weighted(y, name, weights)[counted]
    w = checks.finite_where_weighted(w, "w", weights)[counted]
    if u is not None:
        u = checks.as_vector(u, "u", several=None)
        checks.require_same_length(u, "u", counted, name)
        if whole:
            whole["u"] = u
        u = checks.finite_where_weighted(u, "u", weights)[counted]
        if not u.any():
            raise ValueError(
                "u is all zero, so it says nothing of the response; give the input's spectrum."
            )
    if fs is not None:
        with np.errstate(all="ignore"):
            w = checks.require_finite(w * (2 * math.pi / fs), "w/fs")
    if not analog:
        remedy = "pass fs" if fs is None else "check that fs is in Hz too"
        remedy += ". For an analog model, pass analog=True and w in rad/s, without fs"
        checks.warn_if_outside_nyquist(w, None, real, remedy)
    if relative:
        weights = relative_weights(y, name, w)
    elif weights is not None:
        weights = weights[counted]
    kept = None if counted.all() else np.flatnonzero(counted)
    data = kind(y=y, w=w, u=u, weights=weights, fs=fs, analog=analog, real=real, positions=kept)
    return replace(data, as_given={key: each.copy() for key, each in whole.items()})


def relative_weights(y: Array, name: str, w: Array) -> Array:
    """``1/|y|**2`` up to a factor, with isolated nulls in frequency held to a finite depth."""
    if not y.any():
        return np.ones(y.shape)
    size = np.maximum(np.abs(y), _DEEPEST_NULL * lower_neighbours(np.abs(y), w))
    if not size.min() > 1e-150 * size.max():
        leading_axes = "..., " if y.ndim > 1 else ""
        raise ValueError(
            f"weight='relative' divides by {name}, which is zero in a band at {name}"
            f"[{leading_axes}{size.argmin() % w.size}]. Give weights such as "
            f"1/(abs({name})**2 + floor)."
        )
    return (size.min() / size) ** 2


def lower_neighbours(sizes: Array, w: Array) -> Array:
    """For each sample, the lower of the two beside it in frequency."""
    order, lower = np.argsort(w), np.empty(sizes.shape)
    padded = np.pad(sizes[..., order], [(0, 0)] * (sizes.ndim - 1) + [(1, 1)], "reflect")
    lower[..., order] = np.minimum(padded[..., :-2], padded[..., 2:])
    return lower
