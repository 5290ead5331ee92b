"""Sums of few-site operators."""

from typing import Any

import numpy as np
from qutip.core.data import CSR

from ...base import checks, limits
from ...base.arrays import Array
from ...base.caching import cached_property
from ..convert import csr_sum
from ..terms.operator import LocalSum
from ..terms.strings import Strings
from .base import NO_MATRIX, Form, relative_tolerance, tolerance

_advised = checks.advising("Use smaller couplings.")
# A product of two terms stays a term up to this dimension.
_LARGEST_PRODUCT = 256


class Local(Form):
    """A constant, and a matrix on each of some sets of sites."""

    def __init__(self, op: LocalSum) -> None:
        self.op = self.local = op
        self.dims = op.dims
        self.shape = (op.dims.size,) * 2
        self.magnitude = op.magnitude + abs(op.constant)

    @cached_property
    def entries(self) -> float:
        return self.shape[0] * (1 + self.op.entries_per_row)

    def _terms_of(self, other: Form) -> LocalSum | None:
        """Return the other operator as a sum on the same sites, if it is one."""
        if other.shape != self.shape:
            return None
        if other.scalar is not None:
            return self.op.like([], other.scalar)
        return other.local if other.local and other.local.dims == self.op.dims else None

    @property
    def scalar(self) -> complex | None:
        return None if self.op.magnitude else self.op.constant

    def build(self) -> CSR:
        return csr_sum(self.op.dims, self.op.all_terms, NO_MATRIX)

    def stored(self) -> tuple[Any, ...]:
        return "local data", *self.op.plain()

    @_advised
    def scaled(self, factor: complex) -> Form:
        return Local(self.op * checks.number(factor, "The factor"))

    def conj(self) -> Form:
        return Local(self.op.conj())

    def transpose(self) -> Form:
        return Local(self.op.transpose())

    def apply(self, rows: Array) -> Array:
        return self.op.apply(rows)

    @_advised
    def plus(self, other: Form) -> Form | None:
        terms = self._terms_of(other)
        return Local(self.op + terms) if terms else None

    @_advised
    def times(self, other: Form) -> Form | None:
        # Such as the c†c of a jump on one site. Two long sums make too many terms.
        terms = self._terms_of(other)
        if not terms or min(len(self.op.terms), len(terms.terms)) > 1:
            return None
        unions = ({*a, *b} for a, _ in self.op.terms for b, _ in terms.terms)
        widest = max(map(self.op.dims.count, unions), default=1)
        return Local(self.op @ terms) if widest <= _LARGEST_PRODUCT else None

    def power(self, exponent: int) -> Form:
        if exponent > 2:
            return super().power(exponent)
        if exponent == 0:
            return Local(self.op.like([], 1))
        return self @ self.power(exponent - 1)

    def element(self, row: int, column: int) -> complex:
        return self.op.element(row, column)

    def diagonal(self) -> Array:
        limits.require_vectors(self.shape[0], 2, "The diagonal", "Use fewer sites.")
        return self.op.diagonal()

    def trace(self) -> complex:
        return self.op.trace()

    @staticmethod
    def _agree(a: Strings, b: Strings, atol: float, rtol: float) -> bool:
        gap = Strings.total([a, -b])
        return bool((np.abs(gap.values) <= atol + rtol * gap.sizes / 2).all())

    def is_zero(self, tol: float = -1) -> bool:
        return bool((np.abs(self.op.strings.values) <= tolerance(tol)).all())

    def is_hermitian(self, tol: float = -1) -> bool:
        if self.op.is_plainly_hermitian:
            return True
        if tol < 0:
            # The strings allow for the rounding of a constant, which sets no scale.
            tol = relative_tolerance(self.op.without_constant[0].magnitude)
        return self._agree(self.op.strings, self.op.strings.adjoint(), tol, 0)

    def compare(self, other: Form, atol: float, rtol: float) -> bool | None:
        terms = self._terms_of(other)
        if terms is None:
            return None
        return self._agree(self.op.strings, terms.strings, atol, rtol)
