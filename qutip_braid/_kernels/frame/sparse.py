"""Explicit sparse matrices of frame operators, in the ordinary basis."""

import numpy as np
import scipy.sparse as sp

from ... import _limits
from ..arrays import Array
from ..sweeps.kronecker import Kronecker
from ..terms.placement import translates
from ..terms.sparse import local_sum
from ..words.necklaces import rotate
from .basis import pair_of, site_matrix, two_site_matrix
from .diagonals import BondSum, Constant, Diagonal
from .operator import FrameOperator

_INSTEAD = (
    'Keep the matrix-free dtype="braid", which multiplies states and has a spectrum, '
    "or shorten the chain."
)
_ENTRIES_PER_PIECE = 2**18
_WORK_BYTES_PER_STATE = 100


def _bond_sum(diagonal: BondSum, what: str) -> sp.csr_array:
    N, length = diagonal.N, diagonal.length
    distinct = {table.tobytes(): table for table in diagonal.tables}
    copies = {
        key: translates(two_site_matrix(table), N, 2, length, ring=True)
        for key, table in distinct.items()
    }
    terms = [copies[table.tobytes()][k] for k, table in enumerate(diagonal.tables)]
    return local_sum(N, length, terms, what, _INSTEAD)


def _convolution(diagonal: Diagonal, rows: Array) -> sp.csr_array:
    """Return some rows of any diagonal.

    It only swaps levels within their pairs, so it falls into one block for each
    word of pairs. There an entry depends on which sites are swapped, and on
    nothing else: the block is a convolution over XOR, and one Walsh transform of
    the diagonal gives all its distinct entries.
    """
    N, length = diagonal.N, diagonal.length
    values, half = diagonal.values().astype(complex)[None], site_matrix(N, 0.5)
    kernel = Kronecker([half] * length).apply(values)[0]
    scale = Kronecker([np.abs(half)] * length).apply(np.abs(values) + 0j)[0].real

    pairs = np.zeros(1, dtype=np.int64)
    for _ in range(length):
        pairs = np.add.outer(pairs * N, pair_of(N)).ravel()
    # Sorted, each block is contiguous, and its positions are the bits of the swaps.
    order = np.argsort(pairs, kind="stable")
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    noise = 4 * np.finfo(float).eps * scale
    present = order[(np.abs(kernel) > noise)[order]]
    swaps, weights = position[present] - position[pairs[present]], kernel[present]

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
    return sp.csr_array((data, indices, indptr), shape=(len(rows), N**length))


def to_sparse(op: FrameOperator, rows: Array | None = None) -> sp.csr_array:
    """Return the explicit matrix, or some of its rows."""
    N, length, dimension = op.N, op.length, op.dimension
    what = f"The explicit matrix on {N}^{length} states"
    if rows is None and op.is_diagonal and isinstance(diagonal := op.term(0), BondSum):
        return _bond_sum(diagonal, what)

    height = dimension if rows is None else len(rows)
    # A row holds 2 entries for each site that is not at the middle level, at most.
    blocks = len(op.terms) * _limits.power(2 * N - N % 2, length)
    entries = max(min(height * op.width, blocks), 1)
    work = _WORK_BYTES_PER_STATE * dimension / _limits.SPARSE_ENTRY_BYTES
    copies = min(len(op.terms), 3) + work / entries
    _limits.require_sparse(entries, what, _INSTEAD, copies)

    rows = np.arange(dimension) if rows is None else rows
    total = sp.csr_array((height, dimension), dtype=complex)
    for steps, diagonal in op.terms.items():
        if isinstance(diagonal, Constant):
            data = np.full(height, diagonal.value, dtype=complex)
            part = sp.csr_array((data, rows, np.arange(height + 1)), shape=total.shape)
        else:
            part = _convolution(diagonal, rows)
        if steps:
            moved = rotate(np.arange(dimension, dtype=np.int32), N, length, -steps)
            part = sp.csr_array(
                (part.data, moved[part.indices], part.indptr), total.shape
            )
        total = total + part if total.nnz else part
    return total
