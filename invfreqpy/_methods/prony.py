"""Methods that take the denominator from the tail of an impulse response."""

import numpy as np

from .._core.arrays import Array
from .._core.kernel import solve
from .._core.problem import LinearFit, Problem
from .._core.systems import StructuredSystem
from .._core.time_axis import TimeAxis, convolve, support


def prony_denominator(h: Array, nb: int, na: int) -> tuple[Array, int]:
    """The a that minimises ``(a * h)[n]`` over ``nb < n < len(h)``, and the rank."""
    shortest = max(nb, na) + 2
    if h.size < shortest:
        h = np.pad(h, (0, shortest - h.size))
    h = h[: max(support(h) + na, shortest)]  # Later equations would read 0 = 0.
    axis, real = TimeAxis(h.size, nb + 1), h.dtype.kind != "c"
    system = StructuredSystem(axis, [(h, na + 1)], real, term_units=[1.0])
    a, rank = solve(system.fastest_form())
    return a + 0.0, rank


def _matching_numerator(h: Array, a: Array, nb: int) -> Array:
    """The b with which B/A reproduces ``h[:nb + 1]``."""
    head = np.zeros(nb + 1, h.dtype)
    head[: h.size] = h[: nb + 1]
    return convolve(a, head)


def prony(problem: Problem) -> LinearFit:
    """Pade-Prony: a least-squares denominator, and a numerator that matches the first samples."""
    a, rank = prony_denominator(problem.y, problem.nb, problem.na)
    return _matching_numerator(problem.y, a, problem.nb), a, rank + problem.nb + 1
