"""Long products of small matrices, held as logarithms so that nothing overflows.

A matrix product is a `total` over sums of entries: `log_sum` gives the ordinary
product of the exponentials, and ``np.min`` or ``np.max`` the tropical ones. Every
entry keeps its own exponent, so a block far smaller than the rest is not lost.
"""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array

Total = Callable[..., Array]


def log(values: Array) -> Array:
    """Return the logarithm, with -inf for zero."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def log_sum(terms: Array, axis: int | tuple[int, ...]) -> Array:
    """Return log Σ exp(terms), for real or complex terms."""
    peak = terms.real.max(axis, keepdims=True)
    peak[np.isneginf(peak)] = 0
    return log(np.exp(terms - peak).sum(axis)) + peak.squeeze(axis)


def multiply(left: Array, right: Array, total: Total) -> Array:
    """Return the matrix product over the last two axes."""
    return total(left[..., :, :, None] + right[..., None, :, :], -2)


def power(matrix: Array, exponent: int, total: Total) -> Array:
    """Return `matrix` to an `exponent` of 1 or more, by repeated squaring."""
    result = matrix
    for bit in bin(exponent)[3:]:
        result = multiply(result, result, total)
        if bit == "1":
            result = multiply(result, matrix, total)
    return result


def product(matrices: Array, total: Total) -> Array:
    """Return the ordered product along the first axis, pairwise."""
    while len(matrices) > 1:
        paired = len(matrices) // 2 * 2
        halved = multiply(matrices[:paired:2], matrices[1::2], total)
        matrices = np.concatenate([halved, matrices[paired:]])
    return matrices[0]


def trace(matrix: Array, total: Total) -> Array:
    """Return the trace over the last two axes."""
    return total(np.diagonal(matrix, axis1=-2, axis2=-1), -1)


def ring_total(tables: Array, total: Total) -> Array:
    """Return the total, over all words of a ring, of Σ_k tables[k][w_k, w_{k+1}]."""
    return trace(product(tables, total), total)


def chain_total(table: Array, length: int, ring: bool, total: Total) -> Array:
    """Return the total, over all words, of Σ_k table[w_k, w_{k+1}]."""
    if ring:
        return trace(power(table, length, total), total)
    if length == 1:
        return total(np.zeros(len(table)), -1)
    return total(power(table, length - 1, total), (-2, -1))
