"""Evolution of a state under any Hermitian Hamiltonian."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qutip import Qobj, QobjEvo
from qutip.solver import Result

from .. import _chain, _checks, _qobj_checks
from .._backend.convert import as_array
from .._backend.data import form_of
from .._backend.forms.base import Form
from .._backend.forms.frame import Frame
from .._backend.propagation import Propagator, Tick, require_hermitian, working_vectors
from .._backend.qobj import state_like
from .._backend.results import Recorder, sesolve_option_names
from .._chain import Chain
from .._kernels.arrays import Array
from . import driven
from .hamiltonians import read_hamiltonian
from .in_sector import Confined


def _density_matrices(H: Form, rho: Array, times: Array, tick: Tick) -> Iterator[Array]:
    propagator = Propagator(H)
    if isinstance(H, Frame) and H.op.is_diagonal:
        for t in times:
            # The transpose of a Fortran-ordered ρ is contiguous, and evolves backwards.
            if rho.flags.c_contiguous:
                yield propagator.at(t).op.conjugate(rho)
            else:
                yield propagator.at(-t).op.conjugate(rho.T).T
            tick(1 / len(times))
        return
    route = propagator.route(2 * len(rho), times, kept=False)
    total = np.abs(np.diff(times, prepend=0)).sum() or 1

    def scaled_tick(part: float) -> None:
        tick(part * abs(t - now) / total / 2)

    for now, t in itertools.pairwise([0, *times]):
        for _ in range(2):
            # Each turn gives (Uρ)†.
            [rho] = route(np.ascontiguousarray(rho.T), np.array([t - now]), scaled_tick)
            rho = rho.conj()
        yield rho


def _evolve_constant(H: Form, state: Qobj, times: Array, recorder: Recorder) -> Result:
    working = working_vectors(H)
    recorder.require_room(state, len(times), working + 2 * state.isoper * (working > 1))
    state = _qobj_checks.dense_state(state)
    gates = " Imaginary parameters are for gates: see braid_gate and brickwork."
    require_hermitian(H, "evolve", "Use qutip.sesolve." + gates * isinstance(H, Frame))
    entries, durations = as_array(state.data), times[1:] - times[0]
    as_state = functools.partial(state_like, state)
    with recorder.progress(1) as bar:
        if not state.isket:
            arrays = _density_matrices(H, entries, durations, bar.advance)
            return recorder.run(times.tolist(), state, map(as_state, arrays))
        propagator, ket = Propagator(H), np.ascontiguousarray(entries.T)
        if propagator.is_slow(durations) and H.local:
            confined = Confined.of(H.local, ket[0], propagator.angles(durations))
            if confined:
                return recorder.run_reduced(
                    times.tolist(),
                    state,
                    confined.states(propagator, durations, bar.advance),
                    confined.observer,
                    lambda coefficients: as_state(confined.expand(coefficients)),
                )
        route = propagator.route(1, durations, recorder.stores_all)
        arrays = route(ket, durations, bar.advance)
        return recorder.run(times.tolist(), state, map(as_state, arrays))


def _evolve_driven(H: QobjEvo, state: Qobj, times: Array, recorder: Recorder) -> Result:
    recorder.require_room(state, len(times), driven.WORKING_VECTORS)
    state = _qobj_checks.dense_state(state)
    driven.require_hermitian(H, times)
    with recorder.progress(np.abs(np.diff(times)).sum()) as bar:
        later = driven.driven_states(H, state, times, recorder.others, bar)
        return recorder.run(times.tolist(), state, later)


def evolve(
    chain: Chain | Qobj | QobjEvo | list[Any],
    state: Qobj,
    tlist: ArrayLike,
    *,
    e_ops: Any = None,
    args: dict[str, Any] | None = None,
    options: dict[str, Any] | None = None,
) -> Result:
    """Evolve a ket or density matrix under any Hermitian Hamiltonian.

    A constant H is accurate to 1e-10, at any scale of energy. For a BraidModel alone
    the result is exact, and a long time costs no more than a short one. A driven H goes
    through QuTiP's integrators, to about 1e-8. An explicit matrix that is a sum of
    local terms is recognised, and runs as fast as one of dtype "braid". A ket that
    symmetry confines, such as a Néel state, is evolved inside its sector.

    Parameters
    ----------
    chain : Chain, Qobj, list or QobjEvo
        The Hamiltonian, in any form that ``qutip.sesolve`` takes. A Chain stands for
        its Hamiltonian, in a list too.
    state : Qobj
        The ket or density matrix at ``tlist[0]``. Any operator ρ evolves as UρU†, as in
        ``qutip.mesolve``; for U itself, see `propagator`.
    tlist : array_like
        The times, in any order.
    e_ops : Qobj, callable, list or dict, optional
        Operators, or functions ``f(t, state)``, to record at each time. With them,
        no states are kept unless `options` asks.
    args : dict, optional
        The arguments of the coefficients of a driven Hamiltonian.
    options : dict, optional
        ``"store_states"``, ``"store_final_state"``, ``"progress_bar"`` and
        ``"progress_kwargs"``, as for ``qutip.sesolve``. Its other options, such as
        ``"method"``, ``"rtol"`` and ``"max_step"``, apply to a driven H only.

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
    """
    if isinstance(chain, Chain):
        _chain.dimension(chain, "A state of this chain")
    times = _checks.real_list(tlist, "tlist")
    if not math.isfinite(float(times.max()) - float(times.min())):
        raise ValueError("tlist spans more than a float can hold.")
    if not isinstance(args, dict | None):
        raise TypeError(f"args must be a dict, got {_checks.describe(args)}.")
    recorder = Recorder("evolve", e_ops, options, sesolve_option_names())
    H = read_hamiltonian(chain, times, args)
    state = _qobj_checks.state_on(H.dims[0], state)
    if isinstance(H, QobjEvo):
        return _evolve_driven(H, state, times, recorder)
    return _evolve_constant(form_of(H.data), state, times, recorder)
