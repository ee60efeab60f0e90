"""`SharedFit`: several models with the same poles."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._linalg.arrays import Array
from .._models.state_space import StateSpace, to_shared_state_space
from .._warnings import collected_warnings, warn
from .conversions import band_of, proper_roots
from .modes import Modes
from .result import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLOTTED = 16


@dataclass(frozen=True, eq=False, repr=False)
class SharedFit:
    """Models with one set of poles, as `fit_shared` returns them.

    Indexing it as the responses were, such as ``shared[i, j]``, gives that one's `Fit`.

    Attributes
    ----------
    shape : tuple of int
        That of the responses, without the axis of frequency.
    error : float
        As `Fit.error`, over the whole set.

    Examples
    --------
    >>> import numpy as np
    >>> from invfreqpy import fit_shared
    >>> w = np.linspace(0, 3, 50)
    >>> delay = np.exp(-1j * w)
    >>> shared = fit_shared(np.array([1 + delay, 2 - delay]) / (1 - 0.5 * delay), w, 1, 1)
    >>> shared
    SharedFit(shape=(2,), digital, nb=1, na=1, stable, error=..., converged)
    >>> [matrix.shape for matrix in shared.ss]
    [(1, 1), (1, 1), (2, 1), (2, 1)]
    """

    _fits: tuple[Fit, ...]
    shape: tuple[int, ...]
    error: float

    def __getitem__(self, index: int | tuple[int, ...]) -> Fit:
        position = np.arange(len(self._fits)).reshape(self.shape or 1)[index]
        if np.ndim(position):
            raise IndexError(f"A Fit takes one whole number for each axis of {self.shape}.")
        return self._fits[position]

    def __iter__(self) -> Iterator[Fit]:
        """Each `Fit`, with the last index changing fastest."""
        return iter(self._fits)

    @property
    def poles(self) -> Array:
        """The `na` roots of the common denominator."""
        return self._fits[0].poles

    @property
    def stable(self) -> bool:
        """Whether every pole is strictly stable."""
        return self._fits[0].stable

    @property
    def delay(self) -> float:
        """The common bulk delay, which only `response` includes."""
        return self._fits[0].delay

    @property
    def converged(self) -> bool:
        """Whether the final descent met its tolerance."""
        return self._fits[0].converged

    @property
    def history(self) -> tuple[float, ...]:
        """The error of the set at the start and after each iteration."""
        return self._fits[0].history

    @property
    def outliers(self) -> Array:
        """The indices of the frequencies that ``robust=True`` set aside."""
        return self._fits[0].outliers

    @property
    def modes(self) -> Modes:
        """The frequency and the damping of each of `poles`, as `Fit.modes` gives them."""
        return self._fits[0].modes

    def summary(self) -> str:
        """Describe the fit in a screenful of text.

        Returns
        -------
        str
            As `Fit.summary`, with the error and the shares of the whole set.
        """
        return self._fits[0]._summary(f"SharedFit of shape {self.shape}", self.error)

    def response_std(self, w: ArrayLike) -> Array:
        """Estimate the rms error of every response that the noise in the data causes.

        Parameters
        ----------
        w : array_like
            Frequencies, as for `Fit.response`.

        Returns
        -------
        ndarray
            As `Fit.response_std`, with `shape` in front of the shape of `w`.
        """
        first = self._fits[0]
        return first._deviations(first._in_radians(w)).reshape(self.shape + np.shape(w))

    @property
    def residues(self) -> tuple[Array, Array, Array]:
        """Partial fractions ``(r, p, k)``: `Fit.residues`, with `shape` in front of `r` and `k`."""
        with collected_warnings() as caught:
            r, p, k = zip(*(fit.residues for fit in self._fits), strict=True)
        for message, category in caught[:1]:
            warn(message, category)
        # A response whose highest terms vanish has a shorter polynomial.
        direct = np.zeros((len(k), max(map(len, k))), np.result_type(*{each.dtype for each in k}))
        for row, each in zip(direct, k, strict=True):
            start = row.size - each.size if self._fits[0]._data.analog else 0
            row[start : start + each.size] = each
        return self._stacked(r), p[0], self._stacked(direct)

    @property
    def ss(self) -> StateSpace:
        """The matrices ``(A, B, C, D)``, which are real if the models are.

        With ``h[output, input, frequency]``, each input has its own copy of the states. Responses
        of any other shape are the outputs of one input. An analog model with more zeros than poles
        has no such form, and raises `ValueError`.
        """
        models = [proper_roots(fit._model) for fit in self._fits]
        with np.errstate(all="ignore"):
            a, b, c, d = to_shared_state_space(models, band_of(self._fits[0]._data))
        inputs = self.shape[1] if len(self.shape) == 2 else 1
        copies, outputs = np.eye(inputs), len(models) // inputs
        c, d = c.reshape(outputs, inputs * len(a)), d.reshape(outputs, inputs)
        return np.kron(copies, a), np.kron(copies, b), c, d

    def response(self, w: ArrayLike) -> Array:
        """Evaluate every response, including `delay`.

        Parameters
        ----------
        w : array_like
            Frequencies, as for `Fit.response`.

        Returns
        -------
        ndarray
            The complex responses, with `shape` in front of the shape of `w`.
        """
        return self._stacked([fit.response(w) for fit in self._fits])

    def plot(self) -> Figure:
        """Draw the data and the fits of the first 16 responses, their errors, and the poles.

        Returns
        -------
        matplotlib.figure.Figure
            A new pyplot figure, not yet shown. This needs the ``plot`` extra.
        """
        from .._plot.figures import plot_shared

        shown = zip(np.ndindex(self.shape), self._fits[:_MOST_PLOTTED], strict=False)
        parts = [fit._part(f"h{list(index)}") for index, fit in shown]
        return plot_shared(parts, self.error)

    def __repr__(self) -> str:
        first = self._fits[0]
        parts = f"shape={self.shape}", *first._description(), f"error={self.error:.3g}"
        return f"SharedFit({', '.join(parts)}, {'' if first.converged else 'not '}converged)"

    def _stacked(self, parts: Any) -> Array:
        stacked = np.array(parts)
        return stacked.reshape(self.shape + stacked.shape[1:])
