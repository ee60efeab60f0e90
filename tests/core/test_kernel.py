"""The kernel's routes for a step, against dense least squares by NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from invfreqpy._linalg import kernel
from invfreqpy._linalg.schur_complement import solve_by_schur_complement
from invfreqpy._linalg.systems import ExplicitSystem
from invfreqpy._polynomial.planes import ZPlane
from invfreqpy._polynomial.structured import StructuredSystem

from ..helpers import noise, relative_error

kinds = pytest.mark.parametrize("real", [True, False])


@kinds
@pytest.mark.parametrize("counts", [(1, 1), (4, 9), (9, 4)])
@pytest.mark.parametrize("size", [50, 5000])
def test_the_gram_matrix_of_a_step(size, counts, real):
    rng = np.random.default_rng(0)
    w, (p, q, offset) = rng.uniform(0, 3, size), noise(rng, (3, size))
    powers = np.exp(-1j * np.outer(w, np.arange(9)))
    matrix = np.c_[
        offset, p[:, None] * powers[:, 1 : counts[0]], q[:, None] * powers[:, : counts[1]]
    ]
    dense = matrix.conj().T @ matrix
    system = StructuredSystem(ZPlane(w, 8, real), [(p, counts[0]), (q, counts[1])], real, offset)
    assert_allclose(np.triu(system.gram()), np.triu(dense.real if real else dense), atol=1e-10)


def graded_system(weakest, real):
    """Twenty columns in mixed units, with singular values that fall to `weakest`."""
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(noise(rng, (rows, 20), real))[0] for rows in (3000, 20))
    matrix = (
        left * np.r_[np.ones(8), np.geomspace(1, 1e-4, 6), np.geomspace(1e-5, weakest, 6)] @ right
    )
    target = matrix @ noise(rng, 20, real) + weakest * noise(rng, 3000, real)
    units = 10.0 ** rng.integers(-9, 9, 21)
    expected = np.r_[1, -np.linalg.lstsq(matrix, target, rcond=0)[0]]
    return ExplicitSystem((np.c_[target, matrix] * units).T.copy()), expected, units


@kinds
@pytest.mark.parametrize("weakest", [1e-5, 1e-7, 1e-9, 1e-11])
def test_a_step_past_the_reach_of_the_gram_matrix(weakest, real):
    system, expected, units = graded_system(weakest, real)
    c = solve_by_schur_complement(system, np.triu(system.gram()))
    assert relative_error(c * units / units[0], expected) < max(1e-6, 1e-14 / weakest)


@kinds
def test_a_doubtful_rank_is_left_to_qr(real):
    system, _, _ = graded_system(1e-16, real)
    assert solve_by_schur_complement(system, system.gram()) is None
    assert kernel.solve(system, rough=True).rank < 20
