"""Roots of polynomials, and stability."""

import numpy as np
from scipy.linalg import lapack

from .arrays import EPS, Array, energy, toeplitz_view
from .errors import NotFiniteError
from .lapack import routine


def eigenvalues(matrix: Array) -> Array:
    """Eigenvalues of a finite matrix, in exact conjugate pairs if it is real."""
    if matrix.dtype.kind == "c":
        return lapack.zgeev(matrix, compute_vl=False, compute_vr=False)[0]
    real, imaginary, *_ = lapack.dgeev(matrix, compute_vl=False, compute_vr=False)
    return real + 1j * imaginary


def roots(coefficients: Array) -> Array:
    """Like `numpy.roots`, always complex, and quick enough for a line search."""
    nonzero = coefficients.nonzero()[0]
    if nonzero.size == 0:
        return np.zeros(0, complex)
    first, last = nonzero[0], nonzero[-1]
    found = np.zeros(coefficients.size - 1 - first, complex)
    if last > first:
        companion = np.eye(last - first, k=-1, dtype=coefficients.dtype, order="F")
        companion[0] = coefficients[first + 1 : last + 1] / -coefficients[first]
        if not np.isfinite(companion[0]).all():  # The leading root is beyond float64.
            return roots(coefficients[first + 1 :])
        found[: last - first] = _small_roots_redone(coefficients[first : last + 1], companion)
    return found


def _small_roots_redone(coefficients: Array, companion: Array) -> Array:
    """Eigenvalues far below the largest are noise, so divide the large ones out and go again."""
    found = eigenvalues(companion)
    sizes = np.abs(found)
    if not sizes[sizes.argmin()] < 1e-10 * sizes[sizes.argmax()] < np.inf:
        return found
    large = found[sizes >= 1e-5 * sizes.max()]
    divisor = expand(1 / large, coefficients.dtype.kind != "c")
    quotient = np.polydiv(coefficients[::-1], divisor)[0][::-1]
    small = roots(quotient) if np.isfinite(quotient).all() else found
    return np.concatenate([large, small]) if large.size + small.size == found.size else found


def expand(zeros: Array, real: bool) -> Array:
    """The monic polynomial with these roots, which if `real` come in conjugate pairs."""
    if real:
        zeros = zeros[zeros.imag >= 0]
    coefficients = np.ones(1, float if real else complex)
    for zero in (_leja_order(zeros, real) if zeros.size > 16 else zeros).tolist():
        if real and zero.imag:
            reversed_factor = [zero.real * zero.real + zero.imag * zero.imag, -2 * zero.real, 1]
        else:
            reversed_factor = [-zero.real if real else -zero.conjugate(), 1]
        coefficients = np.correlate(coefficients, reversed_factor, "full")
    return coefficients


def _leja_order(points: Array, paired: bool) -> Array:
    """Put each point far from those before it, which keeps partial products small."""
    ordered = np.empty_like(points)
    log_distance = np.zeros(points.size)
    index = int(np.abs(points).argmax())
    for position in range(points.size):
        ordered[position] = points[index]
        distance = np.abs(points - points[index])
        if paired:
            distance *= np.abs(points - points[index].conjugate())
        log_distance += np.log(distance + 1e-300)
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


def _surely_inside_circle(a: Array) -> bool:
    """Schur and Cohn's test with a margin for rounding, several times cheaper than the roots."""
    order = a.size - 1
    size = energy(a)
    if order == 0 or not size < 1e100:
        return order == 0
    padded = np.zeros((2, 2 * order), a.dtype)
    padded[0, order:], padded[1, order:] = a[:-1], a[:0:-1].conj()
    head = toeplitz_view(padded, order, order, order).copy()
    tail = toeplitz_view(padded, order, order, 3 * order).copy()
    form = head.dot(head.conj().T) - tail.dot(tail.conj().T)
    form.ravel()[:: order + 1] -= 100 * order * EPS * size
    return routine("potrf", form)(form.T, overwrite_a=True, clean=False)[1] == 0


def mirror_unstable(a: Array, analog: bool) -> Array:
    """Mirror the unstable roots of a monic polynomial. Returns `a` itself if it has none."""
    if not analog and _surely_inside_circle(a):
        return a
    poles = roots(a)
    if (stability_margin(poles, analog) >= 0).all():
        return a
    return expand(mirrored(poles, analog), a.dtype.kind != "c")


def stabilized(a: Array, analog: bool) -> Array:
    """Like `mirror_unstable`, and the roots of the result are strictly stable as computed.

    Expanding clustered roots can push them back across the boundary, and a root on the boundary
    is its own mirror image. Then all roots are damped, as little as will do.
    """
    if not analog and _surely_inside_circle(a):
        return a
    poles = roots(a)
    if (stability_margin(poles, analog) > 0).all():
        return a
    poles = mirrored(poles, analog)
    for amount in (0, *np.logspace(-14, 0, 29)):
        a = expand(damped(poles, analog, amount), a.dtype.kind != "c")
        if np.isfinite(a).all() and (stability_margin(roots(a), analog) > 0).all():
            return a
    raise NotFiniteError("No stable denominator of this order fits in float64; lower na.")
