"""A steady state, and the evidence that it is the only one.

GMRES takes a start to the kernel of the Lindbladian. It is preconditioned by the exact
evolution between jumps, so each step is worth one jump, however weak the damping.

The start has a random anti-Hermitian part of trace 0. The equation keeps that part
apart, so it dies out if there is one steady state, and only then. What is left of it
measures the error along the slowest modes, which a small residual does not.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ..arrays import Array
from ..solvers.gmres import gmres
from .blocks import BlockLindbladian

#: The vectors that are held beside those of GMRES.
WORKING_VECTORS = 14
# The relative residual that rounding leaves, and the error that ends the search.
_FLOOR, _GOAL = 2e-16, 1e-11
_MOST_CYCLES = 60
# The part of the time that Schur's forms take.
_SET_UP = 0.1


class Steady(NamedTuple):
    """The blocks of a state of trace 1, with its relative residual and error."""

    vector: Array
    residual: float
    error: float


def _start(L: BlockLindbladian) -> Array:
    one = L.identity()
    noise = np.random.default_rng(0).normal(size=2 * L.size).view(complex)
    noise = L.hermitian_part(noise)
    mixed = one / one.sum()
    return mixed + 1j * (noise - (one @ noise) * mixed)


def relax(
    L: BlockLindbladian,
    scale: float,
    damping: float,
    steps: int,
    report: Callable[[float], None],
) -> Steady:
    """Return the best state that cycles of so many `steps` find.

    `scale` is the size of L, and `damping` its mean rate of jumps. `report` is told
    about what fraction is done.
    """
    rate, done = min(1e-6 * scale, damping / 10), 0.0

    def reach(fraction: float) -> None:
        nonlocal done
        report(done := max(done, fraction))

    wait = L.waiting(rate, lambda part: reach(done + _SET_UP * part))

    def judged(x: Array) -> Steady:
        state = L.hermitian_part(x)
        odd = x - state
        # Beside a dark state, any other has little weight until the two have jumped.
        after, odd_after = (L.jumped(each) + rate * each for each in (state, odd))
        error = max(norm(odd) / norm(state), norm(odd_after) / norm(after))
        residual = norm(L(x)) / norm(x) / scale
        trace = (L.identity() @ state).real
        return Steady(state / trace, float(residual), float(error))

    def on_step(left: float) -> None:
        digits = math.log10(first / left) if left else math.inf
        reach(_SET_UP + (1 - _SET_UP) * min(digits / 18, 1))

    x = wait(_start(L))
    best, first = judged(x), norm(L(x))
    for _ in range(_MOST_CYCLES):
        residual = L(x)
        goal = max(_FLOOR * scale * norm(x), 1e-15 * norm(residual))
        if norm(residual) <= goal or best.error <= _GOAL:
            break
        x = x - wait(gmres(lambda z: L(wait(z)), residual, float(goal), steps, on_step))
        if (found := judged(x)).residual < max(best.residual, 10 * _FLOOR):
            best = found
        if not norm(L(x)) < 0.9 * norm(residual):
            break
    return best
