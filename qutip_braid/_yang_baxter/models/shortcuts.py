"""What a model can answer in closed form, in place of the general methods."""

from collections.abc import Sequence
from typing import Any

from ..._engine.base.arrays import Array
from ..._engine.operators.forms.base import Form
from ..._engine.operators.system import System


class Shortcuts:
    """Those of a model that has none. Each method returns None if it cannot help.

    A `chain` is a `Chain` of the model, and the other arguments have been checked.
    """

    #: The N×N table of the bond, if R̂ is diagonal in a product basis.
    bond_table: Array | None = None

    def resolvent(self, theta: complex, lam: complex) -> Array | None:
        """Return (R(θ) - λ)⁻¹."""
        return None

    def gate(self, theta: float) -> Array | None:
        """Return the unitary form of R̂(θ)."""
        return None

    def bond_sum(self, chain: Any, order: int) -> tuple[Form, bool] | None:
        """Return a derivative of R̂ summed over the bonds, and if it is Hermitian."""
        return None

    def charge(self, chain: Any, order: int) -> tuple[Form, bool] | None:
        """Return a derivative of log T on a plain ring, and if it is Hermitian."""
        return None

    def transfer(self, chain: Any, theta: complex) -> Form | None:
        """Return T(θ) on a plain ring."""
        return None

    def exponential(self, chain: Any, factor: complex) -> Form | None:
        """Return exp(factor · H)."""
        return None

    def energies(self, chain: Any, count: int) -> Array | None:
        """Return the `count` lowest energies, or all if `count` is 0."""
        return None

    def ground_energy(self, chain: Any) -> float | None:
        """Return the lowest energy."""
        return None

    def transfer_eigenvalues(
        self, chain: Any, theta: complex, momenta: list[int] | None
    ) -> Array | None:
        """Return the eigenvalues of T(θ), at one momentum or at all."""
        return None

    def transfer_eigenstates(
        self, chain: Any, thetas: Array, momenta: list[int]
    ) -> tuple[Array, Array] | None:
        """Return the eigenvalues of T(θ) on each joint state, and those as rows."""
        return None

    def vertex_free_energy(self, chain: Any, theta: complex) -> float | None:
        """Return -log of the largest eigenvalue of T(θ), for each site."""
        return None

    def thermal_means(
        self, chain: Any, betas: Array, ops: Sequence[System]
    ) -> Array | None:
        """Return rows of log Z, energy, entropy, heat capacity and each <op>."""
        return None
