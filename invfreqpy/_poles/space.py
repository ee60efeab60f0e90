"""The data of a pole fit, and how sections act on them, whatever the kind of data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from .._linalg.arrays import Array, as_real_rows
from .._models.models import Model
from .priors import DampingFloor
from .sections import Sections

if TYPE_CHECKING:
    from .frequency_space import FrequencySpace

# Stands for s = infinity, which is z = -1.
_FAR = 1e12
#: A mode outlasts a record if it decays by fewer factors of e than this within it.
LASTING = 6.0


class Units(NamedTuple):
    """What the numbers of a space are to the caller."""

    #: One unit of gain is ``gain * 2**exponent``, which need not fit in a float.
    gain: float = 1.0
    exponent: int = 0
    frequency: float = 1.0
    #: One unit of output, and the level from which it is measured.
    output: float = 1.0
    level: complex = 0.0

    def own_gain(self, gain: Any) -> Any:
        """A caller's gain in these units."""
        return gain / self.gain * np.ldexp(1.0, -self.exponent)


class Bank(ABC):
    """Sections, ready to act on the signals of one space."""

    @abstractmethod
    def chain(self, signal: Array) -> Array:
        """The functions of the all-pass chain of one signal, one to a row."""

    @abstractmethod
    def quotients(self, signals: Array) -> Array:
        """``signals/D`` (and ``s signals/D``) for each section D, along a new first axis."""


@dataclass(eq=False, kw_only=True)
class Space(ABC):
    """Signals with ``y = H u`` as the aim, scaled so that a squared error is a relative one."""

    #: One response to a row. They share the input, the weights and the poles.
    y: Array
    u: Array
    real: bool
    analog: bool = False
    #: Whether `u` is a measured input, and not just the weights or a pulse.
    measured_input: bool = False
    #: Weights that the signals do not hold already, as square roots.
    row_scale: Array | None = None
    #: An input that excites the free response of an unknown state.
    transient: Array | None = None
    #: An output of unknown size that does not pass through the model: the offset.
    constant: Array | None = None
    #: The gain that each response must have at s = 0.
    dc_gain: Array | None = None
    #: Squared error that no model can remove, and that has been taken out of the samples.
    hidden_cost: float = 0.0
    #: If `y` holds principal components, the matrix that takes them to the responses.
    mixing: Array | None = None
    #: Whether the noise is assumed not to fade, so that a fading residual is a missed response.
    noise_is_stationary: bool = True
    units: Units = Units()  # noqa: RUF009
    #: If not, the samples are in time, and a delay is a whole number of them.
    in_frequency: ClassVar[bool] = False

    @property
    @abstractmethod
    def band(self) -> tuple[float, float]:
        """The lowest and highest size of s that the samples see, apart from 0."""

    @abstractmethod
    def bank(self, sections: Sections) -> Bank:
        """Prepare sections for use."""

    @abstractmethod
    def apply(self, numerator: Array, denominator: Array, signal: Array) -> Array:
        """Apply a ratio of polynomials in s, of degree two or less."""

    @abstractmethod
    def output_of(self, model: Model) -> Array:
        """A model's response to `u`."""

    @abstractmethod
    def delayed(self, delay: float) -> Self:
        """The problem for the model that is left when a delay is taken out."""

    @abstractmethod
    def delay_slope(self, signals: Array) -> Array:
        """The derivative of signals by an advance, in the caller's unit."""

    @abstractmethod
    def spectrum(self, keep_transient: bool = False) -> "FrequencySpace":
        """The same problem in frequency."""

    @abstractmethod
    def resolution(self) -> DampingFloor | None:
        """The least damping that the samples resolve, unless their poles may be as sharp."""

    @abstractmethod
    def views(self) -> list[Callable[[Array], Array]]:
        """Rotations of the samples after which noise may be independent, frequency first."""

    @abstractmethod
    def can_overfit(self, poles: Array) -> bool:
        """Whether a model with these poles could do what the samples do not show."""

    @abstractmethod
    def probe_between_samples(self, poles: Array, leverage: Array) -> tuple[Self, Array]:
        """Probes where a model with these poles and leverages could overfit between samples.

        With them come rows of the indices of the data around each, or one row for all.
        """

    @abstractmethod
    def spacing_at(self, w: float) -> float:
        """How far apart the frequencies that are seen lie around one, or how far from it."""

    @abstractmethod
    def distances(self, poles: Array) -> Array:
        """How far each point of the s-plane is from the nearest frequency that is seen."""

    @property
    def delay_step(self) -> float:
        """The spacing of the delays that are tried, in the caller's unit."""
        return 1.0

    @property
    def is_narrow_band(self) -> bool:
        """Whether a delay can turn the phase half way round, but hardly change its slope."""
        return False

    @property
    def has_sample_at_zero(self) -> bool:
        return False

    @property
    def band_edges(self) -> list[int]:
        """The indices of the frequencies that have no neighbour on one side."""
        return []

    @property
    def delay_per_radian(self) -> float:
        """The delay that turns the data by about a radian, in the caller's unit."""
        return 1.0

    def resolves(self, poles: Array) -> bool:
        """Whether a model with these poles, and no more zeros, is smooth from sample to sample."""
        return False

    def clipped(self, max_gain: float) -> Self:
        """These data, with each sample that shows a gain above `max_gain` brought down to it."""
        return self

    def skipped_samples(self) -> Array:
        """The indices of the samples of weight 0 that lie between others."""
        return np.zeros(0, int)

    def least_decay(self, poles: Array) -> float:
        """By how many factors of e the slowest mode decays over a record."""
        return math.inf

    def is_outlasted_by(self, poles: Array) -> bool:
        """Whether a mode changes too little over a record for its end to be in sight."""
        return abs(self.least_decay(poles)) < LASTING

    def lasting_floor(self, poles: Array) -> DampingFloor | None:
        """A prior against modes that outlast both the data and these poles."""
        return None

    def colour(self, residual: Array) -> Array:
        """The shape across frequency that a residual in time gives the noise."""
        return np.ones(1)

    def additive_noise(self) -> Array:
        """The weights that the signals hold already, and so has noise that is added to the data."""
        return np.ones(self.u.size) if self.measured_input else self.u

    def allows(self, delay: float) -> bool:
        """Whether a delay is one to consider."""
        return True

    @property
    def per_neper(self) -> float:
        """The error that a small relative change of the gain makes, over that change."""
        return 1.0

    def reference_signal(self) -> Array:
        """The signals whose norm an error is relative to."""
        return self.weighted(self.y)

    def variation(self) -> float:
        """The squared error of a model that explains nothing."""
        return 1.0

    def weighted(self, signals: Array) -> Array:
        """Signals with the weights that they do not hold already."""
        return signals if self.row_scale is None else signals * self.row_scale

    def rows(self, signals: Array) -> Array:
        """Signals as rows of the least-squares problem: weighted, and real if the model is."""
        return as_real_rows(self.weighted(signals)) if self.real else self.weighted(signals)

    @property
    def equations(self) -> int:
        """How many coefficients the samples could determine."""
        counted = self.u.size if self.row_scale is None else np.count_nonzero(self.row_scale)
        return int(counted) * len(self.y) * (2 if self.real and self.y.dtype.kind == "c" else 1)

    def _per_sample(self) -> dict[str, Array]:
        names = "y", "u", "row_scale", "transient", "constant", "w"
        return {name: each for name in names if (each := getattr(self, name, None)) is not None}

    def sliced(self, samples: slice | Array) -> Self:
        """Some of the samples."""
        parts: dict[str, Any] = {k: each[..., samples] for k, each in self._per_sample().items()}
        if not isinstance(samples, slice):  # Indexing would leave the samples of a row apart.
            parts["y"] = self.y.take(samples, axis=1)
        return replace(self, **parts)

    def joined(self, other: Self) -> Self:
        """These samples, followed by pseudo-observations or probes."""
        parts = self._per_sample(), other._per_sample()
        if "row_scale" in parts[0] | parts[1]:
            for part in parts:
                part.setdefault("row_scale", np.ones(part["u"].size))
        both: dict[str, Any] = {
            name: np.concatenate([each, parts[1][name]], axis=-1) for name, each in parts[0].items()
        }
        return replace(self, **both)

    def distinct(self, p: float) -> Self:
        """With each repeated sample counted once, at the weight of them all in a p-norm."""
        return self

    def with_probe(self, probe: "FrequencySpace") -> tuple["Space", ...]:
        """These samples and a probe's, in as few spaces as can hold them."""
        return self, probe

    def prefiltered(self, numerator: Array, denominator: Array) -> Self:
        """With the error weighted by a ratio of polynomials in s."""
        apply = partial(self.apply, numerator, denominator)
        constant = None if self.constant is None else apply(self.constant)
        y = np.array([apply(row) for row in self.y])
        return replace(self, y=y, u=apply(self.u), constant=constant)

    def blocks(self, size: int) -> Iterator[Self]:
        """Successive ranges of samples. Each must be put through the same operations."""
        for start in range(0, self.u.size, size):
            yield self.sliced(slice(start, start + size))

    def responses(self) -> list[Self]:
        """Each response by itself."""
        gains = [None] * len(self.y) if self.dc_gain is None else self.dc_gain[:, None]
        share = self.hidden_cost / len(self.y)
        return [
            replace(self, y=y, dc_gain=gain, hidden_cost=share)
            for y, gain in zip(self.y[:, None], gains, strict=True)
        ]

    def to_s_plane(self, roots: Array) -> Array:
        """A caller's roots as points of this space's s-plane."""
        if self.analog:
            return roots / self.units.frequency
        return np.where(roots == -1, -_FAR, (roots - 1) / np.where(roots == -1, 1, roots + 1))

    def from_s_plane(self, points: Array) -> Array:
        """Points of the s-plane, mapped back to z if the problem is digital."""
        return points if self.analog else (1 + points) / (1 - points)
