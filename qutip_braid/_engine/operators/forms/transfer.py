"""The transfer matrices of any model, held as their two-site matrices."""

from typing import Any

import numpy as np
from qutip.core.data import CSR

from ...base import checks, limits
from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.indices import digits
from ...numerics.linear_algebra import probes
from ...numerics.linear_algebra.rounding import shaken
from ...numerics.sweeps.staircase import Staircase, double_row
from ..convert import csr
from ..terms import transfer_series
from .base import NO_MATRIX, Form
from .layers import Layers

SMALLER_THETA = "Use a smaller theta, or rescale R̂."


def _log_norms(matrices: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.linalg.svd(matrices, compute_uv=False)[..., 0])


class Transfer(Layers):
    """A ring's transfer matrix: the trace of a row of vertices."""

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

    @cached_property
    def _log_bound(self) -> float:
        return _log_norms(self.op.gates).sum()

    def _shaken(self) -> Layers:
        return Transfer(shaken(self.op.braids))

    def _unchecked(self, rows: Array) -> Array:
        return self.op.apply(rows)

    def apply(self, rows: Array) -> Array:
        return self._checked(rows, self._log_bound)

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

    def _shaken(self) -> Layers:
        return DoubleRow(self._length, *map(shaken, self._parts))

    def _unchecked(self, rows: Array) -> Array:
        return self._product(rows)

    @cached_property
    def _log_bound(self) -> float:
        braid, K, dual = map(_log_norms, self._parts)
        return float(2 * self._length * braid + K + dual)

    def apply(self, rows: Array) -> Array:
        return self._checked(rows, self._log_bound)
