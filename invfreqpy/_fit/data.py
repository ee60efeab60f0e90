"""The checked data of a fit: how to pose them as a problem, and how to judge a model on them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from .._core import warping
from .._core.arrays import Array, norm
from .._core.models import Model
from .._core.problem import Problem, frequency_problem, time_problem
from .._core.time_axis import padded_spectrum
from .._methods.delay import Onsets, onsets, onsets_of_record, onsets_of_spectrum
from .._methods.magnitude_error import MagnitudeError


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

    @property
    @abstractmethod
    def kind(self) -> str:
        """The name of this kind of data in the table of methods."""

    @abstractmethod
    def pose(self, nb: int, na: int, delay: float, warp: float, move_axis: bool) -> Problem:
        """The problem with the delay taken out, weighted as the warped axis is.

        With `move_axis` it is on that axis too, and its model has to be mapped back.
        """

    @abstractmethod
    def fitted(self, model: Model, delay: float) -> Array:
        """What the model gives in place of `y`."""

    @property
    def equations(self) -> int:
        """How many coefficients these data could determine."""
        return self.y.size * (2 if self.real and self.y.dtype.kind == "c" else 1)

    def options_given(self) -> dict[str, bool]:
        """The options that these data imply."""
        return {"weight": self.weights is not None, "real=False": not self.real}

    def check_delay(self, delay: float) -> None:  # noqa: B027
        """Refuse a delay that these data cannot take."""

    def overall_errors(self, errors: list[float], delay: float) -> tuple[float, ...]:
        """Relative errors over the samples after the delay, as errors over all of them."""
        return tuple(errors)

    @abstractmethod
    def onset_candidates(self) -> tuple[Onsets, float]:
        """Likely delays, as multiples of the step that is returned with them."""

    def relative_norm(self, deviation: Array) -> float:
        """Weighted norm of a deviation, relative to that of `y` unless `y` is zero."""
        root = 1.0 if self.weights is None else np.sqrt(self.weights / self.weights.max())
        return norm(root * deviation) / (norm(root * self.y) or 1.0)

    def error(self, model: Model, delay: float) -> float:
        """The figure that `Fit.error` reports."""
        return self.relative_norm(self.fitted(model, delay) - self.y)


@dataclass(frozen=True, eq=False, kw_only=True)
class FrequencyData(Data):
    """Samples at `w`, in rad/sample or rad/s. None has a weight of zero."""

    w: Array

    @property
    def kind(self) -> str:
        return "an analog response" if self.analog else "a digital response"

    def options_given(self) -> dict[str, bool]:
        return super().options_given() | {"u": self.u is not None}

    def pose(self, nb: int, na: int, delay: float, warp: float, move_axis: bool) -> Problem:
        y, u, w, weights = self.y, self.u, self.w, self.weights
        if delay:
            y = y * np.exp(1j * w * delay)
        if warp:
            weights = warping.stretch(w, warp) * (1 if weights is None else weights / weights.max())
            if move_axis:
                u = warping.order_factor(w, warp, nb - na) * (1 if u is None else u)
                w = warping.warped_frequencies(w, warp)
        return frequency_problem(
            y, w, nb, na, analog=self.analog, real=self.real, weights=weights, u=u
        )

    def fitted(self, model: Model, delay: float) -> Array:
        response = model.response(self.w) * np.exp(-1j * self.w * delay)
        return response if self.u is None else response * self.u

    def response(self) -> Array:
        """The measured response. Where the input is faint, that fades to zero."""
        if self.u is None:
            return self.y
        peak = np.abs(self.u).max() or 1.0
        u = self.u / peak
        return self.y / peak * u.conj() / (np.abs(u) ** 2 + 1e-6)

    def onset_candidates(self) -> tuple[Onsets, float]:
        step = math.pi / (np.ptp(self.w) or 1.0) if self.analog else 1.0
        two_sided = self.real and not self.analog and 0 <= self.w.min() < 0.2 < 2.5 < self.w.max()
        h = self.response()
        return onsets_of_spectrum(h / (norm(h) or 1.0), self.w, step, two_sided), step


@dataclass(frozen=True, eq=False, kw_only=True)
class MagnitudeData(FrequencyData):
    """Samples of a magnitude, with no phase."""

    @property
    def kind(self) -> str:
        return "an analog magnitude" if self.analog else "a digital magnitude"

    def pose(self, nb: int, na: int, delay: float, warp: float, move_axis: bool) -> Problem:
        problem = super().pose(nb, na, delay, warp, move_axis)
        if self.decibels and warp and move_axis:
            # A factor on the response must not weight an error that is already relative.
            factor = np.abs(warping.order_factor(self.w, warp, nb - na))
            problem.y, problem.u = problem.y / factor, problem.u / factor
        return problem

    def fitted(self, model: Model, delay: float) -> Array:
        return np.abs(model.response(self.w))

    def error(self, model: Model, delay: float) -> float:
        root = np.ones(self.y.size) if self.weights is None else np.sqrt(self.weights)
        return norm(MagnitudeError(self.y, root, self.decibels)(self.fitted(model, delay))[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeData(Data):
    """Signals from rest. Without `u`, the input is a unit pulse."""

    @property
    def kind(self) -> str:
        return "an impulse response" if self.u is None else "an input/output record"

    def check_delay(self, delay: float) -> None:
        if delay != int(delay) or not self.allows(int(delay)):
            raise ValueError(
                f"For signals in time, delay takes a whole number of samples that leaves some of "
                f"the {self.y.size} to fit, not {delay:g}. fit_frequency takes a fractional delay."
            )

    def allows(self, delay: int) -> bool:
        """Whether any data are left once the delay is taken out."""
        counted = self.y.size if self.weights is None else np.flatnonzero(self.weights)[-1] + 1
        if self.u is None or self.weights is None:
            return -self.y.size < delay < counted
        return np.flatnonzero(self.weights)[0] - self.y.size < delay < counted

    def pose(self, nb: int, na: int, delay: float, warp: float, move_axis: bool) -> Problem:
        shift = int(delay)
        length = self.y.size - (shift if self.u is None else max(shift, 0))
        y = _advanced(self.y, shift, 0)[:length]
        weights = self.weights
        if weights is not None:
            weights = _advanced(weights, shift, weights[0])[:length]
        if warp and move_axis:
            if abs(nb - na) * math.log((1 + abs(warp)) / (1 - abs(warp))) > math.log(100):
                raise ValueError(
                    f"With this method, warp={warp:.3g} and orders as unequal as {nb} and {na} "
                    "would distort the error. Make the orders equal, or use method='auto'."
                )
            y = warping.warped_impulse_response(y, warp, nb - na)
        elif warp:
            w, spectrum = padded_spectrum(y)
            return FrequencyData(y=spectrum, w=w, real=self.real).pose(nb, na, 0, warp, move_axis)
        return time_problem(y, None if self.u is None else self.u[:length], nb, na, weights)

    def fitted(self, model: Model, delay: float) -> Array:
        shift = int(delay)
        u = np.zeros(self.y.size + max(-shift, 0), self.y.dtype)
        u[: 1 if self.u is None else self.u.size] = 1 if self.u is None else self.u
        return _advanced(model.filter(u), -shift, 0)[: self.y.size]

    def error(self, model: Model, delay: float) -> float:
        if self.u is None or delay >= 0:
            return super().error(model, delay)
        # With an advance, the last outputs depend on inputs after the end of the record.
        known = np.arange(self.y.size) < self.y.size + delay
        weights = known * (1.0 if self.weights is None else self.weights)
        return Data.error(replace(self, weights=weights), model, delay)

    def overall_errors(self, errors: list[float], delay: float) -> tuple[float, ...]:
        if delay <= 0:
            return tuple(errors)
        unreached = self.relative_norm(self.y * (np.arange(self.y.size) < delay))
        reached = math.sqrt(max(1 - unreached**2, 0))
        return tuple(math.hypot(error * reached, unreached) for error in errors)

    def onset_candidates(self) -> tuple[Onsets, float]:
        return onsets(self.y) if self.u is None else onsets_of_record(self.y, self.u), 1.0


def _advanced(signal: Array, shift: int, before: float) -> Array:
    """A signal started `shift` samples later in itself; `before` fills in if that is negative."""
    return signal[shift:] if shift >= 0 else np.concatenate([np.full(-shift, before), signal])
