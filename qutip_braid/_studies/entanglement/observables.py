"""What an experiment reads from a state: shots, and the correlations of all pairs."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from qutip import Qobj

from ..._engine.base import checks, limits
from ..._engine.base.arrays import Array
from .numerics import pairs
from .site_operators import finished, read_pair
from .state import State

SiteOperator: TypeAlias = Qobj | Sequence[Qobj | None]


def read_shots(shots: Any, length: int) -> int:
    """Return a number of shots, if their levels on `length` sites fit in memory."""
    count = checks.integer(shots, "shots", 0)
    limits.require_vectors(count, length + 3, "The table of shots", "Take fewer shots.")
    return count


def drawn(weights: Array, shots: int, generator: np.random.Generator) -> Array:
    """Return random indices with these `weights`, which are overwritten."""
    ends = np.cumsum(weights, out=weights)
    # A draw is above zero and at most the total, so it never meets a weight of zero.
    return np.searchsorted(ends, (1 - generator.random(shots)) * ends[-1])


def sample(state: Qobj, shots: int, *, seed: Any = None) -> Array:
    """Return the outcomes of measuring the level of every site, again and again.

    Parameters
    ----------
    state : Qobj
        A normalised ket, bra or density matrix, on sites of any dimensions.
    shots : int
        The number of measurements. Each is on a new copy of the state.
    seed : int, SeedSequence or Generator, optional
        Makes the outcomes repeatable.

    Returns
    -------
    ndarray of int
        A row for each shot, with the level of each site. Level 0 of a qubit is spin up.

    Examples
    --------
    >>> shots = qb.sample(qutip.w_state(4), 1000, seed=1)
    >>> shots.shape, set(shots.sum(axis=1).tolist())
    ((1000, 4), {1})
    """
    whole, generator = State(state), checks.generator(seed)
    shots = read_shots(shots, whole.dims.length)
    if whole.ket is None:
        weights = whole.matrix.diagonal().real.clip(0)
    else:
        weights = np.abs(whole.ket.vector)
        weights *= weights
    return whole.levels(drawn(weights, shots, generator))


def correlation_matrix(
    state: Qobj,
    a_op: SiteOperator,
    b_op: SiteOperator | None = None,
    *,
    fermions: Any = None,
) -> Array:
    """Return ⟨a_j b_k⟩ for all sites j and k.

    The diagonal is ⟨(ab)_j⟩. Nothing is subtracted: this is not the connected part.

    Parameters
    ----------
    state : Qobj
        A normalised ket, bra or density matrix, on sites of any dimensions.
    a_op, b_op : Qobj or list
        Operators of one site; by default b is a. For unequal sites, give a list with
        an operator for each site, or None for zero.
    fermions : bool or list, optional
        As for `local_sum`. An operator that changes a site's parity then has the signs
        of a fermion, so ``create(2)`` and ``destroy(2)`` give ⟨c†_j c_k⟩.

    Returns
    -------
    ndarray
        Real if a and b are Hermitian, commute on each site, and change no fermion
        parity. Otherwise complex.

    Examples
    --------
    >>> qb.correlation_matrix(qutip.w_state(4), qutip.sigmax())[0].round(12)
    array([1. , 0.5, 0.5, 0.5])
    """
    whole = State(state, fermions)
    a, b = read_pair(a_op, b_op, dims := whole.dims)
    entries = whole.matrix if whole.ket is None else whole.ket.vector
    with np.errstate(over="ignore", invalid="ignore"):
        if whole.ket is None or whole.is_restricted:
            levels = whole.levels(np.arange(len(entries)))
            found = pairs.of_listed(levels, entries, dims, a, b)
        else:
            found = pairs.of_ket(entries, dims, a, b)
        return finished(found / whole.weight, a, b, dims)
