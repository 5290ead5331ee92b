"""One cycle of GMRES on real vectors, for a caller that restarts it."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from ...._engine.base.arrays import Array, Product


def gmres(
    apply: Product, b: Array, goal: float, most: int, report: Callable[[float], None]
) -> Array:
    """Return the x of least |b - apply(x)|, once that is `goal` or after `most` steps.

    `report` is told the residual after each step.
    """
    basis, triangle = np.empty((most + 1, len(b))), np.zeros((most, most))
    # The product of the rotations that make the Hessenberg matrix triangular.
    rotations = np.eye(most + 1)
    size, steps = np.linalg.norm(b), 0
    basis[0] = b / size
    while steps < most and size * abs(rotations[steps, 0]) > goal:
        new, known = apply(basis[steps]), basis[: steps + 1]
        column = np.zeros(steps + 1)
        for _ in range(2):
            overlaps = known @ new
            new -= overlaps @ known
            column += overlaps
        below = np.linalg.norm(new)
        column = rotations[: steps + 1, : steps + 1] @ column
        if not (pivot := math.hypot(column[-1], below)):
            break
        rotation = np.array([[column[-1], below], [-below, column[-1]]]) / pivot
        rotations[steps : steps + 2] = rotation @ rotations[steps : steps + 2]
        triangle[:steps, steps], triangle[steps, steps] = column[:-1], pivot
        steps += 1
        basis[steps] = new / (below or 1)
        report(size * abs(rotations[steps, 0]))
    if not steps:
        return np.zeros_like(b)
    wanted = size * rotations[:steps, 0]
    weights = scipy.linalg.solve_triangular(triangle[:steps, :steps], wanted)
    return weights @ basis[:steps]
