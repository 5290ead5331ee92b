"""exp(-iHt) on vectors of a subspace, for a constant H that is not Hermitian."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from .. import _limits
from .._kernels.arrays import Array
from .._kernels.caching import cached_property
from .._kernels.solvers.chebyshev import Chebyshev
from .._subspaces.base import Subspace
from .._subspaces.system import System
from . import costs
from .propagation import Tick, require_few_products

# The amplitudes and the number of the outputs that share one series, beyond two.
_SHARED_AMPLITUDES, _MOST_SHARED = 2**23, 8
# The logarithm of how far a norm may fall before it is restored.
_MOST_DECAY = 200.0
# Steps that differ by an angle below this share an exponential: its square is rounding.
_SAME_STEP = 1e-8
# A rate this far below the norm is rounding.
_SETTLED = 1e-14


def may_overflow(H: System, duration: float) -> bool:
    """Return whether the terms of H may take a norm far from 1 in this time."""
    if H.hermitian or not (terms := H.form.local):
        return False
    low, high = (terms * -1j).bounds
    return (max(-low, high) + abs(terms.constant.imag)) * duration > _MOST_DECAY


class DampedPropagator:
    """The evolution, by Chebyshev's series or by a dense exponential.

    One that is `conserving`, as Lindblad's is of the trace, runs forwards only, in
    longer steps. One that is `normalised` gives kets of norm 1, and cannot overflow.
    """

    def __init__(
        self, space: Subspace, conserving: bool = False, normalised: bool = False
    ) -> None:
        self.space, self._conserving, self._normalised = space, conserving, normalised
        self._H = space.operator()
        self._low, self._high = self._H.bounds(hermitian=False)
        self._constant = self._H.constant
        if normalised:
            self._constant = self._constant.real - 1j * self._high.imag
        self._is_dense = False
        self._last: tuple[float, Array] | None = None

    @staticmethod
    def working_vectors(size: int) -> int:
        """Return how many vectors of this size it holds at once."""
        return 2 + min(max(_SHARED_AMPLITUDES // size, 2), _MOST_SHARED)

    @property
    def spread(self) -> float:
        """How far the rates at which amplitudes decay may differ."""
        return (self._high - self._low).imag

    @cached_property
    def _series(self) -> Chebyshev:
        bounds = self._low, self._high
        return Chebyshev.within(self._H.step, *bounds, self._constant, self._conserving)

    @cached_property
    def _matrix(self) -> Array:
        """The matrix of H, less the real part of its constant."""
        one = np.eye(self._H.size, dtype=complex)
        return self._H @ one + 1j * self._constant.imag * one

    @property
    def _norm(self) -> float:
        return abs(self._low) + abs(self._high) + abs(self._constant.imag)

    def products(self, times: Array) -> float:
        """Return about how many products the series takes."""
        duration = float(np.abs(np.diff(times, prepend=0)).sum())
        if not math.isfinite(duration * self._norm):
            raise ValueError("The times, by the size of H, are too large for a float.")
        return self._series.products(duration)

    def _costs(self, vectors: int, times: Array) -> tuple[float, float]:
        """Return the expected times by dense exponentials, and by the series."""
        size, steps = self._H.size, np.diff(times, prepend=0)
        products = self.products(times) + costs.OUTPUT_PRODUCTS * len(times)
        series = products * costs.product(self.space, vectors)
        if 10 * _limits.AMPLITUDE_BYTES * size**2 > _limits.settings.memory_limit:
            return math.inf, series
        before = self._last[0] if self._last else math.inf
        new = np.abs(np.diff(steps, prepend=before)) * (self._norm or 1) > _SAME_STEP
        angles = np.abs(steps[new]) * self._norm
        applying = costs.DENSE_ENTRY * size**2 * vectors * len(times)
        return sum(costs.exponential(size, x) for x in angles) + applying, series

    def seconds(self, vectors: int, times: Array) -> float:
        """Return the expected time for so many vectors."""
        return min(self._costs(vectors, times))

    def prepare(self, vectors: int, times: Array) -> float:
        """Choose the route for a whole run, or refuse it. Return its expected time."""
        dense, series = self._costs(vectors, times)
        self._is_dense = dense < series
        if not self._is_dense:
            require_few_products(self.products(times))
        return min(dense, series)

    def states(
        self, rows: Array, times: Array, kept: bool = False, tick: Tick = lambda _: None
    ) -> Iterator[Array]:
        """Return the rows at each of some times after the start, once prepared."""
        if self._normalised:
            return self._restored(rows, times, tick)
        if self._is_dense:
            return self._by_exponentials(rows, times, tick)
        shared = _MOST_SHARED if kept else self.working_vectors(rows.size) - 2
        return self._series.states(rows, times, shared, tick)

    def _exponential(self, step: float) -> Array:
        """Return the matrix that takes rows a step further."""
        angle = abs(step) * self._norm
        halvings = max(math.frexp(angle)[1] - 8, 0) * self._conserving
        result = scipy.linalg.expm(-1j * math.ldexp(step, -halvings) * self._matrix.T)
        for left in range(halvings, 0, -1):
            last, result = result, result @ result
            # Once all has settled, squaring would only double the rounding.
            if np.linalg.norm(result - last, 1) <= _SETTLED * math.ldexp(angle, -left):
                break
        return result

    def _dense_step(self, rows: Array, step: float) -> Array:
        if not self._last or abs(step - self._last[0]) * self._norm > _SAME_STEP:
            self._last = step, self._exponential(step)
        known, exponential = self._last
        if step != known:
            rows = rows - 1j * (step - known) * (rows @ self._matrix.T)
        return rows @ exponential * np.exp(-1j * step * self._constant.real)

    def _by_exponentials(
        self, rows: Array, times: Array, tick: Tick
    ) -> Iterator[Array]:
        for step in np.diff(times, prepend=0).tolist():
            rows = self._dense_step(rows, step)
            tick(1 / len(times))
            yield rows

    def _restored(self, rows: Array, times: Array, tick: Tick) -> Iterator[Array]:
        steps = np.diff(times, prepend=0)
        require_few_products(np.abs(steps).sum() * self.spread / _MOST_DECAY)
        for step in steps.tolist():
            parts = max(math.ceil(abs(step) * self.spread / _MOST_DECAY), 1)
            for _ in range(parts):
                if self._is_dense:
                    rows = self._dense_step(rows, step / parts)
                else:
                    part = np.array([step / parts])
                    [rows] = self._series.states(rows, part, 1, lambda _: None)
                rows /= scipy.linalg.norm(rows[0])
                tick(1 / parts / len(steps))
            yield rows
