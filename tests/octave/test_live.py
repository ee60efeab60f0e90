"""Live Octave: agreement where it is right, and each of its faults pinned."""

import numpy as np
import pytest
from scipy import signal

from benchmarks import corpus
from invfreqpy import FrequencyRangeWarning, invfreqs, invfreqz, stmcb
from invfreqpy.octave import OctaveError, crosscheck
from invfreqpy.octave._session import call_octave
from matlab_reference import record
from matlab_reference.cases import CASES

from ..helpers import CORPUS, ELLIP, assert_same_filter, needs_corpus, relative_error, response

pytestmark = [pytest.mark.octave, pytest.mark.filterwarnings("ignore::invfreqpy.RankWarning")]

H, W = CASES["invfreqz_direct"].args[:2]
H_ANALOG, W_ANALOG = CASES["invfreqs_direct"].args[:2]


def signal_package(name, *args):
    return call_octave(name, *args, signal=True)


@pytest.mark.parametrize("name", CASES)
def test_every_case(name):
    case = CASES[name]
    assert crosscheck(case.function, *case.args, reference="invfreqpy").agrees
    check = crosscheck(case.function, *case.args)
    assert check.agrees or check.known_fault


@needs_corpus
@pytest.mark.parametrize("order", [8, *(pytest.param(n, marks=pytest.mark.sweep) for n in (4, 12))])
def test_stmcb_on_measured_responses_agrees_as_closely_as_rounding_allows(order):
    items = [corpus.load(CORPUS, path.stem) for path in sorted(CORPUS.glob("*.npz"))]
    responses = [item["h"] for item in items if item["kind"] == "impulse"]
    assert responses
    for h in responses:
        check = crosscheck("stmcb", h, order, order)
        nudged = h * (1 + 1e-15 * np.random.default_rng(0).standard_normal((3, h.size)))
        moved = zip(stmcb(nudged, order, order, axis=-1), check.ours, strict=True)
        rounding = max(abs(other - ours).max() / abs(ours).max() for other, ours in moved)
        assert check.difference <= max(1e-8, 10 * rounding)
        assert check.agrees or check.reason.startswith("ill-conditioned")


@pytest.mark.parametrize("seed", range(20))
def test_yulewalk_on_any_grid(seed):
    rng = np.random.default_rng(seed)
    f = np.r_[0, np.sort(rng.uniform(0.1, 0.6, 4)).repeat(rng.integers(1, 4, 4)), 1]
    npt = rng.integers(40, 3000)
    args = rng.integers(1, 9), f, rng.uniform(0.2, 2, f.size), npt, rng.integers(npt // 12)
    assert crosscheck("yulewalk", *args)


@pytest.mark.parametrize("orders", [(4, 4), (2, 4), (4, 0)])
def test_signal_package_agrees_where_it_is_right(orders):
    assert crosscheck("invfreqz", H, W, *orders, reference="signal", rtol=1e-11)
    assert crosscheck("invfreqs", H_ANALOG, W_ANALOG, *orders, monic=False, reference="signal")


def test_integer_weights_agree_with_repeated_samples():
    wt = 1 + np.arange(W.size) % 3
    theirs = signal_package("invfreqz", H.repeat(wt), W.repeat(wt), 4, 4)
    assert_same_filter(invfreqz(H, W, 4, 4, wt), theirs, 1e-11)
    wt = wt[: W_ANALOG.size]
    theirs = signal_package("invfreqs", H_ANALOG.repeat(wt), W_ANALOG.repeat(wt), 2, 4)
    assert_same_filter(invfreqs(H_ANALOG, W_ANALOG, 2, 4, wt, monic=False), theirs, 1e-10, True)


def test_fault_orders_that_differ_by_one():
    system = [1, 2, 3, 2, 3], [1, 2, 3, 2, 1, 4]
    check = crosscheck("invfreqz", response(*system, W), W, 4, 5)
    assert_same_filter(check.ours, system, 1e-12)
    assert relative_error(check.theirs[0], system[0]) > 1
    assert "differ by one" in check.reason
    assert check.known_fault is True


def test_fault_weights_are_ignored():
    h, wt = response(*ELLIP, W), np.ones(W.size)
    h[10], wt[10] = 50, 0
    assert_same_filter(invfreqz(h, W, 4, 4, wt), ELLIP, 1e-11)
    assert_same_filter(signal_package("invfreqz", h, W, 4, 4, wt), invfreqz(h, W, 4, 4), 1e-10)
    assert "ignores weights" in crosscheck("invfreqz", h, W, 4, 4, wt).reason


def test_fault_iteration_is_ignored():
    theirs = signal_package("invfreqz", H, W, 2, 2, [], 30, 1e-6)
    assert_same_filter(theirs, invfreqz(H, W, 2, 2), 1e-11)
    ours = invfreqz(H, W, 2, 2, [], 30, 1e-6)
    assert relative_error(response(*ours, W), H) < 0.9 * relative_error(response(*theirs, W), H)


def test_fault_invfreqs_solves_another_problem():
    check = crosscheck("invfreqs", H_ANALOG, W_ANALOG, 2, 4)
    s = 1j * W_ANALOG
    ours, theirs = (
        np.linalg.norm(H_ANALOG * np.polyval(a, s) - np.polyval(b, s))
        for b, a in (check.ours, check.theirs)
    )
    assert ours < 0.99 * theirs
    assert "monic=False" in check.reason


def test_fault_frequencies_out_of_range_are_replaced():
    w = np.linspace(0, 6, 64)
    with pytest.warns(FrequencyRangeWarning):
        check = crosscheck("invfreqz", response(*ELLIP, w), w, 4, 4)
    assert_same_filter(check.ours, ELLIP, 1e-11)
    assert "its own grid" in check.reason


@pytest.mark.parametrize(
    "call",
    [
        ("invfreqz", H, W[None], 2, 2),
        ("invfreqz", H, W, "complex", 2, 2),
        ("prony", W, 2, 2),
        ("stmcb", W, 2, 2),
        ("yulewalk", 2, [0, 1], [1, 0]),
    ],
)
def test_fault_calls_that_fail(call):
    with pytest.raises(OctaveError):
        signal_package(*call)
    assert crosscheck(*call).agrees


def test_ill_conditioning_is_told_from_a_real_difference(monkeypatch):
    w, h = signal.freqz(*signal.butter(14, 0.25))
    assert crosscheck("invfreqz", h, w, 14, 14).reason.startswith("ill-conditioned")
    monkeypatch.setattr("invfreqpy.octave._calls.invfreqz", lambda *a, **k: ELLIP)
    assert crosscheck("invfreqz", H, W, 4, 4).reason.startswith("unexplained")
    assert crosscheck("invfreqz", H, W, 4, 4, 1 + W).reason.startswith("unexplained")
    assert crosscheck("invfreqz", H, W, 4, 4, 1 + W).known_fault is False


@pytest.mark.sweep
def test_one_process_is_reused_and_survives_a_timeout():
    assert call_octave("getpid", results=1) == call_octave("getpid", results=1)
    with pytest.raises(TimeoutError, match="Raise timeout"):
        call_octave("pause", 20, results=0, timeout=0.5)
    assert crosscheck("invfreqz", H, W, 4, 4)


def test_the_matlab_recorder_runs(tmp_path):
    call_octave("addpath", str(record.FOLDER), results=0)
    call_octave("record_matlab", str(tmp_path / "out.mat"), results=0, signal=True)
    results = record.load_results(tmp_path / "out.mat")
    assert list(results) == list(CASES)
    assert "error" in results["prony_noisy"]  # Octave has no prony.
    direct = results["invfreqz_direct"]
    assert_same_filter(invfreqz(H, W, 4, 4), (direct["b"], direct["a"]), 1e-11)
