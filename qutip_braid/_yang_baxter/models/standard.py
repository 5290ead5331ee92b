"""The Yang, six-vertex and SØ3 solutions, whose higher charges do not vanish."""

from typing import Any

import numpy as np

from ..._engine.base import checks
from ..._engine.base.arrays import Array
from .base import Model, swapped


class YangModel(Model, kind="YangModel"):
    """Yang's su(N) solution R̂(θ) = 1 + θP.

    Its Hamiltonian is Σ P: Heisenberg's for N = 2 and Sutherland's above.

    Parameters
    ----------
    N : int
        The number of levels on a site, 2 or more.

    Examples
    --------
    >>> qb.energies(qb.Chain(qb.YangModel(3), 3))[:2].round(12) + 0
    array([-3.,  0.])
    """

    def __init__(self, N: int) -> None:
        self._set(N=checks.integer(N, "N", 2))

    def _arguments(self) -> tuple[Any, ...]:
        return (self.N,)

    def _matrix(self, theta: complex) -> Array:
        return np.eye(self.N**2) + theta * self._derivative(1)

    def _derivative(self, order: int, at: complex = 0) -> Array:
        return swapped(np.eye(self.N**2)) * (order == 1)


def _six_vertex(a: Any, b: Any, c: float) -> Array:
    return np.array([[a, 0, 0, 0], [0, c, b, 0], [0, b, c, 0], [0, 0, 0, a]])


class SixVertexModel(Model, kind="SixVertexModel"):
    """The six-vertex solution, whose Hamiltonian is ½ Σ (XX + YY + Δ(ZZ + 1)).

    With s² = Δ² - 1, b = sinh(sθ)/s and a = cosh(sθ) + Δb, the rows of R̂(θ) are
    (a, 0, 0, 0), (0, 1, b, 0), (0, b, 1, 0) and (0, 0, 0, a).

    Parameters
    ----------
    delta : float
        The anisotropy Δ: any real number, ±1 included.

    Attributes
    ----------
    N : int
        Always 2.
    delta : float

    Examples
    --------
    >>> qb.SixVertexModel(1).braid_matrix(0.3) == qb.YangModel(2).braid_matrix(0.3)
    True
    """

    delta: float

    def __init__(self, delta: float) -> None:
        self._set(N=2, delta=checks.real(delta, "delta"))

    def _arguments(self) -> tuple[Any, ...]:
        return (self.delta,)

    @property
    def _s_squared(self) -> np.float64:
        return np.float64(self.delta - 1) * (self.delta + 1)

    def _weights(self, theta: complex) -> tuple[Any, Any]:
        """Return b and its derivative. The second derivative is s² b."""
        s = np.sqrt(self._s_squared + 0j)
        return np.sinh(s * theta) / s if s else theta, np.cosh(s * theta)

    def _matrix(self, theta: complex) -> Array:
        b, slope = self._weights(theta)
        return _six_vertex(slope + self.delta * b, b, 1)

    def _derivative(self, order: int, at: complex = 0) -> Array:
        b, slope = self._weights(at) if at else (0.0, 1.0)
        if order % 2:
            b, slope = slope, self._s_squared * b
        factor = self._s_squared ** (order // 2)
        return factor * _six_vertex(slope + self.delta * b, b, 0)


class S03Model(Model, kind="S03Model"):
    """The SØ3 solution R̂(θ) = cos θ + sin θ X⊗Y, whose Hamiltonian is Σ XY.

    As θ grows, its `braid_gate` tends to the Bell matrix (1 + i X⊗Y)/√2, which obeys
    the constant braid relation.

    Examples
    --------
    >>> round(9 * qb.entangling_power(qb.braid_gate(qb.S03Model(), 30)), 12)
    2.0
    """

    def __init__(self) -> None:
        self._set(N=2)

    def _arguments(self) -> tuple[Any, ...]:
        return ()

    def _matrix(self, theta: complex) -> Array:
        return self._derivative(0, theta)

    def _derivative(self, order: int, at: complex = 0) -> Array:
        cos, sin = np.cos(at), np.sin(at)
        for _ in range(order % 4):
            cos, sin = -sin, cos
        return cos * np.eye(4) + sin * np.kron([[0, 1], [1, 0]], [[0, -1j], [1j, 0]])
