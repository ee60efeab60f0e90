"""Seeded problems over every kind of data and combination of options, with known answers.

On exact data the fit must recover the system. On noisy data it must be no worse than the true
system, in the norm that it was asked to minimise. `benchmarks.noise` asks more of them.
"""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import signal

from invfreqpy import FitWarning, fit_frequency, fit_impulse, fit_io, fit_magnitude, fit_shared

from .measure import header, row

KINDS = "digital", "analog", "impulse", "record", "magnitude", "shared"
# A magnitude fixes its zeros less sharply, and its descent stops at 1e-6 dB.
EXACT, EXACT_MAGNITUDE, SLACK = 1e-6, 1e-5, 1.001


class Case(NamedTuple):
    kind: str
    options: dict
    #: Takes the orders, and any further options.
    fit: Callable
    orders: tuple[int, int]
    poles: np.ndarray
    #: A fit's values at the samples, the true system's, and the data.
    fitted: Callable
    clean: np.ndarray
    data: np.ndarray
    #: The square roots of the weights, given the deviation.
    size: Callable
    #: A fit's error from the truth: between the samples, or over the record and as long again.
    missed: Callable


def roots_in_disc(rng, count, real, radii, only_real=False):
    """Roots that are spread in angle, so that the order is really needed."""
    if only_real:
        return (np.arange(count) + rng.uniform(0.2, 0.8, count)) / max(count, 1) * 1.5 - 0.55 + 0j
    pairs = count // 2 if real else count
    angles = np.pi * (np.arange(pairs) + rng.uniform(0.15, 0.85, pairs)) / max(pairs, 1)
    roots = rng.uniform(*radii, pairs) * np.exp(1j * angles * (1 if real else 2))
    return np.r_[roots, roots.conj(), rng.uniform(-0.5, 0.9, count % 2)] if real else roots


def one_group(roots):
    """A real root, or a pair."""
    return roots[[-1]] if roots[-1].imag == 0 else np.array([roots[0], roots[0].conjugate()])


def make_case(seed, noisy, noise=None):
    """`noise` is "white", "coloured" or "relative". By default only a magnitude's is relative."""
    rng = np.random.default_rng([seed, noisy])
    kind = KINDS[seed % len(KINDS)]

    def sometimes(chance=0.2):
        return rng.random() < chance

    in_time, has_phase = kind in ("impulse", "record"), kind != "magnitude"
    analog = kind == "analog" or (kind in ("magnitude", "shared") and sometimes(0.4))
    real = not (has_phase and sometimes(0.12))
    options = {} if real else {"real": False}
    na = int(rng.integers(1, 9))
    nb = na if sometimes(0.4) else int(rng.integers(0, na + (1 if analog else 3)))
    if sometimes(0.1):
        na, nb, options["real_poles"] = min(na, 4), min(nb, 4), True
    poles = roots_in_disc(rng, na, real, (0.6, 0.96), "real_poles" in options)
    radii = (0.4, 1.5) if has_phase else (0.3, 0.9)
    zeros = [roots_in_disc(rng, nb, real, radii) for _ in range(3 if kind == "shared" else 1)]
    if has_phase and sometimes(0.12):
        options["stable"], slowest = False, abs(poles).max()
        radius = rng.uniform(1.002, 1.02) if in_time else rng.uniform(1.05, 1.4)
        poles = np.where(abs(poles) == slowest, poles * radius / slowest, poles)
    elif not analog and sometimes(0.1):
        options["max_radius"] = 0.98
    scale = 10 ** rng.uniform(-2, 6) if analog else 1
    if analog:
        options["analog"] = True
        poles, *zeros = (scale * (each - 1) / (each + 1) for each in (poles, *zeros))
    if sometimes():
        options["known_poles"] = one_group(poles) if real else poles[:1]
    if nb and len(zeros) == 1 and sometimes():
        options["known_zeros"] = one_group(zeros[0]) if real else zeros[0][:1]
    gains = 10 ** rng.uniform(-3, 3) * rng.uniform(0.5, 1, len(zeros))
    systems = [
        (gain * np.atleast_1d(np.poly(each)), np.poly(poles))
        for gain, each in zip(gains, zeros, strict=True)
    ]

    def response(w):
        return np.array(
            [(signal.freqs if analog else signal.freqz)(*each, w)[1] for each in systems]
        )

    if sometimes(0.15):
        at_dc = response(np.zeros(1))[:, 0]
        options["dc_gain"] = (at_dc.real if real else at_dc).squeeze()
    delay, size = 0, int(rng.integers(120, 400))
    if has_phase and sometimes(0.3):
        delay = rng.uniform(0, 10) / scale if analog else int(rng.integers(0, 30))
        options["delay"] = "auto" if sometimes(0.7) else delay
    if sometimes(0.1):
        options["p"] = 4
    weights = np.ones(size)
    if not analog and kind != "record" and sometimes(0.12):
        options["warp"] = rng.uniform(0.2, 0.7)
    if not (in_time and "warp" in options) and sometimes(0.3):
        weights = rng.uniform(0.05, 1, size) * (rng.random(size) > rng.choice([0, 0.1]))
        options["weight"] = weights

    noise = noise or ("white" if has_phase else "relative")

    def with_noise(clean, level, signal_size):
        drawn = rng.standard_normal((*clean.shape, 2)).view(complex)[..., 0]
        drawn = drawn if np.iscomplexobj(clean) else drawn.real
        if noise == "coloured" and in_time:
            drawn = signal.lfilter([0.44], [1, -0.9], drawn)
        elif noise == "coloured":
            drawn = drawn * 0.44 / abs(1 - 0.9 * np.exp(1j * np.linspace(0, np.pi, size)))
        level = signal_size if noise == "relative" else level
        return clean + noisy * 10 ** rng.uniform(-3, -1.3) * level * drawn

    def stretched(w):
        c = options.get("warp", 0)
        return np.sqrt((1 - c * c) / (1 - 2 * c * np.cos(w) + c * c))

    def norm(deviation):
        return np.linalg.norm(deviation.ravel(), options.get("p", 2))

    if in_time:
        x = signal.unit_impulse(size)
        if kind == "record":
            x = np.repeat(rng.standard_normal(size), rng.choice([1, 1, 4]))[:size]
        before = rng.standard_normal(30 if kind == "record" and sometimes(0.4) else 0)
        if before.size:
            options["from_rest"] = False
        b, a = systems[0]
        longer = np.r_[x, x[::-1] * (kind == "record")]
        whole = signal.lfilter(np.r_[np.zeros(delay), b], a, np.r_[before, longer])[before.size :]
        whole = whole.real if real else whole + 0j
        level, signal_size = whole[:size].std(), abs(whole[:size])
        if sometimes(0.3):
            whole, options["offset"] = whole + rng.uniform(-20, 20) * level, True
        clean = whole[:size]
        data = with_noise(clean, level, signal_size)
        signals = (data, x) if kind == "record" else (data,)

        def size_in_time(deviation):
            if "warp" not in options:
                return norm(np.sqrt(weights) * deviation)
            return norm(
                np.fft.fft(deviation, 8 * size) * stretched(2 * np.pi * np.fft.fftfreq(8 * size))
            )

        function = fit_io if kind == "record" else fit_impulse
        return Case(
            kind,
            options,
            partial(function, *signals, **options),
            (nb, na),
            poles,
            lambda fit: fit.simulate(x),
            clean,
            data,
            size_in_time,
            lambda fit: np.linalg.norm((fit.simulate(longer) - whole)[delay * bool(before.size) :]),
        )

    if analog:
        w = scale * (np.geomspace(0.03, 30, size) if real else np.linspace(-12, 12, size))
    elif real:
        w = np.geomspace(0.01, 3.1, size) if sometimes(0.3) else np.pi * np.arange(size) / size
    else:
        w = np.linspace(-np.pi, np.pi, size, endpoint=False)
    clean = response(w) * np.exp(-1j * w * delay)
    clean = clean if kind == "shared" else clean[0]
    root = np.sqrt(weights) * stretched(w)
    between = (w[1:] + w[:-1]) / 2
    truth = (response(between) * np.exp(-1j * between * delay)).squeeze()
    if has_phase:
        data, function = (
            with_noise(clean, abs(clean).mean(), abs(clean)),
            fit_shared if kind == "shared" else fit_frequency,
        )
        return Case(
            kind,
            options,
            partial(function, data, w, **options),
            (nb, na),
            poles,
            lambda fit: fit.response(w),
            clean,
            data,
            lambda deviation: norm(root * deviation),
            lambda fit: np.linalg.norm(stretched(between) * (fit.response(between) - truth)),
        )
    clean = abs(clean)
    magnitude = clean * np.exp(with_noise(0 * clean, clean.min() / clean, 1))
    options["scale"], view = ("linear", np.asarray) if sometimes(0.3) else ("db", np.log)
    return Case(
        kind,
        options,
        partial(fit_magnitude, magnitude, w, **options),
        (nb, na),
        poles,
        lambda fit: view(abs(fit.response(w))),
        view(clean),
        view(magnitude),
        lambda deviation: norm(root * deviation),
        lambda fit: np.linalg.norm(
            stretched(between) * (view(abs(fit.response(between))) - view(abs(truth)))
        ),
    )


def shortfall(seed, noisy):
    """A case, its error over what is allowed, and the text of any `FitWarning`."""
    case = make_case(seed, noisy)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = case.fit(*case.orders)
    allowed = SLACK * case.size(case.clean - case.data)
    if not noisy:
        allowed = (EXACT_MAGNITUDE if case.kind == "magnitude" else EXACT) * case.size(case.data)
    alarm = " ".join(str(each.message) for each in caught if each.category is FitWarning)
    return case, case.size(case.fitted(fit) - case.data) / allowed, alarm


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    rows = []
    for noisy in False, True:
        misses, alarms, start = Counter(), 0, time.perf_counter()
        for seed in range(arguments.first, arguments.first + arguments.cases):
            case, ratio, alarm = shortfall(seed, noisy)
            alarms += bool(alarm)
            if not ratio <= 1 or alarm:
                print(
                    f"{seed=} {noisy=} {case.kind} {ratio:.3g}",
                    *case.options,
                    alarm[:80],
                    flush=True,
                )
            misses[case.kind] += not ratio <= 1
        held = f"{1 - misses.total() / arguments.cases:.1%}"
        kinds = ", ".join(f"{kind} {count}" for kind, count in (+misses).items()) or "none"
        rows.append(
            (
                "Noisy" if noisy else "Exact",
                arguments.cases,
                held,
                kinds,
                alarms,
                time.perf_counter() - start,
            )
        )
    header("Data", "Cases", "Hold", "Misses", "With a `FitWarning`", "s")
    for cells in rows:
        row(*cells)


if __name__ == "__main__":
    main()
