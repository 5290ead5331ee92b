"""Choosing the subspace in which a ket evolves."""

import functools
from collections.abc import Callable, Sequence

from ...base import costs, planner, routes
from ...base.arrays import Array
from ...base.doubts import require_small
from ...base.planner import Plan, Prospect
from ...base.tolerances import ROUNDING
from ...numerics.sweeps.sums import safe_norm
from ...operators.system import System
from ...sectors.bases.packing import packing
from ...sectors.bases.stabiliser import Amplitudes
from ...sectors.subspaces.connected import Confinement, ConnectedSector
from ...sectors.symmetry.discovery import shared_tester
from ...sectors.symmetry.group import SymmetryGroup
from ...sectors.symmetry.search import search_seconds
from ..splits import best_split

# A search that may find nothing gets this part of the time that the whole space takes.
_VENTURED = 0.05
# A sector does not hold a ket if projecting changes the norm by more than this.
_LOST = 1e-11


def _plan(
    parts: Sequence[System],
    ket: Array,
    state: Amplitudes,
    products: float,
    seconds: float,
    group: SymmetryGroup,
) -> Plan:
    """Return the plan of finding the ket's sector, with the time of evolving there."""
    per_row = sum(part.terms.entries_per_row for part in parts if part.terms)
    finding = 2 * costs.BLOCK_ENTRY * per_row
    each = finding + products * costs.sparse_product(1, per_row)
    by_dense = (seconds / costs.DENSE_CUBE / costs.VECTORS / costs.COMPLEX) ** (1 / 3)
    most = min(max(seconds / each, by_dense), 0.9 * parts[0].size)
    confinement = Confinement(parts, group, state)
    if confinement.fewest > most:
        return Plan("sectors", seconds, lambda _: None)
    if (size := confinement.most()) > most:
        # Only a constraint would make it small enough.
        most = min(most, _VENTURED * seconds / finding)

    def run(_: float) -> tuple[ConnectedSector, Array] | None:
        sector = confinement.sector(most)
        if sector is None or not sector.need.times(2 * len(parts)).fits:
            return None
        return sector, sector.project(ket[None])

    def check(found: tuple[ConnectedSector, Array]) -> None:
        error = abs(safe_norm(found[1]) / state.scale / state.norm - 1)
        require_small(error, _LOST, "The norm of the ket in its sector")

    return Plan("sectors", min(size * each, seconds), run, check=check)


def sector_for(
    parts: Sequence[System], ket: Array, products: Callable[[], float], seconds: float
) -> tuple[ConnectedSector, Array] | None:
    """Return a sector that holds the ket, and its row there, if that should be faster.

    ``products()`` is how many products a series takes with each part. `seconds` is the
    time of the best stepper in the whole space.
    """
    first, whole = parts[0], planner.rival("whole space", seconds)

    def search(_: float) -> list[Plan]:
        sums = [part.terms for part in parts if part.terms and part.has_narrow_terms]
        if len(sums) < len(parts) or not ket.view(float).any():
            return []
        state = Amplitudes(packing(first.dims), ket)
        is_forced = routes.is_forced("sectors", "site by site")
        stake = planner.LAST_RESORT if is_forced else whole.seconds
        plan_for = functools.partial(_plan, parts, ket, state, products(), stake)
        # A long time magnifies any flaw, so a symmetry must hold to rounding.
        tester, least = shared_tester(sums, ROUNDING), costs.PERMUTATIONS
        plan = best_split(tester, plan_for, stake, ordinary=True, least=least)
        return [plan._replace(is_preferred=True)]

    if first.length < 2:
        return None
    least = 5 * (search_seconds(first) + costs.SECTOR)
    options = whole, Prospect(("sectors", "site by site"), least, search)
    return planner.carry_out("The space of the ket", options)
