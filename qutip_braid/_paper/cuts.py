"""Where a set of sites meets the rest of a chain.

The gates of a quench commute, so those on either side of a cut are local unitaries.
Only the bonds that cross it matter, and each unbroken stretch of them entangles
its own sites alone.
"""

from collections import Counter
from typing import Any

from .._engine import limits
from .._engine.site_lists import range_size, site_list, site_ranges
from .._yang_baxter import chains
from .._yang_baxter.chains import Chain

_INSTEAD = "Use blocks, or sites that are at least three apart."


def require_stretch(N: int, sites: int) -> None:
    """Refuse a stretch of alternating sites whose state does not fit."""
    what = f"The state of {sites} sites that lie in and out of the cut by turns"
    limits.require_memory(64 * limits.power(N, sites), what, _INSTEAD)


def _cut_bonds(chain: Chain, sites: Any, uniform: bool) -> tuple[set[int], int]:
    """Return the cut bonds, and a count of lone sites whose bonds are left out."""
    length = chain.length
    parts = site_ranges(sites, length) if isinstance(sites, range) else None
    if parts is None:
        parts = [range(site, site + 1) for site in site_list(sites, length)]
    bonds: set[int] = set()
    lone = 0
    for part in parts:
        blocks = [(part[0], part[-1])]
        if part.step > 1:
            if part.step == 2:
                require_stretch(chain.model.N, 2 * range_size(part) - 1)
            elif uniform and range_size(part) > 2:
                lone += range_size(part) - 2
                part = range(part[0], part[-1] + 1, part[-1] - part[0])
            blocks = [(site, site) for site in part]
        for first, last in blocks:
            bonds ^= {(first - 1) % length}
            bonds ^= {last}
    if not chains.is_ring(chain):
        bonds.discard(length - 1)
    return bonds, lone


def stretches(chain: Chain, sites: Any, uniform: bool) -> dict[int, Counter[int]]:
    """Map a number of consecutive cut bonds to the first sites of such stretches.

    On a `uniform` chain all stretches of one size are alike, and are counted at
    site 0. A stretch of `length` bonds is the whole ring.
    """
    bonds, lone = _cut_bonds(chain, sites, uniform)
    length = chain.length
    found: dict[int, Counter[int]] = {2: Counter({0: lone})} if lone else {}
    if len(bonds) == length:
        return {length: Counter([0])}
    for first in bonds:
        if (first - 1) % length not in bonds:
            size = 1
            while (first + size) % length in bonds:
                size += 1
            found.setdefault(size, Counter())[0 if uniform else first] += 1
    return found
