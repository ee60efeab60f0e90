"""What a fit reports of itself: its modes, its residual and its summary."""

import pickle
from dataclasses import fields

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from invfreqpy import (
    Modes,
    fit_exponentials,
    fit_frequency,
    fit_impulse,
    fit_io,
    fit_magnitude,
    fit_shared,
)
from invfreqpy._fit.error_bars import ErrorBars
from invfreqpy._fit.modes import with_deviation

from ..helpers import ELLIP, decibels, impulse, noise, noisy_digital, response, swept, with_advice

H, W = noisy_digital(level=0.01)
X = noise(default_rng(0), 300, True)
Y = signal.lfilter(*ELLIP, X) + 0.01 * noise(default_rng(1), 300, True)


def words(text):
    return " ".join(text.split())


def two_modes(seed=0, size=200):
    w = np.linspace(1, 100, size)
    h = sum(
        each**2 / (each**2 - w**2 + 2j * ratio * each * w)
        for each, ratio in [(20, 0.3), (60, 0.02)]
    )
    return h + 0.01 * noise(default_rng(seed), size), w


def test_natural_frequencies_and_damping_ratios():
    modes = fit_frequency(*two_modes(), 3, 4, analog=True).modes
    order = np.argsort(modes.natural_frequencies)
    assert_allclose(modes.natural_frequencies[order], [20, 20, 60, 60], rtol=0.005)
    assert_allclose(modes.damping_ratios[order], [0.3, 0.3, 0.02, 0.02], rtol=0.01)
    s = 2 * np.pi * 50 * np.exp(1j * np.arccos(-0.6))
    digital = fit_impulse(np.exp(s * np.arange(60) / 1000).imag, 1, 2, fs=1000).modes
    assert_allclose([digital.natural_frequencies, digital.damping_ratios], [[50] * 2, [0.6] * 2])
    assert fit_exponentials(1.1 ** np.arange(9), 1).modes.damping_ratios == -1


@pytest.mark.parametrize("seed", swept(2, 8))
@pytest.mark.parametrize("known", [[], [-150]])
def test_a_share_is_the_rise_of_the_squared_error(seed, known):
    h, w = two_modes(seed, 100 + 50 * seed)
    h, weight = h + 1 / (1j * w / 150 + 1), default_rng(seed).uniform(0.2, 1, w.size)
    fit = fit_frequency(h, w, 5, 5, analog=True, weight=weight, known_poles=known)
    for pole, share in zip(fit.poles, fit.modes.shares, strict=True):
        others = fit.poles[(fit.poles != pole) & (fit.poles != pole.conjugate())]
        columns = (
            np.vander(1j * w / 50, others.size + 1) / np.polyval(np.poly(others), 1j * w)[:, None]
        )
        rows = np.sqrt(weight)[:, None] * np.c_[columns, h]
        rows = np.r_[rows.real, rows.imag]
        left = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[1][0]
        assert share == pytest.approx(left / np.sum(rows[:, -1] ** 2) - fit.error**2, rel=1e-5)


def test_a_lone_term_has_all_that_is_explained():
    x = 0.5 ** np.arange(30) + 0.01 * X[:30]
    for fit in fit_impulse(x, 0, 1), fit_exponentials(x, 1), fit_exponentials(x, 1, monotonic=True):
        assert fit.modes.shares[0] == pytest.approx(1 - fit.error**2)


def test_a_magnitudes_spurious_mode_has_little_share():
    magnitude = abs(response([1, 0.5], [1, -1.2, 0.8], W)) * (1 + 0.01 * X[:200])
    shares = np.sort(fit_magnitude(magnitude, W, 4, 4).modes.shares)
    assert shares[1] < 1e-3 * shares[2]


@pytest.mark.parametrize(
    ("value", "deviation", "shown"),
    [
        (440.00123456, 0.0021, "440.0012 +- 0.0021"),
        (1234.5678, 12.3, "1235 +- 12"),
        (-0.5, 0.1, "-0.50 +- 0.10"),
        (2.34567e9, 3e6, "2.3457e+09 +- 3.0e+06"),
        (1e-9, 0.1, "1e-09 +- 0.10"),
        (1.23456, np.inf, "1.23 +- inf"),
        (1.23456789, 0, "1.23457"),
    ],
)
def test_a_value_has_the_digits_that_its_deviation_supports(value, deviation, shown):
    assert with_deviation(value, deviation) == shown


def test_the_table_has_units_and_a_row_for_each_pair():
    h, w = two_modes()
    _, units, first, second = str(fit_frequency(h, w, 3, 4, analog=True).modes).splitlines()
    assert units.split() == ["(rad/s)", "(rad/s)", "(1/s)"]
    assert_allclose([float(row.split()[-2]) for row in (first, second)], [1 / 0.6, 25], rtol=0.02)
    decay = str(fit_impulse(np.exp(-np.arange(50) / 20), 0, 1, fs=10).modes).splitlines()
    assert ("Time constant" in decay[0], float(decay[2].split()[-4])) == (True, 2)
    turned = fit_impulse(impulse(*ELLIP, 60) + 0j, 4, 4).modes
    assert len(str(turned).splitlines()) == 2 + 4


def test_modes_keep_their_fields():
    names = ["frequencies", "dampings", "frequency_std", "damping_std"]
    assert [each.name for each in fields(Modes)][:4] == names
    modes = Modes(*np.array([[4.0], [3], [0.1], [0.1]]))
    assert_allclose([modes.natural_frequencies, modes.damping_ratios], [[5], [0.6]])
    assert "4.00 +- 0.10" in str(modes)


def test_orders_and_zeros():
    fit = fit_frequency(response(*ELLIP, W), W)
    assert (fit.nb, fit.na) == (4, 4)
    assert_allclose(np.sort(fit.zeros), np.sort(np.roots(ELLIP[0])))
    assert fit_impulse(impulse([1], [1, -1, 0.5], 30), 0, 2).zeros.size == 0


def test_the_residual_is_at_each_of_the_callers_samples():
    order, weight = default_rng(0).permutation(200), 1.0 * (np.arange(200) % 7 < 3)
    h, w, u = H[order], W[order], 2 + X[:200]
    h[5] = np.nan
    fit = fit_frequency(h * u, w * 4 / np.pi, 4, 4, fs=8, weight=weight, u=u)
    assert_allclose(fit.residual, u * (h - response(fit.b, fit.a, w)), atol=1e-9)
    fit = fit_magnitude(abs(h), w, 4, 4, weight=weight)
    assert_allclose(fit.residual, decibels(h / response(fit.b, fit.a, w)), atol=1e-6)
    fit = fit_io(Y[:200] + 3, X[:200], 4, 4, offset=True, weight=weight)
    expected = Y[:200] + 3 - fit.offset - signal.lfilter(fit.b, fit.a, X[:200])
    assert_allclose(fit.residual, expected, atol=1e-9)
    for weights in None, weight:
        fit = fit_shared([H, 1 - H], W, 4, 4, weight=weights)[1]
        assert_allclose(fit.residual, 1 - H - response(fit.b, fit.a, W), atol=1e-9)


SPURRED = H + (np.arange(200) == 50)
SUMMARIES = {
    "chosen": (lambda: fit_frequency(H, W), ["nb=4, na=4", "was chosen", "looks like noise"]),
    "too low": (lambda: fit_frequency(H, W, 2, 2), ["does not look like white noise"]),
    "exact": (lambda: fit_impulse(impulse(*ELLIP, 50), 4, 4, fs=8), ["only rounding", "(Hz)"]),
    "fir": (lambda: fit_frequency(H, W, 30, 0), ["nb=30, na=0", "No poles."]),
    "constant": (lambda: fit_frequency(H, W, 0, 0), ["No poles."]),
    "unstable": (lambda: fit_impulse(1.1 ** np.arange(20), 0, 1, stable=False), ["unstable"]),
    "magnitude": (lambda: fit_magnitude(abs(H), W, 4, 4), ["dB rms", "Share"]),
    "offset": (lambda: fit_io(Y + 3, X, 4, 4, offset=True), ["Offset: "]),
    "robust": (
        lambda: fit_frequency(SPURRED * np.exp(-3j * W), W, 4, 4, robust=True, delay=3),
        ["Delay: 3 samples.", "Outliers: 1 set aside, at 50."],
    ),
    "warned": (lambda: fit_frequency(SPURRED, W, 4, 4), ["Warning: Sample 50"]),
    "shared": (lambda: fit_shared([H, 1 - H], W, 4, 4), ["SharedFit of shape (2,)", "Share"]),
    "terms": (lambda: fit_exponentials(0.9 ** np.arange(50), 1), ["n=1", "Amplitude"]),
}


@pytest.mark.parametrize("kind", SUMMARIES)
def test_a_summary(kind):
    fit, warning = with_advice(SUMMARIES[kind][0])
    text = fit.summary()
    for phrase in (*SUMMARIES[kind][1], warning, f"{fit.error:.3g}"):
        assert phrase in words(text)
    assert str(fit.modes) in text
    assert "nan" not in text.split()
    assert ("was chosen" in text) == (kind == "chosen")
    assert pickle.loads(pickle.dumps(fit)).summary() == text


@pytest.mark.parametrize(
    "make",
    [
        lambda: fit_frequency(H, W, 4, 4, method="levy"),
        lambda: fit_frequency(H, W, 4, 4, p=4),
        lambda: fit_exponentials(np.cos(np.arange(30)), 2, method="prony"),
    ],
)
def test_a_summary_leaves_out_what_the_method_cannot_have(make):
    text = make().summary()
    assert " Q" in text
    assert not any(each in text for each in ("+-", "Share", "noise"))


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_high_order_fits_on_a_screen_with_the_modes_that_matter():
    fit = fit_frequency(*noisy_digital(size=600), 64, 64, maxiter=3)
    text = fit.summary()
    assert len(text.splitlines()) < 35 < len(str(fit.modes).splitlines()) + 5
    assert f"{fit.modes.shares.max():.3g}" in text.split()


def test_a_fit_computes_no_report_until_it_is_asked(monkeypatch):
    monkeypatch.setattr(ErrorBars, "_trial", None)
    fit = fit_frequency(H, W, 4, 4)
    fit_exponentials(0.9 ** np.arange(50) + 0.01 * X[:50], 1, t=np.arange(50))
    assert_array_equal(fit.residual.shape, H.shape)
    with pytest.raises(TypeError):
        fit.summary()


def test_the_reason_for_an_order_allows_for_max_gain():
    w, h = signal.freqz([1], [1, -1.2, 0.8], 200)
    h = h + 0.01 * noise(np.random.default_rng(0), w.size)
    text = " ".join(with_advice(fit_frequency, h, w, max_gain=5)[0].summary().split())
    assert "without max_gain, only noise is left" in text
    assert "does not look like white noise" in text
