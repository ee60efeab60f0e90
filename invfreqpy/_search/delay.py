"""``delay="auto"``: the delay at which the model fits best.

The error has many local minima in the delay, since poles and zeros can imitate a few samples of it.

1. `onset` guesses at the delay from the data alone. Quick fits rank the guesses.
2. A line search over whole steps goes downhill from the best two, and then looks past the minimum.
3. In frequency, the best few descend to a real-valued delay along with the poles. If the orders are
   still to be chosen, only the best one does.
4. A narrow band has a minimum at every half period of its carrier, and those are searched too.
5. A digital delay stays a whole number of samples unless the fraction is clearly needed.

Delays are ranked by the squared error, with a small charge for an advance and for samples that a
delay drops. If the orders are to be chosen too, surplus zeros can hide part of the delay, so the
longest delay that fits about as well as the best is taken.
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

# Fits below this squared error tie, and the longest of their delays wins. A shorter one has only
# put leading zeros in the numerator.
_TIE = 1e-18
# An advance has to lower the squared error by this factor, or noise would often choose one.
_ADVANCE = 1.02
# The scan goes so many steps past the best delay, in case that is only a local minimum.
_FARTHEST = 10
# It stops sooner after three delays in a row whose squared error is this many times the best.
_HOPELESS = 30.0
# These bound the time: the strides in one direction, and the delays that are tried in all.
_STRIDES, _MOST_DELAYS = 24, 200
# A whole number of samples is easier to realise. A fraction is taken if it leaves less than this
# share of the squared error, or takes the residual down to white noise.
_FRACTION = 0.25
# So many of the best whole delays descend, since the best of them is often not in the best basin.
_LEADERS = 6
# A distant root can stand in for a little delay, which makes minima less than a step apart. So the
# descent starts again from these offsets: in steps if analog, and in thirds of a sample if digital.
_NEARBY = -0.4, 0.4, 1.0
# So many relocations, or iterations of descent, tell two starts apart.
_PASSES = 6
# The iterations and the tolerance of a full descent. It is slow along the valley in which the delay
# and the poles trade off, and would seem to have converged at the usual tolerance.
_ITERATIONS, _TOL = 200, 1e-6


def _take_out(objective: Objective, delay: float) -> Objective:
    return replace(objective, spaces=tuple(each.delayed(delay) for each in objective.spaces))


class Delayed(NamedTuple):
    """A delay, and a fit to the data after removing it. In frequency the two descend together."""

    delay: float
    fit: PoleFit

    @classmethod
    def at(cls, objective: Objective, delay: float, poles: Array) -> Self:
        """With these poles, on data in frequency that still have the delay."""
        return cls(delay, PoleFit.at(_take_out(objective, delay), poles))

    @property
    def value(self) -> float:
        return self.fit.value

    def normal_equations(self) -> NormalEquations:
        return self.fit.normal_equations(with_delay=True)

    def moved(self, change: Array) -> Self:
        objective, point = _take_out(self.fit.objective, change[-1]), self.fit.point + change[:-1]
        fit = PoleFit(objective, self.fit.coordinates, point)
        return type(self)(self.delay + float(change[-1]), fit)

    def shifted(self, change: float) -> Self:
        """The same poles at a longer delay."""
        return self.moved(np.append(0 * self.fit.point, change))

    def relocations(self, passes: int) -> list["Delayed"]:
        """Itself, and each pass of a vector fitting in which the delay is one more unknown."""
        found, radian = [Delayed(*self)], self.fit.objective.space.delay_per_radian
        if not self.fit.sections.order:
            return found
        for _ in range(passes):
            delay, fit = found[-1]
            poles, change = relocation(fit, with_delay=True)
            change = min(max(change, -radian), radian)
            found.append(
                Delayed(delay + change, PoleFit.at(_take_out(fit.objective, change), poles))
            )
        return found

    def refine(self, iterations: int = _ITERATIONS) -> "Delayed":
        """Descend in the poles and the delay together."""
        # Relocation can leave a basin, for better or for worse.
        starts = self, lowest(self.relocations(_PASSES))
        return minimise(lowest(minimise(each, _PASSES) for each in starts), iterations, tol=_TOL)


class _Scan:
    """Quick fits at whole multiples of a step, each made when it is first ranked."""

    def __init__(self, search_at: SearchAt, space: Space, orders: tuple[int, int]) -> None:
        self.search_at, self.space, self.orders = search_at, space, orders
        self._fits: dict[int, PoleFit | None] = {}
        self._ranks: dict[int, tuple[float, int]] = {}

    def search(self, steps: int, effort: Effort = Effort.QUICK) -> None:
        """Fit at one delay, starting from the nearest fit."""
        fit = self._fit_at(steps, effort)
        self._fits[steps], self._ranks[steps] = fit, self._rank_of(steps, fit)

    def _fit_at(self, steps: int, effort: Effort) -> PoleFit | None:
        search = self.search_at(steps * self.space.delay_step)
        if search is None:
            return None
        known = {each: fit for each, fit in self._fits.items() if fit}
        if not known:
            return search.on_all_data(search.best(*self.orders, [], effort))
        nearest = known[min(known, key=lambda each: abs(each - steps))]
        fit = search.on_all_data(search.best(*self.orders, [nearest], effort))
        if self.space.in_frequency:
            return fit
        # Delays near an onset differ by less than a quick fit's distance from its minimum, so the
        # best poles so far are tried too.
        return lowest([fit, fit.with_poles(known[min(known, key=self.rank)].poles())])

    def _rank_of(self, steps: int, fit: PoleFit | None) -> tuple[float, int]:
        if fit is None or not fit.cost < math.inf:
            return math.inf, abs(steps)
        is_tie = fit.cost <= _TIE
        charge = _ADVANCE if steps < 0 and not is_tie else 1.0
        rest = fit.objective.space
        if rest.equations < self.space.equations:
            # With an unknown initial state, a delay drops samples. It is charged for them, or it
            # could win by dropping the part of a record that is hardest to fit.
            charge *= self.space.equations / max(rest.equations, 1)
            charge *= (self.space.variation() or 1.0) / (rest.variation() or 1.0)
        if is_tie:
            return charge * _TIE, -steps
        return charge * fit.cost, abs(steps)

    def rank(self, steps: int) -> tuple[float, int]:
        """The squared error with its charges, and what breaks a tie."""
        if steps not in self._ranks and len(self._ranks) < _MOST_DELAYS:
            self.search(steps)
        return self._ranks.get(steps, (math.inf, abs(steps)))

    def __getitem__(self, steps: int) -> Delayed:
        fit = self._fits[steps]
        assert fit is not None
        return Delayed(steps * self.space.delay_step, fit)

    def walk_downhill(self, best: int) -> int:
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

    def look_around(self, best: int) -> None:
        """Try `_FARTHEST` steps on each side, or stop after three hopeless ones in a row."""
        for direction in -1, 1:
            steps, hopeless = best, 0
            while abs(steps - best) < _FARTHEST and hopeless < 3 and self.rank(best)[0] > _TIE:
                steps += direction
                limit = _HOPELESS * self.rank(best)[0]
                if steps in self._ranks and self.rank(steps)[0] > limit:
                    self.search(steps)  # It may have been ranked before the right poles were found.
                is_hopeless = self.rank(steps)[0] > limit
                hopeless = hopeless + 1 if is_hopeless else 0
                if self.rank(steps) < self.rank(best):
                    best = self.walk_downhill(steps)

    def leaders(self) -> list[int]:
        """The best few delays that have a fit. Analog ones differ by half a radian of phase."""
        chosen: list[int] = []
        apart = (self.space.delay_per_radian / self.space.delay_step + 0.5) // 2
        for steps in sorted((steps for steps, fit in self._fits.items() if fit), key=self.rank):
            if not self.space.analog or all(abs(steps - each) >= apart for each in chosen):
                chosen.append(steps)
        return chosen[:_LEADERS]


def best_delay(
    search_at: SearchAt, space: Space, orders: tuple[int, int], longest: bool
) -> Delayed:
    """The delay of the data in `space`.

    With `longest`, the orders may be higher than the data need. Their zeros can then stand in for
    part of the delay, so the result is the longest delay that fits about as well as the best.
    """
    scan = _Scan(search_at, space, orders)
    if not space.y.any():
        scan.search(0)
        return scan[0]
    guesses = sorted({0, *likely_delays(space)}, key=scan.rank)
    scan.look_around(min(map(scan.walk_downhill, guesses[:2]), key=scan.rank))
    first = scan[scan.leaders()[0]].fit
    # Quick fits that have missed part of the response may rank whole delays wrongly.
    is_ranking_sure = longest or space.analog or first.residual_is_white or first.cost <= _TIE
    if not is_ranking_sure:
        for steps in scan.leaders():
            scan.search(steps, Effort.FULL)
    leaders = scan.leaders()
    whole = scan[leaders[0]]
    if longest or whole.fit.cost <= _TIE:
        whole = scan[_longest_as_good(scan, leaders[0])]
    if not space.in_frequency or whole.fit.cost <= _TIE:
        return whole
    if longest:
        return _fraction_or_whole(_search_half_periods(whole.refine(2 * _PASSES)), whole)
    # The scan may have walked from a good guess into the basin of another minimum.
    limit = _HOPELESS * scan.rank(leaders[0])[0]
    good_guesses = [each for each in guesses if space.analog and scan.rank(each)[0] < limit]
    starts = [scan[each] for each in dict.fromkeys(leaders + good_guesses)]
    if space.is_narrow_band:
        starts += _at_zero_carrier_phase(search_at, space, orders, starts)
    best = _search_half_periods(lowest(each.refine() for each in starts))
    if best.fit.cost > _TIE:
        step = space.delay_step / (1 if space.analog else ANALOG_STEPS)
        for delay in [best.delay + step * each for each in _NEARBY]:
            if search := search_at(delay):
                start = Delayed(delay, search.best(*orders, [best.fit], Effort.QUICK))
                best = lowest([best, start.refine()])
    return _fraction_or_whole(best, whole)


def delay_near(
    search_at: SearchAt, space: Space, orders: tuple[int, int], guesses: set[int]
) -> Delayed:
    """A quick local minimum near the best of some guesses, in steps."""
    scan = _Scan(search_at, space, orders)
    steps = min(guesses, key=scan.rank)
    if scan.rank(steps)[0] == math.inf:
        steps = min(steps, 0, key=scan.rank)
    if not space.in_frequency:
        return scan[scan.walk_downhill(steps)]
    fractional = scan[steps].refine(_PASSES)
    if space.analog:
        return fractional
    return _fraction_or_whole(fractional, scan[min(steps, round(fractional.delay), key=scan.rank)])


def _at_zero_carrier_phase(
    search_at: SearchAt, space: Space, orders: tuple[int, int], starts: list[Delayed]
) -> list[Delayed]:
    """The best quick fit at the delays near the starts that leave the data a mean phase of 0.

    A whole step leaves the carrier's phase to chance, and a low order then spends its poles on that
    phase instead of on a shallow resonance.
    """
    delays = []
    for each in starts:
        rest = each.fit.objective.space
        phase = np.angle(np.sum(rest.y[0] * rest.u.conj()))
        delays.append(each.delay - float(phase) * space.delay_per_radian)
    found = [
        Delayed(delay, search.on_all_data(search.best(*orders, [], Effort.QUICK)))
        for delay in delays
        if (search := search_at(delay))
    ]
    return sorted(found, key=lambda each: each.value)[:1]


def _search_half_periods(best: Delayed) -> Delayed:
    """The best of the minima that a narrow band has at every half period of its carrier.

    A half period only changes the sign at the carrier, so from one minimum to the next the error
    changes as slowly as if the data were the envelope alone.
    """
    space = best.fit.objective.space.spectrum()
    if not space.is_narrow_band:
        return best
    half_period = math.pi * space.delay_per_radian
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
    return minimise(best, _ITERATIONS, tol=_TOL)


def _fraction_or_whole(fractional: Delayed, whole: Delayed) -> Delayed:
    """The real-valued delay, unless it is digital and a whole number does nearly as well."""
    if whole.fit.objective.space.analog or fractional.fit.cost < _FRACTION * whole.fit.cost:
        return fractional
    # The fraction is an unknown that the fit does not count, so it is charged as a pair of poles.
    reaches_noise = fractional.fit.residual_is_white and is_significant(
        whole.fit, fractional.fit, 2
    )
    return fractional if reaches_noise else whole


def _longest_as_good(scan: _Scan, steps: int) -> int:
    """The longest delay that fits as well. Each order can stand in for up to one sample of it."""
    best = scan[steps].fit
    allowed = max(best.cost + 2 * math.log(best.equations) * best.variance, _TIE)
    for _ in range(max(scan.orders) * (ANALOG_STEPS if scan.space.analog else 1)):
        if scan.rank(steps + 1)[0] == math.inf or scan[steps + 1].fit.cost > allowed:
            break
        steps += 1
    return steps
