"""Reading each of MATLAB's call forms into checked arguments."""

from __future__ import annotations

import inspect
import math
import sys
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._linalg.arrays import Array
from ._stacks import Stack, counted_anywhere, not_finite, read_stack

_DEFAULT_ITER = 30
_DEFAULT_TOL = 0.01
_DEFAULT_NITER = 5

_T = TypeVar("_T")


def _size(value: Any) -> int:
    """Like `numpy.size` as far as 1, without converting a long list."""
    if isinstance(value, (list, tuple)):
        return _size(value[0]) if len(value) == 1 else len(value)
    return np.size(value)


def is_default(value: Any) -> bool:
    """Whether this is None or MATLAB's ``[]``."""
    return value is None or _size(value) == 0


def _bind(name: str, read: Callable[..., _T], args: tuple[Any, ...], kwargs: dict[str, Any]) -> _T:
    """Call `read`, and word a mismatch of arguments as Python would for the public function."""
    try:
        return read(*args, **kwargs)
    except TypeError:
        try:
            inspect.signature(read).bind(*args, **kwargs)
        except TypeError as mismatch:
            raise TypeError(f"{name}(): {mismatch}; see help({name}) for its forms.") from None
        raise


def show_signature(function: Callable[..., Any], read: Callable[..., Any], but: str = "") -> None:
    """Make `help` show the parameters of the main form in place of ``*args``."""
    parameters = [each for each in inspect.signature(read).parameters.values() if each.name != but]
    shown = inspect.Signature(parameters, return_annotation="tuple[Array, Array]")
    function.__signature__ = shown  # type: ignore[attr-defined]


def read_invfreq(analog: bool, args: tuple[Any, ...], kwargs: dict[str, Any]) -> InvfreqCall:
    """Read the arguments of `invfreqs` or `invfreqz`."""
    if len(args) > 2 and isinstance(args[2], str):
        args, kwargs = _flag_as_keyword("complex", 2, args, kwargs)
    if len(args) > 4 and isinstance(args[-1], str):
        args, kwargs = _flag_as_keyword("trace", len(args) - 1, args, kwargs)
    if "monic" in kwargs and not analog:
        raise TypeError("invfreqz() has no argument 'monic'; that is an option of invfreqs.")
    return _bind("invfreqs" if analog else "invfreqz", InvfreqCall, args, kwargs)


def _flag_as_keyword(
    flag: str, position: int, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    if args[position].lower() != flag:
        raise ValueError(
            f"Unknown flag {args[position]!r} as argument {position + 1}. The flags are "
            "'complex', before nb, and 'trace', last; nb, na, wt, iter and tol take numbers."
        )
    if not kwargs.get(flag, True):
        raise ValueError(f"The flag {flag!r} contradicts {flag}=False; give one of them.")
    return args[:position] + args[position + 1 :], {**kwargs, flag: True}


class InvfreqCall:
    """The checked arguments of `invfreqz` or `invfreqs`. `iter` is None for the direct fit."""

    def __init__(
        self,
        h: ArrayLike,
        w: ArrayLike,
        nb: ArrayLike,
        na: ArrayLike,
        wt: ArrayLike | None = None,
        iter: ArrayLike | None = None,
        tol: ArrayLike | None = None,
        trace: bool | Literal["trace"] = False,
        *,
        complex: bool = False,
        monic: bool = True,
        axis: int | None = None,
    ) -> None:
        direct, self.monic = iter is None and tol is None, checks.as_flag(monic, "monic")
        if not (self.monic or direct):
            raise ValueError("monic=False is for the direct fit only; leave out iter and tol.")
        self.nb, self.na = checks.as_order(nb, "nb"), checks.as_order(na, "na")
        w = checks.as_frequencies(w)
        self.stack, h = read_stack(h, "h", axis)
        wt = None if is_default(wt) else wt
        samples = _stacked_samples(self.stack, h, w, wt) if self.stack else _samples(h, w, wt)
        self.h, self.w, self.wt = samples
        self.iter = None if direct else _iteration_limit(iter)
        self.tol = _DEFAULT_TOL if is_default(tol) else checks.as_positive(tol, "tol", or_zero=True)
        self.real = not checks.as_flag(complex, "complex")
        self.trace = (isinstance(trace, str) and trace == "trace") or checks.as_flag(trace, "trace")


def _samples(h: Any, w: Array, wt: Any) -> tuple[Array, Array, Array | None]:
    h = checks.as_vector(h, "h", "axis")
    checks.require_same_length(h, "h", w, "w")
    wt = None if wt is None else checks.as_weights(wt, "wt", h, "h")
    return checks.finite_where_weighted(h, "h", wt), checks.frequencies_where_weighted(w, wt), wt


def _stacked_samples(stack: Stack, h: Any, w: Array, wt: Any) -> tuple[Array, Array, Array | None]:
    if h.shape[-1] != w.size:
        raise ValueError(
            f"h and w must have the same length, but h has {h.shape[-1]} samples along axis "
            f"{stack.axis} and w has {w.size}."
        )
    wt = None if wt is None else stack.read(wt, "wt")
    if wt is not None and wt.ndim == 1:
        wt = checks.as_weights(wt, "wt", w, "w")
    elif wt is not None:
        unusable = (wt.real.min(axis=-1) < 0) | ~wt.any(axis=-1) | np.iscomplex(wt).any(axis=-1)
        stack.check(lambda row: checks.as_weights(row, "wt", w, "w"), unusable | not_finite(wt), wt)
        wt = wt.real
    w = checks.frequencies_where_weighted(w, counted_anywhere(wt))
    stack.check(_samples, not_finite(h, wt), h, w, wt)
    return h, w, wt


def _iteration_limit(value: Any) -> int:
    if is_default(value):
        return _DEFAULT_ITER
    if checks.as_number(value, "iter", "a whole number >= 0", lambda x: x >= 0) == math.inf:
        return sys.maxsize
    return min(checks.as_count(value, "iter"), sys.maxsize)


def read_stmcb(args: tuple[Any, ...], kwargs: dict[str, Any]) -> StmcbCall:
    """Read the arguments of `stmcb`, whose second is an order or an input signal."""
    if "y" in kwargs and "h" not in kwargs and not args:
        kwargs = {"h" if name == "y" else name: value for name, value in kwargs.items()}
    # Only the two-signal form can have six arguments, which settles a one-sample x.
    if len(args) > 1 and (len(args) == 6 or _size(args[1]) != 1):
        if "x" in kwargs:
            raise TypeError("stmcb() got x twice: as its second argument and as a keyword.")
        args, kwargs = args[:1] + args[2:], {**kwargs, "x": args[1]}
    return _bind("stmcb", StmcbCall, args, kwargs)


class StmcbCall:
    """The checked arguments of `stmcb`. `x` is None in the impulse form."""

    def __init__(
        self,
        h: ArrayLike,
        nb: ArrayLike,
        na: ArrayLike,
        niter: ArrayLike | None = None,
        ai: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
        axis: int | None = None,
    ) -> None:
        self.nb, self.na = checks.as_order(nb, "nb"), checks.as_order(na, "na")
        self.stack, self.y = read_signals(h, "h" if x is None else "y", axis)
        self.x = None if x is None else _input(x, self.y, self.stack)
        self.niter = _DEFAULT_NITER if is_default(niter) else checks.as_count(niter, "niter", 1)
        self.ai = None if is_default(ai) else _first_denominator(ai, self.stack)


def _input(value: Any, y: Array, stack: Stack | None) -> Array:
    if stack:
        return stack.require_finite(stack.read(value, "x"), "x")
    x = checks.as_signal(value, "x", None)
    checks.require_same_length(y, "y", x, "x")
    return x


def _first_denominator(value: Any, stack: Stack | None = None) -> Array:
    if stack:
        ai = stack.read(value, "ai", any_length=True)
        stack.check(_first_denominator, not_finite(ai) | (ai[..., 0] == 0), ai)
        return ai
    ai = checks.as_signal(value, "ai", None)
    if ai[0] == 0:
        raise ValueError("ai takes a denominator whose first coefficient is not 0, usually 1.")
    return ai


def read_signals(value: Any, name: str, axis: Any) -> tuple[Stack | None, Array]:
    """Read a finite signal, or a stack of them."""
    stack, signals = read_stack(value, name, axis)
    if stack is None:
        return None, checks.as_signal(signals, name, "axis")
    return stack, stack.require_finite(signals, name)
