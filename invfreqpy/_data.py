"""The checked data of a fit: how to pose them as a problem, and how to judge a model on them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ._lazy import lazy
from ._linalg.arrays import Array, norm
from ._models.filters import convolve, delay_filter
from ._models.models import Model
from ._poles.magnitude_fit import MagnitudeSpace
from ._poles.spaces import Space, frequency_spaces
from ._poles.time_space import pulse, time_space
from ._poles.zeros import Baseline
from ._polynomial import warping
from ._polynomial.magnitude_error import DB_PER_NEPER, MagnitudeError, with_nulls_filled
from ._polynomial.problem import Problem, frequency_problem, time_problem

# The rounding of float32. Whole numbers whose rounding would be above the second are taken as
# exact.
_SINGLE, _FINE_STEP = 6e-8, 2e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class Data(ABC):
    """An output `y`, and the input `u` if one was given. The arrays are the fit's own copies."""

    y: Array
    u: Array | None = None
    weights: Array | None = None
    fs: float | None = None
    analog: bool = False
    real: bool = True
    decibels: bool = False
    #: What the fit found in a record besides the response to its input.
    baseline: Baseline | None = None
    #: The indices of the samples that were set aside, which have a weight of 0.
    outliers: Array = field(default_factory=lambda: np.zeros(0, int))
    #: The caller's index of each sample, if some were left out.
    positions: Array | None = None
    #: `outliers`, as indices into the caller's samples.
    callers_outliers: Array = field(default_factory=lambda: np.zeros(0, int))
    #: The fields that were changed for samples of weight 0, as the caller gave them.
    as_given: dict[str, Any] = field(default_factory=dict)
    has_phase = True

    @property
    @abstractmethod
    def kind(self) -> str:
        """The name of this kind of data in the table of methods."""

    @abstractmethod
    def pose(self, nb: int, na: int, delay: float, warp: float) -> Problem:
        """The polynomial problem with the delay taken out, on the warped axis."""

    @abstractmethod
    def spaces(self) -> tuple[Space, ...]:
        """The data as the default method takes them."""

    @abstractmethod
    def fitted(self, model: Model, delay: float) -> Array:
        """What the model gives in place of `y`."""

    @property
    def equations(self) -> int:
        """How many coefficients these data could determine."""
        return self.y.size * (2 if self.real and self.y.dtype.kind == "c" else 1)

    @property
    def is_linear_in_taps(self) -> bool:
        """Whether a model without poles is an ordinary least-squares problem for one filter."""
        return self.has_phase and not self.analog and self.y.ndim == 1

    @lazy
    def order(self) -> Array:
        """The indices that put neighbouring samples side by side."""
        return np.arange(self.y.size)

    def curve(self) -> Array | None:
        """Each response in that order and in the error's measure, if it could be smooth."""
        return np.atleast_2d(self.y)[:, self.order]

    def rounding_error(self) -> float:
        """The relative error of data that came as float32, or as whole numbers of many digits."""
        parts = np.abs(np.concatenate([self.y.real, self.y.imag], axis=None))
        if not 1e-30 < parts.max() < 1e30:
            return 0.0
        whole = math.sqrt(np.count_nonzero(parts) / 2) / norm(parts)  # Truncation leaves a third.
        if whole < _FINE_STEP and (parts == parts.round()).all():
            return whole
        return _SINGLE if (parts == parts.astype(np.float32)).all() else 0.0

    def without(self, outliers: Array) -> Self:
        """With some samples set aside."""
        if not outliers.size:
            return self
        weights = np.ones(self.y.shape[-1]) if self.weights is None else self.weights.copy()
        weights[..., outliers] = 0
        callers = outliers if self.positions is None else self.positions[outliers]
        return replace(self, weights=weights, outliers=outliers, callers_outliers=callers)

    def options_given(self) -> dict[str, bool]:
        """The options that these data imply."""
        return {"weight": self.weights is not None, "real=False": not self.real}

    def allows(self, delay: float) -> bool:
        """Whether a delay can be taken out, and leaves some data."""
        return True

    def overall_errors(self, errors: list[float], delay: float) -> tuple[float, ...]:
        """Relative errors over the samples after the delay, as errors over all of them."""
        return tuple(errors)

    def simulate(self, model: Model, delay: float, u: Array) -> Array:
        """The output for an input that starts when the record did."""
        offset, size = 0 if self.baseline is None else self.baseline.offset, u.size
        if self.baseline is None or not self.baseline.has_state:
            taps, first = delay_filter(delay)
            output = convolve(taps, model.filter(np.pad(u, (0, max(-first, 0)))))
            return _advanced(output, -first, 0)[:size] + offset
        # What was in the delay line is part of the state, and only the record tells of it.
        counted, delay = True if self.weights is None else self.weights > 0, int(delay)
        head = np.where(counted, self.y, offset)[: max(delay, 0)][:size]
        u = np.pad(u[max(-delay, 0) :], (0, abs(delay) + 1))[: max(size - head.size, 1)]
        tail = model.filter(u) + self.baseline.free_response(u.size) + offset
        return np.append(head, tail)[:size]

    def varying(self) -> Array:
        """The part of `y` that errors are relative to."""
        return self.y

    def root_weights(self) -> Array:
        """The square roots of the weights, up to a factor."""
        return np.ones(1) if self.weights is None else np.sqrt(self.weights / self.weights.max())

    def relative_norm(self, deviation: Array) -> float:
        """Weighted norm of a deviation, relative to that of `y` unless `y` is zero."""
        root = self.root_weights()
        return norm(root * deviation) / (norm(root * self.varying()) or 1.0)

    def deviations(self, fitted: Array, delay: float) -> tuple[Array, Array]:
        """A row for each response: the errors, and the signal that noise could be a share of."""
        return np.atleast_2d(fitted - self.y), np.atleast_2d(fitted)

    def error(self, fitted: Array, delay: float) -> float:
        """The figure that `Fit.error` reports."""
        return self.relative_norm(fitted - self.y)


@dataclass(frozen=True, eq=False, kw_only=True)
class FrequencyData(Data):
    """Samples at `w`, in rad/sample or rad/s. Only outliers have a weight of zero."""

    w: Array

    @property
    def kind(self) -> str:
        return "an analog response" if self.analog else "a digital response"

    def options_given(self) -> dict[str, bool]:
        return super().options_given() | {"u": self.u is not None}

    @lazy
    def order(self) -> Array:
        return np.argsort(self.w, kind="stable")

    def curve(self) -> Array | None:
        gains = self.y if self.u is None else np.where(self.u == 0, 0, self.y / self.u)
        return np.atleast_2d(gains)[:, self.order]

    def spaces(self) -> tuple[Space, ...]:
        return frequency_spaces(self.y, self.w, self.u, self.weights, self.analog, self.real)

    def pose(self, nb: int, na: int, delay: float, warp: float) -> Problem:
        y, u, w, weights = self.y, self.u, self.w, self.weights
        if delay:
            y = y * np.exp(1j * w * delay)
        if warp:
            weights = warping.stretch(w, warp) * (1 if weights is None else weights / weights.max())
            u = warping.order_factor(w, warp, nb - na) * (1 if u is None else u)
            w = warping.warped_frequencies(w, warp)
        return frequency_problem(
            y, w, nb, na, analog=self.analog, real=self.real, weights=weights, u=u
        )

    def fitted(self, model: Model, delay: float) -> Array:
        response = model.response(self.w) * np.exp(-1j * self.w * delay)
        return response if self.u is None else response * self.u


@dataclass(frozen=True, eq=False, kw_only=True)
class MagnitudeData(FrequencyData):
    """Samples of a magnitude, with no phase."""

    has_phase = False

    @property
    def kind(self) -> str:
        return "an analog magnitude" if self.analog else "a digital magnitude"

    def pose(self, nb: int, na: int, delay: float, warp: float) -> Problem:
        problem = super().pose(nb, na, delay, warp)
        if self.decibels and warp:
            # A factor on the response must not weight an error that is already relative.
            factor = np.abs(warping.order_factor(self.w, warp, nb - na))
            problem.y, problem.u = problem.y / factor, problem.u / factor
        return problem

    def fitted(self, model: Model, delay: float) -> Array:
        return np.abs(model.response(self.w))

    def spaces(self) -> tuple[Space, ...]:
        return (MagnitudeSpace.of(super().spaces()[0].spectrum(), self.decibels),)

    def curve(self) -> Array | None:
        if not self.decibels:
            return super().curve()
        return DB_PER_NEPER * np.log(with_nulls_filled(self.y)[0])[None, self.order]

    def deviations(self, fitted: Array, delay: float) -> tuple[Array, Array]:
        if not self.decibels:
            return super().deviations(fitted, delay)
        errors = MagnitudeError(self.y, np.ones(1), True)(fitted)[0]
        # Noise that is added to a magnitude shows in decibels where that is low.
        return errors[None], (fitted.min() + 1e-300) / (fitted[None] + 1e-300)

    def error(self, fitted: Array, delay: float) -> float:
        root = self.root_weights() + np.zeros(self.y.size)
        return norm(MagnitudeError(self.y, root, self.decibels)(fitted)[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeData(Data):
    """Signals in time. Without `u`, the input is a unit pulse."""

    offset: bool = False
    from_rest: bool = True
    #: Whether the noise may fade with the signal, as that of a measured decay often does.
    noise_may_fade: bool = False

    @property
    def kind(self) -> str:
        return "an impulse response" if self.u is None else "an input/output record"

    def options_given(self) -> dict[str, bool]:
        freedoms = {"offset": self.offset, "from_rest=False": not self.from_rest}
        return super().options_given() | freedoms

    def curve(self) -> Array | None:
        return None if self.u is None else super().curve()

    @property
    def is_linear_in_taps(self) -> bool:
        return self.from_rest and not self.offset

    def spaces(self) -> tuple[Space, ...]:
        space = time_space(self.y, self.u, self.weights, self.offset, self.from_rest)
        return (replace(space, shows_floor=not self.noise_may_fade),)

    def varying(self) -> Array:
        if not self.offset:
            return self.y
        weights = self.root_weights() ** 2 + np.zeros(self.y.size)
        return self.y - (weights / weights.sum()) @ self.y

    def allows(self, delay: float) -> bool:
        if delay != int(delay):
            return False
        counted = self.y.size if self.weights is None else np.flatnonzero(self.weights)[-1] + 1
        if self.u is None or self.weights is None:
            return -self.y.size < delay < counted
        return np.flatnonzero(self.weights)[0] - self.y.size < delay < counted

    def pose(self, nb: int, na: int, delay: float, warp: float) -> Problem:
        shift = int(delay)
        length = self.y.size - (shift if self.u is None else max(shift, 0))
        y = _advanced(self.y, shift, 0)[:length]
        weights = self.weights
        if weights is not None:
            weights = _advanced(weights, shift, weights[0])[:length]
        if warp:
            if abs(nb - na) * math.log((1 + abs(warp)) / (1 - abs(warp))) > math.log(100):
                raise ValueError(
                    f"With this method, warp={warp:.3g} and orders as unequal as {nb} and {na} "
                    "would distort the error. Make the orders equal, or use method='auto'."
                )
            y = warping.warped_impulse_response(y, warp, nb - na)
        return time_problem(y, None if self.u is None else self.u[:length], nb, na, weights)

    def fitted(self, model: Model, delay: float) -> Array:
        u = pulse(self.y.size, self.y) if self.u is None else self.u
        return self.simulate(model, int(delay), u)

    def _known(self, delay: float) -> Array:
        """With an advance, the last outputs depend on inputs after the end of the record."""
        return np.arange(self.y.size) < self.y.size + delay * (self.u is not None)

    def deviations(self, fitted: Array, delay: float) -> tuple[Array, Array]:
        offset = 0 if self.baseline is None else self.baseline.offset
        return ((fitted - self.y) * self._known(delay))[None], (fitted - offset)[None]

    def error(self, fitted: Array, delay: float) -> float:
        if delay >= 0:
            return super().error(fitted, delay)
        weights = self._known(delay) * (1.0 if self.weights is None else self.weights)
        return Data.error(replace(self, weights=weights), fitted, delay)

    def overall_errors(self, errors: list[float], delay: float) -> tuple[float, ...]:
        if delay <= 0:
            return tuple(errors)
        unreached = self.relative_norm(self.y * (np.arange(self.y.size) < delay))
        reached = math.sqrt(max(1 - unreached**2, 0))
        return tuple(math.hypot(error * reached, unreached) for error in errors)


def _advanced(signal: Array, shift: int, before: float) -> Array:
    """A signal started `shift` samples later in itself; `before` fills in if that is negative."""
    return signal[shift:] if shift >= 0 else np.concatenate([np.full(-shift, before), signal])
