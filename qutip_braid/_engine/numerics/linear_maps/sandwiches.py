"""The map ρ -> Σ AρB†, by products of matrices, for operators with no local terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ..linear_algebra.bounds import spectrum_bounds
from .base import LinearMap, Step, on_columns
from .row_blocks import RowBlocks

# A and B, where None is the identity.
Sandwich = tuple[sp.csr_array | None, sp.csr_array | None]

# BLAS is faster on a matrix that is fuller than `_FULL`, or has at most `_FEW` entries.
_FULL, _FEW = 0.1, 1600


def fastest(matrix: sp.csr_array) -> Any:
    """Return `matrix` as sparse or dense, whichever multiplies dense ones faster."""
    entries = matrix.shape[0] * matrix.shape[1]
    is_dense = entries <= _FEW or matrix.nnz > _FULL * entries
    return matrix.toarray() if is_dense else matrix


def times_adjoint(x: Array, matrix: Any) -> Array:
    """Return x·matrix†."""
    if not sp.issparse(matrix):
        return x @ matrix.conj().T
    image = matrix @ np.conjugate(x.T, order="C")
    return np.conjugate(image, out=image).T


def superoperator(size: int, sandwiches: Sequence[Sandwich]) -> sp.csr_array:
    """Return the matrix of the map, for a ρ that is laid out row by row."""
    one = sp.eye_array(size, dtype=complex, format="csr")
    total = sp.csr_array((size**2,) * 2, dtype=complex)
    for A, B in sandwiches:
        left, right = one if A is None else A, one if B is None else B.conj()
        total = total + sp.kron(left, right, format="csr")
    return sp.csr_array(total)


def _norm(matrix: sp.csr_array) -> float:
    return spectrum_bounds(sp.csr_array(matrix.conj().T @ matrix))[1] ** 0.5


class Sandwiches(LinearMap):
    """The map, on vectors that each hold a ρ of dimension `states`, row by row."""

    def __init__(self, states: int, sandwiches: Sequence[Sandwich]) -> None:
        self.size, self.constant, self.dtype = states**2, 0, np.dtype(complex)
        self._states, self._sandwiches = states, sandwiches

    def step(self, factor: complex = 1, shift: complex = 0) -> Step:
        pairs = [
            [None if side is None else fastest(side) for side in sandwich]
            for sandwich in self._sandwiches
        ]

        def step(x: Array, out: Array, keep: float) -> None:
            shape = -1, self._states, self._states
            for rho, image in zip(x.reshape(shape), out.reshape(shape), strict=True):
                total = -shift * rho
                for A, B in pairs:
                    half = rho if A is None else A @ rho
                    total += half if B is None else times_adjoint(half, B)
                total *= factor
                image[...] = total + keep * image if keep else total

        return on_columns(step)

    def bounds(self, hermitian: bool) -> tuple[complex, complex]:
        low = high = 0j
        for A, B in self._sandwiches:
            if A is not None and B is not None:
                reach = (1 + 1j) * _norm(A) * _norm(B)
                ends = -reach, reach
            else:
                side = A if B is None else B.conj()
                ends = RowBlocks.of(side).bounds(hermitian=False)
            low, high = low + ends[0], high + ends[1]
        return low, high
