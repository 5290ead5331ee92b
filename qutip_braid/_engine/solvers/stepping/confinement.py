"""Choosing the subspace in which a ket evolves."""

import math
from collections.abc import Callable, Sequence

from ...base import routes
from ...base.arrays import Array
from ...base.tolerances import ROUNDING
from ...numerics.sweeps.sums import safe_norm
from ...operators.system import System
from ...sectors.bases.packing import packing
from ...sectors.bases.stabiliser import Amplitudes
from ...sectors.subspaces.connected import Confinement, ConnectedSector
from ...sectors.symmetry.discovery import discover, named_permutations, shared_tester
from .. import costs

# A search that may find nothing gets this part of the time that the whole space takes.
_VENTURED = 0.05
# A sector in which the ket's norm differs by more does not hold it.
_LOST = 1e-11


def sector_for(
    parts: Sequence[System], ket: Array, products: Callable[[], float], seconds: float
) -> tuple[ConnectedSector, Array] | None:
    """Return a sector that holds the ket, and its row there, if that should be faster.

    In the whole space, a series has so many `products` with each part, and the best
    route takes so many `seconds`.
    """
    first = parts[0]
    is_long = first.length > 1 and seconds >= 5 * (costs.search(first) + costs.SECTOR)
    if first.length < 2 or not routes.prefers("sectors", "whole space", is_long):
        return None
    seconds = math.inf if routes.is_forced("sectors") else seconds
    sums = [part.terms for part in parts if part.terms and part.has_narrow_terms]
    if len(sums) < len(parts) or not ket.view(float).any():
        return None
    per_row = sum(terms.entries_per_row for terms in sums)
    finding = 2 * costs.BLOCK_ENTRY * per_row
    by_series = seconds / (finding + products() * costs.sparse_product(1, per_row))
    by_levels = (seconds / costs.DENSE_CUBE / costs.VECTORS / costs.COMPLEX) ** (1 / 3)
    most = min(max(by_series, by_levels), 0.9 * first.size)

    # A long time magnifies any flaw, so a symmetry must hold to rounding.
    tester, named = shared_tester(sums, ROUNDING), None
    is_worth = seconds > 20 * costs.PERMUTATIONS
    if routes.prefers("permutations", "ring", is_worth) and (
        named := named_permutations(tester)
    ):
        routes.taking("permutations")
    group = discover(tester, ordinary=True, permutations=named)
    state = Amplitudes(packing(first.dims), ket)
    confinement = Confinement(parts, group, state)
    if confinement.fewest > most:
        return None
    if confinement.most() > most:
        most = min(most, _VENTURED * seconds / finding)
    sector = confinement.sector(most)
    if sector is None or not sector.has_room(2 * len(parts)):
        return None
    rows = sector.project(ket[None])
    if not abs(safe_norm(rows) / state.scale / state.norm - 1) <= _LOST:
        return None
    routes.taking("sectors")
    return sector, rows
