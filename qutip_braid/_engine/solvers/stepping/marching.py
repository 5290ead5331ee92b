"""Taking one step after another, in the same way for every stepper."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...base.arrays import Array
from ...numerics.linear_algebra.taylor import TooRough
from ...numerics.sweeps.sums import safe_norm
from ...operators.driven import Drive
from ...operators.system import System
from .base import MOST_PRODUCTS, Stepper, Tick, no_tick

# Tolerances are for a norm of 1. One that is off by this factor is restored.
_DRIFT = 8.0
# A run is refused if this number of spans of `patience` steps in a row make no visible
# progress.
_MOST_STALLS = 3


class Point(NamedTuple):
    """The state at a time: `rows` of this `norm`, times 4 to the power `scale`."""

    t: float
    rows: Array
    norm: float
    scale: int = 0

    @classmethod
    def of(cls, t: float, rows: Array) -> "Point":
        return cls(t, rows, safe_norm(rows))


def times_four_to(rows: Array, power: int) -> Array:
    """Return `rows` times 4**power exactly, in two halves that cannot overflow."""
    scaled = rows * 2.0**power
    scaled *= 2.0**power
    return scaled


def too_large(t: float) -> ValueError:
    return ValueError(
        f"The state is too large for a float at t={t:.6g}. Subtract the rate of its "
        "growth from the generator, or go in shorter runs."
    )


class March:
    """The steps of a `stepper`, with the norm kept in range and stalls refused.

    States that are to be `normalised` come at any scale. No step passes any of the
    ascending `stops`.
    """

    stepper: Stepper

    def __init__(
        self, G: System | Drive, normalised: bool, stops: Sequence[float]
    ) -> None:
        self.G, self._normalised, self._stops = G, normalised, list(stops)
        self._rescales = isinstance(G, System) or G.is_linear
        # For the interval at hand: the least progress, and how it has gone of late.
        self._least = self._mark = 0.0
        self._steps = self._stalls = 0

    def begin(self, now: float, end: float) -> None:
        """Get ready for the steps between two of the user's times."""
        self.stepper.begin(now, end)
        self._least = abs(end - now) * self.stepper.patience / MOST_PRODUCTS
        self._mark, self._steps, self._stalls = now, 0, 0

    def _require_progress(self, now: float) -> None:
        has_stalled = abs(now - self._mark) < self._least
        self._mark, self._steps = now, 0
        self._stalls = self._stalls + 1 if has_stalled else 0
        if self._stalls >= _MOST_STALLS:
            raise ValueError(
                f"The steps have become too short to finish, at t={now:.6g}. A "
                "coefficient may diverge there. If not, put the ends of any fast pulse "
                "in tlist, and check that the times are in the units of 1/H."
            )

    def step(self, point: Point, end: float, tick: Tick = no_tick) -> Point:
        """Return the state after one step towards a time."""
        now, rows, norm, scale = point
        drift = norm / len(rows) ** 0.5
        if not 1 / _DRIFT < drift < _DRIFT and drift and self._rescales:
            power = math.frexp(drift)[1] // 2
            rows, scale = times_four_to(rows, -power), scale + power
        try:
            now, rows = self.stepper.step(rows, now, end, tick)
        except TooRough as error:
            if isinstance(self.G, System):
                raise too_large(now) from None
            raise self.G.not_finite(*error.args) from None
        self._steps += 1
        if self._steps >= self.stepper.patience:
            self._require_progress(now)
        if not (norm := safe_norm(rows)) < math.inf:
            raise too_large(now)
        return Point(now, rows, norm, scale)

    def reach(self, point: Point, end: float, tick: Tick = no_tick) -> Point:
        """Return the state at `end`, in an interval for which `begin` was called."""
        while point.t != end:
            point = self.step(point, end, tick)
        return point

    def value(self, point: Point) -> Array:
        """Return the rows of `point` at their true scale, unless the scale is free."""
        t, rows, norm, scale = point
        if self._normalised or not (scale and norm):
            return rows
        if 2 * scale + math.log2(norm) >= 1023:
            raise too_large(t)
        return times_four_to(rows, scale)

    def _marched(self, rows: Array, times: list[float], tick: Tick) -> Iterator[Array]:
        total = sum(abs(b - a) for a, b in itertools.pairwise(times)) or 1
        gone_by = tick if tick is no_tick else lambda time: tick(time / total)
        point = Point.of(times[0], rows)
        del rows
        for now, end in itertools.pairwise(times):
            if now == end:
                yield self.value(point).copy()
                continue
            for stop in [*self._stops_between(now, end), end] if self._stops else [end]:
                self.begin(point.t, stop)
                while point.t != stop:
                    point = self.step(point, stop, gone_by)
            yield self.value(point) if point.scale else point.rows

    def _stops_between(self, now: float, end: float) -> list[float]:
        low, high = sorted([now, end])
        margin = 1e-9 * (high - low) + 32 * math.ulp(max(-low, high))
        first, last = (
            bisect.bisect(self._stops, t) for t in (low + margin, high - margin)
        )
        return self._stops[first:last][:: 1 if now < end else -1]
