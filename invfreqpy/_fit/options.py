"""The options that the fitting functions share, checked once."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from .. import _checks as checks
from .._core.warping import bark_coefficient
from .._methods.iteration import Settings
from .data import Data
from .methods import Entry, choose
from .result import Fit

Callback = Callable[[Fit], object]

# Too high an order is allowed, up to the point where it would only waste a long time.
_MAX_UNDETERMINED = 400


class Options(NamedTuple):
    """An order is None if it is to be found from `target`."""

    nb: int | None
    na: int | None
    method: Entry
    settings: Settings
    maxiter: int
    target: float | None
    delay: float | Literal["auto"]
    warp: float
    callback: Callback | None

    def orders(self, order: int) -> tuple[int, int]:
        """The orders given, with `order` for any that was left out."""
        return order if self.nb is None else self.nb, order if self.na is None else self.na


class Shared(NamedTuple):
    """Options that every fitting function has, as the caller gave them."""

    target: Any
    max_radius: Any
    p: Any
    maxiter: Any
    tol: Any
    callback: Any


def read_options(
    data: Data, nb: Any, na: Any, method: Any, shared: Shared, delay: Any, warp: Any
) -> Options:
    """Check each option, and that the method can honour all that are given."""
    target, max_radius, p, maxiter, tol, callback = shared
    p, warp = _read_p(p), _read_warp(warp, data)
    given = {name: value is not None for name, value in shared._asdict().items()}
    given |= {"p": p != 2, "warp": warp != 0} | data.options_given()
    entry = choose(method, data.kind, (name for name in given if given[name]))
    if callback is not None and not callable(callback):
        raise TypeError(f"callback takes a function of one Fit, not {callback!r:.60}.")
    if target is None and (nb is None or na is None):
        raise ValueError("Give both orders, nb and na; or give target, for them to be chosen.")
    if target is not None and nb is not None and na is not None:
        raise ValueError("target chooses the orders, so leave out nb and na, or one of them.")
    settings = Settings(
        entry.tol if tol is None else checks.as_positive(tol, "tol", or_zero=True),
        p,
        _read_max_radius(max_radius, data),
        data.decibels,
    )
    options = Options(
        None if nb is None else checks.as_order(nb, "nb"),
        None if na is None else checks.as_order(na, "na"),
        entry,
        settings,
        entry.maxiter if maxiter is None else checks.as_count(maxiter, "maxiter"),
        None if target is None else checks.as_positive(target, "target"),
        _read_delay(delay, data),
        warp,
        callback,
    )
    unknowns = sum(options.orders(0)) + 1
    if unknowns > max(data.equations, _MAX_UNDETERMINED):
        raise ValueError(
            f"nb and na make {unknowns} unknowns, but the data give only {data.equations} "
            "equations. Lower the orders."
        )
    return options


def _read_p(value: Any) -> float:
    takes = "a finite number >= 2 (about 50 comes close to the least peak error)"
    p = checks.as_number(value, "p", takes)
    if not 2 <= p < math.inf:
        raise ValueError(f"p takes {takes}, not {p:g}.")
    return p


def _read_max_radius(value: Any, data: Data) -> float | None:
    if value is None:
        return None
    if data.analog:
        raise ValueError("max_radius bounds digital poles; leave it out if analog=True.")
    radius = checks.as_number(value, "max_radius", "a number in (0, 1]")
    if not 0 < radius <= 1:
        raise ValueError(f"max_radius takes a number in (0, 1], not {radius:g}.")
    return radius if radius < 1 else None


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
    data.check_delay(delay)
    return delay
