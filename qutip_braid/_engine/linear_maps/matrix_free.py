"""A sum of local terms that acts by sweeps, on the whole space or on a sector."""

import numpy as np

from ..arrays import Array, empty
from ..symmetry.basis import OrbitBasis
from ..terms.operator import LocalSum
from .base import LinearMap, Step


class MatrixFree(LinearMap):
    """The terms on the whole space."""

    def __init__(self, terms: LocalSum) -> None:
        self.size, self.dtype = terms.dims.size, np.dtype(complex)
        self._terms, self.constant = terms.without_constant

    def step(self, factor: complex = 1, shift: complex = 0) -> Step:
        terms = self._terms.like(self._terms.terms, -shift) if shift else self._terms
        return (terms if factor == 1 else terms * factor).product

    def bounds(self, hermitian: bool) -> tuple[complex, complex]:
        left, right = self._terms.bounds
        if hermitian:
            return left, right
        bottom, top = (self._terms * -1j).bounds
        return complex(left, bottom), complex(right, top)


class ThroughWholeSpace(MatrixFree):
    """The terms on a sector whose block would take more memory than whole vectors."""

    def __init__(self, terms: LocalSum, basis: OrbitBasis) -> None:
        super().__init__(terms)
        self.size, self._basis = len(basis), basis

    def step(self, factor: complex = 1, shift: complex = 0) -> Step:
        whole = super().step(factor, shift)

        def step(x: Array, out: Array, keep: float) -> None:
            rows = self._basis.expand(x)
            images = empty(*rows.shape)
            whole(rows, images, 0)
            projected = self._basis.project(images)
            out[...] = projected + keep * out if keep else projected

        return step
