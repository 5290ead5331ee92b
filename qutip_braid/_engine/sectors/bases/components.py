"""The orbits that operators connect to some words, found breadth first.

A constraint is no symmetry of any one site, and shows only in this way.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.tolerances import ROUNDING
from .basis import OrbitBasis
from .orbits import Orbits
from .rows import Rows, RowSource

# A search that has found `_LONG` orbits estimates its final size. One that may not fit
# does so at `_EARLY` too.
_LONG, _EARLY = 2**18, 2**12
_AT_ONCE = 2**18
_WALK, _LOOKS = 60, 60
_FEW = 2**10
# 2^64 over the golden ratio, by which the top bits of a product depend on all bits.
MIXER = np.uint64(0x9E3779B97F4A7C15)


def distinct(words: Array) -> Array:
    """Return the words ascending, each once. This is faster than `numpy.unique`."""
    if len(words) > _FEW:
        # Sorting many copies of a word is slow, so a hash table takes out most first.
        bits = min(len(words).bit_length() - 1, 17)
        slots = (words.view(np.uint64) * MIXER >> np.uint64(64 - bits)).view(np.int64)
        table = np.full(2**bits, -1, dtype=np.int64)
        table[slots] = words
        words = np.concatenate([table[table >= 0], words[table.take(slots) != words]])
    words = np.sort(words)
    return words[np.diff(words, prepend=-1) != 0]


class _Seen:
    """A set of words, as sorted runs that are each over twice as long as the next."""

    def __init__(self) -> None:
        self._runs: list[Array] = []

    def add(self, words: Array) -> Array:
        """Add some ascending words, and return those that are new."""
        for run in reversed(self._runs):
            words = words[run.take(np.searchsorted(run, words), mode="clip") != words]
        merged = words
        while len(words) and self._runs and len(self._runs[-1]) <= 2 * len(merged):
            merged = np.sort(np.concatenate([self._runs.pop(), merged]))
        self._runs += [merged] * bool(len(words))
        return words


def _links(op: RowSource, rows: Rows) -> tuple[Array, Array]:
    """Return the row and the word of each entry that is more than rounding."""
    owners = np.repeat(np.arange(len(rows.counts)), rows.counts)
    if not op.has_repeats or not len(owners):
        kept = np.abs(rows.values) > ROUNDING * op.largest
        return (owners, rows.words) if kept.all() else (owners[kept], rows.words[kept])
    order = np.lexsort((rows.words, owners))
    owners, words, values = owners[order], rows.words[order], rows.values[order]
    firsts = np.flatnonzero(np.diff(owners, prepend=-1) | np.diff(words, prepend=-1))
    firsts = firsts[np.abs(np.add.reduceat(values, firsts)) > ROUNDING * op.largest]
    return owners[firsts], words[firsts]


class _Search:
    def __init__(self, orbits: Orbits, ops: Sequence[RowSource]) -> None:
        self._orbits, self._ops = orbits, ops
        self.loops: Any = None

    def _linked(self, op: RowSource, _: slice, rows: Rows) -> Array:
        return distinct(self._orbits.least(_links(op, rows)[1], self.loops)[0])

    def neighbours(self, words: Array) -> Array:
        """Return the representatives that are one entry away from the words."""
        runs = []
        for op in self._ops:
            runs += op.map(functools.partial(self._linked, op), words, self.loops)
        return runs[0] if len(runs) == 1 else distinct(np.concatenate(runs))

    def _hop(self, op: RowSource, walkers: Array, chances: Array) -> Array:
        """Move each walker to a neighbour or leave it, by its number in `chances`."""

        def of_run(run: slice, rows: Rows) -> Array:
            owners, words = _links(op, rows)
            counts = np.bincount(owners, minlength=len(rows.counts))
            picks = (chances[run] * (counts + 1)).astype(np.int64)
            moved, moving = walkers[run].copy(), picks < counts
            moved[moving] = words[(np.cumsum(counts) - counts + picks)[moving]]
            return moved

        return np.concatenate(op.map(of_run, walkers, self.loops))

    def estimate(self, starts: Array, most: float) -> float:
        """Return about how many orbits there are, from how often random walkers meet.

        Walkers that have not spread meet more often, so this errs on the low side.
        """
        generator = np.random.default_rng(0)
        walkers, paths = generator.choice(starts, int(12 * most**0.5 / _LOOKS) + 20), []
        for turn in range(_WALK + _LOOKS):
            for op in self._ops:
                walkers = self._hop(op, walkers, generator.random(len(walkers)))
            if turn >= _WALK:
                paths.append(self._orbits.least(walkers, self.loops)[0])
        # Paths meet wherever they cross, at any two times, but none meets itself.
        visited = np.sort(np.transpose(paths))
        visits = int((np.diff(visited, prepend=-1) != 0).sum())
        return visits**2 / 2 / (visits - len(distinct(visited.ravel())) + 3)


def connected(
    orbits: Orbits,
    ops: Sequence[RowSource],
    seeds: Array,
    most: float,
    report: Callable[[float], None] = lambda _: None,
    may_not_fit: bool = False,
) -> OrbitBasis | None:
    """Return the orbits that are connected to some ascending seeds; None past `most`.

    Give an operator that is not Hermitian with its transpose, so that links go both
    ways. `report` is told about what fraction is done.
    """
    search, seen = _Search(orbits, ops), _Seen()
    layers, total, expected = [orbits.sifted(seen.add(seeds))], len(seeds), np.inf
    due: float = _EARLY if may_not_fit and most > _LONG else _LONG
    for front, _ in layers:
        # A whole layer may have far more neighbours than there is room for.
        for start in range(0, len(front), _AT_ONCE):
            if total > due:
                due = _LONG if total <= _LONG else np.inf
                expected = search.estimate(front, most)
                # In doubt, more walkers settle it.
                if most < expected <= 2 * most:
                    expected = search.estimate(front, 10 * most)
            if total > most or 1.15 * most < expected < np.inf:
                return None
            report(total / expected)
            search.loops = orbits.loops(4 * total)
            new = seen.add(search.neighbours(front[start : start + _AT_ONCE]))
            layers.append(orbits.sifted(new, search.loops))
            total += len(layers[-1][0])
    words, counts = map(np.concatenate, zip(*layers, strict=True))
    order = np.argsort(words, kind="stable")
    return OrbitBasis(orbits, words[order], counts[order])
