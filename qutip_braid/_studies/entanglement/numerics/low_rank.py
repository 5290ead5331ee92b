"""Compressing a block that has few Schmidt values above rounding.

Random combinations of the columns span nearly all of them (Halko, Martinsson and Tropp,
SIAM Review 53, 217). Chance decides only the speed: what is left out is summed in full.
"""

import functools
from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from ...._engine.base.arrays import Array
from .block import PIECE, Axis, Block, weight
from .budget import Budget
from .gram import gram, pivoted_cholesky, triangular_root

# The rank, as a part of the rows, up to which this beats M M†, and an SVD.
_HIGHEST_RANK = {True: 1 / 6, False: 1 / 4}
# This number of combinations in a row must bring nothing new.
_SPARE = 6


@functools.lru_cache(maxsize=256)
def _scattered(side: int, count: int) -> Axis:
    return Axis(np.sort(np.random.default_rng(side).permutation(side)[:count]))


def sample_pivots(block: Block) -> tuple[Array, bool]:
    """Return the Cholesky pivots of a small submatrix, and if they reach rounding."""
    rows, columns = block.shape
    count = rows // 8
    sample = block.pick(_scattered(rows, count), _scattered(columns, count + _SPARE))
    lower = gram([sample.copy()])
    factor, _ = pivoted_cholesky(lower, 1e-14 * lower.trace().real)
    return factor.diagonal().real ** 2, factor.shape[1] < count


def is_below_half(block: Block, budget: Budget) -> bool:
    """Return whether the heavier half of the rows seems to span them all."""
    of_rows, of_columns = np.zeros(block.shape[0]), np.zeros(block.shape[1])
    for rows, columns in block.tiles():
        weights = np.abs(block.read(rows, columns)) ** 2
        of_rows[rows] += weights.sum(axis=1)
        of_columns[columns] += weights.sum(axis=0)
    count = block.shape[0] // 2
    heavy_rows = np.sort(np.argsort(of_rows)[-count:])
    heavy_columns = np.sort(np.argsort(of_columns)[-count - count // 4 :])
    lower = gram([block.pick(Axis(heavy_rows), Axis(heavy_columns)).copy()])
    return pivoted_cholesky(lower, budget.tail / 2)[0].shape[1] < count


def _panels(block: Block, budget: Budget) -> Iterator[Array]:
    """Yield contiguous runs of columns. Those that are Fortran-ordered may be views."""
    entries = int(min(max(budget.room / 8 / block.itemsize, 2 * PIECE), 2**18))
    matrix, width = block.matrix, max(entries // block.shape[0], 1)
    if matrix is None or not matrix.flags.f_contiguous:
        return block.panels(entries)
    return (matrix[:, k : k + width] for k in range(0, block.shape[1], width))


def _product(a: Array, b: Array, minuend: Array | None = None) -> Array:
    """Return a b, or `minuend` - a b, with no factor copied for BLAS."""
    if minuend is not None and not minuend.flags.f_contiguous:
        return _product(b.T, a.T, minuend.T).T
    multiply = blas.zgemm if a.dtype.kind == "c" else blas.dgemm
    turn_a, turn_b = not a.flags.f_contiguous, not b.flags.f_contiguous
    a, b = a.T if turn_a else a, b.T if turn_b else b
    if minuend is None:
        return multiply(1.0, a, b, trans_a=turn_a, trans_b=turn_b)
    return multiply(-1.0, a, b, 1.0, minuend, turn_a, turn_b)


def _combinations(block: Block, count: int, seed: int, budget: Budget) -> Array:
    """Return combinations of the columns, with real random weights of variance 1."""
    generator = np.random.default_rng(seed)
    total = np.zeros((count, block.shape[0]), float if block.is_real else complex).T
    for panel in _panels(block, budget):
        mixing = generator.uniform(-(3**0.5), 3**0.5, (panel.shape[1], count))
        if panel.flags.f_contiguous:
            # Real weights treat the real and imaginary parts as separate rows.
            total += _product(panel.T.view(float).T, mixing).T.view(total.dtype).T
        else:
            total += _product(panel, mixing.astype(total.dtype))
    return total


def _column_space(block: Block, guess: int, budget: Budget) -> Array | None:
    """Return orthonormal columns that seem to span the block's, if few are enough."""
    highest = int(_HIGHEST_RANK[budget.squared] * block.shape[0])
    if guess + _SPARE >= highest:
        return None
    # The guess counts the values above about 1e-7.
    count = min(int((1.3 if budget.squared else 3) * guess) + 2 * _SPARE, highest)
    mixed = _combinations(block, count, 0, budget)
    while True:
        # Each diagonal entry estimates the norm that the columns before it leave.
        basis, upper = scipy.linalg.qr(mixed, mode="economic", check_finite=False)
        left = np.abs(upper.diagonal()) ** 2
        recent = np.convolve(left, np.ones(_SPARE) / _SPARE, "valid")
        enough = np.flatnonzero(recent < budget.tail / 2)
        if len(enough):
            return basis[:, : enough[0] + _SPARE]
        del basis
        slope = np.log(recent[len(recent) // 2] / recent[-1]) / (len(recent) / 2)
        missing = np.log(2 * recent[-1] / budget.tail) / max(slope, 1e-9)
        if count + missing + _SPARE > highest:
            return None
        more = min(int(1.5 * missing) + 2 * _SPARE, highest - count)
        mixed = np.hstack([mixed, _combinations(block, more, count, budget)])
        count += more


def compressed(block: Block, guess: int, budget: Budget) -> Array | None:
    """Return a small square matrix with the block's Schmidt values, or None.

    The block has no more rows than columns, and a rank of at least `guess`.
    """
    if block.shape[0] == block.shape[1] and block.matrix is not None:
        block = block if block.matrix.flags.f_contiguous else block.T
    basis = _column_space(block, guess, budget)
    if basis is None:
        return None
    conjugate, dropped = basis.conj(), 0.0

    def projected(panel: Array) -> Array:
        nonlocal dropped
        inside = _product(panel.T, conjugate).T
        dropped += weight(_product(basis, inside, panel))
        return inside

    root = triangular_root(map(projected, _panels(block, budget)))
    return root if dropped <= budget.tail else None
