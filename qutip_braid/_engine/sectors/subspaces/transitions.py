"""Operators that break the symmetries: where they lead, and their traces."""

import cmath
import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Product
from ...base.sites import Sites
from ...operators.convert import as_scipy
from ...operators.forms.base import Explicit
from ...operators.forms.local import Local
from ...operators.system import System
from ...operators.terms.operator import LocalSum
from ...operators.terms.placement import Term
from ..bases import blocks, splitting
from ..bases.components import distinct
from ..bases.counting import Grading, Label
from ..bases.cuts import sector_labels
from ..symmetry.group import SymmetryGroup, generators
from ..symmetry.moves import Move, group_of_moves, relabelled_entries
from ..symmetry.search import is_real_in
from .base import Subspace, WholeSpace
from .sector import SymmetrySector, matrix_rows
from .selection import LabelledSector, select

# The phases of a plane wave are rounded by this much, on a long ring.
_ROUNDED_PHASE = 1e-13
_MOST_MOVES = 1000


class Symmetrised(System):
    """An operator that commutes with the moves of every sector."""


def without_constant(system: System) -> tuple[System, complex]:
    """Return a local sum less any constant, which would cost digits, and that."""
    terms, constant = system.terms.without_constant if system.terms else (None, 0)
    if terms is None or not constant:
        return system, 0
    return system.like(Local(terms)), constant


def through_whole_space(source: Subspace, target: Subspace, op: System) -> Product:
    """Return what `transition` does, with no block but with whole vectors."""
    return lambda rows: target.project(op.fastest.product(source.expand(rows + 0j)))


def transition(source: Subspace, target: Subspace, op: System) -> Product:
    """Return the product with any operator, from rows of one space to another's."""
    if isinstance(source, SymmetrySector) and isinstance(target, SymmetrySector):
        if (
            isinstance(op, Symmetrised)
            and source is target
            and not target.is_matrix_free
        ):
            block = source.block(op)
            return lambda rows: (block @ rows.T).T + block.constant * rows
        is_sparse = op.terms_in(source.group.rotation) or matrix_rows(op, source.group)
        if is_sparse and not target.is_matrix_free:
            matrix = source.block_to(target, op)
            return lambda rows: np.ascontiguousarray((matrix @ rows.T).T)
    return through_whole_space(source, target, op)


def symmetrised(op: System, system: System, group: SymmetryGroup) -> System | None:
    """Return an operator with the same thermal means that keeps the symmetries."""
    terms = op.terms_in(group.rotation)
    moves = group_of_moves(
        group.move(), [*filter(None, generators(group))], _MOST_MOVES
    )
    if terms is None or moves is None or not op.has_narrow_terms:
        return None
    elements = [(move, complex(1)) for move in moves]
    mean, _ = blocks.averaged(terms, group.dims, elements, elements)
    if is_real_in(system, group):
        mean = (mean + mean.transpose()) * 0.5
    if not group.is_ordinary:
        mean = mean.rotated(group.basis.conj().T)
    return Symmetrised(Local(mean), op.dims)


def _labels_on(grading: Grading, sites: Sequence[int]) -> tuple[Array, Array]:
    """Return the distinct labels that some sites can have, and each state's."""
    dims, width = grading.dims, len(grading.rows)
    steps = np.array(grading.rows, dtype=np.int64).reshape(width, dims.levels).T
    sums, which = np.zeros((1, width), dtype=np.int64), np.zeros(1, dtype=np.intp)
    for site in sites:
        longer = (sums[:, None] + steps[dims.levels_of(site)]).reshape(-1, width)
        sums, new = np.unique(longer, axis=0, return_inverse=True)
        which = new.reshape(-1, dims.sizes[site])[which].ravel()
    return sums, which


def _distinct(terms: Sequence[Term], dims: Sites) -> list[Term]:
    """Return one of the terms that have each matrix on each list of kinds."""
    each = {(id(m), *(dims.kinds[k] for k in sites)): (sites, m) for sites, m in terms}
    return list(each.values())


def label_changes(terms: Sequence[Term], grading: Grading) -> set[Label]:
    """Return what the entries of some terms add to the diagonal symmetries."""
    if not grading.rows:
        return {()}
    changes: set[Label] = set()
    for sites, matrix in _distinct(terms, grading.dims):
        (sums, which), (rows, columns) = _labels_on(grading, sites), matrix.nonzero()
        pairs = distinct(which[rows] * len(sums) + which[columns])
        after, before = (sums[x].tolist() for x in np.divmod(pairs, len(sums)))
        changes |= {grading.sum(a, b, -1) for a, b in zip(after, before, strict=True)}
    return changes


def _momentum_changes(op: System, group: SymmetryGroup) -> set[int]:
    """Return the momenta that an operator may add, from its terms' Fourier series."""
    terms, cell = op.terms_in(group.rotation), group.cell or group.length
    if terms is None:
        return set(range(group.cells))
    series: dict[tuple, Array] = collections.defaultdict(
        lambda: np.zeros(group.cells, dtype=complex)
    )
    for sites, matrix in terms.terms:
        place = sites[0] // cell
        shape = tuple((site - place * cell) % group.length for site in sites)
        entries = matrix.tocoo()
        for row, column, value in zip(
            entries.row, entries.col, entries.data, strict=True
        ):
            series[shape, row, column][place] += value
    table = np.reshape([*series.values()], (-1, group.cells))
    noise = _ROUNDED_PHASE * np.abs(table).sum(axis=1, keepdims=True)
    present = (np.abs(np.fft.fft(table)) > noise).any(axis=0)
    return {*np.flatnonzero(present).tolist(), *[0] * bool(terms.constant)}


def _flip_factors(terms: LocalSum, group: SymmetryGroup) -> dict[Move, complex]:
    """Return the sign that an operator takes under each flip, where it takes one."""
    factors: dict[Move, complex] = {}
    for flip in itertools.starmap(group.flip, group.flips):
        signs = {1} if terms.constant else {1, -1}
        for sites, matrix in _distinct(terms.terms, group.dims):
            image = relabelled_entries(group.dims, flip, sites, matrix)
            signs = {x for x in signs if not (image != x * matrix).nnz}
        if signs:
            factors[flip] = min(signs)
    return factors


def _selection_rule(
    terms: LocalSum,
) -> Callable[[SymmetrySector, SymmetrySector], bool]:
    """Return whether an operator A may have entries from one sector to another.

    Only the mean of g A g† counts, over the moves g of the sites that both have and
    weighted by their eigenvalues. A random linear function shows if that is zero.
    """
    generator = np.random.default_rng(0)
    weight = functools.cache(lambda *_: complex(*generator.normal(size=2)))
    values = []
    for _, matrix in terms.terms:
        entries = matrix.tocoo()
        values.append(
            entries.data @ list(map(weight, entries.row.tolist(), entries.col.tolist()))
        )

    @functools.cache
    def moved(image: tuple[int, ...]) -> complex:
        places = (tuple(image[k] for k in sites) for sites, _ in terms.terms)
        return terms.constant + np.dot(values, list(map(weight, places)))

    noise = _ROUNDED_PHASE * (terms.magnitude + abs(terms.constant))

    def joins(source: SymmetrySector, target: SymmetrySector) -> bool:
        theirs, same = dict(source.elements), source.group.move().levels
        shared = [
            (g, x) for g, x in target.elements if g.levels == same and g in theirs
        ]
        mean = np.mean([theirs[g] / x * moved(tuple(g.image)) for g, x in shared])
        return bool(abs(mean) > noise)

    return joins


class _Changes(NamedTuple):
    """What an operator may do to the quantum numbers."""

    labels: set[Label]
    momenta: set[int]
    flips: dict[Move, complex]
    #: Whether permutations of the sites allow it to lead from one sector to another.
    joins: Callable[[SymmetrySector, SymmetrySector], bool] = lambda *_: True


def _changes(op: System, group: SymmetryGroup, grading: Grading) -> _Changes | None:
    """Return that, if it can be read from the operator's terms or entries."""
    if terms := op.terms_in(group.rotation) if op.has_narrow_terms else None:
        return _Changes(
            label_changes(terms.all_terms, grading),
            _momentum_changes(op, group),
            _flip_factors(terms, group),
            *[_selection_rule(terms)] * bool(group.permutations),
        )
    if not (group.is_ordinary and isinstance(op.form, Explicit)):
        return None
    whole = range(op.length), as_scipy(op.form.data)
    return _Changes(label_changes([whole], grading), {*range(group.cells)}, {})


def shared_with(sector: SymmetrySector) -> SymmetryGroup:
    """Return the symmetries that take a sector to itself, and the diagonal ones."""
    group, moves = sector.group, dict(sector.elements)
    plain = [move for move in moves if move == group.move(move.shift, move.reverse)]
    if named := list(zip(group.permutations, group.named_moves, strict=True)):
        plain = []
    shifts = [move.shift for move in plain if move.shift and not move.reverse]
    return dataclasses.replace(
        group,
        cell=min(shifts, default=None),
        mirror=min((move.shift for move in plain if move.reverse), default=None),
        flips=tuple(flip for flip in group.flips if group.flip(*flip) in moves),
        site_charges=(),
        permutations=tuple(each for each, move in named if move in moves),
    )


class Partition:
    """The sectors of a system under some symmetries, listed when they are reached."""

    def __init__(self, system: System, group: SymmetryGroup) -> None:
        self.system, self.group, self._grading = system, group, Grading(group)
        self._by_charges: dict[Label, list[LabelledSector]] = {}
        self._changes: dict[System, _Changes | None] = {}
        self._every: Sequence[Subspace] = []
        moves = (
            group.cells > 1
            or group.mirror is not None
            or group.flips
            or group.permutations
        )
        if not (moves or self._grading.rows):
            self._every = [WholeSpace(system)]

    def every(self) -> Sequence[Subspace]:
        """Return all the sectors, or the whole space if there is no symmetry."""
        if not self._every:
            listed: dict[Label, list[LabelledSector]] = collections.defaultdict(list)
            for sector in select(self.system, self.group):
                listed[sector.labels.get("charges", ())].append(sector)
            # Sectors are told apart by identity, so those given out must stay.
            self._by_charges = listed | self._by_charges
            self._every = [x for each in self._by_charges.values() for x in each]
        return self._every

    def _with_label(self, label: Label) -> list[LabelledSector]:
        group, charges = self.group, label[: len(self.group.charges)]
        pairs = zip(charges, group.charges, strict=True)
        if not all(0 <= total <= group.dims.largest_total(row) for total, row in pairs):
            return []
        if charges not in self._by_charges and not self._every:
            self._by_charges[charges] = select(self.system, group, charges=charges)
        return [x for x in self._by_charges[charges] if x.numbers.label == label]

    def _momentum(self, sector: SymmetrySector) -> int:
        shift, cells = self.group.move(-(self.group.cell or 0)), self.group.cells
        value = next(value for move, value in sector.elements if move == shift)
        return round(cmath.phase(value) / math.tau * cells) % cells

    def _reached(self, source: SymmetrySector, op: System) -> Sequence[Subspace]:
        group, grading = self.group, self._grading
        if op not in self._changes:
            self._changes[op] = _changes(op, group, grading)
        if (changes := self._changes[op]) is None:
            return self.every()
        if isinstance(source, LabelledSector):
            had = {source.numbers.label}
        else:
            had = sector_labels(source.basis, grading)
        labels = sorted({grading.sum(a, b) for a in had for b in changes.labels})
        momenta = {(self._momentum(source) + k) % group.cells for k in changes.momenta}
        sectors = (sector for label in labels for sector in self._with_label(label))
        flips = changes.flips
        parities = {g: flips[g] * value for g, value in source.elements if g in flips}
        return [
            sector
            for sector in sectors
            if self._momentum(sector) in momenta
            and changes.joins(source, sector)
            and all(splitting.fits(x, parities.get(g)) for g, x in sector.elements)
        ]

    def reached(self, source: Subspace, *ops: System) -> list[Subspace]:
        """Return the sectors to which every one of the operators may take a source.

        The shift of these symmetries must keep that.
        """
        if not isinstance(source, SymmetrySector) or len(self._every) == 1:
            return list(self._every)
        first, *others = (self._reached(source, op) for op in ops)
        return [x for x in first if all(x in each for each in others)]
