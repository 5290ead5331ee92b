"""A density matrix as a vector on sites of N² levels, and maps as local sums there.

Level N·a + b of a site stands for |a><b|. So neighbours stay neighbours, and a shift or
a mirror of the chain is one of the doubled chain.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, empty
from ...base.sites import Sites
from .operator import LocalSum
from .placement import Term
from .sparse import sparse_sum


def _halves(dims: Sites) -> Sites:
    """Return each site twice: once for the ket, and once for the bra."""
    return dims.part([k for k in range(dims.length) for _ in range(2)])


class Layout:
    """Where a vector holds each entry of a matrix on some sites.

    With one site, that is row by row.
    """

    def __init__(self, dims: Sites) -> None:
        halves = _halves(dims)
        self._states, self._legs, self._in_pairs = (
            dims.size,
            dims.sizes * 2,
            halves.sizes,
        )
        self._paired = np.arange(halves.length).reshape(2, -1).T.ravel()
        self._rows, self._columns = (
            halves.offsets(range(side, halves.length, 2)) for side in (0, 1)
        )

    def vector(self, matrix: Array) -> Array:
        """Return a matrix as a new array of one row."""
        row = empty(1, self._states**2)
        legs = matrix.reshape(self._legs)
        row.reshape(self._in_pairs)[...] = legs.transpose(self._paired)
        return row

    def matrix(self, row: Array) -> Array:
        """Return a vector as a new matrix."""
        legs = row.reshape(self._in_pairs).transpose(np.argsort(self._paired))
        return legs.copy().reshape(self._states, -1)

    def places(self, rows: Array, columns: Array) -> Array:
        """Return the indices in the vector of the entries at `rows` and `columns`."""
        return self._rows[rows] + self._columns[columns]


def _factors(op: LocalSum | None, side: int) -> list[Term]:
    """Return the terms on the ket (`side` 0) or bra (1) halves, and any constant."""
    constant, terms = (1, []) if op is None else (op.constant, op.terms)
    halves: list[Term] = [([2 * k + side for k in sites], m) for sites, m in terms]
    return halves + [([], sp.csr_array([[constant + 0j]]))] * bool(constant)


def doubled(
    dims: Sites, sandwiches: Sequence[tuple[LocalSum | None, LocalSum | None]]
) -> LocalSum:
    """Return the map ρ -> Σ AρB†, for the pairs (A, B). None is the identity."""
    terms: list[Term] = []
    constant = 0j
    # Along a uniform chain, most terms are the same matrix.
    built: dict[tuple, sp.csr_array] = {}
    for A, B in sandwiches:
        for kets, a in _factors(A, 0):
            for bras, b in _factors(B and B.conj(), 1):
                if not (halves := [*kets, *bras]):
                    constant += a[0, 0] * b[0, 0]
                    continue
                sites = sorted({half // 2 for half in halves})
                inside = [2 * sites.index(half // 2) + half % 2 for half in halves]
                arrays = (x for m in (a, b) for x in (m.data, m.indices, m.indptr))
                part = dims.part(sites)
                if (
                    key := (part, *inside, *(x.tobytes() for x in arrays))
                ) not in built:
                    term = inside, sp.csr_array(sp.kron(a, b, format="csr"))
                    built[key] = sparse_sum(_halves(part), [term])
                terms.append((sites, built[key]))
    return LocalSum(Sites(N * N for N in dims.sizes), terms, constant)
