"""Fits without phase, and the minimum-phase response."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from benchmarks import corpus
from invfreqpy import fit_frequency, fit_magnitude, minimum_phase_response

from ..helpers import (
    CORPUS,
    ELLIP,
    assert_same_filter,
    grid,
    needs_corpus,
    relative_error,
    response,
    slope_of,
    swept,
    zpk_response,
)

SHELVES = (
    np.poly([0.9, 0.6 + 0.6j, 0.6 - 0.6j]).real,
    np.poly([0.98, 0.93 + 0.2j, 0.93 - 0.2j]).real,
)
W = grid(False, 300)
ROUGH = np.exp(np.sin(5 * W) / (1 + W) + np.cos(11 * np.sqrt(W)) / 4)
both = pytest.mark.parametrize("method", ["auto", "steiglitz"])
scales = pytest.mark.parametrize("scale", ["db", "linear"])


@pytest.mark.parametrize(
    "system",
    [
        SHELVES,
        signal.butter(4, 0.1),
        signal.cheby1(3, 1, 0.02, "high"),
        signal.ellip(5, 1, 50, 0.2),
    ],
    ids=["shelves", "zeros at pi", "zeros at 0", "nulls"],
)
@pytest.mark.parametrize(
    "w",
    [
        np.geomspace(1e-3, np.pi, 500),
        np.geomspace(20, 20000, 480) * np.pi / 24000,
        np.linspace(0, np.pi, 1025),
    ],
    ids=["log", "audio", "linear"],
)
def test_minimum_phase_is_recovered_from_the_magnitude(system, w):
    h = response(*system, w)
    recovered = minimum_phase_response(abs(h), w)
    assert_allclose(abs(recovered), abs(h), rtol=1e-12)
    assert abs(recovered - h).max() < 0.005 * abs(h).max()


def test_minimum_phase_takes_any_order_and_unit():
    f = np.random.default_rng(0).permutation(np.geomspace(5, 24000, 300).repeat(2))
    h = signal.freqz(*SHELVES, f, fs=48000)[1]
    assert_allclose(minimum_phase_response(abs(h), f, fs=48000), h, rtol=0.005)


@pytest.mark.parametrize("magnitude", [1.0 * (W < 1), 0 * W, 1.0 * (W[7] == W)])
def test_minimum_phase_of_a_band_of_zeros_is_finite(magnitude):
    assert_allclose(abs(minimum_phase_response(magnitude, W)), magnitude)


@both
@scales
@pytest.mark.parametrize("orders", [(3, 3), (1, 3), (3, 1), (3, 0), (0, 3), (0, 0)])
def test_exact_recovery_reflects_the_zeros(method, scale, orders):
    b, a = (
        each if order == 3 else each[: order + 1] * [1, 0.3][: order + 1]
        for each, order in zip(SHELVES, orders, strict=True)
    )
    fit = fit_magnitude(abs(response(b[::-1], a, W)), W, *orders, method=method, scale=scale)
    assert_same_filter((fit.b, fit.a), (b, a), 1e-7)
    assert fit.converged


@scales
def test_exact_recovery_with_nulls(scale):
    w = np.linspace(0, np.pi, 301)
    b, a = signal.ellip(5, 1, 40, 0.3)
    fit = fit_magnitude(abs(response(b, a, w)), w, 5, 5, scale=scale)
    assert relative_error(fit.response(w), response(b, a, w)) < 1e-3


def test_analog_magnitude():
    w = np.logspace(1, 5, 200)
    h = signal.freqs_zpk([-100], [-30, -500 + 4000j, -500 - 4000j], 1e7, w)[1]
    assert_allclose(fit_magnitude(abs(h), w, 1, 3, analog=True).response(w), h, rtol=1e-8)


@both
@scales
@pytest.mark.parametrize("warp", [0, 0.5])
def test_the_error_is_stationary_in_the_chosen_scale(method, scale, warp):
    weight = 1 + W
    fit = fit_magnitude(
        ROUGH, W, 4, 3, method=method, scale=scale, weight=weight, warp=warp, tol=1e-12
    )
    view = (lambda m: 20 * np.log10(m)) if scale == "db" else np.asarray

    stretched = weight / (1 - 2 * warp * np.cos(W) + warp**2)

    def cost(b, a, weight=stretched):
        return weight @ (view(abs(response(b, a, W))) - view(ROUGH)) ** 2

    assert slope_of(cost, fit.b, fit.a) < 1e-2
    size = weight.sum() if scale == "db" else weight @ ROUGH**2
    assert fit.error == pytest.approx(np.sqrt(cost(fit.b, fit.a, weight) / size))
    assert fit.stable
    assert abs(fit.zpk[0]).max() <= 1


def test_options_of_the_default():
    def peak(fit):
        return abs(np.log(abs(fit.response(W)) / ROUGH)).max()

    assert peak(fit_magnitude(ROUGH, W, 4, 4, p=20)) < 0.9 * peak(fit_magnitude(ROUGH, W, 4, 4))
    assert abs(fit_magnitude(ROUGH, W, 6, 6, max_radius=0.7).poles).max() <= 0.7
    assert fit_magnitude(abs(response(*SHELVES, W)), W, target=1e-6).poles.size == 3


@both
@scales
def test_zeros_in_the_magnitude(method, scale):
    fit = fit_magnitude(0 * W, W, 2, 2, scale=scale, method=method)
    assert fit.stable
    assert abs(fit.response(W)).max() < 1e-12
    assert fit.error < 1e-12


@pytest.mark.parametrize("size", [300, *swept(2, 40, first=60)])
def test_a_stop_band_of_zeros_asks_for_120_db(size):
    """An elliptic filter of this order meets it with a ripple of 1e-3."""
    assert signal.ellipord(0.5, 2, 20 * np.log10(1 + 1e-3), 120, fs=2 * np.pi)[0] <= 8
    w = grid(False, size)
    w = w[(w < 0.5) | (w > 2)]
    fitted = abs(fit_magnitude(1.0 * (w < 1), w, 8, 8).response(w))
    assert_allclose(fitted[w < 1], 1, atol=1e-3)
    assert fitted[w > 1].max() < 1.1e-6


def test_it_beats_fitting_the_minimum_phase_response():
    complex_fit = fit_frequency(minimum_phase_response(ROUGH, W), W, 6, 6, weight="relative")
    error = np.sqrt(np.mean((20 * np.log10(abs(complex_fit.response(W)) / ROUGH)) ** 2))
    assert fit_magnitude(ROUGH, W, 6, 6).error < error


@needs_corpus
def test_earphone():
    item = corpus.load(CORPUS, "earphone_airpods_pro2")
    fit = fit_magnitude(10 ** (item["db"] / 20), item["f_hz"], 16, 16, fs=48000)
    fitted = 20 * np.log10(abs(zpk_response(fit, np.pi * item["f_hz"] / 24000)))
    assert np.sqrt(np.mean((fitted - item["db"]) ** 2)) <= 0.23
    assert fit.stable
    assert abs(fit.zpk[0]).max() <= 1


@pytest.mark.parametrize(
    ("magnitude", "options", "match"),
    [
        (20 * np.log10(ROUGH), {}, "in decibels"),
        (response(*ELLIP, W), {}, r"abs\(h\)"),
        (ROUGH, {"scale": "log"}, "scale takes"),
        (ROUGH, {"weight": "relative"}, "already relative"),
        (ROUGH, {"method": "levy"}, "'auto', 'steiglitz'"),
    ],
)
def test_bad_input(magnitude, options, match):
    with pytest.raises(ValueError, match=match):
        fit_magnitude(magnitude, W, 2, 2, **options)


def test_a_multiple_zero_on_the_circle_converges():
    w, h = signal.freqz(*signal.butter(6, 0.3, "high"), 256)
    fit = fit_magnitude(abs(h), w, 6, 6)
    assert fit.converged
    assert fit.error < 1e-5


@pytest.mark.parametrize(("fs", "order"), [(44100, 3), (48000, 4), (96000, 4)])
def test_no_order_is_spent_on_a_cancelling_pair(fs, order):
    """The RIAA curve is smooth, so each order gains several times over."""
    f = np.geomspace(20, 20000, 300)
    gain = abs(signal.freqs([318e-6, 1], np.convolve([3180e-6, 1], [75e-6, 1]), 2 * np.pi * f)[1])
    lower, fit = (fit_magnitude(gain, f, each, each, fs=fs) for each in (order - 1, order))
    assert fit.error < lower.error / 5


@pytest.mark.parametrize("seed", range(6))
def test_an_equaliser_survives_single_precision(seed):
    rng, f = np.random.default_rng(seed), np.geomspace(20, 20000, 200)
    db = 5 / (1 + (f / 60) ** 2) + 3 * np.sin(rng.uniform(1, 3) * np.log(f))
    fit = fit_magnitude(10 ** ((db + 0.3 * rng.standard_normal(200)) / 20), f, 16, 16, fs=96000)
    rounded = signal.sosfreqz(fit.sos.astype(np.float32).astype(float), f, fs=96000)[1]
    assert abs(20 * np.log10(abs(rounded / fit.response(f)))).max() < 0.25
    assert fit.error < 0.31


@pytest.mark.parametrize(("size", "hz"), [(16384, 25), (50_000, 12), (200_000, 40)])
def test_thinning_keeps_what_the_weights_favour(size, hz):
    f = np.arange(1, size + 1) * 24000 / size
    mode = abs(1 + 4.6 / (1 + 19j * (f / hz - hz / f)))
    bump = abs(1 + 0.26 / (1 + 1.1j * (f / 3000 - 3000 / f)))
    without_the_bump = np.sqrt(np.average((20 * np.log10(bump)) ** 2, weights=1 / f))
    assert fit_magnitude(mode * bump, f, 2, 2, fs=48000, weight=1 / f).error <= without_the_bump


@pytest.mark.parametrize("order", [4, 6])
def test_values_far_below_the_peak_count(order):
    w = np.geomspace(0.1, 1e5, 200)
    magnitude = abs(response(*signal.butter(6, 1, analog=True), w, True))
    fit = fit_magnitude(magnitude, w, 0, order, analog=True)
    true_error = np.sqrt(np.mean((20 * np.log10(abs(fit.response(w)) / magnitude)) ** 2))
    assert fit.error == pytest.approx(true_error, abs=1e-9)
    assert order < 6 or fit.error < 1e-5
