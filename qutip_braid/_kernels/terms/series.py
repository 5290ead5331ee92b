"""Transfer matrices and their logarithmic derivatives, as exact power series in θ.

A series is the list of its Taylor coefficients, which are sparse matrices. A plain
matrix is a series of one coefficient.
"""

import functools
import operator
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..overflow import power

Series = list[sp.csr_array]
# Told what is about to be built, its entries, and how many copies of it are held.
Announce = Callable[[str, float, float], None]

# Entries this far below a coefficient's largest are what rounding left of zeros.
_NOISE = 8 * np.finfo(float).eps


def _kron(left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(sp.kron(left, right, format="csr"))


def _identity(size: int) -> sp.csr_array:
    return sp.eye_array(size, dtype=complex, format="csr")


def _total(terms: list[sp.csr_array]) -> sp.csr_array:
    return functools.reduce(operator.add, terms)


def _coefficient(
    left: Series, right: Series, order: int, times: Callable = operator.matmul
) -> sp.csr_array:
    """Return one coefficient of the product of two series."""
    terms = [times(left[k], right[order - k]) for k in range(order + 1)]
    total = _total(terms)
    if order:
        scale = max(np.abs(term.data).max(initial=0) for term in terms)
        total.data[np.abs(total.data) <= _NOISE * scale] = 0
        total.eliminate_zeros()
    return total


def _product(left: Series, right: Series, times: Callable = operator.matmul) -> Series:
    orders = range(min(len(left), len(right)))
    return [_coefficient(left, right, order, times) for order in orders]


def _inverse(series: Series) -> Series:
    """Invert a series that starts with a permutation matrix."""
    result = [sp.csr_array(series[0].T)]
    for order in range(1, len(series)):
        result.append(-result[0] @ _coefficient(series[1:], result, order - 1))
    return result


def _log_derivative(series: Series) -> Series:
    """Return A⁻¹A', which is one coefficient shorter than A."""
    derivative = [k * series[k] for k in range(1, len(series))]
    return _product(_inverse(series[:-1]), derivative)


def _sum_of_krons(lefts: list[Series], rights: list[Series]) -> Series:
    total = _product(lefts[0], rights[0], _kron)
    for left, right in zip(lefts[1:], rights[1:], strict=True):
        total = list(map(operator.add, total, _product(left, right, _kron)))
    return total


def _one_site(braid: Array, N: int) -> Array:
    """Return the blocks of R = P R̂, indexed [a, b, order, row, column]."""
    return braid.reshape(-1, N, N, N, N).transpose(2, 3, 0, 1, 4)


def entry_counts(braid: Array, N: int, length: int) -> Array:
    """Return a bound on the entries of each block of the monodromy."""
    counts = _one_site(braid, N).any(axis=2).sum(axis=(2, 3)).astype(float)
    return np.linalg.matrix_power(counts, length)


def monodromy(braid: Array, N: int, length: int) -> list[list[Series]]:
    """Return the blocks T_ab of (2.10), from the coefficients `braid` of R̂."""
    if length == 1:
        blocks = _one_site(braid.astype(complex), N)
        return [[list(map(sp.csr_array, block)) for block in row] for row in blocks]
    left, right = (monodromy(braid, N, n) for n in (length // 2, (length + 1) // 2))
    columns = [list(column) for column in zip(*right, strict=True)]
    return [[_sum_of_krons(row, column) for column in columns] for row in left]


def transfer(braid: Array, N: int, length: int) -> Series:
    """Return T of (2.12), without the blocks that the trace would discard."""
    if length == 1:
        return list(map(sp.csr_array, np.trace(_one_site(braid.astype(complex), N))))
    left, right = (monodromy(braid, N, n) for n in (length // 2, (length + 1) // 2))
    pairs = [(a, b) for a in range(N) for b in range(N)]
    return _sum_of_krons(
        [left[a][b] for a, b in pairs], [right[b][a] for a, b in pairs]
    )


def ring_charge(braid: Array, N: int, length: int, announce: Announce) -> sp.csr_array:
    """Return the last coefficient of (log T)' on a whole, short, ring."""
    entries = min(np.trace(entry_counts(braid, N, length)), float(N) ** (2 * length))
    announce("The series of T", entries, 4 * len(braid))
    # The T(θ) commute, so that (log T)' = T⁻¹T'.
    return _log_derivative(transfer(braid, N, length))[-1]


def charge_density(braid: Array, N: int, rows: int, announce: Announce) -> sp.csr_array:
    """Return the density, on ``len(braid)`` sites, of the last coefficient of (log T)'.

    Up to the order at which it wraps round the ring, T = S · B₀B₁B₂..., where B_k is
    P R̂ P on bond k. So T⁻¹T' is the sum over k of B_k⁻¹B_k', conjugated by B_{k+1},
    B_{k+2}, ... Each conjugation reaches one more site at one more order in θ.
    The charge that is made of the density will hold `rows` of its rows.
    """
    mirrored = braid.reshape(-1, N, N, N, N).transpose(0, 2, 1, 4, 3)
    bond = [sp.csr_array(b.reshape(N * N, -1).astype(complex)) for b in mirrored]
    density, inverse = _log_derivative(bond), _inverse(bond)
    growth = N * max(np.diff(b.indptr).max() for b in bond + inverse)
    filling = []
    for span in range(2, len(bond)):
        # Extrapolating the entries a row stops a hopeless job at an early step. Their
        # growth slows towards the end, which the division by 4 allows for.
        filling.append(max(d.nnz for d in density) / N**span)
        rate = filling[-1] / (filling[-2] or 1) if span > 4 else 1
        expected = filling[-1] * power(max(rate, 1), len(bond) - span)
        announce("The charge", expected * rows / 4, 1)
        entries = growth * sum(d.nnz for d in density)
        announce("The charge's density", entries, 4)
        rest = _identity(N ** (span - 1))
        forward, back = ([_kron(rest, b) for b in each] for each in (bond, inverse))
        density = [_kron(d, _identity(N)) for d in density]
        density = _product(back, _product(density, forward))
    return density[-1]
