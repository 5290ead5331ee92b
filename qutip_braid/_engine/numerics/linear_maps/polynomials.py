"""Series in Chebyshev's polynomials of a sparse Hermitian matrix, on several rows."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from ...base import kernels
from ...base.arrays import Array, empty, with_int32
from ...base.threads import mapped
from .base import COLUMNS
from .pieces import Piece

# The entries that are multiplied between two reports.
_WORK = 5e7


def loops_for(entries: float) -> Any:
    """Return the compiled loops, if there are any and a long series repays them."""
    return kernels.compiled(int(64 * entries), "numerics.linear_maps")


class Polynomials:
    """Polynomials of the X with ``matrix = centre + half * X``."""

    def __init__(self, matrix: sp.csr_array, centre: float, half: float) -> None:
        self.size, self.centre, self.half = matrix.shape[0], centre, half
        #: The number of rows that fill a cache line, and are taken together.
        self.batch = 2 * COLUMNS if matrix.dtype.kind == "f" else COLUMNS
        self.dtype, diagonal = matrix.dtype, matrix.diagonal()
        rest = sp.csr_array(matrix - sp.diags_array(diagonal))
        # In this order, the lines that a row reads are more often still in the cache.
        order = csgraph.reverse_cuthill_mckee(with_int32(rest), symmetric_mode=True)
        self._order, self._places = order, np.argsort(order)
        self._rest = sp.csr_array(rest[order][:, order] * (2 / half))
        self._rest.sort_indices()
        self._diagonal = (diagonal.real[order] - centre) * (2 / half)
        self._loops = loops_for(matrix.nnz)

    def _steps(self, weights: Array, vectors: Sequence[Array]) -> None:
        """Take a Clenshaw step for each weight. The last two `vectors` swap at each."""
        rest, (x, last, before) = self._rest, vectors
        if self._loops:
            piece = Piece.of(rest)
            matrix = *piece.valued(rest.data.view(float)), self.dtype.itemsize // 8
            flat = (each.reshape(-1) for each in (x, last, before))
            self._loops.clenshaw(*matrix, self._diagonal, weights, *flat)
            return
        for weight in weights:
            image = (rest @ last.view(self.dtype)).view(float)
            image += self._diagonal[:, None] * last
            image += weight * x
            np.subtract(image, before, out=before)
            last, before = before, last

    def __call__(
        self, weights: Any, rows: Array, spend: Callable[[float], None] = lambda _: None
    ) -> Array:
        """Return Σ weights[k] T_k(X) on each row. `spend` is told of the steps."""
        # Clenshaw's last step gives a series in the polynomials of the second kind.
        padded = np.concatenate([weights, [0, 0]])
        padded[0] *= 2
        first, *others = ((padded[:-2] - padded[2:]) / 2)[::-1]
        batches = np.split(rows, range(self.batch, len(rows), self.batch))
        x, last, before = empty(3, len(batches), self.size, COLUMNS).view(float)
        x[...] = before[...] = 0
        for batch, columns in zip(batches, x.view(self.dtype), strict=True):
            columns[:, : len(batch)] = batch.T[self._order]
        np.multiply(x, first, out=last)
        step = 2 * int(_WORK / (self._rest.nnz + self.size) / 2 + 1)
        for some in np.split(np.array(others), range(step, len(others), step)):
            steps = functools.partial(self._steps, some)
            mapped(steps, list(zip(x, last, before, strict=True)))
            spend(len(some))
        result = (before if len(others) % 2 else last).view(self.dtype)
        images = result.swapaxes(1, 2).reshape(-1, self.size)[: len(rows)]
        return images.take(self._places, axis=1)
