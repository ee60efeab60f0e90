"""Choosing the order."""

import numpy as np
import pytest
from scipy import signal

from invfreqpy import fit_frequency, fit_impulse, fit_io, fit_magnitude

from ..helpers import grid, impulse, noise, random_system, response, with_relative_noise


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


@pytest.mark.parametrize("seed", range(8))
def test_proportional_noise_on_a_narrow_peak_is_noise(seed):
    w = np.geomspace(0.1, 1e3, 150)
    h = with_relative_noise(np.random.default_rng(seed), response([1], [1, 1, 100], w, True), 0.02)
    assert fit_frequency(h, w, analog=True).poles.size == 2


@pytest.mark.parametrize("dtype", ["f4", "i2", "i4"])
def test_rounding_is_not_fitted(dtype):
    h = 8000 * impulse([1, 0.5], [1, -1.6, 0.8], 200)
    assert fit_impulse((h if dtype == "f4" else h.round()).astype(dtype)).poles.size == 2


def test_a_narrow_rough_response_is_not_taken_for_proportional_noise():
    rng, n = np.random.default_rng(0), np.arange(2000)
    h = signal.sosfilt(signal.butter(4, 0.05, output="sos"), noise(rng, 2000, True) * 0.99**n)
    assert fit_frequency(np.fft.rfft(h, 8000), np.linspace(0, np.pi, 4001)).error < 0.3
