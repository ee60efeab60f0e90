"""The figure of `Fit.plot`."""

import math
from typing import Any, NamedTuple

import numpy as np

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter
except ImportError as error:
    raise ImportError(
        "Fit.plot needs Matplotlib. Run 'pip install matplotlib', or install invfreqpy[plot]."
    ) from error

from .._core.arrays import Array
from .._core.models import Model
from .data import Data, FrequencyData, MagnitudeData

_DATA: dict[str, Any] = {"color": "0.62", "linewidth": 2.4, "label": "data"}
_FIT: dict[str, Any] = {"color": "C0", "linewidth": 1.2, "label": "fit"}
_ERROR: dict[str, Any] = {"color": "C3", "linewidth": 1.0}
_DB_RANGE = 120


class _Axis(NamedTuple):
    """A horizontal axis: its label, its unit per radian, and whether it is logarithmic."""

    label: str
    per_radian: float
    logarithmic: bool


def plot_fit(data: Data, model: Model, delay: float, error: float, method: str) -> Figure:
    """Curves down the left, on one horizontal axis, and the roots on the right."""
    has_phase = isinstance(data, FrequencyData) and not isinstance(data, MagnitudeData)
    rows = 3 if has_phase else 2
    figure = pyplot.figure(figsize=(10, 1.2 + 1.7 * rows), layout="constrained")
    grid = figure.add_gridspec(rows, 2, width_ratios=[2, 1], height_ratios=[1.6] + [1] * (rows - 1))
    curves = [figure.add_subplot(grid[0, 0])]
    curves += [figure.add_subplot(grid[row, 0], sharex=curves[0]) for row in range(1, rows)]
    with np.errstate(all="ignore"):
        if isinstance(data, FrequencyData):
            _plot_frequency(curves, data, model, delay)
        else:
            _plot_time(curves, data, model, delay)
        _plot_roots(figure.add_subplot(grid[:, 1]), model)
    for axes in curves:
        axes.grid(alpha=0.3)
        axes.tick_params(labelbottom=axes is curves[-1])
    curves[0].legend(loc="best", fontsize="small")
    nb, na = model.orders
    size = f"{error:.3g} dB rms" if data.decibels else f"{100 * error:.3g}%"
    unit = "s" if data.analog else "sample" if abs(delay) == 1 else "samples"
    delayed = f", delay {delay:.6g} {unit}" if delay else ""
    figure.suptitle(f"Orders {nb}/{na}, method {method}{delayed}: error {size}")
    return figure


def _decibels(x: Array) -> Array:
    return 20 * np.log10(np.maximum(np.abs(x), 1e-300))


def _frequency_axis(data: FrequencyData, w: Array) -> _Axis:
    positive = w[w > 0]
    wide = w[0] >= 0 and positive.size > 2 and positive[-1] > 30 * positive[0]
    # A grid that crowds towards its low end was meant for a logarithmic axis, and so is audio.
    crowded = wide and np.median(positive) < 0.3 * positive[-1]
    if data.analog:
        return _Axis("Frequency (Hz)", 1 / (2 * math.pi), bool(crowded))
    if data.fs is None:
        return _Axis("Frequency (rad/sample)", 1.0, bool(crowded))
    return _Axis(
        "Frequency (Hz)", data.fs / (2 * math.pi), bool(crowded or (wide and 8e3 <= data.fs <= 2e5))
    )


def _plot_frequency(curves: list[Axes], data: FrequencyData, model: Model, delay: float) -> None:
    axis = _frequency_axis(data, np.sort(data.w))
    order = np.argsort(data.w)
    order = order[data.w[order] > 0] if axis.logarithmic else order
    order = order if data.u is None else order[data.u[order] != 0]
    w = data.w[order]
    measured = (data.y if data.u is None else data.y / data.u)[order] * np.exp(1j * w * delay)
    # The fit is drawn between the samples too, so that nothing can hide there.
    steps = max(1, min(8, 20_000 // w.size))
    dense = np.interp(np.arange((w.size - 1) * steps + 1) / steps, np.arange(w.size), w)
    fitted = model.response(dense)
    x, dense_x = w * axis.per_radian, dense * axis.per_radian

    magnitude, *_, error = curves
    magnitude.plot(x, _decibels(measured), **_DATA)
    magnitude.plot(dense_x, _decibels(fitted), **_FIT)
    magnitude.set_ylabel("Magnitude (dB)")
    _limit_depth(magnitude, _decibels(measured))
    if isinstance(data, MagnitudeData):
        deviation = _decibels(fitted[::steps]) - _decibels(measured)
        error.plot(x, np.where(measured != 0, deviation, np.nan), **_ERROR)
        error.set_ylabel("Fit \N{MINUS SIGN} data (dB)")
    else:
        # The data's phase takes the turn that is nearest to the fit's, which is smooth.
        phase = np.unwrap(np.angle(fitted))
        near = phase[::steps] + np.angle(measured * np.exp(-1j * phase[::steps]))
        curves[1].plot(x, np.degrees(np.where(measured != 0, near, np.nan)), **_DATA)
        curves[1].plot(dense_x, np.degrees(phase), **_FIT)
        curves[1].set_ylabel("Phase less delay (deg)" if delay else "Phase (deg)")
        error.plot(x, _decibels(fitted[::steps] - measured), **_ERROR)
        error.set_ylabel("|Fit \N{MINUS SIGN} data| (dB)")
        _limit_depth(error, _decibels(fitted[::steps] - measured))
    error.set_xlabel(axis.label)
    if axis.logarithmic:
        error.set_xscale("log")
    if np.abs(x).max() >= 1000 and np.ptp(x) > 1e-3 * np.abs(x).max():
        error.xaxis.set_major_formatter(EngFormatter(sep=""))


def _limit_depth(axes: Axes, decibels: Array) -> None:
    """Keep a null from squeezing the rest of a curve."""
    finite = decibels[np.isfinite(decibels)]
    top = finite.max() if finite.size else 0
    if axes.get_ylim()[0] < top - _DB_RANGE:
        bottom = max(min(np.quantile(finite, 0.05), top - _DB_RANGE), top - 3 * _DB_RANGE)
        axes.set_ylim(bottom, top + 10)


def _plot_time(curves: list[Axes], data: Data, model: Model, delay: float) -> None:
    signal, error = curves
    time = np.arange(data.y.size) / (data.fs or 1)
    measured = data.y if data.weights is None else np.where(data.weights > 0, data.y, np.nan)
    fitted = data.fitted(model, delay)
    for part, style in [(np.real, "-")] if data.real else [(np.real, "-"), (np.imag, "--")]:
        suffix = "" if data.real else f", {part.__name__}"
        for values, look in (measured, _DATA), (fitted, _FIT):
            signal.plot(time, part(values), style, **(look | {"label": f"{look['label']}{suffix}"}))
        error.plot(time, part(fitted - measured), style, **_ERROR)
    signal.set_ylabel("Impulse response" if data.u is None else "Output")
    error.set_ylabel("Fit \N{MINUS SIGN} data")
    error.set_xlabel("Time (samples)" if data.fs is None else "Time (s)")


def _plot_roots(axes: Axes, model: Model) -> None:
    zeros, poles, *_ = model.as_roots()
    if model.analog:
        sizes = np.abs(poles if poles.size else zeros)
        sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
        reach = 1.5 * sizes.max()
        if sizes.max() > 100 * sizes.min():
            threshold = 10 ** math.floor(math.log10(max(sizes.min(), 1e-8 * sizes.max())))
            axes.set_xscale("symlog", linthresh=threshold)
            axes.set_yscale("symlog", linthresh=threshold)
            axes.locator_params(numticks=6)
        axes.axvline(0, color="0.6", linewidth=0.8)
        axes.set(xlabel="Re s (rad/s)", ylabel="Im s (rad/s)")
    else:
        reach = max(2.0, 1.1 * np.abs(poles).max(initial=0))
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
        axes.plot(circle.real, circle.imag, color="0.6", linewidth=0.8)
        axes.set(xlabel="Re z", ylabel="Im z", aspect="equal")
    shown = zeros[np.abs(zeros) <= reach]
    beyond = f" ({zeros.size - shown.size} farther out)" if shown.size < zeros.size else ""
    axes.plot(shown.real, shown.imag, "o", color="C0", fillstyle="none", label=f"zeros{beyond}")
    axes.plot(poles.real, poles.imag, "x", color="C3", label="poles")
    axes.set_box_aspect(1 if model.analog else None)
    axes.grid(alpha=0.3)
    axes.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1.03), ncols=2, fontsize="small", frameon=False
    )
