"""`fit_shared`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._kinds.data import Data
from .._kinds.response import FrequencyData
from .._linalg.arrays import Array
from .estimate import Estimate
from .options import read_options
from .result import as_fit
from .run import fit_data
from .samples import read_samples, relative_weights
from .shared_result import SharedFit


def fit_shared(
    h: ArrayLike,
    w: ArrayLike,
    nb: int | None = None,
    na: int | None = None,
    *,
    analog: bool = False,
    fs: float | None = None,
    weight: ArrayLike | Literal["relative"] | None = None,
    real: bool = True,
    target: float | None = None,
    max_radius: float | None = None,
    delay: float | Literal["auto"] = 0,
    warp: float | Literal["bark"] = 0,
    p: float = 2,
    u: ArrayLike | None = None,
    headroom: float | None = None,
    stable: bool = True,
    known_poles: ArrayLike = (),
    known_zeros: ArrayLike = (),
    dc_gain: ArrayLike | None = None,
    real_poles: bool = False,
    robust: bool = False,
    maxiter: int | None = None,
    tol: float | None = None,
    callback: Callable[[SharedFit], object] | None = None,
    progress: bool = False,
) -> SharedFit:
    """Fit several frequency responses with one set of poles.

    Parameters
    ----------
    h : array_like
        The responses, with frequency along the last axis: ``h[output, input, frequency]`` for a
        network, or ``h[response, frequency]``.
    w, nb, na, analog, fs, real, target, max_radius, warp, p, maxiter, tol, progress
        As for `fit_frequency`. The error is that of the whole set.
    weight : array_like or "relative", optional
        Weights of the squared error, in any shape that broadcasts to that of `h`: for each
        frequency, or for each entry. An entry of weight 0 is ignored, even if it is NaN.
    delay : float or "auto", optional
        One delay that all the responses have.
    u : array_like, optional
        The spectrum of the input that all the responses have.
    headroom : float, optional
        As for `fit_frequency`, above what the strongest response suggests.
    stable, known_poles, known_zeros, real_poles
        As for `fit_frequency`. Every response has the known zeros.
    dc_gain : array_like, optional
        The gain at frequency 0: one number, or one for each response.
    robust : bool, optional
        Set aside each frequency at which any response has a gross outlier.
    callback : callable, optional
        Called with a `SharedFit` after each iteration. It may raise `StopIteration`.

    Returns
    -------
    SharedFit

    See Also
    --------
    fit_frequency : One response.
    fit_many : Many responses, each with poles of its own.

    Notes
    -----
    Responses with the same weights share one factorisation, so weights for each frequency are
    several times quicker than weights for each entry.

    Examples
    --------
    >>> import numpy as np
    >>> from invfreqpy import fit_shared
    >>> w = np.geomspace(0.1, 100, 80)
    >>> s = 1j * w
    >>> h = np.array([[1 + 0 * s, s], [s, s**2]]) / (s**2 + 2 * s + 10)
    >>> shared = fit_shared(h, w, analog=True)
    >>> np.sort(shared.poles).round(6)
    array([-1.-3.j, -1.+3.j])
    >>> shared[0, 1].b.round(6) + 0
    array([0., 1., 0.])
    """
    given, frequencies = dict(locals()), checks.as_frequencies(w)
    responses, weights = _read_responses(h, frequencies, weight)
    shape, rows = responses.shape[:-1], responses.reshape(-1, frequencies.size)
    layout = () if dc_gain is None else np.squeeze(dc_gain).shape
    if len(layout) > 1 and layout != tuple(size for size in shape if size > 1):
        raise ValueError(f"dc_gain has shape {layout}, but the responses have {shape}; use that.")
    counted = np.ones(frequencies.size) if weights is None else weights.max(axis=0)
    # The frequencies, and the input's spectrum, are read as those of one response.
    data = read_samples(FrequencyData, rows[0], "h", frequencies, given | {"weight": counted})
    if weights is not None and not weights.all():
        whole = checks.as_vector(np.ma.ravel(h), "h").reshape(rows.shape).copy()
        data = replace(data, as_given=data.as_given | {"y": whole})
    rows = rows[:, counted > 0]
    if isinstance(weight, str):
        weights = relative_weights(rows, "h", data.w)
    elif weights is not None:
        weights = weights[:, counted > 0]
    data = replace(data, y=rows, weights=weights)

    def present(found: Estimate) -> SharedFit:
        fits = tuple(as_fit(found, i, _response_of(found.data, i)) for i in range(len(rows)))
        return SharedFit(fits, shape, found.error)

    return fit_data(data, read_options(data, given), present)


def _response_of(data: Data, index: int) -> Data:
    weights = None if data.weights is None else np.broadcast_to(data.weights, data.y.shape)[index]
    return replace(data, y=data.y[index], weights=weights)


def _read_responses(h: Any, w: Array, weight: Any) -> tuple[Array, Array | None]:
    """The responses, and their weights as one row for all or as a row for each."""
    shape = _shape_of(h, "h")
    if not shape or shape[-1] != w.size:
        axis = shape.index(w.size) if w.size in shape else None
        hint = "" if axis is None else f" Pass np.moveaxis(h, {axis}, -1)."
        raise ValueError(f"h has shape {shape}, but its last axis must be the {w.size} of w.{hint}")
    flat = checks.as_vector(np.ma.ravel(h), "h")
    weights: Array | None = None
    if isinstance(weight, str) and weight != "relative":
        raise ValueError(f"weight takes an array or 'relative', not {weight!r}.")
    if weight is not None and not isinstance(weight, str):
        try:
            weights = np.broadcast_to(weight, shape).ravel()
        except ValueError:
            raise ValueError(
                f"weight has shape {_shape_of(weight, 'weight')}, which does not broadcast to the "
                f"{shape} of h. Give one for each frequency, or for each entry."
            ) from None
        weights = checks.as_weights(weights, "weight", flat, "h")
        flat = np.where(weights > 0, flat, 0)
        weights = weights.reshape(-1, w.size)
        if not weights.any(axis=1).all():
            index = _index(int(weights.any(axis=1).argmin()), shape[:-1])
            raise ValueError(f"weight is all zero for h[{index}]. Leave that response out.")
        weights = weights[:1] if (weights == weights[0]).all() else weights
    if not np.isfinite(flat).all():
        first = int(np.isfinite(flat).argmin())
        raise ValueError(
            f"h must be finite, but h[{_index(first, shape)}] is {flat[first]}. Replace it, or "
            "give it a weight of 0."
        )
    return flat.astype(complex).reshape(shape), weights


def _shape_of(value: Any, name: str) -> tuple[int, ...]:
    try:
        return np.shape(value)
    except ValueError:
        raise ValueError(
            f"{name} is ragged. Its responses must all have the length of w."
        ) from None


def _index(flat: int, shape: tuple[int, ...]) -> str:
    return ", ".join(str(each) for each in np.unravel_index(flat, shape))
