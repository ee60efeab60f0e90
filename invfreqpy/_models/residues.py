"""Partial fractions from the roots, in the conventions of SciPy's `residue` and `residuez`.

The terms of a pole p that occurs m times are ``r[j] / t**j`` for j from 1 to m, where t is
``s - p`` or ``1 - p/z``. So they are the first m Taylor coefficients of ``t**m H``, in reverse.
Every other root q is a factor that is linear in t:

    s - q = (p - q) + t,      1 - q/z = ((p - q) + q t) / p,      1/z = (1 - t) / p.

The series is their product and quotient, which needs only differences of roots.
"""

from itertools import zip_longest

import numpy as np

from .._linalg.arrays import Array
from .models import Roots
from .roots import expand


def to_residues(model: Roots) -> tuple[Array, Array, Array]:
    """Residues, poles by rising size, and the direct polynomial."""
    zeros, poles = (each[np.argsort(np.abs(each))] + 0j for each in (model.zeros, model.poles))
    lag = 0 if model.analog else model.nb - zeros.size
    if not model.analog:  # In powers of 1/z, a root at 0 is a factor of 1.
        zeros, poles = zeros[zeros != 0], poles[poles != 0]
    distinct, counts = np.unique(poles, return_counts=True)
    rising = np.argsort(np.abs(distinct), kind="stable")
    p, counts = distinct[rising], counts[rising]

    def factor(root: complex) -> tuple[Array, Array]:
        return (p - root, np.ones(p.size)) if model.analog else ((p - root) / p, root / p)

    series = np.zeros((counts.max(initial=1), p.size), complex)
    series[0] = model.gain
    above = [factor(zero) for zero in zeros[::-1]] + [(1 / p, -1 / p) for _ in range(lag)]
    for numerator, pole in zip_longest(above, poles[::-1]):
        if numerator is not None:
            constant, slope = numerator
            series[1:] = constant * series[1:] + slope * series[:-1]
            series[0] *= constant
        if pole is not None:
            constant, slope = factor(pole)
            constant[p == pole], slope[p == pole] = 1, 0
            series[0] /= constant
            for power in range(1, len(series)):
                series[power] = (series[power] - slope * series[power - 1]) / constant
    r = np.array([each for i, count in enumerate(counts) for each in series[count - 1 :: -1, i]])
    k = _direct_terms(model, zeros, poles, lag)
    p = np.repeat(p, counts)
    if model.real and not p.imag.any():
        return r.real, p.real, k
    return np.where(model.real & (p.imag == 0), r.real, r), p, k


def _direct_terms(model: Roots, zeros: Array, poles: Array, lag: int) -> Array:
    """The quotient of B by A, which only their highest powers decide."""
    b = np.concatenate([np.zeros(lag), model.gain * expand(zeros, model.real)])
    a = expand(poles, model.real)
    step = 1 if model.analog else -1
    return np.polydiv(b[::step], a[::step])[0][::step] if b.size >= a.size else b[:0]


def cancellation(model: Roots, r: Array, p: Array, w: Array) -> float:
    """How many times the terms of the poles together exceed the response that they sum to."""
    x = 1j * w[:, None] if model.analog else np.exp(1j * w[:, None])
    powers = np.tril(p[:, None] == p).sum(axis=1)
    terms = np.abs(r) / np.abs(x - p) ** powers
    sizes, response = terms.sum(axis=1), np.abs(model.response(w))
    finite = np.isfinite(sizes) & np.isfinite(response)  # A frequency may be on a pole.
    return float(sizes[finite].max(initial=0) / (response[finite].max(initial=0) or np.inf))
