"""Escaping a local minimum: add poles where the error is, and drop those of least use."""

from collections.abc import Iterator

import numpy as np

from .._core.arrays import Array
from .._core.poles.projection import Projection
from .._core.poles.spaces import FrequencySpace
from .descent import polished
from .pole_fit import PoleFit
from .vector_fitting import poles_at

_PEAKS_PER_WIDTH = 6
_ADDITIONS = 4


def exchanges(fit: PoleFit) -> Iterator[PoleFit]:
    """Local minima of the same order, the most promising first."""
    poles, additions = fit.poles(), _promising_poles(fit)
    for rank, addition in enumerate(additions):
        grown = polished(fit.with_poles(np.append(poles, addition)), 3)
        # The least useful poles may be the new ones, so the best additions get a second try.
        for kept in _pruned(grown)[: 2 if rank < 2 else 1]:
            yield polished(fit.with_poles(kept), rival=fit.value)
    if len(additions) > 1:
        grown = fit.with_poles(np.concatenate([poles, *additions[:2]]))
        for _ in range(2):
            grown = fit.with_poles(_pruned(polished(grown, 5))[0])
        yield polished(grown, rival=fit.value)


def _promising_poles(fit: PoleFit) -> list[Array]:
    """Poles to add, best first."""
    space = fit.space
    assert isinstance(space, FrequencySpace)
    projection = _with_full_numerator(fit)
    candidates = poles_at_peaks(space, np.abs(projection.residual.view(complex)) ** 2)
    return best_apart(candidates, _gains(space, projection, candidates), space.real)


def best_apart(candidates: Array, gains: Array, real: bool) -> list[Array]:
    """The few candidates of highest gain that are far apart, each with its conjugate if `real`."""
    chosen: list[Array] = []
    while len(chosen) < _ADDITIONS and gains.max() > 0:
        pole = candidates[gains.argmax()]
        chosen.append(np.array([pole, pole.conjugate()] if real else [pole]))
        # The distance in the hyperbolic plane counts both frequency and damping.
        near = np.abs(candidates - pole) <= 0.8 * np.abs(candidates + pole.conjugate())
        gains = np.where(near, 0, gains)
    return chosen


def _with_full_numerator(fit: PoleFit) -> Projection:
    """With nb = na, a pole comes or goes without changing the functions of the others."""
    return fit.projection if fit.constraints.excess >= 0 else Projection(fit.space, fit.sections, 0)


def poles_at_peaks(space: FrequencySpace, residual: Array) -> Array:
    """Poles at the peaks of a squared residual, smoothed over widths from one sample to all."""
    total = np.concatenate([[0], np.cumsum(residual)])
    edges = np.concatenate([space.w[:1], (space.w[1:] + space.w[:-1]) / 2, space.w[-1:]])
    starts, stops = [], []
    width = 1
    while width <= residual.size:
        first = np.arange(0, residual.size - width + 1, max(width // 2, 1))
        peaks = first[np.argsort(total[first] - total[first + width])[:_PEAKS_PER_WIDTH]]
        starts.append(peaks)
        stops.append(peaks + width)
        width *= 2
    low, high = edges[np.concatenate(starts)], edges[np.concatenate(stops)]
    poles = poles_at(space, (low + high) / 2, (high - low) / 2 + 1e-9)
    # And broad ones at and beyond both ends of the band.
    sizes = np.abs(poles)
    beyond = np.geomspace(sizes.min() / 2, sizes.max() * 4, 8) * (-0.7 + 0.7j)
    poles = np.concatenate([poles, beyond])
    return poles.real + 1j * (np.abs(poles.imag) + 1e-12) if space.real else poles


def _gains(space: FrequencySpace, projection: Projection, poles: Array) -> Array:
    """How far each pole would lower the cost, with all the others left where they are."""
    column = poles[:, None]
    if space.real:
        first = space.u / ((space.s - column) * (space.s - column.conj()))
        atoms = space.rows(np.concatenate([first, first * space.s]))
    else:
        atoms = space.rows(space.u / (space.s - column))
    inside = projection.span.components(atoms)
    along = atoms.conj().dot(projection.residual)

    def products(p: slice, q: slice) -> Array:
        whole = np.einsum("ij,ij->i", atoms[p].conj(), atoms[q]) * (1 + 1e-9 * (p == q))
        return (whole - np.einsum("ij,ij->i", inside[p].conj(), inside[q])).real

    one, two = slice(poles.size), slice(poles.size, None)
    first_size = products(one, one)
    gains = np.abs(along[one]) ** 2 / first_size
    if space.real:
        overlap = products(one, two) / first_size
        second_size = products(two, two) - overlap**2 * first_size
        gains += (along[two] - overlap * along[one]) ** 2 / second_size
    return np.nan_to_num(gains, posinf=0)


def _pruned(fit: PoleFit) -> list[Array]:
    """The poles without one group (two poles for a real model), the least useful group first."""
    projection = _with_full_numerator(fit)
    a, _, scale = fit.sections.state_space()
    poles, modes = np.linalg.eig(a)
    poles = poles.astype(complex)
    # A pole drops out when its residue is zero, which is a linear constraint on the weights.
    residues = (modes / scale[:, None]).T
    own = slice(1, poles.size + 1)
    values, spreads = residues @ projection.weights[own], residues @ projection.span.whitener[own]
    if not fit.space.real:
        losses = np.abs(values) / np.linalg.norm(spreads, axis=1)
        return [np.delete(poles, index) for index in np.argsort(losses)]
    single = np.flatnonzero(poles.imag == 0)
    single = single[np.argsort(np.abs(values[single]) / np.linalg.norm(spreads[single], axis=1))]
    upper = np.flatnonzero(poles.imag > 0)
    groups = [(i, i + 1) for i in upper] + [
        (i, j) for k, i in enumerate(single[:3]) for j in single[k + 1 : 3]
    ]
    # A pair's constraints are the real and imaginary parts of its first pole's.
    values = np.where(poles.imag < 0, values.imag, values.real)
    spreads = np.where(poles.imag[:, None] < 0, spreads.imag, spreads.real)
    first, second = np.array(groups).T
    sizes = np.einsum("ij,ij->i", spreads, spreads)
    overlap = np.einsum("ij,ij->i", spreads[first], spreads[second]) / sizes[first]
    rest = np.maximum(sizes[second] - overlap**2 * sizes[first], 1e-14 * sizes[second])
    losses = (
        values[first] ** 2 / sizes[first] + (values[second] - overlap * values[first]) ** 2 / rest
    )
    return [np.delete(poles, groups[index]) for index in np.argsort(losses)]
