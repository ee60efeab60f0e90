"""The same data give the same model, however they are presented."""

import numpy as np
import pytest
from scipy import signal

from benchmarks import properties
from invfreqpy import fit_frequency, fit_impulse, fit_io, fit_magnitude, fit_shared

from ..helpers import (
    grid,
    impulse,
    noise,
    random_system,
    relative_error,
    response,
    swept,
    with_advice,
    with_relative_noise,
)

CHECKS = [check for checks in properties.CHECKS.values() for check in checks]


@pytest.mark.sweep
@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
def test_the_generator_keeps_each_property(check):
    assert sum(properties.results(check, 12, first=3000).values()) >= 11


def noisy_impulse(seed):
    rng, size = np.random.default_rng(seed), 64 + 37 * seed
    h = impulse(*random_system(rng, 4, 4), size)
    return h + 0.01 * h.std() * noise(rng, size, True)


@pytest.mark.parametrize("seed", swept(2, 8))
def test_mirrored_and_repeated_samples_count_once(seed):
    x = noisy_impulse(seed)
    h, w = np.fft.rfft(x), 2 * np.pi * np.fft.rfftfreq(x.size)
    once = fit_frequency(h, w)
    whole = with_advice(fit_frequency, np.fft.fft(x), 2 * np.pi * np.fft.fftfreq(x.size))[0]
    thrice = fit_frequency(np.tile(h, 3), np.tile(w, 3))
    shared = fit_shared(np.tile([h, 2 * h], 2), np.tile(w, 2))
    magnitude = fit_magnitude(np.tile(abs(h), 2), np.tile(w, 2))
    assert once.na == whole.na == thrice.na
    assert shared.poles.size == fit_shared([h, 2 * h], w).poles.size
    assert magnitude.na == fit_magnitude(abs(h), w).na
    assert thrice.modes.damping_std == pytest.approx(once.modes.damping_std, rel=0.01)


@pytest.mark.parametrize("p", [2, 4])
def test_a_repeated_sample_still_weighs_more(p):
    rng, w = np.random.default_rng(0), grid(False, 60)
    h, counts = response(*signal.butter(6, 0.3), w), rng.integers(1, 6, 60)
    repeated = fit_frequency(h.repeat(counts), w.repeat(counts), 3, 3, p=p, tol=1e-12)
    weighted = fit_frequency(h, w, 3, 3, p=p, weight=counts ** (2 / p), tol=1e-12)
    assert repeated.a == pytest.approx(weighted.a, abs=1e-4)


@pytest.mark.parametrize("seed", swept(2, 8))
@pytest.mark.parametrize("padding", [1.5, 2, 8])
@pytest.mark.parametrize("bins", [slice(None), slice(-1), slice(1, None)], ids=str)
def test_padding_adds_no_samples(seed, padding, bins):
    x = noisy_impulse(seed)
    size = 2 * int(padding * x.size / 2)
    h, w = np.fft.rfft(x, size), 2 * np.pi * np.fft.rfftfreq(size)
    assert fit_frequency(h[bins], w[bins]).na <= 5


@pytest.mark.parametrize("taps", [11, 31, 55, 57])
@pytest.mark.parametrize("cutoff", [0.3, 0.9])
def test_an_exact_fir_filter_is_not_taken_for_padded_noise(taps, cutoff):
    w, h = signal.freqz(signal.firwin(taps, cutoff))
    assert fit_frequency(h, w).error < 1e-9


@pytest.mark.parametrize("seed", swept(2, 6))
def test_samples_of_weight_0_are_no_noise_floor(seed):
    rng, n = np.random.default_rng(seed), np.arange(400 + 50 * seed)
    h = 0.995**n * np.cos(0.4 * n) + 0.01 * noise(rng, n.size, True)
    assert fit_impulse(h, weight=(n < 120) | (n > n.size - 60)).na <= 4


@pytest.mark.parametrize("seed", swept(2, 8))
@pytest.mark.parametrize("gap", [100, 250, 1000])
def test_the_gaps_between_joined_records_do_not_change_the_order(seed, gap):
    def joined(signals):
        return np.concatenate([np.pad(each, (0, gap)) for each in signals])

    rng = np.random.default_rng(seed)
    inputs = np.ones(60), noise(rng, 100, True), np.sin(0.3 * np.arange(80))
    y = joined(signal.lfilter([0.2, 0.1], [1, -1.5, 0.7], x) for x in inputs)
    weight = joined(map(np.ones_like, inputs))
    fit = fit_io(y + 0.02 * noise(rng, y.size, True), joined(inputs), weight=weight)
    assert fit.na == 2
    assert "The residual looks like noise" in " ".join(fit.summary().split())


@pytest.mark.parametrize("seed", swept(2, 12))
def test_the_chosen_order_is_not_wild_at_samples_of_weight_0(seed):
    """Noise that fades with the signal can be fitted exactly, which spoils the samples between."""
    rng = np.random.default_rng(seed)
    clean = impulse(*random_system(rng, 4, 4), 100 + 10 * seed)
    weight = np.ones(clean.size)
    weight[rng.choice(np.arange(6, 30), 4, replace=False)] = 0
    h = clean * (1 + 0.001 * noise(rng, clean.size, True))
    fit = with_advice(fit_impulse, h, weight=weight)[0]
    assert relative_error(fit.simulate(np.arange(h.size) == 0), clean) < 0.005


@pytest.mark.parametrize("seed", swept(3, 12))
def test_complex_noise_is_not_fitted(seed):
    rng, w = np.random.default_rng(seed), grid(False, 100 + 30 * seed, real=False)
    h = response(*random_system(rng, 3, 3, real=False), w)
    assert fit_frequency(h + 0.003 * noise(rng, w.size), w, real=False).na == 3


@pytest.mark.parametrize("seed", swept(2, 10))
@pytest.mark.parametrize("level", [0.5, 3, 40, -500])
def test_a_step_about_an_operating_point_is_right_or_says_so(seed, level):
    rng, n = np.random.default_rng(seed), np.arange(400 + 30 * seed)
    x = 1.0 * (n >= 40)
    y = 20 + signal.lfilter(np.r_[np.zeros(25), 0.06], [1, -0.98], x)
    y += 0.01 * noise(rng, n.size, True)
    options = {"delay": "auto", "offset": True}
    assert fit_io(y, x, 0, 1, **options).response(0) == pytest.approx(3, rel=0.01)
    assert "from_rest=False" in with_advice(fit_io, y, level + x, 0, 1, **options)[1]
    fit = fit_io(y, level + x, 0, 1, from_rest=False, **options)
    assert fit.response(0) == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("seed", swept(1, 5))
def test_a_record_that_really_starts_from_0_is_not_warned(seed):
    rng = np.random.default_rng(seed)
    x = 5 + np.repeat(noise(rng, 20, True), 20)
    y = 2 + signal.lfilter([0.1], [1, -0.95], x) + 0.01 * noise(rng, 400, True)
    assert not with_advice(fit_io, y, x, 0, 1, offset=True)[1]


@pytest.mark.parametrize("kind", ["response", "magnitude", "shared"])
def test_relative_weights_do_not_bias_the_gain(kind):
    w, gains = np.geomspace(0.01, 100, 2000), []
    options = {"analog": True, "weight": "relative"}
    for rng in map(np.random.default_rng, range(6)):
        h = with_relative_noise(rng, np.tile(1 / (1 + 1j * w), (2, 1)), 0.1)
        size = (1 + 0.1 * noise(rng, w.size, True)) / abs(1 + 1j * w)
        fit = {
            "response": lambda: fit_frequency(h[0], w, 0, 1, **options),  # noqa: B023
            "magnitude": lambda: fit_magnitude(size, w, 0, 1, scale="linear", **options),  # noqa: B023
            "shared": lambda: fit_shared(h, w, 0, 1, **options)[1],  # noqa: B023
        }[kind]()
        gains.append(abs(fit.response(0)))
    assert np.mean(gains) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("seed", swept(1, 4))
@pytest.mark.parametrize("length", [3, 6, 10])
@pytest.mark.parametrize("kind", ["response", "magnitude", "impulse", "record"])
def test_a_run_of_bad_samples_changes_nothing(seed, length, kind):
    rng, size = np.random.default_rng([seed, length]), 100 + 30 * seed
    w, x, system = grid(False, size), noise(rng, size, True), ([1, 0.4], [1, -1.5, 0.9])
    clean, call = {
        "response": (response(*system, w), lambda y: fit_frequency(y, w, 4, 4, robust=True)),
        "magnitude": (abs(response(*system, w)), lambda y: fit_magnitude(y, w, 4, 4, robust=True)),
        "impulse": (impulse(*system, size), lambda y: fit_impulse(y, 4, 4, robust=True)),
        "record": (signal.lfilter(*system, x), lambda y: fit_io(y, x, 4, 4, robust=True)),
    }[kind]
    data = clean + 0.002 * noise(rng, size, np.isrealobj(clean))
    data[rng.integers(12, 50) + np.arange(length)] *= 0.1
    assert relative_error(call(data).response(w), response(*system, w)) < 0.01


@pytest.mark.parametrize("count", [4, pytest.param(40, marks=pytest.mark.sweep)])
def test_a_run_early_in_a_brief_response(count):
    misses = 0
    for rng in map(np.random.default_rng, range(count)):
        order = 2 * rng.integers(1, 4)
        clean = impulse(*random_system(rng, order, order), 200)
        level, run = 0.003 * abs(clean).max(), rng.integers(12, 30) + np.arange(rng.integers(3, 11))
        h = clean + level * noise(rng, 200, True)
        h[run] = 0 if rng.random() < 0.5 else h[run] + 200 * level
        fit = with_advice(fit_impulse, h, order, order, robust=True)[0]
        misses += (fit.simulate(np.arange(200) == 0) - clean).std() > level
    assert misses <= np.ceil(count / 10)


@pytest.mark.parametrize("seed", swept(3, 8))
def test_a_chosen_order_does_not_fit_a_dropout_as_a_notch(seed):
    poles, w = np.array([0.95 * np.exp(0.4j), 0.9 * np.exp(1.3j)]), grid(False, 200)
    clean = abs(response([1, 0.5, 0.2], np.poly(np.append(poles, poles.conj())).real, w))
    gains = clean * (1 + 0.023 * noise(np.random.default_rng(seed), 200, True))
    gains[50:55] *= 0.3
    assert fit_magnitude(gains, w, robust=True).outliers.tolist() == [*range(50, 55)]


@pytest.mark.parametrize("seed", swept(6, 40))
@pytest.mark.parametrize("delay", [5, "auto"])
def test_an_onset_is_no_outlier(seed, delay):
    rng = np.random.default_rng(seed)
    clean = np.r_[np.zeros(5), impulse(*random_system(rng, 3, 3), 150)]
    h, clicks = clean + 0.002 * clean.std() * noise(rng, 155, True), rng.choice(130, 2) + 20
    h[clicks] += 2 * abs(clean).max()
    fit = fit_impulse(h, 3, 3, delay=delay, robust=True)
    assert relative_error(fit.simulate(np.arange(155) == 0), clean) < 0.01


@pytest.mark.parametrize("seed", swept(2, 10))
def test_where_starts_disagree_the_other_samples_decide(seed):
    """With spurious poles, the fit that keeps a run has the lower error on all the samples."""
    rng, w = np.random.default_rng(seed), np.geomspace(0.1, 1e4, 70 + 3 * seed)
    clean = 1 + 2 / (1 + (0.3j * w) ** 0.75)
    h, run = with_relative_noise(rng, clean, 0.002), rng.integers(5, 55) + np.arange(7)
    h[run] = 0
    fit = fit_frequency(h, w, 8, 8, analog=True, robust=True)
    assert set(run) <= set(fit.outliers)
    assert fit.outliers.size <= run.size + 2
    assert relative_error(fit.response(w), clean) < 0.01
