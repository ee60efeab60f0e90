"""Roots of polynomials, and stability."""

import math

import numpy as np
from scipy.linalg import lapack

from .._linalg.arrays import EPS, Array, NotFiniteError, energy, ldexp, split_exponent
from .._linalg.lapack import routine

# LAPACK rescales a matrix whose largest entry is beyond about 1e138 or 1e-138, and some builds of
# dgeev then return the eigenvalues in the wrong scale. Squared norms in this range keep clear.
_SAFE_ENERGY = 1e-200, 1e200
# The binary exponent that a scaled coefficient may reach, with room left for balancing.
_HIGHEST_EXPONENT = 900
_PLUS_MINUS = np.array([1.0, -1.0])


def eigenvalues(matrix: Array) -> Array:
    """Eigenvalues of a finite matrix of any scale, in exact conjugate pairs if it is real."""
    if _SAFE_ENERGY[0] < energy(matrix.ravel("K")) < _SAFE_ENERGY[1]:
        return _geev(matrix)
    # Balancing comes first, or the small entries of a graded matrix would underflow.
    balanced, exponent = split_exponent(routine("gebal", matrix)(matrix, scale=True)[0])
    return ldexp(_geev(balanced), exponent)


def _geev(matrix: Array) -> Array:
    if matrix.dtype.kind == "c":
        return lapack.zgeev(matrix, compute_vl=False, compute_vr=False)[0]
    found = np.empty(len(matrix), complex)
    found.real, found.imag = lapack.dgeev(matrix, False, False)[:2]
    return found


def in_exact_pairs(values: Array) -> Array:
    """A real pencil's eigenvalues. The two of a pair come with different scales and rounding."""
    upper = values[values.imag > 0]
    return np.concatenate([upper, upper.conj(), values[values.imag == 0]])


def roots(coefficients: Array) -> Array:
    """Like `numpy.roots`, always complex, at any scale, and quick enough for a line search.

    Roots beyond float64 are left out.
    """
    if coefficients.size > 1 and coefficients[0] == 1 and _needs_no_scaling(coefficients):
        return _companion_roots(coefficients)
    nonzero = coefficients.nonzero()[0]
    if nonzero.size == 0:
        return np.zeros(0, complex)
    trimmed = coefficients[nonzero[0] : nonzero[-1] + 1]
    with np.errstate(all="ignore"):
        if trimmed.size == 1:
            found = np.zeros(0, complex)
        elif _needs_no_scaling(monic := trimmed / trimmed[0]):
            found = _companion_roots(monic)
        else:
            found = _rescaled_roots(trimmed) if np.isfinite(trimmed).all() else roots(trimmed[1:])
    return np.concatenate([found, np.zeros(coefficients.size - 1 - nonzero[-1])])


def _needs_no_scaling(monic: Array) -> bool:
    return energy(monic) < _SAFE_ENERGY[1] and abs(monic.item(-1)) ** 2 > _SAFE_ENERGY[0]


def _rescaled_roots(coefficients: Array) -> Array:
    """Measure the variable in a power of two near the geometric mean of the roots."""
    exponents = np.frexp(np.maximum(abs(coefficients.real), abs(coefficients.imag)))[1]
    powers = np.arange(coefficients.size)
    growth = np.where(coefficients == 0, 0, exponents - exponents[0])[1:]
    lowest = ((growth - _HIGHEST_EXPONENT) / powers[1:])[coefficients[1:] != 0].max()
    unit = max(round(growth[-1] / powers[-1]), math.ceil(lowest))
    scaled = ldexp(coefficients, -exponents[0] - unit * powers)
    found = ldexp(_companion_roots(scaled / scaled[0]), unit)
    return found[np.isfinite(found)]


def _companion_roots(monic: Array) -> Array:
    """Eigenvalues far below the largest are noise, so divide the large ones out and go again."""
    order = monic.size - 1
    companion = np.zeros((order, order), monic.dtype)
    companion.ravel()[order :: order + 1] = 1
    np.negative(monic[1:], companion[0])
    found = eigenvalues(companion)
    sizes = np.abs(found)
    if not sizes.item(sizes.argmin()) < 1e-10 * sizes.item(sizes.argmax()) < math.inf:
        return found
    large = found[sizes >= 1e-5 * sizes.max()]
    divisor = expand(1 / large, monic.dtype.kind != "c")
    quotient = np.polydiv(monic[::-1], divisor)[0][::-1]
    small = roots(quotient) if np.isfinite(quotient).all() else found
    return np.concatenate([large, small]) if large.size + small.size == found.size else found


def expand(zeros: Array, real: bool) -> Array:
    """The monic polynomial with these roots, which if `real` come in conjugate pairs."""
    if real:
        zeros = zeros[zeros.imag >= 0]
    coefficients = np.array([1], float if real else complex)
    for zero in (_leja_order(zeros, real) if zeros.size > 16 else zeros).tolist():
        if real and zero.imag:
            reversed_factor = [zero.real * zero.real + zero.imag * zero.imag, -2 * zero.real, 1.0]
        else:
            reversed_factor = [-zero.real if real else -zero.conjugate(), 1.0]
        coefficients = np.correlate(coefficients, reversed_factor, "full")
    return coefficients


def _leja_order(points: Array, paired: bool) -> Array:
    """Put each point far from those before it, which keeps partial products small."""
    log_distance = np.zeros(points.size)
    order = [int(np.abs(points).argmax())]
    distances = np.abs(points - points[:, None])
    if paired:
        distances *= np.abs(points - points[:, None].conj())
    logs = np.log(distances + 1e-300)
    logs.ravel()[:: points.size + 1] = -np.inf
    for _ in range(points.size - 1):
        log_distance += logs[order[-1]]
        order.append(int(log_distance.argmax()))
    return points[order]


def stability_margin(poles: Array, analog: bool) -> Array:
    """How far inside the stable region each pole lies; negative if it is outside."""
    return -poles.real if analog else 1 - np.abs(poles)


def mirrored(poles: Array, analog: bool) -> Array:
    """Reflect the unstable poles in the stability boundary."""
    if analog:
        return np.array([-p.conjugate() if p.real > 0 else p for p in poles.tolist()], poles.dtype)
    return np.array([1 / p.conjugate() if abs(p) > 1 else p for p in poles.tolist()], poles.dtype)


def damped(poles: Array, analog: bool, amount: float) -> Array:
    """Move every pole away from the stability boundary by a relative `amount`."""
    return poles - amount * (np.abs(poles) + amount) if analog else poles * (1 - amount)


def surely_inside_circle(a: Array) -> bool:
    """Schur and Cohn's test with a margin for rounding, several times cheaper than the roots."""
    order = a.size - 1
    size = energy(a)
    if order == 0 or not size < 1e100:
        return order == 0
    # The form is T T^H - U U^H, for triangular Toeplitz matrices of a and of its reverse. So each
    # entry is the one before it on its diagonal plus a term, which a skewed view sums in the
    # upper triangle.
    skewed = np.zeros((order, order + 1), a.dtype)
    form = skewed.ravel()[:-order].reshape(order, order)
    pair = np.array([a[:-1], a[:0:-1].conj()])
    np.dot(pair.T * _PLUS_MINUS, pair.conj(), form)
    form[0, 0] -= 100 * order * EPS * size
    np.add.accumulate(skewed, 0, None, skewed)
    return routine("potrf", form)(form.T, lower=True, overwrite_a=True, clean=False)[1] == 0


def least_mahler_measure(a: Array) -> float:
    """A lower bound on the product of a monic polynomial's root sizes outside the circle.

    Over M even points of the circle, ``prod |A| = prod |1 - r**M|``, which is at most ``2**order``
    times the measure to the power M. With 16 points for each root, the bound is within about 4%.
    """
    points = 16 << a.size.bit_length()
    sizes = np.abs(np.fft.fft(a, points))
    sizes -= a.size * EPS * sizes.item(sizes.argmax())  # What rounding could have added.
    logarithm = (np.log(sizes).sum() - a.size * math.log(2)) / points
    return math.exp(logarithm) if 0 < logarithm < 700 else 1.0


def mirror_by_roots(a: Array, analog: bool) -> Array:
    """Mirror the unstable roots of a monic polynomial. Returns `a` itself if it has none."""
    poles = roots(a)
    reflected = mirrored(poles, analog)
    return a if reflected.tolist() == poles.tolist() else expand(reflected, a.dtype.kind != "c")


def stabilized(a: Array, analog: bool) -> Array:
    """Like `mirror_by_roots`, and the roots of the result are strictly stable as computed.

    Expanding clustered roots can push them back across the boundary, and a root on the boundary
    is its own mirror image. Then all roots are damped, as little as will do.
    """
    if not analog and surely_inside_circle(a):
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
