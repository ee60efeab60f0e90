"""What the plots show."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.random import default_rng as rng
from numpy.testing import assert_allclose
from scipy import signal

from invfreqpy import (
    fit_exponentials,
    fit_frequency,
    fit_impulse,
    fit_io,
    fit_magnitude,
    fit_shared,
)

from ..helpers import ANALOG, ELLIP, grid, impulse, noise, noisy_digital, response
from ..test_package import python
from .test_forms import fit_with

pytestmark = [
    pytest.mark.needs("matplotlib"),
    pytest.mark.filterwarnings("ignore::invfreqpy.FitWarning"),  # Some fits are bad on purpose.
]


def sweep(values):
    return [pytest.param(each, marks=pytest.mark.sweep) for each in values]


def drawn(figure):
    """The axes of a figure, by each of their labels."""
    from matplotlib import pyplot

    figure.draw_without_rendering()
    pyplot.close(figure)
    return {label: axes for axes in figure.axes for label in (axes.get_xlabel(), axes.get_ylabel())}


def lines(axes):
    return [line.get_xydata().T for line in axes.lines]


@pytest.mark.parametrize(
    ("make", "labels"),
    [
        (lambda h, w: fit_frequency(h, w, 4, 4), ["Frequency (rad/sample)", "Phase (deg)", "Re z"]),
        (
            lambda h, w: fit_frequency(h, 1e9 * w, 3, 4, analog=True),
            ["Frequency (rad/s)", "Re s (rad/s)"],
        ),
        (
            lambda h, w: fit_magnitude(abs(h), 7e3 * w, 4, 4, fs=48e3),
            ["Frequency (Hz)", "Magnitude (dB)"],
        ),
        (lambda h, w: fit_frequency(0 * h, w, 0, 0, u=h, delay=2), ["Phase less delay (deg)"]),
        (
            lambda h, w: fit_impulse(impulse(*ELLIP, 50), 2, 2, fs=10),
            ["Time (s)", "Impulse response"],
        ),
        (lambda h, w: fit_io(h, w, 1, 1, method="levy"), ["Time (samples)", "Output"]),
    ],
)
def test_plot(make, labels):
    assert set(labels) <= set(drawn(make(*noisy_digital()).plot()))


def test_the_phase_of_the_data_does_not_follow_a_bad_fit():
    w = grid(False)
    fit = fit_frequency(np.exp(-25j * w), w, 1, 1, method="levy")
    (_, data), (_, fitted) = lines(drawn(fit.plot())["Phase (deg)"])
    assert_allclose(data, np.degrees(-25 * w))
    assert np.ptp(fitted) <= 360


def test_a_bad_fit_meets_the_data_where_they_agree():
    w = grid(False)
    h = np.exp(-2j * np.pi * np.minimum(w / 0.5, 1)) * 3.0 ** (w < 0.5)
    (_, data), (_, fitted) = lines(drawn(fit_frequency(h, w, 0, 0).plot())["Phase (deg)"])
    assert_allclose(data[[0, -1]] - fitted[0], [360, 0], atol=1e-9)


@pytest.mark.parametrize("seed", [0, *sweep(range(1, 6))])
def test_noise_costs_neither_a_good_fit_nor_its_data_a_turn(seed):
    h, w = noisy_digital(seed, level=0.02)
    fit = fit_frequency(h, w, 4, 4)
    (_, data), (x, fitted) = lines(drawn(fit.plot())["Phase (deg)"])
    assert_allclose(fitted, np.degrees(np.unwrap(np.angle(response(fit.b, fit.a, x)))), atol=1e-6)
    assert_allclose(np.exp(1j * np.radians(data)), h / abs(h))
    assert abs(np.interp(w, x, fitted) - data).max() <= 180


def step_test(seed=0, size=600):
    x = 1.0 * (np.arange(size) >= 50)
    return 20 + signal.lfilter([0.04], [1, -0.98], x) + 0.01 * noise(rng(seed), size, True), x


@pytest.mark.parametrize("size", [600, *sweep([200, 3000])])
@pytest.mark.parametrize("seed", [0, *sweep(range(1, 4))])
def test_a_dropped_sample_leaves_a_lag_its_phase(seed, size):
    y, x = step_test(seed, size)
    y[rng(seed).integers(95, size - 20)] = 0
    axes = drawn(fit_io(y, x, 0, 1, offset=True).plot())["Phase (deg)"]
    assert abs(lines(axes)[1][1]).max() < 90
    assert np.ptp(axes.get_ylim()) < 540


@pytest.mark.parametrize("slowest", [1e-3, *sweep([1e-12, 1, 1e4])])
@pytest.mark.parametrize("decades", [8, *sweep([1, 2.1, 3, 4, 5, 6, 7, 12])])
def test_the_labels_of_analog_roots_do_not_collide(slowest, decades):
    fast = slowest * 10**decades * np.array([-1 + 1j, -1 - 1j])
    figure = fit_with(-fast, [-slowest, *fast], w=slowest * grid(True)).plot()
    axes = drawn(figure)["Re s (rad/s)"]
    for axis in axes.xaxis, axes.yaxis:
        low, high = axis.get_view_interval()
        ticks = [each for each in axis.get_major_ticks() if low <= each.get_loc() <= high]
        boxes = [each.label1.get_window_extent().padded(1) for each in ticks]
        assert len(boxes) >= 3
        assert not any(one.overlaps(other) for one, other in pairwise(boxes))


def plot_of(fit, spurs=None, response_std=None):
    """The plot of a fit, had its data held these samples too, and set them aside."""
    from invfreqpy._plot.figures import Part, plot_fit

    outliers = np.array(list(spurs or {}), int)
    y, weights = fit._data.y.copy(), np.ones(fit._data.y.size)
    y[outliers], weights[outliers] = list((spurs or {}).values()), 0
    data = replace(fit._data, y=y, weights=weights, outliers=outliers)
    return drawn(plot_fit(Part("fit", data, fit._model, fit.delay, response_std), 0, "auto"))


KINDS = {
    "response": lambda: fit_frequency(*(each[::-1] for each in noisy_digital()), 4, 4),
    "magnitude": lambda: fit_magnitude(abs(noisy_digital()[0]), grid(False), 2, 2),
    "record": lambda: fit_io(*step_test(), 0, 1, offset=True),
}


@pytest.mark.parametrize("kind", ["response", "record", *sweep(["magnitude"])])
def test_outliers_are_marked_and_change_no_axis(kind):
    fit = KINDS[kind]()
    name = "Output" if kind == "record" else "Magnitude (dB)"
    inside = 21.0 if kind == "record" else 0.5
    mild, extreme = (plot_of(fit, {100: inside, 150: spur}) for spur in (inside, 1e9))
    assert {k: v.get_ylim() for k, v in mild.items()} == {
        k: v.get_ylim() for k, v in extreme.items()
    }
    marks = dict(extreme[name].lines[-1].get_xydata())
    where = [100, 150] if kind == "record" else fit._data.w[[100, 150]]
    level = inside if kind == "record" else 20 * np.log10(inside)
    assert_allclose([marks[x] for x in where], [level, extreme[name].get_ylim()[1]])


@pytest.mark.parametrize("kind", ["response", *sweep(["magnitude", "record"])])
def test_the_band_is_two_deviations_wide_and_changes_no_axis(kind):
    fit = KINDS[kind]()
    plain = plot_of(fit)["Magnitude (dB)"]
    axes = plot_of(fit, None, lambda w: np.where(w > 2, np.inf, 0.01))["Magnitude (dB)"]
    assert (axes.get_ylim(), len(plain.collections)) == (plain.get_ylim(), 0)
    w, level = axes.collections[0].get_paths()[0].vertices.T
    assert set(level[w > 2]) == set(axes.get_ylim())
    low = w < 0.1
    excess = 10 ** (level[low] / 20) - abs(response(fit.b, fit.a, w[low]))
    assert set(excess.round(8)) == {-0.02, 0.02}


def test_a_record_goes_on_with_its_input_held():
    x = 1.0 * (np.arange(60) >= 10)
    system = [0, 0, 0.02], [1, -0.98]
    fit = fit_io(5 + signal.lfilter(*system, x), x, 0, 1, delay=2, offset=True)
    _, (n, fitted) = lines(drawn(fit.plot())["Output"])
    assert n.size > 1.2 * x.size
    assert_allclose(fitted, 5 + signal.lfilter(*system, 1.0 * (n >= 10)))


@pytest.mark.parametrize("w", [np.linspace(1, 2, 50), np.geomspace(0.01, 2, 50)])
@pytest.mark.parametrize("analog", [True, False])
def test_the_model_is_drawn_outside_the_band(w, analog):
    system = ANALOG if analog else ELLIP
    fit = fit_frequency(response(*system, w, analog), w, 4, 4, analog=analog)
    axes = drawn(fit.plot())["Magnitude (dB)"]
    (band, _), (x, level) = lines(axes)
    assert axes.get_xlim() == (x[0], x[-1])
    assert x[0] < 0.8 * band[0] < 1.1 * band[-1] < x[-1] <= (6 if analog else np.pi)
    truth = response(*system, x, analog)
    assert_allclose(10 ** (level / 20), abs(truth), atol=1e-6)


def test_a_sharp_peak_outside_the_band_is_in_view():
    fit = fit_with([], [-1e-6 + 50j, -1e-6 - 50j], 2500, w=np.geomspace(0.1, 10, 50))
    axes = drawn(fit.plot())["Magnitude (dB)"]
    assert axes.get_xlim()[1] > 50
    assert axes.get_ylim()[1] > 20 * np.log10(2500 / (2e-6 * 50))


def test_an_impulse_response_goes_on_after_the_record():
    fit = fit_impulse(np.r_[0, 0, 0.99 ** np.arange(38)], 0, 1, delay=2)
    (_, data), (n, fitted) = lines(drawn(fit.plot())["Impulse response"])
    assert n.size > 1.2 * data.size
    assert_allclose(fitted[2:], 0.99 ** (n[2:] - 2))


@pytest.mark.parametrize(
    "x",
    [None, np.ones(2000), 1.0 * (np.arange(2000) > 9), noise(rng(0), 2000, True)],
)
def test_a_plot_in_time_shows_the_response_of_the_record_whatever_the_fit(x):
    system = [0.2], [1, -0.8]
    if x is None:
        fit = fit_impulse(impulse(*system, 200), 0, 0)
    else:
        fit = fit_io(signal.lfilter(*system, x), x, 0, 0)
    (w, measured), (_, fitted) = lines(drawn(fit.plot())["Magnitude (dB)"])
    assert_allclose(measured, 20 * np.log10(abs(response(*system, w))), atol=0.5)
    assert_allclose(fitted, 20 * np.log10(abs(fit.b[0])))


@pytest.mark.parametrize(
    "make",
    [
        lambda: fit_frequency([2.0], [0.0], 0, 0),
        lambda: fit_frequency([1, 1j, 2], [-1, 0, 1], 0, 1, analog=True, real=False),
        lambda: fit_impulse([1.0], 0, 0),
        lambda: fit_impulse([1, np.nan, 0.25, 0.125], 0, 1, weight=[1, 0, 1, 1]),
        lambda: fit_io(np.zeros(9), np.arange(9.0), 1, 1),
        lambda: fit_with([], [1, 1]),
    ],
)
def test_degenerate_fits_can_be_drawn(make):
    assert np.isfinite(drawn(make().plot())["Magnitude (dB)"].get_ylim()).all()


def test_shared_poles():
    w, numerators = grid(True), rng(0).standard_normal((16, 3))
    figure = fit_shared(
        [response(b, ANALOG[1], w, True) for b in numerators], w, 2, 4, analog=True
    ).plot()
    axes = drawn(figure)
    assert len({line.get_color() for line in axes["Magnitude (dB)"].lines}) == 16
    for b, (_, level) in zip(numerators, lines(axes["Magnitude (dB)"])[::2], strict=True):
        assert_allclose(10 ** (level / 20), abs(response(b, ANALOG[1], w, True)))
    assert_allclose(np.sort(lines(axes["Re s (rad/s)"])[-1][1]), np.sort(np.roots(ANALOG[1]).imag))
    assert [text.get_text() for text in figure.axes[3].get_legend().texts][-1] == "h[15]"


def test_each_shared_response_has_its_own_band_and_outliers():
    h, w = noisy_digital(level=0.01)
    h = np.array([h, 1 - h])
    h[1, 7] += 0.6
    shared = fit_shared(h, w, 4, 4, robust=True)
    axes = drawn(shared.plot())["Magnitude (dB)"]
    *_, line, _, marks = axes.lines
    _, band = axes.collections
    assert_allclose(marks.get_xydata(), [[w[7], 20 * np.log10(abs(h[1, 7]))]])
    assert marks.get_color()[:3] == tuple(band.get_facecolor()[0, :3]) == line.get_color()[:3]
    top = band.get_paths()[0].vertices
    expected = abs(shared[1].response(w[90])) + 2 * shared[1].response_std(w[90])
    assert top[top[:, 0] == w[90], 1].max() == pytest.approx(20 * np.log10(expected))


def test_no_line_of_data_crosses_a_gap():
    w = grid(False)
    fit = fit_frequency(response(*ELLIP, w), w, 4, 4, weight=1.0 * ((w < 1) | (w > 2)))
    axes = drawn(fit.plot())["Magnitude (dB)"]
    x = lines(axes)[0][0]
    assert np.nanmax(np.diff(x)) < 0.1
    assert len(axes.patches) == 3


def test_only_a_gap_in_every_shared_response_is_shaded():
    h, w = noisy_digital(level=0.01)
    weight = np.ones((2, w.size))
    weight[0, 100:140] = weight[1, 120:160] = 0
    axes = drawn(fit_shared([h, 1 - h], w, 4, 4, weight=weight).plot())["Magnitude (dB)"]
    (gap,) = axes.patches[2:]
    edges = axes.transData.inverted().transform(gap.get_window_extent())[:, 0]
    assert_allclose(edges, w[[119, 140]])


@pytest.mark.parametrize(
    ("t", "scale"),
    [
        (np.geomspace(1e-4, 5, 40), "log"),
        (np.r_[0, np.geomspace(1e-4, 5, 40)], "symlog"),
        (rng(0).uniform(0, 5, 40), "linear"),
        (np.linspace(-1, 5, 40), "linear"),
    ],
)
def test_a_sum_of_exponentials_is_drawn_on_the_axis_of_its_times(t, scale):
    axes = drawn(fit_exponentials(2 - np.exp(-t), 1, t=t, offset=True).plot())
    top, bottom = axes["Signal"], axes["Time (unit of t)"]
    assert top.get_xscale() == bottom.get_xscale() == scale
    assert_allclose(*(each.transData.transform([1, 0])[0] for each in (top, bottom)))
    (times, _), (dense, fitted) = lines(top)
    assert_allclose(times, np.sort(t))
    assert dense[-1] > 1.2 * t.max()
    assert_allclose(fitted, 2 - np.exp(-dense))


def test_a_sum_shows_its_gaps_and_outliers():
    x = 0.95 ** np.arange(80) + 0.001 * noise(rng(0), 80, True)
    x[20:30], x[50] = np.nan, 0.8
    terms = fit_exponentials(x, 1, fs=10, weight=np.isfinite(x), robust=True)
    axes = drawn(terms.plot())
    (_, data), _, marks = lines(axes["Signal"])
    assert list(np.flatnonzero(np.isnan(data))) == [*range(20, 30), 50]
    assert_allclose(marks, [[5], [0.8]])
    assert_allclose(lines(axes["Re s (1/s)"])[-1], [[10 * np.log(0.95)], [0]], atol=0.01)


NOTEBOOK = """
from IPython.core.interactiveshell import InteractiveShell

shell = InteractiveShell.instance()
shell.enable_gui = lambda gui: None
shell.run_cell("%matplotlib inline\\nimport invfreqpy\\nfit = invfreqpy.fit_impulse([2, 1], 0, 1)")
shell.display_formatter.active_types = shell.display_formatter.format_types
for cell in "fit.plot()", "figure = fit.plot()":
    shell.run_cell(cell)
    print("next")
"""


@pytest.mark.sweep
@pytest.mark.needs("IPython")
def test_a_notebook_draws_a_plot_once():
    cells = python("-c", NOTEBOOK).split("next")
    assert [each.count("<Figure size") + each.count("<_ShownOnce size") for each in cells] == [
        1,
        1,
        0,
    ]


def test_a_stop_band_of_zeros_does_not_stretch_the_axis():
    w = np.r_[np.linspace(0, 1, 50), np.linspace(1.5, np.pi, 80)]
    figure = fit_frequency((w < 1.2) * np.exp(-5j * w), w, 6, 6).plot()
    assert figure.axes[0].get_ylim()[0] > -130
