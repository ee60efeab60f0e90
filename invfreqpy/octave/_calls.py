"""One checked call of a MATLAB function, as each side is to run it."""

import math
from collections.abc import Callable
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
    "yulewalk": ("n", "f", "m"),
}


class Call(NamedTuple):
    """What `crosscheck` needs to know about a call."""

    #: The response, output or magnitude, and our function with every other argument bound.
    data: Array
    ours: Callable[[Array], Pair]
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
        y, x, nb, na, niter, ai, _ = read_stmcb(args, kwargs)
        options = nb, na, niter, ai
        return Call(y, lambda data: stmcb(data, *options, x=x), ("ref_stmcb", y, x, *options))
    if function == "yulewalk":
        n, f, m = yulewalk_arguments(*args, **kwargs)
        return Call(m, lambda data: yulewalk(n, f, data), ("ref_yulewalk", n, f, m))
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
    return Call(h, lambda data: prony(data, nb, na), ("ref_prony", h, nb, na))


def _invfreq(function: str, call: InvfreqCall) -> Call:
    analog = function == "invfreqs"
    h, w, nb, na, wt = call[:5]
    tol = None if call.iter is None else call.tol

    def ours(data: Array) -> Pair:
        args = data, w, nb, na, wt, call.iter, tol
        if analog:
            return invfreqs(*args, complex=not call.real, monic=call.monic)
        return invfreqz(*args, complex=not call.real)

    steps = None if call.iter is None else min(call.iter, 10**9)
    in_package = call.real and call.iter is None
    return Call(
        h,
        ours,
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
        "it replaces frequencies outside [0, pi] by its own grid": (
            not analog and (call.w.min() < 0 or call.w.max() > math.pi)
        ),
        "its invfreqs fixes a(end) = 1, so compare with monic=False": (
            analog and call.monic and call.na > 0
        ),
    }
    return tuple(fault for fault, met in applies.items() if met)
