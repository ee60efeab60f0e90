"""A p-norm fit as a sequence of reweighted least-squares fits."""

from collections.abc import Iterator
from typing import Protocol, Self, TypeVar

import numpy as np

from .._core.arrays import Array, p_norm
from .descent import EXACT, Place, polished


class Reweightable(Place, Protocol):
    """A least-squares fit whose samples can be given further weights."""

    def deviations(self) -> Array:
        """The size of the weighted error at each sample, without the further weights."""

    def emphasised(self, row_scale: Array) -> Self:
        """The same point, with these as the further weights' square roots."""


R = TypeVar("R", bound=Reweightable)


def reweighted_fits(fit: R, p: float, tol: float) -> Iterator[tuple[R, float, bool]]:
    """Yield the start and each later fit, with its error's p-norm and whether it is the last.

    The weights move only part of the way towards ``|error|**(p - 2)``, in their logarithms. At
    twice ``1/(p - 1)`` of the way, the iteration would oscillate.
    """
    deviations = fit.deviations()
    norm, log_weights, small_steps = p_norm(deviations, p), np.zeros(deviations.size), 0
    pace = 1.4 / p
    yield fit, norm, False
    while True:
        if norm**2 > EXACT:
            wanted = (p - 2) * np.log(np.maximum(deviations / deviations.max(), 1e-8))
            log_weights += pace * (wanted - log_weights)
            row_scale = np.exp(np.maximum(log_weights - log_weights.max(), -25) / 2)
            fit = polished(fit.emphasised(row_scale), 2)
            deviations = fit.deviations()
        before, norm = norm, p_norm(deviations, p)
        small_steps = small_steps + 1 if 2 * abs(before - norm) <= tol * before else 0
        yield fit, norm, small_steps == 3
