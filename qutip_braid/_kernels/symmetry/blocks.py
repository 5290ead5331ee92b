"""The block of an operator in a sector, from one of its rows for each least word."""

import functools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Product
from ..solvers.probes import random_phases
from ..sweeps.row_blocks import RowBlocks
from ..sweeps.threads import mapped
from ..terms.operator import LocalSum
from ..terms.sparse import slotted
from ..words.indices import relabelled
from .moves import Move
from .packing import Packing
from .space import OrbitBasis

# Candidate entries that are handled at once.
PIECE = 2**18
# A part this far below the largest entry is rounding.
_NOISE = 1e-14

# For some words: the diagonal, the number of other entries, their words and values.
Rows = tuple[Array | float, Array, Array, Array]


def real_if_close(values: Array) -> Array:
    """Return the real part, if the rest is rounding."""
    if values.dtype.kind == "c":
        noise = _NOISE * np.abs(values.real).max(initial=0)
        if np.abs(values.imag).max(initial=0) <= noise:
            return np.ascontiguousarray(values.real)
    return values


class TermRows:
    """The rows of a local sum. Each slot holds one entry of a row of one term."""

    def __init__(self, op: LocalSum, pack: Packing) -> None:
        self._pack, N = pack, op.N
        off, on = [], []
        for sites, each in slotted(N, op.all_terms):
            words = (each.levels << pack.places[list(sites)]).sum(axis=1)
            for values, columns in zip(each.values, each.columns, strict=True):
                off.append((sites, values, words[columns] - words))
            if each.diagonal.any():
                on.append((sites, each.diagonal, words))
        self.slots, self._off = len(off) + len(on), len(off)
        every = [*off, *on] or [((0,), np.zeros(N), np.zeros(N, dtype=np.int64))]
        span = max(len(sites) for sites, _, _ in every)
        #: The site of each digit of a slot's index, from the last, and its value.
        self._sites, self._strides = np.zeros((2, span, len(every)), dtype=np.int32)
        for number, (sites, _, _) in enumerate(every):
            self._sites[: len(sites), number] = sites[::-1]
            self._strides[: len(sites), number] = N ** np.arange(len(sites))
        sizes = [len(values) for _, values, _ in every]
        self._starts = np.cumsum([0, *sizes[:-1]], dtype=np.int32)
        self._values = real_if_close(np.concatenate([x for _, x, _ in every]))
        self._steps = np.concatenate([steps for _, _, steps in every])

    def __call__(self, words: Array) -> Rows:
        levels, index = self._pack.levels(words).astype(np.int32), self._starts
        for sites, strides in zip(self._sites, self._strides, strict=True):
            index = index + levels.take(sites, axis=1) * strides
        diagonal = self._values.take(index[:, self._off :]).sum(axis=1)
        index = index[:, : self._off].astype(np.intp)
        present = (self._values != 0).take(index)
        counts, index = present.sum(axis=1), index[present]
        images = np.repeat(words, counts) + self._steps.take(index)
        return diagonal, counts, images, self._values.take(index)


_term_rows = functools.lru_cache(maxsize=2)(TermRows)


def matrix_rows(matrix: sp.csr_array, pack: Packing) -> Rows:
    """Return some rows of an explicit matrix."""
    words, values = pack.packed(matrix.indices), real_if_close(matrix.data)
    return 0.0, np.diff(matrix.indptr), words, values


def block(space: OrbitBasis, rows: Callable[[slice], Rows], slots: int) -> RowBlocks:
    """Return the block, from the `rows` of runs of words, of about `slots` entries.

    An entry may stand several times, and the sum counts.
    """
    size, step = len(space), max(PIECE // max(slots, 1), 1)

    def piece(first: int) -> sp.csr_array:
        part = slice(first, min(first + step, size))
        diagonal, counts, words, values = rows(part)
        columns, factors = space.locate(words)
        values = values * factors.conj()
        values *= space.weights.take(columns)
        values /= np.repeat(space.weights[part], counts)
        indptr = np.concatenate([[0], np.cumsum(counts + 1)]).astype(np.int32)
        own = np.zeros(indptr[-1], dtype=bool)
        own[indptr[:-1]] = True
        data = np.empty(len(own), dtype=np.result_type(values, diagonal))
        indices = np.empty(len(own), dtype=np.int32)
        data[own], indices[own] = diagonal, np.arange(part.start, part.stop)
        data[~own], indices[~own] = values, columns
        return sp.csr_array((real_if_close(data), indices, indptr), (len(counts), size))

    return RowBlocks(mapped(piece, range(0, size, step)))


def term_block(space: OrbitBasis, op: LocalSum) -> RowBlocks:
    """Return the block of a local sum that commutes with the space's moves."""
    rows = _term_rows(op, space.packing)
    return block(space, lambda part: rows(space.words[part]), rows.slots)


def product_block(space: OrbitBasis, apply: Product) -> RowBlocks:
    """Return the block of an operator that is known by its product with rows."""
    states = sp.csr_array(space.isometry(space.elements).T)
    step, back = max(4 * PIECE // states.shape[1], 1), states.conj()
    columns = [
        back @ apply(states[k : k + step].toarray()).T
        for k in range(0, len(space), step)
    ]
    matrix = np.hstack(columns)
    matrix[np.abs(matrix) < _NOISE / 10 * np.abs(matrix).max()] = 0
    return RowBlocks([sp.csr_array(real_if_close(matrix))])


def move_matrix(space: OrbitBasis, move: Move) -> sp.csr_array | None:
    """Return the unitary that takes each word's state to that of its image."""
    pack, size = space.packing, len(space)
    rows, factors = space.locate(pack.image(move, space.words))
    if not factors.all() or np.bincount(rows).max() > 1:
        return None
    values = factors * pack.phases(move, space.words) + 0j
    return sp.csr_array((values, (rows, np.arange(size))), (size, size))


def real_basis(
    space: OrbitBasis, matrix: RowBlocks, moves: Iterable[Move]
) -> sp.csr_array | None:
    """Return a unitary in which the block is real, if some move shows one.

    If the block commutes with conjugation followed by the move, and that squares to 1,
    the states that it leaves alone are such a basis.
    """
    x = random_phases(len(space))
    image = matrix @ x
    for move in moves:
        K = move_matrix(space, move)
        if K is None or np.abs(K @ (K @ x.conj()).conj() - x).max() > 1e-12:
            continue
        error = np.abs(matrix @ (K @ x.conj()) - K @ image.conj()).max()
        if error > _NOISE * np.abs(image).max():
            continue
        own, partner, half = np.arange(len(x)), K.indices, np.sqrt(K.data)
        lone, low = own[partner == own], own[own < partner]
        high, weight = partner[low], half[low] / np.sqrt(2)
        rows = np.concatenate([lone, low, high, low, high])
        columns = np.concatenate([lone, low, low, high, high])
        values = np.concatenate([half[lone], weight, weight, 1j * weight, -1j * weight])
        return sp.csr_array((values, (rows, columns)), K.shape)
    return None


def averaged(op: LocalSum, moves: Sequence[Move]) -> LocalSum:
    """Return the mean of g A g† over a group of moves that have no phases."""
    totals: dict[tuple[int, ...], Array] = {}
    dense = [(sites, matrix.toarray() / len(moves)) for sites, matrix in op.terms]
    spans = {len(sites) for sites, _ in dense}
    for move in moves:
        image = move.image
        words = {n: np.argsort(relabelled(op.N, n, move.levels)) for n in spans}
        for sites, matrix in dense:
            key, order = tuple(image[k] for k in sites), words[len(sites)]
            totals[key] = totals.get(key, 0) + matrix[order][:, order]
    return op.like([(key, sp.csr_array(m)) for key, m in totals.items()], op.constant)
