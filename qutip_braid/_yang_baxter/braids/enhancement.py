"""The one-site μ that turns the trace of a braid into an invariant of its link.

It has [B, μ⊗μ] = 0, Tr₂ B(1⊗μ) = p·1 and Tr₂ B⁻¹(1⊗μ) = m·1, with p and m not 0,
as Turaev requires. The last two equations are linear in μ.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._engine.base.arrays import Array

#: The residual of an enhancement, beside the size of the numbers in its equations.
TOLERANCE = 1e-10
_STARTS, _STEPS = 6, 25


class Enhancement(NamedTuple):
    mu: Array
    p: complex
    m: complex
    residual: float


def _traces(B: Array) -> Array:
    """Return the matrix of μ -> Tr₂ B(1⊗μ)."""
    N = math.isqrt(len(B))
    return B.reshape(N, N, N, N).transpose(0, 2, 3, 1).reshape(N * N, N * N)


def _commutator(B: Array, pair: Array) -> Array:
    return (B @ pair - pair @ B).ravel()


def judged(B: Array, inverse: Array, mu: Array) -> Enhancement:
    """Return how well a matrix serves. With p or m zero, its residual is 1."""
    one, size = np.eye(len(mu)), np.abs(mu).max() or 1
    errors = [np.abs(_commutator(B, np.kron(mu, mu))).max() / np.abs(B).max() / size**2]
    factors = []
    for matrix in B, inverse:
        image = (_traces(matrix) @ mu.ravel()).reshape(mu.shape)
        factors.append(complex(image.trace() / len(mu)))
        is_zero = abs(factors[-1]) <= 1e-12 * np.abs(matrix).max() * size
        errors.append(1 if is_zero else np.abs(image / factors[-1] - one).max())
    return Enhancement(mu, factors[0], factors[1], float(max(errors)))


def _commuting(B: Array, span: Array, mu: Array) -> Array:
    """Move μ within a span, by Gauss and Newton, until μ⊗μ commutes with B."""
    fixed = np.tensordot(span, mu.conj(), 2)
    for _ in range(_STEPS):
        slopes = [_commutator(B, np.kron(x, mu) + np.kron(mu, x)) for x in span]
        errors = np.append(_commutator(B, np.kron(mu, mu)), 0)
        step = np.linalg.lstsq(np.vstack([np.transpose(slopes), fixed]), errors, 1e-12)
        mu = mu - np.tensordot(step[0], span, 1)
    return mu


def _candidates(B: Array, inverse: Array) -> Iterator[Array]:
    N = math.isqrt(len(B))
    yield (one := np.eye(N))
    traceless = np.eye(N * N) - np.outer(one, one) / N
    rows = np.vstack([traceless @ _traces(x / np.abs(x).max()) for x in (B, inverse)])
    _, sizes, turn = np.linalg.svd(rows, full_matrices=False)
    span = turn[sizes <= max(TOLERANCE, sizes[-1])].conj().reshape(-1, N, N)
    if len(span) == 1:
        yield span[0]
        return
    starts = np.random.default_rng(0).normal(size=(_STARTS, len(span)))
    for weights in np.tensordot(span.conj(), one, 2), *starts:
        yield _commuting(B / np.abs(B).max(), span, np.tensordot(weights, span, 1))


def best_enhancement(B: Array, inverse: Array) -> Enhancement:
    """Return the identity if it serves, or else another that does, or the nearest."""
    tried = []
    for mu in _candidates(B, inverse):
        tried.append(judged(B, inverse, mu))
        if tried[-1].residual <= TOLERANCE:
            break
    return min(tried, key=lambda each: each.residual)
