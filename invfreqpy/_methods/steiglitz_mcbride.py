"""Steiglitz-McBride iteration. In frequency, mode 1 is Sanathanan and Koerner's method."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from .._linalg.arrays import Array, NotFiniteError
from .._linalg.kernel import triangular_factor
from .._models.models import Coefficients
from .._polynomial.problem import LinearFit, Problem
from .iteration import Iterates, Settings, run, until_settled
from .prony import prony_denominator


def default_prefilter(problem: Problem) -> Array:
    """The default search's first prefilter: 1 for an impulse response, and else Prony's."""
    return np.ones(1) if problem.is_impulse else prony_denominator(problem.y, 0, problem.na)[0]


def mode_1_passes(problem: Problem, a: Array) -> Iterator[LinearFit]:
    """Filter both signals by 1/A and minimise their equation error, without end.

    Raises `NotFiniteError` if the prefilter diverges.
    """
    y = problem.y
    while True:
        prefilter = problem.domain.inverse(a)
        b, a, rank = problem.fit_linear(prefilter(y), prefilter(problem.u))
        yield b, a, rank
        if problem.row_scale is not None and not problem.row_scale.all():
            # The prefilter would spread the ignored samples, so the model stands in for them.
            y = np.where(problem.row_scale > 0, problem.y, problem.at(b, a).output)


def mode_1(problem: Problem, settings: Settings) -> Iterates:
    """Reweight the equation error by the last denominator, starting from A = 1."""
    return until_settled(problem, mode_1_passes(problem, np.ones(1)), settings.tol)


def mode_1_fit(problem: Problem) -> Coefficients:
    """Mode 1's best model, as a start for methods that go further."""
    return run(mode_1(problem, Settings(tol=1e-6)), 50).best.model().as_coefficients()


def mode_2(problem: Problem, settings: Settings) -> Iterates:
    """From mode 1's fit, seek a point where the output error's true gradient is zero."""
    return until_settled(problem, _mode_2_passes(problem), settings.tol)


def _mode_2_passes(problem: Problem) -> Iterator[LinearFit]:
    """Make the residual of mode 1's equations F orthogonal to the Jacobian G, not to F."""
    b, a, _ = mode_1_fit(problem)
    count, unknowns = problem.na + 1, problem.unknowns
    rank = unknowns
    while True:
        yield b, a, rank
        point = problem.at(b, a)
        terms = [point.inverse(point.output), point.filtered_input, point.inverse(problem.y)]
        system = problem.system(list(zip(terms, [count, problem.nb + 1, count], strict=True)))
        # With G = Q R, the equations G^H F c = 0 are Q^H F c = 0, which QR of [G F] holds.
        factor = triangular_factor(system)[:, 1:]
        if not np.isfinite(factor).all():
            raise NotFiniteError("The prefilter diverged.")
        projected = linalg.qr(factor, mode="r")[0][:unknowns]
        matrix = np.hstack([projected[:, unknowns + 1 :], -projected[:, problem.na : unknowns]])
        scale = 1 / (np.abs(matrix).max(axis=0) + 1e-300)
        c, _, rank, _ = linalg.lstsq(matrix * scale, -projected[:, unknowns], cond=1e-14)
        b, a = (c * scale)[problem.na :], np.append(1, (c * scale)[: problem.na])
