"""The interface that every model implements."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from qutip import Qobj

from ..._engine.base import checks, limits
from ..._engine.base.arrays import Array
from ..._engine.base.caching import cached_property
from ..._engine.base.storage import Value
from ..._plugin.qobj import adopted
from .shortcuts import Shortcuts


def swapped(matrix: Array) -> Array:
    """Return P · matrix, for a two-site matrix."""
    N = math.isqrt(len(matrix))
    return matrix.reshape(N, N, -1).swapaxes(0, 1).reshape(matrix.shape)


def mirrored(matrices: Array) -> Array:
    """Return P · matrix · P, for two-site matrices in the last two axes."""
    N = math.isqrt(matrices.shape[-1])
    legs = matrices.reshape(-1, N, N, N, N)
    return legs.transpose(0, 2, 1, 4, 3).reshape(matrices.shape)


def two_site(matrix: Array) -> Qobj:
    """Return a two-site matrix as a Qobj."""
    N = math.isqrt(len(matrix))
    return adopted(Qobj(matrix, dims=[[N, N], [N, N]]))


def require_two_site(N: int, copies: int = 4) -> None:
    """Refuse an N whose dense two-site matrices do not fit."""
    size = limits.power(N, 2)
    limits.require_dense((size, size), "A two-site matrix", "Use a smaller N.", copies)


class Model(Value, ABC):
    """A solution of the braid equation with R̂(0) = 1.

    A subclass sets `N`, and supplies `_matrix`, `_derivative` and `_arguments`.
    """

    N: int
    _shortcuts = Shortcuts()

    @abstractmethod
    def _matrix(self, theta: complex) -> Array:
        """Return R̂(θ) as an N²×N² array."""

    @abstractmethod
    def _derivative(self, order: int, at: complex = 0) -> Array:
        """Return a derivative of R̂, of order 1 or more."""

    @cached_property
    def _scale(self) -> float:
        """A θ over which R̂ changes by a modest amount."""
        return 0.25 / (float(np.abs(self._derivative(1)).max()) or 1)

    def _without_constant(self) -> "Model":
        """Return the model, less any constant in its bond that would swamp the rest."""
        return self

    def braid_matrix(self, theta: complex) -> Qobj:
        """Return the braid matrix R̂(θ).

        Parameters
        ----------
        theta : complex
            The spectral parameter.

        Returns
        -------
        Qobj
            An operator on two sites.

        Examples
        --------
        >>> qb.YangModel(2).braid_matrix(0) == qutip.qeye([2, 2])
        True
        """
        return two_site(matrix_at(self, theta))

    def r_matrix(self, theta: complex) -> Qobj:
        """Return the Yang-Baxter matrix R(θ) = P R̂(θ), where P swaps the sites.

        Parameters
        ----------
        theta : complex
            The spectral parameter.

        Returns
        -------
        Qobj
            An operator on two sites.

        Examples
        --------
        >>> qb.YangModel(2).r_matrix(0) == qutip.gates.swap()
        True
        """
        return two_site(swapped(matrix_at(self, theta)))

    def derivative(self, order: int = 1) -> Qobj:
        """Return a derivative of R̂(θ) at θ = 0. The first is the Hamiltonian's bond.

        Parameters
        ----------
        order : int, default 1
            The order of the derivative, from 0.

        Returns
        -------
        Qobj
            An operator on two sites.

        Examples
        --------
        >>> qb.YangModel(2).derivative() == qutip.gates.swap()
        True
        """
        return two_site(derivative_at(self, checks.integer(order, "order", 0)))


def require_model(model: Any) -> Model:
    """Return `model`, if it is one."""
    if not isinstance(model, Model):
        raise TypeError(
            "model must be a BraidModel, a CustomModel or another of the models, "
            f"got {checks.describe(model)}."
        )
    return model


def require_finite(values: Array, what: str, instead: str) -> Array:
    """Return `values`, unless an overflow has left inf or NaN in them."""
    if not np.isfinite(values).all():
        checks.exponent(math.inf, what, instead)
    return values


@np.errstate(over="ignore", invalid="ignore")
def matrix_at(model: Model, theta: Any) -> Array:
    """Return R̂(θ) as a finite array, for an unchecked θ."""
    theta = checks.number(theta, "theta")
    require_two_site(model.N)
    return require_finite(model._matrix(theta), f"R̂({theta})", "Use a smaller theta.")


@np.errstate(over="ignore", invalid="ignore")
def derivative_at(model: Model, order: int, theta: complex = 0) -> Array:
    """Return a derivative of R̂ as a finite array."""
    require_two_site(model.N)
    if order == 0:
        return matrix_at(model, theta) if theta else np.eye(model.N**2)
    what = f"The derivative of order {order}"
    return require_finite(model._derivative(order, theta), what, "Use a lower order.")


def shortcuts_of(model: Model) -> Shortcuts:
    """Return what a model can answer in closed form."""
    return require_model(model)._shortcuts


def scale_of(model: Model) -> float:
    """Return a θ over which R̂ changes by a modest amount."""
    return model._scale


def without_constant(model: Model) -> Model:
    """Return a model whose R̂ differs at most by exp(cθ), and keeps more digits."""
    return model._without_constant()


def generic_braids(model: Model) -> list[Array]:
    """Return R̂ at two θ that are special in no way, to test a law on."""
    model = without_constant(model)
    return [matrix_at(model, theta * model._scale) for theta in (0.83, -0.57)]
