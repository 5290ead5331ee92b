"""Eigenvalues of a matrix that is far from normal, which rounding moves a long way.

Hopping that prefers one direction is the usual cause. On an open chain a diagonal
similarity removes it, and costs no digits however large its entries are.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.spatial
from scipy.sparse import csgraph

from ...base.arrays import Array, Eigenpairs, with_int32
from ...base.tolerances import EPSILON, resolution
from .probes import random_phases
from .rounding import shaken

# Eigenvalues this close, relative to the norm, may be copies of one.
_DEGENERATE = 1e-10
# An entry this far below the largest may be noise.
_NOISE = 1e-13
# Eigenvalues that are less sure than this, relative to the largest, get a warning.
_TRUSTED = 1e-7
# Above `_SMALL` rows, up to `_TRIED` eigenvalues are tested one by one. That is faster
# than to find all of them again.
_SMALL, _TRIED = 64, 8


def _potential(sizes: sp.csr_array) -> Array:
    """Return logarithms that even out opposite entries along a spanning forest."""
    count = sizes.shape[0]
    links = sp.coo_array(sizes.minimum(sizes.T) > _NOISE * sizes.max())
    trees = csgraph.connected_components(links, directed=False)[1]
    roots = np.unique(trees, return_index=True)[1]
    # One more node joins the trees, so that one search finds them all.
    ends = np.append(links.row, np.full(len(roots), count)), np.append(links.col, roots)
    graph = with_int32(sp.csr_array((np.ones(len(ends[0])), ends), (count + 1,) * 2))
    parents, own = csgraph.breadth_first_order(graph, count)[1][:-1], np.arange(count)
    parents[roots] = roots
    down, up = np.ravel(sizes[own, parents]), np.ravel(sizes[parents, own])
    down[roots] = up[roots] = 1
    logs = np.log(down / up) / 2
    for _ in range(count.bit_length()):
        logs, parents = logs + logs[parents], parents[parents]
    return logs


def _balanced(matrix: sp.csr_array) -> tuple[sp.csr_array, Array] | None:
    """Return D⁻¹ · matrix · D and log D, if that is clearly nearer to normal."""
    sizes = abs(matrix)
    if not abs(sizes - sizes.T).max() > 1e-3 * sizes.max():
        return None
    logs, entries = _potential(sizes), matrix.tocoo(copy=True)
    moving = entries.row != entries.col
    before = scipy.linalg.norm(entries.data[moving])
    entries.data = entries.data * np.exp(
        np.minimum(logs[entries.col] - logs[entries.row], 50)
    )
    is_nearer = scipy.linalg.norm(entries.data[moving]) < (1 - 1e-7) * before
    return (sp.csr_array(entries), logs) if is_nearer else None


def without_one_way_links(matrix: sp.csr_array) -> sp.csr_array:
    """Return the diagonal blocks of a matrix that is block triangular in some order.

    They have its eigenvalues exactly, and none of the Jordan blocks that join them.
    """
    links = with_int32(sp.csr_array(matrix != 0))
    count, blocks = csgraph.connected_components(links, connection="strong")
    if count == 1:
        return matrix
    inner = matrix.copy()
    inner.data[np.repeat(blocks, np.diff(inner.indptr)) != blocks[inner.indices]] = 0
    inner.eliminate_zeros()
    return inner


def _is_hermitian(matrix: sp.csr_array) -> bool:
    """Return whether each entry of a balanced matrix mirrors its opposite."""
    return (abs(matrix - matrix.conj().T) - _NOISE * abs(matrix)).max() <= 0


def _unbalanced(columns: Array, logs: Array) -> Array:
    """Return a balanced matrix's eigenvectors as unit eigenvectors of the original."""
    with np.errstate(divide="ignore"):
        sizes = np.log(np.abs(columns)) + logs[:, None]
    scaled = np.exp(sizes - sizes.max(axis=0) + 1j * np.angle(columns))
    return scaled / np.linalg.norm(scaled, axis=0)


def orthonormal_eigenspaces(
    matrix: Array | sp.csr_array, values: Array, vectors: Array
) -> tuple[Array, Array]:
    """Make the eigenvectors of each degenerate eigenvalue orthonormal."""
    tolerance = resolution(values, _DEGENERATE)
    waiting = np.ones(len(values), dtype=bool)
    for first, value in enumerate(values):
        copies = np.flatnonzero(waiting & (np.abs(values - value) <= tolerance))
        if waiting[first] and len(copies) > 1:
            basis = np.linalg.qr(vectors[:, copies])[0]
            # A defective eigenvalue has too few eigenvectors for a basis.
            if np.abs(matrix @ basis - value * basis).max() <= 10 * tolerance:
                vectors[:, copies] = basis
        waiting[copies] = False
    return values, vectors


def distance(a: Array, b: Array) -> float:
    """Return how far the eigenvalues `b` stray from the nearest of `a`."""
    unit = np.abs(a).max() or 1
    points, others = (np.column_stack([x.real, x.imag]) / unit for x in (a, b))
    return float(scipy.spatial.KDTree(points).query(others)[0].max() * unit)


def solved(
    matrix: sp.csr_array, solve: Callable[[sp.csr_array, bool], Eigenpairs | None]
) -> Eigenpairs | None:
    """Return eigenpairs by way of a similar matrix that is nearer to normal, or None.

    `solve` takes a matrix, and whether it is Hermitian.
    """
    similar = _balanced(matrix)
    if not (found := similar and solve(similar[0], _is_hermitian(similar[0]))):
        return None
    values, size = found[0] + 0j, abs(matrix).max()
    if found[1] is None:
        return values, None
    states = _unbalanced(found[1], similar[1])
    if np.abs(matrix @ states - states * values).max() <= _DEGENERATE * size:
        return orthonormal_eigenspaces(matrix, values, states)
    # The way back has magnified the rounding in the states.
    if plain := solve(matrix, False):
        warn_of(distance(values, plain[0]), size)
    return plain


def _condition(matrix: Array, value: complex, size: float) -> float:
    """Return the condition number of one eigenvalue. `size` is the largest modulus."""
    shifted = np.divide(matrix, size, dtype=complex, order="F")
    shifted[np.diag_indices(len(matrix))] -= value / size + 1e-13 * (1 + 1j)
    getrf, getrs = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), [shifted])
    factors, probe = getrf(shifted, overwrite_a=True)[:2], random_phases(len(matrix))
    right, left = (getrs(*factors, probe, trans=side)[0] for side in (0, 2))
    with np.errstate(all="ignore"):
        norms = np.linalg.norm(left) * np.linalg.norm(right)
        return float(norms / abs(np.vdot(left, right)))


def rounding_error(matrix: Array, values: Array, wanted: Array) -> float:
    """Return how far rounding moves the `wanted` eigenvalues; 0 if clearly little."""
    size, norm = np.abs(values).max(), scipy.linalg.norm(matrix.ravel())
    if scipy.linalg.norm(values) >= (1 - 1e-13) * norm:
        return 0.0
    if len(values) > _SMALL and size and len(wanted) <= _TRIED:
        worst = max(_condition(matrix, x, size) for x in wanted)
        if worst * EPSILON * max(np.abs(matrix).max() / size, 1) < _TRUSTED / 1e3:
            return 0.0
    # Zeros stay zero, since a triangular matrix gives exact eigenvalues however
    # sensitive they are.
    return distance(np.linalg.eigvals(shaken(matrix).T), wanted)


def warn_of(error: float, size: float) -> None:
    """Warn if `error` matters for eigenvalues whose moduli reach `size`."""
    if error > _TRUSTED * size:
        # Two sets of ruined eigenvalues can lie nearer each other than to the true
        # ones.
        bound = 10.0 ** math.ceil(math.log10(error) + 1)
        warnings.warn(
            "The operator is so far from normal that rounding moves some of its "
            f"eigenvalues by up to about {bound:.0e}.",
            stacklevel=2,
        )
