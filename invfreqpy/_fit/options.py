"""The options that the fitting functions share, checked once."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from .. import _checks as checks
from .._data import Data
from .._methods.iteration import Settings
from .._polynomial.warping import bark_coefficient
from .._search.driver import Request
from .known import read_constraints, read_dc_gain, read_max_gain, require_room
from .methods import Entry, choose

HEADROOM = 20.0
# Too high an order is allowed, up to the point where it would only waste a long time.
_MAX_UNDETERMINED = 400


class Given(NamedTuple):
    """The options as the caller gave them."""

    method: Any = "auto"
    target: Any = None
    max_radius: Any = None
    delay: Any = 0
    warp: Any = 0
    p: Any = 2
    headroom: Any = HEADROOM
    stable: Any = True
    known_poles: Any = ()
    known_zeros: Any = ()
    dc_gain: Any = None
    real_poles: Any = False
    max_gain: Any = None
    robust: Any = False
    maxiter: Any = None
    tol: Any = None
    callback: Any = None
    progress: Any = False

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Given":
        """Pick them out of a function's arguments."""
        return cls(**{name: arguments[name] for name in cls._fields if name in arguments})


class Options(NamedTuple):
    """The options, once they have been checked."""

    method: Entry
    request: Request
    robust: bool
    callback: Callable[[Any], object] | None
    progress: bool


def read_options(data: Data, nb: Any, na: Any, given: Given) -> Options:
    """Check each option, and that the method can honour all that are given."""
    p, warp = _read_p(given.p), _read_warp(given.warp, data)
    headroom = _read_headroom(given.headroom)
    progress = checks.as_flag(given.progress, "progress")
    robust = checks.as_flag(given.robust, "robust")
    known = read_constraints(
        data, given.max_radius, given.stable, given.real_poles, given.known_poles, given.known_zeros
    )
    plain = "target", "max_radius", "dc_gain", "max_gain", "maxiter", "tol", "callback"
    used = {name: getattr(given, name) is not None for name in plain} | data.options_given()
    used |= {"p": p != 2, "warp": warp != 0, "headroom": headroom not in (HEADROOM, math.inf)}
    used |= {"stable=False": not known.stable, "real_poles": known.real_poles, "progress": progress}
    used |= {"known_poles": known.known_poles.size > 0, "known_zeros": known.known_zeros.size > 0}
    used["robust=True"] = robust
    entry = choose(given.method, data.kind, (name for name in used if used[name]))
    if given.callback is not None and not callable(given.callback):
        raise TypeError(f"callback takes a function of one Fit, not {given.callback!r:.60}.")
    if entry.iterates is not None and (nb is None or na is None):
        raise ValueError("Give both orders, nb and na. Only method='auto' can choose them.")
    if given.target is not None and nb is not None and na is not None:
        raise ValueError("target chooses the orders, so leave out nb and na, or one of them.")
    tol = entry.tol if given.tol is None else checks.as_positive(given.tol, "tol", or_zero=True)
    dc_gain, known = read_dc_gain(given.dc_gain, data, known)
    request = Request(
        None if nb is None else checks.as_order(nb, "nb"),
        None if na is None else checks.as_order(na, "na"),
        Settings(tol, p, data.decibels),
        entry.maxiter if given.maxiter is None else checks.as_count(given.maxiter, "maxiter"),
        None if given.target is None else checks.as_positive(given.target, "target"),
        _read_delay(given.delay, data),
        warp,
        headroom,
        read_max_gain(given.max_gain, data, known, dc_gain),
        known,
        dc_gain,
    )
    require_room(request, data)
    unknowns = sum(request.orders(0)) + 1
    if unknowns > max(data.equations, _MAX_UNDETERMINED):
        raise ValueError(
            f"nb and na make {unknowns} unknowns, but the data give only {data.equations} "
            "equations. Lower the orders."
        )
    return Options(entry, request, robust, given.callback, progress)


def _read_headroom(value: Any) -> float:
    takes = "a number of decibels >= 0, or inf for a free fit"
    headroom = checks.as_number(value, "headroom", takes)
    if headroom < 0:
        raise ValueError(f"headroom takes {takes}, not {headroom:g}.")
    return headroom


def _read_p(value: Any) -> float:
    takes = "a finite number >= 2 (about 50 comes close to the least peak error)"
    p = checks.as_number(value, "p", takes)
    if not 2 <= p < math.inf:
        raise ValueError(f"p takes {takes}, not {p:g}.")
    return p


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
    warp = checks.as_number(value, "warp", takes)
    if not -1 < warp < 1:
        raise ValueError(f"warp takes {takes}, not {warp:g}.")
    if warp and data.analog:
        raise ValueError("warp is for digital fits; with analog=True, use weight instead.")
    return warp


def _read_delay(value: Any, data: Data) -> float | Literal["auto"]:
    takes = "a finite number or 'auto'"
    if isinstance(value, str):
        if value != "auto":
            raise ValueError(f"delay takes {takes}, not {value!r}.")
        return "auto"
    delay = checks.as_number(value, "delay", takes)
    if math.isinf(delay):
        raise ValueError(f"delay takes {takes}, not {delay:g}.")
    if not data.allows(delay):
        raise ValueError(
            f"For signals in time, delay takes a whole number of samples that leaves some of the "
            f"{data.y.size} to fit, not {delay:g}. fit_frequency takes a fractional delay."
        )
    return delay
