"""Refusing a state that has no probabilities, where loss or measurement needs them."""

import numpy as np
import scipy.linalg
from qutip import Qobj

from .._engine.operators.convert import as_array
from .._engine.operators.qobj_checks import NORM_TOLERANCE


def require_physical(state: Qobj, when: str) -> float:
    """Return the trace of a density matrix, or the squared norm of a unit ket."""
    entries = as_array(state.data)
    weight = np.vdot(entries, entries) if state.isket else entries.trace()
    needed = f"{when}, state must be a ket of norm 1 or a density matrix"
    if state.isoper and scipy.linalg.norm(entries - entries.conj().T) > NORM_TOLERANCE:
        raise ValueError(f"{needed}, but it is not Hermitian.")
    if not abs(weight - 1) <= NORM_TOLERANCE:
        what = "squared norm" if state.isket else "trace"
        raise ValueError(
            f"{needed}, but its {what} is {weight.real:.9g}. Divide it by its "
            f"{'norm' if state.isket else 'trace'}."
        )
    if state.isoper:
        lifted = entries.copy()
        lifted[np.diag_indices_from(lifted)] += NORM_TOLERANCE / len(lifted) ** 0.5
        try:
            scipy.linalg.cholesky(lifted.T, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            raise ValueError(f"{needed}, but it has a negative eigenvalue.") from None
    return float(weight.real)
