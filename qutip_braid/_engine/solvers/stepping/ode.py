"""The stepper that hands the work to one of QuTiP's integrators."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import qutip
from qutip import QobjEvo
from qutip.core import data as _data
from qutip.solver.integrator import IntegratorException

from ...base.arrays import Array
from ...base.caching import cached_property
from ...numerics.linear_algebra.taylor import TooRough, inside
from ...numerics.sweeps.sums import safe_norm
from .base import Stepper, Tick
from .pulses import Pulses

#: The tolerance of each step, so that thousands of them stay within 1e-8.
TOLERANCE = 1e-11
# The shortest step, relative to the times at hand: a shorter one is lost in their
# rounding.
_SHORTEST = 1e-15
# The part of a stretch in which a jump too steep for the whole is looked for.
_CLOSE_UP = 1e-9
# The most tries at one Runge-Kutta step. Each is up to five times shorter than the
# last.
_MOST_TRIES = 40


class _OwnTime(QobjEvo):
    """A right-hand side from `start` to `stop`, in a time that runs from 0 to 1.

    It never reads the ends, since a jump there belongs to the stretch beyond.
    """

    def __init__(self, rhs: QobjEvo, start: float, stop: float) -> None:
        super().__init__(qutip.qzero(1))
        self.rhs, self.start, self.unit = rhs, start, stop - start
        self.first, self.last = sorted(map(float, inside(start, stop)))

    def matmul_data(self, s: float, state: Any, out: Any = None, *_: Any) -> Any:
        t = min(max(self.start + s * self.unit, self.first), self.last)
        change = self.rhs.matmul_data(t, state)
        if not _data.norm.frobenius(change) < math.inf:
            raise IntegratorException("The right-hand side is not finite.")
        # QuTiP's dispatchers may convert a result to the user's default type.
        change = _data.mul_dense(_data.to(_data.Dense, change), self.unit)
        return (
            change
            if out is None
            else _data.add_dense(_data.to(_data.Dense, out), change)
        )


class Ode(Stepper):
    """Steps of dx/dt = rhs(t) x, by Verner's method unless `options` name another.

    They are taken in the user's time, which is fastest. Where that fails or runs
    backwards, the rest of an interval is taken in a time of its own. If it may
    `interpolate`, a step passes several of the user's times, as QuTiP's own do.
    """

    route, working_vectors, patience = "ode", 32, 4000

    def __init__(
        self,
        rhs: Callable[[], QobjEvo],
        seconds: Callable[[int, Array], float],
        options: dict[str, Any],
        interpolate: bool,
    ) -> None:
        self._make_rhs, self._seconds, self._given = rhs, seconds, options
        method = options.get("method", "braid")
        self._method = "vern9" if method == "braid" else method
        integrators = qutip.SESolver.avail_integrators()
        if not isinstance(self._method, str) or self._method not in integrators:
            raise ValueError(f'options["method"] must be one of {list(integrators)}.')
        self._class, self._interpolates = integrators[self._method], interpolate
        # Later versions of QuTiP say what an integrator takes in place of the operator.
        self._format = getattr(self._class, "rhs_format", None)
        if self._format not in (None, "callable"):
            raise ValueError(f'options["method"] = {self._method!r} takes no drive.')
        # The integrator in the user's time, its longest step and its latest time.
        self._plain: Any = None
        self._longest = self._reach = 0.0
        self._is_careful = False
        # The integrator in its own time, the ends of its stretch, and its target.
        self._own: tuple[Any, float, float, float] | None = None
        # The rows before and after the last step, from which it needs no restart.
        self._before: Array | None = None
        self._after: Array | None = None

    @cached_property
    def _rhs(self) -> QobjEvo:
        return self._make_rhs()

    @cached_property
    def _pulses(self) -> Pulses | None:
        can_miss = self._interpolates and not self._rhs.isconstant
        return Pulses(self._rhs) if can_miss else None

    def seconds(self, vectors: int, times: Array) -> float:
        return self._seconds(vectors, times)

    def _integrator(self, rhs: QobjEvo, **settings: Any) -> Any:
        size, known = self._rhs.shape[0], self._class.integrator_options
        tight = {"rtol": TOLERANCE, "atol": TOLERANCE / size**0.5, "nsteps": 10**4}
        chosen = tight | self._given | settings
        if "interpolate" in known:
            chosen["nsteps"] = _MOST_TRIES
        else:
            del chosen["min_step"]
        options = {key: value for key, value in chosen.items() if key in known}
        return self._class(rhs.matmul_data if self._format else rhs, options)

    def allowed_drift(self, times: Array) -> float:
        loosest = max(self._given.get(name) or 0 for name in ("atol", "rtol"))
        return max(super().allowed_drift(times), 1e4 * loosest)

    def begin(self, now: float, end: float) -> None:
        if self._is_careful or end < now or self._method != "vern9":
            # Other methods step past their target, and would miss a pulse there.
            self._before = self._after = None
        self._is_careful = end < now
        if end <= now:
            return
        longest = self._pulses.longest_step(now, end) if self._pulses else 0
        reach = end if end > -now else -now
        suits = 0.99 * self._longest <= longest <= 4 * self._longest
        if suits and self._reach / 1e4 < reach <= self._reach:
            return
        self._longest, self._reach = longest, 100 * reach
        longest = min(filter(None, [longest, self._given.get("max_step")]), default=0)
        self._plain = self._integrator(
            self._rhs,
            min_step=min(_SHORTEST * self._reach, longest or math.inf),
            max_step=longest,
            interpolate=self._interpolates,
        )
        self._before = self._after = None

    def _taken(self, ode: Any, rows: Array, target: float) -> tuple[float, Array]:
        t, state = ode.mcstep(target)
        is_dense = type(state) is _data.Dense
        later = (state if is_dense else _data.to(_data.Dense, state)).as_ndarray().T
        if not safe_norm(later) < math.inf:
            raise IntegratorException("The state is not finite.")
        self._before, self._after = rows, later
        return t, later

    def _start_own(self, rows: Array, now: float, stop: float, end: float) -> None:
        longest = (self._given.get("max_step") or 0) / abs(stop - now)
        ode = self._integrator(
            _OwnTime(self._rhs, now, stop),
            min_step=_SHORTEST,
            first_step=0,
            max_step=longest,
            interpolate=False,
        )
        ode.set_state(0, _data.Dense(rows.T))
        self._own = ode, now, stop, end

    def _own_step(self, rows: Array) -> tuple[float, Array]:
        assert self._own
        ode, start, stop, _ = self._own
        part, rows = self._taken(ode, rows, 1)
        return stop if part >= 1 else start + part * (stop - start), rows

    def _careful_step(self, rows: Array, now: float, end: float) -> tuple[float, Array]:
        own = self._own
        with contextlib.suppress(IntegratorException):
            if not (own and rows is self._after and own[3] == end and own[2] != now):
                self._start_own(rows, now, end, end)
            return self._own_step(rows)
        near = max(_CLOSE_UP * abs(end - now), 32 * math.ulp(now))
        stop = now + math.copysign(near, end - now) if near < abs(end - now) else end
        with contextlib.suppress(IntegratorException):
            self._start_own(rows, now, stop, end)
            return self._own_step(rows)
        raise TooRough(now)

    def step(
        self, rows: Array, now: float, end: float, tick: Tick
    ) -> tuple[float, Array]:
        if not self._is_careful:
            goes_back = rows is self._before and self._interpolates
            try:
                if not (rows is self._after or goes_back):
                    self._plain.set_state(now, _data.Dense(rows.T))
                t, later = self._taken(self._plain, rows, end)
            # A coefficient may fail at an end or beyond it. Other errors come again.
            except Exception:
                t = now
            # QuTiP 5.2 would creep up to a jump for ever.
            if t != end and t - now <= _SHORTEST * abs(now):
                self._is_careful, self._own = True, None
        if self._is_careful:
            t, later = self._careful_step(rows, now, end)
        tick(abs(t - now))
        return t, later
