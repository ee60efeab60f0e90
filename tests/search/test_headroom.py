"""The gain where there are no samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from benchmarks import corpus, peers
from invfreqpy import FitWarning, fit_frequency, fit_impulse, fit_io, fit_magnitude, fit_shared

from ..helpers import (
    ANALOG,
    CORPUS,
    decibels,
    impulse,
    needs_corpus,
    noise,
    random_system,
    relative_error,
    response,
    with_advice,
    with_relative_noise,
)

# Much of what tempts a fit to exceed its gain limit is not causal, and gives a warning.
pytestmark = pytest.mark.filterwarnings("ignore:The fit is poor")
SEEDS = pytest.mark.parametrize("seed", range(3))


def digital_peak(fit):
    w = np.r_[np.linspace(-np.pi, np.pi, 40001), np.angle(fit.poles)]
    return abs(fit.response(w)).max()


def leading(seed, w):
    """A rough response with a slight advance, which only a huge gain elsewhere can imitate."""
    rng, x = np.random.default_rng(seed), w / w.max()
    ripples = sum(rng.standard_normal() * np.exp(1j * rng.uniform(-12, 12) * x) for _ in range(5))
    return (3 + ripples) * np.exp(4j * x) + 0.02 * noise(rng, w.size)


@SEEDS
@pytest.mark.parametrize(("headroom", "options"), [(20, {}), (6, {}), (20, {"p": 4}), (0, {})])
def test_analog_gain_outside_the_band(seed, headroom, options):
    w = np.geomspace(30, 3000, 150)
    h = leading(seed, w)
    free = fit_frequency(h, w, 10, 10, analog=True, headroom=np.inf, **options)
    fit = fit_frequency(h, w, 10, 10, analog=True, headroom=headroom, **options)
    assert peers.excess_outside(free, h, w) > 40
    # These data are level at their low edge, where the limit is over that level and not the peak.
    level = decibels(h[0] / abs(h).max())
    assert level + headroom - 3 < peers.excess_outside(fit, h, w) <= headroom + 0.1


@SEEDS
@pytest.mark.parametrize("orders", [(10, 10), (12, 4), (24, 0)])
@pytest.mark.parametrize("band", ["low", "middle", "gap", "complex"])
def test_digital_gain_outside_the_band_and_in_a_gap(seed, orders, band):
    w = {
        "low": np.geomspace(0.01, 1.2, 150),
        "middle": np.linspace(1, 2, 150),
        "gap": np.r_[np.linspace(0, 0.7, 75), np.linspace(2.6, np.pi, 75)],
        "complex": np.linspace(-0.5, 1, 150),
    }[band]
    h = leading(seed, w)
    fit = fit_frequency(h, w, *orders, real=band != "complex")
    assert decibels(digital_peak(fit) / abs(h).max()) <= 20.1


@SEEDS
@pytest.mark.parametrize("orders", [(100, 0), (150, 0), (100, 2)])
def test_noise_does_not_demand_a_peak_in_a_gap(seed, orders):
    """The taps that the gap leaves over could fit some of the noise, with a gain of 200 dB."""
    w = np.r_[np.linspace(0, 1, 300), np.linspace(2.2, np.pi, 300)]
    clean = (w <= 1) * np.exp(-35j * w)
    h = clean + 1e-3 * noise(np.random.default_rng(seed), w.size)
    fit = fit_frequency(h, w, *orders)
    assert decibels(digital_peak(fit)) <= 20.1
    assert fit.error < relative_error(clean, h)


@SEEDS
def test_shared_poles_outside_the_band(seed):
    w = np.linspace(100, 300, 100)
    h = np.array([leading(seed + 10 * each, w) for each in range(12)])
    assert peers.excess_outside(fit_shared(h, w, 10, 10, analog=True), h, w) <= 20.1


@SEEDS
@pytest.mark.parametrize("analog", [False, True])
@pytest.mark.parametrize("scale", ["db", "linear"])
def test_a_magnitude_outside_the_band(seed, analog, scale):
    w = np.linspace(0.5, 1.2, 120)
    rng = np.random.default_rng(seed)
    magnitude = np.exp(
        np.cos(rng.uniform(8, 14) * w) + (w / 1.2) ** 30 + 0.01 * noise(rng, 120, True)
    )
    fit = fit_magnitude(magnitude, w, 8, 8, analog=analog, scale=scale, headroom=6)
    everywhere = np.r_[np.linspace(0, np.pi, 30000), np.geomspace(3, 1e4, 300)]
    assert decibels(abs(fit.response(everywhere)).max() / magnitude.max()) <= 6.1


@SEEDS
def test_a_coarse_sweep_hides_no_peak(seed):
    w = np.linspace(1, 400, 40)
    rng, dense = np.random.default_rng(seed), np.linspace(1, 400, 100_000)
    h = (1 + 0.3 * noise(rng, 40)) * np.exp(-0.11j * w) * np.where(w < 5, 0.03, 1)
    fit = fit_frequency(h, w, 20, 20, analog=True)
    peak = abs(fit.response(np.r_[dense, abs(fit.poles.imag)])).max()
    assert decibels(peak / abs(h).max()) <= 20.1


@SEEDS
@pytest.mark.parametrize(
    "system", [([1, 1], [1, 9, 0, 0]), ([2, 1, 30], [1, 4]), ([1, 0, 0], [1, 900, 4e5])], ids=str
)
def test_rising_data_go_on_rising(seed, system):
    w = np.geomspace(0.3, 80, 120)
    clean = response(*system, w, True)
    h = with_relative_noise(np.random.default_rng(seed), clean, 0.01)
    nb, na = (len(each) - 1 for each in system)
    fit = fit_frequency(h, w, nb, na, analog=True, weight="relative")
    assert fit.error <= 1.001 * relative_error(clean / h, h / h)
    beyond = np.array([0.1, 250])
    assert_allclose(fit.response(beyond), response(*system, beyond, True), rtol=0.1)


def test_an_undermodelled_integrator_is_not_flattened():
    w = np.geomspace(0.01, 10, 100)
    h = response(ANALOG[0], np.r_[ANALOG[1], 0], w, True)
    options = {"analog": True, "weight": "relative"}
    free = fit_frequency(h, w, 1, 3, headroom=np.inf, **options)
    assert fit_frequency(h, w, 1, 3, **options).error <= 1.001 * free.error


@pytest.mark.parametrize("level", [0, 1e-6])
@pytest.mark.parametrize("beyond", [[], np.linspace(17, 20, 30)], ids=["outside", "in a gap"])
def test_data_can_demand_a_resonance_where_there_are_none(level, beyond):
    poles = np.array([-0.01 + 13j, -0.01 - 13j, -1 + 3j, -1 - 3j])
    w, h = signal.freqs_zpk([-2], poles, 1, np.r_[np.linspace(0.1, 10, 100), beyond])
    h = with_relative_noise(np.random.default_rng(0), h, level)
    fit, advice = with_advice(fit_frequency, h, w, 1, 4, analog=True)
    assert_allclose(np.sort(fit.poles), np.sort(poles), atol=1e-9 + 1e3 * level)
    assert advice.startswith("At 13") if level else not advice


@pytest.mark.parametrize(("seconds", "size"), [(0.1, 50), (0.05, 40), (0.3, 90)])
def test_a_target_is_not_met_silently_on_the_samples_alone(seconds, size):
    w, dense = (np.geomspace(0.1, 700, each) for each in (size, 30_000))
    h = response([5, 9], [1, 12, 30], w, True) * np.exp(-1j * seconds * w)
    fit, advice = with_advice(fit_frequency, h, w, analog=True, weight="relative", target=0.01)
    assert advice.startswith("The fit reaches target=0.01 only on its samples")
    fit = fit_frequency(h, w, analog=True, weight="relative", target=0.01, delay="auto")
    assert_allclose(abs(fit.response(dense)), abs(response([5, 9], [1, 12, 30], dense, True)), 0.02)


@pytest.mark.parametrize("seed", range(6))
def test_a_response_that_has_ended_does_not_ring_on(seed):
    rng = np.random.default_rng(seed)
    h = impulse(*random_system(rng, 8, 8), 300)
    h += (
        0.01
        * abs(h).max()
        * (noise(rng, 300, True) + 0.5 * np.cos(rng.uniform(1, 2) * np.arange(300)))
    )
    fit = fit_impulse(h, 16, 16)
    assert decibels(digital_peak(fit) / abs(np.fft.rfft(h, 4096)).max()) < 3
    assert abs(fit.simulate(signal.unit_impulse(3000))[1500:]).max() < 1e-3 * abs(h).max()


@SEEDS
@pytest.mark.parametrize("attack", [0, 30])
def test_a_cut_ring_down_keeps_its_damping(seed, attack):
    n = np.arange(500)
    h = 0.9996**n * np.sin(0.7 * n) + attack * 0.8**n
    fit = fit_impulse(h + 0.01 * noise(np.random.default_rng(seed), 500, True), 2, 3)
    assert abs(fit.poles[fit.poles.imag.argmax()]) == pytest.approx(0.9996, abs=3e-5)


@SEEDS
@pytest.mark.parametrize("orders", [(8, 8), (20, 0)])
def test_a_slow_input_leaves_no_huge_gain_above_it(seed, orders):
    rng = np.random.default_rng(seed)
    x = signal.sosfilt(signal.butter(8, 0.05, output="sos"), noise(rng, 600, True))
    y = signal.lfilter([0.1], [1, -0.9], x) + 0.01 * noise(rng, 600, True)
    # The true gain is 1, and the noise where the input is faint suggests up to three times that.
    assert (
        digital_peak(fit_io(y, x, *orders))
        < 35
        < digital_peak(fit_io(y, x, *orders, headroom=np.inf))
    )


@needs_corpus
def test_a_measurement_above_the_audio_band():
    item = corpus.load(CORPUS, "earphone_zero2_rew")
    fit = fit_frequency(item["h"], item["f_hz"] * np.pi / 48000, 20, 20)
    assert decibels(digital_peak(fit) / abs(item["h"]).max()) <= 20.1


@SEEDS
@pytest.mark.parametrize("order", [10, 12, 15])
def test_data_that_have_levelled_off_suggest_their_level(seed, order):
    """A modulus with a loss that no causal model has, 40 dB below its peak at low frequencies."""
    w = np.geomspace(1e-6, 1e6, 90 + 10 * seed)
    h = 100 + 9900 / (1 + (1j * w) ** -0.5)
    options = {"analog": True, "weight": "relative", "real_poles": True}
    fit = fit_frequency(h + 0.03j * h.real, w, order, order, **options)
    assert decibels(fit.response(0) / h[0]) <= 20
    assert fit.error < 0.04


@SEEDS
def test_a_known_pole_may_raise_the_gain_where_there_are_no_samples(seed):
    poles = [-1e-3 + 13j, -1e-3 - 13j]
    w, clean = signal.freqs_zpk([-2], [*poles, -1], 1, np.linspace(0.1, 10, 100))
    h = with_relative_noise(np.random.default_rng(seed), clean, 0.01)
    fit, advice = with_advice(fit_frequency, h, w, 1, 3, analog=True, known_poles=poles)
    assert relative_error(fit.response(w), clean) < 0.01
    assert not advice


def test_bad_headroom():
    with pytest.raises(ValueError, match="headroom takes"):
        fit_impulse([1, 0.5], 0, 1, headroom=-1)
    with pytest.raises(ValueError, match="cannot honour headroom"):
        fit_impulse([1, 0.5], 0, 1, headroom=6, method="prony")
    with pytest.warns(FitWarning, match="7 unknowns, but the data give only 4"):
        fit_impulse([1, 0.5, 0.1, 0.3], 3, 3)


@pytest.mark.parametrize("x", ["mean", "step"])
@pytest.mark.parametrize("options", [{}, {"offset": True, "from_rest": False}], ids=str)
def test_a_strong_low_end_of_the_input_hides_no_gain(x, options):
    rng, size = np.random.default_rng(0), 20_000
    x = 300 + noise(rng, size, True) if x == "mean" else 1.0 * (np.arange(size) > 50)
    b, a = [1, -1.9, 0.91], [1, -0.2, 0.97]
    y = signal.lfilter(b, a, x) + signal.lfilter([0.001], [1, -0.9], noise(rng, size, True))
    assert_allclose(fit_io(y, x, 2, 2, **options).a, a, atol=1e-3)


@SEEDS
def test_nor_does_the_leakage_of_a_logged_inputs_mean(seed):
    rng = np.random.default_rng(seed)
    x = 400 + np.repeat(noise(rng, 40, True), 20)
    y = signal.lfilter([0, 0.1, 0.05], [1, -1.6, 0.66], x) + 0.05 * noise(rng, 800, True)
    fit = fit_io(y[400:], x[400:], 2, 2, offset=True, from_rest=False)
    assert fit.response(0) == pytest.approx(2.5, rel=0.02)


@SEEDS
def test_light_damping_that_the_data_determine_is_kept(seed):
    rng, radius = np.random.default_rng(seed), 0.99995
    x = noise(rng, 400, True)
    clean = signal.lfilter([1], [1, -2 * radius * np.cos(0.9), radius**2], x)
    y = clean + 0.03 * clean.std() * noise(rng, 400, True)
    assert with_advice(fit_io, y, x, 0, 2)[0].error <= 1.005 * relative_error(clean, y)
    w = np.geomspace(0.1, 1e3, 140)
    h = with_relative_noise(rng, response([1], [1, 0.02, 100], w, True), 0.003)
    assert with_advice(fit_frequency, h, w, 0, 2, analog=True)[0].a[1] == pytest.approx(0.02, 0.3)


@pytest.mark.parametrize(("order", "words"), [(4, "passes headroom"), (14, "headroom=np.inf")])
def test_a_stop_band_gets_a_modest_peak_or_is_told_the_price(order, words):
    """At order 14 the headroom costs over 20 times the error, and a factor of 10 is reported."""
    sos = signal.butter(order, 0.08, output="sos")
    w, h = signal.sosfreqz(sos, np.linspace(1, 2, 120))
    h = with_relative_noise(np.random.default_rng(0), h, 1e-4)
    fit, advice = with_advice(fit_frequency, h, w, order, order)
    assert words in advice
    assert decibels(digital_peak(fit) / abs(h).max()) < 110


def test_a_smooth_curve_that_is_followed_to_rounding_by_a_huge_gain_is_not_silent():
    w = np.linspace(1, 2, 200)
    fit, advice = with_advice(fit_frequency, np.exp(1.5j * w), w, 20, 20, analog=True)
    assert advice or peers.excess_outside(fit, np.ones(1), w) <= 20.1


def test_a_very_long_fir_filter_is_warned_of():
    w = np.linspace(0, 3.1, 1500)
    with pytest.warns(FitWarning, match="held only up to 1000 taps"):
        fit_frequency(noise(np.random.default_rng(0), 1500), w, 1100, 0)


def test_a_peak_between_the_penalised_frequencies_is_held_where_it_is(monkeypatch):
    """Holding it through its neighbours alone would flatten them too."""

    def errors():
        for seed in range(1, 25, 2):
            rng, w = np.random.default_rng(seed), np.linspace(0.5, 1.5, 80)
            h = response(*random_system(rng, 6, 6), w).conj() + 0.02 * noise(rng, 80)
            yield with_advice(fit_frequency, h, w, 8, 8)[0].error

    seeing = np.log([*errors()])
    monkeypatch.setattr("invfreqpy._search.headroom._UNSEEN", 1e300)
    assert np.mean(seeing - np.log([*errors()])) < -0.05
