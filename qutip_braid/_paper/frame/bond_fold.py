"""Sums and products of N×N bond tables, over the words of a ring."""

import numpy as np

from ..._engine.base.arrays import Array
from ..._engine.base.caching import cached_property
from .basis import run_sites


def _fold(combine: np.ufunc, tables: Array) -> Array:
    """Combine the tables of consecutive bonds, for all words on their sites."""
    N = tables.shape[1]
    if not len(tables):
        return np.full(N, combine.identity, dtype=tables.dtype)
    values = tables[-1]
    for table in tables[-2::-1, :, :, None]:
        values = combine(table, values.reshape(N, -1))
    return values.ravel()


def _by_last_label(values: Array, N: int) -> Array:
    """Index a stretch that ends on site 0 by that label, its first, and the rest."""
    return np.ascontiguousarray(values.reshape(N, -1, N).transpose(2, 0, 1))


class BondFold:
    """The sum or product of ``tables[k][w_k, w_{k+1}]`` round a ring.

    It is assembled from tables over short stretches of the ring, so that a run
    costs one broadcast operation and no exponential.
    """

    def __init__(self, combine: np.ufunc, tables: Array) -> None:
        self._combine, self._tables = combine, tables
        self._length, self._N = tables.shape[:2]
        self._lead = self._length - run_sites(self._N, self._length)

    @cached_property
    def _whole(self) -> Array:
        if self._length == 1:
            return self._tables[0].diagonal()
        front, back = self._halves
        N = self._N
        return self._combine(
            front.reshape(N, -1, N, 1), _by_last_label(back, N)[:, None]
        ).ravel()

    @cached_property
    def _thirds(self) -> tuple[Array, Array, Array]:
        N, lead = self._N, self._lead
        middle = lead + (self._length - lead + 1) // 2
        head, left, right = (
            _fold(self._combine, tables)
            for tables in np.split(self._tables, [lead - 1, middle - 1])
        )
        return head, left.reshape(N, -1, N, 1), _by_last_label(right, N)

    def run(self, index: int) -> Array:
        if not self._lead:
            return self._whole
        head, left, right = self._thirds
        N, combine = self._N, self._combine
        first = index * N // len(head)
        return combine(combine(left[index % N], head[index]), right[first]).ravel()

    @cached_property
    def _halves(self) -> list[Array]:
        middle = (self._length + 1) // 2
        front, back = self._tables[:middle], self._tables[middle:]
        if front.tobytes() == back.tobytes():
            return [_fold(self._combine, front)] * 2
        return [_fold(self._combine, tables) for tables in (front, back)]

    def at(self, words: Array) -> Array:
        N, length = self._N, self._length
        if length == 1:
            return self._whole[words]
        front, back = self._halves
        below = len(back) // N
        return self._combine(
            front[words // (below // N)],
            back[words % below * N + words // N ** (length - 1)],
        )
