"""Kumaresan's method: eliminate the numerator, iterate on the denominator, finish by Newton."""

from itertools import islice

import numpy as np
from scipy import linalg

from .._linalg.arrays import Array
from .._polynomial.planes import ZPlane
from .._polynomial.problem import Point, Problem
from .gauss_newton import jacobian_system, linearized_step
from .iteration import Iterates, Settings, Stop, is_small_change, iterate_at
from .steiglitz_mcbride import mode_1_passes

#: Newton's method takes over after this many passes, or when they change the error this little.
_QUADRATIC_PASSES, _SETTLED = 20, 1e-4


def kumaresan(problem: Problem, settings: Settings) -> Iterates:
    """Minimise the error that is left when b is the best for a, as a function of a alone."""
    # That error is a quadratic form in a whose matrix depends on a. Minimising it with the matrix
    # frozen gives the denominator of a mode 1 pass.
    best = None
    for _, a, rank in islice(mode_1_passes(problem, np.ones(1)), _QUADRATIC_PASSES):
        point = _projected(problem, a)
        yield iterate_at(problem, point, rank)
        settled = best and is_small_change(problem, point.output - best.output, point, _SETTLED)
        best = point if best is None or point.cost < best.cost else best
        if settled:
            break
    assert best is not None
    while True:
        best, stop = _newton_search(problem, best, settings.tol)
        yield iterate_at(problem, best, rank, stop)


def _projected(problem: Problem, a: Array) -> Point:
    return problem.at(problem.best_numerator(a)[0], a)


def _newton_search(problem: Problem, point: Point, tol: float) -> tuple[Point, Stop | None]:
    """Halve Newton's step until it lowers the cost."""
    step = np.append(0, _newton_step(problem, point))
    for halvings in range(30):
        trial = _projected(problem, point.a - step / 2**halvings)
        if not halvings and is_small_change(problem, trial.output - point.output, point, tol):
            return (trial if trial.cost < point.cost else point), Stop.CONVERGED
        if trial.cost < point.cost:
            return trial, None
    return point, Stop.STALLED


def _newton_step(problem: Problem, point: Point) -> Array:
    """Newton's step in a. Since b is at its optimum, it is part of the step in both."""
    nb, na = problem.nb, problem.na
    residual, filtered_output = problem.y - point.output, point.inverse(point.output)
    gram = np.triu(jacobian_system(problem, point).gram())
    gram += np.triu(gram, 1).conj().T
    gradient, first_order = gram[1:, 0], gram[1:, 1:]
    # The residual's second derivatives depend on the sum of two indices: Hankel blocks.
    plane = ZPlane(problem.w, 2 * max(nb, na), problem.real)
    of_a_a = plane.correlate(-2 * point.inverse(filtered_output), 2 * na + 1, residual).conj()
    of_a_b = plane.correlate(point.inverse(point.filtered_input), na + nb + 1, residual).conj()
    a_index = np.arange(1, na + 1)[:, None]
    cross = of_a_b[a_index + np.arange(nb + 1)]
    second_order = np.block(
        [[of_a_a[a_index + a_index.T], cross], [cross.T, np.zeros((nb + 1,) * 2)]]
    )
    plus, minus = first_order + second_order, first_order - second_order
    hessian = plus.real
    if not problem.real:
        hessian = np.block([[plus.real, -plus.imag], [minus.imag, minus.real]])
        gradient = np.concatenate([gradient.real, gradient.imag])
    _, step, indefinite = linalg.lapack.dposv(hessian, gradient)
    if indefinite or not np.isfinite(step).all():
        return linearized_step(problem, point)[1][1:]
    return step[:na] if problem.real else step[:na] + 1j * step[problem.unknowns :][:na]
