"""A signal with a time for each sample, as the data of a sum of exponentials."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import _checks as checks
from .._data import TimeData
from .._linalg.arrays import EPS, Array
from .._models.models import Model
from .._poles.objective import Constraints, Objective
from .._poles.spaces import Space
from .._poles.terms import TermsFit, UnevenSpace, elapsed, exponentials
from .._poles.time_space import time_space

# Past this ratio of the span to the first gap, the search's coefficients leave their range.
_WIDEST = 1e24
# Samples taken at a time, which bounds the memory.
_BLOCK = 2**13
# This much of a singular value is rounding, which would let a repeated pole pass for two terms.
_LOST = 10 * EPS


@dataclass(frozen=True, eq=False, kw_only=True)
class UnevenData(TimeData):
    """Samples at rising times `t`. A model's poles are in s, and `baseline` holds its weights."""

    t: Array
    #: The first and last time that count.
    ends: Array
    analog: bool = True
    monotonic: bool = False
    #: Whether the caller gave the times. If not, they count the samples.
    has_times: bool = False

    @classmethod
    def of(cls, data: TimeData, t: Array | None, monotonic: bool = False) -> Self:
        """The samples of a signal that count, given the time of each unless they are even."""
        has_times, t = t is not None, np.arange(data.y.size) + 0.0 if t is None else t
        kept = np.flatnonzero(data.root_weights() + np.zeros(t.size))
        kept = kept[np.argsort(t[kept], kind="stable")]
        return cls(
            y=data.y[kept],
            t=t[kept],
            ends=t[kept[[0, -1]]],
            weights=None if data.weights is None else data.weights[kept],
            fs=data.fs,
            real=data.real,
            offset=data.offset,
            monotonic=monotonic,
            has_times=has_times,
            positions=kept,
            callers_outliers=data.callers_outliers,
            as_given={"y": data.y, "t": t} | data.as_given,
        )

    def without(self, outliers: Array) -> Self:
        rest = super().without(outliers)
        t = self.t[rest._counted()]
        if not t.size or t[0] == t[-1]:  # No rate could be fitted to the rest.
            return self
        return replace(rest, ends=t[[0, -1]], callers_outliers=np.sort(rest.callers_outliers))

    def _counted(self) -> Array | slice:
        return slice(None) if self.weights is None else np.flatnonzero(self.weights)

    def spaces(self) -> tuple[Space, ...]:
        even = time_space(self.y, None, self.weights, self.offset, True).sliced(self._counted())
        t = self.t[self._counted()]
        # Rates are then about as far above 1 as below it.
        unit = 1 / math.sqrt(t[-1] - t[0]) / math.sqrt(t[t > t[0]][0] - t[0])
        given = {name: getattr(even, name) for name in ("y", "u", "real", "row_scale", "constant")}
        units = even.units._replace(frequency=unit)
        extra: dict[str, Any] = {"ends": self.ends, "monotonic": self.monotonic, "units": units}
        return (UnevenSpace(t=t, analog=True, **given, **extra),)

    def with_terms(self, poles: Array) -> Self:
        """With the least-squares weights of these poles."""
        objective = Objective(self.spaces(), -1, Constraints(known_poles=poles))
        return replace(self, baseline=TermsFit.at(objective, poles[:0]).solution().baseline)

    def sum_at(self, poles: Array, t: Array) -> Array:
        """The offset and the terms of `baseline`, at any times."""
        assert self.baseline is not None
        total = np.full(t.size, self.baseline.offset, complex)
        for pole, weight in zip(poles[:, None], self.baseline.weights, strict=True):
            if weight:
                total += weight * exponentials(pole, t, self.ends)[0]
        return total.real if self.real else total

    def weight_std(self, poles: Array, is_free: Array) -> Array:
        """The deviation of each weight for an `error` of 1, if the noise is white.

        This is the diagonal of ``inv(J^H J)``, where J holds each term and its slope by its pole.
        """
        (space,) = self.spaces()
        triangle = np.zeros((0, poles.size + is_free.sum() + self.offset))
        for block in space.blocks(_BLOCK):
            assert isinstance(block, UnevenSpace)
            terms = exponentials(poles, block.t, self.ends)
            slopes = terms * elapsed(poles, block.t, self.ends) * space.units.frequency
            rows = np.vstack([terms, slopes[is_free], *[np.ones(block.t.size)] * self.offset])
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block.weighted(rows).T]), "r"))
        sizes = np.linalg.norm(triangle, axis=0) + 1e-300
        _, values, directions = np.linalg.svd(triangle / sizes, full_matrices=False)
        spreads = np.linalg.norm(directions.T / np.maximum(values - _LOST, EPS**2), axis=1) / sizes
        noise = space.units.output / math.sqrt(max(space.equations - sizes.size, 1))
        return noise * spreads[: poles.size]

    def fitted(self, model: Model, delay: float) -> Array:
        return self.sum_at(model.poles, self.t)


def as_times(value: Any) -> Array:
    """Convert the argument `t`, whose values have yet to be checked."""
    if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
        raise TypeError(
            "t takes numbers, not dates or durations. For seconds since the first sample, pass "
            "(t - t.min()) / np.timedelta64(1, 's')."
        )
    return checks.as_real_vector(value, "t", several=None).copy()


def read_times(value: Any, data: TimeData) -> Array:
    """Check the time of each sample."""
    if data.fs is not None:
        raise ValueError("t takes the place of fs, so give only one of them.")
    t = as_times(value)
    checks.require_same_length(t, "t", data.y, "x")
    checks.finite_where_weighted(t, "t", data.weights)
    distinct = np.unique(t if data.weights is None else t[data.weights > 0]).tolist()
    span = distinct[-1] - distinct[0]
    if span and not (1e-290 < span < math.inf and span / _WIDEST < distinct[1] - distinct[0]):
        raise ValueError(
            f"t spans {span:g} and its first gap is {distinct[1] - distinct[0]:g}, which float64 "
            "cannot fit. Rescale t, or leave out the earliest samples."
        )
    return t
