"""Models whose R̂(θ) is made from a constant B with two or three eigenvalues."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._engine.base.arrays import Array
from ..models.base import Model, scale_of
from ..models.two_site import braid_residual

_TOLERANCE = 1e-11


class Baxterised(Model, kind="Baxterised"):
    """R̂(θ) = 1 + (exp(θ) - 1) A + (exp(-θ) - 1) C + θ L."""

    _parts: Array

    def __init__(self, parts: Array) -> None:
        self._set(N=math.isqrt(len(parts[0])), _parts=np.array(parts))

    def _arguments(self) -> tuple[Any, ...]:
        return (self._parts,)

    def __repr__(self) -> str:
        return f"<model of {self.N} levels, from BraidRepresentation.models>"

    def _matrix(self, theta: complex) -> Array:
        weights = [np.expm1(theta), np.expm1(-theta), theta]
        return np.eye(self.N**2) + np.tensordot(weights, self._parts, 1)

    def _derivative(self, order: int, at: complex = 0) -> Array:
        weights = [np.exp(at), (-1) ** order * np.exp(-at), order == 1]
        return np.tensordot(weights, self._parts, 1)


def least_polynomial(B: Array, inverse: Array) -> Array | None:
    """Return the coefficients of the least polynomial that is 0 at B, up to a cubic."""
    powers = [B @ B, B, np.eye(len(B)), inverse]
    for some in powers[1:3], powers[1:], powers:
        sizes = np.linalg.norm(some, axis=(1, 2))
        first, *others = np.reshape(some, (len(some), -1)) / sizes[:, None]
        weights = np.linalg.lstsq(np.transpose(others), -first, None)[0]
        if np.linalg.norm(first + weights @ others) <= _TOLERANCE / 10:
            return np.append(1, weights) / sizes * sizes[0]
    return None


def _candidates(B: Array, inverse: Array, polynomial: Array) -> Iterator[list[Array]]:
    zero, total = 0 * B, -polynomial[1]
    if len(polynomial) == 3 and abs(total) <= _TOLERANCE * abs(polynomial[2]) ** 0.5:
        yield [zero, zero, B / np.emath.sqrt(-polynomial[2])]
    elif len(polynomial) == 3:
        yield [B / total, polynomial[2] * inverse / total, zero]
    else:
        for middle in np.sort_complex(np.roots(polynomial)):
            others = -polynomial[3] / middle
            if abs(norm := total + others / middle) > 1e-7 * abs(middle):
                yield [others * inverse / norm, B / norm, zero]


def _are_alike(a: Array, b: Array) -> bool:
    """Return whether two bonds differ only by a factor and a constant."""
    columns = np.reshape([np.eye(len(a)), a, b], (3, -1))
    columns = columns / np.linalg.norm(columns, axis=1, keepdims=True)
    return bool(np.linalg.svd(columns, compute_uv=False)[-1] < 1e-7)


def baxterisations(B: Array, inverse: Array, polynomial: Array) -> list[Model]:
    """Return the distinct candidates that obey the braid equation."""
    models: list[Model] = []
    bonds: list[Array] = []
    for A, C, L in _candidates(B, inverse, polynomial):
        model = Baxterised(np.array([A, C, L]))
        angles = min(4 * scale_of(model), 1) * np.array([(0.83, 0.41), (-0.57, 0.9j)])
        obeys = max(braid_residual(model, *pair) for pair in angles) <= _TOLERANCE
        if obeys and not any(_are_alike(A - C + L, bond) for bond in bonds):
            models.append(model)
            bonds.append(A - C + L)
    return models
