"""The exponential of an operator, held as that operator."""

import cmath
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks, limits, routes
from ..arrays import Array, Product
from ..caching import cached_property
from ..convert import as_scipy
from ..linear_algebra.chebyshev import Chebyshev
from ..linear_maps.base import LinearMap, Step
from ..linear_maps.matrix_free import MatrixFree
from ..linear_maps.row_blocks import RowBlocks
from ..overflow import MAX_EXPONENT
from ..sweeps.circuit import Circuit, Gate
from ..terms.commuting import exponential_gates, is_diagonal
from ..terms.operator import LocalSum
from .base import Form
from .factors import Factors
from .layers import Layers

_SMALLER = "Use a smaller t."
_MOST_PRODUCTS = 1e8
# With more diagonal terms than this for each site, one table of phases beats the gates.
_TERMS_PER_SITE = 3


class Exponential(Layers):
    """exp(`factor` · H): as gates if the terms of H commute, or else by a series."""

    def __init__(self, H: Form, factor: complex) -> None:
        self._H, self._factor = H, complex(factor)
        self.shape, self.entries = H.shape, float(H.shape[0]) ** 2
        self.generators = [H.local] if H.local else None
        self.dims = H.local.dims if H.local else None

    @cached_property
    def _terms(self) -> tuple[LocalSum | None, complex]:
        return self._H.local.without_constant if self._H.local else (None, 0)

    @cached_property
    def _is_diagonal(self) -> bool:
        terms = self._terms[0]
        return terms is not None and all(is_diagonal(m) for _, m in terms.terms)

    @cached_property
    def gates(self) -> list[Gate] | None:
        terms, constant = self._terms
        if terms is None or routes.is_forced("series"):
            return None
        is_crowded = len(terms.terms) > _TERMS_PER_SITE * terms.length
        if self._is_diagonal and routes.prefers("phases", "gates", is_crowded):
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            gates = exponential_gates(terms, self._factor)
            scalar = np.exp(self._factor * constant) * np.eye(terms.dims.sizes[0])
        if gates is not None and (constant or not gates):
            gates = [([0], scalar), *gates]
        if not all(np.isfinite(U).all() for _, U in gates or ()):
            checks.exponent(math.inf, "The propagator", _SMALLER)
        return gates

    @cached_property
    def _map(self) -> LinearMap:
        H = self._H
        return MatrixFree(H.local) if H.local else RowBlocks.of(as_scipy(H.matrix()))

    @cached_property
    def _corners(self) -> tuple[complex, complex]:
        """A rectangle round the spectrum of i · factor · H, less any constant."""
        low, high = self._map.bounds(self._H.counts_as_hermitian())
        pairs = itertools.product((low.real, high.real), (low.imag, high.imag))
        turned = np.array([1j * self._factor * complex(*pair) for pair in pairs])
        least, most = (complex(f(turned.real), f(turned.imag)) for f in (min, max))
        return least, most

    def is_unitary(self) -> bool | None:
        return True if not self._factor.real and self._H.counts_as_hermitian() else None

    @cached_property
    def magnitude(self) -> float:
        if self.is_unitary():
            return 1.0
        rate = self._corners[1].imag + (self._factor * self._map.constant).real
        return math.exp(min(rate, MAX_EXPONENT))

    def require_feasible(self) -> None:
        """Refuse a series that would never end, or phases past a float."""
        size = abs(self._factor) * self._H.magnitude
        checks.exponent(math.log(size or 1), "t times the operator", _SMALLER)
        if size > _MOST_PRODUCTS / 1e3 and not (self.gates or self._is_diagonal):
            low, high = self._corners
            if (products := abs(high - low) / 2) > _MOST_PRODUCTS:
                raise ValueError(
                    f"The propagator would take {products:.2g} products with H for "
                    f'each state. {_SMALLER} On a short chain, pass dtype="dense".'
                )

    def _by_phases(self, terms: LocalSum, constant: complex) -> Product:
        limits.require_vectors(self.shape[0], 3, "The diagonal", "Use fewer sites.")
        diagonal, offset = self._factor * terms.diagonal(), self._factor * constant
        phases = np.exp(diagonal + offset.real) * cmath.exp(1j * offset.imag)
        return lambda rows: rows * phases

    def _by_series(self) -> Product:
        H, turn = self._map, 1j * self._factor

        def step(factor: complex, shift: complex) -> Step:
            return H.step(factor * turn, shift / turn)

        series = Chebyshev.within(step, *self._corners, turn * H.constant)
        return lambda rows: next(
            series.states(rows + 0j, np.ones(1), 1, lambda _: None)
        )

    @cached_property
    def _route(self) -> tuple[str, Callable[[Array], Array]]:
        terms, constant = self._terms
        if terms and self.gates:
            return "gates", Circuit(terms.dims, self.gates).apply
        if terms and self._is_diagonal and not routes.is_forced("series"):
            return "phases", self._by_phases(terms, constant)
        return "series", self._by_series() if self._factor else np.array

    @property
    def product_copies(self) -> float:
        return 1 if self.gates or self._is_diagonal else 5

    def apply(self, rows: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            name, product = self._route
            images = product(rows)
        routes.taking(name)
        return self._finite(rows, images, _SMALLER)

    def stored(self) -> tuple[Any, ...]:
        return "exponential data", self._H.stored(), self._factor

    def scaled(self, factor: complex) -> Form:
        return Factors(None, [self], checks.number(factor, "The factor"))

    def conj(self) -> Form:
        return Exponential(self._H.conj(), self._factor.conjugate())

    def transpose(self) -> Form:
        return Exponential(self._H.transpose(), self._factor)

    def power(self, exponent: int) -> Form:
        result = Exponential(self._H, self._factor * exponent)
        result.require_feasible()
        return result

    def inverse(self) -> Form:
        return self.power(-1)
