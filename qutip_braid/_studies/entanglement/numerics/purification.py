"""A small ket that has the same reduced state on a few sites as a large one.

Every cut among those sites can be measured on it, so the last few are remembered. They
are filed under a fingerprint of the large ket's amplitudes, which is taken afresh in
each call: the ket itself is not kept, and it may change in place.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ...._engine.base.arrays import Array
from . import solve
from .block import PIECE, Axis, Block
from .budget import Budget
from .gram import gram, pivoted_cholesky, triangular_root
from .ket_charges import charge_blocks
from .structure import as_real

#: The largest dimension of the sites. A purification then takes 1 MiB.
LARGEST = 256
_KEPT = 4
# With fewer rows, M M† takes no longer than finding the charges.
_LEAST_SEARCHED = 128
_RUN = 1024


class Purification(NamedTuple):
    """Amplitudes with a row for each word on `sites`, and at most as many columns."""

    sites: tuple[int, ...]
    matrix: Array
    #: Whether it was made from M M†, and so lacks the small Schmidt values.
    squared: bool


@functools.cache
def _probe() -> Array:
    # Unseeded, so that no change to a ket can be one that the probe is known to miss.
    return np.exp(2j * np.pi * np.random.default_rng().random(_RUN))


def fingerprint(vector: Array, sizes: tuple[int, ...]) -> tuple[object, ...]:
    """Return a value that changes if the amplitudes do by more than rounding.

    It holds the overlap of every run of amplitudes with random phases, to the last bit.
    """
    end = len(vector) - len(vector) % _RUN
    runs = vector[:end].reshape(-1, _RUN)
    overlaps = blas.zgemv(1.0, runs.T, _probe(), trans=1) if end else runs
    return sizes, overlaps.tobytes(), vector[end:].tobytes()


# One entry, replaced whole, so that threads never see a ket with another's states.
_memory: list[tuple[object, tuple[Purification, ...]]] = [(None, ())]


def recall(key: object) -> tuple[Purification, ...]:
    """Return what is remembered of the ket with this fingerprint, newest first."""
    known, found = _memory[0]
    return found if known == key else ()


def remember(key: object, found: Purification) -> None:
    _memory[0] = key, (found, *recall(key))[:_KEPT]


def forget() -> None:
    _memory[0] = None, ()


def _panels(tensor: Array, kept: int, entries: int) -> Iterator[Array]:
    """Yield copies of runs of the columns, for rows that are the first `kept` axes."""
    rows = math.prod(tensor.shape[:kept])
    if tensor.size <= max(entries, rows):
        yield tensor.copy().reshape(rows, -1)
        return
    axis = next(k for k in range(kept, tensor.ndim) if tensor.shape[k] > 1)
    step = max(entries * tensor.shape[axis] // tensor.size, 1)
    for start in range(0, tensor.shape[axis], step):
        run = (*[slice(None)] * axis, slice(start, start + step))
        yield from _panels(tensor[run], kept, entries)


def _panel_entries(size: int, budget: Budget) -> int:
    # Each panel rounds the triangular root once more, so that takes few of them.
    return 2 * PIECE if budget.squared else max(2 * PIECE, size // 32)


def _square_root(lower: Array, tail: float) -> Array:
    factor, rows = pivoted_cholesky(lower, tail * lower.trace().real)
    return factor[np.argsort(rows)]


def _root_of(block: Block, budget: Budget) -> Array:
    if budget.squared:
        return _square_root(solve.reduced_state(block, budget), budget.tail)
    return triangular_root(block.panels(_panel_entries(block.size, budget)))


def _by_blocks(matrix: Array, budget: Budget) -> Array:
    whole, budget = Block.of(matrix), budget.with_room(0)
    found = charge_blocks(matrix, budget.asymmetry)
    if found is None:
        return _root_of(as_real(whole, budget.asymmetry), budget)
    result, left = np.zeros((len(matrix), len(matrix)), complex), 0
    for rows, columns in found:
        root = _root_of(whole.pick(Axis(rows), Axis(columns)), budget)
        result[rows, left : left + root.shape[1]] = root
        left += root.shape[1]
    return result[:, :left]


def purify(tensor: Array, kept: int, budget: Budget) -> Array:
    """Return F with F F† the reduced state of the first `kept` axes, or its conjugate.

    The tensor is a contiguous one of norm near 1, transposed. It is never copied whole.
    """
    rows = math.prod(tensor.shape[:kept])
    is_matrix = tensor.ndim == 2
    if is_matrix and rows >= _LEAST_SEARCHED:
        return np.ascontiguousarray(_by_blocks(tensor, budget))
    panels = _panels(tensor, kept, _panel_entries(tensor.size, budget))
    if budget.squared:
        return _square_root(gram([tensor] if is_matrix else panels), budget.tail)
    return np.ascontiguousarray(triangular_root(panels))
