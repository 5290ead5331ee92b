"""Compressing a block that has few Schmidt values above rounding.

Random combinations of the rows span nearly all of them (Halko, Martinsson and Tropp,
SIAM Review 53, 217). Chance decides only the speed: what is left out is summed in full.
"""

import functools

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from ..arrays import Array
from .block import Axis, Block, weight
from .budget import Budget
from .gram import gram, pivoted_cholesky

# The rank, as a part of the rows, up to which this beats M M†, and an SVD.
_HIGHEST_RANK = {True: 1 / 8, False: 1 / 4}
# So many combinations in a row must bring nothing new.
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


def _panels(block: Block, budget: Budget) -> float:
    """Return the entries of a panel."""
    return min(budget.room / 8 / block.itemsize, 2**19)


def _combinations(block: Block, count: int, seed: int, budget: Budget) -> Array:
    """Return random real combinations of the rows, one in each column."""
    mixing = np.random.default_rng(seed).standard_normal((count, block.shape[0]))
    matrix = block.matrix
    if matrix is not None and matrix.flags.c_contiguous:
        panels = iter([matrix])
    else:
        panels = block.panels(_panels(block, budget))
    # A real matrix treats the real and imaginary parts as separate columns.
    parts = [blas.dgemm(1.0, panel.view(float).T, mixing.T).T for panel in panels]
    return np.hstack(parts).view(float if block.is_real else complex).T


def _row_space(block: Block, guess: int, budget: Budget) -> Array | None:
    """Return orthonormal columns that seem to span the rows, if few are enough."""
    fitting = budget.room / (5 * block.shape[1] * block.itemsize)
    highest = int(min(_HIGHEST_RANK[budget.squared] * block.shape[0], fitting))
    count = min(guess + 2 * _SPARE, highest)
    if count <= guess + _SPARE:
        return None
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
    """Return a thin matrix with the block's Schmidt values, or None.

    The block has no more rows than columns, and a rank of at least `guess`.
    """
    basis = _row_space(block, guess, budget)
    if basis is None:
        return None
    multiply = blas.dgemm if block.is_real else blas.zgemm
    columns, allowed = Axis(np.arange(block.shape[1])), budget.tail
    step = max(int(_panels(block, budget)) // block.shape[1], 1)
    parts = []
    for top in range(0, block.shape[0], step):
        if block.whole is not None:
            rows = np.array(block.read(slice(top, top + step)), order="C").T
        else:
            places = np.arange(top, min(top + step, block.shape[0]))
            rows = block.pick(Axis(places), columns).copy().T
        parts.append(multiply(1.0, basis, rows, trans_a=2))
        allowed -= weight(multiply(-1.0, basis, parts[-1], 1.0, rows, overwrite_c=1))
        if allowed < 0:
            return None
    return np.hstack(parts)
