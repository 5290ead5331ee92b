"""Reading an operator of one site, or a list with one for each site."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip import Qobj

from ..._engine.base import checks
from ..._engine.base.arrays import Array
from ..._engine.base.sites import Sites
from ..._engine.base.tolerances import EPSILON
from ..._engine.operators.convert import as_scipy
from .numerics.by_charge import Charges
from .numerics.pairs import Matrices, are_real


def _matrix(op: Any, name: str) -> sp.csc_array:
    if not isinstance(op, Qobj) or op.issuper or op.shape[0] != op.shape[1]:
        raise TypeError(
            f"{name} must be an operator of one site, or a list with one for each "
            f"site, got {checks.describe(op)}."
        )
    matrix = sp.csc_array(as_scipy(op.data), copy=True)
    matrix.eliminate_zeros()
    matrix.data = checks.array(matrix.data, name)
    return matrix


def on_each_site(given: Any, name: str, dims: Sites, sites: Any = None) -> Matrices:
    """Return the matrix of each of `sites`, or of all. None in a list is zero."""
    is_list = isinstance(given, list | tuple | np.ndarray)
    if is_list and len(given) != dims.length:
        raise ValueError(
            f"{name} must hold an operator for each of the {dims.length} sites, got "
            f"{len(given)}."
        )
    known: dict[int, sp.csc_array] = {}
    matrices = []
    for site in range(dims.length) if sites is None else sites:
        op, size = given[site] if is_list else given, dims.sizes[site]
        if op is None and is_list:
            matrices.append(sp.csc_array((size, size)))
            continue
        if isinstance(op, Qobj) and op.isoper and op.shape[0] != size:
            raise ValueError(
                f"{name} must act on one site, but site {site} has {size} levels and "
                f"the operator has {op.shape[0]}. For unequal sites, give a list with "
                "an operator, or None, for each."
            )
        if id(op) not in known:
            known[id(op)] = _matrix(op, name)
        matrices.append(known[id(op)])
    return matrices


def read_pair(a_op: Any, b_op: Any, dims: Sites) -> tuple[Matrices, Matrices]:
    """Return the two operators of `correlation_matrix`."""
    a = on_each_site(a_op, "a_op", dims)
    return a, a if b_op is None else on_each_site(b_op, "b_op", dims)


def finished(pairs: Array, a: Matrices, b: Matrices, dims: Sites) -> Array:
    """Return a matrix of correlations, which is real if they all `are_real`."""
    if not np.isfinite(pairs).all():
        raise ValueError("The correlations overflow a float. Rescale a_op or b_op.")
    return pairs.real.copy() if are_real(dims, a, b) else pairs + 0j


def read_charge(charge: Any, dims: Sites, sites: list[int]) -> Charges:
    """Return a diagonal, real charge on some `sites`."""
    rows = []
    for matrix in on_each_site(charge, "charge", dims, sites):
        values = matrix.diagonal().real
        rest = abs(matrix - sp.diags_array(values)).max()
        if rest > 8 * EPSILON * np.ptp(values):
            raise ValueError(
                f"charge must be diagonal and real, but it has another entry of size "
                f"{rest:.3g}. For another basis, turn each site of the state into that."
            )
        # The square of a root, as in a†a, is whole only to rounding.
        is_whole = np.abs(values - values.round()) <= 4 * EPSILON * np.abs(values)
        rows.append(values.round() if is_whole.all() else values)
    return Charges(rows)
