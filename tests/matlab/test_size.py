"""Memory, and large orders. Time is measured in benchmarks/."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from benchmarks.measure import peak_bytes
from invfreqpy import invfreqz, prony, stmcb

from ..helpers import assert_same_filter, grid, impulse, noise, random_system, response


@pytest.mark.parametrize("force_qr", [False, True])
def test_stmcb_needs_a_few_copies_of_the_signal(force_qr, monkeypatch):
    if force_qr:
        monkeypatch.setattr("invfreqpy._linalg.kernel._LOWEST_RCOND", 1.0)
    rng = np.random.default_rng(0)
    x = noise(rng, 400_000, real=True)
    y = signal.lfilter(*random_system(rng, 24, 24), x)
    assert peak_bytes(lambda: stmcb(y, x, 24, 24, 2)) < 16 * y.nbytes


@pytest.mark.parametrize("uniform", [True, False])
def test_fir_of_order_400(uniform):
    rng = np.random.default_rng(0)
    b = noise(rng, 401, real=True)
    w = grid(False, 4096) if uniform else np.pi * rng.random(4096)
    assert_same_filter(invfreqz(response(b, 1, w), w, 400, 0), (b, [1]), 1e-10)


def test_the_highest_order_is_accepted():
    h = noise(np.random.default_rng(0), 20_000, real=True)
    assert_allclose(prony(h, 10_000, 0)[0], h[:10_001])


@pytest.mark.parametrize("fit", [prony, stmcb])
def test_a_response_that_decays_through_the_denormals(fit):
    system = random_system(np.random.default_rng(0), 6, 6)
    assert_same_filter(fit(impulse(*system, 50_000), 6, 6), system, 1e-10)
