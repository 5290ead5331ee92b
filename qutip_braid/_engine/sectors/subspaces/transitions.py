"""Operators that break the symmetries: where they lead, and their traces."""

import collections
from collections.abc import Sequence

import numpy as np

from ...base.arrays import Product
from ...operators.forms.local import Local
from ...operators.system import System
from ..bases import blocks
from ..bases.counting import Grading, Label
from ..bases.cuts import sector_labels
from ..symmetry.group import MIRROR, SHIFT, Generator, SymmetryGroup
from ..symmetry.moves import group_of_moves, powers_of, product
from ..symmetry.search import is_real_in
from .base import Subspace, WholeSpace
from .in_halves import HALVES
from .rule import Rule
from .sector import SymmetrySector, matrix_rows
from .selection import LabelledSector, select

_MOST_MOVES = 1000


class Symmetrised(System):
    """An operator that commutes with the moves of every sector."""


def without_constant(system: System) -> tuple[System, complex]:
    """Return `system` less its constant, which would cost digits, and the constant."""
    terms, constant = system.terms.without_constant if system.terms else (None, 0)
    if terms is None or not constant:
        return system, 0
    return system.like(Local(terms)), constant


def through_whole_space(source: Subspace, target: Subspace, op: System) -> Product:
    """Return the product of `transition` by way of whole vectors, with no block."""
    return lambda rows: target.project(op.fastest.product(source.expand(rows + 0j)))


def transition(source: Subspace, target: Subspace, op: System) -> Product:
    """Return the product with any operator, from rows of one space to another's."""
    if isinstance(source, SymmetrySector) and isinstance(target, SymmetrySector):
        is_kept = isinstance(op, Symmetrised) or (
            source.product_route == HALVES and op.terms
        )
        if is_kept and source is target and not target.is_matrix_free:
            # The product by halves drops what leaves the sector.
            block = source.operator(op)
            return lambda rows: (block @ rows.T).T + block.constant * rows
        is_sparse = op.terms_in(source.group.basis) or matrix_rows(op, source.group)
        if is_sparse and not target.is_matrix_free:
            matrix = source.block_to(target, op)
            return lambda rows: np.ascontiguousarray((matrix @ rows.T).T)
    return through_whole_space(source, target, op)


def symmetrised(op: System, system: System, group: SymmetryGroup) -> System | None:
    """Return an operator with the same thermal means that keeps the symmetries."""
    terms = op.terms_in(group.basis)
    moves = group_of_moves(group.identity, group.moves, _MOST_MOVES)
    if terms is None or moves is None or not op.has_narrow_terms:
        return None
    elements = [(move, complex(1)) for move in moves]
    mean, _ = blocks.averaged(terms, group.dims, elements, elements)
    if is_real_in(system, group):
        mean = (mean + mean.transpose()) * 0.5
    if group.basis is not None:
        mean = mean.rotated(group.basis.conj().T)
    return Symmetrised(Local(mean), op.dims)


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


class Partition:
    """The sectors of a system under some symmetries, listed when they are reached."""

    def __init__(self, system: System, group: SymmetryGroup) -> None:
        self.system, self.group, self._grading = system, group, Grading(group)
        self._by_charges: dict[Label, list[LabelledSector]] = {}
        self._rules: dict[System, Rule] = {}
        self._every: Sequence[Subspace] = []
        if not group.charges and all(move == group.identity for move in group.moves):
            self._every = [WholeSpace(system)]

    def every(self) -> Sequence[Subspace]:
        """Return all the sectors, or the whole space if there is no symmetry."""
        if not self._every:
            listed: dict[Label, list[LabelledSector]] = collections.defaultdict(list)
            for sector in select(self.system, self.group):
                listed[sector.numbers.label[: len(self.group.sums)]].append(sector)
            # Sectors are told apart by identity, so those given out must stay.
            self._by_charges = listed | self._by_charges
            self._every = [x for each in self._by_charges.values() for x in each]
        return self._every

    def _with_label(self, label: Label) -> list[LabelledSector]:
        group, charges = self.group, label[: len(self.group.sums)]
        pairs = zip(charges, group.sums, strict=True)
        if not all(0 <= total <= charge.largest for total, charge in pairs):
            return []
        if charges not in self._by_charges and not self._every:
            self._by_charges[charges] = select(self.system, group, charges=charges)
        return [x for x in self._by_charges[charges] if x.numbers.label == label]

    def _reached(self, source: SymmetrySector, op: System) -> Sequence[Subspace]:
        grading = self._grading
        if op not in self._rules:
            self._rules[op] = Rule(op, self.group, grading)
        if (changes := self._rules[op].changes) is None:
            return self.every()
        if isinstance(source, LabelledSector):
            had = {source.numbers.label}
        else:
            had = sector_labels(source.basis, grading)
        labels = sorted({grading.sum(a, b) for a in had for b in changes})
        sectors = [sector for label in labels for sector in self._with_label(label)]
        return self._rules[op].allowed(source, sectors)

    def reached(self, source: Subspace, *ops: System) -> list[Subspace]:
        """Return the sectors to which every one of the operators may take a source."""
        if not isinstance(source, SymmetrySector) or len(self._every) == 1:
            return list(self._every)
        first, *others = (self._reached(source, op) for op in ops)
        return [x for x in first if all(x in each for each in others)]
