"""`robust=True`, and the warning that names it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from invfreqpy import (
    fit_exponentials,
    fit_frequency,
    fit_impulse,
    fit_io,
    fit_magnitude,
    fit_shared,
)
from invfreqpy._fit.robust import _prediction_std

from ..helpers import (
    grid,
    impulse,
    noise,
    noisy_digital,
    relative_error,
    response,
    swept,
    with_advice,
    with_relative_noise,
)

SYSTEM = signal.cheby1(4, 1, 0.4)
RINGING = [1, 0.3], [1, -1.5, 0.95]
KINDS = "response", "relative", "spectra", "magnitude", "shared", "impulse", "record", "log"


def problem(kind, rng, size):
    """Noisy data, and a function of them, the orders and options. The last is the true order."""
    w, x = grid(False, size), noise(rng, size, True)
    h, u = response(*SYSTEM, w), 1 + 0.3 * noise(rng, size)
    if kind == "magnitude":
        return (
            abs(response(*RINGING, w)) * (1 + 0.005 * x),
            lambda y, *n, **k: fit_magnitude(y, w, *n, **k),
            2,
        )
    if kind == "relative":
        data = with_relative_noise(rng, response(*RINGING, w), 0.005)
        return data, lambda y, *n, **k: fit_frequency(y, w, *n, weight="relative", **k), 2
    clean, call, order = {
        "response": (h, lambda y, *n, **k: fit_frequency(y, w, *n, **k), 4),
        "spectra": (h * u, lambda y, *n, **k: fit_frequency(y, w, *n, u=u, **k), 4),
        "shared": (np.array([h, 1 - h]), lambda y, *n, **k: fit_shared(y, w, *n, **k), 4),
        "impulse": (impulse(*RINGING, size), fit_impulse, 2),
        "record": (signal.lfilter(*SYSTEM, x), lambda y, *n, **k: fit_io(y, x, *n, **k), 4),
        "log": (
            9 + signal.lfilter(*SYSTEM, x),
            lambda y, *n, **k: fit_io(y, x, *n, offset=True, from_rest=False, **k),
            4,
        ),
    }[kind]
    return clean + 0.005 * noise(rng, clean.shape, np.isrealobj(clean)), call, order


@pytest.mark.parametrize("seed", swept(1, 10))
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("chosen", [False, True])
def test_spurs_are_named_and_set_aside(seed, kind, chosen):
    rng, size = np.random.default_rng(seed), 150 + 20 * seed
    data, call, order = problem(kind, rng, size)
    orders, bad = (
        () if chosen else (order, order),
        np.sort(rng.choice(np.arange(10, size), 1 + seed % 4, False)),
    )
    clean, advice = with_advice(call, data, *orders)
    assert not advice
    assert_array_equal(call(data, *orders, robust=True).response(0.5), clean.response(0.5))
    spoilt = data.copy()
    row = spoilt.reshape(-1, size)[-1]
    # Relative weights make a spur harmless, and a dip decisive.
    row[bad] = 0.1 * row[bad] if kind == "relative" else row[bad] + 3 * data.std() + 1
    plain, advice = with_advice(call, spoilt, *orders)
    moved = relative_error(plain.response(grid(False)), clean.response(grid(False)))
    assert "robust=True" in advice or moved < 0.005
    fit = call(spoilt, *orders, robust=True)
    assert_array_equal(fit.outliers, bad)
    assert fit.error == pytest.approx(clean.error, rel=0.05)
    assert relative_error(fit.response(grid(False)), clean.response(grid(False))) < 0.005


@pytest.mark.parametrize("seed", swept(2, 12))
@pytest.mark.parametrize("length", [1, 12])
def test_a_dropout_in_a_step_test(seed, length):
    rng, t = np.random.default_rng(seed), np.arange(500) / 10
    x, y = (
        1.0 * (t >= 5),
        20 + 3 * (1 - np.exp(-np.maximum(t - 9, 0) / 8)) + 0.01 * noise(rng, 500, True),
    )
    lost = rng.integers(95, 480) + np.arange(length)
    y[lost] = 0
    fit = fit_io(y, x, 0, 1, fs=10, delay="auto", offset=True, robust=True)
    assert -1 / fit.to_analog().poles[0].real == pytest.approx(8, abs=0.1)
    assert_array_equal(fit.outliers, lost)


@pytest.mark.parametrize("seed", swept(2, 10))
def test_clicks_in_a_ring_down(seed):
    rng, n = np.random.default_rng(seed), np.arange(300)
    x, bad = (
        0.99**n * np.cos(0.4 * n) + 0.005 * noise(rng, 300, True),
        np.sort(rng.choice(300, 3, False)),
    )
    x[bad] += 2
    assert "robust=True" in with_advice(fit_exponentials, x, 2)[1]
    terms = fit_exponentials(x, 2, robust=True)
    assert_array_equal(terms.outliers, bad)
    assert abs(terms.dampings[0] + np.log(0.99)) < 4 * terms.damping_std[0] < 1e-4
    assert terms.error < 0.02


@pytest.mark.parametrize("seed", swept(3, 15))
@pytest.mark.parametrize("orders", [(), (4, 4)], ids=str)
def test_a_real_peak_on_one_sample_is_no_outlier(seed, orders):
    rng, w = np.random.default_rng(seed), np.arange(1, 40, 0.25)
    centre = w[rng.integers(30, 130)] + rng.uniform(-0.01, 0.01)
    clean = response([0.3, 0], [1, 0.01, centre**2], w, True) + response([9], [1, 3, 9], w, True)
    h = clean + 0.002 * noise(rng, w.size)
    assert "robust" not in with_advice(fit_frequency, h, w, *orders, analog=True)[1]
    fit = with_advice(fit_frequency, h, w, *orders, analog=True, robust=True)[0]
    assert fit.outliers.size == 0
    assert relative_error(fit.response(w), clean) < 0.005


@pytest.mark.parametrize("order", [1, 2, 3])
def test_nor_is_what_too_low_an_order_misses(order):
    h = impulse(*signal.butter(6, 0.2), 400) + 1e-5 * noise(np.random.default_rng(0), 400, True)
    assert with_advice(fit_impulse, h, order, order, robust=True)[0].outliers.size == 0


def test_indices_are_the_callers():
    rng = np.random.default_rng(0)
    h, w = noisy_digital(level=0.005)
    shuffle, weight = rng.permutation(200), 1.0 * (np.arange(200) % 5 > 0)
    h, w = np.where(weight, h[shuffle], np.nan), w[shuffle]
    h[[7, 133]] += 2
    given = h.copy()
    assert with_advice(fit_frequency, h, w, 4, 4, weight=weight)[1].startswith("Samples 7, 133 ")
    assert_array_equal(fit_frequency(h, w, 4, 4, weight=weight, robust=True).outliers, [7, 133])
    assert_allclose(h, given)
    assert fit_frequency(*noisy_digital(), 4, 4, method="levy").outliers.size == 0
    with pytest.raises(ValueError, match="cannot honour robust=True"):
        fit_frequency(h, w, 4, 4, weight=weight, robust=True, method="levy")


@pytest.mark.parametrize("seed", swept(1, 4))
@pytest.mark.parametrize("orders", [(), (1, 2)], ids=str)
@pytest.mark.parametrize(("first", "length"), [(0, 10), (27, 3), (26, 6), (80, 10), (197, 3)])
def test_a_run_of_bad_frequencies_that_a_fit_would_go_to_meet(seed, orders, first, length):
    w, clean = signal.freqz([1, 0.5], [1, -1.6, 0.8], 200)
    h, bad = clean + 0.05 * noise(np.random.default_rng(seed), 200), first + np.arange(length)
    h[bad] = 0 if 20 < first < 30 else h[bad] + 20
    fit = fit_frequency(h, w, *orders, robust=True)
    assert_array_equal(fit.outliers, bad)
    assert relative_error(fit.response(w), clean) < 0.02


@pytest.mark.parametrize("seed", swept(1, 4))
@pytest.mark.parametrize("click", [1, 2, 5, 20, 60, 199])
def test_nor_does_it_meet_a_click(seed, click):
    clean = impulse([1, 0.5], [1, -1.6, 0.8], 200)
    h = clean + 0.02 * noise(np.random.default_rng(seed), 200, True)
    h[click] += 10
    # Among the first few samples, a click is as good a numerator as any.
    for orders in [(1, 2), ()] if click >= 20 else [(1, 2)]:
        fit = fit_impulse(h, *orders, robust=True)
        assert_array_equal(fit.outliers, [click])
        assert relative_error(fit.simulate(np.eye(200)[0]), clean) < 0.02


def test_a_late_click_is_not_called_a_delay():
    h = impulse([1, 0.5], [1, -1.6, 0.8], 200) + 0.02 * noise(np.random.default_rng(0), 200, True)
    h[-1] += 20
    assert "delay" not in with_advice(fit_impulse, h, 1, 2)[1]


@pytest.mark.parametrize("delay", range(26, 30))
@pytest.mark.parametrize("orders", [(1, 1), ()], ids=str)
@pytest.mark.parametrize("robust", [False, True])
def test_not_all_that_a_delay_leaves_is_set_aside(delay, orders, robust):
    x = noise(np.random.default_rng(0), 60, True)
    y, options = signal.lfilter([0, 1], [1, -0.4], x), {"delay": delay, "robust": robust}
    fit = with_advice(fit_io, y, x, *orders, weight=np.arange(60) < 30, from_rest=False, **options)[
        0
    ]
    assert np.isfinite(fit.error)
    assert not set(range(delay, 30)) <= set(fit.outliers)


def test_they_are_listed_under_feedback_too():
    reference = noise(np.random.default_rng(0), 400, True)
    y = signal.lfilter([0, 1], [1, -0.4], reference)
    x, y[77] = reference - 0.8 * y, 60
    fit, advice = with_advice(fit_io, y, x, 1, 1, stable=False, robust=True)
    assert "under feedback" in advice
    assert_array_equal(fit.outliers, [77])
    assert_allclose(fit.poles, 1.2, rtol=0.01)


def test_a_warp_would_smear_them():
    with pytest.raises(ValueError, match="cannot go with robust=True"):
        fit_impulse(impulse(*RINGING, 100), 1, 2, warp=0.5, robust=True)


@pytest.mark.parametrize("size", swept(2, 10, first=64))
def test_a_pass_band_does_not_stand_out_from_zeros_that_are_met(size):
    w = grid(False, size)
    w = w[(w < 0.5) | (w > 2)]
    assert not fit_magnitude(1.0 * (w < 1), w, 8, 8, robust=True).outliers.size


@pytest.mark.parametrize("size", [100, 130, 160])
@pytest.mark.parametrize("order", [4, 8, 10, 12, 14, 16])
def test_a_steep_pass_band_that_the_order_cannot_follow_is_no_outlier(size, order):
    w = np.linspace(0.01, 3.1, size)
    h = signal.freqz_zpk(*signal.cheby1(9, 0.5, [0.3, 0.43], "band", output="zpk"), w)[1]
    h += 1e-4 * noise(np.random.default_rng(size), size)
    assert not with_advice(fit_frequency, h, w, order, order, robust=True)[0].outliers.size


@pytest.mark.parametrize("sparse", [3, 4, 5])
@pytest.mark.parametrize("order", [6, 8, 10])
def test_nor_is_a_sparse_end_of_the_band(sparse, order):
    w = np.r_[np.linspace(0.01, 1.5, 80), 1.5 + 0.1 * np.arange(1, sparse + 1)]
    h = np.exp(-9j * w - 0.1 * np.sqrt(1j * w)) * (1 + 0.01 * np.exp(-30j * w))
    fit = with_advice(fit_frequency, h, w, order, order, analog=True, robust=True)[0]
    assert not fit.outliers.size


@pytest.mark.parametrize("seed", swept(2, 10))
@pytest.mark.parametrize("end", [0, 1])
def test_but_bad_samples_at_an_end_of_the_band_are(seed, end):
    rng, w = np.random.default_rng(seed), np.linspace(0.01, 3.1, 200)
    h = response(*SYSTEM, w) + 0.005 * np.exp(-30j * w) + 1e-4 * noise(rng, 200)
    bad = np.arange(1 + seed % 4) + end * (199 - seed % 4)
    h[bad] += np.exp(2j * np.pi * rng.random(bad.size))
    assert_array_equal(fit_frequency(h, w, 4, 4, robust=True).outliers, bad)


def test_a_callback_can_stop_any_of_the_fits():
    h = np.r_[np.zeros(5), impulse(*RINGING, 80)] + 0.01 * noise(np.random.default_rng(0), 85, True)
    h[[2, 40]] += 0.5

    def stopped_at(last):
        seen = []

        def callback(fit):
            seen.append(fit)
            if len(seen) >= last:
                raise StopIteration

        options = {"delay": "auto", "robust": True, "callback": callback, "maxiter": 1}
        return with_advice(fit_impulse, h, 1, 2, **options)[0], seen

    for last in range(1, len(stopped_at(np.inf)[1]) + 1):
        fit, seen = stopped_at(last)
        assert len(seen) == last
        assert_array_equal(fit.outliers, seen[-1].outliers)


@pytest.mark.parametrize("delay", [-3, 0, 7])
@pytest.mark.parametrize("from_rest", [True, False])
def test_an_outlier_has_the_standard_error_of_its_own_sample(delay, from_rest, monkeypatch):
    """For a gain and an offset, it is that of a straight line's prediction."""
    rng, clicks, found = np.random.default_rng(0), [30, 60, 90], []
    x = noise(rng, 120, True)
    x[np.subtract(clicks, delay)] = 3, -4, 5
    y = 2 * np.roll(x, delay) * (np.arange(120) >= delay) + 0.01 * noise(rng, 120, True)
    y[clicks] += 10

    def recorded(data, estimate):
        found.append((estimate.data.outliers, _prediction_std(data, estimate)))
        return found[-1][1]

    monkeypatch.setattr("invfreqpy._fit.robust._prediction_std", recorded)
    fit_io(y, x, 0, 0, delay=delay, offset=True, from_rest=from_rest, robust=True)
    deviations = next(each for aside, each in found if np.array_equal(aside, clicks))[0]
    assert deviations == pytest.approx(0.01 * np.hypot([3, 4, 5], 1) / 117**0.5, rel=0.3)
