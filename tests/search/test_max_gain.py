"""A bound on the gain at every frequency."""

import warnings

import numpy as np
import pytest
from scipy import optimize, signal

from invfreqpy import FitWarning, fit_frequency, fit_impulse, fit_magnitude
from invfreqpy._search.search import Search

from ..helpers import (
    decibels,
    grid,
    impulse,
    noise,
    noisy_digital,
    random_system,
    relative_error,
    response,
    swept,
    with_advice,
    with_relative_noise,
)

W = grid(False, 150)


def peak_of(fit, analog=False):
    """By SciPy's bounded search, from every local maximum of a dense grid."""
    w = np.geomspace(1e-5, 1e7, 40_000) if analog else np.linspace(0, np.pi, 40_000)
    w = np.r_[-w[::-1], 0, w[w > 0]]
    gains = abs(fit.response(w))
    tops = signal.argrelmax(gains)[0]
    found = (
        optimize.minimize_scalar(
            lambda x: -abs(fit.response(x)), bounds=w[[top - 1, top + 1]], options={"xatol": 1e-13}
        )
        for top in tops[np.argsort(-gains[tops])[:8]]
    )
    return max([gains.max(), *(-each.fun for each in found)])


@pytest.mark.parametrize("seed", swept(1, 8))
@pytest.mark.parametrize(
    "kind",
    ["digital", "analog", "complex", "impulse", "magnitude", "FIR", "chosen", "p", "known", "free"],
)
def test_it_holds_everywhere_and_is_reached(seed, kind):
    rng, analog, real = np.random.default_rng(seed), kind == "analog", kind != "complex"
    system, w = random_system(rng, 4, 4, analog, real), grid(analog, 120 + 10 * seed, real)
    h = with_relative_noise(rng, response(*system, w, analog), 0.01)
    options = {"max_gain": (bound := rng.uniform(0.6, 0.95) * abs(h).max())}
    options |= {"p": {"p": 5}, "known": {"known_poles": [0.2]}, "free": {"headroom": np.inf}}.get(
        kind, {}
    )
    fit = {
        "impulse": lambda: fit_impulse(impulse(*system, 100), 4, 4, **options),
        "magnitude": lambda: fit_magnitude(abs(h), w, 4, 4, **options),
        "FIR": lambda: fit_frequency(h, w, 30, 0, **options),
        "chosen": lambda: fit_frequency(h, w, **options),
    }.get(kind, lambda: fit_frequency(h, w, 4, 4, analog=analog, real=real, **options))()
    assert 0.95 * bound < peak_of(fit, analog) <= bound
    assert analog or abs(signal.sosfreqz(fit.sos, 20_000, whole=True)[1]).max() <= bound


@pytest.mark.parametrize("seed", swept(2, 8))
@pytest.mark.parametrize("options", [{}, {"dc_gain": 1}], ids=str)
def test_a_constrained_solver_gains_little_on_it(seed, options):
    h = (1 + 0.03 * seed) * response(*signal.butter(7, 0.25 + 0.04 * seed), W)
    fit, dense = fit_frequency(h, W, 4, 4, max_gain=1, **options), np.linspace(0, np.pi, 800)

    def at(theta, w):
        return response(theta[:5], np.r_[1, theta[5:]], w)

    constraints = [{"type": "ineq", "fun": lambda theta: 1 - abs(at(theta, dense)) ** 2}]
    constraints += [{"type": "eq", "fun": lambda theta: at(theta, dense[:1]).real - 1}] * len(
        options
    )
    best = optimize.minimize(
        lambda theta: (relative_error(at(theta, W), h) / fit.error) ** 2,
        np.r_[fit.b, fit.a[1:]],
        constraints=constraints,
    )
    assert best.fun > 0.95**2
    assert peak_of(fit) <= 1
    assert not options or fit.response(0) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("order", swept(2, 9, first=7))
def test_a_loop_filter_pays_nothing_for_it(order):
    f = np.geomspace(31.5, 16000, 160)
    seconds = np.interp(np.log2(f / 31.5), np.arange(10), [5, 5, 4, 3, 2.5, 2, 1, 0.6, 0.3, 0.1])
    gain = 10 ** (-0.1 / seconds)
    fit = fit_magnitude(gain, f * np.pi / 24000, order, order, max_gain=1)
    assert peak_of(fit) <= 1
    assert abs(decibels(fit.response(f * np.pi / 24000) / gain)).max() < 0.2


@pytest.mark.parametrize("radius", [0.9999, 0.999999])
def test_exact_data_do_not_overrule_it_with_a_peak_between_their_samples(radius):
    h = response([0.05], np.poly(radius * np.exp([1.03j, -1.03j])).real, W)
    fit = fit_frequency(h, W, 2, 2, max_gain=2 * abs(h).max())
    assert abs(fit.response(np.angle(fit.poles))).max() <= 2 * abs(h).max()


def test_a_bound_that_is_not_reached_changes_nothing():
    h, w = noisy_digital()
    assert fit_frequency(h, w, 4, 4, max_gain=2).error == fit_frequency(h, w, 4, 4).error


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"dc_gain": -1.5}, "dc_gain is above max_gain=1"),
        ({"known_poles": [-1]}, "where the gain is infinite"),
        ({"analog": True, "nb": 3}, "grows without bound"),
        ({"analog": True, "nb": None, "known_zeros": [-1, -2, -3]}, "grows without bound"),
        ({"max_gain": -3}, r"10\*\*\(db/20\)"),
        ({"method": "levy"}, "cannot honour max_gain"),
    ],
)
def test_contradictions(options, match):
    h = noise(np.random.default_rng(0), W.size)
    with pytest.raises(ValueError, match=match):
        fit_frequency(**({"h": h, "w": W, "nb": 2, "na": 2, "max_gain": 1} | options))


@pytest.mark.parametrize("bound", [11, 30, 100, 1000])
def test_a_pole_comes_in_from_infinity(bound):
    w = np.geomspace(0.1, 10, 100)
    h = 1 + 1j * w
    fit = fit_frequency(h, w, 1, 1, analog=True, max_gain=bound)
    assert fit.error < 1.05 * np.linalg.norm(h / (1 + 1j * w / bound) - h) / np.linalg.norm(h)


@pytest.mark.parametrize("orders", [(None, 1), (2, None), (None, None)], ids=str)
def test_chosen_analog_orders_are_proper(orders):
    w = np.geomspace(0.1, 10, 60)
    h = response([1, 1, 4], [1, 1], w, True)
    assert abs(fit_frequency(h, w, *orders, analog=True, max_gain=20).response(1e20)) <= 20


def test_a_known_gain_that_gives_way_is_reported():
    """With every root known, the gain at pi is three times that at 0."""
    h = response([1, -0.5], [1], W)
    with pytest.warns(FitWarning, match="has 0.33333"):
        fit = fit_frequency(h, W, 1, 0, known_zeros=[0.5], dc_gain=1, max_gain=1)
    assert peak_of(fit) <= 1


@pytest.mark.parametrize("orders", [(), (4, 4)], ids=str)
def test_data_above_the_bound_are_named_as_the_cause(orders):
    hz = np.geomspace(20, 20e3, 31)
    gain = abs(1 + 200 / (1j * hz))
    least = np.sqrt(np.mean(np.maximum(20 * np.log10(gain / 1.5), 0) ** 2))
    advice = with_advice(fit_magnitude, gain, hz, *orders, fs=48e3, max_gain=1.5)[1]
    assert f"max_gain, which alone forces an error of {least:.3g}" in advice


@pytest.mark.parametrize("function", [fit_frequency, fit_magnitude])
def test_a_target_that_the_bound_rules_out_is_not_sought_at_every_order(function, monkeypatch):
    bounded, enforce = [], Search.enforce_max_gain
    monkeypatch.setattr(Search, "enforce_max_gain", lambda *a: bounded.append(1) or enforce(*a))
    w, h = signal.freqz([1], [1, -1.2, 0.8], 12)
    data = h if function is fit_frequency else abs(h)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert function(data, w, max_gain=2, target=0.01).error > 0.01
    assert len(bounded) == 1
