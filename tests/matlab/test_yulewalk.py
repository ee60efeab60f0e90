"""yulewalk's input and properties. Its agreement with MATLAB is in test_saved_outputs.py."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from invfreqpy import RankWarning, yulewalk
from invfreqpy._methods.yule_walker import drawn

from ..helpers import assert_same_filter

F, M = [0, 0.3, 0.5, 1], [1, 2, 0.5, 1]


def test_forms_that_ported_code_brings():
    expected = yulewalk(6, F, M)
    assert_array_equal(yulewalk(6.0, np.array([F]), np.array(M, "f4")[:, None]), expected)
    f = np.r_[F[:-1], 1 - 1e-16]
    assert_array_equal(yulewalk(m=M, f=f, n=[[6]]), expected)
    assert f[-1] < 1


@pytest.mark.parametrize("gain", [1e-200, 1e-18, 1e200])
def test_gain_scales_b_alone(gain):
    b, a = yulewalk(6, F, gain * np.array(M))
    assert_same_filter((b / gain, a), yulewalk(6, F, M), 1e-10)


def test_a_known_magnitude_is_followed():
    f = np.linspace(0, 1, 65)
    m = abs(signal.freqz([1, 0.3], [1, -0.4, 0.3], np.pi * f)[1])
    assert_allclose(abs(signal.freqz(*yulewalk(12, f, m), np.pi * f)[1]), m, rtol=0.02)


def test_a_flat_magnitude_is_a_gain():
    with pytest.warns(RankWarning, match="rank 0 for 3"):
        assert_allclose(yulewalk(3, [0, 1], [2, 2]), [[2, 0, 0, 0], [1, 0, 0, 0]], atol=1e-14)


@pytest.mark.parametrize("seed", range(60))
def test_any_design_is_finite_and_stable(seed):
    rng = np.random.default_rng(seed)
    inner = np.sort(rng.choice(np.arange(1, 20), 4, replace=False)) / 20
    f = np.r_[0, inner.repeat(rng.integers(1, 3, 4)), 1]
    m = np.r_[1, rng.integers(0, 4, f.size - 1)]
    n = rng.integers(1, 40) if seed else 256
    with warnings.catch_warnings(action="ignore", category=RankWarning):
        b, a = yulewalk(n, f, m)
    assert b.shape == a.shape == (n + 1,)
    assert np.isfinite(b).all()
    assert abs(np.roots(a)).max() <= 1


@pytest.mark.parametrize(
    ("args", "match"),
    [
        ((0, F, M), "n takes a whole number >= 1"),
        ((257, F, M), "past the limit of 256"),
        ((4, F, M[1:]), "f and m must have the same length"),
        ((4, [0, 100, 4000], M[1:]), "Divide Hz"),
        ((4, [0.1, 1], [1, 0]), "from 0 to 1"),
        ((4, [0], [1]), "from 0 to 1"),
        ((4, [0, 0.5, 0.3, 1], M), r"f\[2\] is below f\[1\]"),
        ((4, F, [1, 1j, 0, 0]), r"abs\(m\)"),
        ((4, F, [1, np.nan, 0, 0]), r"m\[1\]"),
        ((4, F, [0, 0, 0, 0]), "m is zero"),
        ((4, [0, 1e-4, 2e-4, 1], [0, 1, 0, 0]), "m is zero"),
        ((4, [0, 0.01, 0.01, 1], M), "leave the band. Lower lap"),
        ((4, [0, 0, 0.5, 1], M), r"step at f\[0\]"),
        ((4, [0, 0.5, 1, 1], M), r"step at f\[2\]"),
        ((4, [0, 0.97, 0.97, 0.97, 1], [1, *M]), r"step at f\[2\]"),
        ((4, [0, 0.5, 0.5, 1], M, 512, 1e30), "Lower lap"),
        ((33, F, M, 64), "limit of 32 for npt=64; raise npt"),
        ((4, F, M, 0), "npt takes a whole number >= 1"),
        ((4, F, M, 1e12), "npt is 1e.12, past the limit"),
        ((4, F, M, 512, -1), "lap takes a whole number >= 0"),
        ((4, F, M, 512, 2.5), "lap takes a whole number >= 0"),
    ],
)
def test_bad_input(args, match):
    with pytest.raises(ValueError, match=match):
        yulewalk(*args)


def test_npt_is_rounded_up_and_sets_the_default_lap():
    step = [0, 0.4, 0.4, 1]
    assert_array_equal(yulewalk(4, step, M, [], []), yulewalk(4, step, M, lap=20, npt=257))
    assert_array_equal(yulewalk(4, step, M, 1000), yulewalk(4, step, M, 1024.0, [[40]]))


def test_a_finer_grid_allows_a_higher_order():
    f = np.linspace(0, 1, 50)
    with warnings.catch_warnings(action="ignore", category=RankWarning):
        b, a = yulewalk(260, F, M, 1024)
    # Drawing moves each corner by up to two points, and the steepest slope is 7.5.
    assert_allclose(abs(signal.freqz(b, a, np.pi * f)[1]), np.interp(f, F, M), atol=2 * 7.5 / 1024)


@pytest.mark.parametrize(
    ("f", "m", "lap", "curve"),
    [
        ([0, 0.5, 0.5, 1], [4, 4, 0, 0], 0, [4, 4, 4, 4, 4, 0, 0, 0, 0]),
        ([0, 0.5, 0.5, 1], [3, 3, 0, 0], 3, [3, 3, 3, 3, 2, 1, 0, 0, 0]),
        ([0, 0.5, 0.5, 1], [8, 8, 0, 0], 8, [8, 7, 6, 5, 4, 3, 2, 1, 0]),
        ([0, 0.4, 0.4, 0.4, 1], [4, 4, 2, 0, 0], 2, [4, 4, 4, 3, 2, 1, 0, 0, 0]),
        ([0, 0.4, 0.5, 0.5, 1], [9, 9, 4, 0, 0], 4, [9, 9, 4, 3, 2, 1, 0, 0, 0]),
        ([0, 0.5, 0.5, 0.6, 1], [4, 4, 0, 7, 7], 4, [4, 4, 4, 3, 2, 7, 7, 7, 7]),
    ],
)
def test_how_steps_are_drawn(f, m, lap, curve):
    assert_allclose(drawn(np.array(f), np.array(m), 8, lap), curve)


def test_a_negative_magnitude_counts_by_its_square_and_warns():
    with pytest.warns(UserWarning, match=r"m\[1\] is -2.*For dB") as caught:
        negated = yulewalk(6, F, -np.array(M))
    assert [each.filename for each in caught] == [__file__]
    assert_array_equal(negated, yulewalk(6, F, M))
