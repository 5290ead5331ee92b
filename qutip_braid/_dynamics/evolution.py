"""Evolution of a state under the chain's Hamiltonian."""

from collections.abc import Callable
from typing import Any

import numpy as np
import qutip
from numpy.typing import ArrayLike
from qutip import Qobj
from qutip.solver import Result

from .. import _chain, _checks, _limits, _qobj_checks
from .._backend.convert import as_array, dense
from .._backend.integrator import propagate
from .._backend.results import Recorder, sesolve_option_names
from .._chain import Chain
from .._kernels.arrays import Array
from .._kernels.frame.operator import FrameOperator
from .._kernels.solvers.dense import eigh
from .._models.base import derivative_at_zero
from .._models.braid import BraidModel
from .._operators.assembly import bond_diagonal
from .._operators.local import hamiltonian

# Up to this dimension, diagonalising is cheaper than integrating, and exact.
_DIAGONALISED = 1024
_TIGHT = {
    "method": "vern9",
    "atol": 1e-15,
    "rtol": 1e-13,
    "nsteps": 2**31 - 1,
    "normalize_output": False,
    "store_states": False,
    "store_final_state": True,
}

# The entries of the state, a given time after the start.
Evolver = Callable[[float], Array]


def _in_frame(chain: Chain, state: Qobj) -> Evolver:
    table = _chain.real_bond_table(chain.model, "evolve", "")
    generator = FrameOperator.of(bond_diagonal(chain, table)) * -1j
    if state.isket:
        return lambda t: as_array(propagate(generator, t, state.data))
    matrix = as_array(state.data)
    if matrix.flags.c_contiguous:
        return lambda t: (generator * t).exp().conjugate(matrix)
    # The transpose of a Fortran-ordered ρ is contiguous, and evolves backwards.
    return lambda t: (generator * -t).exp().conjugate(matrix.T).T


def _by_eigenstates(chain: Chain, state: Qobj) -> Evolver:
    size = state.shape[0]
    _limits.require_dense((size, size), "Diagonalising H", "Evolve a ket.", copies=7)
    energies, vectors = eigh(as_array(hamiltonian(chain, dtype="dense").data))
    inverse = vectors.conj().T
    start = inverse @ as_array(state.data)
    if state.isoper:
        start = start @ vectors

    def at(t: float) -> Array:
        rotated = vectors * np.exp(-1j * t * energies)
        return rotated @ start if state.isket else rotated @ start @ rotated.conj().T

    return at


def _by_integration(chain: Chain, state: Qobj) -> Evolver:
    _limits.require_dense(state.shape, "The integrator", "Use fewer sites.", copies=32)
    H, now = hamiltonian(chain, dtype="csr"), 0.0

    def at(t: float) -> Array:
        nonlocal state, now
        if t != now:
            directed = H if t > now else -H
            state = qutip.sesolve(
                directed, state, [0, abs(t - now)], options=_TIGHT
            ).final_state
            now = t
        return state.full()

    return at


def _evolver(chain: Chain, state: Qobj) -> Evolver:
    if isinstance(chain.model, BraidModel):
        return _in_frame(chain, state)
    bond = derivative_at_zero(chain.model, 1)
    if np.abs(bond - bond.conj().T).max() > 1e-10 * np.abs(bond).max():
        # A bond may be non-Hermitian by a difference that cancels round a ring.
        H = hamiltonian(chain, dtype="csr")
        if (H - H.dag()).norm("max") > 1e-10 * H.norm("max"):
            raise ValueError(
                "evolve needs a Hermitian Hamiltonian, but this model's is not. Use "
                "qutip.sesolve, or braid_gate and brickwork if R̂(θ) itself is unitary."
            )
    if state.isoper or state.shape[0] <= _DIAGONALISED:
        return _by_eigenstates(chain, state)
    return _by_integration(chain, state)


def evolve(
    chain: Chain,
    state: Qobj,
    tlist: ArrayLike,
    *,
    e_ops: Any = None,
    options: dict[str, Any] | None = None,
) -> Result:
    """Evolve a ket or density matrix under the chain's Hamiltonian.

    For a BraidModel the result is exact, and a long time costs no more than a short
    one. Other models are diagonalised, or for a ket of more than 1024 amplitudes go
    through ``qutip.sesolve`` at a relative tolerance of 1e-13.

    Parameters
    ----------
    chain : Chain
        Its Hamiltonian must be Hermitian.
    state : Qobj
        The ket or density matrix at ``tlist[0]``. Any operator ρ evolves as UρU†, as in
        ``qutip.mesolve``; for U itself, see `propagator`.
    tlist : array_like
        The times, in any order.
    e_ops : Qobj, callable, list or dict, optional
        Operators, or functions ``f(t, state)``, to record at each time. With them,
        no states are kept unless `options` asks.
    options : dict, optional
        ``"store_states"``, ``"store_final_state"``, ``"progress_bar"`` and
        ``"progress_kwargs"``, as for ``qutip.sesolve``. Its other options are
        accepted and have no effect.

    Returns
    -------
    qutip.solver.Result

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10)
    >>> Z = qb.site_sum(chain, qutip.sigmaz()) / 10
    >>> up = qutip.basis([2] * 10, [0] * 10)
    >>> qb.evolve(chain, up, [0, np.pi / 8], e_ops=Z).expect[0]  # cos²(2t)
    array([1. , 0.5])
    """
    _chain.dimension(chain, "A state of this chain")
    times = _checks.real_list(tlist, "tlist").tolist()
    recorder = Recorder("evolve", e_ops, options, ignored=sesolve_option_names())
    state = _qobj_checks.chain_state(chain, state)
    recorder.require_room(state, len(times), working=1)
    at, dims = _evolver(chain, state), state.dims
    return recorder.run(
        times, state, lambda t: Qobj(dense(at(t - times[0])), dims=dims, copy=False)
    )
