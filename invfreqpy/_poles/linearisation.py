"""A fit as a linear regression: what it would predict for samples that it had not seen.

Near a fit, a change d of all its unknowns changes the residual r by ``J^T d``. Let T be an
orthonormal basis of the rows of J, with a column t for each sample. Then:

- The *leverage* ``h = |t|**2`` is how far the fit follows a change of that sample alone.
- Had the sample been left out, the fit would miss it by ``r / (1 - h)``.
- With independent noise of variance v at each sample, the coordinates in T have the covariance
  ``sum(v t t^T)``, whatever the weights were: the sandwich of Eicker and White.

Coloured noise in time is independent in frequency, so signals are also viewed there, and the view
in which the residual is likelier is taken.

T has two parts. Each response has linear unknowns of its own, on a basis that is *shared* by the
responses of a space. The poles have their *own* rows, which span all responses and are already
orthogonal to that basis. All unknowns are real.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, as_real_rows, energy
from .._linalg.lapack import routine
from .noise import Level, floor_share, noise_level, redundancy
from .space import Space

# A step of one length that changes the residual by less than this is lost in rounding, so the data
# do not determine its direction.
_UNDETERMINED_SLOPE = 1e-13
# An undetermined direction is taken to be uncertain by this many lengths, to avoid dividing by 0.
_UNDETERMINED_STD = 1e6
# In time, powers below this share of the residual's mean count as equal. Where a signal has died
# away, its residual is the model's own error, and would be taken for very low noise.
_DEPTH = 0.01
# An error this slight is taken for noise even if it fades in time. Otherwise an impulse response
# with any relative noise at all would get the highest order.
_SLIGHT = 0.003
# A sample's leverage is taken to be at least this far below 1, since errors are divided by the gap.
_LEAST_FREEDOM = 1e-12


class Tangents(NamedTuple):
    """The rows of J on one space. Real ones may stand for complex samples, in pairs."""

    #: Orthonormal, of shape (count, samples).
    shared: Array
    #: Of shape (count, responses, samples).
    own: Array


class _View(NamedTuple):
    """One space's residual and rows of T, after a rotation of its samples."""

    rotate: Callable[[Array], Array]
    residual: Array
    shared: Array
    own: Array
    #: One minus the leverage.
    freedom: Array


class Linearisation:
    """A fit linearised in its unknowns, for leverages, cross-validation and covariances."""

    def __init__(
        self,
        spaces: tuple[Space, ...],
        residuals: list[Array],
        tangents: list[Tangents],
        noise_shapes: Callable[[], list[tuple[Array, Array]]],
    ) -> None:
        self._spaces, self._residuals, self._noise_shapes = spaces, residuals, noise_shapes
        owns = (each.own for each in tangents if each.own.size)
        rows = [as_real_rows(own).reshape(len(own), -1) for own in owns]
        sizes, directions = _singular_directions(np.hstack(rows) if rows else np.zeros((0, 1)))
        self._undetermined = ~(sizes > _UNDETERMINED_SLOPE)
        lengths = np.where(self._undetermined, _UNDETERMINED_STD, 1 / sizes)
        #: The change of the own unknowns along each of their rows of T.
        self._steps = directions * lengths[:, None]
        self._tangents = [*map(self._orthonormal, spaces, tangents)]
        self._in_frequency = [self._view(i, space.views()[0]) for i, space in enumerate(spaces)]

    def _orthonormal(self, space: Space, tangents: Tangents) -> Tangents:
        """The rows of T as signals on the data of `space`, without any pseudo-observations."""
        parts = tangents.shared, np.tensordot(self._steps, tangents.own, 1)
        return Tangents(*(each.view(space.y.dtype)[..., : space.u.size] for each in parts))

    def _view(self, index: int, rotate: Callable[[Array], Array]) -> _View:
        residual, shared, own = map(rotate, (self._residuals[index], *self._tangents[index]))
        leverage = (_powers(shared) + _powers(own)) / _parts(residual)
        freedom = np.maximum(1 - leverage, _LEAST_FREEDOM)
        return _View(rotate, residual, shared, own, freedom)

    def leverages(self) -> list[Array]:
        """For each space, the highest leverage at each frequency."""
        return [1 - view.freedom.min(axis=0) for view in self._in_frequency]

    def errors(self) -> tuple[Array, Array]:
        """The squared error at each frequency, and its leave-one-out value."""
        errors, loo_errors = [], []
        for space, view in zip(self._spaces, self._in_frequency, strict=True):
            freedom = view.freedom.copy()
            freedom[:, space.band_edges] = 1  # These would be extrapolated.
            errors.append(np.abs(view.residual.ravel()) ** 2)
            loo_errors.append(errors[-1] / freedom.ravel() ** 2)
        return np.concatenate(errors), np.concatenate(loo_errors)

    @lazy
    def loo_error(self) -> float:
        """The squared error of leave-one-out cross-validation over the frequencies (PRESS)."""
        return float(self.errors()[1].sum()) + sum(each.hidden_cost for each in self._spaces)

    @lazy
    def _levels(self) -> list[list[tuple[_View, Level]]]:
        """For each space, the noise in each of its views, the likeliest first."""
        found = []
        for index, (added, relative) in enumerate(self._noise_shapes()):
            view, space = self._in_frequency[index], self._spaces[index]
            others = [self._view(index, rotate) for rotate in space.views()[1:]]
            colour = space.colour(self._residuals[index]) if others else added
            shapes = colour, view.rotate(relative)
            tried = [(view, noise_level(view.residual, view.freedom, shapes))]
            for view in others:
                freedom = view.freedom * (added > 0)
                tried.append((view, noise_level(view.residual, freedom, (added, relative), _DEPTH)))
            found.append(sorted(tried, key=lambda each: -each[1].evidence))
        return found

    def noise_along(self, changes: list[Array]) -> float:
        """The variance of one equation, averaged over where a change of the residual lies.

        Only the residual's floor counts, since the rest is a response that the fit has missed.
        """
        total = weight = 0.0
        has_floor = self._spaces[0].noise_is_stationary
        if self._levels[0][0][0] is not self._in_frequency[0]:
            has_floor = has_floor and energy(self._residuals[0]) > _SLIGHT**2
        share = floor_share(self._spaces, self._residuals) if has_floor else 1.0
        for index, ((view, level), *others) in enumerate(self._levels):
            # What is missed of an impulse response fades in time, and must not pass for noise.
            is_fading = view is not self._in_frequency[index] and has_floor
            if is_fading and not self._spaces[index].measured_input:
                view, level = others[0]
            power = np.abs(view.rotate(changes[index])) ** 2
            total += np.vdot(power, level.variances) * self._dilution(index, view)
            weight += power.sum()
        return float(share * total / (weight or 1.0))

    def _dilution(self, index: int, view: _View) -> float:
        """By how much the spectrum of a signal understates its noise, if samples have weight 0."""
        space = self._spaces[index]
        if space.in_frequency or space.row_scale is None or view is not self._in_frequency[index]:
            return 1.0
        left = float(view.freedom.mean())
        return left / max(left - float(np.mean(space.row_scale == 0)), 1 / space.u.size)

    @lazy
    def _noise(self) -> list[tuple[_View, Array]]:
        """For each space, the likeliest view, and its variances inflated for correlated noise."""
        likeliest = [(view, level.variances) for (view, level), *_ in self._levels]
        return [(view, v * redundancy(view.residual / np.sqrt(v))) for view, v in likeliest]

    @lazy
    def _own_covariance(self) -> Array:
        total = np.diag(self._undetermined * 1.0)
        for view, variances in self._noise:
            own = view.own.reshape(len(view.own), view.residual.size)
            total += (own * variances.ravel()).dot(own.conj().T).real
        return total

    def covariance(self) -> Array:
        """The covariance of the own unknowns, in their lengths."""
        return self._steps.T @ self._own_covariance @ self._steps

    def variances(self, index: int, space: Space, tangents: Tangents) -> Array:
        """The variances of one space's responses at other samples, given their tangents there."""
        (view, levels), (shared, own) = self._noise[index], self._orthonormal(space, tangents)
        found, count = [], len(shared)
        for response, level in enumerate(levels):
            rows = np.concatenate([view.shared, view.own[:, response]])
            covariance = (rows * level).dot(rows.conj().T).real
            covariance[count:, count:] = self._own_covariance
            rows = np.concatenate([shared, own[:, response]])
            found.append((rows.conj() * covariance.dot(rows)).real.sum(axis=0))
        return np.maximum(found, 0)


def _singular_directions(rows: Array) -> tuple[Array, Array]:
    """The singular values of a wide matrix, and its left singular vectors as rows."""
    count = len(rows)
    if not count or not np.isfinite(energy(rows)):
        return np.zeros(count), np.eye(count)
    triangle = np.zeros((count, count))
    packed = routine("geqrf", rows)(rows.T, lwork=64 * count)[0][:count]
    triangle[: len(packed)] = np.triu(packed)
    return np.linalg.svd(triangle)[1:]


def _parts(signal: Array) -> int:
    return 2 if signal.dtype.kind == "c" else 1


def _powers(signals: Array) -> Array:
    return np.einsum("i...,i...->...", signals, signals.conj()).real
