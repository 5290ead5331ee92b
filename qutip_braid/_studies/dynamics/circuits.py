"""Brickwork circuits of two-site gates."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qutip import Qobj
from qutip.solver import Result

from ..._engine import checks, limits, qobj_checks
from ..._engine.arrays import Array
from ..._engine.convert import as_array
from ..._engine.forms.factors import Factors
from ..._engine.qutip_data.data import Braid
from ..._engine.qutip_data.results import Recorder
from ..._engine.qutip_data.states import state_like
from ..._engine.sites import Sites
from ..._engine.sweeps.circuit import Circuit, Gate
from ..._yang_baxter import chains
from ..._yang_baxter.chains import Chain
from ..._yang_baxter.operators.assembly import finish, prepare
from ..physical_states import require_physical
from .gate_lists import GateReader, is_function
from .measurements import Monitor


def _bonds(chain: Chain, name: str) -> int:
    """Return the number of bonds of a chain that can hold a circuit."""
    chains.dimension(chain, "A state of this chain")
    if chains.is_ring(chain) and chain.length % 2:
        raise ValueError(
            f"{name} needs a ring of even length, got {chain.length}. "
            "An open chain may be odd."
        )
    return chain.length - (not chains.is_ring(chain))


def _step(chain: Chain, matrices: list[Array], kicks: list[Array]) -> list[Gate]:
    """Return the gates of one step, each kick folded into the last gate on its site."""
    one, waiting = np.eye(chain.model.N), dict(enumerate(kicks))
    gates: list[Gate] = []
    for k in [*range(1, len(matrices), 2), *range(0, len(matrices), 2)]:
        sites = [k, (k + 1) % chain.length]
        left, right = (waiting.pop(site, one) for site in sites)
        # This is np.kron, without its overhead.
        after = (left[:, None, :, None] * right[:, None]).reshape(matrices[k].shape)
        gates.insert(0, (sites, after @ matrices[k]))
    return gates + [([site], kick.copy()) for site, kick in waiting.items()]


def floquet_operator(
    chain: Chain,
    gate: Qobj | Iterable[Qobj],
    *,
    kick: Qobj | Iterable[Qobj] | None = None,
    dtype: Any = None,
) -> Qobj:
    """Return the unitary of one step of `brickwork`.

    `sectors` and `gap_ratios` take it; with one gate on a ring, its cell is two sites.

    Parameters
    ----------
    chain : Chain
        Gives N, the length and the boundary. A ring must have even length.
    gate : Qobj or sequence of Qobj
        A two-site unitary, or one for each bond (k, k+1).
    kick : Qobj or sequence of Qobj, optional
        A one-site unitary: one for all sites, or one a site.
    dtype : str or type, optional
        The QuTiP data type: the matrix-free "braid", unless you have set a default.

    Returns
    -------
    Qobj

    Examples
    --------
    >>> chain = qb.Chain(qb.SixVertexModel(0.5), 8)
    >>> U = qb.floquet_operator(chain, qb.braid_gate(chain.model, 0.3))
    >>> Q = qb.charge(chain, 1, inhomogeneities=[0, 0.3j])
    >>> U.isunitary, U * Q == Q * U, qb.symmetries(U).cell
    (True, True, 2)
    """
    bonds, N, length = _bonds(chain, "floquet_operator"), chain.model.N, chain.length
    dtype = prepare(chain, "The Floquet operator", dtype, Braid)
    reader = GateReader(N, length, bonds)
    gates = _step(chain, reader.gates(gate), reader.kicks(kick))
    reader.warn()
    return finish(chain, Braid(Factors(Sites.equal(N, length), gates)), dtype)


def brickwork(
    chain: Chain,
    gate: Qobj | Iterable[Any] | Callable[[int, int], Qobj],
    state: Qobj,
    steps: int,
    *,
    kick: Qobj | Iterable[Qobj] | None = None,
    measure: float | ArrayLike = 0,
    seed: Any = None,
    e_ops: Any = None,
    options: dict[str, Any] | None = None,
) -> Result:
    """Run a brickwork circuit on a ket or density matrix.

    A step applies `gate` on the bonds (0, 1), (2, 3), …, then on (1, 2), (3, 4), …,
    then `kick` on every site, and then any measurements. No operator on the whole chain
    is built.

    Any operator ρ evolves as UρU†. For the step U itself, see `floquet_operator`.

    A gate or kick that is nearly unitary gives way to the nearest unitary, with a
    warning if that changes it by more than 1e-4.

    Parameters
    ----------
    chain : Chain
        Gives N, the length and the boundary. A ring must have even length.
    gate : Qobj, sequence or callable
        Any unitary on two sites; or a list with ``gate[k]`` on the bond (k, k+1); or,
        for a random circuit, ``gate(step, k)`` or ``gate[step][k]``, with steps from 0.
    state : Qobj
        The ket or density matrix at step 0.
    steps : int
        The number of steps.
    kick : Qobj or sequence of Qobj, optional
        A one-site unitary: one for all sites, or one a site.
    measure : float or array_like, optional
        The chance that a site is measured in the ordinary basis after each step. The
        state collapses, with Born's probabilities. Give the ``outcomes`` of a run
        instead, to replay it.
    seed : int, SeedSequence or Generator, optional
        For the places and the outcomes of the measurements.
    e_ops : Qobj, callable, list or dict, optional
        Operators, or functions ``f(step, state)``, to record at each step.
    options : dict, optional
        ``"store_states"``, ``"store_final_state"``, ``"progress_bar"`` and
        ``"progress_kwargs"``, as for ``qutip.sesolve``.

    Returns
    -------
    qutip.solver.Result
        Its ``times`` are the steps 0 to `steps`. Its ``outcomes`` has a row for each
        step and a column for each site, with the level that was found, or -1.

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 8)
    >>> gate = qb.dual_unitary_gate(chain.model, np.pi / 4)
    >>> def bits(step, psi):
    ...     return qb.entanglement_entropy(psi, range(4), base=2)
    >>> up = qutip.basis([2] * 8, [0] * 8)
    >>> qb.brickwork(chain, gate, up, 1, e_ops=bits).expect[0].round(12)
    array([0., 4.])
    >>> run = qb.brickwork(chain, gate, up, 5, measure=0.2, seed=1)
    >>> again = qb.brickwork(chain, gate, up, 5, measure=run.outcomes)
    >>> run.outcomes.shape, again.final_state == run.final_state
    ((5, 8), True)
    """
    bonds, N, length = _bonds(chain, "brickwork"), chain.model.N, chain.length
    steps = checks.integer(steps, "steps", 0)
    limits.require_memory(
        (64 + length) * steps, "The list of steps", "Use fewer steps."
    )
    monitor = Monitor(measure, seed, N, length, steps)
    reader = GateReader(N, length, bonds)
    schedule, kicks = reader.schedule(gate, steps), reader.kicks(kick)
    recorder = Recorder("brickwork", e_ops, options)
    state = qobj_checks.state_on([N] * length, state)
    recorder.require_room(state, steps + 1, working=2 + monitor.is_active)
    state = qobj_checks.dense_state(state)
    if monitor.is_active:
        require_physical(state, "To be measured")
    if not is_function(gate):
        reader.warn()

    mixed = state.isoper

    def planned(matrices: list[Array]) -> Circuit:
        gates = _step(chain, matrices, kicks)
        if mixed:
            # A density matrix is a vector on twice the sites.
            gates += [([k + length for k in sites], U.conj()) for sites, U in gates]
        return Circuit(Sites.equal(N, length * (1 + mixed)), gates)

    def states(current: Array) -> Iterator[Qobj]:
        last = None
        for step, matrices in enumerate(schedule):
            if matrices is not last:
                circuit, last = planned(matrices), matrices
            current = circuit.apply(current)
            if monitor.is_active:
                current = monitor.collapse(step, current, mixed)
            yield state_like(state, current)

    start = np.ascontiguousarray(as_array(state.data)).reshape(1, -1)
    with recorder.progress(steps) as bar:
        result = recorder.run(range(steps + 1), state, bar.each(states(start)))
    if is_function(gate):
        reader.warn()
    result.outcomes = monitor.outcomes
    return result
