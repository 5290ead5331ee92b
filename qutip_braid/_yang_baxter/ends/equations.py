"""The linear equations for an end's K(θ) and its dual, and their solutions.

Sklyanin's equation is R̂(u - v) K₁(u) R̂(u + v) K₁(v) = K₁(v) R̂(u + v) K₁(u) R̂(u - v).
With K(0) = 1 and K'(0) = 2b, its derivative at v = 0 is

    R̂ K (R̂' + R̂ b) - (R̂' + b R̂) K R̂ = 0,

where K and b are on the first site. The dual solves Tr₂ (1⊗K⁺) R̂(2u) = K(u).

A series is an array of Taylor coefficients. A plain matrix is a series of one.
"""

import math

import numpy as np

from ..._engine.base.arrays import Array

# Below this part of the largest, a singular value is that of a free direction.
_FREE = 1e-11


def _sandwich(left: Array, right: Array) -> Array:
    """Return the matrix of K -> left · K₁ · right."""
    N = math.isqrt(len(left))
    legs = np.einsum("xas,bsy->xyab", left.reshape(-1, N, N), right.reshape(N, N, -1))
    return legs.reshape(-1, N * N)


def reflection_equation(
    braids: Array, slopes: Array, field: Array
) -> tuple[Array, float]:
    """Return the series of that equation's matrix, and the size of its terms."""
    b = np.kron(field, np.eye(len(field)))
    after, before = slopes + braids @ b, slopes + b @ braids
    series = [
        sum(
            _sandwich(braids[k], after[n - k]) - _sandwich(before[k], braids[n - k])
            for k in range(n + 1)
        )
        for n in range(len(braids))
    ]
    size = np.abs(braids).max() * (np.abs(slopes).max() + np.abs(braids @ b).max())
    return np.array(series), float(size) or 1.0


def dual_equation(braids: Array) -> Array:
    """Return the series of the matrix of K⁺ -> Tr₂ (1⊗K⁺) R̂."""
    N = math.isqrt(braids.shape[-1])
    return braids.reshape(-1, N, N, N, N).transpose(0, 1, 3, 4, 2).reshape(braids.shape)


def on_series(series: Array) -> Array:
    """Return the matrix of the product of a series with an unknown one."""
    shifts = (np.eye(len(series), k=-n) for n in range(len(series)))
    return np.sum([*map(np.kron, shifts, series)], axis=0)


def nearest_solution(matrix: Array, wanted: Array, guess: Array) -> tuple[Array, float]:
    """Return the x nearest to a guess with matrix · x = wanted, and its residual.

    The entries of the matrix are of size 1.
    """
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    fixed = sizes > _FREE
    x = guess.ravel() - right[fixed].conj().T @ (right[fixed] @ guess.ravel())
    x = x + right[fixed].conj().T @ (left[:, fixed].conj().T @ wanted / sizes[fixed])
    residual = np.abs(matrix @ x - wanted).max() / max(
        np.abs(x).max(), np.abs(wanted).max()
    )
    return x.reshape(guess.shape), float(residual)
