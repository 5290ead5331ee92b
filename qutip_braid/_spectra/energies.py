"""The energies of a chain, or of any operator."""

import itertools
from typing import Any

import numpy as np
from qutip import Qobj

from .. import _checks, _limits
from .._backend.data import form_of
from .._chain import Chain
from .._kernels.arrays import Array
from .._models.braid import BraidModel, table_of
from .._operators.assembly import bond_diagonal
from .._sectors.reading import read_system
from .._solvers.levels import system_levels
from .._solvers.maps import TaskMap
from .counting import energy_levels

WITHOUT_STATES = (
    "energy_levels, multiplet_counts and ground_energy work without listing states."
)


def require_spectrum(chain: Chain, bytes_per_state: float, extra: float = 0) -> None:
    """Refuse a list of all the chain's eigenvalues that does not fit."""
    N, length = chain.model.N, chain.length
    size = bytes_per_state * _limits.power(N, length) + extra
    _limits.require_memory(size, f"The spectrum of {N}^{length} states", WITHOUT_STATES)


def _braid_energies(chain: Chain, table: Array, count: int) -> Array:
    size = _limits.power(chain.model.N, chain.length)
    if 0 < count < size and size > 2**26 and np.isrealobj(table):
        _limits.require_vectors(count, 1, "The list of energies", "Lower eigvals.")
        levels, degeneracies = energy_levels(chain)
        ends = [min(total, count) for total in itertools.accumulate(degeneracies)]
        return np.repeat(levels, np.diff(ends, prepend=0))
    require_spectrum(chain, table.itemsize)
    values = bond_diagonal(chain, table).values()
    values.sort()
    return values[:count].copy() if count else values


def energies(
    chain: Chain | Qobj, *, eigvals: int = 0, options: dict[str, Any] | None = None
) -> Array:
    """Return the eigenvalues of a chain's Hamiltonian, or of any operator, ascending.

    A BraidModel needs no matrix. Anything else is split into its `sectors`, and those
    that a symmetry pairs are solved once.

    Parameters
    ----------
    chain : Chain or Qobj
        A chain, or an operator on equal sites.
    eigvals : int, default 0
        Return at most this many of the lowest, with every copy; 0 means all N^r.
    options : dict, optional
        ``"map"`` ("serial", "parallel", "loky" or "mpi"), ``"num_cpus"``,
        ``"progress_bar"``, ``"progress_kwargs"`` and ``"mpi_options"``, as for
        QuTiP's trajectory solvers. Each worker builds its own sectors.

    Returns
    -------
    ndarray
        Real if H is Hermitian. Otherwise complex, and ordered by real part.

    Examples
    --------
    >>> qb.energies(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 3))
    array([-1., -1., -1., -1., -1., -1.,  3.,  3.])
    >>> qb.energies(qb.Chain(qb.YangModel(2), 12), eigvals=4).round(6)
    array([-4.774782, -4.063087, -4.063087, -4.063087])
    """
    count, task_map = _checks.integer(eigvals, "eigvals", 0), TaskMap(options)
    if isinstance(chain, Chain) and isinstance(chain.model, BraidModel):
        return _braid_energies(chain, table_of(chain.model), count)
    if isinstance(chain, Qobj) and form_of(chain.data).is_exact:
        return chain.eigenenergies(eigvals=min(count, chain.shape[0]))
    return system_levels(read_system(chain, "chain"), count, False, task_map)[0]
