"""Arithmetic of the shift round a ring."""

import numpy as np

from .arrays import Array


def divisors(number: int) -> list[int]:
    """Return the divisors of `number`, ascending."""
    low = [d for d in range(1, int(number**0.5) + 1) if number % d == 0]
    return sorted({*low, *(number // d for d in low)})


def roots_of_unity(order: int) -> Array:
    """Return exp(2πi k/order) for each k, exact on the axes and in conjugate pairs."""
    k = np.arange(order)
    roots = np.exp(2j * np.pi * np.where(2 * k > order, k - order, k) / order)
    on_axis = 4 * k % order == 0
    roots[on_axis] = np.array([1, 1j, -1, -1j])[4 * k[on_axis] // order]
    return roots


def necklace_count(N: int, length: int, momentum: int) -> int:
    """Return the dimension of one `momentum` sector of a ring of N-level sites."""
    words: dict[int, int] = {}
    for period in divisors(length):
        words[period] = N**period - sum(n for p, n in words.items() if period % p == 0)
    return sum(n // p for p, n in words.items() if p * momentum % length == 0)
