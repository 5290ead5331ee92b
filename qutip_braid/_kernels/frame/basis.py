"""The frame: the product basis in which every R̂ of the family is diagonal.

On one site, for i < N//2 and ī = N-1-i, frame label i is (|i> + |ī>)/√2 and label
ī is (|i> - |ī>)/√2. The middle level of an odd N is its own label. The matrix W
of these columns is real, symmetric and its own inverse.
"""

import functools
import math

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..sweeps import kronecker
from ..sweeps.kronecker import Kronecker, trailing_count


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
