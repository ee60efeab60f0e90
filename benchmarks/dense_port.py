"""The baseline: MATLAB's algorithms as one would first port them, on dense NumPy matrices.

The tests also use it, as a second implementation that shares no code with the package.
"""

import numpy as np
from scipy import linalg, signal


def _powers(w, order, analog):
    if analog:
        return (1j * w[:, None]) ** np.arange(order, -1, -1)
    return np.exp(-1j * np.outer(w, np.arange(order + 1)))


def _normal_equations(matrix, rhs, real):
    adjoint = matrix.conj().T
    gram, gradient = adjoint @ matrix, adjoint @ rhs
    return (gram.real, gradient.real) if real else (gram, gradient)


def _mirror(a, analog):
    roots = np.roots(a)
    unstable = roots.real > 0 if analog else abs(roots) > 1
    if not unstable.any():
        return a
    roots[unstable] = -roots[unstable].conj() if analog else 1 / roots[unstable].conj()
    return np.poly(roots).real if np.isrealobj(a) else np.poly(roots)


def invfreq(h, w, nb, na, wt=None, iterations=0, tol=0.01, *, analog=False, real=True):
    root = np.ones(len(w)) if wt is None else np.sqrt(wt)
    powers = _powers(w, max(nb, na), analog)
    if analog:
        of_a, of_b = powers[:, -na - 1 :], powers[:, -nb - 1 :]
    else:
        of_a, of_b = powers[:, : na + 1], powers[:, : nb + 1]
    matrix = np.hstack([-h[:, None] * of_a[:, 1:], of_b]) * root[:, None]
    theta = np.linalg.solve(*_normal_equations(matrix, h * of_a[:, 0] * root, real))
    if not iterations:
        return theta[na:], np.r_[1, theta[:na]]

    def stabilize(theta):
        a = _mirror(np.r_[1, theta[:na]], analog)
        denominator = of_a @ a
        fit = of_b @ theta[na:] / denominator
        return np.r_[a[1:], theta[na:]], denominator, fit, np.sum(abs((fit - h) * root) ** 2)

    theta, denominator, fit, cost = stabilize(theta)
    for _ in range(iterations):
        jacobian = np.hstack([-fit[:, None] * of_a[:, 1:], of_b]) * (root / denominator)[:, None]
        gram, gradient = _normal_equations(jacobian, (fit - h) * root, real)
        direction = np.linalg.solve(gram, gradient)
        for trial in range(19):
            if trial == 10:
                direction = gradient * len(theta) / np.linalg.norm(gram, 2)
            candidate = stabilize(theta - direction / 2 ** (trial % 10))
            if candidate[-1] <= cost:
                theta, denominator, fit, cost = candidate
                break
        else:
            break
        if np.linalg.norm(direction) <= tol:
            break
    return theta[na:], np.r_[1, theta[:na]]


def _backslash(matrix, rhs):
    rotated, r, order = linalg.qr_multiply(matrix, rhs.conj(), "right", pivoting=True)
    rank = np.sum(abs(r.diagonal()) > max(matrix.shape) * np.finfo(float).eps * abs(r[0, 0]))
    solution = np.zeros(matrix.shape[1], matrix.dtype)
    solution[order[:rank]] = linalg.solve_triangular(r[:rank, :rank], rotated[:rank].conj())
    return solution


def convolution_matrix(x, order):
    return linalg.toeplitz(x, np.zeros(order + 1))


def prony(h, nb, na):
    if len(h) < max(nb, na) + 2:
        h = np.pad(h, (0, max(nb, na) + 2 - len(h)))
    matrix = convolution_matrix(h, na)
    a = np.r_[1, _backslash(matrix[nb + 1 :, 1:], -matrix[nb + 1 :, 0])]
    return matrix[: nb + 1] @ a, a


def stmcb(y, x, nb, na, niter=5, ai=None):
    a = prony(y, 0, na)[1] if ai is None else ai
    x = signal.unit_impulse(len(y)) if x is None else x
    for _ in range(niter):
        outputs = convolution_matrix(signal.lfilter([1], a, y), na)
        inputs = convolution_matrix(signal.lfilter([1], a, x), nb)
        theta = _backslash(np.hstack([-outputs[:, 1:], inputs]), outputs[:, 0])
        a = np.r_[1, theta[:na]]
    return theta[na:], a
