"""Levenberg-Marquardt descent, for any objective that supplies its normal equations.

A step solves ``(J^T J + damping * value * I) step = -J^T r``. The coordinates are scaled so that a
step of 1 is about as far as the linear model can be trusted, and the damping is relative to the
value, so that it fades as the error goes to zero. It is adapted by Nielsen's rule (1999).
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple, Protocol, Self, TypeVar

from scipy.linalg import lapack

from .._linalg.arrays import Array

#: Searches stop at a squared error this small, since no other minimum could be usefully lower.
CONVERGED_COST = 1e-24
#: Enough to tell one local minimum from another.
ROUGH_TOL = 1e-3
# A squared error this small, relative to the data, is rounding.
_ROUNDING = 1e-30
_LONGEST_STEP = 2.0
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-9, 1e40
# A step is not tried if it promises less than this share of the tolerance.
_WORTH_A_TRIAL = 0.1
# A descent is abandoned if so many more of its recent falls would not reach the value to beat.
_FALLS_AHEAD = 8
# Minima whose values are within this fraction count as one, or a search would keep revisiting it.
_SAME_MINIMUM = 3e-3


class NormalEquations(NamedTuple):
    """Half the Hessian's Gauss-Newton part and half the gradient, for steps in `lengths`."""

    hessian: Array
    gradient: Array
    lengths: Array


class Candidate(Protocol):
    """A point of an objective that is a squared error relative to the data."""

    @property
    def value(self) -> float: ...

    def normal_equations(self) -> NormalEquations: ...

    def moved(self, change: Array) -> Self:
        """The point after a change of its coordinates."""


C = TypeVar("C", bound=Candidate)


def descent_steps(fit: C, tol: float, patience: int = 2) -> Iterator[tuple[C, bool]]:
    """Yield each better point, and whether it is the last because the descent has converged.

    That is when the value falls by less than `tol` of itself `patience` times running, or cannot
    fall.
    """
    damping, small_steps = _FIRST_DAMPING, 0
    while True:
        before = fit.value
        if _ROUNDING < before < math.inf:
            fit, damping = _step(fit, damping, tol)
        small_steps = small_steps + 1 if is_small_fall(before, fit.value, tol) else 0
        converged = small_steps == patience or not fit.value < before
        yield fit, converged
        if converged:
            return


def is_small_fall(before: float, after: float, tol: float) -> bool:
    """Whether a squared error changed by less than `tol` of itself, or next to nothing."""
    return abs(before - after) <= tol * before + min(tol * 1e-5, 1e-11) * math.sqrt(before)


def _step(fit: C, damping: float, tol: float) -> tuple[C, float]:
    """Raise the damping until a step succeeds, or promises nothing."""
    hessian, gradient, lengths = fit.normal_equations()
    growth, diagonal = 2.0, slice(None, None, gradient.size + 1)
    while gradient.size and damping < _MOST_DAMPING:
        damped = hessian.copy()
        damped.ravel()[diagonal] += damping * fit.value
        _, step, failed = lapack.dposv(damped, -gradient)
        if failed or not max(map(abs, step.tolist())) <= _LONGEST_STEP:
            damping *= 3
            continue
        predicted = damping * fit.value * step.dot(step) - step.dot(gradient)
        if not predicted > max(_WORTH_A_TRIAL * tol, 1e-15) * fit.value:
            break
        trial = fit.moved(step * lengths)
        if trial.value < fit.value:
            ratio = min((fit.value - trial.value) / predicted, 1)
            return trial, max(damping * max(0.2, 1 - (2 * ratio - 1) ** 3), _LEAST_DAMPING)
        damping *= growth
        growth *= 2
    return fit, damping


def minimise(fit: C, steps: int = 30, to_beat: float = math.inf, tol: float = ROUGH_TOL) -> C:
    """The point after at most `steps` steps, or as soon as it is unlikely to reach `to_beat`."""
    fall = math.inf
    for better, _ in islice(descent_steps(fit, tol, patience=1), steps):
        fall, earlier_fall, fit = fit.value - better.value, fall, better
        if fit.value - _FALLS_AHEAD * max(fall, earlier_fall) > to_beat:
            break
    return fit


def is_same_minimum(one: Candidate, other: Candidate) -> bool:
    """Whether two descents ended at about the same value."""
    return abs(one.value - other.value) <= _SAME_MINIMUM * min(one.value, other.value)


def lowest(fits: Iterable[C]) -> C:
    """The first point of least value."""
    return min(fits, key=lambda fit: fit.value if fit.value < math.inf else math.inf)


def local_search(fit: C, neighbours: Callable[[C], Iterator[C]], moves: int) -> C:
    """Move to the first clearly better nearby minimum until there is none."""
    for _ in range(moves):
        if not fit.value > CONVERGED_COST:
            break
        before = fit
        for trial in neighbours(fit):
            fit = lowest([fit, trial])
            if not is_same_minimum(fit, before):
                break
        else:
            break
    return fit
