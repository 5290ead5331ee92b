"""Brickwork circuits of two-site gates."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qutip import Qobj
from qutip.solver import Result

from ..._engine.base import checks, limits
from ..._engine.base.arrays import Array
from ..._engine.base.doubts import TRUSTED
from ..._engine.numerics.sweeps.sums import safe_norm
from ..._engine.operators import qobj_checks
from ..._engine.operators.convert import as_array
from ..._engine.operators.forms.factors import Factors
from ..._engine.operators.qutip_data.data import Braid
from ..._engine.operators.qutip_data.results import Recorder
from ..._engine.operators.qutip_data.states import state_like
from ..._plugin.qobj import choose_dtype, operator, require_room
from ..._yang_baxter.chains import Chain
from ..physical_states import require_physical
from .bricks import Bricks, Stepper
from .gate_lists import GateReader, is_function
from .measurements import Monitor

# The layers that come before each round of measurements.
_ROUNDS: dict[str, list[tuple[int, ...]]] = {"step": [(0, 1)], "layer": [(0,), (1,)]}


def _warn_of_drift(before: float, after: float, gates: int) -> None:
    """Warn if some gates have changed a norm by more than their rounding."""
    if not (error := abs(after - before) / (before or 1)) <= TRUSTED + 1e-14 * gates:
        checks.warn(f"The circuit has changed the norm of the state by {error:.0e}.")


def floquet_operator(
    chain: Chain | Sequence[int],
    gate: Qobj | Iterable[Qobj],
    *,
    kick: Qobj | Iterable[Qobj] | None = None,
    boundary: str = "periodic",
    dtype: Any = None,
) -> Qobj:
    """Return the unitary of one step of `brickwork`.

    `sectors` and `gap_ratios` take it; with one gate on a ring, its cell is two sites.

    Parameters
    ----------
    chain : Chain or list of int
        The levels of each site, as ``[2] * 10``; or a Chain, of which only the sites
        and the boundary count. A ring must have even length.
    gate : Qobj or sequence of Qobj
        A two-site unitary, or one for each bond (k, k+1).
    kick : Qobj or sequence of Qobj, optional
        A one-site unitary: one for all sites, or one a site.
    boundary : {"periodic", "open"}, default "periodic"
        That of a list of levels. A Chain has its own.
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
    bricks = Bricks(chain, boundary, "floquet_operator")
    dtype, dims = choose_dtype(dtype, Braid), bricks.dims
    require_room(dtype, (dims.size, dims.size), "The Floquet operator")
    reader = GateReader(bricks)
    gates = bricks.gates((0, 1), reader.gates(gate), reader.kicks(kick))
    reader.warn()
    return operator(Braid(Factors(dims, gates)), [list(dims.sizes)] * 2, dtype)


def brickwork(
    chain: Chain | Sequence[int],
    gate: Qobj | Iterable[Any] | Callable[[int, int], Qobj],
    state: Qobj,
    steps: int,
    *,
    kick: Qobj | Iterable[Qobj] | None = None,
    boundary: str = "periodic",
    measure: float | ArrayLike = 0,
    measure_after: str = "step",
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
    chain : Chain or list of int
        The levels of each site, as ``[2] * 10``; or a Chain, of which only the sites
        and the boundary count. A ring must have even length.
    gate : Qobj, sequence or callable
        Any unitary on two sites; or a list with ``gate[k]`` on the bond (k, k+1); or,
        for a random circuit, ``gate(step, k)`` or ``gate[step][k]``, with steps from 0.
    state : Qobj
        The ket or density matrix at step 0.
    steps : int
        The number of steps.
    kick : Qobj or sequence of Qobj, optional
        A one-site unitary: one for all sites, or one a site.
    boundary : {"periodic", "open"}, default "periodic"
        That of a list of levels. A Chain has its own.
    measure : float or array_like, optional
        The chance that a site is measured in the ordinary basis after each step. The
        state collapses, with Born's probabilities. Give the ``outcomes`` of a run
        instead, to replay it.
    measure_after : {"step", "layer"}, default "step"
        With "layer", sites are measured after the first layer of gates too.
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
        step and a column for each site, with the level that was found, or -1. With
        ``measure_after="layer"`` it has two rows for each step.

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
    bricks = Bricks(chain, boundary, "brickwork")
    steps, dims = checks.integer(steps, "steps", 0), bricks.dims
    if not isinstance(measure_after, str) or measure_after not in _ROUNDS:
        raise ValueError(
            'measure_after must be "step" or "layer", '
            f"got {checks.describe(measure_after)}."
        )
    size = (64 + 2 * dims.length) * steps
    limits.require_memory(size, "The list of steps", "Use fewer steps.")
    monitor = Monitor(measure, seed, dims, steps, len(_ROUNDS[measure_after]))
    reader = GateReader(bricks)
    (schedule, repeats), kicks = reader.schedule(gate, steps), reader.kicks(kick)
    recorder = Recorder("brickwork", e_ops, options)
    state = qobj_checks.state_on(list(dims.sizes), state)
    recorder.require_room(state, steps + 1, working=3)
    state, norm = qobj_checks.measured_state(state)
    if monitor.is_active:
        require_physical(state, "To be measured")
    if not is_function(gate):
        reader.warn()

    mixed, rounds = (
        state.isoper,
        _ROUNDS[measure_after if monitor.is_active else "step"],
    )
    stepper, lends = Stepper(bricks, kicks, mixed, repeats), recorder.lends_states

    def states(current: Array) -> Iterator[Array]:
        for step, matrices in enumerate(schedule):
            for number, layers in enumerate(rounds):
                is_free = bool(number or (step and not lends))
                current = stepper.apply(layers, matrices, current, is_free)
                if monitor.is_active:
                    monitor.collapse(step * len(rounds) + number, current, mixed)
            if step == steps - 1 and not monitor.is_active:
                _warn_of_drift(norm, safe_norm(current), steps * dims.length)
            yield stepper.kept(current) if lends else current

    start = np.ascontiguousarray(as_array(state.data)).reshape(1, -1)
    with recorder.progress(steps) as bar:
        later, expand = bar.each(states(start)), functools.partial(state_like, state)
        result = recorder.run(range(steps + 1), state, later, expand)
    if is_function(gate):
        reader.warn()
    result.outcomes = monitor.outcomes
    return result
