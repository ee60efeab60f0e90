"""From a projection to zeros, poles and gain, without passing through coefficients."""

import math
from collections.abc import Iterable
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, energy, norm
from .._models.models import Roots
from .._models.roots import in_exact_pairs
from .basis import Basis, prefilter
from .objective import Objective
from .projection import Projection
from .sections import Sections, reflected
from .space import Space, Units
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


class FittedModels(NamedTuple):
    """A model for each response, in the caller's plane and units."""

    models: list[Roots]
    baseline: Baseline | None = None
    #: The squared error that the roots have on top of the projection's.
    lost: float = 0.0


def solution_of(objective: Objective, projections: list[Projection]) -> FittedModels:
    """The roots of each model."""
    first = projections[0]
    if len(projections) > 1 or len(first.space.y) > 1:
        objective = objective.split()
        indices = range(len(objective.spaces))
        singles: Iterable[Projection] = (Projection(objective, first.sections, i) for i in indices)
    else:
        singles = projections
    models, lost = zip(*map(partial(_roots_of, objective), count(), singles), strict=True)
    return FittedModels(list(models), _baseline(first), sum(lost))


def _baseline(projection: Projection) -> Baseline | None:
    space = projection.space
    if space.constant is None and space.transient is None:
        return None
    weights = space.units.output * projection.weights[0, projection.basis.sections.order + 1 :]
    offset = 0.0 if space.constant is None else space.units.level + weights[-1]
    # A spectrum's transient stands for the end of its record, not for a state.
    has_state = isinstance(space, TimeSpace) and space.transient is not None
    basis = projection.state_basis if has_state else None
    states = 0 if basis is None else basis.sections.order + 1
    return Baseline(offset, has_state, basis, weights[:states])


def _roots_of(objective: Objective, index: int, first: Projection) -> tuple[Roots, float]:
    """A model's roots, and the squared error that they have on top of the projection's.

    Where the response is far below its peak the basis cancels, and zeros are inaccurate. A basis on
    stable stand-ins for those zeros has the same span, and each of its functions has about the
    magnitude of the response.
    """
    space, projection, attempts = first.space, first, []
    allowed = first.cost + _REPRODUCED[0] * first.cost + _REPRODUCED[1]
    for _ in range(_ATTEMPTS):
        chain = projection.basis.sections
        alpha, beta = chain.zeros_of(projection.weights[0, : chain.order + 1])
        shape = _shape(objective, first.sections, alpha, beta)
        model, mismatch = _with_best_gain(space, shape, projection.output(forced=True)[0])
        attempts.append((max(projection.cost + mismatch - allowed, 0.0), model))
        if not attempts[-1][0]:
            break
        basis = _basis_on_zeros(objective, first.sections, alpha, beta)
        projection = Projection(objective, first.sections, index, basis)
        if not np.isfinite(projection.weights).all():
            break
    lost, model = min(attempts, key=lambda attempt: attempt[0])
    return in_callers_units(objective, model, space.units), lost


def _basis_on_zeros(objective: Objective, poles: Sections, alpha: Array, beta: Array) -> Basis:
    real, known = objective.space.real, objective.known_zeros
    zeros = _finite_ratios(alpha, beta, real)
    zeros = np.append(zeros, np.full(alpha.size - zeros.size, -_INFINITE))
    damping = _STAND_IN_DAMPING * np.abs(zeros) + 1 / _INFINITE
    stand_ins = Sections.from_poles(reflected(zeros, damping), real)
    above = stand_ins if known is None else stand_ins.joined(known)
    return Basis(stand_ins, prefilter(above, poles.joined(objective.known_poles), objective.region))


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


def _with_best_gain(space: Space, shape: Roots, wanted: Array) -> tuple[Roots, float]:
    output, target = space.rows(space.output_of(shape)), space.rows(wanted)
    size = norm(output)
    if not 0 < size < math.inf:
        return shape._replace(gain=0.0), energy(target)
    if space.dc_gain is None or not space.dc_gain.any():  # A gain of 0 is in the zeros.
        gain = np.vdot(output / size, target).item() / size
    else:
        gain = (space.dc_gain / shape.response(np.zeros(1))).item()
        gain = gain.real if space.real else gain
    return shape._replace(gain=gain), energy(gain * output - target)
