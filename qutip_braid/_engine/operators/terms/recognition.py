"""Reading the terms of an explicit matrix, where it is a local sum."""

import itertools
import math

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.sites import Sites
from ...base.tolerances import beside_weakest
from ...numerics.linear_algebra.probes import random_phases
from .operator import LocalSum
from .strings import Strings

_TOLERANCE = 1e-13
# Terms of neighbouring sites are looked for up to these dimensions, in turn.
_REACHES = 16, 256
# A matrix with more entries than this, for each row and site, is no local sum that
# would be faster.
_MOST_ENTRIES = 64
# Beside a diagonal that is larger by this factor, the other entries are checked alone.
_DWARFING = 30
# Their error may then be this part of the weakest term.
_OF_WEAKEST = 1e-10
# The number of rows that are copied at once.
_CHUNK = 2**14


def _telling_rows(dims: Sites, reach: int) -> Array:
    """Return the indices of the states excited on only two sites, or in one window."""
    length, places = dims.length, []
    for first in range(length):
        window = [(first + i) % length for i in range(length)]
        sizes = itertools.accumulate(dims.part(window).sizes, int.__mul__)
        places.append(window[: max(sum(size <= reach for size in sizes), 1)])
    places += map(list, itertools.combinations(range(length), 2))
    return np.unique(np.concatenate(list(map(dims.offsets, places))))


def _readings(dims: Sites, rows: sp.csr_array, words: Array) -> list[Strings]:
    """Return the strings of some rows; and a finer reading, if that differs.

    A constant that was added first rounds the diagonal many times, so the first allows
    for that. The second takes only one rounding of it for noise.
    """
    strings = Strings.of(dims, rows, words)
    sizes = np.abs(strings.values)
    constant = sizes[(strings.rows | strings.columns) == 0].sum()
    if not constant or np.sum(sizes > constant / _DWARFING) > 1:
        return [strings]
    finer = Strings.of(dims, rows, words, np.minimum(np.abs(rows.data), constant / 8))
    return [strings, finer] if len(finer.values) != len(sizes) else [strings]


def _has_the_couplings(
    matrix: sp.csr_array, dims: Sites, strings: Strings, probe: Array
) -> bool:
    """Return whether some strings give the entries off the diagonal.

    A constant or a penalty does not round those, so it must hide no part of them.
    """
    image = np.empty(dims.size, dtype=complex)
    for first in range(0, dims.size, _CHUNK):
        part = matrix[first : first + _CHUNK]
        rows = first + np.arange(part.shape[0]).repeat(np.diff(part.indptr))
        entries = part.data * (part.indices != rows), part.indices, part.indptr
        image[first : first + _CHUNK] = sp.csr_array(entries, part.shape) @ probe[0]
    off = Strings.total([strings * (strings.rows != strings.columns)])
    error = np.abs(LocalSum(dims, *off.terms(dims)).apply(probe)[0] - image).max()
    # They may be only rounding, and so set no scale themselves.
    sizes = np.abs(strings.values)
    weakest = sizes.min(where=sizes > 100 * _TOLERANCE * sizes.max(), initial=np.inf)
    least = _OF_WEAKEST * weakest if weakest < sizes.max() else 0
    return bool(error <= max(_TOLERANCE * np.abs(image).max(), least))


def recognise(matrix: sp.csr_array, dims: Sites) -> LocalSum | None:
    """Return the matrix as a local sum, if a random vector confirms that it is one."""
    size, length = dims.size, dims.length
    if length < 3 or matrix.nnz > _MOST_ENTRIES * length * size:
        return None
    largest_term = max(_REACHES[-1], math.prod(sorted(dims.sizes)[-2:]))
    probe = random_phases(1, size)
    with np.errstate(over="ignore", invalid="ignore"):
        image = matrix @ probe[0]
    scale = np.abs(image).max()
    for reach in _REACHES if np.isfinite(scale) else ():
        words = _telling_rows(dims, reach)
        strings, *finer = _readings(dims, matrix[words], words)
        supports = strings.supports(dims)
        if length > 3 and supports.all(axis=1).any():
            break
        supports = np.unique(supports, axis=0)
        widest = np.where(supports, dims.sizes, 1.0).prod(axis=1).max(initial=1)
        if widest > largest_term or len(supports) > _MOST_ENTRIES * length:
            break
        candidate = LocalSum(dims, *strings.terms(dims))
        error = np.abs(candidate.apply(probe)[0] - image).max()
        for more in finer:
            # The finer strings are the true ones if they explain most of the error.
            other = LocalSum(dims, *more.terms(dims))
            if (left := np.abs(other.apply(probe)[0] - image).max()) < error / 4:
                strings, candidate, error = more, other, left
        if not error <= scale * beside_weakest(strings.values, _TOLERANCE):
            continue
        couplings = np.abs(image - matrix.diagonal() * probe[0]).max()
        is_plain = scale <= _DWARFING * couplings
        if is_plain or _has_the_couplings(matrix, dims, strings, probe):
            return candidate
    return None
