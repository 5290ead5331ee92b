"""Evolution of a density matrix under a Hamiltonian and jumps."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from qutip import Qobj, QobjEvo
from qutip.solver import Result

from .. import _limits, _qobj_checks
from .._backend.convert import as_array, as_scipy, dense
from .._backend.data import Braid, form_of
from .._backend.progress import Progress
from .._backend.results import Recorder
from .._kernels.arrays import Array
from .._kernels.solvers import taylor
from .._solvers import ode
from .._solvers.confinement import sector_for
from .._solvers.damped import DampedPropagator
from .._solvers.driven import Drive, Parts
from .._solvers.liouvillian import TRAJECTORIES, Liouvillian, whole_space
from .._solvers.propagation import require_hermitian
from .._subspaces.base import Subspace
from .._subspaces.system import System
from .states import require_physical


def _liouvillian(H: System | Drive, jumps: Sequence[System | Drive]) -> Liouvillian:
    parts: list[Parts] = [
        [(op, None)] if isinstance(op, System) else op.parts for op in (H, *jumps)
    ]
    if all(parts):
        return Liouvillian.of(parts[0], parts[1:])
    dims = next(op.operator.dims for op in (H, *jumps) if isinstance(op, Drive))

    def function(op: System | Drive) -> QobjEvo:
        if isinstance(op, Drive):
            return op.operator
        return QobjEvo(Qobj(Braid(op.form), dims, copy=False, dtype=Braid))

    return Liouvillian.of_functions(function(H), list(map(function, jumps)))


def _constant(
    L: Liouvillian, start: Array, times: Array, kept: bool, bar: Progress
) -> Iterator[Array]:
    space: Subspace = whole_space(L.generator)
    propagator, durations = DampedPropagator(space, True), times[1:] - times[0]
    products, seconds = propagator.products(durations), propagator.seconds(1, durations)
    if sector := sector_for([space.system], start[0], lambda: products, seconds):
        space, propagator = sector, DampedPropagator(sector, True)
    propagator.prepare(1, durations)
    later = propagator.states(space.project(start), durations, kept, bar.advance)
    return map(space.expand, later)


def _driven(
    L: Liouvillian, start: Array, times: Array, options: dict[str, Any], bar: Progress
) -> Iterator[Array]:
    G = L.generator
    assert isinstance(G, Drive)
    by_series = G.suits_series(options)
    working = taylor.WORKING_VECTORS if by_series else ode.WORKING_VECTORS
    space: Subspace | None = None
    # This also refuses a coefficient that is not finite.
    products = G.products(times) if G.parts else 0
    if by_series:
        seconds = products * G.step_seconds()
        space = sector_for(G.systems, start[0], lambda: products, seconds)
        space = space or whole_space(G)
    size = space.dimension if space else start.size
    _limits.require_vectors(size, working, "Driving the density matrix", TRAJECTORIES)
    if not space:
        return G.by_ode(start, times, options, bar)
    later = G.by_series(space, space.project(start), times, options, bar)
    return map(space.expand, later)


def evolve_open(
    H: System | Drive,
    jumps: Sequence[System | Drive],
    state: Qobj,
    times: Array,
    recorder: Recorder,
) -> Result:
    """Record the solution of Lindblad's equation."""
    if times.min() < times[0]:
        raise ValueError(
            "With c_ops no time may come before tlist[0], since loss cannot be undone. "
            "Put the earliest time first."
        )
    size, dims = state.shape[0], [state.dims[0]] * 2
    working = DampedPropagator.working_vectors(size**2) + 2
    _limits.require_dense((size, size), "The density matrix", TRAJECTORIES)
    recorder.require_room(state, len(times), working, (size, size), TRAJECTORIES)
    if isinstance(H, Drive):
        H.require_hermitian(times)
    else:
        instead = "Give the loss as jumps in c_ops."
        require_hermitian(H, "evolve", instead, float(np.ptp(times)))
    state = _qobj_checks.dense_state(state)
    trace = require_physical(state, "With c_ops")
    L, entries = _liouvillian(H, jumps), as_array(state.data)
    start = L.layout.vector(entries * entries.conj().T if state.isket else entries)
    diagonal = L.layout.places(np.arange(size), np.arange(size))

    def conserved(row: Array) -> Array:
        # In a long run, rounding would add up along the steady state.
        row *= trace / row[0, diagonal].sum().real
        return row

    def expand(row: Array) -> Qobj:
        rho = L.layout.matrix(row)
        rho += rho.conj().T
        rho /= 2
        return Qobj(dense(rho), dims, copy=False, isherm=True, dtype="dense")

    def observer(op: Qobj) -> Callable[[Array], complex]:
        A = as_scipy(form_of(op.data).matrix()).tocoo()
        places = L.layout.places(A.col, A.row)
        return lambda row: complex((A.data * row[0, places]).sum())

    order = np.argsort(times, kind="stable")
    is_constant = isinstance(L.generator, System)
    with recorder.progress(1 if is_constant else float(np.ptp(times))) as bar:
        if is_constant:
            later = _constant(L, start, times[order], recorder.stores_all, bar)
        else:
            later = _driven(L, start, times[order], recorder.others, bar)
        later = map(conserved, later)
        return recorder.run(
            times.tolist(), None, later, expand, observer, start, order.tolist()
        )
