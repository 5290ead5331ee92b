"""The Schmidt values, or the purity, of a block that splits no further."""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ...._engine.base.arrays import Array
from . import low_rank
from .block import PIECE, Block
from .budget import Budget
from .gram import COLUMNS, deflated, eigenvalues, gram, purity

# With fewer rows, looking for a low rank takes a good part of the time that it saves.
_LEAST_COMPRESSED = 128
# If a sample's pivots fall by less, the rank is too high to gain from.
_DECAY = 1e-3


def singular_values(matrix: Array, overwrite: bool = False) -> Array:
    """Return the singular values, descending, each to about 1e-16 of the largest."""
    tall = matrix.T if matrix.shape[0] <= matrix.shape[1] else matrix
    rows, columns = tall.shape
    if rows > 2 * columns:
        return scipy.linalg.svdvals(tall, overwrite_a=overwrite, check_finite=False)
    # LAPACK would ask for room for twice the columns, which is a little slower.
    room = 3 * columns + COLUMNS * (rows + columns)
    svd = lapack.zgesdd if tall.dtype.kind == "c" else lapack.dgesdd
    _, values, _, failed = svd(tall, compute_uv=0, lwork=room, overwrite_a=overwrite)
    if failed:
        raise np.linalg.LinAlgError("SVD did not converge")
    return values


def roots(weights: Array) -> Array:
    return np.sqrt(np.maximum(weights, 0))


def _wide(block: Block) -> Block:
    """Return the block or its transpose, whichever has no more rows than columns."""
    return block.T if block.shape[0] > block.shape[1] else block


def reduced_state(block: Block, budget: Budget) -> Array:
    """Return the lower triangle of M M†."""
    if block.matrix is not None:
        return gram([block.matrix])
    spare = budget.room / block.itemsize - block.shape[0] ** 2
    return gram(block.panels(min(max(spare / 2, 2 * PIECE), 2**20)))


def _compress(block: Block, budget: Budget) -> tuple[Array | None, bool]:
    """Return a thin matrix with the same values or None, and if they fall at all."""
    if block.shape[0] < _LEAST_COMPRESSED:
        return None, False
    pivots, reach_rounding = low_rank.sample_pivots(block)
    if reach_rounding:
        return low_rank.compressed(block, len(pivots), budget), True
    return None, bool(pivots[-1] < _DECAY * pivots[0])


def _from_gram(block: Block, falling: bool, budget: Budget) -> Array:
    deficient = falling and low_rank.is_below_half(block, budget)
    lower = reduced_state(block, budget)
    if deficient:
        lower = deflated(lower, budget.tail)
    return roots(eigenvalues(lower))


def _is_symmetric(block: Block, allowed: float) -> bool:
    return block.shape[0] == block.shape[1] and block.is_within(4 * allowed, block.T)


def schmidt_values(block: Block, budget: Budget) -> Array:
    """Return the Schmidt values in any order. Zeros may be left out."""
    block = _wide(block)
    thin, falling = _compress(block, budget)
    if thin is not None:
        return singular_values(thin, overwrite=True)
    if budget.squared:
        return _from_gram(block, falling, budget)
    if block.is_real and _is_symmetric(block, budget.asymmetry):
        return np.abs(eigenvalues((block + block.T).copy().T)) / 2
    return singular_values(block.copy(), overwrite=True)


def trace_and_purity(block: Block, budget: Budget) -> tuple[float, float]:
    """Return Tr ρ and Tr ρ² for ρ = M M†, with no eigenvalues."""
    block = _wide(block)
    thin, _ = _compress(block, budget)
    return purity(reduced_state(block, budget) if thin is None else gram([thin]))
