"""The null space of a tall sparse matrix, to rounding, and what is nearly in it."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.csgraph

from ..._engine.base.arrays import Array, with_int32

# Columns this near the span of the others are candidates, for a matrix of norm near 1.
_CANDIDATE = 1e-2
_COLUMNS_PER_PIECE = 512
# Seconds for the cube of the number of columns, and for a product of sparse entries.
_PER_CUBE, _PER_PRODUCT = 1e-11, 4e-9
# The rows of a sketch for each of its columns, and the most columns.
_SKETCH_HEIGHT, _WIDEST_SKETCH = 3, 8192
# What A†A costs from a sketch, beside its factorisation.
_SKETCH_COST = 6

# Told the shape of a dense array before it is made, and the seconds of work done.
Announce = Callable[[int, int], None]
Advance = Callable[[float], None]


def _costs(matrix: sp.csc_array) -> tuple[float, float]:
    """Return the seconds of forming A†A from the sparse A, and of factorising it."""
    products = float((np.bincount(matrix.indices).astype(float) ** 2).sum())
    cube = matrix.shape[1] ** 3 * (4 if matrix.dtype.kind == "c" else 1)
    return _PER_PRODUCT * products, _PER_CUBE * cube


def _is_worth_sketching(matrix: sp.csc_array) -> bool:
    (height, width), (forming, factorising) = matrix.shape, _costs(matrix)
    fits = width <= _WIDEST_SKETCH and height > 2 * _SKETCH_HEIGHT * width
    return fits and forming > 1e-3 + _SKETCH_COST * factorising


def expected_seconds(matrix: sp.csc_array) -> float:
    """Return about how long `smallest_singular` takes."""
    forming, factorising = _costs(matrix)
    if _is_worth_sketching(matrix):
        forming = _SKETCH_COST * factorising
    return forming + factorising


def _sketch(matrix: sp.csc_array) -> Array:
    """Return a few random sums of the rows, which kill whatever the matrix kills."""
    (height, width), generator = matrix.shape, np.random.default_rng(0)
    rows = generator.integers(_SKETCH_HEIGHT * width, size=2 * height)
    signs = generator.choice([-(0.5**0.5), 0.5**0.5], 2 * height)
    starts = np.arange(0, 2 * height + 1, 2)
    mixer = sp.csc_array((signs, rows, starts), shape=(_SKETCH_HEIGHT * width, height))
    sketch = np.empty((mixer.shape[0], width), dtype=matrix.dtype, order="F")
    for start in range(0, width, _COLUMNS_PER_PIECE):
        piece = slice(start, start + _COLUMNS_PER_PIECE)
        sketch[:, piece] = (mixer @ matrix[:, piece]).toarray()
    return sketch


def _gram(matrix: sp.csc_array, advance: Advance) -> Array:
    """Return the lower triangle of A†A, in pieces: the sparse whole is far larger."""
    width, seconds = matrix.shape[1], _costs(matrix)[0]
    gram = np.zeros((width, width), dtype=matrix.dtype, order="F")
    for start in range(0, width, _COLUMNS_PER_PIECE):
        piece = slice(start, start + _COLUMNS_PER_PIECE)
        rows = matrix[:, piece].T @ matrix[:, start:].conj().tocsr()
        gram[start:, piece] = rows.toarray().T
        advance(seconds * rows.shape[0] / width)
    return gram


def _candidates(matrix: sp.csc_array, announce: Announce, advance: Advance) -> Array:
    """Return orthonormal columns whose span holds all that the matrix nearly kills.

    Pivoted Cholesky of A†A picks well-conditioned columns of A. Each other column is
    fitted by them, and the fit is refined with A itself, as A†A has half the digits.
    """
    (height, width), factorising = matrix.shape, _costs(matrix)[1]
    if _is_worth_sketching(matrix):
        announce(_SKETCH_HEIGHT * width, width)
        matrix = _sketch(matrix)
        gram = np.asfortranarray(matrix.conj().T @ matrix)
        advance(_SKETCH_COST * factorising)
    else:
        gram = _gram(matrix, advance)
    if gram.diagonal().real.max() <= _CANDIDATE**2:
        announce(max(height, width), width)
        return np.eye(width)
    pstrf, potrs = scipy.linalg.get_lapack_funcs(("pstrf", "potrs"), (gram,))
    factor, pivots, rank, _ = pstrf(gram, _CANDIDATE**2, lower=1, overwrite_a=1)
    advance(factorising)
    announce(max(height, width), width - rank)
    vectors, order = np.zeros((width, width - rank), dtype=matrix.dtype), pivots - 1
    if rank == width:
        return vectors
    vectors[order[rank:]] = np.eye(width - rank)
    # Padded with the identity, the factor serves in place.
    factor[rank:] = 0
    factor[rank:, rank:] = np.eye(width - rank)
    adjoint = matrix.conj().T
    for _ in range(2):
        errors = (adjoint @ (matrix @ vectors))[order]
        vectors[order[:rank]] -= potrs(factor, errors, lower=1)[0][:rank]
    return np.linalg.qr(vectors)[0]


def smallest_singular(
    matrix: sp.csc_array, announce: Announce, advance: Advance
) -> tuple[Array, Array]:
    """Return the singular values near 0, and their right vectors as columns."""
    vectors = _candidates(matrix, announce, advance)
    count = vectors.shape[1]
    if not count or not matrix.nnz:
        return np.zeros(count), vectors
    _, singular, right = np.linalg.svd(np.linalg.qr(matrix @ vectors, mode="r"))
    return np.pad(singular, (0, count - len(singular))), vectors @ right.conj().T


def blocks(matrix: sp.csc_array) -> Iterator[tuple[Array, sp.csc_array]]:
    """Yield the sets of columns that share no row, each with its own rows."""
    height, width = matrix.shape
    starts = np.concatenate([matrix.indptr, np.full(height, matrix.nnz)])
    links = np.ones(matrix.nnz), matrix.indices + width, starts
    graph = with_int32(sp.csr_array(links, shape=(width + height,) * 2))
    labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    # Each row's place among those of its block.
    owners, places = labels[width:], np.empty(height, dtype=np.int64)
    heights = np.bincount(owners, minlength=labels.max() + 1)
    order, firsts = np.argsort(owners, kind="stable"), heights.cumsum() - heights
    places[order] = np.arange(height) - firsts[owners[order]]
    for label in np.unique(labels[:width]):
        columns = np.flatnonzero(labels[:width] == label)
        block, shape = matrix[:, columns], (max(heights[label], 1), len(columns))
        arrays = block.data, places[block.indices], block.indptr
        yield columns, sp.csc_array(arrays, shape=shape)
