"""The diagonal symmetries that a set of changes in the level counts allows.

An entry that changes the counts by n commutes with phases exp(iφ_a) on every site if
n·φ is a multiple of 2π. Integer row and column operations diagonalise those equations.
Level 0 of each kind of site keeps the phase 1 throughout.
"""

import math
from fractions import Fraction

import numpy as np

from ...base.arrays import Array
from .kinds import Kinds


def _least_entry(rows: Array, among: Array, first_column: int) -> tuple[int, int]:
    """Return where the first entry of least modulus is, in rows that are not zero."""
    # Nothing is less than 1, and one of the first rows nearly always has that.
    for some in among[:8], among:
        sizes = np.abs(rows[some, first_column:])
        i, j = divmod(
            int(np.where(sizes, sizes, sizes.max() + 1).argmin()), sizes.shape[1]
        )
        if sizes[i, j] == 1:
            break
    return some[i], j + first_column


class Lattice:
    """The equations ``change @ φ = angle`` modulo 2π, the surest of them first."""

    def __init__(self, kinds: Kinds, equations: dict[tuple[int, ...], float]) -> None:
        self._kinds, size = kinds.ranges, kinds.size
        free = np.delete(np.arange(size), kinds.firsts)
        rows = np.array(list(equations), dtype=np.int64).reshape(-1, size)[:, free]
        angles = np.array(list(equations.values()), dtype=float)
        columns, rank = np.eye(rows.shape[1], dtype=np.int64), 0
        alive = np.array(rows.any(axis=1))
        while len(left := np.flatnonzero(alive[rank:]) + rank):
            i, j = _least_entry(rows, left, rank)
            for each in rows, angles, alive:
                each[[rank, i]] = each[[i, rank]]
            for each in rows, columns:
                each[:, [rank, j]] = each[:, [j, rank]]
            down, along = (x // rows[rank, rank] for x in (rows[:, rank], rows[rank]))
            down[rank] = along[rank] = 0
            changed = np.flatnonzero(down)
            rows[changed] -= np.outer(down[changed], rows[rank])
            alive[changed] = rows[changed].any(axis=1)
            angles -= down * angles[rank]
            for each in rows, columns:
                changed = np.flatnonzero(each[:, rank])
                each[changed] -= np.outer(each[changed, rank], along)
            rank += np.count_nonzero(rows[rank]) + np.count_nonzero(rows[:, rank]) == 2
        self._columns = np.zeros((len(columns), size), dtype=np.int64)
        self._columns[:, free] = columns.T
        self._orders, self._angles = rows.diagonal()[:rank], angles[:rank]

    def solution(self) -> Array:
        """Return phases φ that solve the equations, if any do."""
        return (self._angles / self._orders) @ self._columns[: len(self._orders)]

    def parities(self) -> list[tuple[Array, int]]:
        """Return discrete solutions for zero angles, as φ = 2π exponents / order."""
        pairs = zip(self._columns, np.abs(self._orders).tolist(), strict=False)
        return [(column % order, order) for column, order in pairs if order > 1]

    def charges(self) -> list[Array]:
        """Return continuous solutions, in echelon form with least natural numbers."""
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
            scale = math.lcm(*(x.denominator for x in row))
            whole = np.array([int(x * scale) for x in row])
            charges.append(
                np.concatenate([whole[k] - whole[k].min() for k in self._kinds])
            )
        return charges
