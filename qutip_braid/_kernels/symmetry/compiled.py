"""The search for least words, compiled. Importing this module imports Numba."""

import numpy as np

from ..arrays import Array
from ..sweeps.jit import jit


@jit(
    "void(i8[::1], i8[:, :, ::1], i8, i8[::1], i8[::1], i8, i8[::1], i8[::1], i8,"
    " i8[::1], i8[::1], i8[::1])"
)
def locate(
    words: Array,
    tables: Array,
    table_bits: int,
    ends: Array,
    turns: Array,
    width: int,
    basis: Array,
    starts: Array,
    drop: int,
    index: Array,
    which: Array,
    scratch: Array,
) -> None:
    """Find the place in `basis` of each word's least image, and the move that gives it.

    Family f of moves is ``tables[f]``, and then each of the `turns` up to ``ends[f]``.
    ``starts[word >> drop]`` is where to look for a word. A miss has the move -1.
    """
    mask, low = (1 << width) - 1, (1 << table_bits) - 1
    for start in range(0, len(words), len(scratch)):
        stop = start + len(scratch)
        some, least, chosen = words[start:stop], index[start:stop], which[start:stop]
        least[:] = mask + 1
        first = 0
        for family in range(len(tables)):
            scratch[:] = 0
            for number in range(tables.shape[1]):
                table, down = tables[family, number], number * table_bits
                for i in range(len(some)):
                    scratch[i] += table[np.uintp((some[i] >> down) & low)]
            for move in range(first, ends[family]):
                down, up = turns[move], width - turns[move]
                for i in range(len(some)):
                    image = (scratch[i] >> down) | ((scratch[i] << up) & mask)
                    chosen[i] = move if image < least[i] else chosen[i]
                    least[i] = min(image, least[i])
            first = ends[family]
        for i in range(len(some)):
            word, bucket = least[i], min(least[i] >> drop, len(starts) - 2)
            at, size = starts[bucket], starts[bucket + 1] - starts[bucket]
            while size > 1:
                half = size >> 1
                at += half if basis[np.uintp(at + half)] <= word else 0
                size -= half
            least[i] = at
            if basis[np.uintp(at)] != word:
                chosen[i] = -1
