"""The least sector that holds a state."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _limits
from .._kernels.arrays import Array
from .._kernels.symmetry import components, splitting
from .._kernels.symmetry.basis import OrbitBasis
from .._kernels.symmetry.counting import Grading
from .._kernels.symmetry.group import SymmetryGroup
from .._kernels.symmetry.orbits import Orbits
from .._kernels.symmetry.rows import RowSource, term_rows
from .._kernels.symmetry.stabiliser import Amplitudes, stabiliser
from .sector import BYTES_PER_STATE, SymmetrySector, matrix_rows
from .selection import labels_of
from .system import System


class ConnectedSector(SymmetrySector):
    """The orbits that some operators connect to those of a state."""

    def __init__(self, system: System, group: SymmetryGroup, basis: OrbitBasis) -> None:
        self.system, self.group, self._basis = system, group, basis
        self.dimension, self.elements = len(basis), basis.orbits.elements

    @property
    def labels(self) -> dict[str, Any]:
        group, values = self.group, dict(self.elements)
        had = Grading(group).of_words(self._basis.representatives)
        shared = [
            next(iter(x)) if len(x) == 1 else None for x in map(set, had.T.tolist())
        ]
        generators = splitting.generators(group)
        return labels_of(
            group, shared, [values.get(g) if g else None for g in generators]
        )

    def _listed(self) -> OrbitBasis:
        return self._basis


def _links(system: System, group: SymmetryGroup) -> list[RowSource] | None:
    """Return the rows of an operator, and any columns that differ; None if unknown."""
    terms = system.terms_in(group)
    if terms:
        terms = terms.without_constant[0]
        both = [terms] if system.hermitian else [terms, terms.transpose()]
        return list(map(term_rows, both))
    systems = [system]
    if not system.hermitian:
        systems.append(System(system.form.transpose(), system.N, system.length))
    rows = [matrix_rows(each, group) for each in systems]
    return None if None in rows else [each for each in rows if each]


class Confinement:
    """The symmetries that a state shares with operators whose `group` they are."""

    def __init__(
        self, systems: Sequence[System], group: SymmetryGroup, state: Amplitudes
    ) -> None:
        self._systems, self._group, self._state = systems, group, state
        self._orbits = Orbits(state.packing, stabiliser(group, state))
        #: The sector has at least so many states.
        self.fewest = state.count / len(self._orbits)

    def _seeds(self) -> Array:
        runs = (self._orbits.sifted(words)[0] for words in self._state.occupied())
        return np.concatenate(list(runs))

    def most(self) -> float:
        """Return about how many states the sector has, if there is no constraint."""
        group, grading = self._group, Grading(self._group)
        if not grading.rows:
            return group.N**group.length / len(self._orbits)
        labels: set[tuple[int, ...]] = set()
        for words in self._state.occupied():
            labels.update(
                map(tuple, np.unique(grading.of_words(words), axis=0).tolist())
            )
        sizes = grading.traces(group.move(), grading.anything)
        return sum(sizes[label].real for label in labels) / len(self._orbits)

    def sector(
        self, most: float = math.inf, report: Callable[[float], None] = lambda _: None
    ) -> ConnectedSector | None:
        """Return the sector, or None if it has over `most` states or does not fit."""
        room = _limits.settings.memory_limit / BYTES_PER_STATE
        most = min(most, room, _limits.MAX_INDEX)
        if self.fewest > most:
            return None
        links = [_links(system, self._group) for system in self._systems]
        sources = [source for each in links for source in each or []]
        basis = components.connected(self._orbits, sources, self._seeds(), most, report)
        return ConnectedSector(self._systems[0], self._group, basis) if basis else None
