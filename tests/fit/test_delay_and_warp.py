"""The options that transform the data before a method sees them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from benchmarks import corpus, dense_port
from invfreqpy import FitWarning, fit_frequency, fit_impulse, fit_io

from ..helpers import (
    ANALOG,
    CORPUS,
    ELLIP,
    assert_same_filter,
    grid,
    impulse,
    needs_corpus,
    noise,
    noisy_digital,
    random_system,
    relative_error,
    response,
)

W = grid(False, 256)


@pytest.mark.parametrize("method", ["levy", "auto"])
@pytest.mark.parametrize("delay", [7, -3, 2.5])
def test_a_given_delay_in_frequency(method, delay):
    h = response(*ELLIP, W) * np.exp(-1j * W * delay)
    fit = fit_frequency(h, W * 4000 / np.pi, 4, 4, fs=8000, delay=delay, method=method)
    assert_same_filter((fit.b, fit.a), ELLIP, 1e-9)
    assert_allclose(fit.response(W * 4000 / np.pi), h, atol=1e-10)
    assert fit.delay == delay


@pytest.mark.parametrize("method", ["levy", "auto"])
def test_a_given_delay_in_time(method):
    x = noise(np.random.default_rng(0), 200, real=True)
    y = signal.lfilter(np.r_[0, 0, 0, ELLIP[0]], ELLIP[1], x)
    h = np.r_[0, 0, 0, impulse(*ELLIP, 90)]
    for fit in (
        fit_io(y, x, 4, 4, delay=3, method=method),
        fit_impulse(h, 4, 4, delay=3, method=method),
    ):
        assert_same_filter((fit.b, fit.a), ELLIP, 1e-9)
        assert fit.error < 1e-10
    for fit in (
        fit_io(y, x, 9, 4, delay=-2, method=method),
        fit_impulse(h, 9, 4, delay=-2, method=method),
    ):
        assert_same_filter((fit.b, fit.a), (np.r_[np.zeros(5), ELLIP[0]], ELLIP[1]), 1e-9)


def test_samples_before_the_delay_count_in_the_error():
    h = np.r_[0.1, 0, impulse(*ELLIP, 90)]
    fit = fit_impulse(h, 4, 4, delay=2)
    assert fit.error == pytest.approx(0.1 / np.linalg.norm(h))
    assert fit.history[-1] == pytest.approx(fit.error)


@pytest.mark.parametrize("system", [ELLIP, signal.butter(6, 0.15)])
@pytest.mark.parametrize("delay", [0, 1, 37])
def test_auto_finds_a_whole_delay(system, delay):
    order, b = len(system[1]) - 1, np.r_[np.zeros(delay), system[0]]
    x = noise(np.random.default_rng(0), 600, real=True)
    for fit in (
        fit_impulse(impulse(b, system[1], 300), order, order, delay="auto"),
        fit_io(signal.lfilter(b, system[1], x), x, order, order, delay="auto"),
        fit_frequency(response(b, system[1], W), W, order, order, delay="auto"),
    ):
        assert fit.delay == delay
        assert fit.error < 1e-8


@pytest.mark.parametrize("delay", [-6, 12.3, 150])
@pytest.mark.parametrize("w", [W, np.geomspace(0.003, 3, 600)], ids=["linear", "log"])
def test_auto_finds_any_digital_delay(delay, w):
    fit = fit_frequency(response(*ELLIP, w) * np.exp(-1j * w * delay), w, 4, 4, delay="auto")
    assert fit.delay == pytest.approx(delay, abs=1e-6)


@pytest.mark.parametrize("seconds", [0, 0.4e-6, 9e-6])
@pytest.mark.parametrize(
    "w", [np.linspace(0.02, 6, 300), np.logspace(-1, 1, 300)], ids=["linear", "log"]
)
def test_auto_finds_an_analog_delay(seconds, w):
    h = response(*ANALOG, w, True) * np.exp(-1e6j * w * seconds)
    fit = fit_frequency(h, 1e6 * w, 2, 4, analog=True, delay="auto")
    assert fit.delay == pytest.approx(seconds, abs=1e-12)
    assert fit.error < 1e-6


def test_auto_finds_a_delay_through_noise_for_any_method():
    h = np.r_[np.zeros(120), impulse(*ELLIP, 200)] + 1e-3 * noise(
        np.random.default_rng(0), 320, True
    )
    assert fit_impulse(h, 4, 4, delay="auto", method="steiglitz-mcbride").delay == 120


@needs_corpus
def test_the_rotary_cabinets_onset():
    h = corpus.load(CORPUS, "rotary_cabinet")["h"]
    spectrum, w = corpus.spectrum(h, 4096)
    least = min(fit_frequency(spectrum, w, 16, 16, delay=d).error for d in range(1351, 1383, 4))
    for fit in (
        fit_impulse(h, 16, 16, delay="auto"),
        fit_frequency(spectrum, w, 16, 16, delay="auto"),
    ):
        # It passes a tenth of its peak at sample 1361, and half at 1383.
        assert 1340 < fit.delay < 1383
        assert fit.error <= 1.01 * least


@pytest.mark.parametrize("orders", [(4, 4), (2, 5), (5, 2)])
@pytest.mark.parametrize("warp", [0.6, -0.3, "bark"])
def test_warping_maps_back_to_the_same_orders(orders, warp):
    system = random_system(np.random.default_rng(0), *orders)
    options = {"warp": warp, "fs": 16000}
    f, h = W * 8000 / np.pi, impulse(*system, 400)
    for fit in (
        fit_frequency(response(*system, W), f, *orders, method="levy", **options),
        fit_frequency(response(*system, W), f, *orders, **options),
        fit_impulse(h, *orders, method="prony", **options),
        fit_impulse(h, *orders, **options),
    ):
        assert_same_filter((fit.b, fit.a), system, 1e-8)


def test_warping_is_the_fit_on_the_warped_axis():
    h, w = noisy_digital()
    allpass = [-0.6, 1], [1, -0.6]
    warped = -np.unwrap(np.angle(response(*allpass, w)))
    theirs = dense_port.invfreq(h, warped, 3, 3, signal.group_delay(allpass, w)[1])
    fit = fit_frequency(h, w, 3, 3, method="levy", warp=0.6)
    assert_allclose(fit.response(w), response(*theirs, warped), atol=1e-10)
    assert fit.error == pytest.approx(relative_error(fit.response(w), h))


def test_bark_is_smith_and_abels_coefficient():
    h, w = noisy_digital()
    by_name = fit_frequency(h, w * 22050 / np.pi, 3, 3, fs=44100, method="levy", warp="bark")
    assert_allclose(by_name.a, fit_frequency(h, w, 3, 3, method="levy", warp=0.7564).a, atol=1e-3)


@needs_corpus
@pytest.mark.parametrize("method", ["levy", "auto"])
def test_warping_helps_the_violin_below_one_kilohertz(method):
    item = corpus.load(CORPUS, "violin_body")
    h, w = corpus.spectrum(item["h"][32:], 4096)
    f = w * item["fs"] / (2 * np.pi)
    fits = (
        fit_frequency(h, f, 24, 24, fs=item["fs"], method=method, warp=warp) for warp in (0, "bark")
    )
    plain, warped = (relative_error(fit.response(f[f < 1000]), h[f < 1000]) for fit in fits)
    assert warped < plain


def test_an_advance_leaves_out_the_outputs_whose_inputs_are_unknown():
    x = noise(np.random.default_rng(0), 200, real=True)
    x[:5] = 0
    y = signal.lfilter(*ELLIP, x)
    assert fit_io(y[5:], x[:-5], 4, 4, delay=-5).error < 1e-10


def test_a_classical_warp_in_time_refuses_very_unequal_orders():
    with pytest.raises(ValueError, match="Make the orders equal"):
        fit_impulse(impulse(*ELLIP, 99), 16, 2, warp=0.7, method="prony")


@pytest.mark.parametrize("delay", [3, 17, 40])
@pytest.mark.parametrize("level", [0, 0.003])
@pytest.mark.parametrize("kind", ["step", "late step", "offset", "square"])
def test_auto_finds_the_dead_time_of_a_step_test(kind, delay, level):
    rng, n = np.random.default_rng(0), np.arange(1000)
    x = {
        "step": np.ones(1000),
        "late step": 1.0 * (n >= 50),
        "offset": 1 + 0.1 * noise(rng, 1000, real=True),
        "square": signal.square(0.03 * n),
    }[kind]
    y = signal.lfilter(np.r_[np.zeros(delay), 0.1], [1, -0.9], x) + level * noise(rng, 1000, True)
    assert fit_io(y, x, 0, 1, delay="auto").delay == delay


@pytest.mark.parametrize("lead", [1, 5, 30])
def test_auto_finds_an_output_that_leads_and_says_so(lead):
    x = noise(np.random.default_rng(0), 500, real=True)
    with pytest.warns(FitWarning, match=f"an advance of {lead} samples"):
        fit = fit_io(signal.lfilter(*ELLIP, x)[lead:], x[:-lead], 4, 4, delay="auto")
    assert fit.delay == -lead


@pytest.mark.parametrize("seconds", [3e-4, 2e-3, 1e-2])
def test_auto_finds_an_analog_delay_far_above_the_poles(seconds):
    w, h = signal.freqs(*signal.ellip(4, 1, 30, 1000, analog=True), np.geomspace(10, 1e5, 300))
    fit = fit_frequency(h * np.exp(-1j * w * seconds), w, 4, 4, analog=True, delay="auto")
    assert fit.delay == pytest.approx(seconds)
