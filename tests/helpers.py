"""Known systems, and measures of error that do not use the package."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

ROOT = Path(__file__).parents[1]
CORPUS = Path(os.environ.get("INVFREQPY_CORPUS") or ROOT.parent / "shared" / "corpus")
needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="set INVFREQPY_CORPUS to a corpus")

ELLIP = signal.ellip(4, 1, 30, 0.35)
ANALOG = np.array([2.0, 1, 3]), np.array([1, 1.5, 4, 2.5, 2])


def relative_error(actual, expected):
    return np.linalg.norm(np.subtract(actual, expected)) / np.linalg.norm(expected)


def assert_same_filter(actual, expected, tolerance):
    for ours, theirs in zip(actual, expected, strict=True):
        theirs = np.atleast_1d(theirs)
        assert ours.shape == theirs.shape
        assert relative_error(ours, theirs) <= tolerance


def noise(rng, size, real=False):
    return rng.standard_normal(size) + (0 if real else 1j * rng.standard_normal(size))


def random_system(rng, nb, na, analog=False, real=True):
    """A stable system with well separated poles."""
    count = na // 2 if real else na
    angles = (np.arange(count) + rng.uniform(0.3, 0.7, count)) / max(count, 1)
    poles = rng.uniform(0.6, 0.9, count) * np.exp(1j * np.pi * (angles if real else 2 * angles))
    if real:
        poles = np.r_[poles, poles.conj(), rng.uniform(0.3, 0.7, na % 2)]
    if analog:
        poles = (poles - 1) / (poles + 1)
    a = np.atleast_1d(np.poly(poles))
    return noise(rng, nb + 1, real), a.real if real else a + 0j


def grid(analog, size=200, real=True):
    if analog:
        return np.logspace(-1, 1, size) if real else np.linspace(-6, 6, size)
    return np.linspace(0 if real else -np.pi, np.pi, size, endpoint=False)


def response(b, a, w, analog=False):
    return (signal.freqs if analog else signal.freqz)(b, a, w)[1]


def impulse(b, a, length):
    return signal.lfilter(b, a, signal.unit_impulse(length))
