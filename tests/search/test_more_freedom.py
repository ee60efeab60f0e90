"""More freedom never fits worse, and a limit of ours never gives a wrong model."""

import numpy as np
import pytest

from benchmarks.properties import at_a_higher_order_under_max_gain
from benchmarks.recovery import make_case
from invfreqpy import fit_frequency, fit_impulse, fit_magnitude

from ..helpers import (
    decibels,
    grid,
    noise,
    random_system,
    response,
    swept,
    with_advice,
    with_relative_noise,
)


@pytest.mark.parametrize("seed", swept(1, 5))
@pytest.mark.parametrize("q", [100, 3000, 100_000])
def test_the_delay_of_a_cable_before_a_narrow_resonator(seed, q):
    rng, x = np.random.default_rng(seed), 1 + np.linspace(-3, 3, 150 + 50 * seed) / q
    w, delay = 2e10 * x, rng.uniform(5e-9, 60e-9)
    h = response([1, 0.3 / q, 1], [1, 1 / q, 1], x, True) * np.exp(-1j * w * delay)
    h = with_relative_noise(rng, h, 0.002)
    given = fit_frequency(h, w, 2, 2, analog=True, delay=delay)
    for orders in (2, 2), ():
        found = fit_frequency(h, w, *orders, analog=True, delay="auto")
        assert found.error < 1.02 * given.error
        assert found.na == 2
        assert 1 / (2 * found.modes.damping_ratios[0]) == pytest.approx(q, rel=0.01)


@pytest.mark.parametrize("seed", swept(2, 8))
def test_a_shallow_notch_is_found_at_any_phase_of_the_carrier(seed):
    rng, x = np.random.default_rng(seed), 1 + np.linspace(-4, 4, 200) / 20_000
    w, delay = 3e10 * x, rng.uniform(5e-9, 60e-9)
    h = response([1, 0.6 / 20_000, 1], [1, 1 / 20_000, 1], x, True) * np.exp(-1j * w * delay)
    fit = fit_frequency(with_relative_noise(rng, h, 0.002), w, 2, 2, analog=True, delay="auto")
    assert fit.error < 0.004


@pytest.mark.parametrize("seed", swept(2, 10))
def test_the_delay_of_a_long_ring_down(seed):
    rng, n = np.random.default_rng(seed), np.arange(3000 + 300 * seed)
    h = np.r_[np.zeros(300), np.exp(-n / 800) * np.cos(rng.uniform(0.1, 0.6) * n + seed)]
    h += 0.03 * noise(rng, h.size, True)
    assert fit_impulse(h, 1, 2, delay="auto").error < 1.01 * fit_impulse(h, 1, 2, delay=300).error


@pytest.mark.parametrize("seed", swept(4, 24))
@pytest.mark.parametrize("orders", [(4, 4), (6, 6), ()], ids=str)
def test_a_whole_delay_stays_whole_under_noise(seed, orders):
    rng, w = np.random.default_rng(seed), grid(False, 150 + 20 * seed)
    h = response(*random_system(rng, 4, 4), w) * np.exp(-7j * w)
    fit = fit_frequency(h + 0.02 * abs(h).mean() * noise(rng, w.size), w, *orders, delay="auto")
    assert fit.delay == round(fit.delay)


@pytest.mark.parametrize("seed", swept(1, 5))
def test_a_higher_order_under_max_gain(seed):
    rng, w = np.random.default_rng(seed), np.linspace(0.05, 6, 90 + 10 * seed)
    h = with_relative_noise(rng, (1.012 + 0.01 * np.sin(4 * w)) * np.exp(-0.45j * w), 0.004)
    fits = (
        with_advice(fit_frequency, h, w, n, n, analog=True, max_gain=1) for n in range(4, 17, 3)
    )
    errors = [fit.error for fit, _ in fits]
    assert (errors <= 1.05 * np.minimum.accumulate(errors)).all()


@pytest.mark.parametrize("size", swept(1, 6))
@pytest.mark.parametrize("order", [16, 20, 26])
def test_no_spike_beside_the_last_sample_of_a_design(size, order):
    def wanted(hz):
        return response([1, 600], np.convolve([1, 40], [1, 2500]), hz, True)

    hz, dense = np.geomspace(20, 20000, 230 + 15 * size), np.geomspace(20, 20000, 30_000)
    fit = with_advice(fit_frequency, wanted(hz), hz, order, order, fs=48000, weight="relative")[0]
    assert abs(fit.response(dense) / wanted(dense) - 1).max() < 0.1


@pytest.mark.parametrize("order", swept(3, 11, first=6))
def test_a_transition_band_has_3_db_of_headroom_unless_more_is_given(order):
    w = np.r_[np.linspace(0, 1.1, 90), np.linspace(1.5, np.pi, 130)]
    h, between = (w < 1.3) * np.exp(-0.8j * order * w), np.linspace(1.1, 1.5, 2000)
    fit = fit_frequency(h, w, order, order)
    loose, advice = with_advice(fit_frequency, h, w, order, order, headroom=20)
    assert decibels(fit.response(between)).max() <= 3.01
    assert decibels(loose.response(between)).max() <= 20.01 or "passes headroom=20" in advice
    assert loose.error < 1.05 * fit.error


@pytest.mark.parametrize("seed", swept(2, 8))
def test_a_measured_resonance_in_a_gap_is_kept_without_a_warning(seed):
    w = np.r_[np.linspace(1, 9.2, 60), np.linspace(10.8, 20, 60)]
    h = with_relative_noise(
        np.random.default_rng(seed), response([100], [1, 0.4, 100], w, True), 0.003
    )
    assert fit_frequency(h, w, 0, 2, analog=True).poles.real == pytest.approx(-0.2, rel=0.05)


@pytest.mark.parametrize("order", swept(1, 7, first=5))
def test_a_target_gets_no_higher_order_than_one_that_reaches_it(order):
    hz = np.geomspace(30, 18000, 200)
    target = 1.05 * fit_magnitude(hz**-0.4, hz, order, order, fs=48000).error
    assert fit_magnitude(hz**-0.4, hz, fs=48000, target=target).na <= order


@pytest.mark.parametrize("seed", swept(4, 30))
def test_an_integrator_in_a_sparse_table_does_not_meet_the_headroom(seed):
    w = np.geomspace(0.5, 50, 7)
    h = with_relative_noise(np.random.default_rng(seed), response([30], [1, 6, 0], w, True), 0.01)
    fit, free = (fit_frequency(h, w, 0, 2, analog=True, headroom=each) for each in (None, np.inf))
    assert fit.error < 1.2 * free.error


@pytest.mark.parametrize("unit", [1e-3, 1, 1e9])
def test_a_found_analog_delay_widens_the_error_bars_only_a_little(unit):
    w = np.linspace(5, 15, 150)
    h = response([9, 20], [1, 1, 100], w, True) * np.exp(-0.7j * w)
    h, w = h + 0.01 * noise(np.random.default_rng(0), w.size), w * unit
    found, given = (fit_frequency(h, w, 1, 2, analog=True, delay=d) for d in ("auto", 0.7 / unit))
    # With white noise, the mean variance of a fit is the noise's times its unknowns per equation.
    variances = [np.mean(each.response_std(w) ** 2) for each in (found, given)]
    assert variances[0] / variances[1] == pytest.approx(5 / 4, rel=0.05)


@pytest.mark.sweep
def test_a_magnitude_at_a_higher_order_under_max_gain():
    cases = {seed: make_case(seed, True) for seed in range(3000, 3300)}
    held = [
        at_a_higher_order_under_max_gain(case, np.random.default_rng(seed))
        for seed, case in cases.items()
        if case.kind == "magnitude"
    ]
    assert np.mean([each for each in held if each is not None]) > 0.97
