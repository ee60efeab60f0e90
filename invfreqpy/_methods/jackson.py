"""Jackson's frequency-domain iteration, which alternates numerator and denominator."""

from collections.abc import Iterator

from .._linalg.kernel import solve
from .._polynomial.problem import LinearFit, Problem
from .equation_error import levy
from .iteration import Iterates, Settings, until_settled


def jackson(problem: Problem, settings: Settings) -> Iterates:
    """Fit b to the present a; then, with that b fixed, fit a by the reweighted equation error."""
    return until_settled(problem, _alternations(problem), settings.tol)


def _alternations(problem: Problem) -> Iterator[LinearFit]:
    _, a, rank = levy(problem)
    while True:
        b, _ = problem.best_numerator(a)
        yield b, a, rank
        point = problem.at(b, a)
        filtered = point.inverse(problem.y)
        system = problem.system([(filtered, problem.na + 1)], offset=filtered - point.output)
        a, _ = solve(system.fastest_form())
