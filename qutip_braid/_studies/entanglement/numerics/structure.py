"""Breaking the matrix across a cut into the least blocks that have its values."""

import cmath
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ...._engine.base.arrays import Array
from .block import Axis, Block, weight
from .budget import Budget
from .ket_charges import Places, charge_blocks
from .ket_symmetries import KetSymmetry, halves

# Splitting a block of fewer rows takes longer than solving it.
_LEAST_SPLIT = 96
# So does matching one with its partner, below this.
_LEAST_PAIRED = 24


class Irreducible(NamedTuple):
    """A block that splits no further, and how often its Schmidt values occur."""

    block: Block
    multiplicity: int
    budget: Budget


def _held(block: Block, budget: Budget) -> tuple[Block, Budget]:
    """Build a block, to read it faster, if that leaves room to solve it."""
    needed = (block.size + budget.workspace(block.shape)) * block.itemsize
    if block.matrix is not None or needed > 0.8 * budget.room:
        return block, budget
    matrix = block.copy()
    return Block.of(matrix), budget.with_room(budget.room - matrix.nbytes)


def _phase(squares: complex) -> complex:
    """Return the phase that makes numbers most nearly real, from their Σ z²."""
    return cmath.exp(-0.5j * cmath.phase(squares))


def _sum_of_squares(entries: Array) -> complex:
    flat = entries.ravel("K")
    return blas.zdotu(flat, flat)


def as_real(block: Block, allowed: float) -> Block:
    """Return the block as a real one, if a phase makes it so; or else as it is."""
    if block.is_real:
        return block
    rows, columns = block.shape
    line = block.read(slice(rows // 3, rows // 3 + 1), slice(0, min(columns, 256)))
    if weight((_phase(_sum_of_squares(line)) * line).imag) > 4 * allowed:
        return block
    if not any(block.read(*tile).imag.any() for tile in block.tiles()):
        return block.real_part(1)
    phase = _phase(sum(_sum_of_squares(block.read(*tile)) for tile in block.tiles()))
    for tile in block.tiles():
        allowed -= weight((phase * block.read(*tile)).imag)
        if allowed < 0:
            return block
    return block.real_part(phase)


def _split(
    block: Block, moves: list[KetSymmetry], multiplicity: int, budget: Budget
) -> Iterator[Irreducible]:
    """Yield the blocks into which those of the moves that hold split this one."""
    block, budget = _held(block, budget)
    while moves and min(block.shape) >= _LEAST_SPLIT:
        move, *moves = moves
        if move.is_trivial():
            continue
        # The odd part is half of the difference.
        if block.is_within(4 * budget.asymmetry, move.image(block)):
            for half, inner in halves(block, move, moves):
                yield from _split(half, inner, multiplicity, budget.share(0.5))
            return
    yield Irreducible(block, multiplicity, budget)


def _reduce(
    block: Block, moves: list[KetSymmetry], multiplicity: int, budget: Budget
) -> Iterator[Irreducible]:
    """Yield what realness and the moves, which keep this block, leave of it."""
    held, rest = _held(block, budget)
    real = as_real(held, budget.asymmetry)
    if real is not held:
        real, less = _held(real, rest)
        if real.matrix is not None:
            # The complex copy goes, and its room comes back.
            rest = budget.with_room(budget.room - rest.room + less.room)
    del held
    yield from _split(real, moves, multiplicity, rest)


def _within(axis: Axis, places: Array) -> Axis | None:
    """Return a move of all rows as one of these rows, or None if it leaves them."""
    position = np.full(len(axis.places), -1)
    position[places] = np.arange(len(places))
    moved = axis.pick(Axis(places))
    inside = position[moved.places]
    return Axis(inside, moved.factors) if inside.min() >= 0 else None


def _keeping(
    moves: list[KetSymmetry], rows: Array, columns: Array
) -> list[KetSymmetry]:
    """Return the moves that keep a block and its sides, as they act in it."""
    kept = []
    for move in moves if min(len(rows), len(columns)) >= _LEAST_SPLIT else []:
        if not move.swaps:
            of_rows = _within(move.rows, rows)
            of_columns = _within(move.columns, columns)
            if of_rows is not None and of_columns is not None:
                kept.append(KetSymmetry(of_rows, of_columns))
    return kept


def _image(move: KetSymmetry, rows: Array, columns: Array) -> Places:
    """Return the rows and columns of the block to which a move takes this one."""
    a, b = np.sort(move.rows.places[rows]), np.sort(move.columns.places[columns])
    return (b, a) if move.swaps else (a, b)


def _same(a: Places, b: Places) -> bool:
    return all(map(np.array_equal, a, b))


def _mirrored(moves: list[KetSymmetry], rows: Array, columns: Array) -> Array:
    """Return the columns in an order that makes the block symmetric, if one does."""
    for move in moves:
        if move.swaps and _same(_image(move, rows, columns), (rows, columns)):
            return move.rows.places[rows]
    return columns


def _mean(block: Block, image: Block, budget: Budget) -> tuple[Block, Budget] | None:
    """Return the mean of a block and its partner, if they are equal."""
    block, rest = _held(block, budget)
    image, rest = _held(image, rest)
    if not block.is_within(4 * budget.asymmetry, image):
        return None
    if block.matrix is not None and image.matrix is not None:
        mean = block.matrix
        mean += image.matrix
        mean *= 0.5
        return block, budget.with_room(budget.room - mean.nbytes)
    rows, columns = (np.arange(side) for side in block.shape)
    halved = Axis(rows, np.full(len(rows), 0.5))
    return (block + image).pick(halved, Axis(columns)), rest


def irreducibles(
    matrix: Array, moves: list[KetSymmetry], budget: Budget
) -> Iterator[Irreducible]:
    """Yield, one at a time, blocks that together have the matrix's Schmidt values."""
    whole = Block.of(matrix)
    found = charge_blocks(matrix, budget.asymmetry)
    if found is None:
        rows, columns = map(np.arange, matrix.shape)
        if not budget.squared and any(move.swaps for move in moves):
            columns = _mirrored(moves, rows, columns)
            whole = whole.pick(Axis(rows), Axis(columns))
        yield from _reduce(whole, _keeping(moves, rows, columns), 1, budget)
        return

    entries = sum(len(rows) * len(columns) for rows, columns in found)
    waiting = {rows[0]: (rows, columns) for rows, columns in found}
    while waiting:
        rows, columns = waiting.popitem()[1]
        # Small blocks can hold most of the weight, and so most of the rounding.
        share = budget.share((len(rows) * len(columns) / entries + 1 / len(found)) / 2)
        worthwhile = moves if min(len(rows), len(columns)) >= _LEAST_PAIRED else []
        if not budget.squared:
            columns = _mirrored(worthwhile, rows, columns)
        places = Axis(rows), Axis(columns)
        block, multiplicity = whole.pick(*places), 1
        for move in worthwhile:
            partner = _image(move, rows, columns)
            first = partner[0][0]
            if first in waiting and _same(partner, waiting[first]):
                mean = _mean(block, move.image(whole).pick(*places), share)
                if mean is not None:
                    (block, share), multiplicity = mean, 2
                    del waiting[first], mean
                    break
        yield from _reduce(block, _keeping(moves, rows, columns), multiplicity, share)
