"""Levenberg-Marquardt over second-order terms, after Spanos and Mingori."""

from collections.abc import Iterator

from .._core.poles.spaces import space_of
from .._core.problem import Problem
from .descent import descend
from .iteration import Iterate, Settings
from .pole_fit import Constraints, PoleFit, pole_iterate
from .steiglitz_mcbride import mode_1_fit


def levenberg_marquardt(problem: Problem, settings: Settings) -> Iterator[Iterate]:
    """Move each term's denominator, from mode 1's poles. The terms' numerators follow linearly."""
    space = space_of(problem)
    space.resolution = None
    poles = space.from_problem_plane(mode_1_fit(problem).poles)
    start = PoleFit.at(space, Constraints(problem.nb - problem.na), poles)
    yield pole_iterate(start)
    for fit, converged in descend(start, settings.tol):
        yield pole_iterate(fit, converged)
