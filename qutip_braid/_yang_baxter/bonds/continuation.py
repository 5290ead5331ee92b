"""R̂ at any θ, up to a scalar, from its series at 0.

The braid equation is linear in R̂(θ + φ), and so gives it from R̂(θ) and R̂(φ) as a null
vector. That is an addition theorem with no scalar in it, and no pole to go round.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._engine.base.arrays import Array
from ..._engine.numerics.linear_algebra.probes import random_phases
from .algebra import EPSILON, levels
from .normal_form import is_hermitian
from .series import reach, taylor

_TERMS = 48
# A route is given up at a step that is less certain than this.
_WORST_STEP = 1e-11
# The seconds that one route may take, and those of a step and of each product in it.
_PATIENCE, _PER_STEP, _PER_PRODUCT = 1.0, 1e-4, 1e-9


def _first(matrices: Array, vectors: Array) -> Array:
    """Apply two-site matrices to sites 1 and 2 of a stack of (N³, k) arrays."""
    product = matrices @ vectors.reshape(len(vectors), matrices.shape[-1], -1)
    return product.reshape(-1, *vectors.shape[1:])


def _second(matrices: Array, vectors: Array) -> Array:
    """Apply them to sites 2 and 3."""
    N = levels(matrices)
    product = matrices[..., None, :, :] @ vectors.reshape(len(vectors), N, N * N, -1)
    return product.reshape(-1, *vectors.shape[1:])


def _unitary(matrix: Array) -> Array:
    """Return a multiple of a unitary, of norm 1, without the drift of its route."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right / levels(matrix)


class _Space:
    """A space of two-site matrices, in which the braid equation is solved."""

    def __init__(self, basis: Array) -> None:
        self._basis, N = basis + 0j, levels(basis)
        width = 2 + 4 * len(basis) // N**3
        self._probes = random_phases(1, N**3, width) / math.sqrt(N * width)
        products = len(basis) * N**3 * width * (len(basis) + 4 * N * N)
        self.most_steps = _PATIENCE / (_PER_STEP + _PER_PRODUCT * products)

    def add(self, a: Array, b: Array) -> Array | None:
        """Return R̂(θ + φ) from R̂(θ) and R̂(φ), all of norm 1, if they settle it."""
        left = _first(a, _second(self._basis, _first(b, self._probes)))
        right = _second(b, _first(self._basis, _second(a, self._probes)))
        equations = (left - right).reshape(len(self._basis), -1).T
        _, singular, vectors = np.linalg.svd(equations, full_matrices=False)
        if singular[-1] + EPSILON / len(a) > _WORST_STEP * singular[-2]:
            return None
        flat = self._basis.reshape(len(self._basis), -1)
        return (vectors[-1].conj() @ flat).reshape(a.shape)

    def multiply(self, start: Array, factors: list[int]) -> Array | None:
        """Return R̂ at the θ of `start` times all the factors."""
        value = start / np.linalg.norm(start)
        for factor in factors:
            stride = value
            for _ in range(factor - 1):
                if (total := self.add(value, stride)) is None:
                    return None
                value = total
        return value


class Continuation:
    """The R̂ of a traceless bond of norm 1 that meets Reshetikhin's condition."""

    def __init__(self, bond: Array) -> None:
        self._series, self._is_hermitian = taylor(bond, _TERMS), is_hermitian(bond)
        self.reach = reach(self._series)
        terms = self._series.reshape(_TERMS, -1)
        terms = terms * self.reach ** np.arange(_TERMS)[:, None]
        _, singular, vectors = np.linalg.svd(terms, full_matrices=False)
        #: An orthonormal basis of what the values of R̂ span.
        self.span = vectors[singular > 4e-15 * singular[0]].reshape(-1, *bond.shape)
        self._entries = np.flatnonzero(np.abs(terms).max(axis=0) > EPSILON)
        self._narrow = _Space(self.span)

    def near_zero(self, theta: complex) -> Array:
        """Return R̂(θ) from the series, for a θ within `reach`."""
        return np.tensordot(theta ** np.arange(_TERMS), self._series, 1)

    def _spaces(self) -> Iterator[_Space]:
        """Yield the span, which is fast, and then all the entries that R̂ has.

        Only the span settles R̂ as it nears a swap. But the series shows some of its
        directions faintly, and those grow with θ.
        """
        yield self._narrow
        count, side = len(self._entries), self._series.shape[-1]
        if count**3 * _PER_PRODUCT < _PATIENCE / 16:
            units = np.zeros((count, side * side))
            units[np.arange(count), self._entries] = 1
            yield _Space(units.reshape(count, side, side))

    def estimates(self, theta: complex) -> Iterator[Array]:
        """Yield multiples of R̂(θ) by routes that share no step, the cheapest first."""
        steps = abs(theta) / self.reach
        if steps <= 1:
            yield self.near_zero(theta)
        if steps > 1 / EPSILON:
            return
        routes = [
            [odd] + [2] * max(math.ceil(math.log2(steps / odd)), 0) for odd in (1, 3, 5)
        ]
        routes += [[math.ceil(steps * more) + 5] for more in (1.05, 1.3, 1.7)]
        unitary = self._is_hermitian and not theta.real
        for space in self._spaces():
            for factors in routes:
                if sum(factors) - len(factors) <= space.most_steps:
                    start = self.near_zero(theta / math.prod(factors))
                    if (value := space.multiply(start, factors)) is not None:
                        yield _unitary(value) if unitary else value
