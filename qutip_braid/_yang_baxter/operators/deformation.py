"""Twists and inhomogeneities, and the R̂ that each site then has."""

from collections.abc import Sequence
from math import factorial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._engine.base import checks
from ..._engine.base.arrays import Array
from ..._engine.operators.terms.placement import Term
from ..chains import Chain, require_ring
from ..models.base import derivative_at, generic_braids, mirrored, shortcuts_of
from ..models.orientation import needs_mirror
from ..models.shortcuts import Shortcuts
from ..models.user_functions import read_one_site


def read_twist(chain: Chain, twist: Any) -> Array | None:
    """Return the twist as a matrix, or None if there is none or it is the identity."""
    if twist is None:
        return None
    require_ring(chain, "A twist")
    model, N = chain.model, chain.model.N
    K = read_one_site(twist, "twist", N)
    if not np.linalg.cond(K) < 1e12:
        raise ValueError("twist must be invertible, but it is singular.")
    pair = np.kron(K, K)
    for braid in generic_braids(model):
        error = np.abs(pair @ braid - braid @ pair).max() / np.abs(pair).max()
        if error > 1e-11:
            raise ValueError(
                f"twist is no symmetry of R̂: [K⊗K, R̂] is of size {error:.3g}. "
                "Take it from the charges and parities of symmetries(chain)."
            )
    return None if np.array_equal(K, np.eye(N)) else K


def _read_inhomogeneities(chain: Chain, pattern: Any) -> list[complex]:
    """Return the ξ of every site."""
    values = checks.array([0] if pattern is None else pattern, "inhomogeneities")
    if values.ndim != 1 or not values.size or chain.length % values.size:
        raise ValueError(
            "inhomogeneities repeats along the ring, so its length must divide "
            f"{chain.length}; got shape {values.shape}."
        )
    return np.resize(values, chain.length).tolist()


def across_the_end(K: Array, sites: Sequence[int], matrix: sp.csr_array) -> Term:
    """Conjugate by K the sites of a term before it crosses the end of the ring."""
    ends = np.flatnonzero(np.diff(sites) < 0)
    if not ends.size:
        return sites, matrix
    there, back = sp.eye_array(1), sp.eye_array(1)
    for number in range(len(sites)):
        factor = K if number <= ends[0] else np.eye(len(K))
        there, back = sp.kron(there, factor), sp.kron(back, np.linalg.inv(factor))
    return sites, sp.csr_array(there @ matrix @ back)


def with_twist(K: Array, braids: Array) -> Array:
    """Return the matrices of the sites whose plain trace is Σ K_ab T_ba."""
    return np.concatenate([np.kron(np.eye(len(K)), K) @ braids[:1], braids[1:]])


class Deformation:
    """A chain's twist K, or None, and the inhomogeneity ξ of each site."""

    def __init__(self, chain: Chain, twist: Any, inhomogeneities: Any) -> None:
        self.chain, self.K = chain, read_twist(chain, twist)
        if inhomogeneities is not None:
            require_ring(chain, "inhomogeneities")
        self.xi = _read_inhomogeneities(chain, inhomogeneities)
        self._is_plain = self.K is None and len(set(self.xi)) == 1

    @property
    def shortcuts(self) -> Shortcuts:
        """Those of the model, unless the deformation spoils them."""
        return shortcuts_of(self.chain.model) if self._is_plain else Shortcuts()

    def twisted(self, terms: list[Term]) -> list[Term]:
        """Return local terms as they are on the twisted ring."""
        if self.K is None:
            return terms
        return [across_the_end(self.K, *term) for term in terms]

    def braids(self, theta: complex, order: int) -> Array:
        """Return Taylor coefficients about θ of the matrix of each site in (2.12).

        It is R̂(θ - ξ), or its mirror image. With a twist or unequal ξ it is always
        that, as only then does T commute with the twisted H or with the circuit.
        """
        model, orders = self.chain.model, range(order + 1)

        def series(at: complex) -> list[Array]:
            return [derivative_at(model, n, at) / float(factorial(n)) for n in orders]

        distinct = {x: series(theta - x) for x in set(self.xi)}
        braids = np.array([distinct[x] for x in self.xi])
        if self._is_plain and not needs_mirror(model, self.chain.length):
            return braids
        return mirrored(braids)

    def traced(self, braids: Array) -> Array:
        """Return the matrices whose plain trace is Σ K_ab T_ba."""
        return braids if self.K is None else with_twist(self.K, braids)
