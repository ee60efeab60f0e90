"""The output error as a function of the poles alone."""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from .._linalg.arrays import Array, energy
from .coordinates import Coordinates
from .objective import Guard, Objective
from .priors import Prior
from .projection import Projection, Signals
from .zeros import Solution, solution_of


class PoleFit:
    """Poles, and the best model that has them: a `Candidate` for the descent."""

    def __init__(self, objective: Objective, coordinates: Coordinates, point: Array) -> None:
        self.objective, self.coordinates, self.point = objective, coordinates, point
        self.sections = coordinates.sections(point)
        self.projections = [
            Projection(objective, self.sections, index) for index in range(len(objective.spaces))
        ]
        self.prior = Prior([(floor, self.sections, _ALL) for floor in objective.floors])
        self._guarded_cost = sum([each.cost for each in self.projections])
        #: What the descent minimises.
        self.value = self._guarded_cost * self.prior.factor
        self._lengths = np.ones(0)
        if objective.watch:
            objective.watch(self.sections.order, self._guarded_cost)

    @classmethod
    def at(cls, objective: Objective, poles: Array) -> Self:
        """The fit with these free poles of the s-plane, mirrored into bounds if need be."""
        coordinates = objective.coordinates(poles.size)
        return cls(objective, coordinates, coordinates.of(poles))

    @property
    def cost(self) -> float:
        """The squared error on the data."""
        if self.objective.guard is None:
            return self._guarded_cost
        return sum(energy(each.residual()) + each.space.hidden_cost for each in self.projections)

    @property
    def guard(self) -> Guard | None:
        return self.objective.guard

    @property
    def orders(self) -> tuple[int, int]:
        return self.objective.orders(self.sections.order)

    @property
    def unknowns(self) -> int:
        return self.objective.unknowns(self.sections.order)

    @property
    def equations(self) -> int:
        return sum(space.equations for space in self.objective.spaces)

    def on(self, objective: Objective) -> Self:
        """The same poles on other data."""
        return type(self)(objective, self.coordinates, self.point)

    def with_poles(self, poles: Array) -> Self:
        """Other poles on the same data."""
        return self.at(self.objective, poles)

    def with_guard(self, guard: Guard | None) -> Self:
        return self.on(replace(self.objective, guard=guard))

    def refitted(self) -> Self:
        """The best model with these poles, which this is already."""
        return self

    def poles(self) -> Array:
        """The free poles, in the s-plane."""
        return self.sections.poles()

    def free_roots(self) -> Array:
        """The roots that a prior can move."""
        return self.poles()

    def solution(self) -> Solution:
        """The models, in the caller's plane and units."""
        return solution_of(self.objective, self.projections)

    def residuals(self) -> list[Array]:
        """For each space, the weighted error of each response."""
        return [each.residual() for each in self.projections]

    def gain_at(self, w: Array) -> Array:
        """The highest gain of any response, at frequencies in the space's unit."""
        probe = self.objective.space.probe(w, np.ones(1))
        return np.max([np.abs(each.response(probe)).max(axis=0) for each in self.projections], 0)

    def normal_equations(self, more: Signals | None = None) -> tuple[Array, Array]:
        """For the poles' coordinates, then for one real unknown whose derivative is `more`."""
        (hessian, gradient), *others = (each.normal_equations(more) for each in self.projections)
        for other in others:
            hessian, gradient = hessian + other[0], gradient + other[1]
        derivative, self._lengths = self.coordinates.derivative(self.point)
        if more is not None:
            derivative = block_diag(derivative, 1)
        adjoint = derivative.conj().T
        hessian, gradient = adjoint.dot(hessian).dot(derivative).real, adjoint.dot(gradient).real
        own = derivative[: self.sections.order]
        return self.prior.applied(self._guarded_cost, hessian, gradient, own)

    def moved(self, step: Array, objective: Objective | None = None) -> Self:
        point = self.point + step * self._lengths
        return type(self)(objective or self.objective, self.coordinates, point)

    def deviations(self, original: Self) -> list[Array]:
        """Each response's weighted error, on the data of `original`."""
        outputs = (row for each in self.projections for row in each.output())
        wanted = ((space, y) for space in original.objective.spaces for y in space.y)
        return [
            space.weighted(y - output) for (space, y), output in zip(wanted, outputs, strict=True)
        ]

    def reweighted(self, original: Self, row_scales: list[Array], pulls: list[Array]) -> Self:
        """With further weights, and only `pulls` times each error left to remove."""
        outputs = (row for each in self.projections for row in each.output())
        singles = (single for space in original.objective.spaces for single in space.responses())
        spaces = tuple(
            replace(space, y=output + pull * (space.y - output), row_scale=space.weighted(scale))
            for space, output, scale, pull in zip(singles, outputs, row_scales, pulls, strict=True)
        )
        return self.on(replace(self.objective, spaces=spaces))


_ALL = slice(None)
