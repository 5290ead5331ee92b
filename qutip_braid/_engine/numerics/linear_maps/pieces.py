"""Some rows of a sparse matrix, whose values may be held as codes for a short table."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array

#: The most values that a table has. It then stays in cache.
MOST_CODES = 2**13
#: What an entry with a code takes.
CODED_ENTRY_BYTES = 6


class Piece(NamedTuple):
    """Row k has the entries from ``ends[k]`` to ``ends[k + 1]``.

    Entry e has the value ``values[codes[e]]``, or ``values[e]`` if there are no codes.
    """

    ends: Array
    columns: Array
    values: Array
    codes: Array = np.zeros(0, dtype=np.uint16)

    @classmethod
    def of(cls, matrix: sp.csr_array) -> "Piece":
        """Return the rows of a matrix, sharing its arrays."""
        ends, columns = (
            x.astype(np.int32, copy=False) for x in (matrix.indptr, matrix.indices)
        )
        return cls(ends, columns, matrix.data)

    def matrix(self, width: int) -> sp.csr_array:
        """Return the rows as a matrix of `width` columns, which shares the arrays."""
        values = self.values.take(self.codes) if len(self.codes) else self.values
        arrays = values[: len(self.columns)], self.columns, self.ends
        return sp.csr_array(arrays, (len(self.ends) - 1, width))

    def valued(self, values: Array) -> "Piece":
        """Return the same entries, with other `values`."""
        return Piece(self.ends, self.columns, values, self.codes)
