"""Reading a corpus folder of real measurements. docs/benchmarks.md gives the format."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np


class FittingProblem(NamedTuple):
    name: str
    h: np.ndarray
    w: np.ndarray
    order: int
    analog: bool
    #: For digital problems, the impulse response that `h` is the spectrum of.
    impulse: np.ndarray | None
    listed: dict

    @property
    def label(self):
        return f"{self.name} {self.order}"


def load(folder, name):
    with np.load(Path(folder) / f"{name}.npz") as item:
        return dict(item)


def spectrum(impulse, points):
    return np.fft.rfft(impulse, 2 * points)[:points], np.pi * np.arange(points) / points


def problems(folder):
    for listed in json.loads((Path(folder) / "problems.json").read_text()):
        item, impulse = load(folder, listed["name"]), None
        if listed["analog"]:
            h, w = item["h"], 2 * np.pi * item["f_hz"]
        else:
            impulse = item["h"][listed["start"] :].astype(float)
            h, w = spectrum(impulse, listed["points"])
        yield FittingProblem(
            listed["name"], h, w, listed["order"], listed["analog"], impulse, listed
        )


def shared_problems(folder):
    """Sets of responses with the same poles."""
    for listed in json.loads((Path(folder) / "multi" / "problems.json").read_text()):
        item, analog = load(Path(folder) / "multi", listed["name"]), listed["analog"]
        w = 2 * np.pi * item["f_hz"] / (1 if analog else item["fs"])
        yield FittingProblem(listed["name"], item["h"], w, listed["order"], analog, None, listed)


def records(folder):
    """Name, output and input of each input/output record, with the means removed."""
    for path in sorted(Path(folder).glob("*.npz")):
        item = load(folder, path.stem)
        if item["kind"] == "io":
            yield path.stem, item["y"] - item["y"].mean(), item["u"] - item["u"].mean()
