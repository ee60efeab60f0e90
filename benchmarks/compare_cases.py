"""The fits that `benchmarks.compare` makes: known systems, filter designs and measurements."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import signal

from invfreqpy import fit_frequency, fit_impulse, fit_io, fit_magnitude, fit_shared

from . import corpus, noise, prediction, recovery


class Case(NamedTuple):
    #: Takes the orders, and any further options.
    fit: Callable
    #: A fit's relative error on the samples that it was given.
    on_samples: Callable
    #: The same against the truth, or on samples that it was not given.
    held_out: Callable
    #: Frequencies across the band of the data, as `Fit.response` takes them.
    w: np.ndarray
    analog: bool = False


DIGITAL_BAND = np.linspace(0.01, 3.13, 100)
AUDIO_BAND = 2 * np.pi * np.geomspace(20, 20e3, 401)


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def variant(name, case, orders=(), **options):
    """A name and a call. No orders means that the fit chooses them."""
    words = [name, "given {}/{}".format(*orders) if orders else "chosen"]
    words += [f"{option}={value}" for option, value in options.items()]
    return " ".join(words), case._replace(fit=partial(case.fit, *orders, **options))


def known_system(case):
    analog = case.options.get("analog", False)
    # A magnitude's logarithm can be near zero, so its size says little.
    floor = np.sqrt(case.data.size) if case.options.get("scale") == "db" else 0
    return Case(
        case.fit,
        lambda fit: case.size(case.fitted(fit) - case.data) / max(case.size(case.data), floor),
        lambda fit: case.missed(fit) / max(np.linalg.norm(case.clean), floor),
        case.fit.args[1] if analog else DIGITAL_BAND,
        analog,
    )


def known_systems():
    for seed in range(48):
        made = recovery.make_case(seed, False)
        name, case = f"exact {made.kind} seed={seed}", known_system(made)
        yield variant(name, case, made.orders)
        if seed < 18:
            yield variant(name, case)
    for index, kind in enumerate(noise.NOISES):
        for count, (seed, made) in enumerate(islice(noise.cases(kind, 100 * index), 30)):
            name, case = f"{kind} noise {made.kind} seed={seed}", known_system(made)
            yield variant(name, case, made.orders)
            if count < 12:
                yield variant(name, case)
            elif count < 18:
                yield variant(name, case, (max(made.orders) + 4,) * 2)
            elif count < 24:
                yield variant(name, case, made.orders, robust=True)
            elif made.kind != "magnitude":
                yield variant(name, case, made.orders, delay="auto")


def response(h, w, **options):
    """The even samples are fitted, and the odd ones between them are held out."""
    return Case(
        partial(fit_shared if h.ndim > 1 else fit_frequency, h[..., ::2], w[::2], **options),
        lambda fit: relative_error(fit.response(w[::2]), h[..., ::2]),
        lambda fit: relative_error(fit.response(w[1:-1:2]), h[..., 1:-1:2]),
        w[:: 1 + w.size // 100],
        options.get("analog", False),
    )


def magnitude(gain, w, **options):
    """As `response`. The errors are rms, in nepers: a small one is then a relative error."""

    def error(fit, part):
        return np.sqrt(np.mean(np.log(abs(fit.response(w[part])) / gain[part]) ** 2))

    return Case(
        partial(fit_magnitude, gain[::2], w[::2], **options),
        partial(error, part=np.s_[::2]),
        partial(error, part=np.s_[1:-1:2]),
        w[:: 1 + w.size // 100],
        options.get("analog", False),
    )


def record(y, x, call):
    """`call` has been given the first half of `y`, and the second half is held out."""
    half = y.size // 2
    return Case(
        call,
        lambda fit: np.linalg.norm(fit.simulate(x[:half]) - y[:half]) / np.linalg.norm(y),
        lambda fit: np.linalg.norm((fit.simulate(x) - y)[half:]) / np.linalg.norm(y),
        DIGITAL_BAND,
    )


def input_and_output(y, x, **options):
    return record(y, x, partial(fit_io, y[: y.size // 2], x[: y.size // 2], **options))


def delayed_filters():
    """Noisy responses, most of them with a fraction of a sample in their delay."""
    w = np.linspace(0, np.pi, 401)
    for seed in range(8):
        rng = np.random.default_rng(seed)
        h = signal.freqz(*signal.butter(2 + seed % 3, rng.uniform(0.15, 0.5)), w)[1]
        h = h * np.exp(-1j * w * (rng.integers(2, 20) + 0.13 * seed))
        h += 0.02 * rng.standard_normal(2 * w.size).view(complex)
        orders = (2 + seed % 3,) * 2 if seed < 6 else ()
        yield variant(f"delayed low-pass seed={seed}", response(h, w), orders, delay="auto")


def long_records():
    for size in 2_000, 70_000:
        x = np.ones(2 * size)
        y = signal.lfilter([0, 0.3 / size], [1, 0.3 / size - 1], x)
        y += 1e-3 * np.random.default_rng(size).standard_normal(y.size)
        yield variant(f"slow step of {size} samples", input_and_output(y, x), (1, 1))


def bands(*edges_and_gains):
    """Frequencies and gains, for bands in units of Nyquist with transition gaps between them."""
    w = [np.pi * np.linspace(low, high, 160) for low, high, _ in edges_and_gains]
    return np.concatenate(w), np.repeat([gain for *_, gain in edges_and_gains], 160)


def riaa(w):
    s = 1j * w
    return (1 + 318e-6 * s) / ((1 + 3180e-6 * s) * (1 + 75e-6 * s))


def designs():
    """Targets without noise, which no rational function meets exactly."""
    found = {}
    for name, (w, gain) in {
        "low-pass": bands((0, 0.3, 1), (0.4, 1, 0)),
        "narrow low-pass": bands((0, 0.05, 1), (0.12, 1, 0)),
        "high-pass": bands((0, 0.5, 0), (0.65, 1, 1)),
        "band-pass": bands((0, 0.2, 0), (0.3, 0.5, 1), (0.6, 1, 0)),
    }.items():
        found[name] = response(gain * np.exp(-10j * w), w)
        found[f"{name} in dB"] = magnitude(np.maximum(gain, 0.01), w)
    w = np.pi * np.linspace(0.05, 0.95, 301)
    found["Hilbert"] = response(-1j * np.exp(-9j * w), w)
    found["differentiator"] = response(1j * w * np.exp(-4.5j * w), w)
    found["fractional delay"] = response(np.exp(-3.3j * w), w)
    w, digital = AUDIO_BAND, AUDIO_BAND / 48e3
    found["pink noise"] = response((1j * w) ** -0.5, w, analog=True)
    found["pink noise in dB"] = magnitude(digital**-0.5, digital)
    found["RIAA"] = response(riaa(w) * np.exp(-1j * digital), digital)
    found["RIAA in dB"] = magnitude(abs(riaa(w)), digital)
    found["analog RIAA in dB"] = magnitude(abs(riaa(w)), w, analog=True)
    for name, case in found.items():
        yield variant(f"design {name}", case, (4, 4))
        yield variant(f"design {name}", case, (10, 10))
        if "pass" in name:
            yield variant(f"design {name}", case, (8, 8), max_gain=1)
    # Without noise a choice of order goes high, and takes seconds, so only some have one.
    for name in "low-pass", "Hilbert", "pink noise", "RIAA", "RIAA in dB", "analog RIAA in dB":
        yield variant(f"design {name}", found[name])
    yield variant("design low-pass", found["low-pass"], (24, 0))
    yield variant("design low-pass", found["low-pass"], (8, 8), p=8)
    yield variant("design low-pass", found["low-pass"], (8, 8), max_radius=0.9)
    yield variant("design Hilbert", found["Hilbert"], (6, 6), delay="auto")
    yield variant("design pink noise", found["pink noise"], (5, 5), weight="relative")
    yield variant("design pink noise", found["pink noise"], (5, 5), real_poles=True)
    yield variant("design RIAA in dB", found["RIAA in dB"], target=0.05)


def measurements(folder):
    for index, (name, h, w, analog) in enumerate(prediction.measurements(folder)):
        name, case = f"corpus {name}", response(h, w, analog=analog)
        yield variant(name, case, (8, 8))
        if w.size >= 100:
            yield variant(name, case, (20, 20))
        if index % 2:
            yield variant(name, case)
        if index % 4 == 0:
            yield variant(name, case, (8, 8), delay="auto")
        elif index % 4 == 1:
            yield variant(name, case, (8, 8), robust=True)
        elif index % 4 == 2:
            yield variant(name, case, (8, 8), max_gain=float(f"{abs(h).max():.2g}"))
        else:
            yield variant(f"{name} in dB", magnitude(abs(h), w, analog=analog), (8, 8))
    for problem in list(corpus.problems(folder))[::2]:
        if problem.impulse is not None:
            h = problem.impulse[:1000]
            case = record(h, signal.unit_impulse(h.size), partial(fit_impulse, h[: h.size // 2]))
            yield variant(f"corpus {problem.name} impulse", case, (12, 12))
    for name in prediction.RECORDS:
        item = corpus.load(folder, name)
        y, x = item["y"].ravel(), item["u"].ravel()
        case = input_and_output(y, x, offset=True, from_rest=False)
        yield variant(f"corpus {name}", case, (3, 3), delay="auto")
        yield variant(f"corpus {name}", case)
    for problem in {each.name: each for each in corpus.shared_problems(folder)}.values():
        step = 1 + problem.w.size // 400
        case = response(problem.h[..., ::step], problem.w[::step], analog=problem.analog)
        yield variant(f"corpus shared {problem.name}", case, (8, 8))


def cases(folder=None):
    """Every case, by name."""
    found = [*known_systems(), *delayed_filters(), *long_records(), *designs()]
    if folder:
        found += measurements(folder)
    return dict(found)
