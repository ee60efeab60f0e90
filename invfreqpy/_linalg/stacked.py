"""The kernel's Cholesky route, for many small systems at once.

LAPACK takes one matrix at a time, and NumPy has no stacked triangular solve. So the problems go on
the last, contiguous axis, and each step of the factorisation acts on all of them.

With ``G = R^H R``, row k of R is row k of G, less ``conj(R[j, k])`` times each earlier row j, over
the root of what is then left on the diagonal. The same steps take the identity to ``W = R^-H``.
Then ``G^-1 = W^H W`` solves by two products, and its diagonal bounds the condition.
"""

import numpy as np

from .arrays import Array


class StackedInverse:
    """Inverses of Hermitian matrices ``gram[i, j, problem]``, read from their upper triangles.

    One that is not positive definite gives NaN.
    """

    def __init__(self, gram: Array) -> None:
        size, _, count = gram.shape
        rows = np.zeros((size, 2 * size, count), gram.dtype)
        for k in range(size):
            row = rows[k, k : size + k + 1]  # Elsewhere both triangles are zero.
            np.einsum("jp,jip->ip", -rows[:k, k].conj(), rows[:k, k : size + k + 1], out=row)
            row[: size - k] += gram[k, k:]
            row[-1] = 1
            row *= 1 / np.sqrt(row[0].real)
        self._factor = rows[:, size:]
        self._conjugate = self._factor.conj()

    def diagonal(self) -> Array:
        return np.einsum("kip,kip->ip", self._conjugate, self._factor).real

    def times(self, vectors: Array) -> Array:
        """Apply each inverse to its column of `vectors`."""
        half = np.einsum("kip,ip->kp", self._factor, np.ascontiguousarray(vectors))
        return np.einsum("kip,kp->ip", self._conjugate, half)
