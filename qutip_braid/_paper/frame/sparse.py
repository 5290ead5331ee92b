"""Explicit sparse matrices of frame operators, in the ordinary basis."""

import numpy as np
import scipy.sparse as sp

from ..._engine.base.arrays import Array
from ..._engine.base.overflow import power
from ..._engine.numerics.frame import site_matrix
from ..._engine.numerics.sweeps.kronecker import Kronecker
from ..words.necklaces import rotate
from .basis import pair_of
from .diagonals import Constant, Diagonal
from .operator import FrameOperator

_ENTRIES_PER_PIECE = 2**18
WORK_BYTES_PER_STATE = 100


class Convolution:
    """The distinct entries of a diagonal's matrix.

    It only swaps levels within their pairs, so it falls into one block for each
    word of pairs. There an entry depends on which sites are swapped, and on
    nothing else: the block is a convolution over XOR, and one Walsh transform of
    the diagonal, `kernel`, gives all its distinct entries.
    """

    def __init__(self, diagonal: Diagonal) -> None:
        N, length = diagonal.N, diagonal.length
        values, half = diagonal.values().astype(complex)[None], site_matrix(N, 0.5)
        self.kernel = Kronecker([half] * length).apply(values)[0]
        scale = Kronecker([np.abs(half)] * length).apply(np.abs(values) + 0j)[0].real
        self.kernel[np.abs(self.kernel) <= 4 * np.finfo(float).eps * scale] = 0
        self.pairs = np.zeros(1, dtype=np.int64)
        for _ in range(length):
            self.pairs = np.add.outer(self.pairs * N, pair_of(N)).ravel()
        # Sorted, each block is contiguous, and its positions are the bits of the swaps.
        self.order = np.argsort(self.pairs, kind="stable")
        self.position = np.empty_like(self.order)
        self.position[self.order] = np.arange(len(self.order))

    def at(self, rows: Array, columns: Array) -> Array:
        """Return the entries at these places."""
        block = self.position[self.pairs[rows]]
        inside = self.pairs[rows] == self.pairs[columns]
        swaps = (self.position[rows] - block) ^ (self.position[columns] - block)
        return self.kernel[self.order[block + swaps * inside]] * inside


def entries_at(op: FrameOperator, rows: Array, columns: Array) -> Array:
    """Return any entries of the matrix, in a few vectors of memory."""
    total = np.zeros(len(rows), dtype=complex)
    for steps, diagonal in op.terms.items():
        entries = Convolution(diagonal)
        for start in range(0, len(rows), _ENTRIES_PER_PIECE):
            part = slice(start, start + _ENTRIES_PER_PIECE)
            moved = rotate(columns[part].astype(np.int64), op.N, op.length, steps)
            total[part] += entries.at(rows[part], moved)
    return total


def _diagonal_rows(diagonal: Diagonal, rows: Array) -> sp.csr_array:
    entries = Convolution(diagonal)
    pairs, order, position = entries.pairs, entries.order, entries.position
    present = order[entries.kernel[order] != 0]
    swaps = position[present] - position[pairs[present]]
    weights = entries.kernel[present]

    first = np.searchsorted(pairs[present], pairs[rows], side="left")
    counts = np.searchsorted(pairs[present], pairs[rows], side="right") - first
    indptr = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    data = np.empty(indptr[-1], dtype=complex)
    indices = np.empty(indptr[-1], dtype=np.int32)
    step = max(_ENTRIES_PER_PIECE // max(int(counts.max()), 1), 1)
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        span = np.arange(indptr[start], indptr[min(start + step, len(rows))])
        entry = span + np.repeat(first[part] - indptr[:-1][part], counts[part])
        block = position[pairs[rows[part]]]
        bits = np.repeat(position[rows[part]] - block, counts[part]) ^ swaps[entry]
        indices[span] = order[np.repeat(block, counts[part]) + bits]
        data[span] = weights[entry]
    return sp.csr_array((data, indices, indptr), shape=(len(rows), len(pairs)))


def entry_bound(op: FrameOperator, height: int) -> float:
    """Return a bound on the entries in `height` rows of the explicit matrix."""
    # A row holds 2 entries for each site that is not at the middle level, at most.
    blocks = len(op.terms) * power(2 * op.N - op.N % 2, op.length)
    return max(min(height * op.width, blocks), 1)


def sparse_rows(op: FrameOperator, rows: Array) -> sp.csr_array:
    """Return some rows of the explicit matrix."""
    N, length, dimension, height = op.N, op.length, op.dimension, len(rows)
    total = sp.csr_array((height, dimension), dtype=complex)
    for steps, diagonal in op.terms.items():
        if isinstance(diagonal, Constant):
            data = np.full(height, diagonal.value, dtype=complex)
            part = sp.csr_array((data, rows, np.arange(height + 1)), shape=total.shape)
        else:
            part = _diagonal_rows(diagonal, rows)
        if steps:
            moved = rotate(np.arange(dimension, dtype=np.int32), N, length, -steps)
            arrays = part.data, moved[part.indices], part.indptr
            part = sp.csr_array(arrays, total.shape)
        total = total + part if total.nnz else part
    return total
