"""Every method's error and time on the corpus, relative to the default's."""

import argparse
import statistics
import sys
import warnings
from functools import partial

from invfreqpy import fit_frequency, fit_impulse, fit_io, fit_magnitude

from . import corpus
from .measure import header, row, timed

ANALOG = [
    "auto",
    "levy",
    "sanathanan-koerner",
    "smb-mode-2",
    "soewito",
    "gauss-newton",
    "levenberg-marquardt",
]
DIGITAL = [*ANALOG, "burrus-parks", "jackson", "kumaresan", "deczky"]
RECORD = ["auto", "levy", "steiglitz-mcbride", "smb-mode-2", "gauss-newton"]
IMPULSE = [*RECORD, "pade", "prony", "shanks"]


def groups(folder):
    """Each measurement at the lower of its two listed orders."""
    problems = list(corpus.problems(folder))[::2]
    digital = [p for p in problems if not p.analog]
    analog = [p for p in problems if p.analog]
    yield (
        "Digital responses",
        DIGITAL,
        [partial(fit_frequency, p.h, p.w, p.order, p.order) for p in digital],
    )
    yield (
        "Analog responses",
        ANALOG,
        [partial(fit_frequency, p.h, p.w, p.order, p.order, analog=True) for p in analog],
    )
    yield (
        "Impulse responses",
        IMPULSE,
        [partial(fit_impulse, p.impulse, p.order, p.order) for p in digital],
    )
    yield (
        "Input/output records",
        RECORD,
        [partial(fit_io, y, x, n, n) for _, y, x in corpus.records(folder) for n in (2, 4, 6)],
    )
    yield (
        "Magnitudes, in dB",
        ["auto", "steiglitz"],
        [partial(fit_magnitude, abs(p.h), p.w, p.order, p.order) for p in digital],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", help="the folder of real measurements")
    folder = parser.parse_args().corpus or sys.exit(
        "Give a corpus: make bench-methods CORPUS=folder"
    )
    warnings.simplefilter("ignore")
    fit_impulse([1, 0.5, 0.2], 0, 1)  # Pays for the imports.
    for label, methods, calls in groups(folder):
        header(
            f"{label} ({len(calls)})", "Error, median", "Worst", "Stable", "Converged", "ms, median"
        )
        results = {method: [timed(call, method=method) for call in calls] for method in methods}
        for method, runs in results.items():
            fits, seconds = zip(*runs, strict=True)
            ratios = [
                fit.error / best.error for fit, (best, _) in zip(fits, results["auto"], strict=True)
            ]
            counts = sum(fit.stable for fit in fits), sum(fit.converged for fit in fits)
            row(
                f"`{method}`",
                statistics.median(ratios),
                max(ratios),
                *counts,
                1e3 * statistics.median(seconds),
            )


if __name__ == "__main__":
    main()
