"""How far apart two filters are, and why."""

import math
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import EPS, Array
from .._warnings import RankWarning, collected_warnings
from ._calls import Call, Pair
from ._session import call_octave

KNOWN_FAULT = "known fault of Octave's signal package: "

# The relative change of the data by which conditioning is measured, and the most that another
# program's rounding is taken to amount to.
_NUDGE = 1e-13
_ROUNDING = 1e4 * EPS


class Difference(NamedTuple):
    """The largest differences, relative to the largest coefficient and to the peak response.

    Neither is enough alone. The response of a narrow filter, or of an analog one over a wide band,
    depends on digits far below its largest coefficient. A pole and a zero that cancel leave no
    trace in the response.
    """

    coefficients: float
    response: float

    @property
    def rtol(self) -> float:
        """The least tolerance at which the filters agree. Responses get its square root."""
        return max(self.coefficients, self.response * self.response)


def normalized(call: Call, pair: Pair) -> Pair:
    """The same filter, with 1 for the coefficient of `a` that the call fixes."""
    b, a = pair
    with np.errstate(all="ignore"):
        return b / a[call.fixed], a / a[call.fixed]


def compare(call: Call, ours: Pair, theirs: Pair) -> Difference:
    """Measure their result against ours. A malformed one is infinitely far."""
    theirs, worst = normalized(call, theirs), 0.0
    with np.errstate(all="ignore"):
        for mine, other in zip(ours, theirs, strict=True):
            if mine.shape != other.shape or not np.isfinite(other).all():
                return Difference(math.inf, math.inf)
            log_scale = -math.log(call.frequency_unit) * np.arange(mine.size)
            scale = np.exp(log_scale - log_scale.max())
            worst = max(worst, _relative((mine - other) * scale, mine * scale))
        mine, other = call.response(*ours), call.response(*theirs)
        finite = np.isfinite(np.abs(mine))  # The output of an unstable fit can overflow.
        return Difference(worst, _relative((mine - other)[finite], mine[finite]))


def _relative(error: Array, values: Array) -> float:
    if not np.isfinite(error).all():
        return math.inf
    return float(np.abs(error).max() / np.abs(values).max()) if error.any() else 0.0


def explain(
    call: Call, ours: Pair, theirs: Pair, reference: str, signal: bool, rtol: float, timeout: float
) -> str:
    """Say why two results disagree. `signal`: whether theirs came from the signal package."""
    difference = compare(call, ours, theirs)
    near = max(rtol, 1e-4 * min(difference.rtol, 1))
    # A fault takes the blame only if our result stands up to the other reference.
    if signal and call.faults:
        second = compare(call, ours, call_octave(*call.reference, timeout=timeout))
        if second.rtol <= near or _ill_conditioning(call, ours, second, rtol):
            return KNOWN_FAULT + "; ".join(call.faults)
    if reference.endswith(".m") and (flaw := _malformed(call, ours, theirs, near)):
        return f"unexplained: {reference} {flaw}"
    sizes = "the coefficients differ by {:.1e} and the responses by {:.1e}".format(*difference)
    if cause := _ill_conditioning(call, ours, difference, rtol):
        return f"ill-conditioned: {cause}; {sizes}"
    decades = abs(math.log10(call.frequency_unit)) * (max(ours[0].size, ours[1].size) - 1)
    if signal and decades > 6:
        return f"ill-conditioned in Octave, whose powers of w span {decades:.0f} decades; {sizes}"
    if reference.endswith(".m"):
        return f"unexplained: {reference} differs by more than rounding accounts for; {sizes}"
    return f"unexplained: {sizes}. Try lower orders, and please report it if that does not help"


def _ill_conditioning(call: Call, ours: Pair, difference: Difference, rtol: float) -> str | None:
    """The cause, if rounding accounts for the difference in both coefficients and response."""
    # One change of the data can happen to move the fit little, so the largest of three is taken.
    nudges = _NUDGE * np.random.default_rng(0).standard_normal((3, call.data.size))
    with collected_warnings() as caught:
        moves = [compare(call, ours, call.ours(call.data * (1 + each))) for each in nudges]
    moved = Difference(*map(max, *moves))
    # Too high an order leaves the coefficients free, but usually not the response.
    if difference.response > max(math.sqrt(rtol), _ROUNDING * moved.response / _NUDGE):
        return None
    if any(category is RankWarning for _, category in caught):
        return "the problem is rank deficient, so it has many solutions"
    condition = moved.coefficients / _NUDGE
    if min(difference.coefficients, 1) <= max(rtol, _ROUNDING * condition):
        return f"the fit magnifies rounding by about {max(moved) / _NUDGE:.0e}"
    return None


def _malformed(call: Call, ours: Pair, theirs: Pair, near: float) -> str | None:
    """What is wrong with the form of their result, which no rounding could excuse."""
    if compare(call, ours, (theirs[1], theirs[0])).rtol <= near:
        return "returned b and a swapped; the order is [b, a]"
    for name, mine, other in zip("ba", ours, theirs, strict=True):
        if mine.size != other.size:
            return f"returned {name} with the wrong length: {other.size} values, not {mine.size}"
        if not np.isfinite(other).all():
            return f"returned {'NaN' if np.isnan(other).any() else 'infinity'} in {name}"
    return None if theirs[1][call.fixed] else "returned 0 for the coefficient of a that is fixed"
