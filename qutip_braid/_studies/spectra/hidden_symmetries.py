"""Splitting the eigenvalues of a sector by the symmetries that no label names."""

import functools
import operator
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
from ..._engine.operators.convert import as_scipy
from ..._engine.operators.forms.base import Explicit, Form
from ..._engine.operators.forms.factors import Factors
from ..._engine.operators.forms.local import Local
from ..._engine.operators.system import System
from ..._engine.operators.terms.operator import LocalSum
from ..._engine.sectors.subspaces.sector import SymmetrySector
from ..._engine.sectors.symmetry.group import MIRROR, Charge, SymmetryGroup
from ..._engine.sectors.symmetry.of_levels import site_by_site
from ..._engine.sectors.symmetry.search import tester_of
from ..._engine.solvers.eigenvalues.problem import EigenProblem
from .numerics import gaps
from .numerics.companion import Parts, components, linked, pair_terms
from .numerics.degrees import companion_by_degrees, likeliest_modes
from .numerics.gaps import Gaps

# From this dimension on, eigenvalues that repel are proof enough, and save the states.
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


def _local_terms(system: System) -> LocalSum | None:
    """Return a sum with the system's symmetries, or with those of its gates."""
    if not (system.sites.are_spins_alike or system.sites.has_fermions):
        return None
    form, N, length = system.form, system.dims.sizes[0], system.length
    terms = None
    if system.has_narrow_terms:
        terms = system.terms
    elif system.generators:
        terms = functools.reduce(
            operator.add,
            (
                x * ((k + 2) ** 0.3 / (x.magnitude or 1))
                for k, x in enumerate(system.generators)
            ),
        )
    elif system.sites.has_fermions:
        return None
    elif isinstance(form, Factors) and not any(isinstance(x, Form) for x in form.steps):
        gates: list[Any] = form.steps
        terms = LocalSum(system.dims, [(s, sp.csr_array(U)) for s, U in gates])
    elif length > 2 and N * N <= 64 and (isinstance(form, Explicit) or form.is_modest):
        terms = pair_terms(as_scipy(form.matrix()), N, length)
    return terms if terms and (terms.is_narrow or terms.dims.has_fermions) else None


def _as_system(terms: LocalSum) -> System:
    return System(Local(terms), terms.dims)


def _within(matrix: sp.csr_array, members: Array) -> sp.csr_array:
    return matrix if len(members) == matrix.shape[0] else matrix[members][:, members]


def _fragments(matrix: sp.csr_array, hermitian: bool) -> tuple[list[Array], bool]:
    """Return the sets of basis states that the block keeps, and if that is certain."""
    entries, diagonal = matrix.tocoo(), matrix.diagonal()
    off = (entries.row != entries.col) & (entries.data != 0)
    rows, columns, sizes = entries.row[off], entries.col[off], np.abs(entries.data[off])
    # Across a penalty, an entry acts only in second order.
    detunings = np.abs(diagonal[rows] - diagonal[columns])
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

    def __init__(self, system: System, group: SymmetryGroup) -> None:
        self._system, self._group = system, group

    def __reduce__(self) -> tuple[Any, ...]:
        return HiddenSymmetries, (self._system, self._group)

    @cached_property
    def _terms(self) -> LocalSum | None:
        return _local_terms(self._system)

    @cached_property
    def _parts(self) -> Parts | None:
        return Parts(self._terms) if self._terms and self._terms.is_narrow else None

    @cached_property
    def _companion(self) -> System:
        assert self._terms
        parts = self._parts
        return _as_system(
            parts.companion() if parts else companion_by_degrees(self._terms)
        )

    @cached_property
    def _charges(self) -> Sequence[Charge]:
        """Those of a local sum that is read as spins, if it has any qubits."""
        system, dims = self._system, self._system.sites
        if dims.has_fermions or 2 not in dims.sizes or not system.has_narrow_terms:
            return ()
        return site_by_site(tester_of(system)).charges

    @cached_property
    def _modes(self) -> tuple[LocalSum | None, bool]:
        """A sum of spins, read as fermions; and whether that makes it shorter."""
        terms = self._system.terms if self._charges else None
        tables = [charge.table for charge in self._charges if charge.order % 2 == 0]
        if not (terms and (modes := likeliest_modes(terms, tables))):
            return None, False
        return modes, len(modes.strings.rows) < len(terms.strings.rows)

    @cached_property
    def _companion_as_modes(self) -> System | None:
        """A further one for spins, if some of them may be modes of fermions."""
        modes, is_shorter = self._modes
        is_likely = is_shorter or self.has_species
        return _as_system(companion_by_degrees(modes)) if modes and is_likely else None

    @cached_property
    def _uneven_field(self) -> System | None:
        moves = (move for name, move in self._group.generators if name != MIRROR)
        is_fixed = not any(move.moves_sites for move in moves)
        if self._parts and self._system.has_narrow_terms and is_fixed:
            return _as_system(self._parts.field())
        return None

    @cached_property
    def has_species(self) -> bool:
        """Whether it has qubits with two or more charges, and no strings of fermions.

        Those may count species, with a total spin that turns no site by itself.
        """
        are_qubits = set(self._system.sites.sizes) == {2}
        sums = sum(not charge.order for charge in self._charges)
        return are_qubits and sums > 1 and not self._modes[1]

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
        if self._parts and self._parts.are_decoupled():
            return (
                "The sites fall into independent sets, or into sets whose own "
                "couplings dwarf those between them"
            )
        return None

    def _companions(
        self, sector: SymmetrySector, change: sp.csr_array | None, constrained: bool
    ) -> list[sp.csr_array]:
        """Return blocks that share the sector's symmetries, in the basis `change`."""
        blocks, is_kept = (
            [],
            self._system.has_narrow_terms and not sector.has_constraint,
        )
        with one_at_a_time():
            if self._terms and is_kept:
                blocks.append(sector.block(self._companion).matrix())
            elif self._terms:
                # It need not keep a constraint, or what only a whole circuit keeps.
                blocks.append(sector.block_to(sector, self._companion))
            if self._companion_as_modes:
                blocks.append(sector.block_to(sector, self._companion_as_modes))
        if constrained:
            # A fragment can have a mirror of its own, which only the diagonal keeps.
            blocks.append(sp.diags_array(blocks[0].diagonal(), format="csr"))
        if change is None:
            return blocks
        return [sp.csr_array(change.conj().T @ each @ change) for each in blocks]

    def _is_disordered(self, sector: SymmetrySector) -> bool:
        """Return whether the field tells the basis states apart.

        A symmetry keeps the field, so it is then diagonal, and only makes fragments.
        """
        if self._parts is None or self._uneven_field is None or sector.paulis:
            return False
        if self._parts.pin_every_qubit():
            return True
        field = sector.block(self._uneven_field).matrix()
        diagonal = field.diagonal().real
        if abs(field - sp.diags_array(diagonal)).max() > 1e-12:
            return False
        return bool(np.quantile(np.diff(np.sort(diagonal)), 0.2) > 1e-2 / len(diagonal))

    def _split(
        self,
        block: Array,
        companions: Callable[[], list[sp.csr_array]],
        is_disordered: Callable[[], bool],
    ) -> list[Piece]:
        """Return the pieces of a fragment."""
        hermitian = self._system.hermitian
        room = limits.settings.memory_limit / thread_count()
        has_companion = bool(self._terms or self._companion_as_modes)
        can_search = has_companion and _COPIES * block.nbytes < room
        if len(block) >= _LARGE or not can_search or is_disordered():
            values, _ = diagonalise(block, hermitian, False)
            found = gaps.ratios([Gaps.of(values)])
            repel = len(found) >= len(values) - 2 and found.mean() > _REPELLING
            if (settled := repel or is_disordered()) or not can_search:
                return [Piece(values, settled)]
        values, states = diagonalise(block, hermitian, True)
        assert states is not None
        first, *others = companions()
        pieces, free = linked(values, states, first), []
        if not pieces:
            # A few states of a long chain that nothing links are each a sector.
            few = len(values) < 6 < self._system.length
            are_modes = self._system.sites.has_fermions or bool(
                self._companion_as_modes
            )
            return [] if few else [Piece(values, False, are_modes)]
        for number, other in enumerate(others):
            are_modes = number == 0 and bool(self._terms and self._companion_as_modes)
            coarse, pieces = pieces, []
            for x in coarse:
                finer = linked(*x, other) if len(x[0]) > 5 else [x]
                if finer or not are_modes:
                    pieces += finer or [x]
                else:
                    free.append(Piece(x[0], True, True))
        return [Piece(eigenvalues, True) for eigenvalues, _ in pieces] + free

    def pieces(self, problem: EigenProblem, *_: Any) -> list[Piece]:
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
            lambda: self._companions(sector, change, constrained)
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
        return [piece._replace(is_searched=searched) for piece in pieces]
