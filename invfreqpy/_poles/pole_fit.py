"""The output error as a function of the poles alone."""

from itertools import repeat
from typing import Self

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, energy
from .coordinates import Coordinates
from .descent import NormalEquations
from .frequency_space import probe_of
from .linearisation import Tangents
from .objective import Objective
from .priors import Prior
from .projection import Projection
from .space import Space
from .trial import Trial
from .zeros import FittedModels, solution_of


class PoleFit(Trial):
    """Poles, and the best model that has them."""

    def __init__(self, objective: Objective, coordinates: Coordinates, point: Array) -> None:
        self.objective, self.coordinates, self.point = objective, coordinates, point
        sections = self.sections = coordinates.sections(point)
        self.projections = [self._projected(index) for index in range(len(objective.spaces))]
        self.prior = Prior(objective.floors, sections)
        self._whole_cost = sum([each.cost for each in self.projections])
        self.value = self._whole_cost * self.prior.factor
        if objective.watch:
            objective.watch(sections.order, self._whole_cost)

    def _projected(self, index: int) -> Projection:
        return Projection(self.objective, self.sections, index)

    @classmethod
    def at(cls, objective: Objective, poles: Array) -> Self:
        """The fit with these free poles of the s-plane, mirrored into bounds if need be."""
        coordinates = objective.coordinates(poles.size)
        return cls(objective, coordinates, coordinates.of(poles))

    @lazy
    def cost(self) -> float:
        if self.objective.penalty is None and not self.objective.pseudo_observations:
            return self._whole_cost
        return sum(map(energy, self.residuals())) + self.objective.hidden_cost

    def on(self, objective: Objective) -> Self:
        return type(self)(objective, self.coordinates, self.point)

    def with_poles(self, poles: Array) -> Self:
        return self.at(self.objective, poles)

    def moved(self, change: Array) -> Self:
        return type(self)(self.objective, self.coordinates, self.point + change)

    def solution(self) -> FittedModels:
        return solution_of(self.objective, self.projections)

    def residuals(self) -> list[Array]:
        return [each.residual() for each in self.projections]

    def outputs(self, spaces: tuple[Space, ...] | None = None) -> list[Array]:
        return [*map(Projection.output, self.projections, spaces or repeat(None))]

    def gain_at(self, w: Array) -> Array:
        probe = probe_of(self.objective.space, w, np.ones(1))
        return np.abs(np.concatenate([each.response(probe) for each in self.projections])).max(0)

    def _derivative(self, with_delay: bool) -> tuple[Array, Array]:
        """The derivative of the sections' coefficients and any delay, and the steps' `lengths`."""
        derivative, lengths = self.coordinates.derivative(self.point)
        if with_delay:
            derivative = np.pad(derivative, (0, 1))
            derivative[-1, -1] = self.objective.space.delay_per_radian
            lengths = np.append(lengths, self.objective.space.delay_per_radian)
        return derivative, lengths

    def coefficient_slopes(self) -> Array:
        return self._derivative(False)[0]

    def normal_equations(self, with_delay: bool = False) -> NormalEquations:
        hessian, gradient = self.projections[0].normal_equations(with_delay)
        for other in self.projections[1:]:
            more = other.normal_equations(with_delay)
            hessian, gradient = hessian + more[0], gradient + more[1]
        derivative, lengths = self._derivative(with_delay)
        adjoint = derivative.conj().T
        hessian, gradient = adjoint.dot(hessian).dot(derivative).real, adjoint.dot(gradient).real
        hessian, gradient = self.prior.applied(self._whole_cost, hessian, gradient, derivative)
        return NormalEquations(hessian, gradient, lengths)

    def tangents(self, with_delay: bool, spaces: tuple[Space, ...] | None = None) -> list[Tangents]:
        derivative, found = self._derivative(with_delay)[0], []
        for projection, space in zip(self.projections, spaces or repeat(None), strict=False):
            shared, own = projection.tangents(with_delay, space)
            shared = shared if projection.space.real else np.concatenate([shared, 1j * shared])
            found.append(Tangents(shared, np.tensordot(derivative.T, own, 1)))
        return found
