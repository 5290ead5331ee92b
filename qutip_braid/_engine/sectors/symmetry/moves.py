"""Symmetries that take each word to one other word, and groups of them."""

import cmath
import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from ...base.caching import cached_property
from ...base.sites import Sites

T = TypeVar("T")


class Move(NamedTuple):
    """Permute the sites, and take each level to another.

    The sites are reversed or shuffled, if at all, and then shifted up. A shift is a
    rotation of bits, so the moves that differ only by one share most of their work.
    """

    length: int
    shift: int
    reverse: bool
    levels: tuple[int, ...]
    #: The factor that each level gives, before it is changed.
    phases: tuple[complex, ...]
    #: Where each site goes before the shift, if a ring has no such move. 0 stays.
    shuffle: tuple[int, ...] = ()

    def with_image(self, image: Sequence[int]) -> "Move":
        """Return the move that takes the sites there, and the levels as this does."""
        length, shift = self.length, image[0]
        shuffle = tuple((site - shift) % length for site in image)
        if shuffle == tuple(range(length)):
            return self._replace(shift=shift, reverse=False, shuffle=())
        if shuffle == (0, *range(length - 1, 0, -1)):
            return self._replace(shift=(shift + 1) % length, reverse=True, shuffle=())
        return self._replace(shift=shift, reverse=False, shuffle=shuffle)

    @property
    def image(self) -> list[int]:
        """Where each site goes."""
        sites = self.shuffle or range(self.length)[:: -1 if self.reverse else 1]
        return [(site + self.shift) % self.length for site in sites]

    @property
    def key(self) -> tuple[int, bool, tuple[int, ...], tuple[int, ...]]:
        """What it does to a word. Two symmetries that share it differ by a number."""
        return self.shift, self.reverse, self.levels, self.shuffle

    def factor(self, counts: Sequence[int]) -> complex:
        """Return the phase that a word with these counts of levels takes."""
        return math.prod(z**n for z, n in zip(self.phases, counts, strict=True))

    def moved(self, counts: Sequence[int]) -> tuple[int, ...]:
        """Return the counts of levels in the image of a word."""
        return tuple(counts[self.levels.index(a)] for a in range(len(counts)))


@functools.lru_cache(maxsize=2**14)
def product(a: Move, b: Move) -> Move:
    """Return b, and then a."""
    shift = (a.shift - b.shift if a.reverse else a.shift + b.shift) % a.length
    levels = tuple(a.levels[level] for level in b.levels)
    phases = tuple(z * a.phases[k] for z, k in zip(b.phases, b.levels, strict=True))
    move = Move(a.length, shift, a.reverse != b.reverse, levels, phases)
    if a.shuffle or b.shuffle:
        return move.with_image(list(map(a.image.__getitem__, b.image)))
    return move


@functools.lru_cache(maxsize=2**10)
def inverse(a: Move) -> Move:
    """Return the move that undoes `a`."""
    levels = tuple(map(a.levels.index, range(len(a.levels))))
    phases = tuple(a.phases[level].conjugate() for level in levels)
    shift = a.shift if a.reverse else -a.shift % a.length
    move = Move(a.length, shift, a.reverse, levels, phases)
    return move.with_image(np.argsort(a.image).tolist()) if a.shuffle else move


def generated(
    known: Iterable[T],
    generators: Sequence[T],
    multiply: Callable[[T, T], T],
    key: Callable[[T], Hashable],
    most: float = math.inf,
) -> list[T]:
    """Return all products of the generators with known elements.

    Elements with the same `key` count as one. It stops early once it has `most`.
    """
    elements = {key(x): x for x in known}
    new = list(elements.values())
    while new and len(elements) < most:
        products = {
            key(x): x for g in generators for x in (multiply(g, h) for h in new)
        }
        new = [x for name, x in products.items() if name not in elements]
        elements |= {key(x): x for x in new}
    return list(elements.values())


def with_products(
    known: Iterable[tuple[Move, complex]], generators: Sequence[tuple[Move, complex]]
) -> list[tuple[Move, complex]]:
    """Return the group of some moves that have an eigenvalue each."""
    return generated(
        known,
        generators,
        lambda g, h: (product(g[0], h[0]), g[1] * h[1]),
        lambda each: each[0].key,
    )


def order_of(move: Move) -> int:
    """Return the least power of a move that leaves every word in its place."""
    return len(generated([move], [move], product, lambda g: g.key))


def group_of_moves(
    identity: Move, generators: Sequence[Move], most: float
) -> list[Move] | None:
    """Return the group that some moves generate; None if it has over `most` moves."""
    moves = generated([identity], generators, product, lambda g: g.key, most + 1)
    return moves if len(moves) <= most else None


def relabelled_entries(
    dims: Sites, move: Move, sites: Sequence[int], matrix: sp.csr_array
) -> sp.coo_array:
    """Return u · matrix · u† for a term, where u is what a move does to the levels."""
    old, part, firsts = matrix.tocoo(), dims.part(sites), dims.firsts[list(sites)]
    levels = part.digits(np.array([old.row, old.col])) + firsts
    rows, columns = (np.take(move.levels, levels) - firsts) @ part.strides
    left, right = np.take(move.phases, levels).prod(axis=2)
    return sp.coo_array((old.data * left * right.conj(), (rows, columns)), old.shape)


def tidy(value: complex) -> complex:
    """Return a phase that is exact on the axes, and an integer if it is real."""
    for exact in 1, -1, 1j, -1j:
        if abs(value - exact) < 1e-13:
            return exact
    return value


@functools.lru_cache(maxsize=2**10)
def _powers(angle: float, turn: int, order: int) -> list[complex]:
    """Return the powers, from the first, of one of the roots of exp(i angle)."""
    angles = (angle * n + math.tau * (turn * n % order) for n in range(1, order + 1))
    return [tidy(cmath.exp(1j * each / order)) for each in angles]


class Character:
    """Moves with an eigenvalue each, on words whose diagonal symmetries are fixed.

    `counts` are the numbers of levels in any one such word.
    """

    def __init__(
        self,
        counts: Sequence[int],
        elements: Sequence[tuple[Move, complex]],
        generators: Sequence[Move] = (),
    ) -> None:
        self.counts, self.elements, self.generators = counts, elements, generators

    @classmethod
    def of(
        cls,
        counts: Sequence[int],
        identity: Move,
        moves: Sequence[Move],
        values: Sequence[Any],
    ) -> "Character | None":
        """Return that in which moves of the sites have these values, if any."""
        pairs = list(zip(moves, values, strict=True))
        elements = with_products([(identity, 1)], pairs)
        result = cls(counts, [(g, tidy(x)) for g, x in elements], moves)
        for (g, x), (h, y) in itertools.product(pairs, elements):
            if abs(result._by_key[product(g, h).key][1] - x * y) > 1e-9:
                return None
        return result

    @cached_property
    def _by_key(self) -> dict[tuple, tuple[Move, complex]]:
        return {move.key: (move, value) for move, value in self.elements}

    def eigenvalue(self, move: Move) -> complex | None:
        """Return the eigenvalue of a symmetry, if the group fixes it."""
        if move.key not in self._by_key:
            return None
        known, value = self._by_key[move.key]
        if move.phases == known.phases:
            return value
        return value * move.factor(self.counts) / known.factor(self.counts)

    def image_value(self, move: Move, other: Move) -> complex | None:
        """Return the eigenvalue of `other` after `move` has acted on the space."""
        return self.eigenvalue(product(inverse(move), product(other, move)))

    def is_kept_by(self, move: Move) -> bool:
        """Return whether `move` leaves the eigenvalue of every element as it is."""
        for g in self.generators:
            before, after = self.eigenvalue(g), self.image_value(move, g)
            if before is None or after is None or abs(before - after) > 1e-9:
                return False
        return True

    def splits(self, move: Move) -> Iterator[tuple[complex, "Character"]]:
        """Yield each eigenvalue of a move that keeps the space, and its group."""
        powers = [move]
        while (last := self.eigenvalue(powers[-1])) is None:
            powers.append(product(move, powers[-1]))
        order, angle = len(powers), cmath.phase(tidy(last))
        cosets = [[product(g, h) for h, _ in self.elements] for g in powers[:-1]]
        generators = [*self.generators, move]
        for turn in range(order):
            values = _powers(angle, turn, order)
            elements = list(self.elements)
            for coset, value in zip(cosets, values, strict=False):
                products = (value * old for _, old in self.elements)
                elements += zip(coset, products, strict=True)
            yield values[0], Character(self.counts, elements, generators)
