"""Logged records: an offset, a start that is not from rest, dead time, and dropped samples."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from benchmarks import corpus
from invfreqpy import FitWarning, fit_frequency, fit_impulse, fit_io

from ..helpers import (
    CORPUS,
    grid,
    impulse,
    needs_corpus,
    noise,
    random_system,
    relative_error,
    response,
    swept,
    with_advice,
    with_relative_noise,
)

LOGGED = {"offset": True, "from_rest": False}


@pytest.mark.parametrize("orders", [(0, 0), (0, 1), (2, 2), (4, 1), (3, 0), (1, 4)])
@pytest.mark.parametrize("delay", [0, 4, -3])
@pytest.mark.parametrize("real", [True, False])
def test_an_exact_log_predicts_what_follows(orders, delay, real):
    rng = np.random.default_rng(0)
    b, a = random_system(rng, *orders, real=real)
    x = 40 + noise(rng, 400, real)
    y = np.roll(signal.lfilter(b, a, x), delay)[50:-10] + 20
    x = x[50:-10]
    fit = pickle.loads(pickle.dumps(fit_io(y[:150], x[:150], *orders, delay=delay, **LOGGED)))
    assert_allclose(np.r_[fit.b, fit.a, fit.offset], np.r_[b, a, 20], rtol=1e-7)
    assert_allclose(fit.simulate(x)[:-3], y[:-3], rtol=1e-9)
    assert fit.simulate(x[:2]).size == 2


@pytest.mark.parametrize("seed", range(3))
def test_the_error_with_an_offset_is_about_the_mean(seed):
    rng = np.random.default_rng(seed)
    x, pole = np.repeat(rng.uniform(0, 5, 8), 50), np.exp(-1 / 40)
    y = 300 + signal.lfilter([3 * (1 - pole)], [1, -pole], x) - 9 * pole ** np.arange(400)
    y += 0.03 * noise(rng, 400, True)
    fit = fit_io(y, x, 0, 1, **LOGGED)
    assert_allclose([fit.response(0), fit.poles[0], fit.offset], [3, pole, 300], rtol=0.005)
    assert fit.error == pytest.approx(relative_error(fit.simulate(x) - y.mean(), y - y.mean()))
    assert fit.history[-1] == pytest.approx(fit.error)


def test_an_impulse_response_with_an_offset():
    h = np.r_[np.zeros(20), impulse([1, 0.3], [1, -1.5, 0.8], 150)] - 7
    for options in {"delay": "auto"}, {"delay": 20, "warp": 0.5}:
        fit = fit_impulse(h, 1, 2, offset=True, **options)
        assert_allclose(np.r_[fit.a, fit.offset, fit.delay], [1, -1.5, 0.8, -7, 20])


def test_simulate_is_the_filter_for_any_digital_fit():
    w, x = grid(False), noise(np.random.default_rng(0), 30, True)
    h = response([0, 0, 1, 2], [1, -0.5], w)
    for method in "auto", "levy":
        fit = fit_frequency(h, w, 1, 1, delay=2, method=method)
        assert_allclose(fit.simulate(x), signal.lfilter([0, 0, 1, 2], [1, -0.5], x), atol=1e-10)
        assert fit.offset == 0
    with pytest.raises(ValueError, match="lsim"):
        fit_frequency(h, w, 1, 1, analog=True, method="levy").simulate(x)
    with pytest.raises(ValueError, match="cannot honour offset"):
        fit_io(x, x, 1, 1, offset=True, method="levy")


@needs_corpus
@pytest.mark.parametrize(("name", "limit"), [("heating", 0.25), ("exchanger", 0.55)])
def test_real_plants_predict_their_second_half(name, limit):
    item = corpus.load(CORPUS / "logs", name)
    y, x, half = item["y"], item["u"], item["y"].size // 2
    predicted = fit_io(y[:half], x[:half], 2, 2, **LOGGED).simulate(x)[half:]
    assert np.linalg.norm(predicted - y[half:]) < limit * np.linalg.norm(y[half:] - y[half:].mean())


@pytest.mark.parametrize("seed", range(12))
def test_dropped_samples_do_not_trap_an_impulse_response(seed):
    rng = np.random.default_rng(seed)
    order, weight = 2 + seed % 4, np.ones(100)
    h = impulse(*random_system(rng, order, order), 100)
    weight[rng.choice(12, 1 + seed % 2)] = 0
    assert fit_impulse(np.where(weight, h, np.nan), order, order, weight=weight).error < 1e-9


@pytest.mark.parametrize("dead", [7, 60, 100, 210])
@pytest.mark.parametrize("options", [{}, {"offset": True}, LOGGED], ids=str)
def test_the_dead_time_of_a_noisy_step_test(dead, options):
    rng, x = np.random.default_rng(dead), 1.0 * (np.arange(600) >= 30)
    y = signal.lfilter(np.r_[np.zeros(dead), 0.025], [1, -0.975], x) + 0.01 * noise(rng, 600, True)
    assert abs(fit_io(y + 3 * bool(options), x, 0, 1, delay="auto", **options).delay - dead) <= 1


W = np.pi * np.linspace(0.05, 0.9, 120)
DESIRED = {
    "Hilbert": np.full(120, -1j),
    "differentiator": 1j * W,
    "half-order integrator": (1j * W) ** -0.5,
    "zero-phase shelf": 1.5 + np.tanh(8 * (1 - W)) + 0j,
}


@pytest.mark.filterwarnings("ignore::invfreqpy.FitWarning")
@pytest.mark.parametrize("name", DESIRED)
@pytest.mark.parametrize("orders", [(4, 4), (7, 2), (6, 6)])
def test_auto_does_as_well_as_trying_every_delay(name, orders):
    least = min(fit_frequency(DESIRED[name], W, *orders, delay=d).error for d in range(-9, 2))
    assert fit_frequency(DESIRED[name], W, *orders, delay="auto").error <= 1.05 * least


@pytest.mark.parametrize("radians", [60, 300, 900])
@pytest.mark.parametrize(
    "w", [np.linspace(0.5, 100, 500), np.geomspace(0.1, 100, 150)], ids=["lin", "log"]
)
@pytest.mark.parametrize("weight", [None, "relative"])
def test_an_analog_delay_of_many_turns(radians, w, weight):
    h = response([3, 20], [1, 4, 60], w, True) * np.exp(-1j * w * radians / 100)
    h = with_relative_noise(np.random.default_rng(0), h, 0.01)
    fit = fit_frequency(h, w, 1, 2, analog=True, weight=weight, delay="auto")
    assert fit.delay == pytest.approx(radians / 100, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_an_advance_cannot_win_by_dropping_the_hard_part(seed):
    rng = np.random.default_rng(seed)
    x = np.repeat(np.r_[0.1 * rng.standard_normal(10), 3 * rng.standard_normal(10)], 20)
    y = signal.lfilter([0, 0, 0.05], [1, -0.95], x + 0.05 * x**2) + 0.02 * noise(rng, 400, True)
    assert 0 <= fit_io(y, x, 1, 1, delay="auto", **LOGGED).delay <= 4


def test_a_constant_input_cannot_tell_gain_from_offset():
    with pytest.warns(FitWarning, match="x never changes"):
        fit_io(20 + 3 * (1 - 0.9 ** np.arange(50)), np.ones(50), 0, 1, **LOGGED)


def test_a_long_all_pole_cascade_keeps_its_digits():
    assert fit_impulse(impulse([1], np.r_[1, np.zeros(39), -0.7], 1000), 0, 40).error < 1e-10


@pytest.mark.parametrize("seed", swept(2, 12, first=8))
def test_spurious_poles_that_suit_the_spectrum_do_not_blow_up_in_time(seed):
    n, order = np.arange(300 + 100 * seed), 4 + 2 * (seed % 5)
    clean = 0.99**n * np.cos(0.4 * n) + 0.3 * 1.001**n * np.cos(1.1 * n)
    h = clean + 0.05 * noise(np.random.default_rng(seed), n.size, True)
    fit = with_advice(fit_impulse, h, order - 1, order, stable=False)[0]
    assert fit.error < 1.01 * relative_error(clean, h)


@pytest.mark.parametrize("delay", [0.5, 0.03, 7.3, -2.49, 100.7])
@pytest.mark.parametrize("frequency", [0.01, 1.0, 2.9])
def test_a_fractional_delay_is_simulated(delay, frequency):
    w, h = signal.freqz([1, 2], [1, -0.5], 64)
    fit = fit_frequency(h * np.exp(-1j * w * delay), w, 1, 1, delay=delay)
    times, gain = np.arange(600), signal.freqz([1, 2], [1, -0.5], [frequency])[1]
    steady = (gain * np.exp(1j * frequency * (times - delay))).real
    output = fit.simulate(np.cos(frequency * times))
    assert_allclose(output[250:500], steady[250:500], atol=1e-4 * abs(gain[0]))
    assert fit.simulate([1.0]).shape == (1,)


@pytest.mark.parametrize("step", [4, 10, 20])
@pytest.mark.parametrize("orders", [(0, 1), (2, 1), ()], ids=str)
def test_a_delay_does_not_drop_the_onset_of_an_exact_step(step, orders):
    x = 1.0 * (np.arange(200) >= step)
    y = 20 + signal.lfilter([0, 0, 0, 0.1], [1, -0.9], x)
    fit = fit_io(y, x, *orders, delay="auto", offset=True, from_rest=False)
    assert fit.delay == 3
    assert fit.response(0) == pytest.approx(1)


def heater(seed, taps):
    rng = np.random.default_rng(seed)
    x = np.repeat(rng.uniform(20, 80, 14), 50)
    y = 22 + signal.lfilter(np.r_[np.zeros(8), taps], [1, -0.98], x) + 0.1 * noise(rng, 700, True)
    return y[100:], x[100:], {"delay": 8, "offset": True, "from_rest": False}


@pytest.mark.parametrize("seed", swept(2, 10))
def test_a_residual_that_follows_the_input_is_not_called_noise(seed):
    y, x, options = heater(seed, [0.008, 0.008])
    assert "depends on the input" in with_advice(fit_io, y, x, 0, 1, **options)[0].summary()
    assert "looks like noise" in fit_io(y, x, 1, 1, **options).summary()


def test_a_missing_output_within_the_delay_is_interpolated():
    y, x, options = heater(0, [0.016])
    y[2] = np.nan
    fit = fit_io(y, x, 0, 1, weight=np.isfinite(y), **options)
    assert fit.simulate(x)[2] == pytest.approx((y[1] + y[3]) / 2)


@pytest.mark.parametrize(
    ("orders", "method"), [((1, 1), "auto"), ((1, 1), "levy"), ((20, 0), "auto")]
)
def test_every_route_warns_of_an_advance(orders, method):
    x = noise(np.random.default_rng(0), 600, True)
    y = signal.lfilter([1, 0.5], [1, -0.3], x)
    assert "advance" in with_advice(fit_io, y[5:], x[:-5], *orders, delay="auto", method=method)[1]
