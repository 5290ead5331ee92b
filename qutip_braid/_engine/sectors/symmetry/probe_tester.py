"""Asking any operator what it commutes with, through its products with vectors."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...base.arrays import Array, Product
from ...base.caching import cached_property
from ...base.indices import relabelled, word_offsets
from ...base.sites import Sites
from ...base.tolerances import beside_weakest
from ...numerics.linear_algebra.probes import random_phases
from ...numerics.sweeps.circuit import in_basis, on_every_site
from .kinds import Kinds
from .moves import Move
from .tester import (
    BUDGET,
    TOLERANCE,
    BasisTester,
    contents,
    monomial,
    on_axis,
    totals_by,
)


class ProbeTester(BasisTester):
    """Any operator, probed with a random row; or if it is small, with all unit rows."""

    def __init__(
        self, apply: Product, N: int, length: int, couplings: Sequence[float] = ()
    ) -> None:
        self.N, self.length, self._apply, size = N, length, apply, N**length
        self.dims = Sites.equal(N, length)
        few = (size * N) ** 2 * length <= BUDGET
        self._x = np.eye(size, dtype=complex) if few else random_phases(1, size)
        self._y = apply(self._x)
        self.scale = float(np.abs(self._y).max()) or 1.0
        mean = (self._x.conj() * self._y).sum() / np.count_nonzero(self._x)
        varying = np.abs(self._y - mean * self._x).max()
        self.couplings = np.array([self.scale, varying, *couplings])
        self.tolerance = beside_weakest(self.couplings, TOLERANCE)

    def _error(self, move: Product) -> float:
        return np.abs(self._apply(move(self._x)) - move(self._y)).max() / self.scale

    def error(self, move: Move) -> float:
        # It is asked only about moves of the sites, or of the levels of all alike.
        if not move.is_plain:
            u = monomial(move.levels[0], move.phases[0])
            return self._error(on_every_site(u, self.length))
        words = word_offsets(self.N, self.length, move.image)
        return self._error(lambda x: x.take(words, axis=1))

    def commutator(self, q: Array) -> Array:
        return self._commutator(q, np.ones(self.length))

    def site_commutator(self, diagonal: Array) -> Array:
        # Random weights on the sites stand for each site by itself.
        return self._commutator(np.diag(diagonal), random_phases(self.length))

    def _commutator(self, q: Array, weights: Array) -> Array:
        def total(x: Array) -> Array:
            result = np.zeros(x.shape, dtype=complex)
            for site, weight in enumerate(weights):
                result += on_axis(weight * q, x, len(x) * self.N**site)
            return result

        error = self._apply(total(self._x)) - total(self._y)
        return error.ravel() / (self.scale * np.sqrt(error.size))

    def rotated(self, basis: Array) -> BasisTester:
        rotated = in_basis(self._apply, basis, self.length)
        return ProbeTester(rotated, self.N, self.length, list(self.couplings))

    @cached_property
    def _by_content(self) -> tuple[Array, Array, Array, Array]:
        """The two arrays of `contents`, the commonest counts, and a probe on each."""
        counts, which = contents(self.N, self.length)
        most = max(BUDGET // len(which), 3)
        some = np.argsort(-np.bincount(which), kind="stable")[:most]
        return counts, which, some, random_phases(len(which)) * (which == some[:, None])

    def _overlaps(self, move: Move, kinds: Kinds) -> Iterator[tuple[Array, Array]]:
        counts, which, some, x = self._by_content
        words = relabelled(self.N, self.length, move.levels[0])
        renamed = self._apply(x.take(np.argsort(words), axis=1)).take(words, axis=1)
        products = (self._apply(x) / self.scale).conj() * (renamed / self.scale)
        for source, row in zip(some, products, strict=True):
            reached, totals = totals_by(which, row)
            shares = np.bincount(which)[reached] * len(some)
            yield counts[reached] - counts[source], totals / shares

    def is_real(self) -> bool:
        return self._error(np.conj) <= 1e-14
