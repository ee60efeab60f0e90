"""A fitting problem: find B/A that takes the input u to the output y."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, NotFiniteError, energies, energy, ldexp, norm, split_exponent
from .._linalg.kernel import solve
from .._models.filters import without_negligible_tail
from .._models.models import LEAST_PRECISE, Coefficients, Model
from .domain import Domain, Filter, Term
from .planes import Plane, SPlane, ZPlane
from .structured import StructuredSystem
from .time_axis import TimeAxis

#: Coefficients b and a, and the rank of the least-squares problem that gave them.
LinearFit = tuple[Array, Array, int]

_OUT_OF_RANGE = (
    "The coefficients {} float64. Lower the orders, rescale the data or the frequencies, or use "
    "the zpk of a fit_* function's default fit."
)


class Point(NamedTuple):
    """Coefficients, with what has been computed from them."""

    b: Array
    a: Array
    #: Applies 1/A.
    inverse: Filter
    filtered_input: Array
    output: Array
    #: Weighted squared output error; infinite if it is not a number.
    cost: float


@dataclass(slots=True)
class Problem:
    """The data, in units that are safe to compute in, and the orders to fit.

    In frequency the square root of the weights is part of `y` and `u`. In time it is
    `row_scale`, since weighting does not commute with filtering.

    In a stack, `y` has a row for each problem, and so have the results of `fit_linear`. Its data
    keep the caller's units, and a problem that these put out of range gives NaN.
    """

    domain: Domain
    y: Array
    u: Array
    nb: int
    na: int
    real: bool
    #: The caller's response is this problem's times ``2**gain_exponent``.
    gain_exponent: int = 0
    #: In frequency, the caller's weighted error is this problem's times ``2**error_exponent``.
    error_exponent: int = 0
    row_scale: Array | None = None
    #: In time, what `y` and `u` are divided by when pivots are chosen: by default their sizes.
    #: Each signal's columns are scaled as one, as MATLAB's basic solutions require.
    signal_units: tuple[float | Array, float | Array] | None = None
    #: Whether `y` was given as an impulse response.
    is_impulse: bool = False

    @property
    def unknowns(self) -> int:
        return self.nb + 1 + self.na

    @property
    def w(self) -> Array:
        """The frequencies of a problem that has them, in its domain's unit."""
        assert isinstance(self.domain, Plane)
        return self.domain.w

    def system(self, terms: list[Term], offset: Array | None = None) -> StructuredSystem:
        """The matrix of these terms, with this problem's weights."""
        units = self.signal_units if len(terms) == 2 else None
        return StructuredSystem(self.domain, terms, self.real, offset, self.row_scale, units)

    def fit_linear(self, y: Array, u: Array, offset: Array | None = None) -> LinearFit:
        """Minimise ``|A y - B u|`` with ``a[0] = 1``.

        An `offset` stands in for the term ``a[0] y``, and marks the result as a step.
        """
        terms = [(y, self.na + 1), (u, self.nb + 1)]
        c, rank = solve(self.system(terms, offset).fastest_form(), rough=offset is not None)
        return 0.0 - c[..., self.na + 1 :], c[..., : self.na + 1] + 0.0, rank

    def best_numerator(self, a: Array) -> tuple[Array, int]:
        """The b of least output error for a given a, and the rank."""
        terms = [(self.y, 1), (self.domain.inverse(a)(self.u), self.nb + 1)]
        c, rank = solve(self.system(terms).fastest_form())
        return 0.0 - c[1:], rank

    def at(self, b: Array, a: Array) -> Point:
        """Compute the output and the cost of B/A."""
        inverse = self.domain.inverse(a)
        filtered_input = inverse(self.u)
        output = self.domain.multiply(b, filtered_input)
        return Point(b, a, inverse, filtered_input, output, energy(self.weighted(output - self.y)))

    def weighted(self, signal: Array) -> Array:
        """A signal such as `y`, with the weights that it does not hold already."""
        return signal if self.row_scale is None else signal * self.row_scale

    def size_of(self, signal: Array) -> float:
        """Weighted norm."""
        return norm(self.weighted(signal))

    def callers_units(self) -> Array:
        """What one unit of each unknown, in the order ``(a[1:], b)``, is to the caller."""
        b, a = self._rescaled(np.ones(self.nb + 1), np.ones(self.na + 1))
        return np.concatenate([a[1:], b])

    def in_callers_units(self, b: Array, a: Array) -> tuple[Array, Array]:
        """Undo the scaling of the data and of the frequencies."""
        b_scaled, a_scaled = self._rescaled(b, a)
        if b.ndim > 1:
            if b_scaled is not b:
                b_scaled[_underflowed(b, b_scaled) | _underflowed(a, a_scaled)] = np.nan
            return b_scaled, a_scaled
        both = np.concatenate([b_scaled, a_scaled])
        if not energy(both) < math.inf and not np.isfinite(both).all():
            raise NotFiniteError(_OUT_OF_RANGE.format("overflow"))
        suspect = b_scaled is not b and np.abs(both).min() < LEAST_PRECISE
        if suspect and (_underflowed(b, b_scaled) or _underflowed(a, a_scaled)):
            raise NotFiniteError(_OUT_OF_RANGE.format("underflow"))
        return b_scaled, a_scaled

    def model_in_callers_units(self, model: Model) -> Model:
        """Like `in_callers_units`, for either form of a model."""
        if isinstance(model, Coefficients):
            return Coefficients(*self.in_callers_units(model.b, model.a), model.analog)
        return model.rescaled(self.domain.frequency_unit, self.gain_exponent)

    def _rescaled(self, b: Array, a: Array) -> tuple[Array, Array]:
        if not isinstance(self.domain, SPlane):
            return (ldexp(b, self.gain_exponent) if self.gain_exponent else b), a
        mantissa, exponent = math.frexp(self.domain.frequency_unit)
        count = a.shape[-1]
        powers = powers_of_unit(b.shape[-1], count, self.domain.rising)
        exponents = exponent * powers
        exponents[count:] += self.gain_exponent
        both = ldexp(np.concatenate([a, b], axis=-1) * mantissa**powers, exponents)
        return both[..., count:], both[..., :count]


@lru_cache
def powers_of_unit(b_count: int, a_count: int, rising: bool) -> Array:
    """The power of the unit of frequency in each of a and b, given that ``a[0]`` has none."""
    if rising:
        return -np.r_[:a_count, :b_count]
    return np.r_[:a_count, a_count - b_count : a_count]


def _underflowed(before: Array, after: Array) -> Array:
    """Whether rescaling has lost a coefficient that matters."""
    lost = np.where(np.abs(after) < LEAST_PRECISE, np.abs(before), 0)
    return lost.max(axis=-1) > 1e-9 * np.abs(before).max(axis=-1)


def _in_safe_units(x: Array) -> tuple[Array, int]:
    return split_exponent(x) if x.ndim == 1 else (x, 0)


def frequency_problem(
    y: Array,
    w: Array,
    nb: int,
    na: int,
    *,
    analog: bool,
    real: bool,
    weights: Array | None = None,
    u: Array | None = None,
    monic: bool = True,
) -> Problem:
    """Pose the fit of a response `y`, or of an output spectrum `y` given the input's `u`."""
    order = max(nb, na)
    domain = SPlane(w, order, rising=not monic) if analog else ZPlane(w, order, real, y.ndim > 1)
    y, y_exponent = _in_safe_units(y.astype(complex, copy=False))
    u, u_exponent = (domain.ones, 0) if u is None else _in_safe_units(u)
    weight_exponent = 0
    if weights is not None:
        root, weight_exponent = _in_safe_units(np.sqrt(weights))
        y, shift = _in_safe_units(y * root)
        u, y_exponent = u * root, y_exponent + shift
    gain_exponent, error_exponent = y_exponent - u_exponent, y_exponent + weight_exponent
    return Problem(domain, y, u, nb, na, real, gain_exponent, error_exponent)


def time_problem(
    y: Array, u: Array | None, nb: int, na: int, weights: Array | None = None
) -> Problem:
    """Pose the fit of an output `y` to the input `u`, by default a unit pulse."""
    is_impulse = u is None
    if u is None:
        u = np.zeros(y.shape)
        u[..., 0] = 1
    elif u.ndim < y.ndim:
        u = np.tile(u, (len(y), 1))
    dtype = np.result_type(y, u)
    y, y_exponent = _in_safe_units(y.astype(dtype, copy=False))
    u, u_exponent = _in_safe_units(u.astype(dtype, copy=False))
    return Problem(
        TimeAxis(y.shape[-1]),
        without_negligible_tail(y),
        without_negligible_tail(u),
        nb,
        na,
        real=dtype.kind != "c",
        gain_exponent=y_exponent - u_exponent,
        row_scale=None if weights is None else np.sqrt(weights / weights.max()),
        signal_units=(_size(y), _size(u)),
        is_impulse=is_impulse,
    )


def _size(signal: Array) -> float | Array:
    return (norm(signal) or 1.0) if signal.ndim == 1 else np.sqrt(energies(signal))
