"""The error of a magnitude as a function of minimum-phase zeros and stable poles.

The logarithm of the magnitude is a gain plus a sum over sections. At ``s = j x`` a quadratic
section has ``|D|**2 = (c0 - x**2)**2 + (c1 x)**2``, so the derivatives of ``log|D|`` by c0 and c1
are ``(c0 - x**2)/|D|**2`` and ``c1 x**2/|D|**2``. Nothing here is linear, so zeros, poles and gain
all descend together. A known gain at 0 fixes the last of these.

The gain penalty ``multiplier * q``, with ``q = |H/limit|**2``, is taken as ``log(1 + q)``. That is
the same near the limit, and a Gauss-Newton step can still follow it from far above.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._linalg.arrays import Array, as_real_rows, energy, norm
from .._polynomial.magnitude_error import DB_PER_NEPER, with_nulls_filled
from .coordinates import coordinates_for
from .descent import NormalEquations, minimise
from .frequency_space import FrequencySpace, PointBank
from .linearisation import Tangents
from .objective import Objective
from .priors import Prior
from .sections import Sections
from .space import Space
from .trial import Trial
from .zeros import FittedModels, in_callers_units, with_known_roots

# Samples taken at a time, which bounds the memory.
_BLOCK = 2**14
# Steps of descent that take a model near its best under a changed gain penalty.
_REFITTING = 3


@dataclass(eq=False, kw_only=True)
class MagnitudeSpace(FrequencySpace):
    """A real weight `u`, and in `y` that times the magnitude, or its decibels."""

    decibels: bool
    #: A sample with these decibels is a null, which any lower gain satisfies.
    null: float = -math.inf

    @classmethod
    def of(cls, space: FrequencySpace, decibels: bool) -> Self:
        """The magnitude of one response."""
        u, y, null = np.abs(space.u), np.abs(space.y), -math.inf
        if decibels:
            filled, nulls = with_nulls_filled(y[0] / u)
            levels = DB_PER_NEPER * np.log(filled)
            y, null = (u * levels)[None], levels[nulls].max(initial=null)
        known = {name: getattr(space, name) for name in ("w", "real", "analog", "dc_gain", "units")}
        return cls(y=y, u=u, decibels=decibels, null=null, **known)

    def gains(self) -> Array:
        return np.exp(self.y[0] / self.u / DB_PER_NEPER) if self.decibels else self.y[0] / self.u

    @property
    def per_neper(self) -> float:
        return DB_PER_NEPER if self.decibels else 1.0

    def reference_signal(self) -> Array:
        return self.u if self.decibels else self.y

    def variation(self) -> float:
        return energy(self.y[0] - self.u * self.u.dot(self.y[0]) / energy(self.u))

    def apply(self, numerator: Array, denominator: Array, signal: Array) -> Array:
        return signal * np.abs(super().apply(numerator, denominator, np.ones(1)))

    def values(self, log_gains: Array) -> tuple[Array, Array]:
        """What a model gives in place of y, and the derivative of that by its logarithm."""
        if not self.decibels:
            values = self.u * np.exp(log_gains)
            return values, values
        slopes = DB_PER_NEPER * self.u
        values = slopes * log_gains
        if self.null == -math.inf:
            return values, slopes
        met = (values < self.y[0]) & (self.y[0] <= self.u * (self.null + 1e-9))
        return np.where(met, self.y[0], values), np.where(met, 0, slopes)

    def clipped(self, max_gain: float) -> Self:
        ceiling = self.u * (DB_PER_NEPER * math.log(max_gain) if self.decibels else max_gain)
        return replace(self, y=np.minimum(self.y, ceiling))

    def best_log_gain(self, log_gains: Array) -> float:
        """What to add to a model's logarithm for about the least error."""
        peak = log_gains.max()
        values, slopes = self.values(log_gains - peak)
        size = norm(slopes) or 1.0
        step = (slopes / size).dot(self.y[0] - values * self.decibels) / size
        return float((step if self.decibels else np.log(step)) - peak)


class _Samples(NamedTuple):
    """What every model on one objective needs."""

    objective: Objective
    #: The data and their pseudo-observations.
    space: MagnitudeSpace
    #: ``x**2`` at those, then at the gain penalty's frequencies, and last at 0.
    squares: Array
    known_log_gain: Array

    @classmethod
    def of(cls, objective: Objective) -> "_Samples":
        space, penalty = objective.with_pseudo_observations[0], objective.penalty
        assert isinstance(space, MagnitudeSpace)
        squares = _squares(
            space, np.concatenate([space.w, [] if penalty is None else penalty.w, [0]])
        )
        return cls(objective, space, squares, known_log_gain(objective, squares))


def _squares(space: Space, w: Array) -> Array:
    return (w if space.analog else np.tan(w / 2)) ** 2


def known_log_gain(objective: Objective, squares: Array) -> Array:
    """The log magnitude of the known roots, and of the roots at z = 0 that make up the orders."""
    total = -log_magnitude(objective.known_poles, squares)
    if objective.known_zeros is not None:
        total += log_magnitude(objective.known_zeros, squares)
    return total if objective.space.analog else total - objective.excess / 2 * np.log1p(squares)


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
    return np.concatenate([np.log(section_powers(sections, part)).sum(0) for part in parts]) / 2


def _log_slopes(sections: Sections, squares: Array) -> Array:
    """The derivative of `log_magnitude` by each coefficient."""
    (quadratic, linear), pairs = sections, len(sections.quadratic)
    slopes, powers = np.empty((sections.order, squares.size)), section_powers(sections, squares)
    np.divide(quadratic[:, :1] - squares, powers[:pairs], slopes[: 2 * pairs : 2])
    np.divide(quadratic[:, 1:] * squares, powers[:pairs], slopes[1 : 2 * pairs : 2])
    np.divide(linear[:, None], powers[pairs:], slopes[2 * pairs :])
    return slopes


class MagnitudeFit(Trial):
    """Free zeros and poles and a gain, for a magnitude."""

    def __init__(
        self, samples: _Samples, zeros: Array, poles: Array, log_gain: float | None
    ) -> None:
        """`zeros` and `poles` are coordinates. Without a `log_gain`, take about the best."""
        objective, space = samples[:2]
        self.samples, self.objective, self.points = samples, objective, (poles, zeros)
        self.coordinates = (
            objective.coordinates(poles.size),
            coordinates_for(zeros.size, objective.region),
        )
        self.sections = self.coordinates[0].sections(poles)
        self.numerator = self.coordinates[1].sections(zeros)
        log_shape, size = samples.known_log_gain + self._log_shape(samples.squares), space.u.size
        if space.dc_gain is not None:
            log_gain = float(np.log(np.abs(space.dc_gain[0])) - log_shape[-1])
        elif log_gain is None:
            log_gain = space.best_log_gain(log_shape[:size])
        self.log_gain = log_gain
        values, slopes = space.values(log_shape[:size] + log_gain)
        #: The residual that is minimised, and minus its derivative by the magnitude's logarithm.
        self.misfit, self.by_log = space.weighted(space.y[0] - values), space.weighted(slopes)
        if objective.penalty is not None:
            ratios = np.exp(log_shape[size:-1] + log_gain) / objective.penalty.limits
            q = np.clip(ratios**2, 1e-100, 1e100)
            ridge = np.sqrt(objective.penalty.multipliers * np.log1p(q))
            self.misfit = np.append(self.misfit, -ridge)
            self.by_log = np.append(self.by_log, ridge * q / (1 + q) / np.log1p(q))
        self.prior = Prior(objective.floors, self.sections, self.numerator)
        self.value = (energy(self.misfit) + space.hidden_cost) * self.prior.factor
        if objective.watch:
            objective.watch(poles.size, self.cost)

    @classmethod
    def at(cls, objective: Objective, zeros: Array, poles: Array) -> Self:
        """The fit with these free roots of the s-plane, mirrored into bounds."""
        known = objective.constraints.known_zeros.size - objective.constraints.known_poles.size
        objective = replace(objective, excess=zeros.size - poles.size + known)
        of_zeros = coordinates_for(zeros.size, objective.region).of(zeros)
        of_poles = objective.coordinates(poles.size).of(poles)
        return cls(_Samples.of(objective), of_zeros, of_poles, None)

    def _log_shape(self, squares: Array) -> Array:
        return log_magnitude(self.numerator, squares) - log_magnitude(self.sections, squares)

    def _log_gain_at(self, w: Array) -> Array:
        squares = _squares(self.objective.space, w)
        return self.log_gain + known_log_gain(self.objective, squares) + self._log_shape(squares)

    @property
    def cost(self) -> float:
        return energy(self.residuals()[0][0]) + self.objective.hidden_cost

    def on(self, objective: Objective) -> Self:
        poles, zeros = self.points
        return type(self)(_Samples.of(objective), zeros, poles, self.log_gain)

    def with_poles(self, poles: Array) -> Self:
        return self.at(self.objective, self.numerator.poles(), poles)

    def with_roots(self, move: Callable[[Array], Array]) -> Self:
        return self.at(self.objective, move(self.numerator.poles()), move(self.poles()))

    def moved(self, change: Array) -> Self:
        poles, zeros = self.points
        zeros, poles = zeros + change[poles.size : -1], poles + change[: poles.size]
        return type(self)(self.samples, zeros, poles, self.log_gain + change[-1])

    def refitted(self) -> Self:
        return minimise(self, _REFITTING)

    def free_roots(self) -> Array:
        return np.append(self.numerator.poles(), self.poles())

    def residuals(self) -> list[Array]:
        return [self.misfit[None, : self.objective.space.u.size]]

    def _values_on(self, spaces: tuple[Space, ...]) -> tuple[Array, Array]:
        (space,) = spaces
        assert isinstance(space, MagnitudeSpace)
        return space.values(self._log_gain_at(space.w))

    def outputs(self, spaces: tuple[Space, ...] | None = None) -> list[Array]:
        return [self._values_on(spaces or self.objective.spaces)[0][None]]

    def gain_at(self, w: Array) -> Array:
        return np.exp(self._log_gain_at(w))

    def noise_shapes(self) -> list[tuple[Array, Array]]:
        size = self.objective.space.u.size
        share = self.by_log[None, :size]
        return [(share / self.gain_at(self.samples.space.w[:size]), share)]

    def _derivative(self) -> tuple[Array, Array]:
        """The derivative of each coefficient and the gain along each length, and the lengths."""
        (of_poles, pole_lengths), (of_zeros, zero_lengths) = (
            each.derivative(point)
            for each, point in zip(self.coordinates, self.points, strict=True)
        )
        lengths = np.concatenate([pole_lengths, zero_lengths, [1]])
        derivative = np.eye(lengths.size)
        derivative[: len(of_poles), : len(of_poles)] = of_poles
        derivative[len(of_poles) : -1, len(of_poles) : -1] = of_zeros
        return derivative, lengths

    def coefficient_slopes(self) -> Array:
        return self.coordinates[0].derivative(self.points[0])[0]

    def _free_log_slopes(self, squares: Array) -> Array:
        below, above = (_log_slopes(each, squares) for each in (self.sections, self.numerator))
        return np.vstack([below, -above, np.full(squares.size, -1.0)])

    def _held_at_dc(self) -> Array | float:
        return 0.0 if self.objective.space.dc_gain is None else self._free_log_slopes(np.zeros(1))

    def log_slopes(self, squares: Array) -> Array:
        """Minus the derivative of the magnitude's logarithm, by each coefficient and the gain."""
        return self._free_log_slopes(squares) - self._held_at_dc()

    def normal_equations(self) -> NormalEquations:
        derivative, lengths = self._derivative()
        hessian, gradient = np.zeros_like(derivative), np.zeros(lengths.size)
        for start in range(0, self.misfit.size, _BLOCK):
            part = slice(start, min(start + _BLOCK, self.misfit.size))
            slopes = derivative.T.dot(self.log_slopes(self.samples.squares[part]))
            slopes *= self.by_log[part]
            hessian += slopes.dot(slopes.T)
            gradient += slopes.dot(self.misfit[part])
        cost = self.value / self.prior.factor
        return NormalEquations(*self.prior.applied(cost, hessian, gradient, derivative), lengths)

    def tangents(self, with_delay: bool, spaces: tuple[Space, ...] | None = None) -> list[Tangents]:
        derivative = self._derivative()[0].T
        if spaces is None:
            own = derivative.dot(self.log_slopes(self.samples.squares[:-1])) * self.by_log
        else:  # A probe sees the phase too.
            probe = spaces[0].spectrum()
            below, above = (
                PointBank(each, probe.powers) for each in (self.sections, self.numerator)
            )
            slopes = np.vstack([below.reciprocals, -above.reciprocals, -probe.u])
            own = as_real_rows(derivative.dot(slopes - self._held_at_dc()) * self.gain_at(probe.w))
        return [Tangents(own[:0], own[:, None])]

    def solution(self) -> FittedModels:
        space = self.samples.space
        zeros, poles = (
            space.from_s_plane(each.poles()) for each in (self.numerator, self.sections)
        )
        nb = zeros.size + self.objective.constraints.known_zeros.size
        shape = with_known_roots(self.objective, zeros, poles, nb)
        if space.dc_gain is None:
            w = space.w[:: space.w.size // _BLOCK + 1]
            gains = self.gain_at(w)
            gain = gains.max() / np.abs(shape.response(w[[gains.argmax()]]))
        else:
            gain = (space.dc_gain / shape.response(np.zeros(1))).real
        is_silent = not (space.gains() > np.exp(space.null / DB_PER_NEPER) * (1 + 1e-9)).any()
        model = shape._replace(gain=0.0 if is_silent else gain.item())
        return FittedModels([in_callers_units(self.objective, model, space.units)])
