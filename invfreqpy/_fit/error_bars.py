"""Standard errors of a fit, from its linearisation.

The priors and the gain penalty are left out, so these say what the data alone determine.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._driver import Request, Task
from .._kinds.data import Data
from .._lazy import lazy
from .._linalg.arrays import Array
from .._linalg.threads import blas_threads_for
from .._models.models import Model
from .._poles.frequency_space import probe_of
from .._poles.linearisation import Linearisation, Tangents
from .._poles.magnitude_fit import MagnitudeFit
from .._poles.pole_fit import PoleFit
from .._poles.terms import TermsFit, UnevenSpace, partners
from .._poles.trial import Trial
from .._search.scales import Scales
from .modes import Modes, bare_modes

# A linearisation holds while a pole's deviation is within this share of its distance from the
# samples. A pole that has only fitted noise has more.
_LINEAR = 1 / 3
# In time, a delay with a deviation below this many samples is never rounded wrongly.
_SURE_DELAY = 0.3
# Past this size of the Jacobian, neighbouring frequencies are merged, if the response is smooth.
_MOST_ENTRIES = 10**7
# An amplitude is a residue: a mean over this circle, in units of the distance to the next pole.
_CIRCLE = 0.01 * 1j ** (np.arange(4) + 0.5)


@dataclass(frozen=True, eq=False)
class ErrorBars:
    """All that is needed to linearise a default fit, which is done when it is first asked for."""

    data: Data
    request: Request
    #: The model of the first response.
    model: Model
    delay: float

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.data, self.request, self.model, self.delay)

    @lazy
    def trial(self) -> Trial:
        """The model beside its data, without priors."""
        return self._trial(self.request)

    def _trial(self, request: Request) -> Trial:
        # In free coordinates a pole on the boundary is like any other.
        known = request.constraints._replace(stable=False, max_radius=None)
        task = Task(self.data.spaces(), request._replace(constraints=known))
        (nb, na), objective = self.model.orders, task.objective(self.delay).free()
        if self.data.y.size * (nb + na) > _MOST_ENTRIES and self.data.curve() is not None:
            objective = Scales(objective).working
        poles = objective.space.to_s_plane(self.model.poles[: na - known.known_poles.size])
        if self.data.has_phase:
            kind = TermsFit if isinstance(objective.space, UnevenSpace) else PoleFit
            return kind.at(replace(objective, excess=nb - na), poles)
        zeros = self.model.as_roots().zeros[: nb - known.known_zeros.size]
        return MagnitudeFit.at(objective, objective.space.to_s_plane(zeros), poles)

    @lazy
    def _linearised(self) -> tuple[Linearisation, bool]:
        """The linearisation, and whether the delay is one of its unknowns."""
        with blas_threads_for(sum(self.model.orders)):
            if self.request.delay == "auto":
                found = self.trial.linearised(with_delay=True)
                is_unsure = found.covariance()[-1, -1] > _SURE_DELAY**2
                if self.trial.objective.space.in_frequency or is_unsure:
                    return found, True
            return self.trial.linearised(), False

    @property
    def _hides_noise(self) -> bool:
        return self.trial.unknowns >= self.trial.equations

    def modes(self, poles: Array) -> Modes:
        """The modes of the model's poles, which may be given in any order."""
        bare = bare_modes(poles, self.data)
        if not poles.size:
            return replace(bare, _find_shares=partial(np.zeros, 0))
        fit, space = self.trial, self.trial.objective.space
        roots, slopes = fit.poles(), fit.sections.pole_slopes() @ fit.coefficient_slopes()
        covariance = self._linearised[0].covariance()[: slopes.shape[1], : slopes.shape[1]]
        # From the s-plane of the search to the caller's, or to the logarithm of z.
        scale = np.full(roots.size, space.units.frequency) if space.analog else 2 / (1 - roots**2)
        slopes = slopes * scale[:, None]
        s = roots * scale if space.analog else np.log(space.from_s_plane(roots))
        # The damping ratio is minus the cosine of the angle of s.
        parts = np.array([slopes.imag, slopes.real, (slopes * (s.imag / abs(s) / s)[:, None]).imag])
        deviations = np.sqrt(np.abs((parts @ covariance * parts).sum(-1)))
        width = np.minimum(space.distances(roots) * np.abs(scale), np.inf if space.analog else 1)
        deviations[:, ~(deviations[:2].max(axis=0) <= _LINEAR * width) | self._hides_noise] = np.inf
        deviations = np.pad(deviations, ((0, 0), (0, poles.size - roots.size)))
        of_frequency, of_damping, of_ratio = deviations[:, self._places(poles)]
        of_frequency, of_damping = bare._units.converted(of_frequency, of_damping)
        found = replace(bare, frequency_std=of_frequency, damping_std=of_damping)
        of_ratio = np.nan_to_num(of_ratio, nan=np.inf, posinf=np.inf)  # A pole at 0 has no angle.
        return replace(found, _ratio_std=of_ratio, _find_shares=partial(self._shares, poles))

    def _poles(self) -> Array:
        """The trial's poles in the caller's plane, and then the known ones."""
        space = self.trial.objective.space
        free = space.from_s_plane(self.trial.poles()) * space.units.frequency
        return np.append(free, self.request.constraints.known_poles)

    def _places(self, poles: Array) -> Array:
        """Where each of these poles is among `_poles`."""
        return np.abs(poles[:, None] - self._poles()).argmin(axis=1)

    def _shares(self, poles: Array) -> Array:
        with np.errstate(all="ignore"), blas_threads_for(sum(self.model.orders)):
            fit = self._trial(self.request._replace(warp=0))
            rises = np.zeros(poles.size)
            for one, other in enumerate(partners(self._poles(), self.data.real)):
                if one <= other:
                    rises[[one, other]] = _cost_without(fit, np.unique([one, other])) - fit.cost
        return np.maximum(rises, 0)[self._places(poles)]

    def amplitude_std(self, poles: Array) -> Array:
        """The standard error of each exponential's amplitude at time 0, for poles in any order."""
        space = self.trial.objective.space
        if not isinstance(space, UnevenSpace):
            gaps = np.abs(poles[:, None] - poles) + np.diag(np.abs(poles))
            z = poles[:, None] + gaps.min(axis=1, keepdims=True) * _CIRCLE
            return self.response_std(-1j * np.log(z), (1 - poles[:, None] / z) / _CIRCLE.size)[0]
        probe = space.amplitude_probe(self._poles())
        tangents = self.trial.tangents(False, (probe,))[0]
        variances = self._linearised[0].variances(0, probe, tangents).reshape(-1, poles.size)
        deviations = space.units.output * np.sqrt(variances.sum(axis=0))
        return np.nan_to_num(deviations, nan=np.inf, posinf=np.inf)[self._places(poles)]

    def response_std(self, w: Array, mixing: Array | None = None) -> Array:
        """The standard error of each response, at frequencies in radians.

        With `mixing`, in the shape of `w`, it is that of their weighted sum over the last axis.
        """
        (linearisation, with_delay), spaces = self._linearised, self.trial.objective.spaces
        units = spaces[0].units
        probes = tuple(probe_of(space, w.ravel() / units.frequency, np.ones(1)) for space in spaces)
        variances = []
        for index, tangents in enumerate(self.trial.tangents(with_delay, probes)):
            probe = probes[index]
            if mixing is not None:
                shaped = (t.view(complex).reshape(*t.shape[:-1], *w.shape) for t in tangents)
                mixed = [(each * mixing).sum(-1).view(tangents.own.dtype) for each in shaped]
                tangents = Tangents(*mixed)
                probe = probe.sliced(slice(len(w)))
            variances.append(linearisation.variances(index, probe, tangents))
            if mixing is None and isinstance(self.trial, PoleFit):
                variances[-1][:, self.trial.projections[index].leaves_open(probe)] = np.inf
        deviations = np.ldexp(np.sqrt(np.concatenate(variances)) * units.gain, units.exponent)
        return np.where(np.isnan(deviations) | self._hides_noise, np.inf, deviations)


def _cost_without(fit: Trial, group: Array) -> float:
    """The least squared error without some poles. Known ones are numbered after the free."""
    objective, known = fit.objective, fit.objective.constraints
    poles = np.append(fit.poles(), objective.space.to_s_plane(known.known_poles))
    kept = ~np.isin(np.arange(poles.size), group)
    has_no_terms = objective.excess < 0 and not kept.any()
    if has_no_terms and not isinstance(fit, MagnitudeFit):
        return 1.0  # Such a model is nothing but its modes.
    is_free, is_known = np.split(kept, [fit.sections.order])
    objective = replace(
        objective,
        excess=max(objective.excess, known.known_zeros.size - int(kept.sum())),
        constraints=known._replace(known_poles=known.known_poles[is_known]),
    )
    if isinstance(fit, PoleFit):
        return fit.at(objective, fit.poles()[is_free]).cost
    assert isinstance(fit, MagnitudeFit)
    zeros = fit.numerator.poles()
    count = zeros.size - group.size
    while zeros.size > max(count, 0):
        nearest = np.abs(zeros - poles[group[0]]).argmin()
        zeros = np.delete(zeros, [nearest, partners(zeros, objective.space.real)[nearest]])
    return MagnitudeFit.at(objective, zeros, fit.poles()[is_free]).cost


def require_error_bars(bars: ErrorBars | None, method: str) -> ErrorBars:
    """Refuse a fit that is not the least-squares minimum of the output error."""
    if bars is None:
        raise ValueError(f"Error bars need method='auto', not {method!r}. Fit again with that.")
    if (p := bars.request.settings.p) != 2:
        raise ValueError(f"Error bars need least squares, not p={p:g}. Fit again without p.")
    return bars
