"""The fitting functions against what MATLAB and Octave have printed."""

import json

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from scipy.io import loadmat

import invfreqpy
from benchmarks import corpus, dense_port
from invfreqpy import matlab
from invfreqpy._methods.yule_walker import drawn
from matlab_reference import record
from matlab_reference.cases import CASES

from ..helpers import CORPUS, ROOT, assert_same_filter, assert_same_response, needs_corpus

pytestmark = pytest.mark.filterwarnings("ignore::invfreqpy.RankWarning")

DATA = ROOT / "tests" / "data"  # Its README credits the sources.
PUBLISHED = json.loads((DATA / "matlab_outputs.json").read_text())
SAMPLED = json.loads((DATA / "matlab_other_outputs.json").read_text())
ILL_CONDITIONED = next(case for case in PUBLISHED if case["name"] == "yulewalk_meegkit_2048")
SAVED_BY_MATLAB = record.FOLDER / "recorded" / "matlab.mat"


def decode(value):
    if isinstance(value, dict):
        return np.array(value["real"]) + 1j * np.array(value["imag"])
    return value


def band_of(function, args):
    """Where to compare responses: at the call's own frequencies, if it has any."""
    if function in ("invfreqz", "invfreqs"):
        return {"analog": function == "invfreqs", "w": decode(args[1])}
    return {}


def assert_gives(case, saved, tolerance):
    ours = getattr(invfreqpy, case.function)(*case.args)
    assert_same_filter(ours, (saved["b"], saved["a"]), tolerance, **band_of(*case[:2]))


@pytest.mark.filterwarnings("ignore::invfreqpy.FrequencyRangeWarning", "ignore:.*sign is lost")
@pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: case["name"])
def test_published_output(case):
    b, a = getattr(invfreqpy, case["function"])(*map(decode, case["args"]))
    assert_allclose(b, decode(case["b"]), rtol=case.get("rtol", 0), atol=case["atol"])
    if case["a"] is not None:
        assert_allclose(a, decode(case["a"]), rtol=case.get("rtol", 0), atol=case["atol"])
        saved, band = (
            (decode(case["b"]), decode(case["a"])),
            band_of(case["function"], case["args"]),
        )
        assert_same_response((b, a), saved, np.sqrt(case["atol"] + case.get("rtol", 0)), **band)


@pytest.mark.parametrize("case", SAMPLED, ids=lambda case: case["name"])
def test_published_samples_of_an_output(case):
    results = getattr(matlab, case["function"])(*map(decode, case["args"]))
    results = results if isinstance(results, tuple) else (results,)
    for ours, recorded in zip(results[: len(case["outputs"])], case["outputs"], strict=True):
        values = np.array(decode(recorded["values"]))
        assert ours.shape == (recorded["size"],)
        atol = case["rtol"] * abs(values).max(initial=0)
        assert_allclose(ours[recorded["at"]], values, rtol=0, atol=atol)


def test_a_saved_output_whose_last_digits_are_rounding():
    """Its equations have condition 1e11, and MATLAB's own `a` is 5e-5 from their solution.

    So its tolerance is wide. Ours must also be as near to the solution as rounding
    allows, and give the same filter.
    """
    case = ILL_CONDITIONED
    n, f, m = case["args"]
    power = drawn(np.array(f), np.array(m), 512, 20) ** 2 * np.r_[1, np.full(511, 2), 1]
    with mpmath.workdps(40):
        r = [
            mpmath.fdot(power.tolist(), [mpmath.cospi(k * j / 512) for j in range(513)])
            * (27 + 23 * mpmath.cospi(mpmath.mpf(k) / 31))
            for k in range(32)
        ]
        matrix = mpmath.matrix([r[k - n : k][::-1] for k in range(n + 1, 32)])
        exact = np.r_[1, [-float(x) for x in mpmath.qr_solve(matrix, r[n + 1 :])[0]]]
    rounding = np.linalg.cond(np.array(matrix.tolist(), float)) * np.finfo(float).eps / 2
    b, a = invfreqpy.yulewalk(n, f, m)
    assert abs(exact - case["a"]).max() == pytest.approx(5e-5, rel=0.2)
    assert_same_filter((np.array(case["a"]), a), (exact, exact), rounding)
    assert_allclose(signal.freqz(b, a)[1], signal.freqz(case["b"], case["a"])[1], rtol=1e-4)


def test_a_weighted_iteration_stops_where_matlabs_did():
    """Phases read from a Bode plot that MATLAB R2019b saved; see tests/data/README.md."""
    plotted = [
        *(-132.70973, -132.55438, -132.75318, -132.3898, -131.24692, -130.33058, -131.03055),
        *(-133.995, -138.83281, -144.89949, -152.625, -164.06394, -182.1752, -209.89644),
    ]
    w = 3 * np.logspace(-2, 2, 1000)
    h = 0.20840527452829663 + 0.8236835397808077 / (1j * w) ** 0.55
    triangle = np.minimum(np.arange(1, 1001), np.arange(1000, 0, -1)) / 500
    period = 0.02
    z = np.exp(1j * period * w[300:821:40])
    plant = 0.07884 / (z**2 - 1.198 * z + 0.1981)

    def degrees_off(*iteration):
        controller = signal.tf2ss(*invfreqpy.invfreqs(h, w, 4, 4, triangle, *iteration))
        a, b, c, d, _ = signal.cont2discrete(controller, period)
        held = np.array([(c @ np.linalg.solve(x * np.eye(4) - a, b) + d).item() for x in z])
        return abs(np.degrees(np.unwrap(np.angle(held * plant))) - plotted).max()

    assert degrees_off(100) == degrees_off(26, 0) <= 5e-4
    assert min(degrees_off(25, 0), degrees_off(27, 0)) > 5e-4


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
    assert_gives(CASES[name], recorded, 1e-8)


@pytest.mark.skipif(not SAVED_BY_MATLAB.exists(), reason="record_matlab.m has not been run")
def test_outputs_recorded_from_matlab():
    for name, recorded in record.load_results(SAVED_BY_MATLAB).items():
        print(name, CASES[name].settles)
        assert "error" not in recorded
        assert_gives(CASES[name], recorded, 1e-6)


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
    monkeypatch.delattr("invfreqpy._linalg.kernel._solve_by_qr")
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
