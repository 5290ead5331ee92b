"""Asking a sum of local terms what it commutes with."""

import copy
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..solvers.probes import random_phases
from ..terms.operator import LocalSum
from ..words.indices import relabelled
from .tester import BUDGET, Tester, contents, on_axis

_term_contents = functools.lru_cache(maxsize=16)(contents)


def _components(N: int, matrix: Array, span: int) -> dict[tuple[int, ...], Array]:
    """Split a term into parts that are traceless on some sites, and 1 on the others."""
    parts: dict[tuple[int, ...], Array] = {(): matrix}
    for site in range(span):
        split: dict[tuple[int, ...], Array] = {}
        for kept, part in parts.items():
            legs = part.reshape((N ** len(kept), N, N ** (span - 1 - site)) * 2)
            mean = np.einsum("iajkal->ijkl", legs) / N
            rest = legs - np.einsum("ijkl,ab->iajkbl", mean, np.eye(N))
            split |= {
                key: x for key, x in ((kept, mean), ((*kept, site), rest)) if x.any()
            }
        parts = split
    return {kept: x.reshape((N,) * 2 * len(kept)) for kept, x in parts.items() if kept}


def _ascending(sites: Sequence[int], tensor: Array) -> tuple[tuple[int, ...], Array]:
    order = sorted(range(len(sites)), key=sites.__getitem__)
    return tuple(sorted(sites)), tensor.transpose(
        order + [len(order) + i for i in order]
    )


class TermTester(Tester):
    """A local sum, as one traceless part for each set of sites.

    Those parts are unique, and no one-site map mixes them, so a symmetry must hold for
    each by itself. The cost does not depend on the dimension of the chain.
    """

    def __init__(self, op: LocalSum) -> None:
        self.N, self.length = N, _ = op.N, op.length
        split: dict[int, dict[tuple[int, ...], Array]] = {}
        total: dict[tuple[int, ...], Array] = {}
        for sites, matrix in op.terms:
            if id(matrix) not in split:
                split[id(matrix)] = _components(N, matrix.toarray() + 0j, len(sites))
            for kept, part in split[id(matrix)].items():
                key, tensor = _ascending([sites[i] for i in kept], part)
                total[key] = total.get(key, 0) + tensor
        sizes = {key: np.abs(part).max() for key, part in total.items()}
        scale = max(sizes.values(), default=0)
        floor = 1e-15 * max((np.abs(m.data).max() for _, m in op.terms), default=0)
        self._parts = {k: part / scale for k, part in total.items() if sizes[k] > floor}
        distinct: dict[int, dict[bytes, Array]] = {}
        for key, part in self._parts.items():
            matrix = part.reshape(N ** len(key), -1)
            distinct.setdefault(len(key), {})[matrix.tobytes()] = matrix
        #: The distinct parts on each number of sites, as a stack of matrices.
        self._stacks = {n: np.array([*each.values()]) for n, each in distinct.items()}

    @staticmethod
    def can_take(op: LocalSum) -> bool:
        """Return whether the terms are narrow enough to be held as dense matrices."""
        span = max((len(sites) for sites, _ in op.terms), default=0)
        return span <= 2 or op.N ** (2 * span + 2) <= BUDGET // 128

    def without_field(self) -> Tester | None:
        rest, fields = copy.copy(self), self._stacks.get(1, np.zeros(0))
        rest._stacks = {span: stack for span, stack in self._stacks.items() if span > 1}
        uniform = sum(len(sites) == 1 for sites in self._parts) == self.length
        if not uniform or np.abs(fields - fields[0]).max() > 1e-12:
            return None
        return rest if np.abs(rest.commutator(fields[0], True)).max() <= 1e-12 else None

    def site_error(self, image: Sequence[int]) -> float:
        error = 0.0
        for sites, part in self._parts.items():
            key, moved = _ascending([image[k] for k in sites], part)
            error = max(error, np.abs(moved - self._parts.get(key, 0)).max())
            if error > 0.1:
                break
        return error

    def _conjugated(self, u: Array) -> dict[int, Array]:
        stacks = dict(self._stacks)
        for span, stack in stacks.items():
            for axis in range(2 * span):
                factor = u.conj().T if axis < span else u.T
                stacks[span] = on_axis(factor, stacks[span], len(stack) * self.N**axis)
        return stacks

    def product_error(self, u: Array) -> float:
        moved = self._conjugated(u)
        return max(
            (np.abs(moved[n] - x).max() for n, x in self._stacks.items()), default=0
        )

    def commutator(self, q: Array, summed: bool) -> Array:
        pieces = [np.zeros(1)]
        for span, stack in self._stacks.items():
            each = [
                on_axis(q, stack, len(stack) * self.N**site)
                - on_axis(q.T, stack, len(stack) * self.N ** (span + site))
                for site in range(span)
            ]
            pieces.append(np.ravel(np.sum(each, axis=0) if summed else each))
        return np.concatenate(pieces)

    def rotated(self, basis: Array) -> Tester:
        # Only questions about levels are put to the result.
        result = copy.copy(self)
        result._stacks = self._conjugated(basis)
        return result

    def _overlaps(self, levels: Sequence[int]) -> Iterator[tuple[Array, Array]]:
        for span, stack in self._stacks.items():
            words = relabelled(self.N, span, levels)
            products = (stack.conj() * stack[:, words][:, :, words]).sum(axis=0)
            counts, which = _term_contents(self.N, span)
            member = which == np.arange(len(counts))[:, None]
            totals = member @ products @ member.T
            rows, columns = np.nonzero(totals)
            yield counts[rows] - counts[columns], totals[rows, columns]

    def is_real(self) -> bool:
        return all(np.abs(stack.imag).max() <= 1e-14 for stack in self._stacks.values())

    def covariants(self) -> list[Array]:
        total, weights = np.zeros((self.N,) * 2, dtype=complex), random_phases(97)
        for span, stack in self._stacks.items():
            powers = (
                stack + 0.7j * stack @ stack + 0.4 * stack @ stack.conj().swapaxes(1, 2)
            )
            mixed = np.einsum("k,kij->ij", np.resize(weights, len(stack)), powers)
            for site in range(span):
                legs = mixed.reshape(
                    (self.N**site, self.N, self.N ** (span - 1 - site)) * 2
                )
                total += weights[-1 - site] * np.einsum("iajibj->ab", legs)
        return [total + total.conj().T]
