"""A model as a cascade of second-order sections that is accurate at any order.

Rounding after section k is in proportion to the peak of the product P of the sections so far, and
reaches the output through the rest, H/P. It is harmless if ``max|P| max|H/P|`` is near ``max|H|``.
In an arbitrary order that ratio grows exponentially with the number of sections. It is 1 if
``|P| = |H|**(k/n)``, so with the logarithms of the magnitudes on a grid, less their means:

1. Group the roots in twos. Rounding its coefficients moves a root by about eps over its distance
   to its partner, so digital roots that have a choice take a distant one.
2. Assign numerators to denominators so that the sections are flattest, in least squares.
3. Take next the section that keeps ``log|P|`` nearest to ``(k/n) log|H|``.
4. A numerator's scale is free, and decides how its coefficients round to float32. Choose the one
   whose error best cancels those of the denominators and the other numerators.
5. Scale by powers of two, which change no rounding, so that every P peaks at the same level.

A root at infinity stands for a factor of 1: a sample of delay, or a degree that a section lacks.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import EPS, Array, ldexp
from .roots import stability_margin

#: Marks this close, for their size, differ by rounding and have no point between them.
_SAME_MARK = 5e-13
#: Marks over the whole axis, beside those of the roots. A narrow band may peak at either end.
_SPREAD = np.append(np.linspace(0, 1, 17), [1e-3, 1 - 1e-3])
#: A relative change in float32 that is not worth reducing: about 0.001 dB.
_UNNOTICED = 1e-4
#: How many numerators are scaled for float32. Only those with roots near z = 1 or -1 can help.
_TUNED = 6
#: The scales tried for each: an octave, after which the rounding repeats.
_TRIAL_SCALES = 2 ** (np.arange(-64, 64) / 128)


class Cascade(NamedTuple):
    """Section k is ``gains[k] * prod(x - zeros[k]) / prod(x - poles[k])``, over finite roots.

    Each partial product peaks near 1. The model is the whole product times ``2**exponent``.
    """

    zeros: Array
    poles: Array
    gains: Array
    exponent: int


def to_second_order(zeros: Array, poles: Array, gain: complex, analog: bool, real: bool) -> Array:
    """Sections with exactly the response of SciPy's ``freqz_zpk`` or ``freqs_zpk``."""
    sections = to_cascade(zeros, poles, gain, analog, real)
    b, a = _quadratics(sections.zeros) * sections.gains[:, None], _quadratics(sections.poles)
    b[0] = ldexp(b[0], sections.exponent)
    sos = np.hstack([b, a])
    while not analog and (short := sos[:, 3] == 0).any():  # Powers of 1/z start on the left.
        sos[short] = np.roll(sos[short], -1, axis=1)
    return sos.real.copy() if real else sos


def to_cascade(zeros: Array, poles: Array, gain: complex, analog: bool, real: bool) -> Cascade:
    """Group, pair, order and scale. The sections of a proper model are proper."""
    order = max(zeros.size, poles.size, 1)
    w = _telling_frequencies(zeros, poles, analog, real)
    x = 1j * w if analog else np.exp(1j * w)
    zeros, poles = (_in_twos(each, order, analog, real) for each in (zeros, poles))
    above, below = _log_magnitudes(zeros, x), _log_magnitudes(poles, x)

    partners = np.arange(len(poles))  # At an odd order, the two lone roots stay together.
    partners[: order // 2] = _flattest_partners(above[: order // 2], below[: order // 2])
    levels = above[partners] - below
    sequence = _level_sequence(levels)
    zeros, poles, levels = zeros[partners[sequence]], poles[sequence], levels[sequence]

    # The numerator that rounding moves least, the flattest, makes up the gain.
    by_flatness = np.ptp(above, axis=1)[partners[sequence]].argsort()
    gains = np.ones(len(poles), float if real else complex)
    if not analog:
        gains *= _scales_for_float32(zeros, poles, x, by_flatness[:0:-1][:_TUNED], real)
    exponent = int(np.frexp(abs(gain))[1])
    mantissa = ldexp(np.array([gain.real if real else gain]), -exponent)[0]
    gains[by_flatness[0]] = mantissa / gains.prod()
    levels += np.log2(np.abs(gains))[:, None] if 0 < abs(gain) < np.inf else 0
    peaks = np.rint(levels.cumsum(axis=0).max(axis=1)).astype(int)
    gains = ldexp(gains, -np.diff(peaks, prepend=0))
    return Cascade(zeros, poles, gains, exponent + int(peaks[-1]))


def _telling_frequencies(zeros: Array, poles: Array, analog: bool, real: bool) -> Array:
    """A grid that has a point on each resonance and between each two notches."""
    both = np.concatenate([poles, zeros])
    sizes = np.abs(both[(both != 0) & np.isfinite(both)]) if analog else np.ones(1)
    low, high = (sizes.min(), sizes.max()) if sizes.size else (1.0, 1.0)
    spread = low / 4 * (16 * high / low) ** _SPREAD if analog else np.pi * _SPREAD
    centres = both.imag if analog else np.angle(both)
    centres = np.abs(centres) if real else centres
    edges = centres[: poles.size] + np.abs(stability_margin(poles, analog))
    marks = np.unique(np.concatenate([centres, edges, spread, spread if real else -spread]))
    marks = marks[np.isfinite(marks)]
    apart = np.diff(marks) > _SAME_MARK * np.maximum(np.abs(marks[1:]), low)
    return (marks[:-1] + marks[1:])[apart] / 2


def _in_twos(roots: Array, order: int, analog: bool, real: bool) -> Array:
    """`order` roots, two to a row. At an odd order the last row has only one."""
    roots = np.concatenate([roots, np.full(order - roots.size, np.inf)]).astype(complex)
    upper = roots[roots.imag > 0] if real else roots[:0]
    free = roots[~(np.abs(roots.imag) > 0)] if real else roots
    # The lone root is the one that a partner would harm most; in s, the largest.
    free = free[np.argsort(np.abs(free) if analog else -np.abs(1 - np.abs(free)))]
    half = free.size // 2
    free, lone = free[: 2 * half], free[2 * half :]
    if analog:
        first, second = free[::2], free[1::2]
    elif real:
        # A root outside the circle is as near to z = 1 or -1 as its mirror image is.
        free = free[np.argsort(np.sin(2 * np.arctan(free.real)))]
        first, second = free[:half], free[half:][::-1]
    else:
        free = free[np.argsort(np.angle(free))]
        first, second = free[:half], free[half:]
    columns = [upper, first, lone], [upper.conj(), second, np.full(lone.size, np.inf)]
    return np.column_stack([np.concatenate(column) for column in columns])


def _log_magnitudes(twos: Array, x: Array) -> Array:
    """``log2|prod(x - roots)|`` of each row, with a floor under a root that is on the grid."""
    total, floor = np.zeros((len(twos), x.size)), EPS * np.abs(x) + np.finfo(float).tiny
    for roots in twos.T:
        finite = np.isfinite(roots)
        total[finite] += np.log2(np.abs(x - roots[finite, None]) + floor)
    return total


def _flattest_partners(above: Array, below: Array) -> Array:
    """The numerator for each denominator."""
    from scipy.optimize import linear_sum_assignment  # Slow to import, and only needed here.

    likeness = (below - below.mean(axis=1, keepdims=True)) @ above.T
    return linear_sum_assignment(likeness, maximize=True)[1]


def _level_sequence(levels: Array) -> Array:
    """An order of the rows in which their running sum stays near its share of the total."""
    deviations = levels - levels.mean(axis=0)
    deviations -= deviations.mean(axis=1, keepdims=True)
    gram = deviations @ deviations.T
    growth = gram.diagonal() / 2  # Half of what each row would add to the sum's squared norm.
    sequence = np.empty(len(levels), int)
    for position in range(sequence.size):
        sequence[position] = chosen = growth.argmin()
        growth += gram[chosen]
        growth[chosen] = np.inf
    return sequence


def _scales_for_float32(zeros: Array, poles: Array, x: Array, tuned: Array, real: bool) -> Array:
    """A scale for each numerator, such that the errors of rounding to float32 nearly cancel."""
    powers = np.vander(x, 3).T

    def moved(rows: Array) -> Array:
        """The relative change that rounding makes to each polynomial, at each x."""
        return (rows.astype(np.float32 if real else np.complex64) - rows) @ powers / (rows @ powers)

    b, a = (_quadratics(each).real if real else _quadratics(each) for each in (zeros, poles))
    scales, shares = np.ones(len(b)), moved(b)
    total = shares.sum(axis=0) - moved(a).sum(axis=0)
    for section in np.tile(tuned, 2):  # The second pass corrects for the later choices.
        if not np.abs(total).max() > _UNNOTICED:
            break
        rest, trials = total - shares[section], moved(_TRIAL_SCALES[:, None] * b[section])
        best = np.abs(rest + trials).max(axis=1).argmin()
        scales[section], shares[section] = _TRIAL_SCALES[best], trials[best]
        total = rest + trials[best]
    return scales


def _quadratics(twos: Array) -> Array:
    """Three coefficients for each row of roots, in falling powers."""
    absent = np.isinf(twos)
    (a, c), (b, d) = np.where(absent, 0, 1).T, np.where(absent, 1, -twos).T
    return np.column_stack([a * c, a * d + b * c, b * d])
