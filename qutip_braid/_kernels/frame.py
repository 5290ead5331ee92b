"""The frame: the product basis in which every R̂ of the family is diagonal.

On one site, for i < N//2 and ī = N-1-i, frame label i is (|i> + |ī>)/√2 and label
ī is (|i> - |ī>)/√2. The middle level of an odd N is its own label. The matrix W
of these columns is real, symmetric and its own inverse.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._checks import Array
from . import kronecker
from .kronecker import Kronecker, empty, trailing_count
from .threads import spread


def pair_of(N: int) -> Array:
    """Return min(a, N-1-a) for each level or label a."""
    return np.minimum(np.arange(N), np.arange(N)[::-1])


def site_matrix(N: int, weight: float = math.sqrt(0.5)) -> Array:
    """Return W, or its like with another `weight` on each pair of levels."""
    matrix = np.eye(N)
    low = np.arange(N // 2)
    high = N - 1 - low
    matrix[low, low] = matrix[low, high] = matrix[high, low] = weight
    matrix[high, high] = -weight
    return matrix


@functools.lru_cache(maxsize=32)
def transform(N: int, length: int) -> Kronecker:
    """Return W ⊗ ... ⊗ W, which leads into the frame and out of it."""
    return Kronecker([site_matrix(N)] * length)


@functools.cache
def run_sites(N: int, length: int) -> int:
    """Return how many trailing sites make up one run of `transform`."""
    return trailing_count([N] * length, kronecker.RUN)


def parameter_index(N: int) -> Array:
    """Return which parameter each pair of labels takes.

    The entries index ``m_plus.ravel()`` followed by ``m_minus.ravel()``.
    """
    n = (N + 1) // 2
    pair, minus = pair_of(N), np.arange(N) >= n
    return (minus[:, None] != minus) * n * n + pair[:, None] * n + pair


def two_site_matrix(table: Array) -> sp.csr_array:
    """Return (W⊗W) diag(table) (W⊗W), with exact zeros where it vanishes."""
    N = len(table)
    half = site_matrix(N, 0.5)
    # The weight of keeping (low label) or flipping (high label) each of two levels.
    weights = (half @ table) @ half
    kept, flipped = np.arange(N), np.flatnonzero(np.arange(N) != np.arange(N)[::-1])
    rows = np.concatenate([kept, flipped])
    columns = np.concatenate([kept, N - 1 - flipped])
    labels = np.concatenate([pair_of(N), N - 1 - pair_of(N)[flipped]])
    values = weights[labels[:, None], labels]
    first, second = np.nonzero(values)
    where = (rows[first] * N + rows[second], columns[first] * N + columns[second])
    return sp.csr_array((values[first, second], where), shape=(N * N, N * N))


def shifted(x: Array, head: int, tail: int = 1) -> Array:
    """Return a copy of the rows of `x` with their leading index moved to the back.

    The index has `head` values, so S^j is ``head=N**j``, and ``head=1`` is a plain
    copy. A last index of `tail` values stays where it is.
    """
    source = x.reshape(len(x), head, -1, tail)
    batch, _, rest, _ = source.shape
    out = empty(batch, rest, head, tail)
    # Tiles keep both the reads and the writes in cache.
    tile = kronecker.RUN // 2
    wide = min(head, max(tile // rest, 128))
    long = max(tile // (wide * tail), 1)
    deep = max(tile // x.shape[1], 1)
    grid = (-(-batch // deep), -(-rest // long), -(-head // wide))

    def work(queue: Iterator[int]) -> None:
        for index in queue:
            b, i, j = np.unravel_index(index, grid)
            rows = slice(b * deep, (b + 1) * deep)
            along, across = slice(i * long, (i + 1) * long), j * wide
            old = source[rows, across : across + wide, along].swapaxes(1, 2)
            new = out[rows, along, across : across + wide]
            if wide > 8:
                new[...] = old
            else:
                # NumPy is slow over a very short inner axis.
                for column in range(new.shape[2]):
                    new[:, :, column] = old[:, :, column]

    spread(work, math.prod(grid))
    return out.reshape(x.shape)
