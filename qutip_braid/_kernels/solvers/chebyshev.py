"""exp(-iHt) on vectors, by Chebyshev's series.

With H = centre + radius·X and the spectrum of X inside [-1, 1], the exponential is
exp(-i centre t) Σ_k (2 - δ_k0) (-i)^k J_k(radius t) T_k(X). The vectors T_k(X)ψ do not
depend on t, so one recursion serves several times.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.special

from ..arrays import Array, empty
from ..sweeps.sums import add_pairs

# Sets `out` to 2X applied to the rows of `x`, plus `keep` times itself.
Step = Callable[[Array, Array, float], object]

# Of radius·t in one series. Longer ones save little, and lose digits.
_LONGEST = 500.0
# The error of a whole run.
_TOLERANCE = 1e-12


def products(angles: Array) -> float:
    """Return about how many products it takes to go by each of these radius·t."""
    angles = np.abs(angles)
    tails = 5 + 10 * np.minimum(angles, _LONGEST) ** (1 / 3)
    return float((angles + np.ceil(angles / _LONGEST) * tails).sum())


def _weights(angle: float, cutoff: float) -> Array:
    """Return the coefficients of the vectors 2T_k(X)ψ, in pairs."""
    orders = np.arange(int(abs(angle) + 14 * abs(angle) ** (1 / 3)) + 16)
    bessel = scipy.special.jv(orders, angle)
    weights = np.array([1, -1j, -1, 1j])[orders % 4] * bessel
    weights[0] /= 2
    pairs = np.flatnonzero(np.abs(bessel) > cutoff)[-1] // 2 + 1
    return np.append(weights, 0)[: 2 * pairs].reshape(pairs, 2)


@dataclass(frozen=True)
class Chebyshev:
    """The propagator of a Hermitian operator whose spectrum is centre ± radius."""

    step: Step
    centre: float
    radius: float

    def _series(
        self,
        held: list[Array],
        times: Array,
        cutoff: float,
        tick: Callable[[float], None],
        share: float,
    ) -> list[Array]:
        """Return the states at `times`. The start is taken from `held`, to free it."""
        weights = [
            _weights(self.radius * t, cutoff) * np.exp(-1j * self.centre * t)
            for t in times
        ]
        start = held.pop()
        even, odd = empty(*start.shape), empty(*start.shape)
        np.add(start, start, out=even)
        self.step(start, odd, 0)
        del start
        totals = [np.zeros(even.shape, dtype=complex) for _ in times]
        pairs = max(map(len, weights))
        for k in range(pairs):
            if k:
                self.step(odd, even, -1)
                self.step(even, odd, -1)
            going = [i for i, each in enumerate(weights) if k < len(each)]
            sums, factors = [totals[i] for i in going], [weights[i][k] for i in going]
            add_pairs(sums, factors, even, odd)
            tick(share / pairs)
        return totals

    def states(
        self, rows: Array, times: Array, shared: int, tick: Callable[[float], None]
    ) -> Iterator[Array]:
        """Yield the rows at each time after the start, `shared` times to a series.

        It holds 2 + `shared` vectors. `tick` is told each fraction of the work.
        """
        steps = np.diff(times, prepend=0)
        total = products(self.radius * steps) or 1
        series = len(times) + self.radius * np.abs(steps).sum() / _LONGEST
        cutoff = max(_TOLERANCE / (series or 1) / 10, 1e-17)
        held, now, done = [rows], 0.0, 0
        del rows
        while done < len(times):
            ahead = times[done : done + shared] - now
            near = np.logical_and.accumulate(self.radius * np.abs(ahead) <= _LONGEST)
            count = max(int(near.sum()), 1)
            parts = max(math.ceil(self.radius * abs(ahead[0]) / _LONGEST), 1)
            share = products(self.radius * steps[done : done + count]) / total / parts
            for _ in range(parts):
                held = self._series(held, ahead[:count] / parts, cutoff, tick, share)
            while len(held) > 1:
                yield held.pop(0)
            yield held[0]
            done += count
            now = times[done - 1]
