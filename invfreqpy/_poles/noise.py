"""What a residual says of the noise: whether it is only that, and its level at each sample.

Noise is taken to be independent from sample to sample, at a level that is a *shape* times a slowly
changing factor. The shapes are those of noise that is added to the data and of noise that is a
share of them, and the factor is a mean over a window. Each shape and window is scored by the
Gaussian likelihood of every sample given the others, so the noise need not be described.

A sample of leverage h keeps the share ``1 - h`` of its noise, and counts for that much.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import EPS, Array, energy
from .grids import smoothed_power
from .space import Space

# Neighbouring errors are unrelated if their correlation is within this many standard deviations
# of zero, or below this value, which slightly smoothed noise can reach.
_DEVIATIONS, _SLIGHT_CORRELATION = 3.0, 0.15
# The time axis is split into so many parts, each long enough to have a steady mean.
_PARTS, _LEAST_PART = 8, 8
# The samples on each side whose power gives a residual's level. Fewer would smear it in time.
_LEVELLING = 12
# A residual whose floor is below this share of it holds a response, however its neighbours relate.
_MOSTLY_NOISE = 0.5
# The power of added noise beside that of relative noise, in the shapes that mix them.
_MIXTURES = 1e-5, 1e-3, 0.01, 0.1, 1.0
# The samples on each side of a window, as powers of two.
_REACHES = 2, 4, 6
# Noise is white unless another level is more likely by this many factors of e.
_EVIDENCE = 3.0


def _derotated(space: Space, residual: Array) -> Array:
    """A residual in frequency, without the phase of a measured input."""
    to_frequency = space.views()[0]
    if not space.measured_input:
        return to_frequency(residual)
    return to_frequency(residual) * np.exp(-1j * np.angle(to_frequency(space.u)))


def floor_share(spaces: Iterable[Space], residuals: Iterable[Array]) -> float:
    """The power of the noise over that of the residual."""
    shares, energies = [], []
    for space, residual in zip(spaces, residuals, strict=True):
        spectrum = _derotated(space, residual)
        # Levelled first, or the loudest few frequencies alone would decide.
        levelled = spectrum / np.sqrt(smoothed_power(spectrum, _LEVELLING) + 1e-300)
        powers = (np.abs(np.fft.ifft(levelled)) ** 2).mean(axis=0)
        if space.row_scale is not None and not (space.in_frequency or space.measured_input):
            # Samples of weight 0 are no floor.
            powers = powers[
                space.row_scale[np.arange(powers.size) * space.u.size // powers.size] > 0
            ]
        count = min(max(powers.size // _LEAST_PART, 1), _PARTS)
        powers = powers if powers.size else np.ones(1)
        parts = sorted(part.mean() for part in np.array_split(powers, count))
        margin = 1 + 2 * math.sqrt(count / spectrum.size)  # Two deviations of a part's mean.
        shares.append(min(margin * parts[(count - 1) // 4] / (powers.mean() or 1.0), 1))
        energies.append(energy(residual) + 1e-300)
    return float(np.average(shares, weights=energies))


def redundancy(residual: Array) -> float:
    """How many samples of a level residual say what one independent sample would.

    Noise that neighbours share, as in a padded transform, fills only that part of its own spectrum.
    """
    flat = residual.ravel()
    if abs(np.vdot(flat[:-1], flat[1:])) <= _DEVIATIONS / math.sqrt(flat.size) * energy(flat):
        return 1.0
    power = np.abs(np.fft.fft(residual)) ** 2
    return max(float(np.mean(power**2) / (2 * power.mean() ** 2)), 1.0)


def is_white(spaces: Sequence[Space], residuals: Sequence[Array], taken: float) -> bool:
    """Whether a residual is noise alone. The model has `taken` this share of the noise."""
    spectra = [[*map(_derotated, spaces, residuals)]]
    if spaces[0].measured_input:  # With the input's phase, an error that comes at one time shows.
        spectra.append([s.views()[0](each) for s, each in zip(spaces, residuals, strict=True)])
    for residual in (np.concatenate(each, axis=None) for each in spectra):
        # By size, a missed peak shows; by phase alone, its long skirts do.
        for each in residual, residual / (np.abs(residual) + 1e-300):
            products = each[1:] * each[:-1].conj() / (energy(each) or 1.0)
            found = products.sum()
            # A fit takes the smooth part of the noise, which leaves neighbours opposed.
            found += min(max(-found.real, 0), taken / (1 - taken))
            if abs(found) > max(_DEVIATIONS * math.sqrt(energy(products)), _SLIGHT_CORRELATION):
                return False
    return floor_share(spaces, residuals) > _MOSTLY_NOISE


class Level(NamedTuple):
    """The noise, as a residual shows it."""

    #: The logarithm of its likelihood over that of white noise.
    evidence: float
    #: Those of each sample, or of each part of a complex one.
    variances: Array


def noise_level(
    residual: Array, freedom: Array, shapes: tuple[Array, Array], depth: float = 0.0
) -> Level:
    """The likeliest level. `shapes` are those of added and of relative noise, as amplitudes.

    Powers below `depth` times the mean, or below rounding, are not told apart.
    """
    added, relative = (np.abs(each) ** 2 + np.zeros(residual.shape) for each in shapes)
    added, relative = (each / (each.mean(-1, keepdims=True) + 1e-300) for each in (added, relative))
    mixtures = [relative + share * added for share in _MIXTURES]
    tried = np.array([np.ones(residual.shape), added, *mixtures]) + EPS**2
    least = freedom * (depth * energy(residual) + EPS**2) / residual.size
    powers = (np.abs(residual) ** 2 + least) / tried
    of_shapes = (freedom * np.log(tried)).sum(axis=(1, 2))
    parts = 2 if residual.dtype.kind == "c" else 1
    found: list[Level] = []
    for power, count in zip(_sums_around(powers), _sums_around(freedom), strict=True):
        others = (power + 1e-300) / (count + 1e-300)
        scores = -parts / 2 * (of_shapes + (freedom * np.log(others) + powers / others).sum((1, 2)))
        if not found:
            white = scores[0]
            scores[0] += _EVIDENCE
        best = np.nan_to_num(scores, nan=-np.inf).argmax()
        level = tried[best] * (power[best] + powers[best]) / (count + freedom + 1e-300)
        found.append(Level(float(scores[best] - white), level / parts))
    return max(found, key=lambda each: each.evidence)


def _sums_around(values: Array) -> Iterator[Array]:
    """Sums over all the other samples, and then over those in each window."""
    size, margin = values.shape[-1], 2 ** _REACHES[-1]
    yield np.maximum(values.sum(axis=-1, keepdims=True) - values, 0)
    # By doubling, since differences of a running sum would lose the quiet samples.
    sums = np.zeros((*values.shape[:-1], size + 2 * margin))
    sums[..., margin:-margin] = values
    for exponent in range(1, _REACHES[-1] + 1):
        reach = 2**exponent
        sums = sums[..., : -reach // 2] + sums[..., reach // 2 :]
        if exponent in _REACHES and 2 * reach < size:
            yield sums[..., margin - reach :][..., :size] + sums[..., margin + 1 :][..., :size]
