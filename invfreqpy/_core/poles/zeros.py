"""From a projection to zeros, poles and gain, without passing through coefficients."""

import math

import numpy as np

from ..arrays import Array, energy, norm
from ..models import Roots
from .projection import Basis, Projection
from .sections import Sections
from .spaces import Space


def roots_of(projection: Projection) -> Roots:
    """The projection's model, in the problem's plane and units."""
    space, best, lowest = projection.space, None, math.inf
    attainable = projection.cost * (1 + 1e-7) + 1e-29
    for _ in range(4):
        alpha, beta = projection.basis.sections.zeros_of(projection.weights)
        model, cost = _with_best_gain(space, _shape(projection, alpha, beta))
        if best is None or cost < lowest:
            best, lowest = model, cost
        basis = None if lowest <= attainable else _basis_on_zeros(projection, alpha, beta)
        if basis is None:
            break
        projection = Projection(space, projection.sections, projection.excess, basis)
        if not np.isfinite(projection.weights).all():
            break
    assert best is not None
    return in_problem_units(space, best)


def in_problem_units(space: Space, model: Roots) -> Roots:
    """Undo the space's scaling of gain and frequency."""
    unit = np.float64(space.frequency_unit)
    gain = model.gain * space.gain_unit * unit ** (model.poles.size - model.zeros.size)
    return model._replace(zeros=model.zeros * unit, poles=model.poles * unit, gain=gain)


def in_own_plane(space: Space, points: Array) -> Array:
    """Points of the s-plane, mapped back to z if the problem is digital."""
    return points if space.analog else (1 + points) / (1 - points)


def _finite_ratios(alpha: Array, beta: Array, real: bool) -> Array:
    finite = np.abs(alpha) < 1e15 * np.abs(beta)
    ratios = alpha[finite] / beta[finite]
    if not real:
        return ratios
    # The two of a pair come with different scales, so they differ by rounding.
    upper = ratios[ratios.imag > 0]
    return np.concatenate([upper, upper.conj(), ratios[ratios.imag == 0]])


def _shape(projection: Projection, alpha: Array, beta: Array) -> Roots:
    """The model with a gain of 1."""
    space = projection.space
    if not space.analog:
        alpha, beta = beta + alpha, beta - alpha
    zeros, poles = _finite_ratios(alpha, beta, space.real), projection.sections.poles()
    nb = poles.size + projection.excess
    return Roots(zeros, in_own_plane(space, poles), 1.0, nb, space.analog, space.real)


def _with_best_gain(space: Space, shape: Roots) -> tuple[Roots, float]:
    output, target = space.rows(space.output_of(shape)), space.rows(space.y)
    size = norm(output)
    if not 0 < size < math.inf:
        return shape._replace(gain=0.0), energy(target)
    gain = np.vdot(output / size, target).item() / size
    return shape._replace(gain=gain), energy(gain * output - target)


def _basis_on_zeros(projection: Projection, alpha: Array, beta: Array) -> Basis | None:
    """The same span, built on stable stand-ins for the zeros.

    Where the response is far below its peak, the functions built on the poles cancel, and zeros
    found from them are inaccurate. These functions all have about the magnitude of the response.
    """
    space = projection.space
    zeros = _finite_ratios(alpha, beta, space.real)
    zeros = np.append(zeros, np.full(alpha.size - zeros.size, -1e15))
    stand_ins = 1j * zeros.imag - np.maximum(np.abs(zeros.real), 0.01 * np.abs(zeros) + 1e-15)
    signal = space.output_of(_shape(projection, stand_ins, np.ones(stand_ins.size)))
    size = norm(signal)
    if not 0 < size < math.inf:
        return None
    return Basis(Sections.from_poles(stand_ins, space.real), signal / size)
