"""The Perk-Schultz solution: the six-vertex model for any number of levels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.base import checks
from ..._engine.base.arrays import Array
from .base import Model, require_two_site


class PerkSchultzModel(Model, kind="PerkSchultzModel"):
    """The trigonometric solution with N levels, each a boson or a fermion.

    Times sinh η, the entries of R̂(θ) are sinh(η + ε_a θ) for aa → aa,
    exp(sign(a - b) θ) sinh η for ab → ab, and w_ab sinh θ for ba → ab.

    The matrices are ordinary ones, with no signs for passing other sites. With one
    fermionic level, an open chain is that of fermions by the map of Jordan and Wigner.
    On a ring the closing bond lacks the fermions' sign, so they are periodic if their
    number is odd. For an even number, pass ``twist=np.diag(signs)`` to `hamiltonian`
    and `transfer_matrix`. With several fermionic levels, also give each pair of them
    the weight -1.

    Parameters
    ----------
    eta : complex
        The anisotropy η, with sinh η ≠ 0.
    signs : sequence of {1, -1}
        The ε of each level. There are N ≥ 2 of them.
    weights : array_like, optional
        The N×N table w, with w_ab w_ba = 1; by default all 1. Its diagonal has no
        effect. H is Hermitian for real η and weights of modulus 1.

    Attributes
    ----------
    N, eta, signs, weights

    Examples
    --------
    >>> model = qb.PerkSchultzModel(0.7, [1, 1, -1])
    >>> model.N, qb.braid_residual(model, 0.3, -0.8) < 1e-14
    (3, True)
    """

    eta: complex
    signs: Array
    weights: Array

    def __init__(
        self, eta: complex, signs: ArrayLike, weights: ArrayLike | None = None
    ) -> None:
        eta, signs = checks.number(eta, "eta"), checks.real_list(signs, "signs")
        if abs(eta.real) > 700 or abs(np.sinh(eta)) <= 1e-15 * abs(eta):
            raise ValueError(
                f"sinh(eta) must be finite and not zero, got eta={eta}. The limit of a "
                "small eta is YangModel."
            )
        if len(signs) < 2 or (np.abs(signs) != 1).any():
            raise ValueError(f"signs must be two or more of 1 and -1, got {signs}.")
        N = len(signs)
        require_two_site(N)
        weights = np.ones((N, N)) if weights is None else weights
        table = checks.array(weights, "weights")
        if table.shape != (N, N):
            raise ValueError(f"weights must have shape {(N, N)}, got {table.shape}.")
        np.fill_diagonal(table, 1)
        if np.abs(table * table.T - 1).max() > 1e-12:
            raise ValueError(
                "weights breaks the law weights[a, b] * weights[b, a] = 1."
            )
        self._set(N=N, eta=eta, signs=signs.astype(int), weights=table)

    def _arguments(self) -> tuple[Any, ...]:
        return self.eta, self.signs, self.weights

    def _matrix(self, theta: complex) -> Array:
        return self._derivative(0, theta)

    def _derivative(self, order: int, at: complex = 0) -> Array:
        N, sinh, unit = self.N, np.cosh if order % 2 else np.sinh, np.sinh(self.eta)
        a, b = np.divmod(np.arange(N * N), N)
        sign, epsilon = np.sign(a - b), self.signs[a]
        same = epsilon**order * sinh(self.eta + epsilon * at) / unit
        matrix = np.diag(np.where(a == b, same, sign**order * np.exp(sign * at)) + 0j)
        matrix[a * N + b, b * N + a] += (a != b) * self.weights[a, b] * sinh(at) / unit
        return matrix
