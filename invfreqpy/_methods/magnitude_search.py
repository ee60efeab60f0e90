"""The default fit of a magnitude: the stable minimum-phase filter of least error to be found."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._core.arrays import Array
from .._core.errors import NotFiniteError
from .._core.models import Roots
from .._core.poles.sections import Sections
from .._core.poles.zeros import roots_of
from .._core.problem import Problem
from .descent import best_after_hops, descend, distinct_best, polished
from .exchange import best_apart, poles_at_peaks
from .iteration import Iterate, Settings, Stop
from .least_p import reweighted_fits
from .magnitude_error import minimum_phase_problem
from .magnitude_fit import MagnitudeFit, MagnitudeTarget
from .pole_search import best_poles
from .steiglitz_mcbride import mode_1_fit

_SEARCH_SAMPLES = 1500
# The descent is slower here than with a phase, and its steps are cheaper.
_TOL = 1e-4


def auto_magnitude(problem: Problem, settings: Settings) -> Iterator[Iterate]:
    """Fit the minimum-phase response, then let go of its phase, then exchange sections."""
    if not problem.y.any():
        poles = np.full(problem.na, -1.0 if problem.domain.analog else 0.0, complex)
        nothing = Roots(poles[:0], poles, 0.0, problem.nb, problem.domain.analog, True)
        yield Iterate(lambda: nothing, 0.0, Stop.CONVERGED)
        return
    target = MagnitudeTarget(problem, settings)
    start = MagnitudeFit.at(target, *_search(problem, settings))
    if settings.p == 2:
        yield Iterate(start.model, math.sqrt(start.cost))
        fits: Iterator[tuple[MagnitudeFit, float, bool]]
        fits = ((fit, math.sqrt(fit.cost), last) for fit, last in descend(start, settings.tol))
    else:
        fits = reweighted_fits(polished(start), settings.p, settings.tol)
    # A zero on the circle is only ever approached, so the descent would not end by itself.
    exact = min(settings.tol, 1e-6) if settings.decibels else 0
    for fit, error, last in fits:
        yield Iterate(fit.model, error, Stop.CONVERGED if last or error < exact else None)


def _search(problem: Problem, settings: Settings) -> tuple[Array, Array]:
    thin = MagnitudeTarget(problem, settings, math.ceil(problem.y.size / _SEARCH_SAMPLES))
    with_phase = minimum_phase_problem(problem, settings.decibels)
    models = [
        roots_of(best_poles(with_phase, settings.max_radius, thorough).projection)
        for thorough in (False, True)
    ]
    with suppress(NotFiniteError):
        models.append(mode_1_fit(with_phase).as_roots())
    fits = []
    for model in models:
        zeros = np.append(model.zeros, np.full(model.nb - model.zeros.size, -1e9))
        zeros, poles = (thin.space.from_problem_plane(each) for each in (zeros, model.poles))
        # A zero on the boundary is a stationary point, which the descent could never leave.
        zeros = 1j * zeros.imag - np.maximum(np.abs(zeros.real), 1e-6 * np.abs(zeros))
        fits.append(polished(MagnitudeFit.at(thin, zeros, poles), 200, tol=_TOL))
    best, *_ = best_after_hops(distinct_best(fits, 3), _exchanges, 12 + problem.na // 2)
    return best.numerator.poles(), best.denominator.poles()


def _exchanges(fit: MagnitudeFit) -> Iterator[MagnitudeFit]:
    """Add a peaking filter where the error is, then drop a pair of zeros and a pair of poles."""
    target = fit.target
    candidates = poles_at_peaks(target.space, fit.residual**2)
    for addition in best_apart(candidates, fit.gains_of_peaks(candidates), real=True):
        zeros, poles = (
            np.append(each.poles(), addition) for each in (fit.numerator, fit.denominator)
        )
        grown = polished(MagnitudeFit.at(target, zeros, poles), 20, tol=_TOL)
        for zero, pole in grown.least_useful_sections()[:3]:
            kept = _without(grown.numerator, zero), _without(grown.denominator, pole)
            yield polished(MagnitudeFit.at(target, *kept), 100, fit.value, _TOL)


def _without(sections: Sections, index: int) -> Array:
    return sections._replace(quadratic=np.delete(sections.quadratic, index, axis=0)).poles()
