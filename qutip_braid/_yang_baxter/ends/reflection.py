"""The matrix K(θ) that reflects at an end of a chain."""

import math
from typing import Any

import numpy as np
import scipy.linalg
from qutip import Qobj

from ..._engine.base import checks, limits
from ..._engine.base.arrays import Array
from ..._plugin.qobj import adopted
from ..models.base import (
    Model,
    derivative_at,
    matrix_at,
    mirrored,
    require_finite,
    require_model,
    scale_of,
    without_constant,
)
from ..models.user_functions import read_one_site
from .equations import nearest_solution, on_series, reflection_equation

TOLERANCE = 1e-10
#: Values of θ, in units of the model's scale, that are special in no way.
GENERIC = 0.83, -0.57


def read_field(field: Any, name: str, N: int) -> Array:
    """Return an end's field. None and 0 stand for a free end."""
    is_free = field is None or (isinstance(field, int | float) and field == 0)
    return np.zeros((N, N)) if is_free else read_one_site(field, name, N)


def taylor_series(model: Model, count: int, unit: float) -> Array:
    """Return `count` coefficients of R̂, in powers of θ / unit."""
    terms = (
        derivative_at(model, n) * (unit**n / math.factorial(n)) for n in range(count)
    )
    return np.array(list(terms))


class End:
    """An integrable end. The last end of a chain is the first of its mirror image."""

    def __init__(self, model: Model, field: Array, name: str, is_last: bool) -> None:
        N = model.N
        limits.require_dense((N**4, N**2), "The equation for K", "Use a smaller N.", 6)
        self._model, self._name = without_constant(model), name
        self._turn = mirrored if is_last else np.asarray
        self._constant = field.trace() / N
        self._field = field - self._constant * np.eye(N)
        #: A θ over which R̂ and K change by a modest amount.
        self.unit = min(
            scale_of(self._model), 0.25 / (np.abs(self._field).max() or 1e-300)
        )
        angles = [x * self.unit for x in GENERIC]
        errors = (self._equation(x) @ self._exponential(x).ravel() for x in angles)
        self._is_exponential = max(np.abs(each).max() for each in errors) <= 1e-14
        for theta in () if self._is_exponential else GENERIC:
            self._traceless(theta * scale_of(self._model))

    def _exponential(self, theta: complex) -> Array:
        return scipy.linalg.expm(2 * theta * self._field)

    def _equation(self, theta: complex) -> Array:
        R, slope = matrix_at(self._model, theta), derivative_at(self._model, 1, theta)
        R, slope = self._turn(np.array([R, slope]) / (np.abs(R).max() or 1))
        [matrix], size = reflection_equation(R[None], slope[None], self._field)
        return matrix / size

    def _require(self, residual: float, where: str) -> None:
        if not residual <= TOLERANCE:
            raise ValueError(
                f"{self._name} is not integrable with this model: Sklyanin's equation "
                f"has no solution K {where}. Its residual is {residual:.3g}."
            )

    def _traceless(self, theta: complex) -> Array:
        """Return K for the field without its constant."""
        if self._is_exponential:
            return self._exponential(theta)
        one = np.eye(self._model.N)
        matrix = np.vstack([self._equation(theta), one.ravel() / len(one)])
        wanted = np.eye(1, len(matrix), len(matrix) - 1)[0]
        K, residual = nearest_solution(matrix, wanted, one + 2 * theta * self._field)
        self._require(residual, f"of nonzero trace at theta={theta:.3g}")
        return K

    def matrix(self, theta: complex) -> Array:
        """Return K(θ)."""
        with np.errstate(over="ignore", invalid="ignore"):
            K = self._traceless(theta) * np.exp(2 * theta * self._constant)
        return require_finite(K, "The reflection matrix", "Use a smaller theta.")

    def series(self, count: int, unit: float) -> Array:
        """Return coefficients of K in powers of θ / unit, without the constant.

        The equations of a higher order fix those of a lower, so the last may be loose.
        """
        b, one = unit * self._field, np.eye(self._model.N)
        powers = (np.linalg.matrix_power(2 * b, n) for n in range(count))
        guess = np.array([x / math.factorial(n) for n, x in enumerate(powers)])
        if self._is_exponential:
            return guess
        braids = self._turn(taylor_series(self._model, count + 1, unit))
        slopes = braids[1:] * np.arange(1, count + 1)[:, None, None]
        equations, size = reflection_equation(braids[:-1], slopes, b)
        # The first two coefficients are given, and the trace of the others is 0.
        guess[2:], given = 0, np.eye(2 * one.size, guess.size)
        traces = np.kron(np.eye(count), one.ravel())
        matrix = np.vstack([on_series(equations) / size, given, traces])
        wanted = np.zeros(len(matrix), dtype=complex)
        wanted[-len(given) - count :] = np.vstack([given, traces]) @ guess.ravel()
        K, residual = nearest_solution(matrix, wanted, guess)
        self._require(residual, "as a power series")
        return K


def reflection_matrix(model: Model, field: Qobj | None, theta: complex) -> Qobj:
    """Return the K(θ) that solves Sklyanin's equation for a field on the first site.

    The equation is R̂(u - v) K₁(u) R̂(u + v) K₁(v) = K₁(v) R̂(u + v) K₁(u) R̂(u - v),
    with K(0) = 1 and K'(0) = 2 · field. That leaves a scalar function free. K is exp(2θ
    · field) if that is a solution, and otherwise has the trace N exp(2θ Tr field / N).

    Parameters
    ----------
    model : any model
    field : Qobj or None
        The one-site operator that the end adds to H; None for a free end.
    theta : complex
        The spectral parameter.

    Returns
    -------
    Qobj

    Raises
    ------
    ValueError
        If the end is not integrable. The message gives the residual.

    Examples
    --------
    >>> Z = qutip.sigmaz()
    >>> qb.reflection_matrix(qb.YangModel(2), Z, 0.3) == 1 + 0.6 * Z
    True
    """
    b = read_field(field, "field", require_model(model).N)
    K = End(model, b, "field", False).matrix(checks.number(theta, "theta"))
    return adopted(Qobj(K))
