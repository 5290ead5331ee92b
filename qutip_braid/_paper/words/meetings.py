"""Who meets whom in a brickwork of swaps on a ring.

What stands on an even site moves two sites to the right in each step, and the rest
move left. Sites are named by where they are after the last step. Then a right-mover at
x has met the left-movers at x - 1, x - 3, …, one in each layer, round and round.
"""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._engine.base.arrays import Array


class Meetings(NamedTuple):
    """Those of some `steps` on a ring of even `length`."""

    length: int
    steps: int

    def shift(self, site: int) -> int:
        """Return how far to the right of `site` its state was at the start."""
        return 2 * self.steps * (1 if site % 2 else -1)

    def between(self, first: int, second: int) -> int:
        """Return how often a right-mover and a left-mover, in any order, have met."""
        right, left = (second, first) if first % 2 else (first, second)
        rounds, rest = divmod(4 * self.steps, self.length)
        return rounds + ((right - left) % self.length < rest)

    def partners(
        self, sites: Sequence[int], blocks: Sequence[range]
    ) -> Iterator[tuple[Array, list[range]]]:
        """Group the sites of sorted `blocks` by how often they met each of `sites`.

        All of `sites` move the same way. Each group comes with its counts.
        """
        length, parity = self.length, sites[0] % 2
        reach = 4 * self.steps % length * (1 if parity else -1)
        ends = sorted({0, length, *sites, *((k + reach) % length for k in sites)})
        groups: dict[tuple[int, ...], list[range]] = {}
        for low, high in itertools.pairwise(ends):
            counts = tuple(self.between(k, low + (low % 2 == parity)) for k in sites)
            index = bisect.bisect_right(blocks, low, key=lambda block: block.stop)
            while any(counts) and index < len(blocks) and blocks[index].start < high:
                first, stop = (
                    max(blocks[index].start, low),
                    min(blocks[index].stop, high),
                )
                if others := range(first + (first % 2 == parity), stop, 2):
                    groups.setdefault(counts, []).append(others)
                index += 1
        return ((np.array(key, dtype=float), found) for key, found in groups.items())

    def leavers(self, blocks: Sequence[range], parity: int) -> list[range]:
        """Return the sites of one parity in `blocks` that may have met an outsider."""
        reach, found = 4 * self.steps, []
        for block in blocks:
            near = (
                block[max(block.stop - block.start - reach, 0) :]
                if parity
                else block[:reach]
            )
            if sites := near[(near.start - parity) % 2 :: 2]:
                found.append(sites)
        return found

    def apart(self, parts: Sequence[range]) -> list[list[range]]:
        """Split sorted sites of one parity into groups that share no partner."""
        groups: list[list[range]] = []
        for part in parts:
            if not groups or part[0] - groups[-1][-1][-1] >= 4 * self.steps:
                groups.append([])
            groups[-1].append(part)
        if groups[1:] and parts[0][0] + self.length - parts[-1][-1] < 4 * self.steps:
            groups[0] += groups.pop()
        return groups
