"""Starting poles, and their relocation by Gustavsen's relaxed vector fitting."""

import numpy as np

from .._core.arrays import Array, energy
from .._core.errors import NotFiniteError
from .._core.kernel import solve
from .._core.poles.spaces import FrequencySpace
from .._core.roots import eigenvalues
from .._core.systems import ExplicitSystem
from .pole_fit import PoleFit


def spread_poles(space: FrequencySpace, order: int) -> list[Array]:
    """Sets of poles, spread over the band evenly, by energy, and logarithmically."""
    count = (order + 1) // 2 if space.real else order
    fractions = (np.arange(2 * count + 1)) / max(2 * count, 1)
    w, share = space.w, np.cumsum(np.abs(space.y) ** 2 + 1e-3 * np.abs(space.u) ** 2 + 1e-300)
    layouts = [w[0] + fractions * (w[-1] - w[0]), np.interp(fractions * share[-1], share, w)]
    positive = w[w > 0]
    if positive.size and w[0] >= 0:
        layouts.append(positive[0] * (positive[-1] / positive[0]) ** fractions)
    else:
        layouts.append(np.quantile(w, fractions))
    return [_poles_between(space, marks, order) for marks in layouts]


def _poles_between(space: FrequencySpace, marks: Array, order: int) -> Array:
    """A pole at every second mark, damped in proportion to the marks beside it."""
    poles = poles_at(space, marks[1::2], 0.2 * (marks[2::2] - marks[:-2:2]) + 1e-9)
    if not space.real:
        return poles
    pairs = poles[order % 2 :].real + 1j * (np.abs(poles[order % 2 :].imag) + 1e-12)
    return np.concatenate([pairs, pairs.conj(), -np.abs(poles[: order % 2])])


def poles_at(space: FrequencySpace, w: Array, damping: Array) -> Array:
    """Poles of the s-plane, from frequencies and dampings in the space's own unit."""
    poles = 1j * w - damping
    return poles if space.analog else np.tanh(poles / 2)


def relocated(fit: PoleFit) -> PoleFit:
    """Fit ``sigma y = N u`` over the present poles, and move them to the zeros of sigma."""
    space, sections = fit.space, fit.sections
    of_y = space.rows(space.bank(sections).chain(space.y))
    # Sigma's mean over the energy of y is held at 1, which leaves its value at infinity free.
    means = of_y[1:].dot(of_y[0].conj()) / (energy(of_y[0]) or 1.0)
    of_y[1:] -= means[:, None] * of_y[0]
    try:
        c = solve(ExplicitSystem(np.vstack([of_y, fit.projection.span.rows])), rough=True)[0]
    except NotFiniteError:
        return fit
    weights = c[1 : sections.order + 1]
    constant = 1 - means.dot(weights)
    a, b, scale = sections.state_space()
    closed_loop = a - np.outer(b, weights / scale / (constant if abs(constant) > 1e-8 else 1e-8))
    if not np.isfinite(closed_loop).all():
        return fit
    return fit.with_poles(eigenvalues(closed_loop))


def vector_fit(fit: PoleFit, passes: int) -> PoleFit:
    """The best of several relocations, which need not improve one after another."""
    best = fit
    for _ in range(passes):
        before, fit = fit.value, relocated(fit)
        best = fit if fit.value < best.value else best
        if abs(before - fit.value) <= 1e-3 * fit.value:
            break
    return best
