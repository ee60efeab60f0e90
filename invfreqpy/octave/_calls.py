"""Reading a call into what `crosscheck` needs to run it on both sides."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._linalg.arrays import Array
from ..matlab import invfreqs, invfreqz, prony, stmcb, yulewalk
from ..matlab._calls import InvfreqCall, read_invfreq, read_stmcb
from ..matlab._yulewalk import yulewalk_arguments

Pair = tuple[Array, Array]

_INVFREQ_PARAMETERS = "h", "w", "nb", "na", "wt", "iter", "tol"
_PARAMETERS = {
    "invfreqz": _INVFREQ_PARAMETERS,
    "invfreqs": _INVFREQ_PARAMETERS,
    "prony": ("h", "nb", "na"),
    "stmcb": ("h", "nb", "na", "niter", "ai"),
    "yulewalk": ("n", "f", "m", "npt", "lap"),
}


class Call(NamedTuple):
    """What `crosscheck` needs to know about a call."""

    #: The response, output or magnitude, and our function with every other argument bound.
    data: Array
    ours: Callable[[Array], Pair]
    #: The response of any ``b, a`` at the call's own frequencies, or to its own input.
    response: Callable[[Array, Array], Array]
    #: A function's name and its arguments: in our references, and in the signal package.
    reference: tuple[Any, ...]
    signal: tuple[Any, ...] | None = None
    #: The signal package's faults that this call meets.
    faults: tuple[str, ...] = ()
    #: For analog coefficients, the frequency at which they are comparable.
    frequency_unit: float = 1.0
    #: The index of the coefficient of `a` that is 1.
    fixed: int = 0


def read_call(function: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Call:
    """Check the arguments as the function itself would."""
    if kwargs.get("axis") is not None:
        raise ValueError("crosscheck takes one problem at a time; leave out axis.")
    if function in ("invfreqz", "invfreqs"):
        return _invfreq(function, read_invfreq(function == "invfreqs", args, kwargs))
    if function == "prony":
        return _prony(*args, **kwargs)
    if function == "stmcb":
        call = read_stmcb(args, kwargs)
        y, x, options = call.y, call.x, (call.nb, call.na, call.niter, call.ai)
        response = partial(_output, x, y.size)
        reference: tuple[Any, ...] = "ref_stmcb", y, x, *options
        return Call(y, lambda data: stmcb(data, *options, x=x), response, reference)
    if function == "yulewalk":
        n, f, m, npt, lap = yulewalk_arguments(*args, **kwargs)
        response = partial(_frequency_response, np.linspace(0, math.pi, npt + 1), False)
        reference = "ref_yulewalk", n, f, m, npt, lap
        return Call(m, lambda data: yulewalk(n, f, data, npt, lap), response, reference)
    raise ValueError(f"function takes one of {list(_PARAMETERS)}, not {function!r:.60}.")


def matlab_arguments(function: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> list[Any]:
    """A valid call's arguments as they were given, but all by position, as MATLAB takes them."""
    if not kwargs.get("monic", True):
        raise ValueError("monic=False has no form in MATLAB, so a .m file cannot be given it.")
    names = list(_PARAMETERS[function])
    values = [arg for arg in args if not isinstance(arg, str)]
    if function == "stmcb" and read_stmcb(args, kwargs).x is not None and "x" not in kwargs:
        names.insert(1, "x")
    named = {"h": kwargs.get("y"), **kwargs}
    values = values[: len(names)] + [named.get(name) for name in names[len(values) :]]
    while values[-1] is None:
        values.pop()
    if kwargs.get("x") is not None:
        values.insert(1, kwargs["x"])
    if kwargs.get("complex") or (len(args) > 2 and isinstance(args[2], str)):
        values.insert(2, "complex")
    return values


def _prony(h: Any, nb: Any, na: Any, *, axis: None = None) -> Call:
    h, nb, na = checks.as_signal(h, "h", None), checks.as_order(nb, "nb"), checks.as_order(na, "na")
    response = partial(_output, None, h.size)
    return Call(h, lambda data: prony(data, nb, na), response, ("ref_prony", h, nb, na))


def _invfreq(function: str, call: InvfreqCall) -> Call:
    analog = function == "invfreqs"
    h, w, nb, na, wt = call.h, call.w, call.nb, call.na, call.wt
    tol = None if call.iter is None else call.tol
    fit = partial(invfreqs, monic=call.monic) if analog else invfreqz
    steps = None if call.iter is None else min(call.iter, 10**9)
    in_package = call.real and call.iter is None
    return Call(
        h,
        lambda data: fit(data, w, nb, na, wt, call.iter, tol, complex=not call.real),
        partial(_frequency_response, w if wt is None else w[wt > 0], analog),
        ("ref_invfreq", analog, call.real, h, w, nb, na, wt, steps, call.tol, call.monic),
        (function, h, w, nb, na, *([] if wt is None else [wt])) if in_package else None,
        _known_faults(call, analog),
        (float(np.abs(w).max()) or 1.0) if analog else 1.0,
        0 if call.monic else -1,
    )


def _known_faults(call: InvfreqCall, analog: bool) -> tuple[str, ...]:
    applies = {
        "it is wrong whenever nb and na differ by one": abs(call.nb - call.na) == 1,
        "it ignores weights": call.wt is not None and np.ptp(call.wt) > 0,
        "it ignores iter and tol": call.iter is not None,
        "it replaces frequencies outside [0, pi] by its own grid": (
            not analog and (call.w.min() < 0 or call.w.max() > math.pi)
        ),
        "its invfreqs fixes a(end) = 1, so compare with monic=False and reference='signal'": (
            analog and call.monic and call.na > 0
        ),
    }
    return tuple(fault for fault, met in applies.items() if met)


def _frequency_response(w: Array, analog: bool, b: Array, a: Array) -> Array:
    if analog:
        return np.polyval(b, 1j * w) / np.polyval(a, 1j * w)
    delay = np.exp(-1j * w)
    return np.polyval(b[::-1], delay) / np.polyval(a[::-1], delay)


def _output(x: Array | None, length: int, b: Array, a: Array) -> Array:
    """The response to `x`, or to an impulse if that is None."""
    from scipy.signal import lfilter, unit_impulse  # Slow to import.

    return lfilter(b, a, unit_impulse(length) if x is None else x)
