"""Choosing an eigensolver for a matrix, and refusing one that does not fit.

QuTiP has no real arithmetic, which is several times faster, and its sparse solver can
miss copies of a degenerate level. So this goes to the routines beneath it.
"""

from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp

from .. import _checks, _limits
from .._kernels.arrays import Array
from .._kernels.solvers import arnoldi, dense

dense.eigh_unsafe = bool(getattr(qutip.settings, "eigh_unsafe", False))

# ARPACK gains nothing below this size.
_SMALLEST_SPARSE = 100


def read_count(size: int, sort: Any, eigvals: Any) -> int:
    """Return how many eigenvalues QuTiP's arguments ask for."""
    if sort not in ("low", "high"):
        raise ValueError(f"sort must be 'low' or 'high', got {sort!r}.")
    if _checks.integer(eigvals, "eigvals", 0) > size:
        raise ValueError(f"eigvals must be at most {size}, got {eigvals}.")
    return int(eigvals) or size


def uses_sparse(size: float, eigvals: int, sparse: bool) -> bool:
    """Return whether the iterative solver is both wanted and of use."""
    return sparse and size >= _SMALLEST_SPARSE and 0 < eigvals < size / 4


def lowest_levels(
    matrix: sp.csr_array, count: int, hermitian: bool, vectors: bool, sparse: bool
) -> tuple[Array, Array | None]:
    """Return the lowest eigenvalues, and their eigenvectors as columns."""
    size, what = matrix.shape[0], "The dense eigenvalue problem"
    instead = "Ask for a few levels, with eigvals and sparse=True."
    if uses_sparse(size, count, sparse):
        shape = size, arnoldi.basis_size(count)
        _limits.require_dense(shape, "The sparse eigensolver's basis", "Lower eigvals.")
        norm = float(np.abs(matrix).sum(axis=1).max())
        if found := arnoldi.lowest(matrix, norm, count, hermitian, vectors):
            return found[0], found[1] if vectors else None
        what = "The sparse eigensolver did not converge, and the dense matrix"
        instead = "Try another value of eigvals."
    copies = (2 + 3 * vectors) / (2 if hermitian and np.isrealobj(matrix) else 1)
    _limits.require_dense(matrix.shape, what, instead, copies)
    values, states = dense.diagonalise(matrix.toarray(), hermitian, vectors)
    return values[:count], None if states is None else states[:, :count]
