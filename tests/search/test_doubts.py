"""A fit that is of no use says so, and a warning quotes only what it has checked."""

import re

import numpy as np
import pytest
from scipy import signal

from invfreqpy import FrequencyRangeWarning, fit_frequency, fit_impulse, fit_io, fit_magnitude

from ..helpers import (
    grid,
    impulse,
    noise,
    random_system,
    response,
    swept,
    with_advice,
    with_relative_noise,
)

SEEDS = pytest.mark.parametrize("seed", swept(2, 8))


@SEEDS
@pytest.mark.parametrize("orders", [(), (3, 3)], ids=str)
def test_a_model_that_explains_little_names_the_usual_causes(seed, orders):
    rng, size = np.random.default_rng(seed), 150 + 30 * seed
    w, x = grid(False, size), noise(rng, size, True)
    h = response(*signal.cheby1(5, 1, 0.5), w)
    y = signal.lfilter([0, 0, 0, 0, 1], [1, -0.8], x)
    in_degrees = abs(h) * np.exp(1j * np.angle(h, deg=True))
    assert re.search("degrees|delay", with_advice(fit_frequency, in_degrees, w, *orders)[1])
    assert "degrees" in with_advice(fit_frequency, noise(rng, size), w, *orders)[1]
    assert re.search("y comes first|delay", with_advice(fit_io, x, y, *orders)[1])
    assert "mostly noise" in with_advice(fit_impulse, x, *orders)[1]
    assert "not in dB" in with_advice(fit_magnitude, 10**x, w, *orders)[1]


def test_heavy_noise_is_no_fault_if_the_record_is_long():
    x, e = np.random.default_rng(0).standard_normal((2, 20_000))
    fit = fit_io(signal.lfilter([1], [1, -0.5], x) + 2 * e, x, 0, 1)
    assert fit.error > 0.8


@SEEDS
@pytest.mark.parametrize("size", [10, 20, 31])
def test_a_short_table_says_that_its_order_is_a_guess(seed, size):
    db, hz = np.random.default_rng(seed).uniform(-6, 6, size), np.geomspace(30, 16000, size)
    fit, advice = with_advice(fit_magnitude, 10 ** (db / 20), hz, fs=48000)
    assert "too few samples" in advice or fit.error < 0.1 * db.std()


@SEEDS
def test_a_short_table_that_is_explained_says_nothing(seed):
    w = np.geomspace(1, 100, 8 + seed)
    h = with_relative_noise(np.random.default_rng(seed), response([99], [1, 6, 99], w, True), 0.01)
    assert fit_frequency(h, w, analog=True).na == 2


@pytest.mark.parametrize("size", [8, 11, 14])
def test_a_short_table_is_diagnosed(size):
    w = np.geomspace(0.4, 50, size)
    h = response([9, -20], np.convolve([1, -4], [1, 6, 25]), w, True).round(5)
    assert "stable=False" in with_advice(fit_frequency, h, w, 1, 3, analog=True)[1]


def test_decibels_and_gigahertz_are_noticed():
    hz = np.geomspace(20, 20000, 100)
    levels = 85 + 5 * np.cos(np.log(hz))
    assert "like a level in dB" in with_advice(fit_magnitude, levels, hz, 4, 4, fs=48000)[1]
    fit_magnitude(10 ** (levels / 20), hz, 4, 4, fs=48000)
    with pytest.warns(FrequencyRangeWarning, match="analog=True"):
        fit_frequency(np.ones(100), 1e6 * hz, 0, 0)


@SEEDS
@pytest.mark.parametrize("gain", [0, 0.6])
def test_feedback_shows_in_the_residual(seed, gain):
    rng, size = np.random.default_rng(seed), 1500 + 100 * seed
    b, a = np.array([0, 0.3, 0]), np.array([1, -1.2, 0.4])
    reference = noise(rng, size, True)
    disturbance = signal.lfilter([0.3], [1, -0.9], noise(rng, size, True))
    y = signal.lfilter(b, a + gain * b, reference) + signal.lfilter(a, a + gain * b, disturbance)
    advice = with_advice(fit_io, y, reference - gain * y, 2, 2)[1]
    assert ("under feedback" in advice) == bool(gain)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("name", ["step", "square", "chirp", "sine", "held"])
def test_what_a_model_misses_in_open_loop_is_not_called_feedback(order, name):
    rng, n = np.random.default_rng(order), np.arange(800)
    x = {
        "step": 1.0 * (n > 100),
        "square": signal.square(n / 9),
        "chirp": np.sin(n**2 / 2000),
        "sine": np.sin(0.2 * n),
        "held": np.repeat(noise(rng, 40, True), 20),
    }[name]
    y = signal.lfilter(*signal.butter(6, 0.08), x + 0.1 * x**2) + 0.002 * noise(rng, 800, True)
    assert "feedback" not in with_advice(fit_io, y, x, order, order)[1]


@pytest.mark.parametrize("size", [400, 1000])
def test_a_model_that_rings_on_after_quiet_data_says_so(size):
    """Two close tones beat, and the record ends in their first null."""
    n = np.arange(size)
    h = (np.cos(0.5 * n) + np.cos((0.5 + np.pi / size) * n)) * np.exp(-0.3 * n / size)
    h += 1e-3 * noise(np.random.default_rng(0), size, True)
    assert "rings on" in with_advice(fit_impulse, h, 3, 4)[1]
    assert not with_advice(fit_impulse, h[: size // 2], 3, 4)[1]


@SEEDS
@pytest.mark.parametrize("fault", ["delay", "conjugate", "offset"])
def test_a_remedy_gives_what_it_promises(seed, fault):
    rng, w = np.random.default_rng(seed), grid(False, 150)
    system = random_system(rng, 2, 3)
    h = with_relative_noise(rng, response(*system, w), 0.01)
    if fault == "offset":
        x = impulse(*system, 150) + 1 + 0.001 * noise(rng, 150, True)
        poor, advice = with_advice(fit_impulse, x, 2, 3)
        mended = fit_impulse(x, 2, 3, offset=True)
    elif fault == "delay":
        poor, advice = with_advice(fit_frequency, h * np.exp(-11j * w), w, 3, 3)
        delay = float(re.search(r"Passing delay=(\S+)", advice)[1])
        mended = fit_frequency(h * np.exp(-11j * w), w, 3, 3, delay=delay)
    else:
        poor, advice = with_advice(fit_frequency, h.conj(), w, 3, 3)
        mended = fit_frequency(h, w, 3, 3)
    factor = np.linalg.norm(poor.residual) / np.linalg.norm(mended.residual)
    assert float(re.search(r"about (\S+) times", advice)[1]) == pytest.approx(factor, rel=0.05)


@pytest.mark.parametrize("top", [6000, 12000, 19000])
def test_a_direct_sound_is_a_delay_and_no_outlier(top):
    sos = signal.butter(2, [80, top], "band", fs=48000, output="sos")
    h = np.r_[np.zeros(90), signal.sosfilt(sos, signal.unit_impulse(2000))]
    h += 1e-4 * noise(np.random.default_rng(0), h.size, True)
    advice = with_advice(fit_impulse, h, 4, 4)[1]
    assert "delay" in advice
    assert "robust" not in advice


@SEEDS
def test_a_mode_on_one_sample_is_known_by_its_skirts(seed):
    rng, w = np.random.default_rng(seed), np.arange(1, 120, 0.25)
    centres = np.array([20.003, 55.1, 90.3])
    h = sum(
        response([c], [1, d, c**2], w, True) for c, d in zip(centres, [0.02, 1, 2], strict=True)
    )
    h = h + 0.03 * noise(rng, w.size)
    for robust in False, True:
        fit, advice = with_advice(fit_frequency, h, w, analog=True, robust=robust)
        assert "robust" not in advice
        assert abs(fit.poles.imag - centres[0]).min() < 0.05
