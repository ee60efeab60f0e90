"""`fit_exponentials` at any times, with weights, monotonic, and with n chosen."""

import math
import pickle

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

from benchmarks.exponentials import make_case, peer_error
from invfreqpy import FitWarning, RankWarning, fit_exponentials, fit_many

from ..helpers import awkward_vector, noise, relative_error, swept, with_advice

POLES = np.array([-3 - 40j * np.pi, -8, -3 + 40j * np.pi])
AMPLITUDES = np.array([np.exp(-1j), 1, np.exp(1j)]) / 2


def summed(t, poles=POLES, amplitudes=AMPLITUDES):
    return np.real_if_close(np.exp(np.multiply.outer(t, poles)) @ amplitudes, 1e6)


def measured(seed=0, size=200, level=0.01):
    rng = default_rng(seed)
    t = rng.uniform(0, 1, size)
    return summed(t) + level * noise(rng, size, True), t


def assert_found(terms, poles=POLES):
    assert terms.poles.size == len(poles)
    assert np.isfinite(terms.damping_std).all()
    assert (abs(terms.dampings + np.real(poles)) <= 5 * terms.damping_std).all()
    assert (abs(terms.frequencies - np.imag(poles) / (2 * np.pi)) <= 5 * terms.frequency_std).all()


@pytest.mark.parametrize("n", [3, None])
@pytest.mark.parametrize("start", [0, -2, 5])
@pytest.mark.parametrize("size", [40, 5000])
def test_exact_recovery_with_amplitudes_at_time_zero(n, start, size):
    x, t = measured(size=size, level=0)
    terms = fit_exponentials(x, n, t=t + start)
    assert_allclose(terms.poles, POLES, rtol=1e-9)
    assert_allclose(terms.frequencies, [-20, 0, 20], rtol=1e-9)
    assert_allclose(terms.amplitudes, AMPLITUDES * np.exp(-POLES * start), rtol=1e-6)
    at = np.linspace(0, 1.5, 12).reshape(3, 4)
    assert_allclose(terms.evaluate(at + start), summed(at), atol=1e-8)


@pytest.mark.parametrize("seed", swept(10, 100))
def test_it_does_as_well_as_curve_fit_from_the_truth(seed):
    case = make_case(seed)
    assert case.fit(case.count).error <= 1.01 * peer_error(case, case.poles, case.amplitudes)


@pytest.mark.parametrize("seed", swept(2, 10))
def test_the_order_and_the_unit_of_the_times_do_not_matter(seed):
    x, t = measured(seed, 100 + 50 * seed)
    copies, order = (x.copy(), t.copy()), np.argsort(t)
    terms, other = fit_exponentials(x, t=t), fit_exponentials(1e9 * x[order], t=1e-7 * t[order])
    assert_found(terms)
    assert_allclose(1e-7 * other.poles, terms.poles, rtol=1e-5)
    assert_allclose(terms.residual, x - summed(t, terms.poles, terms.amplitudes), atol=1e-12)
    assert_array_equal((x, t), copies)


def test_repeated_times_count_as_weights():
    x, t = measured(size=60)
    counts = default_rng(1).integers(1, 5, 60)
    repeated = fit_exponentials(np.repeat(x, counts), 3, t=np.repeat(t, counts))
    assert_allclose(repeated.poles, fit_exponentials(x, 3, t=t, weight=counts).poles, rtol=1e-4)


def test_even_times_give_what_a_rate_gives():
    t = np.arange(150) / 150
    x = summed(t) + 0.01 * noise(default_rng(0), 150, True)
    timed, sampled = fit_exponentials(x, 3, t=t), fit_exponentials(x, 3, fs=150)
    for name in "frequencies", "dampings", "amplitudes", "damping_std", "amplitude_std":
        assert_allclose(getattr(timed, name), getattr(sampled, name), rtol=1e-3)
    assert_allclose(timed.modes.shares, sampled.modes.shares, rtol=1e-3)
    assert_allclose(timed.evaluate(t + 0.003), sampled.evaluate(t + 0.003), atol=1e-5)


@pytest.mark.parametrize("seed", swept(1, 6))
def test_complex_terms_that_grow_and_decay_on_an_offset(seed):
    rng, poles = default_rng(seed), np.array([-2 - 40j, 3 + 300j])
    t = rng.uniform(0, 1, 200)
    x = 2j + summed(t, poles, [1, 0.1j]) + 0.01 * noise(rng, 200)
    terms = fit_exponentials(x, t=t, offset=True)
    assert_found(terms, poles)
    assert terms.offset == pytest.approx(2j, abs=0.01)


@pytest.mark.parametrize("n", [3, None])
def test_known_poles_are_in_s(n):
    x, t = measured()
    terms = fit_exponentials(x, n, t=t, known_poles=[-8])
    assert_found(terms)
    assert (terms.poles[1], terms.damping_std[1]) == (-8, 0)


def test_outliers_are_named_in_the_callers_order():
    x, t = measured()
    bad = np.sort(np.argsort(t)[[30, 90, 150]])
    x[bad] += 3
    assert f"Samples {', '.join(map(str, bad))} " in with_advice(fit_exponentials, x, 3, t=t)[1]
    terms = fit_exponentials(x, 3, t=t, robust=True)
    assert_found(terms)
    assert_array_equal(terms.outliers, bad)
    assert_allclose(terms.residual[bad], 3, atol=0.05)


def test_a_missing_offset_and_forbidden_growth_are_named():
    x, t = measured()
    assert "offset=True" in with_advice(fit_exponentials, x + 2, 3, t=t)[1]
    assert "stable=False" in with_advice(fit_exponentials, np.exp(3 * t), 1, t=t, stable=True)[1]


@pytest.mark.parametrize("seed", swept(1, 5))
@pytest.mark.parametrize("has_times", [True, False])
@pytest.mark.parametrize("gap", [slice(30), slice(50, 200)])
def test_gaps_of_weight_zero(seed, has_times, gap):
    t = np.arange(300) / 300
    x = summed(t) + 0.003 * noise(default_rng(seed), 300, True)
    x[gap] = t[gap] = np.nan
    times = {"t": t} if has_times else {"fs": 300}
    terms = fit_exponentials(x, weight=np.isfinite(x), **times)
    assert_found(terms)
    assert (abs(terms.amplitudes - AMPLITUDES) < 5 * terms.amplitude_std).all()
    assert_array_equal(np.isnan(terms.residual), np.isnan(x))
    assert_allclose(terms.poles, POLES if has_times else np.exp(POLES / 300), rtol=0.02)


@pytest.mark.parametrize("seed", swept(1, 5))
@pytest.mark.parametrize(
    ("jitter", "true", "found"),
    [(0, 0.7, 0.3), (1e-9, 0.49, 0.49), (1e-4, 0.7, 0.3), (0.03, 0.3, 0.3), (0.03, 0.7, 0.7)],
)
def test_the_lowest_alias_is_taken_unless_jitter_tells(seed, jitter, true, found):
    rng = default_rng(seed)
    t = np.arange(200) + jitter * rng.uniform(-1, 1, 200)
    x = np.exp(-0.01 * t) * np.cos(2 * np.pi * true * t + 1) + 0.01 * noise(rng, 200, True)
    assert_allclose(fit_exponentials(x, 2, t=t).frequencies, [-found, found], atol=1e-3)


@pytest.mark.parametrize("seed", swept(1, 3))
def test_a_term_too_faint_for_a_subsample_is_found(seed):
    rng = default_rng(seed)
    t = rng.uniform(0, 1, 60_000)
    x = np.exp(-3 * t) + 0.004 * np.cos(5000 * t) + 0.05 * noise(rng, t.size, True)
    assert_allclose(fit_exponentials(x, 3, t=t).poles.imag, [-5000, 0, 5000], atol=1.5)


@pytest.mark.parametrize("seed", swept(1, 5))
@pytest.mark.parametrize(("sign", "monotonic"), [(1, True), (-1, True), (1, False)])
def test_twelve_decades(seed, sign, monotonic):
    t, rates = np.geomspace(1e-6, 1e6, 100 + 30 * seed), 10.0 ** np.arange(-5, 6, 2)
    clean = 7 + sign * summed(t, -rates, np.ones(6))
    x = clean + 0.003 * noise(default_rng(seed), t.size, True)
    terms = fit_exponentials(x, t=t, offset=True, monotonic=monotonic)
    assert_found(terms, -rates)
    assert_allclose(terms.amplitudes, sign, rtol=0.02)


@pytest.mark.filterwarnings("ignore::invfreqpy.RankWarning")
@pytest.mark.parametrize("seed", swept(3, 20))
def test_spurious_monotonic_terms_reach_the_best_spectrum_of_one_sign(seed):
    rng = default_rng(seed)
    t, sign = np.geomspace(1e-3, 10, rng.integers(30, 120)), rng.choice([-1, 1])
    x = sign * summed(t, -(10 ** rng.uniform(-0.5, 2.5, 3)), np.ones(3))
    x += 0.01 * noise(rng, t.size, True)
    terms = fit_exponentials(x, 8, t=t, monotonic=True)
    assert (sign * terms.amplitudes.real >= 0).all()
    assert (terms.dampings > 0).all()
    assert not terms.frequencies.any()
    least = nnls(np.exp(-np.outer(t, np.geomspace(1e-2, 1e3, 300))), sign * x, maxiter=10**4)[1]
    assert np.linalg.norm(terms.residual) <= 1.005 * least


@pytest.mark.filterwarnings("ignore::invfreqpy.RankWarning")
@pytest.mark.parametrize("seed", swept(3, 20))
def test_no_real_pole_alternates(seed):
    x = 0.9 ** np.arange(40) + 0.01 * noise(default_rng(seed), 40, True)
    terms = fit_exponentials(x, 3, real_poles=True)
    assert not terms.frequencies.any()
    fitted = terms.poles ** np.arange(40)[:, None] @ terms.amplitudes
    assert relative_error(fitted, x - terms.residual) < 1e-7


@pytest.mark.parametrize("known", [-0.5, 0])
def test_a_known_pole_may_still_alternate_or_vanish(known):
    x = known ** np.arange(40) + 0.9 ** np.arange(40)
    terms = fit_exponentials(x, 2, real_poles=True, known_poles=[known])
    assert_allclose(np.r_[terms.poles, terms.amplitudes], [0.9, known, 1, 1], atol=1e-9)


def test_what_is_not_monotonic_is_said_to_be():
    t = np.linspace(0, 1, 100)
    with pytest.warns(FitWarning, match="Leave out monotonic=True"):
        fit_exponentials(np.exp(-3 * t) - 0.2 * np.exp(-40 * t), t=t, monotonic=True)


@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.parametrize(
    ("curve", "n", "options"),
    [
        (lambda t: t * np.exp(-3 * t), 2, {}),
        (lambda t: t, 1, {"offset": True}),
        (lambda t: np.exp(-3 * t), 3, {"monotonic": True}),
    ],
    ids=["repeated", "line", "spurious"],
)
def test_terms_that_cannot_be_told_apart_warn(curve, n, options, level):
    rng = default_rng(0)
    t = rng.uniform(0, 1, 100)
    with pytest.warns(RankWarning, match="do not tell"):
        terms = fit_exponentials(curve(t) + level * noise(rng, 100, True), n, t=t, **options)
    assert relative_error(terms.evaluate(t), curve(t)) < 0.01
    assert "Warning: The data do not tell" in terms.summary()


@pytest.mark.parametrize("seed", swept(2, 6))
def test_a_missed_tone_is_not_called_noise(seed):
    x, t = measured(seed, 400)
    x += 0.05 * np.cos(3000 * t)
    assert "does not look like white noise" in " ".join(
        fit_exponentials(x, 3, t=t).summary().split()
    )
    assert "looks like noise" in fit_exponentials(x, 5, t=t).summary()


def test_results_travel_between_processes():
    x, t = measured()
    first, second = fit_many(fit_exponentials, [x, 2 * x], 3, t=t)
    copy = pickle.loads(pickle.dumps(first))
    assert copy.summary() == first.summary()
    assert_allclose(2 * copy.evaluate(t), second.evaluate(t), atol=1e-6)
    assert_array_equal(pickle.loads(pickle.dumps(first.modes)).shares, first.modes.shares)


T = np.arange(1.0, 21)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t": T, "fs": 2}, "t takes the place of fs"),
        ({"t": T[1:]}, "t and x must have the same length"),
        ({"t": T + 0j}, "t must be real"),
        ({"t": np.r_[T[1:], np.nan]}, r"t\[19\] is nan"),
        ({"t": T.astype("m8[s]")}, "t takes numbers, not dates"),
        ({"t": 0 * T}, "x has 1 that count, at distinct times"),
        ({"t": np.r_[0, 1e-40, T[2:]]}, "Rescale t"),
        ({"t": T + 1.7e9}, r"Pass t - t.min\(\)"),
        ({"t": T - 1.7e9}, r"Pass t - t.min\(\)"),
        ({"t": T, "method": "prony"}, "cannot honour t"),
        ({"weight": T, "method": "prony"}, "cannot honour weight"),
        ({"n": None, "method": "prony"}, "cannot honour n=None"),
        ({"monotonic": True, "method": "prony"}, "cannot honour monotonic"),
        ({"monotonic": "yes"}, "monotonic takes True or False"),
        ({"monotonic": True, "known_poles": [-0.5]}, "must be real decays"),
        ({"monotonic": True, "x": 1j * T}, "needs a real x"),
        ({"x": np.r_[np.nan, T]}, "samples a weight of 0"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_exponentials(**{"x": 0.8**T, "n": 1} | options)


def test_evaluate_checks_its_times_and_its_values():
    terms = fit_exponentials(1.5**T, 1)
    assert terms.evaluate([]).shape == (0,)
    assert terms.evaluate(2) == pytest.approx(1.5**3)
    with pytest.raises(ValueError, match="t must be finite"):
        terms.evaluate(np.nan)
    with pytest.warns(RuntimeWarning, match="not finite"):
        terms.evaluate(1e6)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", swept(40, 300))
def test_awkward_data_give_a_finite_sum_or_a_clear_error(seed):
    rng = default_rng(seed)
    size = rng.integers(2, 30)
    choices = {
        "t": np.sort(rng.random(size) ** rng.choice([1, 8])),
        "weight": rng.integers(0, 3, size),
    }
    choices |= dict.fromkeys(["offset", "monotonic", "stable", "real_poles", "robust"], True)
    options = {name: value for name, value in choices.items() if rng.random() < 0.35}
    try:
        terms = fit_exponentials(awkward_vector(rng, size), [None, 1, 2, 4][seed % 4], **options)
    except ValueError as error:
        terms = str(error)
    if isinstance(terms, str):
        assert any(words in terms for words in ("float64", "all zero", "lower n"))
    else:
        assert np.isfinite([*terms.poles, *terms.amplitudes, terms.error]).all()
        assert "nan" not in terms.summary().split()


@pytest.mark.parametrize("seed", swept(2, 10))
def test_counts_that_are_monotonic_are_not_told_otherwise(seed):
    t = np.sort(np.random.default_rng(0).uniform(0, 50, 200))
    x = np.random.default_rng(seed).poisson(600 * np.exp(-t / 0.8) + 200 * np.exp(-t / 4.5) + 2)
    terms = fit_exponentials(x, t=t, offset=True, monotonic=True, weight=1 / np.maximum(x, 1))
    assert_allclose(np.sort(1 / terms.dampings), [0.8, 4.5], rtol=0.25)


@pytest.mark.parametrize("count", [4, pytest.param(40, marks=pytest.mark.sweep)])
@pytest.mark.parametrize(("bursts", "size", "period"), [(10, 12, 50), (20, 4, 25), (2, 50, 300)])
def test_a_side_lobe_of_times_in_bursts_is_not_taken_for_a_term(bursts, size, period, count):
    """Two close terms can both be on side lobes, where no move of one of them helps."""
    t, misses = np.add.outer(period * np.arange(bursts), np.arange(size)).ravel() / 100, 0
    for rng in map(default_rng, range(count)):
        poles = 2j * np.pi * rng.uniform(1, 15, 2) - rng.uniform(0.2, 1, 2)
        x = summed(t, poles, [1, 0.5] * np.exp(2j * np.pi * rng.random(2))).real
        misses += with_advice(fit_exponentials, x, 4, t=t)[0].error > 1e-6
    assert misses <= math.ceil(count / 8)
