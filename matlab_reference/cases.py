"""The one list of cases: run live in Octave, recorded from it, and recorded from MATLAB.

Each is a call that MATLAB accepts as it stands. A case that `settles` an inferred rule gives
another result if that rule is wrong.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal


class Case(NamedTuple):
    function: str
    args: tuple
    settles: str = ""


def _rough(count, seed=0):
    """Noise-like samples that depend on no random number generator's version."""
    n = np.arange(count) + 100 * seed
    return (n * n * 7919 + n * 104729 + 12345) % 1009 / 504.5 - 1


def _disturbed(h, level):
    return h + level * (_rough(len(h)) + 1j * _rough(len(h), 1))


def _digital():
    w = np.pi * np.arange(64) / 64
    h = _disturbed(signal.freqz(*signal.ellip(4, 1, 30, 0.35), w)[1], 0.02)
    scattered = np.pi * (_rough(90, 2) + 1) / 2
    h_scattered = _disturbed(signal.freqz(*signal.butter(3, 0.4), scattered)[1], 0.02)
    dense = np.linspace(0, np.pi, 2000)
    h_dense = _disturbed(signal.freqz(*signal.cheby1(6, 1, 0.5), dense)[1], 0.02)
    whole = np.linspace(-np.pi, np.pi, 80, endpoint=False)
    h_whole = _disturbed(signal.freqz([1, 0.5j], [1, -0.6 - 0.5j, 0.3j], whole)[1], 0.02)
    unstable = signal.freqz([1, 2, 3, 2, 3], [1, 2, 3, 2, 1, 4], w)[1]
    wt = 1.0 + np.arange(64) % 3
    calls = {
        "direct": (h, w, 4, 4),
        "more_zeros": (h, w, 6, 2),
        "more_poles": (h, w, 1, 5),
        "orders_differ_by_one": (h, w, 3, 4),
        "fir": (h, w, 12, 0),
        "all_pole": (h, w, 0, 4),
        "scattered": (h_scattered, scattered, 3, 3),
        "dense": (h_dense, dense, 6, 6),
        "weighted": (h, w, 4, 4, wt),
        "iterated": (h, w, 4, 4, wt, 20, 1e-6),
        "dense_iterated": (h_dense, dense, 6, 6, [], 8),
        "complex": (h_whole, whole, "complex", 1, 2),
        "complex_iterated": (h_whole, whole, "complex", 1, 2, [], 20, 1e-6),
    }
    inferred = {
        "empty_iter": ((h, w, 3, 3, [], []), "iter=[] iterates"),
        "default_iter": ((unstable, w, 4, 5, [], [], 1e-12), "iter=[] means 30 steps"),
        "start": ((unstable, w, 4, 5, [], 0), "the start mirrors A and leaves b alone"),
        "first_step": ((unstable, w, 4, 5, [], 1), "halving, with mirroring in each trial"),
        "loose_tol": ((h, w, 3, 3, [], 30, 1e3), "the test of tol comes after the step"),
        "tol_units": ((1e3 * h, w, 3, 3, [], 30, 1), "tol is in the caller's units"),
        "gradient": (
            (h.conj(), w, 5, 5, [], 12, 0),
            "the gradient step after ten trials, and the stop after nineteen",
        ),
    }
    return _named("invfreqz", calls, inferred)


def _analog():
    w = np.logspace(-1, 1, 60)
    h = _disturbed(signal.freqs([2, 1, 3], [1, 1.5, 4, 2.5, 2], w)[1], 0.002)
    both = np.linspace(-4, 4, 70)
    h_both = _disturbed(signal.freqs([1, 2j], [1, 1 - 1j, 2 + 1j], both)[1], 0.01)
    unstable = signal.freqs([1, 2, 3, 2, 3], [1, 2, 3, 2, 1, 4], w)[1]
    calls = {
        "direct": (h, w, 2, 4),
        "orders_differ_by_one": (h, w, 3, 4),
        "improper": (1 / h[:40], w[:40], 4, 2),
        "weighted": (h, w, 2, 4, 1 / w**4),
        "kilohertz": (h, 1e3 * w, 2, 4),
        "iterated": (h, w, 2, 4, 1 / w**4, 20, 1e-5),
        "complex": (h_both, both, "complex", 1, 2),
        "complex_iterated": (h_both, both, "complex", 1, 2, [], 20, 1e-6),
    }
    inferred = {
        "tol_units": ((h, 30 * w, 2, 4, 1 / w**4, 30, 1e4), "tol is in the caller's units"),
        "gradient": ((unstable, w, 4, 5, [], 30), "the gradient step is in the caller's units"),
    }
    return _named("invfreqs", calls, inferred)


def _time():
    b, a = signal.butter(6, 0.3)
    h = signal.lfilter(b, a, signal.unit_impulse(80)) + 1e-3 * _rough(80)
    exact = signal.lfilter([1, 0.4, -0.2], [1, -0.9, 0.3], signal.unit_impulse(64))
    turning = h * np.exp(0.4j * np.arange(80))
    x = _rough(300, 3)
    y = signal.lfilter(b, a, x) + 0.01 * _rough(300, 7)
    prony = {
        "noisy": (h, 4, 4),
        "all_pole": (h, 0, 5),
        "fir": (h, 7, 0),
        "leading_zeros": (np.r_[0, 0, 3 * h], 5, 3),
        "complex": (turning, 3, 4),
        "rank_deficient": (exact, 4, 3),
        "short": ([1, 0.5, 0.3], 1, 3),
    }
    stmcb = {
        "two_signals": (y, x, 4, 4),
        "two_signals_once": (y, x, 3, 5, 1),
        "given_start": (h, 4, 4, 2, [1, -1, 0.5, 0, 0]),
        "two_signals_given_start": (y, x, 2, 2, 3, [1, -0.5, 0.1]),
        "complex": (turning, 4, 4, 30),
        "impulse": (h, 4, 4),
        "impulse_once": (h, 4, 4, 1),
        "rank_deficient": ([1, 2], 1, 1),
        "rank_deficient_quiet": (0.01 * exact, 4, 3),
        "rank_deficient_loud": (100 * exact, 4, 3),
    }
    return _named("prony", prony, {}) | _named("stmcb", stmcb, {})


def _magnitude():
    low_pass = [0, 0.6, 0.6, 1], [1, 1, 0, 0]
    shelves = [0, 0.1, 0.25, 0.7, 1], [2, 2, 0.5, 1, 0.2]
    calls = {
        "step": (8, *low_pass),
        "slopes": (10, *shelves),
        "crowded": (8, [0, 0.0005, 0.001, 0.003, 0.3, 1], [3, 2, 4, 1, 0.5, 1]),
        "first_order": (1, *shelves),
        "odd_order": (5, *low_pass),
        "coarse": (6, *low_pass, 100),
        "fine_with_odd_lap": (6, *low_pass, 2048, 33),
        "two_steps": (6, [0, 0.5, 0.5, 0.5, 1], [1, 1, 0.5, 0.1, 0.1]),
    }
    inferred = {
        "high_order": ((20, *shelves), "orders above 12 follow the same rules"),
        "inside_a_ramp": (
            (6, [0, 0.5, 0.5, 0.505, 1], [1, 1, 0.2, 0.6, 0.1]),
            "a segment that starts inside a ramp is drawn over it",
        ),
        "unstable": ((13, [0, 0.75, 1], [0, 2, 2]), "unstable poles are mirrored before B's fit"),
    }
    return _named("yulewalk", calls, inferred)


def _named(function, calls, inferred):
    cases = {name: (args, "") for name, args in calls.items()} | inferred
    return {f"{function}_{name}": Case(function, *case) for name, case in cases.items()}


CASES = _digital() | _analog() | _time() | _magnitude()
