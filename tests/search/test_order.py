"""Choosing the order."""

import json
from itertools import islice

import numpy as np
import pytest
from scipy import signal

from benchmarks import noise as benchmark
from benchmarks import prediction
from benchmarks.measure import geometric_mean
from invfreqpy import ConvergenceWarning, fit_frequency, fit_impulse, fit_io, fit_magnitude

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


@pytest.mark.parametrize("order", [0, 1, 4, 7])
@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.parametrize(
    "kind", ["digital", "analog", "complex", "relative", "impulse", "coloured", "log", "magnitude"]
)
def test_the_order_that_the_noise_supports(order, level, kind):
    rng, analog, real = np.random.default_rng(order), kind == "analog", kind != "complex"
    b, a = random_system(rng, order, order, analog, real)
    w, x, e = grid(analog, 400, real), noise(rng, 400, True), level * noise(rng, 400)
    h, y = response(b, a, w, analog), 0 if analog else signal.lfilter(b, a, x)
    fit = {
        "relative": lambda: fit_frequency(with_relative_noise(rng, h, level), w),
        "impulse": lambda: fit_impulse(impulse(b, a, 400) + e.real),
        "coloured": lambda: fit_io(y + signal.lfilter([1], [1, -0.8], e.real), x),
        "log": lambda: fit_io(9 + (y + e.real)[50:], x[50:], offset=True, from_rest=False),
        "magnitude": lambda: fit_magnitude(abs(h) * (1 + e.real), w),
    }.get(kind, lambda: fit_frequency(h + e, w, analog=analog, real=real))()
    assert fit.poles.size == order


def test_one_order_is_chosen_if_the_other_is_given():
    w, rng = grid(False, 300), np.random.default_rng(0)
    h = response(*random_system(rng, 2, 5), w) + 1e-3 * noise(rng, 300)
    assert fit_frequency(h, w, nb=2).poles.size == 5
    assert fit_frequency(h, w, na=5).b.size == 3


def test_known_roots_count_in_the_chosen_order():
    w, rng = np.geomspace(0.1, 50, 200), np.random.default_rng(0)
    h = with_relative_noise(rng, response([2, 7], [1, 3, 30, 0], w, True), 0.003)
    assert fit_frequency(h, w, analog=True, weight="relative", known_poles=[0]).poles.size == 3


@pytest.mark.parametrize("level", [0, 1e-3])
def test_the_order_and_the_delay_together(level):
    rng = np.random.default_rng(1)
    h = np.r_[np.zeros(37), impulse(*signal.ellip(3, 1, 30, 0.3), 200)]
    fit = fit_impulse(h + level * noise(rng, 237, True), delay="auto")
    assert (fit.delay, fit.poles.size) == (37, 3)


def test_many_equal_modes_are_no_plateau():
    n, rng = np.arange(1500), np.random.default_rng(0)
    h = sum(0.99**n * np.cos(w * n + rng.uniform(0, 6)) for w in np.linspace(0.1, 3, 25))
    assert fit_impulse(h + 1e-3 * noise(rng, 1500, True)).poles.size == 50


def test_it_stops_where_more_poles_gain_little():
    """Behind a resonance is a dense smooth ripple that no few poles can follow."""
    w, rng = grid(False, 4000), np.random.default_rng(0)
    ripple = np.fft.rfft(np.r_[np.zeros(100), noise(rng, 500, True)], 8000)[:4000]
    assert fit_frequency(response([1], [1, -1.6, 0.9], w) + 0.002 * ripple, w).poles.size == 2


def test_proportional_noise_on_a_narrow_peak_is_noise():
    w = np.geomspace(0.1, 1e3, 150)
    clean, orders = response([1], [1, 1, 100], w, True), []
    for rng in map(np.random.default_rng, range(40)):
        orders.append(fit_frequency(with_relative_noise(rng, clean, 0.02), w, analog=True).na)
    assert orders.count(2) >= 39
    assert max(orders) <= 4


@pytest.mark.parametrize("dtype", ["f4", "i2", "i4"])
def test_rounding_is_not_fitted(dtype):
    h = 8000 * impulse([1, 0.5], [1, -1.6, 0.8], 200)
    assert fit_impulse((h if dtype == "f4" else h.round()).astype(dtype)).poles.size == 2


def test_a_narrow_rough_response_is_not_taken_for_proportional_noise():
    rng, n = np.random.default_rng(0), np.arange(2000)
    h = signal.sosfilt(signal.butter(4, 0.05, output="sos"), noise(rng, 2000, True) * 0.99**n)
    fit, advice = with_advice(fit_frequency, np.fft.rfft(h, 8000), np.linspace(0, np.pi, 4001))
    assert fit.error < 0.3
    assert "ended at its limit" in advice


@pytest.mark.parametrize("seed", swept(4, 60))
def test_a_bode_table_with_relative_noise_and_no_weights(seed):
    w, dense = np.geomspace(5, 5e4, 60 + seed), np.geomspace(5, 5e4, 4000)
    plant = [4e9], np.convolve([1, 50], [1, 500, 8e6])
    h = with_relative_noise(np.random.default_rng(seed), response(*plant, w, True), 0.011)
    fit = fit_frequency(h, w, analog=True)
    assert fit.poles.size <= 5
    assert relative_error(fit.response(dense), response(*plant, dense, True)) < 0.03


@pytest.mark.parametrize("seed", swept(1, 5))
@pytest.mark.parametrize("kind", ["coloured", "relative", "growing"])
def test_the_noise_of_a_record_is_not_fitted(seed, kind):
    rng, w, errors = np.random.default_rng(seed), grid(False, 2000), []
    plant = [0, 0.2, 0.1], [1, -1.2, 1.02 if kind == "growing" else 0.5]
    for size in range(300, 500, 25):
        x, e = noise(rng, size, True), noise(rng, size, True)
        y = signal.lfilter(*plant, x)
        y += 0.05 * y * e if kind == "relative" else signal.lfilter([0.03], [1, -0.9], e)
        fits = (
            with_advice(fit_io, y, x, *each, stable=kind != "growing")[0] for each in ((), (2, 2))
        )
        errors.append([relative_error(fit.response(w), response(*plant, w)) for fit in fits])
    assert sum(chosen > 1.5 * true for chosen, true in errors) <= 1


@pytest.mark.parametrize("seed", swept(2, 8))
def test_the_relative_noise_of_a_ring_down_is_not_amplified(seed):
    """Such noise fades as a missed response does, and is taken for one, so the order is high."""
    n = np.arange(200 + 20 * seed)
    clean = 0.97**n * np.cos(0.6 * n)
    h = clean * (1 + 0.01 * noise(np.random.default_rng(seed), n.size, True))
    fit = with_advice(fit_impulse, h)[0]
    assert relative_error(fit.simulate(n == 0), clean) < relative_error(h, clean)


@pytest.mark.sweep
@pytest.mark.parametrize("kind", benchmark.NOISES)
def test_the_generators_chosen_orders_and_error_bars(kind):
    trials = [benchmark.trial(case) for _, case in islice(benchmark.cases(kind), 90)]
    assert np.mean([each.chosen <= 2 for each in trials]) > 0.9
    assert not any(each.is_warned_of_outliers for each in trials)
    for name in "frequencies", "dampings":
        assert 0.9 < np.concatenate([getattr(each, name) for each in trials]).mean() < 0.99


@needs_corpus
@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::invfreqpy.FitWarning")
def test_real_measurements_are_predicted_better_than_by_peers():
    listed = json.loads((CORPUS / "prediction" / "scikit-rf.json").read_text())
    given, chosen = prediction.response_ratios(CORPUS, lambda name, *_: listed[name])
    records = prediction.record_ratios(CORPUS)
    for ratios, (mean, worst) in (given, (0.9, 1.7)), (chosen, (0.9, 1.8)), (records, (0.8, 1.3)):
        assert geometric_mean(ratios.values()) <= mean
        assert max(ratios.values()) <= worst


@needs_corpus
@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::invfreqpy.FitWarning")
@pytest.mark.parametrize(
    ("problems", "mean"), [(prediction.noisy_impulses, 1.6), (prediction.halved_magnitudes, 1.55)]
)
def test_measured_impulses_and_magnitudes_get_nearly_their_best_order(problems, mean):
    listed = json.loads((CORPUS / "prediction" / "best-order.json").read_text())
    ratios = [error_at(None)[0] / listed[name] for name, error_at in problems(CORPUS)]
    assert geometric_mean(ratios) <= mean
    assert max(ratios) <= 2.6


@pytest.mark.parametrize("delay", range(45, 61, 5))
def test_the_order_sweep_goes_on_while_no_pole_can_explain_much(delay):
    w = np.linspace(0, np.pi, 600)
    assert fit_frequency(np.exp(-1j * w * delay), w).error < 1e-10


@pytest.mark.parametrize("seed", swept(2, 8))
def test_a_delay_is_sought_again_at_the_chosen_order(seed):
    rng, orders = np.random.default_rng(seed), []
    for delay in 4, 9, 20:
        x = signal.lfilter([1], [1, -0.8], noise(rng, 400, True))
        y = signal.lfilter(np.r_[np.zeros(delay), 0.1, 0.3, 1], [1, -1.2, 0.6], x)
        y += 0.03 * y.std() * noise(rng, 400, True)
        orders.append(fit_io(y, x, delay="auto").poles.size)
    assert max(orders) <= 2


def test_a_magnitude_is_not_advised_to_take_a_delay():
    magnitude = 1 + 0.1 * np.random.default_rng(0).random(8)
    with pytest.warns(ConvergenceWarning, match=r"Raise target\.$"):
        fit_magnitude(magnitude, np.linspace(0.1, 3, 8), 0, None, target=1e-300)


@pytest.mark.parametrize("seed", range(4))
def test_modes_that_are_each_like_noise_add_up(seed):
    rng, w = np.random.default_rng(seed), np.linspace(0, np.pi, 401)
    poles = np.exp(-0.005 + 1j * (np.linspace(0.1, 3, 20) + rng.uniform(-0.03, 0.03, 20)))
    gains = 0.005 * np.exp(2j * np.pi * rng.random(20))
    poles, gains = np.r_[poles, poles.conj()], np.r_[gains, gains.conj()]
    h = 1 + (gains / (1 - poles * np.exp(-1j * w[:, None]))).sum(axis=1)
    fit = fit_frequency(h[::2], w[::2])
    assert relative_error(fit.response(w[1::2]), h[1::2]) < 1e-6


@pytest.mark.parametrize("seed", swept(2, 10))
@pytest.mark.parametrize("missing", [0.1, 0.3])
def test_gaps_in_an_impulse_response_hide_no_mode(seed, missing):
    rng = np.random.default_rng(seed)
    poles = rng.uniform(0.8, 0.97, 3) * np.exp(1j * rng.uniform(0.1, 3, 3))
    h = signal.lfilter(rng.standard_normal(7), np.poly([*poles, *poles.conj()]), np.eye(300)[0])
    h += 0.01 * h.std() * noise(rng, 300, True)
    weight = rng.random(300) > missing
    chosen, true = (with_advice(fit_impulse, h, *o, weight=weight)[0] for o in ((), (6, 6)))
    assert chosen.error < 1.5 * true.error


def test_slight_relative_noise_seldom_raises_the_order_of_a_ring_down():
    orders = []
    for seed in range(5):
        n = np.arange(200 + 20 * seed)
        e = 1e-3 * noise(np.random.default_rng(seed), n.size, True)
        orders.append(with_advice(fit_impulse, 0.97**n * np.cos(0.6 * n) * (1 + e))[0].na)
    assert np.median(orders) == 2


@pytest.mark.parametrize("seed", swept(2, 12))
def test_relative_noise_on_a_growing_signal_is_not_fitted(seed):
    n = np.arange(300)
    clean = 1.02**n * np.cos((0.3 + 0.2 * seed) * n)
    h = clean * (1 + 0.01 * np.random.default_rng(seed).standard_normal(n.size))
    assert with_advice(fit_impulse, h, stable=False)[0].na <= 4


@pytest.mark.parametrize("size", [48, 64, 78, 80, 96])
def test_the_noise_of_a_short_signal_passes_for_white(size):
    rng, verdicts = np.random.default_rng(size), []
    for _ in range(40):
        poles = rng.uniform(0.4, 0.8, 2) * np.exp(1j * rng.uniform([0.3, 1.7], [1.4, 2.8]))
        b, a = rng.standard_normal(5), np.poly(np.r_[poles, poles.conj()]).real
        h = signal.lfilter(b, a, signal.unit_impulse(size)) + 0.002 * rng.standard_normal(size)
        verdicts.append("looks like noise" in with_advice(fit_impulse, h, 4, 4)[0].summary())
    assert np.mean(verdicts) >= 0.9
