"""A poor fit says why, and its advice is true."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from invfreqpy import fit_exponentials, fit_frequency, fit_impulse, fit_io, fit_magnitude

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

SEEDS = pytest.mark.parametrize("seed", range(4))


@SEEDS
@pytest.mark.parametrize("analog", [False, True])
@pytest.mark.parametrize("reason", ["conj", "fit_magnitude", "delay='auto'", "stable=False"])
def test_in_frequency(seed, analog, reason):
    rng, w = np.random.default_rng(seed), grid(analog, 150)
    b, a = random_system(rng, 1, 3, analog)
    if reason == "stable=False":
        a = np.convolve(random_system(rng, 0, 2, analog)[1], [1, -1.3])
    h = with_relative_noise(rng, response(b, a, w, analog), 0.005)
    late = h * np.exp(-1j * w * (1 + 3 * seed))
    data = {"conj": h.conj(), "fit_magnitude": abs(h), "delay='auto'": late}.get(reason, h)
    poor, advice = with_advice(fit_frequency, data, w, 1, 3, analog=analog)
    assert reason in advice
    better = {
        "conj": lambda: fit_frequency(data.conj(), w, 1, 3, analog=analog),
        "fit_magnitude": lambda: fit_magnitude(data, w, 1, 3, analog=analog, scale="linear"),
        "delay='auto'": lambda: fit_frequency(data, w, 1, 3, analog=analog, delay="auto"),
        "stable=False": lambda: fit_frequency(data, w, 1, 3, analog=analog, stable=False),
    }[reason]()
    assert better.error < poor.error / 3


@SEEDS
@pytest.mark.parametrize(
    "options",
    [
        {"offset": True},
        {"from_rest": False},
        {"offset": True, "from_rest": False},
        {"delay": "auto"},
        {"stable": False},
    ],
    ids=" ".join,
)
def test_in_a_record(seed, options):
    rng = np.random.default_rng(seed)
    b, a = random_system(rng, 2, 2)
    a = a * (1.01 / a[2] ** 0.5) ** np.arange(3) if "stable" in options else a
    x = noise(rng, 300, True) + 40 * (len(options) == 2)
    y = signal.lfilter(
        np.r_[np.zeros(9 * ("delay" in options)), b],
        a,
        np.r_[x[:50] * (1 + 9 * (len(options) == 1)) * ("from_rest" in options), x],
    )[50:]
    y += 20 * ("offset" in options) + 0.003 * y.std() * noise(rng, 300, True)
    poor, advice = with_advice(fit_io, y, x, 2, 2)
    advised = {"delay": 9} if "delay" in options else options
    assert "Passing " + " and ".join(f"{k}={v!r}" for k, v in advised.items()) + " makes" in advice
    better = fit_io(y, x, 2, 2, **options)
    assert relative_error(better.simulate(x), y) < poor.error / 3


@SEEDS
@pytest.mark.parametrize("nb", [4, 40])
def test_of_an_fir_filter(seed, nb):
    rng = np.random.default_rng(seed)
    b, x = 0.9 ** np.arange(nb + 1) * (1 + noise(rng, nb + 1, True) / 3), noise(rng, 900, True)
    y = signal.lfilter(b, 1, x) + 0.003 * noise(rng, 900, True)
    w, h = signal.freqz(b, 1, 300)
    assert "offset=True" in with_advice(fit_io, y + 20, x + 40, nb, 0)[1]
    assert "delay='auto'" in with_advice(fit_io, np.r_[np.zeros(90), y[:-90]], x, nb, 0)[1]
    assert "conj" in with_advice(fit_frequency, h.conj(), w, nb, 0)[1]
    assert "fit_magnitude" in with_advice(fit_frequency, abs(h), w, nb, 0)[1]
    assert not with_advice(fit_io, y + noise(rng, 900, True), x, nb, 0)[1]
    short, advice = with_advice(fit_frequency, h, w, nb // 2, 0)
    assert not advice
    assert_allclose(short.b, b[: nb // 2 + 1], atol=0.02)


def test_in_a_signal():
    h = impulse([1], [1, -1.5, 0.8], 200) + 1e-3 * noise(np.random.default_rng(0), 200, True)
    assert "about 25 samples" in with_advice(fit_impulse, np.r_[np.zeros(25), h], 0, 2)[1]
    assert "offset=True" in with_advice(fit_impulse, h + 1, 0, 2)[1]
    assert "offset=True" in with_advice(fit_exponentials, h + 1, 2)[1]
    assert (
        "stable=False"
        in with_advice(fit_impulse, np.cos(np.arange(99)) * 1.03 ** np.arange(99), 1, 2)[1]
    )


@SEEDS
@pytest.mark.parametrize("order", [1, 2, 4])
def test_noise_and_too_low_an_order_get_no_false_remedy(seed, order):
    rng, x = np.random.default_rng(seed), noise(np.random.default_rng(9), 400, True)
    systems = [random_system(rng, 10, 10), signal.butter(order + 2 + seed, 0.25)]
    cases = [(system, 0.003) for system in systems] + [(random_system(rng, order, order), 0.5)]
    for (b, a), level in cases:
        w, y = grid(False), signal.lfilter(b, a, x)
        h = with_relative_noise(rng, response(b, a, w), level)
        y += level * y.std() * noise(rng, 400, True)
        for call in (fit_frequency, h, w), (fit_io, y, x):
            fit, advice = with_advice(*call, order, order)
            assert not advice or (
                fit.error > 0.7 and advice.startswith("The model explains little")
            )


def test_where_the_orders_were_left_out():
    rng = np.random.default_rng(0)
    x, e = noise(rng, 400, True), 0.003 * noise(rng, 400, True)
    y = signal.lfilter([0, 0.4], [1, -0.8], x) + e
    assert "offset=True" in with_advice(fit_io, y + 20, x + 40)[1]
    h = np.r_[np.zeros(130), impulse([1, 1], [1, -1.4, 0.7], 270)] + e
    assert "delay='auto'" in with_advice(fit_impulse, h)[1]


@pytest.mark.parametrize("seed", swept(3, 12))
def test_an_offset_is_not_advised_to_take_the_models_place(seed):
    size = 50 + 5 * seed
    step = (
        1
        - 0.08 * np.exp(-np.arange(size) / 8)
        + 0.004 * noise(np.random.default_rng(seed), size, True)
    )
    assert "offset" not in with_advice(fit_io, np.ones(size), step, 1, 1)[1]


@pytest.mark.parametrize("seed", swept(2, 12))
@pytest.mark.parametrize("orders", [(), (4, 4)], ids=str)
def test_hum_is_not_blamed_on_the_start(seed, orders):
    rng, size = np.random.default_rng(seed), 250 + 20 * seed
    x, hum = noise(rng, size, True), 0.05 * np.sin(rng.uniform(0.2, 1) * np.arange(size) + seed)
    y = signal.lfilter(*signal.butter(2, 0.3), x) + hum + 0.001 * noise(rng, size, True)
    assert "rest" not in with_advice(fit_io, y, x, *orders)[1]


@pytest.mark.parametrize("seed", swept(2, 8))
def test_an_advance_is_seen_under_a_ripple(seed):
    w = np.linspace(0, 1.25, 300 + 20 * seed)
    h = (
        response([0.2], [1, -1.5, 0.7], w)
        * np.exp(1j * (3 + seed % 3) * w)
        * (1 + 0.05 * np.sin(400 * w**2))
    )
    poor, advice = with_advice(fit_frequency, h, w, 4, 4)
    assert "delay='auto'" in advice
    assert with_advice(fit_frequency, h, w, 4, 4, delay="auto")[0].error < poor.error / 3


@pytest.mark.parametrize("design", [signal.butter, signal.bessel])
@pytest.mark.parametrize("order", [2, 3])
def test_the_lag_of_a_high_order_is_no_delay(design, order):
    w = np.linspace(0, np.pi, 300)
    for cutoff in 0.2, 0.3:
        h = response(*design(12, cutoff), w)
        fit, advice = with_advice(fit_frequency, h, w, order, order)
        assert not advice or (fit.error > 0.7 and advice.startswith("The model explains little"))
