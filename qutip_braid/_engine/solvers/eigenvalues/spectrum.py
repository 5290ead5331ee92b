"""The levels of a system: choosing its subspaces, and solving equivalent ones once."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base import limits, routes
from ...base.arrays import Array
from ...base.doubts import TRUSTED, Unreliable, require_small
from ...base.reports import Report, no_report
from ...numerics.linear_algebra.conditioning import distance, warn_of
from ...numerics.linear_algebra.dense import tied
from ...numerics.linear_algebra.residuals import require_eigenpairs
from ...operators.forms.layers import Layers
from ...operators.system import System
from ...sectors.subspaces.base import Subspace, WholeSpace
from ...sectors.subspaces.selection import (
    MOST_SECTORS,
    LabelledSector,
    first_equivalents,
    may_hold_lowest,
    pieces_by_site,
    select,
)
from ...sectors.symmetry.discovery import discover
from ...sectors.symmetry.group import SymmetryGroup
from ...sectors.symmetry.search import all_symmetries, tester_of
from .. import costs
from ..jobs import each
from ..maps import TaskMap
from .listed import ROUTE, are_apart, listed_levels, lowest_listed
from .lowest_so_far import LowestSoFar, middle_charges
from .problem import EigenProblem, Levels

# Blocks that come from products take one for each state: from here on, hours.
_TOO_MANY_PRODUCTS = 2**20
# States of levels this far apart, beside the largest, mix by no more than 1e-12.
_APART = 1e-4
# With more levels a site, all the symmetries of a small system take seconds to resolve.
_MOST_LEVELS_SEARCHED = 4
# If the sectors fail a check, the whole space may take so many seconds in their place.
_LONGEST_RETRY = 600


def system_levels(
    system: System, count: int, vectors: bool, task_map: TaskMap
) -> Levels:
    """Return the `count` lowest levels of a system, or all, and any states as rows."""
    count = count if count < system.size else 0
    try:
        values, rows = _system_levels(system, count, vectors, task_map)
        if not count and system.length > 1:
            _require_whole(system, values)
    except Unreliable:
        whole = [WholeSpace(system)]
        if _seconds(whole, count, vectors) > _LONGEST_RETRY:
            raise
        values, rows = lowest(whole, count, vectors, task_map)
    if not system.hermitian and (twin := system.form.rebuilt()):
        # Its levels can be far more sensitive to rounding than its entries are.
        again = np.linalg.eigvals(twin.dense().as_ndarray())
        warn_of(distance(again, values), float(np.abs(again).max()))
    return values, rows


def _system_levels(
    system: System, count: int, vectors: bool, task_map: TaskMap
) -> Levels:
    by_products = isinstance(system.form, Layers)
    if by_products and not count and system.size >= _TOO_MANY_PRODUCTS:
        raise MemoryError(
            f"All {system.size:,} eigenvalues of a circuit or a transfer matrix are "
            "too large a job. Take those of a few of its `sectors`, or use fewer sites."
        )
    whole = WholeSpace(system)
    seconds = EigenProblem(whole, count, vectors).seconds
    values = listed_levels(system, seconds, 1 if system.hermitian else 5)
    if values is not None and not vectors:
        return lowest_listed(system, values, count, vectors)
    # The states of a degenerate level are to have the symmetries of H, if they can.
    if values is not None and (
        routes.is_forced(ROUTE) or seconds > _LONGEST_RETRY or are_apart(values, count)
    ):
        require_states(system, count or system.size, copies=3)
        return lowest_listed(system, values, count, vectors)
    quick = seconds < 2 * costs.search(system)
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
            group = discover(tester_of(system), ordinary=True)
            group = dataclasses.replace(group, flips=group.flips[:1], site_charges=())
            return lowest(select(system, group), count, vectors, task_map)
    return lowest(_cheapest(whole, count, vectors), count, vectors, task_map)


def _require_whole(system: System, values: Array) -> None:
    """Raise unless the levels of all the sectors are as many as H's, with its trace."""
    require_small(abs(len(values) / system.size - 1), 0, "The number of levels")
    # Reading the terms of a small matrix would take longer than its levels.
    if terms := system.fastest.local:
        error = abs(values.mean() - terms.trace() / system.size)
        scale = terms.magnitude + abs(terms.constant)
        require_small(error / (scale or 1), TRUSTED / 100, "The sum of the levels")


def _seconds(spaces: Sequence[Subspace], count: int, vectors: bool) -> float:
    """Return the expected time of some spaces; inf if one does not fit."""
    problems = [EigenProblem(space, count, vectors) for space in spaces]
    if not limits.fits(max(problems, key=lambda x: x.space.dimension).require_room):
        return math.inf
    # About half of them are equivalent to the others.
    return sum(problem.seconds for problem in problems) / min(len(problems), 2)


def _cheapest(whole: WholeSpace, count: int, vectors: bool) -> Sequence[Subspace]:
    """Return the subspaces in which the levels are found soonest."""
    system = whole.system
    try:
        is_long = EigenProblem(whole, count, vectors).seconds > costs.LATTICE_SECTORS
        is_worth = routes.prefers("permutations", "ring", is_long)
        group = all_symmetries(system) if is_worth else discover(tester_of(system))
        # For one level, the sectors that hold a state of every multiplet are enough.
        labels = (
            {"charges": middle_charges(group)}
            if count == 1 and middle_charges(group)
            else {}
        )
        options: list[Sequence[Subspace]] = [split(system, group, count, **labels)]
        if count == 1:
            options = [may_hold_lowest(options[0], every_copy=False)]
        rotated = not (group.is_ordinary or system.has_narrow_terms)
        if rotated and (not vectors or _seconds(options[0], count, True) == math.inf):
            options.append(
                split(system, discover(tester_of(system), ordinary=True), count)
            )
    except MemoryError:
        if _seconds([whole], count, vectors) == math.inf:
            raise
        return [whole]
    options += [] if vectors or routes.is_forced("sectors") else [[whole]]
    return min(options, key=lambda spaces: _seconds(spaces, count, vectors))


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
    if not isinstance(spaces[0], WholeSpace):
        # The blocks have checked their levels, but not the symmetries that made them.
        H = system.fastest
        require_eigenpairs(H.on_column, values, states.T, H.true_size, system.hermitian)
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
    sources = first_equivalents(spaces, conjugate=hermitian or not count)
    needed = sorted({number for number, _ in sources})
    problems = [EigenProblem(spaces[number], count) for number in needed]
    # Of levels with equal real parts, all are needed to put them in order.
    task = LowestSoFar(
        margin if hermitian else _APART * spaces[0].system.form.true_size
    )
    # Dense solvers gain less from a bound than from running side by side.
    gains = any(problem.is_iterative or task.priority(problem) for problem in problems)
    if pooled and count and gains and task_map.is_serial:
        results = each(task, problems, task_map, task.rank)
    else:
        results = each(_values, problems, task_map)
    solved = dict(zip(needed, results, strict=True))
    return [solved[i].conj() if conjugated else solved[i] for i, conjugated in sources]


def _values(problem: EigenProblem, report: Report = no_report) -> Array:
    return problem.solve(report)[0]
