"""The braid equation, and the resolvent and potential of section 5."""

import numpy as np
from qutip import Qobj

from .. import _checks, _limits
from .._kernels.arrays import Array
from .._kernels.frame.basis import two_site_matrix
from .base import (
    Model,
    matrix_at,
    require_finite,
    require_model,
    require_two_site,
    swapped,
    two_site,
)
from .braid import BraidModel, table_of

# λ is a pole if it is this close, relatively, to an eigenvalue of R.
_POLE = 1e-13


def braid_residual(model: Model, theta: complex, phi: complex) -> float:
    """Return how far the braid equation (2.5) is from holding.

    The equation is R̂12(θ) R̂23(θ+φ) R̂12(φ) = R̂23(φ) R̂12(θ+φ) R̂23(θ).

    Parameters
    ----------
    model : any model
    theta, phi : complex
        The two spectral parameters.

    Returns
    -------
    float
        The largest entry of the difference of the two sides, with each R̂ scaled to
        a largest entry of 1. Rounding alone gives about 1e-16.

    Examples
    --------
    >>> qb.braid_residual(qb.BraidModel.random(3, seed=1), 0.3, -0.8) < 1e-14
    True
    """
    N = require_model(model).N
    theta, phi = _checks.number(theta, "theta"), _checks.number(phi, "phi")
    _limits.require_dense((N**3, N**3), "A three-site matrix", "Use a smaller N.", 5)
    matrices = [matrix_at(model, x) for x in (theta, theta + phi, phi)]
    a, b, c = (matrix / (np.abs(matrix).max() or 1) for matrix in matrices)

    def first(matrix: Array, other: Array) -> Array:
        return (matrix @ other.reshape(N * N, -1)).reshape(other.shape)

    def second(matrix: Array, other: Array) -> Array:
        return (matrix @ other.reshape(N, N * N, -1)).reshape(other.shape)

    left = first(a, second(b, np.kron(c, np.eye(N))))
    right = second(c, first(b, np.kron(np.eye(N), a)))
    return float(np.abs(left - right).max())


def _refuse_pole(lam: complex, theta: complex) -> ValueError:
    return ValueError(
        f"lam={lam} is an eigenvalue of R({theta}) to working precision, and so a pole "
        "of the resolvent. Move lam off the spectrum of model.r_matrix(theta)."
    )


@np.errstate(all="ignore")
def _braid_resolvent(model: BraidModel, theta: complex, lam: complex) -> Array:
    """Return (5.4), which stays accurate however unequal the weights are."""
    exponents = theta * table_of(model)
    pairs = exponents + exponents.T
    largest = max(exponents.real.max(), pairs.real.max())
    _checks.exponent(largest, "The resolvent", "Use a smaller theta.")
    weights, products = np.exp(exponents), np.exp(pairs)
    # R swaps two different labels, and only scales a repeated one.
    same = np.eye(model.N, dtype=bool)
    gaps = np.where(same, weights - lam, products - lam * lam)
    if (np.abs(gaps) <= _POLE * np.abs(np.where(same, weights, products))).any():
        raise _refuse_pole(lam, theta)
    direct = two_site_matrix(np.where(same, 1, lam) / gaps).toarray()
    exchange = two_site_matrix(np.where(same, 0, weights) / gaps).toarray()
    return require_finite(direct + swapped(exchange), "The resolvent", "Rescale lam.")


def _resolvent(model: Model, theta: complex, lam: complex) -> Array:
    theta = _checks.number(theta, "theta")
    require_two_site(require_model(model).N, copies=6)
    if isinstance(model, BraidModel):
        return _braid_resolvent(model, theta, lam)
    matrix = swapped(matrix_at(model, theta)) - lam * np.eye(model.N**2)
    singular = np.linalg.svd(matrix, compute_uv=False)
    if singular[-1] <= _POLE * max(singular[0], abs(lam)):
        raise _refuse_pole(lam, theta)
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
    return two_site(_resolvent(model, theta, _checks.number(lam, "lam")))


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
    lam = _checks.number(lam, "lam")
    inverse = _resolvent(model, theta, lam)
    return two_site(1j * (np.eye(len(inverse)) + 2 * lam * inverse))
