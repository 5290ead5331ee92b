"""The diagonal symmetries that a set of changes in the level counts allows.

An entry that changes the counts by n commutes with phases exp(iφ_a) on every site if
n·φ is a multiple of 2π. Integer row and column operations diagonalise those equations.
Level 0 keeps the phase 1 throughout.
"""

import math
from fractions import Fraction

import numpy as np

from ..arrays import Array


class Lattice:
    """The equations ``change @ φ = angle`` modulo 2π, the surest of them first."""

    def __init__(self, N: int, equations: dict[tuple[int, ...], float]) -> None:
        rows = np.array(list(equations), dtype=np.int64).reshape(-1, N)[:, 1:]
        angles = np.array(list(equations.values()), dtype=float)
        columns, rank = np.eye(rows.shape[1], dtype=np.int64), 0
        while (rest := np.abs(rows[rank:, rank:])).any():
            least = np.where(rest, rest, rest.max() + 1).argmin()
            i, j = np.add(np.unravel_index(least, rest.shape), rank)
            for each in rows, angles:
                each[[rank, i]] = each[[i, rank]]
            for each in rows, columns:
                each[:, [rank, j]] = each[:, [j, rank]]
            down, along = (x // rows[rank, rank] for x in (rows[:, rank], rows[rank]))
            down[rank] = along[rank] = 0
            rows -= np.outer(down, rows[rank])
            angles -= down * angles[rank]
            for each in rows, columns:
                each -= np.outer(each[:, rank], along)
            rank += np.count_nonzero(rows[rank]) + np.count_nonzero(rows[:, rank]) == 2
        self._columns = np.vstack([np.zeros(len(columns), dtype=np.int64), columns]).T
        self._orders, self._angles = rows.diagonal()[:rank], angles[:rank]

    def solution(self) -> Array:
        """Return phases φ that solve the equations, if any do."""
        return (self._angles / self._orders) @ self._columns[: len(self._orders)]

    def parities(self) -> list[tuple[Array, int]]:
        """Return discrete solutions for zero angles, as φ = 2π exponents / order."""
        pairs = zip(self._columns, np.abs(self._orders).tolist(), strict=False)
        return [(column % order, order) for column, order in pairs if order > 1]

    def charges(self) -> list[Array]:
        """Return the continuous ones, in echelon form and the least natural numbers."""
        free = self._columns[len(self._orders) :]
        rows = [list(map(Fraction, column)) for column in free.tolist()]
        for i in range(len(rows)):
            rows[i:] = sorted(rows[i:], key=lambda row: [x == 0 for x in row])
            pivot = next(j for j, x in enumerate(rows[i]) if x)
            unit = [x / rows[i][pivot] for x in rows[i]]
            for row in rows:
                if factor := row[pivot]:
                    row[:] = [x - factor * y for x, y in zip(row, unit, strict=True)]
            rows[i] = unit
        charges = []
        for row in rows:
            least, scale = min(row), math.lcm(*(x.denominator for x in row))
            charges.append(np.array([int((x - least) * scale) for x in row]))
        return charges
