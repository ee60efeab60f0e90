"""What a search for poles minimises: the data, what is known of the model, and the priors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array
from .basis import Region
from .coordinates import Coordinates, coordinates_for
from .frequency_space import probe_of
from .priors import DampingFloor
from .rate_ceiling import RateCeiling
from .sections import Sections
from .space import Space

# Beyond this factor from the band, a section's all-pass is too close to 1 to keep a chain apart.
_CHAIN_REACH = 100.0

#: Is told the number of free poles and the squared error of each model that is tried.
Watch = Callable[[int, float], object] | None


class Constraints(NamedTuple):
    """What the caller requires of the roots, which are in the caller's plane and units."""

    max_radius: float | None = None
    stable: bool = True
    real_poles: bool = False
    known_poles: Array = np.zeros(0, complex)
    known_zeros: Array = np.zeros(0, complex)


class GainPenalty(NamedTuple):
    """A ridge penalty on the gain where there are no data: samples at `w` whose value is zero."""

    w: Array
    #: The limit on the gain at each frequency.
    limits: Array
    #: The cost at each frequency when the gain is at its limit.
    multipliers: Array
    #: Keeps a resonance from being so narrow that it falls between the frequencies.
    floor: DampingFloor | None
    #: The poles of the unpenalised fit, which exceeded the limit.
    free_poles: Array


@dataclass(frozen=True, eq=False)
class Objective:
    """The number of poles is free to change, and the numerator's order changes with it."""

    #: Sets of responses that share their poles. Those in one set also share their weights.
    spaces: tuple[Space, ...]
    #: nb - na.
    excess: int = 0
    constraints: Constraints = field(default_factory=Constraints)
    #: The least damping that the samples resolve.
    resolution: DampingFloor | None = None
    penalty: GainPenalty | None = None
    #: For each space, artificial samples with the values of a model that predicts better.
    pseudo_observations: tuple[Space, ...] = ()
    #: Further floors, which a stage of the search has called for.
    preferences: tuple[DampingFloor, ...] = ()
    watch: Watch = None

    @property
    def space(self) -> Space:
        """The first space, whose units and kind are those of all."""
        return self.spaces[0]

    @lazy
    def floors(self) -> list[DampingFloor]:
        floors = self.resolution, self.penalty and self.penalty.floor, *self.preferences
        # Unless it must be stable, a pole has to be free to cross the boundary.
        stable = self.constraints.stable
        return [each for each in floors if each and (stable or isinstance(each, RateCeiling))]

    @property
    def hidden_cost(self) -> float:
        """The squared error that thinning has taken out of the samples."""
        return sum(space.hidden_cost for space in self.spaces)

    def free(self) -> Self:
        """The squared error alone, without any regularisation."""
        return replace(self, resolution=None, penalty=None, pseudo_observations=(), preferences=())

    def orders(self, free_poles: int) -> tuple[int, int]:
        """``(nb, na)``, which count the known roots."""
        na = free_poles + self.constraints.known_poles.size
        return na + self.excess, na

    def like(self, other: "Objective") -> Self:
        """These data, with the orders and the added priors of another objective."""
        return replace(
            self, excess=other.excess, penalty=other.penalty, preferences=other.preferences
        )

    def split(self) -> Self:
        """With each response in a space of its own."""
        spaces, pseudo_observations = (
            tuple(single for space in group for single in space.responses())
            for group in (self.spaces, self.pseudo_observations)
        )
        return replace(self, spaces=spaces, pseudo_observations=pseudo_observations)

    def numerator_order(self, free_poles: int) -> int:
        """The order of the numerator without its known zeros."""
        return self.orders(free_poles)[0] - self.constraints.known_zeros.size

    def unknowns(self, free_poles: int) -> int:
        """How many coefficients are fitted."""
        responses, space = sum(len(space.y) for space in self.spaces), self.space
        linear = self.numerator_order(free_poles) + (space.dc_gain is None)
        linear += (space.constant is not None) + self.states(free_poles)
        return free_poles + responses * linear

    @lazy
    def equations(self) -> int:
        return sum(space.equations for space in self.spaces)

    def states(self, free_poles: int) -> int:
        """The number of unknowns in the initial state."""
        return 0 if self.space.transient is None else max(self.orders(free_poles))

    def coordinates(self, count: int) -> Coordinates:
        """Coordinates for this many free poles."""
        radius, stable, real_poles = self.constraints[:3]
        return coordinates_for(count, self.region, radius, stable, real_poles)

    @lazy
    def known_poles(self) -> Sections:
        space = self.space
        return Sections.from_poles(space.to_s_plane(self.constraints.known_poles), space.real)

    @lazy
    def known_zeros(self) -> Sections | None:
        zeros = self.space.to_s_plane(self.constraints.known_zeros)
        return Sections.from_poles(zeros, self.space.real) if zeros.size else None

    @lazy
    def with_pseudo_observations(self) -> tuple[Space, ...]:
        """Each space with its pseudo-observations."""
        if not self.pseudo_observations:
            return self.spaces
        return tuple(map(Space.joined, self.spaces, self.pseudo_observations))

    @lazy
    def parts(self) -> list[tuple[Space, ...]]:
        """The samples of each linear problem: data, pseudo-observations and the gain penalty."""
        if self.penalty is None:
            return [(space,) for space in self.with_pseudo_observations]
        w, limits, multipliers = self.penalty[:3]
        weights = np.sqrt(multipliers) / limits
        return [
            space.with_probe(probe_of(space, w, weights)) for space in self.with_pseudo_observations
        ]

    @lazy
    def region(self) -> Region:
        space, bands = self.space, [each.band for each in self.spaces]
        reference, top = min(low for low, _ in bands), max(high for _, high in bands)
        # The chain has to keep a slow pole's large value at 0 to one function.
        sees_zero = self.penalty or space.dc_gain is not None or space.has_sample_at_zero
        lowest = 0.0 if sees_zero else reference / _CHAIN_REACH
        highest = math.inf if self.penalty else top * _CHAIN_REACH
        return Region(space.analog, space.real, reference, top, lowest, highest)
