"""What the plots show."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from invfreqpy import fit_frequency, fit_impulse, fit_io, fit_magnitude

from ..helpers import ANALOG, ELLIP, grid, impulse, noise, noisy_digital, response
from .test_forms import fit_with

pytestmark = [
    pytest.mark.needs("matplotlib"),
    pytest.mark.filterwarnings("ignore::invfreqpy.FitWarning"),  # Some fits are bad on purpose.
]


def drawn(figure):
    """The axes of a figure, by each of their labels."""
    from matplotlib import pyplot

    figure.canvas.draw()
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
            ["Frequency (Hz)", "Re s (rad/s)"],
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


def test_a_good_fit_rejoins_data_that_noise_has_cost_a_turn():
    h, w = noisy_digital(level=0.01)
    (_, data), fitted = lines(drawn(fit_frequency(h, w, 4, 4).plot())["Phase (deg)"])
    assert_allclose(data, np.degrees(np.unwrap(np.angle(h))))
    assert np.nanquantile(abs(np.interp(w, *fitted) - data), 0.75) < 45


@pytest.mark.parametrize("w", [np.linspace(1, 2, 50), np.geomspace(0.01, 2, 50)])
@pytest.mark.parametrize("analog", [True, False])
def test_the_model_is_drawn_outside_the_band(w, analog):
    system = ANALOG if analog else ELLIP
    fit = fit_frequency(response(*system, w, analog), w, 4, 4, analog=analog)
    axes = drawn(fit.plot())["Magnitude (dB)"]
    (band, _), (x, level) = lines(axes)
    assert axes.get_xlim() == (x[0], x[-1])
    assert x[0] < 0.8 * band[0] < 1.1 * band[-1] < x[-1] <= np.pi
    truth = response(*system, x * (2 * np.pi if analog else 1), analog)
    assert_allclose(10 ** (level / 20), abs(truth), atol=1e-6)


def test_a_sharp_peak_outside_the_band_is_in_view():
    fit = fit_with([], [-1e-6 + 50j, -1e-6 - 50j], 2500, w=np.geomspace(0.1, 10, 50))
    axes = drawn(fit.plot())["Magnitude (dB)"]
    assert axes.get_xlim()[1] > 50 / (2 * np.pi)
    assert axes.get_ylim()[1] > 20 * np.log10(2500 / (2e-6 * 50))


def test_an_impulse_response_goes_on_after_the_record():
    fit = fit_impulse(np.r_[0, 0, 0.99 ** np.arange(38)], 0, 1, delay=2)
    (_, data), (n, fitted) = lines(drawn(fit.plot())["Impulse response"])
    assert n.size > 1.2 * data.size
    assert_allclose(fitted[2:], 0.99 ** (n[2:] - 2))


@pytest.mark.parametrize(
    "x",
    [None, np.ones(2000), 1.0 * (np.arange(2000) > 9), noise(np.random.default_rng(0), 2000, True)],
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
    from invfreqpy._plot.figures import plot_shared

    w, numerators = grid(True), np.random.default_rng(0).standard_normal((16, 3))
    fits = [
        fit_frequency(response(b, ANALOG[1], w, True), w, 2, 4, analog=True) for b in numerators
    ]
    figure = plot_shared([(f"h{i}", f._data, f._model, 0) for i, f in enumerate(fits)], 0.01)
    axes = drawn(figure)
    assert len({line.get_color() for line in axes["Magnitude (dB)"].lines}) == 16
    for b, (_, level) in zip(numerators, lines(axes["Magnitude (dB)"])[::2], strict=True):
        assert_allclose(10 ** (level / 20), abs(response(b, ANALOG[1], w, True)))
    assert_allclose(np.sort(lines(axes["Re s (rad/s)"])[-1][1]), np.sort(np.roots(ANALOG[1]).imag))
    assert [text.get_text() for text in figure.axes[3].get_legend().texts][-1] == "h15"
