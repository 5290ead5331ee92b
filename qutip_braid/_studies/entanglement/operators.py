"""The entanglement of an operator on many sites, read as a ket of doubled sites.

With fermions, a product across the cut is one of two operators of fermions, so the
string that crosses a side is no part of that side's factor.
"""

import numpy as np
import scipy.sparse as sp

from ..._engine.base import costs, limits, planner
from ..._engine.base.arrays import Array
from ..._engine.base.planner import Plan
from ..._engine.base.sites import Sites
from ..._engine.operators.forms.layers import Layers
from ..._engine.operators.system import System
from ..._engine.operators.terms.fermions import gathering_signs, odd_words
from ..._engine.operators.terms.strings import Strings
from .numerics.ket import Ket

_WHAT, _FEWER = "The operator, read across the cut", "Use fewer sites."


def _in_units(values: Array) -> Array:
    """Return `values` at a scale whose fourth power is a float."""
    if not (size := np.abs(values).max(initial=0)):
        raise ValueError("gate is zero, so it has no Schmidt spectrum.")
    return values / size


def _overlaps(strings: Array, sizes: list[int]) -> Array:
    """Return the mean of s†t for all strings, given the matrix unit on each site."""
    overlaps = np.ones((len(strings),) * 2)
    for units, N in zip(strings.T, sizes, strict=True):
        is_one = units == 0
        with_one = np.outer(is_one, units // N == units % N)
        factors = (np.equal.outer(units, units) | with_one | with_one.T) / N
        overlaps *= np.where(np.outer(is_one, is_one), 1, factors)
    return overlaps


def _plan_of_strings(strings: Strings, dims: Sites, sites: list[int]) -> Plan:
    """Return the plan that takes each string as a product of one on each side."""
    rest = [k for k in range(dims.length) if k not in sites]
    units = dims.digits(strings.rows) * dims.sizes + dims.digits(strings.columns)
    (inner, rows), (outer, columns) = (
        np.unique(units[:, side], axis=0, return_inverse=True) for side in (sites, rest)
    )

    def run(_: float) -> float:
        values = _in_units(strings.reordered(dims, np.argsort(sites + rest).tolist()))
        C = sp.csr_array((values, (rows.ravel(), columns.ravel())))
        left = C.conj().T @ _overlaps(inner, [dims.sizes[k] for k in sites])
        right = C @ _overlaps(outer, [dims.sizes[k] for k in rest])
        rho = right @ left if len(inner) < len(outer) else left @ right
        return max(1 - float((rho * rho.T).sum().real / rho.trace().real ** 2), 0.0)

    few, many = sorted([len(inner), len(outer)])
    seconds = many**2 * (costs.SCATTER * dims.length + costs.DENSE_CUBE * few)
    return Plan("terms", seconds, run, limits.dense((many, many), _WHAT, _FEWER, 4))


def _unstrung(
    entries: Array, rows: Array, columns: Array, dims: Sites, sites: list[int]
) -> Array:
    """Return `entries` with `sites` put first, less the string of the others."""
    if not dims.has_fermions:
        return entries
    signs, is_inside = gathering_signs(dims, sites), np.isin(range(dims.length), sites)
    inside, outside = (odd_words(dims, 1 * x) > 0 for x in (is_inside, ~is_inside))
    has_string = inside[columns] & (outside[rows] ^ outside[columns])
    return np.where(has_string ^ (signs[rows] != signs[columns]), -entries, entries)


def _of_entries(matrix: sp.coo_array, dims: Sites, sites: list[int]) -> float:
    """Return the linear entropy from the rows and columns that are not empty."""
    limits.require_vectors(matrix.nnz, 6, _WHAT, _FEWER)
    whole = matrix.row.astype(np.int64) * dims.size + matrix.col
    inside = np.zeros_like(whole)
    for site in sites:
        for stride in dims.strides[site], dims.strides[site] * dims.size:
            inside += whole // stride % dims.sizes[site] * stride
    places = [np.unique(x, return_inverse=True)[1] for x in (inside, whole - inside)]
    shape = [int(each.max(initial=0)) + 1 for each in places]
    limits.require_dense(tuple(shape), _WHAT, _FEWER, 3)
    entries = np.zeros(shape, dtype=complex)
    values = _unstrung(matrix.data, matrix.row, matrix.col, dims, sites)
    entries[tuple(places)] = _in_units(values)
    return _of_ket(entries, shape, [0])


def _of_ket(entries: Array, sizes: list[int], sites: list[int]) -> float:
    vector = entries.ravel() / np.linalg.norm(entries)
    return Ket(vector, sizes).linear_entropy(sites)


def _of_matrix(system: System, sites: list[int]) -> float:
    form, dims = system.form, system.sites
    if form.is_sparse and not isinstance(form, Layers):
        matrix = form.glance().tocoo()
        if 8 * matrix.nnz < dims.size**2:
            return _of_entries(matrix, dims, sites)
    limits.require_dense(form.shape, _WHAT, _FEWER, 5)
    words, entries = np.arange(dims.size), _in_units(form.dense().as_ndarray())
    entries = _unstrung(entries, words[:, None], words, dims, sites)
    both = sites + [site + dims.length for site in sites]
    return _of_ket(entries, [*dims.sizes] * 2, both)


def linear_entropy(system: System, sites: list[int]) -> float:
    """Return 1 - Σ p² over the operator Schmidt spectrum, across a cut at `sites`."""
    system = system.as_given()
    dims, entries = system.sites, min(system.entries, system.size**2)
    seconds = costs.SCATTER * entries * dims.length
    plans = [Plan("matrix", seconds, lambda _: _of_matrix(system, sites))]
    if terms := system.terms:
        plans.append(_plan_of_strings(terms.strings, dims, sites))
    return planner.carry_out("The entanglement of an operator", plans)
