"""The values of the diagonal symmetries, and dimensions by the character formula."""

import functools
import math
import operator
from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from ..symmetry.group import SymmetryGroup
from ..symmetry.moves import Move
from .packing import packing

# The values of the charges, and then the exponents of the diagonal parities.
Label = tuple[int, ...]
# The levels that each site may have.
Allowed = tuple[tuple[int, ...], ...]


class Grading:
    """The diagonal symmetries. Charges over their `bounds` are left out of sums."""

    def __init__(self, group: SymmetryGroup, bounds: Sequence[int | None] = ()) -> None:
        dims = self.dims = group.dims
        self.length, self._identity = group.length, group.move()
        #: The value on each level of each symmetry, and its order: 0 for a charge.
        self.rows = [
            *group.charges,
            *(exponents for exponents, _ in group.diagonal_parities),
        ]
        self.orders = [0] * len(group.charges) + [
            order for _, order in group.diagonal_parities
        ]
        self._bounds = {i: most for i, most in enumerate(bounds) if most is not None}
        self.anything: Allowed = tuple(
            tuple(dims.levels_of(k)) for k in range(self.length)
        )
        #: Gives the label of a word from its counts of levels, as a tuple.
        self.label = functools.cache(self._label)
        #: Gives the `sum` of two labels, or None if that is over the bounds.
        self.bounded_sum = functools.cache(self._add)
        self._cycle = functools.cache(self._fillings)
        self._polynomial = functools.cache(self._expand)
        self.traces = functools.lru_cache(maxsize=2**12)(self._traces)

    def _label(self, counts: Sequence[int]) -> Label:
        totals = (sum(map(operator.mul, row, counts)) for row in self.rows)
        pairs = zip(totals, self.orders, strict=True)
        return tuple(total % order if order else total for total, order in pairs)

    def _add(self, a: Label, b: Label) -> Label | None:
        total = self.sum(a, b)
        over = any(total[i] > bound for i, bound in self._bounds.items())
        return None if over else total

    def _of_levels(self, levels: Sequence[int]) -> Label:
        return self.label(tuple(map(levels.count, range(self.dims.levels))))

    def sum(self, a: Label, b: Label, sign: int = 1) -> Label:
        """Return the label of two parts together; with the sign -1, of a less b."""
        triples = zip(a, b, self.orders, strict=True)
        return tuple((x + sign * y) % n if n else x + sign * y for x, y, n in triples)

    def distinct_labels(
        self, words: Array, sites: Sequence[int] | None = None
    ) -> tuple[list[Label], Array, Array]:
        """Return the labels of packed words, a word with each, and which each word has.

        They are those of some `sites`, or of all.
        """
        pack, every = packing(self.dims), range(self.length)
        chosen = np.isin(every, every if sites is None else sites)
        which, totals = np.zeros(len(words), dtype=np.int64), []
        for row, order in zip(self.rows, self.orders, strict=True):
            total = pack.totals(
                chosen[:, None] * self.dims.by_site(row).astype(np.int64), words
            )
            totals.append(total % order if order else total)
            joined = which * (totals[-1].max(initial=0) + 1) + totals[-1]
            which = (np.cumsum(np.bincount(joined) > 0, dtype=np.int64) - 1)[joined]
        examples = np.zeros(which.max(initial=-1) + 1, dtype=np.int64)
        examples[which] = np.arange(len(words))
        labels = [tuple(int(total[k]) for total in totals) for k in examples]
        return labels, examples, which

    def most_labels(self) -> float:
        """Return a bound on the number of labels that the sums hold."""
        sizes = [
            order
            or min(self._bounds.get(i, math.inf), self.dims.largest_total(row)) + 1
            for i, (row, order) in enumerate(zip(self.rows, self.orders, strict=True))
        ]
        return min(
            math.prod(sizes), math.comb(self.length + self.dims.levels - 1, self.length)
        )

    def labels(self) -> dict[Label, tuple[int, ...]]:
        """Return every label, ascending, with the level counts of one of its words."""
        counts_of = {self._of_levels([]): (0,) * self.dims.levels}
        steps = [self._of_levels([a]) for a in range(self.dims.levels)]
        for levels in self.anything:
            counts_of = {
                total: (*counts[:a], counts[a] + 1, *counts[a + 1 :])
                for label, counts in counts_of.items()
                for a in levels
                if (total := self.bounded_sum(label, steps[a])) is not None
            }
        return dict(sorted(counts_of.items()))

    def _expand(self, cycles: tuple) -> dict[Label, complex]:
        if not cycles:
            return {self._of_levels([]): 1}
        result: dict[Label, complex] = {}
        for label, weight in self._polynomial(cycles[:-1]).items():
            for step, phase in cycles[-1]:
                if (total := self.bounded_sum(label, step)) is not None:
                    result[total] = result.get(total, 0) + weight * phase
        return result

    def _traces(self, move: Move, allowed: Allowed) -> dict[Label, complex]:
        """Return the trace of a move over the words of each label."""
        image, seen, cycles = move.image, set(), []
        for first in range(self.length):
            size, site = 0, first
            while site not in seen:
                seen.add(site)
                size, site = size + 1, image[site]
            if size:
                ways = self._cycle(move.levels, move.phases, size, allowed[first])
                cycles.append(ways)
        return self._polynomial(tuple(sorted(cycles, key=hash)))

    def _fillings(
        self, levels: tuple, phases: tuple, size: int, firsts: tuple
    ) -> tuple:
        """Return the label and phase of each way to fill a cycle of sites unchanged."""
        ways = []
        for first in firsts:
            path = [first]
            for _ in range(size):
                path.append(levels[path[-1]])
            if path.pop() == first:
                ways.append((self._of_levels(path), math.prod(phases[a] for a in path)))
        return tuple(ways)

    def sizes(self) -> dict[Label, float]:
        """Return the number of words with each label."""
        traces = self.traces(self._identity, self.anything)
        return {label: trace.real for label, trace in traces.items()}

    def dimension(
        self, label: Label, elements: Sequence[tuple[Move, complex]], allowed: Allowed
    ) -> int:
        """Return the dimension on which the moves have these eigenvalues."""
        total = sum(self.traces(g, allowed).get(label, 0) / x for g, x in elements)
        return round(complex(total).real / len(elements))
