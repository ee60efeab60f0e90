"""A p-norm fit as a sequence of reweighted least-squares fits."""

from collections.abc import Iterator
from typing import Protocol, Self, TypeVar

import numpy as np

from .._core.arrays import Array, p_norm
from .descent import EXACT, Place, is_small_fall, polished


class Reweightable(Place, Protocol):
    """A least-squares fit whose problem can be bent."""

    def deviations(self) -> Array:
        """The weighted error at each sample, in the problem as it was given."""

    def bent(self, row_scale: Array, pull: Array) -> Self:
        """The same point, with further weights and only `pull` times each error left to remove."""


R = TypeVar("R", bound=Reweightable)


def reweighted_fits(fit: R, p: float, tol: float) -> Iterator[tuple[R, float, bool]]:
    """Yield the start and each better fit, with its error's p-norm and whether it is the last.

    With weights ``|error|**(p - 2)``, removing ``1/(p - 1)`` of each error is Newton's step. A
    floor on the weights holds the samples of small error in place, as a trust region would.
    """
    deviations = fit.deviations()
    norm, floor, small_steps = p_norm(deviations, p), 1e-2, 0
    # Across a complex error the curvature is p - 1 times less than along it, so take the mean.
    curvature = p / 2 if deviations.dtype.kind == "c" else p - 1
    yield fit, norm, False
    while True:
        before, sizes = norm, np.abs(deviations)
        weights = (sizes / (sizes.max() or 1.0)) ** (p - 2)
        while norm**2 > EXACT and floor < 1e6:
            held = weights + floor
            trial = polished(fit.bent(np.sqrt(held), weights / held / curvature), 2)
            trial_deviations = trial.deviations()
            trial_norm = p_norm(trial_deviations, p)
            if trial_norm < norm:
                fit, deviations, norm = trial, trial_deviations, trial_norm
                floor = max(floor / 4, 1e-9)
                break
            floor *= 10
        small_steps = small_steps + 1 if is_small_fall(before**2, norm**2, tol) else 0
        yield fit, norm, small_steps == 3 or norm == before
