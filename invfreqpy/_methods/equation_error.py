"""Equation error: Levy; Sid-Ahmed, Chottera and Jullien; Smith's FFT method."""

from dataclasses import replace

import numpy as np

from .._core.problem import LinearFit, Problem


def levy(problem: Problem) -> LinearFit:
    """Minimise ``|A y - B u|``, which is the output error weighted by ``|A|``."""
    if problem.row_scale is not None and not problem.row_scale.all():
        # An ignored sample of y also stands in the next na equations.
        spoiled = np.convolve(problem.row_scale == 0, np.ones(problem.na + 1))[: problem.y.size]
        row_scale = np.where(spoiled, 0, problem.row_scale)
        problem = replace(problem, row_scale=row_scale) if row_scale.any() else problem
    return problem.fit_linear(problem.y, problem.u)
