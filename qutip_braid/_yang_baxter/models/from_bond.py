"""The function R̂(θ) of a bond that passes Reshetikhin's test."""

import functools
import math
from typing import Any

import numpy as np
import scipy.linalg

from ..._engine.base import checks
from ..._engine.base.arrays import Array
from ..._engine.base.storage import Value
from ..._engine.numerics.linear_algebra.dense import eigh
from ..bonds import series
from ..bonds.algebra import EPSILON, on_ends, rebased, size, staggered_commutator
from ..bonds.continuation import Continuation
from ..bonds.normal_form import NormalForm, is_hermitian, split_constant

# Two routes to R̂(θ) must agree to this.
_AGREEMENT = 1e-11
# 171! overflows a double.
_MAX_ORDER = 170
_LARGEST_EXPONENT = 700
_NEAR_A_POLE = "near a pole, and far out, its scalar has too few digits. Move theta"
_TOO_FAR = "the bond's rounding grows on the way there. Use a smaller theta"


def _exponential(matrix: Array, theta: complex) -> tuple[complex, Array]:
    """Return the x and the E of exp(θ matrix) = exp(x) E, where E cannot overflow."""
    if is_hermitian(matrix):
        values, vectors = eigh(matrix)
        top = (theta * values).real.max()
        return top, (vectors * np.exp(theta * values - top)) @ vectors.conj().T
    top = (theta * np.linalg.eigvals(matrix)).real.max()
    return top, scipy.linalg.expm(theta * matrix - top * np.eye(len(matrix)))


def _imprecise(theta: complex, cause: str) -> ValueError:
    return ValueError(f"R̂({theta}) cannot be had to 1e-10: {cause}.")


class BondBraid(Value, kind="bond"):
    """The function exp(cθ) (exp(θa) ⊗ 1) B(θ) (1 ⊗ exp(-θa)), with B'(0) = slope.

    c is the constant and a the twist. The scalar of B is such that Σ weights · B(θ) is
    an exponential. With no weights, neighbouring slopes commute and B is exp(θ slope).
    """

    constant: complex
    slope: Array
    twist: Array
    weights: Array | None
    #: The norm of the slope in the balanced basis: the inverse of the unit of θ.
    norm: float
    #: The slope in that basis, traceless and of norm 1, and the ways there and back.
    _unit_slope: Array
    _there: Array
    _back: Array

    def __init__(
        self, constant: complex, slope: Array, twist: Array, weights: Array | None
    ) -> None:
        basis = NormalForm.of(slope).basis
        inverse = np.linalg.inv(basis)
        balanced = split_constant(rebased(slope, basis))[1]
        norm = float(np.linalg.norm(balanced, 2)) or 1.0
        self._set(constant=constant, slope=slope, twist=twist, weights=weights)
        self._set(norm=norm, _unit_slope=balanced / norm)
        self._set(_there=np.kron(basis, basis), _back=np.kron(inverse, inverse))

    @classmethod
    def simplest(
        cls, constant: complex, splittings: list[tuple[Array, Array]]
    ) -> "BondBraid":
        """Return R̂ from the pair (slope, twist) whose B spans least, with a scalar."""
        braids = [
            cls(constant, slope, checks.array(twist, "bond"), None)
            for slope, twist in splittings
        ]
        for braid in braids:
            if braid._commutes():
                return braid
        braid = min(braids, key=lambda each: len(each._solution.span))
        braid._set(weights=braid._reference_weights())
        return braid

    def _commutes(self) -> bool:
        slope = self._unit_slope
        return size(staggered_commutator(slope, slope)) <= 32 * EPSILON

    def _reference_weights(self) -> Array:
        """Return the weights that give the mean in the top eigenvector of B.

        One that all B(θ) share is preferred. Its eigenvalue vanishes only where B is
        singular, so that dividing by it puts no pole where a gate should be.
        """
        sample = self._solution.near_zero(0.83 * self._solution.reach)
        hermitian = is_hermitian(self._unit_slope)
        values, vectors = (eigh if hermitian else np.linalg.eig)(sample)
        images = self._solution.span @ vectors
        means = (vectors.conj() * images).sum(axis=1, keepdims=True)
        shared = np.linalg.norm(images - means * vectors, axis=(0, 1)) < 1e-6
        state = vectors[:, np.lexsort((values.real, values.imag == 0, shared))[-1]]
        return checks.array(self._as_given(np.outer(state, state.conj())).T, "bond")

    def without_constant(self) -> "BondBraid":
        """Return this R̂ over exp(cθ)."""
        return BondBraid(0.0, self.slope, self.twist, self.weights)

    @property
    def pace(self) -> float:
        """The inverse of a θ over which R̂ changes, leaving its constant aside."""
        return self.norm + 2 * float(np.linalg.norm(self.twist, 2))

    def _arguments(self) -> tuple[Any, ...]:
        return self.constant, self.slope, self.twist, self.weights

    def __repr__(self) -> str:
        return f"<R̂ of a bond with N={len(self.twist)}>"

    @functools.cached_property
    def _solution(self) -> Continuation:
        return Continuation(self._unit_slope)

    def _as_given(self, matrices: Array) -> Array:
        return self._back @ matrices @ self._there

    def _mean(self, matrix: Array) -> complex:
        return (self.weights * matrix).sum()

    def _quotient(self, theta: complex) -> Array:
        """Return B(θ) over its mean, once two independent routes agree on it."""
        found: list[Array] = []
        smallest = 1.0
        for estimate in self._solution.estimates(theta * self.norm):
            matrix = self._as_given(estimate)
            mean = self._mean(matrix)
            smallest = min(smallest, abs(mean))
            if abs(mean) * _AGREEMENT < EPSILON:
                break
            matrix = matrix / mean
            if abs(theta) * self.norm <= self._solution.reach:
                return matrix
            allowed = _AGREEMENT * np.abs(matrix).max()
            for other in found:
                if np.abs(matrix - other).max() <= allowed:
                    return (matrix + other) / 2
            found.append(matrix)
        raise _imprecise(theta, _NEAR_A_POLE if smallest < 1e-3 else _TOO_FAR)

    def _untwisted_at(self, theta: complex) -> tuple[complex, Array]:
        """Return the x and the E of B(θ) = exp(x) E."""
        if self.weights is None:
            if abs(theta) * self.norm * size(self._unit_slope) * EPSILON > _AGREEMENT:
                raise _imprecise(theta, _TOO_FAR)
            exponent, matrix = _exponential(self._unit_slope, theta * self.norm)
            trace = split_constant(self.slope)[0]
            return exponent + trace * theta, self._as_given(matrix)
        return self._mean(self.slope) * theta, self._quotient(theta)

    def __call__(self, theta: complex) -> Array:
        if not theta:
            return np.eye(len(self.slope))
        exponent, matrix = self._untwisted_at(theta)
        if self.twist.any():
            x, left = _exponential(self.twist, theta)
            y, right = _exponential(self.twist, -theta)
            rounding = EPSILON * size(matrix) * size(left) * size(right)
            matrix = on_ends(left, 0 * left) @ matrix @ on_ends(0 * right, right)
            exponent += x + y
            if not 10 * rounding <= _AGREEMENT * size(matrix):
                raise _imprecise(theta, _TOO_FAR)
        if not abs((exponent + self.constant * theta).real) <= _LARGEST_EXPONENT:
            raise ValueError(
                f"R̂({theta}) has a scalar factor that is out of a double's range. Use "
                "a smaller theta, or subtract a constant from the bond."
            )
        matrix = np.exp(exponent + self.constant * theta) * matrix
        real = not any(map(np.iscomplexobj, (theta, *self._arguments())))
        return matrix.real if real else matrix

    def _coefficient(self, order: int, unit: float) -> Array:
        """Return a Taylor coefficient of R̂ in θ / unit."""
        if self.weights is None:
            whole = self.slope + self.constant * np.eye(len(self.slope))
            terms = series.exponential(unit * whole, order + 1)
        else:
            terms = series.taylor(unit * self.norm * self._unit_slope, order + 1)
            rate = unit * (self.constant + self._mean(self.slope))
            terms = series.normalised(self._as_given(terms), self.weights, rate)
        return series.twisted(terms, unit * self.twist)

    def derivative(self, order: int) -> Array:
        """Return a derivative at 0, of order 1 or more."""
        if order == 1:
            constant = self.constant * np.eye(len(self.slope))
            return self.slope + on_ends(self.twist, -self.twist) + constant
        if order <= _MAX_ORDER:
            # In another unit the series is rounded differently, which shows its error.
            unit, factorial = 1 / self.pace, float(math.factorial(order))
            value = factorial * self._coefficient(order, unit)
            again = factorial * self._coefficient(order, unit * 1.1) / 1.1**order
            if not np.abs(value - again).max() > 1e-10 * max(np.abs(value).max(), 1):
                return value * np.float64(self.pace) ** order
        raise ValueError(
            f"The derivative of order {order} is not available: the series of this "
            "bond's R̂ has lost its digits by then. Use a lower order."
        )
