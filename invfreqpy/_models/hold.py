"""The analog plant behind a zero-order hold, with one sample as the unit of time.

An input that is constant for a sample takes the state of ``dx/dt = F x + G u`` to ``A x + B u``,
where ``[[A, B], [0, 1]] = expm([[F, G], [0, 0]])``; C and D do not change. So one matrix logarithm
undoes the hold, and repeated poles and integrators are no special case. The plant's poles are the
logarithms of the digital ones. Its zeros are the finite eigenvalues of the pencil
``[[F - sI, G], [C, D]]``, among which rounding scatters those that belong at infinity.
"""

import warnings

import numpy as np
from scipy import linalg

from .._linalg.arrays import EPS, Array
from .models import Roots
from .roots import in_exact_pairs
from .state_space import StateSpace, to_state_space

#: Far zeros are taken to be rounding if the response, relative to its peak, needs them less.
_NEGLIGIBLE = 1e-9


def plant_behind_hold(model: Roots, lowest: float) -> tuple[Roots, float]:
    """The plant, and how far its hold is from the model, over frequencies from `lowest` up.

    The model has ``nb <= na``, and no pole at 0 or on the negative real axis.
    """
    poles = np.log(model.poles + 0j)
    if not poles.size or not model.gain:
        return Roots(poles[:0], poles, model.gain, 0, True, model.real), 0.0
    w = np.geomspace(lowest, np.pi, 50, endpoint=False)
    w = w if model.real else np.append(w, -w)

    a, b, c, d = _balanced(to_state_space(model))
    with warnings.catch_warnings():  # SciPy's doubts are settled by the check at the end.
        warnings.simplefilter("ignore")
        logarithm = linalg.logm(np.block([[a, b], [np.zeros_like(c), np.ones_like(d)]]))[:-1]
    f, g = np.hsplit(logarithm.real if model.real else logarithm, [poles.size])
    response = _response((f, g, c, d), 1j * w)
    zeros = _zeros((f, g, c, d), model.real)
    plant = _with_fewest_zeros(zeros, poles, model.real, w, response)

    f, g, c, d = _balanced(to_state_space(plant))
    held = linalg.expm(np.block([[f, g], [np.zeros_like(c), np.zeros_like(d)]]))[:-1]
    a, b = np.hsplit(held, [poles.size])
    return plant, _mismatch(_response((a, b, c, d), np.exp(1j * w)), model.response(w))


def _balanced(system: StateSpace) -> StateSpace:
    """With states of like sizes. That of a pole near the boundary would be lost in rounding."""
    a, b, c, d = system
    whole = linalg.matrix_balance(np.block([[a, b], [c, d]]), permute=False)[0]
    return whole[:-1, :-1], whole[:-1, -1:], whole[-1:, :-1], d


def _response(system: StateSpace, x: Array) -> Array:
    a, b, c, d = system
    triangle, basis = linalg.schur(a, "complex", check_finite=False)
    b, c = basis.conj().T @ b, c @ basis
    states = np.zeros((len(a), x.size), complex)
    for row in reversed(range(len(a))):
        states[row] = (b[row] + triangle[row] @ states) / (x - triangle[row, row])
    return (c @ states + d)[0]


def _mismatch(response: Array, wanted: Array) -> float:
    return float(np.abs(response - wanted).max() / np.abs(wanted).max())


def _zeros(system: StateSpace, real: bool) -> Array:
    """The finite zeros, by rising size."""
    a, b, c, d = system
    output = np.hstack([c, d])
    pencil = np.vstack([np.hstack([a, b]), output / np.abs(output).max()])
    alpha, beta = linalg.eigvals(pencil, np.diag([1.0] * len(a) + [0]), homogeneous_eigvals=True)
    finite = EPS * np.abs(alpha) < np.abs(beta)
    zeros = alpha[finite] / beta[finite]
    zeros = in_exact_pairs(zeros) if real else zeros
    return zeros[np.argsort(np.abs(zeros))][: len(a)]


def _with_fewest_zeros(zeros: Array, poles: Array, real: bool, w: Array, response: Array) -> Roots:
    """Far zeros cancel each other's effect, so they are left out together, not one by one."""
    peak = np.abs(response).max()
    shape = Roots(zeros[:0], poles, 1.0, 0, True, real).response(w)
    plants, mismatches = [], []
    for count in range(zeros.size + 1):
        shape = shape * (1j * w - zeros[count - 1]) if count else shape
        if real and np.sign(zeros[:count].imag).sum():  # This would split a pair.
            continue
        size = np.abs(shape).max()
        unit = shape / size
        gain = np.vdot(unit, response / peak) / np.vdot(unit, unit) * (peak / size)
        gain = gain.real if real else gain
        plants.append(Roots(zeros[:count], poles, gain, count, True, real))
        mismatches.append(np.nan_to_num(_mismatch(gain * shape, response), nan=np.inf))
    enough = max(_NEGLIGIBLE, 2 * min(mismatches))
    return next(plant for plant, each in zip(plants, mismatches, strict=True) if each <= enough)
