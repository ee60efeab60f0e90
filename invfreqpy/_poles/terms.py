"""A sum of exponentials at any times: its data, its projection and its trial.

No recursive filter runs on uneven times, so the rows of F (see `projection`) are the terms
``E = exp(p (t - origin))`` themselves, with t in the caller's unit. The origin is the first time
for a term that decays and the last for one that grows, so that ``|E| <= 1``. A real model takes
``Re E`` for a pole on or above the real axis, and ``Im E = Re(-j E)`` for its conjugate.

With those factors of 1 and -j in the weights c, the model is ``sum(c E)``, or the real part of
that. Its derivative by a pole is ``c (t - origin) E``, and the chain rule takes that to the
sections' coefficients. So two real poles can still meet and turn into a complex pair. The
imaginary part of a real model's term is minus its conjugate's row of F, so all stays real.

A *monotonic* model has real decays whose weights share a sign. A term of the other sign leaves the
active set: its row of F is zero, and so is its weight.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array
from .._models.models import Roots
from .objective import Objective
from .periodogram import highest_peak
from .pole_fit import PoleFit
from .priors import DampingFloor
from .projection import Block, Projection
from .rate_ceiling import RateCeiling
from .sections import Sections
from .time_space import TimeSpace
from .zeros import Baseline, FittedModels

# A periodogram of N samples of noise passes ``log(k N)`` times its mean in a few records out of k.
# With a lower k, noise would often be taken for a tone.
_SURE = 1e4


def elapsed(poles: Array, t: Array, ends: Array) -> Array:
    """The times since each term's origin, which is one of the record's two `ends`."""
    return t - np.where(poles.real > 0, ends[1], ends[0])[:, None]


def exponentials(poles: Array, t: Array, ends: Array) -> Array:
    """E, with a row for each pole."""
    rates = poles if poles.imag.any() else poles.real
    return np.exp(rates[:, None] * elapsed(poles, t, ends))


def partners(poles: Array, real: bool = True) -> Array:
    """The index of each pole's conjugate in a real model, or else its own."""
    found, listed = np.arange(poles.size), poles.tolist()
    for upper, pole in enumerate(listed):
        if real and pole.imag > 0 and pole.conjugate() in listed:
            lower = listed.index(pole.conjugate())
            found[upper], found[lower], listed[lower] = lower, upper, 0j
    return found


@dataclass(eq=False, kw_only=True)
class UnevenSpace(TimeSpace):
    """One signal at rising times, which may repeat. Its noise is taken to be independent."""

    t: Array
    #: The first and last time of the record.
    ends: Array
    monotonic: bool = False
    #: In a probe, a factor on each term at each sample.
    factors: Array | None = None
    noise_is_stationary: bool = False

    @lazy
    def gaps(self) -> Array:
        """The gaps between distinct times, in the space's unit."""
        return np.diff(np.unique(self.t)) * self.units.frequency

    @lazy
    def band(self) -> tuple[float, float]:
        return 1 / float(self.gaps.sum()), 1 / float(self.gaps[0])

    def _per_sample(self) -> dict[str, Array]:
        factors = {} if self.factors is None else {"factors": self.factors}
        return super()._per_sample() | {"t": self.t} | factors

    def thinned(self, size: int) -> "UnevenSpace":
        """About so many samples, at random, weighted to stand for all. Early ones are likelier."""
        count = self.t.size
        # A fast decay, or a heavy weight, can put all of a term into a few samples.
        shares = 1 / np.arange(1, count + 1) / math.log(count)
        weights = self.weighted(np.ones(count)) ** 2
        chances = np.minimum(size / 3 * (1 / count + shares + weights / weights.sum()), 1)
        chances[[0, -1]] = 1
        kept = np.flatnonzero(np.random.default_rng(0).random(count) < chances)
        return replace(self.sliced(kept), row_scale=np.sqrt(weights / chances)[kept])

    def resolution(self) -> DampingFloor:
        return RateCeiling(self.gaps, self.equations)

    def views(self) -> list[Callable[[Array], Array]]:
        # No transform makes uneven samples independent, and in one a missed decay passes for noise.
        return [np.asarray]

    def can_overfit(self, poles: Array) -> bool:
        return False

    def is_outlasted_by(self, poles: Array) -> bool:
        return False  # There is no next sample to simulate.

    def distances(self, poles: Array) -> Array:
        return np.hypot(poles.real, self.band[0])

    def amplitude_probe(self, poles: Array) -> "UnevenSpace":
        """Probes at time 0 that each see one amplitude, or one part of it if the sum is real."""
        mixing = np.eye(poles.size)
        if self.real:
            others = mixing[partners(poles)]
            mixing = np.hstack([mixing + others, 1j * (mixing - others)]) / 2
        zero = np.zeros(mixing.shape[1], self.y.dtype)
        blank = replace(self, y=zero[None], u=zero, t=zero.real, row_scale=None, factors=mixing)
        return replace(blank, constant=None if self.constant is None else zero)


class _TermProjection(Projection):
    """The best amplitudes of given poles."""

    space: UnevenSpace

    def __init__(self, objective: Objective, sections: Sections) -> None:
        assert isinstance(objective.space, UnevenSpace)
        space = self.space = objective.space
        self.sections, self._parts, self._constraint = sections, (space,), None
        #: In the caller's unit, with the known ones last.
        self.poles = np.append(
            sections.poles() * space.units.frequency, objective.constraints.known_poles
        )
        self.active = np.ones(self.poles.size)
        if space.monotonic:  # A pole that repeats adds nothing.
            self.active[1:] = self.poles[1:] != self.poles[:-1]
        self._solve(self.poles.size + 1)
        while space.monotonic:
            weights = self.weights[0, : self.poles.size]
            agreement = weights * math.copysign(1, weights.sum())
            if not agreement.min(initial=0) < 0:
                break
            self.active[agreement.argmin()] = 0
            self._solve(self.poles.size + 1)
        # The slopes of two close poles are large, and lie almost within the span.
        self._delicate = True

    def _block(self, space: UnevenSpace) -> Block:  # type: ignore[override]
        terms = exponentials(self.poles, space.t, space.ends)
        if space.factors is not None:
            terms = terms * space.factors
        if space.real and terms.dtype.kind == "c":
            terms = np.where(self.poles.imag[:, None] < 0, terms.imag, terms.real)
        functions = np.multiply(terms, self.active[:, None], dtype=space.y.dtype)
        if space.constant is not None:
            functions = np.vstack([functions, space.constant])
        return Block(space, None, functions, space.rows(functions), space.rows(space.y), None)

    @lazy
    def _chain(self) -> Array:
        """From each free row of F, times its elapsed time, to the residual's slopes."""
        free = slice(self.sections.order)
        chain = self.sections.pole_slopes().T * self.weights[0, free] * -self.space.units.frequency
        return chain.real + chain.imag[:, partners(self.poles[free])] if self.space.real else chain

    def _slopes(self, with_delay: bool, block: Block) -> Array:
        space, free = block.space, slice(self.sections.order)
        assert isinstance(space, UnevenSpace)
        times = elapsed(self.poles[free], space.t, space.ends)
        return self._chain.dot(block.functions[free] * times)[:, None]


class TermsFit(PoleFit):
    """Poles, and the best sum of exponentials that has them."""

    projections: list[_TermProjection]  # type: ignore[assignment]

    def _projected(self, index: int) -> Projection:
        return _TermProjection(self.objective, self.sections)

    @property
    def residual_is_white(self) -> bool:
        return super().residual_is_white and not self._leaves_tone

    @lazy
    def _leaves_tone(self) -> bool:
        """Whether the residual's periodogram has a peak, a tone that `is_white` would miss."""
        space, residual = self.projections[0].space, self.residuals()[0][0]
        return (
            highest_peak(space.t, residual, space.real)[1]
            > math.log(_SURE * residual.size) * self.cost
        )

    def solution(self) -> FittedModels:
        """The model holds only the poles. The weights c are those of the record's free response."""
        (projection,) = self.projections
        space, poles = projection.space, projection.poles
        weights = space.units.output * projection.weights[0]
        offset = 0.0 if space.constant is None else space.units.level + weights[-1]
        weights = weights[: poles.size] * np.where(space.real & (poles.imag < 0), -1j, 1)
        model = Roots(poles[:0], poles, 1.0, poles.size - 1, True, space.real)
        return FittedModels([model], Baseline(offset, False, None, weights))
