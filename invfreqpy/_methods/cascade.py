"""A real digital filter as a cascade of biquads, fitted by a quasi-Newton method."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, as_real_rows, norm, p_norm
from .._models.models import Coefficients, Roots
from .._models.roots import roots
from .._models.second_order import quadratic_factors
from .._polynomial.problem import Problem
from .gauss_newton import stable_start
from .iteration import Iterate, Iterates, Settings, Stop
from .steiglitz_mcbride import mode_1_fit

#: Takes the response to a residual, and to its derivative by the response's logarithm.
Residual = Callable[[Array], tuple[Array, Array]]

_ROUNDING = 1e-13
# Keeps a pole that is pressed against the circle inside it after rounding.
_MARGIN = 1e-12


class Cascade:
    """The layout of a cascade's coefficients. Each numerator has its own gain, and so may delay."""

    def __init__(self, model: Roots, w: Array) -> None:
        numerators = quadratic_factors(model.zeros, real=True)
        numerators += [np.array([0.0, 1])] * (model.nb - model.zeros.size)
        sizes = [norm(factor) for factor in numerators]
        numerators = [factor / size for factor, size in zip(numerators, sizes, strict=True)]
        factors = (numerators or [np.ones(1)]) + quadratic_factors(model.poles, real=True)
        self.nb, self.count = model.nb, max(len(numerators), 1)
        self.gain = model.gain * math.prod(sizes) or 1e-30
        self.degrees = [factor.size - 1 for factor in factors]
        self.start = np.array([np.pad(factor, (0, 3 - factor.size)) for factor in factors])
        self.free = np.arange(3) <= np.array(self.degrees)[:, None]
        self.free[self.count :, 0] = False
        self._delays = np.exp(-1j * np.arange(3)[:, None] * w)

    def response(self, table: Array) -> tuple[Array, Array]:
        """The response, and its logarithm's derivative by each free coefficient."""
        values = table @ self._delays
        values[values == 0] = 1e-30
        response = self.gain * values[: self.count].prod(0) / values[self.count :].prod(0)
        values[self.count :] *= -1
        section, power = self.free.nonzero()
        return response, self._delays[power] / values[section]

    def is_stable(self, table: Array) -> bool:
        _, a1, a2 = table[self.count :].T
        return bool(((a2 < 1 - _MARGIN) & (np.abs(a1) < 1 + a2 - _MARGIN)).all())

    def model(self, table: Array) -> Roots:
        factors = [row[: degree + 1] for row, degree in zip(table, self.degrees, strict=True)]
        found = [roots(factor) for factor in factors]
        numerators = zip(factors[: self.count], found, strict=False)
        gain = self.gain * math.prod(factor[-1 - zeros.size] for factor, zeros in numerators)
        poles = np.concatenate([np.zeros(0, complex), *found[self.count :]])
        return Roots(np.concatenate(found[: self.count]), poles, gain, self.nb, False, True)


def stable_mode_1_fit(problem: Problem) -> Roots:
    """Mode 1's poles, mirrored, with the best numerator for them."""
    b, a, _ = mode_1_fit(problem)
    a = stable_start(problem, b, a).a
    return Coefficients(problem.best_numerator(a)[0], a, analog=False).as_roots()


class _Trial(NamedTuple):
    table: Array
    #: The squared p-norm of the residual, and its gradient.
    value: float
    gradient: Array
    #: Rows J, for which ``J J^T`` estimates the Hessian.
    slopes: Array


def quasi_newton(cascade: Cascade, residual_of: Residual, settings: Settings) -> Iterates:
    """Minimise the residual's p-norm by BFGS, taking only steps that keep the cascade stable."""
    evaluate = partial(_evaluate, cascade, residual_of, settings.p)
    here, inverse_hessian = evaluate(cascade.start), None
    stop = None
    while True:
        yield Iterate(partial(cascade.model, here.table), math.sqrt(here.value), stop)
        fresh = inverse_hessian is None
        if inverse_hessian is None:
            inverse_hessian = _first_inverse_hessian(here.slopes)
        direction = -inverse_hessian @ here.gradient
        promised = -here.gradient @ direction
        finished = promised <= settings.tol * here.value + _ROUNDING**2
        there = None if finished else _line_search(cascade, evaluate, here, direction)
        if there is None:
            # Only a fresh estimate of the curvature is trusted to end the run.
            stop = None if not fresh else Stop.CONVERGED if finished else Stop.STALLED
            inverse_hessian = None
        else:
            step = (there.table - here.table)[cascade.free]
            inverse_hessian = _bfgs_update(inverse_hessian, step, there.gradient - here.gradient)
            here = there


def _evaluate(cascade: Cascade, residual_of: Residual, p: float, table: Array) -> _Trial:
    response, log_slopes = cascade.response(table)
    residual, by_log = residual_of(response)
    slopes = by_log * log_slopes
    size = p_norm(residual, p)
    emphasis = (np.abs(residual) / (size or 1.0)) ** (p / 2 - 1)
    slopes = as_real_rows(emphasis * (slopes if residual.dtype.kind == "c" else slopes.real))
    gradient = 2 * slopes @ as_real_rows(emphasis * residual)
    return _Trial(table, size**2, gradient, slopes * math.sqrt(2 * (p - 1)))


def _first_inverse_hessian(slopes: Array) -> Array:
    """Gauss-Newton's estimate, with a ridge since the numerators' gains can trade off."""
    hessian = np.nan_to_num(slopes @ slopes.T, posinf=0, neginf=0)
    scale = (hessian.diagonal() + 1e-200) ** -0.5
    scale = np.outer(scale, scale)
    return np.linalg.inv(hessian * scale + 1e-10 * np.eye(len(scale))) * scale


def _line_search(
    cascade: Cascade, evaluate: Callable[[Array], _Trial], here: _Trial, direction: Array
) -> _Trial | None:
    """Halve the step until Armijo's condition holds."""
    for length in 0.5 ** np.arange(40):
        table = here.table.copy()
        table[cascade.free] += length * direction
        if cascade.is_stable(table):
            trial = evaluate(table)
            if trial.value < here.value + 1e-4 * length * (here.gradient @ direction):
                return trial
    return None


def _bfgs_update(inverse_hessian: Array, step: Array, change: Array) -> Array:
    curvature = step @ change
    if not curvature > 0:
        return inverse_hessian
    projector = np.eye(step.size) - np.outer(step, change) / curvature
    return projector @ inverse_hessian @ projector.T + np.outer(step, step) / curvature
