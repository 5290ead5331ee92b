"""The product of a sum of terms with vectors, as one sweep for each window of sites."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.sites import Sites
from ...numerics.linear_maps.base import RowKernel
from ...numerics.sweeps import blas
from ...numerics.sweeps.tiles import Signs, Sweep, most_rows, tile_sizes
from .fermions import gathering_signs, odd_words, signed_sites
from .placement import Term
from .sparse import sparse_sum

# The rows of a tile, which must stay in the L2 cache.
ROWS = 729
# The most rows of a dense window. Larger ones would wake the threads of BLAS, which
# then compete with ours for a tenth of a second.
DENSE_ROWS = 64
# Up to this number of amplitudes, dense windows are the faster.
_SHORT = 2**14


def _packed(dims: Sites, terms: list[Term], rows: int) -> list[list[Term]]:
    groups = []
    # From the last site, so that later windows leave long contiguous lanes.
    terms = sorted(terms, key=lambda term: (-max(term[0]), min(term[0])))
    while terms:
        window = set(terms[0][0])
        taken, left, size = [], [], dims.count(window)
        for term in terms:
            wider = size * dims.count(set(term[0]) - window)
            if wider <= max(rows, size):
                window.update(term[0])
                size = wider
                taken.append(term)
            else:
                left.append(term)
        groups.append(taken)
        terms = left
    return groups


def _gathered(dims: Sites, sites: Sequence[int]) -> Array:
    """Return the index of each word, with a row for each state of `sites`."""
    order = [*sites, *(k for k in range(dims.length) if k not in sites)]
    words = np.arange(dims.size).reshape(dims.sizes).transpose(order)
    return words.reshape(dims.count(sites), -1)


@functools.lru_cache(maxsize=256)
def _places(dims: Sites, sites: tuple[int, ...]) -> tuple[Array, Any]:
    """Return where the copies of a term lie in a flat dense matrix, and their signs."""
    words = _gathered(dims, sites).T
    places = words[:, :, None] * dims.size + words[:, None]
    if not dims.has_fermions:
        return places, 1
    signs = gathering_signs(dims, sites)[words]
    return places, signs[:, :, None] * signs[:, None]


def dense_sum(dims: Sites, terms: list[Term]) -> Array:
    """Return a sum on up to `DENSE_ROWS` states, which is quicker than a sparse one."""
    total = np.zeros(dims.size**2, dtype=complex)
    distinct = {id(matrix): matrix for _, matrix in terms}
    entries = {key: matrix.toarray() for key, matrix in distinct.items()}
    for sites, matrix in terms:
        places, signs = _places(dims, tuple(sites))
        total[places] += signs * entries[id(matrix)]
    return total.reshape(dims.size, -1)


def windows(dims: Sites, terms: list[Term], rows: int, dense: bool) -> list[Term]:
    """Return the same sum as a few terms, each of at most `rows` rows if possible.

    If `dense`, the small ones are arrays, which take far less time to set up.
    """
    merged: list[Term] = []
    # Along a uniform chain, most windows hold the same terms.
    built: dict[tuple, sp.csr_array] = {}
    for group in min(
        (_packed(dims, terms, each) for each in tile_sizes(dims, rows)), key=len
    ):
        window = sorted({site for sites, _ in group for site in sites})
        inside: list[Term] = [([*map(window.index, sites)], m) for sites, m in group]
        part = dims.part(window)
        if (key := (part, *((*sites, id(m)) for sites, m in inside))) not in built:
            is_small = dense and part.size <= DENSE_ROWS
            built[key] = (dense_sum if is_small else sparse_sum)(part, inside)
        merged.append((window, built[key]))
    return merged


def _short_sweep(dims: Sites, sites: Sequence[int], matrix: Any) -> RowKernel:
    """Return a sweep whose one tile is gathered by index, which has less overhead."""
    places = _gathered(dims, sites).ravel()
    back, step = (
        np.argsort(places),
        blas.step(dims.part(sites), range(len(sites)), matrix),
    )

    is_signed = signed_sites(dims, sites, matrix)
    signs = gathering_signs(dims, sites)[places] + 0j if is_signed else None

    def sweep(x: Array, out: Array, keep: float) -> None:
        tile = x.take(places) if signs is None else x.take(places) * signs
        tile = tile.reshape(matrix.shape[0], -1)
        image = step(tile, np.empty_like(tile)).ravel()
        if signs is not None:
            image *= signs
        if keep:
            (np.add if keep > 0 else np.subtract)(image.take(back), out, out=out)
        else:
            out[...] = image.take(back)

    return sweep


def _signs(dims: Sites, window: Sequence[int], matrix: Any) -> Signs | None:
    """Return the signs of bringing an ascending window to the front, if they matter."""
    if not signed_sites(dims, window, matrix):
        return None
    others, bits = (
        [k for k in range(dims.length) if k not in window],
        1 << np.arange(len(window)),
    )
    passed = np.less.outer(others, window) @ bits
    return odd_words(dims.part(window), bits), odd_words(dims.part(others), passed)


class WindowedSum:
    """A sum of one or more terms, planned once for many products."""

    def __init__(self, dims: Sites, terms: list[Term]) -> None:
        self._dims, self._terms = dims, terms
        self._plans: dict[tuple[int, bool], Sequence[RowKernel]] = {}

    def _plan(self, rows: int, is_short: bool) -> Sequence[RowKernel]:
        merged = windows(self._dims, self._terms, rows, is_short)
        if is_short:
            return [_short_sweep(self._dims, *term) for term in merged]
        dims = self._dims
        return [Sweep(dims, [term], _signs(dims, *term)) for term in merged]

    def __call__(self, x: Array, out: Array, keep: float = 0) -> Array:
        """Set `out` to the image of the rows of `x`, plus `keep` times itself."""
        is_short = len(x) == 1 and x.size <= _SHORT
        rows = DENSE_ROWS if is_short else ROWS
        key = most_rows(x.size, rows), is_short
        if key not in self._plans:
            self._plans[key] = self._plan(*key)
        for sweep in self._plans[key]:
            sweep(x, out, keep)
            keep = 1
        return out
