"""Solving A X + X A† = C for many C: in A's eigenbasis, or else its Schur form."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import ztrsyl

from ...._engine.base.arrays import Array, Product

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


def _triangular(A: Array) -> tuple[Array, Array, Array]:
    """Return T, V and its inverse, with A = V T V⁻¹. A diagonal T is a row."""
    if found := _eigensystem(A):
        return found
    triangle, basis = scipy.linalg.schur(A, "complex")
    return triangle, basis, basis.conj().T


def sylvester_solver(blocks: Sequence[Array]) -> Product:
    """Return the inverse of X -> A X + X A†, for the A with these diagonal blocks."""
    triangles, bases, inverses = zip(*map(_triangular, blocks), strict=True)
    ends = np.cumsum([0, *map(len, blocks)]).tolist()
    runs = list(map(slice, ends, ends[1:]))
    if is_diagonal := all(each.ndim == 1 for each in triangles):
        values = np.concatenate(triangles)
        factors = 1 / np.add.outer(values, values.conj())
    else:
        squares = (np.diag(each) if each.ndim == 1 else each for each in triangles)
        triangle = scipy.linalg.block_diag(*squares)

    def turned(matrices: Sequence[Array], x: Array) -> Array:
        half, out = np.empty(x.shape, complex), np.empty(x.shape, complex)
        for matrix, run in zip(matrices, runs, strict=True):
            np.matmul(matrix, x[run], out=half[run])
        for matrix, run in zip(matrices, runs, strict=True):
            np.matmul(half[:, run], matrix.conj().T, out=out[:, run])
        return out

    def solve(C: Array) -> Array:
        x = turned(inverses, C)
        if is_diagonal:
            x *= factors
        else:
            _solve_in_place(triangle, triangle, x)
        return turned(bases, x)

    return solve
