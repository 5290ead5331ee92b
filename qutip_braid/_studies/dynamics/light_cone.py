"""Correlations on the edge of a brickwork's light cone, at infinite temperature."""

import math

import numpy as np
from qutip import Qobj

from ..._engine.base import checks, limits
from ..._engine.base.arrays import Array
from ..._engine.base.doubts import TRUSTED, require_small
from ..._engine.operators import qobj_checks
from ..._yang_baxter.models.base import require_finite, require_two_site
from ..._yang_baxter.models.user_functions import read_one_site


def _unitary(value: Qobj, name: str) -> Array:
    matrix, correction = qobj_checks.nearest_unitary(value, name)
    qobj_checks.made_unitary(name, correction)
    return matrix


def _channel(gate: Qobj, kick: Qobj | None, N: int) -> Array:
    """Return what a step does to the entries of an operator on the edge of the cone."""
    U = _unitary(gate, "gate").reshape(N, N, N, N)
    # a -> Tr₁ U (a ⊗ 1) U† / N
    layer = np.tensordot(U, U.conj(), ([0, 3], [0, 3])).swapaxes(1, 2) / N
    step = np.linalg.matrix_power(layer.reshape(N * N, N * N), 2)
    if kick is not None:
        read_one_site(qobj_checks.qobj(kick, "kick"), "kick", N)
        K = _unitary(kick, "kick")
        step = np.kron(K, K.conj()) @ step
    one = np.eye(N).ravel()
    drift = np.abs([step @ one - one, one @ step - one]).max()
    require_small(drift, TRUSTED, "The channel's image of the identity")
    # The identity is kept apart, so that it cannot outlive the rest as rounding.
    return step - np.outer(one, one) / N


def _orbit(matrix: Array, vector: Array, count: int) -> Array:
    """Return the vector times the first `count` powers of a matrix, as rows."""
    rows = [vector]
    for _ in range(count - 1):
        rows.append(matrix @ rows[-1])
    return np.array(rows)


def light_cone_correlation(
    gate: Qobj, a_op: Qobj, b_op: Qobj, steps: int, *, kick: Qobj | None = None
) -> Array:
    """Return Tr[b₂ₜ Uᵗ a₀ U⁻ᵗ] / Nʳ for t = 0 to `steps`, on a long ring.

    U is one step of `brickwork`, so site 2t is the right edge of the light cone of
    site 0. There each layer takes a to Tr₁[gate (a⊗1) gate†] / N, whatever the gate.
    For a dual-unitary gate and traceless operators, the correlation is zero at every
    other site (Bertini, Kos and Prosen, Phys. Rev. Lett. 123, 210601).

    Parameters
    ----------
    gate : Qobj
        Any unitary on two sites of N levels each. For the left edge of the cone of an
        odd site, give its mirror image, ``gate.permute([1, 0])``.
    a_op, b_op : Qobj
        Operators on one site.
    steps : int
        The number of steps.
    kick : Qobj, optional
        A one-site unitary that ends each step, on every site.

    Returns
    -------
    ndarray
        Of length ``steps + 1``, and real if both operators are Hermitian.

    Examples
    --------
    >>> gate = qb.dual_unitary_gate(qb.BraidModel(2, 1.0, -1.0), np.pi / 8)
    >>> qb.light_cone_correlation(gate, qutip.sigmaz(), qutip.sigmaz(), 3).round(12)
    array([1.   , 0.5  , 0.25 , 0.125])
    """
    N = qobj_checks.gate_levels(gate)
    require_two_site(N)
    a, b = read_one_site(a_op, "a_op", N), read_one_site(b_op, "b_op", N)
    count = checks.integer(steps, "steps", 0) + 1
    stride = math.isqrt(count - 1) + 1
    size = count + 2 * stride * N * N
    limits.require_vectors(size, 3, "The list of steps", "Use fewer steps.")
    step = _channel(gate, kick, N)
    means = a.trace() / N, b.trace() / N
    ket, bra = (x - mean * np.eye(N) for x, mean in zip((a, b.T), means, strict=True))
    # Step t = i · stride + j takes j steps on a, and i long ones on b.
    kets = _orbit(step, ket.ravel(), stride)
    bras = _orbit(np.linalg.matrix_power(step.T, stride), bra.ravel(), stride)
    with np.errstate(over="ignore", invalid="ignore"):
        values = (bras @ kets.T).ravel()[:count] / N + means[0] * means[1]
    require_finite(values, "The correlation", "Rescale a_op or b_op.")
    is_real = qobj_checks.is_hermitian(a) and qobj_checks.is_hermitian(b)
    return values.real.copy() if is_real else values + 0j
