"""Memory, and large orders. Time is measured in benchmarks/."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from benchmarks.measure import peak_bytes
from invfreqpy import RankWarning, invfreqz, prony, stmcb

from ..helpers import ROOT, assert_same_filter, grid, impulse, noise, random_system, response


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


def test_few_samples_at_a_high_order_need_no_square_matrix():
    h, w = noise(np.random.default_rng(0), 100), np.linspace(0.01, 3.1, 100)
    with pytest.warns(RankWarning, match="rank 200 for 4001"):
        assert peak_bytes(lambda: invfreqz(h, w, 2000, 2000)) < 4001**2 * 8 / 3
    with pytest.warns(RankWarning):
        assert_allclose(response(*invfreqz(h, w, 2000, 2000), w), h, rtol=1e-9)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_lack_of_memory_is_explained():
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31));"
        "import numpy as np; from invfreqpy import invfreqz;"
        "w = np.linspace(0, np.pi, 2**15); invfreqz(np.cos(w), w, 10_000, 10_000)"
    )
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=ROOT, env=env)
    assert re.search(rb"MemoryError: .* 20001 unknowns.* 3\.2 GB.*Lower the orders", done.stderr)


def test_the_highest_order_is_accepted():
    h = noise(np.random.default_rng(0), 20_000, real=True)
    assert_allclose(prony(h, 10_000, 0)[0], h[:10_001])


@pytest.mark.parametrize("fit", [prony, stmcb])
def test_a_response_that_decays_through_the_denormals(fit):
    system = random_system(np.random.default_rng(0), 6, 6)
    assert_same_filter(fit(impulse(*system, 50_000), 6, 6), system, 1e-10)
