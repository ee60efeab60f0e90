"""The prior on the poles of a signal at uneven times. See `priors` for how it acts."""

import math
from collections.abc import Iterator

from .priors import DampingFloor
from .sections import Sections


class RateCeiling(DampingFloor):
    """A prior against terms that decay or grow faster than the samples resolve."""

    def __init__(self, decay: float, growth: float, strength: float) -> None:
        self.decay, self.growth, self.strength, self.of_zeros = decay, growth, strength, False

    def shortfalls(self, sections: Sections) -> Iterator[tuple[float, int, tuple[complex, ...]]]:
        for index, rate in enumerate(sections.poles().real.tolist()):
            if (ratio := max(-rate / self.decay, rate / self.growth)) > 1:
                yield math.log(ratio), 0, tuple(sections.pole_slopes()[index] / rate)
