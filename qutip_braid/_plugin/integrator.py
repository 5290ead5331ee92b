"""Our propagators, as ``options={"method": "braid"}`` for QuTiP's solvers."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import qutip
from qutip.core import data as _data
from qutip.solver.integrator import Integrator

from .. import _limits
from .._backend.convert import as_array, dense
from .._kernels.arrays import Array
from .._kernels.solvers import taylor
from .._kernels.sweeps.sums import is_finite
from .._solvers.damped import DampedPropagator, may_overflow
from .._solvers.driven import Drive
from .._solvers.liouvillian import TRAJECTORIES, whole_space
from .._solvers.propagation import Propagator
from .generators import read_generator

# The logarithm of how far the norm should fall in a step of a trajectory, and of how
# far it may. QuTiP's search for a jump takes that logarithm to be nearly linear.
_USUAL_FALL, _MOST_FALL = 0.4, 1.5

State = tuple[float, _data.Data]


class BraidIntegrator(Integrator):
    """Evolution by series in the generator, to about 1e-12, or 1e-9 with a drive.

    An explicit matrix that is a sum of local terms runs as those terms.
    """

    # A script that names this method keeps the options of its old one.
    integrator_options: ClassVar[dict[str, Any]] = {
        name: None
        for integrator in qutip.SESolver.avail_integrators().values()
        for name in integrator.integrator_options
    }
    support_time_dependant = True  # QuTiP's spelling
    supports_blackbox = False
    # Versions of QuTiP that read this pass the solver, and earlier ones its `rhs`.
    rhs_format = "solver"
    name = "qutip_braid's propagator"
    method = "braid"

    def __init__(self, system: Any, options: dict[str, Any]) -> None:
        self.system = getattr(system, "rhs", system)
        self._is_set = False
        self._options = {**self.integrator_options, **options}
        self._normalised = False
        self._prepare()

    def _prepare(self) -> None:
        self._generator, self._layout = read_generator(self.system)
        self._solvers: dict[bool, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        # A worker of a parallel map plans its own products.
        return {**vars(self), "_solvers": {}}

    def arguments(self, args: dict[str, Any]) -> None:
        self.system.arguments(args)
        self.reset(hard=isinstance(self._generator, Drive))

    @property
    def _solver(self) -> Propagator | DampedPropagator | taylor.Taylor:
        if self._normalised not in self._solvers:
            G, space = self._generator, whole_space(self._generator)
            if isinstance(G, Drive):
                longest = {"max_step": self._options.get("max_step") or 0}
                solver: Any = G.series(space, longest)
            elif G.form.is_exact or G.hermitian:
                solver = Propagator(space)
            else:
                solver = DampedPropagator(space, normalised=self._normalised)
            self._solvers[self._normalised] = solver
        return self._solvers[self._normalised]

    def set_state(self, t: float, state0: _data.Data) -> None:
        size, solver = state0.shape[0] * state0.shape[1], self._solver
        if isinstance(solver, Propagator):
            copies = solver.working_vectors
        elif isinstance(solver, DampedPropagator):
            copies = solver.working_vectors(size)
        else:
            copies = taylor.WORKING_VECTORS
        instead = TRAJECTORIES if self.system.issuper else "Use fewer sites."
        _limits.require_vectors(size, copies + 1, "Evolving the state", instead)
        self._now: State = t, _data.to(_data.Dense, state0).copy()
        self._is_set = True
        # For a trajectory: the end of its last step, and the length of its next.
        self._front, self._trial = t, 0.0
        self._behind: State | None = None

    def get_state(self, copy: bool = True) -> State:
        t, state = self._now
        return t, state.copy() if copy else state

    def _evolved(self, rows: Array, start: float, times: Array) -> Iterator[Array]:
        # Going back would magnify the rounding in what has decayed.
        elapsed = times - start
        turns = np.flatnonzero(np.diff(elapsed) * elapsed[:-1] < 0) + 1
        if len(turns) and not isinstance(self._solver, Propagator):
            runs = (self._evolved(rows, start, run) for run in np.split(times, turns))
            return itertools.chain.from_iterable(runs)
        solver = self._solver
        if isinstance(solver, taylor.Taylor):
            assert isinstance(self._generator, Drive)
            return self._generator.states(solver, rows, np.append(start, times))
        # A closed form cannot restore the norm on its way.
        is_at_risk = self._normalised and isinstance(solver, Propagator)
        if is_at_risk and may_overflow(
            solver.space.system, max(abs(elapsed), default=0)
        ):
            solver = DampedPropagator(solver.space, normalised=True)
        solver.prepare(len(rows), elapsed)
        return solver.states(rows, elapsed)

    def _states(self, tlist: Any) -> Iterator[State]:
        (start, state), layout = self._now, self._layout
        if not np.isfinite(times := np.array(tlist, dtype=float)).all():
            raise ValueError("tlist must be finite, but it holds NaN or inf.")
        entries = as_array(state)
        rows = layout.vector(entries) if layout else np.ascontiguousarray(entries.T)
        later = self._evolved(rows, start, times)
        may_grow = not isinstance(self._solver, Propagator)
        del state, entries, rows
        for t in tlist:
            with np.errstate(over="ignore", invalid="ignore"):
                rows = next(later)
            if may_grow and not is_finite(rows):
                raise ValueError(
                    f"The state is too large for a float at t={t:.6g}. Subtract the "
                    "rate of its growth from the generator, or go in shorter runs."
                )
            self._now = t, dense(layout.matrix(rows) if layout else rows.T)
            del rows
            yield self._now

    def integrate(self, t: float, copy: bool = True) -> State:
        if t != self._now[0]:
            next(self._states([t]))
        return self.get_state(copy)

    def run(self, tlist: Any) -> Iterator[State]:
        return self._states(tlist[1:])

    def _first_step(self) -> float:
        """Return a time in which no norm can fall far."""
        solver, t = self._solver, self._now[0]
        if isinstance(solver, taylor.Taylor):
            rate = sum(
                abs(part.coefficient(t) if part.coefficient else 1) * part.radius
                for part in solver.parts
            )
        else:
            rate = solver.spread if isinstance(solver, DampedPropagator) else 0
        return 2 * _USUAL_FALL / rate if rate else math.inf

    def _step_towards(self, t: float) -> None:
        self._behind = start, state = self._now
        self._trial = self._trial or self._first_step()
        before = _data.norm.l2(state)
        for tries in itertools.count():
            self._trial = max(self._trial, 4 * math.ulp(start))
            self._front = min(t, start + self._trial)
            after = _data.norm.l2(self.integrate(self._front, copy=False)[1])
            fall = math.log(before / max(after, 1e-30 * before)) if before else 0
            if self._front < t or fall > _USUAL_FALL:
                factor = _USUAL_FALL / max(fall, _USUAL_FALL / 2)
                self._trial = (self._front - start) * factor
            if fall <= _MOST_FALL or tries > 100:
                return
            self._now = self._behind

    def mcstep(self, t: float, copy: bool = True) -> State:
        """Take a step towards `t`, or go to a `t` inside the last step."""
        if t > self._front or self._behind is None:
            self._step_towards(t)
            return self.get_state(copy)
        # The search for a jump never returns to before a time that was too early.
        if self._now[0] <= t:
            self._behind = self._now
        self._now = self._behind
        return self.integrate(t, copy)

    @property
    def options(self) -> dict[str, Any]:
        """The method "braid" accepts the options of the others, and needs none.

        With a drive, ``max_step`` keeps it from missing a short pulse.
        """
        return self._options

    @options.setter
    def options(self, new_options: dict[str, Any]) -> None:
        self._options = {**self._options, **new_options}


class KetIntegrator(BraidIntegrator):
    """The same for ``sesolve``. A ket that it will normalise cannot overflow."""

    # QuTiP tells an integrator of a change in the options that it lists.
    integrator_options: ClassVar[dict[str, Any]] = {
        **BraidIntegrator.integrator_options,
        "normalize_output": True,
    }

    def set_state(self, t: float, state0: _data.Data) -> None:
        # This is the condition on which QuTiP normalises.
        self._normalised = bool(
            self._options["normalize_output"]
            and state0.shape[1] == 1
            and abs(_data.norm.l2(state0) - 1) <= qutip.settings.core["atol"]
        )
        super().set_state(t, state0)
