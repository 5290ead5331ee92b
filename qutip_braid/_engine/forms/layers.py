"""Products of layers of two-site matrices: a circuit, or the T of any model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip.core.data import CSR, Data

from .. import checks, limits
from ..arrays import Array
from ..caching import cached_property
from ..convert import csr
from ..indices import digits
from ..linear_algebra import probes
from ..sites import Sites
from ..sweeps.circuit import Circuit, Gate
from ..sweeps.staircase import Staircase
from ..terms import transfer_series
from .base import NO_MATRIX, Form, relative_tolerance, tolerance

SMALLER_THETA = "Use a smaller theta, or rescale R̂."
# A power of a circuit stays one up to this many gates.
_MOST_GATES = 20_000
_AMPLITUDES_PER_PIECE = 2**20


class _Layers(Form):
    """What is known of a large operator only by its products with vectors."""

    def _probes(self, count: int) -> Array:
        what = "Testing the operator on random vectors"
        limits.require_vectors(self.shape[0], 3 * count, what, "Use fewer sites.")
        return probes.random_phases(count, self.shape[0])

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


class Gates(_Layers):
    """A number times unitary gates, the first of which acts first."""

    def __init__(
        self, N: int, length: int, gates: Sequence[Gate], factor: complex = 1
    ) -> None:
        self.N, self.length, self.gates, self.factor = N, length, list(gates), factor
        self.shape, self.magnitude = (N**length,) * 2, abs(factor)
        self._sites, self.entries = (N, length), float(N) ** (2 * length)

    def _with(self, gates: Sequence[Gate], factor: complex) -> "Gates":
        return Gates(self.N, self.length, gates, checks.number(factor, "The factor"))

    @cached_property
    def _circuit(self) -> Circuit:
        (sites, first), *others = self.gates or [([0], np.eye(self.N))]
        return Circuit(
            Sites.equal(self.N, self.length), [(sites, self.factor * first), *others]
        )

    @property
    def is_square(self) -> bool:
        """Whether it is one gate on every bond of a ring, so a shifted layer twice."""
        same = all(np.array_equal(gate, self.gates[0][1]) for _, gate in self.gates)
        return same and len(self.gates) == self.length > 2

    def _columns(self) -> Iterator[tuple[int, Array]]:
        """Yield the first index of a few columns, and those as rows."""
        size = self.shape[0]
        step = min(max(_AMPLITUDES_PER_PIECE // size, 1), size)
        for first in range(0, size, step):
            units = np.eye(min(step, size - first), size, first, complex)
            yield first, self.apply(units)

    def build(self) -> CSR:
        limits.require_sparse(self.entries, "The circuit's matrix", NO_MATRIX, 2)
        columns = sp.vstack([sp.csr_array(x) for _, x in self._columns()])
        return csr(sp.csr_array(columns.T))

    def trace(self) -> complex:
        if self.entries > limits.MAX_INDEX:
            raise MemoryError(
                f"The circuit's trace takes one product for each of {self.shape[0]:,} "
                "states, which is too large a job. Average qutip.expect over a few "
                "random kets, or use fewer sites."
            )
        return complex(sum(np.trace(x, first) for first, x in self._columns()))

    def element(self, row: int, column: int) -> complex:
        limits.require_vectors(self.shape[0], 2, "Finding an entry", "Use fewer sites.")
        return self.apply(np.eye(1, self.shape[0], column, complex))[0, row]

    def stored(self) -> tuple[Any, ...]:
        return "gate data", self.N, self.length, self.gates, self.factor

    def scaled(self, factor: complex) -> Form:
        return self._with(self.gates, self.factor * factor)

    def conj(self) -> Form:
        gates = [(sites, U.conj()) for sites, U in self.gates]
        return self._with(gates, self.factor.conjugate())

    def transpose(self) -> Form:
        return self._with([(s, U.T) for s, U in self.gates[::-1]], self.factor)

    def apply(self, rows: Array) -> Array:
        return self._circuit.apply(rows)

    def times(self, other: Form) -> Form | None:
        if not isinstance(other, Gates) or other._sites != self._sites:
            return None
        gates = other.gates + self.gates
        short = len(gates) <= _MOST_GATES and not self.is_modest
        return self._with(gates, self.factor * other.factor) if short else None

    def power(self, exponent: int) -> Form:
        if self.is_modest or exponent * len(self.gates) > _MOST_GATES:
            return super().power(exponent)
        return self._with(self.gates * exponent, self.factor**exponent)

    def inverse(self) -> Form | Data:
        if not self.factor:
            return super().inverse()
        return self.adjoint().scaled(abs(self.factor) ** -2)

    def is_hermitian(self, tol: float = -1) -> bool:
        if self.is_modest:
            tol = relative_tolerance(self.magnitude) if tol < 0 else tol
            return super().is_hermitian(tol)
        pair = self._probes(2)
        return probes.is_hermitian(pair.T, self.product(pair).T)


class Transfer(_Layers):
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
