"""Methods that take the denominator from the tail of an impulse response."""

import numpy as np

from .._linalg.arrays import Array
from .._linalg.kernel import solve
from .._models.filters import convolve, support
from .._models.roots import roots
from .._polynomial.problem import LinearFit, Problem
from .._polynomial.structured import StructuredSystem
from .._polynomial.time_axis import TimeAxis


def _predictor(h: Array, nb: int, na: int) -> tuple[Array, int]:
    """The a that minimises ``(a * h)[n]`` over ``nb < n < len(h)``, and the rank."""
    axis, real = TimeAxis(h.shape[-1], nb + 1), h.dtype.kind != "c"
    a, rank = solve(StructuredSystem(axis, [(h, na + 1)], real, term_units=[1.0]).fastest_form())
    return a + 0.0, rank


def prony_denominator(h: Array, nb: int, na: int) -> tuple[Array, int]:
    """Linear prediction of the samples after the first ``nb + 1``, with a short h padded."""
    shortest = max(nb, na) + 2
    # Past the end of the response, the equations would read 0 = 0.
    length = max(min(support(h) + na, h.shape[-1]), shortest)
    return _predictor(_resized(h, length), nb, na)


def _matching_numerator(h: Array, a: Array, nb: int) -> Array:
    """The b with which B/A reproduces ``h[:nb + 1]``."""
    return convolve(a, _resized(h, nb + 1))


def _resized(h: Array, length: int) -> Array:
    """Cut, or padded with zeros."""
    if length <= h.shape[-1]:
        return h[..., :length]
    return np.pad(h, [(0, 0)] * (h.ndim - 1) + [(0, length - h.shape[-1])])


def prony(problem: Problem) -> LinearFit:
    """Pade-Prony: a least-squares denominator, and a numerator that matches the first samples."""
    a, rank = prony_denominator(problem.y, problem.nb, problem.na)
    return _matching_numerator(problem.y, a, problem.nb), a, rank + problem.nb + 1


def pade(problem: Problem) -> LinearFit:
    """Match the first ``nb + na + 1`` samples exactly, and ignore the rest."""
    h, nb, na = problem.y, problem.nb, problem.na
    if h.size < problem.unknowns:
        raise ValueError(
            f"method='pade' needs nb + na + 1 = {problem.unknowns} samples of h, but there are "
            f"{h.size}. Lower the orders."
        )
    a, rank = _predictor(h[: problem.unknowns], nb, na) if na else (np.ones(1, h.dtype), 0)
    return _matching_numerator(h, a, nb), a, rank + nb + 1


def shanks(problem: Problem) -> LinearFit:
    """Prony's denominator, with the numerator of least output error."""
    a, a_rank = prony_denominator(problem.y, problem.nb, problem.na)
    b, b_rank = problem.best_numerator(a)
    return b, a, a_rank + b_rank


def prony_poles(x: Array, count: int) -> tuple[Array, int]:
    """Prony's original method: the p of ``x[n] = sum(c * p**n)``, and the predictor's rank."""
    a, rank = _predictor(x, count - 1, count)
    return roots(a), rank
