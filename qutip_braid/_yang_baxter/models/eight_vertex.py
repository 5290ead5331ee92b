"""Baxter's eight-vertex solution, whose Hamiltonian is the XYZ chain.

His weights are sn(u + η), sn u, sn η and k times their product. With B = jx + jy,
D = jx - jy and y = sn(λθ)/λ, the addition theorem turns them into

    a = (y' + 2 jz y) / (1 - D²y²),   b = B y,   c = 1,   d = D y a,

where y'' = -p y + 2q y³, with p = B² + D² - 4 jz² and q = B²D². All of that is
polynomial in the couplings, so no order, sign or coincidence of them is a special case.
"""

import math
from typing import Any

import numpy as np
import scipy.special

from ..._engine.base import checks
from ..._engine.base.arrays import Array
from .base import Model

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAIRS = np.array([np.kron(sigma, sigma).real for sigma in [*_PAULI, np.eye(2)]])


def _series(y: complex, slope: complex, p: complex, q: complex, size: int) -> Array:
    """Return Taylor coefficients of y, from its value and slope at a point."""
    series = np.array([y, slope, *[0] * size], dtype=complex)
    for n in range(size):
        cube = np.convolve(series[: n + 1], series[: n + 1])[: n + 1] @ series[n::-1]
        series[n + 2] = (2 * q * cube - p * series[n]) / ((n + 1) * (n + 2))
    return series


def _elliptic(theta: complex, p: float, q: float) -> tuple[complex, complex]:
    """Return y and y', by a series at a small argument and then doubling."""
    size = abs(theta) * (abs(p) ** 0.5 + q**0.25)
    doublings = max(math.frexp(4 * size)[1], 0)
    small = theta / 2.0**doublings
    series = np.polynomial.Polynomial(_series(0, 1, p * small**2, q * small**4, 18))
    y, slope = small * series(1), series.deriv()(1)
    for _ in range(doublings):
        square, rest = y * y, 1 - q * y**2 * y**2 if q else 1
        bend = square * (2 * q * square - p)
        top = (slope**2 + bend) * rest + 4 * (1 - rest) * slope**2
        y, slope = 2 * y * slope / rest, top / rest**2
    return y, slope


def _quotient(top: Array, bottom: Array) -> Array:
    result = np.zeros_like(top)
    for n in range(len(top)):
        result[n] = (top[n] - result[:n] @ bottom[n:0:-1]) / bottom[0]
    return result


class EightVertexModel(Model, kind="EightVertexModel"):
    """The eight-vertex solution, whose Hamiltonian is Σ (jx XX + jy YY + jz ZZ).

    R̂(θ) has Baxter's elliptic weights, scaled so that R̂'(0) is exactly that bond. For
    jx = jy = ½ it is exp(-jz θ) times the R̂ of ``SixVertexModel(2 * jz)``.

    Parameters
    ----------
    jx, jy, jz : float
        The couplings, in any order and of any sign.

    Attributes
    ----------
    N, jx, jy, jz

    Examples
    --------
    >>> chain = qb.Chain(qb.EightVertexModel(-0.5, -1, 1 / 3), 5)
    >>> round(6 * qb.ground_energy(chain), 10)  # -7r, on the supersymmetric line
    -35.0
    """

    jx: float
    jy: float
    jz: float

    def __init__(self, jx: float, jy: float, jz: float) -> None:
        given = {"jx": jx, "jy": jy, "jz": jz}
        self._set(N=2, **{name: checks.real(x, name) for name, x in given.items()})

    def _arguments(self) -> tuple[Any, ...]:
        return self.jx, self.jy, self.jz

    def _matrix(self, theta: complex) -> Array:
        return self._derivative(0, theta)

    @np.errstate(all="ignore")
    def _derivative(self, order: int, at: complex = 0) -> Array:
        couplings, size = np.array(self._arguments()), order + 1
        # With the two nearest couplings as x and y, the modulus k stays far from 1.
        axes = min(
            ([0, 1, 2], [1, 2, 0], [2, 0, 1]),
            key=lambda axes: abs(np.diff(np.abs(couplings[axes[:2]]))[0]),
        )
        jx, jy, jz = couplings[axes]
        B, D = jx + jy, jx - jy
        p, q = B * B + D * D - 4 * jz * jz, (B * D) ** 2
        series = _series(*_elliptic(at, p, q), p, q, size)
        y, slope = series[:size], (series * np.arange(size + 2))[1:-1]

        def times(f: Array, g: Array) -> Array:
            return np.convolve(f, g)[:size]

        one, square = np.eye(size)[0], times(y, y)
        # Both forms of a are equal, and each has points where it is 0/0.
        forms = (
            (slope + 2 * jz * y, one - D * D * square),
            (one - B * B * square, slope - 2 * jz * y),
        )
        a = _quotient(*max(forms, key=lambda form: abs(form[1][0])))
        b, d = B * y, D * times(y, a)
        weights = np.empty((4, size), dtype=complex)
        weights[[3, *axes]] = np.array([a + one, b + d, b - d, a - one]) / 2
        # On the given axes, c becomes exp(-jz θ), which leaves no constant in H.
        factorials = scipy.special.factorial(np.arange(size))
        c = np.exp(-self.jz * at) * (-self.jz) ** np.arange(size) / factorials
        scale = _quotient(c + 0j, weights[3] - weights[2]) * factorials[order]
        matrix = np.tensordot(weights @ scale[::-1], _PAIRS, 1)
        return matrix if matrix.imag.any() else matrix.real
