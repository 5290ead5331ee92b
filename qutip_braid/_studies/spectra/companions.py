"""The companions of a system: other operators that have its symmetries."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import scipy.sparse as sp

from ..._engine.base.caching import cached_property
from ..._engine.base.threads import one_at_a_time
from ..._engine.operators.convert import as_scipy
from ..._engine.operators.forms.base import Explicit, Form
from ..._engine.operators.forms.factors import Factors
from ..._engine.operators.forms.local import Local
from ..._engine.operators.system import System
from ..._engine.operators.terms.operator import LocalSum
from ..._engine.sectors.subspaces.sector import SymmetrySector
from ..._engine.sectors.subspaces.spin import squared_spin
from ..._engine.sectors.symmetry.group import Charge
from ..._engine.sectors.symmetry.of_levels import site_by_site
from ..._engine.sectors.symmetry.search import tester_of
from .numerics.collective import Split, by_field, by_total_spin, exchangeable
from .numerics.companion import Parts, pair_terms
from .numerics.degrees import companion_by_degrees, likeliest_modes, one_body_part


def _local_terms(system: System) -> LocalSum | None:
    """Return a sum with the system's symmetries, or with those of its gates."""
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
    elif not system.sites.are_spins_alike:
        return None
    elif isinstance(form, Factors) and not any(isinstance(x, Form) for x in form.steps):
        gates: list[Any] = form.steps
        terms = LocalSum(system.dims, [(s, sp.csr_array(U)) for s, U in gates])
    elif length > 2 and N * N <= 64 and (isinstance(form, Explicit) or form.is_modest):
        terms = pair_terms(as_scipy(form.matrix()), N, length)
    is_too_wide = terms and terms.dims.are_spins_alike and not terms.is_narrow
    return None if is_too_wide else terms


def as_system(terms: LocalSum) -> System:
    return System(Local(terms), terms.dims)


class Companions:
    """Those that can be made from a system's terms, or from its gates."""

    def __init__(self, system: System) -> None:
        self._system = system

    @cached_property
    def _terms(self) -> LocalSum | None:
        return _local_terms(self._system)

    @cached_property
    def parts(self) -> Parts | None:
        return Parts(self._terms) if self._terms and self._terms.is_narrow else None

    @cached_property
    def _companion(self) -> System:
        assert self._terms
        parts = self.parts
        return as_system(
            parts.companion() if parts else companion_by_degrees(self._terms)
        )

    @cached_property
    def collective(self) -> list[tuple[Split, System]]:
        """The tests for a total spin of only some sites, each with its operator."""
        if not (terms := self._terms):
            return []
        tests: list[tuple[Split, LocalSum]] = []
        # Some integrable chains of equal sites have many charges that keep the field,
        # and those must stay whole.
        are_unequal_spins = not terms.dims.is_equal and self.place_of_modes is None
        if are_unequal_spins and (field := one_body_part(terms)).terms:
            tests.append((by_field, field))
        for sites in exchangeable(terms):
            tests.append((by_total_spin, squared_spin(terms.dims, sites)))
        return [(split, as_system(op)) for split, op in tests]

    @cached_property
    def _charges(self) -> Sequence[Charge]:
        """Those of a local sum that is read as spins."""
        system = self._system
        if system.sites.has_fermions or not system.has_narrow_terms:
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
        """A further one for spins, if some of them may hold fermions."""
        modes, is_shorter = self._modes
        is_likely = is_shorter or self.has_species
        return as_system(companion_by_degrees(modes)) if modes and is_likely else None

    @property
    def exist(self) -> bool:
        """Whether the system has any."""
        return bool(self._terms or self._companion_as_modes)

    @property
    def place_of_modes(self) -> int | None:
        """Which of the `blocks` takes the sites as fermions, if any does."""
        if self._system.sites.has_fermions:
            return 0
        if not self._companion_as_modes:
            return None
        # What a companion of spins takes for a weak flaw may be a field on the modes.
        return int(bool(self._terms) and not self._modes[1])

    @cached_property
    def has_species(self) -> bool:
        """Whether it has qubits with two or more charges, and no strings of fermions.

        Those may count species, with a total spin that turns no site by itself.
        """
        are_qubits = set(self._system.sites.sizes) == {2}
        sums = sum(not charge.order for charge in self._charges)
        return are_qubits and sums > 1 and not self._modes[1]

    def blocks(
        self, sector: SymmetrySector, change: sp.csr_array | None, constrained: bool
    ) -> list[sp.csr_array]:
        """Return blocks that share the sector's symmetries, in the basis `change`.

        Those of the `collective` tests follow.
        """
        is_kept = self._system.has_narrow_terms and not sector.has_constraint
        blocks = []
        with one_at_a_time():
            if self._terms and is_kept:
                blocks.append(sector.block(self._companion).matrix())
            elif self._terms:
                # It need not keep a constraint, or what only a whole circuit keeps.
                blocks.append(sector.block_to(sector, self._companion))
            if modes := self._companion_as_modes:
                blocks.insert(self.place_of_modes or 0, sector.block_to(sector, modes))
            if constrained:
                # A fragment's own mirror is kept only by the diagonal.
                blocks.append(sp.diags_array(blocks[0].diagonal(), format="csr"))
            blocks += [sector.block_to(sector, op) for _, op in self.collective]
        if change is None:
            return blocks
        return [sp.csr_array(change.conj().T @ each @ change) for each in blocks]
