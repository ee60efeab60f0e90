"""The error of a fit to a magnitude alone, in decibels or linear."""

import dataclasses
import math

import numpy as np

from .._linalg.arrays import Array, p_norm
from .cepstrum import minimum_phase
from .problem import Problem

DB_PER_NEPER = 20 / math.log(10)

# In decibels a null cannot be met, so it asks only for a response this far below the peak.
_NULL_DEPTH = 1e-6


def with_nulls_filled(magnitude: Array) -> tuple[Array, Array]:
    """A magnitude with the depth that its zeros ask for, and where those are."""
    nulls = magnitude == 0
    depth = magnitude[~nulls].min(initial=_NULL_DEPTH * (magnitude.max() or 1.0))
    return np.where(nulls, depth, magnitude), nulls


class MagnitudeError:
    """Residuals whose p-norm is the relative error, or the mean error in decibels."""

    def __init__(self, magnitude: Array, root_weights: Array, decibels: bool, p: float = 2) -> None:
        self.decibels, self.p = decibels, p
        filled, self.nulls = with_nulls_filled(magnitude)
        self.target = filled if decibels else magnitude
        if decibels:
            size = p_norm(root_weights, p) / DB_PER_NEPER
        else:
            size = p_norm(root_weights * magnitude, p)
        self.scale = root_weights / (size or 1.0)

    def __call__(self, fitted: Array) -> tuple[Array, Array]:
        """The residual of a fitted magnitude, and its derivative by that magnitude's logarithm."""
        if not self.decibels:
            return self.scale * (fitted - self.target), self.scale * fitted
        excess = np.log(np.maximum(fitted / self.target, 1e-300))
        scale = np.where(self.nulls & (excess < 0), 0, self.scale)
        return scale * excess, scale


def magnitudes(problem: Problem) -> tuple[Array, Array]:
    """A magnitude problem's target, and the square roots of its weights."""
    root_weights = np.abs(problem.u)
    return np.abs(problem.y) / root_weights, root_weights


def relative_root_weights(magnitude: Array, root_weights: Array) -> Array:
    """A small error in decibels is a relative error. A floor keeps nulls from taking over."""
    floor = np.quantile(magnitude, 0.05) or _NULL_DEPTH * magnitude.max() or 1.0
    return root_weights / np.maximum(magnitude, floor)


def minimum_phase_problem(problem: Problem, decibels: bool) -> Problem:
    """A complex problem whose solution is close to that of a magnitude problem."""
    magnitude, root_weights = magnitudes(problem)
    w = problem.w
    h = minimum_phase(magnitude, 2 * np.arctan(w) if problem.domain.analog else w)
    root_weights = relative_root_weights(magnitude, root_weights) if decibels else root_weights
    return dataclasses.replace(problem, y=h * root_weights, u=root_weights)
