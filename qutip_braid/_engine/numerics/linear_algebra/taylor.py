"""Evolution under H(t) = Σ_j c_j(t) H_j, by Taylor's series in time.

Over a step of length h, each coefficient is fitted by Σ_m a_jm s^m for s from 0 to 1.
The state is then Σ_n ψ_n s^n, with (n + 1) ψ_{n+1} = -ih Σ_j H_j Σ_m a_jm ψ_{n-m}.
The order is as high as the step needs, and each costs one product with each part.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from ...base.arrays import Array, empty
from ..linear_maps.base import LinearMap
from ..sweeps.sums import combination, safe_norm

DEGREE, _SAMPLES = 12, 33
#: The vectors that a step holds.
WORKING_VECTORS = DEGREE + 5
#: The largest norm times step. The terms rise to exp of this before they fall.
LONGEST = 10.0
# By then, the terms of such a step are below any float.
_MOST_TERMS = 4000


@functools.cache
def fitting() -> tuple[Array, Array, Array]:
    """Return a step's sample points, and the maps samples -> Chebyshev -> powers."""
    nodes = chebyshev.chebpts2(_SAMPLES)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, _SAMPLES - 1))
    to_powers = np.zeros((DEGREE + 1, DEGREE + 1))
    for k in range(DEGREE + 1):
        to_powers[: k + 1, k] = Chebyshev.basis(k, [0, 1]).convert(kind=Polynomial).coef
    return (nodes + 1) / 2, to_series, to_powers


class TooRough(ValueError):
    """No step is short enough at this time."""


def inside(start: float | Array, stop: float | Array) -> tuple[Array, Array]:
    """Return the first and the last time at which each step may read a coefficient.

    A jump at either end belongs to the step beside this one.
    """
    spacing, length = np.spacing(np.maximum(np.abs(start), np.abs(stop))), stop - start
    inset = np.copysign(np.minimum(4 * spacing, np.abs(length) / 4), length)
    return start + inset, stop - inset


class Part:
    """One H_j, centred and scaled to its spectrum, with any coefficient c_j(t)."""

    def __init__(
        self, H: LinearMap, hermitian: bool, coefficient: Callable | None
    ) -> None:
        low, high = H.bounds(hermitian)
        centre, self.radius = (low + high) / 2, abs(high - low) / 2
        self.constant, self.coefficient = centre + H.constant, coefficient
        self.step, self.hermitian = H.step(1 / (self.radius or 1), centre), hermitian


def _norms(parts: Sequence[Part], powers: Sequence[Array]) -> Array:
    """Return a bound on the norm of each power of s in H, over any steps."""
    norms = np.zeros((max(map(len, powers)), *powers[0].shape[1:]))
    for part, each in zip(parts, powers, strict=True):
        norms[: len(each)] += part.radius * np.abs(each)
    return norms.max(axis=1) if norms.ndim > 1 else norms


def summed(
    parts: Sequence[Part],
    powers: Sequence[Array],
    rows: Array,
    tolerance: float,
    tick: Callable[[float], None] = lambda _: None,
) -> Array:
    """Return `rows` after a step from 0 to 1, given the `powers` of each coefficient.

    If those have a column for each of several steps, each step takes its own equal run
    of the rows. `tick` is told each fraction of the work.
    """
    depth, steps = len(norms := _norms(parts, powers)), powers[0].shape[1:]
    # Term n is kept in row n modulo the depth. The first two are spare.
    terms, (mixed, new) = empty(depth, *rows.shape), empty(2, *rows.shape)
    terms[0], total, sizes = rows, rows.copy(), [safe_norm(rows)]
    pending = np.cumsum(norms[::-1])[::-1]
    expected = int(2.5 * pending[0]) + 5

    def mix(places: list[int], factors: Array) -> None:
        if not steps:
            return combination([terms[k] for k in places], factors, mixed)
        runs = terms.reshape(depth, *steps, -1)[places].transpose(1, 0, 2)
        np.matmul(factors.T[:, None], runs, out=mixed.reshape(*steps, 1, -1))

    for n in range(_MOST_TERMS):
        for number, (part, each) in enumerate(zip(parts, powers, strict=True)):
            places = [(n - m) % depth for m in range(min(len(each), n + 1))]
            mix(places, -1j * part.radius / (n + 1) * each[: len(places)])
            part.step(mixed.T, new.T, 1 if number else 0)
        terms[(n + 1) % depth] = new
        total += new
        sizes.insert(0, safe_norm(new))
        to_come = pending[: len(sizes)] @ sizes[:depth] / (n + 2)
        tick((n < expected) / expected)
        if n + 2 >= pending[0] and not to_come > tolerance * sizes[-1]:
            break
    tick(max(expected - 1 - n, 0) / expected)
    means = (1 / np.arange(1, len(each) + 1) @ each for each in powers)
    phases = sum(p.constant * mean for p, mean in zip(parts, means, strict=True))
    runs = total.reshape(*steps, -1)
    runs *= np.exp(-1j * np.asarray(phases))[..., None]
    return total


@dataclass
class Taylor:
    """The propagator. Each step errs by about `tolerance`, and is at most `longest`."""

    parts: Sequence[Part]
    tolerance: float
    longest: float = math.inf
    _trial: float = math.inf
    #: Whether H has been Hermitian in every step so far.
    is_unitary: bool = True

    def _polynomial(self, part: Part, times: Array, forced: bool) -> Array | None:
        """Return a coefficient's polynomial over a step; None if no degree fits."""
        if part.coefficient is None:
            return np.ones(1)
        _, to_series, to_powers = fitting()
        samples = np.array([part.coefficient(t) for t in times.tolist()], dtype=complex)
        if not np.isfinite(samples).all():
            raise TooRough(times[~np.isfinite(samples)][0])
        samples = samples if samples.imag.any() else samples.real
        series = to_series @ samples
        tails = np.cumsum(np.abs(series[::-1]))[::-1][1 : DEGREE + 2]
        weight = (part.radius + abs(part.constant)) * abs(times[-1] - times[0])
        rounding = 1e-14 * np.abs(samples).max()
        [enough] = np.nonzero((weight * tails <= self.tolerance) | (tails <= rounding))
        if not len(enough):
            return series[:1] if forced else None
        return to_powers[: enough[0] + 1, : enough[0] + 1] @ series[: enough[0] + 1]

    def _planned(self, start: float, end: float) -> tuple[float, list[Array]]:
        """Return the next step's end, and each part's polynomial."""
        shortest = 16 * math.ulp(max(abs(start), abs(end)))
        # Each turn shortens the step, and one that is `shortest` is the last.
        while True:
            trial = max(min(self._trial, self.longest), shortest)
            steps = math.ceil(abs(end - start) / trial) or 1
            stop = end if steps == 1 else start + (end - start) / steps
            length, times = abs(stop - start), start + (stop - start) * fitting()[0]
            times[0], times[-1] = inside(start, stop)
            fits = [self._polynomial(p, times, length <= shortest) for p in self.parts]
            powers = [each for each in fits if each is not None]
            if len(powers) < len(fits):
                self._trial = length / 2
                continue
            norms = length * _norms(self.parts, powers)
            pairs = zip(self.parts, powers, strict=True)
            growth = sum(np.abs((p.constant * each).imag).sum() for p, each in pairs)
            room = LONGEST / max(norms.sum(), length * growth / 10, 1e-300)
            if room >= 1:
                self._trial = length * min(room, 2) * 0.98 if steps > 1 else 2 * trial
                return stop, powers
            if length <= shortest:
                raise TooRough(start)
            self._trial = length * max(0.95 * room, 0.01)

    def step(
        self, rows: Array, start: float, end: float, tick: Callable[[float], None]
    ) -> tuple[float, Array]:
        """Take one step towards `end`, and return the time reached and the rows.

        `tick` is told the time gone by.
        """
        stop, powers = self._planned(start, end)
        pairs = zip(self.parts, powers, strict=True)
        self.is_unitary &= all(p.hermitian and np.isrealobj(x) for p, x in pairs)
        h, scaled = stop - start, [(stop - start) * each for each in powers]
        return stop, summed(
            self.parts, scaled, rows, self.tolerance, lambda x: tick(abs(h) * x)
        )
