"""`Modes`: poles as frequencies and dampings, and their table."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._kinds.data import Data
from .._kinds.uneven import UnevenData
from .._lazy import lazy
from .._linalg.arrays import Array
from .._poles.terms import partners

# A value has at most so many digits, or noise-free data would print their rounding.
_MOST_DIGITS = 8
# A value that has no standard deviation is printed to so many digits.
_PLAIN_DIGITS = 6


class ModeUnits(NamedTuple):
    """The caller's units of frequency and time."""

    frequency: str = "rad/sample"
    time: str = "sample"
    #: The radians in a unit of phase, and the model's steps in a unit of time.
    radians: float = 1.0
    rate: float = 1.0

    @classmethod
    def of(cls, data: Data) -> "ModeUnits":
        if data.fs is not None:
            return cls("Hz", "s", 2 * math.pi, data.fs)
        if isinstance(data, UnevenData):
            return cls("cycles/[t]", "[t]", 2 * math.pi) if data.has_times else cls()
        return cls("rad/s", "s") if data.analog else cls()

    def converted(self, frequencies: Array, dampings: Array) -> tuple[Array, Array]:
        """From radians and nepers in each step of the model."""
        return frequencies * self.rate / self.radians + 0, dampings * self.rate


@dataclass(frozen=True, eq=False)
class Modes:
    """The frequency and the damping of each pole, with their standard deviations.

    A known pole's deviations are 0. Those of a pole that the data do not determine are infinite.

    ``str(modes)`` is a table with units, by rising natural frequency. A real model's conjugate
    pair has one row, and each value has the digits that its deviation supports. An oscillation has
    its Q, ``1 / (2 * damping_ratio)``, and a pure decay its time constant, ``1 / damping``.

    Attributes
    ----------
    frequencies : ndarray
        A digital pole's angle, in rad/sample or in the unit of ``fs``. An analog pole's imaginary
        part, in rad/s. For exponentials at times ``t``, cycles for each unit of ``t``.
    dampings : ndarray
        The rate of decay. For a digital pole ``-log(abs(pole))``, per sample or times ``fs``. For
        an analog one, minus its real part.
    frequency_std, damping_std : ndarray
        In the same units.

    Examples
    --------
    >>> import numpy as np
    >>> from invfreqpy import fit_impulse
    >>> noise = 0.01 * np.random.default_rng(0).standard_normal(200)
    >>> modes = fit_impulse(np.exp(-0.05 * np.arange(200)) + noise, 0, 1).modes
    >>> print(f"{modes.dampings[0]:.4f} +- {modes.damping_std[0]:.4f}")
    0.0498 +- 0.0003
    >>> print(modes)
         Natural             Damping  Time constant  Share
    (rad/sample)          (1/sample)       (sample)
         0.049...  0.049... +- 0.0003...  20... +- 0.1...  0.998
    """

    frequencies: Array
    dampings: Array
    frequency_std: Array
    damping_std: Array
    _units: ModeUnits = field(default=ModeUnits(), repr=False)
    _real: bool = field(default=True, repr=False)
    _ratio_std: Array | None = field(default=None, repr=False)
    _find_shares: Callable[[], Array] | None = field(default=None, repr=False)
    #: For a sum of exponentials: the amplitudes and their deviations.
    _amplitudes: tuple[Array, Array] | None = field(default=None, repr=False)

    @property
    def natural_frequencies(self) -> Array:
        """``abs(s)`` of each pole, in the unit of `frequencies`. In z, s is ``log(z)``."""
        return np.hypot(self.frequencies, self.dampings / self._units.radians)

    @property
    def damping_ratios(self) -> Array:
        """``-s.real / abs(s)``: 1 for a pure decay, 0 for no damping, and negative for growth."""
        return np.sin(np.arctan2(self.dampings / self._units.radians, np.abs(self.frequencies)))

    @property
    def damping_ratio_std(self) -> Array:
        """The standard deviation of each of `damping_ratios`."""
        if self._ratio_std is None:
            raise ValueError("damping_ratio_std needs the modes of a fit. Use fit.modes.")
        return self._ratio_std

    @lazy
    def shares(self) -> Array:
        """How much the square of the fit's ``error`` would rise without each mode.

        The other poles stay, and their residues are fitted again, with ``nb`` lowered as much as
        ``na``. Both poles of a real model's conjugate pair go together, and have the same share.
        Shares need not add up to 1, since modes that overlap can stand in for each other. One far
        below ``error**2`` hardly matters to the fit.

        A magnitude has no residues, so there the nearest zeros go too, and only the gain is fitted
        again. If its error is in dB, its shares are in dB squared.

        For shared poles the error is that of the whole set.
        """
        if self._find_shares is None:
            raise ValueError("shares needs the modes of a fit. Use fit.modes.")
        return self._find_shares()

    def __str__(self) -> str:
        return table(self)


def bare_modes(poles: Array, data: Data) -> Modes:
    """The modes of a model's poles, without deviations or shares."""
    units, none = ModeUnits.of(data), np.zeros(poles.size)
    if data.analog:
        found = units.converted(poles.imag, -poles.real)
    else:
        found = units.converted(np.angle(poles), -np.log(np.abs(poles)))
    return Modes(*found, none, none, units, data.real, none)


def with_deviation(value: complex, deviation: float) -> str:
    """A value, down to the second digit of its deviation."""
    if not (deviation and np.isfinite(value)):
        return f"{value + 0:.{_PLAIN_DIGITS}g}"
    if deviation == math.inf or not value:
        return f"{value + 0:.3g} +- {deviation:.2g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(deviation)) + 2
    shown = f"{value:#.{min(max(digits, 1), _MOST_DIGITS)}g} +- {deviation:#.2g}"
    return shown.replace(".e", "e").replace(". ", " ").rstrip(".")


def table(modes: Modes, most: int | None = None) -> str:
    """A row for each mode, or for the `most` that matter most."""
    rows = np.argsort(modes.natural_frequencies, kind="stable")
    pairs = partners(modes.dampings + 1j * modes.frequencies, modes._real)
    rows = rows[(modes.frequencies[rows] >= 0) | (pairs[rows] == rows)]
    if not rows.size:
        return "No poles."
    note = []
    if most is not None and rows.size > most:
        ranks, which = np.abs(modes.damping_ratios), "more damped"
        if modes._find_shares is not None:
            ranks, which = -modes.shares, "of smaller share"
        note = [f"... and {rows.size - most} modes {which}."]
        rows = rows[np.sort(np.argsort(ranks[rows], kind="stable")[:most])]
    with np.errstate(all="ignore"):
        cells = [_cells(modes, index) for index in rows]
    columns = [[*title, *(row[title] for row in cells)] for title in cells[0]]
    columns = [
        [cell.rjust(max(map(len, each))) for cell in each] for each in columns if any(each[2:])
    ]
    return "\n".join(["  ".join(line).rstrip() for line in zip(*columns, strict=True)] + note)


def _cells(modes: Modes, k: int) -> dict[tuple[str, str], str]:
    """One row, by the title and the unit of each column. What does not apply is empty."""
    frequency, damping, ratio = modes.frequencies[k], modes.dampings[k], modes.damping_ratios[k]
    per_time, unit = f"(1/{modes._units.time})", f"({modes._units.frequency})"
    ratio_std = 0 if modes._ratio_std is None else modes._ratio_std[k]
    amplitude = ""
    if modes._amplitudes is not None:
        value, deviation = (each[k] for each in modes._amplitudes)
        amplitude = with_deviation(abs(value) if value.imag else value.real, deviation)
        if value.imag:
            amplitude += f" at {round(np.angle(value, deg=True))} deg"
    of_frequency = natural = of_ratio = quality = time_constant = ""
    if frequency:
        of_frequency = with_deviation(frequency, modes.frequency_std[k])
        quality = f"{0.5 / ratio:.3g}"
    else:
        deviation = modes.damping_std[k] / damping / damping if np.isfinite(damping) else 0
        time_constant = with_deviation(1 / (damping + 0), deviation)
    if not amplitude:
        natural = f"{modes.natural_frequencies[k]:.4g}"
        if frequency:
            of_ratio = with_deviation(ratio, ratio_std)
    return {
        ("Frequency", unit): of_frequency,
        ("Natural", unit): natural,
        ("Damping", per_time): with_deviation(damping, modes.damping_std[k]),
        ("Damping ratio", ""): of_ratio,
        ("Q", ""): quality,
        ("Time constant", f"({modes._units.time})"): time_constant,
        ("Amplitude", ""): amplitude,
        ("Share", ""): "" if modes._find_shares is None else f"{modes.shares[k]:.3g}",
    }
