"""Diagonalising one momentum block.

Complex dense blocks go to QuTiP's eigensolver. The rest goes to the SciPy routines
beneath it, because QuTiP has no real arithmetic, which is several times faster, and
its sparse solver can miss copies of a degenerate level.
"""

import contextlib

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg
from qutip import Qobj

from .. import _limits
from .._kernels.arrays import Array
from .._kernels.symmetry.momentum_blocks import ReducedOperator, is_negligible

# ARPACK gains nothing below this size.
_SMALLEST_SPARSE = 100
# Eigenvalues this close, relative to the norm, are one level.
_DEGENERATE = 1e-10
_ROUGH = 1e-4
# Looking along this direction orders equal real parts by their imaginary parts.
_TILT = 1 - 1e-9j


def uses_sparse(size: float, eigvals: int, sparse: bool) -> bool:
    """Return whether the iterative solver is both wanted and of use."""
    return sparse and size >= _SMALLEST_SPARSE and 0 < eigvals < size / 4


def _orthonormal_levels(matrix: Array) -> tuple[Array, Array]:
    """Diagonalise a non-Hermitian matrix, with orthonormal vectors in each level."""
    triangle, vectors = scipy.linalg.schur(matrix, output="complex")
    values, tolerance = triangle.diagonal(), _DEGENERATE * np.abs(triangle).max()
    if np.abs(np.triu(triangle, 1)).max() <= tolerance / 100:
        return values, vectors
    values, vectors = scipy.linalg.eig(matrix + 0j)
    waiting = np.ones(len(values), dtype=bool)
    for first, value in enumerate(values):
        level = np.flatnonzero(waiting & (np.abs(values - value) <= tolerance))
        if waiting[first] and len(level) > 1:
            basis = np.linalg.qr(vectors[:, level])[0]
            # A defective level has too few eigenvectors for a basis.
            if np.abs(matrix @ basis - value * basis).max() <= 10 * tolerance:
                vectors[:, level] = basis
        waiting[level] = False
    return values, vectors


def _tied(values: Array) -> Array:
    """Make real parts that agree to rounding equal, so that noise sets no order."""
    order = np.argsort(values.real)
    real = values.real[order]
    first = np.diff(real, prepend=-np.inf) > 1e-13 * np.abs(values).max()
    result = values.astype(complex)
    result.real[order] = real[first][np.cumsum(first) - 1]
    return result


def _dense(matrix: Array, hermitian: bool, vectors: bool) -> tuple[Array, Array | None]:
    if hermitian and vectors:
        return np.linalg.eigh(matrix)
    if vectors:
        values, states = _orthonormal_levels(matrix)
        values = _tied(values)
        order = np.argsort(values)
        return values[order], states[:, order]
    if np.iscomplexobj(matrix):
        block = Qobj(matrix, isherm=hermitian, copy=False)
        values = block.eigenenergies()
    else:
        values = (np.linalg.eigvalsh if hermitian else np.linalg.eigvals)(matrix)
    return np.sort(values if hermitian else _tied(values)), None


def _lowest(
    matrix: sp.csr_array, count: int, hermitian: bool, tolerance: float, effort: int
) -> tuple[Array, Array]:
    """Return the lowest eigenpairs, with every copy of a degenerate level.

    A Krylov space holds one vector of each level, apart from rounding. So the
    vectors found are moved up the spectrum, and the search is repeated until it
    finds nothing lower.
    """
    size, generator = matrix.shape[0], np.random.default_rng(0)
    norm = abs(matrix).sum(axis=1).max() or 1.0
    tilt = 1 if hermitian else _TILT
    solver = sp.linalg.eigsh if hermitian else sp.linalg.eigs
    found = np.empty((0, size), dtype=matrix.dtype if hermitian else complex)

    def deflated(vector: Array) -> Array:
        overlaps = np.einsum("ij,j->i", found, vector.conj()).conj()
        lift = np.einsum("i,ij->j", 2.5 * overlaps, found)
        # The -2 keeps every eigenvalue away from 0, where ARPACK's test breaks down.
        return matrix @ vector * (tilt / norm) - 2 * vector + lift

    def search(wanted: int, tol: float, start: Array) -> tuple[Array, Array]:
        operator = sp.linalg.LinearOperator(matrix.shape, deflated, dtype=found.dtype)
        values, vectors = solver(
            operator,
            wanted,
            which="SA" if hermitian else "SR",
            tol=tol,
            ncv=min(effort * max(2 * wanted + 1, 20), size),
            maxiter=effort * 300,
            v0=start.astype(found.dtype),
        )
        return (values.real + 2) * norm, vectors

    _, new = search(count, tolerance, generator.normal(size=size))
    while True:
        basis = np.linalg.qr(np.column_stack([found.T, new]))[0]
        values, rotation = _dense(basis.conj().T @ (matrix @ basis), hermitian, True)
        found, last = np.ascontiguousarray(basis.T), (values[count - 1] * tilt).real
        lowest, new = search(1, _ROUGH, generator.normal(size=size))
        if lowest[0] < last + 3 * _ROUGH * norm:
            lowest, new = search(1, tolerance, new[:, 0])
        if lowest[0] >= last - _DEGENERATE * norm / 100:
            return values[:count], (basis @ rotation)[:, :count]


def _iterative(
    block: sp.csr_array, count: int, hermitian: bool, vectors: bool
) -> tuple[Array, Array | None]:
    """Run ARPACK, with more room if it stalls, as it can on a very degenerate block."""
    # The error of a Hermitian eigenvalue is the square of its vector's.
    tolerance = 1e-10 if hermitian and not vectors else 0.0
    for effort in 1, 3:
        with contextlib.suppress(sp.linalg.ArpackError):
            return _lowest(block, count, hermitian, tolerance, effort)
    what = "The sparse eigensolver did not converge, and the dense block"
    _limits.require_dense(block.shape, what, "Try another value of eigvals.", copies=5)
    return _dense(block.toarray(), hermitian, vectors)


def solve(
    momentum: int,
    reduced: ReducedOperator,
    eigvals: int,
    sparse: bool,
    hermitian: bool,
    vectors: bool,
) -> tuple[Array, Array | None]:
    """Return the lowest eigenvalues of a block, and its eigenvectors as columns."""
    block, basis = reduced.block(momentum), None
    if not is_negligible(block.data.imag, block.data):
        candidate = reduced.real_basis(momentum)
        rotated = sp.csr_array(candidate.conj().T) @ block @ candidate
        if is_negligible(rotated.data.imag, rotated.data):
            block, basis = rotated, candidate
    if is_negligible(block.data.imag, block.data):
        block = block.real.copy()
        block.eliminate_zeros()
    size = block.shape[0]
    if uses_sparse(size, eigvals, sparse):
        values, states = _iterative(block, eigvals, hermitian, vectors)
    else:
        values, states = _dense(block.toarray(), hermitian, vectors)
    count = eigvals or size
    if not vectors or states is None:
        return values[:count], None
    states = states[:, :count]
    return values[:count], states if basis is None else basis @ states
