"""Reading the terms of an explicit matrix, where it is a local sum."""

import itertools

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..solvers.probes import random_phases
from ..tolerances import beside_weakest
from ..words.indices import word_offsets
from .operator import LocalSum
from .strings import Strings

_TOLERANCE = 1e-13
# Terms of neighbouring sites are looked for up to these dimensions, in turn.
_REACHES = 16, 256
# Rows fuller than this, for each site, come from no local sum that would be faster.
_MOST_ENTRIES = 64


def _telling_rows(N: int, length: int, reach: int) -> Array:
    """Return the words that are off level 0 only on two sites, or in one window."""
    width = min(max(int(np.log(reach + 0.5) / np.log(N)), 1), length)
    places = [[(k + i) % length for i in range(width)] for k in range(length)]
    places += map(list, itertools.combinations(range(length), 2))
    return np.unique(np.concatenate([word_offsets(N, length, p) for p in places]))


def recognise(matrix: sp.csr_array, N: int, length: int) -> LocalSum | None:
    """Return the matrix as a local sum, if a random vector confirms that it is one."""
    size = matrix.shape[0]
    if length < 3 or matrix.nnz > _MOST_ENTRIES * length * size:
        return None
    probe = random_phases(1, size)
    with np.errstate(over="ignore", invalid="ignore"):
        image = matrix @ probe[0]
    scale = np.abs(image).max()
    for reach in _REACHES if np.isfinite(scale) else ():
        words = _telling_rows(N, length, reach)
        strings = Strings.of(N, length, matrix[words], words)
        supports = np.unique(strings.supports(N, length), axis=0)
        widest = N ** int(supports.sum(axis=1).max(initial=0))
        if widest > max(_REACHES[-1], N * N) or len(supports) > _MOST_ENTRIES * length:
            break
        candidate = LocalSum(N, length, *strings.terms(N, length))
        error = np.abs(candidate.apply(probe)[0] - image).max()
        if error <= scale * beside_weakest(strings.values, _TOLERANCE):
            return candidate
    return None
