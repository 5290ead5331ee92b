"""What users ask of a few sites, from their density matrices in the frame."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from qutip import Qobj

from .._engine.base.arrays import Array
from .._engine.base.doubts import TRUSTED, require_small
from .._engine.base.site_lists import few_sites
from .._engine.operators import qobj_checks
from .._engine.operators.convert import as_array, dense
from .._plugin.qobj import operator
from .._yang_baxter.chains import Chain
from .frame.basis import transform

#: Gives the matrix of some sites at each of some ascending times or steps.
Matrices = Callable[[list[int], Array], Iterable[Array]]


def shaped(values: Array) -> Any:
    """Return a plain number for a single time."""
    return values if values.ndim else values.item()


def turned(matrix: Array, N: int, count: int) -> Array:
    """Take a matrix on `count` sites into the frame or out of it. It is overwritten."""
    flat = np.ascontiguousarray(matrix, dtype=complex).reshape(1, -1)
    return transform(N, 2 * count).apply(flat, flat).reshape(matrix.shape)


def as_state(matrix: Array, N: int, count: int) -> Qobj:
    """Return a density matrix in the frame as one in the ordinary basis."""
    return operator(dense(turned(matrix, N, count)), [[N] * count] * 2, isherm=True)


def _checked(matrices: Iterable[Array]) -> Iterator[Array]:
    for matrix in matrices:
        excess = max(abs(matrix.trace() - 1), np.vdot(matrix, matrix).real - 1)
        require_small(
            float(excess), TRUSTED, "The trace or the purity of the reduced state"
        )
        yield matrix


def reduced_states(
    chain: Chain, matrices: Matrices, points: Array, sites: Any, name: str
) -> Qobj | list[Qobj]:
    """Return the state of `sites` at one of the `points` in time, or a list of them."""
    if points.ndim > 1:
        raise ValueError(
            f"{name} must be a number or a list, got shape {points.shape}."
        )
    N = chain.model.N
    chosen = few_sites(sites, N, chain.length, points.size + 2)
    distinct, which = np.unique(points.ravel(), return_inverse=True)
    found = [as_state(x, N, len(chosen)) for x in _checked(matrices(chosen, distinct))]
    states = [found[k].copy() if len(found) < len(which) else found[k] for k in which]
    return states if points.ndim else states[0]


def expectations(
    chain: Chain, matrices: Matrices, op: Qobj, points: Array, sites: Any
) -> Any:
    """Return the mean of `op` on `sites` at each of the `points` in time."""
    N = chain.model.N
    chosen = few_sites(sites, N, chain.length, 4)
    qobj_checks.operator_on([N] * len(chosen), op)
    entries = as_array(op.data)
    is_real = qobj_checks.is_hermitian(entries)
    weights = turned(entries.T.copy(), N, len(chosen)).ravel()
    distinct, which = np.unique(points.ravel(), return_inverse=True)
    means = [weights @ x.ravel() for x in _checked(matrices(chosen, distinct))]
    values = np.array(means, dtype=complex)[which].reshape(points.shape)
    return shaped(values.real.copy() if is_real else values)
