"""Steiglitz's fit of a cascade to a magnitude."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._models.models import Model
from .._models.roots import mirrored
from .._polynomial.magnitude_error import MagnitudeError, magnitudes, minimum_phase_problem
from .._polynomial.planes import frequencies
from .._polynomial.problem import Problem
from .cascade import Cascade, quasi_newton, stable_mode_1_fit
from .iteration import Iterates, Settings


def steiglitz(problem: Problem, settings: Settings) -> Iterates:
    """Minimise the error of the magnitude over the coefficients of biquads."""
    error = MagnitudeError(*magnitudes(problem), settings.decibels)
    start = stable_mode_1_fit(minimum_phase_problem(problem, settings.decibels))
    cascade = Cascade(start, frequencies(problem.domain))
    for iterate in quasi_newton(cascade, lambda response: error(np.abs(response)), settings):
        yield iterate._replace(model=partial(_with_minimum_phase, iterate.model))


def _with_minimum_phase(build: Callable[[], Model]) -> Model:
    """Reflect the zeros into the circle, and drop any delay: the magnitude stays the same."""
    model = build().as_roots()
    gain = abs(model.gain) * np.maximum(np.abs(model.zeros), 1).prod()
    zeros = np.append(mirrored(model.zeros, analog=False), np.zeros(model.nb - model.zeros.size))
    return model._replace(zeros=zeros, gain=float(gain))
