"""Whether the terms of a sum commute, so that its exponential is a product of gates."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...base.arrays import Array, Product
from ...base.sites import Sites
from ...numerics.linear_algebra.dense import eigh
from ...numerics.sweeps.circuit import Circuit, Gate, gate_on
from .fermions import signed_sites
from .operator import LocalSum
from .sparse import sparse_sum

# The most rows of a gate, and of two terms together: in all, and as dense arrays.
_WIDEST_GATE, _WIDEST_PAIR, _DENSE_PAIR = 64, 2**14, 128
# The most products of entries in one commutator.
_MOST_PRODUCTS = 2**22
_NOISE = 8 * np.finfo(float).eps


def is_diagonal(matrix: sp.csr_array) -> bool:
    """Return whether all the entries off the diagonal are zero."""
    return np.count_nonzero(matrix.data) == np.count_nonzero(matrix.diagonal())


def _commute(op: LocalSum, pair: Sequence[tuple[Sequence[int], sp.csr_array]]) -> bool:
    union = list(dict.fromkeys(site for sites, _ in pair for site in sites))
    if (size := (part := op.dims.part(union)).size) > _WIDEST_PAIR:
        return False
    if size * math.prod(m.nnz / m.shape[0] for _, m in pair) > _MOST_PRODUCTS:
        return False
    # In tiny or huge units, the products would leave the range of floats.
    pair = [(s, m / np.abs(m.data).max()) for s, m in pair]
    a, b = (
        sparse_sum(part, [(list(map(union.index, s)), m)])
        if part.has_fermions or size > _DENSE_PAIR
        else gate_on(op.dims, union, (s, m.toarray()), np.eye(size))
        for s, m in pair
    )
    # Each entry is held to its own rounding, so a large term hides no small one.
    noise = 4 * _NOISE * (abs(a) @ abs(b) + abs(b) @ abs(a))
    return bool((abs(a @ b - b @ a) - noise).max() <= 0)


def _all_commute(op: LocalSum) -> bool:
    diagonal = {id(m): is_diagonal(m) for m in {id(m): m for _, m in op.terms}.values()}
    tested = set()
    for pair in () if all(diagonal.values()) else itertools.combinations(op.terms, 2):
        (first, a), (second, b) = pair
        if set(first).isdisjoint(second) or (diagonal[id(a)] and diagonal[id(b)]):
            continue
        places = (second.index(k) if k in second else -1 for k in first)
        key = id(a), id(b), *places, op.dims.part([*first, *second])
        if key not in tested and not _commute(op, pair):
            return False
        tested.add(key)
    return True


def _exponential(matrix: sp.csr_array, factor: complex) -> Array:
    entries = matrix.toarray()
    if is_diagonal(matrix):
        return np.diag(np.exp(factor * entries.diagonal()))
    if not np.array_equal(entries, entries.conj().T):
        return scipy.linalg.expm(factor * entries)
    values, states = eigh(entries if entries.imag.any() else entries.real)
    gate = (states * np.exp(factor * values)) @ states.conj().T
    # Entries that are only rounding would each cost as much as a true one.
    for part in gate.real, gate.imag:
        part[abs(part) < _NOISE / 4 * abs(gate - np.eye(len(gate))).max()] = 0
    return gate


def has_gates(op: LocalSum, widest: int = _WIDEST_GATE) -> bool:
    """Return whether the terms have at most `widest` rows, and all commute."""
    if op.widest > widest or not _all_commute(op):
        return False
    # Odd terms anticommute even where they share no site.
    return not (op.dims.has_fermions and 1 in op.parities)


def exponential_gates(op: LocalSum, factor: complex) -> list[Gate]:
    """Return exp(factor · term) for each term of a sum that `has_gates`.

    With fermions, each gate takes its signs as a term does.
    """
    distinct = {id(matrix): matrix for _, matrix in op.terms}
    gates = {key: _exponential(m, complex(factor)) for key, m in distinct.items()}
    return [(sites, gates[id(matrix)]) for sites, matrix in op.terms]


def with_strings(dims: Sites, gates: Sequence[Gate]) -> Product:
    """Return the product with commuting gates of fermions, each with its string."""
    plain, steps = [], []
    for sites, U in gates:
        if signed_sites(dims, sites, matrix := sp.csr_array(U)):
            steps.append(LocalSum(dims, [(sites, matrix)]).apply)
        else:
            plain.append((sites, U))
    steps += [Circuit(dims, plain).apply] if plain else []
    return lambda rows: functools.reduce(lambda x, step: step(x), steps, rows)
