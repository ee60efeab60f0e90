"""The functions that span every model with given poles.

With the poles A and the known zeros Z fixed, the model is ``Z B / A`` for any B of order n. Take a
stable denominator S of order n. Its chain (see `sections`) spans every ``B / S``, so that

    Z B / A = (B / S) (Z S / A)

is the chain of S acting on the input through the *prefilter* ``Z S / A``. Usually S is A itself and
there is no prefilter. A section of A is left out of S if n is too small for it, or if it would make
the chain dependent: it is unstable, or so far from the band that its all-pass is 1 there. Stand-ins
make up the order.

In z the polynomials are in 1/z, and one of degree d is its image in s over ``(1 + s)**d``. So each
factor of the prefilter is filled out with roots at s = -1, which is z = 0.
"""

from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .sections import Sections, reflected
from .space import Space

# A stand-in for a pole on the boundary has this damping, relative to its frequency.
_STAND_IN_DAMPING = 1e-3
_GOLDEN = (5**0.5 - 1) / 2
_ONE = np.ones(1)
_FILL = _ONE, np.array([1.0, 1]), np.array([1.0, 2, 1])


class Region(NamedTuple):
    """What a basis has to know of the samples."""

    analog: bool
    real: bool
    #: The lowest frequency but 0, at which each factor of a prefilter is scaled to about 1.
    reference: float
    #: The highest frequency.
    top: float
    #: The sizes between which a pole has a place in the chain.
    lowest: float
    highest: float


class Basis(NamedTuple):
    """The chain of `sections`, after the `prefilter`, whose factors are ratios in s."""

    sections: Sections
    prefilter: tuple[tuple[Array, Array], ...] = ()

    def filtered(self, space: Space, signal: Array) -> Array:
        """A signal through the prefilter."""
        for numerator, denominator in self.prefilter:
            signal = space.apply(numerator, denominator, signal)
        return signal

    def functions(self, space: Space, signal: Array) -> Array:
        """The outputs that span the model's responses to a signal, one to a row."""
        return space.bank(self.sections).chain(self.filtered(space, signal))


def basis_for(poles: Sections, order: int, zeros: Sections | None, region: Region) -> Basis:
    """The basis for a numerator of this order, times the known `zeros`."""
    low, high = region.lowest, region.highest
    # For two real poles far apart, c0/c1 is the smaller and c1 the larger.
    quadratic = [
        0 < c1 < high and low * max(low, c1) < c0 < high * high
        for c0, c1 in poles.quadratic.tolist()
    ]
    linear = [c.real > 0 and low < abs(c) < high for c in poles.linear.tolist()]
    if order == poles.order and zeros is None and all(quadratic) and all(linear):
        return Basis(poles)
    usable = np.array(quadratic, bool), np.array(linear, bool)
    kept, surplus = _split(poles.selected(*usable), order, region)
    unusable = poles.selected(~usable[0], ~usable[1])
    stand_ins = _stand_ins(surplus.joined(unusable), order - kept.order, region)
    # The orders that remain are roots at s = -1: in z they are 1, and need no prefilter.
    extra = Sections(kept.quadratic[:0], np.ones(order - kept.order - stand_ins.order))
    above = stand_ins.joined(extra) if region.analog else stand_ins
    above = above if zeros is None else above.joined(zeros)
    sections = kept.joined(stand_ins).joined(extra)
    return Basis(sections, prefilter(above, surplus.joined(unusable), region))


def _split(poles: Sections, order: int, region: Region) -> tuple[Sections, Sections]:
    """Split sections into those that fit this order and the rest, which are the flattest."""
    if poles.order <= order:
        return poles, poles.selected(slice(0), slice(0))
    (c0, c1), c = poles.quadratic.T, poles.linear
    if region.analog:
        poles = poles.selected(np.argsort(c0), np.argsort(np.abs(c)))
    else:
        poles = poles.selected(np.argsort(c1 / (1 + c0)), np.argsort(c.real / (1 + np.abs(c) ** 2)))
    pairs = min(order // 2, c0.size)
    singles = order - 2 * pairs
    kept = poles.selected(slice(pairs), slice(singles))
    return kept, poles.selected(slice(pairs, None), slice(singles, None))


def _stand_ins(poles: Sections, order: int, region: Region) -> Sections:
    """Stable sections near these, of at most this order."""
    kept, rest = _split(poles, order, region)
    if kept.order < order and rest.quadratic.size:  # Half a section is needed.
        kept = kept.joined(Sections(rest.quadratic[:0], np.sqrt(np.abs(rest.quadratic[0, :1]))))
    roots = kept.poles()
    sizes = np.abs(roots)
    roots = np.where(sizes <= region.lowest, -region.reference, roots)
    roots = np.where(sizes >= region.highest, -region.highest, roots)
    return Sections.from_poles(reflected(roots, _STAND_IN_DAMPING * np.abs(roots)), region.real)


def prefilter(above: Sections, below: Sections, region: Region) -> tuple[tuple[Array, Array], ...]:
    """The ratio of two products of sections, as factors of like size."""
    factors = []
    tops, bottoms = (
        sorted(each.polynomials(), key=lambda factor: abs(factor[-1]) ** (1 / (factor.size - 1)))
        for each in (above, below)
    )
    for top, bottom in zip_longest(tops, bottoms, fillvalue=_ONE):
        if not region.analog:
            fill, short = _FILL[abs(top.size - bottom.size)], top.size < bottom.size
            top = np.convolve(top, fill) if short else top
            bottom = bottom if short else np.convolve(bottom, fill)
        sizes = [np.polyval(np.abs(each), region.reference) or 1.0 for each in (top, bottom)]
        factors.append((top * (sizes[1] / sizes[0]), bottom))
    # Neighbours in frequency are kept apart, or the signal would swing by many decades on the way.
    return tuple(factors[index] for index in np.argsort(np.arange(len(factors)) * _GOLDEN % 1))
