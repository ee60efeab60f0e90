"""The numbers that a plot draws: how far it reaches, phases, and the spectrum of a record."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data import Data, FrequencyData
from .._linalg.arrays import Array, norm
from .._models.models import Model

#: How far a plot goes past each edge of the data: as a share of their span on a linear axis, and
#: as a ratio on a logarithmic one.
_MARGIN, _LOG_MARGIN = 0.25, 3.0
#: It goes up to this many margins to show a resonance that stands above the data.
_MOST_MARGINS = 4
#: A fit with a smaller relative error than this agrees with the data about turns of phase.
_CLOSE = 0.3
#: Where an input has less than this share of its peak power, the output says nothing of the gain.
_FAINT = 1e-8


class Curves(NamedTuple):
    """A measured response at `w`, and the model's on a denser and wider grid, both less delay."""

    w: Array
    measured: Array
    grid: Array
    fitted: Array
    #: Where each of `w` is in `grid`.
    samples: Array


def frequency_curves(data: FrequencyData, model: Model, delay: float, logarithmic: bool) -> Curves:
    order = np.argsort(data.w)
    order = order[data.w[order] > 0] if logarithmic else order
    order = order if data.u is None or not data.u[order].any() else order[data.u[order] != 0]
    w = data.w[order]
    measured = (data.y if data.u is None else data.y / data.u)[order] * np.exp(1j * w * delay)

    resonances = model.poles.imag if data.analog else np.angle(model.poles)
    tall = resonances[np.abs(model.response(resonances)) > np.abs(measured).max()]
    low, high = _reach(data, w, 1, logarithmic)
    lowest, highest = _reach(data, w, _MOST_MARGINS, logarithmic)
    tall = tall[(lowest < tall) & (tall < highest)]
    if tall.size:
        around = _reach(
            data, np.array([min(tall.min(), w[0]), max(tall.max(), w[-1])]), 0.3, logarithmic
        )
        low, high = min(low, around[0]), max(high, around[1])

    # The fit is drawn between the samples and on each resonance, so that nothing can hide.
    steps = max(1, min(8, 20_000 // w.size))
    between = np.interp(np.arange((w.size - 1) * steps + 1) / steps, np.arange(w.size), w)
    spread = (np.geomspace if logarithmic else np.linspace)(low, high, 1000)
    shown = resonances[(low < resonances) & (resonances < high)]
    grid = np.unique(np.concatenate([between, spread, shown]))
    return Curves(w, measured, grid, model.response(grid), np.searchsorted(grid, w))


def _reach(data: Data, w: Array, margins: float, logarithmic: bool) -> tuple[float, float]:
    """The edges of sorted frequencies, moved outwards as far as the axis has anything new."""
    if logarithmic:
        low, high = w[0] / _LOG_MARGIN**margins, w[-1] * _LOG_MARGIN**margins
    else:
        step = margins * _MARGIN * (np.ptp(w) or abs(w[0]) or 1)
        low, high = w[0] - step, w[-1] + step
    top = np.inf if data.analog else np.pi
    bottom = 0 if data.real and w[0] >= 0 else -top
    return min(max(low, bottom), w[0]), max(min(high, top), w[-1])


def phases(curves: Curves) -> tuple[Array, Array]:
    """The phase of the data, unwrapped with no regard to the fit, and the phase of the fit.

    Noise or a notch can cost the data a turn. A good fit then joins them again, after a break in
    its line. A bad fit meets them only at their peak, so that it looks as bad as it is.
    """
    sizes = np.nan_to_num(np.abs(curves.measured))
    measured, fitted = (_unwrapped(each) for each in (curves.measured, curves.fitted))
    deviation = np.abs(curves.fitted[curves.samples] - curves.measured)
    anchors = np.flatnonzero(deviation < _CLOSE * sizes)
    if not (anchors.size and norm(deviation) < _CLOSE * norm(sizes)):
        anchors = np.array([sizes.argmax()])
    turns = np.nan_to_num(np.rint((measured - fitted[curves.samples])[anchors] / (2 * np.pi)))
    following = np.searchsorted(curves.w[anchors], curves.grid).clip(max=anchors.size - 1)
    fitted += 2 * np.pi * turns[following]
    fitted[:-1][np.diff(turns[following]) != 0] = np.nan
    return measured, fitted


def _unwrapped(response: Array) -> Array:
    phase, known = np.full(response.size, np.nan), np.isfinite(response) & (response != 0)
    phase[known] = np.unwrap(np.angle(response[known]))
    return phase


def fitted_signal(data: Data, model: Model, delay: float) -> Array:
    """The model's output, which for an impulse response goes on after the record."""
    if data.u is None:
        after = (0, int(_MARGIN * data.y.size) + 1)
        weights = np.ones(data.y.size) if data.weights is None else data.weights
        data = replace(data, y=np.pad(data.y, after), weights=np.pad(weights, after))
    return data.fitted(model, delay)


def spectrum_of(data: Data, y: Array, delay: float) -> FrequencyData:
    """The response that a record shows by itself, less the delay. `y` is its output."""
    size = max(2 * y.size, 512)
    w = 2 * np.pi * (np.fft.rfftfreq if data.real else np.fft.fftfreq)(size)

    def transform(signal: Array) -> Array:
        return np.fft.fft(signal, size)[: w.size]

    if data.u is None:
        h = transform(y - (data.baseline.offset if data.baseline else 0)) * np.exp(1j * w * delay)
        return FrequencyData(y=h, w=w, fs=data.fs, real=data.real)
    # Differences remove offsets, and the jump at the end of a step test. A constant input is a
    # step from rest.
    moves = (data.u != data.u[0]).any()
    u, y = (np.diff(each, prepend=each[0] * moves) for each in (data.u, y))
    # An input that is still moving near the end has its response cut off, which leaks.
    window = np.hanning(y.size + 2)[1:-1] if u[3 * u.size // 4 + 1 :].any() else 1
    u, y = transform(window * u), transform(window * y)
    edges = np.geomspace(np.pi / size, np.pi, 150) if data.real else np.linspace(-np.pi, np.pi, 300)
    rising = np.argsort(w)
    starts = np.unique(np.searchsorted(w[rising], edges[:-1]))
    peak = np.abs(u).max() or 1.0
    cross, power, centres, counts = (
        np.add.reduceat(each[rising], starts)
        for each in (
            y * (u / peak).conj() * np.exp(1j * w * delay),
            np.abs(u / peak) ** 2,
            w,
            w * 0 + 1,
        )
    )
    heard = power / counts >= _FAINT * (power / counts).max()
    h = np.where(heard, cross / (power * peak), np.nan)
    return FrequencyData(y=h, w=centres / counts, fs=data.fs, real=data.real)
