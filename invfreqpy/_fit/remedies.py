"""Trying the remedy for a poor fit, so that a warning recommends only what has worked.

`_advice.diagnosis` proposes a remedy, such as a delay or an offset. The call is repeated with it,
and it is recommended if ``norm(residual before) > SEVERAL_TIMES * norm(residual after)``.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._advice.diagnosis import SEVERAL_TIMES, Remedy, is_poor, likely_remedies
from .._kinds.data import Data
from .._kinds.magnitude import MagnitudeData
from .._kinds.response import FrequencyData
from .._kinds.signal import TimeData
from .._kinds.uneven import UnevenData
from .._linalg.arrays import NotFiniteError, norm
from .._poles.objective import Constraints
from .estimate import Estimate, estimate
from .options import Options

# The level at which an input starts is the mean of so many samples, since it may be noisy.
_FIRST_SAMPLES = 8
# Errors or responses within this share count as equal, so that a trivial change gives no warning.
_ALIKE = 0.02

_ADVICE = {
    Remedy.MAGNITUDE: "h has no phase, as if it were a magnitude. "
    "fit_magnitude(abs(h), w, nb, na), with scale='linear' for this measure of error,",
    Remedy.CONJUGATE: "the phase of h seems to have the opposite sign to SciPy's. Fitting h.conj()",
    Remedy.OFFSET: "the output has an offset. Passing offset=True",
    Remedy.STATE: "the record does not start from rest, with an input of 0 before it. Passing "
    "from_rest=False",
    Remedy.OFFSET_AND_STATE: "the record has an offset and does not start from rest. Passing "
    "offset=True and from_rest=False",
    Remedy.DELAY: "the data have a delay, of about {about:.4g} {unit}, which delay='auto' looks "
    "for. Passing delay={passed}",
    Remedy.UNSTABLE: "the data are not those of a stable system, or of one that kept still while "
    "it was measured. Passing stable=False",
}


class Advice(NamedTuple):
    """A sentence that names a remedy, and the fit with that remedy."""

    text: str
    improved: Estimate


class _Refit(NamedTuple):
    """A fit with a remedy, and how many times smaller its residual is, to two digits."""

    improved: Estimate
    factor: float


def checked_advice(found: Estimate, tries_delay: bool) -> Advice | None:
    """The remedy for a default fit, if one is needed."""
    return _for_a_poor_fit(found, tries_delay) or _for_an_operating_point(found)


def _for_an_operating_point(found: Estimate) -> Advice | None:
    """Advice for a record that may have been at rest at its first input, and not at 0.

    Such a fit can have a low error and still be wrong, since it takes that input for a step.
    """
    data, outcome = found.data, found.outcome
    if not isinstance(data, TimeData) or data.u is None or outcome is None:
        return None
    level, change = data.u[:_FIRST_SAMPLES].mean(), data.u.std()
    assumes_step = data.offset and data.from_rest and level
    if not (assumes_step and np.ptp(data.u.real)):
        return None
    if abs(level) < change and outcome.least_squares_fit.residual_is_white:
        return None
    improved = estimate(replace(data, u=data.u - level, baseline=None), found.options)
    w = np.geomspace(1 / data.y.size, np.pi)
    ours, theirs = (np.abs(each.models[0].response(w)) for each in (found, improved))
    is_different = norm(ours - theirs) > _ALIKE * norm(theirs)
    allowed_ratio = 1 + _ALIKE if is_different else 1 / SEVERAL_TIMES
    if improved.error > found.error * allowed_ratio:
        return None
    text = (
        f"x starts at about {level:.4g}, and the fit takes it to have jumped there from 0. A "
        "system that was at rest at that level fits better, or as well with a different model. "
        "If it was, subtract the level from x, or pass from_rest=False."
    )
    return Advice(text, improved)


def _for_a_poor_fit(found: Estimate, tries_delay: bool) -> Advice | None:
    """A usual remedy, if the same call with it is several times better."""
    assert found.outcome is not None
    findings = likely_remedies(found.outcome, tries_delay)
    if not findings:
        return None
    finding, unit = findings[0], "s" if found.data.analog else "samples"
    # As few digits as keep the phase, since the caller is to type them.
    digits = 3 - math.floor(math.log10(found.outcome.task.spaces[0].delay_per_radian or 1.0))
    delays: list[Any] = [round(finding.delay, digits)]
    if finding.remedy is Remedy.DELAY:
        delays.append("auto")  # Several times slower, so it is tried only if the number fails.
    for delay in delays:
        if refit := _much_better_refit(found, *_with_remedy(found, finding.remedy, delay)):
            break
    else:
        return None
    improved, factor = refit
    passed = "'auto'" if delay == "auto" else f"{delay:.12g}"
    advice = _ADVICE[finding.remedy].format(about=improved.delay, unit=unit, passed=passed)
    text = f"The fit is poor because {advice} makes the residual about {factor:g} times smaller."
    if finding.remedy is Remedy.CONJUGATE and findings[-1].remedy is Remedy.UNSTABLE:
        text += " If the sign is right, try stable=False."
    return Advice(text, improved)


def advice_for_monotonic(found: Estimate) -> str:
    """That a sum of decays of one sign is poor, if free terms fit several times better."""
    assert isinstance(found.data, UnevenData)
    assert found.outcome is not None
    if not is_poor(found.outcome.fit):
        return ""
    request = found.options.request
    free = Constraints(stable=False, known_poles=request.constraints.known_poles)
    options = found.options._replace(request=request._replace(constraints=free))
    refit = _much_better_refit(found, replace(found.data, monotonic=False, baseline=None), options)
    if refit is None:
        return ""
    return (
        f"Decays of one sign leave an error of {found.error:.2g}. Leave out monotonic=True, which "
        f"makes the residual about {refit.factor:g} times smaller."
    )


def _much_better_refit(found: Estimate, data: Data, options: Options) -> _Refit | None:
    """The fit with a remedy, if its residual is several times smaller."""
    try:
        improved = estimate(data, options)
    except NotFiniteError:
        return None
    # An offset changes what the error is relative to.
    before, after = (
        each.error * norm(each.data.root_weights() * each.data.varying())
        for each in (found, improved)
    )
    if not before > SEVERAL_TIMES * after:
        return None
    return _Refit(improved, float(f"{min(np.divide(before, after), 1e6):.2g}"))


def _with_remedy(found: Estimate, remedy: Remedy, delay: Any) -> tuple[Data, Options]:
    data, request = replace(found.data, baseline=None), found.options.request
    if remedy is Remedy.DELAY:
        request = request._replace(delay=delay)
    elif remedy is Remedy.UNSTABLE:
        request = request._replace(constraints=request.constraints._replace(stable=False))
    elif isinstance(data, TimeData):
        offset = data.offset or remedy is not Remedy.STATE
        data = replace(data, offset=offset, from_rest=data.from_rest and remedy is Remedy.OFFSET)
    elif remedy is Remedy.CONJUGATE:
        data = replace(data, y=data.y.conj(), u=None if data.u is None else data.u.conj())
    elif isinstance(data, FrequencyData):
        y, weights = np.abs(data.y if data.u is None else data.y / data.u), data.weights
        data = MagnitudeData(y=y.ravel(), w=data.w, weights=weights, analog=data.analog)
        request = request._replace(delay=0)
    return data, found.options._replace(request=request)
