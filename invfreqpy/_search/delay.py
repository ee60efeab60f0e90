"""``delay="auto"``: the delay at which the fit has the least error.

Quick fits rank the guesses and the delays around the best of them. In frequency the delay then
descends along with the poles.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from .._linalg.arrays import Array
from .._poles.descent import NormalEquations, lowest, minimise
from .._poles.frequency_space import ANALOG_STEPS
from .._poles.objective import Objective
from .._poles.pole_fit import PoleFit
from .._poles.space import Space
from .comparison import is_significant
from .onset import likely_delays
from .search import Effort, Search
from .vector_fitting import relocation

#: The search with a delay taken out, or None if that leaves no data.
SearchAt = Callable[[float], Search[PoleFit] | None]

# Below this squared error fits tie, and of those the longest delay is the onset.
_TIE = 1e-18
# An advance has to lower the squared error by this factor, since it is seldom what is wanted.
_ADVANCE = 1.02
# Poles and zeros can imitate a few samples of delay, so the error has local minima. The scan goes
# this far past the best, unless the squared error grows by this factor.
_FARTHEST, _HOPELESS = 10, 30.0
# The most strides in one direction, and the most delays that are tried in all.
_STRIDES, _MOST_DELAYS = 24, 200
# A whole number of samples is easier to realise, so a fraction must cut the squared error by this,
# or take it down to the noise.
_FRACTION = 0.25
# A distant root can stand in for a little delay, which makes minima close together. So this many of
# the best whole delays descend to a real one, which then starts again from these offsets.
_LEADERS, _NEARBY = 6, (-0.4, 0.4, 1.0)
# The descent in the delay, which is slow along the valley that it shares with the poles.
_PASSES, _STEPS, _TOL = 6, 200, 1e-6


def _later(objective: Objective, delay: float) -> Objective:
    return replace(objective, spaces=tuple(each.delayed(delay) for each in objective.spaces))


class Delayed(NamedTuple):
    """A delay, and a fit to the data without it: in frequency, a `Candidate` for the descent."""

    delay: float
    fit: PoleFit

    @classmethod
    def at(cls, objective: Objective, delay: float, poles: Array) -> Self:
        """With these poles, on data in frequency that still have the delay."""
        return cls(delay, PoleFit.at(_later(objective, delay), poles))

    @property
    def value(self) -> float:
        return self.fit.value

    def normal_equations(self) -> NormalEquations:
        return self.fit.normal_equations(with_delay=True)

    def moved(self, change: Array) -> Self:
        objective, point = _later(self.fit.objective, change[-1]), self.fit.point + change[:-1]
        fit = PoleFit(objective, self.fit.coordinates, point)
        return type(self)(self.delay + float(change[-1]), fit)

    def shifted(self, change: float) -> Self:
        """The same poles at a longer delay."""
        return self.moved(np.append(0 * self.fit.point, change))

    def relocations(self, passes: int) -> list["Delayed"]:
        """Itself, and each pass of a vector fitting in which the delay is one more unknown."""
        found, radian = [Delayed(*self)], self.fit.objective.space.radian
        for _ in range(passes if self.fit.sections.order else 0):
            delay, fit = found[-1]
            poles, change = relocation(fit, with_delay=True)
            change = min(max(change, -radian), radian)
            found.append(Delayed(delay + change, PoleFit.at(_later(fit.objective, change), poles)))
        return found

    def refined(self, steps: int = _STEPS) -> "Delayed":
        """After a descent in the delay too."""
        # Relocation can leave a basin, for better or for worse.
        starts = self, lowest(self.relocations(_PASSES))
        return minimise(lowest(minimise(each, _PASSES) for each in starts), steps, tol=_TOL)


class _Scan:
    """Quick fits at whole multiples of a step, each made when it is first ranked."""

    def __init__(self, search_at: SearchAt, space: Space, orders: tuple[int, int]) -> None:
        self.search_at, self.space, self.orders = search_at, space, orders
        self._fits: dict[int, PoleFit | None] = {}
        self._ranks: dict[int, tuple[float, int]] = {}

    def search(self, steps: int, effort: Effort = Effort.QUICK) -> None:
        """Fit at one delay, starting from the nearest fit."""
        search = self.search_at(steps * self.space.delay_step)
        known = {each: fit for each, fit in self._fits.items() if fit}
        seeds = [known[min(known, key=lambda each: abs(each - steps))]] if known else []
        fit = search.on_all_data(search.best(*self.orders, seeds, effort)) if search else None
        if fit and known and not self.space.in_frequency:
            # Delays near an onset differ by less than a quick fit's distance from its minimum.
            fit = lowest([fit, fit.with_poles(known[min(known, key=self.rank)].poles())])
        self._fits[steps], self._ranks[steps] = fit, self._rank_of(steps, fit)

    def _rank_of(self, steps: int, fit: PoleFit | None) -> tuple[float, int]:
        if fit is None or not fit.cost < math.inf:
            return math.inf, abs(steps)
        charge, left = _ADVANCE if steps < 0 else 1.0, fit.objective.space
        if left.equations < self.space.equations:
            # Samples that the delay leaves out are charged as unknowns, and must not flatter it by
            # taking the hard part of a record with them.
            charge *= self.space.equations / max(left.equations, 1)
            charge *= (self.space.variation() or 1.0) / (left.variation() or 1.0)
        return (_TIE, -steps) if fit.cost <= _TIE else (charge * fit.cost, abs(steps))

    def rank(self, steps: int) -> tuple[float, int]:
        """The squared error with its charges, and what breaks a tie."""
        if steps not in self._ranks and len(self._ranks) < _MOST_DELAYS:
            self.search(steps)
        return self._ranks.get(steps, (math.inf, abs(steps)))

    def __getitem__(self, steps: int) -> Delayed:
        fit = self._fits[steps]
        assert fit is not None
        return Delayed(steps * self.space.delay_step, fit)

    def descend(self, best: int) -> int:
        """Move by growing strides while that helps."""
        for direction in -1, 1:
            stride = 1
            for _ in range(_STRIDES):
                if self.rank(best + direction * stride) < self.rank(best):
                    best, stride = best + direction * stride, 2 * stride
                elif stride > 1:
                    stride = 1
                else:
                    break
        return best

    def around(self, best: int) -> None:
        """Try every delay on each side, until several running bring nothing better."""
        for direction in -1, 1:
            steps, hopeless = best, 0
            while abs(steps - best) < _FARTHEST and hopeless < 3 and self.rank(best)[0] > _TIE:
                steps += direction
                is_hopeless = self.rank(steps)[0] > _HOPELESS * self.rank(best)[0]
                hopeless = hopeless + 1 if is_hopeless else 0
                best = self.descend(steps) if self.rank(steps) < self.rank(best) else best

    def leaders(self) -> list[int]:
        """The best few delays that have a fit, at least half a radian apart."""
        chosen, apart = list[int](), (self.space.radian / self.space.delay_step + 0.5) // 2
        for steps in sorted((steps for steps, fit in self._fits.items() if fit), key=self.rank):
            if not self.space.analog or all(abs(steps - each) >= apart for each in chosen):
                chosen.append(steps)
        return chosen[:_LEADERS]


def best_delay(search_at: SearchAt, space: Space, orders: tuple[int, int], latest: bool) -> Delayed:
    """The delay of the data in `space`.

    With `latest`, the orders are generous, and it is the longest delay that fits about as well.
    """
    scan = _Scan(search_at, space, orders)
    guesses = sorted({0, *likely_delays(space)} if space.y.any() else {0}, key=scan.rank)
    if not space.y.any():
        return scan[0]
    scan.around(min(map(scan.descend, guesses[:2]), key=scan.rank))
    first = scan[scan.leaders()[0]].fit
    if not (latest or space.analog or first.residual_is_white or first.cost <= _TIE):
        for steps in scan.leaders():  # Quick fits that have missed something may rank wrongly.
            scan.search(steps, Effort.FULL)
    leaders = scan.leaders()
    whole = scan[_latest_as_good(scan, leaders[0]) if latest else leaders[0]]
    if not space.in_frequency or whole.fit.cost <= _TIE:
        return whole
    if latest:
        return _worth_it(_along_envelope(whole.refined(2 * _PASSES)), whole)
    best = _along_envelope(lowest(scan[each].refined() for each in leaders))
    step = space.delay_step / (1 if space.analog else ANALOG_STEPS)
    for delay in [best.delay + step * each for each in _NEARBY if best.fit.cost > _TIE]:
        if search := search_at(delay):
            start = Delayed(delay, search.best(*orders, [best.fit], Effort.QUICK))
            best = lowest([best, start.refined()])
    return _worth_it(best, whole)


def delay_near(
    search_at: SearchAt, space: Space, orders: tuple[int, int], guesses: set[int]
) -> Delayed:
    """A quick local minimum near the best of some guesses, in steps."""
    scan = _Scan(search_at, space, orders)
    steps = min(guesses, key=scan.rank)
    steps = steps if scan.rank(steps)[0] < math.inf else min(steps, 0, key=scan.rank)
    if not space.in_frequency:
        return scan[scan.descend(steps)]
    real = scan[steps].refined(_PASSES)
    if space.analog:
        return real
    return _worth_it(real, scan[min(steps, round(real.delay), key=scan.rank)])


def _along_envelope(best: Delayed) -> Delayed:
    """The best of the minima that a narrow band has at every half period of its carrier.

    A half period only changes the sign at the carrier, so from one minimum to the next the error
    changes as slowly as if the data were the envelope alone.
    """
    space = best.fit.objective.space.spectrum()
    if not space.is_narrow_band:
        return best
    half_period = math.pi * space.radian
    stride = 2 ** math.floor(math.log2(space.envelope_step / half_period))
    for _ in range(_MOST_DELAYS):
        if stride < 1:
            break
        nearby = (best.shifted(sign * stride * half_period) for sign in (-1, 1))
        other = lowest(minimise(each, _PASSES) for each in nearby)
        if other.value < best.value:
            best = other
        else:
            stride //= 2
    return minimise(best, _STEPS, tol=_TOL)


def _worth_it(real: Delayed, whole: Delayed) -> Delayed:
    if whole.fit.objective.space.analog or real.fit.cost < _FRACTION * whole.fit.cost:
        return real
    return real if real.fit.residual_is_white and is_significant(whole.fit, real.fit, 1) else whole


def _latest_as_good(scan: _Scan, steps: int) -> int:
    """A spare order stands in for up to one sample of delay."""
    best = scan[steps].fit
    allowed = max(best.cost + 2 * math.log(best.equations) * best.variance, _TIE)
    for _ in range(max(scan.orders) * (ANALOG_STEPS if scan.space.analog else 1)):
        if scan.rank(steps + 1)[0] == math.inf or scan[steps + 1].fit.cost > allowed:
            break
        steps += 1
    return steps
