"""Applying a diagonal to vectors in the ordinary basis, by its fastest route."""

import functools
from collections.abc import Callable

import numpy as np

from ..._engine.base.arrays import Array, empty
from ..._engine.base.sites import Sites
from ..._engine.numerics.sweeps.circuit import Circuit, Gate
from ..._engine.operators.terms.placement import Term, translates
from ..._engine.operators.terms.windows import WindowedSum
from .basis import is_compiled, transform, two_site_matrix
from .diagonals import BondProduct, BondSum, Diagonal

# Above this N, a two-site matrix leaves a tile too little room.
_MOST_LEVELS = 8


def bond_terms(diagonal: BondSum) -> list[Term]:
    """Return a sum over bonds as its two-site terms."""
    N, length = diagonal.N, diagonal.length
    distinct = {table.tobytes(): table for table in diagonal.tables}
    copies = {
        key: translates(two_site_matrix(table), N, 2, length, ring=True)
        for key, table in distinct.items()
    }
    return [copies[table.tobytes()][k] for k, table in enumerate(diagonal.tables)]


def _bond_gates(diagonal: BondProduct) -> list[Gate]:
    # Without their mean phase, the gates of N = 2 have half as many entries.
    means = diagonal.tables.mean(axis=(1, 2))
    gates, length = [], diagonal.length
    matrices: dict[bytes, Array] = {}
    for k, table in enumerate(diagonal.tables - means[:, None, None]):
        if (key := table.tobytes()) not in matrices:
            matrices[key] = two_site_matrix(np.exp(table + 0j)).toarray()
            for part in matrices[key].real, matrices[key].imag:
                part[np.abs(part) < 1e-16] = 0
        gates.append(([k, (k + 1) % length], matrices[key]))
    phase = diagonal.phase * np.exp(means.sum())
    # They commute, and from the last site on they pack best.
    return [(gates[-1][0], phase * gates[-1][1]), *gates[-2::-1]]


@functools.lru_cache(maxsize=8)
def _by_bonds(diagonal: BondSum | BondProduct) -> Callable[[Array, Array], Array]:
    N, length = diagonal.N, diagonal.length
    if isinstance(diagonal, BondSum):
        return WindowedSum(Sites.equal(N, length), bond_terms(diagonal))
    return Circuit(Sites.equal(N, length), _bond_gates(diagonal)).apply


def act(diagonal: Diagonal, x: Array, overwrite: bool) -> Array:
    """Return the diagonal applied to each row of `x`, which it may `overwrite`."""
    N, length = diagonal.N, diagonal.length
    if N <= _MOST_LEVELS and length > 2 and is_compiled(x.size):
        if isinstance(diagonal, BondSum) and not overwrite:
            return _by_bonds(diagonal)(x, empty(*x.shape))
        # Gates that are not unitary could magnify each other's rounding.
        if isinstance(diagonal, BondProduct) and not diagonal.tables.real.any():
            return _by_bonds(diagonal)(x, x if overwrite else empty(*x.shape))
    return transform(N, length).sandwich(x, diagonal.run, x if overwrite else None)
