"""Roots of polynomials, and stability."""

import numpy as np
from scipy.linalg import lapack

from .arrays import Array
from .kernel import NotFiniteError


def eigenvalues(matrix: Array) -> Array:
    """Eigenvalues of a finite matrix, in exact conjugate pairs if it is real."""
    if matrix.dtype.kind == "c":
        return lapack.zgeev(matrix, compute_vl=False, compute_vr=False)[0]
    real, imaginary, *_ = lapack.dgeev(matrix, compute_vl=False, compute_vr=False)
    return real + 1j * imaginary


def roots(coefficients: Array) -> Array:
    """Like `numpy.roots`, always complex, and quick enough for a line search."""
    nonzero = np.flatnonzero(coefficients)
    if nonzero.size == 0:
        return np.zeros(0, complex)
    first, last = nonzero[0], nonzero[-1]
    found = np.zeros(coefficients.size - 1 - first, complex)
    if last > first:
        companion = np.eye(last - first, k=-1, dtype=coefficients.dtype, order="F")
        companion[0] = coefficients[first + 1 : last + 1] / -coefficients[first]
        if not np.isfinite(companion[0]).all():  # The leading root is beyond float64.
            return roots(coefficients[first + 1 :])
        found[: last - first] = eigenvalues(companion)
    return found


def expand(zeros: Array, real: bool) -> Array:
    """The monic polynomial with these roots."""
    coefficients = np.zeros(zeros.size + 1, complex)
    coefficients[0] = 1
    for degree, zero in enumerate((_leja_order(zeros) if zeros.size > 24 else zeros).tolist(), 1):
        coefficients[1 : degree + 1] -= zero * coefficients[:degree]
    return coefficients.real.copy() if real else coefficients


def _leja_order(points: Array) -> Array:
    """Put each point far from those before it, which keeps partial products small."""
    ordered = np.empty_like(points)
    log_distance = np.zeros(points.size)
    index = int(np.abs(points).argmax())
    for position in range(points.size):
        ordered[position] = points[index]
        log_distance += np.log(np.abs(points - points[index]) + 1e-300)
        log_distance[index] = -np.inf
        index = int(log_distance.argmax())
    return ordered


def stability_margin(poles: Array, analog: bool) -> Array:
    """How far inside the stable region each pole lies; negative if it is outside."""
    return -poles.real if analog else 1 - np.abs(poles)


def mirrored(poles: Array, analog: bool) -> Array:
    """Reflect the unstable poles in the stability boundary."""
    unstable = stability_margin(poles, analog) < 0
    reflected = poles.copy()
    reflected[unstable] = -poles[unstable].conj() if analog else 1 / poles[unstable].conj()
    return reflected


def damped(poles: Array, analog: bool, amount: float) -> Array:
    """Move every pole away from the stability boundary by a relative `amount`."""
    return poles - amount * (np.abs(poles) + amount) if analog else poles * (1 - amount)


def mirror_unstable(a: Array, analog: bool) -> Array:
    """Mirror the unstable roots of a monic polynomial. Returns `a` itself if it has none."""
    poles = roots(a)
    if (stability_margin(poles, analog) >= 0).all():
        return a
    return expand(mirrored(poles, analog), a.dtype.kind != "c")


def stabilized(a: Array, analog: bool) -> Array:
    """Like `mirror_unstable`, and the roots of the result are strictly stable as computed.

    Expanding clustered roots can push them back across the boundary, and a root on the boundary
    is its own mirror image. Then all roots are damped, as little as will do.
    """
    poles = roots(a)
    if (stability_margin(poles, analog) > 0).all():
        return a
    poles = mirrored(poles, analog)
    for amount in (0, *np.logspace(-14, 0, 29)):
        a = expand(damped(poles, analog, amount), a.dtype.kind != "c")
        if np.isfinite(a).all() and (stability_margin(roots(a), analog) > 0).all():
            return a
    raise NotFiniteError("No stable denominator of this order fits in float64; lower na.")
