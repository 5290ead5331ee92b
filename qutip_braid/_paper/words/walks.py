"""Counting words by the sum of integer keys along their bonds, without listing them."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from ..._engine.base.arrays import Array

# Distinct sums, ascending, and how many words have each.
Tally = tuple[Array, Array]


def merge(tallies: Iterable[Tally]) -> Tally:
    """Return the sum of tallies, without the sums that no word has."""
    keys, counts = map(np.concatenate, zip(*tallies, strict=True))
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    counts = np.add.reduceat(counts[order], starts)
    return keys[starts][counts != 0], counts[counts != 0]


def _two_labels(
    same: int, differing: int, bonds: int, ring: bool, dtype: type
) -> Tally:
    """Tally N = 2, where a word is its first label and its set of minus bonds."""
    if same == differing:
        words = 2 ** (bonds + (not ring))
        return np.array([same * bonds], dtype), np.array([words], object)
    row = [2]
    for minus in range(bonds):
        row.append(row[-1] * (bonds - minus) // (minus + 1))
    chosen = range(0, bonds + 1, 2 if ring else 1)
    keys = [same * (bonds - minus) + differing * minus for minus in chosen]
    return merge([(np.array(keys, dtype), np.array([row[m] for m in chosen], object))])


def tally(
    keys: list[list[int]],
    length: int,
    ring: bool,
    longest: int,
    tick: Callable[[float], None],
) -> Tally:
    """Count the words of `length` labels by Σ_k keys[w_k][w_{k+1}].

    The keys have the symmetry of a bond table. Machine integers are used if the
    sums and counts of words of up to `longest` labels fit, and Python's otherwise.
    `tick` is told each fraction of the work as it is done.
    """
    N = len(keys)
    largest = longest * max(abs(key) for row in keys for key in row)
    key_type = np.int64 if largest < 2**62 else object
    count_type = np.int64 if longest * math.log2(N) < 60 else object
    if N == 2:
        return _two_labels(keys[0][0], keys[0][1], length - (not ring), ring, key_type)

    # For even N, changing every sign changes no bond.
    firsts, weight = (range(N), 1) if N % 2 else (range(N // 2), 2)
    # The tallies grow about as the cube of the length, or faster.
    shares = np.diff(np.linspace(0, 1, length) ** 4) / (len(firsts) if ring else 1)

    def walk(starts: Iterable[int], weight: int) -> dict[int, Tally]:
        start = np.zeros(1, key_type), np.array([weight], count_type)
        ending = dict.fromkeys(starts, start)
        for share in shares:
            ending = {label: extend(ending, label) for label in range(N)}
            tick(share)
        return ending

    def extend(ending: dict[int, Tally], label: int) -> Tally:
        return merge((sums + keys[a][label], n) for a, (sums, n) in ending.items())

    if not ring:
        return merge(walk(range(N), 1).values())
    return merge(extend(walk([first], weight), first) for first in firsts)
