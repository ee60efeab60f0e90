"""The default fit."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, signal

from benchmarks import corpus, peers
from benchmarks.measure import geometric_mean, peak_bytes
from invfreqpy import (
    ConvergenceWarning,
    FitWarning,
    fit_frequency,
    fit_impulse,
    fit_io,
    stmcb,
)

from ..helpers import (
    ANALOG,
    CORPUS,
    ELLIP,
    grid,
    impulse,
    lang,
    needs_corpus,
    noise,
    noisy_digital,
    random_system,
    relative_error,
    response,
    zpk_response,
)

ORDERS = [(0, 0), (3, 0), (0, 1), (0, 4), (1, 4), (2, 5), (3, 5), (5, 5), (6, 3), (7, 8)]


@pytest.mark.parametrize("orders", ORDERS)
@pytest.mark.parametrize("analog", [False, True])
@pytest.mark.parametrize("real", [True, False])
def test_exact_recovery_in_frequency(orders, analog, real):
    b, a = random_system(np.random.default_rng(1), *orders, analog, real)
    w = grid(analog, 300, real)
    fit = fit_frequency(response(b, a, w, analog), w, *orders, analog=analog, real=real)
    assert relative_error(zpk_response(fit, w, analog), response(b, a, w, analog)) < 1e-10
    assert relative_error(np.r_[fit.b, fit.a], np.r_[b, a]) < 1e-7
    assert fit.converged


@pytest.mark.parametrize("orders", ORDERS)
@pytest.mark.parametrize("real", [True, False])
def test_exact_recovery_in_time(orders, real):
    rng = np.random.default_rng(2)
    b, a = random_system(rng, *orders, real=real)
    x = noise(rng, 120, real)
    for fit in fit_impulse(impulse(b, a, 30), *orders), fit_io(signal.lfilter(b, a, x), x, *orders):
        assert relative_error(np.r_[fit.b, fit.a], np.r_[b, a]) < 1e-7


@pytest.mark.parametrize("seed", range(16))
def test_never_worse_than_the_true_system_on_noisy_data(seed):
    rng = np.random.default_rng(seed)
    analog, real, (nb, na) = seed % 2 == 1, seed % 4 < 3, rng.integers(1, 9, 2)
    w, weight = grid(analog, 300, real), rng.uniform(0.1, 1, 300)
    clean = response(*random_system(rng, nb, na, analog, real), w, analog)
    h = clean + 0.02 * clean.std() * noise(rng, 300)
    fit = fit_frequency(h, w, nb, na, analog=analog, real=real, weight=weight)
    root = np.sqrt(weight)
    assert fit.error == pytest.approx(relative_error(root * zpk_response(fit, w, analog), root * h))
    assert fit.error <= relative_error(root * clean, root * h)


def test_it_is_deterministic_and_indifferent_to_units_and_order():
    h, w = noisy_digital()
    fit = fit_frequency(h, w, 5, 5)
    assert_array_equal(fit.sos, fit_frequency(h, w, 5, 5).sos)
    assert_allclose(fit_frequency(2.0**-700 * h[::-1], w[::-1], 5, 5).a, fit.a, atol=1e-9)


def test_narrow_band_of_order_24():
    sos = signal.cheby2(12, 50, [0.01, 0.03], "band", output="sos")
    w, h = signal.sosfreqz(sos, np.geomspace(1e-3, np.pi, 2000))
    fit = fit_frequency(h, w, 24, 24)
    assert abs(signal.sosfreqz(fit.sos, w)[1] - h).max() < 1e-8
    with pytest.warns(RuntimeWarning, match="loses this fit"):
        assert fit.a.size == 25


@pytest.mark.parametrize("weight", [None, "relative"])
@pytest.mark.parametrize("zeros", [11, 10])
def test_real_roots_over_eight_decades(weight, zeros):
    roots = -np.logspace(0, 8, 22)
    w, h = signal.freqs_zpk(roots[1::2][:zeros], roots[::2], 1, np.logspace(-1, 9, 500))
    fit = fit_frequency(h, w, zeros, 11, analog=True, weight=weight)
    assert abs(zpk_response(fit, w, True) / h - 1).max() < 1e-6


@pytest.mark.parametrize("order", [1, 4, 9])
def test_an_all_pole_system_has_no_zeros(order):
    _, poles, gain = signal.butter(order, 1e4, analog=True, output="zpk")
    w, h = signal.freqs_zpk([], poles, gain, np.logspace(2, 6, 200))
    fit = fit_frequency(h, w, 0, order, analog=True)
    assert fit.zpk[0].size == 0
    assert abs(fit.response(w) / h - 1).max() < 1e-8


def test_relative_weights_hold_a_response_over_200_db():
    system = signal.cheby1(6, 1, 10, analog=True, output="zpk")
    w, h = signal.freqs_zpk([-3, -700], *system[1:], np.logspace(0, 3.3, 300))
    measured = h * (1 + 1e-3 * noise(np.random.default_rng(0), 300))
    fit = fit_frequency(measured, w, 4, 6, analog=True, weight="relative")
    assert abs(fit.response(w) / h - 1).max() < 2e-3


@pytest.mark.parametrize("radius", [0.3, 0.8])
@pytest.mark.parametrize("real", [True, False])
def test_max_radius_is_kept_during_the_search(radius, real):
    w = grid(False, 200, real)
    h = response(*ELLIP, w)
    seen = []
    fit = fit_frequency(h, w, 4, 4, max_radius=radius, real=real, callback=seen.append)
    assert all(abs(each.poles).max() <= radius for each in [*seen, fit])
    poles = np.roots(ELLIP[1])
    shrunk = np.poly(poles * np.minimum(1, radius / abs(poles))).real
    basis = np.exp(-1j * np.outer(w, np.arange(5))) / response(shrunk, 1, w)[:, None]
    refitted = (
        basis @ np.linalg.lstsq(np.r_[basis.real, basis.imag], np.r_[h.real, h.imag], rcond=None)[0]
    )
    assert fit.error < 0.95 * relative_error(refitted, h)
    assert abs(fit_impulse(impulse(*ELLIP, 99), 3, 5, max_radius=radius).poles).max() <= radius


def test_a_loose_max_radius_changes_nothing():
    w = grid(False)
    assert fit_frequency(response(*ELLIP, w), w, 4, 4, max_radius=0.97).error < 1e-10


def test_target_gives_the_lowest_order():
    w, h = signal.freqz(*signal.ellip(7, 1, 50, 0.3))
    assert fit_frequency(h, w, target=1e-8).poles.size == 7
    fit = fit_frequency(h, w, target=0.05)
    order = fit.poles.size
    assert fit.error <= 0.05 < fit_frequency(h, w, order - 1, order - 1).error
    assert fit_impulse(impulse([1], ELLIP[1], 80), nb=0, target=1e-8).a.size == 5
    assert fit_impulse(np.arange(1, 41), na=0, target=1e-9).b.size == 40
    assert fit_frequency(0 * h + 2, w, target=1e-8).b == pytest.approx([2])


@pytest.mark.filterwarnings("ignore:.*conj")
def test_a_target_out_of_reach_warns_and_gives_the_best():
    h, w = noisy_digital(size=16)
    with pytest.warns(ConvergenceWarning, match="No order tried reaches"):
        fit = fit_frequency(h.conj(), w, target=1e-12, max_radius=0.5)
    assert fit.error <= fit_frequency(h.conj(), w, 4, 4, max_radius=0.5).error


@pytest.mark.parametrize("p", [4, 30])
def test_p_reaches_the_least_p_norm(p):
    h, w = lang()
    fit = fit_frequency(h, w, 4, 4, p=p)

    def size(theta):
        return np.linalg.norm(response(theta[:5], np.r_[1, theta[5:]], w) - h, p)

    theta = np.r_[fit.b, fit.a[1:]]
    assert size(theta) < 1.001 * optimize.minimize(size, theta).fun
    assert fit.converged


def test_p_lowers_the_peak_error_in_time():
    h = impulse(*signal.butter(8, 0.2), 80)
    fits = (fit_impulse(h, 3, 3, p=p) for p in (2, 16))
    plain, flat = (abs(impulse(fit.b, fit.a, 80) - h).max() for fit in fits)
    assert flat < 0.9 * plain


def test_a_sharp_pole_that_the_data_demand_is_kept():
    a = np.poly(0.9999 * np.exp([1.03j, -1.03j])).real
    w = grid(False, 50)
    h = response([1, 0.3], a, w) * (1 + 1e-4 * noise(np.random.default_rng(0), 50))
    with pytest.warns(FitWarning, match=r"At 1\.0[23]\d* rad/sample.* 4\d dB.*headroom=20"):
        fit = fit_frequency(h, w, 1, 2)
    assert_allclose(abs(fit.poles), 0.9999, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_noise_leaves_no_resonance_between_samples(seed):
    h, w = noisy_digital(seed, size=100)
    dense = grid(False, 1600)
    assert abs(fit_frequency(h, w, 14, 14).response(dense) - response(*ELLIP, dense)).max() < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_close_modes_that_the_data_determine_are_kept(seed):
    poles = np.array([-0.01 + 10.1j, -0.015 + 10.35j, -0.01 - 10.1j, -0.015 - 10.35j])
    w, h = signal.freqs_zpk([0], poles, 1, np.arange(1, 20, 0.5))
    h = h * (1 + 1e-4 * noise(np.random.default_rng(seed), w.size))
    fit = fit_frequency(h, w, 1, 4, analog=True, headroom=40)
    assert_allclose(np.sort(fit.poles), np.sort(poles), atol=1e-3)


@pytest.mark.parametrize("kind", ["too high an order", "noise", "zero", "unstable", "non-causal"])
@pytest.mark.parametrize("analog", [False, True])
def test_hard_targets_give_a_stable_model_and_a_true_error(kind, analog):
    w = grid(analog, 120)
    plain = response(*(ANALOG if analog else ELLIP), w, analog)
    h = {
        "too high an order": plain,
        "noise": noise(np.random.default_rng(0), 120),
        "zero": 0 * plain,
        "unstable": response([1], [1, -1.3, 1.4], w, analog),
        "non-causal": plain * np.exp(4j * w),
    }[kind]
    with warnings.catch_warnings():
        is_good = kind in ("too high an order", "zero")
        warnings.simplefilter("error" if is_good else "ignore", FitWarning)
        fit = fit_frequency(h, w, 14, 14, analog=analog)
    assert fit.stable
    assert np.isfinite(fit.sos).all()
    missed = np.linalg.norm(zpk_response(fit, w, analog) - h)
    assert fit.error == pytest.approx(missed / (np.linalg.norm(h) or 1), rel=1e-6, abs=1e-12)
    assert fit.error < {"too high an order": 1e-10, "zero": 1e-300}.get(kind, 1 + 1e-9)


# No stable model is the closest to a growing signal, so whether the descent ends is up to rounding.
@pytest.mark.filterwarnings("ignore:After 1000 iterations")
@pytest.mark.filterwarnings("ignore:The model has 11 unknowns", "ignore:.*stable=False")
@pytest.mark.parametrize("h", [np.zeros(50), 1.05 ** np.arange(50), np.cos(np.arange(50)), [3.0]])
def test_hard_signals_give_a_stable_model_and_a_true_error(h):
    fit = fit_impulse(h, 5, 5)
    fitted = signal.sosfilt(fit.sos, signal.unit_impulse(len(h)))
    assert fit.stable
    assert fit.error == pytest.approx(
        np.linalg.norm(fitted - h) / (np.linalg.norm(h) or 1), abs=1e-12
    )
    assert fit.error < 0.5


def test_memory_is_linear_in_the_points():
    peaks = []
    for size in 5000, 50_000:
        h, w = noisy_digital(size=size)
        peaks.append(peak_bytes(lambda h=h, w=w: fit_frequency(h, w, 4, 4)))
    assert peaks[1] < 11 * peaks[0]


@needs_corpus
@pytest.mark.filterwarnings("ignore:The fit is poor because the data have a delay")
def test_the_corpus_against_the_listed_peers():
    ratios = []
    for problem in corpus.problems(CORPUS):
        fit = fit_frequency(
            problem.h, problem.w, problem.order, problem.order, analog=problem.analog
        )
        error = relative_error(peers.zpk_response(fit.zpk, problem.w, problem.analog), problem.h)
        ratios.append(
            error / min(problem.listed["vector_fitting"], problem.listed["gauss_newton"] or 9)
        )
        assert ratios[-1] <= 1.03, problem.label
        assert fit.stable
        if problem.analog:
            assert peers.excess_outside(fit, problem.h, problem.w) <= 20.2, problem.label
        else:
            h, w = corpus.spectrum(problem.impulse, 8 * problem.w.size)
            assert relative_error(zpk_response(fit, w), h) == pytest.approx(error, rel=0.05)
    assert geometric_mean(ratios) <= 0.91


@needs_corpus
@pytest.mark.filterwarnings("ignore:The problem is rank deficient", "ignore::invfreqpy.FitWarning")
def test_the_corpus_in_time_against_stmcb():
    pulses = [
        (p.impulse, signal.unit_impulse(p.impulse.size))
        for p in corpus.problems(CORPUS)
        if not p.analog
    ]
    records = [(y, x) for _, y, x in corpus.records(CORPUS)]
    compared = 0
    for y, x in pulses[::2] + records:
        is_record = x[1:].any()
        for order in 3, 10:
            b, a = stmcb(y, order, order, x=x if is_record else None)
            fit = fit_io(y, x, order, order) if is_record else fit_impulse(y, order, order)
            if abs(np.roots(a)).max() < 1:
                compared += 1
                theirs = relative_error(signal.lfilter(b, a, x), y)
                assert relative_error(signal.sosfilt(fit.sos, x), y) <= theirs
    assert compared > 10


def test_zeros_are_found_again_where_the_basis_cancels():
    """Relative weights down to -160 dB. The errors are rounding, so one order can be unlucky."""
    errors = []
    for order in range(6, 13):
        system = signal.cheby2(order, 160, 1, analog=True, output="zpk")
        w, h = signal.freqs_zpk(*system, np.geomspace(0.03, 100, 300))
        errors.append(fit_frequency(h, w, order, order, analog=True, weight="relative").error)
    assert np.median(errors) < 1e-9
    assert max(errors) < 1e-8  # The stop band's own rounding, relative to the peak's.


def test_roots_that_lose_the_fit_are_not_returned_silently(monkeypatch):
    from invfreqpy._poles.sections import Sections

    def misplaced(self, weights):
        return np.full(self.order, -3 + 0j), np.ones(self.order)

    monkeypatch.setattr(Sections, "zeros_of", misplaced)
    w = grid(False)
    with pytest.warns(FitWarning, match="cannot hold that model's zeros"):
        assert fit_frequency(response(*ELLIP, w), w, 4, 4).error > 0.1
