"""Choosing the symmetries that a study uses: each search is made only if it may pay."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from ..base import costs, planner, routes
from ..base.planner import Option, Plan, Prospect
from ..operators.system import System
from ..sectors.subspaces.labels import can_list, most_sectors
from ..sectors.subspaces.sector import SymmetrySector
from ..sectors.subspaces.selection import of_one_group, select
from ..sectors.symmetry.discovery import discover, named_permutations, without_species
from ..sectors.symmetry.finer import finer_group, finer_seconds
from ..sectors.symmetry.group import Named, SymmetryGroup
from ..sectors.symmetry.search import search_need, search_seconds, tester_of
from ..sectors.symmetry.tester import Tester
from .jobs import Job

#: The route of the symmetries that differ from site to site.
FINER = "site by site"
# A sector is clearly smaller than another if it is so by this factor.
_CLEARLY = 1.5


def usual_seconds(system: System) -> float:
    """Return a time that stands for a study whose own is not known beforehand."""
    return costs.USUAL_PRODUCTS * costs.sweeps(system.size, system.length)


def _permutations(tester: Tester, stake: float, least: float) -> Named | None:
    def search(_: float) -> list[Plan]:
        named = named_permutations(tester)
        return [Plan("permutations", least, lambda _: named)] if named else []

    options = planner.rival("ring", stake), Prospect(("permutations",), least, search)
    return planner.choose(options).answer()


def best_split(
    tester: Tester,
    plan_for: Callable[[SymmetryGroup], Plan],
    stake: float,
    *,
    ordinary: bool = False,
    least: float = costs.LATTICE_SECTORS,
) -> Plan:
    """Return the best of a study's plans, of which `plan_for` makes one for any group.

    `stake` is the time of the study with no symmetry. Permutations beyond a ring's are
    sought if `stake` is over `least`, the least time with them. Symmetries that differ
    from site to site are sought if the plan without them is long. `ordinary` is for
    `discover`.
    """
    named = _permutations(tester, stake, least)
    group = discover(tester, ordinary=ordinary, permutations=named)
    if group.dims.has_fermions and len(group.sums) > 2:
        listing = costs.LABELLING * most_sectors(group)
        # Each permutation of the species splits the sectors further.
        if listing > stake / 8 or not can_list(group):
            group = without_species(tester, group)
    plan = plan_for(group)
    groups = {"permutations" if named else "ring": group}

    def search(best: float) -> list[Plan]:
        finer = finer_group(tester, group, ordinary)
        if finer is None or not can_list(finer):
            return []
        listing = costs.LABELLING * most_sectors(finer)
        if listing > best / 2 and not routes.is_forced(FINER):
            return []
        groups[FINER] = finer
        return [plan_for(finer)._replace(route=FINER)]

    # Only a clear gain is worth the phases that the finer moves may bring.
    options: list[Option] = [plan._replace(route=next(iter(groups)), risk=0.9)]
    if (seconds := finer_seconds(tester, group)) < math.inf:
        options.append(Prospect((FINER,), costs.WORTH * seconds, search))
    best = planner.choose(options)
    described = groups[best.route] if planner.is_logging() else ""
    planner.note(f"Symmetries ({described})", best.route)
    return best._replace(route=plan.route, risk=1)


def best_for_pairs(system: System, plan_for: Callable[[SymmetryGroup], Plan]) -> Plan:
    """Return the best plan of a study that takes blocks between sectors.

    The blocks must be sparse, so its groups have no site charges.
    """
    ways = {"whole space": costs.dense(system.size, True, True)}
    ways["sectors"] = ways["site by site"] = (
        search_seconds(system) + 6 * costs.TRANSITION
    )
    if planner.cheapest(ways) == "whole space":
        return plan_for(SymmetryGroup(system.dims))
    return best_split(
        tester_of(system),
        lambda group: plan_for(group.but(site_charges=())),
        usual_seconds(system),
        ordinary=not system.has_narrow_terms,
    )


def _name_nothing_new(spaces: Sequence[SymmetrySector]) -> bool:
    """Return whether the found charges fix the values of all the named operators."""
    labels = {x.numbers.label for x in of_one_group(spaces)}
    if not (labels and (named := spaces[0].group.conserved)) or named.paulis:
        return False
    found = {tuple(label[k] for k in named.found_places) for label in labels}
    return len(found) == len(labels)


def are_finer(spaces: Sequence[SymmetrySector]) -> bool:
    """Return whether constraints make some sectors smaller than a search would."""
    if not any(space.has_constraint for space in spaces) or _name_nothing_new(spaces):
        return False
    system = spaces[0].system
    if not search_need(system).fits:
        return True

    def plan_for(group: SymmetryGroup) -> Plan:
        largest = _largest_sector(system, group) if can_list(group) else system.size
        return Plan("sectors", costs.dense(largest, True, False), lambda _: largest)

    own = best_split(tester_of(system), plan_for, usual_seconds(system)).answer()
    return bool(_CLEARLY * max(space.dimension for space in spaces) < own)


def _largest_sector(system: System, group: SymmetryGroup) -> int:
    return max(space.dimension for space in select(system, group.but(site_charges=())))


def plan_of(jobs: Sequence[Job], answer: Any = None) -> Plan:
    """Return a plan with the time and memory of a job in each of some spaces.

    Its `run` only returns `answer`. About half of the spaces are equivalent to others.
    """
    need = max(jobs, key=lambda job: job.space.dimension).need
    seconds = sum(job.seconds for job in jobs) / min(len(jobs), 2)
    return Plan("sectors", seconds, lambda _: answer, need)
