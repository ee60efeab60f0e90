"""A model in state space, as its cascade of sections in series.

A section with poles ``u, v`` (real, or of a complex model), or ``u ± jw`` with ``v = u``, has

    A = [[v, c], [-w²/c, u]],   B = [0, c]',   so that   (xI - A)⁻¹ B = c [c, x - v]' / Δ(x),

where Δ is its denominator and c is any rate. Its numerator N is ``D Δ + c² C[0] + c C[1] (x - v)``,
which gives C from differences of roots, with no polynomial between. Each section feeds the states
above its own, so the whole A is in Schur form, and an eigenvalue routine reads the poles off it.
"""

import numpy as np

from .._linalg.arrays import Array, ldexp
from .models import Roots
from .roots import stability_margin
from .second_order import to_cascade

StateSpace = tuple[Array, Array, Array, Array]

# The relative damping that stands in for that of a pole on the boundary.
_LEAST_DAMPING = 1e-6


def to_state_space(model: Roots) -> StateSpace:
    """A, B, C and D of a proper model, with a state for each pole of its `zpk`."""
    zeros, poles, gain = model.zpk()
    size = poles.size
    # The system matrix [[A, B], [C, D]], whose last row is the output of the sections so far.
    system = np.zeros((size + 1, size + 1), complex)
    system[-1, -1] = 1
    stop = size
    cascade = to_cascade(zeros, poles, gain, model.analog, model.real)
    for above, below, scale in zip(cascade.zeros, cascade.poles, cascade.gains, strict=True):
        above, below = above[np.isfinite(above)], below[np.isfinite(below)]
        # This rate keeps the states at about the level of the section's input.
        rate = np.abs(stability_margin(below, model.analog)).max(initial=0)
        rate = max(rate, abs(below[0].imag)) if model.real and below.size else rate
        a, b, c, d = _section(above, below, rate or 1.0, model.real)
        states = slice(stop - below.size, stop)
        system[states] = np.outer(b, system[-1])
        system[states, states] = a
        system[-1] *= scale * d
        system[-1, states] = scale * c
        stop -= below.size
    system[-1] = ldexp(system[-1], cascade.exponent)  # In A, it would be lost beside the poles.
    system = system.real if model.real else system
    top, bottom = system[:size], system[size:]
    return top[:, :-1].copy(), top[:, -1:].copy(), bottom[:, :-1].copy(), bottom[:, -1:].copy()


def to_shared_state_space(models: list[Roots], w: Array) -> StateSpace:
    """One A and B for proper models with the same poles, and a row of C and D for each.

    The states are those of an all-pass cascade, which stay independent however the poles cluster.
    C and D then follow by least squares, at the frequencies `w` and around each pole.
    """
    first = models[0]
    poles, analog = first.zpk()[1], first.analog
    exponents = poles if analog else np.log(poles[poles != 0])
    least = np.abs(w[w != 0]).min(initial=1.0) if analog else _LEAST_DAMPING
    floor = _LEAST_DAMPING * np.maximum(np.abs(exponents), least)
    damping = np.maximum(np.abs(exponents.real), floor)
    zeros, gain = damping + 1j * exponents.imag, 1.0  # The poles' mirror images.
    if not analog:
        zeros = np.where(exponents.imag % np.pi, np.exp(zeros), np.exp(zeros).real)
        gain = np.exp(-damping.sum())
        w = np.append(w, np.linspace(-np.pi, np.pi, 2 * poles.size + 3))
    a, b, _, _ = to_state_space(Roots(zeros, poles, gain, poles.size, analog, first.real))
    w = np.append(exponents.imag + np.array([[-1.0], [0.3], [3.0]]) * damping, w)
    with np.errstate(all="ignore"):
        h = np.array([model.response(w) for model in models]).T
    w, h = w[np.isfinite(h).all(axis=1)], h[np.isfinite(h).all(axis=1)]
    points = 1j * w if analog else np.exp(1j * w)
    basis = np.array([np.append(np.linalg.solve(x * np.eye(len(a)) - a, b), 1) for x in points])
    direct = any(model.zpk()[0].size == poles.size for model in models)
    rows = 1 / np.linalg.norm(basis, axis=1, keepdims=True)
    basis, h = rows * basis[:, : len(a) + direct], rows * h
    if first.real:
        basis, h = np.vstack([basis.real, basis.imag]), np.vstack([h.real, h.imag])
    outputs = np.zeros((len(models), len(a) + 1), h.dtype)
    outputs[:, : basis.shape[1]] = np.linalg.lstsq(basis, h, rcond=None)[0].T
    return a, b, outputs[:, :-1], outputs[:, -1:]


def _section(
    zeros: Array, poles: Array, rate: float, real: bool
) -> tuple[Array, Array, Array, int]:
    """The four matrices of ``prod(x - zeros) / prod(x - poles)``, for up to two poles."""
    d = int(zeros.size == poles.size)
    if poles.size < 2:
        c = np.prod(poles[:, None] - zeros, axis=1) / rate
        return np.diag(poles), np.full(poles.size, rate), c, d
    v, u = poles.real if real else poles
    w = abs(poles[0].imag) if real else 0.0
    constant = np.prod(v - zeros) - d * w * w
    slope = (poles - zeros).sum() if d else zeros.size
    a = np.array([[v, rate], [-w * (w / rate), u]])
    return a, np.array([0, rate]), np.array([constant / rate, slope]) / rate, d
