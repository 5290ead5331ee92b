"""Mirrors and flips of a ket, as they act on the matrix across a cut.

A sample of the amplitudes only suggests them. Each is checked in full where it is used.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...._engine.base.arrays import Array
from .block import Axis, Block

_SAMPLE = 512
_COMPARED = 16

PerAxis = tuple[int, ...]


class KetSymmetry(NamedTuple):
    """A signed permutation of the rows and of the columns, which is its own inverse.

    One that `swaps` the sides picks its rows and columns from the transpose.
    """

    rows: Axis
    columns: Axis
    swaps: bool = False

    def image(self, block: Block) -> Block:
        return (block.T if self.swaps else block).pick(self.rows, self.columns)

    def is_trivial(self) -> bool:
        """Return whether no row or column goes elsewhere."""
        sides = self.rows.places, self.columns.places
        return all((side == np.arange(len(side))).all() for side in sides)


@functools.lru_cache(maxsize=64)
def sample_places(size: int) -> Array:
    """Return the same scattered places in a vector at every call."""
    return np.random.default_rng(0).integers(size, size=_SAMPLE)


def _candidates(
    sizes: PerAxis, left: int, order: PerAxis
) -> list[tuple[PerAxis, bool]]:
    """Return permutations of the axes that keep or swap the sides, and if they flip.

    Axis k is site ``order[k]`` of the ring, and the first `left` axes are the rows.
    """
    length = len(sizes)
    maps = [[(centre - site) % length for site in order] for centre in range(length)]
    if length % 2 == 0:
        maps.append([(site + length // 2) % length for site in order])
    same = tuple(range(length))
    mirrors = {tuple(order.index(site) for site in sites) for sites in maps} - {same}
    sides = set(range(left)), set(range(left, length))
    fitting = [
        axes
        for axes in sorted(mirrors)
        if set(axes[:left]) in sides and tuple(sizes[k] for k in axes) == sizes
    ]
    return [(same, True)] + [(axes, flip) for axes in fitting for flip in (False, True)]


@functools.lru_cache(maxsize=64)
def _sample_images(
    sizes: PerAxis, left: int, order: PerAxis
) -> tuple[list[tuple[PerAxis, bool]], Array]:
    """Return the candidates, and where each of them takes the sample."""
    candidates, size = _candidates(sizes, left, order), math.prod(sizes)
    digits = np.array(np.unravel_index(sample_places(size), sizes))
    images = []
    for axes, flip in candidates:
        places = np.ravel_multi_index(tuple(digits[list(axes)]), sizes)
        images.append(size - 1 - places if flip else places)
    return candidates, np.array(images)


def _permutation(sizes: PerAxis, axes: PerAxis, flip: bool) -> Array:
    """Return, for each word on some sites, the word that `axes` of the ket read."""
    first, ascending = min(axes), sorted(axes)
    words = np.arange(math.prod(sizes[k] for k in axes))
    tensor = words.reshape([sizes[k] for k in ascending])
    places = tensor.transpose([k - first for k in axes]).ravel()
    return places[::-1] if flip else places


def _commute(a: PerAxis, b: PerAxis) -> bool:
    return all(a[b[k]] == b[a[k]] for k in range(len(a)))


def suggested(
    amplitudes: Array, sizes: PerAxis, left: int, order: PerAxis, allowed: float
) -> list[KetSymmetry]:
    """Return commuting moves that a sample of the amplitudes has, up to a sign."""
    candidates, images = _sample_images(sizes, left, order)
    sample = amplitudes[sample_places(amplitudes.size)]
    largest = np.argsort(np.abs(sample))[-_COMPARED:]
    moved, sample = amplitudes[images[:, largest]], sample[largest]
    gaps = np.abs([moved - sample, moved + sample]).max(axis=2)
    tolerance = min(2 * math.sqrt(allowed), abs(sample[-1]) / 4)
    moves: list[KetSymmetry] = []
    taken: list[PerAxis] = []
    for number in np.flatnonzero(gaps.min(axis=0) < tolerance):
        axes, flip = candidates[number]
        if all(_commute(axes, other) for other in taken):
            rows = _permutation(sizes, axes[:left], flip)
            columns = _permutation(sizes, axes[left:], flip)
            signs = np.full(len(rows), -1.0) if gaps[:, number].argmin() else None
            moves.append(KetSymmetry(Axis(rows, signs), Axis(columns), axes[0] >= left))
            taken.append(axes)
    return moves


def _signs(axis: Axis) -> Array:
    return np.ones(len(axis.places)) if axis.factors is None else axis.factors


class _Eigenspace:
    """The combinations of a row and its image on which a move gives `parity`."""

    def __init__(self, move: Axis, parity: int) -> None:
        everywhere, self.images = np.arange(len(move.places)), move.places
        self.signs = parity * _signs(move)
        alone = self.images == everywhere
        self.leads = (everywhere < self.images) | (alone & (self.signs > 0))
        self.firsts = firsts = np.flatnonzero(self.leads)
        norms = np.where(alone[firsts], 0.5, math.sqrt(0.5))
        #: The two terms of each combination.
        self.terms = (
            Axis(firsts, norms),
            Axis(self.images[firsts], norms * self.signs[firsts]),
        )

    def restrict(self, other: Axis) -> Axis:
        """Return what a commuting move does to the combinations."""
        places = other.places[self.firsts]
        leads = self.leads[places]
        signs = _signs(other)[self.firsts] * np.where(leads, 1, self.signs[places])
        firsts = np.where(leads, places, self.images[places])
        return Axis(np.searchsorted(self.firsts, firsts), signs)


def halves(
    block: Block, move: KetSymmetry, others: list[KetSymmetry]
) -> list[tuple[Block, list[KetSymmetry]]]:
    """Return the even and odd blocks of a move, and the other moves in each."""
    found = []
    for parity in 1, -1:
        rows, columns = (_Eigenspace(axis, parity) for axis in move[:2])
        if len(rows.firsts) and len(columns.firsts):
            a, b, c, d = (block.pick(i, j) for i in rows.terms for j in columns.terms)
            inner = [
                KetSymmetry(rows.restrict(other.rows), columns.restrict(other.columns))
                for other in others
            ]
            found.append((a + b + c + d, inner))
    return found
