"""The values of the diagonal symmetries, and dimensions by the character formula."""

import functools
import math
from collections.abc import Sequence

from .discovery import Found
from .moves import Move

# The values of the charges, and then the exponents of the diagonal parities.
Label = tuple[int, ...]
# The levels that each site may have.
Allowed = tuple[tuple[int, ...], ...]


class Grading:
    """The diagonal symmetries. Charges over their `bounds` are left out of sums."""

    def __init__(self, found: Found, bounds: Sequence[int | None] = ()) -> None:
        self.N, self.length = found.N, found.length
        #: The value on each level of each symmetry, and its order: 0 for a charge.
        self.rows = [*found.charges, *(exponents for exponents, _ in found.clocks)]
        self.orders = [0] * len(found.charges) + [order for _, order in found.clocks]
        self._bounds = [
            (i, bound) for i, bound in enumerate(bounds) if bound is not None
        ]
        self.anything: Allowed = (tuple(range(self.N)),) * self.length
        self._sum = functools.cache(self._add)
        self._cycle = functools.cache(self._fillings)
        self._polynomial = functools.cache(self._expand)
        self.traces = functools.lru_cache(maxsize=2**12)(self._traces)

    def label(self, counts: Sequence[int]) -> Label:
        """Return the label of a word with these counts of levels."""
        totals = (
            sum(q * n for q, n in zip(row, counts, strict=True)) for row in self.rows
        )
        return tuple(
            x % n if n else x for x, n in zip(totals, self.orders, strict=True)
        )

    def _add(self, a: Label, b: Label) -> Label | None:
        triples = zip(a, b, self.orders, strict=True)
        total = tuple((x + y) % n if n else x + y for x, y, n in triples)
        return None if any(total[i] > bound for i, bound in self._bounds) else total

    def _of_levels(self, levels: Sequence[int]) -> Label:
        return self.label([levels.count(a) for a in range(self.N)])

    def most_labels(self) -> float:
        """Return a bound on the number of labels that the sums hold."""
        bounds, charges = dict(self._bounds), self.orders.count(0)
        sizes = [
            order or min(bounds.get(i, math.inf), max(row) * self.length) + 1
            for i, (row, order) in enumerate(zip(self.rows, self.orders, strict=True))
        ]
        return (
            min(math.prod(sizes), math.comb(self.length + self.N - 1, self.N - 1))
            if charges
            else math.prod(sizes)
        )

    def labels(self) -> dict[Label, tuple[int, ...]]:
        """Return every label, ascending, with the level counts of one of its words."""
        found = {self._of_levels([]): (0,) * self.N}
        steps = [self._of_levels([a]) for a in range(self.N)]
        for _ in range(self.length):
            found = {
                total: (*counts[:a], counts[a] + 1, *counts[a + 1 :])
                for label, counts in found.items()
                for a, step in enumerate(steps)
                if (total := self._sum(label, step)) is not None
            }
        return dict(sorted(found.items()))

    def _expand(self, cycles: tuple) -> dict[Label, complex]:
        if not cycles:
            return {self._of_levels([]): 1}
        result: dict[Label, complex] = {}
        for label, weight in self._polynomial(cycles[:-1]).items():
            for step, phase in cycles[-1]:
                if (total := self._sum(label, step)) is not None:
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
                cycles.append(
                    self._cycle(move.levels, move.phases, size, allowed[first])
                )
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

    def dimension(
        self, label: Label, elements: Sequence[tuple[Move, complex]], allowed: Allowed
    ) -> int:
        """Return the dimension on which the moves have these eigenvalues."""
        total = sum(
            self.traces(g, allowed).get(label, 0) / value for g, value in elements
        )
        return round(complex(total).real / len(elements))
