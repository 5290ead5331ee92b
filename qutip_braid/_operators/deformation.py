"""Twists and inhomogeneities, and the R̂ that each site then has."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip import Qobj

from .. import _checks
from .._chain import Chain, require_ring
from .._kernels.arrays import Array
from .._kernels.terms.placement import Term
from .._models.base import derivative_at, matrix_at, mirrored
from .._models.orientation import needs_mirror


def read_twist(chain: Chain, twist: Any) -> Array | None:
    """Return the twist as a matrix, or None if there is none or it is the identity."""
    if twist is None:
        return None
    require_ring(chain, "A twist")
    model, N = chain.model, chain.model.N
    K = _checks.array(twist.full() if isinstance(twist, Qobj) else twist, "twist")
    if K.shape != (N, N):
        raise ValueError(
            f"twist must be a one-site operator, of shape {(N, N)}, got {K.shape}."
        )
    if not np.linalg.cond(K) < 1e12:
        raise ValueError("twist must be invertible, but it is singular.")
    pair = np.kron(K, K)
    for theta in 0.83, -0.57:
        braid = matrix_at(model, theta * model._scale)
        error = np.abs(pair @ braid - braid @ pair).max() / np.abs(pair).max()
        if error > 1e-11:
            raise ValueError(
                f"twist is no symmetry of R̂: [K⊗K, R̂] is of size {error:.3g}. "
                "Take it from the charges and parities of symmetries(chain)."
            )
    return None if np.array_equal(K, np.eye(N)) else K


def read_inhomogeneities(chain: Chain, pattern: Any) -> list[complex]:
    """Return the ξ of every site."""
    values = _checks.array([0] if pattern is None else pattern, "inhomogeneities")
    if values.ndim != 1 or not values.size or chain.length % values.size:
        raise ValueError(
            "inhomogeneities repeats along the ring, so its length must divide "
            f"{chain.length}; got shape {values.shape}."
        )
    return np.resize(values, chain.length).tolist()


def twisted(terms: list[Term], K: Array | None) -> list[Term]:
    """Conjugate by K the sites of a term before it crosses the end of the ring."""

    def across(sites: Any, matrix: sp.csr_array) -> sp.csr_array:
        assert K is not None
        ends = np.flatnonzero(np.diff(sites) < 0)
        if not ends.size:
            return matrix
        there, back = sp.eye_array(1), sp.eye_array(1)
        for number in range(len(sites)):
            factor = K if number <= ends[0] else np.eye(len(K))
            there, back = sp.kron(there, factor), sp.kron(back, np.linalg.inv(factor))
        return sp.csr_array(there @ matrix @ back)

    return terms if K is None else [(sites, across(sites, m)) for sites, m in terms]


def site_braids(
    chain: Chain, theta: complex, order: int, K: Array | None, xi: list[complex]
) -> Array:
    """Return Taylor coefficients about θ of the matrix that (2.12) takes on each site.

    It is R̂(θ - ξ), or its mirror image. With a twist or unequal ξ it is always that, as
    only then does T commute with the twisted H or with the circuit.
    """
    model = chain.model
    series = {
        x: [
            derivative_at(model, n, theta - x) / float(math.factorial(n))
            for n in range(order + 1)
        ]
        for x in set(xi)
    }
    braids = np.array([series[x] for x in xi])
    if K is not None or len(series) > 1 or needs_mirror(model, chain.length):
        return mirrored(braids)
    return braids


def with_twist(braids: Array, K: Array | None) -> Array:
    """Return the matrices whose plain trace is Σ K_ab T_ba."""
    if K is None:
        return braids
    return np.concatenate([np.kron(np.eye(len(K)), K) @ braids[:1], braids[1:]])
