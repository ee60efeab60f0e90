"""The interface of a model that the search tries, whatever the kind of data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array
from .descent import NormalEquations
from .linearisation import Linearisation, Tangents
from .noise import is_white
from .objective import GainPenalty, Objective
from .priors import DampingFloor, Prior
from .sections import Sections
from .space import Space
from .zeros import FittedModels

T = TypeVar("T")

#: A fit is *exact* at or below this relative squared error. It is above rounding, because the
#: margin of stability leaves this much on noise-free data with an undamped mode.
EXACT_COST = 1e-19


class ModelOnData(ABC):
    """A model together with the data that it is fitted to."""

    objective: Objective
    #: The free poles.
    sections: Sections

    @property
    @abstractmethod
    def cost(self) -> float:
        """The squared relative error on the data, or the mean squared error in decibels."""

    @abstractmethod
    def residuals(self) -> list[Array]:
        """For each space, the weighted error of each response."""

    @abstractmethod
    def gain_at(self, w: Array) -> Array:
        """The highest gain of any response, at frequencies in the space's unit."""

    def remembered(self, key: Hashable, compute: Callable[[], T]) -> T:
        """A fact about this model, which is computed once however many stages ask for it."""
        facts = self.__dict__.setdefault("_facts", {})
        return facts[key] if key in facts else facts.setdefault(key, compute())

    def poles(self) -> Array:
        """The free poles, in the s-plane."""
        return self.sections.poles()

    @property
    def orders(self) -> tuple[int, int]:
        return self.objective.orders(self.sections.order)

    @property
    def unknowns(self) -> int:
        return self.objective.unknowns(self.sections.order)

    @property
    def equations(self) -> int:
        return self.objective.equations

    @property
    def relative_cost(self) -> float:
        """The cost as a share of the data's energy, even if it is in decibels."""
        return self.cost / self.objective.space.per_neper**2

    @property
    def variance(self) -> float:
        """The variance of the noise in one equation, if the residual is white noise."""
        return (self.cost - self.objective.hidden_cost) / max(self.equations - self.unknowns, 1)

    @property
    def is_exact(self) -> bool:
        """Whether the cost is within `EXACT_COST`, with more equations than unknowns."""
        return self.cost <= EXACT_COST and self.unknowns < self.equations

    @lazy
    def residual_is_white(self) -> bool:
        """Whether the residual passes the whiteness test, which needs two equations an unknown."""
        taken = self.unknowns / self.equations
        return taken <= 0.5 and is_white(self.objective.spaces, self.residuals(), taken)


class Trial(ModelOnData):
    """A model at a point of its coordinates: a `Candidate` for the descent."""

    #: What the descent minimises: the cost, with pseudo-observations and penalty, times the prior.
    value: float
    prior: Prior

    @abstractmethod
    def on(self, objective: Objective) -> Self:
        """The same poles, on other data or with other priors."""

    @abstractmethod
    def with_poles(self, poles: Array) -> Self:
        """Other poles on the same data, mirrored into bounds if need be."""

    @abstractmethod
    def normal_equations(self) -> NormalEquations: ...

    @abstractmethod
    def moved(self, change: Array) -> Self: ...

    @abstractmethod
    def outputs(self, spaces: tuple[Space, ...] | None = None) -> list[Array]:
        """What the model gives in place of each y, without `row_scale`: on its data or others."""

    @abstractmethod
    def tangents(self, with_delay: bool, spaces: tuple[Space, ...] | None = None) -> list[Tangents]:
        """The derivatives of each space's residual: on all that is fitted, or on other samples."""

    @abstractmethod
    def coefficient_slopes(self) -> Array:
        """The derivatives of the sections' coefficients by the first unknowns of `tangents`."""

    @abstractmethod
    def solution(self) -> FittedModels:
        """The models, in the caller's plane and units."""

    def with_roots(self, move: Callable[[Array], Array]) -> Self:
        """With its free roots moved."""
        return self.with_poles(move(self.poles()))

    def refitted(self) -> Self:
        """The best model with these poles."""
        return self

    def free_roots(self) -> Array:
        """The roots that a prior can move."""
        return self.poles()

    def noise_shapes(self) -> list[tuple[Array, Array]]:
        """For each space, the shapes that additive and relative noise have in the residual."""
        return [
            (np.abs(space.weighted(space.additive_noise())), space.weighted(output))
            for space, output in zip(self.objective.spaces, self.outputs(), strict=True)
        ]

    def linearised(self, with_delay: bool = False) -> Linearisation:
        """With `with_delay`, the delay is one more unknown."""
        spaces, tangents = self.objective.spaces, self.tangents(with_delay)
        return Linearisation(spaces, self.residuals(), tangents, self.noise_shapes)

    @lazy
    def linearisation(self) -> Linearisation:
        return self.linearised()

    def output_variances(self) -> Array:
        """The variance of one signal's model at each sample, even at those of weight 0."""
        whole = replace(self.objective.space, row_scale=None)
        return self.linearisation.variances(0, whole, self.tangents(False, (whole,))[0])[0]

    @property
    def penalty(self) -> GainPenalty | None:
        return self.objective.penalty

    def under(self, **changes: Any) -> Self:
        """The same poles, with these fields of the objective changed."""
        return self.on(replace(self.objective, **changes))

    def preferring(self, floor: DampingFloor) -> Self:
        """The same poles, under one more prior."""
        return self.under(preferences=(*self.objective.preferences, floor))
