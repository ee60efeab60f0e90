"""Telling what a model has missed from the noise.

Both tests work on the residual's spectrum, and neither assumes that the noise has one level across
frequency, so coloured noise in a record and relative noise in a sweep pass as noise.
"""

import math
from typing import Protocol

import numpy as np

from .._linalg.arrays import Array, energy
from .._poles.objective import Objective
from .._poles.spaces import FrequencySpace

# The margin of stability can leave this squared error on exact data with an undamped mode.
_EXACT = 1e-19
# Neighbouring errors are unrelated if their correlation is within this many standard deviations
# of zero, or below this value, which slightly smoothed noise can reach.
_DEVIATIONS, _SLIGHT_CORRELATION = 3.0, 0.15
# The level of the noise at a sample is the mean over one of these numbers around it: the higher,
# since a fit takes some of the noise away where it acts.
_NEIGHBOURS = 15, 61
# Above this squared error, a residual that follows the signal is signal.
_MOST_PROPORTIONAL = 0.2**2
_CONSTANT_SHARES = np.array([1e-6, 1e-3, 0.03, 1, 30, 1e6])


class Sized(Protocol):
    """A fit's error, beside how much freedom it had."""

    @property
    def objective(self) -> Objective: ...

    @property
    def cost(self) -> float: ...

    @property
    def unknowns(self) -> int: ...

    @property
    def equations(self) -> int: ...


class Judged(Sized, Protocol):
    """A fit whose residual can be examined."""

    def residuals(self) -> list[Array]: ...


def is_exact(fit: Sized) -> bool:
    """Whether the error is rounding, although there were equations to spare."""
    return fit.cost <= _EXACT and fit.unknowns < fit.equations


def variance(fit: Sized) -> float:
    """That of the noise in one equation, if the residual is noise."""
    return (fit.cost - fit.objective.hidden_cost) / max(fit.equations - fit.unknowns, 1)


def _residual_spectrum(fit: Judged, derotated: bool = False) -> Array:
    """The residuals end to end. Without the input's phase, a missed response is smooth."""
    parts = []
    for space, residual in zip(fit.objective.spaces, fit.residuals(), strict=True):
        u = space.u
        if not isinstance(space, FrequencySpace):
            transform = np.fft.rfft if space.real else np.fft.fft
            residual, u = transform(residual), transform(u) if derotated else u
        parts.append((residual * np.exp(-1j * np.angle(u)) if derotated else residual).ravel())
    return np.concatenate(parts)


def _is_uncorrelated(residual: Array, fitted: float) -> bool:
    """`fitted` is the share of the noise, always its smooth part, that the model has taken."""
    # By size, a missed peak shows; by phase alone, its long skirts do.
    for each in residual, residual / (np.abs(residual) + 1e-300):
        products = each[1:] * each[:-1].conj() / (energy(each) or 1.0)
        found = products.sum()
        found += np.clip(-found.real, 0, fitted / (1 - fitted))
        if abs(found) > max(_DEVIATIONS * math.sqrt(energy(products)), _SLIGHT_CORRELATION):
            return False
    return True


def leaves_noise(fit: Judged) -> bool:
    """Whether nothing but noise is left, with enough equations to spare to tell.

    Neighbours in frequency must be unrelated. As they are, that means that the error does not come
    at one time; without the input's phase, that it does not follow the input.
    """
    if 2 * fit.unknowns > fit.equations:
        return False
    has_phase = any(
        not isinstance(each, FrequencySpace) or each.u.imag.any() for each in fit.objective.spaces
    )
    residuals = (_residual_spectrum(fit, derotated) for derotated in {False, has_phase})
    return all(_is_uncorrelated(each, fit.unknowns / fit.equations) for each in residuals)


def is_significant(worse: Judged, better: Judged, poles: int) -> bool:
    """Whether a fall in the cost is more than fitting the noise with so many more poles gives.

    Each further unknown gains one variance on average, and is charged two. Each pole is also free
    to seek out the best of all the samples, and is charged for that as in Schwarz's criterion.
    """
    if better.equations <= better.unknowns or not better.cost < worse.cost:
        return False
    after = _residual_spectrum(better)
    change, power = np.abs(_residual_spectrum(worse) - after) ** 2, np.abs(after) ** 2
    levels = [
        np.convolve(np.pad(power, n // 2, "symmetric"), np.ones(n) / n, "valid")
        for n in _NEIGHBOURS
    ]
    if isinstance(better.objective.space, FrequencySpace) and better.cost < _MOST_PROPORTIONAL:
        signal = np.concatenate([np.abs(each.y).ravel() ** 2 for each in better.objective.spaces])
        levels.append(_proportional_level(power, signal))
    emphasis = max(map(change.dot, levels)) / (change.sum() * power.mean() or 1.0)
    charge = 2 * (better.unknowns - worse.unknowns) + 2 * poles * math.log(better.equations)
    return bool(worse.cost - better.cost > charge * emphasis * variance(better))


def _proportional_level(power: Array, signal: Array) -> Array:
    """The likeliest level of the noise that is a constant plus a share of the signal's power.

    On a narrow peak such noise is far above that of the samples around.
    """
    shapes = signal + signal.mean() * _CONSTANT_SHARES[:, None] + 1e-300
    levels = shapes * (power / shapes).mean(axis=1, keepdims=True)
    return levels[np.log(levels + 1e-300).sum(axis=1).argmin()]
