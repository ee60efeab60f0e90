"""The keyword `axis`: reading a stack of separate problems, and fitting it block by block."""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._linalg.arrays import Array
from .._polynomial.problem import LinearFit
from .._warnings import RankWarning, warn

# A block holds about this many samples, and this many entries of Gram matrices: enough to hide
# Python's overhead, and few enough to stay in cache.
_BLOCK_SAMPLES = 2**17
_BLOCK_ENTRIES = 2**18
# Fewer problems than this, or ones so large that a block has less room, are quicker one by one.
_FEWEST_PROBLEMS, _LEAST_ROOM = 10, 32
# A warning about more problems than this lists them by ranges.
_MOST_LISTED = 100


class Stack(NamedTuple):
    """The layout of the caller's data, whose samples lie along `axis`.

    Once read, an array has its samples last, and is either one shared vector or a vector for each
    problem. It is still a view of the caller's array, in the caller's type.
    """

    name: str
    shape: tuple[int, ...]
    axis: int

    @property
    def problems(self) -> tuple[int, ...]:
        return self.shape[: self.axis] + self.shape[self.axis + 1 :]

    def read(self, value: Any, name: str, any_length: bool = False) -> Array:
        """Read an argument that goes with the data."""
        array, samples = checks.as_numbers(value, name), self.shape[self.axis]
        if array.ndim == len(self.shape):
            moved = np.moveaxis(array, self.axis, -1)
            if moved.shape[:-1] == self.problems and (any_length or array.shape == self.shape):
                return moved
        if array.size == max(array.shape, default=1) and (any_length or array.size == samples):
            return checks.as_vector(array, name)
        vector = "one vector" if any_length else f"one vector of {samples} samples"
        raise ValueError(
            f"{name} takes {vector}, or one for each problem along axis {self.axis} of "
            f"{self.name}, which has shape {self.shape}; not shape {array.shape}."
        )

    def check(self, check: Callable[..., Any], bad: Array, *arrays: Array | None) -> None:
        """Let a single call's `check` word the error of the first `bad` problem."""
        if bad.any():
            number = int(bad.argmax())
            with self._naming(number) if bad.ndim else nullcontext():
                check(*self._take(arrays, number))

    def require_finite(self, array: Array, name: str) -> Array:
        """Return `array`, or name its first NaN or infinity."""
        self.check(lambda row: checks.require_finite(row, name), not_finite(array), array)
        return array

    def fit(
        self,
        fit: Callable[..., LinearFit],
        arrays: tuple[Array | None, ...],
        orders: tuple[int, int],
        unknowns: int,
        real: bool,
        together: bool = True,
        trace: bool = False,
    ) -> tuple[Array, Array]:
        """Call `fit` on blocks of the arrays, then alone on each problem left not finite."""
        count = math.prod(self.problems)
        b, a = (np.full((count, n + 1), np.nan, float if real else complex) for n in orders)
        for block in self._blocks(count, unknowns) if together else ():
            b[block], a[block], _ = fit(*self._take(arrays, block))
        ranks = {}
        for number in np.flatnonzero(not_finite(b) | not_finite(a)).tolist():
            if trace:
                print(f"problem {self._index(number)}")
            with self._naming(number):
                b[number], a[number], rank = fit(*self._take(arrays, number))
            if rank < unknowns:
                ranks[number] = rank
        if ranks:
            self._warn_of(ranks, unknowns)
        b, a = (np.moveaxis(c.reshape(*self.problems, c.shape[1]), -1, self.axis) for c in (b, a))
        return b, a

    def _blocks(self, count: int, unknowns: int) -> list[slice]:
        size = min(_BLOCK_SAMPLES // self.shape[self.axis], _BLOCK_ENTRIES // (unknowns + 1) ** 2)
        if count < _FEWEST_PROBLEMS or size < _LEAST_ROOM:
            return []
        # glibc returns freed memory to the system once there is twice as much as the largest array
        # so far freed. After this one, blocks reuse their pages, which halves the time.
        np.empty(8 * _BLOCK_SAMPLES)
        size = math.ceil(count / math.ceil(count / size))
        return [slice(start, min(start + size, count)) for start in range(0, count, size)]

    def _take(self, arrays: tuple[Array | None, ...], numbers: int | slice) -> list[Array | None]:
        """One problem's part of each array, or a block's."""
        index: Any = numbers
        if len(self.problems) > 1:
            index = np.unravel_index(
                np.r_[numbers] if type(numbers) is slice else index, self.problems
            )
        return [x if x is None else checks.as_double(x[index] if x.ndim > 1 else x) for x in arrays]

    def _index(self, number: int) -> str:
        index = tuple(map(int, np.unravel_index(number, self.problems)))
        return str(index[0] if len(index) == 1 else index)

    @contextmanager
    def _naming(self, number: int) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise type(error)(f"In problem {self._index(number)} of the stack: {error}") from None

    def _warn_of(self, ranks: dict[int, int], unknowns: int) -> None:
        numbers = np.array(list(ranks))
        apart = np.flatnonzero((np.diff(numbers) > 1) | (numbers.size <= _MOST_LISTED)) + 1
        listed = ", ".join(
            self._index(run[0]) + (f" to {self._index(run[-1])}" if run.size > 1 else "")
            for run in np.split(numbers, apart)
        )
        span = " to ".join(map(str, sorted({min(ranks.values()), max(ranks.values())})))
        warn(
            f"Rank deficient problems of the stack: {listed}. They have rank {span} for {unknowns} "
            "unknowns, so the rest were set to zero. Try lower orders, or give more samples.",
            RankWarning,
        )


def read_stack(value: Any, name: str, axis: Any) -> tuple[Stack | None, Any]:
    """The layout and the data; or None and `value` itself, if that is a single problem."""
    if axis is None:
        return None, value
    data = checks.as_numbers(value, name)
    if isinstance(axis, bool) or not hasattr(axis, "__index__") or np.ndim(axis):
        raise TypeError(f"axis takes an integer, not {axis!r:.60}.")
    axis = operator.index(axis)
    if not -data.ndim <= axis < data.ndim:
        raise np.exceptions.AxisError(axis, data.ndim, f"{name} has shape {data.shape}")
    if data.shape[axis] == 0:
        raise ValueError(f"{name} is empty along axis {axis}; it takes at least one sample.")
    if data.ndim == 1:
        return None, data
    return Stack(name, data.shape, axis % data.ndim), np.moveaxis(data, axis, -1)


def not_finite(array: Array, weights: Array | None = None) -> Array:
    """Which problems have a NaN or an infinity that counts."""
    with np.errstate(all="ignore"):
        if np.isfinite(array.sum()):
            return np.zeros(array.shape[:-1], bool)
        bad = ~np.isfinite(array)
        return np.asarray((bad if weights is None else bad & (weights > 0)).any(axis=-1))


def counted_anywhere(weights: Array | None) -> Array | None:
    """One vector that is positive at the samples which some problem counts."""
    if weights is None or weights.ndim == 1:
        return weights
    return np.asarray(weights.any(axis=tuple(range(weights.ndim - 1))))
