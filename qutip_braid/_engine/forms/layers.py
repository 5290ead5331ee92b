"""Operators that are known by their products with vectors, such as any model's T."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip.core.data import CSR

from .. import checks, limits
from ..arrays import Array
from ..convert import csr
from ..indices import digits
from ..linear_algebra import probes
from ..sweeps.staircase import Staircase, double_row
from ..sweeps.sums import is_finite
from ..terms import transfer_series
from .base import NO_MATRIX, Form, relative_tolerance, tolerance

SMALLER_THETA = "Use a smaller theta, or rescale R̂."
_LARGE = 1e100
_AMPLITUDES_PER_PIECE = 2**20


class Layers(Form):
    """What is known of a large operator only by its products with vectors."""

    def _probes(self, count: int) -> Array:
        what = "Testing the operator on random vectors"
        limits.require_vectors(self.shape[0], 3 * count, what, "Use fewer sites.")
        return probes.random_phases(count, self.shape[0])

    def _finite(self, rows: Array, images: Array, instead: str) -> Array:
        """Return the images of some rows, unless they have overflowed."""
        if self.magnitude > _LARGE and not is_finite(images) and is_finite(rows):
            checks.exponent(math.inf, "The product", instead)
        return images

    def _columns(self) -> Iterator[tuple[int, Array]]:
        """Yield the first index of a few columns, and those as rows."""
        size = self.shape[0]
        step = min(max(_AMPLITUDES_PER_PIECE // size, 1), size)
        for first in range(0, size, step):
            units = np.eye(min(step, size - first), size, first, complex)
            yield first, self.apply(units)

    def build(self) -> CSR:
        limits.require_sparse(self.entries, "The operator's matrix", NO_MATRIX, 2)
        columns = sp.vstack([sp.csr_array(x) for _, x in self._columns()])
        return csr(sp.csr_array(columns.T))

    def trace(self) -> complex:
        if self.entries > limits.MAX_INDEX:
            raise MemoryError(
                f"This trace takes one product for each of {self.shape[0]:,} "
                "states, which is too large a job. Average qutip.expect over a few "
                "random kets, or use fewer sites."
            )
        return complex(sum(np.trace(x, first) for first, x in self._columns()))

    def element(self, row: int, column: int) -> complex:
        limits.require_vectors(self.shape[0], 2, "Finding an entry", "Use fewer sites.")
        return self.apply(np.eye(1, self.shape[0], column, complex))[0, row]

    def is_hermitian(self, tol: float = -1) -> bool:
        if self.is_modest:
            tol = relative_tolerance(self.magnitude) if tol < 0 else tol
            return super().is_hermitian(tol)
        pair = self._probes(2)
        return probes.is_hermitian(pair.T, self.product(pair).T)

    def compare(self, other: Form, atol: float, rtol: float) -> bool | None:
        if self.is_modest or other.shape != self.shape:
            return None
        x = self._probes(1)
        mine, theirs = self.product(x), other.product(x)
        return bool(np.abs(mine - theirs).max() <= atol + rtol * np.abs(theirs).max())

    def is_zero(self, tol: float = -1) -> bool:
        if self.is_modest:
            return super().is_zero(tol)
        return self.magnitude <= tolerance(tol)

    def is_unitary(self) -> bool | None:
        if self.is_modest:
            return None
        x = self._probes(1)
        error = self.adjoint().product(self.product(x)) - x
        return bool(np.abs(error).max() <= tolerance(-1) * np.abs(x).max())


class Transfer(Layers):
    """The trace of a row of vertices."""

    def __init__(self, braids: Array) -> None:
        self.op = op = Staircase(braids)
        self.shape = (op.N**op.length,) * 2
        bound = float(np.trace(transfer_series.entry_counts(braids, op.N)))
        self.entries = max(bound, self.shape[0])
        with np.errstate(divide="ignore"):
            size = np.log(np.abs(braids).max(axis=(1, 2))).sum()
        checks.exponent(size, "The transfer matrix", SMALLER_THETA)
        self.magnitude = float(np.exp(size))

    def build(self) -> CSR:
        limits.require_sparse(self.entries, "The transfer matrix", NO_MATRIX, 3)
        [matrix] = transfer_series.transfer(self.op.braids, self.op.N)
        return csr(matrix)

    def stored(self) -> tuple[Any, ...]:
        return "transfer data", self.op.braids

    def scaled(self, factor: complex) -> Form:
        braids = self.op.braids + 0j
        braids[0] *= checks.number(factor, "The factor")
        return Transfer(braids)

    def conj(self) -> Form:
        return Transfer(self.op.braids.conj())

    def transpose(self) -> Form:
        return Transfer(self.op.transpose().braids)

    @property
    def product_copies(self) -> float:
        return self.op.N + 1

    def apply(self, rows: Array) -> Array:
        return self.op.apply(rows)

    def trace(self) -> complex:
        return self.op.contract(np.array([np.eye(self.op.N)] * self.op.length))

    def element(self, row: int, column: int) -> complex:
        levels = digits(np.array([row, column]), self.op.N, self.op.length)
        rows, columns = np.eye(self.op.N)[levels]
        return self.op.contract(rows[:, :, None] * columns[:, None])

    def is_hermitian(self, tol: float = -1) -> bool:
        if tol >= 0 and self.is_modest:
            return super().is_hermitian(tol)
        weights = probes.random_phases(4, self.op.length, self.op.N, self.op.N)
        mine = np.array([self.op.contract(w) for w in weights])
        theirs = np.array([self.op.contract(w.conj().swapaxes(1, 2)) for w in weights])
        return bool(np.abs(mine - theirs.conj()).max() <= 1e-12 * np.abs(mine).max())


class DoubleRow(Layers):
    """The trace over one more site, after the last, of K⁺ R̂ … R̂ K R̂ … R̂."""

    def __init__(self, length: int, braid: Array, K: Array, dual: Array) -> None:
        self._length, self._parts = length, (braid, K, dual)
        self.shape, self.entries = (
            (len(K) ** length,) * 2,
            float(len(K)) ** (2 * length),
        )
        with np.errstate(divide="ignore"):
            sizes = np.log([np.abs(part).max() for part in self._parts])
        size = float(sizes @ [2 * length, 1, 1])
        checks.exponent(size, "The transfer matrix", SMALLER_THETA)
        self.magnitude = float(np.exp(size))
        self._product = double_row(length, braid, K, dual)

    def stored(self) -> tuple[Any, ...]:
        return "double-row data", self._length, *self._parts

    def scaled(self, factor: complex) -> Form:
        braid, K, dual = self._parts
        return DoubleRow(
            self._length, braid, K * checks.number(factor, "The factor"), dual
        )

    def conj(self) -> Form:
        return DoubleRow(self._length, *(part.conj() for part in self._parts))

    def transpose(self) -> Form:
        return DoubleRow(self._length, *(part.T for part in self._parts))

    @property
    def product_copies(self) -> float:
        return len(self._parts[1]) + 1

    def apply(self, rows: Array) -> Array:
        return self._product(rows)
