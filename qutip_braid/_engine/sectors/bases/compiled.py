"""The loops over words, compiled. Importing this module imports Numba."""

import numba
import numpy as np

from ...base.arrays import Array
from ...base.jit import jit


@numba.njit(inline="always")
def _turn(words: Array, tables: Array, table_places: Array, out: Array) -> None:
    """Set `out` to the sum of what each table holds for its bits of each word."""
    out[: len(words)] = 0
    for number in range(len(tables)):
        table, down = tables[number], table_places[number]
        low = (1 << (table_places[number + 1] - down)) - 1
        for i in range(len(words)):
            out[i] += table[np.uintp((words[i] >> down) & low)]


@jit(
    "void(i8[::1], i8[:, :, ::1], i8[::1], i8[::1], i8[::1], i8,"
    " i8[::1], i8[::1], i8[::1])"
)
def least_images(
    words: Array,
    tables: Array,
    table_places: Array,
    ends: Array,
    turns: Array,
    width: int,
    images: Array,
    which: Array,
    scratch: Array,
) -> None:
    """Lower `images`, at first the words, to the least; set `which` to its move.

    Family f of moves is ``tables[f]``, and then each of the `turns` up to ``ends[f]``.
    """
    mask = (1 << width) - 1
    for start in range(0, len(words), len(scratch)):
        stop = start + len(scratch)
        some, least, chosen = words[start:stop], images[start:stop], which[start:stop]
        first = 0
        for family in range(len(tables)):
            _turn(some, tables[family], table_places, scratch)
            for move in range(first, ends[family]):
                down, up = turns[move], width - turns[move]
                for i in range(len(some)):
                    image = (scratch[i] >> down) | ((scratch[i] << up) & mask)
                    chosen[i] = move if image < least[i] else chosen[i]
                    least[i] = min(image, least[i])
            first = ends[family]


@jit("i8(i8[::1], i8[:, :, ::1], i8[::1], i8[::1], i8[::1], i8, i8[::1], i8[::1])")
def sift(
    words: Array,
    tables: Array,
    table_places: Array,
    ends: Array,
    turns: Array,
    width: int,
    counts: Array,
    scratch: Array,
) -> int:
    """Move the least words to the front, and return how many there are.

    `counts` starts as zeros, and ends as how many moves keep each word. The moves are
    given as in `least_images`.
    """
    mask, kept = (1 << width) - 1, 0
    for start in range(0, len(words), len(scratch)):
        some, tally = words[start : start + len(scratch)], counts[start:]
        first = 0
        for family in range(len(tables)):
            _turn(some, tables[family], table_places, scratch)
            for move in range(first, ends[family]):
                down, up = turns[move], width - turns[move]
                for i in range(len(some)):
                    image = (scratch[i] >> down) | ((scratch[i] << up) & mask)
                    tally[i] += -(1 << 32) if image < some[i] else image == some[i]
            first, left = ends[family], 0
            for i in range(len(some)):
                some[left], tally[left] = some[i], tally[i]
                left += tally[i] > 0
            some = some[:left]
        for i in range(len(some)):
            words[kept + i], counts[kept + i] = some[i], tally[i]
        kept += len(some)
    return kept


@jit("void(i8[::1], i8[::1], i8, i8[::1], i8[::1])")
def search(known: Array, starts: Array, drop: int, words: Array, which: Array) -> None:
    """Replace each word by its place in `known`. A miss has -1 put in `which`.

    ``starts[word >> drop]`` is where to look for a word.
    """
    for i in range(len(words)):
        word, bucket = words[i], np.uintp(min(words[i] >> drop, len(starts) - 2))
        at = starts[bucket]
        size = starts[bucket + np.uintp(1)] - at
        while size > 1:
            half = size >> 1
            at += half if known[np.uintp(at + half)] <= word else 0
            size -= half
        words[i] = at
        if known[np.uintp(at)] != word:
            which[i] = -1


@jit("void(i8[::1], i8[:, ::1], i8[:, ::1], i8[:, ::1], i8[::1], i4[:, ::1])")
def slot_indices(
    words: Array, masks: Array, places: Array, strides: Array, starts: Array, out: Array
) -> None:
    """Set ``out[i, slot]`` to its start, plus each digit of word i times its stride."""
    for i in range(len(words)):
        word, row = words[i], out[i]
        for slot in range(len(starts)):
            row[slot] = starts[slot]
        for digit in range(len(places)):
            mask, place, stride = masks[digit], places[digit], strides[digit]
            for slot in range(len(starts)):
                row[slot] += ((word >> place[slot]) & mask[slot]) * stride[slot]


@jit("void(i8[::1], i4[:, ::1], i8, i8[::1], i8[::1], i8[::1], i8[::1])")
def neighbours(
    words: Array,
    index: Array,
    slots: int,
    steps: Array,
    counts: Array,
    images: Array,
    entries: Array,
) -> None:
    """List the steps that are not 0 in the first `slots` of each row of `index`."""
    done = 0
    for i in range(len(words)):
        first = done
        for slot in range(slots):
            entry = index[i, slot]
            step = steps[np.uintp(entry)]
            images[np.uintp(done)], entries[np.uintp(done)] = words[i] + step, entry
            done += step != 0
        counts[i] = done - first
