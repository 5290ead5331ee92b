"""Asking a sum of local terms what it commutes with."""

import copy
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from ...base.arrays import Array
from ...base.indices import digits, relabelled
from ...base.tolerances import beside_weakest
from ...numerics.linear_algebra.probes import random_phases
from ...operators.terms.operator import LocalSum
from ...operators.terms.traceless import ascending, traceless_parts
from .tester import (
    TOLERANCE,
    BasisTester,
    contents,
    on_axis,
    totals_by,
)

_term_contents = functools.lru_cache(maxsize=16)(contents)


class TermTester(BasisTester):
    """Local sums, each as one traceless part for each set of sites.

    Those parts are unique, and no one-site map mixes them, so a symmetry must hold for
    each by itself. The cost does not depend on the dimension of the chain. Of several
    sums, the symmetries are those that all share.
    """

    def __init__(self, ops: Sequence[LocalSum], loosest: float = TOLERANCE) -> None:
        self.dims = ops[0].dims
        N = self.N = self.dims.N
        self.length = ops[0].length
        self._parts = {
            (number, sites): part
            for number, op in enumerate(ops)
            for sites, part in traceless_parts(op).items()
        }
        distinct: dict[int, dict[bytes, Array]] = {}
        for (_, sites), part in self._parts.items():
            matrix = part.reshape(N ** len(sites), -1)
            distinct.setdefault(len(sites), {})[matrix.tobytes()] = matrix
        self._hold({n: np.array([*each.values()]) for n, each in distinct.items()})
        entries = (stack[self._places[n]] for n, stack in self._stacks.items())
        self.couplings = np.concatenate([[], *entries])
        self.tolerance = beside_weakest(self.couplings, loosest)

    def _hold(self, stacks: dict[int, Array]) -> None:
        #: The distinct parts on each number of sites, as a stack of matrices.
        self._stacks = stacks
        self._places = {span: np.nonzero(stack) for span, stack in stacks.items()}

    def _with(self, stacks: dict[int, Array]) -> "TermTester":
        """Return a tester of other parts, for questions about the levels only."""
        result = copy.copy(self)
        result._hold(stacks)
        return result

    def site_error(self, image: Sequence[int]) -> float:
        error = 0.0
        for (number, sites), part in self._parts.items():
            key, moved = ascending([image[k] for k in sites], part)
            error = max(error, np.abs(moved - self._parts.get((number, key), 0)).max())
            if error > 0.1:
                break
        return error

    def incidences(self) -> tuple[Array, Array, Array]:
        own, other = random_phases(2, self.N**2) / self.N**2

        @functools.cache
        def roles(entries: bytes, span: int) -> list[complex]:
            tensor = np.frombuffer(entries, dtype=complex).reshape((self.N,) * 2 * span)
            paired = tensor.transpose(np.arange(2 * span).reshape(2, -1).T.ravel())
            weights = (
                [own if k == j else other for k in range(span)] for j in range(span)
            )
            return [
                paired.ravel() @ functools.reduce(np.kron, each) for each in weights
            ]

        rows = [
            (term, site, role + 3 * number)
            for term, ((number, sites), part) in enumerate(self._parts.items())
            for site, role in zip(sites, roles(part.tobytes(), len(sites)), strict=True)
        ]
        terms, sites, values = np.reshape(rows, (-1, 3)).T
        return terms.real.astype(int), sites.real.astype(int), values + 0j

    def level_error(self, levels: Sequence[int], phases: Array) -> float:
        error = 0.0
        for span, stack in self._stacks.items():
            words = relabelled(self.N, span, levels)
            factors = functools.reduce(np.kron, [phases] * span)
            # If the entries that are not 0 go to their equals, so do the zeros.
            which, rows, columns = self._places[span]
            moved = stack[which, words[rows], words[columns]]
            moved *= factors.conj()[rows] * factors[columns]
            error = max(error, np.abs(moved - stack[which, rows, columns]).max())
        return error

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
        links = np.zeros((self.N, self.N))
        for span, stack in self._stacks.items():
            which, rows, columns = self._places[span]
            ends = digits(rows, self.N, span), digits(columns, self.N, span)
            np.maximum.at(links, ends, np.abs(stack[which, rows, columns])[:, None])
        return np.ravel((diagonal[:, None] - diagonal) * links)

    def rotated(self, basis: Array) -> BasisTester:
        stacks = dict(self._stacks)
        for span, stack in stacks.items():
            for axis in range(2 * span):
                factor = basis.conj().T if axis < span else basis.T
                stacks[span] = on_axis(factor, stacks[span], len(stack) * self.N**axis)
        return self._with(stacks)

    def _overlaps(self, levels: Sequence[int]) -> Iterator[tuple[Array, Array]]:
        for span, stack in self._stacks.items():
            words = relabelled(self.N, span, levels)
            which, rows, columns = self._places[span]
            moved = stack[which, words[rows], words[columns]]
            products = stack[which, rows, columns].conj() * moved
            counts, content = _term_contents(self.N, span)
            pairs = content[rows] * len(counts) + content[columns]
            pairs, totals = totals_by(pairs, products)
            yield counts[pairs // len(counts)] - counts[pairs % len(counts)], totals

    def is_real(self) -> bool:
        return all(np.abs(stack.imag).max() <= 1e-14 for stack in self._stacks.values())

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
