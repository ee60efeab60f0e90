"""Starting poles, and their relocation by Gustavsen's relaxed vector fitting (2006).

Over the present poles A, fit ``(A'/A) y = (B/A) u``, which is linear in both B and A'. Here
``sigma = A'/A`` is a combination of the chain's functions, and B is projected out as usual. The
zeros of sigma are the new poles. So that sigma cannot vanish, its mean over the energy of y is held
at 1, which leaves its value at infinity free. In time this is a pass of Steiglitz and McBride.
"""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import Array, NotFiniteError
from .._linalg.kernel import solve
from .._linalg.systems import ExplicitSystem
from .._models.roots import eigenvalues
from .._poles.frequency_space import FrequencySpace
from .._poles.pole_fit import PoleFit
from .._poles.projection import Block, Projection
from .._poles.sections import Sections, reflected

# A starting pole's damping, as a fraction of the band that it has to itself.
_START_DAMPING = 0.2
# Every sample draws poles a little, even where the response is zero.
_LEAST_SHARE = 1e-3
# A smaller value of sigma at infinity would send a pole there.
_LEAST_CONSTANT = 1e-8
# The relative damping with which a pole on the boundary weights a relocation.
_LEAST_DAMPING = 1e-6
# Relocation ends once it changes the error by less than this, and leaves the rest to the descent.
_SETTLED = 0.01
#: Keeps a pair of poles from being two real ones, and a width from being zero.
TINY = 1e-12


def spread_poles(space: FrequencySpace, order: int) -> Array:
    """Poles that share the energy evenly, each damped in proportion to the band that it has."""
    count = (order + 1) // 2 if space.real else order
    power = (np.abs(space.y) ** 2).sum(axis=0) + _LEAST_SHARE * np.abs(space.u) ** 2
    share = np.cumsum(power + 1e-300)
    marks = np.interp(np.linspace(0, share[-1], 2 * count + 1), share, space.w)
    poles = poles_at(space, marks[1::2], _START_DAMPING * (marks[2::2] - marks[:-2:2]))
    if not space.real:
        return poles
    pairs = poles[order % 2 :]
    return np.concatenate([pairs, pairs.conj(), -np.abs(poles[: order % 2])])


def flat_poles(space: FrequencySpace, order: int) -> Array:
    """Every pole at z = 0, or at the top of the band: a relocation is then nearly Levy's fit."""
    return np.full(order, -space.band[1] if space.analog else -1.0, complex)


def poles_at(space: FrequencySpace, w: Array, damping: Array) -> Array:
    """Poles of the s-plane, from frequencies and dampings in the space's own unit."""
    poles = 1j * w - (damping + TINY)
    poles = poles if space.analog else np.tanh(poles / 2)
    return poles.real + 1j * (np.abs(poles.imag) + TINY) if space.real else poles


def relocation(fit: PoleFit, with_delay: bool = False) -> tuple[Array, float]:
    """The zeros of sigma; and `with_delay`, the further delay that best goes with them."""
    base, count = fit, fit.sections.order
    if not fit.objective.constraints.stable and fit.poles().real.max() >= 0:
        # Mirrored poles give the same weights.
        poles, stable = fit.poles(), fit.objective.constraints._replace(stable=True)
        poles = reflected(poles, _LEAST_DAMPING * (np.abs(poles) + fit.objective.region.reference))
        base = PoleFit.at(replace(fit.objective, constraints=stable), poles)
    equations = [_sigma_equations(each, base.sections, with_delay) for each in base.projections]
    rows = np.concatenate([part for parts, _ in equations for part in parts], axis=1)
    means = np.sum([products for _, products in equations], axis=0)
    means = means[1:] / (means[0] or 1.0)
    rows[1:] -= means[:, None] * rows[0]
    try:
        weights = solve(ExplicitSystem(rows), rough=True)[0][1:]
    except NotFiniteError:
        return fit.poles(), 0.0
    constant = 1 - means.dot(weights)
    constant = constant if abs(constant) > _LEAST_CONSTANT else _LEAST_CONSTANT
    a, b, scale = base.sections.state_space()
    closed_loop = a - np.outer(b, weights[:count] / scale / constant)
    if not np.isfinite(closed_loop).all():
        return fit.poles(), 0.0
    return eigenvalues(closed_loop), float((weights[count:] / constant).sum().real)


def _sigma_equations(
    projection: Projection, sections: Sections, with_delay: bool
) -> tuple[list[Array], Array]:
    """What each function of sigma times y leaves outside the span, and its product with y."""
    dtype = float if projection.space.real else complex
    products = np.zeros(sections.order + 1 + with_delay, dtype)

    def of_y(block: Block) -> Array:
        space, y = block.space, block.space.y
        if space.row_scale is not None:  # The filters would spread an ignored sample.
            y = np.where(space.row_scale > 0, y, projection.weights.dot(block.functions))
        if space.constant is not None:
            y = y - projection.weights[:, -1:] * space.constant
        bank = block.bank or space.bank(sections)
        if len(y) == 1:
            signals = bank.chain(y[0])[:, None]
        else:
            signals = bank.chain(np.ones(y.shape[1]))[:, None] * y
        signals = np.concatenate([signals, space.delay_slope(y)[None]]) if with_delay else signals
        if space.dc_gain is not None or projection.space.dc_gain is None:
            rows = space.rows(signals).reshape(len(signals), -1)
            products[:] += rows.dot(rows[0].conj())
        return signals

    return [rows.reshape(len(rows), -1) for _, rows in projection.remainders(of_y)], products


def vector_fit(fit: PoleFit, passes: int) -> PoleFit:
    """The best of several relocations, which need not improve one after another."""
    best = fit
    if not fit.sections.order:
        return fit
    for _ in range(passes):
        before, fit = fit.value, fit.with_poles(relocation(fit)[0])
        if fit.value < best.value:
            best = fit
        if abs(before - fit.value) <= _SETTLED * fit.value:
            break
    return best
