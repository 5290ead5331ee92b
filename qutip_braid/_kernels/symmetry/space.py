"""The basis of a sector: one least word for each orbit, found without the whole space.

With P the projector on the sector, the state of the word a is P|a>, normalised.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..sweeps import engine
from ..sweeps.threads import mapped
from .counting import Allowed, Grading, Label
from .moves import Move
from .packing import bits_per_site, packing

# Words that are sifted at once.
PIECE = 2**16
# Loading the compiled search pays from this many steps for each amplitude of a sweep.
_STEPS_PER_AMPLITUDE = 512

Elements = Sequence[tuple[Move, complex]]


@functools.lru_cache(maxsize=16)
def _half(
    grading: Grading,
    allowed: Allowed,
    sites: range,
    label: Label,
    shifts: tuple[int, ...],
) -> tuple[Array, Array]:
    """Return words on some sites that can start or end a least word, and sums."""
    bits = bits_per_site(grading.N)
    steps = np.array(grading.rows, dtype=np.int64).reshape(-1, grading.N).T
    charges = grading.orders.count(0)
    words = np.zeros(1, dtype=np.int64)
    sums = np.zeros((1, len(label)), dtype=np.int64)
    for size, site in enumerate(sites, 1):
        levels = list(allowed[site])
        words = np.add.outer(words << bits, levels).ravel()
        sums = (sums[:, None] + steps[levels]).reshape(len(words), len(label))
        missing = (label - sums)[:, :charges]
        most = (grading.length - size) * steps.max(axis=0)[:charges]
        kept = ((missing >= 0) & (missing <= most)).all(axis=1)
        for shift in (n for n in shifts if n < size):
            kept &= words & (2 ** (bits * (size - shift)) - 1) >= words >> bits * shift
        words, sums = words[kept], sums[kept]
    return words, sums


class OrbitBasis:
    """The words with some labels, on which moves have given eigenvalues."""

    def __init__(
        self,
        grading: Grading,
        labels: Sequence[Label],
        elements: Elements,
        allowed: Allowed,
    ) -> None:
        self.packing = packing(grading.N, grading.length)
        self._grading, self._allowed = grading, allowed
        # Moves that differ only by their shift stand together, the plain ones first.
        self.elements = sorted(elements, key=lambda each: each[0].key[::-1])
        families = itertools.groupby(self.elements, lambda each: each[0].key[1:])
        self._families = [[move for move, _ in family] for _, family in families]
        self._has_phases = any(set(move.phases) != {1} for move, _ in elements)
        pieces = [piece for label in labels for piece in self._least_words(label)]
        words, counts = map(np.concatenate, zip(*pieces, strict=True))
        order = np.argsort(words) if len(labels) > 1 else slice(None)
        #: The least words, ascending, and the root of how many moves keep each.
        self.words, self.weights = words[order], np.sqrt(counts[order])

    def __len__(self) -> int:
        return len(self.words)

    def _least_words(self, label: Label) -> list[tuple[Array, Array]]:
        """Join first halves to the second halves that complete the label, and sift."""
        grading, length = self._grading, self._grading.length
        middle = min(length // 2 + 2, length)
        shifts = tuple(length - move.shift for move in self._families[0] if move.shift)
        heads, had = _half(grading, self._allowed, range(middle), label, shifts)
        tails, adds = _half(grading, self._allowed, range(middle, length), label, ())
        sums = np.vstack([label - had, adds]).astype(np.int64)
        keys = np.zeros(len(sums), dtype=np.int64)
        for column, order in zip(sums.T, grading.orders, strict=True):
            column = column % order if order else column
            joined = keys * (column.max(initial=0) + 1) + column
            _, keys = np.unique(joined, return_inverse=True)
        needed, offered = np.split(keys, [len(heads)])
        by_key = np.argsort(offered, kind="stable")
        tails, offered = tails[by_key], offered[by_key]
        firsts = np.searchsorted(offered, needed, "left")
        counts = np.searchsorted(offered, needed, "right") - firsts
        ends = np.cumsum(counts)
        cuts = np.searchsorted(ends, np.arange(PIECE, counts.sum(), PIECE))
        heads = heads << self.packing.bits * (length - middle)

        def piece(part: slice) -> tuple[Array, Array]:
            sizes = counts[part]
            starts = np.repeat(firsts[part] - np.cumsum(sizes) + sizes, sizes)
            endings = tails[starts + np.arange(len(starts))]
            return self._sifted(np.repeat(heads[part], sizes) | endings)

        edges = [0, *np.unique(cuts), len(heads)]
        return mapped(piece, list(itertools.starmap(slice, itertools.pairwise(edges))))

    def _sifted(self, words: Array) -> tuple[Array, Array]:
        """Keep the least words whose states are not zero, and count their moves."""
        pack, values = self.packing, dict(self.elements)
        fixed, factors = [], []
        for family in self._families:
            turned, done = pack.turned(family[0], words), 0
            while done < len(family):
                # Most words fail early, and the rest take many moves at once.
                moves = family[done : done + max(PIECE // (len(words) + 1), 2)]
                shifts = np.array([[move.shift] for move in moves])
                images = pack.shifted(shifts, turned)
                numbers, places = np.nonzero(images == words)
                inverses = np.array([1 / values[move] for move in moves], dtype=complex)
                fixed.append(words[places])
                factors.append(inverses[numbers])
                for number in np.unique(numbers) if self._has_phases else ():
                    mine = numbers == number
                    factors[-1][mine] *= pack.phases(moves[number], fixed[-1][mine])
                least = images.min(axis=0) >= words
                words, turned, done = words[least], turned[least], done + len(moves)
        every, factor = np.concatenate(fixed), np.concatenate(factors)
        at = np.searchsorted(words, every)
        mine = np.append(words, -1)[at] == every
        # The factors of the moves that keep a word are all 1, or add up to 0.
        counts = np.bincount(at[mine], factor[mine].real, len(words)).round()
        return words[counts > 0], counts[counts > 0]

    @functools.cached_property
    def _search(self) -> tuple:
        """The arguments of the compiled search."""
        pack, words = self.packing, self.words
        firsts = [family[0] for family in self._families]
        tables = np.array([pack.turning(move.reverse, move.levels) for move in firsts])
        ends = np.cumsum([len(family) for family in self._families])
        turns = np.array([move.shift * pack.bits for move, _ in self.elements])
        drop = max(int(words[-1]).bit_length() - len(words).bit_length(), 0)
        starts = np.searchsorted(words, np.arange((words[-1] >> drop) + 2) << drop)
        return tables, pack.table_bits, ends, turns, pack.width, words, starts, drop

    def locate(self, words: Array) -> tuple[Array, Array]:
        """Return b and f with P|word> = f P|b> for each word; f is 0 if that is 0."""
        pack, steps = self.packing, len(self) * len(self.elements) * self.packing.length
        index, which = np.empty_like(words), np.zeros_like(words)
        if loops := engine.compiled(steps // _STEPS_PER_AMPLITUDE, "symmetry"):
            scratch = np.empty(256, dtype=np.int64)
            loops.locate(words, *self._search, index, which, scratch)
        else:
            least, number = words.copy(), 0
            for family in self._families:
                turned = pack.turned(family[0], words)
                for move in family:
                    image = pack.shifted(move.shift, turned)
                    np.copyto(which, number, where=image < least)
                    np.minimum(least, image, out=least)
                    number += 1
            index = np.searchsorted(self.words, least).clip(max=len(self) - 1)
            which[self.words[index] != least] = -1
        inverses = np.array([*(1 / value for _, value in self.elements), 0j])
        if not self._has_phases:
            return index, (inverses if inverses.imag.any() else inverses.real)[which]
        factors = inverses[which]
        for number, (move, _) in enumerate(self.elements):
            factors[which == number] *= pack.phases(move, words[which == number])
        return index, factors

    def _orbits(self, elements: Elements) -> Iterator[tuple[Array, Array]]:
        """Yield, for each move, the image of each least word, and its amplitude."""
        pack, norms = self.packing, self.weights / np.sqrt(len(elements))
        for move, value in elements:
            places = pack.indices(pack.image(move, self.words))
            yield places, norms * (pack.phases(move, self.words) / value)

    def expand(self, states: Array, elements: Elements) -> Array:
        """Return rows of coefficients as vectors of the whole space.

        The `elements` may be a larger group, that also moves the allowed levels.
        """
        pack = self.packing
        out = np.zeros((len(states), pack.N**pack.length), dtype=complex)
        for places, amplitudes in self._orbits(elements):
            out[:, places] = states * amplitudes
        return out

    def isometry(self, elements: Elements) -> sp.csr_array:
        """Return the states as the columns of a sparse matrix."""
        orbits = zip(*self._orbits(elements), strict=True)
        places, amplitudes = map(np.concatenate, orbits)
        places, once = np.unique(places, return_index=True)
        shape = self.packing.N**self.packing.length, len(self)
        return sp.csr_array((amplitudes[once] + 0j, (places, once % len(self))), shape)
