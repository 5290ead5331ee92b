"""Operators on a few equal sites, and their coefficients in a Hermitian basis."""

import functools
import itertools
import math

import numpy as np

from ..._engine.base.arrays import Array

EPSILON = float(np.finfo(float).eps)


def levels(bond: Array) -> int:
    """Return the N of two-site matrices in the last two axes."""
    return math.isqrt(bond.shape[-1])


def size(matrix: Array) -> float:
    """Return the root mean square of the singular values."""
    return float(np.linalg.norm(matrix)) / math.sqrt(len(matrix))


def on_ends(left: Array, right: Array) -> Array:
    """Return left ⊗ 1 + 1 ⊗ right, for one-site matrices in the last two axes."""
    N = left.shape[-1]
    first = np.einsum("...ik,jl->...ijkl", left, np.eye(N))
    second = np.einsum("ik,...jl->...ijkl", np.eye(N), right)
    return (first + second).reshape(*left.shape[:-2], N * N, N * N)


def commutator(a: Array, b: Array) -> Array:
    """Return ab - ba."""
    return a @ b - b @ a


def staggered_commutator(a: Array, b: Array) -> Array:
    """Return [a₁₂, b₂₃], on three sites."""
    N = levels(a)
    a, b = a.reshape(N, N, N, N), b.reshape(N, N, N, N)
    forward = np.tensordot(a, b, (3, 0)).transpose(0, 1, 3, 2, 4, 5)
    backward = np.tensordot(a, b, (1, 2)).transpose(0, 3, 4, 1, 2, 5)
    return (forward - backward).reshape(N**3, N**3)


@functools.cache
def hermitian_basis(N: int) -> Array:
    """Return the identity and then Gell-Mann's matrices, each with Tr e² = N."""
    basis = np.zeros((N, N, N, N), dtype=complex)
    for a, b in itertools.combinations(range(N), 2):
        basis[a, b, [a, b], [b, a]] = 1, 1
        basis[b, a, [a, b], [b, a]] = -1j, 1j
    basis[0, 0] = np.eye(N)
    for a in range(1, N):
        basis[a, a] = np.diag([1] * a + [-a] + [0] * (N - 1 - a))
    basis *= math.sqrt(N) / np.linalg.norm(basis, axis=(2, 3), keepdims=True)
    basis.setflags(write=False)
    return basis.reshape(N * N, N, N)


def to_strings(matrices: Array, N: int, sites: int) -> Array:
    """Return the coefficients of a stack of matrices, with an axis for each site."""
    legs = matrices.reshape(-1, *[N] * (2 * sites))
    for left in range(sites, 0, -1):
        legs = np.tensordot(legs, hermitian_basis(N) / N, ([1, 1 + left], [2, 1]))
    return legs


def from_strings(coefficients: Array, N: int, sites: int) -> Array:
    """Return the stack of matrices that have these coefficients."""
    legs = coefficients.reshape(-1, *[N * N] * sites)
    for _ in range(sites):
        legs = np.tensordot(legs, hermitian_basis(N), (1, 0))
    rows, columns = range(1, 2 * sites, 2), range(2, 2 * sites + 1, 2)
    return legs.transpose(0, *rows, *columns).reshape(-1, N**sites, N**sites)


def rebased(bond: Array, basis: Array) -> Array:
    """Return (S ⊗ S) bond (S ⊗ S)⁻¹, for the one-site matrix S."""
    inverse = np.linalg.inv(basis)
    return np.kron(basis, basis) @ bond @ np.kron(inverse, inverse)
