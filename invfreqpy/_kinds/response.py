"""A complex frequency response. Its search is `PoleSearch`, and its envelope `Envelope`."""

from dataclasses import dataclass

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array
from .._models.models import Model
from .._poles.frequency_space import frequency_spaces
from .._poles.space import Space
from .._polynomial import warping
from .._polynomial.problem import Problem, frequency_problem
from .data import Data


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
    def sample_order(self) -> Array:
        return np.argsort(self.w, kind="stable")

    def curve(self) -> Array | None:
        gains = self.y if self.u is None else np.where(self.u == 0, 0, self.y / self.u)
        return np.atleast_2d(gains)[:, self.sample_order]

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
