"""Lanczos's recursion on several vectors at once, with an orthonormal basis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Product
from .dense import eigh


def overlaps(basis: Array, rows: Array) -> Array:
    """Return <basis[i]|rows[j]>, with no copy of the basis."""
    return (basis @ rows.conj().T).conj()


def _orthonormal(rows: Array) -> tuple[Array, Array]:
    """Return orthonormal rows Q and the matrix R with rows = Rᵀ Q."""
    squares, turn = eigh(overlaps(rows, rows))
    if squares[0] > 1e-10 * squares[-1]:
        sizes = np.sqrt(squares)
        return (turn / sizes).T @ rows, (turn * sizes).conj().T
    columns, triangle = np.linalg.qr(rows.T)
    return columns.T, triangle


class Ritz(NamedTuple):
    """Ritz values, descending, their vectors as columns on the basis, and residuals."""

    values: Array
    weights: Array
    residuals: Array


class BlockLanczos:
    """A basis of at most `room` rows for a Hermitian product, from a random `start`."""

    def __init__(self, apply: Product, start: Callable[[], Array], room: int) -> None:
        self._apply, self._start, first = apply, start, start()
        self.width, self.size, self._room = len(first), 0, room
        self._rows = np.empty((room + self.width, first.shape[1]), first.dtype)
        self._matrix = np.zeros((room, room), first.dtype)
        self._set_next(first)

    @property
    def is_full(self) -> bool:
        return self.size + self.width > self._room

    def _set_next(self, rows: Array) -> Array:
        """Make `rows` the next block, and return their overlaps with the basis."""
        basis = self._rows[: self.size]
        inside = overlaps(basis, rows)
        rows, first = _orthonormal(rows - inside.T @ basis)
        # Where the rows lay within the basis, this makes new ones of their rounding.
        again = overlaps(basis, rows)
        rows, second = _orthonormal(rows - again.T @ basis)
        self._rows[self.size : self.size + self.width] = rows
        self._outside = second @ first
        return inside + again @ first

    def grow(self) -> None:
        """Take the next block into the basis."""
        new = slice(self.size, self.size + self.width)
        self.size = new.stop
        inside = self._set_next(self._apply(self._rows[new]))
        self._matrix[new, : new.stop] = inside.conj().T

    def ritz(self) -> Ritz:
        """Diagonalise the product within the basis."""
        lower = np.tril(self._matrix[: self.size, : self.size], -1)
        diagonal = np.diag(self._matrix.diagonal()[: self.size].real)
        values, weights = eigh(lower + diagonal + lower.conj().T)
        residuals = np.linalg.norm(self._outside @ weights[-self.width :], axis=0)
        return Ritz(values[::-1], weights[:, ::-1].copy(), residuals[::-1])

    def vectors(self, weights: Array) -> Array:
        """Return the Ritz vectors of the columns of `weights`, as rows."""
        return weights.T @ self._rows[: self.size]

    def restart(self, values: Array, weights: Array, afresh: bool) -> None:
        """Keep only the given Ritz pairs. With `afresh`, go on from a random block.

        That needs pairs that have converged.
        """
        count, size = len(values), self.size
        self._rows[:count] = self.vectors(weights)
        self._rows[count : count + self.width] = self._rows[size : size + self.width]
        self._matrix[:count, :count], self.size = np.diag(values), count
        if afresh:
            self._set_next(self._start())
