"""Damped Gauss-Newton on the output error, with unstable poles mirrored at every trial."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, energy, norm
from .._models.roots import (
    damped,
    expand,
    least_mahler_measure,
    mirror_by_roots,
    roots,
    stabilized,
    surely_inside_circle,
)
from .._polynomial.planes import ZPlane
from .._polynomial.problem import LinearFit, Point, Problem
from .._polynomial.structured import StructuredSystem
from .equation_error import levy
from .iteration import Iterates, Settings, Stop, is_small_change, iterate_at

_GAUSS_NEWTON_TRIALS = 10
_GRADIENT_TRIALS = 9
# An analog pole this far above the band is invisible to the data, and farther out it makes
# numpy.roots misplace the other poles, even across the stability boundary.
_FARTHEST_POLE = 1e12
# A bound rejects a trial only by a margin that rounding in the mirrored polynomial cannot undo.
_CLEARLY_HIGHER = 1.01


class Step(NamedTuple):
    """The outcome of one iteration. Directions are in the order ``(a[1:], b)``."""

    point: Point
    #: The full Gauss-Newton direction at the point before.
    newton: Array
    #: The length of the direction that was searched last, in the given units.
    length: float
    rank: int
    #: Whether every trial failed, so that `point` is the one before.
    stuck: bool


def gauss_newton(problem: Problem, settings: Settings) -> Iterates:
    """Damped steps from the stabilised equation-error fit, until the full step is small."""
    b, a, rank = levy(problem)
    point = stable_start(problem, b, a)
    yield iterate_at(problem, point, rank)
    gain = norm(problem.y) / (norm(problem.u) or 1.0) or 1.0
    units = np.repeat([1, 1 / gain], [problem.na, problem.nb + 1])
    for step in damped_steps(problem, point, units):
        a_step, b_step = np.append(0, step.newton[: problem.na]), step.newton[problem.na :]
        change = problem.domain.multiply(b_step, point.filtered_input)
        change -= problem.domain.multiply(a_step, point.inverse(point.output))
        converged = is_small_change(problem, change, point, settings.tol)
        point = step.point
        stop = Stop.CONVERGED if converged else Stop.STALLED if step.stuck else None
        yield iterate_at(problem, point, step.rank, stop)


def stable_start(problem: Problem, b: Array, a: Array) -> Point:
    """Mirror the unstable roots of `a`, and leave `b` alone."""
    analog = problem.domain.analog
    point = problem.at(b, stabilized(a, analog))
    if math.isinf(point.cost):  # A pole sits on one of the frequencies, to within rounding.
        a = expand(damped(roots(point.a), analog, 1e-6), problem.real)
        point = problem.at(b, stabilized(a, analog))
    return point


def linearized_step(problem: Problem, point: Point) -> LinearFit:
    """The least-squares solution d of ``J d = e``, in the layout of b and a."""
    # J = [-output/A, u/A], so J d - e is minus the kernel's residual with e as its offset.
    error = point.output - problem.y
    return problem.fit_linear(point.inverse(point.output), point.filtered_input, error)


def jacobian_system(problem: Problem, point: Point) -> StructuredSystem:
    """The residual ``y - output``, then its derivatives by ``a[1:]`` and by b."""
    terms = [(point.inverse(point.output), problem.na + 1), (-point.filtered_input, problem.nb + 1)]
    return problem.system(terms, offset=problem.y - point.output)


def damped_steps(problem: Problem, point: Point, units: Array) -> Iterator[Step]:
    """Iterate until no trial lowers the cost.

    `units` converts the unknowns to those in which lengths and gradients are measured.
    """
    while True:
        b_step, a_step, rank = linearized_step(problem, point)
        direction = newton = np.concatenate([a_step[1:], b_step])
        accepted = _line_search(problem, point, direction, _GAUSS_NEWTON_TRIALS)
        if accepted is None:
            direction = _gradient_direction(problem, point, units)
            accepted = _line_search(problem, point, direction, _GRADIENT_TRIALS)
        yield Step(accepted or point, newton, norm(direction * units), rank, accepted is None)
        if accepted is None:
            return
        point = accepted


def _line_search(problem: Problem, point: Point, direction: Array, trials: int) -> Point | None:
    """Halve the step until the cost is not higher."""
    if not norm(direction) < math.inf:
        return None
    analog, na = problem.domain.analog, problem.na
    start, step = np.concatenate([point.a, point.b]), np.concatenate([[0], direction])
    for halvings in range(trials):
        both = start - 0.5**halvings * step
        unmirrored, b = both[: na + 1], both[na + 1 :]
        if analog and _root_scale(unmirrored) > max(_FARTHEST_POLE, _root_scale(point.a)):
            continue
        if not analog and surely_inside_circle(unmirrored):
            a = unmirrored
        elif _least_cost_if_mirrored(problem, b, unmirrored) > _CLEARLY_HIGHER * point.cost:
            continue
        else:
            a = mirror_by_roots(unmirrored, analog)
        trial = problem.at(b, a)
        if trial.cost <= point.cost and a is not unmirrored:
            rechecked = stabilized(a, analog)
            trial = trial if rechecked is a else problem.at(b, rechecked)
        if trial.cost <= point.cost:
            return trial
    return None


def _least_cost_if_mirrored(problem: Problem, b: Array, a: Array) -> float:
    """A lower bound that rejects most bad trials in z without finding their roots.

    Mirroring changes the output's phase, and multiplies its magnitude by the Mahler measure of
    `a`. So the cost is at least that of the magnitudes, at the best factor that this could be.
    """
    domain = problem.domain
    if type(domain) is not ZPlane:
        return 0.0
    wanted, found = np.abs(problem.y), np.abs(domain.multiply(b, problem.u))
    found /= np.abs(domain.evaluate(a))
    found *= max(least_mahler_measure(a), wanted.dot(found) / found.dot(found))
    bound = energy(wanted - found)
    return bound if bound < math.inf else 0.0


def _root_scale(a: Array) -> float:
    """Roughly the size of a monic polynomial's largest root."""
    return float((np.abs(a[1:]) ** (1 / np.arange(1, a.size))).max(initial=0))


def _gradient_direction(problem: Problem, point: Point, units: Array) -> Array:
    """``g P / |G|``, with the gradient g and the Gram matrix G taken in the given units."""
    gram = jacobian_system(problem, point).fastest_form().gram()
    relative = units.min() / units  # Their common factor cancels, and could overflow.
    scaled = gram[1:, 1:] * relative * relative[:, None]
    if not np.isfinite(scaled).all():
        return np.full(problem.unknowns, np.nan)
    largest = np.linalg.eigvalsh(scaled, UPLO="U")[-1]
    return relative**2 * gram[0, 1:].conj() * (problem.unknowns / largest)
