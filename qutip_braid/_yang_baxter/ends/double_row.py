"""The transfer matrix of an open chain, and the charges that it generates."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._engine.base import checks, limits
from ..._engine.base.arrays import Array
from ..._engine.base.sites import Sites
from ..._engine.numerics.linear_algebra.probes import random_phases
from ..._engine.operators.forms.base import Form
from ..._engine.operators.forms.local import Local
from ..._engine.operators.forms.transfer import DoubleRow
from ..._engine.operators.terms.operator import LocalSum
from ..._engine.operators.terms.placement import Term
from ..chains import Chain, is_ring
from ..models.base import derivative_at, matrix_at, scale_of, without_constant
from .equations import dual_equation, nearest_solution, on_series
from .reflection import GENERIC, TOLERANCE, End, read_field, taylor_series

# Laws are tested on a chain of this length, or on the chain itself if it is shorter.
_TESTED = 4
# This number of further orders of the equations fix those that a charge needs.
_FURTHER = 3


def read_ends(chain: Chain, ends: Any) -> list[Array] | None:
    """Return the fields on the first and last sites; None for a ring."""
    if is_ring(chain):
        if ends is not None:
            raise ValueError(
                'ends needs an open chain, but this is a ring. Use boundary="open".'
            )
        return None
    if ends is not None and not (isinstance(ends, list | tuple) and len(ends) == 2):
        raise TypeError(
            "ends must be a pair (left, right) of one-site operators, got "
            f"{checks.describe(ends)}."
        )
    pairs = enumerate(ends or (None, None))
    return [read_field(field, f"ends[{k}]", chain.model.N) for k, field in pairs]


def end_terms(length: int, fields: list[Array]) -> list[Term]:
    """Return what the ends add to H."""
    pairs = zip((0, length - 1), fields, strict=True)
    return [([site], sp.csr_array(field + 0j)) for site, field in pairs]


def _product(a: Array, b: Array) -> Array:
    """Multiply two series of square matrices."""
    return np.array([sum(a[k] @ b[n - k] for k in range(n + 1)) for n in range(len(a))])


def _commutator(A: Form, B: Form) -> float:
    """Return the size of [A, B] beside that of the products."""
    x = random_phases(1, A.shape[0])
    a, b = A.apply(x), B.apply(x)
    sizes = (np.abs(each).max() for each in (a, b))
    return float(np.abs(A.apply(b) - B.apply(a)).max() / (math.prod(sizes) or 1))


class OpenChain:
    """An open chain whose two ends have been found to be integrable."""

    def __init__(self, chain: Chain, fields: list[Array]) -> None:
        self._model, self._length, self._fields = chain.model, chain.length, fields
        self._left, self._right = (
            End(chain.model, field, f"ends[{k}]", bool(k))
            for k, field in enumerate(fields)
        )
        self._short = min(chain.length, _TESTED)
        self._H = self._hamiltonian(self._short)
        unit = min(self._left.unit, self._right.unit, scale_of(chain.model))
        first, second = (self._tested(x * unit)[1] for x in GENERIC)
        self._require(_commutator(first, second), "T(θ) at another θ")

    def _hamiltonian(self, length: int) -> Form:
        """Return H on `length` sites, with no constant to hide an error."""
        N, bond = self._model.N, derivative_at(without_constant(self._model), 1)
        bond = sp.csr_array(bond - bond.trace() / N**2 * np.eye(N**2) + 0j)
        fields = [b - b.trace() / N * np.eye(N) for b in self._fields]
        terms = [([k, k + 1], bond) for k in range(length - 1)]
        return Local(
            LocalSum(Sites.equal(N, length), end_terms(length, fields) + terms)
        )

    @staticmethod
    def _require(residual: float, other: str, what: str = "T") -> None:
        if not residual <= TOLERANCE:
            raise ValueError(
                f"These ends give a {what} that does not commute with {other}: the "
                f"residual is {residual:.3g}. They are not integrable together, or "
                "theta is at or near a pole of K or its dual."
            )

    @staticmethod
    def _require_dual(residual: float, where: str) -> None:
        if not residual <= TOLERANCE:
            raise ValueError(
                f"ends[1] has a reflection matrix but no dual {where}, so there is no "
                f"double-row T: Tr₂ (1⊗K⁺) R̂(2θ) = K has the residual {residual:.3g}."
            )

    def _tested(self, theta: complex) -> tuple[tuple[Array, ...], Form]:
        """Return R̂, K and K⁺, and their T on a short chain, if it commutes with H."""
        [equation] = dual_equation(matrix_at(self._model, 2 * theta)[None])
        K, size = self._right.matrix(theta), np.abs(equation).max() or 1
        dual, residual = nearest_solution(equation / size, K.ravel() / size, 0 * K)
        self._require_dual(residual, f"at or near theta={theta:.3g}")
        parts = matrix_at(self._model, theta), self._left.matrix(theta), dual
        scaled = (part / (np.abs(part).max() or 1) for part in parts)
        T = DoubleRow(self._short, *scaled)
        self._require(_commutator(T, self._H), "H")
        return parts, T

    def transfer(self, theta: complex) -> DoubleRow:
        """Return T(θ)."""
        return DoubleRow(self._length, *self._tested(theta)[0])

    def _series(self, order: int, unit: float) -> tuple[Array, Array, Array]:
        """Return R̂, K and θ K⁺ in powers of θ / unit. The dual may have a pole at 0."""
        count = order + 2 + _FURTHER
        braids = taylor_series(without_constant(self._model), count, unit)
        left, right = (
            x.series(count + _FURTHER, unit) for x in (self._left, self._right)
        )
        equation = dual_equation(braids * 2.0 ** np.arange(count)[:, None, None])
        wanted = np.concatenate([0 * right[:1], right[: count - 1]])
        dual, residual = nearest_solution(
            on_series(equation), wanted.ravel(), 0 * wanted
        )
        self._require_dual(residual, "as a power series")
        return braids[: order + 2], left[: order + 2], dual[: order + 2]

    def _short_charge(self, series: tuple[Array, ...], length: int) -> Array:
        """Return the last coefficient of (log T)' on a chain that is held whole."""
        braids, T, dual = series
        one = np.eye(self._model.N)
        for site in range(length):
            bond = np.kron(np.eye(len(one) ** site), braids)
            T = _product(bond, _product(np.kron(T, one), bond))
        size = len(one) ** length
        T = _product(np.kron(np.eye(size), dual), T)[1:]
        T = np.einsum("niaja->nij", T.reshape(len(T), *(size, len(one)) * 2))
        slopes: list[Array] = []
        for n in range(1, len(T)):
            slopes.append(
                n * T[n] - sum(T[n - 1 - k] @ slopes[k] for k in range(n - 1))
            )
        return slopes[-1]

    def _charge_terms(
        self, order: int, pieces: dict[int, Any], length: int
    ) -> list[Term]:
        """Return windows of order + 1 sites less their overlaps, whose ends cancel."""
        span = min(order + 1, length)
        terms = [(range(k, k + span), pieces[span]) for k in range(length - span + 1)]
        overlap = -pieces[order] if length > span else None
        return terms + [
            (range(k, k + order), overlap) for k in range(1, length - span + 1)
        ]

    def charge(self, order: int) -> list[Term]:
        """Return the terms of half a derivative of log T at 0, from the second."""
        N, span = self._model.N, min(order + 1, self._length)
        shape = (limits.power(N, span + 1),) * 2
        limits.require_dense(
            shape, "The series of T", "Use a lower order.", 6 * order + 12
        )
        unit = 4 * min(self._left.unit, self._right.unit)
        series, pieces = self._series(order, unit), {}
        for length in {span, min(order, span)}:
            matrix = self._short_charge(series, length) + 0j
            # The coefficients that were added are of size 1, or of that of the result.
            for part in matrix.real, matrix.imag:
                part[np.abs(part) < 1e-14 * max(np.abs(matrix).max(), 1)] = 0
            pieces[length] = sp.csr_array(matrix)
        # The constant sets a scale where the charge is zero.
        length = min(self._length, span + 1)
        Q = Local(
            LocalSum(
                Sites.equal(N, length), self._charge_terms(order, pieces, length), 1
            )
        )
        self._require(_commutator(Q, self._hamiltonian(length)), "H", "charge")
        factor = math.factorial(order - 1) / unit**order / 2
        pieces = {length: factor * piece for length, piece in pieces.items()}
        return self._charge_terms(order, pieces, self._length)
