"""The error of a magnitude as a function of minimum-phase zeros and stable poles."""

import copy
import math
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from .._core.arrays import Array, energy
from .._core.circle import wrapped
from .._core.models import Roots
from .._core.planes import frequencies
from .._core.poles.coordinates import Coordinates
from .._core.poles.resolution import Prior
from .._core.poles.sections import Sections
from .._core.poles.spaces import FrequencySpace
from .._core.poles.zeros import in_own_plane
from .._core.problem import Problem
from .iteration import Settings
from .magnitude_error import MagnitudeError, magnitudes


class MagnitudeTarget:
    """The samples of a magnitude problem, in the s-plane."""

    def __init__(self, problem: Problem, settings: Settings, stride: int = 1) -> None:
        w = frequencies(problem.domain)
        w = np.abs(w if problem.domain.analog else wrapped(w))
        order = np.argsort(w, kind="stable")
        # Both ends stay, so that every stride gives the same unit of frequency.
        kept = np.union1d(np.arange(0, w.size, stride), [min(1, w.size - 1), w.size - 1])
        magnitude, root_weights = (each[order][kept] for each in magnitudes(problem))
        self.ones = np.ones(kept.size, complex)
        self.space = FrequencySpace(
            w[order][kept], self.ones, self.ones, problem.domain.analog, True
        )
        self.error = MagnitudeError(magnitude, root_weights, settings.decibels, settings.p)
        self.max_radius = settings.max_radius
        # A p-norm fit bends the problem, by further weights and by errors that it lets stand.
        self.row_scale: Array | float = 1.0
        self.allowed: Array | float = 0.0

    def coordinates(self, nb: int, na: int) -> tuple[Coordinates, Coordinates]:
        """Coordinates for the zeros and for the poles."""
        analog = self.space.analog
        return Coordinates(nb, True, analog), Coordinates(na, True, analog, self.max_radius)

    def log_magnitude(self, sections: Sections) -> tuple[Array, Array]:
        """The logarithm of the sections' magnitude, and its derivative by each coefficient."""
        reciprocals = self.space.bank(sections).quotients(self.ones)
        paired = sections.quadratic.size
        own = np.concatenate([reciprocals[:paired:2], reciprocals[paired:]])
        return -np.log(np.abs(own)).sum(axis=0), reciprocals.real


class MagnitudeFit:
    """Stable zeros and poles and a gain, for a magnitude: a `Place` for the descent."""

    def __init__(
        self, target: MagnitudeTarget, zeros: Array, poles: Array, gain: float | None
    ) -> None:
        """`zeros` and `poles` are coordinates. Without a `gain`, take about the best."""
        self.target, self.points = target, (zeros, poles)
        space = target.space
        self.coordinates = target.coordinates(zeros.size, poles.size)
        self.numerator, self.denominator = (
            each.sections(point) for each, point in zip(self.coordinates, self.points, strict=True)
        )
        above, self._zero_slopes = target.log_magnitude(self.numerator)
        below, self._pole_slopes = target.log_magnitude(self.denominator)
        log_shape = above - below
        if not space.analog:
            log_shape += (poles.size - zeros.size) * np.log(np.abs(1 + space.s))
        self._shape = np.exp(log_shape - log_shape.max())
        self.gain = (
            target.error.best_gain(self._shape) if gain is None else gain * np.exp(log_shape.max())
        )
        self._own_gain = self.gain * np.exp(-log_shape.max())
        self.residual, self._by_log = target.error(self.gain * self._shape)
        self._bent_residual = (self.residual - target.allowed) * target.row_scale
        self.cost = energy(self._bent_residual)
        self.prior = Prior(space.resolution, self.denominator)
        self.value = self.cost * self.prior.factor
        self._lengths = np.ones(zeros.size + poles.size + 1)

    @classmethod
    def at(cls, target: MagnitudeTarget, zeros: Array, poles: Array) -> Self:
        """The fit with these roots of the s-plane, mirrored into bounds."""
        of_zeros, of_poles = target.coordinates(zeros.size, poles.size)
        return cls(target, of_zeros.of(zeros), of_poles.of(poles), None)

    def normal_equations(self) -> tuple[Array, Array]:
        (of_zeros, zero_lengths), (of_poles, pole_lengths) = (
            each.derivative(point)
            for each, point in zip(self.coordinates, self.points, strict=True)
        )
        derivative = block_diag(of_poles, of_zeros, 1)
        self._lengths = np.concatenate([pole_lengths, zero_lengths, [1]])
        slopes = np.vstack([-self._pole_slopes, self._zero_slopes, self.target.ones.real])
        slopes = derivative.T @ (slopes * (self._by_log * self.target.row_scale))
        gradient = slopes @ self._bent_residual
        return self.prior.applied(
            self.cost, slopes @ slopes.T, gradient, derivative[: len(of_poles)]
        )

    def moved(self, step: Array) -> Self:
        (zeros, poles), step = self.points, step * self._lengths
        gain = self._own_gain * math.exp(step[-1])
        return type(self)(
            self.target, zeros + step[poles.size : -1], poles + step[: poles.size], gain
        )

    def deviations(self) -> Array:
        return self.residual

    def bent(self, row_scale: Array, pull: Array) -> Self:
        target = copy.copy(self.target)
        target.row_scale, target.allowed = row_scale, (1 - pull) * self.residual
        return type(self)(target, *self.points, self._own_gain)

    def gains_of_peaks(self, poles: Array) -> Array:
        """How far a slight peak or dip at each of these poles would lower the cost."""
        x, column = self.target.space.x, poles[:, None]
        damping = (2 * column.real * x) ** 2
        bumps = self._by_log * damping / (damping + (np.abs(column) ** 2 - x * x) ** 2)
        return np.nan_to_num((bumps @ self.residual) ** 2 / (bumps**2).sum(axis=1))

    def least_useful_sections(self) -> list[tuple[int, int]]:
        """Indices of a quadratic above and one below, by how nearly they cancel."""
        above, below = (
            np.array([self.target.log_magnitude(Sections(row[None], row[:0]))[0] for row in each])
            for each in (self.numerator.quadratic, self.denominator.quadratic)
        )
        weights = self._by_log**2 / ((self._by_log**2).sum() or 1.0)
        above, below = (
            (each - (each @ weights)[:, None]) * weights**0.5 for each in (above, below)
        )
        losses = (above**2).sum(1)[:, None] + (below**2).sum(1) - 2 * above @ below.T
        return [divmod(int(index), len(below)) for index in losses.argsort(axis=None)]

    def model(self) -> Roots:
        space = self.target.space
        zeros, poles = (
            in_own_plane(space, each.poles()) * space.frequency_unit
            for each in (self.numerator, self.denominator)
        )
        shape = Roots(zeros, poles, 1.0, zeros.size, space.analog, True)
        peak = self._shape.argmax(keepdims=True)
        at_peak = shape.response(space.w[peak] * space.frequency_unit).item()
        return shape._replace(gain=float(self.gain / np.abs(at_peak)))
