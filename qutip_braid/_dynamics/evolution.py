"""Evolution of a state under any Hermitian Hamiltonian, with or without jumps."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from qutip import Qobj, QobjEvo
from qutip.solver import Result

from .. import _chain, _checks, _qobj_checks
from .._backend.convert import as_array
from .._backend.data import form_of
from .._backend.forms.frame import Frame
from .._backend.results import Recorder, sesolve_option_names
from .._backend.states import state_like
from .._chain import Chain
from .._kernels.arrays import Array
from .._kernels.solvers import taylor
from .._operators.local import IMAGINARY_TIME
from .._solvers import ode
from .._solvers.confinement import sector_for
from .._solvers.driven import Drive
from .._solvers.propagation import Propagator, Tick, require_hermitian
from .._subspaces.base import Subspace, WholeSpace
from .._subspaces.system import System
from .hamiltonians import read_hamiltonian, read_jumps
from .lindblad import evolve_open


def _density_matrices(
    propagator: Propagator, rho: Array, times: Array, tick: Tick
) -> Iterator[Array]:
    H = propagator.space.system.form
    if isinstance(H, Frame) and H.op.is_diagonal:
        for t in times:
            # The transpose of a Fortran-ordered ρ is contiguous, and evolves backwards.
            if rho.flags.c_contiguous:
                yield propagator.at(t).op.conjugate(rho)
            else:
                yield propagator.at(-t).op.conjugate(rho.T).T
            tick(1 / len(times))
        return
    total = np.abs(np.diff(times, prepend=0)).sum() or 1
    propagator.prepare(2 * len(rho), times)

    def scaled_tick(part: float) -> None:
        tick(part * abs(t - now) / total / 2)

    for now, t in itertools.pairwise([0, *times]):
        for _ in range(2):
            # Each turn gives (Uρ)†.
            rows, step = np.ascontiguousarray(rho.T), np.array([t - now])
            [rho] = propagator.states(rows, step, tick=scaled_tick)
            rho = rho.conj()
        yield rho


def _record_in(
    space: Subspace,
    evolved: Callable[[Array], Iterator[Array]],
    ket: Qobj,
    times: Array,
    recorder: Recorder,
) -> Result:
    """Record the rows that are `evolved` from a ket's coefficients in a subspace."""

    def expand(row: Array) -> Qobj:
        return state_like(ket, space.expand(row))

    def observer(op: Qobj) -> Callable[[Array], complex] | None:
        return space.expectation(form_of(op.data))

    start = space.project(_as_row(ket))
    return recorder.run(times.tolist(), ket, evolved(start), expand, observer, start)


def _as_row(ket: Qobj) -> Array:
    return np.ascontiguousarray(as_array(ket.data).T)


def _evolve_constant(
    H: System, state: Qobj, times: Array, recorder: Recorder
) -> Result:
    propagator, durations = Propagator(WholeSpace(H)), times[1:] - times[0]
    working = propagator.working_vectors
    recorder.require_room(state, len(times), working + 2 * state.isoper * (working > 1))
    state = _qobj_checks.dense_state(state)
    gates = " Imaginary parameters are for gates: see braid_gate and brickwork."
    instead = "Use qutip.sesolve." + gates * isinstance(H.form, Frame)
    require_hermitian(H, "evolve", instead, float(np.ptp(times)))
    if not state.isket:
        with recorder.progress(1) as bar:
            rho = as_array(state.data)
            later = _density_matrices(propagator, rho, durations, bar.advance)
            expand = functools.partial(state_like, state)
            return recorder.run(times.tolist(), state, later, expand)
    seconds = propagator.seconds(1, durations)
    if not H.form.is_exact:
        products = functools.partial(propagator.products, durations)
        if sector := sector_for([H], _as_row(state)[0], products, seconds):
            propagator = Propagator(sector)
    with recorder.progress(1, propagator.prepare(1, durations)) as bar:

        def evolved(start: Array) -> Iterator[Array]:
            return propagator.states(start, durations, recorder.stores_all, bar.advance)

        return _record_in(propagator.space, evolved, state, times, recorder)


def _evolve_driven(H: Drive, state: Qobj, times: Array, recorder: Recorder) -> Result:
    options, size = recorder.others, state.shape[0]
    by_series = H.suits_series(options)
    working = taylor.WORKING_VECTORS if by_series else ode.WORKING_VECTORS
    # A ket may need its working vectors in a sector only.
    recorder.require_room(
        state, len(times), 4 if by_series and state.isket else working
    )
    state = _qobj_checks.dense_state(state)
    H.require_hermitian(times)
    space = None
    if by_series and state.isket:
        products = H.products(times)
        seconds = products * H.step_seconds()
        space = sector_for(H.systems, _as_row(state)[0], lambda: products, seconds)
        recorder.require_room(
            state, len(times), working * (space.dimension / size if space else 1)
        )
    with recorder.progress(np.abs(np.diff(times)).sum()) as bar:

        def evolved(start: Array) -> Iterator[Array]:
            # Tolerances are for a norm of 1, and the result is linear in the state.
            scale = float(scipy.linalg.norm(start[0])) or 1.0
            if by_series:
                inside = space or WholeSpace(H.systems[0])
                later = H.by_series(inside, start / scale, times, options, bar)
            else:
                later = H.by_ode(start / scale, times, options, bar)
            return (rows * scale for rows in later)

        if space:
            return _record_in(space, evolved, state, times, recorder)
        if state.isket:
            later = evolved(_as_row(state))
        else:
            # A density matrix follows from the propagator, which is as large.
            rho, unitaries = as_array(state.data), evolved(np.eye(size, dtype=complex))
            later = (U.T @ rho @ U.conj() for U in unitaries)
        return recorder.run(
            times.tolist(), state, later, functools.partial(state_like, state)
        )


def evolve(
    chain: Chain | Qobj | QobjEvo | list[Any],
    state: Qobj,
    tlist: ArrayLike,
    *,
    c_ops: Any = None,
    e_ops: Any = None,
    args: dict[str, Any] | None = None,
    options: dict[str, Any] | None = None,
) -> Result:
    """Evolve a ket or density matrix under any Hermitian Hamiltonian, and any jumps.

    A constant H is accurate to 1e-10, at any scale of energy. For a BraidModel alone
    the result is exact, and a long time costs no more than a short one. A driven H is
    accurate to about 1e-8. An explicit matrix that is a sum of local terms is
    recognised, and runs as fast as one of dtype "braid". A ket that symmetry confines,
    such as a Néel state, is evolved inside its sector, with or without a drive.

    With `c_ops` it solves Lindblad's equation, with no matrix for the Liouvillian, and
    the states are density matrices, as in ``qutip.mesolve``.

    Parameters
    ----------
    chain : Chain, Qobj, list or QobjEvo
        The Hamiltonian, in any form that ``qutip.sesolve`` takes. A Chain stands for
        its Hamiltonian, in a list too.
    state : Qobj
        The ket or density matrix at ``tlist[0]``. Any operator ρ evolves as UρU†, as in
        ``qutip.mesolve``; for U itself, see `propagator`.
    tlist : array_like
        The times, in any order. With `c_ops`, none may be before the first.
    c_ops : Qobj, QobjEvo or list, optional
        The jump operators, as ``qutip.mesolve`` takes them. `state` must then have
        norm or trace 1.
    e_ops : Qobj, callable, list or dict, optional
        Operators, or functions ``f(t, state)``, to record at each time. With them,
        no states are kept unless `options` asks.
    args : dict, optional
        The arguments of the coefficients of a driven Hamiltonian.
    options : dict, optional
        ``"store_states"``, ``"store_final_state"``, ``"progress_bar"`` and
        ``"progress_kwargs"``, as for ``qutip.sesolve``. Its other options, such as
        ``"method"``, ``"rtol"`` and ``"max_step"``, apply to a driven H only. A
        method other than ``"braid"`` hands it to that integrator of QuTiP's.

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
    >>> H = [chain, [10 * Z, np.cos]]
    >>> qb.evolve(H, up, [0, 1], e_ops=Z).expect[0].round(6)
    array([1.      , 0.447901])
    >>> loss = [qb.local_sum([2] * 3, qutip.sigmam(), [k]) for k in range(3)]
    >>> n = sum(c.dag() * c for c in loss)
    >>> full = qutip.basis([2] * 3, [0] * 3)
    >>> qb.evolve(n, full, [0, np.log(2)], c_ops=loss, e_ops=n).expect[0]
    array([3. , 1.5])
    """
    if isinstance(chain, Chain):
        _chain.dimension(chain, "A state of this chain")
    if np.iscomplexobj(times := _checks.array(tlist, "tlist")):
        raise ValueError(f"tlist must be real. {IMAGINARY_TIME}")
    times = _checks.real_list(times, "tlist")
    if not math.isfinite(float(times.max()) - float(times.min())):
        raise ValueError("tlist spans more than a float can hold.")
    if not isinstance(args, dict | None):
        raise TypeError(f"args must be a dict, got {_checks.describe(args)}.")
    recorder = Recorder("evolve", e_ops, options, sesolve_option_names())
    sizes, H = read_hamiltonian(chain, times, args)
    state = _qobj_checks.state_on(sizes, state)
    if jumps := read_jumps(c_ops, sizes, times, args):
        return evolve_open(H, jumps, state, times, recorder)
    if isinstance(H, Drive):
        return _evolve_driven(H, state, times, recorder)
    return _evolve_constant(H, state, times, recorder)
