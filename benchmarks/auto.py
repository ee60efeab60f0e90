"""The default fit against vector fitting and MATLAB's algorithm, all in one run."""

import argparse
import sys
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import signal
from threadpoolctl import threadpool_limits

from invfreqpy import fit_frequency, fit_impulse, fit_io, fit_magnitude, stmcb

from . import corpus, peers, synthetic
from .measure import best_times, geometric_mean, header, peak_bytes, row, timed


class Comparison(NamedTuple):
    """Ours first, then the peers', in the order of the table's columns."""

    error: float
    scikit_rf: float
    pyvectorfit: float
    gauss_newton: float | None
    #: Our error over the better of scikit-rf's and Gauss-Newton's.
    ratio: float
    seconds: float
    scikit_rf_seconds: float
    pyvectorfit_seconds: float
    #: For analog problems, in dB over the data's peak.
    outside: tuple[float, float] | None
    #: The error on every other sample, of a fit to the rest.
    holdout_error: tuple[float, float]


def compare(problem):
    h, w, order, analog = problem[1:5]
    ours = partial(fit_frequency, nb=order, na=order, analog=analog)
    fit = ours(h, w)
    error = peers.relative_error(peers.zpk_response(fit.zpk, w, analog), h)
    theirs, their_seconds = timed(peers.vector_fitting, h, w, order, analog)
    quick_peer = partial(peers.pyvectorfit, h, w, order, analog)
    seconds, quick_seconds = best_times(partial(ours, h, w), quick_peer, budget=0)
    by_gauss_newton = peers.gauss_newton(problem)
    halves = ours(h[::2], w[::2]), peers.vector_fitting(h[::2], w[::2], order, analog)
    return Comparison(
        error,
        theirs.error,
        quick_peer()(),
        by_gauss_newton,
        error / min(theirs.error, by_gauss_newton or np.inf),
        seconds,
        their_seconds,
        quick_seconds,
        tuple(peers.excess_outside(each, h, w) for each in (fit, theirs)) if analog else None,
        tuple(peers.relative_error(each.response(w[1::2]), h[1::2]) for each in halves),
    )


def other_orders(problems):
    """The same measurements at orders that the corpus does not list."""
    for low, high in zip(problems[::2], problems[1::2], strict=True):
        orders = {max(2, low.order // 4 * 2), low.order + 2, (low.order + high.order) // 4 * 2}
        for order in sorted((orders | {high.order + 4}) - {low.order, high.order}):
            yield low._replace(order=order)


def report_frequency(folder):
    problems = list(corpus.problems(folder))
    peers_ = "scikit-rf", "pyvectorfit"
    times = "ms", *(f"{name}, ms" for name in peers_)
    pairs = "dB outside: ours, scikit-rf", "Left out: ours, scikit-rf"
    header("Problem, order", "Error", *peers_, "Gauss-Newton port", "Ratio", *times, *pairs)
    sets = {"Listed orders": [], "Other orders": []}
    for label, each in zip(sets, (problems, other_orders(problems)), strict=True):
        for problem in each:
            found = compare(problem)
            sets[label].append(found)
            both = (", ".join(f"{x:.3g}" for x in pair or ()) for pair in found[8:])
            milliseconds = (1e3 * seconds for seconds in found[5:8])
            row(
                problem.label,
                *found[:3],
                found[3] or "overflows",
                f"{found.ratio:.4f}",
                *milliseconds,
                *both,
            )
    summaries = [summary(Comparison(*zip(*found, strict=True))) for found in sets.values()]
    header("", *(f"{label} ({len(found)})" for label, found in sets.items()))
    for name in summaries[0]:
        row(name, *(each[name] for each in summaries))


def summary(columns):
    def spread(ours, theirs):
        ratios = np.divide(ours, theirs)
        return f"{geometric_mean(ratios):.3g} ({max(ratios):.4g})"

    outside = np.array([pair for pair in columns.outside if pair])
    seconds = columns.seconds, columns.scikit_rf_seconds, columns.pyvectorfit_seconds
    return {
        "Error / the better of scikit-rf's and the port's": spread(columns.ratio, 1),
        "Error / pyvectorfit's": spread(columns.error, columns.pyvectorfit),
        "Error on samples left out / scikit-rf's": spread(*np.transpose(columns.holdout_error)),
        "Highest gain outside the band, dB: ours, scikit-rf": "{:.1f}, {:.1f}".format(
            *outside.max(0)
        ),
        "Fits above 20 dB there: ours, scikit-rf": "{}, {} of {}".format(
            *(outside > 20).sum(0), len(outside)
        ),
        "Time / scikit-rf's two runs": spread(*seconds[:2]),
        "Time / pyvectorfit's": spread(*seconds[::2]),
        "Total s: ours, scikit-rf, pyvectorfit": ", ".join(f"{sum(each):.3g}" for each in seconds),
    }


def report_orders(folder):
    """Choosing an order, timed against one fit at the order that is found."""
    header("Choice of order", "Fits", "Time / one fit's, geometric mean", "Worst", "Longest, s")
    problems = list(corpus.problems(folder))
    for label, chosen in (
        ("`target`, 1% above a listed fit's error", problems),
        ("No orders", problems[::2]),
    ):
        ratios, longest = [], 0
        for _, h, w, order, analog, *_ in chosen:
            call = partial(fit_frequency, h, w, analog=analog)
            target = 1.01 * call(order, order).error if chosen is problems else None
            fit, seconds = timed(call, target=target)
            ratios.append(seconds / timed(call, fit.poles.size, fit.poles.size)[1])
            longest = max(longest, seconds)
        row(label, len(ratios), geometric_mean(ratios), max(ratios), longest)


def report_time(folder):
    header("In time", "Fits", "`stmcb` stable", "Error / `stmcb`'s, geometric mean", "Worst")
    pulses = [(p.impulse, None, p.order) for p in corpus.problems(folder) if not p.analog]
    records = [(y, x, order) for _, y, x in corpus.records(folder) for order in (1, 2, 3, 4, 6, 8)]
    for label, cases in ("Impulse responses", pulses), ("Input/output records", records):
        ratios = []
        for y, x, order in cases:
            b, a = stmcb(y, order, order, x=x)
            if abs(np.roots(a)).max() < 1:
                fit = fit_impulse(y, order, order) if x is None else fit_io(y, x, order, order)
                u = signal.unit_impulse(y.size) if x is None else x
                ours, theirs = signal.sosfilt(fit.sos, u), signal.lfilter(b, a, u)
                ratios.append(peers.relative_error(ours, y) / peers.relative_error(theirs, y))
        row(label, len(cases), len(ratios), geometric_mean(ratios), f"{max(ratios):.4f}")


def report_special_cases(folder):
    header("Case", "Result", "s")
    sos = signal.cheby2(12, 50, [0.01, 0.03], "band", output="sos")
    w, h = signal.sosfreqz(sos, np.geomspace(1e-3, np.pi, 2000))
    fit, seconds = timed(fit_frequency, h, w, 24, 24)
    error = abs(signal.sosfreqz(fit.sos, w)[1] - h).max()
    row("Narrow `cheby2` band-pass, order 24", f"peak error {error:.0e}", seconds)

    roots = -np.logspace(0, 8, 22)
    w, h = signal.freqs_zpk(roots[1::2], roots[::2], 1, np.logspace(-1, 9, 500))
    fit, seconds = timed(fit_frequency, h, w, 11, 11, analog=True)
    error = abs(peers.zpk_response(fit.zpk, w, True) / h - 1).max()
    row("11 real poles and zeros over 8 decades", f"peak relative error {error:.0e}", seconds)

    item = corpus.load(folder, "earphone_airpods_pro2")
    fit, seconds = timed(fit_magnitude, 10 ** (item["db"] / 20), item["f_hz"], 16, 16, fs=48000)
    fitted = abs(peers.zpk_response(fit.zpk, np.pi * item["f_hz"] / 24000, False))
    error = np.sqrt(np.mean((20 * np.log10(fitted) - item["db"]) ** 2))
    row("earphone_airpods_pro2, magnitude, order 16", f"{error:.3f} dB rms", seconds)

    fit, seconds = timed(
        fit_impulse, corpus.load(folder, "rotary_cabinet")["h"], 16, 16, delay="auto"
    )
    row('rotary_cabinet, `delay="auto"`, order 16', f"delay {fit.delay:.0f}", seconds)


def report_size():
    header("Order 12, with 1% noise", "Samples", "s", "Peak memory, MB")
    rng = np.random.default_rng(0)
    system = synthetic.resonant_system(12, rng)
    for size in 10**6, 10**7:
        w, h = signal.freqz(*system, size)
        x = rng.standard_normal(size)
        h, y = (synthetic.with_noise(each, rng) for each in (h, signal.lfilter(*system, x)))
        for function, data in (
            (fit_frequency, (h, w)),
            (fit_magnitude, (abs(h), w)),
            (fit_io, (y, x)),
        ):
            peak, seconds = timed(peak_bytes, partial(function, *data, 12, 12))
            row(f"`{function.__name__}`", size, seconds, round(peak / 1e6))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", help="the folder of real measurements")
    folder = parser.parse_args().corpus or sys.exit("Give a corpus: make bench-auto CORPUS=folder")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        report_frequency(folder)
        report_time(folder)
        report_orders(folder)
        report_special_cases(folder)
        report_size()


if __name__ == "__main__":
    main()
