"""The least sector that holds a state."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...base import limits
from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.reports import Report, no_report
from ...operators.forms.ordered import Ordered
from ...operators.system import System
from ...operators.terms.operator import LocalSum
from ..bases import components, enumeration, splitting
from ..bases.basis import BYTES_PER_STATE, OrbitBasis
from ..bases.counting import Grading, Label
from ..bases.cuts import sector_labels
from ..bases.orbits import PIECE, Elements, Orbits
from ..bases.packing import packing
from ..bases.rows import RowSource, term_rows
from ..bases.stabiliser import Amplitudes, stabiliser
from ..symmetry.group import SymmetryGroup
from ..symmetry.kinds import Kinds
from ..symmetry.stored import loaded_move, stored_move
from .labels import labels_of
from .prices import matrix_rows
from .sector import SymmetrySector
from .selection import LabelledSector


def _sifted(orbits: Orbits, runs: Iterable[Array]) -> OrbitBasis:
    """Return the orbits whose representatives are in some ascending runs of words."""
    pieces = map(orbits.sifted, runs)
    return OrbitBasis(orbits, *map(np.concatenate, zip(*pieces, strict=True)))


class ConnectedSector(SymmetrySector):
    """The orbits that some operators connect to those of a state."""

    def __init__(self, system: System, group: SymmetryGroup, basis: OrbitBasis) -> None:
        self.system, self.group, self._basis = system, group, basis
        self.dimension, self.elements = len(basis), basis.orbits.elements

    def plain(self) -> tuple[Any, ...]:
        """Return the moves and the representatives. Their layout is permanent."""
        kinds = Kinds(self.group.dims, self.group.kinds)
        moves = [(*stored_move(kinds, g), value) for g, value in self.elements]
        return moves, self._basis.representatives

    @classmethod
    def from_plain(
        cls, system: System, group: SymmetryGroup, moves: list[tuple], words: Array
    ) -> "ConnectedSector":
        """Rebuild a sector from its stored form."""
        kinds = Kinds(group.dims, group.kinds)
        # On two sites, a file may hold one move as a shift and again as a mirror.
        elements = {loaded_move(kinds, *move): value for *move, value in moves}
        return cls.of_words(system, group, list(elements.items()), words)

    @classmethod
    def of_words(
        cls, system: System, group: SymmetryGroup, elements: Elements, words: Array
    ) -> "ConnectedSector":
        """Return the sector whose orbits have these representatives."""
        orbits = Orbits(packing(group.dims), elements)
        runs = np.array_split(words, len(words) // PIECE + 1)
        return cls(system, group, _sifted(orbits, runs))

    def __reduce__(self) -> tuple[Any, ...]:
        words = self._basis.representatives
        return self.of_words, (self.system, self.group, self.elements, words)

    @cached_property
    def labels(self) -> dict[str, Any]:
        group = self.group
        had = sector_labels(self._basis, Grading(group))
        shared = [
            each[0] if len(set(each)) == 1 else None for each in zip(*had, strict=True)
        ]
        return labels_of(group, shared, list(map(self.eigenvalues.get, group.moves)))

    @property
    def has_constraint(self) -> bool:
        return True

    def _keeps_its_words(self, terms: LocalSum) -> bool:
        basis, links = self.basis, [term_rows(terms), term_rows(terms.transpose())]
        words = basis.representatives
        return bool(components.connected(basis.orbits, links, words, len(basis)))

    def of(self, system: System) -> "ConnectedSector":
        return ConnectedSector(system, self.group, self._basis)

    def _listed(self, report: Report) -> OrbitBasis:
        return self._basis


def _links(system: System, group: SymmetryGroup) -> list[RowSource]:
    """Return the rows of `system`, and of its transpose unless it is Hermitian.

    The list is empty if the rows cannot be read.
    """
    if isinstance(system.form, Ordered):
        each = [_links(system.like(part), group) for part in system.form.parts]
        return [source for some in each for source in some] if all(each) else []
    terms = system.terms_in(group)
    if terms:
        terms = terms.without_constant[0]
        both = [terms] if system.hermitian else [terms, terms.transpose()]
        return list(map(term_rows, both))
    systems = [system]
    if not system.hermitian:
        systems.append(system.like(system.form.transpose()))
    rows = [matrix_rows(each, group) for each in systems]
    return [each for each in rows if each]


class Confinement:
    """The search for a state's sector, by the symmetries in `group` that it has."""

    def __init__(
        self, systems: Sequence[System], group: SymmetryGroup, state: Amplitudes
    ) -> None:
        self._systems, self._group, self._state = systems, group, state
        self._orbits = Orbits(packing(group.dims), stabiliser(group, state))
        #: The sector has at least this many states.
        self.fewest = state.count / len(self._orbits)

    @cached_property
    def _sizes(self) -> dict[Label, float]:
        """The labels of the state's words, and how many words have each."""
        group, grading = self._group, Grading(self._group)
        if not grading.orders:
            return {(): group.dims.size}
        runs = (grading.distinct_labels(words)[0] for words in self._state.occupied())
        sizes = grading.sizes()
        return {label: sizes[label] for labels in runs for label in labels}

    def of_its_charges(self) -> LabelledSector | None:
        """Return the sector of the state's diagonal symmetries, if it lies in one."""
        group = self._group.but(generators=(), site_charges=())
        if not group.charges or len(self._sizes) > 1:
            return None
        word = tuple(self._state.packing.levels(self._state.peak)[0].tolist())
        [numbers] = splitting.with_label(
            group, Grading(group), min(self._sizes), word, []
        )
        return LabelledSector(self._systems[0], group, numbers)

    def most(self) -> float:
        """Return about how many states the sector has, if there is no constraint."""
        return sum(self._sizes.values()) / len(self._orbits)

    def _unconstrained(self) -> OrbitBasis:
        grading, orbits = Grading(self._group), self._orbits
        bases = [
            enumeration.with_label(grading, label, grading.anything, orbits)
            for label in self._sizes
        ]
        return _sifted(
            orbits, [np.sort(np.concatenate([b.representatives for b in bases]))]
        )

    def sector(
        self, most: float = math.inf, report: Report = no_report
    ) -> ConnectedSector | None:
        """Return the sector, or None if it has over `most` states or does not fit."""
        room = limits.settings.memory_limit / BYTES_PER_STATE
        most = min(most, room, limits.MAX_INDEX)
        if self.fewest > most:
            return None
        links = [_links(system, self._group) for system in self._systems]
        if all(links):
            seeds = _sifted(self._orbits, self._state.occupied()).representatives
            sources = [source for each in links for source in each]
            is_vast = self._group.dims.size / len(self._orbits) > most
            basis = components.connected(
                self._orbits,
                sources,
                seeds,
                most,
                report,
                is_vast and self.most() > most,
            )
        else:
            basis = self._unconstrained() if self.most() <= most else None
        return ConnectedSector(self._systems[0], self._group, basis) if basis else None
