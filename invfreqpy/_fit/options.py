"""The options that the fitting functions share, checked once."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from .. import _checks as checks
from .._driver import HEADROOM, Request
from .._kinds.data import Data
from .._methods.iteration import Settings
from .._polynomial.warping import bark_coefficient
from .known import read_constraints, read_dc_gain, read_max_gain, require_room
from .methods import Entry, choose

# Too high an order is allowed, up to the point where it would only waste a long time.
_MAX_UNDETERMINED = 400


class Options(NamedTuple):
    """The options, once they have been checked."""

    method: Entry
    request: Request
    robust: bool
    callback: Callable[[Any], object] | None
    progress: bool


def read_options(data: Data, given: dict[str, Any]) -> Options:
    """Check each of a function's arguments that is an option, and that the method can honour it."""
    takes = "a finite number >= 2 (about 50 comes close to the least peak error)"
    p = checks.as_number(given.get("p", 2), "p", takes, lambda x: 2 <= x < math.inf)
    takes = "a number of decibels >= 0, or inf for a free fit"
    if (headroom := given["headroom"]) is not None:
        headroom = checks.as_number(headroom, "headroom", takes, lambda x: x >= 0)
    progress, robust = (checks.as_flag(given[name], name) for name in ("progress", "robust"))
    warp, known = _read_warp(given.get("warp", 0), data), read_constraints(data, given)
    plain = "target", "max_radius", "dc_gain", "max_gain", "maxiter", "tol", "callback"
    used = {name: given.get(name) is not None for name in plain} | data.options_given()
    used |= {"p": p != 2, "warp": warp != 0, "headroom": headroom not in (None, HEADROOM, math.inf)}
    used |= {"stable=False": not known.stable, "real_poles": known.real_poles, "progress": progress}
    used |= {"known_poles": known.known_poles.size > 0, "known_zeros": known.known_zeros.size > 0}
    used["robust=True"] = robust
    entry = choose(given.get("method", "auto"), data.kind, (name for name in used if used[name]))
    nb, na, target, callback = map(given.get, ("nb", "na", "target", "callback"))
    if callback is not None and not callable(callback):
        raise TypeError(f"callback takes a function of one Fit, not {callback!r:.60}.")
    if entry.iterates is not None and (nb is None or na is None):
        raise ValueError("Give both orders, nb and na. Only method='auto' can choose them.")
    if target is not None and nb is not None and na is not None:
        raise ValueError("target chooses the orders, so leave out nb and na, or one of them.")
    tol = checks.as_positive(given["tol"], "tol", or_zero=True) if used["tol"] else entry.tol
    dc_gain, known = read_dc_gain(given.get("dc_gain"), data, known)
    request = Request(
        None if nb is None else checks.as_order(nb, "nb"),
        None if na is None else checks.as_order(na, "na"),
        Settings(tol, p, data.decibels),
        checks.as_count(given["maxiter"], "maxiter") if used["maxiter"] else entry.maxiter,
        None if target is None else checks.as_positive(target, "target"),
        _read_delay(given.get("delay", 0), data),
        warp,
        headroom,
        read_max_gain(given.get("max_gain"), data, known, dc_gain),
        known,
        dc_gain,
        isinstance(given.get("weight"), str),
    )
    require_room(request, data)
    unknowns = sum(request.orders(0)) + 1
    if unknowns > max(data.equations, _MAX_UNDETERMINED):
        raise ValueError(
            f"nb and na make {unknowns} unknowns, but the data give only {data.equations} "
            "equations. Lower the orders."
        )
    return Options(entry, request, robust, callback, progress)


def _read_warp(value: Any, data: Data) -> float:
    takes = "a coefficient in (-1, 1), or 'bark'"
    if isinstance(value, str):
        if value != "bark":
            raise ValueError(f"warp takes {takes}, not {value!r}.")
        if data.fs is None:
            raise ValueError("warp='bark' needs fs, the sampling rate in Hz, of digital data.")
        if data.fs < 1000:
            raise ValueError(f"warp='bark' needs an audio rate in Hz, but fs is {data.fs:g}.")
        return bark_coefficient(data.fs)
    warp = checks.as_number(value, "warp", takes, lambda x: -1 < x < 1)
    if warp and data.analog:
        raise ValueError("warp is for digital fits; with analog=True, use weight instead.")
    return warp


def _read_delay(value: Any, data: Data) -> float | Literal["auto"]:
    takes = "a finite number or 'auto'"
    if isinstance(value, str):
        if value != "auto":
            raise ValueError(f"delay takes {takes}, not {value!r}.")
        return "auto"
    delay = checks.as_number(value, "delay", takes, math.isfinite)
    if not data.allows(delay):
        raise ValueError(
            f"For signals in time, delay takes a whole number of samples that leaves some of the "
            f"{data.y.size} to fit, not {delay:g}. fit_frequency takes a fractional delay."
        )
    return delay
