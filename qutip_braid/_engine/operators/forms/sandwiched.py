"""A superoperator that is held as the matrices on either side of ρ."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import scipy.sparse as sp
from qutip.core.data import CSR

from ...base import limits
from ...base.arrays import Array
from ...numerics.linear_maps.sandwiches import Sandwich, Sandwiches, superoperator
from ..convert import csr
from .base import NO_MATRIX, Form


class Sandwiched(Form):
    """The map ρ -> Σ AρB†, for a ρ of dimension `states`, laid out row by row."""

    def __init__(self, states: int, sandwiches: Sequence[Sandwich]) -> None:
        self._states, self._sandwiches = states, sandwiches
        self.shape, self.map = (states**2,) * 2, Sandwiches(states, sandwiches)
        counts = [[states if m is None else m.nnz for m in pair] for pair in sandwiches]
        self.entries = sum(float(a) * b for a, b in counts)
        #: The multiplications in one product.
        self.work = states * sum(float(a) + b for a, b in counts)
        self.magnitude = sum(
            math.prod(float(abs(m.data).max(initial=0)) for m in pair if m is not None)
            for pair in sandwiches
        )

    def build(self) -> CSR:
        limits.require_sparse(self.entries, "The superoperator", NO_MATRIX, copies=3)
        return csr(superoperator(self._states, self._sandwiches))

    def stored(self) -> tuple[Any, ...]:
        return "explicit data", self.build()

    def _mapped(self, function: Callable[[sp.csr_array], Any]) -> Form:
        def image(side: sp.csr_array | None) -> sp.csr_array | None:
            return None if side is None else sp.csr_array(function(side))

        pairs = [(image(A), image(B)) for A, B in self._sandwiches]
        return Sandwiched(self._states, pairs)

    def scaled(self, factor: complex) -> Form:
        one = sp.eye_array(self._states, format="csr")
        pairs = [(factor * (one if A is None else A), B) for A, B in self._sandwiches]
        return Sandwiched(self._states, pairs)

    def conj(self) -> Form:
        return self._mapped(lambda side: side.conj())

    def transpose(self) -> Form:
        return self._mapped(lambda side: side.T)

    def apply(self, rows: Array) -> Array:
        return (self.map @ rows.T).T

    @property
    def is_small(self) -> bool:
        return False

    def counts_as_hermitian(self) -> bool:
        return False
