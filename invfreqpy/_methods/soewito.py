"""Soewito's quasilinearization."""

from collections.abc import Iterator

import numpy as np

from .._polynomial.problem import LinearFit, Problem
from .gauss_newton import linearized_step
from .iteration import Iterates, Settings, until_settled
from .steiglitz_mcbride import mode_1_fit


def soewito(problem: Problem, settings: Settings) -> Iterates:
    """Fit the first-order expansion of B/A about the last model: no damping, no stabilising."""
    return until_settled(problem, _expansions(problem), settings.tol)


def _expansions(problem: Problem) -> Iterator[LinearFit]:
    # With nothing to hold a step back, the start has to be close.
    (b, a, _), rank = mode_1_fit(problem), problem.unknowns
    while True:
        yield b, a, rank
        b_step, a_step, rank = linearized_step(problem, problem.at(b, a))
        b, a = b - b_step, np.append(1, (a - a_step)[1:])
