"""Operators that break the symmetries: their products between sectors, and means."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from ...base import planner
from ...base.arrays import Array, Product
from ...numerics.linear_maps.base import image_of
from ...operators.forms.local import Local
from ...operators.system import System
from ...operators.terms.operator import LocalSum
from ..bases import blocks
from ..bases.packing import packing
from ..symmetry.group import SymmetryGroup
from ..symmetry.moves import group_of_moves
from ..symmetry.search import is_real_in
from .base import Subspace
from .in_halves import HALVES
from .prices import matrix_rows
from .sector import SymmetrySector

_MOST_MOVES = 1000

#: Takes rows x and y, and gives <op x|y> by row and by operator.
Overlaps = Callable[[Array, Array], Array]


class Symmetrised(System):
    """An operator that commutes with the moves of every sector."""


def through_whole_space(source: Subspace, target: Subspace, op: System) -> Product:
    """Return the product of `transition` by way of whole vectors, with no block."""
    return lambda rows: target.project(op.fastest.product(source.expand(rows + 0j)))


def transition(source: Subspace, target: Subspace, op: System) -> Product:
    """Return the product with any operator, from rows of one space to another's."""
    if isinstance(source, SymmetrySector) and isinstance(target, SymmetrySector):
        is_kept = isinstance(op, Symmetrised) or (
            source.product_route == HALVES and op.terms_in(source.group)
        )
        if is_kept and source is target and not target.is_matrix_free:
            # The product by halves drops what leaves the sector.
            block = source.operator(op)
            step = block.step(1, -block.constant)
            return lambda rows: image_of(step, rows.T, complex).T
        is_sparse = op.terms_in(source.group) or matrix_rows(op, source.group)
        if is_sparse and not target.is_matrix_free:
            matrix = source.block_to(target, op)
            return lambda rows: np.ascontiguousarray((matrix @ rows.T).T)
    return through_whole_space(source, target, op)


def _site_values(terms: LocalSum | None) -> Array | None:
    """Return the value at each level of each site, if a sum has only such terms."""
    if terms is None or not terms.is_diagonal:
        return None
    values = np.zeros((terms.length, max(terms.dims.sizes)), dtype=complex)
    for sites, matrix in terms.all_terms:
        if len(sites) > 1:
            return None
        values[sites[0], : matrix.shape[0]] += matrix.diagonal()
    return values


def _by_weights(space: Subspace, ops: Sequence[System]) -> Overlaps | None:
    """Return the overlaps from one pass, if each state is a word and that serves."""
    sector = space if isinstance(space, SymmetrySector) else None
    if sector and (len(sector.elements) > 1 or sector.paulis):
        return None
    sums = (op.terms_in(sector.group) if sector else op.terms for op in ops)
    values = [each for each in map(_site_values, sums) if each is not None]
    if len(values) < len(ops):
        return None
    planner.note(f"The means of {len(ops)} operators", "weights")
    pack, size = packing(space.system.dims), space.dimension
    tables = np.array([pack.total_tables(each).conj() for each in values])
    words = sector.basis.representatives if sector else pack.packed(np.arange(size))
    entries = pack.table_entries(words)
    ends = np.arange(size + 1) * entries.shape[1]
    arrays = np.ones(entries.size), entries.ravel(), ends
    gather = sp.csc_array(arrays, (tables.shape[1], size))

    def measure(x: Array, y: Array) -> Array:
        weights = np.multiply(x.conj().T, y.T, order="C").view(float)
        return (tables @ (gather @ weights).view(complex)).T

    return measure


def overlaps(source: Subspace, target: Subspace, ops: Sequence[System]) -> Overlaps:
    """Return the `Overlaps` of some operators, for x in `source` and y in `target`."""
    if source is target and len(ops) > 2 and (found := _by_weights(source, ops)):
        return found
    products = [transition(source, target, op) for op in ops]
    return lambda x, y: np.transpose(
        [np.einsum("ij,ij->i", product(x).conj(), y) for product in products]
    )


def symmetrised(op: System, system: System, group: SymmetryGroup) -> System | None:
    """Return an operator with the same thermal means that keeps the symmetries."""
    terms = op.terms_in(group)
    moves = group_of_moves(group.identity, group.moves, _MOST_MOVES)
    if terms is None or moves is None or not op.has_narrow_terms:
        return None
    if group.conserved and group.conserved.paulis:
        return None
    elements = [(move, complex(1)) for move in moves]
    mean, _ = blocks.averaged(terms, group.dims, elements, elements)
    if is_real_in(system, group):
        mean = (mean + mean.transpose()) * 0.5
    if group.basis is not None:
        mean = mean.rotated(group.basis.conj().T)
    return Symmetrised(Local(mean), op.dims)
