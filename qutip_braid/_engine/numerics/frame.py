"""The one-site basis in which the paper's operators are diagonal."""

import math

import numpy as np

from ..base.arrays import Array


def site_matrix(N: int, weight: float = math.sqrt(0.5)) -> Array:
    """Return the basis of sums and differences of levels a and N-1-a, as columns.

    It is the paper's W. The search for symmetries always tries it.
    """
    matrix = np.eye(N)
    low = np.arange(N // 2)
    high = N - 1 - low
    matrix[low, low] = matrix[low, high] = matrix[high, low] = weight
    matrix[high, high] = -weight
    return matrix
