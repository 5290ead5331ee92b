"""A model from the user's own R̂(θ)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qutip import Qobj

from ..._engine.base import checks
from ..._engine.base.arrays import Array
from ..bonds.algebra import levels
from . import contour
from .base import Model, require_two_site, swapped
from .bonds import braid_of, read_bond
from .from_bond import BondBraid
from .two_site import braid_residual
from .user_functions import BraidForm, read_matrix, require_callable, value_at

_TOLERANCE = 1e-9
_AS_PRINTED = "CustomModel.from_r_matrix takes R as papers print it."
# Pairs (θ, φ) with no simple ratio, so that no coincidence hides a fault.
_PROBES = ((0.531, 0.377), (-0.293, 0.719))


def _allowed(derivatives: Array, order: int) -> float:
    """Return the error that a derivative may have, beside its natural size."""
    slope, own = np.abs(derivatives[[1, order]]).max(axis=(1, 2))
    return _TOLERANCE * max(1, own, slope**order)


class CustomModel(Model, kind="CustomModel"):
    """A model from your own braid matrix.

    R̂(0) = 1 and the braid equation (2.5) are checked here, at construction.

    Parameters
    ----------
    N : int
        The number of levels on a site, 2 or more.
    function : callable
        ``function(theta)`` returns R̂(θ) as an N²×N² array or Qobj. To pickle the
        model, define the function at the top level of a module.
    derivative : callable, optional
        ``derivative(order)`` returns that derivative of R̂ at 0, for order ≥ 1.
        Without it, derivatives come from a contour integral, and `function` must
        take a complex θ. One that cannot be had to 1e-9, relative to the larger of
        1, its size and the first derivative's size to that order, is an error.

    Attributes
    ----------
    N : int
    function : callable

    Examples
    --------
    >>> P = qutip.gates.swap()
    >>> model = qb.CustomModel(2, lambda theta: (1 + theta * P) / (1 + theta))
    >>> (model.derivative() - (P - 1)).norm() < 1e-12
    True
    """

    function: Callable[[Any], Any]
    _given_derivative: Callable[[int], Any] | None
    _contours: dict[complex, tuple[Array, Array]]

    def __init__(
        self,
        N: int,
        function: Callable[[Any], Any],
        *,
        derivative: Callable[[int], Any] | None = None,
    ) -> None:
        N = checks.integer(N, "N", 2)
        require_two_site(N)
        require_callable(function, "function")
        if derivative is not None:
            require_callable(derivative, "derivative")
        self._set(N=N, function=function, _given_derivative=derivative, _contours={})
        self._check_normalisation()
        self._set(_scale=self._find_scale())
        self._check_braid_equation()
        if derivative is not None:
            self._check_slope()

    @classmethod
    def from_r_matrix(
        cls, N: int, function: Callable[[Any], Any], *, multiplicative: bool = False
    ) -> "CustomModel":
        """Return the model of a Yang-Baxter matrix R, as papers print it.

        R̂(θ) is P R(θ), divided by the number that makes R̂(0) = 1. If R has a pole or a
        zero there, as 1 + P/u has, it is divided by its first entry at every θ.

        Parameters
        ----------
        N : int
            The number of levels on a site.
        function : callable
            Returns R as an N²×N² array or Qobj, which is proportional to the swap P at
            u = 0, or at x = 1.
        multiplicative : bool, default False
            Whether the parameter is x = exp(θ), in place of u = θ.

        Returns
        -------
        CustomModel

        Examples
        --------
        >>> P = qutip.gates.swap()
        >>> model = qb.CustomModel.from_r_matrix(2, lambda u: u + 2 * P)
        >>> (model.derivative() - P / 2).norm() < 1e-12
        True
        """
        N = checks.integer(N, "N", 2)
        multiplicative = checks.flag(multiplicative, "multiplicative")
        return cls(N, BraidForm(N, function, multiplicative))

    @classmethod
    def from_hamiltonian(cls, bond: Qobj) -> "CustomModel":
        """Return the model whose Hamiltonian on a ring is the sum of a bond.

        R̂(θ) is found from the bond alone, up to a scalar, for real or complex θ. At a
        θ where it cannot be had to 1e-10, such as a pole, it raises `ValueError`.

        R̂'(0) is the bond, unless Reshetikhin's test needs its one-site terms shared
        differently between the two ends. An open chain then differs by a field on each
        end site.

        Parameters
        ----------
        bond : Qobj
            An operator on two equal sites. It need not be Hermitian.

        Returns
        -------
        CustomModel

        Raises
        ------
        ValueError
            If the bond's `reshetikhin_residual` is more than rounding.

        Examples
        --------
        >>> X, Z, one = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2)
        >>> model = qb.CustomModel.from_hamiltonian((Z & Z) + 0.7 * (X & one))
        >>> qb.braid_residual(model, 0.3, 1.1j) < 1e-12
        True
        >>> qb.braid_gate(model, 0.4).isunitary
        True
        """
        matrix = read_bond(bond)
        return cls(levels(matrix), braid_of(matrix))

    @classmethod
    def _load(cls, *arguments: Any) -> "CustomModel":
        N, function, derivative = arguments
        return cls(N, function, derivative=derivative)

    def _arguments(self) -> tuple[Any, ...]:
        return self.N, self.function, self._given_derivative

    def __repr__(self) -> str:
        return f"CustomModel({self.N}, {self.function!r})"

    def _matrix(self, theta: complex) -> Array:
        return value_at(self.function, theta, self.N)

    def _without_constant(self) -> Model:
        braid = self.function
        if isinstance(braid, BondBraid) and abs(braid.constant) > braid.pace:
            return CustomModel(self.N, braid.without_constant())
        return self

    def _check_normalisation(self) -> None:
        try:
            start, identity = self._matrix(0.0), np.eye(self.N**2)
        except ValueError as error:
            raise ValueError(f"{error} {_AS_PRINTED}") from error.__cause__
        if np.abs(start - identity).max() <= 1e-12:
            return
        factor = start[0, 0]
        remedy = "Shift θ, or rescale R̂, so that it holds."
        if factor and np.allclose(start / factor, swapped(identity)):
            remedy = "It is proportional to the swap P, so function gives R, not R̂."
        elif factor and np.allclose(start / factor, identity):
            remedy = f"It is not normalised: divide it by {factor:.12g}."
        raise ValueError(f"function breaks the law R̂(0) = 1. {remedy} {_AS_PRINTED}")

    def _find_scale(self) -> float:
        """Return the largest power of 2 up to which R̂ stays near the identity."""
        if isinstance(self.function, BondBraid):
            return 0.25 / (self.function.pace + abs(self.function.constant))
        identity = np.eye(self.N**2)
        for scale in 2.0 ** np.arange(-40, 41):
            try:
                with np.errstate(all="ignore"):
                    ends = [self._matrix(float(end)) for end in (2 * scale, -2 * scale)]
            except ValueError:
                return float(scale)
            if np.abs(ends - identity).max() > 0.5:
                return float(scale)
        return 1.0

    def _check_braid_equation(self) -> None:
        for theta, phi in self._scale * np.array(_PROBES):
            residual = braid_residual(self, theta, phi)
            if residual > _TOLERANCE:
                raise ValueError(
                    "function breaks the braid equation R̂12(θ) R̂23(θ+φ) R̂12(φ) = "
                    f"R̂23(φ) R̂12(θ+φ) R̂23(θ): the residual is {residual:.3g} at "
                    f"θ={theta:.3g}, φ={phi:.3g}. θ must be the additive parameter. "
                    + _AS_PRINTED
                )

    def _check_slope(self) -> None:
        step = 1e-4 * self._scale
        slope = (self._matrix(step) - self._matrix(-step)) / (2 * step)
        if np.abs(slope - self._derivative(1)).max() > 1e-5 / self._scale:
            raise ValueError("derivative(1) is not the slope of function at theta=0.")

    def _contour(self, at: complex) -> tuple[Array, Array]:
        if at not in self._contours:
            require_two_site(self.N, copies=300)
            self._contours[at] = contour.derivatives(
                lambda z: self._matrix(at + z), self._scale
            )
        return self._contours[at]

    def _derivative(self, order: int, at: complex = 0) -> Array:
        if self._given_derivative is not None and not at:
            given = self._given_derivative(order)
            return read_matrix(given, f"derivative({order})", self.N)
        if isinstance(self.function, BondBraid) and not at:
            return self.function.derivative(order)
        (values, errors), centre = self._contour(at), self._matrix(at or 0.0)
        drift = np.abs(values[0] - centre).max()
        if np.isinf(errors[0]) or drift > 1e-9 * np.abs(centre).max():
            cause = (
                f"function does not take a complex theta, or is not analytic at {at}. "
                "Write it with numpy or cmath, without math, abs or .real"
            )
        elif order > contour.MAX_ORDER or errors[order] > _allowed(values, order):
            cause = (
                f"the contour integral does not reach {_TOLERANCE}, as happens near a "
                "pole or at a high order. Remove any scalar denominator from function"
            )
        else:
            return values[order].copy()
        remedy = "" if at else ", or pass CustomModel(..., derivative=...)"
        raise ValueError(
            f"The derivative of order {order} is not available: {cause}{remedy}."
        )
