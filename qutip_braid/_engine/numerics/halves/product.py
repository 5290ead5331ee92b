"""A X = left · X + X · rightᵀ + a diagonal + the terms that cross the cut."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from ...base import kernels
from ...base.arrays import Array, empty, with_int32
from ...base.caching import cached_property
from ...base.threads import mapped, spread
from ...base.tolerances import ROUNDING
from ..linear_maps.base import LinearMap, Step, on_vectors
from .layout import Layout

#: The floats that the compiled loop adds up at once, and the columns in one turn of it.
WIDTH, CHUNK = 16, 64
LOOPS = "numerics.halves"

_Kernel = Callable[[Array, Array, float], float]


class Crossing(NamedTuple):
    """It adds a matrix times the rows `sources` to the `rows`.

    Each of the two lies in one block, and the matrix counts from their first columns.
    """

    rows: Array
    sources: Array
    matrix: tuple[Array, Array, Array]

    def reach(self, axis: int) -> float:
        """Return the largest sum of moduli in a row of the matrix; for 1, a column."""
        return np.bincount(self.matrix[axis], np.abs(self.matrix[2])).max()


def _joined(parts: Sequence[Array], dtype: Any) -> Array:
    return np.concatenate([np.zeros(0, dtype), *parts]).astype(dtype, copy=False)


class HalvesProduct(LinearMap):
    """`left` and `right` act within each block, and have nothing on their diagonals.

    The diagonal is ``left_diagonal[l] + Σ_k factors[l, k] · diagonals[r, k]``. The
    `factors` are real, and 1 for k = 0.
    """

    def __init__(
        self,
        layout: Layout,
        left: sp.csr_array,
        right: sp.csr_array,
        left_diagonal: Array,
        factors: Array,
        diagonals: Array,
        crossings: Sequence[Crossing],
        constant: complex,
    ) -> None:
        self.layout, self.size, self.constant = layout, layout.size, constant
        values = [left.data, right.data, left_diagonal, diagonals]
        values += [each.matrix[2] for each in crossings]
        self.dtype = np.dtype(complex if any(x.imag.any() for x in values) else float)
        left_diagonal, diagonals = self._own(left_diagonal), self._own(diagonals)
        # A large field cancels between the halves. That is done once, and not in every
        # product, whose rounding would swamp the other terms.
        for rows in layout.blocks:
            common = left_diagonal[rows[0]]
            left_diagonal[rows] -= common
            diagonals[layout.columns(rows), 0] += common
        self._left, self._right, self._left_diagonal = left, right, left_diagonal
        self._factors, self._diagonals, self._crossings = factors, diagonals, crossings

    def _own(self, values: Array) -> Array:
        """Return a copy of `values` in the map's `dtype`."""
        return np.array(values.real if self.dtype.kind == "f" else values, self.dtype)

    @property
    def weights_of_halves(self) -> tuple[Array, Array] | None:
        """If A is a diagonal on the left plus one on the right, those two."""
        is_plain = not (self._left.nnz or self._right.nnz or self._crossings)
        if is_plain and self._factors.shape[1] == 1:
            return self._left_diagonal, self._diagonals[:, 0]
        return None

    def connects(self, rows: Array) -> bool:
        """Return whether `left` and `right` connect all the block of these `rows`."""
        columns = self.layout.columns(rows)
        parts = self._left[rows][:, rows], self._right[columns, columns]
        largest = max(np.abs(x.data).max(initial=0) for x in parts)
        graphs = (with_int32(abs(x) > ROUNDING * largest) for x in parts)
        return all(
            csgraph.connected_components(x, directed=False)[0] == 1 for x in graphs
        )

    def _radii(self, axis: int) -> tuple[Array, Array]:
        """Return each half's sums of moduli: in rows, or in columns if `axis` is 1."""
        left, right = (abs(x).sum(axis=1 - axis) for x in (self._left, self._right))
        left = left.astype(float)
        for each in self._crossings:
            left[each[axis]] += each.reach(axis)
        return left, right

    def _highest(self, turn: complex, radii: tuple[Array, Array]) -> float:
        """Return Gershgorin's upper bound on the real part of `turn` · A."""
        tops = []
        for rows in self.layout.blocks:
            columns = self.layout.columns(rows)
            right = (turn * self._diagonals[columns]).real.copy()
            right[:, 0] += radii[1][columns]
            left = (turn * self._left_diagonal[rows]).real + radii[0][rows]
            tops.append((left + (self._factors[rows] * right.max(axis=0)).sum(1)).max())
        return float(np.max(tops))

    def bounds(self, hermitian: bool) -> tuple[complex, complex]:
        both = [self._radii(axis) for axis in range(2 - hermitian)]

        def highest(turn: complex) -> float:
            return sum(self._highest(turn, radii) for radii in both) / len(both)

        if hermitian:
            return -highest(-1), highest(1)
        return complex(-highest(-1), -highest(1j)), complex(highest(1), highest(-1j))

    def step(self, factor: complex = 1, shift: complex = 0) -> Step:
        is_real = self.dtype.kind == "f" and not (factor.imag or shift.imag)
        factor, shift = (x.real if is_real else complex(x) for x in (factor, shift))

        def scaled(values: Array) -> Array:
            return factor * self._own(values)

        diagonals = self._diagonals - shift * (np.arange(self._factors.shape[1]) == 0)
        left = sp.csr_array(self._left + sp.diags_array(self._left_diagonal))
        loops = kernels.compiled(self.size, LOOPS)
        make = functools.partial(self._compiled, loops) if loops else self._with_numpy
        return on_vectors(make(left, factor * diagonals, scaled))

    @cached_property
    def _links(self) -> tuple[Array, Array, Array]:
        """By the row that it leads to, each source's start and its matrix's entries."""
        crossings, layout = self._crossings, self.layout
        rows = _joined([x.rows for x in crossings], np.int64)
        sources = _joined([x.sources for x in crossings], np.int64)
        stops = np.cumsum([0, *(len(x.matrix[2]) for x in crossings)], dtype=np.int64)
        spans = np.column_stack([stops[:-1], stops[1:]])
        spans = spans.repeat([len(x.rows) for x in crossings], axis=0)
        order = np.argsort(rows, kind="stable")
        ends = np.searchsorted(rows[order], np.arange(len(layout.starts) + 1))
        starts = layout.starts[sources[order]]
        return ends.astype(np.int32), starts.astype(np.int32), spans[order]

    def _compiled(
        self,
        loops: Any,
        left: sp.csr_array,
        diagonals: Array,
        scaled: Callable[[Array], Array],
    ) -> _Kernel:
        layout, right = self.layout, self._right

        def sparse(first: Array, second: Array, values: Array) -> tuple[Array, ...]:
            return (
                first.astype(np.int32),
                second.astype(np.int32),
                scaled(values).view(float),
            )

        bases = np.zeros(right.shape[0], dtype=np.int64)
        for rows in layout.blocks:
            bases[layout.columns(rows)] = layout.bases[rows[0]]
        kinds = np.int32, np.int32, complex
        across = (
            _joined([x.matrix[k] for x in self._crossings], kinds[k]) for k in range(3)
        )
        tables = (
            sparse(left.indptr, layout.starts[left.indices], left.data),
            sparse(right.indptr, right.indices - bases[right.indices], right.data),
            self._links,
            sparse(*across),
            self._factors,
            diagonals.reshape(-1).view(float),
            diagonals.itemsize // 8,
            layout.starts,
        )
        tasks = [(rows, layout.columns(rows)) for rows in layout.tasks(WIDTH)]
        lines = 1 + CHUNK + self._factors.shape[1] + int(layout.widths.max())

        def kernel(x: Array, out: Array, keep: float) -> float:
            vectors = x.itemsize // 8, x.view(float), keep, out.view(float)
            dots = np.empty(len(tasks))

            def work(queue: Iterator[int]) -> None:
                spare = np.empty(WIDTH, np.int64), empty(WIDTH // 2 * lines).view(float)
                for k in queue:
                    rows, columns = tasks[k]
                    block = rows, columns.start, columns.stop - columns.start
                    dots[k] = loops.strips(*tables, *block, *vectors, *spare)

            spread(work, len(tasks))
            return dots.sum()

        return kernel

    def _with_numpy(
        self, left: sp.csr_array, diagonals: Array, scaled: Callable[[Array], Array]
    ) -> _Kernel:
        layout = self.layout

        def own(matrix: Any) -> sp.csr_array:
            matrix = sp.csr_array(matrix)
            return sp.csr_array(
                (scaled(matrix.data), matrix.indices, matrix.indptr), matrix.shape
            )

        def in_block(rows: Array) -> Callable[[Array, Array, float], float]:
            columns, base = layout.columns(rows), layout.bases[rows[0]]
            A, B = own(left[rows][:, rows]), own(self._right[columns, columns])
            factors, kinds = np.unique(self._factors[rows], axis=0, return_inverse=True)
            across = [
                (np.searchsorted(rows, x.rows), x.sources, own(self._matrix_of(x)))
                for x in self._crossings
                if layout.bases[x.rows[0]] == base
            ]

            def multiply(x: Array, out: Array, keep: float) -> float:
                X = layout.read(x, rows)
                Y = A @ X
                Y += (B @ X.T).T
                table = np.einsum("lk,rk->lr", factors, diagonals[columns])
                Y += table.take(kinds.ravel(), axis=0) * X
                for places, sources, matrix in across:
                    Y[places] += (matrix @ layout.read(x, sources).T).T
                if keep:
                    Y += keep * layout.read(out, rows)
                layout.write(out, rows, Y)
                return np.einsum("ij,ij->", X.view(float), Y.view(float))

            return multiply

        blocks = list(map(in_block, layout.blocks))
        return lambda *arguments: sum(mapped(lambda f: f(*arguments), blocks))

    def _matrix_of(self, crossing: Crossing) -> sp.coo_array:
        targets, columns, values = crossing.matrix
        shape = self.layout.widths[[crossing.rows[0], crossing.sources[0]]]
        return sp.coo_array((values, (targets, columns)), tuple(shape.tolist()))
