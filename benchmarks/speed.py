"""The four MATLAB functions against a dense NumPy port, Octave, and one FFT of the data."""

import argparse
import warnings
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy import signal
from threadpoolctl import threadpool_limits

from invfreqpy import invfreqs, invfreqz, prony, stmcb
from invfreqpy.octave import OctaveUnavailableError
from invfreqpy.octave._session import call_octave

from . import corpus, dense_port
from .measure import best_times, geometric_mean, header, peak_bytes, row
from .synthetic import resonant_system, with_noise

# Octave times itself, since a call through oct2py costs more than a small fit.
_OCTAVE_TIMER = """function t = best_time(name, h, w, n)
  t = inf; for k = 1:3, tic; [b, a] = feval(name, h, w, n, n); t = min(t, toc); end
end"""
_PORT_ROWS = 50


class Work(NamedTuple):
    label: str
    data: np.ndarray
    ours: partial
    port: partial
    in_octave: bool = False


def frequency_work(label, h, w, order, steps=None, analog=False):
    iteration = () if steps is None else (None, steps, 0)
    ours = partial(invfreqs if analog else invfreqz, h, w, order, order, *iteration)
    port = partial(dense_port.invfreq, h, w, order, order, *iteration, analog=analog)
    return Work(label, h, ours, port, in_octave=steps is None)


def time_work(label, y, x, order):
    ours = partial(stmcb, y, order, order, x=x)
    return Work(label, y, ours, partial(dense_port.stmcb, y, x, order, order))


def prony_work(label, h, order):
    return Work(
        label, h, partial(prony, h, order, order), partial(dense_port.prony, h, order, order)
    )


def synthetic_work():
    rng = np.random.default_rng(0)

    def digital(points, order, grid="uniform", steps=None, true_order=None):
        w = {
            "uniform": np.pi * np.arange(points) / points,
            "linspace with pi": np.linspace(0, np.pi, points),
            "scattered": np.sort(rng.uniform(0, np.pi, points)),
        }[grid]
        h = with_noise(signal.freqz(*resonant_system(true_order or order, rng), w)[1], rng)
        detail = grid if steps is None else f"{steps} iterations"
        detail += f", data of order {true_order}" if true_order else ""
        return frequency_work(f"`invfreqz` {points}x{order}, {detail}", h, w, order, steps)

    yield digital(64, 4)
    yield digital(512, 8)
    yield digital(8192, 24)
    yield digital(8192, 24, "linspace with pi")
    yield digital(65536, 48)
    yield digital(8192, 24, "scattered")
    yield digital(4096, 24, steps=10)
    yield digital(4096, 24, steps=10, true_order=48)
    for points, order in (512, 4), (8192, 8):
        w = np.linspace(0, 2, points)
        h = signal.freqs(*signal.ellip(order, 1, 40, 1, analog=True), w)[1]
        yield frequency_work(
            f"`invfreqs` {points}x{order}", with_noise(h, rng), w, order, analog=True
        )
    x = rng.standard_normal(400_000)
    y = with_noise(signal.lfilter(*resonant_system(12, rng), x), rng)
    yield prony_work("`prony` 400000x20", y, 20)
    yield time_work("`stmcb` 400000x12, two signals", y, x, 12)
    y = signal.lfilter(*signal.ellip(12, 1, 60, 0.3), x)
    yield time_work("`stmcb` 400000x12, ill-conditioned (QR)", y, x, 12)


def stack_work(count=2000):
    """Each call of the port fits `_PORT_ROWS` rows of the stack."""
    rng = np.random.default_rng(0)

    def work(function, shape, response, port, *grid):
        points, order = shape
        data = np.array([with_noise(response(), rng) for _ in range(count)])
        ours = partial(function, data, *grid, order, order, axis=-1)
        rows = partial(_each_row, port, data[:_PORT_ROWS], *grid, nb=order, na=order)
        return Work(f"`{function.__name__}` {points}x{order}", data, ours, rows)

    def digital(points, order):
        w = np.pi * np.arange(points) / points

        def response():
            return signal.freqz(*resonant_system(order, rng), w)[1]

        return work(invfreqz, (points, order), response, dense_port.invfreq, w)

    def analog_response():
        return signal.freqs(*signal.ellip(4, 1, 40, rng.uniform(0.5, 1.5), analog=True), w)[1]

    def impulse_response():
        return signal.lfilter(*resonant_system(12, rng), signal.unit_impulse(256))

    w = np.linspace(0, 2, 512)
    yield digital(64, 4)
    yield digital(512, 8)
    yield work(invfreqs, (512, 4), analog_response, partial(dense_port.invfreq, analog=True), w)
    yield work(prony, (256, 12), impulse_response, dense_port.prony)
    yield work(stmcb, (256, 12), impulse_response, partial(dense_port.stmcb, x=None))


def _each_row(function, rows, *args, **kwargs):
    return [function(each, *args, **kwargs) for each in rows]


def corpus_work(folder):
    """Groups of work, by the function and the form."""
    problems = list(corpus.problems(folder))
    digital = [p for p in problems if not p.analog]
    analog = [p for p in problems if p.analog and p.order <= 12]  # Past that, the port overflows.
    return {
        "`invfreqz`": [frequency_work("", p.h, p.w, p.order) for p in digital],
        "`invfreqz`, 10 iterations": [frequency_work("", p.h, p.w, p.order, 10) for p in digital],
        "`invfreqs`": [frequency_work("", p.h, p.w, p.order, analog=True) for p in analog],
        "`prony`": [prony_work("", p.impulse, p.order) for p in digital],
        "`stmcb`": [time_work("", p.impulse, None, 12) for p in digital[::2]]
        + [time_work("", y, x, 4) for _, y, x in corpus.records(folder)],
    }


def octave_time(work):
    if not work.in_octave:
        return None
    try:
        call_octave("eval", _OCTAVE_TIMER, results=0)
        name, (h, w, order, _) = work.ours.func.__name__, work.ours.args
        return call_octave("best_time", name, h, w, order, results=1, signal=True, timeout=600)[0][
            0
        ]
    except OctaveUnavailableError:
        return None


def report_synthetic():
    header("Work (points x order)", "ms", "x port", "x Octave", "FFTs", "Default threads, time x")
    for work in synthetic_work():
        fft = partial(np.fft.fft if np.iscomplexobj(work.data) else np.fft.rfft, work.data)
        with threadpool_limits(1):
            ours, port, one_fft = best_times(work.ours, work.port, fft, budget=3)
        (threaded,) = best_times(work.ours)
        octave = octave_time(work)
        versus_octave = octave / ours if octave else ""
        row(work.label, 1e3 * ours, port / ours, versus_octave, ours / one_fft, threaded / ours)


def report_stacks():
    header("Stack of 2,000", "µs for each fit", "x port", "Default threads, time x")
    for work in stack_work():
        with threadpool_limits(1):
            ours, port = best_times(work.ours, work.port, budget=3)
        (threaded,) = best_times(work.ours)
        each = ours / len(work.data)
        row(work.label, 1e6 * each, port / _PORT_ROWS / each, threaded / ours)


def report_corpus(folder):
    header("Corpus", "Fits", "Total ms", "x port, geometric mean", "Lowest")
    for label, group in corpus_work(folder).items():
        times = [best_times(work.ours, work.port, budget=0.3) for work in group]
        ratios = [port / ours for ours, port in times]
        row(label, len(group), 1e3 * sum(t for t, _ in times), geometric_mean(ratios), min(ratios))


def report_scaling():
    header("`stmcb`, order 24", "Samples", "ms", "Peak memory / signal")
    rng = np.random.default_rng(0)
    system = resonant_system(24, rng)
    for route, lowest_rcond in ("Gram matrix", 1e-13), ("QR", 1.0):
        for samples in 40_000, 400_000, 4_000_000:
            x = rng.standard_normal(samples)
            y = with_noise(signal.lfilter(*system, x), rng)
            call = partial(stmcb, y, x, 24, 24)
            with mock.patch("invfreqpy._linalg.kernel._LOWEST_RCOND", lowest_rcond):
                row(
                    route, samples, 1e3 * best_times(call, budget=0)[0], peak_bytes(call) / y.nbytes
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", help="a folder of real measurements to time as well")
    folder = parser.parse_args().corpus
    warnings.simplefilter("ignore")
    report_synthetic()
    report_stacks()
    with threadpool_limits(1):
        if folder:
            report_corpus(folder)
        report_scaling()


if __name__ == "__main__":
    main()
