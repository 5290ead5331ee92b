"""Asking narrow terms on equal sites what they commute with, in any one-site basis."""

import copy
import functools
from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.tolerances import beside_weakest
from ...numerics.linear_algebra.probes import random_phases
from ...operators.terms.operator import LocalSum
from ...operators.terms.traceless import traceless_parts
from .entries import Entries
from .kinds import Kinds
from .moves import Move
from .term_tester import TermTester
from .tester import TOLERANCE, BasisTester, contents, on_axis

_term_contents = functools.lru_cache(maxsize=16)(contents)


class DenseTester(TermTester, BasisTester):
    """Local sums, each as one traceless part for each set of sites.

    Those parts are unique, and no one-site map mixes them, so a symmetry must hold for
    each by itself. For one that is alike on all sites, the distinct parts are enough.
    """

    def __init__(self, ops: Sequence[LocalSum], loosest: float = TOLERANCE) -> None:
        self.dims, self.N, self.length = ops[0].dims, ops[0].dims.N, ops[0].length
        distinct: dict[int, dict[bytes, tuple[int, Array]]] = {}
        #: For each part: its operator, its sites and its number in their stack.
        self._parts = []
        for number, op in enumerate(ops):
            for sites, part in traceless_parts(op).items():
                matrix = part.reshape(self.N ** len(sites), -1)
                known = distinct.setdefault(len(sites), {})
                index, _ = known.setdefault(matrix.tobytes(), (len(known), matrix))
                self._parts.append((number, sites, index))
        #: The distinct parts on each number of sites, as a stack of matrices.
        self._stacks = {
            span: np.array([matrix for _, matrix in each.values()])
            for span, each in distinct.items()
        }
        self.couplings = self._distinct.values
        self.tolerance = beside_weakest(self.couplings, loosest)

    @cached_property
    def _places(self) -> dict[int, tuple[Array, ...]]:
        """For each stack: the part, row, column and value of each entry."""
        found = {span: np.nonzero(stack) for span, stack in self._stacks.items()}
        return {span: (*at, self._stacks[span][at]) for span, at in found.items()}

    @cached_property
    def _distinct(self) -> Entries:
        """The distinct parts, each on the first sites as an operator of its own."""
        blocks: list = [(0, range(span), *x[1:]) for span, x in self._places.items()]
        entries = Entries.of(self.dims, blocks)
        entries.owners[:] = np.concatenate([[], *(x[0] for x in self._places.values())])
        return entries

    @cached_property
    def entries(self) -> Entries:
        @functools.cache
        def of_part(span: int, index: int) -> tuple[Array, ...]:
            which, *rest = self._places[span]
            first, stop = which.searchsorted([index, index + 1]).tolist()
            return tuple(each[first:stop] for each in rest)

        blocks: list = [
            (op, k, *of_part(len(k), index)) for op, k, index in self._parts
        ]
        return Entries.of(self.dims, blocks)

    def _entries_for(self, move: Move, kinds: Kinds | None = None) -> Entries:
        is_alike = not (move.moves_sites or (kinds and kinds.size > self.N))
        is_alike = is_alike and len({*move.levels}) == len({*move.phases}) == 1
        return self._distinct if is_alike else self.entries

    def _classes(self, entries: Entries, unknowns: Array) -> Array:
        if entries is not self._distinct:
            return super()._classes(entries, unknowns)
        # Their order settles the sign of a flip, and so the labels that users store.
        keys, first = [np.zeros(0, dtype=np.int64)], 0
        for span, (_, rows, columns, _) in self._places.items():
            counts, content = _term_contents(self.N, span)
            keys.append(first + content[rows] * len(counts) + content[columns])
            first += len(counts) ** 2
        return np.concatenate(keys)

    def commutator(self, q: Array) -> Array:
        pieces = [np.zeros(1)]
        for span, stack in self._stacks.items():
            total = np.zeros_like(stack)
            for site in range(span):
                total += on_axis(q, stack, len(stack) * self.N**site)
                total -= on_axis(q.T, stack, len(stack) * self.N ** (span + site))
            pieces.append(total.ravel())
        return np.concatenate(pieces)

    def site_commutator(self, diagonal: Array) -> Array:
        # The largest entry that takes a site from each level to each other.
        links, entries = np.zeros((self.N, self.N)), self._distinct
        ends = entries.levels.take(entries.rows), entries.levels.take(entries.columns)
        np.maximum.at(
            links, ends, np.broadcast_to(np.abs(entries.values), ends[0].shape)
        )
        return np.ravel((diagonal[:, None] - diagonal) * links)

    def rotated(self, basis: Array) -> "DenseTester":
        stacks = dict(self._stacks)
        for span, stack in stacks.items():
            for axis in range(2 * span):
                factor = basis.conj().T if axis < span else basis.T
                stacks[span] = on_axis(factor, stacks[span], len(stack) * self.N**axis)
        result = copy.copy(self)
        for name in "_places", "_distinct", "entries":
            vars(result).pop(name, None)
        result._stacks = stacks
        return result

    def covariants(self) -> list[Array]:
        total, weights = np.zeros((self.N,) * 2, dtype=complex), random_phases(97)
        for span, stack in self._stacks.items():
            powers = stack + stack @ (0.7j * stack + 0.4 * stack.conj().swapaxes(1, 2))
            mixed = np.einsum("k,kij->ij", np.resize(weights, len(stack)), powers)
            for site in range(span):
                shape = self.N**site, self.N, self.N ** (span - 1 - site)
                legs = mixed.reshape(shape * 2)
                total += weights[-1 - site] * np.einsum("iajibj->ab", legs)
        return [total + total.conj().T]
