"""The sectors of a study: those of its states, and those that operators reach."""

import collections
from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from ...operators.system import System
from ..bases.components import distinct
from ..bases.conditions import ConservedGrading
from ..bases.counting import Grading, Label
from ..bases.cuts import sector_labels
from ..bases.rows import RowSource, TermRows
from ..symmetry.commutators import by_signs
from ..symmetry.group import MIRROR, SHIFT, Generator, SymmetryGroup
from ..symmetry.moves import powers_of, product
from .base import Subspace, WholeSpace
from .given_labels import numbers_of_label
from .labels import ascending
from .prices import matrix_rows
from .rule import Rule
from .sector import SymmetrySector
from .selection import LabelledSector, select


def shared_with(sector: SymmetrySector) -> SymmetryGroup:
    """Return the symmetries that take a sector to itself, and the diagonal ones."""
    group, kept = sector.group, []
    shift = group.named(SHIFT)
    for name, move in group.generators:
        tried = powers_of(move)[:-1] if name in (SHIFT, None) else [move]
        if name == MIRROR and shift:
            tried += [product(each, move) for each in powers_of(shift)]
        kept += [Generator(name, g) for g in tried if g in sector.eigenvalues][:1]
    return group.but(generators=tuple(kept), site_charges=())


def _labels_of_images(
    grading: ConservedGrading, group: SymmetryGroup, label: Label, op: System
) -> set[Label] | None:
    """Return the labels of the words to which `op` takes a label's; None for any."""
    conserved = group.conserved
    assert conserved
    parts: dict[int, RowSource] = {}
    if terms := op.terms_in(group):
        split = by_signs(terms.transpose(), conserved.free)
        parts = {key: TermRows(x.like(x.all_terms)) for key, x in split.items()}
    elif not conserved.paulis and (
        rows := matrix_rows(op.like(op.form.transpose()), group)
    ):
        parts = {0: rows}
    else:
        return None

    def of_run(words: Array) -> set[Label]:
        found: set[Label] = set()
        for change, source in parts.items():
            pattern: list = [None] * len(label)
            if conserved.paulis:
                pattern[-1] = label[-1] ^ change
            images = source.map(
                lambda run, x: (x.words, words[run][x.diagonal != 0]), words
            )
            every = distinct(np.concatenate([x for pair in images for x in pair]))
            found.update(grading.labels_at(every, tuple(pattern)))
        return found

    return set().union(*grading.words_of(label).map(of_run))


class Partition:
    """The sectors of a system under some symmetries, listed when they are reached.

    A study takes its states from `only` some labels, if those are given. The moves
    must then take those to each other.
    """

    def __init__(
        self,
        system: System,
        group: SymmetryGroup,
        only: Sequence[Label] = (),
        known: Sequence[LabelledSector] = (),
    ) -> None:
        """The `known` sectors are all those of their labels."""
        self.system, self.group, self._only = system, group, only
        self._grading = Grading(group)
        self._by_label = self._sorted(known)
        self._rules: dict[System, Rule] = {}
        self._images: dict[tuple[Label, System], set[Label] | None] = {}
        self._all: Sequence[Subspace] = []
        is_plain = not (group.charges or group.conserved)
        if is_plain and all(move == group.identity for move in group.moves):
            self._all = [WholeSpace(system)]

    @staticmethod
    def _sorted(sectors: Sequence[LabelledSector]) -> dict[Label, list[LabelledSector]]:
        by_label = collections.defaultdict(list)
        for sector in sectors:
            by_label[sector.numbers.label].append(sector)
        return dict(by_label)

    def under(self, group: SymmetryGroup) -> "Partition":
        """Return the same states, split by a group that has fewer generators."""
        return Partition(self.system, group, self._only)

    def _everything(self) -> Sequence[Subspace]:
        if not self._all:
            listed = self._sorted(select(self.system, self.group))
            # Sectors are told apart by identity, so those given out must stay.
            self._by_label = listed | self._by_label
            self._all = [x for label in listed for x in self._by_label[label]]
        return self._all

    def every(self) -> Sequence[Subspace]:
        """Return the sectors of the study, or the whole space if it has no symmetry."""
        if not self._only:
            return self._everything()
        return [x for label in self._only for x in self._with_label(label)]

    def _with_label(self, label: Label) -> list[LabelledSector]:
        if label not in self._by_label:
            system, group = self.system, self.group
            found = numbers_of_label(group, label)
            self._by_label[label] = [LabelledSector(system, group, x) for x in found]
        return self._by_label[label]

    def _labels_reached(self, source: SymmetrySector, op: System) -> set[Label] | None:
        grading, changes = self._grading, self._rules[op].changes
        if not isinstance(source, LabelledSector):
            had = sector_labels(source.basis, grading)
        elif (own := source.numbers).grading.is_counted:
            had = {own.label}
        else:
            assert isinstance(own.grading, ConservedGrading)
            if (key := (own.label, op)) not in self._images:
                self._images[key] = _labels_of_images(own.grading, self.group, *key)
            return self._images[key]
        return (
            None
            if changes is None
            else {grading.sum(a, b) for a in had for b in changes}
        )

    def _reached(self, source: SymmetrySector, op: System) -> Sequence[Subspace]:
        if op not in self._rules:
            self._rules[op] = Rule(op, self.group, self._grading)
        if (labels := self._labels_reached(source, op)) is None:
            return self._everything()
        sectors = [
            x
            for label in sorted(labels, key=ascending)
            for x in self._with_label(label)
        ]
        return self._rules[op].allowed(source, sectors)

    def reached(self, source: Subspace, *ops: System) -> list[Subspace]:
        """Return the sectors to which every one of the operators may take a source."""
        if not isinstance(source, SymmetrySector) or len(self._all) == 1:
            return list(self._all)
        first, *others = (self._reached(source, op) for op in ops)
        return [x for x in first if all(x in each for each in others)]
