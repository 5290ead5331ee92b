"""The lowest levels by ARPACK, with every copy of a degenerate one."""

import contextlib
import inspect
from typing import Any

import numpy as np
from scipy.sparse import linalg

from ..arrays import Array
from .dense import DEGENERATE, diagonalise

_ROUGH = 1e-4
# Looking along this direction orders equal real parts by their imaginary parts.
_TILT = 1 - 1e-9j


def _lowest(
    matrix: Any, norm: float, count: int, hermitian: bool, tolerance: float, effort: int
) -> tuple[Array, Array]:
    """Return the lowest eigenpairs, with every copy of a degenerate level.

    A Krylov space holds one vector of each level, apart from rounding. So the
    vectors found are moved up the spectrum, and the search is repeated until it
    finds nothing lower.
    """
    size, generator = matrix.shape[0], np.random.default_rng(0)
    tilt = 1 if hermitian else _TILT
    solver = linalg.eigsh if hermitian else linalg.eigs
    # From SciPy 1.17, ARPACK draws the vectors of its restarts from this argument.
    takes_rng = "rng" in inspect.signature(solver).parameters
    seeded = {"rng": generator} if takes_rng else {}
    found = np.empty((0, size), dtype=matrix.dtype if hermitian else complex)

    def deflated(vector: Array) -> Array:
        overlaps = np.einsum("ij,j->i", found, vector.conj()).conj()
        lift = np.einsum("i,ij->j", 2.5 * overlaps, found)
        # The -2 keeps every eigenvalue away from 0, where ARPACK's test breaks down.
        return matrix @ vector * (tilt / norm) - 2 * vector + lift

    def search(wanted: int, tol: float, start: Array) -> tuple[Array, Array]:
        operator = linalg.LinearOperator(matrix.shape, deflated, dtype=found.dtype)
        values, vectors = solver(
            operator,
            wanted,
            which="SA" if hermitian else "SR",
            tol=tol,
            ncv=min(effort * max(2 * wanted + 1, 20), size),
            maxiter=effort * 300,
            v0=start.astype(found.dtype),
            **seeded,
        )
        return (values.real + 2) * norm, vectors

    _, new = search(count, tolerance, generator.normal(size=size))
    while True:
        basis = np.linalg.qr(np.column_stack([found.T, new]))[0]
        values, rotation = diagonalise(
            basis.conj().T @ (matrix @ basis), hermitian, True
        )
        found, last = np.ascontiguousarray(basis.T), (values[count - 1] * tilt).real
        below, new = search(1, _ROUGH, generator.normal(size=size))
        if below[0] < last + 3 * _ROUGH * norm:
            below, new = search(1, tolerance, new[:, 0])
        if below[0] >= last - DEGENERATE * norm / 100:
            return values[:count], (basis @ rotation)[:, :count]


def basis_size(count: int) -> int:
    """Return about how many vectors `lowest` holds."""
    return 3 * (2 * count + 20)


def lowest(
    matrix: Any, norm: float, count: int, hermitian: bool, vectors: bool
) -> tuple[Array, Array] | None:
    """Return the lowest eigenpairs, or None if ARPACK stalls even with more room.

    `matrix` has a shape, a dtype and ``@``, and `norm` bounds its eigenvalues.
    """
    # The error of a Hermitian eigenvalue is the square of its vector's.
    tolerance = 1e-10 if hermitian and not vectors else 0.0
    for effort in 1, 3:
        with contextlib.suppress(linalg.ArpackError):
            return _lowest(matrix, norm or 1.0, count, hermitian, tolerance, effort)
    return None
