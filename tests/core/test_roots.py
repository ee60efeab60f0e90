"""Roots and eigenvalues against known ones, at every scale."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal

from invfreqpy import fit_frequency
from invfreqpy._models.roots import (
    eigenvalues,
    expand,
    least_mahler_measure,
    mirror_by_roots,
    roots,
    stabilized,
    surely_inside_circle,
)

from ..helpers import noise, random_system, relative_error

REAL = np.array([-3, -1 + 2j, -1 - 2j, 0.5])
COMPLEX = np.array([-3, -1 + 2j, 1j, 0.5 - 1j])
kinds = pytest.mark.parametrize("known", [REAL, COMPLEX], ids=["real", "complex"])


def assert_same_roots(found, known, rtol=1e-12):
    assert found.size == known.size
    assert (abs(found[:, None] / known - 1).min(axis=0) <= rtol).all()


def test_expanding_many_roots_keeps_the_coefficients():
    b = noise(np.random.default_rng(0), 201, real=True)
    assert_allclose(b[0] * expand(roots(b), True), b, atol=1e-10)


@pytest.mark.parametrize("radius", [0.5, 1 - 1e-12, 1 + 1e-12, 2])
def test_mirroring_agrees_with_the_roots(radius):
    a = np.poly([0.3, radius * np.exp(1j), radius * np.exp(-1j)])
    assert (mirror_by_roots(a, analog=False) is a) == (radius < 1)


def test_clustered_roots_come_back_stable_as_computed():
    assert abs(np.roots(stabilized(np.poly([1.001] * 10), analog=False))).max() < 1


def test_small_roots_survive_beside_a_huge_one():
    expected = np.array([-1e24, -1 + 7j, -1 - 7j, -2, -5e-3])
    assert_allclose(np.sort(roots(np.poly(expected))), np.sort(expected), rtol=1e-12)


@kinds
@pytest.mark.parametrize("scale", [1e-140, 1e-70, 1e-36, 1e36, 1e70, 1e140])
def test_roots_of_any_size(known, scale):
    """At the extremes, the polynomial would overflow or underflow if it were made monic."""
    assert_same_roots(roots(np.poly(known) * scale ** np.arange(-2.0, 3)), scale * known)


def test_roots_of_many_sizes_at_once():
    known = np.array([-1e150, -2e100, -3.0, -4e-120, -5e-140])
    assert_same_roots(roots(np.poly(known)), known)


def test_a_root_beyond_float64_is_left_out():
    assert_same_roots(roots(np.array([1e-200, 1e200, 2e200])), np.array([-2.0]))


@kinds
@pytest.mark.parametrize("scale", [1e-300, 1e-150, 1e150, 1e300])
def test_eigenvalues_of_any_size(known, scale):
    assert_same_roots(eigenvalues(scale * linalg.companion(np.poly(known))), scale * known)


@kinds
@pytest.mark.parametrize("scale", [1e-70, 1e40, 1e70])
def test_eigenvalues_of_a_graded_matrix(known, scale):
    assert_same_roots(eigenvalues(linalg.companion(np.poly(scale * known))), scale * known)


@pytest.mark.parametrize("cutoff", [1e-12, 1e11])
def test_a_classical_fit_has_its_poles_at_any_frequency(cutoff):
    zpk = signal.butter(14, cutoff, analog=True, output="zpk")
    w, h = signal.freqs_zpk(*zpk, cutoff * np.linspace(0.01, 2, 300))
    fit = fit_frequency(h, w, 0, 14, analog=True, method="levy")
    assert relative_error(signal.freqs_zpk(*fit.zpk, w)[1], h) < 1e-6


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("order", [1, 2, 7, 24])
def test_the_quick_test_of_stability_agrees_with_the_poles(order, real):
    rng = np.random.default_rng(order)
    for _ in range(20):
        a = random_system(rng, 0, order, real=real)[1]
        radius = abs(np.roots(a)).max()
        assert surely_inside_circle(a * (0.99 / radius) ** np.arange(order + 1))
        assert not surely_inside_circle(a * (1.001 / radius) ** np.arange(order + 1))


@pytest.mark.parametrize("seed", range(20))
def test_the_bound_on_the_mahler_measure_is_below_it_and_close(seed):
    rng = np.random.default_rng(seed)
    order = rng.integers(1, 30)
    radii = 1 + 10.0 ** rng.uniform(-6, -0.3, order) * rng.choice([-1, 1], order)
    a = np.poly(radii * np.exp(2j * np.pi * rng.random(order)))
    assert 0.9 < least_mahler_measure(a) / np.maximum(radii, 1).prod() <= 1
