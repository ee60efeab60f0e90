"""What the caller knows of the model, and poles on or beyond the boundary."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from invfreqpy import FitWarning, fit_frequency, fit_impulse, fit_io, fit_magnitude, fit_shared

from ..helpers import (
    ELLIP,
    grid,
    impulse,
    noise,
    noisy_digital,
    relative_error,
    response,
    with_relative_noise,
)

W = np.geomspace(0.1, 100, 120)
RELATIVE = {"analog": True, "weight": "relative"}
SEEDS = pytest.mark.parametrize("seed", range(3))


@SEEDS
def test_known_zeros_hold_a_sensor_below_its_table(seed):
    sensor = [0, 0], [-90, -1 + 1.2j, -1 - 1.2j], 50
    w, h = signal.freqs_zpk(*sensor, np.geomspace(0.5, 200, 25))
    h = with_relative_noise(np.random.default_rng(seed), h, 0.01)
    for fit in (
        fit_frequency(h, w, 2, 3, known_zeros=[0, 0], **RELATIVE),
        fit_magnitude(abs(h), w, 2, 3, analog=True, known_zeros=[0, 0]),
    ):
        assert_array_equal(fit.zpk[0], [0, 0])
        assert_allclose(fit.response([0.01]), signal.freqs_zpk(*sensor, [0.01])[1], rtol=0.04)


@pytest.mark.filterwarnings("ignore:The fit is poor", "ignore:The model explains little")
@pytest.mark.parametrize("kind", ["frequency", "magnitude", "impulse", "io"])
@pytest.mark.parametrize("gain", [1, -2.5, 0])
@pytest.mark.parametrize("more", [{}, {"p": 6}, {"max_radius": 0.8}, {"real_poles": True}])
def test_what_is_known_is_held_exactly(kind, gain, more):
    b, a = signal.butter(7, 0.25)
    w, x = grid(False, 100)[1:], noise(np.random.default_rng(0), 150, True)
    known = {"known_poles": [0.3], "known_zeros": [-1, 0.6j, -0.6j], "dc_gain": gain} | more
    fit = {
        "frequency": lambda: fit_frequency(gain * response(b, a, w) + 0.01, w, 5, 4, **known),
        "magnitude": lambda: fit_magnitude(
            abs(response(b, a, w)), w, 5, 4, scale="linear", **known
        ),
        "impulse": lambda: fit_impulse(impulse(b, a, 80), 5, 4, **known),
        "io": lambda: fit_io(
            signal.lfilter(b, a, x), x, 5, 4, offset=True, from_rest=False, **known
        ),
    }[kind]()
    assert {-1, 0.6j, -0.6j} <= set(fit.zpk[0])
    assert 0.3 in fit.poles
    assert fit.response(0) == pytest.approx(gain, rel=1e-12, abs=1e-15)
    assert abs(fit.poles).max() <= more.get("max_radius", 1)
    assert not ("real_poles" in more and fit.poles.imag.any())


def test_with_every_pole_known_the_fit_is_linear():
    h, w = noisy_digital()
    poles, weight = np.roots(ELLIP[1]), 1 + w
    fit = fit_frequency(h, w, 5, 4, known_poles=poles, dc_gain=0.9, weight=weight)
    columns = np.exp(-1j * np.outer(w, np.arange(6))) / response(ELLIP[1], 1, w)[:, None]
    normal = ((weight * columns.conj().T) @ np.c_[columns, h]).real
    with_constraint = np.block([[normal[:, :6], np.ones((6, 1))], [np.ones(6), 0]])
    expected = np.linalg.solve(with_constraint, np.r_[normal[:, 6], 0.9 * ELLIP[1].sum()])
    assert_allclose(fit.b, expected[:6], atol=1e-10)
    assert fit.iterations <= 1


def test_many_known_poles_keep_their_accuracy():
    zeros, poles, gain = signal.cheby2(15, 60, [0.02, 0.05], "band", output="zpk")
    w, h = signal.freqz_zpk(zeros, poles, gain, np.geomspace(1e-3, 3, 1000))
    assert fit_frequency(h, w, 30, 30, known_poles=poles).error < 1e-10


@SEEDS
def test_a_known_integrator(seed):
    rng = np.random.default_rng(seed)
    clean = response([4, 12], [1, 2, 20, 0], W, True)
    fit = fit_frequency(with_relative_noise(rng, clean, 0.02), W, 1, 3, known_poles=[0], **RELATIVE)
    assert_allclose(fit.response(W), clean, rtol=0.02)
    x = noise(rng, 400, True)
    y = signal.lfilter([0, 0.3], [1, -1.7, 0.7], x)[100:] + 0.02 * noise(rng, 300, True)
    fit = fit_io(y, x[100:], 1, 2, known_poles=[1], from_rest=False)
    assert_allclose(fit.a, [1, -1.7, 0.7], atol=0.005)


@SEEDS
def test_real_poles_of_a_ladder(seed):
    w = np.logspace(-2, 5, 90)
    clean = sum(r / (1 + 1j * w * t) for r, t in [(1, 3e-4), (2, 0.01), (4, 0.2), (3, 5)])
    h = with_relative_noise(np.random.default_rng(seed), clean, 0.01)
    fit = fit_frequency(h, w, 6, 7, real_poles=True, **RELATIVE)
    assert not fit.poles.imag.any()
    assert_allclose(fit.response(w), clean, rtol=0.02)
    assert fit_frequency(h, w, real_poles=True, **RELATIVE).poles.size == 4


BOUNDARY = {
    "double integrator": ([1, 0.1, 5], [1, 0.2, 12, 0, 0]),
    "only integrators": ([1, 5, 6], [1, 0, 0]),
    "triple integrator": ([1, 1], [1, 4, 0, 0, 0]),
    "undamped": ([1, 2], [1, 3, 7, 21]),
}


@pytest.mark.parametrize("name", BOUNDARY)
@pytest.mark.parametrize("options", [{}, {"stable": False}, {"method": "levenberg-marquardt"}])
def test_exact_poles_on_the_boundary_survive_into_the_roots(name, options):
    b, a = BOUNDARY[name]
    h = response(b, a, W, True)
    fit = fit_frequency(h, W, len(b) - 1, len(a) - 1, **RELATIVE, **options)
    assert_allclose(fit.response(W), h, rtol=1e-8)


@pytest.mark.parametrize("a", [[1, -1], [1, -2, 1], [1, -1.2, 1], [1, 0.5, -0.5], [1, -1.9, 1.06]])
@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.filterwarnings("ignore:At .* where there are no samples")
def test_marginal_and_growing_signals(a, level):
    rng, na = np.random.default_rng(0), len(a) - 1
    for x in signal.unit_impulse(200), noise(rng, 200, True):
        y = signal.lfilter([1, 0.4], a, x)
        y += level * y.std() * noise(rng, 200, True)
        given = (y, x) if x[1] else (y,)
        fit = (fit_io if x[1] else fit_impulse)(*given, 1, na, stable=False)
        assert_allclose(fit.a, a, atol=1e-9 + 5 * level)
        assert fit.error < 1e-9 + 1.2 * level


@SEEDS
@pytest.mark.parametrize("poles", [[5, -5, -30], [1 + 8j, 1 - 8j, -2], [0.5, 3, 20]], ids=str)
def test_an_unstable_plant(seed, poles):
    h = with_relative_noise(np.random.default_rng(seed), signal.freqs_zpk([], poles, 9, W)[1], 0.01)
    fit = fit_frequency(h, W, 0, 3, stable=False, **RELATIVE)
    assert_allclose(np.sort(fit.poles), np.sort(np.array(poles, complex)), rtol=0.02)


@SEEDS
@pytest.mark.parametrize("options", [{}, {"from_rest": False, "offset": True}])
@pytest.mark.parametrize("weight", [None, np.ones(2000)], ids=["plain", "weighted"])
def test_an_unstable_plant_under_feedback(seed, options, weight):
    rng = np.random.default_rng(seed)
    b, a, gain = np.array([0, 1, 0.3]), np.array([1, -1.7, 0.6]), 0.6
    reference, disturbance = noise(rng, 2000, True), 0.01 * noise(rng, 2000, True)
    x = signal.lfilter(a, a + gain * b, reference - gain * disturbance)
    y = signal.lfilter(b, a + gain * b, reference) + signal.lfilter(a, a + gain * b, disturbance)
    with pytest.warns(FitWarning, match="under feedback"):
        fit = fit_io(y + 5 * bool(options), x, 2, 2, stable=False, weight=weight, **options)
    assert_allclose(np.r_[fit.b, fit.a], np.r_[b, a], atol=0.003)
    assert fit.error == pytest.approx(relative_error(y + disturbance, y), rel=0.2)
    assert fit.offset == pytest.approx(5 * bool(options), abs=0.01)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"known_poles": [0.1, 0.2, 0.3]}, "3 roots, but na is 2"),
        ({"known_zeros": [0.1, 0.2], "dc_gain": 0}, "3 roots.*but nb is 2"),
        ({"known_poles": [0.5j]}, "without its conjugate"),
        ({"known_zeros": [0.5j, 0.5j]}, "without its conjugate"),
        ({"known_poles": [1.5]}, "unstable. Pass stable=False"),
        ({"known_poles": [0.9], "max_radius": 0.5}, "beyond max_radius"),
        ({"known_poles": [0.5j, -0.5j], "real_poles": True}, "Leave out real_poles"),
        ({"known_poles": [1]}, "lies on one of the frequencies"),
        ({"known_poles": np.exp([0.015j * np.pi, -0.015j * np.pi])}, "lies on one of"),
        ({"known_poles": [np.nan]}, "known_poles must be finite"),
        ({"known_zeros": [1], "dc_gain": 2}, "makes the gain there zero"),
        ({"dc_gain": 1j}, "dc_gain is complex"),
        ({"dc_gain": [1, 2]}, "dc_gain takes one number"),
        ({"stable": False, "max_radius": 0.9}, "leave out it or stable=False"),
        ({"known_poles": [0.5], "method": "levy"}, "cannot honour known_poles.*'auto'"),
        ({"stable": False, "method": "gauss-newton"}, "cannot honour stable=False.*'levy'"),
    ],
)
def test_contradictions(options, match):
    with pytest.raises(ValueError, match=match):
        fit_frequency(*noisy_digital(), 2, 2, **options)


def test_a_known_zero_at_the_origin_is_no_constraint_on_the_circle():
    w = np.linspace(0.1, 3, 100)
    assert fit_frequency(1 / (1 - np.exp(-1j * w)), w, 1, 1, known_zeros=[0]).error < 1e-9


def test_known_gains_have_the_shape_of_the_responses():
    gains = np.arange(1.0, 7).reshape(2, 3)
    h = gains[..., None] / (1 + 1j * W)
    assert_allclose(fit_shared(h, W, 0, 1, analog=True, dc_gain=gains).response(0.0), gains)
    with pytest.raises(ValueError, match=r"dc_gain has shape \(3, 2\)"):
        fit_shared(h, W, 0, 1, analog=True, dc_gain=gains.T)
