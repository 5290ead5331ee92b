"""The grading of a group with conserved operators that a user has named.

A few charges are counted and joined by halves, as any others are. With many, or with
other quantities, the words of a label are listed site by site, and so is a dimension.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...base import limits, planner
from ...base.arrays import Array
from ...base.caching import cached_property
from ..symmetry.group import SymmetryGroup
from ..symmetry.moves import Move, Word
from ..symmetry.quantities import Diagonal
from .actions import Actions, string_values
from .basis import BYTES_PER_STATE, SELECT, OrbitBasis
from .counting import Allowed, Grading, Label
from .orbits import Elements, Orbits
from .packing import packing
from .pruning import Condition, Listing, Table, looked_up

#: The routes to the words of a label.
COUNTED, PRUNED = "counted", "pruned"
# Counting goes through every label, so it needs few charges, and few labels: in all, or
# beside the words that it saves listing.
_MOST_COUNTED, _FEW_LABELS, _MOST_LABELS, _WORDS_PER_LABEL = 6, 3000, 10**5, 1000

_actions = functools.lru_cache(maxsize=8)(Actions)


class ConservedGrading(Grading):
    """Labels are as `Conserved` describes them. One with None in it is a *pattern*."""

    def __init__(self, group: SymmetryGroup, bounds: Sequence[int | None] = ()) -> None:
        super().__init__(group, bounds)
        assert group.conserved
        self._group, self._conserved = group, group.conserved
        self._paulis, self._pack = group.conserved.paulis, packing(group.dims)
        #: The length of a label without its signs.
        self._width = len(self.charges) + len(self._conserved.diagonals)
        self._listing = functools.lru_cache(maxsize=4)(self._new_listing)
        self._all_orbits = functools.lru_cache(maxsize=4)(self._list_orbits)
        self._sizes: dict[Label, float] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return ConservedGrading, self._arguments

    @cached_property
    def is_counted(self) -> bool:
        if self._paulis or self._width > len(self.charges):
            return False
        labels, bounds = self.most_labels(), self._arguments[1]
        ways = {COUNTED: float(labels), PRUNED: float(_FEW_LABELS)}
        if self._width > _MOST_COUNTED or labels > _MOST_LABELS:
            ways[COUNTED] = math.inf
        elif labels > _FEW_LABELS:
            pattern = *bounds, *[None] * (self._width - len(bounds))
            words = self._listing(pattern, self.anything).expected
            ways[PRUNED] = words / _WORDS_PER_LABEL
        route = planner.cheapest(ways)
        planner.note(f"The words of {self._width} charges", route)
        return route == COUNTED

    def _new_listing(self, pattern: Label, allowed: Allowed) -> Listing:
        """Return the listing of the least words of the strings' orbits."""
        conditions = []
        terms: list[Table]
        for (table, order), total in zip(self.charges, pattern, strict=False):
            if total is not None:
                terms = [
                    ([k], np.array(row)) for k, row in enumerate(table) if any(row)
                ]
                conditions.append(Condition(terms, total, order=order))
        codes = pattern[len(self.charges) :]
        for Q, code in zip(self._conserved.diagonals, codes, strict=True):
            for part in () if code is None else (np.real, np.imag):
                terms = [(k, part(x)) for k, x in Q.tables if part(x).any()]
                conditions.append(Condition(terms, float(part(code)), Q.tolerance))
        if self._paulis:
            are_pivots = self._pack.levels(np.array(self._paulis.pivots))
            pairs = zip(allowed, are_pivots, strict=True)
            allowed = tuple((0,) if is_pivot else levels for levels, is_pivot in pairs)
        return Listing(self.dims, allowed, conditions)

    def words_of(self, label: Label) -> Listing:
        """Return the listing of the words that fit a label or a pattern."""
        return self._listing(label[: self._width], self.anything)

    def labels_at(self, words: Array, pattern: Label) -> dict[Label, Word]:
        """Return the labels that `words` give a pattern, each with one of them."""
        skipped, columns = self._conserved.loose, {}
        for place, (table, order) in enumerate(self.charges):
            if pattern[place] is None and place not in skipped:
                totals = self._pack.totals(
                    self.dims.padded(table).astype(np.int64), words
                )
                columns[place] = totals % order if order else totals
        diagonals = dict(enumerate(self._conserved.diagonals, len(self.charges)))
        for place, Q in diagonals.items():
            if pattern[place] is None:
                columns[place] = looked_up(self.dims, Q.tables, words)
        which, firsts = np.zeros(len(words), dtype=np.int64), np.arange(len(words))[:1]
        for place, column in columns.items():
            if place in diagonals:
                column = np.round(column / diagonals[place].tolerance * 10)
                column = np.unique(column, return_inverse=True)[1]
            joined = which * (column.max(initial=0) + 1) + column
            _, firsts, which = np.unique(joined, return_index=True, return_inverse=True)
        found = {}
        for first, word in zip(
            firsts, self._pack.levels(words[firsts]).tolist(), strict=True
        ):
            label = list(pattern)
            for place, column in columns.items():
                own = column[first].item()
                label[place] = (
                    diagonals[place].code_near(own) if place in diagonals else own
                )
            found[tuple(label)] = tuple(word)
        return found

    def fitting(self, pattern: Label) -> Iterator[dict[Label, Word]]:
        """Yield the labels that fit a pattern, in runs that may repeat some."""
        if self.is_counted:
            yield {
                label: word
                for label, word in self.labels().items()
                if all(a in (None, b) for a, b in zip(pattern, label, strict=True))
            }
            return
        sizes = [charge.largest + 1 for charge in self.charges]
        most = math.prod(
            sizes[k] if k < len(sizes) else math.inf
            for k, code in enumerate(pattern)
            if code is None and k not in self._conserved.loose
        )
        seen: set[Label] = set()
        for words in self.words_of(pattern).runs():
            yield (found := self.labels_at(words, pattern))
            seen.update(found)
            if len(seen) == most:
                return

    def example(self, label: Label) -> Word | None:
        return next(self.fitting(label), {}).get(label)

    def moved(self, move: Move, label: Label, word: Word) -> Label | None:
        if move == self._identity:
            return label
        pairs = zip(self.charges, label, strict=False)
        fixed = tuple(charge for charge, total in pairs if total is not None)
        if not _actions(self._group, fixed).acts(move):
            return None
        image = move.moved(word)
        totals = zip(self.label(image), label, strict=False)
        result: list[Any] = [None if old is None else new for new, old in totals]
        for Q in self._conserved.diagonals:
            [total] = looked_up(self.dims, Q.tables, self._pack.word(image))
            result.append(Q.code_near(total))
        if paulis := self._paulis:
            words = self._pack.word(word)
            values = string_values(self._group, paulis, move, words, label[-1])
            assert values is not None
            result.append(sum(1 << k for k in np.flatnonzero(values.real < 0).tolist()))
        return tuple(result)

    def orbits(
        self, label: Label, elements: Elements, keeps_all: bool = False
    ) -> Orbits:
        signs = label[-1] if self._paulis else 0
        return Orbits(self._pack, elements, keeps_all, self._paulis, signs)

    def _extreme_sums(self, words: Array) -> Array:
        """Return a row for each diagonal: its sums of least and greatest parts."""
        rows = []
        for Q in self._conserved.diagonals:
            sums = looked_up(self.dims, Q.tables, words)
            ends = (
                f(x) for x in (sums.real, sums.imag) for f in (np.argmin, np.argmax)
            )
            rows.append(sums[[*ends]])
        return np.reshape(rows, (-1, 4))

    def _require_one_value(self, label: Label, sums: Array) -> None:
        """Refuse a label if the `sums` of a diagonal, a row for each, differ."""
        named = self._conserved.quantities.items()
        diagonals = [(name, Q) for name, Q in named if isinstance(Q, Diagonal)]
        codes = label[len(self.charges) :]
        for (name, Q), code, row in zip(diagonals, codes, sums, strict=True):
            Q.require_one_value(code, row, f"conserved[{name!r}]")

    def _list_orbits(
        self, label: Label, allowed: Allowed, moves: tuple[Move, ...]
    ) -> tuple[Array, Array]:
        """Return the least word of every orbit, and how many moves keep each."""
        listing = self._listing(label, allowed)
        states = listing.expected / len(moves)
        what = f"A basis of about {states:.2g} states"
        limits.require_memory(states * BYTES_PER_STATE, what, SELECT)
        orbits = self.orbits((*label, 0), [(move, 1) for move in moves], keeps_all=True)
        loops = orbits.loops(listing.expected / 8)
        runs = listing.map(lambda x: (orbits.sifted(x, loops), self._extreme_sums(x)))
        if runs:
            self._require_one_value(label, np.hstack([sums for _, sums in runs]))
        pieces = [piece for piece, _ in runs]
        nothing = np.zeros(0, dtype=np.int64), np.zeros(0)
        words, counts = map(np.concatenate, zip(nothing, *pieces, strict=True))
        if allowed == self.anything:
            self._sizes[label] = round((len(moves) / counts).sum())
        order = np.argsort(words)
        return words[order], counts[order]

    def listed(
        self, label: Label, allowed: Allowed, orbits: Orbits
    ) -> OrbitBasis | None:
        if self.is_counted:
            return None
        moves = tuple(move for move, _ in orbits.elements)
        found = self._all_orbits(label[: self._width], allowed, moves)
        return OrbitBasis(orbits, *orbits.not_zero(*found))

    def dimension(self, label: Label, elements: Elements, allowed: Allowed) -> int:
        if self.is_counted:
            return super().dimension(label, elements, allowed)
        return len(self.listed(label, allowed, self.orbits(label, elements)) or ())

    def size(self, label: Label) -> float:
        if self.is_counted:
            return super().size(label)
        if (key := label[: self._width]) not in self._sizes:
            self._sizes[key] = sum(self.words_of(label).map(len))
        return self._sizes[key]


def grading_of(group: SymmetryGroup, bounds: Sequence[int | None] = ()) -> Grading:
    """Return the grading of any group."""
    return (ConservedGrading if group.conserved else Grading)(group, bounds)
