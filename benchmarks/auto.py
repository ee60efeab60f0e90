"""The default fit against vector fitting and MATLAB's algorithm, all in one run."""

import argparse
import sys
import warnings
from functools import partial

import numpy as np
from scipy import signal
from threadpoolctl import threadpool_limits

from invfreqpy import fit_frequency, fit_impulse, fit_io, fit_magnitude, stmcb

from . import corpus, peers, synthetic
from .measure import geometric_mean, header, peak_bytes, row, timed


def compare(problem):
    """Errors and times: ours, then the peers'. Then our error on a grid eight times as dense."""
    orders = problem.order, problem.order
    fit, seconds = timed(fit_frequency, problem.h, problem.w, *orders, analog=problem.analog)
    error = peers.relative_error(peers.zpk_response(fit.zpk, problem.w, problem.analog), problem.h)
    by_vector_fitting, their_seconds = timed(peers.vector_fitting, problem)
    by_gauss_newton = peers.gauss_newton(problem)
    dense = None
    if not problem.analog:
        h, w = corpus.spectrum(problem.impulse, 8 * problem.w.size)
        dense = peers.relative_error(peers.zpk_response(fit.zpk, w, False), h) / error
    ratio = error / min(by_vector_fitting, by_gauss_newton or np.inf)
    return error, by_vector_fitting, by_gauss_newton, ratio, seconds, their_seconds, dense


def other_orders(problems):
    """The same measurements at orders that the corpus does not list."""
    for low, high in zip(problems[::2], problems[1::2], strict=True):
        orders = {max(2, low.order // 4 * 2), low.order + 2, (low.order + high.order) // 4 * 2}
        for order in sorted((orders | {high.order + 4}) - {low.order, high.order}):
            yield low._replace(order=order)


def report_frequency(folder):
    problems = list(corpus.problems(folder))
    header("Problem, order", "Error", "Vector fitting", "Gauss-Newton port", "Ratio to the better")
    listed = []
    for problem in problems:
        listed.append(compare(problem))
        error, by_vector_fitting, by_gauss_newton, ratio = listed[-1][:4]
        row(problem.label, error, by_vector_fitting, by_gauss_newton or "overflows", f"{ratio:.4f}")
    others = [compare(problem) for problem in other_orders(problems)]
    header(
        "Set", "Fits", "Ratio, geometric mean", "Worst", "s", "scikit-rf, s", "Dense grid, worst"
    )
    for label, results in ("Listed orders", listed), ("Other orders", others):
        *_, ratios, seconds, theirs, dense = zip(*results, strict=True)
        worst_dense = max(abs(each - 1) for each in dense if each)
        summary = geometric_mean(ratios), f"{max(ratios):.4f}", sum(seconds), sum(theirs)
        row(label, len(results), *summary, f"{worst_dense:.1%}")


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

    rng = np.random.default_rng(0)
    system = synthetic.resonant_system(40, rng)
    for points in 10_000, 100_000:
        w, h = signal.freqz(*system, points)
        call = partial(fit_frequency, synthetic.with_noise(h, rng), w, 40, 40)
        row(f"{points} noisy points, order 40", f"{peak_bytes(call) / 1e6:.0f} MB", timed(call)[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", help="the folder of real measurements")
    folder = parser.parse_args().corpus or sys.exit("Give a corpus: make bench-auto CORPUS=folder")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        report_frequency(folder)
        report_time(folder)
        report_special_cases(folder)


if __name__ == "__main__":
    main()
