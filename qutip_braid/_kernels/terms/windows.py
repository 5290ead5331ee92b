"""The product of a sum of terms with vectors, as one sweep for each window of sites."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..linear_maps.base import Step
from ..sweeps import blas
from ..sweeps.tiles import Sweep, widest
from .placement import Term
from .sparse import local_sum

# The rows of a tile, which must stay in the second-level cache.
ROWS = 729
# A dense window has at most so many rows. Larger ones would wake the threads of BLAS,
# which then compete with ours for a tenth of a second.
DENSE_ROWS = 64
# Up to this many amplitudes, dense windows are the faster.
_SHORT = 2**14


def _packed(terms: list[Term], width: int) -> list[list[Term]]:
    groups = []
    # From the last site, so that later windows leave long contiguous lanes.
    terms = sorted(terms, key=lambda term: (-max(term[0]), min(term[0])))
    while terms:
        window = set(terms[0][0])
        taken, left = [], []
        for term in terms:
            if len(window.union(term[0])) <= max(width, len(window)):
                window.update(term[0])
                taken.append(term)
            else:
                left.append(term)
        groups.append(taken)
        terms = left
    return groups


def _dense_sum(N: int, length: int, terms: list[Term]) -> Array:
    total = np.zeros((N**length,) * 2, dtype=complex)
    distinct = {id(matrix): matrix for _, matrix in terms}
    entries = {key: matrix.toarray() for key, matrix in distinct.items()}
    for sites, matrix in terms:
        order = [*(k for k in range(length) if k not in sites), *sites]
        words = np.arange(N**length).reshape([N] * length).transpose(order)
        words = words.reshape(-1, matrix.shape[0])
        total[words[:, :, None], words[:, None]] += entries[id(matrix)]
    return total


def dense_width(N: int) -> int:
    """Return the most sites of a dense window."""
    return max(int(np.log(DENSE_ROWS + 0.5) / np.log(N)), 1)


def windows(N: int, terms: list[Term], width: int, dense: bool) -> list[Term]:
    """Return the same sum as a few terms, on at most `width` sites if possible.

    If `dense`, the small ones are arrays, which take far less time to set up.
    """
    # Of the packings with the fewest windows, the first has the smallest ones.
    widths = range(max(width - 3, 1), width + 1)
    merged: list[Term] = []
    # Along a uniform chain, most windows hold the same terms.
    built: dict[tuple, sp.csr_array] = {}
    for group in min((_packed(terms, each) for each in widths), key=len):
        window = sorted({site for sites, _ in group for site in sites})
        inside: list[Term] = [([*map(window.index, sites)], m) for sites, m in group]
        if (key := tuple((*sites, id(m)) for sites, m in inside)) not in built:
            is_small = dense and N ** len(window) <= DENSE_ROWS
            built[key] = (_dense_sum if is_small else local_sum)(N, len(window), inside)
        merged.append((window, built[key]))
    return merged


def _short_sweep(N: int, length: int, sites: Sequence[int], matrix: Any) -> Step:
    """Return a sweep whose one tile is gathered by index, which has less overhead."""
    order = [*sites, *(k for k in range(length) if k not in sites)]
    places = np.arange(N**length).reshape([N] * length).transpose(order).ravel()
    back, step = np.argsort(places), blas.step(N, len(sites), range(len(sites)), matrix)

    def sweep(x: Array, out: Array, keep: float) -> None:
        tile = x.take(places).reshape(matrix.shape[0], -1)
        image = step(tile, np.empty_like(tile)).ravel()
        if keep:
            (np.add if keep > 0 else np.subtract)(image.take(back), out, out=out)
        else:
            out[...] = image.take(back)

    return sweep


class WindowedSum:
    """A sum of one or more terms, planned once for many products."""

    def __init__(self, N: int, length: int, terms: list[Term]) -> None:
        self._N, self._length, self._terms = N, length, terms
        self._plans: dict[tuple[int, bool], Sequence[Step]] = {}

    def _plan(self, width: int, is_short: bool) -> Sequence[Step]:
        N, length = self._N, self._length
        merged = windows(N, self._terms, width, is_short)
        if is_short:
            return [_short_sweep(N, length, *term) for term in merged]
        return [Sweep(N, length, [term]) for term in merged]

    def __call__(self, x: Array, out: Array, keep: float = 0) -> Array:
        """Set `out` to the image of the rows of `x`, plus `keep` times itself."""
        is_short = len(x) == 1 and x.size <= _SHORT
        rows = DENSE_ROWS if is_short else ROWS
        key = widest(self._N, self._length, x.size, rows), is_short
        if key not in self._plans:
            self._plans[key] = self._plan(*key)
        for sweep in self._plans[key]:
            sweep(x, out, keep)
            keep = 1
        return out
