"""Words as their indices in a state vector: numbers in base N, with site 0 first."""

from collections.abc import Sequence

import numpy as np

from .arrays import Array
from .sites import Sites


def digits(words: Array | int, N: int, length: int) -> Array:
    """Return the labels of each word along a new last axis."""
    places = N ** np.arange(length - 1, -1, -1, dtype=np.int64)
    return np.asarray(words)[..., None] // places % N


def word_offsets(N: int, length: int, sites: Sequence[int]) -> Array:
    """Return the index of each word on `sites`, with level 0 on all the others."""
    return Sites.equal(N, length).offsets(sites)


def relabelled(N: int, length: int, levels: Sequence[int]) -> Array:
    """Return the image of each word under a permutation of the levels."""
    words = np.zeros(1, dtype=np.int64)
    for _ in range(length):
        words = np.add.outer(words * N, levels).ravel()
    return words
