"""Diagonalising one momentum block."""

import scipy.sparse as sp

from .._backend.eigen import lowest_levels
from .._kernels.arrays import Array
from .._kernels.symmetry.momentum_blocks import ReducedOperator, is_negligible


def solve(
    momentum: int,
    reduced: ReducedOperator,
    eigvals: int,
    sparse: bool,
    hermitian: bool,
    vectors: bool,
) -> tuple[Array, Array | None]:
    """Return the lowest eigenvalues of a block, and its eigenvectors as columns."""
    block, basis = reduced.block(momentum), None
    if not is_negligible(block.data.imag, block.data):
        candidate = reduced.real_basis(momentum)
        rotated = sp.csr_array(candidate.conj().T) @ block @ candidate
        if is_negligible(rotated.data.imag, rotated.data):
            block, basis = rotated, candidate
    if is_negligible(block.data.imag, block.data):
        block = block.real.copy()
        block.eliminate_zeros()
    count = eigvals or block.shape[0]
    values, states = lowest_levels(block, count, hermitian, vectors, sparse)
    return values, states if basis is None or states is None else basis @ states
