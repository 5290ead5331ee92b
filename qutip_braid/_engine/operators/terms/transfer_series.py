"""Transfer matrices and their logarithmic derivatives, as exact power series in θ.

A series is the list of its Taylor coefficients, which are sparse matrices. A plain
matrix is a series of one coefficient.
"""

import functools
import operator
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.overflow import power

Series = list[sp.csr_array]
# Told what is about to be built, its entries, and how many copies of it are held.
Announce = Callable[[str, float, float], None]

# Entries this far below a coefficient's largest are what rounding left of zeros.
_NOISE = 8 * np.finfo(float).eps
# Up to this dimension, SciPy's overhead for each product is more than all its work.
_LARGEST_DENSE = 81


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
    """Invert a series. Its first matrix must be small, or have one entry a row."""
    first = series[0]
    if first.nnz == first.shape[0] and (np.diff(first.indptr) == 1).all():
        result = [sp.csr_array(first.T, copy=True)]
        result[0].data **= -1
    else:
        result = [sp.csr_array(np.linalg.inv(first.toarray()))]
    for order in range(1, len(series)):
        result.append(-result[0] @ _coefficient(series[1:], result, order - 1))
    return result


def _log_derivative(series: Series) -> Series:
    """Return A⁻¹A', which is one coefficient shorter than A."""
    derivative = [k * series[k] for k in range(1, len(series))]
    return _product(_inverse(series[:-1]), derivative)


def _dense_sum_of_krons(lefts: list[Series], rights: list[Series]) -> Series:
    a, b = (np.array([[m.toarray() for m in s] for s in x]) for x in (lefts, rights))
    size, total = a.shape[-1] * b.shape[-1], []
    for order in range(a.shape[1]):
        left, right = a[:, : order + 1], b[:, order::-1]
        entries = np.einsum("pkab,pkcd->acbd", left, right).reshape(size, size)
        if order:
            scales = np.abs(left).max(axis=(2, 3)) * np.abs(right).max(axis=(2, 3))
            entries[np.abs(entries) <= _NOISE * scales.max()] = 0
        total.append(sp.csr_array(entries))
    return total


def _sum_of_krons(lefts: list[Series], rights: list[Series]) -> Series:
    """Return the sum of the Kronecker products of pairs of series."""
    if lefts[0][0].shape[0] * rights[0][0].shape[0] <= _LARGEST_DENSE:
        return _dense_sum_of_krons(lefts, rights)
    total = _product(lefts[0], rights[0], _kron)
    for left, right in zip(lefts[1:], rights[1:], strict=True):
        total = list(map(operator.add, total, _product(left, right, _kron)))
    return total


def _one_site(braid: Array, N: int) -> Array:
    """Return the blocks of R = P R̂, indexed [a, b, order, row, column]."""
    return braid.astype(complex).reshape(-1, N, N, N, N).transpose(2, 3, 0, 1, 4)


def entry_counts(braids: Array, N: int) -> Array:
    """Return a bound on the entries of each block of the monodromy."""
    present = (_one_site(braid, N).any(axis=2) for braid in braids)
    counts = (blocks.sum(axis=(2, 3), dtype=float) for blocks in present)
    return functools.reduce(np.matmul, counts)


def _halves(braids: Array, N: int) -> list[list[list[Series]]]:
    return [monodromy(half, N) for half in np.split(braids, [len(braids) // 2])]


def monodromy(braids: Array, N: int) -> list[list[Series]]:
    """Return the blocks T_ab of (2.10). ``braids[k]`` is the series of site k."""
    if len(braids) == 1:
        blocks = _one_site(braids[0], N)
        return [[list(map(sp.csr_array, block)) for block in row] for row in blocks]
    left, right = _halves(braids, N)
    columns = [list(column) for column in zip(*right, strict=True)]
    return [[_sum_of_krons(row, column) for column in columns] for row in left]


def transfer(braids: Array, N: int) -> Series:
    """Return T of (2.12), without the blocks that the trace would discard."""
    if len(braids) == 1:
        return list(map(sp.csr_array, np.trace(_one_site(braids[0], N))))
    left, right = _halves(braids, N)
    pairs = [(a, b) for a in range(N) for b in range(N)]
    return _sum_of_krons(
        [left[a][b] for a, b in pairs], [right[b][a] for a, b in pairs]
    )


def ring_charge(braids: Array, N: int, announce: Announce) -> sp.csr_array:
    """Return the last coefficient of (log T)' on a whole, short, ring."""
    full = float(N) ** (2 * len(braids))
    shift = np.trace(entry_counts(braids[:, :1], N)) <= N ** len(braids)
    entries = min(np.trace(entry_counts(braids, N)), full) if shift else full
    announce("The series of T", entries, 4 * braids.shape[1])
    # The T(θ) commute, so that (log T)' = T⁻¹T'.
    return _log_derivative(transfer(braids, N))[-1]


def charge_density(bonds: Array, N: int, rows: int, announce: Announce) -> sp.csr_array:
    """Return the part of the last coefficient of (log T)' from the first bond.

    Up to the order at which it wraps round the ring, T = S · B₀B₁B₂..., where
    ``bonds[k]`` are the coefficients of B_k. So T⁻¹T' is the sum over k of B_k⁻¹B_k',
    conjugated by B_{k+1}, B_{k+2}, ... If B_j starts with the identity, reaching one
    more site through it takes one more order in θ. The charge that is made of the
    density will hold `rows` of its rows.
    """
    first, *others = ([sp.csr_array(b + 0j) for b in bond] for bond in bonds)
    density, filling = _log_derivative(first), []
    for span, bond in enumerate(others, 2):
        inverse = _inverse(bond)
        growth = N * max(np.diff(b.indptr).max() for b in bond + inverse)
        # Extrapolating the entries a row stops a hopeless job at an early step. Their
        # growth slows towards the end, which the division by 4 allows for.
        filling.append(max(d.nnz for d in density) / N**span)
        rate = filling[-1] / (filling[-2] or 1) if span > 4 else 1
        expected = filling[-1] * power(max(rate, 1), len(bonds) + 1 - span)
        announce("The charge", expected * rows / 4, 1)
        announce("The charge's density", growth * sum(d.nnz for d in density), 4)
        rest = _identity(N ** (span - 1))
        forward, back = ([_kron(rest, b) for b in each] for each in (bond, inverse))
        density = [_kron(d, _identity(N)) for d in density]
        density = _product(back, _product(density, forward))
    return density[-1]
