"""A sector: the states of some orbits under moves that have given eigenvalues."""

import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base import limits, planner, routes
from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.reports import Report, no_report, share_of
from ...numerics.linear_maps.base import LinearMap
from ...numerics.linear_maps.row_blocks import RowBlocks
from ...numerics.sweeps.circuit import on_every_site
from ...operators.convert import as_scipy
from ...operators.forms.base import Form
from ...operators.forms.exponential import Exponential
from ...operators.forms.factors import Factors
from ...operators.forms.local import Local
from ...operators.forms.ordered import Ordered
from ...operators.system import System
from ...operators.terms.operator import LocalSum
from ..bases import blocks
from ..bases.basis import BYTES_PER_STATE, SELECT, OrbitBasis
from ..bases.real_form import real_basis
from ..bases.rows import RowSource, TermRows, term_rows
from ..symmetry.commutators import by_signs, commutators
from ..symmetry.group import MIRROR
from ..symmetry.moves import Move, product
from ..symmetry.tester import TOLERANCE
from . import in_halves
from .base import DenseBlock
from .in_halves import HALVES
from .prices import BLOCK, PricedSector, matrix_rows
from .through_whole import ThroughWholeSpace

# The fraction of a block's building time that goes into listing its basis.
_LISTING = 0.3
# Diagonalising d states costs as much as this times d³ amplitudes in a gate.
_DENSE_WORK = 4


class SymmetrySector(PricedSector):
    """A subspace whose basis is orbits of words, in the one-site basis of `group`."""

    @property
    @abstractmethod
    def labels(self) -> dict[str, Any]:
        """The eigenvalues of the symmetries, by the names that users know."""

    @cached_property
    def eigenvalues(self) -> dict[Move, complex]:
        """The eigenvalue of each move in `elements`."""
        return dict(self.elements)

    @property
    def has_constraint(self) -> bool:
        """Whether more than the symmetries that are found picks out its states."""
        return bool(self.group.conserved)

    @property
    def signs(self) -> int:
        """The signs of the `paulis`."""
        return 0

    @property
    def most_words(self) -> int:
        """A bound on the number of words in all its states."""
        each = len(self.elements) * (self.paulis.order if self.paulis else 1)
        return min(self.dimension * each, self.system.size)

    @abstractmethod
    def _listed(self, report: Report) -> OrbitBasis:
        """List the basis."""

    @abstractmethod
    def of(self, system: System) -> "SymmetrySector":
        """Return the same states, as a sector of another operator that keeps them."""

    def _guarded_basis(self, report: Report) -> OrbitBasis:
        size = self.dimension * BYTES_PER_STATE
        limits.require_memory(size, f"A basis of {self.dimension:,} states", SELECT)
        return self._listed(report)

    @cached_property
    def basis(self) -> OrbitBasis:
        return self._guarded_basis(no_report)

    def block(
        self,
        system: System | None = None,
        report: Report = no_report,
    ) -> RowBlocks:
        """Return the matrix of the system, or of another that keeps the sector."""
        system = system or self.system
        self.block_need(system).require()
        if source := self.row_source(system):
            return blocks.block(self.basis, *source, report)
        if (matrix := self._by_parts(system)) is not None:
            planner.note(f"A propagator in {self.dimension:,} states", "parts")
            return RowBlocks.of(sp.csr_array(matrix))
        return RowBlocks.of(self._by_products(system, self))

    def _by_parts(self, system: System) -> Array | None:
        """Return the block of some propagators from their Hamiltonians', if it pays."""
        form: Any = system.form
        steps = form.steps if isinstance(form, Factors) else [form]
        distinct: dict[int, Any] = {id(step): step for step in steps}
        if not all(isinstance(x, Ordered | Exponential) for x in distinct.values()):
            return None
        # Other factors that are not unitary need the check of their own form.
        are_unitary = all(x.log_gains == (0, 0) for x in distinct.values())
        is_small = _DENSE_WORK * self.dimension**2 < system.size * system.length
        pays = are_unitary and (form.is_driven or is_small)
        need = limits.dense((self.dimension,) * 2, copies=3 + len(distinct))
        if not (isinstance(form, Ordered) or pays) or not need.fits:
            return None
        parts = {key: list(map(system.like, x.parts)) for key, x in distinct.items()}
        if not all(map(self.is_plainly_kept_by, itertools.chain(*parts.values()))):
            return None

        matrices = {
            key: distinct[key].within(list(map(self.operator, own)))
            for key, own in parts.items()
        }
        runs = ((key, len([*same])) for key, same in itertools.groupby(steps[::-1], id))
        powers = (np.linalg.matrix_power(matrices[key], count) for key, count in runs)
        factor = form.factor if isinstance(form, Factors) else 1
        return factor * functools.reduce(np.matmul, powers)

    def is_plainly_kept_by(self, op: System) -> bool:
        """Return whether the terms of `op` have its symmetries, and any constraint."""
        group, terms = self.group, op.terms_in(self.group)
        if terms is None or group.site_charges:
            return False
        named = group.conserved.quantities.values() if group.conserved else ()
        if named and any(commutators(op, [*named])):
            return False
        terms = terms.without_constant[0]
        mean, _ = blocks.averaged(terms, group.dims, self.elements, self.elements)
        allowed = TOLERANCE * terms.magnitude / 100
        is_symmetric = Local(mean).compare(Local(terms), allowed, 0)
        return bool(is_symmetric) and self._keeps_its_words(terms)

    @abstractmethod
    def _keeps_its_words(self, terms: LocalSum) -> bool:
        """Return whether a sum takes none of the sector's words to any other word."""

    def row_source(self, system: System) -> tuple[RowSource, complex] | None:
        """Return an operator's rows and its constant, if the rows can be read."""
        if terms := system.terms_in(self.group):
            terms, constant = terms.without_constant
            return term_rows(terms), constant
        rows = matrix_rows(system, self.group)
        return (rows, 0) if rows else None

    def _by_products(self, system: System, target: "SymmetrySector") -> sp.csr_array:
        what = "A block that is found from products with whole vectors"
        limits.require_vectors(system.size, 6, what, "Use fewer sites.")
        limits.require_dense((target.dimension, self.dimension), what, SELECT, 3)
        shape, apply = (system.size, self.dimension), system.fastest.product
        return blocks.product_block(apply, self.expand, target.project, shape)

    def _planned_block(
        self, target: "SymmetrySector", terms: LocalSum
    ) -> tuple[limits.Need, Callable[[], sp.csr_array]]:
        """Return the memory for the block of `terms` into `target`, and its builder."""
        mean, moves = terms, target.elements
        if target.paulis and (conserved := target.group.conserved):
            # Only the part that makes just this change of the signs has any entry.
            parts = by_signs(terms, conserved.free)
            mean = parts.get(self.signs ^ target.signs, terms.like([]))
        if (dims := self.group.dims) == target.group.dims:
            mean, moves = blocks.averaged(mean, dims, moves, self.elements)

        def build() -> sp.csr_array:
            rows = TermRows(mean)
            return blocks.between(target.basis, rows, self.basis, moves, mean.constant)

        entries = target.dimension * (mean.entries_per_row + 4) * len(moves)
        return limits.sparse(entries, "The block", SELECT, copies=3), build

    def require_isometry(self) -> None:
        """Raise unless the states fit as the columns of a sparse matrix."""
        rows, entries = self.system.size, self.most_words
        instead = "Use .block(op) with a local sum, which needs no whole vector."
        limits.require_index(rows, "A state of the chain", instead)
        # Beside its entries, a sparse matrix has an index for each row.
        limits.require_sparse(entries, "The basis", instead, 6 + 0.5 * rows / entries)

    def block_to(self, target: "SymmetrySector", system: System) -> sp.csr_array:
        """Return the entries of any operator from this sector to another."""
        bases: Any = self.group.basis, target.group.basis
        if not np.array_equal(*bases):
            return self._by_products(system, target)
        terms = system.terms_in(self.group)
        if target.paulis and not (
            terms and self.paulis and self.paulis.free == target.paulis.free
        ):
            self.require_isometry()
            target.require_isometry()
            images = as_scipy(system.form.matrix()) @ self.basis.isometry()
            return sp.csr_array(target.basis.isometry().conj().T @ images)
        has_rows = self.group.is_ordinary and not target.paulis
        if terms and not (has_rows and system.is_best_as_matrix):
            need, build = self._planned_block(target, terms)
            need.require()
            return build()
        if read := matrix_rows(system, self.group):
            return blocks.between(target.basis, read, self.basis, target.elements)
        return self._by_products(system, target)

    def built_operator(self, report: Report) -> LinearMap:
        if not self.stores_block:
            return self.operator()
        if "basis" not in vars(self):
            self.basis = self._guarded_basis(share_of(report, 0, _LISTING))
        return self.block(None, share_of(report, _LISTING, 1 - _LISTING))

    def operator(self, system: System | None = None) -> LinearMap:
        terms = (system or self.system).terms_in(self.group)
        if not terms or (route := self.product_route) == BLOCK:
            routes.taking(BLOCK)
            return self.block(system)
        planner.note(f"A product in {self.dimension:,} states", route)
        if route == HALVES:
            return self.halves.product(terms)
        return ThroughWholeSpace(terms, self.basis)

    def real_basis_of(self, block: Any) -> sp.csr_array | None:
        """Return `real_basis`, given anything with the block's `dtype` and product."""
        if block.dtype.kind == "f":
            return None
        group = self.group
        mirrors = (g for name, g in group.generators if name is None and g.reverses)
        reversal = Move.round_the_ring(group.dims, 0, True)
        mirror = group.named(MIRROR) or next(mirrors, reversal)
        sites, levels = [mirror, group.identity], [group.identity, *group.flips]
        moves = itertools.starmap(product, itertools.product(sites, levels))
        return real_basis(self.basis, block, moves)

    @cached_property
    def real_basis(self) -> sp.csr_array | None:
        """Columns in which the system's complex block is real, if any are found."""
        if self.is_real:
            return None
        fits = self.block_need(self.system).fits
        return self.real_basis_of(self.block() if fits else self.operator())

    def sparse(self) -> tuple[sp.csr_array, complex, sp.csr_array | None]:
        """Return the `DenseBlock` of `dense`, but with a sparse matrix."""
        block = self.block()
        if "real_basis" not in vars(self):
            self.real_basis = self.real_basis_of(block)
        matrix, change = block.matrix(), self.real_basis
        if change is not None:
            matrix = (sp.csr_array(change.conj().T) @ matrix @ change).real
        return matrix, block.constant, change

    def dense(self) -> DenseBlock:
        if self.is_real:
            block = self.block()
            return block.toarray(), block.constant, None
        matrix, constant, change = self.sparse()
        return matrix.toarray(), constant, change

    def project(self, rows: Array) -> Array:
        if self.group.basis is not None:
            rows = on_every_site(self.group.basis.conj().T, self.group.length)(rows)
        return (self.halves if self.chosen_price else self.basis).project(rows)

    def project_product(self, levels: Sequence[int]) -> Array:
        """Return a row with the coefficients of the state that has these levels."""
        if self.chosen_price and self.group.is_ordinary:
            row = np.zeros((1, self.dimension), dtype=complex)
            if (place := self.halves.place_of(levels)) is not None:
                row[0, place] = 1
            return row
        basis = self.basis
        if self.group.basis is not None:
            factors = self.group.basis.conj()[list(levels)] + 0j
            return basis.overlaps(functools.partial(basis.packing.products, factors), 1)
        [index], [factor] = basis.locate(basis.packing.word(levels))
        row = np.zeros((1, self.dimension), dtype=complex)
        row[0, index] = factor * basis.weights[index] / math.sqrt(basis.orbits.order)
        return row

    def expand(self, rows: Array) -> Array:
        whole = (self.halves if self.chosen_price else self.basis).expand(rows)
        if self.group.basis is None:
            return whole
        return on_every_site(self.group.basis, self.group.length)(whole)

    def expectation(self, op: Form) -> Callable[[Array], complex] | None:
        if not (terms := self.system.like(op).terms_in(self.group)):
            return None
        if self.chosen_price:
            return in_halves.expectation(self.halves, terms)
        need, build = self._planned_block(self, terms)
        if not need.fits:
            return None
        block = RowBlocks.of(build())
        return lambda x: complex(np.einsum("i,i->", x[0].conj(), block @ x[0]))
