"""The blocks that charges and parities leave, read from where the amplitudes lie."""

import math

import numpy as np

from ..arrays import Array
from .block import PIECE


def least_amplitude(matrix: Array, allowed: float) -> float:
    """Return a size such that all smaller parts together weigh at most `allowed`."""
    return math.sqrt(allowed / (2 * matrix.size))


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


def labels(matrix: Array, allowed: float) -> tuple[Array, Array]:
    """Return the block of each row and column of a contiguous matrix; -1 for none.

    The entries outside the blocks weigh at most `allowed` in all.
    """
    if not matrix.flags.c_contiguous:
        return labels(matrix.T, allowed)[::-1]
    least, width = least_amplitude(matrix, allowed), matrix.shape[1]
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


def members(labelled: Array) -> list[Array]:
    """Return the places, ascending, that have each label from 0 up."""
    order = np.argsort(labelled, kind="stable")
    ends = np.cumsum(np.bincount(labelled + 1))
    return np.split(order, ends[:-1])[1:]
