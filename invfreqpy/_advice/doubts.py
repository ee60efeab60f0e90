"""Whether a fit is of any use. Each check gives a sentence if it is not, and otherwise nothing.

These are the checks of model validation (Ljung, System Identification, chapter 16), for a caller
who may not look at the residual: does the model explain the data, could the data determine it, and
does it behave when it is simulated?
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._driver import Outcome
from .._kinds.data import Data
from .._kinds.response import FrequencyData
from .._kinds.signal import TimeData
from .._linalg.arrays import Array
from .._poles.trial import ModelOnData
from .._search.comparison import POOR_COST, variance_after
from .._search.order import MAX_FREE_ORDER, OrderLimit
from .diagnosis import FEW_EQUATIONS, is_poor

# A model explains little if it leaves this share of the data's energy.
_MOST = 0.5
# A model that is uncertain, or misses, by less than this share of the data is still of use.
_TOLERABLE = 0.1
# A record's continuation is undetermined if its deviation is this share of the record's own.
_UNDETERMINED = 0.3
# A record is split into so many parts to see whether it has gone quiet. A model rings on if a later
# part of its output is this many times as loud as the record's last.
_PARTS, _LOUDER = 10, 3.0
# The tests of a residual against the input take so many lags and samples. If the two are
# independent the statistic is chi-squared, and passes the last figure about once in 10,000 records.
_LAGS, _MOST_SAMPLES, _CHI_SQUARED = 16, 8192, 46.0
# Sound pressure levels lie between these. Linear gains seldom do at every frequency.
_LEVELS = 40.0, 140.0

_USUAL_CAUSES = {
    "response": "Check that the phase of h is in radians and not degrees, and that w is in the "
    "right unit. If so, try delay='auto' or higher orders.",
    "magnitude": "Check that the magnitude is a linear gain and not in dB, and that w is in the "
    "right unit. If so, try higher orders.",
    "record": "Check that the output y comes first and the input x second. If so, try "
    "delay='auto', offset=True with from_rest=False, or higher orders.",
    "signal": "It may start late, have an offset, need more poles, or be mostly noise.",
}


def doubts_about(outcome: Outcome, data: Data, is_explained: bool) -> list[str]:
    """Every reason not to use a default fit. With `is_explained`, its error has a known cause."""
    fit = outcome.least_squares_fit
    if fit.unknowns > fit.equations:
        return [
            f"The model has {fit.unknowns} unknowns, but the data give only {fit.equations} "
            "equations, so it can pass through them whatever they are. Lower the orders, or leave "
            "them out to have them chosen."
        ]
    of_model = _constant_input(outcome, data) or _after_the_record(outcome, data)
    if is_explained or outcome.order_limit is OrderLimit.TARGET or outcome.is_on_spectrum:
        return [_in_decibels(data), of_model]
    # If both orders were free to explain more, the model is held to more.
    request = outcome.task.request
    is_free = request.nb is None and request.na is None and request.target is None
    little = explains_little(fit, data, POOR_COST if is_free else _MOST)
    of_error = _too_few_samples(outcome) or _feedback(fit) or little or _at_highest_order(outcome)
    if of_error:
        of_error = _above_max_gain(outcome, data) or of_error
    return [_in_decibels(data), of_error, of_model]


def explains_little(fit: ModelOnData, data: Data, most: float = _MOST) -> str:
    """That most of the data are left, unless that is noise under which the model is still sure."""
    space, left = fit.objective.space, fit.relative_cost
    # Akaike's final prediction error, since many unknowns explain part of anything.
    on_new_data = fit.cost * (fit.equations + fit.unknowns) / max(fit.equations - fit.unknowns, 1)
    if on_new_data < most * space.variation() or not is_poor(fit):
        return ""
    if fit.residual_is_white:
        uncertainty = fit.unknowns * left / (fit.equations - fit.unknowns)
        if left < most or uncertainty < _TOLERABLE**2 * (1 - left):
            return ""
    if space.in_frequency:
        kind = "response" if data.has_phase else "magnitude"
    else:
        kind = "record" if space.measured_input else "signal"
    return f"The model explains little of the data. {_USUAL_CAUSES[kind]}"


def _above_max_gain(outcome: Outcome, data: Data) -> str:
    """That most of the error is in samples which no model within `max_gain` can reach."""
    if not isinstance(data, FrequencyData) or data.u is not None:
        return ""
    excess = np.maximum(np.abs(data.y) / outcome.task.request.max_gain, 1)
    least = data.error(data.y / excess, 0)
    if not least**2 > _MOST * outcome.least_squares_fit.cost:
        return ""
    return (
        f"The data exceed max_gain, which alone forces an error of {least:.3g}. Raise max_gain, or "
        "clip the data to it."
    )


def _too_few_samples(outcome: Outcome) -> str:
    fit, limit = outcome.least_squares_fit, outcome.order_limit
    if limit in (None, OrderLimit.ROUNDING) or outcome.task.request.target is not None:
        return ""
    misses_much = is_poor(fit) and fit.cost > _TOLERABLE**2 * fit.objective.space.variation()
    if fit.equations - fit.unknowns >= FEW_EQUATIONS or not misses_much:
        return ""
    return (
        f"There are too few samples to tell noise from detail, so order {max(fit.orders)} is a "
        "guess, which takes all that it misses for noise. If the samples are exact, as in a filter "
        "design, give the orders, or the error that you can accept as target."
    )


def _at_highest_order(outcome: Outcome) -> str:
    fit, order = outcome.least_squares_fit, max(outcome.least_squares_fit.orders)
    is_capped = outcome.order_limit is OrderLimit.HIGHEST and order >= MAX_FREE_ORDER - 1
    has_samples = fit.equations - fit.unknowns >= FEW_EQUATIONS
    if not (is_capped and has_samples) or outcome.task.request.target is not None:
        return ""
    return (
        f"The choice of order ended at its limit, {order}, while the error was still falling. "
        "Give higher orders for a closer fit, or the error that is enough for you as target."
    )


def _in_decibels(data: Data) -> str:
    if not data.decibels or not _LEVELS[0] < data.y.min() < data.y.max() < _LEVELS[1]:
        return ""
    return (
        f"The magnitude lies between {data.y.min():.3g} and {data.y.max():.3g}, like a level in "
        "dB, but was fitted as a linear gain. If it is in dB, pass 10**(magnitude/20)."
    )


def _constant_input(outcome: Outcome, data: Data) -> str:
    space = outcome.task.spaces[0]
    if data.u is None or space.transient is None or (data.u != data.u[0]).any():
        return ""
    if not (outcome.fit.orders[0] or (space.constant is not None and space.dc_gain is None)):
        return ""
    return (
        "x never changes, so with from_rest=False the record tells the poles, but not the zeros, "
        "nor the gain from an offset. Start it before the input's step, or fit it from rest."
    )


def _after_the_record(outcome: Outcome, data: Data) -> str:
    """What a mode that outlasts a signal in time may do afterwards."""
    fit = outcome.least_squares_fit
    space = fit.objective.space
    if not isinstance(data, TimeData) or fit.is_exact or not space.is_outlasted_by(fit.poles()):
        return ""
    if fit.objective.constraints.stable and (louder := _ringing(outcome, data)) > _LOUDER:
        return (
            "The data have gone quiet by their end, but the model rings on: with no further input "
            f"its output grows to {louder:.2g} times their last level. Give max_radius, or lower "
            "orders."
        )
    # An unknown state or offset can cancel a slow mode within the record, but not after it.
    if not space.measured_input or (space.transient is None and space.constant is None):
        return ""
    growth = math.exp(-min(space.least_decay(fit.poles()), 0))
    share = math.sqrt(variance_after(fit) / (space.variation() or 1.0)) / growth
    if not share > _UNDETERMINED:
        return ""
    remedy = "give max_radius" if fit.objective.constraints.stable else "leave out stable=False"
    if not outcome.task.request.chooses_orders:
        remedy += ", or leave out the orders"
    return (
        "The model has a mode that outlasts the record, which does not determine how it goes on. "
        f"Record for longer, or {remedy}."
    )


def _ringing(outcome: Outcome, data: TimeData) -> float:
    """How much louder the model gets after a signal than its end, if that end is quiet."""
    size, counted = data.y.size, data.y[data.root_weights() + np.zeros(data.y.size) > 0]
    if counted.size < _LAGS * _PARTS:
        return 0.0
    levels = [part.std() for part in np.array_split(counted, _PARTS)]
    if levels[-1] > _TOLERABLE * _LOUDER * max(levels):
        return 0.0
    given = np.eye(1, size)[0] if data.u is None else data.u
    held = np.append(given, np.full(size, given[-size // _PARTS :].mean()))
    after = data.simulate(outcome.solution.models[0], outcome.delay, held)[size:]
    loudest = max(part.std() for part in np.array_split(after, _PARTS))
    return loudest / max(levels[-1], _TOLERABLE**2 * max(levels), 1e-300)


def _lagged(fit: ModelOnData) -> tuple[Array, Array] | None:
    """A record's residual and input, with a column for each lag; or None if it has too few."""
    space = fit.objective.space
    is_record = space.measured_input and space.real and not space.in_frequency
    if not is_record or space.u.size < _LAGS * _PARTS:
        return None
    residuals, inputs = (
        sliding_window_view(signal[:_MOST_SAMPLES], _LAGS + 1)
        for signal in (fit.residuals()[0][0], space.u)
    )
    counts = space.weighted(np.ones(space.u.size))[_LAGS:_MOST_SAMPLES] > 0
    return (residuals[counts], inputs[counts]) if counts.sum() >= _LAGS * (_PARTS - 1) else None


def follows_input(fit: ModelOnData) -> bool:
    """The cross-correlation test: whether the input foretells a record's whitened residual."""
    if (lagged := _lagged(fit)) is None:
        return False
    residuals, inputs = lagged
    alone, with_input = _innovations(residuals), _innovations(np.hstack([inputs, residuals]))
    return bool(alone.size * (alone.var() - with_input.var()) > _CHI_SQUARED * alone.var())


def _feedback(fit: ModelOnData) -> str:
    """Granger's test: in open loop, what is new in the output says nothing of later inputs."""
    if fit.cost < _TOLERABLE**3 or (lagged := _lagged(fit)) is None:
        return ""
    residuals, inputs = lagged
    of_output = _innovations(np.hstack([inputs, residuals]))
    if of_output.var() > (1 - _TOLERABLE) * residuals[:, -1].var():
        return ""  # A white disturbance causes no bias, even under feedback.
    of_input = _innovations(inputs)
    # The steps of a set point would drown the rest.
    bound = 2 * np.median(np.abs(of_input))
    of_input = of_input.clip(-bound, bound)
    later = sliding_window_view(of_input[1:] - of_input.mean(), _LAGS)
    products = of_output[: len(later), None] * later
    statistic = (products.sum(axis=0) ** 2 / (products**2).sum(axis=0)).sum()
    if not statistic > _CHI_SQUARED or bound < 1e-9 * inputs.std():
        return ""
    return (
        "The residual foretells later inputs, as it does under feedback, where a fit of the output "
        "error is biased. Fit y against the loop's reference instead and take the controller out, "
        "or use method='levy' (ARX) at generous orders."
    )


def _innovations(columns: Array) -> Array:
    """What a least-squares fit by all the other columns and a constant leaves of the last."""
    columns = columns - columns.mean(axis=0)
    others, last = columns[:, :-1], columns[:, -1]
    scales = np.linalg.norm(others, axis=0) + 1e-300
    return last - others / scales @ np.linalg.lstsq(others / scales, last, rcond=1e-10)[0]
