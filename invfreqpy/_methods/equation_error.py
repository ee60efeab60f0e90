"""Equation error: Levy; Sid-Ahmed, Chottera and Jullien; Smith's FFT method."""

import math
from dataclasses import replace

import numpy as np

from .._linalg.arrays import Array, fill_powers, is_moderate
from .._linalg.kernel import solve
from .._linalg.systems import ExplicitSystem
from .._polynomial.problem import LinearFit, Problem, powers_of_unit
from .._polynomial.structured import EXPLICIT_ENTRIES

# Powers of the highest frequency within this many octaves of 1 leave any coefficient in range.
_SAFE_EXPONENT = 600


def levy(problem: Problem) -> LinearFit:
    """Minimise ``|A y - B u|``, which is the output error weighted by ``|A|``."""
    if problem.row_scale is not None and not problem.row_scale.all():
        # An ignored sample of y also stands in the next na equations.
        spoiled = np.convolve(problem.row_scale == 0, np.ones(problem.na + 1))[: problem.y.size]
        row_scale = np.where(spoiled, 0, problem.row_scale)
        problem = replace(problem, row_scale=row_scale) if row_scale.any() else problem
    return problem.fit_linear(problem.y, problem.u)


def small_levy(
    h: Array, w: Array, nb: int, na: int, analog: bool, real: bool, weights: Array | None
) -> LinearFit | None:
    """`levy`, in the caller's units, for a response so short that posing it would double the time.

    None for any other, and for data that need the care with which a `Problem` scales them.
    """
    root = None if weights is None else np.sqrt(weights)
    if h.size * (nb + na + 2) > EXPLICIT_ENTRIES or not is_moderate(h):
        return None
    if root is not None and not (is_moderate(root) and is_moderate(h * root)):
        return None
    columns = np.empty((na + nb + 2, h.size), complex)
    of_a, of_b = columns[: na + 1], columns[na + 1 :]
    if analog:
        exponent = math.frexp(max(w.item(w.argmax()), -w.item(w.argmin())))[1]
        if (max(nb, na) + 1) * (abs(exponent) + 1) > _SAFE_EXPONENT:
            return None
        unit = 2.0**exponent
        x, of_a, of_b = w * (1j / unit), of_a[::-1], of_b[::-1]
    else:
        x = np.exp(w * -1j)
    fill_powers(of_b, 1.0 if root is None else root, x)
    if nb >= na:
        np.multiply(of_b[: na + 1], h, of_a)
    else:
        fill_powers(of_a, h if root is None else h * root, x)
    c, rank = solve(ExplicitSystem(columns.view(float) if real else columns))
    if analog:
        c *= unit ** powers_of_unit(nb + 1, na + 1, False)
    return 0.0 - c[na + 1 :], c[: na + 1] + 0.0, rank
