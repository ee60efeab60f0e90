"""Steiglitz-McBride iteration, which in frequency is Sanathanan and Koerner's."""

from collections.abc import Iterator

from .._core.arrays import Array
from .._core.problem import LinearFit, Problem


def mode_1_passes(problem: Problem, a: Array) -> Iterator[LinearFit]:
    """Filter both signals by 1/A and minimise their equation error, without end.

    Raises `NotFiniteError` if the prefilter diverges.
    """
    while True:
        prefilter = problem.domain.inverse(a)
        b, a, rank = problem.fit_linear(prefilter(problem.y), prefilter(problem.u))
        yield b, a, rank
