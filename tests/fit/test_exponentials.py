"""`fit_exponentials`, on sums that are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from invfreqpy import RankWarning, fit_exponentials


@pytest.mark.parametrize("samples", [6, 500])
@pytest.mark.parametrize(
    ("poles", "amplitudes"),
    [
        ([0.9 * np.exp(-0.7j), 0.5, 0.9 * np.exp(0.7j)], [1 + 2j, -3, 1 - 2j]),
        ([0.8 * np.exp(-2j), 1.001 * np.exp(0.1j), np.exp(1j)], [1j, 2, 0.5 - 1j]),
    ],
    ids=["real", "complex"],
)
def test_recovery(poles, amplitudes, samples):
    x = np.real_if_close(np.array(poles) ** np.arange(samples)[:, None] @ amplitudes, 1e4)
    terms = fit_exponentials(x, 3, fs=100)
    assert_allclose(terms.poles, poles, rtol=1e-9)
    assert_allclose(terms.amplitudes, amplitudes, rtol=1e-8)
    assert_allclose(
        np.exp((2j * np.pi * terms.frequencies - terms.dampings) / 100), poles, rtol=1e-9
    )
    assert_allclose(fit_exponentials(x, 3).frequencies, np.angle(poles), atol=1e-9)
    assert terms.error < 1e-9


@pytest.mark.parametrize("options", [{}, {"stable": True}])
def test_too_many_terms_warn_and_still_fit(options):
    x = 0.9 ** np.arange(40)
    with pytest.warns(RankWarning):
        terms = fit_exponentials(x, 3, **options)
    assert_allclose(terms.poles ** np.arange(40)[:, None] @ terms.amplitudes, x, atol=1e-10)


def test_bad_input():
    with pytest.raises(ValueError, match="needs 6 samples"):
        fit_exponentials(np.ones(5), 3)
    with pytest.raises(ValueError, match="n takes a whole number >= 1"):
        fit_exponentials(np.ones(5), 0)


def test_a_repeated_pole_warns():
    with pytest.warns(RankWarning, match="coincide"):
        fit_exponentials(np.arange(1.0, 31), 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("offset", [0, 3])
def test_noisy_terms_that_decay_and_grow(seed, offset):
    rng, t = np.random.default_rng(seed), np.arange(800) / 400
    clean = np.exp(-0.8 * t) * np.sin(14 * np.pi * t) + np.exp(0.6 * t) * np.cos(22 * np.pi * t)
    x = offset + clean + 0.02 * rng.standard_normal(800)
    terms = fit_exponentials(x, 4, fs=400, offset=bool(offset))
    assert_allclose(terms.frequencies, [-11, -7, 7, 11], atol=0.005)
    assert_allclose(terms.dampings, [-0.6, 0.8, 0.8, -0.6], atol=0.02)
    fitted = terms.offset + terms.poles ** np.arange(800)[:, None] @ terms.amplitudes
    assert np.linalg.norm(fitted - x) <= np.linalg.norm(offset + clean - x)
    assert terms.error == pytest.approx(
        np.linalg.norm(fitted - x) / np.linalg.norm(x - bool(offset) * x.mean())
    )


def test_prony_is_the_linear_predictor():
    x = np.cos(0.2 * np.arange(60)) + 0.01 * np.random.default_rng(0).standard_normal(60)
    predictor = np.linalg.lstsq(np.c_[x[1:-1], x[:-2]], -x[2:], rcond=None)[0]
    expected = np.sort(np.roots(np.r_[1, predictor]))
    assert_allclose(fit_exponentials(x, 2, method="prony").poles, expected)


def test_what_is_known():
    n = np.arange(200)
    x = 2 * 0.98**n - 0.9**n + 0.003 * np.random.default_rng(0).standard_normal(200)
    terms = fit_exponentials(x, 2, real_poles=True, stable=True, known_poles=[0.9])
    assert_allclose(np.r_[terms.poles, terms.amplitudes], [0.98, 0.9, 2, -1], rtol=0.005)
    for options in {"offset": True}, {"stable": True}, {"real_poles": True}:
        with pytest.raises(ValueError, match="cannot honour"):
            fit_exponentials(x, 2, method="prony", **options)


def esprit_error(x, count):
    """That of the textbook method, with SciPy's Hankel matrix."""
    half, times = x.size // 2, np.arange(x.size)[:, None]
    subspace = linalg.svd(linalg.hankel(x[:half], x[half - 1 :]))[0][:, :count]
    poles = linalg.eigvals(linalg.lstsq(subspace[:-1], subspace[1:])[0])
    powers = poles ** (times - (x.size - 1) * (abs(poles) > 1))
    return np.linalg.norm(powers @ linalg.lstsq(powers, x)[0] - x) / np.linalg.norm(x)


T = np.linspace(0, 30, 400)
SMOOTH = {
    "echo": 2 / (1 + 1j * T) ** 2 + 1 / (1 + 1j * (T - 20)) ** 2,
    "burst": np.exp(-((T - 10) ** 2) / 4) * np.cos(3 * T),
}


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize(
    "count", [6, 20, *(pytest.param(n, marks=pytest.mark.sweep) for n in (13, 30, 40, 50))]
)
def test_it_does_as_well_as_esprit_and_says_nothing_of_what_it_discards(name, count):
    assert (
        fit_exponentials(SMOOTH[name], count).error
        < 1.1 * esprit_error(SMOOTH[name], count) + 1e-11
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["white", "coloured", "relative"])
def test_n_is_chosen_under_any_noise(seed, kind):
    n = np.arange(200 + 40 * seed)
    clean, e = 0.97**n * np.cos(0.6 * n), np.random.default_rng(seed).standard_normal(n.size)
    e = {"white": e, "coloured": np.convolve(e, 0.7 ** n[:30])[: n.size], "relative": clean * e}
    assert fit_exponentials(clean + 0.01 * e[kind]).poles.size == 2
