"""Reading what the caller knows of the model, and refusing contradictions."""

import math
from typing import Any

import numpy as np

from .. import _checks as checks
from .._driver import Request
from .._kinds.data import Data
from .._kinds.response import FrequencyData
from .._linalg.arrays import Array
from .._models.roots import stability_margin
from .._poles.objective import Constraints

# Roots that were computed are conjugate, real or on the boundary only to about this.
_ROUNDING = 1e-12


def read_constraints(data: Data, given: dict[str, Any]) -> Constraints:
    """Check each constraint on the roots, and that they can all hold."""
    radius = _read_max_radius(given.get("max_radius"), data)
    stable = checks.as_flag(given.get("stable", True), "stable")
    real_poles = checks.as_flag(given["real_poles"], "real_poles")
    poles, zeros = (_read_roots(given.get(n), n, data) for n in ("known_poles", "known_zeros"))
    if given.get("max_radius") is not None and not stable:
        raise ValueError("max_radius keeps the poles stable, so leave out it or stable=False.")
    unstable = stability_margin(poles, data.analog) < -_ROUNDING * np.abs(poles)
    remedy = "Pass stable=False"
    if not data.has_phase:
        remedy = "Its mirror image has the same magnitude: give that"
    beyond = np.abs(poles) > (radius or np.inf) * (1 + _ROUNDING)
    for wrong, why in (
        (unstable & stable, f"is unstable. {remedy}"),
        ((poles.imag != 0) & real_poles, "is complex. Leave out real_poles=True"),
        (beyond, "is beyond max_radius. Raise max_radius"),
    ):
        if wrong.any():
            raise ValueError(f"known_poles holds {_shown(poles[wrong][0])}, which {why}.")
    if isinstance(data, FrequencyData):
        for pole in _on_the_boundary(poles, data):
            points = 1j * data.w if data.analog else np.exp(1j * data.w)
            if np.abs(points - pole).min() <= _ROUNDING * abs(pole):
                raise ValueError(
                    f"known_poles holds {_shown(pole)}, which lies on one of the frequencies w, "
                    "where the response would be infinite. Give that sample a weight of 0."
                )
    return Constraints(radius, stable, real_poles, poles, zeros)


def read_dc_gain(value: Any, data: Data, known: Constraints) -> tuple[Array | None, Constraints]:
    """The gain of each response at 0. A gain of 0 is a known zero there."""
    if value is None:
        return None, known
    shape = data.y.shape[:-1]
    gains = checks.as_signal(np.ravel(value), "dc_gain")
    if gains.size not in (1, int(np.prod(shape))):
        each = ", or one for each response" if shape else ""
        raise ValueError(f"dc_gain takes one number{each}, but has {gains.size}.")
    if data.real and gains.imag.any():
        raise ValueError("dc_gain is complex, but a real model's is real. Give its real part.")
    dc = 0 if data.analog else 1
    has_zero = (known.known_zeros == dc).any()
    if (known.known_poles == dc).any() or (has_zero and gains.any()):
        root, gain = ("zeros", "zero") if has_zero else ("poles", "infinite")
        raise ValueError(
            f"known_{root} holds {dc}, which makes the gain there {gain}. Leave out dc_gain."
        )
    if not gains.any():
        zeros = known.known_zeros if has_zero else np.append(known.known_zeros, dc)
        return None, known._replace(known_zeros=zeros)
    return np.resize(gains.real if data.real else gains + 0j, int(np.prod(shape))), known


def read_max_gain(value: Any, data: Data, known: Constraints, dc_gain: Array | None) -> float:
    """The bound on the gain, which is infinite if there is none."""
    if value is None:
        return math.inf
    takes = "a linear gain > 0; from decibels, pass 10**(db/20)"
    bound = checks.as_number(value, "max_gain", takes, lambda x: x > 0)
    if dc_gain is not None and np.abs(dc_gain).max() > bound:
        raise ValueError(f"dc_gain is above max_gain={bound:g}. Lower it, or raise max_gain.")
    undamped = _on_the_boundary(known.known_poles, data)
    if undamped.size and bound < math.inf:
        raise ValueError(
            f"known_poles holds {_shown(undamped[0])}, where the gain is infinite. Leave out it "
            "or max_gain."
        )
    return bound


def _on_the_boundary(poles: Array, data: Data) -> Array:
    return poles[np.abs(stability_margin(poles, data.analog)) <= _ROUNDING * np.abs(poles)]


def require_room(request: Request, data: Data) -> None:
    """Refuse orders that cannot hold the known roots, or keep to `max_gain`."""
    known, nb, na = request.constraints, request.nb, request.na
    fewest = known.known_zeros.size if nb is None else nb
    if data.analog and na is not None and fewest > na and request.max_gain < math.inf:
        raise ValueError(
            f"With nb={fewest} above na={na}, an analog gain grows without bound. Lower nb, or "
            "leave out max_gain."
        )
    for name, roots, order_name, order in (
        ("known_zeros", known.known_zeros, "nb", nb),
        ("known_poles", known.known_poles, "na", na),
    ):
        if order is not None and roots.size > order:
            also = " (dc_gain=0 is one)" if order_name == "nb" else ""
            raise ValueError(
                f"{name} makes {roots.size} roots{also}, but {order_name} is {order}. They count "
                f"in the order, so raise {order_name}."
            )


def _read_max_radius(value: Any, data: Data) -> float | None:
    if value is None:
        return None
    if data.analog:
        raise ValueError("max_radius bounds digital poles; leave it out if analog=True.")
    radius = checks.as_number(value, "max_radius", "a number in (0, 1]", lambda x: 0 < x <= 1)
    return radius if radius < 1 else None


def _read_roots(value: Any, name: str, data: Data) -> Array:
    """Roots, which for a real model are made exactly real or conjugate."""
    if value is None or (hasattr(value, "__len__") and np.size(value) == 0):
        return np.zeros(0, complex)
    roots = checks.as_signal(value, name, several=None).astype(complex)
    if not data.real:
        return roots
    roots.imag[np.abs(roots.imag) <= _ROUNDING * np.abs(roots)] = 0
    lone = set(np.flatnonzero(roots.imag).tolist())
    while lone:
        root = roots[lone.pop()]
        partner = min(lone, key=lambda index: abs(roots[index] - root.conjugate()), default=None)
        if partner is None or abs(roots[partner] - root.conjugate()) > _ROUNDING * abs(root):
            raise ValueError(
                f"{name} holds {_shown(root)} without its conjugate, which a real model must have "
                f"too. Add {_shown(root.conjugate())}."
            )
        roots[partner] = root.conjugate()
        lone.remove(partner)
    return roots


def _shown(root: complex) -> str:
    return f"{root:.6g}" if root.imag else f"{root.real:.6g}"
