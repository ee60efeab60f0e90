"""At a generous order: between the samples, after the record, and beside a constraint."""

import numpy as np
import pytest
from scipy import signal

from benchmarks import corpus
from invfreqpy import fit_frequency, fit_io, fit_magnitude, fit_shared

from ..helpers import (
    CORPUS,
    decibels,
    needs_corpus,
    noise,
    relative_error,
    response,
    swept,
    with_advice,
    with_relative_noise,
)

LOGGED = {"offset": True, "from_rest": False}


def skewed_resonance(w, centre=12.0):
    """No causal model has this shape, but a huge peak between two samples helps."""
    mode = response([0.5, 0], [1, 0.5, centre**2], w, True)
    return 0.1 + mode + 0.08 * mode.conj() ** 2 + 0.02 * np.sqrt(1j * w)


@pytest.mark.parametrize("size", swept(4, 61, first=100))
@pytest.mark.parametrize("orders", [(14, 14), ()], ids=str)
def test_spurious_poles_make_no_peak_between_samples(size, orders):
    w, dense = np.geomspace(1, 100, size), np.geomspace(1, 100, 5000)
    fit = with_advice(fit_frequency, skewed_resonance(w), w, *orders, analog=True)[0]
    assert relative_error(fit.response(dense), skewed_resonance(dense)) < 0.1


@pytest.mark.parametrize("seed", swept(3, 10))
def test_nearly_a_pole_for_each_sample_does_not_magnify_the_noise(seed):
    """The reference is only a little worse than the fit here, and must be given weight at once."""

    def battery(w):
        return 0.02 + 0.03 / (1 + (0.01j * w) ** 0.8) + 0.05 / (1 + (1j * w) ** 0.7)

    w, dense = np.geomspace(0.01, 1e4, 31), np.geomspace(0.01, 1e4, 2000)
    errors = 0.03 * np.random.default_rng(seed).standard_normal(2 * w.size).view(complex)
    fit = with_advice(fit_frequency, battery(w) * (1 + errors), w, 28, 28, analog=True)[0]
    assert abs(fit.response(dense) / battery(dense) - 1).max() < 1.5 * abs(errors).max()


@pytest.mark.parametrize("size", swept(2, 20, first=100))
def test_nor_do_shared_poles(size):
    def responses(w):
        return np.array([skewed_resonance(w), 1 - 2 * skewed_resonance(w)])

    w, dense = np.geomspace(1, 100, size), np.geomspace(1, 100, 5000)
    shared = with_advice(fit_shared, responses(w), w, 14, 14, analog=True)[0]
    assert relative_error(shared.response(dense), responses(dense)) < 0.1


@pytest.mark.parametrize("seed", swept(2, 12))
def test_nor_do_those_of_a_magnitude(seed):
    w, dense = np.linspace(0.05, 3.1, 50 + seed), np.linspace(0.05, 3.1, 20_000)
    system = [1, -0.5], [1, -1.2, 0.7]
    measured = abs(response(*system, w)) * np.exp(
        0.03 * noise(np.random.default_rng(seed), w.size, True)
    )
    fit = fit_magnitude(measured, w, 14, 14)
    assert abs(decibels(fit.response(dense) / response(*system, dense))).max() < 2


@pytest.mark.parametrize("size", swept(3, 28, first=32))
@pytest.mark.parametrize("orders", [(14, 14), ()], ids=str)
def test_a_cell_that_drifts_during_its_sweep_gets_no_comb_and_is_not_called_unstable(size, orders):
    def cell(w):
        return 3e3 / (1 + 3e-6j * w) + (1 + 0.2 * (0.1 / w) ** 0.6) * 1e4 / (1 + (3j * w) ** 0.75)

    w, dense = np.geomspace(0.1, 1e6, size), np.geomspace(0.1, 1e6, 5000)
    fit, advice = with_advice(fit_frequency, cell(w), w, *orders, analog=True)
    assert abs(decibels(fit.response(dense) / cell(dense))).max() < 3
    assert "stable" not in advice


@pytest.mark.parametrize("seed", swept(2, 10))
@pytest.mark.parametrize(("damping", "level"), [(0.03, 3e-4), (0.003, 1e-5)])
@pytest.mark.parametrize("orders", [(), (6, 6), (10, 10)], ids=str)
def test_real_modes_that_are_sharper_than_the_grid_stay(seed, damping, level, orders):
    rng, w = np.random.default_rng(seed), np.arange(1, 25, 0.5)
    poles = -damping + 1j * (np.array([4, 10, 17]) + rng.uniform(0.1, 0.4, 3))
    s = 1j * w[:, None]
    h = with_relative_noise(rng, (s / ((s - poles) * (s - poles.conj()))).sum(1), level)
    fit, advice = with_advice(fit_frequency, h, w, *orders, analog=True)
    assert abs(fit.poles[:, None] - poles).min(axis=0).max() < damping / 6
    assert "robust" not in advice


def drifting_record(rng, size):
    x = noise(rng, size, True)
    drift = signal.lfilter([0.005], [1, -0.995], noise(rng, size, True))
    return signal.lfilter([0, 0.3], [1, -0.7], x) + drift, x


def bent_record(rng, size):
    x = np.repeat(noise(rng, size // 10, True), 10)
    return signal.lfilter([0, 0.1, 0.05], [1, -1.5, 0.65], x + 0.1 * x**2), x


@pytest.mark.parametrize("seed", swept(3, 30))
@pytest.mark.parametrize("record", [drifting_record, bent_record])
@pytest.mark.parametrize("orders", [(), (6, 6)], ids=str)
def test_nothing_cancels_within_a_record_and_runs_away_after_it(seed, record, orders):
    rng, half = np.random.default_rng(seed), 400 + 20 * seed
    y, x = record(rng, 2 * half)
    y += 0.002 * noise(rng, y.size, True)
    fit, advice = with_advice(fit_io, y[:half], x[:half], *orders, **LOGGED)
    missed = relative_error(fit.simulate(x)[half:] - y.mean(), y[half:] - y.mean())
    assert missed < 0.5 or (orders and "outlasts the record" in advice)


@pytest.mark.parametrize("seed", swept(3, 20))
def test_a_record_that_is_too_short_for_its_slowest_mode_says_so(seed):
    rng, x = np.random.default_rng(seed), 1.0 * (np.arange(400) >= 20)
    clean = 5 + signal.lfilter([0.01], [1, -0.995], x)
    y = clean + 0.05 * noise(rng, 400, True)
    advice = with_advice(fit_io, y[:50], x[:50], 0, 1, offset=True)[1]
    assert "outlasts the record" in advice
    assert not with_advice(fit_io, y, x, 0, 1, offset=True)[1]


@pytest.mark.parametrize("seed", swept(4, 40))
@pytest.mark.parametrize("orders", [(), (4, 4)], ids=str)
def test_a_step_that_has_settled_gets_its_level_as_its_gain(seed, orders):
    size = 50 + seed
    y = (
        1.02
        - 0.08 * np.exp(-np.arange(size) / 8)
        + 0.003 * noise(np.random.default_rng(seed), size, True)
    )
    y[-3:] -= [0.004, 0.008, 0.012]
    fit = with_advice(fit_io, y, np.ones(size), *orders)[0]
    assert fit.response(0) == pytest.approx(1.02, abs=0.05)
    assert fit.poles.size


@pytest.mark.parametrize("size", swept(2, 8))
@pytest.mark.parametrize("orders", [(), (4, 4)], ids=str)
@pytest.mark.parametrize("kind", ["response", "magnitude"])
def test_a_gain_that_the_data_disagree_with_is_not_cancelled(size, orders, kind):
    w = np.geomspace(0.1, 30, 80 + 15 * size)
    h = response([1], [1, 1.2, 1], w, True)
    function, data = (fit_frequency, h) if kind == "response" else (fit_magnitude, abs(h))
    fit = with_advice(function, data, w, *orders, analog=True, dc_gain=1.05)[0]
    assert fit.response(1e-5) == pytest.approx(1.05, abs=1e-3)


@pytest.mark.parametrize("seed", swept(4, 40))
@pytest.mark.parametrize("notch", [np.pi, 1.0, 0.0])
def test_nor_is_a_known_zero(seed, notch):
    rng, w = np.random.default_rng(seed), np.linspace(0, np.pi, 100 + seed)
    h = with_relative_noise(rng, response(noise(rng, 4, True), [1, -0.8, 0.5, -0.2], w), 0.01)
    zeros = np.exp([1j * notch, -1j * notch]) if notch == 1 else [np.cos(notch)]
    fit = with_advice(fit_frequency, h, w, 6, 6, known_zeros=zeros)[0]
    assert abs(fit.response(abs(notch - 1e-6))) < 0.01 * abs(h).max()


@pytest.mark.parametrize("corner", [1e-2, 1e-3, 1e-4])
def test_a_real_pole_beside_a_constraint_stays(corner):
    w = np.geomspace(1, 100, 100)
    h = response([5, 0], np.convolve([1, corner], [1, 5]), w, True)
    fit = fit_frequency(h, w, 1, 2, analog=True, known_zeros=[0])
    assert np.sort(fit.poles.real) == pytest.approx([-5, -corner], rel=1e-6)


BANDS = {
    "low-pass": ([(0, 0.4)], [(0.7, 2.6)]),
    "band-pass": ([(1, 1.6)], [(0, 0.6), (2.1, np.pi)]),
}


@pytest.mark.parametrize("size", swept(1, 8, first=64))
@pytest.mark.parametrize("stop", [0, 1e-4])
@pytest.mark.parametrize("order", [6, 8, 12])
@pytest.mark.parametrize("name", BANDS)
def test_transitions_and_stop_bands_cost_a_design_little(name, order, stop, size):
    """The classical fit is free to peak between the bands, and does so by up to 100 dB."""
    w = np.linspace(0, np.pi, size, endpoint=False)
    passed, stopped = (sum((low <= w) & (w <= high) for low, high in each) for each in BANDS[name])
    h, weight = (passed + stop) * np.exp(-0.9j * order * w), passed + stopped
    classical = fit_frequency(h, w, order, order, weight=weight, method="levenberg-marquardt")
    fit = with_advice(fit_frequency, h, w, order, order, weight=weight, headroom=20)[0]
    assert fit.error < 2 * classical.error


@pytest.mark.parametrize("size", swept(2, 12, first=100))
def test_a_transition_band_gets_no_pseudo_observations(size):
    w = np.linspace(0, np.pi, size)
    w = w[(w < 0.5) | (w > 2)]
    ellip = abs(signal.freqz(*signal.ellip(6, 1e-4, 100, 0.5, fs=2 * np.pi), w)[1])
    fit = with_advice(fit_magnitude, 1.0 * (w < 1), w, 6, 6, scale="linear")[0]
    assert fit.error < relative_error(ellip, 1.0 * (w < 1))


@needs_corpus
@pytest.mark.parametrize("first", [0, 1])
def test_a_beams_sharp_modes_are_not_pulled_to_a_model_that_lacks_them(first):
    item = corpus.load(CORPUS, "mech_accelerance_1")
    h, w = item["h"][first:], 2 * np.pi * item["f_hz"][first:]
    free = fit_frequency(h[::2], w[::2], 8, 8, analog=True, headroom=np.inf)
    fit = with_advice(fit_frequency, h[::2], w[::2], 8, 8, analog=True)[0]
    ours, theirs = (relative_error(each.response(w[1::2]), h[1::2]) for each in (fit, free))
    assert ours < 1.2 * theirs


@needs_corpus
@pytest.mark.parametrize("robust", [False, True])
def test_a_beams_first_mode_on_one_sample_is_fitted(robust):
    item = corpus.load(CORPUS, "prediction/beam_hammer")
    h, hz = item["h"], item["f_hz"]
    fit, advice = with_advice(fit_frequency, h, 2 * np.pi * hz, analog=True, robust=robust)
    first_mode = hz[abs(h[hz < 100]).argmax()]
    assert abs(fit.poles.imag / (2 * np.pi) - first_mode).min() < hz[1] - hz[0]
    assert "robust" not in advice


def test_a_fit_that_is_smooth_between_its_samples_is_not_examined(monkeypatch):
    monkeypatch.setattr("invfreqpy._poles.trial.Linearisation", None)
    w = np.linspace(0, np.pi, 300)
    h = with_relative_noise(np.random.default_rng(0), response([1, 0.5], [1, -1, 0.5], w), 0.01)
    assert fit_frequency(h, w, 1, 2).error < 0.02
