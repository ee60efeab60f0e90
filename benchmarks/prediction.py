"""The default fit on real data that it was not given, beside scikit-rf and ARX in the same run."""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from invfreqpy import fit_frequency, fit_impulse, fit_io, fit_magnitude

from . import corpus, peers
from .measure import geometric_mean, header, row

ORDERS = 4, 8, 16, 24, 32
HINDSIGHT = *ORDERS, 48, 64
MOST_SAMPLES = 1600
#: Each kind of noise on an impulse response: the pole that colours it, and its relative size.
NOISES = {"white": (0, 0.003), "coloured": (0.9, 0.02)}
CURVES = "earphone_airpods_pro2", "earphone_zero2_rew", "driver_f144_frd", "driver_f144_zma"
SWEEPS = [
    ("multi/splitter_3port", (0, 0)),
    ("multi/splitter_3port", (1, 0)),
    ("multi/tx190", (1, 0)),
    ("prediction/eis_drifting", ()),
]
RECORDS = (
    "io_gas_furnace",
    "io_robot_arm",
    "logs/exchanger",
    "logs/heating",
    "prediction/cd_player_arm",
)


def measurements(folder):
    """Each response's name, its samples in order of frequency, and whether it is analog."""
    found = [(p.name, p.h, p.w, p.analog) for p in list(corpus.problems(folder))[::2]]
    for name, entry in SWEEPS:
        item = corpus.load(folder, name)
        label = name + "".join(str(index) for index in entry)
        found.append((label, item["h"][entry], 2 * np.pi * item["f_hz"], True))
    for name, h, w, analog in found:
        kept = np.argsort(w)[:: 1 + w.size // MOST_SAMPLES]
        yield name, h[kept], w[kept], analog


def missed(fit, h, w):
    """The error on the odd samples that lie between even ones."""
    return peers.relative_error(fit.response(w[1:-1:2]), h[1:-1:2])


def by_scikit_rf(_, h, w, analog):
    """Its error at each order that leaves as many equations again as it has unknowns."""
    orders = [order for order in ORDERS if 4 * order <= w.size]
    fits = (peers.vector_fitting(h[::2], w[::2], order, analog) for order in orders)
    return {order: missed(fit, h, w) for order, fit in zip(orders, fits, strict=True)}


def response_ratios(folder, peer=by_scikit_rf):
    """Our error over the peer's: at each of its orders, and at our choice against its best."""
    given, chosen = {}, {}
    for name, h, w, analog in measurements(folder):
        theirs = peer(name, h, w, analog)
        for order, error in theirs.items():
            fit = fit_frequency(h[::2], w[::2], int(order), int(order), analog=analog)
            given[f"{name} {order}"] = missed(fit, h, w) / error
        fit = fit_frequency(h[::2], w[::2], analog=analog)
        chosen[f"{name} {fit.poles.size}"] = missed(fit, h, w) / min(theirs.values())
    return given, chosen


def simulated_by_arx(y, x, order, fitted):
    """The whole output of the least-squares ARX model, with a constant, of the first samples."""
    outputs, inputs = (
        np.lib.stride_tricks.sliding_window_view(s[:fitted], order + 1)[:, ::-1] for s in (y, x)
    )
    regressors = np.column_stack([-outputs[:, 1:], inputs, np.ones(len(inputs))])
    solution = np.linalg.lstsq(regressors, outputs[:, 0], rcond=None)[0]
    a, b = np.append(1, solution[:order]), solution[order:-1]
    level = solution[-1] / a.sum()
    state = signal.lfiltic(b, a, y[order - 1 :: -1] - level, x[order - 1 :: -1])
    return np.append(y[:order], level + signal.lfilter(b, a, x[order:], zi=state)[0])


def record_ratios(folder):
    """Our error on the second half of each record, over that of the better of two ARX models."""
    ratios = {}
    for name in RECORDS:
        item = corpus.load(folder, name)
        y, x = item["y"].ravel(), item["u"].ravel()
        half = y.size // 2
        fit = fit_io(y[:half], x[:half], offset=True, from_rest=False)
        theirs = min(np.linalg.norm((simulated_by_arx(y, x, n, half) - y)[half:]) for n in (2, 4))
        ratios[f"{name} {fit.poles.size}"] = np.linalg.norm((fit.simulate(x) - y)[half:]) / theirs
    return ratios


def impulse_responses(folder):
    return {p.name: p.impulse[:1024] for p in corpus.problems(folder) if not p.analog}


def impulse_error(noisy, clean, order):
    """The error from the response without its noise, and the order."""
    fit = fit_impulse(noisy, order, order)
    return peers.relative_error(fit.simulate(np.arange(clean.size) == 0), clean), fit.na


def noisy_impulses(folder):
    """Names, each with a function from an order, or None, to `impulse_error`."""
    rng = np.random.default_rng(0)
    for name, h in impulse_responses(folder).items():
        for colour, (pole, size) in NOISES.items():
            noise = signal.lfilter([1], [1, -pole], rng.standard_normal(h.size))
            noise *= size * np.linalg.norm(h) / np.linalg.norm(noise)
            yield f"{name} {colour}", partial(impulse_error, h + noise, h)


def magnitude_error(gains, hz, order):
    """The rms error in dB on the odd samples of a fit to the even ones, and the order."""
    fit = fit_magnitude(gains[::2], hz[::2], order, order, fs=48000)
    misses = 20 * np.log10(abs(fit.response(hz[1:-1:2])) / gains[1:-1:2])
    return np.sqrt(np.mean(misses**2)), fit.na


def halved_magnitudes(folder):
    """Names, each with a function from an order, or None, to `magnitude_error`."""
    for name in CURVES:
        item = corpus.load(folder, name)
        gains, hz = abs(item["h"]) if "h" in item else 10 ** (item["db"] / 20), item["f_hz"]
        kept = np.flatnonzero((hz >= 20) & (hz <= 20000))
        kept = kept[:: 1 + kept.size // 601]
        yield name, partial(magnitude_error, gains[kept], hz[kept])
    hz = np.geomspace(100, 16000, 600)
    for name, h in impulse_responses(folder).items():
        yield name, partial(magnitude_error, abs(signal.freqz(h, 1, hz, fs=48000)[1]), hz)


def hindsight_ratios(problems):
    """The error at the chosen order over that at the best of several given ones."""
    ratios = {}
    for name, error_at in problems:
        error, order = error_at(None)
        ratios[f"{name} {order}"] = error / min(error_at(each)[0] for each in HINDSIGHT)
    return ratios


def main():
    from threadpoolctl import threadpool_limits  # The tests import this module without it.

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, help="the folder of real measurements")
    folder = parser.parse_args().corpus or sys.exit("Give a corpus: CORPUS=folder")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        groups = *response_ratios(folder), record_ratios(folder)
        groups += (
            *(hindsight_ratios(each(folder)) for each in (noisy_impulses, halved_magnitudes)),
        )
    labels = (
        "Given order, over scikit-rf's",
        "Chosen order, over scikit-rf's at its best order",
        "Second half of a record, over ARX's",
        "Impulse response at the chosen order, over the best order",
        "Magnitude at the chosen order, over the best order",
    )
    header("Error on data left out", "Fits", "Geometric mean", "Worst", "Which, at what order")
    for label, ratios in zip(labels, groups, strict=True):
        worst = max(ratios, key=ratios.get)
        row(label, len(ratios), geometric_mean(ratios.values()), ratios[worst], worst)


if __name__ == "__main__":
    main()
