"""The subprocess of `benchmarks.compare`: it fits in one tree, and uses each result."""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import signal

import invfreqpy

#: A form that is further than this from the fit's own response, relative to its peak, is wrong.
FORM_TOLERANCE = 1e-3


def require_agreement(found, expected):
    mismatch = abs(found - expected).max() / abs(expected).max()
    if not mismatch <= FORM_TOLERANCE:
        raise ArithmeticError(f"It differs from the fit by {mismatch:.1e} of the peak.")


def require_response(values, fit, case):
    require_agreement(values * np.exp(-1j * case.w * fit.delay), fit.response(case.w))


def points(case):
    return 1j * case.w if case.analog else np.exp(1j * case.w)


def evaluate_zpk(fit, at):
    zeros, poles, gain = fit.zpk
    # The products themselves can overflow.
    top, bottom = (np.log(at[:, None] - roots).sum(axis=1) for roots in (zeros, poles))
    return np.exp(np.log(gain + 0j) + top - bottom)


def use_coefficients(fit, case):
    evaluate = signal.freqs if case.analog else signal.freqz
    require_response(evaluate(fit.b, fit.a, case.w)[1], fit, case)


def use_zpk(fit, case):
    require_response(evaluate_zpk(fit, points(case)), fit, case)


def use_sos(fit, case):
    sos, size, growth = fit.sos, 512, abs(fit.poles).max(initial=1)
    if case.analog or growth > 2:  # The output would overflow.
        return
    # On a circle this far outside the poles, the truncated tail adds nothing to the z-transform.
    radius = growth * np.exp(30 / size)
    impulse = signal.sosfilt(sos, signal.unit_impulse(size)) * radius ** -np.arange(size)
    circle = radius * np.exp(2j * np.pi * np.arange(size) / size)
    require_agreement(np.fft.fft(impulse), evaluate_zpk(fit, circle))


def use_ss(fit, case):
    A, B, C, D = fit.ss
    states = np.linalg.solve(points(case)[:, None, None] * np.eye(len(A)) - A, B[None])
    require_response((C @ states + D).ravel(), fit, case)


def use_residues(fit, case):
    (r, p, k), at = fit.residues, points(case)
    if np.unique(p).size < p.size:
        return
    if case.analog:
        values = (r / (at[:, None] - p)).sum(axis=1) + np.polyval(k, at)
    else:
        values = (r / (1 - p / at[:, None])).sum(axis=1) + np.polyval(k[::-1], 1 / at)
    require_response(values, fit, case)


USES = {
    "b and a": use_coefficients,
    "zpk": use_zpk,
    "sos": use_sos,
    "ss": use_ss,
    "residues": use_residues,
    "simulate": lambda fit, case: fit.simulate(np.ones(50)),
    "modes": lambda fit, case: fit.modes,
    "response_std": lambda fit, case: fit.response_std(case.w),
    "to_scipy": lambda fit, case: fit.to_scipy(),
    "to_analog": lambda fit, case: fit.to_analog(),
    "repr": lambda fit, case: repr(fit),
}


def run(case):
    """What each step raised and warned of, the fit's errors, and its CPU time."""
    result = {"raised": {}, "warned": {}, "errors": {}}

    def attempt(step, function, *args):
        value = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                value = function(*args)
            except Exception as error:
                result["raised"][step] = f"{type(error).__name__}: {error}"
        result["warned"][step] = [(each.category.__name__, str(each.message)) for each in caught]
        return value

    start = time.process_time()
    fit = attempt("fit", case.fit)
    result["seconds"] = time.process_time() - start
    if fit is None:
        return result
    result["poles"] = fit.poles.size
    for step, measure in ("on the samples", case.on_samples), ("held out", case.held_out):
        if (error := attempt(step, measure, fit)) is not None:
            result["errors"][step] = float(error)
    if not isinstance(fit, invfreqpy.Fit):
        attempt("shared forms", lambda: (repr(fit), fit.residues, fit.ss, fit.modes))
        fit = next(iter(fit))
    for step, use in USES.items():
        attempt(step, use, fit, case)
    return result


def missing(*args, **options):
    raise NotImplementedError("This tree has no such function.")


def main():
    request = json.load(sys.stdin)
    imported = Path(invfreqpy.__file__).resolve().parents[1]
    if imported != Path(request["tree"]).resolve():
        sys.exit(f"invfreqpy was imported from {imported}, and not from {request['tree']}.")
    # The cases import these names, which the first release lacks.
    for name in "fit_shared", "FitWarning":
        vars(invfreqpy).setdefault(name, missing)
    from .compare_cases import cases

    found = cases(request["corpus"])
    run(next(iter(found.values())))  # The first fit pays for imports.
    json.dump({name: run(found[name]) for name in request["names"]}, sys.stdout)


if __name__ == "__main__":
    main()
