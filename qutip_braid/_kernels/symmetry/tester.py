"""The questions that the search for symmetries puts to an operator.

Errors are relative to the size of the operator.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array

# Numbers that one question may take.
BUDGET = 2**23


def contents(N: int, length: int) -> tuple[Array, Array]:
    """Return the distinct counts of levels in a word, and which each word has."""
    counts, which = np.zeros((1, N), dtype=np.int64), np.zeros(1, dtype=np.intp)
    for _ in range(length):
        longer = (counts[:, None] + np.eye(N, dtype=np.int64)).reshape(-1, N)
        counts, inverse = np.unique(longer, axis=0, return_inverse=True)
        which = inverse.reshape(-1, N)[which].ravel()
    return counts, which


def on_axis(matrix: Array, x: Array, before: int) -> Array:
    """Apply a one-site matrix to the index that has `before` values above it."""
    return np.einsum("ab,ibj->iaj", matrix, x.reshape(before, len(matrix), -1)).reshape(
        x.shape
    )


class Tester(ABC):
    """An operator A on `length` sites of N levels."""

    N: int
    length: int

    @abstractmethod
    def site_error(self, image: Sequence[int]) -> float:
        """Return how much A changes when each site k is moved to ``image[k]``."""

    @abstractmethod
    def product_error(self, u: Array) -> float:
        """Return the size of [u ⊗ ... ⊗ u, A]."""

    @abstractmethod
    def commutator(self, q: Array, summed: bool) -> Array:
        """Return entries of [Σ_k q_k, A], or of each [q_k, A]: linear in q."""

    @abstractmethod
    def rotated(self, basis: Array) -> "Tester":
        """Return A in the one-site basis of these columns."""

    @abstractmethod
    def _overlaps(self, levels: Sequence[int]) -> Iterator[tuple[Array, Array]]:
        """Yield changes of the counts, with parts of the sums that `overlaps` gives."""

    @abstractmethod
    def is_real(self) -> bool:
        """Return whether A is real, to rounding."""

    def without_field(self) -> "Tester | None":
        """Return A less its one-site part, if that is uniform and commutes with it."""
        return None

    def covariants(self) -> list[Array]:
        """Return Hermitian matrices that commute with every on-site symmetry."""
        return []

    def overlaps(self, levels: Sequence[int]) -> tuple[Array, Array]:
        """Return each change of the level counts, and Σ conj(A) A' over its entries.

        A' is A with level ``levels[a]`` renamed a.
        """
        none = np.zeros((1, self.N), dtype=np.int64), np.zeros(1, dtype=complex)
        changes, values = map(
            np.concatenate, zip(none, *self._overlaps(levels), strict=True)
        )
        changes, which = np.unique(changes, axis=0, return_inverse=True)
        totals = np.zeros(len(changes), dtype=complex)
        np.add.at(totals, which.ravel(), values)
        return changes, totals
