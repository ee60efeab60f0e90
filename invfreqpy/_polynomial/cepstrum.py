"""The minimum phase of a magnitude, by folding its cepstrum.

The cepstrum needs a smooth logarithm on a uniform grid. So zeros on or near the unit circle are
first divided out, with their phase known exactly, and the rest is interpolated.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from .._linalg.arrays import Array
from .circle import wrapped

# Below this fraction of the peak, a computed magnitude is rounding noise.
_NOISE = 1e-13
# How deep a whole band of zeros is taken to be.
_STOP_BAND = 1e-5
_MAX_NOTCHES = 100


def minimum_phase(magnitude: Array, w: Array) -> Array:
    """The response of a real minimum-phase filter with this magnitude, at any frequencies."""
    w = wrapped(w)
    grid, index = np.unique(np.abs(w).round(13), return_inverse=True)
    peak = magnitude.max()
    if peak == 0 or grid.size < 2:
        return magnitude.astype(complex)
    averaged = np.bincount(index, magnitude / peak) / np.bincount(index)
    return magnitude * np.exp(1j * np.where(w < 0, -1, 1) * _phase(averaged, grid)[index])


def _phase(magnitude: Array, w: Array) -> Array:
    # Work at s = j x, centred on the band. That warps the circle, which keeps the phase minimal
    # and lets a modest FFT resolve a logarithmic grid.
    x = np.tan(np.minimum(w, np.pi) / 2)
    inner = (w > 0) & (w < np.pi - 1e-9)
    x /= math.sqrt(x[inner][0] * x[inner][-1]) if inner.any() else 1.0
    s, usable = 1j * x, magnitude > _NOISE
    low = _edge_order(x[inner & usable], magnitude[inner & usable])
    high = _edge_order(1 / x[inner & usable][::-1], magnitude[inner & usable][::-1])
    log_known = low * np.log((s + 1e-300) / (1 + s)) - high * np.log(1 + s)
    for zero in _notches(x[inner], magnitude[inner]):
        log_known += np.log((s - zero) * (s - zero.conjugate()) / (s + abs(zero)) ** 2)
    # A zero sample that those factors explain is left out. A band of them gets a finite depth.
    explained = ~usable & (np.convolve(usable, [1, 1, 1])[1:-1] == 2)
    if low:
        explained |= (np.cumsum(usable) == 0) | (w == 0)
    if high:
        explained |= (np.cumsum(usable[::-1])[::-1] == 0) | (~inner & (w > 0))
    depth = min(magnitude[usable].min(), _STOP_BAND)
    log_rest = np.log(np.where(usable, magnitude, depth)) - log_known.real
    angle = 2 * np.arctan(x)
    return log_known.imag + _folded_phase(angle[~explained], log_rest[~explained], angle)


def _edge_order(x: Array, magnitude: Array) -> int:
    """The order n of a zero at x = 0, if the first samples follow ``x**n (1 + c x**2)``."""
    if x.size < 5:
        return 0
    count = max(4, int(x.searchsorted(1.3 * x[0])))
    ratio = x[:count] / x[0]
    columns = np.column_stack([np.ones(count), np.log(ratio), ratio**2])
    order = np.linalg.lstsq(columns, np.log(magnitude[:count]), rcond=None)[0][1]
    slope = np.log(magnitude[count - 1] / magnitude[0]) / np.log(ratio[-1])
    is_whole = order > 0 and abs(order - round(order)) < 0.2
    return round(order) if is_whole and abs(slope / order - 1) < 0.4 else 0


def _notches(x: Array, magnitude: Array) -> list[complex]:
    """Zeros too sharp for the grid, as roots of the squared magnitude's local polynomial."""
    left, middle, right = magnitude[1:-3], magnitude[2:-2], magnitude[3:-1]
    sharp = (middle < left) & (middle <= right) & (middle < 0.7 * np.maximum(left, right))
    dips = np.flatnonzero(sharp & (np.minimum(left, right) > _NOISE)) + 2
    zeros = []
    for dip in dips[np.argsort(magnitude[dips])][:_MAX_NOTCHES]:
        near, spacing = slice(dip - 2, dip + 3), (x[dip + 1] - x[dip - 1]) / 2
        offsets = (x[near] - x[dip]) / spacing
        local, _ = Polynomial.fit(offsets, magnitude[near] ** 2, 4, full=True)
        found = local.roots().astype(complex)
        closest = found[np.argsort(np.abs(found))[:2]]
        if len(closest) == 2 and abs(closest[1]) < 1.5:
            # Error can split a double root along the axis, so the two are averaged.
            centre, damping = np.mean(closest).real, max(abs(closest[0].imag), 1e-6)
            zeros.append(complex(-damping * spacing, x[dip] + centre * spacing))
    return zeros


def _folded_phase(angle: Array, log_magnitude: Array, wanted: Array) -> Array:
    """The phase at `wanted` that goes with a smooth logarithm, known at `angle` in [0, pi]."""
    from scipy.interpolate import CubicHermiteSpline, CubicSpline  # Slow to import.

    # The magnitude is even about 0 and pi, which also bridges missing band edges.
    knots, first = np.unique(np.concatenate([angle, -angle, 2 * np.pi - angle]).round(13), True)
    values = np.tile(log_magnitude, 3)[first]
    # A spline's slopes, limited so that it cannot ring at a step or swing across a gap.
    secants = np.abs(np.diff(values) / np.diff(knots))
    padded = np.pad(secants, 2, "edge")
    limit = 3 * np.minimum(
        np.maximum(padded[:-3], padded[1:-2]), np.maximum(padded[2:-1], padded[3:])
    )
    slopes = np.clip(CubicSpline(knots, values)(knots, 1), -limit, limit)
    size = 2 ** int(np.clip(np.log2(16 * np.pi / np.diff(knots).min()), 12, 18))
    uniform = np.linspace(0, np.pi, size + 1)
    cepstrum = np.fft.irfft(CubicHermiteSpline(knots, values, slopes)(uniform))
    return np.interp(wanted, uniform, 2 * np.fft.rfft(cepstrum[:size], 2 * size).imag)
