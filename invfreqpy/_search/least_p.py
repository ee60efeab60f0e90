"""A p-norm fit as a sequence of reweighted least-squares fits.

With weights ``|error|**(p - 2)``, removing ``1/(p - 1)`` of each error is Newton's step. A floor on
the weights holds the samples of small error in place, as a trust region would.
"""

from collections.abc import Callable, Iterator
from typing import Protocol, Self, TypeVar

import numpy as np

from .._linalg.arrays import Array, p_norm
from .._poles.descent import EXACT, Candidate, is_small_fall, polished

_FIRST_FLOOR, _LEAST_FLOOR, _HIGHEST_FLOOR = 1e-2, 1e-9, 1e6
# Reweighting converges unevenly, so it takes this many small steps running to end.
_PATIENCE = 3


class Reweightable(Candidate, Protocol):
    """A least-squares fit whose problem can be reweighted."""

    def deviations(self, original: Self) -> list[Array]:
        """Each response's weighted error, on the data of `original`."""

    def reweighted(self, original: Self, row_scales: list[Array], pulls: list[Array]) -> Self:
        """With further weights, and only `pulls` times each error left to remove."""


R = TypeVar("R", bound=Reweightable)


def reweighted_fits(
    original: R, p: float, tol: float, constrain: Callable[[R], R]
) -> Iterator[tuple[R, float, bool]]:
    """Yield the start and each better fit, with its error's p-norm and whether it is the last."""
    fit, deviations = original, original.deviations(original)
    norm, floor, small_steps = p_norm(np.concatenate(deviations), p), _FIRST_FLOOR, 0
    # Across a complex error the curvature is p - 1 times less than along it, so take the mean.
    curvature = p / 2 if deviations[0].dtype.kind == "c" else p - 1
    yield fit, norm, False
    while True:
        before, peak = norm, max(np.abs(each).max() for each in deviations) or 1.0
        weights = [(np.abs(each) / peak) ** (p - 2) for each in deviations]
        while norm * norm > EXACT and floor < _HIGHEST_FLOOR:
            scales = [np.sqrt(each + floor) for each in weights]
            pulls = [each / (each + floor) / curvature for each in weights]
            trial = constrain(polished(fit.reweighted(original, scales, pulls), 2))
            trial_deviations = trial.deviations(original)
            trial_norm = p_norm(np.concatenate(trial_deviations), p)
            if trial_norm < norm:
                fit, deviations, norm = trial, trial_deviations, trial_norm
                floor = max(floor / 4, _LEAST_FLOOR)
                break
            floor *= 10
        small_steps = small_steps + 1 if is_small_fall(before * before, norm * norm, tol) else 0
        yield fit, norm, small_steps == _PATIENCE or norm == before
