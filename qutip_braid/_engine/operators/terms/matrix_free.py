"""A sum of local terms that acts by sweeps, with no matrix."""

import numpy as np

from ...numerics.linear_maps.base import LinearMap, RowKernel, Step, on_columns
from .operator import LocalSum


class MatrixFree(LinearMap):
    """The terms on the whole space."""

    def __init__(self, terms: LocalSum) -> None:
        self.size, self.dtype = terms.dims.size, np.dtype(complex)
        self._terms, self.constant = terms.without_constant

    def step(self, factor: complex = 1, shift: complex = 0) -> Step:
        return on_columns(self._row_kernel(factor, shift))

    def _row_kernel(self, factor: complex, shift: complex) -> RowKernel:
        terms = self._terms.like(self._terms.terms, -shift) if shift else self._terms
        return (terms if factor == 1 else terms * factor).product

    def bounds(self, hermitian: bool) -> tuple[complex, complex]:
        left, right = self._terms.bounds
        if hermitian:
            return left, right
        bottom, top = (self._terms * -1j).bounds
        return complex(left, bottom), complex(right, top)
