"""Rotating the sites of a state vector."""

import math
from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array, empty
from ...base.threads import spread
from . import kronecker


def shifted(x: Array, head: int, tail: int = 1) -> Array:
    """Return a copy of the rows of `x` with their leading index moved to the back.

    The index has `head` values, so S^j is ``head=N**j``, and ``head=1`` is a plain
    copy. A last index of `tail` values stays where it is.
    """
    source = x.reshape(len(x), head, -1, tail)
    batch, _, rest, _ = source.shape
    out = empty(batch, rest, head, tail)
    # Tiles keep both the reads and the writes in cache.
    tile = kronecker.RUN // 2
    wide = min(head, max(tile // rest, 128))
    long = max(tile // (wide * tail), 1)
    deep = max(tile // x.shape[1], 1)
    grid = (-(-batch // deep), -(-rest // long), -(-head // wide))

    def work(queue: Iterator[int]) -> None:
        for index in queue:
            b, i, j = np.unravel_index(index, grid)
            rows = slice(b * deep, (b + 1) * deep)
            along, across = slice(i * long, (i + 1) * long), j * wide
            old = source[rows, across : across + wide, along].swapaxes(1, 2)
            new = out[rows, along, across : across + wide]
            if wide > 8:
                new[...] = old
            else:
                # NumPy is slow over a very short inner axis.
                for column in range(new.shape[2]):
                    new[:, :, column] = old[:, :, column]

    spread(work, math.prod(grid))
    return out.reshape(x.shape)
