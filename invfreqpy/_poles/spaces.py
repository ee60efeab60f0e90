"""The data of a pole fit, and how sections act on them: in general, and in frequency."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, as_real_rows, norm, split_exponent
from .._models.models import Model
from .._polynomial.circle import wrapped
from .priors import DampingFloor, resolution
from .sections import Sections

# An analog band is taken to be no wider than this ratio, so that its powers stay in range.
_WIDEST_BAND = 1e20
#: The analog delays that are tried for each half turn of the phase across the band.
ANALOG_STEPS = 3
# Stands for s = infinity, which is z = -1.
_FAR = 1e12
# An input below this fraction of its mean power says little about the gain, unless most of it is.
_FAINT = 1e-3
# The power of a measured spectrum is summed over this many samples on each side.
_AROUND = 3
# A gap between bands is this many times the spacing beside it.
_WIDE = 4
# Beside a sample of more leverage than this, a model has room to stray.
_LOOSE = 0.3
# It has none if each pole's damping is this many times the spacing of the samples there.
_RESOLVED = 2.0
#: A mode outlasts a record if it decays by fewer factors of e than this.
LASTING = 6.0
# Where a model is probed between two samples. Like Chebyshev's points these crowd towards the ends,
# since a model can swing widely just beside a sample that it passes through.
_PROBES = np.array([0.06, 0.25, 0.5, 0.75, 0.94])
# Frequencies and values that agree to this share are the same but for rounding.
_SAME = 1e-10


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
    #: Whether the part of a residual that fades in time is taken for a missed response.
    shows_floor: bool = True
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
    def spectrum(self, exact: bool = False) -> "FrequencySpace":
        """The same problem in frequency."""

    @abstractmethod
    def resolution(self) -> DampingFloor | None:
        """The least damping that the samples resolve, unless their poles may be as sharp."""

    @abstractmethod
    def views(self) -> list[Callable[[Array], Array]]:
        """Rotations of the samples after which noise may be independent, frequency first."""

    @abstractmethod
    def has_room(self, poles: Array) -> bool:
        """Whether a model with these poles could do what the samples do not show."""

    @abstractmethod
    def unseen(self, poles: Array, leverage: Array) -> tuple[Self, Array]:
        """Made-up samples where a model with these poles and leverages could stray from the data.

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
    def radian(self) -> float:
        """The delay that turns the data by about a radian, in the caller's unit."""
        return 1.0

    def resolves(self, poles: Array) -> bool:
        """Whether a model with these poles, and no more zeros, is smooth from sample to sample."""
        return False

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

    def yardstick(self) -> Array:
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
        """These samples, and then made-up ones."""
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

    def probe(self, w: Array, u: Array) -> "FrequencySpace":
        """Made-up samples that see the model's response times `u`, and ask for it to be zero."""
        zero = np.zeros(w.size, complex)
        return FrequencySpace(
            w=w,
            y=np.zeros((len(self.y), w.size), complex),
            u=u + zero,
            real=self.real,
            analog=self.analog,
            transient=None if self.transient is None else zero,
            constant=None if self.constant is None else zero,
            units=self.units,
        )

    def to_s_plane(self, roots: Array) -> Array:
        """A caller's roots as points of this space's s-plane."""
        if self.analog:
            return roots / self.units.frequency
        return np.where(roots == -1, -_FAR, (roots - 1) / np.where(roots == -1, 1, roots + 1))

    def from_s_plane(self, points: Array) -> Array:
        """Points of the s-plane, mapped back to z if the problem is digital."""
        return points if self.analog else (1 + points) / (1 - points)


@dataclass(eq=False, kw_only=True)
class FrequencySpace(Space):
    """Samples at ``s = j x``. Data are sorted by `w`, and a real model's folded onto x >= 0."""

    w: Array
    in_frequency = True

    @lazy
    def x(self) -> Array:
        return self.w if self.analog else np.tan(self.w / 2)

    @lazy
    def powers(self) -> Array:
        """Rows of 1, s and ``s**2``."""
        return powers_of(1j * self.x)

    @lazy
    def band(self) -> tuple[float, float]:
        sizes = np.abs(self.x)
        highest = float(sizes.max()) or 1.0
        return float(sizes.min(initial=highest, where=sizes > 0)), highest

    def bank(self, sections: Sections) -> Bank:
        return PointBank(sections, self.powers)

    def apply(self, numerator: Array, denominator: Array, signal: Array) -> Array:
        above, below = (each[::-1] @ self.powers[: each.size] for each in (numerator, denominator))
        return signal * (above / below)

    def output_of(self, model: Model) -> Array:
        return self.u * model.response(self.w)

    def delayed(self, delay: float) -> Self:
        if not delay:
            return self
        return replace(self, y=self.y * np.exp(1j * (delay * self.units.frequency) * self.w))

    def delay_slope(self, signals: Array) -> Array:
        return signals * (1j * self.units.frequency * self.w)

    @property
    def delay_step(self) -> float:
        return self.envelope_step if self.analog else 1.0

    @property
    def envelope_step(self) -> float:
        """A delay that turns the phase a little across the band, in the caller's unit."""
        return math.pi / ANALOG_STEPS / (self.w[-1] - self.w[0] or 1.0) / self.units.frequency

    @property
    def is_narrow_band(self) -> bool:
        return self.envelope_step > math.pi * self.radian

    @lazy
    def has_sample_at_zero(self) -> bool:
        return not self.w.all()

    @lazy
    def gaps(self) -> Array:
        return gaps_in(self.w)

    @property
    def band_edges(self) -> list[int]:
        return [0, *self.gaps, *(self.gaps + 1), -1]

    @property
    def radian(self) -> float:
        return norm(self.y) / (norm(self.y * self.w) or 1.0) / self.units.frequency

    def spectrum(self, exact: bool = False) -> Self:
        return self

    def resolution(self) -> DampingFloor | None:
        return resolution(self.w, self.analog) if self.transient is None else None

    def views(self) -> list[Callable[[Array], Array]]:
        return [np.asarray]

    def spacing_at(self, w: float) -> float:
        distances = np.abs(self.w - (abs(w) if self.real else w))
        return float(np.sort(distances)[:2].max()) or 1.0

    def distances(self, poles: Array) -> Array:
        x = np.abs(poles.imag) if self.real else poles.imag
        return np.hypot(poles.real, x - self.x[nearest(self.x, x)])

    def resolves(self, poles: Array) -> bool:
        x = np.abs(poles.imag) if self.real else poles.imag
        above = self.x.searchsorted(x).clip(1, self.x.size - 1)
        return bool((np.abs(poles.real) > _RESOLVED * (self.x[above] - self.x[above - 1])).all())

    def has_room(self, poles: Array) -> bool:
        return self.transient is None and self.constant is None and self.w.size > 1

    def unseen(self, poles: Array, leverage: Array) -> tuple[Self, Array]:
        loose = np.flatnonzero(np.maximum(leverage[:-1], leverage[1:]) > _LOOSE)
        samples = np.arange(self.w.size)
        sharp = poles[self.distances(poles) > 2 * np.abs(poles.real)]
        # With a zero nearby, a peak lies to one side of its pole.
        sharp = np.concatenate([sharp.imag + side * sharp.real for side in (-1, 0, 1)])
        on_poles = np.interp(sharp[(self.x[0] < sharp) & (sharp < self.x[-1])], self.x, samples)
        places = np.append(loose[:, None] + _PROBES, on_poles)
        # No model is witnessed between bands, so none is a reference there. The headroom holds.
        places = places[~np.isin(places.astype(int), self.gaps)]
        w, u = (np.interp(places, samples, each) for each in (self.w, np.abs(self.u)))
        closest = np.rint(places).astype(int)
        y = self.y[:, closest] * (u / self.u[closest])
        around = np.clip(closest[:, None] + np.arange(-2, 3), 0, samples[-1])
        return replace(self, w=w, u=u.astype(y.dtype), y=y), around

    def with_probe(self, probe: "FrequencySpace") -> tuple[Space, ...]:
        return (FrequencySpace.joined(self, probe),)

    def distinct(self, p: float) -> Self:
        moves = np.diff(self.w) > _SAME * np.abs(self.w[1:])
        if moves.all():
            return self
        gains, frequencies = self.y / self.u, np.append(0, moves.cumsum())
        order = np.lexsort((gains[0].real + gains[0].imag, frequencies))
        gains = gains[:, order]
        is_copy = (np.abs(np.diff(gains)) <= _SAME * np.abs(gains[:, 1:])).all(axis=0) & ~moves
        firsts = np.flatnonzero(np.append(True, ~is_copy))
        sizes, first = np.abs(self.u[order]), np.append(0, (~is_copy).cumsum())
        powers = np.nan_to_num(sizes / np.maximum.reduceat(sizes, firsts)[first], nan=1) ** p
        factors = (np.add.reduceat(powers, firsts) / powers[firsts]) ** (1 / p)
        kept = self.sliced(order[firsts])
        return replace(kept, w=np.sort(kept.w), y=kept.y * factors, u=kept.u * factors)

    def gains(self) -> Array:
        """The highest gain of any response at each sample."""
        given, output = np.abs(self.u), np.abs(self.y).max(axis=0)
        if not self.measured_input:
            return output / (given + 1e-300)
        # A measured spectrum has nulls, so the powers are averaged over the samples around.
        given, output = smoothed_power(given), smoothed_power(output)
        return np.sqrt(output / (given + min(_FAINT * given.mean(), np.median(given)) + 1e-300))


def gaps_in(w: Array) -> Array:
    """The indices of the sorted frequencies after which a band ends and another begins."""
    moves = np.flatnonzero(np.diff(w))
    steps = w[moves + 1] - w[moves]
    padded = np.concatenate([steps[:1], steps, steps[-1:]])
    return moves[steps > _WIDE * np.maximum(padded[:-2], padded[2:])]


def nearest(grid: Array, points: Array) -> Array:
    """For each point, the index of the nearest of a sorted grid."""
    above = np.minimum(grid.searchsorted(points), grid.size - 1)
    below = np.maximum(above - 1, 0)
    return np.where(points - grid[below] < grid[above] - points, below, above)


def smoothed_power(spectra: Array, reach: int = _AROUND) -> Array:
    """The power of each spectrum, summed over so many neighbours on each side."""
    window = np.ones(2 * reach + 1)
    return np.apply_along_axis(np.convolve, -1, np.abs(spectra) ** 2, window)[..., reach:-reach]


def powers_of(s: Array) -> Array:
    """Rows of 1, s and ``s**2``."""
    return np.array([np.ones(s.size), s, s * s])


class PointBank(Bank):
    """Sections at points of the s-plane, where they act by multiplication."""

    def __init__(self, sections: Sections, powers: Array) -> None:
        self.sections, (quadratic, linear) = sections, sections
        self.paired = quadratic.size
        self.reciprocals = np.empty((sections.order, powers.shape[1]), complex)
        if self.paired:
            values = quadratic.dot(powers[:2].view(float)).view(complex)
            values += powers[2]
            first = np.reciprocal(values, self.reciprocals[: self.paired : 2])
            np.multiply(first, powers[1], self.reciprocals[1 : self.paired : 2])
        if linear.size:
            np.reciprocal(powers[1] + linear[:, None], self.reciprocals[self.paired :])

    def chain(self, signal: Array) -> Array:
        paired, reciprocals = self.paired, self.reciprocals
        rows = np.empty((len(reciprocals) + 1, signal.size), complex)
        rows[0] = signal
        if paired:
            # Each section's input is the last one's, through its all-pass 1 - 2 c1 s/D.
            inputs = np.empty((paired // 2 + 1, signal.size), complex)
            inputs[0], passed = signal, inputs[1:]
            gains = -2 * self.sections.quadratic[:, 1:]
            np.multiply(reciprocals[1:paired:2].view(float), gains, passed.view(float))
            passed += 1
            for row in passed:
                signal = np.multiply(row, signal, row)
            shape = paired // 2, 2, signal.size
            functions = rows[1 : paired + 1].reshape(shape)
            np.multiply(reciprocals[:paired].reshape(shape), inputs[:-1, None], functions)
        for index, c in enumerate(self.sections.linear.real.tolist(), paired):
            signal = signal - 2 * c * np.multiply(reciprocals[index], signal, rows[index + 1])
        return rows

    def quotients(self, signals: Array) -> Array:
        return self.reciprocals[:, None] * signals


def frequency_spaces(
    y: Array, w: Array, u: Array | None, weights: Array | None, analog: bool, real: bool
) -> tuple[FrequencySpace, ...]:
    """Pose responses, one to a row: together, or each apart if it has its own row of weights."""
    (y, y_exponent), measured = split_exponent(np.atleast_2d(y)), u is not None
    u, u_exponent = (np.ones(w.size), 0) if u is None else split_exponent(u)
    if weights is not None:
        root = split_exponent(np.sqrt(weights))[0]
        y, shift = split_exponent(y * root)
        u, y_exponent = u * root, y_exponent + shift
    w, u = w if analog else wrapped(w), np.atleast_2d(u)
    if real and w.min() < 0:
        y, u, w = np.where(w < 0, y.conj(), y), np.where(w < 0, u.conj(), u), np.abs(w)
    unit, sizes = 1.0, np.abs(w[w != 0])
    if analog and sizes.size:
        unit = math.sqrt(max(sizes.min(), sizes.max() / _WIDEST_BAND)) * math.sqrt(sizes.max())
    y_size, u_size = norm(y) or 1.0, norm(u) or 1.0
    units = Units(y_size / u_size, y_exponent - u_exponent, unit)
    posed = partial(FrequencySpace, real=real, analog=analog, measured_input=measured, units=units)
    order, spaces = np.argsort(w, kind="stable"), []
    for outputs, given in zip([y] if len(u) == 1 else y[:, None], u, strict=True):
        kept = order[((given != 0) | outputs.any(axis=0))[order]] if given.any() else order
        outputs = np.divide(outputs.take(kept, 1), y_size, dtype=complex)
        given = np.divide(given[kept], u_size, dtype=complex)
        spaces.append(posed(w=w[kept] / unit, y=outputs, u=given))
    return tuple(spaces)
