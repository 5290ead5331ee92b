"""A block of the matrix across a cut, which is built only when and where it is read.

All products here and in this package go to SciPy's BLAS. NumPy has one of its own,
whose idle threads would spin against it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ...._engine.base.arrays import Array

#: The entries that are worked on at a time, in cache.
PIECE = 2**14
# The longest dot product that OpenBLAS keeps on one thread, and that 32 bits can size.
_SERIAL, _LONGEST = 10_000, 2**30


def weight(array: Array) -> float:
    """Return the sum of the squared moduli of the entries."""
    reals = array.ravel("K").view(float)
    # Waking threads for every piece is slow whenever the cores are busy.
    step = _SERIAL if array.size <= 4 * PIECE else _LONGEST
    parts = (reals[k : k + step] for k in range(0, len(reals), step))
    return sum(blas.ddot(part, part) for part in parts)


class Axis(NamedTuple):
    """Some rows, or columns, of a matrix, each with a real factor."""

    places: Array
    factors: Array | None = None

    def pick(self, other: "Axis") -> "Axis":
        """Return the rows that `other` picks from these."""
        if self.factors is None:
            return Axis(self.places[other.places], other.factors)
        factors = self.factors[other.places]
        if other.factors is not None:
            factors = factors * other.factors
        return Axis(self.places[other.places], factors)


class _Term(NamedTuple):
    """Rows and columns of a C-ordered matrix, perhaps transposed afterwards."""

    matrix: Array
    rows: Axis
    columns: Axis
    transposed: bool = False

    def pick(self, rows: Axis, columns: Axis) -> "_Term":
        if self.transposed:
            rows, columns = columns, rows
        picked = self.rows.pick(rows), self.columns.pick(columns)
        return _Term(self.matrix, *picked, self.transposed)

    def read(self, rows: slice, columns: slice) -> Array:
        if self.transposed:
            rows, columns = columns, rows
        starts = self.rows.places[rows, None] * self.matrix.shape[1]
        entries = self.matrix.take(starts + self.columns.places[columns], mode="clip")
        if self.rows.factors is not None:
            entries *= self.rows.factors[rows, None]
        if self.columns.factors is not None:
            entries *= self.columns.factors[columns]
        return entries.T if self.transposed else entries


class Block:
    """A sum of submatrices, or the real part of a phase times such a sum."""

    def __init__(
        self,
        terms: list[_Term],
        phase: complex | None = None,
        whole: Array | None = None,
    ) -> None:
        self.terms, self.phase = terms, phase
        #: The sum as an array, if it is held as one.
        self.whole = whole
        first = terms[0]
        sides = len(first.rows.places), len(first.columns.places)
        self.shape = sides[::-1] if first.transposed else sides
        self.size = sides[0] * sides[1]
        self.is_real = phase is not None or first.matrix.dtype.kind == "f"
        self.itemsize = 8 if self.is_real else 16

    @classmethod
    def of(cls, matrix: Array) -> "Block":
        """Return a contiguous matrix as a block, without copying it."""
        transposed = not matrix.flags.c_contiguous
        source = matrix.T if transposed else matrix
        rows, columns = (Axis(np.arange(side)) for side in source.shape)
        return cls([_Term(source, rows, columns, transposed)], whole=matrix)

    @property
    def matrix(self) -> Array | None:
        """The block as an array, if that takes no work. It is not to be changed."""
        return self.whole if self.phase is None else None

    @property
    def T(self) -> "Block":
        terms = [_Term(*term[:3], not term.transposed) for term in self.terms]
        return Block(terms, self.phase, None if self.whole is None else self.whole.T)

    def pick(self, rows: Axis, columns: Axis) -> "Block":
        return Block([term.pick(rows, columns) for term in self.terms], self.phase)

    def real_part(self, phase: complex) -> "Block":
        return Block(self.terms, phase, self.whole)

    def __add__(self, other: "Block") -> "Block":
        return Block(self.terms + other.terms, self.phase)

    def read(self, rows: slice, columns: slice = slice(None)) -> Array:
        """Return a few entries, which are not to be changed."""
        if self.whole is not None:
            entries = self.whole[rows, columns]
        else:
            entries = self.terms[0].read(rows, columns)
            for term in self.terms[1:]:
                entries += term.read(rows, columns)
        if self.phase is None:
            return entries
        return entries.real if self.phase == 1 else (self.phase * entries).real

    def tiles(self, columns: range | None = None) -> Iterator[tuple[slice, slice]]:
        """Yield the places of pieces that fit in cache, and cover these columns."""
        columns = range(self.shape[1]) if columns is None else columns
        # Square tiles read a transposed matrix in whole cache lines.
        turned = any(term.transposed for term in self.terms)
        width = min(len(columns), 128 if turned else PIECE)
        height = max(PIECE // width, 1)
        for top in range(0, self.shape[0], height):
            for left in columns[::width]:
                right = min(left + width, columns.stop)
                yield slice(top, top + height), slice(left, right)

    def copy(self, columns: range | None = None) -> Array:
        """Return a new C-ordered array of these columns, or of all."""
        columns = range(self.shape[1]) if columns is None else columns
        if self.matrix is not None and self.matrix.flags.c_contiguous:
            return self.matrix[:, columns.start : columns.stop].copy()
        kind = float if self.is_real else complex
        result = np.empty((self.shape[0], len(columns)), kind)
        for rows, some in self.tiles(columns):
            target = slice(some.start - columns.start, some.stop - columns.start)
            result[rows, target] = self.read(rows, some)
        return result

    def panels(self, entries: float) -> Iterator[Array]:
        """Yield copies of runs of columns, of about `entries` entries each."""
        width = max(int(min(entries, self.size)) // self.shape[0], 1)
        for left in range(0, self.shape[1], width):
            yield self.copy(range(left, min(left + width, self.shape[1])))

    def is_within(self, allowed: float, other: "Block") -> bool:
        """Return whether the difference of two blocks has at most this weight."""
        for tile in self.tiles() if other.whole is not None else other.tiles():
            allowed -= weight(self.read(*tile) - other.read(*tile))
            if allowed < 0:
                return False
        return True
