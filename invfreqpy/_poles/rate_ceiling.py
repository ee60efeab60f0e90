"""The prior on the poles of a signal at uneven times. See `priors` for how it acts."""

import math
from collections.abc import Iterator

from .._linalg.arrays import Array
from .priors import DampingFloor
from .sections import Sections

# A term that changes by more than this many factors of e between the two samples where it is
# largest shows in only one. Noise would then drive its rate, and its amplitude, to infinity.
_FASTEST = 2.0
# One that grows by many more factors of e than this would have its amplitude underflow.
_MOST_GROWTH = 100.0
# One that turns by many more radians than this for each sample, before it fades, has random phases
# at the samples. Among so many such terms, some always fit the noise.
_MOST_TURNING = 4 * math.pi


class RateCeiling(DampingFloor):
    """A prior against terms that decay, grow or turn faster than the samples resolve."""

    def __init__(self, gaps: Array, equations: int) -> None:
        """`gaps` are those between the times. A factor of e too fast costs one sample's noise."""
        self.strength, self.of_zeros, self._slowest = 1 / equations, False, 1 / gaps.sum()
        self._decay, self._turning = _FASTEST / gaps[0], _MOST_TURNING * gaps.size
        self._growth = min(_FASTEST / gaps[-1], _MOST_GROWTH * self._slowest)

    def shortfalls(self, sections: Sections) -> Iterator[tuple[float, int, tuple[complex, ...]]]:
        for index, pole in enumerate(sections.poles().tolist()):
            if (ratio := max(-pole.real / self._decay, pole.real / self._growth)) > 1:
                yield math.log(ratio), 0, tuple(sections.pole_slopes()[index] / pole.real)
            fading = math.hypot(pole.real, self._slowest)
            if (ratio := abs(pole.imag) / fading / self._turning) > 1:
                slope = -1j / pole.imag - pole.real / fading / fading
                yield math.log(ratio), 0, tuple(sections.pole_slopes()[index] * slope)
