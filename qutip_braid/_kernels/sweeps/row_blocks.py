"""A sparse matrix held as runs of rows, whose product is spread over threads."""

import functools

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from .threads import mapped

_ENTRIES_PER_PIECE = 2**18


class RowBlocks:
    """A square matrix. It is real if all its pieces are."""

    def __init__(self, pieces: list[sp.csr_array]) -> None:
        self.dtype = np.result_type(*(piece.dtype for piece in pieces))
        self.pieces, self.shape = pieces, (pieces[0].shape[1],) * 2
        self._ends = np.cumsum([0] + [piece.shape[0] for piece in pieces])

    @classmethod
    def of(cls, matrix: sp.csr_array) -> "RowBlocks":
        """Cut a matrix into pieces."""
        step = max(_ENTRIES_PER_PIECE * matrix.shape[0] // (matrix.nnz or 1), 1)
        return cls([matrix[k : k + step] for k in range(0, matrix.shape[0], step)])

    def whole(self) -> sp.csr_array:
        """Return a new matrix, with no entry twice."""
        first, *others = self.pieces
        matrix = sp.csr_array(sp.vstack(self.pieces)) if others else first.copy()
        matrix.sum_duplicates()
        return matrix

    def toarray(self) -> Array:
        """Return a dense matrix."""
        if len(self.pieces) == 1:
            return self.pieces[0].toarray()
        dense = np.zeros(self.shape, dtype=self.dtype)
        for piece, first in zip(self.pieces, self._ends, strict=False):
            dense[first : first + piece.shape[0]] = piece.toarray()
        return dense

    @functools.cached_property
    def norm(self) -> float:
        """A bound on the moduli of the eigenvalues."""
        ones = np.ones(self.shape[0])
        moduli = (
            sp.csr_array((np.abs(p.data), p.indices, p.indptr), p.shape)
            for p in self.pieces
        )
        return max(float((piece @ ones).max(initial=0)) for piece in moduli)

    def __matmul__(self, x: Array) -> Array:
        x = np.ascontiguousarray(x)
        if self.dtype.kind == "f" and x.dtype.kind == "c":
            # SciPy would make the matrix complex first.
            parts = x.reshape(len(x), -1).view(float)
            return (self @ parts).view(complex).reshape(x.shape)
        out = np.empty(x.shape, dtype=np.result_type(x, self.dtype))

        def multiply(index: int) -> None:
            out[self._ends[index] : self._ends[index + 1]] = self.pieces[index] @ x

        mapped(multiply, range(len(self.pieces)))
        return out
