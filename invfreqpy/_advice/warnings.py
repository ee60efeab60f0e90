"""The warnings about how a fit was reached: its convergence, its target and its limits.

Whether the model is of any use is judged in `doubts`.
"""

import math
from dataclasses import replace

import numpy as np

from .._driver import Outcome
from .._kinds.data import Data
from .._kinds.dispatch import search_for
from .._linalg.arrays import Array, norm
from .._methods.iteration import Stop
from .._poles.trial import ModelOnData
from .._search.comparison import may_overfit
from .._search.headroom import Peak
from .._search.order import OrderLimit
from .._warnings import ConvergenceWarning, FitWarning, warn

# Finding the zeros has spoilt a fit if it adds this share of its squared error, and this amount.
# Less is ordinary rounding.
_LOST = 0.02, 1e-16
# An exact fit is not held to the headroom. It is still warned of if its error, times its excess of
# gain far from the samples, is above this: the excess may then be amplified rounding.
_MOST_AMPLIFIED = 1e-4
# What the headroom costs is named if the squared error is below the first of these, and the free
# fit has less than the second share of it. A poorer fit has other troubles.
_WORTH_A_WORD = 0.2**2, 0.01
# A target is reached only on the samples if a fit without a few of them misses it by this factor.
_MISSES = 3.0
# So many are left out. Leaving out one often changes nothing, since its neighbours overfit too.
_LEFT_OUT = 3
# A known gain that is met to this share has been kept.
_KEPT = 1e-6
# A warning lists at most so many outliers.
_MOST_NAMED = 10


def warn_about_run(
    error: float, history: tuple[float, ...], stop: Stop | None, method: str
) -> None:
    """Refuse a model that overflows, and warn of a run that did not converge."""
    if math.isinf(error) and math.isfinite(min(history)):
        raise ValueError("The model's response overflows float64. Rescale the data.")
    if stop not in (None, Stop.CONVERGED, Stop.INTERRUPTED):
        warn(
            f"After {len(history) - 1} iterations, method={method!r} {stop and stop.value}. "
            f"Its best iterate is returned, with error {error:.3g}.",
            ConvergenceWarning,
        )


def warn_of(*troubles: str) -> None:
    """Give a call's one `FitWarning`, if it is due."""
    if any(troubles):
        warn(" ".join(filter(None, troubles)), FitWarning)


def troubles_of(outcome: Outcome, data: Data, error: float, tries_delay: bool) -> list[str]:
    """What the caller must know of a default fit. Only with `tries_delay` is a delay advised."""
    fit, target = outcome.fit, outcome.task.request.target
    raise_target = "Raise target, or try delay='auto'" if tries_delay else "Raise target"
    if target is not None and not error <= target:
        nb, na = fit.orders
        warn(
            f"No order tried reaches target={target:g}. The best fit is returned: "
            f"nb={nb}, na={na}, error {error:.3g}. {raise_target}.",
            ConvergenceWarning,
        )
    else:
        warn_about_run(error, outcome.history, outcome.stop, "auto")
    return [
        _only_on_samples(outcome, tries_delay),
        _cost_of_headroom(outcome, data),
        _peak_above_headroom(outcome, data),
        _lost_in_rounding(outcome, error),
        _on_spectrum(outcome),
        _dc_gain_not_kept(outcome),
    ]


def of_outliers(indices: Array) -> str:
    """That these samples have decided the fit."""
    named = ", ".join(map(str, indices[:_MOST_NAMED]))
    if indices.size > _MOST_NAMED:
        named += ", ..."
    which = f"Sample {named} stands" if indices.size == 1 else f"Samples {named} stand"
    return (
        f"{which} far out from the rest, which alone give a different model. Passing robust=True "
        "sets outliers aside."
    )


def _only_on_samples(outcome: Outcome, tries_delay: bool) -> str:
    """That a target was reached by overfitting."""
    fit, target = outcome.least_squares_fit, outcome.task.request.target or 0.0
    if outcome.order_limit is not OrderLimit.TARGET or fit.is_exact or not may_overfit(fit):
        return ""
    if not fit.objective.space.in_frequency or fit.cost > (_MISSES * target) ** 2:
        return ""
    # The linearisation can be out by many decades, so it only says where to look.
    if fit.linearisation.loo_error <= (_MISSES * target) ** 2:
        return ""
    objective, space = outcome.search.scales.complete, fit.objective.space
    expected = fit.linearisation.errors()[1][: space.y.size].reshape(space.y.shape)
    worst = expected.sum(axis=0).argsort()[-_LEFT_OUT:]
    others = space.sliced(np.delete(np.arange(space.u.size), worst))
    search = search_for(
        replace(objective, spaces=(others, *objective.spaces[1:])), outcome.search.headroom
    )
    error = norm(space.y - search.best(*fit.orders).outputs(objective.spaces)[0])
    if error <= _MISSES * target:
        return ""
    text = (
        f"The fit reaches target={target:g} only on its samples: fitted again without "
        f"{_LEFT_OUT} of them, it has an error of {error:.2g}. Measure more densely, or raise "
        "target."
    )
    return text + " A delay does this too: try delay='auto'." if tries_delay else text


def of_advance(delay: float) -> str:
    """That ``delay="auto"`` has found a negative delay in time."""
    return (
        f"delay='auto' found an advance of {-delay:g} samples: y leads x, as no plant's output "
        "can. Check whether the two are swapped or out of step, or x is fed back from y. "
        f"Passing delay={delay:g} accepts it."
    )


def described(data: Data, fit: ModelOnData, peak: Peak) -> str:
    """Where a peak is, and how high."""
    w = peak.w * fit.objective.space.units.frequency
    where = f"{w:.6g} rad/{'s' if data.analog else 'sample'}"
    where = where if data.fs is None else f"{w * data.fs / (2 * math.pi):.6g} in the unit of fs"
    return (
        f"{where}, where there are no samples, the gain is {peak.decibels:.0f} dB above what the "
        "data suggest."
    )


def _peak_above_headroom(outcome: Outcome, data: Data) -> str:
    fit, headroom = outcome.fit, outcome.task.headroom.outer
    peak = headroom.amplified_peak(fit, _MOST_AMPLIFIED) if fit.is_exact else headroom.excess(fit)
    if peak is None:
        return ""
    return (
        f"At {described(data, fit, peak)} That passes headroom={headroom.decibels:g}, but no fit "
        "without it came close. Measure there to confirm it, or raise headroom to accept it."
    )


def _cost_of_headroom(outcome: Outcome, data: Data) -> str:
    """What the headroom has cost, if it has kept the fit from explaining the data."""
    fit, request = outcome.fit, outcome.task.request
    is_plain = request.settings.p == 2 and request.max_gain == math.inf
    if fit.penalty is None or not is_plain or not fit.cost < _WORTH_A_WORD[0]:
        return ""
    free = outcome.search.without_penalty(fit.under(pseudo_observations=()))
    peak = free.cost < _WORTH_A_WORD[1] * fit.cost and outcome.task.headroom.outer.excess(free)
    if not peak:
        return ""
    return (
        f"The headroom raises the error from {math.sqrt(free.cost):.2g} to "
        f"{math.sqrt(fit.cost):.2g}. Passing headroom=np.inf gives the lower one, but then at "
        f"{described(data, free, peak)}"
    )


def _lost_in_rounding(outcome: Outcome, error: float) -> str:
    if outcome.solution.lost <= _LOST[0] * outcome.fit.cost + _LOST[1]:
        return ""
    chosen = outcome.task.request.chooses_orders
    return (
        f"The search reached an error of {math.sqrt(outcome.fit.cost):.3g}, but float64 cannot "
        f"hold that model's zeros, and the one returned has {error:.3g}. "
        + ("Give a target that is enough for you." if chosen else "Try lower orders.")
    )


def _dc_gain_not_kept(outcome: Outcome) -> str:
    request = outcome.task.request
    if request.dc_gain is None or request.max_gain == math.inf:
        return ""
    share = abs(outcome.solution.models[0].response(np.zeros(1))[0] / request.dc_gain[0])
    if share > 1 - _KEPT:
        return ""
    return (
        f"No model was found that keeps to both max_gain and dc_gain. This one has {share:.7g} "
        "of that dc_gain. Move the two further apart, or raise the orders."
    )


def _on_spectrum(outcome: Outcome) -> str:
    if not outcome.is_on_spectrum:
        return ""
    text = (
        "The model is unstable and the record is not, as under feedback, so simulate() diverges. "
        "It was fitted to the record's spectrum, and error and plot() refer to that."
    )
    if outcome.task.spaces[0].row_scale is not None:
        text += " Samples of weight 0 were interpolated, and the rest count alike."
    return text
