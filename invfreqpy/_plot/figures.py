"""The figures of `Fit.plot` and `SharedFit.plot`."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

try:
    from matplotlib import colormaps, pyplot
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter
except ImportError as error:
    raise ImportError(
        "Fit.plot needs Matplotlib. Run 'pip install matplotlib', or install invfreqpy[plot]."
    ) from error

from .._data import Data, FrequencyData, MagnitudeData
from .._linalg.arrays import Array
from .._models.models import Model
from .curves import Curves, fitted_signal, frequency_curves, phases, spectrum_of

_DB_RANGE = 120
_SHADE: dict[str, Any] = {"color": "0.93", "linewidth": 0, "zorder": 0}


class _Look(NamedTuple):
    """The styles of one response's lines."""

    data: dict[str, Any]
    fit: dict[str, Any]
    error: dict[str, Any]


_SINGLE = _Look(
    {"color": "0.62", "linewidth": 2.4, "label": "data"},
    {"color": "C0", "linewidth": 1.2, "label": "fit"},
    {"color": "C3", "linewidth": 1.0},
)


class _Axis(NamedTuple):
    """A horizontal axis: its label, its unit per radian, and whether it is logarithmic."""

    label: str
    per_radian: float
    logarithmic: bool


def plot_fit(data: Data, model: Model, delay: float, error: float, method: str) -> Figure:
    """Curves down the left and the roots on the right; under signals, their frequency response."""
    with np.errstate(all="ignore"):
        if isinstance(data, FrequencyData):
            has_phase = not isinstance(data, MagnitudeData)
            names = ["magnitude", "phase", "error"] if has_phase else ["magnitude", "error"]
            figure, axes = _figure([[name, "roots"] for name in names], [1.6, 1, 1][: len(names)])
            _plot_frequency(axes, [(_SINGLE, data, model, delay)])
        else:
            names = ["signal", "residual"]
            rows = [["signal", "roots"], ["residual", "roots"], ["magnitude", "phase"]]
            figure, axes = _figure(rows, [1.6, 0.8, 1.4])
            spectrum = spectrum_of(data, _plot_time(axes, data, model, delay), delay)
            _plot_frequency(axes, [(_SINGLE, spectrum, model, 0)])
        zeros, poles, *_ = model.as_roots()
        _plot_roots(axes["roots"], poles, zeros, model.analog)
    _stack([axes[name] for name in names])
    axes[names[0]].legend(loc="best", fontsize="small")
    if delay and "phase" in axes:
        axes["phase"].set_ylabel("Phase less delay (deg)")
    nb, na = model.orders
    size = f"{error:.3g} dB rms" if data.decibels else f"{100 * error:.3g}%"
    unit = "s" if data.analog else "sample" if abs(delay) == 1 else "samples"
    delayed = f", delay {delay:.6g} {unit}" if delay else ""
    figure.suptitle(f"Orders {nb}/{na}, method {method}{delayed}: error {size}")
    return figure


def plot_shared(parts: Sequence[tuple[str, FrequencyData, Model, float]], error: float) -> Figure:
    """Labelled responses with the same poles, each in its own colour, and those poles."""
    figure, axes = _figure(
        [["magnitude", "roots"], ["phase", "legend"], ["error", "legend"]], [2, 1.2, 1]
    )
    palette = colormaps["tab20"]
    responses = []
    for index, (label, data, model, delay) in enumerate(parts):
        line = {"color": palette((2 * index + index // 10) % 20)}  # The ten strong colours first.
        look = _Look(
            line | {"linewidth": 3, "alpha": 0.3},
            line | {"linewidth": 1, "label": label, "zorder": 3},
            line | {"linewidth": 0.6},
        )
        responses.append((look, data, model, delay))
    with np.errstate(all="ignore"):
        _plot_frequency(axes, responses)
        _plot_roots(axes["roots"], model.poles, np.zeros(0), model.analog)
    _stack([axes["magnitude"], axes["phase"], axes["error"]])
    if any(delay for *_, delay in parts):
        axes["phase"].set_ylabel("Phase less delay (deg)")
    axes["legend"].axis("off")
    axes["legend"].legend(
        *axes["magnitude"].get_legend_handles_labels(),
        title="Broad lines are data, thin lines fits",
        loc="center",
        ncols=1 + len(parts) // 9,
        fontsize="small",
        frameon=False,
    )
    nb, na = model.orders
    figure.suptitle(f"Orders {nb}/{na}, shared poles: error {100 * error:.3g}%")
    return figure


def _figure(rows: Any, heights: list[float]) -> tuple[Figure, dict[str, Axes]]:
    figure = pyplot.figure(figsize=(10, 1.2 + 1.45 * sum(heights)), layout="constrained")
    axes = figure.subplot_mosaic(rows, width_ratios=[2, 1], height_ratios=heights)
    for each in axes.values():
        each.grid(alpha=0.3)
    return figure, axes


def _stack(column: list[Axes]) -> None:
    """Give plots one horizontal axis, labelled under the last."""
    for axes in column[:-1]:
        axes.sharex(column[-1])
        axes.set_xlabel("")
        axes.tick_params(which="both", labelbottom=False)
        axes.xaxis.offsetText.set_visible(False)


def _decibels(x: Array) -> Array:
    return 20 * np.log10(np.maximum(np.abs(x), 1e-300))


def _frequency_axis(data: FrequencyData) -> _Axis:
    w = np.sort(data.w)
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


def _plot_frequency(
    axes: dict[str, Axes], responses: Sequence[tuple[_Look, FrequencyData, Model, float]]
) -> None:
    """Draw on whichever of the magnitude, phase and error plots there are."""
    axis = _frequency_axis(responses[0][1])
    drawn: list[Curves] = []
    errors = []
    for look, data, model, delay in responses:
        drawn.append(curves := frequency_curves(data, model, delay, axis.logarithmic))
        x, grid = curves.w * axis.per_radian, curves.grid * axis.per_radian
        measured, fitted = curves.measured, curves.fitted[curves.samples]
        axes["magnitude"].plot(x, _decibels(measured), **look.data)
        axes["magnitude"].plot(grid, _decibels(curves.fitted), **look.fit)
        if "phase" in axes:
            measured_phase, fitted_phase = phases(curves)
            axes["phase"].plot(x, np.degrees(measured_phase), **look.data)
            axes["phase"].plot(grid, np.degrees(fitted_phase), **look.fit)
            axes["phase"].set_ylabel("Phase (deg)")
        if isinstance(data, MagnitudeData):
            deviation = np.where(measured != 0, _decibels(fitted) - _decibels(measured), np.nan)
            axes["error"].plot(x, deviation, **look.error)
            axes["error"].set_ylabel("Fit \N{MINUS SIGN} data (dB)")
        elif "error" in axes:
            errors.append(_decibels(fitted - measured))
            axes["error"].plot(x, errors[-1], **look.error)
            axes["error"].set_ylabel("|Fit \N{MINUS SIGN} data| (dB)")
    axes["magnitude"].set_ylabel("Magnitude (dB)")
    levels = np.concatenate([_decibels(each.measured) for each in drawn])
    _limit_depth(axes["magnitude"], levels)
    if errors:
        _limit_depth(axes["error"], np.concatenate(errors))

    ends = np.array([[each.grid[0], each.w[0], each.w[-1], each.grid[-1]] for each in drawn])
    left, first, last, right = axis.per_radian * np.r_[ends[:, :2].min(0), ends[:, 2:].max(0)]
    for name in axes.keys() & {"magnitude", "phase", "error"}:
        axes[name].axvspan(left, first, **_SHADE)
        axes[name].axvspan(last, right, **_SHADE)
        axes[name].set(xscale="log" if axis.logarithmic else "linear", xlabel=axis.label)
        axes[name].set_xlim(left, right)
        if max(-left, right) >= 1000 and right - left > 1e-3 * max(-left, right):
            axes[name].xaxis.set_major_formatter(EngFormatter(sep=""))


def _limit_depth(axes: Axes, decibels: Array) -> None:
    """Keep a null, or the model's roll-off, from squeezing these levels. No peak is cut."""
    finite = decibels[np.isfinite(decibels)]
    if finite.size:
        top = finite.max()
        deepest = max(min(np.quantile(finite, 0.05), top - _DB_RANGE), top - 3 * _DB_RANGE)
        lowest = max(deepest, finite.min() - max(20, np.ptp(finite) / 2))
        if axes.get_ylim()[0] < lowest:
            highest = max(axes.dataLim.y1, top)
            axes.set_ylim(lowest, highest + 0.05 * (highest - lowest))


def _plot_time(axes: dict[str, Axes], data: Data, model: Model, delay: float) -> Array:
    """Returns the measured signal, with the fit's in place of any samples of no weight."""
    signal, residual, size = axes["signal"], axes["residual"], data.y.size
    measured = data.y if data.weights is None else np.where(data.weights > 0, data.y, np.nan)
    fitted = fitted_signal(data, model, delay)
    time = np.arange(fitted.size) / (data.fs or 1)
    for part, style in [(np.real, "-")] if data.real else [(np.real, "-"), (np.imag, "--")]:
        suffix = "" if data.real else f", {part.__name__}"
        for values, look in (measured, _SINGLE.data), (fitted, _SINGLE.fit):
            labelled: dict[str, Any] = look | {"label": f"{look['label']}{suffix}"}
            signal.plot(time[: values.size], part(values), style, **labelled)
        residual.plot(time[:size], part(fitted[:size] - measured), style, **_SINGLE.error)
    for each in signal, residual:
        each.axvspan(time[size - 1], time[-1], **_SHADE)
        each.margins(x=0.01)
    signal.set_ylabel("Impulse response" if data.u is None else "Output")
    residual.set_ylabel("Fit \N{MINUS SIGN} data")
    residual.set_xlabel("Time (samples)" if data.fs is None else "Time (s)")
    return np.where(np.isnan(measured), fitted[:size], measured)


def _plot_roots(axes: Axes, poles: Array, zeros: Array, analog: bool) -> None:
    if analog:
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
    if zeros.size:
        axes.plot(shown.real, shown.imag, "o", color="C0", fillstyle="none", label=f"zeros{beyond}")
    axes.plot(poles.real, poles.imag, "x", color="C3", label="poles")
    axes.set_box_aspect(1 if analog else None)
    axes.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1.03), ncols=2, fontsize="small", frameon=False
    )
