"""Evolution of a state under any Hermitian Hamiltonian."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qutip import Qobj, QobjEvo
from qutip.solver import Result

from .. import _chain, _checks, _qobj_checks
from .._backend.convert import as_array, dense
from .._backend.data import Braid, form_of
from .._backend.forms.base import Form
from .._backend.forms.frame import Frame
from .._backend.forms.local import recognised
from .._backend.propagation import Propagator, Tick, require_hermitian, working_vectors
from .._backend.results import Recorder, sesolve_option_names
from .._chain import Chain
from .._kernels.arrays import Array
from .._operators.local import hamiltonian
from . import driven
from .in_sector import Confined


def _fastest(op: Chain | Qobj) -> Qobj:
    """Return an operator with no matrix, if it is a chain's or a local sum."""
    if isinstance(op, Chain):
        return hamiltonian(op, dtype="braid")
    if not op.isoper or op.dims[0] != op.dims[1]:
        raise TypeError(
            f"The Hamiltonian must be a square operator, got a {op.type} with dims "
            f"{op.dims}."
        )
    given = form_of(op.data)
    form = recognised(given, op.dims[0])
    return op if form is given else Qobj(Braid(form), op.dims, copy=False, dtype=Braid)


def _with_signature(coefficient: Any) -> Any:
    """Wrap a ufunc: QuTiP reads a signature, which older NumPy's ufuncs lack."""
    if isinstance(coefficient, np.ufunc):
        return lambda t: coefficient(t)
    return coefficient


def _with_fastest(item: Any) -> Any:
    """Return an entry of QuTiP's list form, with `_fastest` applied to its operator."""
    if isinstance(item, list | tuple) and item:
        return [_with_fastest(item[0]), *map(_with_signature, item[1:])]
    return _fastest(item) if isinstance(item, Chain | Qobj) else item


def _require_operators(items: list[Any]) -> None:
    """Refuse a list whose operators are not Qobjs on one space."""
    pairs = [item[0] for item in items[1:] if isinstance(item, list) and item]
    first = items[0][0] if isinstance(items[0], list) and items[0] else items[0]
    for op in first, *pairs:
        if not callable(op):
            raise TypeError(
                "Each operator in the Hamiltonian's list must be a Chain or a Qobj, "
                f"got {_checks.describe(op)}."
            )
    dims = [op.dims for op in (first, *pairs, *items) if isinstance(op, Qobj)]
    for other in (each for each in dims if each != dims[0]):
        raise ValueError(
            f"The Hamiltonian's list mixes the dims {dims[0]} and {other}."
        )


def _read_hamiltonian(H: Any, times: Array, args: Any) -> Qobj | QobjEvo:
    """Return the Hamiltonian: a Qobj if it is constant."""
    if isinstance(H, Chain | Qobj):
        return _fastest(H)
    if isinstance(H, QobjEvo):
        H = QobjEvo(H, args=args) if args else H
        H = H.to_list() if driven.parts_of(H) else H
    if isinstance(H, list | tuple) and H:
        H = list(map(_with_fastest, H))
        _require_operators(H)
        constant = [item for item in H if isinstance(item, Qobj)]
        # One product serves all that add up with no matrix.
        if len(constant) > 1 and all(form_of(op.data).local for op in constant):
            H = [sum(constant), *(item for item in H if not isinstance(item, Qobj))]
    elif not callable(H):
        raise TypeError(
            "chain must be a Chain(model, length), or a Hamiltonian as a Qobj, a list "
            f"or a QobjEvo, got {_checks.describe(H)}."
        )
    if not isinstance(H, QobjEvo):
        # Compressing would drop or merge operators that are small on QuTiP's scale.
        H = QobjEvo(H, args=args, tlist=times, copy=False, compress=False)
    if not H.isoper:
        raise TypeError(f"The Hamiltonian must be an operator, got dims {H.dims}.")
    return _fastest(H(0)) if H.isconstant else H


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
    H = _read_hamiltonian(chain, times, args)
    state = _qobj_checks.state_on(H.dims[0], state)
    if isinstance(H, QobjEvo):
        recorder.require_room(state, len(times), driven.WORKING_VECTORS)
        state = _qobj_checks.dense_state(state)
        driven.require_hermitian(H, times)
        with recorder.progress(np.abs(np.diff(times)).sum()) as bar:
            later = driven.driven_states(H, state, times, recorder.others, bar)
            return recorder.run(times.tolist(), state, later)

    form, durations = form_of(H.data), times[1:] - times[0]
    working = working_vectors(form)
    recorder.require_room(state, len(times), working + 2 * state.isoper * (working > 1))
    state = _qobj_checks.dense_state(state)
    gates = " Imaginary parameters are for gates: see braid_gate and brickwork."
    require_hermitian(
        form, "evolve", "Use qutip.sesolve." + gates * isinstance(form, Frame)
    )
    entries, dims = as_array(state.data), state.dims

    def as_state(values: Array) -> Qobj:
        return Qobj(dense(values.reshape(entries.shape)), dims=dims, copy=False)

    with recorder.progress(1) as bar:
        if not state.isket:
            arrays = _density_matrices(form, entries, durations, bar.advance)
            return recorder.run(times.tolist(), state, map(as_state, arrays))
        propagator, ket = Propagator(form), np.ascontiguousarray(entries.T)
        if propagator.is_slow(durations) and form.local:
            confined = Confined.of(form.local, ket[0], propagator.angles(durations))
            if confined:
                return recorder.run_reduced(
                    times.tolist(),
                    state,
                    confined.states(propagator, durations, bar.advance),
                    confined.observer,
                    lambda coefficients: as_state(confined.expand(coefficients)),
                )
        arrays = propagator.route(1, durations, recorder.stores_all)(
            ket, durations, bar.advance
        )
        return recorder.run(times.tolist(), state, map(as_state, arrays))
