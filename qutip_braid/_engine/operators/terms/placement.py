"""Placing a few-site operator along a chain."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ...base.indices import digits

Term = tuple[Sequence[int], sp.csr_array]


def wrapped(matrix: sp.csr_array, N: int, span: int, length: int) -> sp.csr_array:
    """Wind an operator on `span` sites round a shorter ring.

    Factors that land on one site multiply in their order: A ⊗ B on a ring of one
    is AB, which is what the transfer matrix of one site implies.
    """
    entries = matrix.tocoo()
    rows, columns = digits(entries.row, N, span), digits(entries.col, N, span)
    chained = (columns[:, : span - length] == rows[:, length:]).all(axis=1)
    last = [site + (span - 1 - site) // length * length for site in range(length)]
    place = N ** np.arange(length - 1, -1, -1)
    where = (rows[chained, :length] @ place, columns[chained][:, last] @ place)
    return sp.csr_array((entries.data[chained], where), shape=(N**length,) * 2)


def translates(
    matrix: sp.csr_array, N: int, span: int, length: int, ring: bool
) -> list[Term]:
    """Return the copies of an operator on `span` neighbouring sites along a chain."""
    if ring and span > length:
        matrix, span = wrapped(matrix, N, span, length), length
    starts = range(length if ring else length - span + 1)
    return [([(k + i) % length for i in range(span)], matrix) for k in starts]


def trimmed(matrix: sp.csr_array, N: int, span: int) -> tuple[list[int], sp.csr_array]:
    """Return the sites where `matrix` is not the identity, and its matrix on those."""
    kept = list(range(span))
    for site in reversed(range(span)):
        words = np.arange(matrix.shape[0]).reshape(N**site, N, -1)
        first = matrix[words[:, 0].ravel()][:, words[:, 0].ravel()]
        if len(kept) > 1 and matrix.nnz == N * first.nnz:
            others = (matrix[w.ravel()][:, w.ravel()] for w in words.swapaxes(0, 1)[1:])
            if not any((block != first).nnz for block in others):
                matrix = first
                kept.remove(site)
    return kept, matrix
