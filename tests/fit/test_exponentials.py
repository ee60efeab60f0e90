"""`fit_exponentials`, on sums that are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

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


def test_too_many_terms_warn_and_still_fit():
    x = 0.9 ** np.arange(40)
    with pytest.warns(RankWarning):
        terms = fit_exponentials(x, 3)
    assert_allclose(terms.poles ** np.arange(40)[:, None] @ terms.amplitudes, x, atol=1e-10)


def test_bad_input():
    with pytest.raises(ValueError, match="needs 6 samples"):
        fit_exponentials(np.ones(5), 3)
    with pytest.raises(ValueError, match="n takes a whole number >= 1"):
        fit_exponentials(np.ones(5), 0)


def test_a_repeated_pole_warns():
    with pytest.warns(RankWarning, match="coincide"):
        fit_exponentials(np.arange(1.0, 31), 2)
