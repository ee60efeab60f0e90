"""Levenberg-Marquardt descent, for any objective that supplies its normal equations."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, Self, TypeVar

import numpy as np
from scipy.linalg import lapack

from .._core.arrays import Array

# An error this small, relative to the data, is rounding.
_ROUNDING = 1e-15
# Searches stop at a squared error this small: the data are exact, and the model is found.
EXACT = 1e-24
# Enough to tell one local minimum from another.
ROUGH_TOL = 1e-3
_LONGEST_STEP = 2.0


class Place(Protocol):
    """A point of an objective that is a squared error relative to the data."""

    @property
    def value(self) -> float: ...

    def normal_equations(self) -> tuple[Array, Array]:
        """Half the Hessian's Gauss-Newton part and half the gradient, for steps of order 1."""

    def moved(self, step: Array) -> Self:
        """The point after a step."""


P = TypeVar("P", bound=Place)


def descend(place: P, tol: float) -> Iterator[tuple[P, bool]]:
    """Yield each better point, and whether it is the last because the descent has converged.

    That is when the value falls by less than `tol` of itself twice running, or cannot fall.
    """
    damping, small_steps = 1e-2, 0
    while True:
        before = place.value
        if _ROUNDING**2 < before < math.inf:
            place, damping = _step(place, damping, tol)
        small_steps = small_steps + 1 if is_small_fall(before, place.value, tol) else 0
        converged = small_steps == 2 or not place.value < before
        yield place, converged
        if converged:
            return


def is_small_fall(before: float, after: float, tol: float) -> bool:
    """Whether a squared error changed by less than `tol` of itself, or next to nothing."""
    return abs(before - after) <= tol * before + min(tol * 1e-5, 1e-11) * math.sqrt(before)


def _step(place: P, damping: float, tol: float) -> tuple[P, float]:
    """Raise the damping until a step succeeds, and adapt it by Nielsen's rule."""
    hessian, gradient = place.normal_equations()
    identity, growth = np.eye(gradient.size), 2.0
    while gradient.size and damping < 1e40:
        _, step, failed = lapack.dposv(hessian + damping * place.value * identity, -gradient)
        if failed or not np.abs(step).max() <= _LONGEST_STEP:
            damping *= 3
            continue
        predicted = -step.dot(2 * gradient + hessian.dot(step))
        trial = place.moved(step)
        if trial.value < place.value:
            ratio = min((place.value - trial.value) / predicted, 1) if predicted > 0 else 1
            return trial, max(damping * max(0.2, 1 - (2 * ratio - 1) ** 3), 1e-9)
        if not predicted > max(0.01 * tol, 1e-15) * place.value:
            break
        damping *= growth
        growth *= 2
    return place, damping


def polished(place: P, steps: int = 30, rival: float = math.inf, tol: float = ROUGH_TOL) -> P:
    """The point after at most `steps` steps, or as soon as it has no hope of beating `rival`."""
    descent, fall = descend(place, tol), math.inf
    for taken, (better, _) in zip(range(steps), descent, strict=False):
        fall, earlier_fall, place = place.value - better.value, fall, better
        if taken >= 2 and place.value - 8 * max(fall, earlier_fall) > rival:
            break
    return place


def distinct_best(places: Iterable[P], count: int) -> list[P]:
    """The lowest few of some points, counting those of nearly equal value as one."""
    kept: list[P] = []
    for place in sorted(places, key=lambda place: place.value):
        if not kept or place.value > 1.003 * kept[-1].value:
            kept.append(place)
    return kept[:count]


def best_after_hops(starts: list[P], neighbours: Callable[[P], Iterator[P]], hops: int) -> list[P]:
    """From each start, move to the first clearly better nearby minimum until there is none.

    Returns the distinct results, the best first.
    """
    visited: list[float] = []
    ends = []
    for place in starts:
        for _ in range(hops):
            # An earlier path has been here, and this one would only follow it.
            if place.value <= EXACT or any(abs(place.value / each - 1) < 1e-3 for each in visited):
                break
            visited.append(place.value)
            for trial in neighbours(place):
                place = trial if trial.value < place.value else place
                if place.value < 0.998 * visited[-1]:
                    break
            else:
                break
        ends.append(place)
    return distinct_best(ends, len(ends))
