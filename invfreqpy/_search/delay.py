"""``delay="auto"``: the delay at which the fit has the least error.

Quick fits rank the guesses and the delays around the best of them, and full searches decide between
the leaders. In frequency the delay then descends along with the poles.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Self

from .._linalg.arrays import Array, energy, norm
from .._poles.descent import distinct_best, is_same_minimum, polished
from .._poles.objective import Objective
from .._poles.pole_fit import PoleFit
from .._poles.projection import Block
from .._poles.spaces import FrequencySpace, Space
from .noise import variance
from .onset import ANALOG_STEPS, delay_step, likely_delays
from .pole_search import Effort, PoleSearch
from .vector_fitting import relocation

#: The search with a delay taken out, or None if that leaves no data.
SearchAt = Callable[[float], PoleSearch | None]

# Below this squared error fits tie, and of those the longest delay is the onset.
_TIE = 1e-18
# An advance has to lower the squared error by this factor, since it is seldom what is wanted.
_ADVANCE = 1.02
# Poles and zeros can imitate a few samples of delay, so the error has local minima as far apart as
# the order. The scan goes that far, up to this many, unless the squared error grows by this factor.
_FARTHEST, _HOPELESS = 10, 30.0
# The most strides in one direction, and the most delays that are tried in all.
_STRIDES, _MOST_DELAYS = 24, 200
# Delays whose quick fit is within this factor in squared error get a full search: as many as this
# budget of unknowns allows, and at least two.
_CONTENDER, _BUDGET = 4.0, 100
# A whole number of samples is easier to realise, so a fraction must cut the squared error by this.
_FRACTION = 0.25
# So many whole delays descend to a real one. So many times, it then starts again from these
# offsets.
_FRACTIONAL_STARTS, _JOSTLES, _NEARBY = 6, 3, (-0.4, 0.4, 1.0)
# The descent in the delay, which is slow along the valley that it shares with the poles.
_PASSES, _STEPS, _TOL = 6, 200, 1e-6


def _radian(space: Space) -> float:
    """The delay that turns the data by about a radian, in the caller's unit."""
    assert isinstance(space, FrequencySpace)
    return norm(space.y) / (norm(space.y * space.w) or 1.0) / space.units.frequency


class _DelayedFit:
    """Poles, and a further delay that is taken out of the data: a `Candidate` for the descent."""

    def __init__(self, fit: PoleFit, delay: float = 0.0) -> None:
        space = fit.objective.space
        self.fit, self.delay, self.value = fit, delay, fit.value
        self._length = _radian(space) * space.units.frequency

    def _slope(self, block: Block) -> Array:
        assert isinstance(block.space, FrequencySpace)
        return (1j * self._length * block.space.w * block.space.y)[None]

    def normal_equations(self) -> tuple[Array, Array]:
        return self.fit.normal_equations(self._slope)

    def _later(self, step: float) -> tuple[Objective, float]:
        objective = self.fit.objective
        change = step * self._length / objective.space.units.frequency
        spaces = tuple(space.delayed(change) for space in objective.spaces)
        return replace(objective, spaces=spaces), self.delay + change

    def moved(self, step: Array) -> Self:
        objective, delay = self._later(step[-1])
        return type(self)(self.fit.moved(step[:-1], objective), delay)

    def relocated(self) -> Self:
        """A pass of vector fitting in which the delay is one more unknown."""
        poles, step = relocation(self.fit, self._slope)
        objective, delay = self._later(min(max(step, -1), 1))
        return type(self)(PoleFit.at(objective, poles), delay)


def with_further_delay(
    fit: PoleFit, passes: int = _PASSES, steps: int = _STEPS
) -> tuple[PoleFit, float]:
    """A fit in frequency with a real delay taken out as well, and that delay."""
    trials = [_DelayedFit(fit)]
    for _ in range(passes if fit.sections.order else 0):
        trials.append(trials[-1].relocated())
    if not steps:
        return min(((each.fit, each.delay) for each in trials), key=lambda each: each[0].cost)
    # Relocation can leave a basin, for better or for worse.
    starts = {trials[0], *distinct_best(trials[1:], 1)}
    rough = distinct_best((polished(each, _PASSES) for each in trials if each in starts), 1)[0]
    best = polished(rough, steps, tol=_TOL)
    return best.fit, float(best.delay)


def _variation(space: Space) -> float:
    """The energy of a signal about its mean."""
    counted = space.y if space.row_scale is None else space.y[:, space.row_scale > 0]
    return energy(space.weighted(space.y - counted.mean())) or 1.0


class _Scan:
    """Fits at whole multiples of a step."""

    def __init__(self, search_at: SearchAt, space: Space, orders: tuple[int, int]) -> None:
        self.search_at, self.orders, self.step = search_at, orders, delay_step(space)
        self.equations, self.variation = space.equations, _variation(space)
        self.fits: dict[int, PoleFit | None] = {}

    def fit(self, steps: int, effort: Effort = Effort.QUICK) -> PoleFit | None:
        if steps not in self.fits or effort > Effort.QUICK:
            search = self.search_at(steps * self.step)
            known = {each: fit for each, fit in self.fits.items() if fit}
            seeds = [known[min(known, key=lambda each: abs(each - steps))]] if known else []
            self.fits[steps] = None
            if search is not None:
                self.fits[steps] = search.on_all_data(search.best(*self.orders, seeds, effort))
        return self.fits[steps]

    def fitted(self, steps: int) -> PoleFit:
        fit = self.fit(steps)
        assert fit is not None
        return fit

    def refined(self, steps: int, descent: int) -> tuple[float, PoleFit]:
        fit, further = with_further_delay(self.fitted(steps), steps=descent)
        return steps * self.step + further, fit

    def jostled(self, delay: float, fit: PoleFit, effort: Effort) -> tuple[float, PoleFit]:
        """Descend from nearby real delays too: a distant root can stand in for a little delay."""

        def from_(start: float, how: Effort) -> tuple[float, PoleFit]:
            search = self.search_at(start)
            assert search is not None
            better, further = with_further_delay(search.best(*self.orders, [fit], how))
            return start + further, better

        step = self.step if fit.objective.space.analog else self.step / ANALOG_STEPS
        for _ in range(_JOSTLES):
            if fit.cost <= _TIE:
                break
            trials = [from_(delay + offset * step, Effort.QUICK) for offset in _NEARBY]
            before, (delay, fit) = (
                fit,
                min([(delay, fit), *trials, from_(delay, effort)], key=_cost),
            )
            if is_same_minimum(before, fit):
                break
        return delay, fit

    def rank(self, steps: int) -> tuple[float, int]:
        fit = self.fit(steps) if steps in self.fits or len(self.fits) < _MOST_DELAYS else None
        if fit is None or not fit.cost < math.inf:
            return math.inf, abs(steps)
        charge = _ADVANCE if steps < 0 else 1.0
        if fit.equations < self.equations:
            # Samples that the delay leaves out are charged as unknowns, and must not flatter it by
            # taking the hard part of a record with them.
            charge *= (
                self.equations / fit.equations * self.variation / _variation(fit.objective.space)
            )
        return (_TIE, -steps) if fit.cost <= _TIE else (charge * fit.cost, abs(steps))

    def descended(self, best: int) -> int:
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

    def around(self, best: int) -> int:
        """Try every delay on each side, until several running bring nothing better."""
        reach = min(max(self.orders) + 2, _FARTHEST)
        for direction in -1, 1:
            steps, hopeless = best, 0
            while abs(steps - best) < reach and hopeless < 3 and self.rank(best)[0] > _TIE:
                steps += direction
                hopeless = (
                    hopeless + 1 if self.rank(steps)[0] > _HOPELESS * self.rank(best)[0] else 0
                )
                best = self.descended(steps) if self.rank(steps) < self.rank(best) else best
        return best

    def apart(self, distance: int) -> list[int]:
        """The best few delays that are at least this far from each other."""
        chosen: list[int] = []
        for steps in sorted(self.fits, key=self.rank):
            if self.fits[steps] and all(abs(steps - each) >= distance for each in chosen):
                chosen.append(steps)
        return chosen[:_FRACTIONAL_STARTS]

    def leaders(self, count: int) -> list[int]:
        ranked = sorted(self.fits, key=self.rank)[:count]
        return [
            each for each in ranked if self.rank(each)[0] <= _CONTENDER * self.rank(ranked[0])[0]
        ]


def best_delay(
    search_at: SearchAt, space: Space, orders: tuple[int, int], effort: Effort, latest: bool = False
) -> tuple[float, PoleFit]:
    """The delay of the data in `space`, and a fit with it.

    With `latest`, the orders are generous, and it is the longest delay that fits about as well.
    """
    scan = _Scan(search_at, space, orders)
    if not space.y.any():
        return 0.0, scan.fitted(0)
    guesses = {0, *likely_delays(space)}
    # Where the data lie far below the top of the band, one radian is many steps, and a guess is out
    # by as many as the system turns.
    radian = max(round(_radian(space) / scan.step), 1) if space.analog else 1
    if radian > ANALOG_STEPS:
        centre, reach = min(guesses, key=scan.rank), min(max(orders) + 1, _FARTHEST)
        guesses |= {centre + radian * turns // 2 for turns in range(-reach, reach + 1)}
    scan.around(min(map(scan.descended, sorted(guesses, key=scan.rank)[:2]), key=scan.rank))
    leaders = scan.leaders(max(_BUDGET // (sum(orders) + 1), 2))
    for steps in leaders:
        if effort > Effort.QUICK and not space.analog and scan.rank(leaders[0])[0] > _TIE:
            scan.fit(steps, effort)
    steps = min(leaders, key=scan.rank)
    whole = fit = scan.fitted(steps)
    # A spare order stands in for up to one sample of delay.
    for _ in range(max(orders) * (ANALOG_STEPS if space.analog else 1) if latest else 0):
        if not ((later := scan.fit(steps + 1)) and _fits_as_well(later, whole)):
            break
        steps, fit = steps + 1, later
    if not isinstance(space, FrequencySpace) or fit.cost <= _TIE:
        return steps * scan.step, fit
    thorough = effort > Effort.QUICK and not latest
    starts = scan.apart(radian // 2) if thorough else [steps]
    delay, best = min(
        (scan.refined(each, _STEPS if thorough else 2 * _PASSES) for each in starts), key=_cost
    )
    if thorough and (space.analog or best.cost < math.sqrt(_FRACTION) * fit.cost):
        delay, best = scan.jostled(delay, best, effort)
    return (
        (delay, best)
        if space.analog or best.cost < _FRACTION * fit.cost
        else (steps * scan.step, fit)
    )


def _cost(found: tuple[float, PoleFit]) -> float:
    return found[1].cost


def _fits_as_well(fit: PoleFit, best: PoleFit) -> bool:
    return fit.cost <= max(best.cost + 2 * math.log(best.equations) * variance(best), _TIE)
