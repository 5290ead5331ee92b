"""Solving i dx/dt = G(t) x: choosing a stepper, and all that is done for every one."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from qutip import QobjEvo

from .. import checks, routes
from ..arrays import Array
from ..linear_algebra.taylor import TooRough
from ..solvers import costs
from ..solvers.confinement import sector_for
from ..solvers.driven import Drive
from ..solvers.liouvillian import whole_space
from ..subspaces.base import Subspace
from ..subspaces.system import System
from ..sweeps.sums import safe_norm
from . import ode
from .base import MOST_PRODUCTS, Stepper, Tick, no_tick
from .constant import Eigenstates, Exact, Exponential, Generator, Series
from .taylor import Taylor

# Tolerances are for a norm of 1. One that is off by this factor is restored.
_DRIFT = 8.0
# So many times in a row may a stepper's patience pass with no visible progress.
_MOST_STALLS = 3
# Of a constant H with more entries, a series always beats QuTiP's integrators.
_MOST_HANDED_OVER = 12_000


class Point(NamedTuple):
    """The state at a time: `rows` of this `norm`, times 4 to the power `scale`."""

    t: float
    rows: Array
    norm: float
    scale: int = 0

    @classmethod
    def of(cls, t: float, rows: Array) -> "Point":
        return cls(t, rows, safe_norm(rows))


def _size_option(options: dict[str, Any], name: str) -> float:
    """Return an option that is a size; 0, as in QuTiP, if it is not set."""
    if options.get(name) in (None, math.inf):
        return 0
    if (value := checks.real(options[name], f'options["{name}"]')) < 0:
        raise ValueError(f'options["{name}"] must not be negative, got {value}.')
    return value


def _times_four_to(rows: Array, power: int) -> Array:
    """Scale rows at no cost in digits, by two halves that cannot overflow."""
    scaled = rows * 2.0**power
    scaled *= 2.0**power
    return scaled


def _too_large(t: float) -> ValueError:
    return ValueError(
        f"The state is too large for a float at t={t:.6g}. Subtract the rate of its "
        "growth from the generator, or go in shorter runs."
    )


class Evolution:
    """The evolution of rows in a `space`, which is by default the whole one.

    G may be known to be `hermitian`, or to be `conserving` as Lindblad's is. States
    that are to be `normalised` come at any scale, and so cannot overflow. With the
    `rhs` of one of QuTiP's solvers, its integrator may take a constant G too.
    """

    def __init__(
        self,
        G: System | Drive,
        space: Subspace | None = None,
        *,
        hermitian: bool = False,
        conserving: bool = False,
        normalised: bool = False,
        options: dict[str, Any] | None = None,
        rhs: Callable[[], QobjEvo] | None = None,
    ) -> None:
        self.G, self._options, self._rhs = G, options or {}, rhs
        self._hermitian, self._conserving = hermitian, conserving
        self._normalised = normalised
        self.space = space or whole_space(G)
        self._steppers = (
            self._of_drive(G, space) if isinstance(G, Drive) else self._of_constant(G)
        )
        self.stepper = self._steppers[-1]
        self._rescales = isinstance(G, System) or G.is_linear
        # For the interval at hand: the least progress, and how it has gone of late.
        self._least = self._mark = 0.0
        self._steps = self._stalls = 0

    def _of_constant(self, G: System) -> list[Stepper]:
        """Return the steppers that may serve, with the series last."""
        H = Generator(self.space, self._hermitian, self._conserving, self._normalised)
        steppers: list[Stepper] = [Eigenstates(H) if H.hermitian else Exponential(H)]
        if G.form.is_exact and self.space.dimension == G.size:
            steppers.insert(0, Exact(H))
        is_small = H.whole_matrix is not None and G.entries <= _MOST_HANDED_OVER
        if self._rhs and (is_small or routes.is_forced("ode")):

            def seconds(vectors: int, times: Array) -> float:
                each = costs.ode_product(1, G.size, G.entries, vectors)
                return costs.ode(H.angle(times), len(times), each, H.hermitian)

            steppers.append(ode.Ode(self._rhs, seconds, self._options, True))
        return [*steppers, Series(H)]

    def _of_drive(self, G: Drive, space: Subspace | None) -> list[Stepper]:
        """Return the better stepper. Both take as much longer as a run is longer."""
        longest, rtol = (_size_option(self._options, x) for x in ("max_step", "rtol"))
        is_ours = self._options.get("method", "braid") == "braid"
        if is_ours and G.has_series:
            entries = sum(system.entries for system in G.systems)
            each = costs.ode_product(len(G.parts), G.size, entries, 1)
            ways = {"taylor": costs.TAYLOR_PRODUCTS * G.step_seconds()}
            ways["ode"] = math.inf if space else costs.ODE_PRODUCTS * each
            if routes.cheapest(ways) == "taylor":
                # A solver's tolerance is for QuTiP's integrator, which beats it.
                rtol = min(rtol, ode.TOLERANCE) if self._rhs else rtol
                return [Taylor(G, self.space, rtol or ode.TOLERANCE, longest)]
        # The method sees as short a pulse in a step by either stepper.
        options = self._options | {"max_step": longest / (5 if self._rhs else 1)}
        return [ode.Ode(self._rhs or G.rhs, lambda *_: 0, options, bool(self._rhs))]

    @property
    def working_vectors(self) -> float:
        """How many vectors it holds at once, if they are large."""
        first = self._steppers[0]
        return (first if isinstance(first, Exact) else self.stepper).working_vectors

    def _cheapest(self, vectors: int, times: Array) -> tuple[Stepper, float]:
        """Return the stepper for a run, and its expected time."""
        seconds: dict[str, float] = {}
        steppers = {stepper.route: stepper for stepper in self._steppers}
        for route, stepper in steppers.items():
            best = min(seconds.values(), default=math.inf)
            # Even the cost of a series takes a while to find.
            least = costs.series_floor(len(times)) if route == "series" else 0
            is_settled = best < least or seconds.get("exact", math.inf) < math.inf
            if not is_settled or routes.is_forced(route):
                seconds[route] = stepper.seconds(vectors, times)
        route = routes.cheapest(seconds)
        if seconds[route] == math.inf:
            return self._steppers[-1], math.inf
        return steppers[route], seconds[route]

    def confined(self, row: Array, times: Array) -> "Evolution":
        """Return the evolution in a sector that holds a row, if that is faster."""
        G, series = self.G, self._steppers[-1]
        if not isinstance(series, Series | Taylor):
            return self
        stepper, seconds = self._cheapest(1, times)
        if isinstance(stepper, Exact):
            return self
        systems = G.systems if isinstance(G, Drive) else [G]
        sector = sector_for(systems, row, lambda: series.products(times), seconds)
        if sector is None:
            return self
        return Evolution(
            G,
            sector,
            hermitian=self._hermitian,
            conserving=self._conserving,
            options=self._options,
        )

    def prepare(self, vectors: int, times: Array, repeats: int = 1) -> float:
        """Choose the stepper for a run, or refuse it. Return any expected time.

        A run of one step may be expected to be made so many times.
        """
        likely, seconds = times, 0.0
        # A drive has its stepper already, and its cost would take a while to find.
        if len(self._steppers) > 1:
            if repeats > 1:
                likely = times[0] + (times[1] - times[0]) * np.arange(repeats + 1)
            self.stepper, seconds = self._cheapest(vectors, likely)
        self.stepper.require_finish(times)
        routes.taking(self.stepper.route)
        return seconds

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
            rows, scale = _times_four_to(rows, -power), scale + power
        try:
            now, rows = self.stepper.step(rows, now, end, tick)
        except TooRough as error:
            if isinstance(self.G, System):
                raise _too_large(now) from None
            raise self.G.not_finite(*error.args) from None
        self._steps += 1
        if self._steps >= self.stepper.patience:
            self._require_progress(now)
        if not (norm := safe_norm(rows)) < math.inf:
            raise _too_large(now)
        return Point(now, rows, norm, scale)

    def reach(self, point: Point, end: float, tick: Tick = no_tick) -> Point:
        """Return the state at a time, in an interval that has begun."""
        while point.t != end:
            point = self.step(point, end, tick)
        return point

    def value(self, point: Point) -> Array:
        """Return the rows of a state at their true scale, unless that is free."""
        t, rows, norm, scale = point
        if self._normalised or not (scale and norm):
            return rows
        if 2 * scale + math.log2(norm) >= 1023:
            raise _too_large(t)
        return _times_four_to(rows, scale)

    def _marched(self, rows: Array, times: list[float], tick: Tick) -> Iterator[Array]:
        total = sum(abs(b - a) for a, b in itertools.pairwise(times)) or 1
        gone_by = tick if tick is no_tick else lambda time: tick(time / total)
        point = Point.of(times[0], rows)
        del rows
        for now, end in itertools.pairwise(times):
            if now == end:
                yield self.value(point).copy()
                continue
            self.begin(now, end)
            while point.t != end:
                point = self.step(point, end, gone_by)
            yield self.value(point) if point.scale else point.rows

    def _finite(self, states: Iterator[Array], times: Array) -> Iterator[Array]:
        for t in times[1:].tolist():
            with np.errstate(over="ignore", invalid="ignore"):
                rows = next(states)
            if not safe_norm(rows) < math.inf:
                raise _too_large(t)
            yield rows
            del rows

    def states(
        self, rows: Array, times: Array, kept: bool = False, tick: Tick = no_tick
    ) -> Iterator[Array]:
        """Return the rows at each time but the first, once it is prepared.

        If they are all to be `kept`, more of them can share one series. `tick` is told
        each fraction of the work.
        """
        is_unitary = self._hermitian or isinstance(self.stepper, Exact)
        if not is_unitary and len(times) > 2:
            # Going back would magnify the rounding in what has decayed.
            elapsed = times[1:] - times[0]
            if len(turns := np.flatnonzero(np.diff(elapsed) * elapsed[:-1] < 0) + 1):
                runs = (np.append(times[0], run) for run in np.split(times[1:], turns))
                return itertools.chain.from_iterable(self.states(rows, x) for x in runs)
        if (later := self.stepper.at_once(rows, times, kept, tick)) is None:
            return self._marched(rows, times.tolist(), tick)
        return later if is_unitary or self._conserving else self._finite(later, times)
