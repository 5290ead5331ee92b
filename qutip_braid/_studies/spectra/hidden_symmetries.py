"""Splitting the eigenvalues of a sector by the symmetries that no label names."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._engine.base import limits
from ..._engine.base.arrays import Array
from ..._engine.base.caching import cached_property
from ..._engine.base.threads import one_at_a_time, thread_count
from ..._engine.base.tolerances import ROUNDING
from ..._engine.numerics.linear_algebra.dense import diagonalise
from ..._engine.numerics.linear_maps.row_blocks import with_constant
from ..._engine.operators.forms.factors import Factors
from ..._engine.operators.system import System
from ..._engine.sectors.subspaces.sector import SymmetrySector
from ..._engine.sectors.symmetry.group import MIRROR, SymmetryGroup
from ..._engine.solvers import jobs
from ..._engine.solvers.eigenvalues.problem import EigenProblem
from ..._engine.solvers.maps import TaskMap
from .companions import Companions, as_system
from .numerics import gaps
from .numerics.companion import components, linked
from .numerics.gaps import Gaps

# From this dimension on, eigenvalues that repel are proof enough, and save the states,
# unless their gaps recur or a smaller sector has shown a symmetry.
_LARGE, _REPELLING = 200, 0.51
# The dense matrices that the search holds at once.
_COPIES = 6
# An entry this small beside the largest may be all that breaks a constraint.
_WEAK = 1e-5


class Piece(NamedTuple):
    """The eigenvalues of some states that no symmetry was found to split."""

    values: Array
    is_searched: bool
    #: Whether they are of fermions, and no companion links them: those do not interact.
    is_free: bool = False
    #: Whether a companion has told them from other states.
    is_split_off: bool = False


def _within(matrix: sp.csr_array, members: Array) -> sp.csr_array:
    return matrix if len(members) == matrix.shape[0] else matrix[members][:, members]


def _repel(values: Array) -> bool:
    """Return whether eigenvalues repel, and are no multiplets split by a field."""
    own = Gaps.of(values)
    found = gaps.ratios([own])
    are_distinct = len(found) >= len(values) - 2
    return are_distinct and found.mean() > _REPELLING and not own.do_recur


def _fragments(matrix: sp.csr_array, hermitian: bool) -> tuple[list[Array], bool]:
    """Return the sets of basis states that the block keeps, and if that is certain."""
    entries, diagonal = matrix.tocoo(), matrix.diagonal()
    off = (entries.row != entries.col) & (entries.data != 0)
    rows, columns, sizes = entries.row[off], entries.col[off], np.abs(entries.data[off])
    # Across a penalty, an entry acts only in second order. But the other entries of
    # its two states may bridge the penalty.
    reach = np.bincount(rows, sizes, len(diagonal))
    detunings = (
        np.abs(diagonal[rows] - diagonal[columns]) - reach[rows] - reach[columns]
    )
    effects = sizes * (sizes / np.maximum(sizes, detunings))

    def joined_by(kept: Array) -> list[Array]:
        places = rows[kept], columns[kept]
        return components(sp.csr_array((kept[kept], places), matrix.shape))

    present = sizes > ROUNDING * sizes.max(initial=0)
    strong = present & (effects > _WEAK * effects.max(initial=0))
    exact = joined_by(present)
    if strong.sum() == present.sum() or len(near := joined_by(strong)) == len(exact):
        return exact, True
    # What is left out must be far below the gaps that it would change.
    owners = np.empty(len(diagonal), dtype=int)
    for number, members in enumerate(near):
        owners[members] = number
    left_out = effects[owners[rows] != owners[columns]].max()
    largest = max(near, key=len)
    values, _ = diagonalise(_within(matrix, largest).toarray(), hermitian, False)
    if len(largest) > 8 and left_out < 0.01 * np.median(Gaps.of(values).sizes):
        return near, True
    return exact, False


class HiddenSymmetries:
    """What a system commutes with, beyond the `group` that labels its sectors."""

    def __init__(
        self, system: System, group: SymmetryGroup, are_expected: bool = False
    ) -> None:
        self._system, self._group = system, group
        self._are_expected = are_expected
        self.companions = Companions(system)

    def __reduce__(self) -> tuple[Any, ...]:
        return HiddenSymmetries, (self._system, self._group, self._are_expected)

    @cached_property
    def _uneven_field(self) -> System | None:
        moves = (move for name, move in self._group.generators if name != MIRROR)
        is_fixed = not any(move.moves_sites for move in moves)
        if self.companions.parts and self._system.has_narrow_terms and is_fixed:
            return as_system(self.companions.parts.field())
        return None

    @property
    def beyond_resolving(self) -> str | None:
        """Why one sector's eigenvalues fail to repel, if no splitting mends that."""
        form = self._system.form
        if len(set(self._group.site_charges)) > 1:
            return (
                "Each site conserves a charge by itself, which can cut the chain into "
                "independent pieces"
            )
        if isinstance(form, Factors) and form.is_square:
            return (
                "With one gate on every bond and no kick, a step is a shifted layer "
                "twice over, so each sector holds two families of phases"
            )
        if self.companions.parts and self.companions.parts.are_decoupled():
            return (
                "The sites fall into independent sets, or into sets whose own "
                "couplings dwarf those between them"
            )
        return None

    def _is_disordered(self, sector: SymmetrySector) -> bool:
        """Return whether the field tells the basis states apart.

        A symmetry keeps the field, so it is then diagonal, and only makes fragments.
        Fermions have others, which mix their modes.
        """
        if self.companions.place_of_modes is not None:
            return False
        if self.companions.parts is None or self._uneven_field is None or sector.paulis:
            return False
        if self.companions.parts.pin_every_qubit():
            return True
        field = sector.block(self._uneven_field).matrix()
        diagonal = field.diagonal().real
        if abs(field - sp.diags_array(diagonal)).max() > 1e-12:
            return False
        # The gaps are far below 1/n only by chance, and none is then far below 1/n².
        # Even two states with the same field may be mixed, as by the total spin.
        steps = np.diff(np.sort(diagonal)) * len(diagonal)
        return bool(np.quantile(steps, 0.2) > 1e-2 and steps.min() > 1e-3 / len(steps))

    def _split(
        self,
        block: Array,
        companions: Callable[[], list[sp.csr_array]],
        is_disordered: Callable[[], bool],
    ) -> list[Piece]:
        """Return the pieces of a fragment."""
        hermitian = self._system.hermitian
        room = limits.settings.memory_limit / thread_count()
        can_search = self.companions.exist and _COPIES * block.nbytes < room
        is_large = len(block) >= _LARGE and not self._are_expected
        if is_large or not can_search or is_disordered():
            values, _ = diagonalise(block, hermitian, False)
            if (settled := _repel(values) or is_disordered()) or not can_search:
                return [Piece(values, settled)]
        values, states = diagonalise(block, hermitian, True)
        assert states is not None
        blocks, tests = companions(), self.companions.collective
        count = len(blocks) - len(tests)
        first, *others = blocks[:count]
        modes = self.companions.place_of_modes
        pieces, free = linked(values, states, first), []
        if not pieces:
            # A few states of a long chain that nothing links are each a sector.
            few = len(values) < 6 < self._system.length
            return [] if few else [Piece(values, False, modes is not None)]
        for number, other in enumerate(others, 1):
            coarse, pieces = pieces, []
            for x in coarse:
                are_enough = len(x[0]) > (2 if number == modes else 5)
                finer = linked(*x, other) if are_enough else [x]
                if finer or number != modes:
                    pieces += finer or [x]
                else:
                    free.append(Piece(x[0], True, True))
        for (split, _), op in zip(tests, blocks[count:], strict=True):
            pieces = [finer for x in pieces for finer in split(*x, op)]
        found = [Piece(x, True, is_split_off=len(x) < len(block)) for x, _ in pieces]
        return found + free

    def pieces(
        self, sectors: Sequence[SymmetrySector], task_map: TaskMap
    ) -> list[Piece]:
        """Return the pieces of some sectors, in their order. The small go first."""
        found: dict[int, list[Piece]] = {}
        problems = list(map(EigenProblem, sectors))
        sizes = np.array([sector.dimension for sector in sectors], dtype=float)
        problems[sizes.argmax()].need.require()
        for some in map(np.flatnonzero, (sizes < _LARGE, sizes >= _LARGE)):
            if len(some):
                each = jobs.each(self._of_one, [problems[k] for k in some], task_map)
                found.update(zip(some, each, strict=True))
            self._are_expected = any(x.is_split_off for y in found.values() for x in y)
        return [piece for k in sorted(found) for piece in found[k]]

    def _of_one(self, problem: EigenProblem, *_: Any) -> list[Piece]:
        """Return the pieces of a sector."""
        sector, system = problem.space, self._system
        assert isinstance(sector, SymmetrySector)
        if sector.dimension < 3:
            return []
        sector.need.times(5).require()
        with one_at_a_time():
            matrix, constant, change = sector.sparse()
        # A constant changes no gap between eigenvalues, and would only cost digits.
        matrix = matrix if system.hermitian else with_constant(matrix, constant)
        is_disordered = functools.cache(lambda: self._is_disordered(sector))

        fragments, searched = _fragments(matrix, system.hermitian)
        constrained = len(fragments) > 1 or sector.has_constraint
        in_sector = functools.cache(
            lambda: self.companions.blocks(sector, change, constrained)
        )

        def companions(members: Array) -> list[sp.csr_array]:
            return [_within(block, members) for block in in_sector()]

        pieces = []
        for members in (each for each in fragments if len(each) > 2):
            block = _within(matrix, members).toarray()
            pieces += self._split(
                block, functools.partial(companions, members), is_disordered
            )
        # Traces and gates can lack a symmetry that the operator has.
        searched &= system.has_narrow_terms and all(x.is_searched for x in pieces)
        # Unequal sites may share a total spin that no companion shows.
        searched &= system.sites.is_equal or system.sites.has_fermions
        return [piece._replace(is_searched=searched) for piece in pieces]
