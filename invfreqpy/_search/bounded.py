"""The best model with a phase whose gain keeps within its limits everywhere.

For given poles the response is ``H = H0 + d G``, where H0 is the free fit and a change d of the
numerator raises the cost by ``|d|**2``. So the problem

    minimise |d|**2 subject to |H(w)| <= limit(w)

is convex. It is solved by cutting planes (Kelley, 1960): each peak that is too high adds the
tangent ``Re(H conj(phase)) <= limit``, and the least d under the tangents is found by non-negative
least squares (Lawson and Hanson, 1974, chapter 23).

The tangents' Lagrange multipliers are the weights of a gain penalty that has the same solution. By
the envelope theorem, the gradient of the penalised fit is that of the bounded one, so the poles
descend as usual, and a step is judged by the bounded cost itself.
"""

import math
from typing import Self

import numpy as np

from .._lazy import lazy
from .._linalg.arrays import Array, energy
from .._models.peaks import peaks
from .._poles.descent import NormalEquations, lowest, minimise
from .._poles.frequency_space import probe_of
from .._poles.pole_fit import PoleFit
from .headroom import Headroom

# The margin is this share of the error at first, and then more if the penalised fit still passes.
_MARGINS = 0.005, 0.02, 0.08
# The descent needs only a rough solution. The penalty that is handed on needs a fine one.
_ROUGH, _FINE, _MOST_ROUNDS = 0.5, 1e-3, 60
# The penalty that conditions the equations, as a share of the cost.
_SLIGHT = 1e-7


class BoundedFit:
    """Poles, and the best numerator within the limits: a `Candidate` for the descent."""

    def __init__(self, free: PoleFit, headroom: Headroom, margin: float, precision: float) -> None:
        """`free` has a slight gain penalty, which keeps its equations well conditioned.

        The tangents lie inside the limits by the `margin`, and a peak may pass them by the share
        `precision` of that margin.
        """
        from scipy.optimize import nnls  # Slow to import, and only needed here.

        self.free, self.headroom, self.value = free, headroom, math.inf
        unit = math.sqrt(free.cost) or 1.0
        self._spread, aim = unit * free.projections[0].spread(), 1 - margin
        self._accuracy = margin, precision
        if not free.objective.space.real:
            self._spread = np.concatenate([self._spread, 1j * self._spread])
        self._change, grid = np.zeros(len(self._spread)), headroom.frequencies_to_hold(free)
        self._w, self._multipliers = np.zeros(0), np.zeros(0)
        tangents = np.zeros((len(self._spread) + 1, 0))
        for _ in range(_MOST_ROUNDS):
            w, ratios = peaks(lambda w: np.abs(self._over_limits(w)[0]), grid, 3)
            if ratios.max() <= aim + precision * margin:
                self.value = free.value + unit**2 * energy(self._change) * free.prior.factor
                return
            w = w[ratios > aim]
            response, slopes = self._over_limits(w)
            phases = response.conj() / np.abs(response)
            excess = np.abs(response) - self._change @ (slopes * phases).real - aim
            tangents = np.hstack([tangents, np.vstack([-(slopes * phases).real, excess])])
            sizes = np.linalg.norm(tangents, axis=0)
            try:
                dual = nnls(tangents / sizes, np.eye(len(tangents))[-1])[0] / sizes
            except (RuntimeError, ValueError):
                return
            slack = 1 - tangents[-1] @ dual
            if not slack > 1e-14:  # A known gain leaves no numerator within the limits.
                return
            self._change, active = tangents[:-1] @ dual / slack, dual > 0
            self._w, tangents = np.append(self._w, w)[active], tangents[:, active]
            self._multipliers = unit**2 * dual[active] / slack / aim

    def _over_limits(self, w: Array) -> tuple[Array, Array]:
        """The response over its limit, and the derivatives of that by d."""
        projection, probe = (
            self.free.projections[0],
            probe_of(self.free.objective.space, w, np.ones(1)),
        )
        functions = projection.basis.functions(probe, probe.u) / self.headroom.limits(self.free, w)
        slopes = self._spread[:, : len(functions)] @ functions
        return projection.weights[0, : len(functions)] @ functions + self._change @ slopes, slopes

    @lazy
    def penalised(self) -> PoleFit:
        """The same model, as a fit under a gain penalty."""
        penalty = self.free.penalty
        assert penalty is not None
        w, index = np.unique(np.append(penalty.w, self._w), return_inverse=True)
        multipliers = np.bincount(index, np.append(penalty.multipliers, self._multipliers))
        limits = self.headroom.limits(self.free, w)
        return self.free.under(
            penalty=penalty._replace(w=w, limits=limits, multipliers=multipliers)
        )

    def normal_equations(self) -> NormalEquations:
        return self.penalised.normal_equations()

    def moved(self, change: Array) -> Self:
        return type(self)(self.free.moved(change), self.headroom, *self._accuracy)


def best_within_limits(fit: PoleFit, headroom: Headroom) -> PoleFit | None:
    """A local minimum from a fit that passes its limits; None if no numerator keeps to them."""

    def bounded(start: PoleFit) -> BoundedFit:
        free = headroom.with_even_penalty(start, _SLIGHT)
        return BoundedFit(free, headroom, _MARGINS[0] * min(math.sqrt(fit.cost), 1), _ROUGH)

    # The free poles can be far from any good ones, so those of a rough penalty are tried too.
    starts = map(bounded, [fit, headroom.enforce(headroom.with_even_penalty(fit))])
    best = minimise(lowest(minimise(each, 5) for each in starts), tol=1e-4)
    for share in _MARGINS if best.value < math.inf else ():
        final = BoundedFit(best.free, headroom, share * min(math.sqrt(best.value), 1), _FINE)
        if not headroom.is_passed_by(final.penalised):
            return final.penalised
    return None
