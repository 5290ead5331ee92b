"""Levels by ARPACK, with every copy of a degenerate one.

A Krylov space holds one vector of each level, apart from rounding. So the vectors found
are projected out, and the search is repeated until it finds nothing better.
"""

import contextlib
import inspect
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import linalg

from ..arrays import Array, Product
from . import dense

Levels = tuple[Array, Array] | None

_ROUGH = 1e-4
# Looking along this direction orders equal real parts by their imaginary parts.
_TILT = 1 - 1e-9j


def working_vectors(count: int) -> int:
    """Return about how many vectors a search holds."""
    return 6 * count + 30


def _best(
    matrix: Any,
    apply: Product,
    merit: Product,
    which: str,
    count: int,
    effort: int,
    hermitian: bool,
) -> tuple[Array, Array]:
    """Return the levels of `matrix` that are best by `merit`, which is positive.

    `apply` has the same eigenvectors, with the merit as the real part ("LR") or the
    modulus ("LM") of its eigenvalues.
    """
    size, generator = matrix.shape[0], np.random.default_rng(0)
    found = np.empty((0, size), dtype=matrix.dtype if hermitian else complex)
    solver = linalg.eigsh if hermitian else linalg.eigs
    # From SciPy 1.17, ARPACK draws the vectors of its restarts from this argument.
    seeded = {"rng": generator} if "rng" in inspect.signature(solver).parameters else {}

    def projected(vector: Array) -> Array:
        overlaps = np.einsum("ij,j->i", found, vector.conj()).conj()
        return vector - np.einsum("i,ij->j", overlaps, found) if len(found) else vector

    def search(wanted: int, tol: float, start: Array) -> tuple[float, Array]:
        operator = linalg.LinearOperator(
            matrix.shape, lambda x: projected(apply(projected(x))), dtype=found.dtype
        )
        values, vectors = solver(
            operator,
            wanted,
            which=which,
            tol=tol,
            ncv=min(effort * max(2 * wanted + 1, 20), size),
            maxiter=effort * 300,
            v0=start.astype(found.dtype),
            **seeded,
        )
        return (np.abs if which == "LM" else np.real)(values[0]), vectors

    _, new = search(count, 0, generator.normal(size=size))
    while True:
        basis = np.linalg.qr(np.column_stack([found.T, new]))[0]
        block = basis.conj().T @ (matrix @ basis)
        values, rotation = dense.diagonalise(block, hermitian, True)
        best = np.argsort(-merit(values), kind="stable")[:count]
        found, last = np.ascontiguousarray(basis.T), merit(values[best[-1]])
        other, new = search(1, _ROUGH, generator.normal(size=size))
        if other > last * (1 - 3 * _ROUGH):
            other, new = search(1, 0, new[:, 0])
        if other <= last * (1 + 1e-12):
            best.sort()
            return values[best], (basis @ rotation)[:, best]


def _with_effort(
    matrix: Any,
    apply: Product,
    merit: Product,
    which: str,
    count: int,
    hermitian: bool = False,
) -> Levels:
    """Search again with more room if ARPACK stalls, as it can on degenerate levels."""
    for effort in 1, 3:
        with contextlib.suppress(linalg.ArpackError):
            return _best(matrix, apply, merit, which, count, effort, hermitian)
    return None


def lowest(matrix: Any, norm: float, count: int) -> Levels:
    """Return the eigenpairs of least real part, or None on a stall.

    `matrix` has a shape, a dtype and ``@``, and `norm` bounds its eigenvalues.
    """
    factor = _TILT / (norm or 1)

    def apply(x: Array) -> Array:
        return 2 * x - factor * (matrix @ x)

    return _with_effort(matrix, apply, lambda z: 2 - (factor * z).real, "LR", count)


def largest(matrix: Any, count: int) -> Levels:
    """Return the eigenpairs of largest modulus, or None on a stall."""
    return _with_effort(matrix, lambda x: matrix @ x, np.abs, "LM", count)


def perron(matrix: Any) -> Levels:
    """Return the leading eigenpair of a matrix with no negative entry, or None."""
    # Its eigenvector is not negative either, and no eigenvalue lies further right.
    real = linalg.LinearOperator(matrix.shape, lambda x: (matrix @ x).real, dtype=float)
    with contextlib.suppress(linalg.ArpackError):
        return linalg.eigs(
            real, 1, which="LR", v0=np.ones(matrix.shape[0]), tol=1e-13, maxiter=300
        )
    return None


def nearest(
    matrix: sp.csr_array, norm: float, target: complex, count: int, hermitian: bool
) -> Levels:
    """Return the eigenpairs nearest to `target`, by shift-invert, or None."""
    # The target may be a level itself. One more makes up for moving off it.
    pole = target + 1.37e-7 * (norm or 1)
    shifted = matrix - pole * sp.eye_array(matrix.shape[0])
    shifted = sp.csc_matrix(shifted if hermitian else shifted.astype(complex))
    factors = linalg.splu(shifted, permc_spec="MMD_AT_PLUS_A")

    def merit(z: Array) -> Array:
        return 1 / np.abs(z - pole)

    found = _with_effort(matrix, factors.solve, merit, "LM", count + 1, hermitian)
    if found is None:
        return None
    best = dense.nearest(found[0], target, count)
    return found[0][best], found[1][:, best]
