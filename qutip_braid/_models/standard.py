"""The Yang and six-vertex solutions, whose higher charges do not vanish."""

from typing import Any

import numpy as np

from .. import _checks
from .._kernels.arrays import Array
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
        self._set(N=_checks.integer(N, "N", 2))

    def _arguments(self) -> tuple[Any, ...]:
        return (self.N,)

    def _matrix(self, theta: complex) -> Array:
        return np.eye(self.N**2) + theta * self._derivative(1)

    def _derivative(self, order: int) -> Array:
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
        self._set(N=2, delta=_checks.real(delta, "delta"))

    def _arguments(self) -> tuple[Any, ...]:
        return (self.delta,)

    @property
    def _s_squared(self) -> np.float64:
        return np.float64(self.delta - 1) * (self.delta + 1)

    def _matrix(self, theta: complex) -> Array:
        s = np.sqrt(self._s_squared + 0j)
        b = np.sinh(s * theta) / s if s else theta
        return _six_vertex(np.cosh(s * theta) + self.delta * b, b, 1)

    def _derivative(self, order: int) -> Array:
        factor = self._s_squared ** (order // 2)
        return factor * (
            _six_vertex(self.delta, 1, 0) if order % 2 else _six_vertex(1, 0, 0)
        )
