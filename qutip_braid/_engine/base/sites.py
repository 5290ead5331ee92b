"""The sites of a system: how many levels each has, and where its states lie."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .caching import cached_property

#: A basis state is held in one signed integer, with some bits for each site.
MOST_BITS = 62


def bits_for(size: int) -> int:
    """Return the bits that hold the level of a site of this `size`."""
    return max((size - 1).bit_length(), 1)


class Sites:
    """Immutable sites of some `sizes`. In a state vector, site 0 changes slowest."""

    def __init__(self, sizes: Iterable[int]) -> None:
        self.sizes = tuple(map(int, sizes))
        self.length, self.size = len(self.sizes), math.prod(self.sizes)
        self.is_equal = len(set(self.sizes)) == 1
        self._hash = hash(self.sizes)

    @staticmethod
    @functools.lru_cache(maxsize=256)
    def equal(N: int, length: int) -> "Sites":
        """Return `length` sites of N levels."""
        return Sites([N] * length)

    def plain(self) -> tuple[Any, int]:
        """Return the stored form, whose layout is permanent: N and the length.

        On unequal sites, N is the size of each.
        """
        return self.N if self.is_equal else self.sizes, self.length

    @staticmethod
    def from_plain(N: Any, length: int) -> "Sites":
        """Rebuild sites from their stored form."""
        return Sites(N) if isinstance(N, tuple) else Sites.equal(N, length)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sites) and self.sizes == other.sizes

    def __hash__(self) -> int:
        return self._hash

    def __str__(self) -> str:
        sizes = self.N if self.is_equal else list(self.sizes)
        return f"{self.length} sites of {sizes} levels"

    @property
    def N(self) -> int:
        """The size of every site, for work that needs them equal."""
        assert self.is_equal
        return self.sizes[0]

    def count(self, sites: Iterable[int]) -> int:
        """Return the dimension of the space of `sites`."""
        return math.prod(map(self.sizes.__getitem__, sites))

    def part(self, sites: Sequence[int]) -> "Sites":
        """Return a `Sites` of only `sites`, in the order given."""
        return _of_sizes(tuple(map(self.sizes.__getitem__, sites)))

    @cached_property
    def strides(self) -> Array:
        """For each site, the step in a state's index when its level rises by 1."""
        after = itertools.accumulate(self.sizes[:0:-1], int.__mul__, initial=1)
        return np.array([*after][::-1], dtype=np.int64)[: self.length]

    @cached_property
    def bits(self) -> tuple[int, ...]:
        """The number of bits that hold the level of each site."""
        return tuple(map(bits_for, self.sizes))

    def digits(self, indices: Array | int) -> Array:
        """Return each site's level in the states at `indices`, on a new last axis."""
        sizes = np.array(self.sizes, dtype=np.int64)
        return np.asarray(indices)[..., None] // self.strides % sizes

    def offsets(self, sites: Sequence[int]) -> Array:
        """Return the index of each state of `sites`, with the others at level 0."""
        offsets = np.zeros(1, dtype=np.int64)
        # NumPy is slow over a short inner axis, so each site goes before the others.
        for site in reversed(sites):
            steps = np.arange(self.sizes[site], dtype=np.int64) * self.strides[site]
            offsets = np.add.outer(steps, offsets).ravel()
        return offsets

    def padded(self, table: Sequence[Sequence[Any]]) -> Array:
        """Return `table`, a row for each site, as an array padded with zeros."""
        if self.is_equal:
            return np.array(table)
        return np.array([[*row, *[0] * (max(self.sizes) - len(row))] for row in table])


_of_sizes = functools.lru_cache(maxsize=256)(Sites)
