"""Solving A X + X A† = C for many C: in A's eigenbasis, or else its Schur form."""

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import ztrsyl

from ...._engine.arrays import Array, Product

# LAPACK's solver goes entry by entry, so larger problems are halved.
_LEAF = 24
# An eigenbasis magnifies rounding by about the square of its largest inverse entry.
_WORST_CONDITION = 100


def _solve_in_place(left: Array, right: Array, x: Array) -> None:
    """Replace `x` by the X with left·X + X·right† = x, for upper triangles."""
    rows, columns = x.shape
    if max(rows, columns) <= _LEAF:
        solution, scale, _ = ztrsyl(left, right, x, tranb="C")
        x[...] = solution / scale
    elif rows >= columns:
        k = rows // 2
        _solve_in_place(left[k:, k:], right, x[k:])
        x[:k] -= left[:k, k:] @ x[k:]
        _solve_in_place(left[:k, :k], right, x[:k])
    else:
        k = columns // 2
        _solve_in_place(left, right[k:, k:], x[:, k:])
        x[:, :k] -= x[:, k:] @ right[:k, k:].conj().T
        _solve_in_place(left, right[:k, :k], x[:, :k])


def _eigensystem(A: Array) -> tuple[Array, Array, Array] | None:
    """Return the values, the vectors and their inverse, if that is not large."""
    try:
        values, vectors = np.linalg.eig(A)
        inverse = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return None
    is_sound = np.abs(inverse).max() <= _WORST_CONDITION
    return (values, vectors, inverse) if is_sound else None


def sylvester_solver(A: Array) -> Product:
    """Return the inverse of X -> A X + X A†."""
    if found := _eigensystem(A):
        values, basis, inverse = found
        factors = 1 / np.add.outer(values, values.conj())
    else:
        triangle, basis = scipy.linalg.schur(A, "complex")
        inverse = basis.conj().T

    def solve(C: Array) -> Array:
        x = inverse @ C @ inverse.conj().T
        if found:
            x *= factors
        else:
            _solve_in_place(triangle, triangle, x)
        return basis @ x @ basis.conj().T

    return solve
