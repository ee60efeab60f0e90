"""Smaller problems that have nearly the same best poles, for the search to work on.

**Spectra.** A record of N samples obeys ``A y = B u + t``, where the short transient t holds the
state at its start and at its end. So its transform obeys ``Y = (B U + T)/A`` exactly, for stable
and unstable A alike, and by Parseval the error is the same. If the record starts from rest, it is
padded to 2N, which moves the transient of its end away from its start. The bins are taken halfway
between those of the DFT, so that none falls on a pole at z = 1 or z = -1.

**Merging.** Over a few neighbouring samples the response is nearly constant, so projecting them
onto their own input loses next to nothing but noise, whose energy is kept as a hidden cost.

**Principal components.** The error of several responses does not change when they are rotated, so
the few strongest combinations stand for all.
"""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import Array, energy
from .._poles.spaces import FrequencySpace, Space
from .._poles.time_space import TimeSpace

# A space that is less than this factor too large is not worth merging.
_SLACK = 1.3
# No merged sample is wider than this many times the mean.
_WIDEST = 8
# Longer grids are first merged evenly to about this size, which bounds the memory.
_EVENLY_TO = 2**17


def spectrum(space: Space, exact: bool = False) -> FrequencySpace:
    """The same problem in frequency, without any weights in time.

    Unless it is to be `exact`, a response that has ended is taken to be zero afterwards.
    """
    if isinstance(space, FrequencySpace):
        return space
    assert isinstance(space, TimeSpace)
    length = space.u.size
    size = 2 * length if space.transient is None else length + length % 2
    count = size // 2 if space.real else size
    w = 2 * np.pi / size * (np.arange(count) + 0.5 - (count - size // 2))
    y, scale = space.y[0], 1 / np.sqrt(count)
    if space.row_scale is not None:
        counted = np.flatnonzero(space.row_scale)
        y = np.interp(np.arange(length), counted, y[counted])
        scale /= np.sqrt(energy(y) / energy(space.weighted(y))) if y.any() else 1

    def transform(signal: Array) -> Array:
        turned = signal * np.exp(-1j * w[0] * np.arange(length))
        return np.fft.fft(turned, size)[:count] * scale

    transient = None if space.has_ended and not exact else np.exp(-1j * length * w)
    return FrequencySpace(
        w=w,
        y=transform(y)[None],
        u=transform(space.u),
        real=space.real,
        transient=transient,
        constant=None if space.constant is None else transform(space.constant),
        dc_gain=space.dc_gain,
        units=space.units,
    )


def merged(space: FrequencySpace, size: int) -> FrequencySpace:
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
        u=root + 0j,
        transient=transient,
        constant=constant,
        hidden_cost=space.hidden_cost + max(energy(space.y) - energy(y), 0.0),
    )


def principal(space: FrequencySpace, count: int) -> FrequencySpace:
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


def thinned(spaces: list[FrequencySpace], size: int, responses: int) -> tuple[FrequencySpace, ...]:
    """Spaces with about so many samples, and so many responses in all."""
    if len(spaces) > responses:
        # Responses with weights of their own cannot be combined, so a sample stands for all.
        scale = np.sqrt(len(spaces) / responses)
        chosen = [spaces[index] for index in np.linspace(0, len(spaces) - 1, responses).astype(int)]
        spaces = [replace(each, y=scale * each.y, u=scale * each.u) for each in chosen]
    return tuple(merged(principal(space, responses), size) for space in spaces)
