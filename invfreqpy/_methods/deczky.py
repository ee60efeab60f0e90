"""Deczky's least-p fit of a cascade."""

from .._linalg.arrays import Array, p_norm
from .._polynomial.planes import frequencies
from .._polynomial.problem import Problem
from .cascade import Cascade, quasi_newton, stable_mode_1_fit
from .iteration import Iterates, Settings


def deczky(problem: Problem, settings: Settings) -> Iterates:
    """Minimise the p-norm of the complex error over the coefficients of biquads."""
    size = p_norm(problem.y, settings.p) or 1.0

    def residual_of(response: Array) -> tuple[Array, Array]:
        output = response * problem.u / size
        return output - problem.y / size, output

    cascade = Cascade(stable_mode_1_fit(problem), frequencies(problem.domain))
    return quasi_newton(cascade, residual_of, settings)
