"""The levels of many sectors: twins are solved once, and the largest first."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _limits
from .._backend.eigen import Levels, Request
from .._backend.forms.layers import Gates, Transfer
from .._kernels.arrays import Array
from .._kernels.solvers.dense import tied
from .._kernels.sweeps.threads import one_core_each, thread_count
from .._kernels.symmetry.discovery import is_quick
from .._kernels.symmetry.group import SymmetryGroup
from .._kernels.symmetry.splitting import twins
from .maps import TaskMap
from .sector import FEWER, Sector
from .selection import MOST_SECTORS, pattern_count, select
from .system import System

# The cost of a sector, however small it is.
_SECONDS_EACH = 3e-3
# Blocks that come from products take one for each state: from here on, hours.
_TOO_MANY_PRODUCTS = 2**20


def seconds(request: Request) -> float:
    """Return a rough time for a sector, which orders the work and sizes a bar."""
    if request.is_iterative:
        return 4e-6 * request.size * min(request.count, 3)
    return _SECONDS_EACH + 5e-11 * request.size**3 * (1 if request.hermitian else 20)


def split(
    system: System, group: SymmetryGroup, whole: bool, **labels: Any
) -> list[Sector]:
    """Return the sectors that are best for a spectrum: the `whole` of it, or not."""
    coarse = dataclasses.replace(group, site_charges=())
    sectors = [Sector(system, coarse, part) for part in select(coarse, **labels)]
    if group.site_charges and whole:
        # Site charges make a great many sectors, which pay only in place of large ones.
        count = sum(
            pattern_count(group, s._part.character.counts) / len(s._part.elements)
            for s in sectors
        )
        saved = sum(seconds(sector._request(0)) for sector in sectors)
        if count < min(saved / _SECONDS_EACH, MOST_SECTORS / 2):
            return [Sector(system, group, part) for part in select(group, **labels)]
    return sectors


def distinct(sectors: Sequence[Sector], conjugate: bool) -> list[tuple[int, bool]]:
    """Return the first of each sector's twins, and if its levels are conjugated."""
    system, group = sectors[0]._system, sectors[0]._group
    real = conjugate and len(sectors) > 1 and system.is_real_in(group)
    return twins(group, [sector._part for sector in sectors], real)


def _in_this_process(
    task: Callable[..., Any], sectors: Sequence[Sector], count: int, task_map: TaskMap
) -> list[Any]:
    """Run the tasks, largest first; one to a core if they are dense and all fit."""
    requests = [sector._request(count) for sector in sectors]
    largest, times = requests[0], list(map(seconds, requests))
    dense_bytes = 3 * _limits.AMPLITUDE_BYTES * largest.size**2 * thread_count()
    fits = not largest.is_iterative and dense_bytes < _limits.settings.memory_limit
    run: Any = one_core_each if fits and times[0] > 1.3 * _SECONDS_EACH else map
    results = []
    with task_map.progress(sum(times)) as bar:
        for number, result in enumerate(run(lambda s: task(s, count), sectors)):
            results.append(result)
            bar.advance(times[number])
    return results


def each(
    task: Callable[..., Any], sectors: Sequence[Sector], count: int, task_map: TaskMap
) -> list[Any]:
    """Return ``task(sector, count)`` for each sector, if the largest fits."""
    order = sorted(range(len(sectors)), key=lambda i: -sectors[i].dimension)
    ordered = [sectors[i] for i in order]
    largest, workers = ordered[0]._request(count), task_map.local_workers(len(sectors))
    largest.require_room(FEWER, workers)
    ordered[0]._system.require_block(ordered[0]._group, largest.size, workers)
    if task_map.is_serial:
        results = _in_this_process(task, ordered, count, task_map)
    else:
        results = task_map(task, ordered, count)
    return [results[i] for i in np.argsort(order)]


def _values(sector: Sector, count: int) -> Array:
    return sector._solve(sector._request(count))[0]


class _LowestSoFar:
    """Solves sectors in turn, each only as far as it can still matter."""

    def __init__(self) -> None:
        self._lowest = np.zeros(0)

    def __call__(self, sector: Sector, count: int) -> Array:
        below = self._lowest[count - 1] if len(self._lowest) >= count else math.inf
        values, _ = sector._solve(sector._request(count), below)
        self._lowest = np.sort(np.concatenate([self._lowest, values]))[:count]
        return values


def spectra(
    sectors: Sequence[Sector], count: int, task_map: TaskMap, pooled: bool
) -> list[Array]:
    """Return the `count` lowest levels of each sector, or all if that is 0.

    If they are to be `pooled`, those that cannot be among the lowest may be missing.
    """
    hermitian = sectors[0]._system.hermitian
    # Conjugating would change which of several equal real parts come first.
    sources = distinct(sectors, conjugate=hermitian or not count)
    needed = sorted({number for number, _ in sources})
    in_turn = pooled and count and hermitian and task_map.is_serial
    task = _LowestSoFar() if in_turn else _values
    results = each(task, [sectors[i] for i in needed], count, task_map)
    solved = dict(zip(needed, results, strict=True))
    return [solved[i].conj() if conjugated else solved[i] for i, conjugated in sources]


def merged(parts: Sequence[Array], count: int) -> tuple[Array, Array]:
    """Return the lowest levels in QuTiP's order, and where each came from."""
    values = np.concatenate(parts)
    values = tied(values) if np.iscomplexobj(values) else values
    order = np.argsort(values, kind="stable")[: count or None]
    return values[order], order


def lowest(
    sectors: Sequence[Sector], count: int, vectors: bool, task_map: TaskMap
) -> Levels:
    """Return the lowest levels of some sectors together, and any states as rows."""
    counts = [min(count or s.dimension, s.dimension) for s in sectors]
    if not vectors or (len(sectors) > 2 and count and sectors[0]._system.hermitian):
        parts = spectra(sectors, count, task_map, pooled=True)
        values, order = merged(parts, count)
        if not vectors:
            return values, None
        owners = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        counts = np.bincount(owners[order], minlength=len(parts)).tolist()
    sectors[0]._require_states(2 * sum(counts), "Lower eigvals.")
    wanted = zip(sectors, counts, strict=True)
    solved = [s._solve(s._request(n, vectors=True)) for s, n in wanted if n]
    values, order = merged([values for values, _ in solved], count)
    states = np.concatenate([rows for _, rows in solved if rows is not None])
    return values, states[order]


def _worth_solving(system: System, count: int) -> list[Sector] | None:
    """Return the sectors that hold the lowest levels; None if they would not pay."""
    size, labels = system.form.shape[0], {}
    if count and not is_quick(system.N, size):
        return None
    group = system.symmetries()
    if count and not system.terms and not group.is_ordinary:
        group = system.symmetries(ordinary=True)
    if count == 1 and system.terms and group.algebra == group.N**2 - 1:
        # Every multiplet of su(N) has a state in which the levels are evenly filled.
        counts = [(group.length + a) // group.N for a in range(group.N)]
        labels = {"charges": [int(np.dot(q, counts)) for q in group.charges]}
    sectors = split(system, group, not count, **labels)
    largest = max(sector.dimension for sector in sectors)
    hardly_split = 3 * largest > size and size <= _limits.MAX_INDEX
    return None if count and hardly_split else sectors


def system_levels(
    system: System, count: int, vectors: bool, task_map: TaskMap
) -> Levels:
    """Return the lowest levels of a whole system, and any states as rows."""
    size = system.form.shape[0]
    count = count if count < size else 0
    by_products = isinstance(system.form, Gates | Transfer)
    if by_products and not count and size >= _TOO_MANY_PRODUCTS:
        raise MemoryError(
            f"All {size:,} eigenvalues of a circuit or a transfer matrix are too large "
            "a job. Take those of a few of its `sectors`, or use fewer sites."
        )
    sectors = _worth_solving(system, count)
    if sectors is None:
        values, columns = system.form.eigs(system.hermitian, vectors, False, count)
        return values, None if columns is None else columns.T
    return lowest(sectors, count, vectors, task_map)
