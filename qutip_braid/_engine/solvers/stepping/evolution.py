"""Solving i dx/dt = G(t) x: choosing a stepper, and checking its states."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from qutip import QobjEvo

from ...base import checks, limits, routes
from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.doubts import TRUSTED, Unreliable
from ...base.tolerances import EPSILON
from ...numerics.linear_algebra.probes import random_phases
from ...numerics.sweeps.sums import safe_norm
from ...operators.driven import Drive
from ...operators.system import System
from ...sectors.subspaces.base import Subspace, WholeSpace
from ...sectors.subspaces.sector import SymmetrySector
from .. import costs
from . import ode
from .base import Stepper, Tick, no_tick
from .confinement import sector_for
from .conservation import Start, Trace, energy_change
from .constant import Eigenstates, Exact, Exponential, Generator, Phases, Series
from .marching import March, Point, times_four_to, too_large
from .taylor import Taylor, step_seconds

# Of a constant H with more entries, a series always beats QuTiP's integrators.
_MOST_HANDED_OVER = 12_000
# No stepper allows less drift than this, so that less needs no further look.
_STEADY = 1e-9
# A stepper that fails gives way to one that takes up to so many times longer.
_SLOWEST = 30


def _size_option(options: dict[str, Any], name: str) -> float:
    """Return an option that is a size; 0, as in QuTiP, if it is not set."""
    if options.get(name) in (None, math.inf):
        return 0
    if (value := checks.real(options[name], f'options["{name}"]')) < 0:
        raise ValueError(f'options["{name}"] must not be negative, got {value}.')
    return value


def _quietly(states: Iterator[Array], times: Array) -> Iterator[Array]:
    """Yield the state at each later time, with no warning from one that overflows."""
    for _ in range(len(times) - 1):
        with np.errstate(over="ignore", invalid="ignore"):
            held = [next(states)]
        yield held.pop()


class _BlackBox(WholeSpace):
    """The vectors of a generator that has no parts, and so no system."""

    def __init__(self, size: int) -> None:
        self.dimension = size


class Evolution(March):
    """The evolution of rows in a `space`, which is by default the whole one.

    G may be known to be `hermitian`, or to be `conserving` as Lindblad's is. States
    that are to be `normalised` come at any scale, and so cannot overflow. With the
    `rhs` of one of QuTiP's solvers, its integrator may take a constant G too.

    If a row is a density matrix, `diagonal` has the places of its trace in the whole
    space.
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
        diagonal: Array | None = None,
        stops: Sequence[float] = (),
    ) -> None:
        super().__init__(G, normalised, stops)
        self._options, self._rhs, self._diagonal = options or {}, rhs, diagonal
        self._hermitian, self._conserving = hermitian, conserving
        systems = G.systems if isinstance(G, Drive) else [G]
        self.space = space or (WholeSpace(systems[0]) if systems else _BlackBox(G.size))
        self._steppers = (
            self._of_drive(G) if isinstance(G, Drive) else self._of_constant(G)
        )
        self.stepper, self._has_warned = self._steppers[-1], False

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
        if H.hermitian and self.space.dimension == G.size:
            steppers.append(Phases(H))
        return [*steppers, Series(H)]

    def _of_drive(self, G: Drive) -> list[Stepper]:
        """Return the steppers that may serve, with the better one last."""
        longest, rtol = (_size_option(self._options, x) for x in ("max_step", "rtol"))
        steppers: list[Stepper] = []
        is_sector = isinstance(self.space, SymmetrySector)
        if self.space.dimension == G.size and not is_sector:
            # The method sees as short a pulse in a step by either stepper.
            options = self._options | {"max_step": longest / (5 if self._rhs else 1)}
            rhs = self._rhs or G.rhs
            steppers.append(ode.Ode(rhs, lambda *_: 0, options, bool(self._rhs)))
        if self._options.get("method", "braid") == "braid" and G.has_series:
            entries = sum(system.entries for system in G.systems)
            each = costs.ode_product(len(G.parts), G.size, entries, 1)
            ways = {"taylor": costs.TAYLOR_PRODUCTS * step_seconds(G)}
            ways["ode"] = costs.ODE_PRODUCTS * each if steppers else math.inf
            # A solver's tolerance is for QuTiP's integrator, which beats it.
            rtol = min(rtol, ode.TOLERANCE) if self._rhs else rtol
            series = Taylor(G, self.space, rtol or ode.TOLERANCE, longest)
            steppers.insert(routes.cheapest(ways) == "taylor", series)
        return steppers

    @property
    def working_vectors(self) -> float:
        """How many vectors it holds at once, if they are large."""
        first = self._steppers[0]
        return (first if isinstance(first, Exact) else self.stepper).working_vectors

    def _cheapest(self, vectors: int, times: Array) -> tuple[Stepper, float]:
        """Return the stepper for a run, and its expected time."""
        if isinstance(self.G, Drive):
            return self._steppers[-1], self._steppers[-1].seconds(vectors, times)
        seconds: dict[str, float] = {}
        steppers = {stepper.route: stepper for stepper in self._steppers}
        for route, stepper in sorted(steppers.items(), key=lambda x: x[1].is_searched):
            best = min(seconds.values(), default=math.inf)
            # Even the cost of some steppers takes a while to find.
            is_settled = best < stepper.least_seconds(vectors, times)
            is_settled = is_settled or seconds.get("exact", math.inf) < math.inf
            if not is_settled or routes.is_forced(route):
                seconds[route] = stepper.seconds(vectors, times)
        route = routes.cheapest(seconds)
        if seconds[route] == math.inf:
            return self._steppers[-1], math.inf
        return steppers[route], seconds[route]

    def confined(self, row: Array, times: Array) -> tuple["Evolution", Array]:
        """Return the evolution in a sector if that is faster, and the `row` there."""
        G, series = self.G, self._steppers[-1]
        if not isinstance(series, Series | Taylor):
            return self, row
        stepper, seconds = self._cheapest(1, times)
        if isinstance(stepper, Exact) or routes.is_forced(Phases.route):
            return self, row
        systems = G.systems if isinstance(G, Drive) else [G]
        found = sector_for(systems, row[0], lambda: series.products(times), seconds)
        if found is None:
            return self, row
        inside = Evolution(
            G,
            found[0],
            hermitian=self._hermitian,
            conserving=self._conserving,
            options=self._options,
            diagonal=self._diagonal,
            stops=self._stops,
        )
        return inside, found[1]

    def prepare(self, vectors: int, times: Array, repeats: int = 1) -> float:
        """Choose the stepper for a run, or refuse it. Return any expected time.

        A run of one step may be expected to be made so many times.
        """
        likely, seconds = times, 0.0
        # A drive has its stepper already, and its cost would take a while to find.
        if isinstance(self.G, System):
            if repeats > 1:
                likely = times[0] + (times[1] - times[0]) * np.arange(repeats + 1)
            self.stepper, seconds = self._cheapest(vectors, likely)
        self.stepper.require_finish(times)
        routes.taking(self.stepper.route)
        return seconds

    def warn_if_stiff(self, rate: float, coupling: float, times: Array) -> None:
        """Warn if a long, lossy run depends on a rate that rounding may swamp.

        No check of the trace shows that. The slowest decay is about the `rate` of the
        weakest jump, or what strong jumps leave of the weakest `coupling` in H.
        """
        series = self._steppers[-1]
        if not isinstance(series, Series) or not (norm := series.H.norm):
            return
        slowest = min(rate, coupling * (coupling / norm))
        error = EPSILON * norm * min(float(np.ptp(times)), 1 / (slowest or 1e-300))
        # The estimate is about ten times the errors that occur.
        if error > 10 * TRUSTED:
            checks.warn(
                f"The state may be off by {min(error, 1):.0e}: over this time, its "
                "slowest rate is too near the rounding of its fastest."
            )

    def _unchecked(
        self, rows: Array, times: Array, kept: bool, tick: Tick
    ) -> Iterator[Array]:
        if (later := self.stepper.at_once(rows, times, kept, tick)) is None:
            return self._marched(rows, times.tolist(), tick)
        return later if self._hermitian or self._conserving else _quietly(later, times)

    @cached_property
    def _trace(self) -> Trace | None:
        if self._diagonal is None:
            return None
        if not isinstance(self.space, SymmetrySector):
            return Trace(self._diagonal, np.ones(len(self._diagonal), dtype=complex))
        identity = np.zeros((1, self.G.size), dtype=complex)
        identity[0, self._diagonal] = 1
        return Trace.of_bra(self.space.project(identity))

    @cached_property
    def _keeps_trace(self) -> bool:
        """Whether G does, as far as its parts tell on a random row."""
        systems = self.G.systems if isinstance(self.G, Drive) else [self.G]
        if self._conserving or not (systems and self._trace):
            return self._conserving
        row = random_phases(1, self.G.size)
        images = (system.fastest.product(row) for system in systems)
        return all(abs(self._trace(x)) <= 1e-13 * safe_norm(x) for x in images)

    def _doubt(
        self, start: Start, rows: Array, norm: float, times: Array
    ) -> Unreliable | None:
        """Return what a state has failed to keep, if anything, in a run of `times`."""
        error, what = start.drift(rows, norm), start.what
        # A norm that is free may have been restored on the way.
        if error <= _STEADY or (self._normalised and not 0.5 < start.norm < 2):
            return None
        keeps_norm = self._hermitian or self.stepper.keeps_norm
        is_kept = self._keeps_trace if what == "trace" else keeps_norm
        if not is_kept or error <= self.stepper.allowed_drift(times):
            return None
        return Unreliable(f"The {what} of the evolved state", error)

    def _energy_doubt(
        self, start: Start, rows: Array, times: Array
    ) -> Unreliable | None:
        if not (start.norm and (product := self.stepper.energy)):
            return None
        error = energy_change(product, start.rows, rows, start.norm)
        if error <= _STEADY or error <= self.stepper.allowed_drift(times):
            return None
        return Unreliable("The energy of the evolved state", error)

    def _gives_way(self, vectors: int, times: Array) -> bool:
        """Take the next stepper in place of one that failed, if any can serve."""
        others = [each for each in self._steppers if each is not self.stepper]
        for other in reversed(others) if not self._has_warned else ():
            seconds = other.seconds(vectors, times)
            if (
                limits.has_room_for(
                    self.space.dimension, other.working_vectors * vectors
                )
                and seconds < _SLOWEST * self.stepper.seconds(vectors, times) + 60
            ):
                self._steppers, self.stepper = others, other
                routes.taking(other.route)
                return True
        return False

    def _warn(
        self, doubt: Unreliable, more: str = "No other way to evolve it does better."
    ) -> None:
        if not self._has_warned:
            checks.warn(f"{doubt} {more}")
        self._has_warned = True

    def _checked(
        self, rows: Array, times: Array, kept: bool, tick: Tick, norm: float
    ) -> Iterator[Array]:
        start, done = Start(rows, self._trace if len(rows) == 1 else None, norm), 0
        later, last = self._unchecked(rows, times, kept, tick), len(times) - 2
        while done <= last:
            try:
                state = next(later)
            except Unreliable:
                if not self._gives_way(len(rows), times):
                    raise
            else:
                if not (norm := safe_norm(state)) < math.inf and start.norm < math.inf:
                    raise too_large(times[done + 1])
                doubt = self._doubt(start, state, norm, times)
                if not doubt and done == last:
                    # The stepper's vectors make room for those of the product.
                    later = iter(())
                    doubt = self._energy_doubt(start, state, times)
                    if doubt and done:
                        self._warn(doubt, "Earlier states may be as far off.")
                if not (doubt and self._gives_way(len(rows), times)):
                    if doubt:
                        self._warn(doubt)
                    yield state
                    del state
                    done += 1
                    continue
            later = itertools.islice(
                self._unchecked(rows, times, kept, no_tick), done, None
            )

    def advance(self, point: Point, end: float) -> Point:
        """Return the state at one later time, checked, once it is prepared."""
        while True:
            self.begin(point.t, end)
            later = self.reach(point, end)
            times, rows, norm = np.array([point.t, end]), later.rows, later.norm
            if 0 < abs(power := later.scale - point.scale) < 100:
                rows, norm = times_four_to(rows, power), norm * 4.0**power
            start = Start(
                point.rows, self._trace if len(rows) == 1 else None, point.norm
            )
            if not (doubt := self._doubt(start, rows, norm, times)):
                return later
            if not self._gives_way(len(point.rows), times):
                self._warn(doubt)
                return later

    def states(
        self,
        rows: Array,
        times: Array,
        kept: bool = False,
        tick: Tick = no_tick,
        norm: float = 0,
    ) -> Iterator[Array]:
        """Return the rows at each time but the first, once it is prepared.

        Each is checked first. If they are all to be `kept`, more of them can share one
        series. `tick` is told each fraction of the work. Their `norm` may be given.
        """
        is_unitary = self._hermitian or isinstance(self.stepper, Exact)
        if not is_unitary and len(times) > 2:
            # Going back would magnify the rounding in what has decayed.
            elapsed = times[1:] - times[0]
            if len(turns := np.flatnonzero(np.diff(elapsed) * elapsed[:-1] < 0) + 1):
                runs = (np.append(times[0], run) for run in np.split(times[1:], turns))
                return itertools.chain.from_iterable(self.states(rows, x) for x in runs)
        return self._checked(rows, times, kept, tick, norm)
