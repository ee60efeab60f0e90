"""`crosscheck`: run a call here and in Octave."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as checks
from ._calls import Call, Pair, matlab_arguments, read_call
from ._difference import KNOWN_FAULT, compare, explain, normalized
from ._session import DEFAULT_TIMEOUT, OctaveError, OctaveUnavailableError, call_octave

_SHAPES = "\nWith rows: {}\nIf it needs both rows and columns, shape each: h[None] is a row."


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """The outcome of `crosscheck`. It is true if the two sides agree.

    Attributes
    ----------
    agrees : bool
        Whether `difference` is within ``rtol``, and the two filters' responses are within
        ``sqrt(rtol)`` of each other, relative to the peak of ours.
    difference : float
        The largest difference in `b` or in `a`, relative to that vector's largest coefficient.
        Analog coefficients are first scaled to the highest frequency.
    reference : str
        What Octave ran: ``"signal"``, its signal package; ``"invfreqpy"``, this project's
        dense ``.m`` reference; or the path of your own file.
    reason : str or None
        None if they agree. Otherwise a sentence that starts with ``"known fault"``,
        ``"ill-conditioned"`` or ``"unexplained"``. The last two say how far apart the
        coefficients and responses are, or name a NaN, a wrong length or swapped outputs.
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
        return (self.reason or "").startswith(KNOWN_FAULT)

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
        The largest `CrossCheck.difference` that counts as agreement. The responses must also
        agree to ``sqrt(rtol)``, at the call's own frequencies or for its own input signal.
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
        name, arguments = str(file), matlab_arguments(function, args, kwargs)
        theirs, signal = _from_file(call, ours, file, arguments, rtol, timeout)
        if signal and compare(call, ours, theirs).rtol > rtol:
            signal = _is_from_signal(call, theirs, function, arguments, timeout)
    elif call.signal is not None and reference != "invfreqpy":
        name, theirs, signal = "signal", _from_signal(call, ours, timeout), True
    else:
        name, theirs, signal = "invfreqpy", call_octave(*call.reference, timeout=timeout), False
    difference, reason = compare(call, ours, theirs), None
    agrees = difference.rtol <= rtol
    if not agrees:
        reason = explain(call, ours, theirs, name, signal, rtol, timeout)
    return CrossCheck(agrees, difference.coefficients, name, reason, ours, normalized(call, theirs))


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


def _from_file(
    call: Call, ours: Pair, file: Path, arguments: list[Any], rtol: float, timeout: float
) -> tuple[Pair, bool]:
    """The file's result, and whether it called the signal package's fitting routine."""
    results, errors = [], []
    for rows in False, True:  # A 1-D array is neither, so the file may have whichever suits.
        try:
            b, a, signal = call_octave(file, *arguments, results=3, rows=rows, timeout=timeout)
        except OctaveError as error:
            errors.append(str(error))
            continue
        results.append(((b, a), bool(signal.any())))
        if compare(call, ours, (b, a)).rtol <= rtol:
            break
    if not results:
        advice = "" if errors[0] == errors[1] else _SHAPES.format(errors[1])
        raise OctaveError(errors[0] + advice)
    return min(results, key=lambda result: compare(call, ours, result[0]).rtol)


def _is_from_signal(
    call: Call, theirs: Pair, function: str, arguments: list[Any], timeout: float
) -> bool:
    """Whether a file's result is the signal package's own, and so shares its faults."""
    try:
        package = call_octave(function, *arguments, signal=True, timeout=timeout)
    except (OctaveError, OctaveUnavailableError):
        return False
    first, second = (np.concatenate(normalized(call, pair)) for pair in (theirs, package))
    return first.shape == second.shape and np.allclose(first, second, 1e-12, 0, equal_nan=True)


def _from_signal(call: Call, ours: Pair, timeout: float) -> Pair:
    assert call.signal is not None
    try:
        return call_octave(*call.signal, signal=True, timeout=timeout)
    except OctaveError:
        if not call.faults:
            raise
        return ours[0] * np.nan, ours[1] * np.nan
