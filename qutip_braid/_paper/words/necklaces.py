"""Words under rotation, each held as its index."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._engine.base.arrays import Array
from ..._engine.base.caching import cached_property
from ..._engine.base.cyclic import roots_of_unity


def rotate(words: Array, N: int, length: int, steps: int) -> Array:
    """Return S^steps of each word, where S|a b .. z> = |b .. z a>."""
    steps %= length
    head, rest = np.divmod(words, N ** (length - steps))
    return rest * N**steps + head


def repeating_words(N: int, length: int, period: int) -> Array:
    """Return the words that S^period leaves alone, for a divisor of `length`."""
    units = np.arange(N**period, dtype=np.int64)
    return units * ((N**length - 1) // (N**period - 1))


def has_momentum(periods: Array, length: int, momentum: Array | int) -> Array:
    """Return whether necklaces of these periods have a state of this momentum."""
    return periods * momentum % length == 0


def necklaces(N: int, length: int) -> tuple[Array, Array]:
    """Return the least word of every necklace, ascending, and its period.

    This is the Fredricksen-Kessler-Maiorana recursion, on all prefixes of one length at
    a time: a prefix of period p goes on with the label p places back, which keeps p, or
    with any larger label, which makes it aperiodic.
    """
    dtype: Any = np.int32 if N**length < 2**31 else np.int64
    place = N ** np.arange(-1, length).clip(0).astype(dtype)
    words, periods = np.arange(N, dtype=dtype), np.ones(N, dtype=dtype)
    for size in range(2, length + 1):
        choices = N - words // place[periods] % N
        ends = np.cumsum(choices, dtype=dtype)
        # The children of a word are consecutive numbers that end in label N-1.
        words = np.repeat((words + 1) * N - ends, choices)
        words += np.arange(len(words), dtype=dtype)
        inherited, periods = periods, np.full(len(words), size, dtype=dtype)
        periods[ends - choices] = inherited
    closed = (length % np.arange(length + 1).clip(1) == 0)[periods]
    return words[closed].astype(np.int64), periods[closed].astype(np.int64)


def iterate_necklaces(N: int, length: int) -> Iterator[tuple[tuple[int, ...], int]]:
    """Yield what `necklaces` lists, as labels, in memory for one word."""
    prefix = [0]
    while prefix:
        word = (prefix * (length // len(prefix) + 1))[:length]
        if length % len(prefix) == 0:
            yield tuple(word), len(prefix)
        while word and word[-1] == N - 1:
            word.pop()
        prefix = [*word[:-1], word[-1] + 1] if word else []


class Orbits:
    """The necklaces of a ring, with the way back from any word to its necklace."""

    def __init__(self, N: int, length: int) -> None:
        self.N, self.length = N, length
        self.words, self.periods = necklaces(N, length)

    @cached_property
    def position(self) -> tuple[Array, Array]:
        """For every word, its necklace b and the least j with word = S^j words[b]."""
        owner = np.empty(self.N**self.length, dtype=np.int32)
        steps = np.empty(len(owner), dtype=np.int8)
        numbers = np.arange(len(self.words), dtype=np.int32)
        for step in reversed(range(self.length)):
            rotated = rotate(self.words, self.N, self.length, step)
            owner[rotated], steps[rotated] = numbers, step
        return owner, steps


def momentum_states(
    words: Array, momenta: Array | int, N: int, length: int
) -> tuple[Array, Array, Array]:
    """Return the entries (state, word, amplitude) of normalised momentum states.

    State i is Σ_j exp(-2πi k j/r) S^j |words[i]>, over one period.
    """
    steps = np.arange(length)
    orbit = np.stack([rotate(words, N, length, j) for j in range(length)], axis=1)
    periods = length // (orbit == words[:, None]).sum(axis=1, keepdims=True)
    phases = roots_of_unity(length)[-np.reshape(momenta, (-1, 1)) * steps % length]
    once = steps < periods
    return np.nonzero(once)[0], orbit[once], (phases / np.sqrt(periods))[once]
