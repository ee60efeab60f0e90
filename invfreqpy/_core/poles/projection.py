"""Variable projection: for given poles, the best numerator and the error that it leaves."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..arrays import EPS, Array, energy, norm
from ..lapack import routine
from .sections import Sections
from .spaces import Space


class Span:
    """Least squares onto a set of rows, for many right-hand sides."""

    def __init__(self, rows: Array) -> None:
        self.adjoint = rows.conj() if rows.dtype.kind == "c" else rows
        gram = self.adjoint.dot(rows.T)
        scale = (gram.diagonal().real + 1e-300) ** -0.5
        factor, failed = routine("potrf", gram)(gram * scale * scale[:, None])
        inverse = routine("trtri", gram)(factor)[0]
        self.condition = np.inf if failed else energy(inverse)
        #: Combinations of the rows that are orthonormal, one to a column.
        self.whitener = scale[:, None] * inverse
        self._orthonormal: Array | None = None
        self.rows = rows
        if not self.condition < 1e10:
            self._use_qr(scale)

    def _use_qr(self, scale: Array) -> None:
        scaled = self.rows.T * scale
        q, r, order = linalg.qr(scaled, mode="economic", pivoting=True, check_finite=False)
        rank = int(np.count_nonzero(np.abs(r.diagonal()) > 1e3 * EPS))
        self.whitener = np.zeros((scale.size, rank), r.dtype)
        if rank:
            self.whitener[order[:rank]] = routine("trtri", r)(r[:rank, :rank])[0]
        self.whitener *= scale[:, None]
        self._orthonormal = q[:, :rank]

    def components(self, signals: Array) -> Array:
        """The coordinates of each row of `signals` in an orthonormal basis of the span."""
        if self._orthonormal is not None:
            return signals.dot(self._orthonormal.conj())
        return signals.dot(self.adjoint.T).dot(self.whitener.conj())

    def remainder(self, signals: Array, components: Array) -> Array:
        """What is left of `signals` without those components."""
        if self._orthonormal is not None:
            return signals - components.dot(self._orthonormal.T)
        return signals - components.dot(self.whitener.T).dot(self.rows)


class Basis(NamedTuple):
    """The chain of `sections` acting on `signal` spans the model's possible outputs."""

    sections: Sections
    signal: Array


def basis_for(space: Space, sections: Sections, excess: int) -> Basis:
    """Arrange for a numerator whose order is `excess` above the denominator's.

    The difference in order is a root at s = -1 (z = 0), or at infinity for an analog model.
    """
    if excess >= 0:
        signal = space.u
        for _ in range(excess if space.analog else 0):
            signal = space.apply(np.ones(2), np.ones(1), signal)
        if excess:
            sections = sections._replace(linear=np.append(sections.linear, np.ones(excess)))
        return Basis(sections, signal)
    # Some sections only filter the input. The flattest spoil the conditioning least.
    quadratic, linear = sections
    c0, c1 = quadratic.T
    if space.analog:
        quadratic, linear = quadratic[np.argsort(c0)], linear[np.argsort(np.abs(linear))]
    else:
        quadratic = quadratic[np.argsort(c1 / (1 + c0))]
        linear = linear[np.argsort(linear.real / (1 + np.abs(linear) ** 2))]
    nb = sections.order + excess
    pairs = nb // 2 if space.real else 0
    kept = Sections(quadratic[:pairs], linear[: nb - 2 * pairs])
    signal = space.u
    for section in Sections(quadratic[pairs:], linear[nb - 2 * pairs :]).polynomials():
        degree, numerator = section.size - 1, np.ones(1)
        if kept.order < nb:  # Half a section is needed, so a stand-in pole is added and cancelled.
            kept = kept._replace(linear=np.sqrt(section[2:]))
            degree, numerator = 1, np.append(1, kept.linear)
        for _ in range(0 if space.analog else degree):
            numerator = np.convolve(numerator, [1, 1])
        signal = space.apply(numerator, section, signal)
        signal = signal / (norm(signal) or 1.0)
    return Basis(kept, signal)


class Projection:
    """The best model with given poles, and a numerator whose order is `excess` above theirs."""

    def __init__(
        self, space: Space, sections: Sections, excess: int, basis: Basis | None = None
    ) -> None:
        self.space, self.sections, self.excess = space, sections, excess
        self.basis = basis or basis_for(space, sections, excess)
        self._bank = space.bank(self.basis.sections)
        self.functions = self._bank.chain(self.basis.signal)
        self.span = Span(space.rows(self.functions))
        target = space.rows(space.y)
        components = self.span.components(target)
        self.residual = self.span.remainder(target, components)
        self.cost = energy(self.residual)
        self._delicate = self.cost < 1e-13 * self.span.condition
        if self._delicate:
            correction = self.span.components(self.residual)
            components += correction
            self.residual = self.span.remainder(self.residual, correction)
            self.cost = energy(self.residual)
        self.weights = self.span.whitener.dot(components)
        self.cost += space.hidden_cost

    def output(self) -> Array:
        """The model's output, without the space's `row_scale`."""
        return self.weights.dot(self.functions)

    def normal_equations(self, more: Array | None = None) -> tuple[Array, Array]:
        """``J^H J`` and ``J^H r`` for the sections' coefficients, with Kaufman's Jacobian J.

        `more` are further derivatives of the residual, as signals.
        """
        bank = self._bank if self.excess == 0 else self.space.bank(self.sections)
        slopes = bank.quotients(self.output())
        slopes = self.space.rows(slopes if more is None else np.vstack([slopes, more]))
        inside = self.span.components(slopes)
        if self._delicate:  # Subtracting Gram matrices would cancel.
            slopes, inside = self.span.remainder(slopes, inside), inside[:, :0]
        adjoint = slopes if self.space.real else slopes.conj()
        return adjoint.dot(slopes.T) - inside.conj().dot(inside.T), adjoint.dot(self.residual)
