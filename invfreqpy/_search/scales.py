"""One problem at three scales: as given, as the search works on it, and thinned to explore."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._lazy import lazy
from .._poles.descent import EXACT, distinct_best, polished
from .._poles.objective import Objective
from .._poles.pole_fit import PoleFit
from .._poles.priors import DampingFloor, resolution
from .._poles.spaces import FrequencySpace, Space
from .._poles.time_space import TimeSpace
from .thinning import merged, spectrum, thinned

#: If a cost differs by more than this factor on more of the data, the thinning hid something.
MISMATCH = 1.35
# Exploring takes at least this many samples, and this many for each unknown.
_THIN, _PER_UNKNOWN = 256, 6
# And this many combinations of the responses, for each `_THIN` samples.
_RESPONSES = 8
# Longer data are merged to half this size for everything but the final descent.
_LONG = 2**16
# A mode that grows by more than this many factors of e over a record leaves no digits for the rest.
_MOST_GROWTH = 18.0
# So many times, the fastest of the others is mirrored too.
_CALMINGS = 3
# A model cannot be simulated forwards if that raises its squared error by this factor.
_NOT_FORWARDS = 4.0


def resolution_of(spaces: Sequence[Space]) -> DampingFloor | None:
    """The prior against sharp poles, unless the data are a cut signal, whose poles may be so."""
    space = max(spaces, key=lambda each: each.u.size)
    if isinstance(space, TimeSpace):
        return resolution(np.array([0, np.pi / space.u.size]), False) if space.has_ended else None
    assert isinstance(space, FrequencySpace)
    return resolution(space.w, space.analog) if space.transient is None else None


def thin_size(nb: int, na: int) -> int:
    """How many samples are enough to explore at these orders."""
    return max(_THIN, _PER_UNKNOWN * (nb + na))


class Scales:
    """The `complete` objective, the `working` one that stands for it, and thinned ones."""

    def __init__(self, complete: Objective) -> None:
        self.complete = self.working = complete
        space = complete.space
        # In time, a trial pole that grows would swamp all the others.
        growing = not complete.constraints.stable and isinstance(space, TimeSpace)
        if space.u.size > _LONG or (growing and space.row_scale is None):
            spaces = (merged(spectrum(each, growing), _LONG // 2) for each in complete.spaces)
            self.working = self._on(tuple(spaces))
        self._thinnings: dict[int, Objective] = {}

    def like(self, complete: Objective) -> "Scales":
        """Those of another objective, sharing the thinned data if it has the same."""
        other = Scales(complete)
        if complete.spaces is self.complete.spaces and other.working is complete:
            for size, thin in self._thinnings.items():
                other._thinnings[size] = replace(thin, constraints=complete.constraints)
        return other

    def _on(self, spaces: tuple[Space, ...]) -> Objective:
        floor = self.complete.resolution and resolution_of(spaces)
        return replace(self.complete, spaces=spaces, resolution=floor)

    @lazy
    def spectra(self) -> list[FrequencySpace]:
        return [spectrum(space) for space in self.working.spaces]

    def thinned(self, like: Objective, size: int) -> Objective:
        """About `size` samples, with the orders and the guard of another objective."""
        if size not in self._thinnings:
            spaces = thinned(self.spectra, size, _RESPONSES * size // _THIN)
            same = len(spaces) == len(self.working.spaces) and spaces[0] is self.working.space
            self._thinnings[size] = self.working if same else self._on(spaces)
        return self._thinnings[size].like(like)

    def thinned_for(self, fit: PoleFit) -> Objective:
        """The bare error on as few samples as will do for a fit's orders."""
        return self.thinned(fit.objective, thin_size(*fit.orders)).free()

    def to_working(self, rough: PoleFit) -> PoleFit:
        """A fit to thinned data, on the working ones."""
        if rough.objective.spaces is self.working.spaces:
            return rough
        return _calmed(rough.on(self.working.like(rough.objective)), rough)

    def to_complete(self, fit: PoleFit) -> PoleFit:
        """A fit to the working data, on those that were given."""
        if self.working is self.complete:
            return fit
        floor = fit.objective.resolution and self.complete.resolution
        whole = fit.on(replace(fit.objective, spaces=self.complete.spaces, resolution=floor))
        whole, space = _calmed(whole, fit), self.complete.space
        is_record = isinstance(space, TimeSpace) and not space.is_impulse
        if not is_record or fit.objective.constraints.stable:
            return whole
        if whole.cost <= _NOT_FORWARDS * max(fit.cost, EXACT):
            return whole
        # The plant was held by feedback, and only its spectrum can be evaluated.
        return fit.on(replace(fit.objective, spaces=(spectrum(space, exact=True),)))


def _calmed(fit: PoleFit, on_spectrum: PoleFit) -> PoleFit:
    """A fit in time, mended if poles that suit the spectrum grow too fast for it."""
    space, stable = fit.objective.space, fit.objective.constraints.stable
    if stable or not isinstance(space, TimeSpace) or fit.cost <= MISMATCH * on_spectrum.cost:
        return fit
    fits = [fit]
    while len(fits) <= _CALMINGS and (poles := fits[-1].poles()).real.max(initial=0) > 0:
        growth = space.u.size * np.log(np.abs(space.from_s_plane(poles)))
        fastest = growth >= min(growth.max() - 1e-9, _MOST_GROWTH)
        fits.append(fit.with_poles(np.where(fastest, -poles.conj(), poles)))
    return distinct_best(map(polished, distinct_best(fits, 2)), 1)[0]
