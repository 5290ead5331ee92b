"""The blocks that charges and parities leave, read from where the amplitudes lie."""

import math

import numpy as np

from ...._engine.base.arrays import Array
from .block import PIECE, weight
from .ket_symmetries import sample_places

#: The rows and the columns of a block, ascending.
Places = tuple[Array, Array]

# A parity fills half of the matrix. One that is much fuller has no blocks to speak of.
_FULLEST = 0.75
# Blocks of fewer rows and columns take longer to set up than to solve.
_TINY = 24


def _supports(rows: Array, least: float) -> list[int]:
    """Return the columns in which each row has an amplitude, as the bits of an int."""
    large = np.abs(rows.view(float)) > least
    if rows.dtype.kind == "c":
        large = large.view(np.uint16) != 0
    packed = np.packbits(large, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def _join(groups: list[int], support: int) -> None:
    """Merge the groups of columns that a row ties together."""
    untouched = [group for group in groups if not group & support]
    for group in groups:
        if group & support:
            support |= group
    groups[:] = [*untouched, support]


def _labels(matrix: Array, least: float) -> tuple[Array, Array]:
    """Return the block of each row and column of a C-ordered matrix; -1 for none.

    Outside the blocks, no real or imaginary part is above `least`.
    """
    width = matrix.shape[1]
    groups: list[int] = []
    last_columns, reached = [], 0
    # The rows of a block mostly have one support, which needs joining only once.
    recent: set[int] = set()
    step = max(2 * PIECE // width, 1)
    for top in range(0, len(matrix), step):
        for support in _supports(matrix[top : top + step], least):
            last_columns.append(support.bit_length() - 1)
            if not support or support in recent:
                continue
            if support & reached:
                _join(groups, support)
            else:
                groups.append(support)
            reached |= support
            recent = recent | {support} if len(recent) < 64 else {support}

    # One more column, in no block, is the last one of the empty rows.
    of_columns = np.full(width + 1, -1)
    for label, group in enumerate(groups):
        packed = np.frombuffer(group.to_bytes(width // 8 + 1, "little"), np.uint8)
        of_columns[np.unpackbits(packed, bitorder="little").nonzero()] = label
    return of_columns[last_columns], of_columns[:-1]


def _members(labelled: Array) -> list[Array]:
    """Return the places, ascending, that have each label from 0 up."""
    order = np.argsort(labelled, kind="stable")
    ends = np.cumsum(np.bincount(labelled + 1))
    return np.split(order, ends[:-1])[1:]


def _weight_outside(matrix: Array, of_rows: Array, of_columns: Array) -> float:
    step, total = max(PIECE // matrix.shape[1], 1), 0.0
    for top in range(0, len(matrix), step):
        labels = of_rows[top : top + step, None]
        outside = (labels != of_columns) | (labels < 0)
        total += weight(matrix[top : top + step] * outside)
    return total


def _largest(blocks: list[Places]) -> int:
    return max((len(rows) * len(columns) for rows, columns in blocks), default=0)


def _bundled(blocks: list[Places]) -> list[Places]:
    """Join the tiny blocks, a few at a time."""
    bundles: list[list[Places]] = []
    tiny: list[Places] = []
    rows_in_tiny = _TINY
    for block in blocks:
        if max(map(len, block)) >= _TINY:
            bundles.append([block])
            continue
        if rows_in_tiny >= _TINY:
            tiny, rows_in_tiny = [], 0
            bundles.append(tiny)
        tiny.append(block)
        rows_in_tiny += len(block[0])
    sides = (zip(*bundle, strict=True) for bundle in bundles)
    return [
        (np.sort(np.concatenate(rows)), np.sort(np.concatenate(columns)))
        for rows, columns in sides
    ]


def charge_blocks(matrix: Array, allowed: float) -> list[Places] | None:
    """Return the blocks of a contiguous matrix, or None if it is all one.

    The entries outside them weigh at most `allowed` in all.
    """
    if not matrix.flags.c_contiguous:
        turned = charge_blocks(matrix.T, allowed)
        return turned and [(rows, columns) for columns, rows in turned]
    sample = np.abs(matrix.take(sample_places(matrix.size)))
    # Parts below the first size cannot add up to too much. But noise gathers where
    # the amplitudes are large, so the second is tried too, and what it drops is summed.
    safe, bold = math.sqrt(allowed / (2 * matrix.size)), math.sqrt(allowed) / 8
    best, largest = None, _FULLEST * matrix.size
    for least in safe, bold:
        if np.count_nonzero(sample > least) > _FULLEST * len(sample):
            continue
        labels = _labels(matrix, least)
        blocks = list(zip(*map(_members, labels), strict=True))
        if _largest(blocks) < largest and (
            least == safe or _weight_outside(matrix, *labels) <= allowed
        ):
            best, largest = _bundled(blocks), _largest(blocks)
        if largest <= matrix.size / 2:
            break
    return best
