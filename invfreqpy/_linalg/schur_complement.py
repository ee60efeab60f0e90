"""Least squares past the reach of a Gram matrix, in less time than QR.

Rounding hides the singular values of M below about 1e-8 from ``G = M^H M``. Pivoted Cholesky finds
the *strong* columns, M1, on which G can be trusted. For the first column and each weak one, G also
gives a vector v that subtracts its fit by M1. The few residuals ``W = M V`` are then computed from
the data, so they are accurate however small. With ``C = M1^H W``, what M1 still explains of them is
``D = G11^-1 C``, and the Schur complement is ``S = W^H W - C^H D``. If z minimises ``z^H S z``
with ``z[0] = 1``, the solution is ``(V - D) z``.

G11 and S each have a condition of up to about 1e11, so M may have as much. The error is near that
of QR, or 1e-6 if that is larger: enough for a step of an iteration.
"""

import numpy as np

from .arrays import Array
from .lapack import routine
from .systems import System

# For columns of norm 1, the squared pivots that count as strong, and those that put the rank in
# doubt, which is for QR to decide.
_STRONG_PIVOT = 1e-10
_DOUBTFUL_PIVOT = 1e-24
_LOWEST_RCOND = 1e-14


def solve_by_schur_complement(system: System, gram: Array) -> Array | None:
    """Minimise ``|M c|`` with ``c[0] = 1``, unless too many columns are weak or dependent."""
    squares = gram.diagonal().real
    if not 1e-140 < squares.min() <= squares.max() < 1e140:
        return None
    scale = squares**-0.5
    gram = (np.triu(gram) + np.triu(gram, 1).conj().T) * scale * scale[:, None]
    # LAPACK counts the pivots from 1, as c does here.
    _, order, rank, _ = routine("pstrf", gram)(gram[1:, 1:], _STRONG_PIVOT)
    strong, weak = order[:rank], np.append(0, order[rank:])
    if weak.size > rank:
        return None
    # NumPy solves with this: SciPy would wake a second pool of threads, to fight with NumPy's.
    strong_gram = gram[np.ix_(strong, strong)]
    vectors = np.zeros((weak.size, system.width), gram.dtype)
    vectors[np.arange(weak.size), weak] = 1
    vectors[:, strong] = -np.linalg.solve(strong_gram, gram[np.ix_(strong, weak)]).T
    products, schur = np.zeros_like(vectors), np.zeros((weak.size, weak.size), gram.dtype)
    for block in system.blocks():
        adjoint = ((vectors * scale) @ block).conj()
        products += adjoint @ block.T
        schur += adjoint @ adjoint.conj().T
    products = (products * scale)[:, strong]
    explained = np.linalg.solve(strong_gram, products.conj().T)
    vectors[:, strong] -= explained.T
    schur -= products @ explained
    c = vectors[0]
    if weak.size > 1:
        factor, z, failed = routine("posv", gram)(schur[1:, 1:], schur[1:, 0])
        lowest = max(_DOUBTFUL_PIVOT, _LOWEST_RCOND * schur.diagonal()[1:].real.max())
        if failed or not routine("pocon", gram)(factor, 1.0)[0] > lowest:
            return None
        c = c - z @ vectors[1:]
    return np.append(1, c[1:] * scale[1:] / scale[0])
