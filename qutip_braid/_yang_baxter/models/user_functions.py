"""Calling the user's function for a two-site matrix, and turning an R into an R̂."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from qutip import Qobj

from ..._engine.base import checks
from ..._engine.base.arrays import Array
from ..._engine.base.storage import Value
from ..._engine.operators.qobj_checks import require_product
from .base import require_two_site, swapped


def require_callable(value: Any, name: str) -> None:
    """Refuse what is not a function. A Qobj can be called, and is not one."""
    if isinstance(value, Qobj) or not callable(value):
        raise TypeError(f"{name} must be callable, got {checks.describe(value)}.")


def read_matrix(value: Any, name: str, N: int) -> Array:
    """Return a finite two-site matrix."""
    matrix = checks.array(value.full() if isinstance(value, Qobj) else value, name)
    if matrix.shape != (N * N,) * 2:
        require_product(value, name)
        raise ValueError(
            f"{name} must have shape {(N * N,) * 2} for N={N}, got {matrix.shape}."
        )
    return matrix


def read_two_site(value: Any, name: str) -> Array:
    """Return a finite matrix on two equal sites, of any N."""
    shape = value.shape if isinstance(value, Qobj) else checks.array(value, name).shape
    require_product(value, name)
    N = math.isqrt(shape[0]) if shape else 0
    dims = value.dims if isinstance(value, Qobj) else [[N, N]] * 2
    if N < 2 or shape != (N * N,) * 2 or dims not in ([[N, N]] * 2, [[N * N]] * 2):
        got = f"dims {dims}" if isinstance(value, Qobj) else f"shape {shape}"
        raise ValueError(
            f"{name} must be an N²×N² matrix on two sites of N levels, got {got}."
        )
    require_two_site(N)
    return read_matrix(value, name, N)


def read_one_site(value: Any, name: str, N: int) -> Array:
    """Return a finite one-site matrix."""
    shape = value.shape if isinstance(value, Qobj) else checks.array(value, name).shape
    if shape != (N, N):
        require_product(value, name)
        raise ValueError(
            f"{name} must be a one-site operator, of shape {(N, N)}, got {shape}."
        )
    return checks.array(value.full() if isinstance(value, Qobj) else value, name)


def value_at(function: Callable[[Any], Any], theta: complex, N: int) -> Array:
    """Return the function's matrix."""
    try:
        value = function(theta)
    except (ArithmeticError, TypeError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"function fails at theta={theta}: {error}.") from error
    return read_matrix(value, f"function({theta})", N)


class BraidForm(Value, kind="R-matrix"):
    """The function R̂(θ) of a function R."""

    N: int
    function: Callable[[Any], Any]
    multiplicative: bool
    #: R(0) over the swap, or 0 if R has a pole or a zero there.
    _factor: complex

    def __init__(
        self, N: int, function: Callable[[Any], Any], multiplicative: bool
    ) -> None:
        require_callable(function, "function")
        require_two_site(N)
        self._set(N=N, function=function, multiplicative=multiplicative)
        near = self._swapped(1e-7)
        try:
            with np.errstate(all="ignore"):
                start = self._swapped(0.0)
        except ValueError:
            start = 0 * near
        # A zero, or a pole, that rounding has left finite is far from the value nearby.
        regular = 0.5 < np.abs(start).max() / (np.abs(near).max() or 1) < 2
        self._set(_factor=start[0, 0] if regular else 0)
        limit, tolerance = (start, 1e-12) if regular else (near, 1e-3)
        error = np.abs(limit - limit[0, 0] * np.eye(N * N)).max()
        if error >= tolerance * abs(limit[0, 0]):
            raise ValueError(
                f"function must be proportional to the swap at {int(multiplicative)}. "
                "Shift its argument, or change multiplicative. If it is the identity "
                "there, it is R̂ already: pass it to CustomModel."
            )

    def _arguments(self) -> tuple[Any, ...]:
        return self.N, self.function, self.multiplicative

    def _swapped(self, theta: complex) -> Array:
        argument = np.exp(theta).item() if self.multiplicative else theta
        return swapped(value_at(self.function, argument, self.N))

    def __call__(self, theta: complex) -> Array:
        if not self._factor and not theta:
            return np.eye(self.N**2)
        matrix = self._swapped(theta)
        return matrix / (self._factor or matrix[0, 0])

    def __repr__(self) -> str:
        return f"<R̂ of {self.function!r}>"
