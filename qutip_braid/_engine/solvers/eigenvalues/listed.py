"""The levels of terms that share a product basis: listed, with no eigensolver."""

import numpy as np

from ...base import limits, routes
from ...base.arrays import Array
from ...base.doubts import Unreliable
from ...numerics.linear_algebra.dense import tied
from ...operators.system import System
from .. import costs

ROUTE = "product basis"
_STIFF = 1e5
# A test that forces one of these wants an eigensolver.
_OTHERS = (
    *("whole space", "sectors", "permutations", "ring", "nodeless", "every sector"),
    *("dense", "iterative", "samples", "exact trace"),
)


def listed_levels(system: System, seconds: float, copies: float) -> Array | None:
    """Return the level of each state of the product basis, less the constant.

    It is None if there is no such basis, if it gains nothing on other `seconds`, or
    if so many `copies` of the list, as complex numbers, do not fit.
    """
    # Beside a penalty, an eigensolver would lose the digits of the other terms.
    terms = system.fastest.local
    is_stiff = bool(terms and terms.magnitude > _STIFF * terms.weakest)
    is_better = is_stiff or seconds > 4 * costs.listing(system)
    if not (routes.is_forced(ROUTE) or (is_better and not routes.is_forced(*_OTHERS))):
        return None
    if not limits.has_room_for(system.size, copies):
        return None
    if not (basis := system.product_basis):
        return None
    try:
        values = basis.levels(system.hermitian)
    except Unreliable:
        return None
    routes.taking(ROUTE)
    return values


def are_apart(values: Array, count: int) -> bool:
    """Return whether none of the first `count` of those, or of all, is degenerate."""
    first = np.sort(np.partition(values, count)[: count + 1] if count else values)
    return bool((np.abs(np.diff(first)) > 1e-12 * np.abs(values).max()).all())


def lowest_listed(
    system: System, values: Array, count: int, vectors: bool
) -> tuple[Array, Array | None]:
    """Return the first `count` of those in QuTiP's order, or all, and any states."""
    basis = system.product_basis
    assert basis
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
