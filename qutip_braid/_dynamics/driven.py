"""Evolution under a Hamiltonian that depends on time, through QuTiP's integrators."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import qutip
from qutip import Qobj, QobjEvo

from .._backend.convert import as_array, dense
from .._backend.progress import Progress
from .._kernels.arrays import Array
from .._kernels.solvers.probes import random_phases

#: The states that the default integrator holds.
WORKING_VECTORS = 32
# For each step, so that thousands of them stay within 1e-8.
_TOLERANCE = 1e-11
_SAMPLED_COEFFICIENTS, _SAMPLED_OPERATORS = 200, 5


def parts_of(H: QobjEvo) -> list[tuple[Qobj, Any]] | None:
    """Return each operator with its coefficient or None, unless H is a function."""
    parts = [(x, None) if isinstance(x, Qobj) else tuple(x) for x in H.to_list()]
    return parts if all(isinstance(op, Qobj) for op, _ in parts) else None


def _overlaps(op: Qobj, pair: Array) -> Array:
    """Return <u|Av>, <Au|v> and the size of the rounding in them."""
    images = as_array(qutip.data.matmul(op.data, dense(pair.T), dtype="dense")).T
    size = np.abs(images).max() * np.sqrt(pair.shape[1])
    return np.array([np.vdot(pair[0], images[1]), np.vdot(images[0], pair[1]), size])


def require_hermitian(H: QobjEvo, times: Array) -> None:
    """Refuse an H that is not Hermitian at times spread over the run."""
    parts, pair = parts_of(H), random_phases(2, H.shape[0])
    count = _SAMPLED_COEFFICIENTS if parts else _SAMPLED_OPERATORS
    # An irrational stride meets no zero of a periodic drive twice.
    samples = times.min() + np.ptp(times) * (np.arange(count) * 0.6180339887 % 1)
    overlaps = np.array([_overlaps(op, pair) for op, _ in parts or []])
    for t in samples.tolist():
        if parts:
            weights = np.array([1 if c is None else c(t) for _, c in parts])
            left, right = weights @ overlaps[:, 0], weights.conj() @ overlaps[:, 1]
            size = np.abs(weights) @ overlaps[:, 2]
        else:
            left, right, size = _overlaps(H(t), pair)
        if not np.isfinite(size):
            raise ValueError(
                f"The Hamiltonian must be finite, but is not at t={t:.6g}."
            )
        if abs(left - right) > 1e-10 * size.real:
            raise ValueError(
                "evolve needs a Hermitian Hamiltonian, but this one is not at "
                f"t={t:.6g}. Use qutip.sesolve."
            )


def _reversed(H: QobjEvo) -> QobjEvo:
    """Return -H(-t), under which the state runs backwards."""

    def backwards(coefficient: Any) -> Any:
        return lambda t: coefficient(-t)

    if parts := parts_of(H):
        items = [-op if c is None else [-op, backwards(c)] for op, c in parts]
        return QobjEvo(items, compress=False)
    return QobjEvo(lambda t: -H(-t))


def _solver_options(given: dict[str, Any], size: int, span: float) -> dict[str, Any]:
    method = given.get("method", "braid")
    method = "vern9" if method == "braid" else method
    integrators = qutip.SESolver.avail_integrators()
    if not isinstance(method, str) or method not in integrators:
        raise ValueError(f'options["method"] must be one of {list(integrators)}.')
    tight = {"rtol": _TOLERANCE, "atol": _TOLERANCE / size**0.5, "nsteps": 2**31 - 1}
    if method.startswith("vern"):
        # Its own floor is absolute, and would stop a run of femtoseconds.
        tight["min_step"] = 1e-15 * span
    known = integrators[method].integrator_options
    chosen = {key: value for key, value in (tight | given).items() if key in known}
    normalise = given.get("normalize_output", False)
    return chosen | {"method": method, "normalize_output": normalise}


def driven_states(
    H: QobjEvo, state: Qobj, times: Array, given: dict[str, Any], bar: Progress
) -> Iterator[Qobj]:
    """Yield the state at each time but the first. The bar counts the time gone by."""
    options = _solver_options(given, H.shape[0], float(np.ptp(times)))
    # A density matrix follows from the propagator, which is as large.
    current = state if state.isket else qutip.qeye(state.dims[0], dtype="dense")
    solver, sign = None, 0.0
    for now, t in itertools.pairwise(times.tolist()):
        if t == now:
            current = current.copy()
        else:
            if solver is None or (t > now) != (sign > 0):
                # QuTiP's integrators go forwards only.
                sign = 1.0 if t > now else -1.0
                solver = qutip.SESolver(H if t > now else _reversed(H), options=options)
                solver.start(current, sign * now)
            stops = np.linspace(now, t, bar.ticks_in(abs(t - now)) + 1)[1:].tolist()
            for stop in stops:
                current = solver.step(sign * stop)
                bar.advance(abs(t - now) / len(stops))
        yield current if state.isket else current @ state @ current.dag()
