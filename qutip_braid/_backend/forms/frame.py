"""Operators that are diagonal in the frame, up to powers of the shift."""

from typing import Any

import numpy as np
from qutip.core.data import CSR, Data

from ... import _checks
from ..._kernels.arrays import Array
from ..._kernels.frame.diagonals import Constant
from ..._kernels.frame.operator import FrameOperator
from ..._kernels.frame.sparse import to_sparse
from ..._kernels.frame.spectrum import eigensystem
from ..convert import csr, dense
from .base import Form, tolerance


class Frame(Form):
    """Σ_j D_j S^j, with each D_j diagonal in the frame."""

    def __init__(self, op: FrameOperator) -> None:
        self.op, self.shape = op, (op.dimension, op.dimension)
        self.entries = op.dimension * max(op.width, op.length)

    @classmethod
    def identity(cls, dimension: int, scale: complex = 1) -> "Frame":
        """Return a multiple of the identity, which takes the sites of what it meets."""
        return cls(FrameOperator.of(Constant(int(dimension), 1, scale)))

    @property
    def scalar(self) -> complex | None:
        """The factor, if this is a multiple of the identity."""
        diagonal = self.op.term(0)
        constant = self.op.is_diagonal and isinstance(diagonal, Constant)
        return diagonal.value if constant else None  # type: ignore[attr-defined]

    def _aligned(self, other: Form) -> tuple[FrameOperator, FrameOperator] | None:
        """Return both operators on the same sites, if they have that form."""
        if not isinstance(other, Frame) or self.shape != other.shape:
            return None
        a, b = self.op, other.op
        if a.N == b.N:
            return a, b
        if self.scalar is not None and (b.length > 1 or other.scalar is None):
            return b.scalar(self.scalar), b
        return None if other.scalar is None else (a, a.scalar(other.scalar))

    def matrix(self) -> CSR:
        return csr(to_sparse(self.op))

    def stored(self) -> tuple[Any, ...]:
        return "frame data", *self.op.plain()

    def scaled(self, factor: complex) -> Form:
        return Frame(self.op * _checks.number(factor, "The factor"))

    def conj(self) -> Form:
        return Frame(self.op.conj())

    def transpose(self) -> Form:
        return Frame(self.op.transpose())

    @property
    def product_copies(self) -> float:
        return min(len(self.op.terms), 2)

    def apply(self, rows: Array) -> Array:
        return self.op.apply(rows)

    def plus(self, other: Form) -> Form | None:
        pair = self._aligned(other)
        return Frame(pair[0] + pair[1]) if pair else None

    def times(self, other: Form) -> Form | None:
        pair = self._aligned(other)
        return Frame(pair[0] @ pair[1]) if pair else None

    def power(self, exponent: int) -> Form:
        return Frame(self.op ** int(exponent))

    def expect(self, ket: Array) -> complex:
        return self.op.expect(ket)

    def element(self, row: int, column: int) -> complex:
        return self.op.element(row, column)

    def trace(self) -> complex:
        return self.op.trace()

    def is_zero(self, tol: float = -1) -> bool:
        return self.op.is_close(self.op.scalar(0.0), tolerance(tol), 0.0)

    def is_hermitian(self, tol: float = -1) -> bool:
        op = self.op
        if tol < 0:
            # By an absolute tolerance alone, a small T would lose its imaginary parts.
            size = max((np.abs(d.run(0)).max() for d in op.terms.values()), default=0)
            tol = tolerance(tol) * min(size, 1)
        # The entries in the frame are eigenvalues, with rounding in proportion.
        return op.is_close(op.conj().transpose(), tol, 1e-14)

    def is_close(self, other: Form, atol: float = -1, rtol: float = -1) -> bool:
        if pair := self._aligned(other):
            return pair[0].is_close(pair[1], tolerance(atol), tolerance(rtol, "rtol"))
        return super().is_close(other, atol, rtol)

    def exp(self) -> Form | Data:
        return Frame(self.op.exp()) if self.op.is_solved else super().exp()

    def inverse(self) -> Form | Data:
        if self.op.is_solved or len(self.op.terms) == 1:
            return Frame(self.op.inverse())
        return super().inverse()

    def eigs(self, isherm: bool | None, vecs: bool, sort: str, eigvals: int) -> Any:
        op = self.op
        if not op.is_solved or op.length == 1:
            return super().eigs(isherm, vecs, sort, eigvals)
        if sort not in ("low", "high"):
            raise ValueError(f"sort must be 'low' or 'high', got {sort!r}.")
        if _checks.integer(eigvals, "eigvals", 0) > op.dimension:
            raise ValueError(f"eigvals must be at most {op.dimension}, got {eigvals}.")
        values, states = eigensystem(
            op,
            int(eigvals) or op.dimension,
            hermitian=self.is_hermitian() if isherm is None else isherm,
            vectors=vecs,
            highest=sort == "high",
        )
        return values if states is None else (values, dense(states.T))
