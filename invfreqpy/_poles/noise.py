"""Estimating the noise from a residual: its floor, its whiteness, and its level at each sample.

**The noise floor.** A residual is noise plus any response that the model has missed. In time, a
response comes and fades, while stationary noise stays. So transform the residual to time, and split
its power into K parts of m samples. The mean of part k is ``P[k] = noise + missed[k]``, with
``missed[k] >= 0``, so the quietest parts hold the noise alone. The mean power of m samples of
noise has a relative deviation of ``1/sqrt(m)``, so a quiet part is also low by chance, and two
deviations are added back. With P sorted upwards and K = 8,

    floor_share = min(1, (1 + 2/sqrt(m)) * P[1] / mean(P)).

It takes the second quietest part, or the quietest if K is 4 or less. The idea is that of noise
estimation by minimum statistics (Martin, 2001).

**The whiteness test.** A residual is white if its autocorrelation at a lag of one frequency is
insignificant, and `floor_share` is above a half.

**The level.** Noise is taken to be independent from sample to sample, at a level that is a *shape*
times a slowly changing factor. The shapes are those of additive and of relative noise, and the
factor is a mean over a window. Each shape and window is scored by leave-one-out cross-validation:
the Gaussian likelihood of every sample given the others. A sample of leverage h keeps the share
``1 - h`` of its noise, and counts for that much.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import EPS, Array, energy
from .grids import smoothed_power
from .space import Space

# A correlation of neighbours within this many standard deviations of zero may be chance.
_DEVIATIONS = 3.0
# A lower correlation is ignored, or slightly smoothed noise would fail the whiteness test.
_SLIGHT_CORRELATION = 0.15
# The time axis is split into at most so many parts, so that some are free of a missed response.
_PARTS = 8
# Each part has at least so many samples, or its mean would be too erratic to show the floor.
_LEAST_PART = 8
# The samples on each side whose power gives a residual's level. Fewer would smear it in time.
_LEVELLING = 12
# A residual whose floor is below this share of it is not white. A missed response can leave
# neighbours uncorrelated, and would otherwise pass.
_MOSTLY_NOISE = 0.5
# The ratios of additive to relative noise power that are tried.
_MIXTURES = 1e-5, 1e-3, 0.01, 0.1, 1.0
# The samples on each side of the windows that are tried, as powers of two.
_REACHES = 2, 4, 6
# Another level must beat white noise by this log-likelihood, or one of the many would by chance.
_EVIDENCE = 3.0


def _spectrum(space: Space, residual: Array) -> tuple[Space, Array]:
    """The samples that count, and the spectrum of the residual at those.

    Samples of weight 0 have no residual. They would be taken for the floor, and would correlate
    neighbouring frequencies as padding does.
    """
    if space.row_scale is not None and not space.row_scale.all() and space.row_scale.any():
        counted = np.flatnonzero(space.row_scale)
        space, residual = space.sliced(counted), residual[:, counted]
    return space, space.views()[0](residual)


def _derotated(space: Space, spectrum: Array) -> Array:
    """The spectrum of a residual, without the phase of a measured input."""
    if not space.measured_input:
        return spectrum
    return spectrum * np.exp(-1j * np.angle(space.views()[0](space.u)))


def _count_parts(samples: int) -> int:
    """Into how many parts a time axis is split."""
    return min(max(samples // _LEAST_PART, 1), _PARTS)


def floor_share(spaces: Sequence[Space], residuals: Sequence[Array]) -> float:
    """The share of the residual's power that is noise. The module's docstring derives it."""
    return _floor_share([_derotated(*each) for each in map(_spectrum, spaces, residuals)])


def _floor_share(derotated: Sequence[Array]) -> float:
    shares, energies = [], []
    for spectrum in derotated:
        # Equalised across frequency first, or the loudest few frequencies alone would decide.
        levelled = spectrum / np.sqrt(smoothed_power(spectrum, _LEVELLING) + 1e-300)
        powers = (np.abs(np.fft.ifft(levelled)) ** 2).mean(axis=0)
        count = _count_parts(powers.size)
        parts = sorted(part.mean() for part in np.array_split(powers, count))
        margin = 1 + 2 * math.sqrt(count / spectrum.size)  # Two deviations of a part's mean.
        shares.append(min(margin * parts[(count - 1) // 4] / (powers.mean() or 1.0), 1))
        energies.append(energy(spectrum) + 1e-300)
    return float(np.average(shares, weights=energies))


def redundancy(residual: Array) -> float:
    """The number of samples for each independent one, in a residual of constant variance.

    Noise that neighbours share, as in a padded transform, fills only that part of its own spectrum.
    """
    flat = residual.ravel()
    if abs(np.vdot(flat[:-1], flat[1:])) <= _DEVIATIONS / math.sqrt(flat.size) * energy(flat):
        return 1.0
    power = np.abs(np.fft.fft(residual)) ** 2
    return max(float(np.mean(power**2) / (2 * power.mean() ** 2)), 1.0)


def is_white(spaces: Sequence[Space], residuals: Sequence[Array], taken: float) -> bool:
    """Whether a residual is white noise. The fit has absorbed the share `taken` of the noise."""
    counted, spectra = zip(*map(_spectrum, spaces, residuals), strict=True)
    derotated = tuple(map(_derotated, counted, spectra))
    # With the input's phase, an error that comes at one time shows.
    tested = [derotated, spectra] if spaces[0].measured_input else [derotated]
    for residual in (np.concatenate(each, axis=None) for each in tested):
        # The residual itself shows a missed peak, and its phase alone shows a peak's low tails.
        for each in residual, residual / (np.abs(residual) + 1e-300):
            products = each[1:] * each[:-1].conj() / (energy(each) or 1.0)
            found = products.sum()
            # A fit absorbs the smooth part of the noise, which biases the correlation below 0.
            found += min(max(-found.real, 0), taken / (1 - taken))
            if abs(found) > max(_DEVIATIONS * math.sqrt(energy(products)), _SLIGHT_CORRELATION):
                return False
    # Of very few parts the quietest is the floor, and the fit has absorbed some of its noise.
    parts = _count_parts(spectra[0].shape[-1])
    kept = max(1 - taken * parts, _MOSTLY_NOISE) if parts <= _PARTS // 2 else 1.0
    return _floor_share(derotated) > _MOSTLY_NOISE * kept


class Level(NamedTuple):
    """The noise, as a residual shows it."""

    #: The logarithm of its likelihood over that of white noise.
    evidence: float
    #: The variance of each sample, or of the real and the imaginary part of a complex one.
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
