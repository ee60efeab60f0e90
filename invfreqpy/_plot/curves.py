"""The numbers that a plot draws: how far it reaches, phases, and the spectrum of a record."""

from typing import NamedTuple

import numpy as np

from .._kinds.data import Data
from .._kinds.response import FrequencyData
from .._linalg.arrays import Array, norm
from .._models.models import Model

#: How far a plot goes past each edge of the data on a linear axis, as a share of their span.
_MARGIN = 0.25
#: How far a plot goes past each edge of the data on a logarithmic axis, as a ratio.
_LOG_MARGIN = 3.0
#: A plot goes up to this many margins past the data, or a high resonance there would be unseen.
_MOST_MARGINS = 4
#: A plot goes this many margins past such a resonance, so that its peak is not on the edge.
_PAST_A_PEAK = 0.3
#: A fit with a smaller relative error than this agrees with the data about turns of phase.
_CLOSE = 0.3
#: Where an input has less than this share of its peak power, the output says nothing of the gain.
_FAINT = 1e-8
#: A sum of exponentials is drawn at so many points in each period, or it would look jagged.
_PER_PERIOD = 16
#: The least and the most points at which a sum of exponentials is drawn.
_POINTS = 1000, 100_000


class Samples(NamedTuple):
    """A signal at rising times, and the fit there."""

    t: Array
    y: Array
    fitted: Array
    #: Whether each sample has a weight above 0.
    counted: Array
    #: The indices of the samples that were set aside.
    outliers: Array


def time_grid(t: Array, poles: Array) -> tuple[Array, bool]:
    """Times at which to draw a sum of exponentials, and whether they are logarithmic."""
    periods = np.abs(poles.imag).max() * np.ptp(t) / (2 * np.pi)
    count = int(np.clip(_PER_PERIOD * periods, *_POINTS))
    positive = t[t > 0]
    # Even times have their median halfway, and logarithmic ones near the start.
    if t[0] >= 0 and np.median(positive) < 0.15 * t[-1]:
        return np.union1d(t[:1], np.geomspace(positive[0], _LOG_MARGIN * t[-1], count)), True
    return np.linspace(t[0], t[-1] + _MARGIN * np.ptp(t), count), False


def measured_response(
    data: FrequencyData, delay: float, chosen: Array, logarithmic: bool
) -> tuple[Array, Array]:
    """The chosen samples that can be drawn, by rising frequency, less the delay."""
    order = chosen[np.argsort(data.w[chosen])]
    order = order[data.w[order] > 0] if logarithmic else order
    order = order if data.u is None or not data.u[order].any() else order[data.u[order] != 0]
    w = data.w[order]
    return w, (data.y if data.u is None else data.y / data.u)[order] * np.exp(1j * w * delay)


def model_grid(data: Data, model: Model, w: Array, peak: float, logarithmic: bool) -> Array:
    """Frequencies at, between and beyond `w`, and on each resonance, so that no peak is missed."""
    resonances = model.poles.imag if data.analog else np.angle(model.poles)
    lowest, highest = _reach(data, w, _MOST_MARGINS, logarithmic)
    resonances = resonances[(lowest < resonances) & (resonances < highest)]
    with_peaks = np.sort(np.append(w, resonances[np.abs(model.response(resonances)) > peak]))
    edges = _reach(data, w, 1, logarithmic) + _reach(data, with_peaks, _PAST_A_PEAK, logarithmic)
    low, high = min(edges), max(edges)
    steps = max(1, min(8, 20_000 // w.size))
    between = np.interp(np.arange((w.size - 1) * steps + 1) / steps, np.arange(w.size), w)
    spread = (np.geomspace if logarithmic else np.linspace)(low, high, 1000)
    return np.unique(np.concatenate([between, spread, resonances.clip(low, high)]))


def _reach(data: Data, w: Array, margins: float, logarithmic: bool) -> tuple[float, float]:
    """The band of sorted frequencies, widened by `margins` but not past the ends of the axis."""
    if logarithmic:
        low, high = w[0] / _LOG_MARGIN**margins, w[-1] * _LOG_MARGIN**margins
    else:
        step = margins * _MARGIN * (np.ptp(w) or abs(w[0]) or 1)
        low, high = w[0] - step, w[-1] + step
    top = np.inf if data.analog else np.pi
    bottom = 0 if data.real and w[0] >= 0 else -top
    return min(max(low, bottom), w[0]), max(min(high, top), w[-1])


def phases(measured: Array, fitted: Array, samples: Array, estimated: bool) -> tuple[Array, Array]:
    """The phases of the data and of the fit, whose values at the data are ``fitted[samples]``.

    Noise can make the unwrapped phase of the data slip by 2 pi, so each sample is shifted to the
    turn nearest the fit. That would flatter a bad fit, so then the data are unwrapped by
    themselves. Data that are `estimated` from a record are too rough for that, and always shifted.
    """
    phase, fitted_phase = _unwrapped(measured), _unwrapped(fitted)
    turns = np.nan_to_num(np.rint((fitted_phase[samples] - phase) / (2 * np.pi)))
    deviation = np.abs(fitted[samples] - measured)
    if not (estimated or norm(deviation) < _CLOSE * norm(measured)):
        turns = turns[(deviation < _CLOSE * np.abs(measured)).argmax()]  # Where they first agree.
    return np.degrees(phase + 2 * np.pi * turns), np.degrees(fitted_phase)


def _unwrapped(response: Array) -> Array:
    phase, known = np.full(response.size, np.nan), np.isfinite(response) & (response != 0)
    phase[known] = np.unwrap(np.angle(response[known]))
    return phase


def fitted_signal(data: Data, model: Model, delay: float) -> Array:
    """The model's output, which goes on after the record with the input held at its last value."""
    size = data.y.size + int(_MARGIN * data.y.size) + 1
    u = np.array([1.0, 0.0]) if data.u is None else data.u
    return data.simulate(model, int(delay), np.pad(u, (0, size - u.size), "edge"))


def spectrum_of(data: Data, y: Array, delay: float) -> FrequencyData:
    """A nonparametric frequency response of a record whose output is `y`, without the delay."""
    size = max(2 * y.size, 512)
    bins = np.arange(size // 2 + 1) if data.real else np.arange(size) - size // 2
    w = 2 * np.pi * bins / size
    advance = np.exp(1j * w * delay)
    if data.u is None:
        h = np.fft.fft(y - (data.baseline.offset if data.baseline else 0), size)[bins] * advance
        return FrequencyData(y=h, w=w, fs=data.fs, real=data.real)
    # Differences remove offsets, and the jump at the end of a step test. A constant input is a
    # step from rest.
    moves = (data.u != data.u[0]).any()
    u, y = (np.diff(each, prepend=each[0] * moves) for each in (data.u, y))
    # An input that is still moving near the end has its response cut off, which leaks.
    window = np.hanning(y.size + 2)[1:-1] if u[3 * u.size // 4 + 1 :].any() else 1
    u, y = (np.fft.fft(window * each / (norm(u) or 1.0), size)[bins] for each in (u, y))
    edges = np.geomspace(np.pi / size, np.pi, 150) if data.real else np.linspace(-np.pi, np.pi, 300)
    starts = np.unique(np.searchsorted(w, edges[:-1]))
    cross, power, centres = (
        np.add.reduceat(each, starts) / np.diff(starts, append=w.size)
        for each in (y * u.conj() * advance, np.abs(u) ** 2, w)
    )
    h = np.where(power >= _FAINT * power.max(), cross / power, np.nan)
    return FrequencyData(y=h, w=centres, fs=data.fs, real=data.real)
