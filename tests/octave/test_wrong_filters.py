"""crosscheck passes no wrong filter, and excuses none. SciPy measures what is wrong."""

import numpy as np
import pytest
from scipy import signal

import invfreqpy
from invfreqpy.octave import crosscheck

from ..helpers import (
    ANALOG,
    ELLIP,
    assert_same_filter,
    grid,
    impulse,
    noise,
    relative_error,
    response,
    write_function,
)

pytestmark = pytest.mark.filterwarnings("ignore::invfreqpy.RankWarning")

W, AUDIO = grid(False), 2 * np.pi * np.geomspace(20, 20_000, 200)
X = noise(np.random.default_rng(0), 1000, real=True)
NARROW = signal.butter(4, 0.02)
CROSSOVER = signal.butter(4, 2 * np.pi * 80, analog=True)


def in_frequency(system, w, analog=False):
    def respond(b, a):
        return response(b, a, w, analog)

    return "invfreqs" if analog else "invfreqz", (respond(*system), w), system, respond


def in_time(function, system, x=None):
    def respond(b, a):
        return impulse(b, a, 1000) if x is None else signal.lfilter(b, a, x)

    return function, (respond(*system), *([] if x is None else [x])), system, respond


def of_magnitude(n, f, m):
    return "yulewalk", (n, f, m), None, lambda b, a: response(b, a, np.linspace(0, np.pi, 513))


PROBLEMS = {
    "invfreqz wide": in_frequency(ELLIP, W),
    "invfreqz narrow": in_frequency(NARROW, W / 10),
    "invfreqs wide": in_frequency(CROSSOVER, AUDIO, analog=True),
    "invfreqs narrow": in_frequency(ANALOG, np.linspace(0.5, 2, 200), analog=True),
    "prony wide": in_time("prony", ELLIP),
    "prony narrow": in_time("prony", NARROW),
    "stmcb wide": in_time("stmcb", ELLIP),
    "stmcb narrow": in_time("stmcb", NARROW),
    "stmcb wide with an input": in_time("stmcb", ELLIP, X),
    "stmcb narrow with an input": in_time("stmcb", NARROW, X),
    "yulewalk wide": of_magnitude(6, [0, 0.6, 0.6, 1], [1, 1, 0, 0]),
    "yulewalk narrow": of_magnitude(6, [0, 0.05, 0.1, 1], [1, 1, 0, 0]),
}


def call_of(name, extra=0):
    function, args, system, _ = PROBLEMS[name]
    return function, *args, *(len(each) - 1 + extra for each in system or ())


@pytest.fixture
def check_against(monkeypatch, tmp_path):
    """Check against a file that returns a given filter. Octave is left out, for speed."""
    file = write_function(tmp_path, "mine", "")

    def check(pair, *call, **options):
        reply = *pair, np.zeros(1)
        monkeypatch.setattr("invfreqpy.octave._crosscheck.call_octave", lambda *a, **k: reply)
        return crosscheck(*call, reference=file, **options)

    return check


def mutants(pair):
    for side, right in enumerate(pair):
        largest = abs(right).max()
        for index, value in enumerate(right):
            for wrong in -value, 0, 1.001 * value, (1 + 5e-9) * value, value + 5e-9 * largest:
                mutant = [each.copy() for each in pair]
                mutant[side][index] = wrong
                yield mutant


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_change_to_any_coefficient_is_caught_if_it_changes_the_response(name, check_against):
    call, respond = call_of(name), PROBLEMS[name][-1]
    right = getattr(invfreqpy, call[0])(*call[1:])
    expected, caught = respond(*right), 0
    assert check_against(right, *call)
    assert check_against([-3 * each for each in right], *call)
    for b, a in mutants(right):
        with np.errstate(all="ignore"):
            change = abs(respond(b, a) - expected).max() / abs(expected).max() if a[0] else np.inf
        if not change <= 1e-4:
            check = check_against((b, a), *call)
            assert not check.agrees
            assert change < 1e-2 or check.reason.startswith("unexplained")
            caught += 1
    assert caught >= 2 * right[1].size


@pytest.mark.parametrize(("rtol", "agrees"), [(1e-7, False), (0.9e-6, False), (1.1e-6, True)])
def test_the_responses_get_the_square_root_of_the_tolerance(check_against, rtol, agrees):
    b, a = NARROW
    a = np.r_[a[:-1], a[-1] + 1e-3 * a.sum()]  # The gain at 0 Hz falls by 0.1%.
    check = check_against((b, a), *call_of("invfreqz narrow"), rtol=rtol)
    assert check.difference < 1e-7
    assert check.agrees is agrees


@pytest.mark.parametrize(
    ("system", "index", "analog"), [(signal.butter(6, 0.02), -1, False), (CROSSOVER, 1, True)]
)
def test_our_tests_compare_responses_too(system, index, analog):
    b, a = system[0], system[1].copy()
    a[index] += 5e-9 * abs(a).max()
    assert_same_filter(system, system, 1e-8, analog)
    assert relative_error(a, system[1]) < 1e-8
    with pytest.raises(AssertionError):
        assert_same_filter((b, a), system, 1e-8, analog)


def test_frequencies_of_weight_zero_are_not_compared(check_against):
    w = np.r_[0, AUDIO]
    h, wt = np.r_[np.nan, 1 / (1j * AUDIO)], 1.0 * (w > 0)
    assert check_against((np.ones(1), np.array([1, 1e-9])), "invfreqs", h, w, 0, 1, wt)


def test_an_output_that_overflows_is_compared_until_it_does(check_against):
    h = np.r_[np.full(1000, 1e-3), 1, 1e3]
    b, a = invfreqpy.prony(h, 0, 1)
    assert not np.isfinite(impulse(b, a, h.size)[-1])
    assert check_against((b, a), "prony", h, 0, 1)


@pytest.mark.parametrize("name", [name for name in PROBLEMS if "yulewalk" not in name])
def test_too_high_an_order_excuses_only_the_right_response(name, check_against):
    call, (b, a) = call_of(name, extra=2), PROBLEMS[name][2]
    cancelling = [1, 0.5, 0.25]
    b, a = np.convolve(b, cancelling), np.convolve(a, cancelling)
    assert check_against((b, a), *call).reason.startswith("ill-conditioned")
    for junk in (2 * b, a), (0 * b, a), (np.ones(b.size), np.ones(a.size)):
        assert check_against(junk, *call).reason.startswith("unexplained")


def test_a_flat_magnitude_excuses_only_the_right_response(check_against):
    call, a = ("yulewalk", 2, [0, 1], [2, 2]), np.array([1, 0.5, 0.25])
    assert check_against((2 * a, a), *call).reason.startswith("ill-conditioned")
    assert check_against((3 * a, a), *call).reason.startswith("unexplained")


@pytest.mark.octave
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_responses_reject_no_right_answer_from_octave(name):
    check = crosscheck(*call_of(name), reference="invfreqpy")
    assert check.agrees == (check.difference <= 1e-8)
    assert check.agrees or ("narrow" in name and check.reason.startswith("ill-conditioned"))


@pytest.mark.octave
@pytest.mark.parametrize("mistake", ["a(end) = -a(end);", "a(end) = 0;"])
def test_a_wrong_pole_far_below_the_highest_frequency(tmp_path, mistake):
    fit = "[b, a] = ref_invfreq(true, true, varargin{:}, [], [], 0, true);"
    call = call_of("invfreqs wide")
    assert crosscheck(*call, reference=write_function(tmp_path, "mine", fit))
    check = crosscheck(*call, reference=write_function(tmp_path, "mine", fit + mistake))
    assert check.difference < 1e-8
    assert not check.agrees
    assert check.reason.startswith("unexplained")
