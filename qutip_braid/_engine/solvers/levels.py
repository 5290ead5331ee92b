"""The levels of a system: choosing its subspaces, and solving twins only once."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from .. import limits, routes
from ..arrays import Array
from ..forms.layers import Gates, Transfer
from ..linear_algebra.dense import tied
from ..subspaces.base import Subspace, WholeSpace
from ..subspaces.selection import (
    MOST_SECTORS,
    LabelledSector,
    pieces_by_site,
    select,
    twins,
)
from ..subspaces.system import System
from ..sweeps.threads import one_core_each
from ..symmetry.group import SymmetryGroup
from . import costs
from .eigen import EigenProblem, Levels, Report, unheard
from .maps import TaskMap

# Blocks that come from products take one for each state: from here on, hours.
_TOO_MANY_PRODUCTS = 2**20
# States of levels this far apart, beside the largest, mix by no more than 1e-12.
_APART = 1e-4
# With more levels a site, all the symmetries of a small system take seconds to resolve.
_MOST_LEVELS_SEARCHED = 4

Task = Callable[..., Any]


class Problem(Protocol):
    """Work in one subspace, which `each` runs. `EigenProblem` describes the parts."""

    @property
    def space(self) -> Subspace: ...

    @property
    def seconds(self) -> float: ...

    @property
    def suits_one_core(self) -> bool: ...

    def require_room(self, workers: int = 1) -> None: ...


def system_levels(
    system: System, count: int, vectors: bool, task_map: TaskMap
) -> Levels:
    """Return the `count` lowest levels of a system, or all, and any states as rows."""
    count = count if count < system.size else 0
    by_products = isinstance(system.form, Gates | Transfer)
    if by_products and not count and system.size >= _TOO_MANY_PRODUCTS:
        raise MemoryError(
            f"All {system.size:,} eigenvalues of a circuit or a transfer matrix are "
            "too large a job. Take those of a few of its `sectors`, or use fewer sites."
        )
    whole = WholeSpace(system)
    quick = EigenProblem(whole, count, vectors).seconds < 2 * costs.search(system)
    quick = quick and not routes.is_forced("sectors")
    if system.length == 1 or routes.is_forced("whole space") or (quick and not vectors):
        return lowest([whole], count, vectors, task_map)
    if quick:
        # Rounding mixes the states of close levels, unless symmetry keeps them apart.
        values, rows = lowest([whole], count and count + 1, vectors, task_map)
        if (
            rows is not None
            and np.abs(np.diff(values)).min() > _APART * np.abs(values).max()
        ):
            return values[: count or None], rows[: count or None]
        if max(system.dims.sizes) > _MOST_LEVELS_SEARCHED:
            group = system.symmetries(ordinary=True)
            group = dataclasses.replace(group, flips=group.flips[:1], site_charges=())
            return lowest(select(system, group), count, vectors, task_map)
    return lowest(_cheapest(whole, count, vectors), count, vectors, task_map)


def _seconds(spaces: Sequence[Subspace], count: int, vectors: bool) -> float:
    """Return the expected time of some spaces; inf if one does not fit."""
    problems = [EigenProblem(space, count, vectors) for space in spaces]
    if not limits.fits(max(problems, key=lambda x: x.space.dimension).require_room):
        return math.inf
    # About half of them are twins of the others.
    return sum(problem.seconds for problem in problems) / min(len(problems), 2)


def _cheapest(whole: WholeSpace, count: int, vectors: bool) -> Sequence[Subspace]:
    """Return the subspaces in which the levels are found soonest."""
    system = whole.system
    try:
        group = system.symmetries()
        # For one level, the sectors that hold a state of every multiplet are enough.
        labels = {"charges": _middle(group)} if count == 1 and _middle(group) else {}
        options: list[Sequence[Subspace]] = [split(system, group, count, **labels)]
        rotated = not (group.is_ordinary or system.has_narrow_terms)
        if rotated and (not vectors or _seconds(options[0], count, True) == math.inf):
            options.append(split(system, system.symmetries(ordinary=True), count))
    except MemoryError:
        if _seconds([whole], count, vectors) == math.inf:
            raise
        return [whole]
    options += [] if vectors or routes.is_forced("sectors") else [[whole]]
    return min(options, key=lambda spaces: _seconds(spaces, count, vectors))


def _middle(group: SymmetryGroup) -> tuple[int, ...]:
    """Return charges that a state of every multiplet has, if the symmetry is su(N)."""
    if not group.dims.is_equal or group.algebra < (N := group.dims.N) ** 2 - 1:
        return ()
    evenly_filled = [(group.length + a) // N for a in range(N)]
    return tuple(int(np.dot(charge, evenly_filled)) for charge in group.charges)


def split(
    system: System, group: SymmetryGroup, count: int, **labels: Any
) -> list[LabelledSector]:
    """Return the sectors that are best for so many levels of each, or for all."""
    sectors = select(system, dataclasses.replace(group, site_charges=()), **labels)
    if not (group.site_charges and sectors):
        return sectors
    # Site charges make a great many sectors, which pay only in place of large ones.
    saved = sum(EigenProblem(sector, count).seconds for sector in sectors)
    worth = pieces_by_site(group, sectors) < min(saved / costs.SECTOR, MOST_SECTORS / 2)
    return select(system, group, **labels) if worth else sectors


def lowest(
    spaces: Sequence[Subspace], count: int, vectors: bool, task_map: TaskMap
) -> Levels:
    """Return the lowest levels of some spaces together, and any states as rows."""
    system = spaces[0].system
    counts = [min(count or space.dimension, space.dimension) for space in spaces]
    if vectors:
        require_states(system, count or sum(counts), copies=3)
    if not vectors or (len(spaces) > 2 and count and system.hermitian):
        parts = spectra(spaces, count, task_map, pooled=True)
        values, order = merged(parts, count)
        if not vectors:
            return values, None
        owners = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        counts = np.bincount(owners[order], minlength=len(parts)).tolist()
    problems = [
        EigenProblem(s, n, True) for s, n in zip(spaces, counts, strict=True) if n
    ]
    solved = each(EigenProblem.solve, problems, task_map)
    values, order = merged([values for values, _ in solved], count)
    states, first = np.empty((len(order), system.size), dtype=complex), 0
    for problem, (_, rows) in zip(problems, solved, strict=True):
        mine = (first <= order) & (order < first + len(rows))
        states[mine] = problem.space.expand(rows[order[mine] - first])
        first += len(rows)
    return values, states


def require_states(
    system: System, count: int, copies: float, instead: str = ""
) -> None:
    """Refuse so many kets of the whole space, if they do not fit."""
    own = "Take the states of its `sectors`, with eigenstates(full=False)."
    limits.require_index(system.size, "A state of the chain", instead or own)
    instead = instead or "Lower eigvals. " * (count > 1) + own
    limits.require_vectors(
        system.size, copies * count, f"A set of {count:,} kets", instead
    )


def merged(parts: Sequence[Array], count: int) -> tuple[Array, Array]:
    """Return the lowest levels in QuTiP's order, and where each came from."""
    values = np.concatenate(parts)
    values = tied(values) if np.iscomplexobj(values) else values
    order = np.argsort(values, kind="stable")[: count or None]
    return values[order], order


def spectra(
    spaces: Sequence[Subspace],
    count: int,
    task_map: TaskMap,
    pooled: bool,
    margin: float = 0,
) -> list[Array]:
    """Return the `count` lowest levels of each space, or all if that is 0.

    If they are to be `pooled`, those that cannot be among the lowest, or within a
    `margin` of those, may be missing.
    """
    hermitian = spaces[0].system.hermitian
    # Conjugating would change which of several equal real parts come first.
    sources = twins(spaces, conjugate=hermitian or not count)
    needed = sorted({number for number, _ in sources})
    problems = [EigenProblem(spaces[number], count) for number in needed]
    task = _LowestSoFar(margin)
    # Dense solvers gain less from a bound than from running side by side.
    gains = any(problem.is_iterative or task.priority(problem) for problem in problems)
    if pooled and count and hermitian and gains and task_map.is_serial:
        results = each(task, problems, task_map, task.rank)
    else:
        results = each(_values, problems, task_map)
    solved = dict(zip(needed, results, strict=True))
    return [solved[i].conj() if conjugated else solved[i] for i, conjugated in sources]


def _values(problem: EigenProblem, report: Report = unheard) -> Array:
    return problem.solve(report)[0]


class _LowestSoFar:
    """Solves spaces in turn, each only as far as it can still matter."""

    def __init__(self, margin: float) -> None:
        self._lowest, self._margin = np.zeros(0), margin
        #: Under su(N), no level with these labels of the sites lies lower.
        self._floors: dict[tuple, float] = {}

    @staticmethod
    def priority(problem: EigenProblem) -> bool:
        """Return whether the space holds a state of each of its multiplets."""
        space = problem.space
        if not isinstance(space, LabelledSector):
            return False
        return space.labels.get("charges") == _middle(space.group)

    @classmethod
    def rank(cls, problem: EigenProblem) -> int:
        """Return how early to solve it: the lowest level is often at k = 0 or π."""
        return 2 * cls.priority(problem) + problem.space.is_real

    def __call__(self, problem: EigenProblem, report: Report = unheard) -> Array:
        count, labels = problem.wanted, getattr(problem.space, "labels", {})
        below = self._lowest[count - 1] if len(self._lowest) >= count else math.inf
        below += self._margin
        key, is_middle = (
            (labels.get("momentum"), labels.get("mirror")),
            self.priority(problem),
        )
        if not is_middle and self._floors.get(key, -math.inf) >= below:
            return np.zeros(0)
        values, _ = problem.solve(report, below)
        if is_middle:
            self._floors[key] = min(self._floors.get(key, math.inf), below, *values)
        self._lowest = np.sort(np.concatenate([self._lowest, values]))[:count]
        return values


def each(
    task: Task,
    problems: Sequence[Problem],
    task_map: TaskMap,
    priority: Callable[[Any], int] | None = None,
) -> list[Any]:
    """Return ``task(problem)`` for each, largest first, if they fit.

    A task that runs alone in this process gets a `Report` too. With a `priority`,
    all run in turn, from the highest.
    """
    ranks = [(priority(p) if priority else 0, p.space.dimension) for p in problems]
    order = sorted(range(len(problems)), key=ranks.__getitem__, reverse=True)
    ordered = [problems[i] for i in order]
    largest = max(problems, key=lambda problem: problem.space.dimension)
    largest.require_room(task_map.local_workers(len(problems)))
    is_whole = isinstance(largest.space, WholeSpace)
    routes.taking("whole space" if is_whole else "sectors")
    times = [problem.seconds for problem in ordered]
    if not task_map.is_serial and len(problems) > 1:
        results = task_map(task, ordered, seconds=sum(times))
        return [results[i] for i in np.argsort(order)]
    side_by_side = len(problems) > 1 and not priority and largest.suits_one_core
    results = []
    with task_map.progress(sum(times)) as bar:
        if side_by_side and largest.seconds > 2 * costs.SECTOR:
            for seconds, result in zip(
                times, one_core_each(task, ordered), strict=True
            ):
                results.append(result)
                bar.advance(seconds)
        else:
            for seconds, problem in zip(times, ordered, strict=True):
                with bar.part(seconds) as report:
                    results.append(task(problem, report))
    return [results[i] for i in np.argsort(order)]
