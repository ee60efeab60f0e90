"""Known systems, and measures of error that do not use the package."""

import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from invfreqpy import FitWarning

ROOT = Path(__file__).parents[1]
CORPUS = Path(os.environ.get("INVFREQPY_CORPUS") or ROOT.parent / "shared" / "corpus")
needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="set INVFREQPY_CORPUS to a corpus")

ELLIP = signal.ellip(4, 1, 30, 0.35)
ANALOG = np.array([2.0, 1, 3]), np.array([1, 1.5, 4, 2.5, 2])


def swept(quick, total, first=0):
    """Whole numbers for a parameter, of which only the first few run outside the long sweeps."""
    marks = [()] * quick + [pytest.mark.sweep] * (total - quick)
    return [pytest.param(first + index, marks=mark) for index, mark in enumerate(marks)]


def relative_error(actual, expected):
    return np.linalg.norm(np.subtract(actual, expected)) / np.linalg.norm(expected)


def assert_same_filter(actual, expected, tolerance, analog=False, w=None):
    """Compare the coefficients, and the responses to the square root of the tolerance."""
    for ours, theirs in zip(actual, expected, strict=True):
        theirs = np.atleast_1d(theirs)
        assert ours.shape == theirs.shape
        assert relative_error(ours, theirs) <= tolerance
    if len(expected) == 2:
        assert_same_response(actual, expected, np.sqrt(tolerance), analog, w)


def assert_same_response(actual, expected, tolerance, analog=False, w=None):
    """Compare at `w`, or else across the band and beside each pole."""
    w = _frequencies_near_poles(expected[1], analog) if w is None else np.ravel(w)
    ours, theirs = (response(*pair, 1.0 * w, analog) for pair in (actual, expected))
    assert abs(ours - theirs).max() <= tolerance * abs(theirs).max()


def _frequencies_near_poles(a, analog):
    """Each is moved by 1e-6, since a pole on the axis has no finite response at its own."""
    poles = np.roots(np.atleast_1d(a))
    if analog:
        w = np.r_[1, abs(poles), poles.imag + abs(poles.real)]
        return (1 + 1e-6) * w[w != 0]
    return 1e-6 + np.r_[np.linspace(-3.1, 3.1, 64), np.angle(poles) + abs(1 - abs(poles))]


def write_function(folder, name, body):
    """A ``.m`` file whose function returns ``[b, a]``."""
    file = folder / f"{name}.m"
    file.write_text(f"function [b, a] = {name}(varargin)\n{body}\nend\n", encoding="utf-8")
    return file


def noise(rng, size, real=False):
    return rng.standard_normal(size) + (0 if real else 1j * rng.standard_normal(size))


def with_relative_noise(rng, h, size):
    return h * (1 + size * noise(rng, h.shape))


def decibels(x):
    return 20 * np.log10(np.abs(x))


def with_advice(call, *args, **options):
    """A call's result, and the text of its one `FitWarning`, if it gives one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*args, **options)
    texts = [str(each.message) for each in caught if each.category is FitWarning]
    assert len(texts) <= 1
    return result, "".join(texts)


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


def zpk_response(fit, w, analog=False):
    zeros, poles, gain = fit.zpk  # SciPy's functions refuse a complex gain.
    return gain * (signal.freqs_zpk if analog else signal.freqz_zpk)(zeros, poles, 1, w)[1]


def noisy_digital(seed=0, level=0.05, size=200):
    w = grid(False, size)
    return response(*ELLIP, w) + level * noise(np.random.default_rng(seed), size), w


def lang():
    """Lang's low-pass specification with a delay of five samples."""
    w = np.pi * np.r_[np.linspace(0, 0.2, 20), np.linspace(0.4, 1, 60)]
    return np.exp(-5j * w) * (np.arange(80) < 20), w


def slope_of(cost, b, a, step=1e-6):
    """The norm of a cost's gradient over b and a[1:], by central differences, over the cost."""
    theta = np.r_[b, a[1:]]
    directions = np.eye(theta.size)
    if np.iscomplexobj(theta):
        directions = np.r_[directions, 1j * directions]

    def at(point):
        return cost(point[: b.size], np.r_[1, point[b.size :]])

    differences = [at(theta + step * d) - at(theta - step * d) for d in directions]
    return np.linalg.norm(differences) / (2 * step) / at(theta)


def awkward_vector(rng, size):
    kind = rng.integers(7)
    if kind == 0:
        return np.full(size, rng.choice([0.0, 1.0]))
    if kind == 1:
        return signal.unit_impulse(size, rng.integers(size))
    if kind == 2:
        return rng.choice([0.01, 1.1]) ** np.arange(size)
    if kind == 3:
        return 10 ** rng.uniform(-300, 300, size)
    return noise(rng, size, real=True) * 10.0 ** rng.choice([-320, -150, 0, 0, 9, 150, 307])
