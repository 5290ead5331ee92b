"""Where a set of sites meets the rest of a chain.

The gates of a quench commute, so those on either side of a cut are local unitaries.
Only the bonds that cross it matter, and each unbroken stretch of them entangles
its own sites alone.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from .._engine.base import limits
from .._engine.base.arrays import Array
from .._engine.base.site_lists import range_size, site_list, site_ranges
from .._yang_baxter import chains
from .._yang_baxter.chains import Chain

_INSTEAD = "Use blocks, or sites that are at least three apart."


def require_stretch(N: int, sites: int) -> None:
    """Refuse a stretch of alternating sites whose state does not fit."""
    what = f"The state of {sites} sites that lie in and out of the cut by turns"
    limits.require_memory(64 * limits.power(N, sites), what, _INSTEAD)


def residues(sites: range, period: int) -> tuple[Array, Array]:
    """Return the places in a cell that some `sites` have, and how many have each."""
    size, cycle = range_size(sites), period // math.gcd(sites.step, period)
    limits.require_memory(200 * min(size, cycle), "Listing sites", "Use shorter cells.")
    places = np.fromiter((site % period for site in sites[:cycle]), np.int64)
    whole, rest = divmod(size, cycle)
    return places, float(whole) + (np.arange(len(places)) < rest)


def _ranges(sites: Any, length: int) -> list[range]:
    """Return `sites` as ascending ranges, which do not overlap."""
    parts = site_ranges(sites, length) if isinstance(sites, range) else None
    if parts is None:
        parts = [range(site, site + 1) for site in site_list(sites, length)]
    return parts


def two_sides(sites: Any, length: int) -> tuple[list[range], list[range]]:
    """Return the unbroken blocks of `sites`, in order, and those of the other sites."""
    edges: set[int] = set()
    for part in _ranges(sites, length):
        if part.step == 1:
            edges ^= {part.start, part.stop}
        for site in site_list(part, length) if part.step > 1 else ():
            edges ^= {site, site + 1}
    ends = [0, *sorted(edges), length]
    blocks = list(map(range, ends, ends[1:]))
    return blocks[1::2], [block for block in blocks[::2] if block]


def _cut_bonds(chain: Chain, sites: Any, period: int) -> tuple[set[int], Counter[int]]:
    """Return the cut bonds, and apart from them a count of those before lone sites."""
    length = chain.length
    bonds: set[int] = set()
    lone: Counter[int] = Counter()
    for part in _ranges(sites, length):
        blocks = [(part[0], part[-1])]
        if part.step > 1:
            if part.step == 2:
                require_stretch(chain.model.N, 2 * range_size(part) - 1)
            elif range_size(part) > 2:
                lefts = range(part[1] - 1, part[-1] - 1, part.step)
                places, counts = residues(lefts, period)
                lone.update(dict(zip(places.tolist(), counts.tolist(), strict=True)))
                part = range(part[0], part[-1] + 1, part[-1] - part[0])
            blocks = [(site, site) for site in part]
        for first, last in blocks:
            bonds ^= {(first - 1) % length}
            bonds ^= {last}
    if not chains.is_ring(chain):
        bonds.discard(length - 1)
    return bonds, lone


def stretches(chain: Chain, sites: Any, period: int) -> dict[int, Counter[int]]:
    """Map a number of consecutive cut bonds to the first sites of such stretches.

    Stretches that are a `period` apart are alike, and are counted in the first cell.
    A stretch of `length` bonds is the whole ring.
    """
    bonds, lone = _cut_bonds(chain, sites, period)
    length = chain.length
    found: dict[int, Counter[int]] = {2: lone} if lone else {}
    if len(bonds) == length:
        return {length: Counter([0])}
    for first in bonds:
        if (first - 1) % length not in bonds:
            size = 1
            while (first + size) % length in bonds:
                size += 1
            found.setdefault(size, Counter())[first % period] += 1
    return found
