"""Deczky's and Steiglitz's methods: a real digital cascade of biquads, fitted by BFGS."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, as_real_rows, norm, p_norm
from .._models.models import Coefficients, Model, Roots
from .._models.roots import mirrored, roots
from .._polynomial.magnitude_error import MagnitudeError, magnitudes, minimum_phase_problem
from .._polynomial.problem import Problem
from .gauss_newton import stable_start
from .iteration import Iterate, Iterates, Settings, Stop
from .steiglitz_mcbride import mode_1_fit

#: Takes the response to a residual, and to its derivative by the response's logarithm.
_Residual = Callable[[Array], tuple[Array, Array]]

_ROUNDING = 1e-13
#: Keeps a pole that is pressed against the circle inside it after rounding.
_MARGIN = 1e-12


def deczky(problem: Problem, settings: Settings) -> Iterates:
    """Minimise the p-norm of the complex error."""
    size = p_norm(problem.y, settings.p) or 1.0

    def residual_of(response: Array) -> tuple[Array, Array]:
        output = response * problem.u / size
        return output - problem.y / size, output

    return _quasi_newton(_Cascade(problem, residual_of, settings.p), settings.tol)


def steiglitz(problem: Problem, settings: Settings) -> Iterates:
    """Minimise the error of the magnitude."""
    error = MagnitudeError(*magnitudes(problem), settings.decibels)
    start = minimum_phase_problem(problem, settings.decibels)
    cascade = _Cascade(start, lambda response: error(np.abs(response)), settings.p)
    for iterate in _quasi_newton(cascade, settings.tol):
        yield iterate._replace(model=partial(_with_minimum_phase, iterate.model))


def _with_minimum_phase(build: Callable[[], Model]) -> Model:
    """Reflect the zeros into the circle, and drop any delay: the magnitude stays the same."""
    model = build().as_roots()
    gain = abs(model.gain) * np.maximum(np.abs(model.zeros), 1).prod()
    zeros = np.append(mirrored(model.zeros, analog=False), np.zeros(model.nb - model.zeros.size))
    return model._replace(zeros=zeros, gain=float(gain))


class _Trial(NamedTuple):
    table: Array
    #: The squared p-norm of the residual, and its gradient.
    value: float
    gradient: Array
    #: Rows J, for which ``J J^T`` estimates the Hessian.
    slopes: Array


class _Cascade:
    """The cost of a table of coefficients, which has a row for each numerator and denominator.

    Each numerator has its own gain, and so may delay. The start has mode 1's poles, mirrored, and
    the best numerator for them.
    """

    def __init__(self, problem: Problem, residual_of: _Residual, p: float) -> None:
        b, a, _ = mode_1_fit(problem)
        a = stable_start(problem, b, a).a
        model = Coefficients(problem.best_numerator(a)[0], a, analog=False).as_roots()
        numerators = _factors(model.zeros) + [np.array([0.0, 1])] * (model.nb - model.zeros.size)
        factors = [each / norm(each) for each in numerators] or [np.ones(1)]
        self.nb, self.count, self.residual_of, self.p = model.nb, len(factors), residual_of, p
        self.gain = model.gain * math.prod(map(norm, numerators)) or 1e-30
        factors += _factors(model.poles)
        self.sizes = np.array([factor.size for factor in factors])
        self.start = np.array([np.pad(factor, (0, 3 - factor.size)) for factor in factors])
        shrink = _MARGIN
        while shrink < 1 and not self.is_stable(self.start):  # No step could leave such a start.
            self.start[self.count :] *= (1 - shrink) ** np.arange(3)
            shrink *= 2
        self.free = np.arange(3) < self.sizes[:, None]
        self.free[self.count :, 0] = False
        self.delays = np.exp(-1j * np.arange(3)[:, None] * problem.w)

    def at(self, table: Array) -> _Trial:
        values = table @ self.delays
        values[values == 0] = 1e-30
        response = self.gain * values[: self.count].prod(0) / values[self.count :].prod(0)
        residual, by_log = self.residual_of(response)
        values[self.count :] *= -1
        section, power = self.free.nonzero()
        slopes = by_log * (self.delays[power] / values[section])
        size = p_norm(residual, self.p)
        emphasis = (np.abs(residual) / (size or 1.0)) ** (self.p / 2 - 1)
        slopes = as_real_rows(emphasis * (slopes if residual.dtype.kind == "c" else slopes.real))
        gradient = 2 * slopes @ as_real_rows(emphasis * residual)
        return _Trial(table, size**2, gradient, slopes * math.sqrt(2 * (self.p - 1)))

    def is_stable(self, table: Array) -> bool:
        _, a1, a2 = table[self.count :].T
        return bool(((a2 < 1 - _MARGIN) & (np.abs(a1) < 1 + a2 - _MARGIN)).all())

    def model(self, table: Array) -> Roots:
        factors = [row[:size] for row, size in zip(table, self.sizes, strict=True)]
        found = [roots(factor) for factor in factors]
        numerators = zip(factors[: self.count], found, strict=False)
        gain = self.gain * math.prod(factor[-1 - zeros.size] for factor, zeros in numerators)
        poles = np.concatenate([np.zeros(0, complex), *found[self.count :]])
        return Roots(np.concatenate(found[: self.count]), poles, gain, self.nb, False, True)


def _factors(zeros: Array) -> list[Array]:
    """Monic factors of degree two, and a last of degree one if the number of roots is odd."""
    pairs = [np.array([1, -2 * zero.real, abs(zero) ** 2]) for zero in zeros[zeros.imag > 0]]
    single = np.sort(zeros[zeros.imag == 0].real)
    return pairs + [np.poly(single[start : start + 2]) for start in range(0, single.size, 2)]


def _quasi_newton(cascade: _Cascade, tol: float) -> Iterates:
    """Minimise the residual's p-norm by BFGS, taking only steps that keep the cascade stable."""
    here, inverse_hessian, stop = cascade.at(cascade.start), None, None
    while True:
        yield Iterate(partial(cascade.model, here.table), math.sqrt(here.value), stop)
        fresh = inverse_hessian is None
        if inverse_hessian is None:
            inverse_hessian = _first_inverse_hessian(here.slopes)
        direction = -inverse_hessian @ here.gradient
        finished = -here.gradient @ direction <= tol * here.value + _ROUNDING**2
        there = None if finished else _line_search(cascade, here, direction)
        if there is None:
            # Only a fresh estimate of the curvature is trusted to end the run.
            stop = None if not fresh else Stop.CONVERGED if finished else Stop.STALLED
            inverse_hessian = None
            continue
        step, change = (there.table - here.table)[cascade.free], there.gradient - here.gradient
        if (curvature := step @ change) > 0:
            projector = np.eye(step.size) - np.outer(step, change) / curvature
            inverse_hessian = projector @ inverse_hessian @ projector.T
            inverse_hessian += np.outer(step, step) / curvature
        here = there


def _first_inverse_hessian(slopes: Array) -> Array:
    """Gauss-Newton's estimate, with a ridge since the numerators' gains can trade off."""
    hessian = slopes @ slopes.T
    scale = (hessian.diagonal() + 1e-200) ** -0.5
    scale = np.outer(scale, scale)
    return np.linalg.inv(hessian * scale + 1e-10 * np.eye(len(scale))) * scale


def _line_search(cascade: _Cascade, here: _Trial, direction: Array) -> _Trial | None:
    """Halve the step until Armijo's condition holds."""
    for length in 0.5 ** np.arange(40):
        table = here.table.copy()
        table[cascade.free] += length * direction
        if cascade.is_stable(table):
            trial = cascade.at(table)
            if trial.value < here.value + 1e-4 * length * (here.gradient @ direction):
                return trial
    return None
