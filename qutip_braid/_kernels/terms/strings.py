"""The one way to write an operator as a sum of strings of one-site matrices.

On each site a string has the identity, or a matrix unit |a><b| other than |0><0|. It is
named as the entry (row, column) with those digits, and with (0, 0) for the identity.
Its coefficient depends only on the entries in its own row, and in the rows made from
that by putting sites at level 0. So a local sum can be read from a few rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..words.indices import digits, word_offsets
from .placement import Term

_NOISE = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class Strings:
    """Coefficients, each with the size of the numbers that were added to make it."""

    rows: Array
    columns: Array
    values: Array
    sizes: Array

    @classmethod
    def total(cls, parts: Sequence["Strings"]) -> "Strings":
        """Return the sum, without the strings of which only rounding is left."""
        rows, columns, values, sizes = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("rows", "columns", "values", "sizes")
        )
        order = np.lexsort((columns, rows))
        rows, columns = rows[order], columns[order]
        steps = np.diff(rows, prepend=-1) | np.diff(columns, prepend=-1)
        starts = np.flatnonzero(steps)
        values, sizes = (np.add.reduceat(x[order], starts) for x in (values, sizes))
        kept = np.abs(values) > _NOISE * sizes
        return cls(rows[starts][kept], columns[starts][kept], values[kept], sizes[kept])

    @classmethod
    def constant(cls, value: complex) -> "Strings":
        """Return a multiple of the identity."""
        zero = np.zeros(1, dtype=np.int64)
        return cls(zero, zero, np.array([value], dtype=complex), np.array([abs(value)]))

    @classmethod
    def of(
        cls, N: int, length: int, matrix: sp.csr_array, words: Array | None = None
    ) -> "Strings":
        """Expand a matrix, or one of which only the rows at `words` are given."""
        entries = matrix.tocoo()
        rows = (entries.row if words is None else words[entries.row]).astype(np.int64)
        values = entries.data.astype(complex)
        found = cls(rows, entries.col.astype(np.int64), values, np.abs(values))
        for place in N ** np.arange(length):
            # |0><0| is the identity less the other |a><a|.
            blank = (found.rows // place % N == 0) & (found.columns // place % N == 0)
            parts = [found]
            for step in place * np.arange(1, N):
                on = blank
                if words is not None:
                    on = blank & np.isin(found.rows + step, words)
                moved = found.rows[on] + step, found.columns[on] + step
                parts.append(cls(*moved, -found.values[on], found.sizes[on]))
            found = cls.total(parts)
        return found

    def placed(self, N: int, length: int, sites: Sequence[int]) -> "Strings":
        """Return the strings of a term, on its sites of a longer chain."""
        offsets = word_offsets(N, length, sites)
        rows, columns = offsets[self.rows], offsets[self.columns]
        return Strings(rows, columns, self.values, self.sizes)

    def __neg__(self) -> "Strings":
        return Strings(self.rows, self.columns, -self.values, self.sizes)

    def adjoint(self) -> "Strings":
        return Strings(self.columns, self.rows, self.values.conj(), self.sizes)

    def supports(self, N: int, length: int) -> Array:
        """Return, for each string and site, whether it is other than the identity."""
        return (digits(self.rows, N, length) | digits(self.columns, N, length)) > 0

    def terms(self, N: int, length: int) -> tuple[list[Term], complex]:
        """Return one term for each set of sites that strings act on, and a constant."""
        rows, columns = digits(self.rows, N, length), digits(self.columns, N, length)
        every = self.supports(N, length)
        supports, owners = np.unique(every, axis=0, return_inverse=True)
        terms: list[Term] = []
        constant = 0j
        for number, support in enumerate(supports):
            mine, span = owners.ravel() == number, int(support.sum())
            place = N ** np.arange(span)[::-1]
            where = rows[mine][:, support] @ place, columns[mine][:, support] @ place
            if span:
                matrix = sp.csr_array((self.values[mine], where), (N**span,) * 2)
                terms.append((np.flatnonzero(support).tolist(), matrix))
            else:
                constant = complex(self.values[mine][0])
        return terms, constant
