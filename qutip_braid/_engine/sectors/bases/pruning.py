"""Listing the words that meet some conditions, site by site.

A part of a word is dropped as soon as some condition is out of its reach. The sites are
taken in an order that completes the conditions early, whatever their numbering.

The reach of a sum is at first a range. If few of the parts in range lead to a word, as
with uneven weights, the sums that the last sites can make are listed too.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base import limits, routes
from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.sites import Sites
from ...base.threads import mapped
from . import orbits
from .counting import Allowed
from .packing import packing

#: The sites of a diagonal term, and its value in each of their states.
Table = tuple[Sequence[int], Array]
# The parts of words that stand for all, in an estimate.
_SAMPLE = 2**11
# A listing that meets more parts of words takes minutes.
_MOST_PARTS = 5e9
# The runs into which the work is cut for the threads.
_RUNS = 16
_SIEVED = "sieved"
# The last sites' sums are listed if a listing meets more than `_FEW_PARTS` parts, and
# more than `_PARTS_PER_WORD` for each word. A list has at most `_MOST_SUMS`.
_FEW_PARTS, _PARTS_PER_WORD, _MOST_SUMS = 1e5, 100, 2**22
_BYTES_PER_SUM = 200


class Condition(NamedTuple):
    """A sum of real `terms` is `target`, to a `tolerance` or modulo an `order`."""

    terms: Sequence[Table]
    target: float
    tolerance: float = 0
    order: int = 0


def looked_up(dims: Sites, terms: Sequence[Table], words: Array) -> Array:
    """Return the sum of some diagonal terms, for each word."""
    pack, total = packing(dims), np.zeros(len(words))
    for sites, table in terms:
        index: Any = 0
        for site in sites:
            index = index * dims.sizes[site] + (
                words >> pack.places[site] & pack.masks[site]
            )
        total = total + table.take(index)
    return total


def _order_of_sites(length: int, conditions: Sequence[Condition]) -> list[int]:
    """Return the sites, so that the condition nearest to its end is always next."""
    left = [{k for sites, _ in x.terms for k in sites} for x in conditions]
    # Without the sums, the terms of one long sum would be in no order.
    parts = [set(sites) for x in conditions for sites, _ in x.terms if len(sites) > 1]
    order: list[int] = []
    while left := [x for x in left if x]:
        nearest = min(left, key=len)
        pieces = (x for x in parts if x and x <= nearest)
        new = min(pieces, key=len, default=nearest)
        order += sorted(new)
        left, parts = [x - new for x in left], [x - new for x in parts]
    return order + [site for site in range(length) if site not in order]


def _eliminated(
    dims: Sites, order: list[int], parities: Sequence[Condition]
) -> list[Condition]:
    """Return the same conditions modulo 2, such that no two end on the same level."""
    places = [(site, level) for site in order for level in range(dims.sizes[site])]
    bits = {place: 2 << k for k, place in enumerate(places)}
    rows: dict[int, int] = {}
    for terms, target, _, _ in parities:
        row = (int(target) + sum(int(table[0]) for _, table in terms)) % 2
        for [site], table in terms:
            odd = np.flatnonzero((table - table[0]) % 2).tolist()
            row += sum(bits[site, level] for level in odd)
        while row.bit_length() in rows and row:
            row ^= rows[row.bit_length()]
        rows[row.bit_length()] = row
    result = []
    for row in rows.values():
        tables = (
            ([k], np.array([bool(row & bits[k, a]) for a in range(dims.sizes[k])]) + 0)
            for k in order
        )
        result.append(Condition([x for x in tables if x[1].any()], row & 1, order=2))
    return result


class _Sieve:
    """A test that passes numbers within `slack` of some integers, and few others."""

    def __init__(self, integers: Array, slack: int) -> None:
        self._width = 2 * slack or 1
        self._cells = np.zeros(16 * len(integers) + 1, dtype=bool)
        for ends in integers - slack, integers + slack:
            self._cells[self._cell(ends)] = True

    def _cell(self, numbers: Array) -> Array:
        return np.floor(numbers / self._width).astype(np.int64) % len(self._cells)

    def passes(self, numbers: Array) -> Array:
        return self._cells.take(self._cell(numbers))


@functools.lru_cache(maxsize=2)
def _sieves(
    tables: tuple[tuple[float, ...], ...], slack: int, most: int
) -> list[_Sieve]:
    """Return sieves for the sums that the first 0, 1, 2, ... `tables` can make."""
    sieves, left = [_Sieve(sums := np.zeros(1), slack)], 4 * most
    for table in tables:
        if len(sums) * len(table) > min(most, left):
            break
        sums = np.unique(np.add.outer(table, sums))
        left -= len(sums)
        sieves.append(_Sieve(sums, slack))
    return sieves


class _Check(NamedTuple):
    """The `terms` of a condition that one site completes, and what the sum may be."""

    number: int
    terms: list[Table]
    low: float
    high: float
    is_last: bool
    #: Any sieve for what the later terms must add, in units of the tolerance.
    rest: _Sieve | None = None


class _Survey(NamedTuple):
    """About how many words there are, and how many parts of words a listing meets."""

    words: float
    parts: float
    #: Some of the words, and whether those are all.
    sample: Array
    is_whole: bool


# Parts of words, and the sum so far of each condition that has begun and not ended.
_Front = tuple[Array, dict[int, Array]]


def _some(front: _Front, chosen: Any) -> _Front:
    return front[0][chosen], {k: x[chosen] for k, x in front[1].items()}


class Listing:
    """The words of `allowed` levels that meet all the `conditions`."""

    def __init__(
        self, dims: Sites, allowed: Allowed, conditions: Sequence[Condition]
    ) -> None:
        self._dims, self._order = dims, _order_of_sites(dims.length, conditions)
        # With its one level put in, a site no longer delays a condition modulo 2.
        self._order.sort(key=lambda site: len(allowed[site]) > 1)
        parities = _eliminated(
            dims, self._order, [x for x in conditions if x.order == 2]
        )
        self._conditions = parities + [x for x in conditions if x.order != 2]
        places = packing(dims).places
        self._levels = [
            np.array(allowed[k], np.int64) << places[k] for k in self._order
        ]
        self._checks: list[list[_Check]] = [[] for _ in self._order]
        steps = np.argsort(self._order).tolist()
        for number, (terms, target, tolerance, _) in enumerate(self._conditions):
            ending: dict[int, list[Table]] = {} if terms else {0: []}
            for term in terms:
                ending.setdefault(max(steps[k] for k in term[0]), []).append(term)
            low, high, last = target - tolerance, target + tolerance, max(ending)
            for step, own in sorted(ending.items(), reverse=True):
                self._checks[step].append(_Check(number, own, low, high, step == last))
                low -= sum(table.max() for _, table in own)
                high -= sum(table.min() for _, table in own)

    def _add_sieves(self, number: int, most: int) -> None:
        """Give a condition's last checks the sums of at most `most` values."""
        terms, _, tolerance, _ = self._conditions[number]
        own = [
            (checks, place)
            for checks in reversed(self._checks)
            for place, check in enumerate(checks)
            if check.number == number
        ]
        # Terms count as independent, so a sieve may hold sums that no word has.
        tables = (x / (tolerance or 1) for c, k in own for _, x in c[k].terms)
        rounded = tuple(tuple(np.unique(np.round(x))) for x in tables)
        sieves, later = _sieves(rounded, (len(terms) + 2) * bool(tolerance), most), 0
        for checks, k in own:
            if 0 < later < len(sieves):
                checks[k] = checks[k]._replace(rest=sieves[later])
            later += len(checks[k].terms)

    def _longer(self, step: int, front: _Front) -> _Front:
        """Return the parts that are one site longer, and can still be completed."""
        levels = self._levels[step]
        words = np.bitwise_or.outer(levels, front[0]).ravel()
        sums = {k: np.tile(x, len(levels)) for k, x in front[1].items()}
        kept: Any = True
        for number, terms, low, high, is_last, rest in self._checks[step]:
            _, target, tolerance, order = self._conditions[number]
            total = sums.pop(number, 0) + looked_up(self._dims, terms, words)
            if not order:
                kept = kept & (total >= low) & (total <= high)
                if rest:
                    kept = kept & rest.passes((target - total) / (tolerance or 1))
            elif is_last:
                kept = kept & (total.astype(np.int64) % order == low)
            if not is_last:
                sums[number] = total
        return (
            (words, sums)
            if np.all(kept)
            else _some((words, sums), np.flatnonzero(kept))
        )

    def _grown(self, first: int, front: _Front) -> Iterator[Array]:
        for step in range(first, len(self._order)):
            if (size := len(front[0])) > 1 and size * len(
                self._levels[step]
            ) > 2 * orbits.PIECE:
                for half in slice(size // 2), slice(size // 2, None):
                    yield from self._grown(step, _some(front, half))
                return
            if not len((front := self._longer(step, front))[0]):
                return
        yield front[0]

    @cached_property
    def _survey(self) -> _Survey:
        first = self._sampled()
        is_wasteful = first.parts > max(_FEW_PARTS, _PARTS_PER_WORD * first.words)
        if not (is_wasteful or routes.is_forced(_SIEVED)):
            return first
        routes.taking(_SIEVED)
        # The two ends of the chain then share the work.
        room = min(limits.settings.memory_limit / _BYTES_PER_SUM, _MOST_SUMS)
        most = min(2 ** round(math.log2(first.parts) / 2 + 1), int(room))
        for number, condition in enumerate(self._conditions):
            if not condition.order:
                self._add_sieves(number, most)
        return self._sampled()

    def _sampled(self) -> _Survey:
        generator, weight, parts = np.random.default_rng(0), 1.0, 0.0
        front: _Front = np.zeros(1, dtype=np.int64), {}
        for step, levels in enumerate(self._levels):
            if (size := len(front[0])) > _SAMPLE:
                weight *= size / _SAMPLE
                front = _some(front, generator.permutation(size)[:_SAMPLE])
            parts += weight * len(front[0]) * len(levels)
            front = self._longer(step, front)
        return _Survey(weight * len(front[0]), parts, front[0], weight == 1)

    @property
    def expected(self) -> float:
        """About how many words there are."""
        return self._survey.words

    def _require_quick(self) -> None:
        if (parts := self._survey.parts) > _MOST_PARTS:
            raise limits.Refusal(
                f"Listing these states takes about {parts:.1g} steps, which is too "
                "large a job. Fix more of the conserved values, or use fewer sites."
            )

    def runs(self) -> Iterator[Array]:
        """Yield the words in runs, none of which is empty. Some may come twice."""
        if len(sample := self._survey.sample):
            yield sample
        if not self._survey.is_whole:
            self._require_quick()
            yield from self._grown(0, (np.zeros(1, dtype=np.int64), {}))

    def map(self, function: Callable[[Array], Any]) -> list[Any]:
        """Return what `function` makes of each of some ascending runs of the words."""
        if self._survey.is_whole:
            return [function(np.sort(words)) for words in self.runs()]
        self._require_quick()
        front: _Front = np.zeros(1, dtype=np.int64), {}
        step = 0
        while step < len(self._order) and 0 < len(front[0]) < _SAMPLE:
            step, front = step + 1, self._longer(step, front)
        count = int(min(self.expected / orbits.PIECE + 1, _RUNS))

        def of_run(number: int) -> list[Any]:
            runs = self._grown(step, _some(front, slice(number, None, count)))
            return [function(np.sort(words)) for words in runs]

        return list(itertools.chain(*mapped(of_run, range(count))))
