"""Input checks, shared by the MATLAB functions and the Python API."""

import math
from collections.abc import Callable
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np

from ._linalg.arrays import Array, energy
from ._warnings import FrequencyRangeWarning, warn

MAX_ORDER = 10_000

# Wide enough for a value of pi that has been through single precision.
_RANGE_SLACK = 1e-6
_DOUBLES = (np.dtype(float), np.dtype(complex))
_UNPACK = (
    "freqz, freqs and impz always return a pair. For MATLAB's h = freqz(...), write "
    "h, _ = freqz(...), and likewise for the others."
)

#: What fits several vectors in place of this argument, for the error about a matrix.
Several: TypeAlias = Literal["axis", "fit_many"] | None


class ResponsePair(tuple[Array, Array]):
    """The result of `freqz`, `freqs` or `impz`: a tuple that objects to being taken for `h`."""

    __slots__ = ()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        warn(f"A response and its grid are used as one array of two rows. {_UNPACK}", UserWarning)
        return np.array(tuple(self), dtype)

    def __mul__(self, count: Any) -> tuple[Array, ...]:
        if not isinstance(count, int):
            return NotImplemented
        warn(f"Multiplying a tuple repeats it. {_UNPACK}", UserWarning)
        return tuple(self) * count

    __rmul__ = __mul__

    def __abs__(self) -> NoReturn:
        raise TypeError(f"A tuple has no absolute value. {_UNPACK}")

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A tuple has no attribute {name!r}. {_UNPACK}")


def as_vector(value: Any, name: str, several: Several = "fit_many") -> Array:
    """Convert a list, row or column to a 1-D float64 or complex128 array, which may be a view."""
    if type(value) is np.ndarray and value.ndim == 1 and value.size and value.dtype in _DOUBLES:
        return value.ravel()
    array = as_numbers(value, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty; it takes at least one sample.")
    if array.ndim > 1 and array.size != max(array.shape):
        advice = _matrix_advice(array, name, several)
        if isinstance(value, tuple) and len(value) == 2:
            advice = f"If it is the result of SciPy's freqz, unpack it: w, h = ... {advice}"
        raise ValueError(
            f"{name} takes a vector (a list, row or column), not shape {array.shape}. {advice}"
        )
    return as_double(array).ravel()


def _matrix_advice(array: Array, name: str, several: Several) -> str:
    """Say how to fit each vector, taking the longest axis for that of the samples."""
    axis = array.ndim - 1 - int(np.argmax(array.shape[::-1]))
    last = axis == array.ndim - 1
    if several is None:
        return "Pass a single vector."
    each = f"{array.size // array.shape[axis]} vectors of {array.shape[axis]} samples"
    if several == "axis":
        return f"To fit it as {each}, add axis={-1 if last else axis}."
    moved = name if last else f"{name}.T" if axis == 0 else f"np.moveaxis({name}, {axis}, -1)"
    rows = moved if array.ndim == 2 else f"{moved}.reshape(-1, {array.shape[axis]})"
    advice = f"To fit it as {each}, pass {rows} to fit_many, which fits each row."
    if array.dtype.kind == "c":
        advice += f" For frequency responses with one set of poles, pass {moved} to fit_shared."
    return advice


def as_numbers(value: Any, name: str) -> Array:
    """Convert to an array of any shape and numeric type, with NaN for masked samples."""
    if value is None:
        raise TypeError(f"{name} is required; it takes a vector of numbers.")
    if isinstance(value, ResponsePair):
        raise ValueError(f"{name} is a response together with its grid. {_UNPACK}")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = np.real_if_close(array.astype(complex), tol=1e-300)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} takes a vector of numbers, not {value!r:.60}.") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} takes a vector of numbers, not {value!r:.60}.")
    # A masked sample must not be fitted as if it were data.
    mask = getattr(value, "_mask", None) if type(value) is not np.ndarray else None
    return array if mask is None else np.where(mask, np.nan, array)


def as_double(array: Array) -> Array:
    """Promote to contiguous float64 or complex128."""
    return np.ascontiguousarray(array, complex if array.dtype.kind == "c" else float)


def as_real_vector(value: Any, name: str, hint: str = "", several: Several = "fit_many") -> Array:
    """Like `as_vector`, for an argument that cannot be complex."""
    array = as_vector(value, name, several)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real, not complex. {hint}".rstrip())
    return array


def as_frequencies(value: Any) -> Array:
    """Convert the argument `w`."""
    w = as_vector(value, "w", None)
    if w.dtype.kind != "c":
        return w
    hint = "SciPy's freqz returns (w, h), so h and w are probably swapped."
    with np.errstate(all="ignore"):
        if not w.imag.any():
            hint = "Its imaginary part is zero, so pass w.real."
        elif not (np.abs(w.real) > _RANGE_SLACK * np.abs(w.imag)).any():
            hint = "It looks like s = 1j*w; pass the frequencies themselves, s.imag."
        elif np.abs(np.abs(w) - 1).max() <= _RANGE_SLACK:
            hint = "If it is z = exp(1j*w), pass np.angle(z). If not, h and w may be swapped."
    raise ValueError(f"w must be real, not complex. {hint}")


def as_signal(value: Any, name: str, several: Several = "fit_many") -> Array:
    """Convert a vector whose samples must all be finite."""
    return require_finite(as_vector(value, name, several), name)


def require_finite(array: Array, name: str, weighted: bool = False) -> Array:
    """Return `array`, or name its first NaN or infinity. `weighted`: a weight could excuse it."""
    if energy(array) == math.inf:
        bad = np.flatnonzero(~np.isfinite(array))
        if bad.size:
            remedy = "Give NaN, infinite and masked samples a weight of 0, or replace them."
            if not weighted:
                remedy = "Replace the NaN, infinite and masked samples."
            raise ValueError(
                f"{name} must be finite, but {name}[{bad[0]}] is {array[bad[0]]}. {remedy} "
                "Removing them suits a frequency response, but would shift a signal in time."
            )
    return array


def require_same_length(array: Array, name: str, other: Array, other_name: str) -> None:
    """Refuse two vectors of different lengths."""
    if array.size != other.size:
        raise ValueError(
            f"{name} and {other_name} must have the same length, "
            f"but {name} has {array.size} samples and {other_name} has {other.size}."
        )


def as_weights(value: Any, name: str, data: Array, data_name: str) -> Array:
    """Convert one non-negative weight per sample of `data`."""
    weights = as_vector(value, name, None)
    # The type alone is no error: np.ones_like(h) is complex because h is.
    if weights.dtype.kind == "c" and weights.imag.any():
        raise ValueError(f"{name} must be real, not complex. For its magnitude, pass abs({name}).")
    weights = require_finite(as_double(weights.real), name)
    require_same_length(weights, name, data, data_name)
    if weights.min() < 0:
        first = np.flatnonzero(weights < 0)[0]
        raise ValueError(f"{name} takes weights >= 0, but {name}[{first}] is {weights[first]}.")
    if not weights.any():
        raise ValueError(f"{name} is all zero; give at least one sample a positive weight.")
    return weights


def finite_where_weighted(array: Array, name: str, weights: Array | None) -> Array:
    """Check the samples that count, and replace those of weight 0 by 0."""
    if weights is not None and not weights.all():
        array = np.where(weights > 0, array, 0)
    return require_finite(array, name, weighted=True)


def frequencies_where_weighted(w: Array, weights: Array | None) -> Array:
    """Check the frequencies that count. The others stay if harmless, to keep a grid uniform."""
    if weights is not None and not weights.all():
        counted = finite_where_weighted(w, "w", weights)[weights > 0]
        w = np.where(np.abs(w) <= 4 * np.abs(counted).max(), w, counted[0])
    return require_finite(w, "w", weighted=True)


def as_number(value: Any, name: str, takes: str, is_valid: Callable[[float], bool]) -> float:
    """Convert a real scalar, which may come as a 1x1 array. `takes` says which are valid."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.size != 1 or array.dtype.kind not in "iuf":
        raise TypeError(f"{name} takes {takes}, not {value!r:.60}.")
    number = float(array.item())
    if math.isnan(number) or not is_valid(number):
        raise ValueError(f"{name} takes {takes}, not {number:g}.".replace("not nan", "not NaN"))
    return number


def as_positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    """Convert a finite scalar above zero."""
    takes = "a finite number >= 0" if or_zero else "a finite number > 0"
    return as_number(value, name, takes, lambda x: 0 < x < math.inf or (or_zero and x == 0))


def as_count(value: Any, name: str, minimum: int = 0) -> int:
    """Convert a whole number, which may come as ``4.0`` or as a 1x1 array."""
    if type(value) is int and value >= minimum:
        return value
    takes = f"a whole number >= {minimum}"
    return int(as_number(value, name, takes, lambda x: x >= minimum and x.is_integer()))


def as_order(value: Any, name: str, minimum: int = 0) -> int:
    """Convert a polynomial order."""
    order = as_count(value, name, minimum)
    if order > MAX_ORDER:
        raise ValueError(f"{name} is {order}, past the limit of {MAX_ORDER}; use a lower order.")
    return order


def require_root_finding(polynomial: Array, name: str, remedy: str) -> None:
    """Refuse a polynomial whose roots would take too long to find."""
    if polynomial.size - 1 > MAX_ORDER:
        raise ValueError(
            f"{name} has order {polynomial.size - 1}, past the limit of {MAX_ORDER} for finding "
            f"its roots; {remedy}."
        )


def as_flag(value: Any, name: str) -> bool:
    """Convert a switch, refusing values such as ``"no"`` that are merely truthy."""
    if type(value) is bool:
        return value
    if not isinstance(value, (int, np.bool_, np.integer)) or value not in (0, 1):
        raise TypeError(f"{name} takes True or False, not {value!r:.60}.")
    return bool(value)


def warn_if_outside_nyquist(w: Array, weights: Array | None, real: bool, remedy: str) -> None:
    """Warn of digital frequencies, in rad/sample, that were probably meant as Hz."""
    counted = w if weights is None else w[weights > 0]
    lowest, highest = counted.item(counted.argmin()), counted.item(counted.argmax())
    if highest > math.pi + _RANGE_SLACK or lowest < (0 if real else -math.pi) - _RANGE_SLACK:
        if real and lowest < 0 and max(highest, -lowest) <= math.pi + _RANGE_SLACK:
            other = " Negative frequencies suit a fit with complex coefficients."
        else:
            other = " For the whole circle, use [-pi, pi]." if highest <= 2 * math.pi else ""
        warn(
            f"w spans [{lowest:.6g}, {highest:.6g}] rad/sample, outside "
            f"[{'0' if real else '-pi'}, pi], and is used as given. "
            f"If it is in Hz, {remedy}.{other}",
            FrequencyRangeWarning,
        )


def warn_if_not_finite(response: Array, name: str) -> Array:
    """Return a computed response, with a warning if it holds a NaN or an infinity."""
    bad = np.flatnonzero(~np.isfinite(response))
    if bad.size:
        message = f"{name}[{bad[0]}] is not finite: a pole lies there, or the response overflows."
        warn(message, RuntimeWarning)
    return response
