"""A bond without its constant, scale, gauge and skew of basis, which no ring feels."""

import math
from dataclasses import dataclass

import numpy as np

from ..._engine.base.arrays import Array
from ..._engine.numerics.linear_algebra.dense import eigh
from .algebra import (
    EPSILON,
    commutator,
    hermitian_basis,
    levels,
    on_ends,
    rebased,
    size,
)

# A change of basis that moves the bond less than this counts as a symmetry.
_STIFF = 1e-5
_NEWTON_STEPS = 50
# A part of a bond that is within `_ROUNDINGS` roundings, and under `_LARGEST_ROUNDING`
# of the whole, is what a change of basis leaves of zero.
_ROUNDINGS, _LARGEST_ROUNDING = 32, 1e-12


def split_constant(bond: Array) -> tuple[complex, Array]:
    """Return the mean of the diagonal, and the rest. A large mean comes off exactly."""
    diagonal = bond.diagonal()
    constant = diagonal[0] + ((diagonal - diagonal[0]) / len(bond)).sum()
    rest = bond - constant * np.eye(len(bond))
    # A multiple of the identity, in another basis, leaves only its rounding.
    return constant.item(), rest * (np.abs(rest).max() > 32 * EPSILON * abs(constant))


def one_site_parts(bond: Array) -> tuple[Array, Array]:
    """Return the a and b of a traceless bond's terms a ⊗ 1 and 1 ⊗ b."""
    N = levels(bond)
    legs = bond.reshape(N, N, N, N) / N
    return np.einsum("ijkj->ik", legs), np.einsum("ijil->jl", legs)


def balancing_basis(bond: Array) -> Array:
    """Return the one-site S that gives `rebased(bond, S)` the least norm.

    The norm is convex along exp(X) for Hermitian X, so Newton's method finds it, and
    it is unique up to a unitary. If shrinking a part of the bond away for ever is what
    lowers the norm, as for a triangular one, the identity is returned.
    """
    N = levels(bond)
    basis, generators = np.eye(N), hermitian_basis(N)[1:]
    on_both, real, most = on_ends(generators, generators), np.isrealobj(bond), 0
    for _ in range(_NEWTON_STEPS):
        bond = bond / np.linalg.norm(bond)
        slopes = commutator(on_both, bond).reshape(len(generators), -1)
        gram = slopes.conj() @ slopes.T
        # No change of basis gives a bond a new symmetry, but such a limit has one.
        broken = (np.linalg.eigvalsh(gram) > _STIFF**2).sum()
        if broken < most:
            break
        stiffness, axes = eigh(gram.real)
        stiff = stiffness > _STIFF**2
        most, axes, stiffness = broken, axes[:, stiff], stiffness[stiff]
        gradient = (slopes.conj() @ bond.ravel()).real @ axes
        if (np.abs(gradient) <= 1e-14 + 1e-12 * stiffness).all():
            return basis
        damped = gradient / (stiffness + np.linalg.norm(gradient) / 8)
        step = np.tensordot(axes @ damped, generators, 1)
        logarithms, vectors = eigh(step.real if real else step)
        logarithms /= -2 * max(1, np.abs(logarithms).max())
        change = (vectors * np.exp(logarithms)) @ vectors.conj().T
        bond, basis = rebased(bond, change), change @ basis
    return np.eye(N)


@dataclass(frozen=True)
class NormalForm:
    """A bond as constant + scale · S⁻¹ (even + gauge ⊗ 1 - 1 ⊗ gauge) S.

    `even` is traceless, has size 1 or 0, and shares its one-site terms equally.
    """

    constant: complex
    scale: float
    basis: Array
    even: Array
    gauge: Array
    #: How far the rounding of the given entries can have moved `even`.
    noise: float

    @classmethod
    def of(cls, bond: Array, balance: bool = True) -> "NormalForm":
        """Return the form of a bond, in the basis of least norm or in its own."""
        constant, rest = split_constant(bond)
        unit = math.ldexp(0.5, math.frexp(np.abs(rest).max())[1])
        rest = split_constant(rest / unit)[1]
        left, right = one_site_parts(rest)
        gauge = (left - right) / 2
        even, basis = rest - on_ends(gauge, -gauge), np.eye(len(gauge))
        noise = EPSILON * (size(rest) + abs(constant) / unit)
        if size(even) <= min(_ROUNDINGS * noise, _LARGEST_ROUNDING * size(rest)):
            return cls(constant, unit, basis, 0 * even, gauge, EPSILON)
        if balance:
            basis = balancing_basis(even)
            even, gauge = rebased(even, basis), basis @ gauge @ np.linalg.inv(basis)
            noise *= float(np.linalg.cond(basis)) ** 2
        norm = size(even)
        return cls(
            constant, unit * norm, basis, even / norm, gauge / norm, noise / norm
        )

    @property
    def coupling(self) -> float:
        """The size of the part of `even` on both sites, or 0 if that is rounding."""
        found = size(self.even - on_ends(*one_site_parts(self.even)))
        return found if found > min(_ROUNDINGS * self.noise, _LARGEST_ROUNDING) else 0.0

    @property
    def is_rebased(self) -> bool:
        """Whether the basis differs from the given one."""
        return not np.array_equal(self.basis, np.eye(len(self.basis)))

    def as_given(self, one_site: Array) -> Array:
        """Return a one-site matrix in the basis and the units of the given bond."""
        return self.scale * np.linalg.solve(self.basis, one_site @ self.basis)


def zero_threshold(noise: float) -> float:
    """Return what counts as zero, relatively. Coarse rounding earns no more room."""
    return min(max(30 * noise, 1e-12), 2e-11)


def is_hermitian(matrix: Array) -> bool:
    """Return whether a matrix is Hermitian to the rounding of a few products."""
    return size(matrix - matrix.conj().T) <= 32 * EPSILON * size(matrix)
