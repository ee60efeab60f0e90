"""`freqz`, `freqs`, `impz` and `polystab`: what ported code calls around a fit."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._linalg.arrays import Array, norm
from .._models.roots import roots
from .._warnings import warn
from ._calls import is_default

# A pole this close to the unit circle counts as an undamped oscillation.
_UNDAMPED = 1e-5
# A larger change in the shape of a magnitude, relative to its peak, is worth a warning.
_NOTICEABLE = 1e-6
# About 3 GB of working memory in freqz.
_MAX_POINTS = 2**25
# Points times coefficients: some minutes of work.
_MAX_WORK = 10**11
_SECTIONS = (
    "Sections and MATLAB's 'ctf' form are not offered: use scipy.signal's sosfreqz or sosfilt, or "
    "multiply the sections out with sos2tf."
)


def freqz(
    b: ArrayLike,
    a: ArrayLike | None = None,
    n: ArrayLike | Literal["whole"] | None = None,
    whole: ArrayLike | Literal["whole"] | None = None,
    fs: float | Literal["whole"] | None = None,
) -> tuple[Array, Array]:
    """Frequency response of a digital filter, as MATLAB's ``freqz``.

    ::

        h, w = freqz(b, a[, n][, "whole"][, fs])
        h, w = freqz(b, a, "whole"[, n[, fs]])
        h, w = freqz(b, a, w[, fs])

    Parameters
    ----------
    b, a : array_like
        Coefficients in rising powers of 1/z. By default `a` is 1.
    n : int or array_like, optional
        A number of evenly spaced points, 512 by default, or two or more frequencies.
    whole : bool or "whole", optional
        Span the whole circle, not its upper half; ignored if the frequencies are given. The flag
        may stand anywhere after `a`, and the numbers beside it are `n` and then `fs`.
    fs : float, optional
        The sampling rate. Frequencies are then in its unit, not in rad/sample.

    Returns
    -------
    h, w : ndarray
        The response and its frequencies: the reverse of `scipy.signal.freqz`'s order.
        For the response alone, write ``h, _ = freqz(...)``.

    Raises
    ------
    ValueError
        For bad input, over 2**25 points, or points times coefficients over 1e11.

    Examples
    --------
    >>> from invfreqpy.matlab import freqz
    >>> h, f = freqz([1, 1], 1, 4, "whole", 100)
    >>> abs(h).round(3), f
    (array([2.   , 1.414, 0.   , 1.414]), array([ 0., 25., 50., 75.]))
    """
    from scipy import signal  # Slow to import, and only needed here.

    b, a = _digital_filter(b, a, n)
    points, around, rate = _sort_freqz_options(n, whole, fs)
    grid = _grid(points, 512)
    by_fft = a.size == 1 and isinstance(grid, int) and b.size <= grid * (1 if around else 2)
    _require_feasible(grid, 1 if by_fft else b.size + a.size)
    with np.errstate(all="ignore"):
        w, h = signal.freqz(b, a, grid, whole=around, fs=rate)
    return _result(h, w if isinstance(grid, int) else grid.copy())


def _sort_freqz_options(n: Any, whole: Any, fs: Any) -> tuple[Any, bool, float]:
    """Take the flag from wherever it stands. What remains is `n` and `fs`, in that order."""
    options = [n, whole, fs]
    places = [k for k, each in enumerate(options) if isinstance(each, (str, bool, np.bool_))]
    if len(places) > 1 or not (places or is_default(whole) or is_default(fs)):
        raise TypeError("After b and a, freqz() takes at most one each of n, 'whole' and fs.")
    flag = options.pop(places[0] if places else 1 if is_default(whole) else 2)
    if isinstance(flag, str) and flag.lower() not in ("whole", "half"):
        raise ValueError(f"Unknown flag {flag!r}; freqz takes 'whole'.")
    return options[0], str(flag).lower() in ("whole", "true"), _rate(options[1], 2 * math.pi)


def freqs(b: ArrayLike, a: ArrayLike, n: ArrayLike | None = None) -> tuple[Array, Array]:
    """Frequency response of an analog filter, as MATLAB's ``freqs``.

    Parameters
    ----------
    b, a : array_like
        Coefficients in falling powers of s.
    n : int or array_like, optional
        Two or more frequencies in rad/s, or a number of points, 200 by default. MATLAB's
        automatic grid is undocumented and this one, from `scipy.signal.findfreqs`, differs.

    Returns
    -------
    h, w : ndarray
        The response and its frequencies: the reverse of `scipy.signal.freqs`'s order.
        For the response alone, write ``h, _ = freqs(...)``.

    Raises
    ------
    ValueError
        As for `freqz`, and for an order over 10,000 unless the frequencies are given.

    Examples
    --------
    >>> from invfreqpy.matlab import freqs
    >>> h, w = freqs(1, [1, 1], [0, 1])
    >>> h
    array([1. +0.j , 0.5-0.5j])
    """
    from scipy import signal

    (b, a), grid = _filter(b, a), _grid(n, 200)
    _require_feasible(grid, b.size + a.size)
    with np.errstate(all="ignore"):
        if isinstance(grid, int):
            grid = signal.findfreqs(_upper_roots(b, "b"), _upper_roots(a, "a"), grid, "zp")
        w, h = signal.freqs(b, a, grid)
    return _result(h, w.copy())


def _upper_roots(polynomial: Array, name: str) -> Array:
    """Roots folded into the upper half plane, the only one in which SciPy looks for them."""
    checks.require_root_finding(polynomial, name, "give the frequencies as n")
    found = roots(polynomial)
    return np.where(found.imag < 0, found.conj(), found)


def impz(
    b: ArrayLike, a: ArrayLike | None = None, n: ArrayLike | None = None, fs: float | None = None
) -> tuple[Array, Array]:
    """Impulse response of a digital filter, as MATLAB's ``impz``.

    Parameters
    ----------
    b, a : array_like
        Coefficients in rising powers of 1/z. By default `a` is 1.
    n : int or array_like, optional
        The length, or a vector of sample numbers. By default the length of an FIR filter; or else
        the numerator's delay plus the time for the largest pole to decay to 5e-5 or to grow to
        1e6, or plus five periods of an undamped oscillation.
    fs : float, optional
        The sampling rate, by which the times are divided.

    Returns
    -------
    h, t : ndarray
        The response and its times, from 0. For the response alone, write ``h, _ = impz(...)``.

    Raises
    ------
    ValueError
        As for `freqz`, and for a denominator of order over 10,000 unless `n` is given.

    Examples
    --------
    >>> from invfreqpy.matlab import impz
    >>> impz(1, [1, -0.5], 3, 10)
    (array([1.  , 0.5 , 0.25]), array([0. , 0.1, 0.2]))
    """
    from scipy import signal

    b, a = _digital_filter(b, a, n)
    if a[0] == 0:
        raise ValueError("a[0] is 0, so the filter is not causal; remove the leading zeros of a.")
    samples = _natural_length(b, a) if is_default(n) else _grid(n, 0)
    if not isinstance(samples, int) and (samples % 1).any():
        raise ValueError("n takes a length or a vector of whole sample numbers.")
    length = samples if isinstance(samples, int) else max(int(samples.max()), 0) + 1
    _require_feasible(length, a.size)
    rate = _rate(fs, 1.0)
    with np.errstate(all="ignore"):
        h = signal.lfilter([1.0], a, np.pad(b[:length], (0, max(length - b.size, 0))))
    if isinstance(samples, int):
        return _result(h, np.arange(length) / rate)
    return _result(np.where(samples < 0, 0, h[np.maximum(samples, 0).astype(int)]), samples / rate)


def _natural_length(b: Array, a: Array) -> int:
    a = np.trim_zeros(a, "b")
    checks.require_root_finding(a, "a", "give the length n")
    poles = roots(a)
    if poles.size == 0:
        return b.size
    radii = np.abs(poles)
    undamped = np.abs(radii - 1) <= _UNDAMPED
    if radii.max() > 1 + _UNDAMPED:
        length = math.log(1e6) / math.log(radii.max())
    else:
        angles = np.abs(np.angle(poles[undamped]))
        angles[angles < _UNDAMPED] = math.pi  # A constant has no period, so it gets the shortest.
        decay = math.log(5e-5) / math.log(radii[~undamped].max(initial=1e-300))
        length = max(decay, (10 * math.pi / angles).max(initial=0))
    delay = int(np.argmax(b != 0))
    return max(delay + math.floor(length + 1e-9), b.size + poles.size)


def _result(h: Array, grid: Array) -> tuple[Array, Array]:
    return checks.ResponsePair((checks.warn_if_not_finite(h, "h"), grid))


def _require_feasible(grid: int | Array, coefficients: int) -> None:
    points = grid if isinstance(grid, int) else grid.size
    limit = min(_MAX_POINTS, _MAX_WORK // coefficients)
    if points > limit:
        raise ValueError(
            f"n asks for {points:.4g} points, past the limit of {limit} for a filter of this "
            "length; ask for fewer."
        )


def _digital_filter(b: Any, a: Any, n: Any) -> tuple[Array, Array]:
    """Read a filter from the forms in which MATLAB also takes a cascade of sections."""
    given = checks.as_numbers(b, "b")
    if isinstance(n, str) and n.lower() == "ctf":
        raise ValueError(_SECTIONS)
    if given.ndim == 2 and min(given.shape) > 1:
        raise ValueError(f"b takes a vector, not shape {given.shape}. {_SECTIONS}")
    numerator, denominator = _filter(given, 1 if a is None else a)
    if _may_be_a_section(given, None if a is None else denominator):
        warn(
            "b looks like one second-order section, but is read as a numerator of six "
            f"coefficients, and the next argument as a. {_SECTIONS}",
            UserWarning,
        )
    return numerator, denominator


def _may_be_a_section(b: Array, a: Array | None) -> bool:
    """Whether this is more likely ``(sos, n)`` or ``(sos, w)`` than ``(b, a)``."""
    if b.shape not in ((6,), (1, 6)):
        return False
    is_row, is_monic = b.ndim == 2, bool(b.flat[3] == 1)
    if a is not None and a.size == 1:  # A count, unless it gives an FIR filter unit gain.
        return (is_row or is_monic) and a[0].real > 1 and a[0] != b.sum()
    return is_row and is_monic and (a is None or a[0] != 1)


def _filter(b: Any, a: Any) -> tuple[Array, Array]:
    b, a = checks.as_signal(b, "b", None), checks.as_signal(a, "a", None)
    if not a.any():
        raise ValueError("a is all zero; for an FIR filter it is 1.")
    return b, a


def _grid(n: Any, default: int) -> int | Array:
    """Read a number of points, or the points themselves."""
    if is_default(n):
        return default
    points = checks.require_finite(checks.as_real_vector(n, "n", several=None), "n")
    if points.size == 1 and (points[0] < 1 or points[0] % 1):
        raise ValueError(
            f"n takes a whole number of points >= 1, not {points[0]:g}. For a single frequency or "
            "sample, give it twice."
        )
    return int(points[0]) if points.size == 1 else points


def _rate(fs: Any, default: float) -> float:
    return default if is_default(fs) else checks.as_positive(fs, "fs")


def polystab(a: ArrayLike) -> Array:
    """Reflect a polynomial's roots into the unit circle, as MATLAB's ``polystab``.

    Parameters
    ----------
    a : array_like
        Coefficients in rising powers of 1/z, up to order 10,000.

    Returns
    -------
    ndarray
        The polynomial with each root ``r`` outside the circle moved to ``1/conj(r)``. Leading
        zeros are dropped, and the first other coefficient is kept.

    Warns
    -----
    RuntimeWarning
        If rounding has changed the magnitude response, apart from its gain, by over 1e-6 of its
        peak.

    Notes
    -----
    The magnitude response keeps its shape, but is divided by the product of the moduli of the
    roots that moved. If `a` is a denominator, divide the numerator by that product too, and the
    filter keeps its gain. Its phase changes either way.

    A repeated root on the circle is split by rounding, and part of it may remain outside.

    Examples
    --------
    >>> from invfreqpy.matlab import polystab
    >>> polystab([0, 1, -2.5, 1]).round(6)
    array([ 1.  , -1.  ,  0.25])
    """
    trimmed = np.trim_zeros(checks.as_signal(a, "a", None), "f")
    if trimmed.size == 0:
        raise ValueError("a is all zero; it takes a polynomial with a coefficient that is not 0.")
    checks.require_root_finding(trimmed, "a", "use a lower order")
    with np.errstate(all="ignore"):
        monic = trimmed / trimmed[0]
        if not np.isfinite(monic).all():
            raise ValueError("A root of a overflows float64; drop its negligible leading term.")
        stable = _mirrored(monic)
        before, after = (np.abs(np.fft.fft(p / norm(p), 4 * p.size)) for p in (monic, stable))
        change = np.abs(after - before).max() / before.max()
    if not change <= _NOTICEABLE:
        warn(
            f"Rounding in the roots of a has changed its magnitude by {change:.1g} of the peak. "
            "Drop its negligible end coefficients, or use scipy.signal.minimum_phase.",
            RuntimeWarning,
        )
    return trimmed[0] * stable


def _mirrored(monic: Array) -> Array:
    """Move each outer root by an all-pass filter, which is stable on the reversed coefficients.

    Multiplying all the roots out again would lose every digit of a 200-tap filter.
    """
    from scipy.signal import lfilter  # Slow to import, and only needed here.

    found, reverse = roots(monic), monic[::-1]
    for p in 1 / found[np.abs(found) > 1]:
        reverse = p * lfilter([p.conjugate(), -1], [1, -p], reverse)
    return np.append(1, (reverse.real if np.isrealobj(monic) else reverse)[-2::-1])
