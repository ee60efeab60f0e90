"""One problem at three scales: as given, as the search works on it, and thinned to explore.

Smaller problems have nearly the same best poles. A signal in time is replaced by its spectrum.

**Merging.** Over a few neighbouring samples the response is nearly constant, so projecting them
onto their own input loses next to nothing but noise, whose energy is kept as a hidden cost.

**Principal components.** The error of several responses does not change when they are rotated, so
the few strongest combinations stand for all.
"""

from dataclasses import replace

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, energy
from .._poles.frequency_space import FrequencySpace
from .._poles.objective import Objective
from .._poles.priors import DampingFloor
from .._poles.space import Space

#: Exploring takes at least this many samples.
THIN = 256
# And this many combinations of the responses, for each `THIN` samples.
_RESPONSES = 8
# Longer data are merged to half this size for everything but the final descent.
_LONG = 2**16
# A space that is less than this factor too large is not worth merging.
_SLACK = 1.3
# No merged sample is wider than this many times the mean.
_WIDEST = 8
# Longer grids are first merged evenly to about this size, which bounds the memory.
_EVENLY_TO = 2**17


def resolution_of(spaces: tuple[Space, ...]) -> DampingFloor | None:
    """The prior against poles that are sharper than the densest space resolves."""
    return max(spaces, key=lambda each: each.u.size).resolution()


class Scales:
    """The `complete` objective, the `working` one that stands for it, and thinned ones."""

    def __init__(self, complete: Objective, on_spectrum: bool = False) -> None:
        """With `on_spectrum`, the working data are in frequency however short they are."""
        self.complete = self.working = complete
        self.on_spectrum = on_spectrum
        if on_spectrum or complete.space.u.size > _LONG:
            spectra = (each.spectrum(on_spectrum) for each in complete.spaces)
            self.working = self._on(tuple(_merge_neighbours(each, _LONG // 2) for each in spectra))
        self._thinnings: dict[int, Objective] = {}

    def _on(self, spaces: tuple[Space, ...]) -> Objective:
        floor = self.complete.resolution and resolution_of(spaces)
        return replace(self.complete, spaces=spaces, resolution=floor)

    @lazy
    def spectra(self) -> list[FrequencySpace]:
        return [space.spectrum() for space in self.working.spaces]

    def thinned(self, like: Objective, size: int) -> Objective:
        """About `size` samples, with the orders and the added priors of another objective."""
        if size not in self._thinnings:
            spaces = _thin(self.spectra, size, _RESPONSES * max(size, THIN) // THIN)
            same = len(spaces) == len(self.working.spaces) and spaces[0] is self.working.space
            self._thinnings[size] = self.working if same else self._on(spaces)
        return self._thinnings[size].like(like)


def _merge_neighbours(space: FrequencySpace, size: int) -> FrequencySpace:
    """About `size` samples: neighbours are averaged, first those whose responses differ least."""
    if space.w.size <= _SLACK * size:
        return space
    weight, adjoint = np.abs(space.u) ** 2 + 1e-300, space.u.conj()
    starts = np.arange(0, weight.size, max(weight.size // _EVENLY_TO, 1))
    weights, sums = (np.add.reduceat(each, starts, -1) for each in (weight, adjoint * space.y))
    widest, parity = _WIDEST * weight.size / size, 0
    while starts.size > size:
        left, right = slice(parity, -1, 2), slice(parity + 1, None, 2)
        means = sums / weights
        loss = (np.abs(means[:, left] - means[:, right]) ** 2).sum(axis=0)
        loss /= 1 / weights[left] + 1 / weights[right]
        ends = np.append(starts[1:], weight.size)
        loss[ends[right] - starts[left] > widest] = np.inf
        count = min(starts.size - size, max(loss.size // 3, 1))
        kept = np.ones(starts.size, bool)
        kept[parity + 2 * np.argpartition(loss, count - 1)[:count] + 1] = False
        first = np.flatnonzero(kept)
        weights, sums = (np.add.reduceat(each, first, -1) for each in (weights, sums))
        starts, parity = starts[first], 1 - parity
    root = np.sqrt(weights)

    def projected(signal: Array | None) -> Array | None:
        return None if signal is None else np.add.reduceat(adjoint * signal, starts) / root

    y, transient, constant = sums / root, projected(space.transient), projected(space.constant)
    return replace(
        space,
        w=np.sort(np.add.reduceat(weight * space.w, starts) / weights),
        y=y,
        u=root.astype(y.dtype),
        transient=transient,
        constant=constant,
        hidden_cost=space.hidden_cost + max(energy(space.y) - energy(y), 0.0),
    )


def _principal_components(space: FrequencySpace, count: int) -> FrequencySpace:
    """At most `count` combinations of the responses, leaving out any that are only rounding."""
    if len(space.y) == 1:
        return space
    mixing, sizes, _ = np.linalg.svd(space.rows(space.y), full_matrices=False)
    kept = max(min(count, np.count_nonzero(sizes > 1e-14 * sizes[0])), 1)
    rotation = mixing[:, :kept].conj().T
    return replace(
        space,
        y=rotation @ space.y,
        dc_gain=None if space.dc_gain is None else rotation @ space.dc_gain,
        mixing=mixing[:, :kept],
        hidden_cost=space.hidden_cost + energy(sizes[kept:]),
    )


def _thin(spaces: list[FrequencySpace], size: int, responses: int) -> tuple[FrequencySpace, ...]:
    """Spaces with about so many samples, and so many responses in all."""
    if len(spaces) > responses:
        # Responses with weights of their own cannot be combined, so a sample stands for all.
        scale = np.sqrt(len(spaces) / responses)
        chosen = [spaces[index] for index in np.linspace(0, len(spaces) - 1, responses).astype(int)]
        spaces = [replace(each, y=scale * each.y, u=scale * each.u) for each in chosen]
    return tuple(
        _merge_neighbours(_principal_components(space, responses), size) for space in spaces
    )
