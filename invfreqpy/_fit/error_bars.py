"""How far noise could have moved a fit, from its linearisation.

The priors and the guard are left out, so these say what the data alone determine.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data import Data
from .._lazy import lazy
from .._linalg.arrays import Array
from .._linalg.threads import blas_threads_for
from .._models.models import Model
from .._poles.linearisation import Linearisation, Tangents
from .._poles.magnitude_fit import MagnitudeFit
from .._poles.pole_fit import PoleFit
from .._poles.trial import Trial
from .._search.driver import Request, Task
from .._search.scales import Scales

# A linearisation holds while a pole's deviation is within this share of its distance from the
# samples. A pole that has only fitted noise has more.
_LINEAR = 1 / 3
# In time, a delay with a deviation below this many samples is never rounded wrongly.
_SURE_DELAY = 0.3
# Past this size of the Jacobian, neighbouring frequencies are merged, if the response is smooth.
_MOST_ENTRIES = 10**7


@dataclass(frozen=True, eq=False)
class Modes:
    """The frequency and the damping of each pole, with their standard deviations.

    A known pole's deviations are 0. Those of a pole that the data do not determine are infinite.

    Attributes
    ----------
    frequencies : ndarray
        A digital pole's angle, in rad/sample or in the unit of ``fs``. An analog pole's imaginary
        part, in rad/s.
    dampings : ndarray
        For a digital pole ``-log(abs(pole))``, per sample or times ``fs``. For an analog one, minus
        its real part.
    frequency_std, damping_std : ndarray
        In the same units.

    Examples
    --------
    >>> import numpy as np
    >>> from invfreqpy import fit_impulse
    >>> noise = 0.01 * np.random.default_rng(0).standard_normal(200)
    >>> modes = fit_impulse(np.exp(-0.05 * np.arange(200)) + noise, 0, 1).modes
    >>> print(f"{modes.dampings[0]:.4f} +- {modes.damping_std[0]:.4f}")
    0.0498 +- 0.0003
    """

    frequencies: Array
    dampings: Array
    frequency_std: Array
    damping_std: Array


def frequencies_and_dampings(poles: Array, data: Data) -> tuple[Array, Array]:
    """Those of a model's poles, in the caller's units."""
    if data.analog:
        return poles.imag.copy(), -poles.real
    return _in_callers_units(np.angle(poles), -np.log(np.abs(poles)), data)


def _in_callers_units(frequencies: Array, dampings: Array, data: Data) -> tuple[Array, Array]:
    if data.fs is None:
        return frequencies, dampings
    return frequencies * data.fs / (2 * math.pi), dampings * data.fs


@dataclass(frozen=True, eq=False)
class ErrorBars:
    """All that is needed to linearise a default fit, which is done when it is first asked for."""

    data: Data
    request: Request
    #: That of the first response.
    model: Model
    delay: float

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.data, self.request, self.model, self.delay)

    @lazy
    def _fit(self) -> Trial:
        # In free coordinates a pole on the boundary is like any other.
        known = self.request.constraints._replace(stable=False, max_radius=None)
        task = Task(self.data.spaces(), self.request._replace(constraints=known))
        (nb, na), objective = self.model.orders, task.objective(self.delay).free()
        if self.data.y.size * (nb + na) > _MOST_ENTRIES and self.data.curve() is not None:
            objective = Scales(objective).working
        poles = objective.space.to_s_plane(self.model.poles[: na - known.known_poles.size])
        if self.data.has_phase:
            return PoleFit.at(replace(objective, excess=nb - na), poles)
        zeros = self.model.as_roots().zeros[: nb - known.known_zeros.size]
        return MagnitudeFit.at(objective, objective.space.to_s_plane(zeros), poles)

    @lazy
    def _linearised(self) -> tuple[Linearisation, bool]:
        """And whether the delay is one of its unknowns."""
        with blas_threads_for(sum(self.model.orders)):
            if self.request.delay == "auto":
                found = self._fit.linearised(with_delay=True)
                is_unsure = found.covariance()[-1, -1] > _SURE_DELAY**2
                if self._fit.objective.space.in_frequency or is_unsure:
                    return found, True
            return self._fit.linearised(), False

    @property
    def _hides_noise(self) -> bool:
        return self._fit.unknowns >= self._fit.equations

    def modes(self, poles: Array) -> Modes:
        """Those of the model's poles, which may be given in any order."""
        fit, space = self._fit, self._fit.objective.space
        roots, slopes = fit.poles(), fit.sections.pole_slopes() @ fit.pole_slopes()
        covariance = self._linearised[0].covariance()[: slopes.shape[1], : slopes.shape[1]]
        # From the s-plane of the search to the caller's, or to the logarithm of z.
        scale = np.full(roots.size, space.units.frequency) if space.analog else 2 / (1 - roots**2)
        slopes = slopes * scale[:, None]
        parts = np.array([slopes.imag, slopes.real])
        deviations = np.sqrt(np.abs((parts @ covariance * parts).sum(-1)))
        width = np.minimum(space.distances(roots) * np.abs(scale), np.inf if space.analog else 1)
        deviations[:, ~(deviations.max(axis=0) <= _LINEAR * width) | self._hides_noise] = np.inf
        free = space.from_s_plane(roots) * space.units.frequency
        every = np.append(self.request.constraints.known_poles, free)
        deviations = np.pad(deviations, ((0, 0), (every.size - free.size, 0)))
        found = deviations[:, [np.abs(every - pole).argmin() for pole in poles]]
        stds = _in_callers_units(found[0], found[1], self.data)
        return Modes(*frequencies_and_dampings(poles, self.data), *stds)

    def response_std(self, w: Array, mixing: Array | None = None) -> Array:
        """For each response, at frequencies in radians.

        With `mixing`, which is in the shape of `w`, it is that of their sum over the last axis.
        """
        (linearisation, with_delay), spaces = self._linearised, self._fit.objective.spaces
        units = spaces[0].units
        probes = tuple(space.probe(w.ravel() / units.frequency, np.ones(1)) for space in spaces)
        variances = []
        for index, tangents in enumerate(self._fit.tangents(with_delay, probes)):
            probe = probes[index]
            if mixing is not None:
                shaped = (t.view(complex).reshape(*t.shape[:-1], *w.shape) for t in tangents)
                mixed = [(each * mixing).sum(-1).view(tangents.own.dtype) for each in shaped]
                tangents = Tangents(*mixed)
                probe = probe.sliced(slice(len(w)))
            variances.append(linearisation.variances(index, probe, tangents))
        deviations = np.ldexp(np.sqrt(np.concatenate(variances)) * units.gain, units.exponent)
        return np.where(np.isnan(deviations) | self._hides_noise, np.inf, deviations)


def require_error_bars(bars: ErrorBars | None, method: str) -> ErrorBars:
    """Refuse a fit that is not the least-squares minimum of the output error."""
    if bars is None:
        raise ValueError(f"Error bars need method='auto', not {method!r}. Fit again with that.")
    if (p := bars.request.settings.p) != 2:
        raise ValueError(f"Error bars need least squares, not p={p:g}. Fit again without p.")
    return bars
