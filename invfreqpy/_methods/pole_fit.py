"""The output error as a function of the poles alone."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from .._core.arrays import Array
from .._core.poles.coordinates import Coordinates
from .._core.poles.projection import Projection
from .._core.poles.resolution import Prior
from .._core.poles.spaces import Space
from .._core.poles.zeros import roots_of
from .iteration import Iterate, Stop


@dataclass(frozen=True)
class Constraints:
    """What a search holds fixed while the poles, and perhaps their number, change."""

    #: nb - na.
    excess: int
    max_radius: float | None = None


class PoleFit:
    """Stable poles, and the best model that has them: a `Place` for the descent."""

    def __init__(
        self, space: Space, constraints: Constraints, coordinates: Coordinates, point: Array
    ) -> None:
        self.space, self.constraints = space, constraints
        self.coordinates, self.point = coordinates, point
        self.sections = coordinates.sections(point)
        self.projection = Projection(space, self.sections, constraints.excess)
        self.prior = Prior(space.resolution, self.sections)
        self.cost = self.projection.cost
        self.value = self.cost * self.prior.factor
        self._lengths = np.ones(point.size)

    @classmethod
    def at(cls, space: Space, constraints: Constraints, poles: Array) -> Self:
        """The fit with these poles, mirrored into bounds if need be."""
        coordinates = Coordinates(poles.size, space.real, space.analog, constraints.max_radius)
        return cls(space, constraints, coordinates, coordinates.of(poles))

    def on(self, space: Space) -> Self:
        """The same poles on other data."""
        return type(self)(space, self.constraints, self.coordinates, self.point)

    def with_poles(self, poles: Array) -> Self:
        """Other poles on the same data."""
        return self.at(self.space, self.constraints, poles)

    def poles(self) -> Array:
        return self.sections.poles()

    def normal_equations(self, more: Array | None = None) -> tuple[Array, Array]:
        """For the poles' coordinates, then for one real unknown whose derivative is `more`."""
        hessian, gradient = self.projection.normal_equations(more)
        derivative, self._lengths = self.coordinates.derivative(self.point)
        if more is not None:
            derivative = block_diag(derivative, 1)
        adjoint = derivative.conj().T
        hessian, gradient = adjoint.dot(hessian).dot(derivative).real, adjoint.dot(gradient).real
        return self.prior.applied(self.cost, hessian, gradient, derivative[: self.sections.order])

    def moved(self, step: Array, space: Space | None = None) -> Self:
        point = self.point + step * self._lengths
        return type(self)(space or self.space, self.constraints, self.coordinates, point)

    def deviations(self) -> Array:
        plain = self.space.plain
        return plain.weighted(plain.y - self.projection.output())

    def bent(self, row_scale: Array, pull: Array) -> Self:
        plain, output = self.space.plain, self.projection.output()
        return self.on(plain.bent(row_scale, output + pull * (plain.y - output)))


def pole_iterate(fit: PoleFit, converged: bool = False) -> Iterate:
    """Report poles."""
    stop = Stop.CONVERGED if converged else None
    return Iterate(partial(roots_of, fit.projection), math.sqrt(fit.cost), stop)
