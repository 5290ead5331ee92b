"""The one way to write a sum as parts that have no partial trace."""

from collections.abc import Sequence

import numpy as np

from ...base import costs
from ...base.arrays import Array
from .operator import LocalSum
from .sparse import sparse_sum
from .strings import Strings


def _components(N: int, matrix: Array, span: int) -> dict[tuple[int, ...], Array]:
    """Split a term into parts that are traceless on some sites, and 1 on the others."""
    parts: dict[tuple[int, ...], Array] = {(): matrix}
    for site in range(span):
        split: dict[tuple[int, ...], Array] = {}
        for kept, part in parts.items():
            legs = part.reshape((N ** len(kept), N, N ** (span - 1 - site)) * 2)
            mean = np.einsum("iajkal->ijkl", legs) / N
            rest = legs - np.einsum("ijkl,ab->iajkbl", mean, np.eye(N))
            split[kept], split[*kept, site] = mean, rest
        parts = {kept: part for kept, part in split.items() if part.any()}
    return {kept: x.reshape((N,) * 2 * len(kept)) for kept, x in parts.items() if kept}


def ascending(sites: Sequence[int], tensor: Array) -> tuple[tuple[int, ...], Array]:
    """Return `sites` sorted, and an operator's `tensor` with its legs in that order."""
    order = sorted(range(len(sites)), key=sites.__getitem__)
    axes = order + [len(order) + i for i in order]
    return tuple(sorted(sites)), tensor.transpose(axes)


def traceless_parts(op: LocalSum) -> dict[tuple[int, ...], Array]:
    """Return the dense part on each set of equal sites, with a largest entry of 1."""
    split: dict[int, dict[tuple[int, ...], Array]] = {}
    total: dict[tuple[int, ...], Array] = {}
    for sites, matrix in op.terms:
        if id(matrix) not in split:
            split[id(matrix)] = _components(
                op.dims.N, matrix.toarray() + 0j, len(sites)
            )
        for kept, part in split[id(matrix)].items():
            key, tensor = ascending([sites[i] for i in kept], part)
            total[key] = total.get(key, 0) + tensor
    sizes = {key: np.abs(part).max() for key, part in total.items()}
    scale = max(sizes.values(), default=0)
    floor = 1e-15 * max((np.abs(m.data).max() for _, m in op.terms), default=0)
    return {key: part / scale for key, part in total.items() if sizes[key] > floor}


def regrouping_seconds(op: LocalSum) -> float:
    """Return the time of `as_traceless_terms`, and of a test whether those commute."""
    return sum(2 * costs.PRODUCT_BASIS + costs.STEP * m.nnz for _, m in op.terms)


def as_traceless_terms(op: LocalSum) -> LocalSum:
    """Return the same sum, with one sparse part for each term."""
    dims = op.dims
    pieces, constant = op.strings.traceless(dims).terms(dims)
    terms = []
    for sites, matrix in pieces:
        strings = Strings.of(part := dims.part(sites), matrix).traceless(part, -1)
        inside = LocalSum(part, *strings.terms(part)).all_terms
        terms.append((sites, sparse_sum(part, inside)))
    return LocalSum(dims, terms, constant)
