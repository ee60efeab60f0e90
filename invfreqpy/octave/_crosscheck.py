"""`crosscheck`: run a call on both sides, and explain any difference."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._linalg.arrays import EPS, Array
from .._warnings import RankWarning, collected_warnings
from ..matlab import invfreqs, invfreqz, prony, stmcb, yulewalk
from ..matlab._calls import InvfreqCall, read_invfreq, read_stmcb
from ..matlab._yulewalk import yulewalk_arguments
from ._session import DEFAULT_TIMEOUT, OctaveError, call_octave

Pair = tuple[Array, Array]

_INVFREQ_PARAMETERS = "h", "w", "nb", "na", "wt", "iter", "tol"
_PARAMETERS = {
    "invfreqz": _INVFREQ_PARAMETERS,
    "invfreqs": _INVFREQ_PARAMETERS,
    "prony": ("h", "nb", "na"),
    "stmcb": ("h", "nb", "na", "niter", "ai"),
    "yulewalk": ("n", "f", "m", "npt", "lap"),
}
_NUDGE = 1e-13
_SHAPES = "\nWith rows: {}\nIf it needs both rows and columns, shape each: h[None] is a row."
_KNOWN_FAULT = "known fault of Octave's signal package: "


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """The outcome of `crosscheck`. It is true if the two sides agree.

    Attributes
    ----------
    agrees : bool
        Whether `difference` is within the tolerance.
    difference : float
        The largest difference in `b` or in `a`, relative to that vector's largest coefficient.
        Analog coefficients are first scaled to the highest frequency.
    reference : str
        What Octave ran: ``"signal"``, its signal package; ``"invfreqpy"``, this project's
        dense ``.m`` reference; or the path of your own file.
    reason : str or None
        None if they agree. Otherwise a sentence that starts with ``"known fault"``,
        ``"ill-conditioned"`` or ``"unexplained"``. The last names a NaN, a wrong length or
        swapped outputs.
    known_fault : bool
        Whether a known fault of Octave's signal package explains the difference.
    ours, theirs : tuple of ndarray
        Each side's ``(b, a)``, normalised alike. `theirs` is NaN if the signal package failed.
    """

    agrees: bool
    difference: float
    reference: str
    reason: str | None
    ours: Pair = field(repr=False)
    theirs: Pair = field(repr=False)

    @property
    def known_fault(self) -> bool:
        return (self.reason or "").startswith(_KNOWN_FAULT)

    def __bool__(self) -> bool:
        return self.agrees


def crosscheck(
    function: str,
    /,
    *args: Any,
    reference: str | os.PathLike[str] = "auto",
    rtol: float = 1e-8,
    timeout: float = DEFAULT_TIMEOUT,
    **kwargs: Any,
) -> CrossCheck:
    """Run a call here and in GNU Octave, and compare the results.

    Parameters
    ----------
    function : {"invfreqz", "invfreqs", "stmcb", "prony", "yulewalk"}
        The function to call.
    *args, **kwargs
        Its arguments, in any of its forms.
    reference : {"auto", "signal", "invfreqpy"} or path, optional
        What Octave runs. By default its signal package if that has the feature, which is the
        direct real fit of `invfreqz` and `invfreqs`, and else this project's ``.m`` reference.
        A path names your own ``.m`` file, whose function gets the arguments in MATLAB's form
        and returns ``[b, a]``. It gets 1-D arrays as columns, and again as rows if it then fails
        or differs.
    rtol : float, optional
        The largest `CrossCheck.difference` that counts as agreement.
    timeout : float, optional
        Seconds to wait for each answer from Octave.

    Returns
    -------
    CrossCheck

    Raises
    ------
    OctaveUnavailableError
        If something has to be installed.
    OctaveError
        If the call fails in Octave, and no known fault explains that; or if Octave would run
        another function in place of your file.
    TimeoutError
        If Octave does not answer in time.

    Notes
    -----
    Calls share an Octave of their own, and leave your oct2py sessions alone.
    The ``.m`` references are a second implementation of the same rules, not evidence of what
    MATLAB does.

    Examples
    --------
    >>> from scipy import signal
    >>> from invfreqpy.octave import crosscheck
    >>> w, h = signal.freqz(*signal.butter(4, 0.3))
    >>> check = crosscheck("invfreqz", h, w, 4, 4)
    >>> check.agrees, check.reference
    (True, 'signal')
    >>> check = crosscheck("invfreqz", h, w, 3, 4)
    >>> check.agrees, check.known_fault
    (False, True)
    >>> check.reason
    "known fault of Octave's signal package: it is wrong whenever nb and na differ by one"
    """
    rtol, timeout = checks.as_positive(rtol, "rtol"), checks.as_positive(timeout, "timeout")
    call = read_call(function, args, kwargs)
    file = None if reference in ("auto", "signal", "invfreqpy") else _m_file(reference)
    if reference == "signal" and call.signal is None:
        raise ValueError(
            "reference='signal' covers only the direct real fit of invfreqz and invfreqs; "
            "use reference='invfreqpy'."
        )
    ours = call.ours(call.data)
    if file:
        arguments = matlab_arguments(function, args, kwargs)
        name, theirs = str(file), _from_file(call, ours, file, arguments, rtol, timeout)
    elif call.signal is not None and reference != "invfreqpy":
        name, theirs = "signal", _from_signal(call, ours, timeout)
    else:
        name, theirs = "invfreqpy", call_octave(*call.reference, timeout=timeout)
    difference = _difference(call, ours, theirs)
    reason = None if difference <= rtol else _explain(call, ours, theirs, name, rtol, timeout)
    return CrossCheck(reason is None, difference, name, reason, ours, _normalized(call, theirs))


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
        call = read_stmcb(args, kwargs)
        y, x, options = call.y, call.x, (call.nb, call.na, call.niter, call.ai)
        return Call(y, lambda data: stmcb(data, *options, x=x), ("ref_stmcb", y, x, *options))
    if function == "yulewalk":
        n, f, m, *grid = yulewalk_arguments(*args, **kwargs)
        return Call(m, lambda data: yulewalk(n, f, data, *grid), ("ref_yulewalk", n, f, m, *grid))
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
    h, w, nb, na, wt = call.h, call.w, call.nb, call.na, call.wt
    tol = None if call.iter is None else call.tol
    fit = partial(invfreqs, monic=call.monic) if analog else invfreqz
    steps = None if call.iter is None else min(call.iter, 10**9)
    in_package = call.real and call.iter is None
    return Call(
        h,
        lambda data: fit(data, w, nb, na, wt, call.iter, tol, complex=not call.real),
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


def _m_file(reference: Any) -> Path:
    if not isinstance(reference, (str, os.PathLike)) or Path(reference).suffix != ".m":
        raise ValueError(
            "reference takes 'auto', 'signal', 'invfreqpy' or the path of a .m file, "
            f"not {reference!r:.60}."
        )
    file = Path(reference).expanduser().absolute()
    if not file.is_file():
        raise FileNotFoundError(f"reference names {file}, which is not a file.")
    return file


def _normalized(call: Call, pair: Pair) -> Pair:
    b, a = pair
    with np.errstate(all="ignore"):
        return b / a[call.fixed], a / a[call.fixed]


def _from_file(
    call: Call, ours: Pair, file: Path, arguments: list[Any], rtol: float, timeout: float
) -> Pair:
    """A 1-D array is neither a row nor a column, so the file may have it whichever way suits."""
    results, errors = [], []
    for rows in False, True:
        try:
            results.append(call_octave(file, *arguments, rows=rows, timeout=timeout))
        except OctaveError as error:
            errors.append(str(error))
        if results and _difference(call, ours, results[-1]) <= rtol:
            break
    if not results:
        advice = "" if errors[0] == errors[1] else _SHAPES.format(errors[1])
        raise OctaveError(errors[0] + advice)
    return min(results, key=lambda pair: _difference(call, ours, pair))


def _from_signal(call: Call, ours: Pair, timeout: float) -> Pair:
    assert call.signal is not None
    try:
        return call_octave(*call.signal, signal=True, timeout=timeout)
    except OctaveError:
        if not call.faults:
            raise
        return ours[0] * np.nan, ours[1] * np.nan


def _difference(call: Call, ours: Pair, theirs: Pair) -> float:
    worst = 0.0
    for mine, other in zip(ours, _normalized(call, theirs), strict=True):
        if mine.shape != other.shape or not np.isfinite(other).all():
            return math.inf
        with np.errstate(all="ignore"):
            log_scale = -math.log(call.frequency_unit) * np.arange(mine.size)
            scale = np.exp(log_scale - log_scale.max())
            gap = np.abs((mine - other) * scale).max()
            worst = max(worst, float(gap / np.abs(mine * scale).max()) if gap else 0.0)
    return worst


def _malformed(call: Call, ours: Pair, theirs: Pair, near: float) -> str | None:
    """What is wrong with the form of their result, which no rounding could excuse."""
    if _difference(call, ours, (theirs[1], theirs[0])) <= near:
        return "returned b and a swapped; the order is [b, a]"
    for name, mine, other in zip("ba", ours, theirs, strict=True):
        if mine.size != other.size:
            return f"returned {name} with the wrong length: {other.size} values, not {mine.size}"
        if not np.isfinite(other).all():
            return f"returned {'NaN' if np.isnan(other).any() else 'infinity'} in {name}"
    return None if theirs[1][call.fixed] else "returned 0 for the coefficient of a that is fixed"


def _explain(
    call: Call, ours: Pair, theirs: Pair, reference: str, rtol: float, timeout: float
) -> str:
    used_signal, difference = reference == "signal", _difference(call, ours, theirs)
    near = max(rtol, 1e-4 * min(difference, 1))
    # A fault takes the blame only if our result stands up to the other reference.
    if used_signal and call.faults:
        second_opinion = call_octave(*call.reference, timeout=timeout)
        if _difference(call, ours, second_opinion) <= near:
            return _KNOWN_FAULT + "; ".join(call.faults)
    if reference.endswith(".m") and (flaw := _malformed(call, ours, theirs, near)):
        return f"unexplained: {reference} {flaw}"
    nudge = _NUDGE * np.random.default_rng(0).standard_normal(call.data.size)
    with collected_warnings() as caught:
        condition = _difference(call, ours, call.ours(call.data * (1 + nudge))) / _NUDGE
    if any(category is RankWarning for _, category in caught):
        return "ill-conditioned: the problem is rank deficient, so it has many solutions"
    if 1e4 * EPS * condition > min(difference, 1):
        return f"ill-conditioned: the coefficients magnify rounding by about {condition:.0e}"
    decades = abs(math.log10(call.frequency_unit)) * (max(ours[0].size, ours[1].size) - 1)
    if used_signal and decades > 6:
        return f"ill-conditioned in Octave, whose powers of w span {decades:.0f} decades"
    if reference.endswith(".m"):
        return f"unexplained: {reference} differs by more than rounding accounts for"
    return "unexplained: neither a known fault nor rounding accounts for this; please report it"
