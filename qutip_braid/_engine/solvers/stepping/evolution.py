"""Solving i dx/dt = G(t) x with the best stepper, or the next if a check fails."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from qutip import QobjEvo

from ...base import checks, planner, routes
from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.doubts import TRUSTED, Unreliable
from ...base.kernels import working_time
from ...base.tolerances import EPSILON
from ...numerics.linear_algebra.probes import random_phases
from ...numerics.linear_maps.base import LinearMap
from ...numerics.sweeps.sums import safe_norm
from ...operators.driven import Drive
from ...operators.system import System
from ...sectors.subspaces.base import Subspace, WholeSpace
from ...sectors.subspaces.sector import SymmetrySector
from . import choice
from .base import Stepper, Tick, no_tick
from .closed import Exact, Gates, Phases
from .confinement import Ket, sector_for
from .conservation import Start, Trace, energy_change
from .constant import Generator, Series
from .marching import March, Point, times_four_to, too_large
from .taylor import Taylor

# No stepper allows less drift than this, so a smaller drift needs no further look.
_STEADY = 1e-9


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
        self._systems, self._expected, self._has_warned = systems, 0.0, False
        if isinstance(G, Drive):
            self._steppers = choice.of_drive(
                G, self.space, self._options, rhs, len(stops)
            )
            self._usual = self._steppers[0]
        else:
            H = Generator(self.space, hermitian, conserving, normalised)
            self._steppers = choice.of_constant(H, self._options, rhs)
            self._usual = next(x for x in self._steppers if isinstance(x, Series))
        self.stepper = self._usual

    @property
    def working_vectors(self) -> float:
        """How many vectors it holds at once, if they are large."""
        first = self._steppers[0]
        return (first if first.is_preferred else self.stepper).working_vectors

    @property
    def operator(self) -> LinearMap:
        """The product with a constant G, which its steppers share."""
        assert isinstance(self._usual, Series)
        return self._usual.H.operator

    @property
    def energy_bounds(self) -> tuple[float, float]:
        """Bounds on the spectrum of a constant, Hermitian G."""
        assert isinstance(self._usual, Series)
        (low, high), constant = self._usual.H.bounds, self._usual.H.constant
        return (low + constant).real, (high + constant).real

    def _cheapest(self, vectors: int, times: Array) -> tuple[Stepper, float]:
        """Return the stepper for a run, and its expected time."""
        if isinstance(self.G, Drive):
            return self.stepper, self.stepper.seconds(vectors, times)
        size = self.space.dimension
        stepper, plan = next(choice.in_order(self._steppers, size, vectors, times))
        if plan.is_feasible:
            return stepper, plan.seconds
        # Callers refuse what does not fit, since they know what to advise.
        is_closed = (first := self._steppers[0]).is_preferred
        stepper = (
            first
            if is_closed and first.seconds(vectors, times) < math.inf
            else self._usual
        )
        return stepper, stepper.seconds(vectors, times)

    def has_closed_form(self, vectors: int, times: Array) -> bool:
        """Return whether phases in a product basis, or gates, are the best stepper."""
        return self._cheapest(vectors, times)[0].route in (Phases.route, Gates.route)

    def confined(self, row: Ket, times: Array) -> tuple["Evolution", Any]:
        """Return the evolution in a sector if that is faster, and the `row` there.

        Otherwise it returns itself, and `row` as it is.
        """
        G, series = self.G, self._usual
        if not isinstance(series, Series | Taylor):
            return self, row
        stepper, seconds = self._cheapest(1, times)
        if isinstance(stepper, Exact) or routes.is_forced(Phases.route, Gates.route):
            return self, row
        products = functools.partial(series.products, times)
        found = sector_for(self._systems, row, products, seconds)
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

        A run of one step may be expected to be made `repeats` times.
        """
        likely, seconds = times, 0.0
        # A drive has its stepper already, and its cost would take a while to find.
        if isinstance(self.G, System):
            if repeats > 1:
                likely = times[0] + (times[1] - times[0]) * np.arange(repeats + 1)
            self.stepper, seconds = self._cheapest(vectors, likely)
        self.stepper.require_finish(times)
        routes.taking(self.stepper.route)
        self._expected = seconds
        return seconds

    def warn_if_stiff(self, rate: float, coupling: float, times: Array) -> None:
        """Warn if a long, lossy run depends on a rate that rounding may swamp.

        No check of the trace shows that. The slowest decay is about the `rate` of the
        weakest jump, or what strong jumps leave of the weakest `coupling` in H.
        """
        series = self._usual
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
        """Whether G conserves the trace, as far as its parts tell on a random row."""
        systems = self._systems
        if self._conserving or not (systems and self._trace):
            return self._conserving
        row = random_phases(1, self.G.size)
        images = (system.fastest.product(row) for system in systems)
        return all(abs(self._trace(x)) <= 1e-13 * safe_norm(x) for x in images)

    def _doubt(
        self, start: Start, rows: Array, norm: float, times: Array
    ) -> Unreliable | None:
        """Return an `Unreliable` if the norm or trace has drifted too far; or None."""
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

    def _gives_way(self, doubt: Unreliable, vectors: int, times: Array) -> bool:
        """Replace the stepper that failed, and return whether another could serve."""
        failed, size = self.stepper, self.space.dimension
        if self._has_warned or not (
            other := choice.in_place_of(failed, self._steppers, size, vectors, times)
        ):
            return False
        self._steppers.remove(failed)
        self.stepper = other
        planner.note(f"{doubt} Evolution goes on", other.route)
        return True

    def _warn(
        self, doubt: Unreliable, more: str = "No other way to evolve it does better."
    ) -> None:
        if not self._has_warned:
            checks.warn(f"{doubt} {more}")
        self._has_warned = True

    def _note(self, began: float) -> None:
        what = f"Evolution of {self.space.dimension:,} amplitudes"
        planner.note(what, self.stepper.route, self._expected or None, began)

    def _checked(
        self, rows: Array, times: Array, kept: bool, tick: Tick, norm: float
    ) -> Iterator[Array]:
        start, done = Start(rows, self._trace if len(rows) == 1 else None, norm), 0
        later, last = self._unchecked(rows, times, kept, tick), len(times) - 2
        began = working_time()

        def again() -> Iterator[Array]:
            states = self._unchecked(rows, times, kept, no_tick)
            return itertools.islice(states, done, None)

        while done <= last:
            try:
                state = next(later)
            except Unreliable as error:
                if not self._gives_way(error, len(rows), times):
                    raise
                later = again()
                continue
            if not (norm := safe_norm(state)) < math.inf and start.norm < math.inf:
                raise too_large(times[done + 1])
            doubt = self._doubt(start, state, norm, times)
            if not doubt and done == last:
                # The stepper's vectors make room for those of the product.
                later = iter(())
                if (doubt := self._energy_doubt(start, state, times)) and done:
                    self._warn(doubt, "Earlier states may be as far off.")
            if doubt and self._gives_way(doubt, len(rows), times):
                later = again()
                continue
            if doubt:
                self._warn(doubt)
            if done == last:
                self._note(began)
            yield state
            del state
            done += 1

    def advance(self, point: Point, end: float) -> Point:
        """Return the checked state at the time `end`. Call `prepare` first."""
        began = working_time()
        while True:
            self.begin(point.t, end)
            later = self.reach(point, end)
            times, rows, norm = np.array([point.t, end]), later.rows, later.norm
            if 0 < abs(power := later.scale - point.scale) < 100:
                rows, norm = times_four_to(rows, power), norm * 4.0**power
            start = Start(
                point.rows, self._trace if len(rows) == 1 else None, point.norm
            )
            doubt = self._doubt(start, rows, norm, times)
            if not (doubt and self._gives_way(doubt, len(point.rows), times)):
                break
        if doubt:
            self._warn(doubt)
        if planner.is_logging():
            self._note(began)
        return later

    def states(
        self,
        rows: Array,
        times: Array,
        kept: bool = False,
        tick: Tick = no_tick,
        norm: float = 0,
    ) -> Iterator[Array]:
        """Return the rows at each time but the first. Call `prepare` first.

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
