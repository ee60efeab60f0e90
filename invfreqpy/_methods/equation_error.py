"""Equation error: Levy; Sid-Ahmed, Chottera and Jullien; Smith's FFT method."""

from .._core.problem import LinearFit, Problem


def levy(problem: Problem) -> LinearFit:
    """Minimise ``|A y - B u|``, which is the output error weighted by ``|A|``."""
    return problem.fit_linear(problem.y, problem.u)
