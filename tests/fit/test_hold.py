"""`Fit.to_analog`: the plant behind a held input."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from invfreqpy import FitWarning, fit_frequency, fit_io

from ..helpers import ANALOG, grid, noise, relative_error, response, with_advice
from .test_forms import fit_with


def held(zeros, poles, gain, fs):
    """The exact zero-order hold of a plant, computed in 120 digits and rounded as roots."""

    def expanded(roots):
        return list(np.atleast_1d(np.poly(np.array([mpmath.mpc(each) for each in roots], object))))

    with mpmath.workdps(120):
        # Repeated poles are moved apart by far less than float64 can see.
        p = [mpmath.mpc(each) + mpmath.mpf(10) ** -20 * (i + 1) for i, each in enumerate(poles)]
        z = [mpmath.exp(each / fs) for each in p]
        b = np.array(expanded(z), object) * (gain if len(zeros) == len(p) else 0)
        for i, pole in enumerate(p):
            r = gain * mpmath.fprod(pole - mpmath.mpc(each) for each in zeros)
            r /= mpmath.fprod(pole - other for other in p[:i] + p[i + 1 :])
            b[1:] += np.array(expanded(z[:i] + z[i + 1 :]), object) * (r * (z[i] - 1) / pole)
        lead = int(len(zeros) < len(p))
        found = mpmath.polyroots(b[lead:][::-1], 2000, extraprec=600, asc=True)
    found = np.array(found, complex)
    real = np.isreal(gain)
    if real:
        upper = found[found.imag > 1e-12]
        found = np.r_[upper, upper.conj(), found[abs(found.imag) <= 1e-12].real]
    first = complex(b[lead]).real if real else complex(b[lead])
    return fit_with(found, np.exp(np.array(poles) / fs), first, lead, real=real, fs=fs)


def modes(count, seed):
    rng = np.random.default_rng(seed)
    upper = (np.arange(count) + rng.uniform(0.5, 1, count)) * (1j - rng.uniform(0.01, 0.1, count))
    return np.r_[upper, upper.conj()]


@pytest.mark.parametrize(
    ("zeros", "poles", "gain", "fs"),
    [
        ([], [-2], 6, 10),
        ([-5], [-1], 2, 10),
        ([-5, -7], [-1, -2, -3], 1e-30, 10),
        ([-5, -7], [-1, -2, -3], 1e30, 10),
        ([-2], [-1e-6 + 3j, -1e-6 - 3j, -1], 1, 10),
        ([], [0], 3, 10),
        ([], [0, 0], 3, 100),
        ([-1], [0, 0, -4], 3, 50),
        ([], [-1] * 4, 1, 10),
        ([2], [-1 + 3j, -1 - 3j] * 2, -4, 20),
        ([0], [3j, -3j], 1, 5),
        ([-3], [1, -1, -10], 1, 30),
        ([-2e3], [-1, -30], 1, 100),
        ([-1e9], [-3e8 + 2e9j, -3e8 - 2e9j, -5e8], 1e18, 1e10),
        ([1 + 1j], [-1 + 2j, -0.5 - 1j, -2], 1 + 2j, 10),
        ([], signal.buttap(8)[1], 1, 3),
        (modes(9, 1), modes(10, 2), 1, 5),
        pytest.param(modes(3, 1), modes(13, 2), 1, 8, marks=pytest.mark.sweep),
        pytest.param(modes(12, 3), modes(12, 4), 1, 100, marks=pytest.mark.sweep),
    ],
)
def test_the_plant_comes_back_with_its_own_zeros(zeros, poles, gain, fs):
    plant = held(zeros, poles, gain, fs).to_analog()
    assert isinstance(plant, signal.lti)
    assert_allclose(np.sort(abs(plant.zeros)), np.sort(np.abs(zeros)), 1e-7, 1e-9)
    assert plant.gain == pytest.approx(gain, 1e-7)
    w = fs * np.geomspace(1e-3, 3, 200)
    ours = plant.gain * signal.freqs_zpk(plant.zeros, plant.poles, 1, w)[1]
    assert_allclose(ours, gain * signal.freqs_zpk(zeros, poles, 1, w)[1], rtol=1e-6)


@pytest.mark.parametrize("method", ["auto", "steiglitz-mcbride"])
@pytest.mark.parametrize("level", [0, 0.01])
def test_the_hold_of_the_plant_is_the_fit(level, method):
    rng = np.random.default_rng(0)
    b, a, _ = signal.cont2discrete(ANALOG, 0.2)
    x = noise(rng, 1000, real=True)
    y = signal.lfilter(b[0], a, x) + level * noise(rng, 1000, real=True)
    fit = fit_io(y, x, 4, 4, fs=5, method=method)
    plant = fit.to_analog()
    again = plant.to_ss().to_discrete(0.2)
    assert relative_error(signal.dlsim(again, x)[1][:, 0], signal.sosfilt(fit.sos, x)) < 1e-8
    w = grid(True)
    assert relative_error(plant.freqresp(w)[1], response(*ANALOG, w, True)) < 1e-8 + 3 * level
    assert plant.zeros.size == (4 if level else 2)


@pytest.mark.parametrize(
    ("dead", "nb", "delay"), [(0, 0, 1), (0, 1, 0), (7, 0, 8), (7, 1, 7), (7, 0, "auto")]
)
def test_a_step_test_gives_a_lag_and_a_dead_time(dead, nb, delay):
    y = 3 * -np.expm1(-0.2 * np.maximum(np.arange(80) - dead, 0))
    fit = fit_io(y, np.ones(80), nb, 1, delay=delay)
    plant = fit.to_analog()
    assert plant.zeros.size == 0
    assert_allclose([plant.gain, plant.poles[0], fit.delay - (nb == 0)], [0.6, -0.2, dead])


def test_a_gain_is_its_own_plant():
    plant = fit_io([2.0, 4, 2], [1.0, 2, 1], 0, 0).to_analog()
    assert (plant.poles.size, plant.gain) == (0, pytest.approx(2))


@pytest.mark.parametrize(
    ("fit", "reason"),
    [
        (fit_with([0.3], [0.5, 0]), "pole at z = 0,"),
        (fit_with([0.3, 2], [0.5]), "nb=2 above na=1"),
        (fit_frequency([1, 0.5], [1, 2], 0, 0, analog=True), "analog already"),
    ],
)
def test_it_says_why_there_is_no_plant(fit, reason):
    with pytest.raises(ValueError, match=reason):
        fit.to_analog()


@pytest.mark.parametrize("negative", [[-0.01], [-0.4], [-0.98], [-0.3, -0.8]], ids=str)
@pytest.mark.parametrize("zeros", [[], [0.3], [0.3, -2, 0.1]], ids=str)
def test_a_negative_pole_becomes_a_pair_at_half_the_sampling_rate(negative, zeros):
    fit = fit_with(zeros, [0.7 + 0.5j, 0.7 - 0.5j, *negative])
    plant, advice = with_advice(fit.to_analog)
    assert "pair of poles at half the sampling rate" in advice
    assert "differs" not in advice
    assert plant.poles.size == 2 + 2 * len(negative)
    steps = np.arange(40)
    assert plant.step(T=steps)[1] == pytest.approx(fit.simulate(np.ones(40)), abs=1e-5, rel=1e-6)


@pytest.mark.parametrize("zero", [-2.4, -0.3, 0.3, 1.25])
@pytest.mark.parametrize("others", [[-0.5], [0.2 + 0.7j, 0.2 - 0.7j]], ids=str)
@pytest.mark.parametrize("gap", [0, 1e-14, 1e-12, 1e-9])
def test_a_pole_that_is_almost_an_integrator(zero, others, gap):
    fit = fit_with([zero], [1 - gap, *others])
    plant, advice = with_advice(fit.to_analog)
    assert "differs" not in advice
    assert relative_error(plant.step(T=np.arange(40))[1], fit.simulate(np.ones(40))) < 1e-6


def test_it_warns_of_a_plant_that_rounding_spoils():
    with pytest.warns(FitWarning, match="differs from the model"):
        fit_with([], [-0.5 + 1e-9j, -0.5 - 1e-9j] * 2).to_analog()
