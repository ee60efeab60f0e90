"""A fitted model in other forms, with checks that each form exists and is accurate."""

import math

import numpy as np

from .._kinds.data import Data
from .._kinds.response import FrequencyData
from .._linalg.arrays import Array
from .._models.hold import plant_behind_hold
from .._models.models import Coefficients, Model, Roots
from .._models.residues import cancellation, to_residues
from .._models.roots import roots, stability_margin
from .._warnings import FitWarning, warn

#: Residues that cancel by more than this say little of the model. A double pole that rounding has
#: split cancels by about 1e8, and the poles of a Butterworth filter of order 20 by 1e4.
_MOST_CANCELLATION = 1e5
#: How far, relative to its peak, the hold of an analog plant may be from the digital model.
_HOLD_TOLERANCE = 1e-6
#: The angle between the negative real axis and a pair that stands for a pole on it. The response
#: changes by about its square, and rounding in the matrix logarithm grows as it falls.
_OFF_AXIS = 1e-4


def checked_coefficients(model: Model, data: Data, delay: float, fit_error: float) -> Coefficients:
    """Expand a model into b and a, and warn if rounding raises its error or makes it unstable."""
    if isinstance(model, Coefficients):
        return model
    with np.errstate(all="ignore"):
        expanded = model.as_coefficients()
        if not np.isfinite(np.concatenate(expanded[:2])).all():
            raise ValueError("The coefficients b and a overflow float64. Use zpk or sos.")
        error = data.error(data.fitted(expanded, delay), delay)
        stable = (stability_margin(roots(expanded.a), expanded.analog) > 0).all()
        was_stable = (stability_margin(model.poles, data.analog) > 0).all()
    keeps_accuracy = error <= 1.01 * fit_error + 1e-6
    loses_stability = was_stable and not stable
    if loses_stability or not keeps_accuracy:
        warn(
            f"As b and a, rounding loses this fit: they are {'' if stable else 'un'}stable, "
            f"with error {error:.3g} against {fit_error:.3g}. Use sos or zpk.",
            RuntimeWarning,
        )
    return expanded


def proper_roots(model: Model) -> Roots:
    """A model's roots, for a state space. An improper analog model has none, and is refused."""
    model = model.as_roots()
    if model.analog and model.zeros.size > model.poles.size:
        raise ValueError(
            f"The model is improper, with {model.zeros.size} zeros and {model.poles.size} "
            "poles, so it has no state space. Fit with nb <= na, or use zpk or residues."
        )
    return model


def checked_residues(model: Model, data: Data) -> tuple[Array, Array, Array]:
    """Expand a model into partial fractions, and warn if they cancel in the data's band."""
    with np.errstate(all="ignore"):
        model = model.as_roots()
        r, p, k = to_residues(model)
        excess = cancellation(model, r, p, band_of(data))
    cause = "too close to each other"
    if k.size and not model.analog:
        cause += " or to z = 0"
    if not (np.isfinite(r).all() and np.isfinite(k).all()):
        raise ValueError(f"The residues overflow float64: poles are {cause}. Use ss or sos.")
    if excess > _MOST_CANCELLATION:
        warn(
            f"Poles are {cause} for residues: the terms are {excess:.0e} times the size of "
            "the response, and cancel. Use ss or sos.",
            FitWarning,
        )
    return r, p, k


def analog_plant(model: Model, data: Data, delay: float) -> tuple[Array, Array, complex]:
    """The zeros, poles and gain of the plant whose zero-order-hold equivalent is the model."""
    with np.errstate(all="ignore"):
        model = model.as_roots()
        _require_a_plant(model)
        if delay >= 1 and model.nb < model.poles.size:
            model = model._replace(nb=model.nb + 1)
        model = _with_pairs_for_negative_poles(model)
        band = np.abs(band_of(data))
        plant, mismatch = plant_behind_hold(model, band[band > 0].min(initial=0.1))
        rate = np.float64(data.fs or 1)
        gain = np.multiply(plant.gain, rate ** (plant.poles.size - plant.zeros.size))
    if not np.isfinite(gain):
        raise ValueError("The plant's gain overflows float64. Give fs in a larger unit.")
    if not mismatch <= _HOLD_TOLERANCE:
        warn(
            f"The hold of this plant differs from the model by {mismatch:.1e} of its peak. "
            "Poles near z = 0 or the negative real axis make it inexact; try a lower na.",
            FitWarning,
        )
    return plant.zeros * rate, plant.poles * rate, gain.item()


def _require_a_plant(model: Roots) -> None:
    """Refuse a model that is not the zero-order hold of any analog plant."""
    if model.analog:
        raise ValueError("The model is analog already. Use to_scipy().")
    if model.nb > model.poles.size:
        raise ValueError(
            f"With nb={model.nb} above na={model.poles.size}, the model has a pure delay, which no "
            "rational analog plant has. Fit with nb <= na, and put any dead time in delay."
        )
    if not model.poles.all():
        raise ValueError(
            "The model has a pole at z = 0, and a hold takes no analog plant's pole there. "
            "It may fit a dead time: try a lower na, or delay='auto'."
        )


def _with_pairs_for_negative_poles(model: Roots) -> Roots:
    """Replace each pole on the negative real axis, which has no real logarithm.

    A pair just off the axis with a zero between them gives almost the same response.
    """
    is_negative = (model.poles.imag == 0) & (model.poles.real < 0)
    if not is_negative.any():
        return model
    negative = model.poles[is_negative]
    warn(
        f"The model has a pole at z = {negative[0].real:.3g}, which alternates in sign. The plant "
        "has a pair of poles at half the sampling rate in its place. Such a pole may fit noise or "
        "a dead time: try a lower na, or delay='auto'.",
        FitWarning,
    )
    above = negative * np.exp(1j * _OFF_AXIS)
    return model._replace(
        zeros=np.append(model.zeros, negative),
        poles=np.concatenate([model.poles[~is_negative], above, above.conj()]),
        nb=model.nb + negative.size,
    )


def band_of(data: Data) -> Array:
    """A few hundred frequencies, in radians, across the band that the data cover."""
    if isinstance(data, FrequencyData):
        return data.w[:: 1 + data.w.size // 500]
    w = np.geomspace(math.pi / data.y.size, math.pi, 200)
    return w if data.real else np.concatenate([-w, w])
