"""Solving A X + X A† = C for many C, by Schur's form, which every A has."""

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import ztrsyl

from ..arrays import Array

# LAPACK's solver goes entry by entry, so larger problems are halved.
_LEAF = 24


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


class Sylvester:
    """The inverse of X -> A X + X A†."""

    def __init__(self, A: Array) -> None:
        self._triangle, self._basis = scipy.linalg.schur(A, "complex")
        self._inverse = np.ascontiguousarray(self._basis.conj().T)

    def __call__(self, C: Array) -> Array:
        x = self._inverse @ C @ self._basis
        _solve_in_place(self._triangle, self._triangle, x)
        return self._basis @ x @ self._inverse
