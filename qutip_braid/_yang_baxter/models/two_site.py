"""The braid equation, and the resolvent and potential of section 5."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from qutip import Qobj

from ..._engine.base import checks, limits
from ..._engine.base.arrays import Array
from .base import (
    Model,
    matrix_at,
    require_model,
    require_two_site,
    shortcuts_of,
    swapped,
    two_site,
)
from .user_functions import read_two_site, value_at

# λ is a pole if it is this close, relatively, to an eigenvalue of R.
POLE = 1e-13


def _three_matrices(model: Any, theta: Any, phi: Any) -> list[Array]:
    """Return the matrices at θ, θ + φ and φ."""
    if isinstance(model, Qobj | np.ndarray | list | tuple):
        if theta is not None or phi is not None:
            raise TypeError("A constant matrix takes no theta or phi: leave them out.")
        return [read_two_site(model, "model")] * 3
    if not callable(model):
        require_model(model)
    theta, phi = checks.number(theta, "theta"), checks.number(phi, "phi")
    angles = theta, theta + phi, phi
    if isinstance(model, Model):
        return [matrix_at(model, x) for x in angles]
    N = math.isqrt(len(read_two_site(model(theta), f"function({theta})")))
    return [value_at(model, x, N) for x in angles]


def braid_residual(
    model: Model | Callable[[Any], Any] | Qobj | Array,
    theta: complex | None = None,
    phi: complex | None = None,
) -> float:
    """Return how far the braid equation (2.5) is from holding.

    The equation is R̂12(θ) R̂23(θ+φ) R̂12(φ) = R̂23(φ) R̂12(θ+φ) R̂23(θ). For a constant
    matrix it is the braid relation B₁B₂B₁ = B₂B₁B₂.

    Parameters
    ----------
    model : any model, callable, Qobj or array_like
        A model; a candidate ``function(theta)`` that returns an N²×N² matrix; or one
        such matrix.
    theta, phi : complex
        The two spectral parameters. A constant matrix takes none.

    Returns
    -------
    float
        The largest entry of the difference of the two sides, with each R̂ scaled to
        a largest entry of 1. Rounding alone gives about 1e-16.

    Examples
    --------
    >>> qb.braid_residual(qb.BraidModel.random(3, seed=1), 0.3, -0.8) < 1e-14
    True
    >>> P = qutip.gates.swap()
    >>> qb.braid_residual(P), qb.braid_residual(lambda x: 1 + x**2 * P, 0.3, 0.5) > 0.1
    (0.0, True)
    """
    matrices = _three_matrices(model, theta, phi)
    N = math.isqrt(len(matrices[0]))
    limits.require_dense((N**3, N**3), "A three-site matrix", "Use a smaller N.", 5)
    a, b, c = (matrix / (np.abs(matrix).max() or 1) for matrix in matrices)

    def first(matrix: Array, other: Array) -> Array:
        return (matrix @ other.reshape(N * N, -1)).reshape(other.shape)

    def second(matrix: Array, other: Array) -> Array:
        return (matrix @ other.reshape(N, N * N, -1)).reshape(other.shape)

    left = first(a, second(b, np.kron(c, np.eye(N))))
    right = second(c, first(b, np.kron(np.eye(N), a)))
    return float(np.abs(left - right).max())


def refuse_pole(lam: complex, theta: complex) -> ValueError:
    return ValueError(
        f"lam={lam} is an eigenvalue of R({theta}) to working precision, and so a pole "
        "of the resolvent. Move lam off the spectrum of model.r_matrix(theta)."
    )


def _resolvent(model: Model, theta: complex, lam: complex) -> Array:
    theta = checks.number(theta, "theta")
    require_two_site(require_model(model).N, copies=6)
    if (known := shortcuts_of(model).resolvent(theta, lam)) is not None:
        return known
    matrix = swapped(matrix_at(model, theta)) - lam * np.eye(model.N**2)
    singular = np.linalg.svd(matrix, compute_uv=False)
    if singular[-1] <= POLE * max(singular[0], abs(lam)):
        raise refuse_pole(lam, theta)
    return np.linalg.inv(matrix)


def resolvent(model: Model, theta: complex, lam: complex) -> Qobj:
    """Return X = (R(θ) - λ)⁻¹, of (5.2).

    Parameters
    ----------
    model : any model
    theta : complex
        The spectral parameter.
    lam : complex
        λ: any number but an eigenvalue of R(θ).

    Returns
    -------
    Qobj
        An operator on two sites.

    Examples
    --------
    >>> model = qb.BraidModel.random(3, seed=1)
    >>> qb.resolvent(model, 0.3, 2j) * (model.r_matrix(0.3) - 2j) == qutip.qeye([3, 3])
    True
    """
    return two_site(_resolvent(model, theta, checks.number(lam, "lam")))


def potential(model: Model, theta: complex, lam: complex) -> Qobj:
    """Return the scattering potential V of (5.1): -iV = (R - λ)⁻¹ (R + λ).

    Parameters
    ----------
    model : any model
    theta : complex
        The spectral parameter.
    lam : complex
        λ: any number but an eigenvalue of R(θ).

    Returns
    -------
    Qobj
        An operator on two sites. It is Hermitian if R is unitary and ``|λ| = 1``.

    Examples
    --------
    >>> qb.potential(qb.BraidModel.random(3, seed=1, imaginary=True), 0.3, 1j).isherm
    True
    """
    lam = checks.number(lam, "lam")
    inverse = _resolvent(model, theta, lam)
    return two_site(1j * (np.eye(len(inverse)) + 2 * lam * inverse))
