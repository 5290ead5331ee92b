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
    """Return the bits that hold one of so many levels."""
    return max((size - 1).bit_length(), 1)


class Sites:
    """Immutable sites of some `sizes`. In a state vector, site 0 changes slowest.

    A symmetry acts in the same way on all the sites of one *kind*. It is given on a
    list of `levels`, which has those of each kind in turn. By default, sites of one
    size are of one kind, so that for equal sites the list is the levels of any one.
    """

    def __init__(
        self, sizes: Iterable[int], kinds: Sequence[int] | None = None
    ) -> None:
        self.sizes = tuple(map(int, sizes))
        self.length, self.size = len(self.sizes), math.prod(self.sizes)
        self.is_equal = len(set(self.sizes)) == 1
        self._has_own_kinds = kinds is not None
        names = self.sizes if kinds is None else kinds
        numbers = {name: k for k, name in enumerate(dict.fromkeys(names))}
        self.kinds = tuple(map(numbers.__getitem__, names))
        self._hash = hash((self.sizes, self.kinds))

    @staticmethod
    @functools.lru_cache(maxsize=256)
    def equal(N: int, length: int) -> "Sites":
        """Return so many sites of N levels."""
        return Sites([N] * length)

    def plain(self) -> tuple[Any, int]:
        """Return the stored form: N and the length, if equal. Its layout is permanent.

        Otherwise N is each site's size, or each site's size and kind.
        """
        if self.is_equal:
            return self.N, self.length
        with_kinds = tuple(zip(self.sizes, self.kinds, strict=True))
        return with_kinds if self._has_own_kinds else self.sizes, self.length

    @staticmethod
    def from_plain(N: Any, length: int) -> "Sites":
        """Rebuild sites from their stored form."""
        if not isinstance(N, tuple):
            return Sites.equal(N, length)
        return Sites(*zip(*N, strict=True)) if isinstance(N[0], tuple) else Sites(N)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sites):
            return False
        return (self.sizes, self.kinds) == (other.sizes, other.kinds)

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
        """Return the number of states of some sites."""
        return math.prod(map(self.sizes.__getitem__, sites))

    def part(self, sites: Sequence[int]) -> "Sites":
        """Return some of the sites, in their order."""
        return _of_sizes(tuple(map(self.sizes.__getitem__, sites)))

    @cached_property
    def strides(self) -> Array:
        """How far one level of each site moves a state in a vector."""
        after = itertools.accumulate(self.sizes[:0:-1], int.__mul__, initial=1)
        return np.array([*after][::-1], dtype=np.int64)[: self.length]

    @cached_property
    def bits(self) -> tuple[int, ...]:
        """The bits that hold the level of each site."""
        return tuple(map(bits_for, self.sizes))

    def digits(self, indices: Array | int) -> Array:
        """Return the level of each site in some basis states, on a new last axis."""
        sizes = np.array(self.sizes, dtype=np.int64)
        return np.asarray(indices)[..., None] // self.strides % sizes

    def offsets(self, sites: Sequence[int]) -> Array:
        """Return the index of each state of some sites, with the others at level 0."""
        offsets = np.zeros(1, dtype=np.int64)
        # NumPy is slow over a short inner axis, so each site goes before the others.
        for site in reversed(sites):
            steps = np.arange(self.sizes[site], dtype=np.int64) * self.strides[site]
            offsets = np.add.outer(steps, offsets).ravel()
        return offsets

    @cached_property
    def kind_levels(self) -> list[range]:
        """Where the levels of each kind are, in the list of all."""
        sizes = dict(zip(self.kinds, self.sizes, strict=True)).values()
        ends = itertools.accumulate(sizes, initial=0)
        return [*itertools.starmap(range, itertools.pairwise(ends))]

    @property
    def levels(self) -> int:
        """The length of that list."""
        return self.kind_levels[-1].stop

    def levels_of(self, site: int) -> range:
        """Return where the levels of a site are in it."""
        return self.kind_levels[self.kinds[site]]

    @cached_property
    def firsts(self) -> Array:
        """Where level 0 of each site is in it."""
        return np.array([self.levels_of(k).start for k in range(self.length)], np.int64)

    def by_site(self, values: Any) -> Array:
        """Return values on that list as a row for each site, padded to one length."""
        levels = np.minimum(
            np.arange(max(self.sizes)), np.array(self.sizes)[:, None] - 1
        )
        return np.asarray(values)[self.firsts[:, None] + levels]

    def largest_total(self, values: Sequence[int]) -> int:
        """Return the largest sum, over the sites, of values on that list."""
        most = [max(values[each.start : each.stop]) for each in self.kind_levels]
        return sum(map(most.__getitem__, self.kinds))


_of_sizes = functools.lru_cache(maxsize=256)(Sites)
