"""Skipping sectors that cannot hold the lowest eigenvalues, as su(N) often shows."""

import math

import numpy as np

from ...base.arrays import Array
from ...base.reports import Report, no_report
from ...sectors.subspaces.selection import LabelledSector
from ...sectors.symmetry.group import SymmetryGroup
from .problem import EigenProblem


def middle_charges(group: SymmetryGroup) -> tuple[int, ...]:
    """Return charges that a state of every multiplet has, if the symmetry is su(N)."""
    if not group.dims.is_equal or group.algebra < (N := group.dims.N) ** 2 - 1:
        return ()
    evenly_filled = [(group.length + a) // N for a in range(N)]
    return tuple(int(np.dot(q.table[0], evenly_filled)) for q in group.sums)


class LowestSoFar:
    """Solves spaces in turn, each only as far as it can still matter."""

    def __init__(self, margin: float) -> None:
        self._lowest, self._margin = np.zeros(0), margin
        #: Under su(N), a lower bound on the energy for each set of spatial labels.
        self._floors: dict[tuple, float] = {}

    @staticmethod
    def priority(problem: EigenProblem) -> bool:
        """Return whether the space holds a state of each of its multiplets."""
        space = problem.space
        if not (isinstance(space, LabelledSector) and space.system.hermitian):
            return False
        middle = middle_charges(space.group)
        return bool(middle) and space.numbers.label[: len(middle)] == middle

    @classmethod
    def rank(cls, problem: EigenProblem) -> int:
        """Return how early to solve it: the lowest energy is often at k = 0 or π.

        A Liouvillian has its first eigenvalue where every move gives 1.
        """
        values = {value for _, value in getattr(problem.space, "elements", ())}
        is_plain = values == {1} and not problem.space.system.hermitian
        return 2 * (cls.priority(problem) or is_plain) + problem.space.is_real

    def __call__(self, problem: EigenProblem, report: Report = no_report) -> Array:
        count, labels = problem.wanted, getattr(problem.space, "labels", {})
        below = self._lowest[count - 1] if len(self._lowest) >= count else math.inf
        below += self._margin
        of_levels = "charges", "parities", "site_charges"
        key = tuple(each for each in labels.items() if each[0] not in of_levels)
        is_middle = self.priority(problem)
        if not is_middle and self._floors.get(key, -math.inf) >= below:
            return np.zeros(0)
        values, _ = problem.solve(report, below)
        if is_middle:
            self._floors[key] = min(self._floors.get(key, math.inf), below, *values)
        self._lowest = np.sort(np.concatenate([self._lowest, values.real]))[:count]
        return values
