"""The descent on all the data, which the caller sees.

A p-norm fit is a sequence of reweighted least-squares fits. With weights ``|error|**(p - 2)``,
removing ``1/(p - 1)`` of each error is Newton's step. A floor on the weights holds the samples of
small error in place, as a trust region would.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._linalg.arrays import Array, p_norm
from .._methods.iteration import Iterate, Settings, Stop
from .._poles.descent import CONVERGED_COST, descent_steps, is_small_fall, minimise
from .._poles.space import Space
from .._poles.trial import Trial
from .headroom import Headroom, widened
from .search import F

#: A zero on the circle is only ever approached, so an error in dB this small ends the descent.
NEGLIGIBLE_DECIBELS = 1e-6
# The floor on the weights starts at the first of these, falls after a good step and rises after a
# bad one. At the last, no step is short enough to help, and the descent ends.
_FIRST_FLOOR, _LEAST_FLOOR, _HIGHEST_FLOOR = 1e-2, 1e-9, 1e6
# Reweighting converges unevenly, so it takes this many small steps running to end.
_PATIENCE = 3

#: A fit, its error, and whether it is the last.
_Steps = Iterator[tuple[F, float, bool]]


def final_descent(start: F, headroom: Headroom, settings: Settings) -> Iterator[Iterate[F]]:
    """The start and each better fit. All keep to the headroom."""
    negligible = min(settings.tol, NEGLIGIBLE_DECIBELS) if settings.decibels else 0
    descent = _least_squares if settings.p == 2 else _least_p
    for fit, error, last in descent(start, headroom, settings):
        yield _iterate(fit, error, last or error < negligible)


def _iterate(fit: F, error: float, last: bool) -> Iterate[F]:
    return Iterate(lambda: fit, error, Stop.CONVERGED if last else None)


def _least_squares(before: F, headroom: Headroom, settings: Settings) -> _Steps[F]:
    yield before, math.sqrt(before.cost), False
    # Under a penalty the tolerance is wide, and one small step may be only a bend in the valley.
    # But in a regularised fit, that valley leads back to a spurious peak between the probes.
    patience = 2 if before.penalty and not before.objective.pseudo_observations else 1
    for fit, last in descent_steps(before, widened(settings.tol, before), patience):
        if headroom.is_passed_by(fit):
            fit, last = headroom.better_of(before, headroom.enforce(fit)), True
        before = fit
        yield fit, math.sqrt(fit.cost), last


def _least_p(fit: F, headroom: Headroom, settings: Settings) -> _Steps[F]:
    p, data = settings.p, fit.objective.split()
    references = [each.reference_signal() for each in data.spaces]
    size = p_norm(np.concatenate(references, axis=None), p) or 1.0
    outputs, errors = _outputs_and_errors(fit, data.spaces)
    norm, floor, small_steps = p_norm(np.concatenate(errors), p), _FIRST_FLOOR, 0
    # Across a complex error the curvature is p - 1 times less than along it, so take the mean.
    curvature = p / 2 if errors[0].dtype.kind == "c" else p - 1

    def reweighted(space: Space, output: Array, weights: Array) -> Space:
        aim = output + weights / (weights + floor) / curvature * (space.y - output)
        return replace(space, y=aim, row_scale=space.weighted(np.sqrt(weights + floor)))

    yield fit, norm / size, False
    while True:
        before, peak = norm, max(np.abs(each).max() for each in errors) or 1.0
        weights = [(np.abs(each) / peak) ** (p - 2) for each in errors]
        while norm == before and norm * norm > CONVERGED_COST and floor < _HIGHEST_FLOOR:
            spaces = tuple(map(reweighted, data.spaces, outputs, weights))
            start = fit.on(replace(data, spaces=spaces, penalty=fit.penalty))
            trial = headroom.enforce(minimise(start, 2))
            found = _outputs_and_errors(trial, data.spaces)
            if (trial_norm := p_norm(np.concatenate(found[1]), p)) < norm:
                fit, (outputs, errors), norm = trial, found, trial_norm
            floor = max(floor / 4, _LEAST_FLOOR) if norm < before else 10 * floor
        small_steps = small_steps + 1 if is_small_fall(before**2, norm**2, settings.tol) else 0
        yield fit, norm / size, small_steps == _PATIENCE or norm == before


def _outputs_and_errors(fit: Trial, singles: tuple[Space, ...]) -> tuple[list[Array], list[Array]]:
    outputs = [row for each in fit.outputs() for row in each]
    pairs = zip(singles, outputs, strict=True)
    return outputs, [space.weighted(space.y[0] - output) for space, output in pairs]


def weighted_by_model(fit: F) -> F:
    """A fit with relative weights, these taken from the model and not from the noisy data.

    Weights of ``1/abs(data)**2`` favour the samples that noise has made smaller, which lowers the
    gain by about the squared error. The data keep that share in the weights, so that where they
    are all noise, as in a stop band, the weights stay bounded.
    """
    share, spaces = min(fit.cost, 1), []
    for space, output in zip(fit.objective.spaces, fit.outputs(), strict=True):
        data, model = np.abs(space.y[0]) ** 2, np.abs(output[0]) ** 2
        factor = np.nan_to_num(np.sqrt(data / (share * data + (1 - share) * model)), nan=1)
        factor[data == 0] = 1
        spaces.append(replace(space, y=factor * space.y, u=factor * space.u))
    return fit.under(spaces=tuple(spaces))
