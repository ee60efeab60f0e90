"""`fit_shared` against scikit-rf's vector fitting, and its growth with the number of responses."""

import argparse
import warnings
from functools import partial

import numpy as np
from scipy import signal
from threadpoolctl import threadpool_limits

from invfreqpy import fit_shared

from . import corpus, peers, synthetic
from .measure import best_times, geometric_mean, header, peak_bytes, row


def report_corpus(folder):
    header(
        "Set, order", "Error", "/ scikit-rf's", "s", "/ scikit-rf's", "dB outside: ours, scikit-rf"
    )
    errors, times = [], []
    for problem in corpus.shared_problems(folder):
        h, w, order, analog = problem[1:5]
        calls = (
            partial(fit_shared, h, w, order, order, analog=analog),
            partial(peers.vector_fitting, h, w, order, analog),
        )
        (shared, theirs), (seconds, their_seconds) = (call() for call in calls), best_times(*calls)
        errors.append(peers.relative_error(shared.response(w), h) / theirs.error)
        times.append(seconds / their_seconds)
        outside = (f"{peers.excess_outside(each, h, w):.1f}" for each in (shared, theirs) if analog)
        row(problem.label, shared.error, errors[-1], seconds, times[-1], ", ".join(outside))
    for label, summary in ("Geometric mean", geometric_mean), ("Worst", max):
        row(label, "", summary(errors), "", summary(times), "")


def report_growth():
    header("Responses of 256 points, order 24", "Weights", "s", "Peak memory, MB")
    rng, w = np.random.default_rng(0), np.pi * np.arange(256) / 256
    a = synthetic.resonant_system(24, rng)[1]
    for count in 10, 100, 1000:
        clean = (signal.freqz(rng.standard_normal(25), a, w)[1] for _ in range(count))
        h = np.array([synthetic.with_noise(each, rng) for each in clean])
        for label, weight in ("None", None), ("For each entry", rng.uniform(0.5, 1, h.shape)):
            call = partial(fit_shared, h, w, 24, 24, weight=weight)
            row(count, label, *best_times(call), round(peak_bytes(call) / 1e6))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", help="the folder of real measurements")
    folder = parser.parse_args().corpus
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        if folder:
            report_corpus(folder)
        report_growth()


if __name__ == "__main__":
    main()
