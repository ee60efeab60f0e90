"""Error bars, against the scatter of repeated fits and against closed forms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, signal

from invfreqpy import (
    fit_exponentials,
    fit_frequency,
    fit_impulse,
    fit_io,
    fit_magnitude,
    fit_shared,
)

from ..helpers import ELLIP, grid, impulse, noise, noisy_digital, response, swept, with_advice

POLE = 0.9 * np.exp(0.8j)
B, A = np.array([0.3, 0.1]), np.poly([POLE, POLE.conjugate()]).real
W, AT = grid(False, 120), np.array([0.1, 0.8, 2.0])
TRIALS = 50


def with_noise(rng, clean, kind, in_time):
    drawn = 0.02 * noise(rng, clean.shape, np.isrealobj(clean))
    if kind == "coloured":
        tilt = abs(response([0.5], [1, -0.8], np.linspace(0, np.pi, clean.shape[-1])))
        drawn = signal.lfilter([0.5], [1, -0.8], drawn) if in_time else drawn * tilt
    return clean + drawn * (abs(clean) if kind == "relative" else clean.std())


def assert_honest(errors, deviations):
    ratios = np.sqrt(np.mean(abs(np.divide(errors, deviations)) ** 2, axis=0))
    assert_allclose(ratios, 1, atol=0.38)


def noisy_fit(rng, data, kind):
    """A fit, and the true response at `AT`."""
    h, truth, x = response(B, A, W), response(B, A, AT), noise(rng, 330, True)

    def measured(clean):
        return with_noise(rng, clean, kind, np.isrealobj(clean) and data != "magnitude")

    late = np.exp(-2.6j * W)
    whole = grid(False, 120, real=False)
    y = signal.lfilter(B, A, x)
    return {
        "response": lambda: (fit_frequency(measured(h), W, 1, 2), truth),
        "weighted": lambda: (
            fit_frequency(measured(h), W, 1, 2, weight=rng.uniform(0.05, 1, 120)),
            truth,
        ),
        "known": lambda: (fit_frequency(measured(h), W, 1, 2, dc_gain=B.sum() / A.sum()), truth),
        "delayed": lambda: (
            fit_frequency(measured(h * late), W, 1, 2, delay="auto"),
            truth * np.exp(-2.6j * AT),
        ),
        "complex": lambda: (
            fit_frequency(measured(response(B, A, whole)), whole, 1, 2, real=False),
            truth,
        ),
        "magnitude": lambda: (fit_magnitude(measured(abs(h)), W, 1, 2, scale="linear"), truth),
        "shared": lambda: (
            fit_shared(measured(np.outer([1, 3, -2], h)), W, 1, 2),
            np.outer([1, 3, -2], truth),
        ),
        "impulse": lambda: (fit_impulse(measured(impulse(B, A, 120)), 1, 2), truth),
        "record": lambda: (fit_io(measured(y), x, 1, 2), truth),
        "log": lambda: (
            fit_io(7 + measured(y[30:]), x[30:], 1, 2, offset=True, from_rest=False),
            truth,
        ),
    }[data]()


SLOW = [
    pytest.param(each, marks=pytest.mark.sweep)
    for each in ("delayed", "magnitude", "log", "complex")
]


@pytest.mark.parametrize("seed", swept(1, 2))
@pytest.mark.parametrize("kind", ["white", "coloured", "relative"])
@pytest.mark.parametrize(
    "data", ["response", "weighted", "known", "shared", "impulse", "record", *SLOW]
)
def test_they_are_the_scatter_of_repeated_fits(seed, kind, data):
    rng = np.random.default_rng(seed)
    fits, truths = zip(*(noisy_fit(rng, data, kind) for _ in range(TRIALS)), strict=True)
    modes = [fit.modes for fit in fits]
    assert_honest([abs(m.frequencies) - 0.8 for m in modes], [m.frequency_std for m in modes])
    assert_honest([m.dampings + np.log(0.9) for m in modes], [m.damping_std for m in modes])
    assert_honest(
        [fit.response(AT) - truths[0] for fit in fits], [fit.response_std(AT) for fit in fits]
    )


@pytest.mark.parametrize("kind", ["white", "relative"])
@pytest.mark.parametrize("offset", [0, 2])
def test_those_of_exponentials(kind, offset):
    rng, t = np.random.default_rng(0), np.arange(150) / 500
    clean = np.exp(-9 * t) * np.cos(2 * np.pi * 40 * t + 1) + 0.7 * np.exp(-20 * t)
    signals = (offset + with_noise(rng, clean, kind, True) for _ in range(TRIALS))
    fits = [fit_exponentials(x, 3, fs=500, offset=bool(offset)) for x in signals]
    assert_honest(
        [f.frequencies[::2] - [-40, 40] for f in fits], [f.frequency_std[::2] for f in fits]
    )
    assert_honest([f.dampings - [9, 20, 9] for f in fits], [f.damping_std for f in fits])
    amplitudes = [np.exp(-1j) / 2, 0.7, np.exp(1j) / 2]
    assert_honest([f.amplitudes - amplitudes for f in fits], [f.amplitude_std for f in fits])


@pytest.mark.parametrize("size", [300, 100_000])
def test_a_tone_has_the_cramer_rao_bound(size):
    x = np.exp(0.7j * np.arange(size)) + 0.1 * noise(np.random.default_rng(0), size)
    terms = fit_exponentials(x, 1)
    assert terms.frequency_std[0] == pytest.approx(0.1 * np.sqrt(12 / size**3), rel=0.15)
    assert terms.amplitude_std[0] == pytest.approx(0.1 * np.sqrt(8 / size), rel=0.15)


@pytest.mark.parametrize("taps", [1, 20])
def test_an_fir_filter_has_the_textbook_deviation(taps):
    x, e = np.random.default_rng(0).standard_normal((2, 4000))
    fit = fit_io(signal.lfilter(0.9 ** np.arange(taps), 1, x) + 0.1 * e, x, taps - 1, 0)
    assert_allclose(fit.response_std(AT), 0.1 * np.sqrt(taps / 4000), rtol=0.2)
    assert fit.modes.frequencies.size == 0


@pytest.mark.parametrize("dead", [20, 45])
def test_a_dead_time_that_the_noise_leaves_open_is_counted(dead):
    rng, x = np.random.default_rng(dead), 1.0 * (np.arange(300) >= 10)
    clean = signal.lfilter(np.r_[np.zeros(dead), 0.02], [1, -0.98], x)
    records = (clean + 0.06 * noise(rng, 300, True) for _ in range(20))
    found = [with_advice(fit_io, y, x, 0, 1, delay="auto")[0] for y in records]
    y = found[0]._data.y
    assert (
        found[0].modes.damping_std
        > 1.2 * fit_io(y, x, 0, 1, delay=found[0].delay).modes.damping_std
    )
    assert_honest(
        [f.modes.dampings + np.log(0.98) for f in found], [f.modes.damping_std for f in found]
    )


@pytest.mark.parametrize("seed", swept(3, 20))
@pytest.mark.parametrize("level", [0, 0.01])
def test_spurious_poles_are_undetermined(seed, level):
    rng, w = np.random.default_rng(seed), grid(False, 100 + 10 * seed)
    fit = fit_frequency(response(B, A, w) + level * noise(rng, w.size), w, 4, 4)
    spurious = np.argsort(abs(abs(fit.poles.imag) * 1j + fit.poles.real - POLE))[2:]
    assert (fit.modes.damping_std[spurious] == np.inf).all()
    assert (fit.modes.frequency_std[spurious] == np.inf).all()


def test_known_poles_and_gains_have_none():
    h, w = noisy_digital()
    known = np.sort(np.roots(ELLIP[1]))[:2]
    fit = fit_frequency(h, w, 4, 4, known_poles=known, dc_gain=0.9)
    assert_array_equal(fit.modes.damping_std == 0, np.isin(fit.poles, known))
    assert fit.response_std(0) < 1e-12 < fit.response_std(0.2)
    x = 0.9 ** np.arange(80) + 0.5 ** np.arange(80) + 0.001 * h[:80].real
    assert_array_equal(fit_exponentials(x, 2, known_poles=[0.9]).damping_std > 0, [False, True])


def test_units_shapes_and_pickles():
    h, w = noisy_digital()
    plain, fit = fit_frequency(h, w, 4, 4), fit_frequency(1e6 * h, w * 4000 / np.pi, 4, 4, fs=8000)
    modes = pickle.loads(pickle.dumps(fit)).modes
    assert_allclose(np.exp((2j * np.pi * modes.frequencies - modes.dampings) / 8000), fit.poles)
    assert_allclose(modes.frequency_std, plain.modes.frequency_std * 4000 / np.pi, rtol=1e-3)
    assert_allclose(modes.damping_std, plain.modes.damping_std * 8000, rtol=1e-3)
    assert_allclose(fit.response_std([[2000]]), 1e6 * plain.response_std([[np.pi / 2]]), rtol=1e-3)
    assert fit.response_std([]).shape == (0,)
    analog = fit_frequency(h, 1e3 * np.tan(w / 2), 4, 4, analog=True)
    assert_allclose(1j * analog.modes.frequencies - analog.modes.dampings, analog.poles)
    assert_allclose(analog.response_std(1e3), plain.response_std(np.pi / 2), rtol=0.02)
    shared = fit_shared([[h, 2 * h]], w, 4, 4)
    assert_allclose(shared.response_std(AT)[0, 1], shared[0, 1].response_std(AT))


def test_they_are_refused_where_they_would_not_hold():
    h, w = noisy_digital()
    with pytest.raises(ValueError, match="need method='auto', not 'levy'"):
        _ = fit_frequency(h, w, 4, 4, method="levy").modes
    with pytest.raises(ValueError, match="need least squares, not p=4"):
        fit_frequency(h, w, 4, 4, p=4).response_std(1)
    with pytest.raises(ValueError, match="not 'prony'"):
        _ = fit_exponentials(h, 2, method="prony").amplitude_std


@pytest.mark.parametrize("size", [100, 300, 1000])
def test_padding_a_transform_does_not_shrink_them(size):
    rng, clean = np.random.default_rng(size), impulse(B, A, 100)
    spectra = (signal.freqz(clean + 0.01 * noise(rng, 100, True), 1, size) for _ in range(TRIALS))
    modes = [fit_frequency(h, w, 1, 2).modes for w, h in spectra]
    assert_honest([m.dampings + np.log(0.9) for m in modes], [m.damping_std for m in modes])


def test_a_model_that_passes_through_any_data_says_nothing_of_their_noise():
    fit = fit_frequency(response(B, A, W[[20, 40]]), W[[20, 40]], 1, 2)
    assert np.isinf([*fit.modes.damping_std, fit.response_std(0.3)]).all()
    assert fit_impulse(impulse(B, A, 20), 19, 0).response_std(0.3) == np.inf


@pytest.mark.parametrize("seed", swept(2, 6))
@pytest.mark.parametrize("route", ["fs", "t"])
def test_in_white_noise_they_are_those_of_curve_fit_within_three_percent(seed, route):
    def curve(t, frequency, damping, real, imaginary):
        return 2 * ((real + 1j * imaginary) * np.exp((2j * np.pi * frequency - damping) * t)).real

    rng, truth = np.random.default_rng(seed), [3, 9, 0.3, 0.4]
    t = np.arange(3000) / 3000 if route == "fs" else rng.uniform(0.05, 1, 3000)
    x = curve(t, *truth) + 0.01 * noise(rng, 3000, True)
    (frequency, damping, *_), covariance = optimize.curve_fit(curve, t, x, truth)
    terms = fit_exponentials(x, 2, **{route: 3000 if route == "fs" else t})
    expected = np.sqrt([covariance[0, 0], covariance[1, 1], covariance[2, 2] + covariance[3, 3]])
    found = terms.frequency_std, terms.damping_std, terms.amplitude_std
    assert_allclose(np.divide(found, expected[:, None]), 1, rtol=0.03)
    w = 2 * np.pi * frequency
    slopes = np.array([-2 * np.pi * damping * w, w**2]) / np.hypot(w, damping) ** 3
    of_ratio = np.sqrt(slopes @ covariance[:2, :2] @ slopes)
    assert_allclose(terms.modes.damping_ratio_std, of_ratio, rtol=0.03)


@pytest.mark.parametrize("seed", swept(2, 6))
def test_those_of_a_response_are_those_of_curve_fit_within_three_percent(seed):
    def curve(w, b0, b1, angle, damping):
        a = [1, -2 * np.exp(-damping) * np.cos(angle), np.exp(-2 * damping)]
        return response([b0, b1], a, w).view(float)

    w = grid(False, 2000)
    h = response(B, A, w) + 0.01 * noise(np.random.default_rng(seed), w.size)
    best, covariance = optimize.curve_fit(curve, w, h.view(float), [*B, 0.8, 0.1])
    fit = fit_frequency(h, w, 1, 2)
    assert_allclose(fit.modes.frequency_std, covariance[2, 2] ** 0.5, rtol=0.03)
    assert_allclose(fit.modes.damping_std, covariance[3, 3] ** 0.5, rtol=0.03)
    slopes = optimize.approx_fprime(best, lambda values: curve(AT, *values))
    variances = np.diag(slopes @ covariance @ slopes.T).reshape(-1, 2).sum(axis=1)
    assert_allclose(fit.response_std(AT), np.sqrt(variances), rtol=0.03)


@pytest.mark.parametrize("seed", swept(2, 8))
def test_one_sine_leaves_the_other_frequencies_open(seed):
    x, w = np.sin(0.4 * np.arange(300 + 100 * seed)), np.array([0.4, 1.5, 3])
    y = signal.lfilter(B, A, x) + 0.01 * noise(np.random.default_rng(seed), x.size, True)
    fit = with_advice(fit_io, y, x, 2, 2, from_rest=False)[0]
    assert abs(fit.response(0.4) - response(B, A, w)[0]) < 4 * fit.response_std(0.4) < 0.02
    assert (fit.response_std(w[1:]) == np.inf).all()
