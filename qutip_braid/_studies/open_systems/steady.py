"""The steady state of an open chain."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip import Qobj
from qutip.core.dimensions import Space

from ..._engine import checks, limits, routes
from ..._engine.arrays import AMPLITUDE_BYTES, Array
from ..._engine.forms.local import Local
from ..._engine.qutip_data.progress import Progress, require_progress_bar
from ..._engine.qutip_data.states import density_on
from ..._engine.solvers.hermitian import require_hermitian
from ..._engine.solvers.liouvillian import TRAJECTORIES, matrix_and_constant
from ..._engine.subspaces.selection import select
from ..._engine.subspaces.system import System
from ..._engine.symmetry.discovery import discover, shared_tester
from ..._yang_baxter import chains
from ..._yang_baxter.chains import Chain
from ..time_dependence import read_hamiltonian, read_jumps
from .numerics import steady, weak_charges
from .numerics.blocks import BlockLindbladian, block_members

# A state with a larger relative residual, or a larger error, is not returned.
_RESIDUAL, _ERROR = 1e-13, 1e-7
# The steps in a cycle of GMRES: as many as memory allows, between these.
_FEWEST_STEPS, _MOST_STEPS = 20, 400
# A jump with more terms has too many products to read.
_FEW_TERMS = 16
# From this many states, a block is diagonalised faster in its sectors.
_WORTH_SPLITTING = 100
_EVOLVE = "Call evolve(..., c_ops=) for a long time, from the state that you prepare."


def _symmetries(systems: Sequence[System]) -> list[str]:
    """Name what commutes with H and with each jump."""
    sums = [each.terms for each in systems if each.terms and each.has_narrow_terms]
    if len(sums) < len(systems) or systems[0].length < 2:
        return []
    group = discover(shared_tester(sums))
    basis = "" if group.is_ordinary else " of another one-site basis"
    names = [
        f"the sum over the sites of a charge with the values {list(q)} on the levels"
        + basis
        for q in group.charges
    ]
    names += ["a parity"] * bool(group.diagonal_parities or group.flips)
    names += ["the momentum"] * (group.cells > 1)
    return names + ["the mirror parity"] * (group.mirror is not None)


def _not_unique(systems: Sequence[System], otherwise: str) -> ValueError:
    names = _symmetries(systems)
    cause = f"H and every jump conserve {' and '.join(names)}" if names else otherwise
    return ValueError(
        f"There is more than one steady state: {cause}. {_EVOLVE} Or add a jump that "
        "breaks the conservation."
    )


def _read(op: Any, c_ops: Any) -> tuple[Space, list[System]]:
    """Return the sizes of the sites, and H followed by the jumps."""
    if isinstance(op, Chain):
        chains.dimension(op, "A state of this chain")
    elif not isinstance(op, Qobj):
        raise TypeError(
            "op must be a Chain or a constant Hamiltonian as a Qobj, got "
            f"{checks.describe(op)}. For a drive, call evolve(..., c_ops=)."
        )
    space, H = read_hamiltonian(op, np.zeros(1), None)
    assert isinstance(H, System)
    limits.require_dense((H.size, H.size), "The density matrix", TRAJECTORIES)
    require_hermitian(H, "steady_state", "Give the loss as jumps in c_ops.")
    jumps = read_jumps(c_ops, space, np.zeros(1), None)
    constant = [jump for jump in jumps if isinstance(jump, System)]
    if len(constant) < len(jumps):
        raise ValueError(f"c_ops must be constant for a steady state. {_EVOLVE}")
    return space, [H, *constant]


def _drift_and_jumps(systems: list[System]) -> tuple[sp.csr_array, list[sp.csr_array]]:
    """Return -iH - Σ c†c/2 and each c, with the constants moved out of the jumps."""
    (H, _), *others = map(matrix_and_constant, systems)
    drift = -0.5j * (H + H.conj().T)
    for c, constant in others:
        drift = drift - c.conj().T @ c / 2
        if constant:
            drift = drift + (np.conj(constant) * c - constant * c.conj().T) / 2
    return sp.csr_array(drift), [c for c, _ in others if c.count_nonzero()]


def _momenta(systems: Sequence[System]) -> list[sp.csr_array]:
    """Return the bases of the sectors of the translations that keep the drift.

    They only speed the search up. It must still cover all of ρ, since a translation
    may swap two steady states.
    """
    sums = [each.terms for each in systems if each.terms]
    if len(sums) < len(systems) or any(len(c.terms) > _FEW_TERMS for c in sums[1:]):
        return []
    H, *jumps = sums
    drift = systems[0].like(Local(H * -1j))
    for c, constant in (each.without_constant for each in jumps):
        adjoint = c.conj().transpose()
        loss = adjoint @ c + adjoint * constant + c * -constant.conjugate()
        drift = drift.like(drift.form + Local(loss * -0.5))
    if not drift.has_narrow_terms:
        return []
    found = discover(drift.tester, ordinary=True, permutations=drift.permutations)
    group = dataclasses.replace(
        found.translations(), charges=(), diagonal_parities=(), site_charges=()
    )
    return [sector.basis.isometry() for sector in select(drift, group)]


def _split(momenta: Callable[[], list[sp.csr_array]], members: Array) -> list[Any]:
    """Return the bases of the sectors within some basis states, if they span those."""
    if not routes.prefers("sectors", "whole space", len(members) >= _WORTH_SPLITTING):
        return []
    inside = (basis[members] for basis in momenta())
    bases = [each[:, np.unique(each.indices)] for each in inside if each.nnz]
    if len(bases) < 2 or sum(each.shape[1] for each in bases) != len(members):
        return []
    routes.taking("sectors")
    return bases


def _steps(size: int, states: int) -> int:
    """Return the steps in a cycle on vectors of this size, or refuse the job."""
    held = steady.WORKING_VECTORS + states**2 / size
    what = f"The search for a steady state with {size:,} unknown entries"
    limits.require_vectors(size, held + min(_FEWEST_STEPS, size), what, TRAJECTORIES)
    room = limits.settings.memory_limit / AMPLITUDE_BYTES / size - held
    return int(min(room, _MOST_STEPS, size))


def steady_state(
    op: Chain | Qobj, c_ops: Qobj | Sequence[Qobj], *, progress_bar: Any = None
) -> Qobj:
    """Return the one density matrix that Lindblad's equation leaves unchanged.

    The search is iterative, and builds no superoperator. If each jump changes a charge
    of H by a fixed amount, it keeps to the blocks of equal charge. The result's
    residual is below 1e-13 of the size of the equation, and its error is usually 1e-11.

    Parameters
    ----------
    op : Chain or Qobj
        A constant Hermitian Hamiltonian. A Chain stands for its Hamiltonian.
    c_ops : Qobj or sequence of Qobj
        The jump operators, each with the square root of its rate.
    progress_bar : str or bool, optional
        One of QuTiP's. By default, a search that takes long shows one.

    Returns
    -------
    Qobj

    Raises
    ------
    ValueError
        If there is more than one steady state, or a second state decays so slowly that
        the error would pass 1e-7. The message says what is conserved.
    RuntimeError
        If the search does not converge.

    Examples
    --------
    >>> X, Y, lower = qutip.sigmax(), qutip.sigmay(), qutip.sigmam()
    >>> H = qb.local_sum([2] * 5, (X & X) + (Y & Y), [(k, k + 1) for k in range(4)])
    >>> pump = qb.local_sum([2] * 5, lower.dag(), [0])
    >>> drain = qb.local_sum([2] * 5, lower, [4])
    >>> rho = qb.steady_state(H, [pump, drain])
    >>> round(17 * qutip.expect(drain.dag() * drain, rho), 9)
    8.0
    """
    require_progress_bar(progress_bar, "progress_bar")
    space, systems = _read(op, c_ops)
    drift, jumps = _drift_and_jumps(systems)
    states = drift.shape[0]
    if states == 1:
        return density_on(space, np.ones((1, 1)))
    if not jumps:
        raise ValueError(
            "There is more than one steady state: with no jump in c_ops, the energy is "
            "conserved. For the eigenstates of H, see sectors."
        )
    if (count := weak_charges.traps(drift, jumps)) > 1:
        cause = f"{count} sets of basis states each conserve the weight that they have"
        raise _not_unique(systems, cause)
    members = block_members(weak_charges.weak_charges(drift, jumps))
    steps = _steps(sum(len(each) ** 2 for each in members), states)
    momenta = functools.cache(lambda: _momenta(systems))
    L = BlockLindbladian(drift, jumps, members, functools.partial(_split, momenta))
    scale = 2 * float(abs(drift).sum(axis=1).max())
    damping = sum(float((np.abs(c.data) ** 2).sum()) for c in jumps) / states
    with Progress(progress_bar, 1) as bar:
        found = steady.relax(L, scale, damping, steps, bar.reach)
    # What is left of a start shows a second steady state only if it is steady too.
    residual = found.residual if found.error <= _ERROR else found.whole_residual
    if not residual <= _RESIDUAL:
        raise RuntimeError(
            "The search for the steady state did not converge: its relative residual "
            f"stays at {residual:.1e}. Raise settings.memory_limit. Or: {_EVOLVE}"
        )
    if not found.error <= _ERROR:
        raise _not_unique(
            systems,
            "as far as double precision can tell, the weight of a dark state or of "
            "some other subspace is conserved. Its rate of change is below about 1e-8 "
            "of the fastest frequency or rate",
        )
    return density_on(space, L.matrix(found.vector))
