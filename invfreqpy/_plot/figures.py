"""The figures of `Fit.plot`, `SharedFit.plot` and `Exponentials.plot`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

try:
    from matplotlib import colormaps, get_backend, pyplot
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter, FixedLocator
except ImportError as error:
    raise ImportError(
        "Fit.plot needs Matplotlib. Run 'pip install matplotlib', or install invfreqpy[plot]."
    ) from error

from .._kinds.data import Data
from .._kinds.response import FrequencyData
from .._linalg.arrays import Array
from .._models.models import Model
from .._poles.grids import gaps_in
from .curves import (
    Samples,
    fitted_signal,
    measured_response,
    model_grid,
    phases,
    spectrum_of,
    time_grid,
)

_DB_RANGE = 120
#: The band around a fit's magnitude is this many standard deviations wide on each side.
_DEVIATIONS = 2
#: A logarithmic axis of roots has at most this many labels on each side of zero.
_LABELS = 3
_TIME_UNITS = {"sample": "samples", "[t]": "unit of t"}
_SHADE: dict[str, Any] = {"color": "0.93", "linewidth": 0, "zorder": 0}
_DATA: dict[str, Any] = {"color": "0.62", "linewidth": 2.4}
_FIT: dict[str, Any] = {"color": "C0", "linewidth": 1.2, "zorder": 3}
_ERROR: dict[str, Any] = {"color": "C3", "linewidth": 1.0}


class Part(NamedTuple):
    """One response of a figure."""

    label: str
    data: Data
    model: Model
    delay: float
    #: The rms error of the model's response, which may be infinite, at frequencies in radians.
    response_std: Callable[[Array], Array] | None = None


def plot_fit(part: Part, error: float, method: str) -> Figure:
    """Curves on the left, roots on the right. A fit in time gets a row for its response too."""
    _, data, model, delay, _ = part
    with np.errstate(all="ignore"):
        if isinstance(data, FrequencyData):
            names = ["magnitude", "phase", "error"] if data.has_phase else ["magnitude", "error"]
            figure, axes = _figure([[name, "roots"] for name in names], [1.6, 1, 1][: len(names)])
        else:
            names = ["signal", "residual"]
            rows = [["signal", "roots"], ["residual", "roots"], ["magnitude", "phase"]]
            figure, axes = _figure(rows, [1.6, 0.8, 1.4])
            fitted, size = fitted_signal(data, model, delay), data.y.size
            time = np.arange(fitted.size) / (data.fs or 1)
            counted = data.root_weights() + np.zeros(size) > 0
            samples = Samples(time[:size], data.y, fitted[:size], counted, data.outliers)
            _plot_time(axes, samples, time, fitted, "samples" if data.fs is None else "s")
            axes["signal"].set_ylabel("Impulse response" if data.u is None else "Output")
            y = np.where(counted, data.y, fitted[:size])
            part = part._replace(data=spectrum_of(data, y, delay), delay=0)
        _plot_frequency(axes, [part], [None], bool(delay))
        _plot_roots(axes["roots"], model.poles, model.as_roots().zeros, model.analog)
    _stack([axes[name] for name in names])
    axes[names[0]].legend(loc="best", fontsize="small")
    nb, na = model.orders
    level = f"{error:.3g} dB rms" if data.decibels else f"{100 * error:.3g}%"
    if data.analog:
        unit = "s"
    elif abs(delay) == 1:
        unit = "sample"
    else:
        unit = "samples"
    delayed = f", delay {delay:.6g} {unit}" if delay else ""
    figure.suptitle(f"Orders {nb}/{na}, method {method}{delayed}: error {level}")
    return figure


def plot_shared(parts: list[Part], error: float) -> Figure:
    """Responses with the same poles, each a `Part` in its own colour, and those poles."""
    rows = [["magnitude", "roots"], ["phase", "legend"], ["error", "legend"]]
    figure, axes = _figure(rows, [2, 1.2, 1])
    # The ten strong colours come first.
    colors = [colormaps["tab20"]((2 * index + index // 10) % 20) for index in range(len(parts))]
    model = parts[0].model
    with np.errstate(all="ignore"):
        _plot_frequency(axes, parts, colors, bool(parts[0].delay))
        _plot_roots(axes["roots"], model.poles, np.zeros(0), model.analog)
    _stack([axes[name] for name, _ in rows])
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


def plot_terms(
    samples: Samples, curve: Callable[[Array], Array], poles: Array, unit: str, title: str
) -> Figure:
    """A sum of exponentials, and its poles in s. `unit` is that of time."""
    figure, axes = _figure([["signal", "roots"], ["residual", "roots"]], [2, 1])
    time, logarithmic = time_grid(samples.t[samples.counted], poles)
    _plot_time(axes, samples, time, curve(time), _TIME_UNITS.get(unit, unit))
    for name in "signal", "residual":
        if logarithmic and time[0] == 0:  # The first sample has no logarithm.
            axes[name].set_xscale("symlog", linthresh=time[1], linscale=0.5)
        elif logarithmic:
            axes[name].set_xscale("log")
    _plot_roots(axes["roots"], poles, poles[:0], analog=True)
    axes["roots"].set(xlabel=f"Re s (1/{unit})", ylabel=f"Im s (rad/{unit})")
    _stack([axes["signal"], axes["residual"]])
    axes["signal"].set(ylabel="Signal", xlim=(time[0], time[-1]))
    axes["signal"].legend(loc="best", fontsize="small")
    figure.suptitle(title)
    return figure


class _ShownOnce(Figure):
    """Keep a notebook from showing a figure twice: as a cell's value, and as an open figure."""

    def _repr_html_(self) -> Any:
        if "inline" in get_backend():
            pyplot.close(self)
        return super()._repr_html_()


def _figure(rows: Any, heights: list[float]) -> tuple[Figure, dict[str, Axes]]:
    size = 10, 1.2 + 1.45 * sum(heights)
    figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)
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


def _is_logarithmic(data: Data) -> bool:
    """Whether to use a logarithmic axis: for audio, or a grid that crowds towards its low end."""
    assert isinstance(data, FrequencyData)
    w = data.w[data.w > 0]
    wide = data.w.min() >= 0 and w.size > 2 and w.max() > 30 * w.min()
    return bool(wide and (np.median(w) < 0.3 * w.max() or 8e3 <= (data.fs or 0) <= 2e5))


def _plot_frequency(
    axes: dict[str, Axes], parts: list[Part], colors: list[Any], delayed: bool
) -> None:
    """Draw on whichever of the magnitude, phase and error plots there are."""
    magnitude, logarithmic = axes["magnitude"], _is_logarithmic(parts[0].data)
    unit, per_radian = "rad/s" if parts[0].data.analog else "rad/sample", 1.0
    if rate := parts[0].data.fs:
        unit, per_radian = "Hz", rate / (2 * math.pi)
    levels, errors, ends, bands, marks, seen = [], [], [], [], [], []
    for (label, data, model, delay, response_std), color in zip(parts, colors, strict=True):
        assert isinstance(data, FrequencyData)
        own: dict[str, Any] = {"color": color} if color else {}
        broad = _DATA | (own | {"alpha": 0.3} if color else {"label": "data"})
        kept = np.flatnonzero(data.root_weights() + 0 * data.w)
        w, measured = measured_response(data, delay, kept, logarithmic)
        grid = model_grid(data, model, w, np.abs(measured).max(), logarithmic)
        fitted, samples = model.response(grid), np.searchsorted(grid, w)
        x, dense = w * per_radian, grid * per_radian
        ends.append([dense[0], x[0], x[-1], dense[-1]])
        levels.append(_decibels(measured))
        seen.append(x)
        gaps = gaps_in(w)  # No line is drawn across these.
        broken = partial(np.insert, obj=gaps + 1, values=np.nan, axis=1)
        magnitude.plot(*broken([x, levels[-1]]), **broad)
        magnitude.plot(dense, _decibels(fitted), label=label, **_FIT | own)
        if data.has_phase:
            phase, fitted_phase = phases(measured, fitted, samples, estimated="signal" in axes)
            axes["phase"].plot(*broken([x, phase]), **broad)
            axes["phase"].plot(dense, fitted_phase, **_FIT | own)
            axes["phase"].set_ylabel("Phase less delay (deg)" if delayed else "Phase (deg)")
        if not data.has_phase:
            deviation = np.where(measured != 0, levels[-1] - _decibels(fitted[samples]), np.nan)
            axes["error"].plot(*broken([x, deviation]), **_ERROR)
            axes["error"].set_ylabel("Data \N{MINUS SIGN} fit (dB)")
        elif "error" in axes:
            errors.append(_decibels(fitted[samples] - measured))
            axes["error"].plot(*broken([x, errors[-1]]), **_ERROR | own)
            axes["error"].set_ylabel("|Data \N{MINUS SIGN} fit| (dB)")
        if response_std:
            edges = np.abs(fitted) + np.outer([-_DEVIATIONS, _DEVIATIONS], response_std(grid))
            bands.append((dense, _decibels(edges.clip(0)), color))
        w, spurs = measured_response(data, delay, data.outliers, logarithmic)
        marks.append((w * per_radian, _decibels(spurs), color))
    magnitude.set_ylabel("Magnitude (dB)")
    _limit_depth(magnitude, np.concatenate(levels))
    if errors:
        _limit_depth(axes["error"], np.concatenate(errors))

    (left, first, _, _), (_, _, last, right) = np.min(ends, axis=0), np.max(ends, axis=0)
    x = np.unique(np.concatenate(seen))
    gaps = gaps_in(x)  # Only where no response has samples.
    for name in axes.keys() & {"magnitude", "phase", "error"}:
        for span in (left, first), (last, right), *zip(x[gaps], x[gaps + 1], strict=True):
            axes[name].axvspan(*span, **_SHADE)
        axes[name].set(xscale="log" if logarithmic else "linear", xlabel=f"Frequency ({unit})")
        axes[name].set_xlim(left, right)
        if max(-left, right) >= 1000 and right - left > 1e-3 * max(-left, right):
            axes[name].xaxis.set_major_formatter(EngFormatter(sep=""))
    limits = magnitude.set_ylim(magnitude.get_ylim())  # What is drawn next must not change them.
    for x, edges, color in bands:
        label = "" if color else f"\N{PLUS-MINUS SIGN}{_DEVIATIONS}\N{GREEK SMALL LETTER SIGMA}"
        style: dict[str, Any] = {"color": color or "C0", "alpha": 0.2, "linewidth": 0}
        magnitude.fill_between(x, *edges.clip(*limits), label=label, **style)
    for x, level, color in marks:
        _mark_outliers(magnitude, x.clip(left, right), level, color)


def _mark_outliers(axes: Axes, x: Array, y: Array, color: Any = None) -> None:
    """Mark the outliers. One that lies beyond the axes is marked on their edge."""
    if x.size:
        y, label = y.clip(*axes.set_ylim(axes.get_ylim())), "" if color else "set aside"
        axes.plot(x, y, "x", color=color or "C1", label=label, clip_on=False, zorder=4)


def _limit_depth(axes: Axes, decibels: Array) -> None:
    """Raise the lower limit, so that a deep null or a roll-off does not flatten the plot."""
    finite = decibels[np.isfinite(decibels) & (decibels > _decibels(np.zeros(1)))]
    if finite.size:
        top = finite.max()
        deepest = max(min(np.quantile(finite, 0.05), top - _DB_RANGE), top - 3 * _DB_RANGE)
        lowest = max(deepest, finite.min() - max(20, np.ptp(finite) / 2))
        if axes.get_ylim()[0] < lowest:
            highest = max(axes.dataLim.y1, top)
            axes.set_ylim(lowest, highest + 0.05 * (highest - lowest))


def _plot_time(
    axes: dict[str, Axes], samples: Samples, time: Array, curve: Array, unit: str
) -> None:
    """A signal with the model's `curve` at each `time`, and the residual."""
    signal, residual = axes["signal"], axes["residual"]
    t, y, fitted, counted, outliers = samples
    parts = [np.real, np.imag] if y.dtype.kind == "c" else [np.real]
    # A line between uneven samples would show a signal that nobody measured.
    is_even = t.size < 3 or np.allclose(np.diff(t), t[1] - t[0], rtol=1e-3, atol=0)
    for part, style, marker in zip(parts, ["-", "--"], ".+", strict=False):
        suffix = f", {part.__name__}" if len(parts) > 1 else ""
        dots = style if is_even else marker
        signal.plot(t, np.where(counted, part(y), np.nan), dots, label=f"data{suffix}", **_DATA)
        signal.plot(time, part(curve), style, label=f"fit{suffix}", **_FIT)
        residual.plot(t, np.where(counted, part(y - fitted), np.nan), dots, markersize=3, **_ERROR)
    spurs = np.concatenate([part(y[outliers]) for part in parts])
    _mark_outliers(signal, np.tile(t[outliers], len(parts)), spurs)
    for each in signal, residual:
        each.axvspan(t[-1], time[-1], **_SHADE)
        each.margins(x=0.01)
    residual.set(xlabel=f"Time ({unit})", ylabel="Data \N{MINUS SIGN} fit")


def _plot_roots(axes: Axes, poles: Array, zeros: Array, analog: bool) -> None:
    sizes = np.abs(poles if poles.size or not analog else zeros)
    sizes, largest = sizes[sizes > 0], sizes.max(initial=0)
    shown = zeros[np.abs(zeros) <= ((1.5 * largest or 1.0) if analog else max(2.0, 1.1 * largest))]
    if analog:
        if sizes.size and largest > 100 * sizes.min():
            _spread_decades(axes, np.append(poles, shown), max(sizes.min(), 1e-8 * largest))
        axes.axvline(0, color="0.6", linewidth=0.8)
        axes.set(xlabel="Re s (rad/s)", ylabel="Im s (rad/s)", box_aspect=1)
        axes.tick_params(labelsize="small")
    else:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
        axes.plot(circle.real, circle.imag, color="0.6", linewidth=0.8)
        axes.set(xlabel="Re z", ylabel="Im z", aspect="equal")
    beyond = f" ({zeros.size - shown.size} farther out)" if shown.size < zeros.size else ""
    if zeros.size:
        axes.plot(shown.real, shown.imag, "o", color="C0", fillstyle="none", label=f"zeros{beyond}")
    axes.plot(poles.real, poles.imag, "x", color="C3", label="poles")
    axes.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1.03), ncols=2, fontsize="small", frameon=False
    )


def _spread_decades(axes: Axes, roots: Array, smallest: float) -> None:
    """Logarithmic axes on both sides of zero, whose labels are evenly spaced, zero's included."""
    for values, axis in (roots.real, axes.xaxis), (roots.imag, axes.yaxis):
        top = math.floor(math.log10(max(np.abs(values).max(), smallest)))
        step = math.ceil((top - math.floor(math.log10(smallest)) + 1) / _LABELS)
        ticks = 10.0 ** (top - step * np.arange(_LABELS))
        # The linear part is as wide as one decade, and the first label is step - 1 further out.
        set_scale = axes.set_xscale if axis is axes.xaxis else axes.set_yscale
        set_scale("symlog", linthresh=ticks[-1] / 10 ** (step - 1))
        axis.set_major_locator(FixedLocator([*-ticks, 0, *ticks[::-1]]))
    axes.tick_params("x", labelrotation=90)
