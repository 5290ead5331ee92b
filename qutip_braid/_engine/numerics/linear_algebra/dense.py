"""Diagonalising a dense matrix, in real arithmetic where it is real."""

import threading

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...base.arrays import Array, Eigenpairs
from ...base.tolerances import dominant_constant, resolution
from . import conditioning
from .lapack import unlocked_eigvalsh
from .probes import random_phases

_SMALLEST_CAYLEY = 40
# NumPy solves these sizes with other threads stopped, and long enough to matter.
_HOLDS_THE_LOCK = range(100, 501)

#: Set where LAPACK's complex Hermitian solver is known to crash.
eigh_unsafe = False


def _by_schur(matrix: Array) -> bool:
    return eigh_unsafe and np.iscomplexobj(matrix)


def _by_lapack(matrix: Array) -> tuple[Array, Array]:
    try:
        return np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:
        if not np.isfinite(matrix).all():
            raise
    # NumPy's method, divide and conquer, can fail on nearly degenerate eigenvalues.
    if matrix.ndim == 2:
        return scipy.linalg.eigh(matrix, driver="evr")
    values, vectors = zip(*map(_by_lapack, matrix), strict=True)
    return np.array(values), np.array(vectors)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, ascending, and eigenvectors of a Hermitian matrix.

    A stack of real matrices is taken too.
    """
    if not _by_schur(matrix):
        return _by_lapack(matrix)
    triangle, vectors = scipy.linalg.schur(matrix)
    order = np.argsort(triangle.diagonal().real)
    return triangle.diagonal().real[order], vectors[:, order]


def eigvalsh(matrix: Array) -> Array:
    """Return the eigenvalues of a Hermitian matrix, ascending."""
    if _by_schur(matrix):
        return np.sort(np.linalg.eigvals(matrix).real)
    # SciPy has a BLAS of its own, whose threads would compete with NumPy's. The
    # workers that solve sectors side by side hold both to one.
    is_worker = threading.current_thread() is not threading.main_thread()
    if is_worker and len(matrix) in _HOLDS_THE_LOCK:
        return unlocked_eigvalsh(matrix)
    return np.linalg.eigvalsh(matrix)


def gram_eigenvalues(matrix: Array) -> Array:
    """Return the eigenvalues of the smaller of M M† and M† M, descending."""
    # Passing the transpose gives BLAS its own layout, and the same spectrum.
    trans = 2 if matrix.shape[0] <= matrix.shape[1] else 0
    gram = scipy.linalg.blas.zherk(1.0, matrix.T, trans=trans, lower=1)
    if _by_schur(gram):
        return eigvalsh(gram + np.tril(gram, -1).conj().T)[::-1]
    values = scipy.linalg.eigvalsh(
        gram, overwrite_a=True, check_finite=False, driver="evd"
    )
    return values[::-1]


def _eigensystem(matrix: Array) -> tuple[Array, Array]:
    """Diagonalise a non-Hermitian matrix, with an orthonormal basis per eigenspace."""
    triangle, vectors = scipy.linalg.schur(matrix, output="complex")
    values = triangle.diagonal()
    if np.abs(np.triu(triangle, 1)).max() <= resolution(values, 1e-12):
        return values, vectors
    return conditioning.orthonormal_eigenspaces(matrix, *scipy.linalg.eig(matrix + 0j))


def tied(values: Array) -> Array:
    """Make real parts that agree to rounding equal, so that noise sets no order."""
    order = np.argsort(values.real)
    real = values.real[order]
    first = np.diff(real, prepend=-np.inf) > resolution(values)
    result = values.astype(complex)
    result.real[order] = real[first][np.cumsum(first) - 1]
    return result


def nearest(values: Array, target: complex, count: int) -> Array:
    """Return the indices, ascending, of the `count` values nearest to `target`."""
    return np.sort(np.argsort(np.abs(values - target), kind="stable")[:count])


def _is_unitary(matrix: Array) -> bool:
    x = random_phases(len(matrix))
    with np.errstate(all="ignore"):
        return bool(np.abs(((matrix @ x).conj() @ matrix).conj() - x).max() <= 1e-13)


def _by_cayley(matrix: Array, vectors: bool) -> Eigenpairs | None:
    """Diagonalise a unitary through a Hermitian matrix, which is several times faster.

    The transform has a pole. If an eigenvalue is too near it, it moves to the widest
    gap.
    """
    one, pole = np.eye(len(matrix)), np.exp(1j)
    for _ in range(2):
        try:
            half = 1j * np.linalg.inv(one - matrix / pole)
        except np.linalg.LinAlgError:
            return None
        tangents, states = diagonalise(half + half.conj().T, True, vectors)
        angles = 2 * np.arctan(tangents)
        if np.abs(tangents).max() <= 4 * len(matrix):
            return -pole * np.exp(1j * angles), states
        widest = np.diff(angles).argmax()
        pole = -pole * np.exp(1j * angles[widest : widest + 2].mean())
    return None


def _general(
    matrix: Array, vectors: bool, count: int, near: complex | None
) -> Eigenpairs:
    """Diagonalise any matrix, and warn if rounding spoils the wanted eigenvalues."""

    def solve(similar: sp.csr_array | None, hermitian: bool) -> Eigenpairs:
        entries = matrix if similar is None else similar.toarray()
        if hermitian:
            return diagonalise(entries, True, vectors)
        found = _eigensystem(entries) if vectors else (np.linalg.eigvals(entries), None)
        values = found[0]
        order = np.argsort(tied(values) if near is None else np.abs(values - near))
        error = conditioning.rounding_error(
            entries, values, values[order[: count or None]]
        )
        conditioning.warn_of(error, min(np.abs(entries).max(), np.abs(values).max()))
        return found

    is_sparse = np.count_nonzero(matrix) < max(matrix.size / 10, 10_000)
    if not is_sparse:
        return solve(None, False)
    sparse = sp.csr_array(matrix)
    sparse = sparse if vectors else conditioning.without_one_way_links(sparse)
    return conditioning.solved(sparse, solve) or solve(sparse, False)


def diagonalise(
    matrix: Array,
    hermitian: bool,
    vectors: bool,
    count: int = 0,
    near: complex | None = None,
) -> Eigenpairs:
    """Return all the eigenvalues in QuTiP's order, and eigenvectors as columns.

    With a `count`, any warning is about only `count` eigenvalues: the first, or those
    nearest to `near`.
    """
    constant = dominant_constant(
        matrix.diagonal().real if hermitian else matrix.diagonal()
    )
    if constant and np.abs(matrix[0, 1:]).max(initial=0) < abs(constant) / 1000:
        rest = matrix - np.diag([constant] * len(matrix))
        near = None if near is None else near - constant
        values, states = diagonalise(rest, hermitian, vectors, count, near)
        return values + constant, states
    if hermitian:
        return eigh(matrix) if vectors else (eigvalsh(matrix), None)
    large = len(matrix) > _SMALLEST_CAYLEY
    found = _by_cayley(matrix, vectors) if large and _is_unitary(matrix) else None
    found = found or _general(matrix, vectors, count, near)
    values, states = tied(found[0]), found[1]
    order = np.argsort(values)
    return values[order], None if states is None else states[:, order]
