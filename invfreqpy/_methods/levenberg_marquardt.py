"""Levenberg-Marquardt over second-order terms, after Spanos and Mingori."""

import math

from .._models.models import Model
from .._poles.descent import descent_steps
from .._poles.frequency_space import frequency_spaces
from .._poles.objective import Objective
from .._poles.pole_fit import PoleFit
from .._polynomial.problem import Problem
from .iteration import Iterate, Iterates, Settings, Stop
from .steiglitz_mcbride import mode_1_fit


def levenberg_marquardt(problem: Problem, settings: Settings) -> Iterates:
    """Move each term's denominator, from mode 1's poles. The terms' numerators follow linearly."""
    w, analog = problem.w, problem.domain.analog
    spaces = frequency_spaces(problem.y, w, problem.u, None, analog=analog, real=problem.real)
    poles = spaces[0].to_s_plane(mode_1_fit(problem).poles)
    start = PoleFit.at(Objective(spaces, problem.nb - poles.size), poles)
    yield _iterate(start, False)
    for fit, converged in descent_steps(start, settings.tol):
        yield _iterate(fit, converged)


def _iterate(fit: PoleFit, converged: bool) -> Iterate[Model]:
    stop = Stop.CONVERGED if converged else None
    return Iterate(lambda: fit.solution().models[0], math.sqrt(fit.cost), stop)
