"""The ways to take a sector's product, with the time and the memory of each."""

import math

import numpy as np

from ...base import costs, kernels, limits, planner, routes
from ...base.caching import cached_property
from ...base.planner import LAST_RESORT, Plan
from ...numerics.linear_maps.pieces import CODED_ENTRY_BYTES, MOST_CODES
from ...operators.system import System
from ..bases.basis import SELECT
from ..bases.halves import Halves
from ..bases.orbits import Elements, are_real
from ..bases.packing import packing
from ..bases.rows import MatrixRows, term_rows
from ..symmetry.group import MIRROR, SHIFT, SymmetryGroup
from ..symmetry.paulis import Paulis
from .base import Subspace
from .in_halves import HALVES, Price

#: The route of a stored block.
BLOCK = "block"
_UNSTORED = "through the whole space"
# With fewer entries, it is not worth finding out if they will have codes.
_FEW_ENTRIES = 1e7
# What a block with codes holds for each state, with its basis.
_CODED_STATE_BYTES = 32


def matrix_rows(system: System, group: SymmetryGroup) -> MatrixRows | None:
    """Return the rows of an operator that has no terms, if they can be read."""
    read = system.form.row_reader(system.dims.sizes) if group.is_ordinary else None
    return MatrixRows(read, packing(system.dims)) if read else None


class PricedSector(Subspace):
    """A sector as far as its prices go. None of those needs its states listed."""

    group: SymmetryGroup
    #: The moves, each with its eigenvalue.
    elements: Elements

    @property
    def paulis(self) -> Paulis | None:
        """Any Pauli strings that join its orbits, beside the moves."""
        return self.group.conserved.paulis if self.group.conserved else None

    @cached_property
    def is_real(self) -> bool:
        terms = self.system.terms_in(self.group)
        if not (
            terms.is_real
            if terms
            else self.group.is_ordinary and self.system.form.is_real
        ):
            return False
        return are_real(self.elements) and (not self.paulis or self.paulis.is_real)

    def _matrix_need(self, system: System) -> limits.Need:
        size, what = self.dimension, f"A sector of dimension {self.dimension:,}"
        if terms := system.terms_in(self.group):
            entries = size * (terms.entries_per_row + 4)
            # A real block is smaller, which is worth finding out only for a large one.
            is_smaller = entries > 1e8 and self.is_real and terms.is_real
            need = limits.sparse(entries, what, SELECT, 0.7 if is_smaller else 1)
        elif matrix_rows(system, self.group) is None:
            need = limits.dense((size, size), what, SELECT, 3)
        else:
            need = limits.Need()
        return need

    @property
    def need(self) -> limits.Need:
        return self._matrix_need(self.system)

    def block_need(self, system: System) -> limits.Need:
        """Return the memory for `block`. It is less if the entries will have codes."""
        need, terms = self._matrix_need(system), system.terms_in(self.group)
        if not (terms and need.entries > _FEW_ENTRIES):
            return need
        # A value is a coupling, a phase, and a ratio of weights that is mostly 1.
        phases = {complex(np.round(x, 9)) for _, x in self.elements}
        couplings = term_rows(terms.without_constant[0]).distinct_values
        are_few = 16 * couplings * len(phases) <= MOST_CODES
        have_signs = are_real([(move, 1) for move, _ in self.elements])
        if are_few and have_signs and kernels.compiled(math.inf, "sectors.bases"):
            size = (
                need.entries * CODED_ENTRY_BYTES + self.dimension * _CODED_STATE_BYTES
            )
            return need._replace(size=size, entries=0)
        return need

    @property
    def halves_price(self) -> Price | None:
        """The price of the product by `halves`, if the sector has that."""
        return None

    @property
    def halves(self) -> Halves:
        """The states as pairs of half words, if there is a `halves_price`."""
        raise NotImplementedError

    @property
    def product_route(self) -> str:
        """How `operator` takes its products. The choice is for a usual solver."""
        price, entries = self.halves_price, self.entries
        whole = limits.vectors(self.system.size, 6)
        may_expand = whole.size < 8 * entries or routes.is_forced(_UNSTORED)
        if not (price or may_expand):
            return BLOCK
        uses, each = (
            costs.LANCZOS_PRODUCTS,
            costs.sparse_product(self.dimension, entries),
        )
        # Each leaves half of the memory to the solver.
        stored = self.block_need(self.system).times(2)
        plans = [Plan(BLOCK, self._block_seconds + uses * each, need=stored)]
        if price:
            # Only a stored block shows if it is far from normal, and can be mended.
            risk = 1 if self.system.hermitian else LAST_RESORT / 2
            seconds = price.building + uses * price.each
            plans.append(Plan(HALVES, seconds, need=price.need.times(2), risk=risk))
        if may_expand and self.system.terms_in(self.group):
            seconds = uses * costs.sweeps(self.system.size, self.system.length, 1, 2)
            plans.append(Plan(_UNSTORED, seconds, need=whole, risk=LAST_RESORT))
        best = planner.choose(plans)
        return best.route if best.is_feasible else BLOCK

    @property
    def chosen_price(self) -> Price | None:
        """The `halves_price`, if that product is the one that it takes."""
        price = self.halves_price
        return price if price and self.product_route == HALVES else None

    @property
    def stores_block(self) -> bool:
        return self.product_route == BLOCK

    @property
    def operator_need(self) -> limits.Need:
        if self.is_matrix_free:
            return limits.vectors(self.system.size, 2)
        price = self.chosen_price
        return price.need if price else self.block_need(self.system)

    def product_seconds(self, vectors: int = 1) -> float:
        if price := self.chosen_price:
            return costs.STEP + vectors * price.each
        return super().product_seconds(vectors)

    @property
    def building_seconds(self) -> float:
        price = self.chosen_price
        return price.building if price else self._block_seconds

    @property
    def _block_seconds(self) -> float:
        system, entries = self.system, self.entries
        if self.dimension == system.size:
            return 10 * costs.SPARSE_ENTRY * entries
        if system.terms or entries < self.dimension**2:
            each = costs.BLOCK_ENTRY + costs.SHUFFLE * self._shuffles
            return costs.SECTOR + each * entries
        seconds = costs.SCATTER * self.dimension * system.size
        if system.generators:
            # A small block of propagators comes from those of their Hamiltonians.
            each = costs.dense(self.dimension, False, True) + costs.SECTOR
            seconds = min(seconds, len(system.generators) * each)
        return costs.SECTOR + seconds

    @property
    def entries(self) -> float:
        terms = self.system.terms_in(self.group)
        return self.dimension * terms.entries_per_row if terms else super().entries

    @property
    def is_matrix_free(self) -> bool:
        return self.product_route == _UNSTORED

    @property
    def _shuffles(self) -> int:
        """The number of distinct moves, shifts aside, that are not those of a ring."""
        if self.paulis:
            return len(self.elements)
        if self.group.named(SHIFT) or self.group.named(MIRROR):
            return 0
        others = (move for move, _ in self.elements if not move.is_of_a_ring)
        return len({(move.shuffle, move.levels) for move in others})
