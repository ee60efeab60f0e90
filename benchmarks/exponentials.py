"""Sums of exponentials at uneven times beside SciPy's `curve_fit`, and the cost of long ones."""

import argparse
import warnings
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import curve_fit

from invfreqpy import fit_exponentials

from .measure import header, peak_bytes, row, timed

KINDS = "decays", "monotonic", "oscillations", "mixed", "complex"


class Case(NamedTuple):
    kind: str
    t: np.ndarray
    x: np.ndarray
    #: One of each conjugate pair. A real signal is the real part of their sum.
    poles: np.ndarray
    amplitudes: np.ndarray
    offset: bool

    @property
    def count(self):
        return self.poles.size + np.isrealobj(self.x) * np.count_nonzero(self.poles.imag)

    def fit(self, n):
        options = {"offset": self.offset, "monotonic": self.kind == "monotonic"}
        return fit_exponentials(self.x, n, t=self.t, **options)


def uneven_times(rng, size):
    """From 0 to 1: random, jittered, or even with gaps."""
    layout = rng.integers(3)
    if layout == 0:
        return np.sort(rng.uniform(0, 1, size))
    if layout == 1:
        return (
            np.arange(size) + 0.5 + 10 ** rng.uniform(-4, -0.4) * rng.uniform(-1, 1, size)
        ) / size
    kept = np.ones(size, bool)
    for start in rng.integers(size // 8, size, 3):
        kept[start : start + size // 10] = False
    return np.flatnonzero(kept) / size


def make_case(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    size, count = int(10 ** rng.uniform(1.8, 3)), rng.integers(1, 5)
    places = (np.arange(count) + rng.uniform(0.25, 0.75, count)) / count
    amplitudes = rng.uniform(0.3, 1, count) + 0j
    if kind in ("decays", "monotonic"):
        decades = rng.uniform(count + 1, 12)
        t, poles = np.geomspace(10**-decades, 1, size), -2 * 10 ** ((decades - 0.6) * places) + 0j
        amplitudes *= rng.choice([-1, 1], count if kind == "decays" else 1)
    else:
        t = uneven_times(rng, size)
        turns = 2 * places - 1 if kind == "complex" else 0.05 + 0.95 * places
        poles = 0.8j * np.pi * size * turns - rng.uniform(-1, 8, count)
        amplitudes *= np.exp(2j * np.pi * rng.random(count))
        if kind == "mixed":
            poles, amplitudes = np.append(poles, -rng.uniform(3, 10)), np.append(amplitudes, 1)
    offset, unit = bool(rng.integers(2)), 10 ** rng.uniform(-6, 6)
    x = np.exp(t[:, None] * poles) @ amplitudes + offset
    x = x + 10 ** rng.uniform(-4, -1.5) * ([1, 1j] @ rng.standard_normal((2, t.size)))
    return Case(
        kind, t * unit, x if kind == "complex" else x.real, poles / unit, amplitudes, offset
    )


def peer_error(case, poles, amplitudes):
    """That of `curve_fit` from these terms, as `Exponentials.error` measures it."""
    is_complex, unit = np.iscomplexobj(case.x), case.t[-1]
    turning = (case.poles.imag != 0) | is_complex
    start = np.concatenate([poles * unit, amplitudes, [1]])
    has_real = np.append(np.ones(start.size - 1, bool), case.offset)
    has_imaginary = np.concatenate([turning, turning, [case.offset and is_complex]])

    def curve(t, *values):
        found = np.zeros(start.size, complex)
        found.real[has_real], found.imag[has_imaginary] = np.split(values, [has_real.sum()])
        total = np.exp(t[:, None] * found[: poles.size]) @ found[poles.size : -1] + found[-1]
        return total.view(float) if is_complex else total.real

    first = np.append(start.real[has_real], start.imag[has_imaginary])
    samples = np.ascontiguousarray(case.x).view(float)
    try:
        best = curve_fit(curve, case.t / unit, samples, first)[0]
    except RuntimeError:
        return np.inf
    missed = np.linalg.norm(curve(case.t / unit, *best) - samples)
    return np.nan_to_num(missed, nan=np.inf) / np.linalg.norm(case.x - case.offset * case.x.mean())


def plain_guess(case):
    """Equal amplitudes, with rates spread over the times and frequencies over the band."""
    count, span = case.poles.size, case.t[-1]
    places = (np.arange(count) + 0.5) / count
    if not case.poles.imag.any():
        return -((span / case.t[0]) ** places) / span + 0j, np.ones(count) * case.x[0] / count
    turns = 2 * places - 1 if np.iscomplexobj(case.x) else places
    frequencies = np.pi * case.t.size * turns * (case.poles.imag != 0)
    return (1j * frequencies - 3) / span, np.ones(count) / count


class Trial(NamedTuple):
    #: Errors over that of `curve_fit` from the true values.
    ours: float
    guessed: float
    is_count_right: bool
    is_warned: bool
    seconds: float
    #: For each frequency, damping and amplitude: its miss over its deviation.
    misses: list


def trial(case, with_choice=True):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        terms, seconds = timed(case.fit, case.count)
        is_warned = bool(caught)
        best = peer_error(case, case.poles, case.amplitudes)
        guessed = peer_error(case, *plain_guess(case))
        is_right = with_choice and case.fit(None).poles.size == case.count
    found = abs(terms.poles - case.poles[:, None]).argmin(axis=1)
    errors, turning = terms.poles[found] - case.poles, case.poles.imag != 0
    halved = case.amplitudes / (1 + turning * np.isrealobj(case.x))
    misses = [
        abs(errors.imag[turning]) / (2 * np.pi * terms.frequency_std[found][turning]),
        abs(errors.real) / terms.damping_std[found],
        abs(terms.amplitudes[found] - halved) / terms.amplitude_std[found],
    ]
    return Trial(terms.error / best, guessed / best, is_right, is_warned, seconds, misses)


def summary(trials):
    ours, guessed, right, warned, seconds, misses = zip(*trials, strict=True)
    shares = [np.mean(np.array(each) <= 1.01) for each in (ours, guessed)]
    shares += [np.mean(right), np.mean(warned)]
    # An infinite deviation covers anything, so it is not counted.
    finite = [(m := np.concatenate(each))[m > 0] for each in zip(*misses, strict=True)]
    covered = [f"{np.mean(each <= 2):.1%}" if each.size else "" for each in finite]
    return len(trials), *(f"{each:.1%}" for each in shares), *covered, 1e3 * np.median(seconds)


def accuracy(seeds):
    found = defaultdict(list)
    for seed in seeds:
        found[(case := make_case(seed)).kind].append(result := trial(case))
        if result.ours > 1.01 or result.is_warned or not result.is_count_right:
            print(f"{seed=}", case.kind, case.count, case.t.size, *result[:4], flush=True)
    names = "Ours within 1%", "Plain guess within 1%", "Chosen n right", "Warned"
    header("Data", "Cases", *names, "Frequency", "Damping", "Amplitude", "Median ms")
    for kind in KINDS:
        row(kind, *summary(found[kind]))
    row("All", *summary([each for trials in found.values() for each in trials]))


def growth(sizes):
    header("Signal", "Samples", "Seconds", "Microseconds a sample", "Peak MB", "Bytes a sample")
    signals = {
        "Two decays, monotonic": (lambda t: np.exp(-3 * t) + np.exp(-40 * t), 2, True),
        "Two oscillations": (
            lambda t: np.exp(-3 * t) * np.cos(300 * t) + np.sin(900 * t),
            4,
            False,
        ),
    }
    for name, (clean, n, monotonic) in signals.items():
        for size in sizes:
            rng = np.random.default_rng(0)
            t = rng.uniform(0, 1, size)
            x = clean(t) + 0.01 * rng.standard_normal(size)
            fit = partial(fit_exponentials, x, n, t=t, monotonic=monotonic)
            (terms, seconds), peak = timed(fit), peak_bytes(fit)
            assert np.linalg.norm(terms.residual) <= np.linalg.norm(x - clean(t))
            row(name, size, seconds, 1e6 * seconds / size, peak / 1e6, peak / size)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--sizes", type=int, nargs="*", default=[10**k for k in range(3, 7)])
    arguments = parser.parse_args()
    if arguments.cases:
        accuracy(range(arguments.first, arguments.first + arguments.cases))
    growth(arguments.sizes)


if __name__ == "__main__":
    main()
