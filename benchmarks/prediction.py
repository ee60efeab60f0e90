"""The default fit on real data that it was not given, beside scikit-rf and ARX in the same run."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import signal

from invfreqpy import fit_frequency, fit_io

from . import corpus, peers
from .measure import geometric_mean, header, row

ORDERS = 4, 8, 16, 24, 32
MOST_SAMPLES = 1600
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


def main():
    from threadpoolctl import threadpool_limits  # The tests import this module without it.

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, help="the folder of real measurements")
    folder = parser.parse_args().corpus or sys.exit("Give a corpus: CORPUS=folder")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        groups = *response_ratios(folder), record_ratios(folder)
    labels = (
        "Given order, over scikit-rf's",
        "Chosen order, over scikit-rf's at its best order",
        "Second half of a record, over ARX's",
    )
    header("Error on data left out", "Fits", "Geometric mean", "Worst", "Which, at what order")
    for label, ratios in zip(labels, groups, strict=True):
        worst = max(ratios, key=ratios.get)
        row(label, len(ratios), geometric_mean(ratios.values()), ratios[worst], worst)


if __name__ == "__main__":
    main()
