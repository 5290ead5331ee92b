"""The total spin of only some sites, such as the atoms in a cavity.

It moves no site and the usual companion breaks it, so it has two tests of its own.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...._engine.base.arrays import Array
from ...._engine.base.tolerances import classes
from ...._engine.numerics.linear_algebra.dense import diagonalise, eigh
from ...._engine.operators.terms.operator import LocalSum
from ...._engine.operators.terms.strings import Strings
from .companion import linked
from .gaps import Gaps

# Sites that differ by less than this are worth a test of their total spin.
_ALIKE = 1e-6

#: Takes eigenvalues, their states and a block, and gives both for each piece.
Split = Callable[[Array, Array, sp.csr_array], list[tuple[Array, Array]]]


def exchangeable(op: LocalSum) -> list[list[int]]:
    """Return the sets of large sites with no fermions that a sum treats alike."""
    dims, own = op.dims, op.without_constant[0].strings

    def are_alike(j: int, k: int) -> bool:
        if dims.sizes[j] != dims.sizes[k]:
            return False
        image = [{j: k, k: j}.get(site, site) for site in range(op.length)]
        change = Strings.total([own, -own.moved(dims, image)])
        return not (np.abs(change.values) > _ALIKE * np.abs(own.values).max()).any()

    sets: list[list[int]] = []
    for site, levels in enumerate(dims.grading if len(own.values) else ()):
        # The total spin of qubits goes with their permutations.
        if len(levels) > 2 and not any(levels):
            if home := next((x for x in sets if are_alike(x[0], site)), None):
                home.append(site)
            else:
                sets.append([site])
    return [sites for sites in sets if len(sites) > 1]


def by_total_spin(
    values: Array, states: Array, square: sp.csr_array
) -> list[tuple[Array, Array]]:
    """Return the eigenvalues and states of each total spin, if H keeps that."""
    images = square @ states
    means = np.einsum("ij,ij->j", states.conj(), images)
    # Values of S² differ by 2 at least. Only degenerate states may mix two of them.
    if np.median(np.linalg.norm(images - states * means, axis=0)) > 0.1:
        return [(values, states)]
    squares, turn = eigh(states.conj().T @ images)
    spins = classes(squares, 0.5)
    H = turn.conj().T * values @ turn
    across = np.abs(H[spins[:, None] != spins])
    if not len(across) or across.max() > 0.01 * Gaps.of(values).wide:
        return [(values, states)]
    pieces = []
    for members in (np.flatnonzero(spins == x) for x in range(spins.max() + 1)):
        own, inner = diagonalise(
            H[np.ix_(members, members)], np.isrealobj(values), True
        )
        pieces.append((own, states @ turn[:, members] @ inner))
    return pieces


def by_field(
    values: Array, states: Array, field: sp.csr_array
) -> list[tuple[Array, Array]]:
    """Return the sets of eigenstates that the parts on one site keep exactly.

    A field that is conserved, or nearly so, leaves most states alone and shows nothing.
    """
    finer = linked(values, states, field, exactly=True) if len(values) > 5 else []
    together = sum(len(x) for x, _ in finer if len(x) > 2)
    return finer if together > len(values) / 2 else [(values, states)]
