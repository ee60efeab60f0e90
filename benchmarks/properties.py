"""Three properties of the fit's own choices, on the generator's noisy known systems.

1. The same data give the same model.
2. More freedom never fits worse.
3. A fit that is of no use says so, and a good one says nothing.

Each check takes a case and a random generator. It returns whether the property holds, or None if
it does not apply to that case.
"""

import argparse
import warnings

import numpy as np

from invfreqpy import fit_frequency

from .measure import header, row
from .recovery import make_case

# Two fits to the same data are alike if their errors from the truth are within this factor.
ALIKE = 2.0
# A fit is no worse than another if its error on the samples is within this factor.
NO_WORSE = 1.05
IN_TIME = "impulse", "record"


def call(case, *orders, data=None, second=None, **options):
    """The case's fit with some arguments changed, and the text of its warnings."""
    first = case.fit.args[0] if data is None else data
    others = case.fit.args[1:] if second is None else (second,)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = case.fit.func(first, *others, *orders, **case.fit.keywords | options)
    return fit, " ".join(str(each.message) for each in caught)


def size_of(case, fit):
    """Its error in the norm that it minimises."""
    return case.size(case.fitted(fit) - case.data)


def repeated_or_mirrored(case, rng):
    if case.kind in IN_TIME:
        return None
    data, w = case.fit.args
    is_mirrored = "real" not in case.options and rng.random() < 0.5
    copy = (data.conj(), -w) if is_mirrored else (data, w)
    weight = {"weight": np.tile(case.options["weight"], 2)} if "weight" in case.options else {}
    twice = call(case, data=np.hstack([data, copy[0]]), second=np.r_[w, copy[1]], **weight)[0]
    return case.missed(twice) <= ALIKE * case.missed(call(case)[0])


def in_time_or_frequency(case, rng):
    others = {"offset", "weight", "stable", "real", "warp"} & set(case.options)
    if case.kind != "impulse" or others:
        return None
    size = case.data.size * rng.integers(1, 5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        w = 2 * np.pi * np.fft.rfftfreq(size)
        fit = fit_frequency(np.fft.rfft(case.data, size), w, **case.options)
    return case.missed(fit) <= ALIKE * case.missed(call(case)[0])


def about_another_operating_point(case, rng):
    if case.kind != "record" or "stable" in case.options:
        return None
    x, w = case.fit.args[1] + rng.uniform(-50, 50), np.linspace(0, np.pi, 100)
    moved, advice = call(case, *case.orders, second=x, offset=True)
    fit = call(case, *case.orders, offset=True)[0]
    change = np.linalg.norm(moved.response(w) - fit.response(w)) / np.linalg.norm(fit.response(w))
    return "from_rest" in advice or change <= ALIKE * fit.error


def with_a_run_of_bad_samples(case, rng):
    if case.kind == "impulse" and "warp" in case.options:
        return None
    data = case.fit.args[0].copy()
    size, length = data.shape[-1], rng.integers(1, 11)
    # Nothing can check the first samples of an impulse response.
    run = rng.integers(45 * (case.kind in IN_TIME), size - length) + np.arange(length)
    if case.kind == "magnitude":
        data[run] *= rng.choice([0.05, 5]) * rng.uniform(0.7, 1.3, length)
    elif rng.random() < 0.5:
        data[..., run] = 0
    else:
        data[..., run] += 3 * abs(data - data.mean()).max() * rng.standard_normal(length)
    weight = case.options.get("weight", np.ones(size)) * ~np.isin(np.arange(size), run)
    told = call(case, *case.orders, weight=weight)[0]
    fit = call(case, *case.orders, data=data, robust=True)[0]
    return case.missed(fit) <= ALIKE * max(case.missed(told), case.size(case.data - case.clean) / 4)


def at_a_higher_order(case, rng):
    more = rng.integers(1, 7)
    lower, higher = (call(case, *np.add(case.orders, each))[0] for each in (0, more))
    return size_of(case, higher) <= NO_WORSE * size_of(case, lower)


def at_a_higher_order_under_max_gain(case, rng):
    if case.kind in ("record", "shared") or {"dc_gain", "stable"} & set(case.options):
        return None
    w = case.fit.args[1] if case.kind != "impulse" else np.linspace(-np.pi, np.pi, 400)
    bound = rng.uniform(0.7, 1) * abs(call(case, *case.orders)[0].response(w)).max()
    orders = (np.add(case.orders, each) for each in (0, rng.integers(1, 7)))
    lower, higher = (call(case, *each, max_gain=bound)[0] for each in orders)
    return size_of(case, higher) <= NO_WORSE * size_of(case, lower)


def with_the_delay_found(case, rng):
    if case.kind == "magnitude" or case.options.get("delay") == "auto":
        return None
    given, found = call(case, *case.orders)[0], call(case, *case.orders, delay="auto")[0]
    return size_of(case, found) <= NO_WORSE * size_of(case, given)


def for_a_target(case, rng):
    order = rng.integers(1, max(case.orders) + 1)
    if {"known_poles", "known_zeros"} & set(case.options):
        order = max(case.orders)
    target = 1.02 * call(case, order, order)[0].error
    fit = call(case, target=target)[0]
    return fit.poles.size <= order and fit.error <= target


def when_the_samples_are_shuffled(case, rng):
    data = case.fit.args[0]
    if case.kind == "magnitude":
        data = 10 ** rng.uniform(-1, 1, data.size)
    else:
        data = rng.permutation(data - data.mean(axis=-1, keepdims=True), axis=-1)
    fit, advice = call(case, *(case.orders if rng.random() < 0.5 else ()), data=data)
    return bool(advice) or fit.error < 0.7


def when_good_at_given_orders(case, rng):
    return not call(case, *case.orders)[1]


def when_good_at_chosen_orders(case, rng):
    return not call(case)[1]


CHECKS = {
    "The same model": [
        repeated_or_mirrored,
        in_time_or_frequency,
        about_another_operating_point,
        with_a_run_of_bad_samples,
    ],
    "No worse": [
        at_a_higher_order,
        at_a_higher_order_under_max_gain,
        with_the_delay_found,
        for_a_target,
    ],
    "A warning": [when_the_samples_are_shuffled],
    "No warning": [when_good_at_given_orders, when_good_at_chosen_orders],
}


def results(check, count, first=0):
    """The seed and the result of each of so many cases to which a check applies."""
    found = {}
    for seed in range(first, 10**9):
        holds = check(make_case(seed, True), np.random.default_rng(seed))
        if holds is not None:
            found[seed] = bool(holds)
        if len(found) == count:
            break
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200, help="for each check")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", default="", help="a part of the names of the checks to run")
    arguments = parser.parse_args()
    header("Property", "Check", "Cases", "Holds", "Seeds that fail")
    for name, checks in CHECKS.items():
        for check in (each for each in checks if arguments.only in each.__name__):
            found = results(check, arguments.cases, arguments.first)
            failed = " ".join(str(seed) for seed, holds in found.items() if not holds)
            share = f"{np.mean([*found.values()]):.1%}"
            row(name, check.__name__.replace("_", " "), len(found), share, failed)


if __name__ == "__main__":
    main()
