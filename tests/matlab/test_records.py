"""The four functions against what MATLAB and Octave have printed."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import invfreqpy
from benchmarks import corpus, dense_port
from matlab_reference import record
from matlab_reference.cases import CASES

from ..helpers import CORPUS, ROOT, assert_same_filter, needs_corpus

pytestmark = pytest.mark.filterwarnings("ignore::invfreqpy.RankWarning")

PUBLISHED = json.loads((ROOT / "tests" / "data" / "matlab_outputs.json").read_text())
MATLAB_RECORD = record.FOLDER / "recorded" / "matlab.mat"


def decode(value):
    if isinstance(value, dict):
        return np.array(value["real"]) + 1j * np.array(value["imag"])
    return value


def run(case):
    return getattr(invfreqpy, case.function)(*case.args)


@pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: case["name"])
def test_published_output(case):
    b, a = getattr(invfreqpy, case["function"])(*map(decode, case["args"]))
    assert_allclose(b, decode(case["b"]), rtol=0, atol=case["atol"])
    if case["a"] is not None:
        assert_allclose(a, decode(case["a"]), rtol=0, atol=case["atol"])


@needs_corpus
def test_ship_models():
    ships = json.loads((CORPUS / "ships.json").read_text())
    assert len(ships) == 19
    for ship in ships:
        w, h = np.array(ship["w"]), np.array(ship["h_real"]) + 1j * np.array(ship["h_imag"])
        wt = np.ones(w.size)
        for _ in range(20):
            b, a = invfreqpy.invfreqs(h, w, ship["nb"], ship["na"], wt)
            wt = abs(np.polyval(a, 1j * w)) ** -2
        assert_allclose(np.r_[b, a], ship["b"] + ship["a"], rtol=1e-9, err_msg=ship["name"])


@pytest.mark.parametrize("name", CASES)
def test_output_recorded_from_octave(name):
    recorded = record.load_results(record.FOLDER / "recorded" / "octave.mat")[name]
    assert_same_filter(run(CASES[name]), (recorded["b"], recorded["a"]), 1e-8)


@pytest.mark.skipif(not MATLAB_RECORD.exists(), reason="record_matlab.m has not been run")
def test_outputs_recorded_from_matlab():
    for name, recorded in record.load_results(MATLAB_RECORD).items():
        print(name, CASES[name].settles)
        assert "error" not in recorded
        assert_same_filter(run(CASES[name]), (recorded["b"], recorded["a"]), 1e-6)


def test_the_file_that_matlab_reads_is_current():
    stored = loadmat(record.FOLDER / "cases.mat", simplify_cells=True)["cases"]
    assert list(stored) == list(CASES)
    for name, case in CASES.items():
        for kept, given in zip(stored[name]["args"], case.args, strict=True):
            if isinstance(given, str):
                assert_array_equal(kept, given)
            else:
                assert_allclose(np.ravel(kept), np.ravel(given), rtol=1e-9, atol=1e-12)


@needs_corpus
def test_digital_corpus_needs_no_qr(monkeypatch):
    monkeypatch.delattr("invfreqpy._core.kernel._solve_by_qr")
    for problem in corpus.problems(CORPUS):
        if not problem.analog:
            args = problem.h, problem.w, problem.order, problem.order
            assert_same_filter(invfreqpy.invfreqz(*args), dense_port.invfreq(*args), 1e-6)


@needs_corpus
def test_time_corpus_matches_the_dense_port():
    for _, y, x in corpus.records(CORPUS):
        assert_same_filter(invfreqpy.stmcb(y, x, 4, 4), dense_port.stmcb(y, x, 4, 4), 1e-7)
    for problem in corpus.problems(CORPUS):
        if not problem.analog:
            h = problem.impulse
            assert_same_filter(invfreqpy.prony(h, 8, 8), dense_port.prony(h, 8, 8), 1e-8)
            assert_same_filter(invfreqpy.stmcb(h, 4, 4), dense_port.stmcb(h, None, 4, 4), 1e-6)
