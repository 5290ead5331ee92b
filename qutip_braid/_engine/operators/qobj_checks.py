"""Validators for the states and gates that users pass in."""

import math
from typing import Any

import numpy as np
from qutip import Qobj
from qutip.core.data import Dense

from ..base import checks
from ..base.arrays import Array
from ..numerics.sweeps.sums import is_finite, safe_norm
from .convert import as_array
from .qutip_data.states import is_restricted, state_like

# How far a norm, a trace or an eigenvalue of a state may be out. At their default
# tolerances, QuTiP's solvers drift this much in a few thousand radians of phase.
NORM_TOLERANCE = 5e-3
TIGHTEN = "If a solver made it, tighten its atol and rtol."


def require_product(value: Any, name: str) -> None:
    """Refuse a Qobj whose states are not all the products of its sites' levels."""
    if isinstance(value, Qobj) and is_restricted(value):
        raise ValueError(
            f"{name} has a limit on its excitations, so its {max(value.shape)} states "
            "are no product of sites. Build it with local_sum or qutip.tensor, and "
            "select by charges."
        )


def qobj(value: Any, name: str, restricted: bool = False) -> Qobj:
    """Return `value`, if it is a Qobj. It may be `restricted` in its excitations."""
    if not restricted:
        require_product(value, name)
    if not isinstance(value, Qobj):
        raise TypeError(f"{name} must be a Qobj, got {checks.describe(value)}.")
    return value


def finite_entries(value: Qobj, name: str) -> Array:
    """Return the entries of a Qobj, which may share its memory."""
    entries = as_array(value.data, name)
    if not is_finite(entries):
        raise ValueError(f"{name} must be finite, but it holds NaN or inf.")
    return entries


def state_on(sizes: list[int], state: Any, restricted: bool = False) -> Qobj:
    """Return a ket or density matrix, if it is on these sites."""
    size = math.prod(sizes)
    if not (qobj(state, "state", restricted).isket or state.isoper):
        raise TypeError(
            f"state must be a ket or a density matrix, got the type {state.type!r}."
        )
    wanted = [sizes, [1] if state.isket else sizes]
    if state.dims[0] != sizes or (state.isoper and state.dims[1] != sizes):
        flat = state.shape in ((size, 1), (size, size))
        raise ValueError(
            f"state must have dims {wanted} to fit the sites, got {state.dims}."
            + (f" Set state.dims = {wanted}." if flat else "")
        )
    return state


def require_one(value: float, name: str, what: str) -> None:
    """Refuse a norm or a trace that is far from 1, and report one that is near."""
    if abs(value - 1) > NORM_TOLERANCE:
        raise ValueError(
            f"{name} must have {what} 1, got {value:.9g}. "
            f"Normalise it with {name}.unit()."
        )
    checks.corrected(abs(value - 1), f"{name} is scaled to {what} 1", TIGHTEN)


def measured_state(state: Qobj) -> tuple[Qobj, float]:
    """Return a finite state with dense data, and the 2-norm of its entries."""
    entries = as_array(state.data, "state")
    if not (norm := safe_norm(entries)) < math.inf:
        finite_entries(state, "state")
    return state if isinstance(state.data, Dense) else state_like(state, entries), norm


def dense_state(state: Qobj) -> Qobj:
    """Return a finite state with dense data, not copied."""
    return measured_state(state)[0]


def operator_on(sizes: list[int], op: Any) -> None:
    """Refuse an `op` that is not a finite operator on sites of these sizes."""
    if qobj(op, "op").dims != [sizes] * 2:
        raise ValueError(
            f"op must have dims {[sizes] * 2} for these sites, got {op.dims}."
        )
    finite_entries(op, "op")


def is_hermitian(matrix: Array) -> bool:
    """Return whether a dense matrix is Hermitian, relative to its own size."""
    skew = np.abs(matrix - matrix.conj().T).max()
    spread = np.abs(matrix - matrix[0, 0].real * np.eye(len(matrix))).max()
    return bool(skew <= 1e-12 * spread + 1e-15 * abs(matrix[0, 0]))


def unitarity_error(matrix: Array) -> float:
    """Return the largest entry of U†U - 1."""
    return float(np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max())


def nearest_unitary(value: Qobj, name: str) -> tuple[Array, float]:
    """Return a gate without a solver's drift, and the norm of the correction.

    A circuit would compound the drift.
    """
    matrix = finite_entries(value, name)
    error = unitarity_error(matrix)
    if error > 2 * NORM_TOLERANCE:
        raise ValueError(
            f"{name} must be unitary, but U†U differs from 1 by {error:.3g}. "
            "braid_gate gives the unitary form of a model's R̂."
        )
    if error <= 1e-14:
        return matrix, 0.0
    left, singular_values, right = np.linalg.svd(matrix)
    return left @ right, float(np.abs(singular_values - 1).max())


def made_unitary(name: str, correction: float) -> None:
    """Warn of a correction by `nearest_unitary`, if it matters."""
    checks.corrected(
        correction,
        f"{name} is not unitary, and the nearest unitary is used in its place",
        "If a solver made it, tighten its atol and rtol. If the loss is meant, apply "
        "it with qutip.expand_operator.",
    )


def gate_levels(value: Any) -> int:
    """Return the N of an operator on two equal sites."""
    N = math.isqrt(qobj(value, "gate").shape[0])
    # Flat dims have only one reading as two equal sites.
    if N < 2 or value.dims not in ([[N, N]] * 2, [[N * N]] * 2):
        raise ValueError(
            "gate must be an operator on two equal sites, with dims [[N, N], [N, N]], "
            f"got dims {value.dims}."
        )
    return N
