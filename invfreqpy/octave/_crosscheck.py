"""`crosscheck`: run a call on both sides, and explain any difference."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as checks
from .._linalg.arrays import EPS
from .._warnings import RankWarning, collected_warnings
from ._calls import Call, Pair, matlab_arguments, read_call
from ._session import DEFAULT_TIMEOUT, OctaveError, call_octave

_NUDGE = 1e-13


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
        ``"ill-conditioned"`` or ``"unexplained"``.
    ours, theirs : tuple of ndarray
        Each side's ``(b, a)``, normalised alike. `theirs` is NaN if the signal package failed.
    """

    agrees: bool
    difference: float
    reference: str
    reason: str | None
    ours: Pair = field(repr=False)
    theirs: Pair = field(repr=False)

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
        A path names your own ``.m`` file, whose function gets the arguments in MATLAB's form,
        with 1-D arrays as columns, and returns ``[b, a]``.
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
        If the call fails in Octave, and no known fault explains that.
    TimeoutError
        If Octave does not answer in time.

    Notes
    -----
    Calls share an Octave of their own, in an empty folder, and leave your oct2py sessions alone.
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
    >>> crosscheck("invfreqz", h, w, 3, 4).reason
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
        b, a = call_octave(file.stem, *arguments, folder=str(file.parent), timeout=timeout)
        theirs = _normalized(call, b, a)
    elif call.signal is not None and reference != "invfreqpy":
        name, theirs = "signal", _from_signal(call, ours, timeout)
    else:
        name, theirs = "invfreqpy", _from_reference(call, timeout)
    difference = _difference(call, ours, theirs)
    reason = _explain(call, ours, difference, name, rtol, timeout) if difference > rtol else None
    return CrossCheck(reason is None, difference, name, reason, ours, theirs)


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


def _normalized(call: Call, b: Any, a: Any) -> Pair:
    if not all(np.size(each) and np.asarray(each).dtype.kind in "biufc" for each in (b, a)):
        raise OctaveError(f"Octave returned {b!r:.40} and {a!r:.40}, not the coefficients [b, a].")
    with np.errstate(all="ignore"):
        return b / a[call.fixed], a / a[call.fixed]


def _from_reference(call: Call, timeout: float) -> Pair:
    b, a = call_octave(*call.reference, timeout=timeout)
    return b, a


def _from_signal(call: Call, ours: Pair, timeout: float) -> Pair:
    assert call.signal is not None
    try:
        b, a = call_octave(*call.signal, signal=True, timeout=timeout)
    except OctaveError:
        if not call.faults:
            raise
        return ours[0] * np.nan, ours[1] * np.nan
    return _normalized(call, b, a)


def _difference(call: Call, ours: Pair, theirs: Pair) -> float:
    worst = 0.0
    for mine, other in zip(ours, theirs, strict=True):
        if mine.shape != other.shape or not np.isfinite(other).all():
            return math.inf
        with np.errstate(all="ignore"):
            log_scale = -math.log(call.frequency_unit) * np.arange(mine.size)
            scale = np.exp(log_scale - log_scale.max())
            gap = np.abs((mine - other) * scale).max()
            worst = max(worst, float(gap / np.abs(mine * scale).max()) if gap else 0.0)
    return worst


def _explain(
    call: Call, ours: Pair, difference: float, reference: str, rtol: float, timeout: float
) -> str:
    used_signal = reference == "signal"
    # A fault takes the blame only if our result stands up to the other reference.
    if used_signal and call.faults:
        second_opinion = _difference(call, ours, _from_reference(call, timeout))
        if second_opinion <= max(rtol, 1e-4 * min(difference, 1)):
            return "known fault of Octave's signal package: " + "; ".join(call.faults)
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
