"""What an operator does to a state: its ground states, spectra and correlations."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..._engine.base import costs, planner
from ..._engine.base.arrays import Array, Product
from ..._engine.base.planner import Plan
from ..._engine.base.reports import Report, counting, no_report, share_of
from ..._engine.numerics.linear_algebra.recursion import Recursions
from ..._engine.operators.system import System
from ..._engine.sectors.subspaces.base import Subspace
from ..._engine.sectors.subspaces.selection import unlisted
from ..._engine.sectors.subspaces.transitions import through_whole_space, transition
from ..._engine.solvers import jobs
from ..._engine.solvers.eigenvalues import spectrum
from ..._engine.solvers.eigenvalues.problem import EigenProblem
from ..._engine.solvers.iterative import Run
from ..._engine.solvers.maps import TaskMap
from ..._engine.solvers.stepping.base import require_few_products
from ..._engine.solvers.stepping.evolution import Evolution
from .axes import Times
from .numerics.resolvent import broadened, continued_fractions, line_sum
from .probes import Lockstep, Probe, Targets, dense_steps

# Energies this close, beside the size of H, are one.
_DEGENERATE = 5e-14
_FEWEST_STEPS, _USUAL_STEPS, _MOST_STEPS = 50, 250, 200_000


class States(NamedTuple):
    """Rows in a space, which add up incoherently, and their mean energy."""

    space: Subspace
    rows: Array
    energy: float


def _states_below(
    ceiling: float, problem: EigenProblem, report: Report = no_report
) -> tuple[Array, Array]:
    """Return all the energies of a space up to the ceiling, and their states."""
    space = problem.space
    while True:
        problem = problem if problem.is_iterative else EigenProblem(space, 0, True)
        values, rows = problem.solve(report, ceiling)
        assert rows is not None
        kept = values <= ceiling
        if kept.sum() < problem.count or problem.count == space.dimension:
            return values[kept], rows[kept]
        problem = EigenProblem(space, 4 * problem.count, True)


def ground_states(spaces: Sequence[Subspace], task_map: TaskMap) -> list[States]:
    """Return every copy of the lowest energy, with weights that add up to 1."""
    form = spaces[0].system.fastest
    margin = (
        _DEGENERATE * form.true_size * (1 if form.local else spaces[0].system.length)
    )
    margin = margin or 1e-300
    floors = spectrum.spectra(spaces, 1, task_map, pooled=True, margin=margin)
    ceiling = min(x[0] for x in floors if len(x)) + margin
    holders = [
        s for s, x in zip(spaces, floors, strict=True) if len(x) and x[0] <= ceiling
    ]
    problems = [EigenProblem(space, 2, True) for space in holders]
    found = jobs.each(functools.partial(_states_below, ceiling), problems, task_map)
    values = np.concatenate([values for values, _ in found])
    return [
        States(space, rows / math.sqrt(len(values)), float(values.mean()))
        for space, (_, rows) in zip(holders, found, strict=True)
        if len(rows)
    ]


def _images(states: States, target: Subspace, op: System) -> Array:
    def plan(route: str, seconds: float, way: Callable[..., Product]) -> Plan:
        return Plan(
            route, seconds, lambda _: way(states.space, target, op)(states.rows)
        )

    detour = costs.DETOUR * len(states.rows) * op.size
    # The block of a matrix with no terms costs more than the one product that it saves.
    block = costs.TRANSITION + (0 if op.terms else detour)
    plans = (
        plan("blocks", block, transition),
        plan("detour", detour, through_whole_space),
    )
    return planner.carry_out("An operator's product with a state", plans)


def _eigensystem(space: Subspace) -> tuple[Array, Array]:
    energies, rows = EigenProblem(space, 0, True).solve()
    assert rows is not None
    return energies, rows.conj().T


def _by_either(
    space: Subspace,
    steps: float,
    by_recursion: Callable[[float], Any],
    by_lines: Callable[[Array, Array], Any],
) -> Any:
    """Return an answer from a recursion of some `steps`, or from all the eigenstates.

    `by_lines` takes the energies, and the conjugated states as columns.
    """
    each = space.product_seconds() + costs.STEP
    plans = [
        Plan("recursion", steps * each, by_recursion),
        Plan(
            "lines",
            dense_steps(space) * each,
            lambda _: by_lines(*_eigensystem(space)),
        ),
    ]
    return planner.carry_out(f"A response in {space.dimension:,} states", plans)


class Arrival(NamedTuple):
    """A unit vector that an operator has brought into a space."""

    vector: Array
    #: The number of the curve to which it adds, and its weight there.
    curve: int
    weight: float
    energy: float
    tolerance: float


@dataclasses.dataclass(frozen=True)
class Spectra(Run):
    """The broadened spectra of what some operators bring from states into a space."""

    space: Subspace
    #: Each with the tolerance of its curve.
    arrivals: Sequence[tuple[States, System, float]]
    omegas: Array
    width: float

    vectors = 6

    @property
    def steps(self) -> float:
        return _USUAL_STEPS * sum(len(states.rows) for states, _, _ in self.arrivals)

    @property
    def most_steps(self) -> float:
        """A recursion gives up after this number of steps."""
        return min(dense_steps(self.space), _MOST_STEPS)

    @property
    def arrival_seconds(self) -> float:
        """The expected time of `arrived`."""
        return len(self.arrivals) * (self.space.building_seconds / 4 + costs.TRANSITION)

    @property
    def seconds(self) -> float:
        steps = min(self.steps, dense_steps(self.space))
        blocks = self.space.building_seconds + self.arrival_seconds
        return blocks + steps * self.space.product_seconds()

    def _by_lanczos(
        self,
        space: Subspace,
        starts: list[Arrival],
        report: Report,
        patience: float,
    ) -> list[Array] | None:
        """Return the curves of unit vectors, unless diagonalising proves quicker."""
        recursions, spend = Recursions(space.operator()), counting(report, self.steps)
        dense, curves, done = 2 * patience * _FEWEST_STEPS * len(starts), [], 0

        def proceed() -> bool:
            nonlocal done
            done += 1
            spend()
            return done < (dense if dense < math.inf else _MOST_STEPS * len(starts))

        for vector, _, _, energy, tolerance in starts:
            points = self.omegas[None] + (energy - recursions.H.constant.real)
            curve = continued_fractions(
                recursions, vector[:, None], points, self.width, tolerance, proceed
            )
            if curve is None and dense == math.inf:
                raise ValueError(
                    f"The spectrum has not converged in {done:,} steps, since width is "
                    "too small beside the norm of H. Use a larger width."
                )
            if curve is None:
                return None
            curves.append(curve[0])
        return curves

    def arrived(self, space: Subspace) -> list[Arrival]:
        """Return the vectors that are not zero. `space` is a copy of the run's own."""
        found = []
        for number, (states, op, tolerance) in enumerate(self.arrivals):
            for row in _images(states, space, op):
                if norm := float(scipy.linalg.norm(row)):
                    found.append(
                        Arrival(
                            row / norm, number, norm * norm, states.energy, tolerance
                        )
                    )
        return found

    def solve(self, report: Report = no_report) -> Array:
        starts = self.arrived(space := unlisted(self.space))
        result = np.zeros((len(self.arrivals), len(self.omegas)))
        if not starts:
            return result

        def by_lines(energies: Array, bras: Array) -> list[Array]:
            return [
                broadened(self.omegas, self.width, energies - own, abs(row @ bras) ** 2)
                for row, _, _, own, _ in starts
            ]

        by_lanczos = functools.partial(self._by_lanczos, space, starts, report)
        curves = _by_either(space, _FEWEST_STEPS * len(starts), by_lanczos, by_lines)
        for start, curve in zip(starts, curves, strict=True):
            result[start.curve] += start.weight * curve
        return result


def oscillations(times: Array, frequencies: Array, weights: Array) -> Array:
    """Return Σ weight · exp(-i frequency t), by time and by column of `weights`."""
    return line_sum(lambda t, w: np.exp(-1j * t * w), times, frequencies, weights)


@dataclasses.dataclass(frozen=True)
class StationaryCorrelation(Run):
    """The part of each <A(t)B> in eigenstates that passes through one space."""

    space: Subspace
    states: States
    probe: Probe
    #: Those of the A that lead back from the space.
    numbers: list[int]
    times: Array

    @property
    def vectors(self) -> float:
        return 3 + (1 + 2 * len(self.numbers)) * len(self.states.rows)

    @property
    def _duration(self) -> float:
        return float(np.abs(self.times).max())

    @property
    def seconds(self) -> float:
        each = 30 + self.space.system.fastest.magnitude * self._duration
        steps = min(each * len(self.states.rows), dense_steps(self.space))
        building, count = self.space.building_seconds, len(self.numbers)
        blocks = building + (1 + count) * (building + costs.TRANSITION)
        return blocks + steps * self.space.product_seconds()

    def solve(self, report: Report = no_report) -> Array:
        space, states, (b, ops) = unlisted(self.space), self.states, self.probe
        total = np.zeros((len(ops), len(self.times)), dtype=complex)
        if not (kets := _images(states, space, b)).any():
            return total
        # By state, and then by A.
        bras = np.stack([_images(states, space, ops[k]) for k in self.numbers], axis=1)
        if not bras.any():
            return total
        evolution = Evolution(space.system, space, hermitian=True)
        if evolution.has_closed_form(len(kets), times := np.append(0, self.times)):
            evolution.prepare(len(kets), times)
            later = evolution.states(np.ascontiguousarray(kets, dtype=complex), times)
            values = [np.einsum("san,sn->a", bras, now.conj()) for now in later]
            phases = np.exp(1j * states.energy * self.times)
            total[self.numbers] = np.conj(values).T * phases
            return total
        recursions = Recursions(evolution.operator)
        steps = len(kets) * recursions.terms_until(self._duration)

        def by_recursion(_: float) -> tuple[Array, Array]:
            require_few_products(steps)
            weights: Any = 0
            for number, pair in enumerate(zip(bras, kets, strict=True)):
                part = share_of(report, number / len(kets), 1 / len(kets))
                energies, own = recursions.lines(*pair, self._duration, part)
                weights = weights + own
            return energies + (recursions.H.constant.real - states.energy), weights

        def by_lines(energies: Array, columns: Array) -> tuple[Array, Array]:
            weights = np.einsum("sae,se->ea", (bras @ columns).conj(), kets @ columns)
            return energies - states.energy, weights

        lines = _by_either(space, steps, by_recursion, by_lines)
        total[self.numbers] = oscillations(self.times, *lines).T
        return total


@dataclasses.dataclass(frozen=True)
class Correlation(Run):
    """Each <A(t)B> in any state of a space, at ascending times."""

    space: Subspace
    rows: Array
    targets: Targets
    probe: Probe
    times: Array

    @property
    def vectors(self) -> float:
        return 6 + 2 * (len(self.probe.a_daggers) if self.space.stores_block else 1)

    @property
    def spaces(self) -> Sequence[Subspace]:
        return [self.space, *self.targets]

    @property
    def seconds(self) -> float:
        extent = Times(self.times).extent(0)
        return Lockstep.seconds(self.space, self.targets, len(self.rows), *extent)

    def solve(self, report: Report = no_report) -> Array:
        source = Evolution(self.space.system, self.space, hermitian=True)
        lockstep = Lockstep(source, self.targets, self.probe)
        return lockstep(self.rows, self.times, report).sum(axis=0)
