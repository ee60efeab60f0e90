"""The error of a magnitude as a function of minimum-phase zeros and stable poles.

The logarithm of the magnitude is a gain plus a sum over sections. At ``s = j x`` a quadratic
section has ``|D|**2 = (c0 - x**2)**2 + (c1 x)**2``, so the derivatives of ``log|D|`` by c0 and c1
are ``(c0 - x**2)/|D|**2`` and ``c1 x**2/|D|**2``. Nothing here is linear, so zeros, poles and gain
all descend together. A known gain at 0 fixes the last of these.

The guard's ridge ``multiplier * q``, with ``q = |H/limit|**2``, is taken as ``log(1 + q)``. That is
the same near the limit, and a Gauss-Newton step can still follow it from far above.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, energy
from .._polynomial.magnitude_error import MagnitudeError
from .coordinates import coordinates_for
from .descent import polished
from .objective import Guard, Objective
from .priors import Prior
from .sections import Sections
from .spaces import FrequencySpace
from .zeros import Solution, in_callers_units, with_known_roots

# Samples taken at a time, which bounds the memory.
_BLOCK = 2**14


@dataclass(frozen=True, eq=False)
class MagnitudeTarget:
    """An objective whose one space holds a magnitude, and how its error is measured."""

    objective: Objective
    error: MagnitudeError
    #: A p-norm fit has further weights, and errors that it lets stand.
    row_scale: Array | float = 1.0
    allowed: Array | float = 0.0

    @classmethod
    def of(cls, objective: Objective, decibels: bool, p: float) -> Self:
        space = objective.space
        root_weights = np.abs(space.u)
        return cls(
            objective, MagnitudeError(np.abs(space.y[0]) / root_weights, root_weights, decibels, p)
        )

    @property
    def space(self) -> FrequencySpace:
        assert isinstance(self.objective.space, FrequencySpace)
        return self.objective.space

    @lazy
    def squares(self) -> Array:
        """``x**2`` at the data, then at the guard, and last at 0."""
        guard = self.objective.guards[0]
        return np.concatenate([self.space.x, [] if guard is None else guard.x, [0]]) ** 2

    @lazy
    def known_log_gain(self) -> Array:
        return self.log_gain_of_known(self.squares)

    def log_gain_of_known(self, squares: Array) -> Array:
        """That of the known roots, and of the roots at z = 0 that make up the orders."""
        objective = self.objective
        total = -log_magnitude(objective.known_poles, squares)
        if objective.known_zeros is not None:
            total += log_magnitude(objective.known_zeros, squares)
        return total if self.space.analog else total - objective.excess / 2 * np.log1p(squares)


def section_powers(sections: Sections, squares: Array) -> Array:
    """``|D|**2`` at ``s = j x`` for each section, one to a row."""
    (quadratic, linear), pairs = sections, len(sections.quadratic)
    powers = np.empty((pairs + linear.size, squares.size))
    np.square(quadratic[:, :1] - squares, powers[:pairs])
    powers[:pairs] += quadratic[:, 1:] ** 2 * squares
    np.add(linear[:, None] ** 2, squares, powers[pairs:])
    return np.maximum(powers, 1e-300, out=powers)


def log_magnitude(sections: Sections, squares: Array) -> Array:
    """The logarithm of the magnitude of the sections' product."""
    parts = (squares[start : start + _BLOCK] for start in range(0, squares.size or 1, _BLOCK))
    return (
        np.concatenate([np.log(section_powers(sections, part)).sum(axis=0) for part in parts]) / 2
    )


def _log_slopes(sections: Sections, squares: Array) -> Array:
    """The derivative of `log_magnitude` by each coefficient."""
    (quadratic, linear), pairs = sections, len(sections.quadratic)
    slopes, powers = np.empty((sections.order, squares.size)), section_powers(sections, squares)
    np.divide(quadratic[:, :1] - squares, powers[:pairs], slopes[: 2 * pairs : 2])
    np.divide(quadratic[:, 1:] * squares, powers[:pairs], slopes[1 : 2 * pairs : 2])
    np.divide(linear[:, None], powers[pairs:], slopes[2 * pairs :])
    return slopes


class MagnitudeFit:
    """Free zeros and poles and a gain, for a magnitude: a `Candidate` for the descent."""

    def __init__(
        self, target: MagnitudeTarget, zeros: Array, poles: Array, log_gain: float | None
    ) -> None:
        """`zeros` and `poles` are coordinates. Without a `log_gain`, take about the best."""
        objective, size = target.objective, target.space.u.size
        self.target, self.objective, self.points = target, objective, (zeros, poles)
        self.coordinates = (
            coordinates_for(zeros.size, objective.plane),
            objective.coordinates(poles.size),
        )
        self.numerator = self.coordinates[0].sections(zeros)
        self.denominator = self.coordinates[1].sections(poles)
        log_shape = target.known_log_gain + self._free_log_gain(target.squares)
        if target.space.dc_gain is not None:
            log_gain = float(np.log(np.abs(target.space.dc_gain[0])) - log_shape[-1])
        elif log_gain is None:
            peak = log_shape[:size].max()
            log_gain = float(np.log(target.error.best_gain(np.exp(log_shape[:size] - peak))) - peak)
        self.log_gain = log_gain
        gains = np.exp(log_shape + log_gain)
        self.residual, by_log = target.error(gains[:size])
        #: The residual that is minimised, and its derivative by the logarithm of the magnitude.
        self.misfit = (self.residual - target.allowed) * target.row_scale
        self.by_log = by_log * target.row_scale
        self.cost = energy(self.misfit)
        if objective.guard is not None:
            q = np.clip((gains[size:-1] / objective.guard.limits) ** 2, 1e-100, 1e100)
            ridge = np.sqrt(objective.guard.multipliers * np.log1p(q))
            self.misfit = np.append(self.misfit, ridge)
            self.by_log = np.append(self.by_log, ridge * q / (1 + q) / np.log1p(q))
        floors = [(each, self.denominator, slice(poles.size)) for each in objective.floors]
        if objective.precision is not None:
            floors.append((objective.precision, self.numerator, slice(poles.size, -1)))
        self.prior = Prior(floors)
        self.value = energy(self.misfit) * self.prior.factor
        self._lengths = np.ones(0)
        if objective.watch:
            objective.watch(poles.size, self.cost)

    @classmethod
    def at(cls, target: MagnitudeTarget, zeros: Array, poles: Array) -> Self:
        """The fit with these free roots of the s-plane, mirrored into bounds."""
        objective = target.objective
        known = objective.constraints.known_zeros.size - objective.constraints.known_poles.size
        if objective.excess != (excess := zeros.size - poles.size + known):
            target = replace(target, objective=replace(objective, excess=excess))
        of_zeros = coordinates_for(zeros.size, objective.plane).of(zeros)
        return cls(target, of_zeros, objective.coordinates(poles.size).of(poles), None)

    def _free_log_gain(self, squares: Array) -> Array:
        return log_magnitude(self.numerator, squares) - log_magnitude(self.denominator, squares)

    @property
    def guard(self) -> Guard | None:
        return self.objective.guard

    @property
    def orders(self) -> tuple[int, int]:
        return self.objective.orders(self.denominator.order)

    @property
    def unknowns(self) -> int:
        return self.objective.unknowns(self.denominator.order)

    @property
    def equations(self) -> int:
        return self.residual.size

    def on(self, objective: Objective) -> Self:
        """The same model, with other priors."""
        return type(self)(replace(self.target, objective=objective), *self.points, self.log_gain)

    def with_guard(self, guard: Guard | None) -> Self:
        return self.on(replace(self.objective, guard=guard))

    def refitted(self) -> Self:
        """Nearer to the best model under its guard."""
        return polished(self, 3)

    def poles(self) -> Array:
        """The free poles, in the s-plane."""
        return self.denominator.poles()

    def free_roots(self) -> Array:
        """The roots that a prior can move."""
        return np.append(self.numerator.poles(), self.poles())

    def residuals(self) -> list[Array]:
        return [self.residual[None]]

    def gain_at(self, w: Array) -> Array:
        squares = (w if self.target.space.analog else np.tan(w / 2)) ** 2
        return np.exp(
            self.log_gain + self.target.log_gain_of_known(squares) + self._free_log_gain(squares)
        )

    def slopes(self) -> Iterator[tuple[Array, Array]]:
        """By blocks: the misfit's derivative by each coefficient and the gain, and the misfit."""

        def of_log(squares: Array) -> Array:
            below, above = (
                _log_slopes(each, squares) for each in (self.denominator, self.numerator)
            )
            return np.vstack([-below, above, np.ones(squares.size)])

        fixed = 0 if self.target.space.dc_gain is None else of_log(np.zeros(1))
        for start in range(0, self.misfit.size, _BLOCK):
            part = slice(start, min(start + _BLOCK, self.misfit.size))
            yield (of_log(self.target.squares[part]) - fixed) * self.by_log[part], self.misfit[part]

    def normal_equations(self) -> tuple[Array, Array]:
        (of_zeros, zero_lengths), (of_poles, pole_lengths) = (
            each.derivative(point)
            for each, point in zip(self.coordinates, self.points, strict=True)
        )
        self._lengths = np.concatenate([pole_lengths, zero_lengths, [1]])
        derivative = np.eye(self._lengths.size)
        derivative[: len(of_poles), : len(of_poles)] = of_poles
        derivative[len(of_poles) : -1, len(of_poles) : -1] = of_zeros
        hessian, gradient = np.zeros_like(derivative), np.zeros(len(derivative))
        for slopes, misfit in self.slopes():
            slopes = derivative.T.dot(slopes)
            hessian += slopes.dot(slopes.T)
            gradient += slopes.dot(misfit)
        return self.prior.applied(self.value / self.prior.factor, hessian, gradient, derivative)

    def moved(self, step: Array) -> Self:
        (zeros, poles), step = self.points, step * self._lengths
        zeros, poles = zeros + step[poles.size : -1], poles + step[: poles.size]
        return type(self)(self.target, zeros, poles, self.log_gain + step[-1])

    def deviations(self, original: Self) -> list[Array]:
        return [self.residual]

    def reweighted(self, original: Self, row_scales: list[Array], pulls: list[Array]) -> Self:
        target = replace(
            self.target, row_scale=row_scales[0], allowed=(1 - pulls[0]) * self.residual
        )
        return type(self)(target, *self.points, self.log_gain)

    def solution(self) -> Solution:
        """The model, in the caller's plane and units."""
        space = self.target.space
        zeros, poles = (
            space.from_s_plane(each.poles()) for each in (self.numerator, self.denominator)
        )
        nb = zeros.size + self.objective.constraints.known_zeros.size
        shape = with_known_roots(self.objective, zeros, poles, nb)
        if space.dc_gain is None:
            w = space.w[:: space.w.size // _BLOCK + 1]
            gains = self.gain_at(w)
            gain = gains.max() / np.abs(shape.response(w[[gains.argmax()]]))
        else:
            gain = (space.dc_gain / shape.response(np.zeros(1))).real
        model = shape._replace(gain=gain.item() if space.y.any() else 0.0)
        return Solution([in_callers_units(self.objective, model, space.units)])
