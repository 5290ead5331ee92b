"""Splitting the eigenvalues of a sector by the symmetries that no label names."""

import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any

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
from ..._engine.sectors.symmetry.group import MIRROR, SymmetryGroup
from ..._engine.sectors.symmetry.of_levels import site_by_site
from ..._engine.sectors.symmetry.search import tester_of
from ..._engine.solvers.eigenvalues.problem import EigenProblem
from .numerics import gaps
from .numerics.companion import Parts, components, linked, pair_terms
from .numerics.degrees import companion_by_degrees
from .numerics.gaps import Gaps

# From this dimension on, eigenvalues that repel are proof enough, and save the states.
_LARGE, _REPELLING = 200, 0.51
# The dense matrices that the search holds at once.
_COPIES = 6
# An entry this small beside the largest may be all that breaks a constraint.
_WEAK = 1e-5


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
    def _companion_as_modes(self) -> System | None:
        """A further one for qubits, which may be several species of fermions."""
        terms = self._terms if self.has_species else None
        modes = terms and terms.on(terms.dims.as_modes())
        return _as_system(companion_by_degrees(modes)) if modes else None

    @cached_property
    def _uneven_field(self) -> System | None:
        moves = (move for name, move in self._group.generators if name != MIRROR)
        is_fixed = not any(move.moves_sites for move in moves)
        if self._parts and self._system.has_narrow_terms and is_fixed:
            return _as_system(self._parts.field())
        return None

    @cached_property
    def has_species(self) -> bool:
        """Whether it is read as qubits, and conserves two or more charges.

        As fermions, those may have a total spin that turns no site by itself.
        """
        system, dims = self._system, self._system.sites
        if dims.has_fermions or not (
            set(dims.sizes) == {2} and system.has_narrow_terms
        ):
            return False
        return len(site_by_site(tester_of(system)).sums) > 1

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
        with one_at_a_time():
            if self._system.has_narrow_terms and not sector.has_constraint:
                block = sector.block(self._companion).matrix()
            else:
                # It need not keep a constraint, or what only a whole circuit keeps.
                block = sector.block_to(sector, self._companion)
            blocks = [block]
            if self._companion_as_modes:
                blocks.append(sector.block_to(sector, self._companion_as_modes))
        if constrained:
            # A fragment can have a mirror of its own, which only the diagonal keeps.
            blocks.append(sp.diags_array(block.diagonal(), format="csr"))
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
    ) -> tuple[list[Array], bool]:
        """Return the spectrum of each piece of a fragment, and if it was searched."""
        hermitian = self._system.hermitian
        room = limits.settings.memory_limit / thread_count()
        can_search = self._terms is not None and _COPIES * block.nbytes < room
        if len(block) >= _LARGE or not can_search or is_disordered():
            values, _ = diagonalise(block, hermitian, False)
            found = gaps.ratios([Gaps.of(values)])
            repel = len(found) >= len(values) - 2 and found.mean() > _REPELLING
            if (settled := repel or is_disordered()) or not can_search:
                return [values], settled
        values, states = diagonalise(block, hermitian, True)
        assert states is not None
        first, *others = companions()
        pieces = linked(values, states, first)
        if not pieces:
            # A few states of a long chain that nothing links are each a sector.
            few = len(values) < 6 < self._system.length
            return [] if few else [values], few
        for other in others:
            finer = (linked(*x, other) or [x] if len(x[0]) > 5 else [x] for x in pieces)
            pieces = list(itertools.chain(*finer))
        return [eigenvalues for eigenvalues, _ in pieces], True

    def spectra(self, problem: EigenProblem, *_: Any) -> tuple[list[Array], bool]:
        """Return the spectrum of each piece of a sector, and if all were searched."""
        sector, system = problem.space, self._system
        assert isinstance(sector, SymmetrySector)
        if sector.dimension < 3:
            return [], True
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

        spectra = []
        for members in (each for each in fragments if len(each) > 2):
            block = _within(matrix, members).toarray()
            pieces, done = self._split(
                block, functools.partial(companions, members), is_disordered
            )
            spectra += pieces
            searched = searched and done
        # Traces and gates can lack a symmetry that the operator has.
        return spectra, searched and system.has_narrow_terms
