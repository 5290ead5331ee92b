"""The one way to write an operator as a sum of strings of one-site matrices.

On each site a string has the identity, or a matrix unit |a><b| other than |0><0|. It is
named as the entry (row, column) with those digits, and with (0, 0) for the identity.
Its coefficient depends only on the entries in its own row, and in the rows made from
that by putting sites at level 0. So a local sum can be read from a few rows.

With fermions, the units stand in the order of their sites, and those that change a
site's parity anticommute.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.sites import Sites
from .fermions import exchanges, unit_signs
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
        is_new = np.ones(len(rows), dtype=bool)
        is_new[1:] = (rows[1:] != rows[:-1]) | (columns[1:] != columns[:-1])
        starts = np.flatnonzero(is_new)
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
        cls,
        dims: Sites,
        matrix: sp.csr_array,
        words: Array | None = None,
        sizes: Array | None = None,
    ) -> "Strings":
        """Expand a matrix, or one of which only the rows at `words` are given.

        `sizes` has that of the numbers that made each entry, if those were larger.
        """
        words_of_rows = np.arange(matrix.shape[0]) if words is None else words
        rows = words_of_rows.astype(np.int64).repeat(np.diff(matrix.indptr))
        values, columns = matrix.data.astype(complex), matrix.indices.astype(np.int64)
        if dims.has_fermions:
            values *= unit_signs(dims, rows, columns)
        found = cls(rows, columns, values, np.abs(values) if sizes is None else sizes)
        for place, N in zip(dims.strides[::-1], dims.sizes[::-1], strict=True):
            # |0><0| is the identity less the other |a><a|.
            blank = (found.rows // place % N == 0) & (found.columns // place % N == 0)
            steps = np.repeat(place * np.arange(1, N), blank.sum())
            on = np.tile(np.flatnonzero(blank), N - 1)
            if words is not None:
                is_given = np.isin(found.rows[on] + steps, words)
                on, steps = on[is_given], steps[is_given]
            moved = found.rows[on] + steps, found.columns[on] + steps
            found = cls.total([found, cls(*moved, -found.values[on], found.sizes[on])])
        return found

    def reordered(self, dims: Sites, places: Sequence[int]) -> Array:
        """Return the values, once the units are sorted by the `places` of the sites."""
        if not dims.has_fermions:
            return self.values
        changes = dims.odd(self.rows) ^ dims.odd(self.columns)
        return self.values * exchanges(changes, places)

    def placed(self, dims: Sites, sites: Sequence[int]) -> "Strings":
        """Return the strings of a term, on its sites of a longer chain."""
        offsets = dims.offsets(sites)
        rows, columns = offsets[self.rows], offsets[self.columns]
        values = self.reordered(dims.part(sites), sites)
        return Strings(rows, columns, values, self.sizes)

    def moved(self, dims: Sites, image: Sequence[int]) -> "Strings":
        """Return the strings with each site taken to its image."""
        strides = dims.strides[list(image)]
        rows, columns = (dims.digits(x) @ strides for x in (self.rows, self.columns))
        values = self.reordered(dims, image)
        return self.total([Strings(rows, columns, values, self.sizes)])

    def __mul__(self, weights: float | Array) -> "Strings":
        return Strings(self.rows, self.columns, weights * self.values, self.sizes)

    def __neg__(self) -> "Strings":
        return self * -1

    def adjoint(self, dims: Sites) -> "Strings":
        values = self.reordered(dims, range(dims.length)[::-1]).conj()
        return Strings(self.columns, self.rows, values, self.sizes)

    def traces(self, dims: Sites, site: int) -> "Strings":
        """Return the partial trace over a site's units, with the identity there."""
        stride, size = dims.strides[site], dims.sizes[site]
        a, b = self.rows // stride % size, self.columns // stride % size
        on = np.flatnonzero((a == b) & (a > 0))
        rows, columns = (x[on] - stride * a[on] for x in (self.rows, self.columns))
        return Strings(rows, columns, self.values[on] / size, self.sizes[on])

    def traceless(self, dims: Sites, way: int = 1) -> "Strings":
        """Return the coefficients if a diagonal unit stands for itself less its trace.

        With the `way` -1, it turns such coefficients back.
        """
        total = self
        for site in range(dims.length):
            total = self.total([total, total.traces(dims, site) * way])
        return total

    def supports(self, dims: Sites) -> Array:
        """Return, for each string and site, whether it is other than the identity."""
        return (dims.digits(self.rows) | dims.digits(self.columns)) > 0

    def terms(self, dims: Sites) -> tuple[list[Term], complex]:
        """Return one term for each set of sites that strings act on, and a constant."""
        rows, columns = dims.digits(self.rows), dims.digits(self.columns)
        every = self.supports(dims)
        supports, owners = np.unique(every, axis=0, return_inverse=True)
        terms: list[Term] = []
        constant = 0j
        for number, support in enumerate(supports):
            mine, sites = owners.ravel() == number, np.flatnonzero(support).tolist()
            part, values = dims.part(sites), self.values[mine]
            where = tuple(x[mine][:, support] @ part.strides for x in (rows, columns))
            if part.has_fermions:
                values = values * unit_signs(part, *where)
            if sites:
                terms.append((sites, sp.csr_array((values, where), (part.size,) * 2)))
            else:
                constant = complex(self.values[mine][0])
        return terms, constant
