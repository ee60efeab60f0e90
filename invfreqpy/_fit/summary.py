"""What a fit reports of itself: its summary, and its residual."""

import textwrap
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._advice.doubts import follows_input
from .._kinds.data import Data
from .._linalg.arrays import Array
from .._models.models import Model
from .error_bars import ErrorBars
from .modes import Modes, table

# What fits on a screen: modes, the indices of outliers, and the characters in a line of text.
_MOST_MODES, _MOST_OUTLIERS, _WIDTH = 16, 10, 88


class Remarks(NamedTuple):
    """What only the run knew, kept for the summary."""

    order_reason: str = ""
    warnings: tuple[str, ...] = ()


def summary_of(
    lines: list[str], error: float, data: Data, bars: ErrorBars | None, modes: Modes, said: Remarks
) -> str:
    """The whole text. The first of `lines` names the model, and any others follow its error."""
    title, *others = lines
    if said.order_reason:
        title += f" The order was chosen: {said.order_reason}."
    size = f"{error:.3g} dB rms" if data.decibels else f"{error:.3g} ({100 * error:.3g}%)"
    lines = [title, f"Error: {size}. {_verdict(bars)}", *others]
    if data.baseline is not None and data.baseline.offset:
        offset = data.baseline.offset
        lines.append(f"Offset: {offset.real if data.real else offset:.6g}.")
    if count := data.callers_outliers.size:
        named = ", ".join(map(str, data.callers_outliers[:_MOST_OUTLIERS]))
        if count > _MOST_OUTLIERS:
            named += ", .."
        lines.append(f"Outliers: {count} set aside, at {named}.")
    warnings = [_wrapped(f"Warning: {each}") for each in said.warnings]
    return "\n\n".join(["\n".join(map(_wrapped, lines)), table(modes, _MOST_MODES), *warnings])


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)


def _verdict(bars: ErrorBars | None) -> str:
    """Whether the residual is noise, which is judged only at a least-squares minimum."""
    if bars is None:
        return ""
    if bars.trial.is_exact:
        return "The residual is only rounding."
    if follows_input(bars.trial):
        return "The residual still depends on the input: the model may have missed something."
    if bars.trial.residual_is_white:
        return "The residual looks like noise."
    if 2 * bars.trial.unknowns > bars.trial.equations:
        return "There are too few samples to tell whether the residual is noise."
    return "The residual does not look like white noise: the model may have missed something."


def residual_of(data: Data, model: Model, delay: float, index: int = 0) -> Array:
    """The data minus the model at each of the caller's samples, for the response at `index`."""
    whole = data.as_given.get("y", data.y)
    y = np.atleast_2d(whole)[index if whole.ndim > 1 else 0]
    given = replace(replace(data, **data.as_given), y=np.where(np.isfinite(y), y, 0))
    with np.errstate(all="ignore"):
        errors = given.deviations(given.fitted(model, delay), delay)[0][0]
    return np.where(np.isfinite(y), -errors, np.nan)
