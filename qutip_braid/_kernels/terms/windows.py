"""The product of a sum of terms with vectors, as one sweep for each window of sites."""

import scipy.sparse as sp

from ..arrays import Array
from ..sweeps.tiles import Sweep, widest
from .placement import Term
from .sparse import local_sum

# The rows of a tile, which must stay in the second-level cache.
ROWS = 729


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


def windows(N: int, terms: list[Term], width: int) -> list[Term]:
    """Return the same sum as a few terms, on at most `width` sites if possible."""
    # Of the packings with the fewest windows, the first has the smallest ones.
    widths = range(max(width - 3, 1), width + 1)
    merged: list[Term] = []
    # Along a uniform chain, most windows hold the same terms.
    built: dict[tuple, sp.csr_array] = {}
    for group in min((_packed(terms, each) for each in widths), key=len):
        window = sorted({site for sites, _ in group for site in sites})
        inside: list[Term] = [([*map(window.index, sites)], m) for sites, m in group]
        if (key := tuple((*sites, id(m)) for sites, m in inside)) not in built:
            built[key] = local_sum(N, len(window), inside)
        merged.append((window, built[key]))
    return merged


class WindowedSum:
    """A sum of one or more terms, planned once for many products."""

    def __init__(self, N: int, length: int, terms: list[Term]) -> None:
        self._N, self._length, self._terms = N, length, terms
        self._plans: dict[int, list[Sweep]] = {}

    def __call__(self, x: Array, out: Array, keep: float = 0) -> Array:
        """Set `out` to the image of the rows of `x`, plus `keep` times itself."""
        N, length = self._N, self._length
        width = widest(N, length, x.size, ROWS)
        if width not in self._plans:
            merged = windows(N, self._terms, width)
            self._plans[width] = [Sweep(N, length, [term]) for term in merged]
        for sweep in self._plans[width]:
            sweep(x, out, keep)
            keep = 1
        return out
