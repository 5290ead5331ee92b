"""Brickwork circuits of two-site gates."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from qutip import Qobj
from qutip.solver import Result

from .. import _chain, _checks, _limits, _qobj_checks
from .._backend.convert import as_array, dense
from .._backend.results import Recorder
from .._chain import Chain
from .._kernels.arrays import Array
from .._kernels.sweeps.circuit import Circuit, Gate
from .._qobj_checks import nearest_unitary


def _read_kicks(kick: Any, N: int, length: int) -> list[Array]:
    if kick is None:
        return []
    several = isinstance(kick, Iterable) and not isinstance(kick, Qobj)
    kicks = list(kick) if several else [kick] * length
    if len(kicks) != length:
        raise ValueError(
            f"kick must be one Qobj, or {length} of them, got {len(kicks)}."
        )
    for each in kicks:
        if _qobj_checks.qobj(each, "kick").dims != [[N], [N]]:
            raise ValueError(f"kick must have dims {[[N], [N]]}, got {each.dims}.")
    return [nearest_unitary(_qobj_checks.unitary(each, "kick")) for each in kicks]


def _step(chain: Chain, gate: Array, kicks: list[Array]) -> list[Gate]:
    """Return the gates of one step, each kick folded into the last gate on its site."""
    length, one = chain.length, np.eye(chain.model.N)
    bonds = length if _chain.is_ring(chain) else length - 1
    waiting = dict(enumerate(kicks))
    gates: list[Gate] = []
    for k in [*range(1, bonds, 2), *range(0, bonds, 2)]:
        sites = [k, (k + 1) % length]
        after = np.kron(*(waiting.pop(site, one) for site in sites))
        gates.insert(0, (sites, after @ gate))
    return gates + [([site], kick) for site, kick in waiting.items()]


def brickwork(
    chain: Chain,
    gate: Qobj,
    state: Qobj,
    steps: int,
    *,
    kick: Qobj | Iterable[Qobj] | None = None,
    e_ops: Any = None,
    options: dict[str, Any] | None = None,
) -> Result:
    """Run a brickwork circuit on a ket or density matrix.

    A step applies `gate` on the bonds (0, 1), (2, 3), …, then on (1, 2), (3, 4), …,
    and then `kick` on every site. No operator on the whole chain is built.

    Parameters
    ----------
    chain : Chain
        Gives N, the length and the boundary. A ring must have even length.
    gate : Qobj
        Any unitary on two sites.
    state : Qobj
        The ket or density matrix at step 0.
    steps : int
        The number of steps.
    kick : Qobj or sequence of Qobj, optional
        A one-site unitary: one for all sites, or one a site.
    e_ops : Qobj, callable, list or dict, optional
        Operators, or functions ``f(step, state)``, to record at each step.
    options : dict, optional
        ``"store_states"``, ``"store_final_state"``, ``"progress_bar"`` and
        ``"progress_kwargs"``, as for ``qutip.sesolve``.

    Returns
    -------
    qutip.solver.Result
        Its ``times`` are the steps 0 to `steps`.

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 8)
    >>> gate = qb.dual_unitary_gate(chain.model, np.pi / 4)
    >>> def bits(step, psi):
    ...     return qb.entanglement_entropy(psi, range(4), base=2)
    >>> up = qutip.basis([2] * 8, [0] * 8)
    >>> qb.brickwork(chain, gate, up, 1, e_ops=bits).expect[0].round(12)
    array([0., 4.])
    """
    _chain.dimension(chain, "A state of this chain")
    N, length, ring = chain.model.N, chain.length, _chain.is_ring(chain)
    if ring and length % 2:
        raise ValueError(
            f"brickwork needs a ring of even length, got {length}. "
            "An open chain may be odd."
        )
    matrix, levels = _qobj_checks.gate(gate)
    if levels != N:
        raise ValueError(f"gate must act on sites of {N} levels, got dims {gate.dims}.")
    matrix = nearest_unitary(matrix)
    steps = _checks.integer(steps, "steps", 0)
    _limits.require_memory(64 * steps, "The list of steps", "Use fewer steps.")
    kicks, recorder = (
        _read_kicks(kick, N, length),
        Recorder("brickwork", e_ops, options),
    )
    state = _qobj_checks.state_on([N] * length, state)
    recorder.require_room(state, steps + 1, working=2)
    state = _qobj_checks.dense_state(state)

    mixed, shape, dims = state.isoper, state.shape, state.dims
    gates = _step(chain, matrix, kicks)
    if mixed:
        # A density matrix is a vector on twice the sites.
        gates += [([k + length for k in sites], U.conj()) for sites, U in gates]
    circuit = Circuit(N, length * (1 + mixed), gates)

    def states(current: Array) -> Iterator[Qobj]:
        for _ in range(steps):
            current = circuit.apply(current)
            yield Qobj(dense(current.reshape(shape)), dims=dims, copy=False)

    start = np.ascontiguousarray(as_array(state.data)).reshape(1, -1)
    with recorder.progress(steps) as bar:
        return recorder.run(range(steps + 1), state, bar.each(states(start)))
