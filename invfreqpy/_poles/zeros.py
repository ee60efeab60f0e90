"""From a projection to zeros, poles and gain, without passing through coefficients."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, energy, norm
from .._models.models import Roots
from .._models.roots import in_exact_pairs
from .basis import Basis, prefilter
from .objective import Objective
from .projection import Projection
from .sections import Sections, reflected
from .spaces import Space, Units
from .time_space import TimeSpace, pulse

# Each attempt finds the zeros in a basis that is built on the last attempt's.
_ATTEMPTS = 4
# Roots reproduce a projection if their squared error is within this fraction and this amount of it.
_REPRODUCED = 1e-7, 1e-29
# A zero beyond this size is at infinity.
_INFINITE = 1e15
# The relative damping of a stand-in for a zero on the boundary.
_STAND_IN_DAMPING = 0.01


class Baseline(NamedTuple):
    """What a record holds besides the model's response to its input, in the caller's units."""

    offset: complex
    has_state: bool
    #: The free response is a combination of this basis, acting on a unit pulse.
    basis: Basis | None
    weights: Array

    def free_response(self, size: int) -> Array:
        if self.basis is None or size <= 0:
            return np.zeros(max(size, 0))
        start = pulse(size, self.weights)
        space = TimeSpace(y=start[None], u=start, real=start.dtype.kind != "c")
        blocks = space.blocks(2**16)
        return np.concatenate([self.weights @ self.basis.functions(b, b.u) for b in blocks])


class Solution(NamedTuple):
    """A model for each response, in the caller's plane and units."""

    models: list[Roots]
    baseline: Baseline | None = None
    #: The squared error that the roots have on top of the projection's.
    lost: float = 0.0


def solution_of(objective: Objective, projections: list[Projection]) -> Solution:
    """The roots of each model."""
    first = projections[0]
    if len(projections) == len(first.space.y) == 1:
        model, lost = _roots_of(objective, first)
        return Solution([model], _baseline(first), lost)
    found = []
    for single in (single for space in objective.spaces for single in space.responses()):
        alone = replace(objective, spaces=(single,))
        found.append(_roots_of(alone, Projection(alone, first.sections)))
    return Solution([model for model, _ in found], None, sum(lost for _, lost in found))


def _baseline(projection: Projection) -> Baseline | None:
    space = projection.space
    if space.constant is None and space.transient is None:
        return None
    weights = space.units.output * projection.weights[0, projection.basis.sections.order + 1 :]
    offset = 0.0 if space.constant is None else space.units.level + weights[-1]
    # A spectrum's transient stands for the end of its record, not for a state.
    has_state = isinstance(space, TimeSpace) and space.transient is not None
    basis = projection.state_basis if has_state else None
    return Baseline(
        offset, has_state, basis, weights[: 0 if basis is None else basis.sections.order + 1]
    )


def _roots_of(objective: Objective, first: Projection) -> tuple[Roots, float]:
    """Where the response is far below its peak the basis cancels, and zeros are inaccurate.

    A basis on stable stand-ins for those zeros has the same span, and each of its functions has
    about the magnitude of the response.
    """
    space, projection = first.space, first
    # What is left for the roots to give. The guard's pull is in the weights, and has to stay.
    count, weights = first.basis.sections.order + 1, first.weights
    if weights.shape[1] > count or objective.guard is not None:
        first.weights = weights * (np.arange(weights.shape[1]) < count)
        space = replace(space, y=first.output(), transient=None, constant=None, hidden_cost=0.0)
        first.weights = weights
        attainable = 0.0
    else:
        attainable = first.cost - space.hidden_cost
    attainable += (
        _REPRODUCED[0] * first.cost * (1 if attainable else _REPRODUCED[0]) + _REPRODUCED[1]
    )
    poles = first.sections.joined(objective.known_poles)
    best, lowest = None, math.inf
    for _ in range(_ATTEMPTS):
        alpha, beta = projection.basis.sections.zeros_of(projection.weights[0, :count])
        model, cost = _with_best_gain(space, _shape(objective, first.sections, alpha, beta))
        if best is None or cost < lowest:
            best, lowest = model, cost
        if lowest <= attainable:
            break
        zeros = _finite_ratios(alpha, beta, space.real)
        zeros = np.append(zeros, np.full(alpha.size - zeros.size, -_INFINITE))
        damping = _STAND_IN_DAMPING * np.abs(zeros) + 1 / _INFINITE
        stand_ins = Sections.from_poles(reflected(zeros, damping), space.real)
        above = stand_ins.joined(objective.known_zeros or stand_ins.selected(slice(0), slice(0)))
        basis = Basis(stand_ins, prefilter(above, poles, objective.plane))
        projection = Projection(
            replace(objective, spaces=(space,), guard=None), first.sections, 0, basis
        )
        if not np.isfinite(projection.weights).all():
            break
    assert best is not None
    return in_callers_units(objective, best, space.units), max(lowest - attainable, 0.0)


def with_known_roots(objective: Objective, zeros: Array, poles: Array, nb: int) -> Roots:
    """The model with a gain of 1, given its free roots. The known ones come last."""
    space, known = objective.space, objective.constraints
    zeros = np.append(zeros, known.known_zeros / space.units.frequency)
    poles = np.append(poles, known.known_poles / space.units.frequency)
    return Roots(zeros, poles, 1.0, nb, space.analog, space.real)


def in_callers_units(objective: Objective, model: Roots, units: Units) -> Roots:
    """Undo a space's scaling, and put the known roots back to the last bit."""
    model = model._replace(gain=model.gain * units.gain).rescaled(units.frequency, units.exponent)
    known = objective.constraints
    for found, given in (model.zeros, known.known_zeros), (model.poles, known.known_poles):
        found[found.size - given.size :] = given
    return model


def _finite_ratios(alpha: Array, beta: Array, real: bool) -> Array:
    finite = np.abs(alpha) < _INFINITE * np.abs(beta)
    ratios = alpha[finite] / beta[finite]
    return in_exact_pairs(ratios) if real else ratios


def _shape(objective: Objective, poles: Sections, alpha: Array, beta: Array) -> Roots:
    space = objective.space
    if not space.analog:
        alpha, beta = beta + alpha, beta - alpha
    nb = alpha.size + objective.constraints.known_zeros.size
    zeros = _finite_ratios(alpha, beta, space.real)
    return with_known_roots(objective, zeros, space.from_s_plane(poles.poles()), nb)


def _with_best_gain(space: Space, shape: Roots) -> tuple[Roots, float]:
    output, target = space.rows(space.output_of(shape)), space.rows(space.y[0])
    size = norm(output)
    if not 0 < size < math.inf:
        return shape._replace(gain=0.0), energy(target)
    if space.dc_gain is None or not space.dc_gain.any():  # A gain of 0 is in the zeros.
        gain = np.vdot(output / size, target).item() / size
    else:
        gain = (space.dc_gain / shape.response(np.zeros(1))).item()
        gain = gain.real if space.real else gain
    return shape._replace(gain=gain), energy(gain * output - target)
