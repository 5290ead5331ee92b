"""The moves of which a state is an eigenstate, each checked on all of it."""

import cmath
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...base.arrays import Array
from ..symmetry.group import SymmetryGroup
from ..symmetry.moves import (
    Move,
    group_of_moves,
    powers_of,
    product,
    tidy,
    with_products,
)
from .orbits import Elements
from .packing import Packing, packing

# Amplitudes that are read at once.
PIECE = 2**16
# The part of a state, by norm, that rounding may have put outside its sector.
_OUTSIDE = 1e-13
# An amplitude this far below the largest may be rounding.
_FAINT = 1e-14
_MOST_MOVES = 2000


class Amplitudes:
    """A state that is not zero: a whole vector, or the one word of `levels`."""

    def __init__(
        self, pack: Packing, vector: Array | None, levels: Sequence[int] = ()
    ) -> None:
        self.packing, self._vector, self._floor = pack, vector, 0.0
        #: The word of the largest amplitude, and how many words count as occupied.
        self.peak, self.count = pack.word(levels or [0] * pack.length), 1
        #: The largest modulus, and the norm in units of that.
        self.scale = self.norm = 1.0
        self._starts = [0]
        if vector is not None:
            self._survey(vector)

    def _survey(self, vector: Array) -> None:
        starts = range(0, len(vector), PIECE)
        self._starts = [k for k in starts if vector[k : k + PIECE].view(float).any()]
        peaks = [k + np.abs(vector[k : k + PIECE]).argmax() for k in self._starts]
        peak = peaks[np.abs(vector[peaks]).argmax()]
        self.peak, self.scale = (
            self.packing.packed(np.array([peak])),
            abs(vector[peak]),
        )
        totals = np.zeros(4)
        for first in self._starts:
            sizes = np.abs(vector[first : first + PIECE])
            sizes = sizes[sizes != 0] / self.scale
            faint = sizes[sizes <= _FAINT]
            totals += len(sizes), len(faint), (sizes**2).sum(), (faint**2).sum()
        self.count, self.norm = int(totals[0]), math.sqrt(totals[2])
        if math.sqrt(totals[3]) <= _OUTSIDE * self.norm:
            self._floor, self.count = _FAINT * self.scale, self.count - int(totals[1])

    def at(self, words: Array) -> Array:
        """Return the amplitudes, in units of the largest modulus."""
        if self._vector is None:
            return (words == self.peak) + 0j
        return self._vector.take(self.packing.indices(words)) / self.scale

    def occupied(self) -> Iterator[Array]:
        """Yield, in ascending runs, the words whose amplitudes are not rounding."""
        if self._vector is None:
            yield self.peak
            return
        for first in self._starts:
            sizes = np.abs(self._vector[first : first + PIECE])
            yield self.packing.packed(first + np.flatnonzero(sizes > self._floor))


def _bounded_group(group: SymmetryGroup, moves: list[Move], most: float) -> list[Move]:
    """Return the group of `moves`, skipping each that takes its order past `most`."""
    elements = [group.identity]
    generators: list[Move] = []
    for move in moves:
        if wider := group_of_moves(group.identity, [*generators, move], most):
            elements, generators = wider, [*generators, move]
    return elements


def _candidates(group: SymmetryGroup) -> list[Move]:
    """Return the products of the moves of the sites and the flips."""
    moves = _bounded_group(group, [g for _, g in group.site_generators], _MOST_MOVES)
    most = _MOST_MOVES / max(len(moves), 2 * group.cells * (not group.permutations))
    flips = _bounded_group(group, group.flips, most)
    return [product(a, b) for b, a in itertools.product(flips, moves)]


def _likely_eigenvalue(pack: Packing, state: Amplitudes, move: Move) -> complex | None:
    """Return the eigenvalue that the largest amplitude allows, as an exact root."""
    word = state.peak
    here, there = state.at(np.concatenate([word, pack.image(move, word)]))
    if abs(abs(there) - 1) > 1e-6:
        return None
    guess = complex(np.ravel(pack.phases(move, word) * here / there)[0])
    order = len(powers := powers_of(move))
    angle = cmath.phase(np.ravel(pack.phases(powers[-1], word))[0])
    turn = round((order * cmath.phase(guess) - angle) / math.tau)
    return tidy(cmath.exp(1j * (angle + math.tau * turn) / order))


def _is_eigenstate(
    pack: Packing, state: Amplitudes, move: Move, value: complex
) -> bool:
    left = (_OUTSIDE * state.norm) ** 2
    for words in state.occupied():
        moved = pack.phases(move, words) / value * state.at(words)
        left -= (np.abs(state.at(pack.image(move, words)) - moved) ** 2).sum()
        if left < 0:
            return False
    return True


def stabiliser(group: SymmetryGroup, state: Amplitudes) -> Elements:
    """Return the moves of the group that keep the state, with their eigenvalues."""
    elements = {group.identity.key: (group.identity, complex(1))}
    generators: list[tuple[Move, complex]] = []
    pack = packing(group.dims)
    for move in _candidates(group):
        value = None if move.key in elements else _likely_eigenvalue(pack, state, move)
        if value is None or not _is_eigenstate(pack, state, move, value):
            continue
        generators.append((move, value))
        wider = with_products(elements.values(), generators)
        elements = {each[0].key: each for each in wider}
    return [(move, tidy(value)) for move, value in elements.values()]
