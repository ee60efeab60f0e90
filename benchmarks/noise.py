"""The generator's problems under each kind of noise: chosen orders, error bars and false alarms."""

import argparse
import warnings
from collections import defaultdict
from itertools import islice
from typing import NamedTuple

import numpy as np

from .measure import header, row
from .recovery import KINDS, make_case

NOISES = "white", "coloured", "relative"


class Trial(NamedTuple):
    #: The error at a chosen order over that at the true one.
    chosen: float
    #: For each free pole with finite deviations, whether two of them cover the truth.
    frequencies: list
    dampings: list
    undetermined: int
    is_warned_of_outliers: bool


def cases(noise, first=0):
    """Seeds and cases that are fitted by least squares."""
    for seed in range(first, 10**9):
        if "p" not in (case := make_case(seed, True, noise)).options:
            yield seed, case


def coverage(case, fit):
    modes, analog = fit.modes, case.options.get("analog")
    # One of each conjugate pair, and only as many of the true poles as are free.
    free = (modes.damping_std > 0) & ((fit.poles.imag >= 0) | ("real" in case.options))
    counted = free & (modes.damping_std < np.inf)
    truth = case.poles[abs(fit.poles[:, None] - case.poles).argmin(axis=1)]
    errors = fit.poles - truth if analog else np.log(fit.poles / truth)
    turning = counted & (modes.frequency_std > 0)
    return (
        list(abs(errors.imag[turning]) <= 2 * modes.frequency_std[turning]),
        list(abs(errors.real[counted]) <= 2 * modes.damping_std[counted]),
        np.count_nonzero(free & ~counted),
    )


def trial(case, with_choice=True):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = case.fit(*case.orders)
        is_warned = any("robust=True" in str(each.message) for each in caught)
        ratio = np.nan
        if with_choice:  # Chosen orders are equal, so the true order is the higher of the two.
            order = max(case.orders)
            ratio = case.missed(case.fit()) / case.missed(case.fit(order, order))
    return Trial(ratio, *coverage(case, fit), is_warned)


def summary(trials):
    chosen, frequencies, dampings, undetermined, warned = zip(*trials, strict=True)
    frequencies, dampings = (np.concatenate(each) for each in (frequencies, dampings))
    shares = (
        np.mean(np.array(chosen) <= 2),
        frequencies.mean(),
        dampings.mean(),
        sum(undetermined) / (sum(undetermined) + dampings.size),
        np.mean(warned),
    )
    return len(trials), *(f"{each:.1%}" for each in shares)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=300, help="for each kind of noise")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--noise", choices=NOISES, nargs="+", default=NOISES)
    arguments = parser.parse_args()
    found = defaultdict(list)
    for noise in arguments.noise:
        for seed, case in islice(cases(noise, arguments.first), arguments.cases):
            found[case.kind, noise].append(result := trial(case))
            if result.chosen > 2 or result.is_warned_of_outliers:
                notes = f"{result.chosen:.3g}", "outliers" * result.is_warned_of_outliers
                print(f"{seed=}", noise, case.kind, case.orders, *notes, *case.options, flush=True)
    names = "Chosen order within 2x", "Frequency covered", "Damping covered", "Undetermined"
    header("Data", "Noise", "Cases", *names, "Warned of outliers")
    for kind in KINDS:
        for noise in arguments.noise:
            row(kind, noise, *summary(found[kind, noise]))
    row("All", "", *summary([each for trials in found.values() for each in trials]))


if __name__ == "__main__":
    main()
