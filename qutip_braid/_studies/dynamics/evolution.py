"""Evolution of a state under any Hermitian Hamiltonian, with or without jumps."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qutip import Qobj, QobjEvo
from qutip.core.dimensions import Space
from qutip.solver import Result

from ..._engine.base import checks, limits
from ..._engine.base.arrays import Array
from ..._engine.numerics.sweeps.sums import safe_norm
from ..._engine.operators import qobj_checks
from ..._engine.operators.convert import as_array
from ..._engine.operators.driven import Drive
from ..._engine.operators.hermitian import NOT_UNITARY, require_hermitian
from ..._engine.operators.qutip_data.data import form_of
from ..._engine.operators.qutip_data.results import Recorder, sesolve_option_names
from ..._engine.operators.qutip_data.states import basis_ket, ket_on, state_like
from ..._engine.operators.system import System
from ..._engine.solvers.stepping.base import Tick
from ..._engine.solvers.stepping.closed import Exact
from ..._engine.solvers.stepping.evolution import Evolution
from ..._engine.solvers.stepping.pulses import pulse_stops
from ..._yang_baxter import chains
from ..._yang_baxter.chains import Chain
from ..open_systems.lindblad import evolve_open
from ..spectra.sector import Sector, subspace_of
from ..spectra.states import read_levels
from ..time_dependence import read_hamiltonian, read_jumps
from . import in_a_sector
from .propagators import IMAGINARY_TIME


def _density_matrices(
    evolution: Evolution, rho: Array, times: Array, tick: Tick
) -> Iterator[Array]:
    size, stepper = len(rho), evolution.stepper
    if isinstance(evolution.G, Drive):
        # A density matrix follows from the propagator, which is as large.
        for U in evolution.states(np.eye(size, dtype=complex), times, tick=tick):
            yield U.T @ rho @ U.conj()
        return
    H, elapsed = evolution.G.form, times[1:] - times[0]
    if isinstance(stepper, Exact):
        for t in elapsed:
            if (later := H.evolved_density(rho, t)) is None:
                break
            yield later
            del later
            tick(1 / len(elapsed))
        else:
            return
    total = np.abs(np.diff(times)).sum() or 1

    def scaled_tick(part: float) -> None:
        tick(part * abs(t - now) / total / 2)

    for now, t in itertools.pairwise(times):
        for _ in range(2):
            # Each turn gives (Uρ)†.
            rows, step = np.ascontiguousarray(rho.T), np.array([now, t])
            [rho] = evolution.states(rows, step, tick=scaled_tick)
            rho = rho.conj()
        yield rho


def _evolve_ket(
    evolution: Evolution,
    whole: Space,
    given: Qobj | list[int],
    norm: float,
    times: Array,
    recorder: Recorder,
) -> Result:
    """Evolve a ket. From levels, no whole ket is made unless a result needs one."""
    ket = given if isinstance(given, Qobj) else None
    row = given if ket is None else np.ascontiguousarray(as_array(ket.data).T)
    evolution, start = evolution.confined(row, times)
    space, kept = evolution.space, recorder.stores_all
    if isinstance(evolution.G, Drive) or ket is None:
        # From levels, the start is one more vector.
        working = (
            (evolution.working_vectors + (ket is None)) * space.dimension / whole.size
        )
        expands = recorder.lends_states and space.dimension < whole.size
        recorder.require_room(whole, len(times), working + expands)
    if isinstance(start, list):
        ket = basis_ket(whole, start)
        start = as_array(ket.data).T

    def expand(row: Array) -> Qobj:
        if ket is not None:
            return state_like(ket, space.expand(row))
        advice = "Give e_ops that are local sums, and store no state."
        limits.require_vectors(whole.size, 1, "A ket of the chain", advice)
        return ket_on(whole, space.expand(row))

    def observer(op: Qobj) -> Callable[[Array], complex] | None:
        return space.expectation(form_of(op.data))

    with recorder.progress(1, evolution.prepare(1, times)) as bar:
        later = evolution.states(start, times, kept, bar.advance, norm)
        if recorder.others.get("normalize_output") and norm:
            later = (rows * (norm / safe_norm(rows)) for rows in later)
        return recorder.run(times.tolist(), ket, later, expand, observer, start)


def _evolve_closed(
    H: System | Drive,
    whole: Space,
    state: Qobj | list[int],
    times: Array,
    recorder: Recorder,
) -> Result:
    stops = pulse_stops([H], times, recorder.others)
    evolution = Evolution(H, hermitian=True, options=recorder.others, stops=stops)
    working, norm = evolution.working_vectors, 1.0
    if isinstance(state, list):
        recorder.require_room(whole, len(times), 0)
    else:
        if isinstance(H, System):
            working += 2 * state.isoper * (working > 1)
        elif state.isket:
            # It may need its working vectors in a sector only.
            working = min(working, 4)
        recorder.require_room(state, len(times), working)
        state, norm = qobj_checks.measured_state(state)
    if isinstance(H, Drive):
        H.require_hermitian(times)
    else:
        instead = NOT_UNITARY + H.form.if_not_hermitian
        require_hermitian(H, "evolve", instead, float(np.ptp(times)))
    if isinstance(state, list) or state.isket:
        return _evolve_ket(evolution, whole, state, norm, times, recorder)
    evolution.prepare(2 * state.shape[0], times)
    with recorder.progress(1) as bar:
        later = _density_matrices(evolution, as_array(state.data), times, bar.advance)
        expand = functools.partial(state_like, state)
        return recorder.run(times.tolist(), state, later, expand)


def _evolve_in(
    sector: Sector, state: Any, times: Array, c_ops: Any, e_ops: Any, options: Any
) -> Result:
    space = subspace_of(sector)
    if c_ops is not None and not (isinstance(c_ops, list | tuple) and not c_ops):
        raise ValueError(
            "evolve takes no c_ops with a sector, since a jump may leave it. If each "
            "jump keeps it, evolve under sector.block(), with the block of each."
        )
    if isinstance(state, Qobj) and state.isoper and state.shape != (1, 1):
        if state.dims != [[space.dimension]] * 2:
            raise ValueError(
                "A density matrix must be in the sector's own basis, with dims "
                f"{[[space.dimension]] * 2}, got {state.dims}. See sector.block."
            )
        e_ops = in_a_sector.on_the_chain(space, e_ops, sector.block)
        return evolve(sector.block(), state, times, e_ops=e_ops, options=options)
    return in_a_sector.evolve_ket(space, state, times, e_ops, options)


def evolve(
    chain: Chain | Qobj | QobjEvo | Sector | list[Any],
    state: Qobj | list[int],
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
    chain : Chain, Qobj, list, QobjEvo or sector
        The Hamiltonian, in any form that ``qutip.sesolve`` takes. A Chain stands for
        its Hamiltonian, in a list too. With one sector, `state` must lie in it and may
        be in its own basis, and the states that come back are in that basis. `e_ops`
        may then act on the chain or on the sector, and the chain may be past the size
        of a Qobj.
    state : Qobj or list of int
        The ket or density matrix at ``tlist[0]``, or the level of each site. Any
        operator ρ evolves as UρU†, as in ``qutip.mesolve``; for U, see `propagator`.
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
        chains.dimension(chain, "A state of this chain")
    if np.iscomplexobj(times := checks.array(tlist, "tlist")):
        raise ValueError(f"tlist must be real. {IMAGINARY_TIME}")
    times = checks.real_list(times, "tlist")
    if not math.isfinite(float(times.max()) - float(times.min())):
        raise ValueError("tlist spans more than a float can hold.")
    if not isinstance(args, dict | None):
        raise TypeError(f"args must be a dict, got {checks.describe(args)}.")
    if isinstance(chain, list | tuple) and any(isinstance(x, Sector) for x in chain):
        if len(chain) > 1:
            raise TypeError(
                f"evolve takes one sector, not a list of {len(chain)}. For a drive, "
                "give its blocks: [sector.block(H0), [sector.block(H1), f]]."
            )
        [chain] = chain
    if isinstance(chain, Sector):
        return _evolve_in(chain, state, times, c_ops, e_ops, options)
    space, H = read_hamiltonian(chain, times, args)
    recorder = Recorder("evolve", e_ops, options, sesolve_option_names())
    jumps = read_jumps(c_ops, space, times, args)
    is_integers = isinstance(state, np.ndarray) and state.dtype.kind in "iu"
    if isinstance(state, list | tuple | range) or is_integers:
        levels = read_levels(space.as_list(), state)
        parts = H.systems if isinstance(H, Drive) else [H]
        if not jumps and all(list(x.dims.sizes) == space.as_list() for x in parts):
            return _evolve_closed(H, space, levels, times, recorder)
        limits.require_vectors(space.size, 2, "The ket", "Use sector_of.")
        state = basis_ket(space, levels)
    state = qobj_checks.state_on(space.as_list(), state, restricted=True)
    checks.same_states("state", state.shape[0], space.size)
    if jumps:
        return evolve_open(H, jumps, state, times, recorder)
    return _evolve_closed(H, space, state, times, recorder)
