"""A vector that is laid out as the rows of some matrices, called *blocks*."""

from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array

# The amplitudes in one task for a thread.
_TASK = 2**16


class Layout:
    """Each left state has one row, and the rows follow each other in the vector.

    The row of left state l has the `widths[l]` right states from ``bases[l]`` on. The
    rows with one base make a block.
    """

    def __init__(self, bases: Array, widths: Array) -> None:
        self.bases, self.widths = bases, widths
        self.starts = np.cumsum(widths, dtype=np.int64) - widths
        self.size = int(widths.sum())
        order = np.argsort(bases, kind="stable").astype(np.int64)
        #: The left states of each block.
        self.blocks = np.split(order, np.flatnonzero(np.diff(bases[order])) + 1)

    def columns(self, rows: Array) -> slice:
        """Return the right states of some `rows` of one block."""
        base = int(self.bases[rows[0]])
        return slice(base, base + int(self.widths[rows[0]]))

    def tasks(self, height: int = 1) -> Iterator[Array]:
        """Yield runs of rows of each block, in multiples of `height` but the last."""
        for rows in self.blocks:
            step = height * max(_TASK // height // int(self.widths[rows[0]]), 1)
            yield from np.split(rows, range(step, len(rows), step))

    def _windows(self, x: Array, rows: Array) -> Array:
        width = int(self.widths[rows[0]])
        shape = self.size - width + 1, width
        return np.lib.stride_tricks.as_strided(x, shape, x.strides * 2)

    def read(self, x: Array, rows: Array) -> Array:
        """Return some `rows` of one block of the vector `x`, as a new matrix."""
        return self._windows(x, rows)[self.starts[rows]]

    def write(self, x: Array, rows: Array, matrix: Array) -> None:
        """Set some `rows` of one block of the vector `x`."""
        self._windows(x, rows)[self.starts[rows]] = matrix
