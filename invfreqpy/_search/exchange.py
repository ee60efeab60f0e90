"""Adding poles where the error is, and dropping those of least use.

**To add** a pole p with the others held is to add the *atom* ``u/(s - p)`` to the span, and for a
real model its conjugate too. With a' the part of an atom outside the span and r the residual, the
cost falls by ``|<a', r>|**2 / |a'|**2``. Candidates lie at the peaks of the residual, at all
widths.

**To drop** a pole is to make the numerator vanish there: a linear constraint ``<v, W> = 0``, where
v is the basis evaluated at the pole. If the rows of E are changes of W that each cost 1, that
raises the cost by ``|<v, W>|**2 / |E v|**2``. A pair of poles makes two such constraints.

An *exchange* does one and then the other, and descends after each, to leave a local minimum.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .._linalg.arrays import Array
from .._poles.descent import minimise
from .._poles.frequency_space import FrequencySpace, PointBank, powers_of
from .._poles.pole_fit import PoleFit
from .._poles.projection import Block, Projection
from .._poles.sections import Sections
from .vector_fitting import poles_at

_PEAKS_PER_WIDTH = 4
# Steps of descent between adding and dropping: enough for the new poles to show their worth.
_SETTLING = 2
# Candidates within this `_distance` are alike. If every pole ends within the second of an old one,
# an exchange has not left its basin.
_ALIKE, _UNMOVED = 0.8, 0.3
# It is given up if dropping loses this many times what adding gained; but not with nb < na,
# where a pole that goes changes the functions of all the others.
_HOPELESS = 6.0
# Broad candidates span the band, from this factor below it to this factor above.
_BROAD, _BELOW, _ABOVE = 8, 2, 4
# What is left of a vector below this fraction of its energy is rounding.
_CANCELLED = 1e-9
# The basis is evaluated this far from a pole, relative to its size, where it is still finite.
_BESIDE = 1e-9


def group_size(fit: PoleFit) -> int:
    """How many poles come and go together."""
    return 2 if fit.objective.space.real and not fit.objective.constraints.real_poles else 1


def exchanges(fit: PoleFit) -> Iterator[PoleFit]:
    """Local minima of the same order, the most promising first."""
    size, poles = group_size(fit), fit.poles()
    grown = minimise(fit.with_poles(np.append(poles, promising_poles(fit, size))), _SETTLING)
    # The least useful poles may be the new ones, so there is a second try.
    for kept in without_least_useful(grown, size)[:2]:
        if _distance(kept[:, None], poles).min(axis=1).max() > _UNMOVED:
            start = fit.with_poles(kept)
            is_hopeful = start.value - grown.value < _HOPELESS * (fit.value - grown.value)
            if is_hopeful or fit.objective.excess < 0:
                yield minimise(start, to_beat=fit.value)


def _distance(p: Array, q: Array) -> Array:
    """From 0 to 1 in the hyperbolic plane, which counts both frequency and damping."""
    return np.abs(p - q) / np.abs(p + q.conj())


def promising_poles(fit: PoleFit, size: int) -> Array:
    """The best group of one or two poles to add."""
    projections, constraints = _with_full_numerator(fit).projections, fit.objective.constraints
    worst = max(projections, key=lambda each: each.cost - each.space.hidden_cost)
    only_real = size == 1 and (worst.space.real or constraints.real_poles)
    power = (np.abs(worst.residual()) ** 2).sum(axis=0)
    candidates = poles_at_peaks(worst.space.spectrum(), power, only_real)
    if not constraints.stable:
        candidates = np.append(candidates, -candidates.conj())
    gains = np.sum([_gains(each, candidates, size) for each in projections], axis=0)
    return best_apart(candidates, gains, size, 1)[0]


def best_apart(candidates: Array, gains: Array, size: int, count: int) -> list[Array]:
    """At most `count` candidates of highest gain that are far apart, as groups of this size."""
    chosen: list[Array] = []
    while not chosen or (len(chosen) < count and gains.max() > 0):
        pole = candidates[gains.argmax()]
        chosen.append(np.array([pole, pole.conjugate()][:size]))
        near = ~(_distance(candidates, pole) > _ALIKE)
        gains = np.where(near, 0, gains)
    return chosen


def _with_full_numerator(fit: PoleFit) -> PoleFit:
    """With nb = na, a pole comes or goes without changing the functions of the others."""
    return fit if fit.objective.excess >= 0 else fit.under(excess=0)


def poles_at_peaks(space: FrequencySpace, power: Array, only_real: bool = False) -> Array:
    """Poles at the peaks of a squared residual, smoothed over widths from one sample to all."""
    total = np.concatenate([[0], np.cumsum(power)])
    edges = np.concatenate([space.w[:1], (space.w[1:] + space.w[:-1]) / 2, space.w[-1:]])
    starts, stops = [], []
    width = 1
    while width <= power.size:
        first = np.arange(0, power.size - width + 1, max(width // 2, 1))
        peaks = first[np.argsort(total[first] - total[first + width])[:_PEAKS_PER_WIDTH]]
        starts.append(peaks)
        stops.append(peaks + width)
        width *= 2
    low, high = edges[np.concatenate(starts)], edges[np.concatenate(stops)]
    poles = poles_at(space, (low + high) / 2, (high - low) / 2)
    sizes = np.abs(poles)
    low, high = sizes.min() / _BELOW, sizes.max() * _ABOVE
    broad = low * (high / low) ** (np.arange(_BROAD) / (_BROAD - 1)) * np.exp(0.75j * np.pi)
    poles = np.concatenate([poles, broad])
    return -np.abs(poles) + 0j if only_real else poles


def _gains(projection: Projection, poles: Array, size: int) -> Array:
    """How far each group would lower the cost, with all the others left where they are."""
    quadratics = np.column_stack([np.abs(poles) ** 2, -2 * poles.real])
    sections = Sections(quadratics[: poles.size * (size - 1)], -poles[: poles.size * (2 - size)])

    def atoms(block: Block) -> Array:
        powers, signal = block.space.spectrum().powers, block.functions[0]
        return PointBank(sections, powers).quotients(signal[None])

    pairs = list(projection.rows_of(atoms))
    whole = pairs[0][1][:, 0] if len(pairs) == 1 else np.hstack([rows[:, 0] for _, rows in pairs])
    inside = projection.components(pairs)[:, 0]
    along = whole.dot(np.hstack(projection.residuals).conj().T)

    def products(p: slice, q: slice) -> Array:
        own = _products(whole[p], whole[q]) * (1 + _CANCELLED * (p == q))
        return own - _products(inside[p], inside[q])

    one, two = slice(0, None, size), slice(1, None, 2)
    if size == 1:
        gains = _products(along, along) / products(one, one)
    else:
        gram = products(one, one), products(one, two), products(two, two)
        gains = _energy_in_plane(along[one], along[two], *gram)
    return np.where(gains < np.inf, gains, 0)


def _products(p: Array, q: Array) -> Array:
    return np.einsum("ij,ij->i", p.conj() if p.dtype.kind == "c" else p, q).real


def _energy_in_plane(first: Array, second: Array, g11: Array, g12: Array, g22: Array) -> Array:
    """``v^T G^-1 v`` for each row's 2x2 Gram matrix G, summed over the columns of v."""
    overlap = g12 / g11
    rest = second - overlap[:, None] * first
    left = np.maximum(g22 - overlap * g12, 1e-14 * g22)
    return _products(first, first) / g11 + _products(rest, rest) / left


def without_least_useful(fit: PoleFit, size: int) -> list[Array]:
    """The poles without one group of one or two, the least useful group first.

    There are none if a real model is to lose one pole, and has only pairs.
    """
    poles, real = fit.poles(), fit.objective.space.real
    lower = poles.imag < 0
    constraints = []
    for projection in _with_full_numerator(fit).projections:
        basis = PointBank(projection.basis.sections, powers_of(poles * (1 + _BESIDE)))
        at_poles = basis.chain(np.ones(poles.size)).T
        if real:  # A pair's constraints are the real and imaginary parts of one pole's.
            at_poles = np.where(lower[:, None], at_poles.imag, at_poles.real)
        own = slice(at_poles.shape[1])
        values, spreads = (
            at_poles @ each[:, own].T for each in (projection.weights, projection.spread())
        )
        constraints.append((values, spreads, _products(spreads, spreads)))
    alone = np.argsort(sum(_products(values, values) / sizes for values, _, sizes in constraints))
    singles = [index for index in alone.tolist() if not (real and poles[index].imag)]
    if size == 1:
        return [np.delete(poles, index) for index in singles]
    pairs = len(fit.sections.quadratic)
    groups = [(i, i + pairs) for i in range(pairs) if poles[i].imag]
    groups += combinations(singles[:3], 2)
    i, j = np.array(groups).T
    losses = np.zeros(len(groups))
    for values, spreads, sizes in constraints:
        overlaps = _products(spreads[i], spreads[j])
        losses += _energy_in_plane(values[i], values[j], sizes[i], overlaps, sizes[j])
    return [np.delete(poles, groups[index]) for index in np.argsort(losses)[:2]]
