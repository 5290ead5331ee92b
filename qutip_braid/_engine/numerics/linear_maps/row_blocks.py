"""A sparse matrix held as runs of rows, whose product is spread over threads."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base import kernels
from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.threads import mapped
from ...base.tolerances import real_if_close
from ..linear_algebra.bounds import spectrum_bounds
from .base import COLUMNS, LinearMap, RowKernel, Step, on_columns

_ENTRIES_PER_PIECE = 2**18
# This number of entries is as much work as one amplitude of a sweep.
_ENTRIES_PER_AMPLITUDE = 4
_USUAL_PRODUCTS = 1000


def _times(piece: sp.csr_array, x: Array) -> Array:
    """Return the images of the rows of `x`, as rows."""
    columns = np.ascontiguousarray(x.T)
    if piece.dtype.kind == "f" and x.dtype.kind == "c":
        # SciPy would make the matrix complex first.
        return (piece @ columns.view(float)).view(complex).T
    return (piece @ columns).T


def _floats(array: Array) -> Array:
    return array.reshape(-1).view(float)


def with_constant(matrix: sp.csr_array, constant: complex) -> sp.csr_array:
    """Return `matrix` plus `constant` times the identity."""
    return matrix + constant * sp.eye_array(matrix.shape[0]) if constant else matrix


class RowBlocks(LinearMap):
    """A diagonal, plus runs of rows in which an entry may stand several times.

    The diagonal is apart so that a shift, however large, is exact.
    """

    columns = COLUMNS

    def __init__(
        self, diagonal: Array, pieces: list[sp.csr_array], constant: complex = 0
    ) -> None:
        self.size, self.constant = len(diagonal), constant
        self.dtype = np.result_type(diagonal, *(piece.dtype for piece in pieces))
        self._diagonal, self._pieces = diagonal, pieces
        ends = np.cumsum([0] + [piece.shape[0] for piece in pieces]).tolist()
        self._runs = list(map(slice, ends, ends[1:]))
        self._entries, self._repeats = sum(piece.nnz for piece in pieces), 1

    @classmethod
    def of(cls, matrix: sp.csr_array, constant: complex = 0) -> "RowBlocks":
        """Cut a matrix into pieces, which are real if it is."""
        size, diagonal = matrix.shape[0], matrix.diagonal()
        is_real = not matrix.data.imag.any()
        step = max(_ENTRIES_PER_PIECE * size // (matrix.nnz or 1), 1)

        def piece(first: int) -> sp.csr_array:
            ends = matrix.indptr[first : first + step + 1]
            columns, values = (
                each[ends[0] : ends[-1]] for each in (matrix.indices, matrix.data)
            )
            rows = np.repeat(np.arange(first, first + len(ends) - 1), np.diff(ends))
            values = np.where(rows == columns, 0, values.real if is_real else values)
            arrays = values, columns.astype(np.int32), (ends - ends[0]).astype(np.int32)
            result = sp.csr_array(arrays, (len(ends) - 1, size))
            result.eliminate_zeros()
            return result

        pieces = mapped(piece, range(0, size, step))
        return cls(diagonal.real if is_real else diagonal, pieces, constant)

    def matrix(self) -> sp.csr_array:
        """Return A as a new matrix, with no entry twice."""
        first, *others = self._pieces
        rest = sp.csr_array(sp.vstack(self._pieces)) if others else first.copy()
        rest.sum_duplicates()
        return rest + sp.diags_array(self._diagonal, format="csr")

    def toarray(self) -> Array:
        """Return A as a new dense matrix."""
        dense = np.zeros((self.size, self.size), dtype=self.dtype)
        for piece, run in zip(self._pieces, self._runs, strict=True):
            piece.astype(self.dtype, copy=False).toarray(out=dense[run])
        dense.reshape(-1)[:: self.size + 1] += self._diagonal
        return dense

    def bounds(self, hermitian: bool) -> tuple[complex, complex]:
        if not hermitian:
            matrix = self.matrix()
            left, right = spectrum_bounds((matrix + matrix.conj().T) / 2)
            bottom, top = spectrum_bounds((matrix - matrix.conj().T) / 2j)
            return complex(left, bottom), complex(right, top)
        ones = np.ones(self.size)

        def row_sums(piece: sp.csr_array) -> Array:
            moduli = np.abs(piece.data), piece.indices, piece.indptr
            return sp.csr_array(moduli, piece.shape) @ ones

        centres = self._diagonal.real
        radii = np.concatenate(mapped(row_sums, self._pieces))
        return float((centres - radii).min()), float((centres + radii).max())

    def expect(self, products: float) -> None:
        self._repeats = max(int(products / _USUAL_PRODUCTS), 1)

    def step(self, factor: complex = 1, shift: complex = 0) -> Step:
        one_by_one = on_columns(self._row_kernel(factor, shift))
        if factor.imag or shift.imag:
            return one_by_one
        diagonal = functools.cache(lambda: self._diagonal.real - shift.real)

        def step(x: Array, out: Array, keep: Any) -> Array | None:
            if x.flags.f_contiguous or not (loops := self._column_loops(x)):
                return one_by_one(x, out, keep)
            keeps = np.repeat(keep * np.ones(COLUMNS), 2)
            vectors, own = (factor.real, _floats(x), keeps, _floats(out)), diagonal()
            if not keeps.any():
                out[...] = 0

            def multiply(number: int, dots: Array) -> None:
                piece, run = self._pieces[number], self._runs[number]
                values = _floats(piece.data), piece.dtype.kind == "c"
                matrix = piece.indptr, piece.indices, *values, own[run]
                loops.column_product(*matrix, run.start, *vectors, dots)

            return self._summed(multiply)

        return step

    def _row_kernel(self, factor: complex, shift: complex) -> RowKernel:
        work = self._repeats * self._entries // _ENTRIES_PER_AMPLITUDE
        loops = kernels.compiled(work, "numerics.linear_maps")

        @functools.cache
        def diagonal(dtype: np.dtype) -> Array:
            return (self._diagonal - shift).astype(dtype, copy=False)

        def multiply(x: Array, out: Array, keep: float, number: int) -> None:
            piece, run = self._pieces[number], self._runs[number]
            own = diagonal(x.dtype)[run]
            if loops:
                loop: Any = loops.PRODUCTS[piece.dtype.kind, x.dtype.kind]
                arrays = piece.indptr, piece.indices, piece.data, own
                for row, image in zip(x, out[:, run], strict=True):
                    loop(*arrays, run.start, factor, row, keep, image)
                return
            images = own * x[:, run]
            if piece.nnz:
                images += _times(piece, x)
            if not keep:
                np.multiply(images, factor, out=out[:, run])
                return
            images *= factor
            (np.add if keep > 0 else np.subtract)(images, out[:, run], out=out[:, run])

        def step(x: Array, out: Array, keep: float) -> None:
            x = x if x.flags.writeable else x.copy()
            mapped(functools.partial(multiply, x, out, keep), range(len(self._runs)))

        return (
            step
            if len(self._runs) > 1 or loops
            else functools.partial(multiply, number=0)
        )

    @cached_property
    def _has_real_diagonal(self) -> bool:
        return real_if_close(self._diagonal).dtype.kind == "f"

    def _column_loops(self, x: Array) -> Any:
        """Return the compiled loops if they take the columns `x` and pay; or None."""
        if x.shape[1] != COLUMNS or x.dtype.kind != "c" or not self._has_real_diagonal:
            return None
        # Columns come only in long runs, so even a small matrix is worth compiling.
        return kernels.compiled(COLUMNS * self._entries, "numerics.linear_maps")

    def _summed(self, work: Callable[[int, Array], None]) -> Array:
        """Run `work` on each run, and return its total for each column.

        ``work(number, sums)`` fills a row of floats. The order of the sum is fixed.
        """
        sums = np.empty((len(self._runs), 2 * COLUMNS))
        mapped(lambda number: work(number, sums[number]), range(len(sums)))
        return sums.reshape(-1, COLUMNS, 2).sum(axis=(0, 2))

    def subtract(self, out: Array, x: Array, factors: Array) -> Array:
        if not (loops := self._column_loops(x)):
            return super().subtract(out, x, factors)
        vectors, runs = (_floats(out), _floats(x), np.repeat(-factors, 2)), self._runs
        return self._summed(
            lambda k, sums: loops.column_sum(
                *vectors, runs[k].start, runs[k].stop, sums
            )
        )
