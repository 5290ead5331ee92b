"""Sums of few-site operators, written straight into CSR arrays."""

import collections
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.indices import digits, parity
from ...base.sites import Sites
from ...base.threads import spread
from .fermions import odd_words, signs_and_strings
from .placement import Term

# Candidate entries handled at once: the working arrays stay in cache.
_PIECE = 2**16


class Slots:
    """A term, with each row's off-diagonal entries padded to one number of slots."""

    def __init__(self, matrix: sp.csr_array, dims: Sites) -> None:
        size, span = dims.size, dims.length
        rows = np.repeat(np.arange(size), np.diff(matrix.indptr))
        off = (rows != matrix.indices) & (matrix.data != 0)
        rows, columns = rows[off], matrix.indices[off]
        self.counts = np.bincount(rows, minlength=size)
        slot = np.arange(len(rows)) - (np.cumsum(self.counts) - self.counts)[rows]
        self.diagonal = matrix.diagonal().astype(complex)
        self.values = np.zeros((self.counts.max(), size), dtype=complex)
        self.values[slot, rows] = matrix.data[off]
        self.columns = np.tile(np.arange(size), (len(self.values), 1))
        self.columns[slot, rows] = columns
        self.levels = dims.digits(np.arange(size))
        changed = self.levels[rows] != self.levels[columns]
        self.supports = digits(np.unique(changed @ 2 ** np.arange(span)[::-1]), 2, span)


class RowTable:
    """The rows of a sum of terms. Every matrix and block of a local sum comes from it.

    A row is named by the sum of each site's level times its entry of `places`. Each
    slot holds one entry of a row of one term, at the index ``starts[slot] + levels @
    weights[:, slot]`` of `values`. `steps` there leads from the row to the column.
    With fermions, `strings` there has the sum of the `bits` of the sites whose parity
    is a further factor.
    """

    def __init__(
        self, dims: Sites, terms: Sequence[Term], places: Array, bits: Array
    ) -> None:
        distinct = {id(matrix): (matrix, sites) for sites, matrix in terms}
        slots = {
            key: Slots(m, dims.part(sites)) for key, (m, sites) in distinct.items()
        }
        #: The sites of each term, and its slots.
        self.terms = [(sites, slots[id(matrix)]) for sites, matrix in terms]
        weights = np.zeros((dims.length, len(terms)), dtype=np.intp)
        values, steps = [np.zeros(0, complex)], [np.zeros(0, np.int64)]
        supports: list[int] = []
        owners, sizes, strings = [], [], [np.zeros(0, np.int64)]
        for number, (sites, each) in enumerate(self.terms):
            weights[list(sites), number] = dims.part(sites).strides
            names = each.levels @ places[list(sites)]
            values.append(each.values.ravel())
            if dims.has_fermions and len(each.values):
                rows = np.arange(len(names))
                signs, masks = signs_and_strings(dims, sites, rows, each.columns, bits)
                values[-1] = values[-1] * signs.ravel()
                strings.append(masks.ravel())
            steps.append((names[each.columns] - names).ravel())
            supports.extend(each.supports @ 2 ** np.array(sites, np.int64))
            owners += [number] * len(each.values)
            sizes += [len(names)] * len(each.values)
        #: Whether two terms can change the same sites, and so share an entry.
        self.has_repeats = len(set(supports)) < len(supports)
        self.values, self.steps = np.concatenate(values), np.concatenate(steps)
        self.strings = np.concatenate(strings) if any(map(np.any, strings)) else None
        #: The weights of each term, and of each slot.
        self.term_weights, self.weights = weights, weights[:, owners]
        #: The first index of each slot, and then the length of `values`.
        self.starts = np.cumsum([0, *sizes], dtype=np.int64)


class _Layout:
    """The indices of all rows in turn: row x has ``head[x // n] + tail[x % n]``.

    An index is a sum over the sites, so it splits into a part from the leading sites
    and a part from the trailing ones.
    """

    def __init__(self, dims: Sites, table: RowTable) -> None:
        length = dims.length
        # A last slot in every row, with a dummy entry, stands for the diagonal.
        self.values = np.append(table.values, 0)
        self.steps = np.append(table.steps, 0).astype(np.int32)
        by_slot = np.column_stack([table.weights, np.zeros(length, dtype=np.intp)])
        lead = length - 1
        while (
            lead and dims.count(range(lead - 1, length)) * len(table.starts) <= _PIECE
        ):
            lead -= 1
        head, tail = dims.part(range(lead)), dims.part(range(lead, length))
        self._head_levels = head.digits(np.arange(head.size))
        self._head_weights = by_slot[:lead]
        tail_levels = tail.digits(np.arange(tail.size))
        self.tail = tail_levels @ by_slot[lead:] + table.starts
        self.pieces = head.size
        self._strings = None if table.strings is None else np.append(table.strings, 0)
        if self._strings is not None:
            self._odd_heads = odd_words(head, 1 << np.arange(lead))
            self._odd_tails = odd_words(tail, 1 << np.arange(lead, length))[:, None]

    def give_signs(self, piece: int, index: Array, values: Array) -> None:
        """Multiply the `values` at `index` by the parities of their strings."""
        if self._strings is not None:
            odd = self._odd_tails | self._odd_heads[piece]
            values *= 1 - 2 * parity(self._strings.take(index) & odd)

    def index(self, piece: int) -> Array:
        return self.tail + self._head_levels[piece] @ self._head_weights


def row_totals(
    dims: Sites,
    parts: Sequence[tuple[Sequence[int], Array]],
    combine: np.ufunc = np.add,
) -> Array:
    """Return, for every row, the sum or the product of some tables on their sites."""
    kind = np.result_type(*(table for _, table in parts))
    total = np.full(1, combine.identity, dtype=kind)
    starting = collections.defaultdict(list)
    for sites, table in parts:
        if (table != combine.identity).any():
            starting[min(sites)].append((sites, table))
    # Sites join from the last, so most tables are added while the array is small.
    for first in reversed(range(dims.length)):
        total = np.concatenate([total] * dims.sizes[first])
        view = total.reshape(dims.sizes[first:])
        for sites, table in starting[first]:
            shape = [
                dims.sizes[k] if k in sites else 1 for k in range(first, dims.length)
            ]
            axes = sorted(range(len(sites)), key=sites.__getitem__)
            legs = table.reshape(dims.part(sites).sizes).transpose(axes)
            combine(view, legs.reshape(shape), out=view)
    return total


def sparse_of(entries: Array) -> sp.csr_array:
    """Return a small array as CSR, in a fraction of the time that SciPy takes."""
    rows, columns = (x.astype(np.int32) for x in entries.nonzero())
    starts = rows.searchsorted(np.arange(len(entries) + 1)).astype(np.int32)
    return sp.csr_array((entries[rows, columns], columns, starts), entries.shape)


def filling(matrix: sp.csr_array) -> float:
    """Return the mean number of entries in a row, off the diagonal."""
    count = np.count_nonzero(matrix.data) - np.count_nonzero(matrix.diagonal())
    return count / matrix.shape[0]


def entry_bound(dims: Sites, terms: Sequence[Term]) -> float:
    """Return a bound on the entries of the sum of the terms."""
    distinct = {id(matrix): matrix for _, matrix in terms}
    each = {key: filling(matrix) for key, matrix in distinct.items()}
    return dims.size * (bool(terms) + sum(each[id(matrix)] for _, matrix in terms))


def sparse_sum(dims: Sites, terms: Sequence[Term]) -> sp.csr_array:
    """Return the sum of the terms, each an operator on the sites listed with it.

    The rows hold no duplicate and no zero, but their columns are not sorted.
    """
    dimension = dims.size
    if not terms:
        return sp.csr_array((dimension, dimension), dtype=complex)
    table = RowTable(dims, terms, dims.strides, 1 << np.arange(dims.length))
    placed, layout = table.terms, _Layout(dims, table)
    diagonal = row_totals(dims, [(sites, s.diagonal) for sites, s in placed])
    counts = row_totals(dims, [(sites, s.counts) for sites, s in placed])
    indptr = np.zeros(dimension + 1, dtype=np.int32)
    np.cumsum(counts + (diagonal != 0), out=indptr[1:])
    data = np.empty(indptr[-1], dtype=complex)
    indices = np.empty(indptr[-1], dtype=np.int32)
    rows = len(layout.tail)
    own = np.repeat(np.arange(rows, dtype=np.int32), layout.tail.shape[1])

    def work(queue: Iterator[int]) -> None:
        for piece in queue:
            first, index = piece * rows, layout.index(piece)
            part = slice(indptr[first], indptr[first + rows])
            full = part.stop - part.start == index.size
            values = data[part].reshape(index.shape) if full else None
            values = layout.values.take(index, out=values, mode="clip")
            layout.give_signs(piece, index, values)
            values[:, -1] = diagonal[first : first + rows]
            columns = layout.steps.take(index.ravel(), mode="clip")
            columns += own
            if not full:
                kept = np.flatnonzero(values.ravel() != 0)
                values.take(kept, out=data[part], mode="clip")
                columns = columns[kept]
            np.add(columns, first, out=indices[part])

    spread(work, layout.pieces)
    result = sp.csr_array((data, indices, indptr), shape=(dimension, dimension))
    if table.has_repeats:
        result.sum_duplicates()
        result.eliminate_zeros()
    return result
