"""The eigenvalues of terms that share a product basis: listed, with no eigensolver."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...base import costs, limits, routes
from ...base.arrays import Array, Eigenpairs
from ...base.planner import Plan, Prospect
from ...numerics.linear_algebra.dense import tied
from ...operators.system import System
from ...operators.terms.product_basis import ProductBasis

ROUTE = "product basis"
_STIFF = 1e5
# A test that forces one of these wants an eigensolver.
_OTHERS = (
    *("whole space", "sectors", "permutations", "ring", "nodeless", "every sector"),
    *("dense", "iterative", "samples", "exact trace"),
)


def by_listing(
    system: System, copies: float, finish: Callable[[ProductBasis, Array], Any]
) -> Prospect:
    """Return the prospect of an answer from the eigenvalue of each basis state.

    ``finish(basis, values)`` makes the answer from the eigenvalues less the constant,
    or gives None. It holds `copies` lists of them, as complex numbers.
    """

    def search(_: float) -> list[Plan]:
        if routes.is_forced(*_OTHERS) and not routes.is_forced(ROUTE):
            return []
        if not (need.fits and (basis := system.product_basis)):
            return []

        def run(_: float) -> Any:
            return finish(basis, basis.eigenvalues(system.hermitian))

        return [Plan(ROUTE, seconds, run, need, is_preferred=True)]

    need, seconds = limits.vectors(system.size, copies), costs.listing(system.size)
    # Beside a penalty, an eigensolver would lose the digits of the other terms.
    terms = system.fastest.local
    is_stiff = bool(terms and terms.magnitude > _STIFF * terms.weakest)
    # The search mostly fails, so it must be a small part of the time.
    return Prospect((ROUTE,), 0 if is_stiff else 4 * seconds, search)


def are_apart(values: Array, count: int) -> bool:
    """Return whether the lowest `count` of `values` are all simple. 0 means all."""
    values = tied(values) if np.iscomplexobj(values) else values
    first = np.sort(np.partition(values, count)[: count + 1] if count else values)
    return bool((np.abs(np.diff(first)) > 1e-12 * np.abs(values).max()).all())


def lowest_listed(
    system: System, basis: ProductBasis, values: Array, count: int, vectors: bool
) -> Eigenpairs:
    """Return the first `count` of `values` in QuTiP's order, and any states as rows.

    A `count` of 0 means all.
    """
    constant = basis.constant.real if system.hermitian else basis.constant
    values = values if system.hermitian else tied(values)
    if not vectors:
        if count:
            values.partition(count - 1)
            values = values[:count].copy()
        values.sort()
        values += constant
        return values, None
    first = (
        np.argpartition(values, count - 1)[:count] if count else np.arange(len(values))
    )
    first = first[np.argsort(values[first], kind="stable")]
    rows = np.zeros((len(first), len(values)), dtype=complex)
    rows[range(len(first)), first] = 1
    return values[first] + constant, basis.out_of(rows)
