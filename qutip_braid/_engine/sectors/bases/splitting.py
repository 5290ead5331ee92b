"""Listing the sectors of a set of symmetries, and those that share a spectrum.

Symmetries need not commute. The diagonal ones are fixed first, then the momentum, the
mirror and each flip in turn. Each splits the sectors that it keeps, and pairs the rest.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.cyclic import roots_of_unity
from ...base.reports import Report, no_report
from ..symmetry.group import SymmetryGroup, generators
from ..symmetry.moves import Character, Move, product, tidy
from . import enumeration
from .basis import OrbitBasis
from .counting import Allowed, Grading, Label
from .orbits import Elements, Orbits
from .packing import packing


@dataclasses.dataclass(frozen=True, eq=False)
class QuantumNumbers:
    """One sector."""

    grading: Grading
    label: Label
    character: Character
    #: The eigenvalue of each of the `generators`; None where there is none.
    values: tuple[complex | None, ...]
    #: The least arrangement of the kinds of level, if each site keeps its kind.
    pattern: tuple[int, ...]
    allowed: Allowed
    #: The moves that keep the pattern.
    elements: Elements

    @cached_property
    def dimension(self) -> int:
        return self.grading.dimension(self.label, self.elements, self.allowed)

    def basis(self, report: Report = no_report) -> OrbitBasis:
        """List the basis."""
        grading, pack = self.grading, packing(self.grading.dims)
        orbits = Orbits(pack, self.elements)
        basis = enumeration.with_label(
            grading, self.label, self.allowed, orbits, report
        )
        if len(self.elements) == len(self.character.elements):
            return basis
        # The other moves take these words to those of the pattern's images.
        orbits = Orbits(pack, self.character.elements)
        least, _ = orbits.least(basis.representatives)
        order = np.argsort(least)
        return OrbitBasis(orbits, least[order], basis.weights[order] ** 2)

    def keeps(self, move: Move) -> bool:
        """Return whether a symmetry takes the sector to itself, any pattern aside."""
        same = self.grading.label(move.moved(self.character.counts)) == self.label
        return same and self.character.is_kept_by(move)

    def split(self, move: Move | None) -> Iterator["QuantumNumbers"]:
        """Yield a sector for each eigenvalue of a move, or this one if it has none."""
        splits: Any = [(None, self.character)]
        if move is not None and self.keeps(move):
            splits = self.character.splits(move)
        for value, character in splits:
            values = *self.values, value
            yield dataclasses.replace(
                self, character=character, values=values, elements=character.elements
            )


def diagonal_parity_values(
    group: SymmetryGroup, label: Sequence[int | None]
) -> list[Any]:
    """Return the eigenvalues of the diagonal parities, or None for one not fixed."""
    pairs = zip(label[len(group.charges) :], group.diagonal_parities, strict=True)
    return [
        None if n is None else tidy(complex(roots_of_unity(order)[n]))
        for n, (_, order) in pairs
    ]


def fits(value: complex | None, wanted: complex | None) -> bool:
    """Return whether an eigenvalue is the one selected, if any is."""
    return wanted is None or (value is not None and abs(value - wanted) < 1e-6)


def with_label(
    group: SymmetryGroup,
    grading: Grading,
    label: Label,
    counts: Sequence[int],
    wanted: Sequence[complex | None],
) -> list[QuantumNumbers]:
    """Return the sectors of one label with the `wanted` eigenvalues, even if empty."""
    moves, done = generators(group), 2 + len(group.permutations)
    character: Character | None = Character(counts, [(group.move(), 1)])
    if group.permutations and None not in wanted[2:done]:
        # With every eigenvalue given, their order does not matter.
        character = Character.of(
            counts, group.move(), group.named_moves, wanted[2:done]
        )
    else:
        done = 0
    if character is None:
        return []
    values, elements = tuple(wanted[:done]), character.elements
    result = [
        QuantumNumbers(
            grading, label, character, values, (), grading.anything, elements
        )
    ]
    for move, value in zip(moves[done:], wanted[done:], strict=True):
        finer = (new for old in result for new in old.split(move))
        result = [sector for sector in finer if fits(sector.values[-1], value)]
    return result


def _on_site_charges(group: SymmetryGroup, move: Move) -> Move:
    kinds = list(group.site_charges)
    levels = tuple(kinds[move.levels[kinds.index(k)]] for k in range(max(kinds) + 1))
    return move._replace(levels=levels, phases=(1,) * len(levels))


def site_charge_counts(group: SymmetryGroup, counts: Sequence[int]) -> list[int]:
    """Return how many sites have each kind of level."""
    return np.bincount(group.site_charges, counts).astype(int).tolist()


def with_patterns(
    group: SymmetryGroup, sector: QuantumNumbers, patterns: Array
) -> Iterator[QuantumNumbers]:
    """Yield the piece of a sector for each row of kinds, and for that row's images."""
    keeps = []
    for move, _ in sector.elements:
        renamed = np.array(_on_site_charges(group, move).levels)[patterns]
        keeps.append((patterns[:, move.image] == renamed).all(axis=1))
    kinds = np.array(group.site_charges)
    levels = [tuple(np.flatnonzero(kinds == k).tolist()) for k in np.unique(kinds)]
    for pattern, kept in zip(patterns.tolist(), np.transpose(keeps), strict=True):
        yield dataclasses.replace(
            sector,
            pattern=tuple(pattern),
            allowed=tuple(levels[kind] for kind in pattern),
            elements=list(itertools.compress(sector.elements, kept)),
        )


def least_patterns(group: SymmetryGroup, sector: QuantumNumbers) -> Array:
    """Return the least arrangement of kinds in each orbit under a sector's moves."""
    counts = site_charge_counts(group, sector.character.counts)
    charges = np.eye(len(counts), dtype=int)[1:].tolist()
    kinds = SymmetryGroup(
        len(counts), group.length, np.eye(len(counts)), charges=charges
    )
    grading = Grading(kinds)
    moves = {_on_site_charges(group, move): 1 for move, _ in sector.elements}
    orbits = Orbits(packing(kinds.dims), list(moves.items()))
    basis = enumeration.with_label(grading, tuple(counts[1:]), grading.anything, orbits)
    return basis.packing.levels(basis.representatives)


def _rounded(values: Sequence[complex | None]) -> tuple:
    return tuple(x and complex(round(x.real, 6), round(x.imag, 6)) for x in values)


def first_equivalents(
    group: SymmetryGroup, sectors: Sequence[QuantumNumbers], conjugate: bool
) -> list[tuple[int, bool]]:
    """Return, for each sector, the first with its levels, and if those are conjugated.

    If `conjugate`, the operator is real.
    """
    moves = generators(group)

    def name(sector: QuantumNumbers, move: Move, conjugated: bool) -> tuple:
        values = [sector.character.image_value(move, g) for g in moves if g]
        if conjugated:
            values = [x and x.conjugate() for x in values]
        label = sector.grading.label(move.moved(sector.character.counts))
        # The eigenvalues name a sector only if those moves generate its whole group.
        known = [x is not None for x in values]
        own = [sector.character.eigenvalue(g) is not None for g in moves if g]
        return (label, _rounded(values)) if known == own else ()

    sources: dict[tuple, tuple[int, bool]] = {}
    real = conjugate and not np.any([np.imag(phases) for _, phases in group.flips])
    turns = [group.move(), *filter(None, moves[1:])]
    turns += [product(a, b) for a, b in itertools.combinations(turns[1:], 2)]
    result = []
    for number, sector in enumerate(sectors):
        if sector.pattern:
            elements = ((g, _rounded([value])) for g, value in sector.elements)
            key = sector.pattern, sector.label, *elements
            result.append(sources.setdefault(key, (number, False)))
            continue
        result.append(
            sources.setdefault(name(sector, turns[0], False), (number, False))
        )
        if result[-1][0] < number:
            continue
        for move, conjugated in itertools.product(turns, [False, True][: 1 + real]):
            if key := name(sector, move, conjugated):
                sources.setdefault(key, (number, conjugated))
    return result
