"""Deczky's least-p fit of a cascade."""

from collections.abc import Iterator

from .._core.arrays import Array, p_norm
from .._core.models import Coefficients, Roots
from .._core.planes import frequencies
from .._core.problem import Problem
from .cascade import Cascade, quasi_newton
from .gauss_newton import stable_start
from .iteration import Iterate, Settings
from .steiglitz_mcbride import mode_1_fit


def deczky(problem: Problem, settings: Settings) -> Iterator[Iterate]:
    """Minimise the p-norm of the complex error over the coefficients of biquads."""
    size = p_norm(problem.y, settings.p) or 1.0

    def residual_of(response: Array) -> tuple[Array, Array]:
        output = response * problem.u / size
        return output - problem.y / size, output

    cascade = Cascade(stable_mode_1_fit(problem), frequencies(problem.domain))
    return quasi_newton(cascade, residual_of, settings)


def stable_mode_1_fit(problem: Problem) -> Roots:
    """Mode 1's poles, mirrored, with the best numerator for them."""
    b, a, _ = mode_1_fit(problem)
    a = stable_start(problem, b, a).a
    return Coefficients(problem.best_numerator(a)[0], a, analog=False).as_roots()
