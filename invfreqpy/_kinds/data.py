"""The checked data of a fit: how to pose them as a problem, and how to judge a model on them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, norm
from .._models.filters import convolve, delay_filter
from .._models.models import Model
from .._poles.space import Space
from .._poles.zeros import Baseline
from .._polynomial.problem import Problem

# The relative rounding of float32.
_SINGLE = 6e-8
# Whole numbers whose relative rounding would be above this are taken as exact. Otherwise the choice
# of order would stop too early on taps such as [1, 2, 3].
_FINE_STEP = 2e-3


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
    def sample_order(self) -> Array:
        """The indices that put neighbouring samples side by side."""
        return np.arange(self.y.size)

    def curve(self) -> Array | None:
        """Each response in that order and in the error's measure, if it could be smooth."""
        return np.atleast_2d(self.y)[:, self.sample_order]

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
            return advanced(output, -first, 0)[:size] + offset
        # What was in the delay line is part of the state, and only the record tells of it.
        head, delay = self.y[:0], int(delay)
        if delay > 0:
            counted = np.flatnonzero(self.root_weights() + np.zeros(self.y.size))
            head = np.interp(np.arange(min(delay, size)), counted, self.y[counted])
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


def advanced(signal: Array, shift: int, before: float) -> Array:
    """A signal started `shift` samples later in itself; `before` fills in if that is negative."""
    return signal[shift:] if shift >= 0 else np.concatenate([np.full(-shift, before), signal])
