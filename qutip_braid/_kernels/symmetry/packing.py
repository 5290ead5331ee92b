"""Words held with a whole number of bits for each site, so that moves are shifts."""

import functools
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from .moves import Move

MOST_BITS = 62
_TABLE_BITS = 11


def bits_per_site(N: int) -> int:
    """Return the bits that hold one level."""
    return max((N - 1).bit_length(), 1)


class Packing:
    """Words of `length` sites of N levels. Site 0 has the highest bits."""

    def __init__(self, N: int, length: int) -> None:
        self.N, self.length, self.bits = N, length, bits_per_site(N)
        self.width = self.bits * length
        #: The lowest bit of each site.
        self.places = self.bits * np.arange(length, dtype=np.int64)[::-1]
        self._span = max(min(_TABLE_BITS // self.bits, length), 1)
        self.table_bits = self._span * self.bits
        self.turning = functools.cache(self._turning)
        self._phases = functools.cache(self._phase_tables)

    def levels(self, words: Array) -> Array:
        """Return the level of each site, along a new last axis."""
        return (words[..., None] >> self.places) & (2**self.bits - 1)

    def word(self, levels: Sequence[int]) -> Array:
        """Return an array of the one word that has these levels."""
        return (np.array([levels], dtype=np.int64) << self.places).sum(axis=1)

    def packed(self, indices: Array) -> Array:
        """Return the words at these indices of a state vector."""
        words, rest = np.zeros(len(indices), dtype=np.int64), indices.astype(np.int64)
        if 2**self.bits == self.N:
            return rest
        for place in self.places[::-1]:
            rest, level = np.divmod(rest, self.N)
            words |= level << place
        return words

    def _tables(self, values: Array, combine: np.ufunc) -> Array:
        """Combine ``values[site, level]`` over each few sites, from the last."""
        shape = -(-self.length // self._span) * self._span, 2**self.bits
        padded = np.full(shape, combine.identity, dtype=values.dtype)
        padded[: self.length, : self.N] = values[::-1]
        chunks = padded.reshape(-1, self._span, shape[1])[:, ::-1]
        tables = [functools.reduce(combine.outer, chunk).ravel() for chunk in chunks]
        return np.array(tables)

    def _look_up(self, tables: Array, words: Array, combine: np.ufunc) -> Array:
        mask = tables.shape[1] - 1
        total = tables[0].take(words & mask)
        for number, table in enumerate(tables[1:], 1):
            part = (words >> number * self.table_bits) & mask
            combine(total, table.take(part), out=total)
        return total

    def mask(self, sites: Sequence[int]) -> int:
        """Return the bits of some sites."""
        return sum((2**self.bits - 1) << int(self.places[site]) for site in sites)

    def products(self, values: Array, words: Array) -> Array:
        """Return the product of ``values[site, level]`` over the sites of each word."""
        return self._look_up(self._tables(values, np.multiply), words, np.multiply)

    def totals(self, values: Array, words: Array) -> Array:
        """Return the sum of ``values[site, level]`` over the sites of each word."""
        return self._look_up(self._tables(values, np.add), words, np.add)

    @cached_property
    def _index_tables(self) -> Array:
        strides = self.N ** np.arange(self.length, dtype=np.int64)[::-1]
        return self._tables(np.outer(strides, np.arange(self.N)), np.add)

    def indices(self, words: Array) -> Array:
        """Return the place of each word in a state vector."""
        if 2**self.bits == self.N:
            return words
        return self._look_up(self._index_tables, words, np.add)

    def _turning(self, reverse: bool, levels: Sequence[int]) -> Array:
        """Return the tables that do all of a move but its shift."""
        places = self.places[::-1] if reverse else self.places
        return self._tables(np.array(levels, np.int64) << places[:, None], np.add)

    def _phase_tables(self, phases: Sequence[complex]) -> Array:
        values = np.array([phases] * self.length, dtype=complex)
        return self._tables(values, np.multiply)

    def turned(self, move: Move, words: Array) -> Array:
        """Return the images of the words, before the move's shift."""
        if not move.reverse and move.levels == tuple(range(self.N)):
            return words
        return self._look_up(self.turning(move.reverse, move.levels), words, np.add)

    def shifted(self, shift: int | Array, words: Array) -> Array:
        """Return the words with the level of each site k on site k + shift."""
        bits = shift * self.bits
        result = words & (2**bits - 1)
        result <<= self.width - bits
        result |= words >> bits
        return result

    def image(self, move: Move, words: Array) -> Array:
        """Return the image of each word."""
        return self.shifted(move.shift, self.turned(move, words))

    def phases(self, move: Move, words: Array) -> Array | complex:
        """Return the factor that each word takes."""
        if set(move.phases) == {1}:
            return 1
        return self._look_up(self._phases(move.phases), words, np.multiply)


packing = functools.lru_cache(maxsize=8)(Packing)
