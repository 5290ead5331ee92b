"""The exponential of an operator, held as that operator."""

import cmath
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ...base import checks, costs, limits, planner, routes
from ...base.arrays import Array, Product
from ...base.caching import cached_property
from ...base.doubts import TRUSTED, Unreliable
from ...base.kernels import working_time
from ...base.overflow import MAX_EXPONENT
from ...base.planner import Option, Plan, Prospect
from ...numerics.linear_algebra import rounding
from ...numerics.linear_algebra.chebyshev import Chebyshev
from ...numerics.linear_algebra.dense import diagonalise
from ...numerics.linear_algebra.residuals import require_eigenpairs
from ...numerics.linear_maps.base import LinearMap, Step
from ...numerics.linear_maps.row_blocks import RowBlocks
from ...numerics.sweeps.circuit import Circuit, Gate
from ...numerics.sweeps.sums import safe_norm
from ..convert import as_scipy
from ..terms.commuting import exponential_gates, has_gates, with_strings
from ..terms.matrix_free import MatrixFree
from ..terms.operator import LocalSum
from ..terms.product_basis import ProductBasis
from .base import Form
from .factors import SAFE_RANGE, Factors
from .layers import Layers, warn_of_rounding

_SMALLER = "Use a smaller t."
_MOST_PRODUCTS = 1e8
# A route whose relative error is larger gives way to the next.
_GOOD = 1e-10
#: Up to this dimension, a dense exponential costs less than one long series.
SMALL = 64


class _Way(NamedTuple):
    """The product by one route."""

    route: str
    product: Product
    #: The logarithm of how much it may magnify its rounding.
    growth: float


class Exponential(Layers):
    """exp(`factor` · H): as gates, as a diagonal in a product basis, or by a series."""

    def __init__(self, H: Form, factor: complex) -> None:
        self._H, self._factor = H, complex(factor)
        self.parts = [H]
        self.shape, self.entries = H.shape, float(H.shape[0]) ** 2
        self._first: _Way | None = None
        self.generators = [H.local] if H.local else None
        self.dims = H.local.dims if H.local else None

    @cached_property
    def _terms(self) -> tuple[LocalSum | None, complex]:
        return self._H.local.without_constant if self._H.local else (None, 0)

    @cached_property
    def _basis(self) -> ProductBasis | None:
        terms = self._H.local
        return (
            None if not terms or routes.is_forced("series") else ProductBasis.of(terms)
        )

    @cached_property
    def _keeps_norms(self) -> bool:
        return not self._factor.real and self._H.counts_as_hermitian()

    @cached_property
    def gates(self) -> list[Gate] | None:
        terms = self._terms[0]
        return self._gates_of(terms and terms.of_spins)

    @cached_property
    def _own_gates(self) -> list[Gate] | None:
        """The `gates`; or else those of fermions, whose strings may be long."""
        terms = self._terms[0]
        has_fermions = terms and terms.dims.has_fermions
        return self.gates or self._gates_of(terms if has_fermions else None)

    def _circuit(self, gates: Sequence[Gate]) -> Product:
        assert self.dims
        if self.gates:
            return Circuit(self.dims, gates).apply
        return with_strings(self.dims, gates)

    def _gates_of(self, terms: LocalSum | None) -> list[Gate] | None:
        constant = self._terms[1]
        if terms is None or routes.is_forced("series"):
            return None
        # Gates that share a site and are not unitary magnify each other's rounding.
        sites = [k for term, _ in terms.terms for k in term]
        is_risky = len(set(sites)) < len(sites) and not self._keeps_norms
        gate = costs.SWEEP * self.shape[0]
        seconds = gate * len(terms.terms)
        table = Plan("phases", gate * (costs.GATES_PER_TABLE * terms.length))
        options = (
            Plan("gates", seconds, risk=planner.LAST_RESORT**is_risky),
            Prospect(("phases",), table.seconds, lambda _: [table] * bool(self._basis)),
        )
        if planner.choose(options).route == "phases" or not has_gates(terms):
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            gates = exponential_gates(terms, self._factor)
            scalar = np.exp(self._factor * constant) * np.eye(terms.dims.sizes[0])
        if constant or not gates:
            gates = [([0], scalar), *gates]
        if not all(np.isfinite(U).all() for _, U in gates):
            return None
        if self._keeps_norms:
            return gates
        # The other routes keep the scale apart, so that no part of it underflows.
        reach = np.abs([rounding.log_gains(U)[1] for _, U in gates]).sum()
        return (
            gates if reach + abs((self._factor * constant).real) < SAFE_RANGE else None
        )

    @cached_property
    def _map(self) -> LinearMap:
        H = self._H
        return MatrixFree(H.local) if H.local else RowBlocks.of(as_scipy(H.matrix()))

    @cached_property
    def _corners(self) -> tuple[complex, complex]:
        """Two corners round the spectrum of i · factor · H, less any constant."""
        low, high = self._map.bounds(self._H.counts_as_hermitian())
        pairs = itertools.product((low.real, high.real), (low.imag, high.imag))
        turned = np.array([1j * self._factor * complex(*pair) for pair in pairs])
        least, most = (complex(f(turned.real), f(turned.imag)) for f in (min, max))
        return least, most

    def is_unitary(self) -> bool | None:
        return self._keeps_norms or None

    def is_hermitian(self, tol: float = -1) -> bool:
        is_plain = not self._factor.imag and self._H.counts_as_hermitian()
        return is_plain or super().is_hermitian(tol)

    @cached_property
    def log_gains(self) -> tuple[float, float]:
        if self._keeps_norms:
            return 0, 0
        shift = (self._factor * self._map.constant).real
        return self._corners[0].imag + shift, self._corners[1].imag + shift

    @cached_property
    def magnitude(self) -> float:
        return math.exp(min(self.log_gains[1], MAX_EXPONENT))

    def require_feasible(self) -> None:
        """Refuse a series that would never end, or phases past a float."""
        size = abs(self._factor) * self._H.magnitude
        checks.exponent(math.log(size or 1), "t times the operator", _SMALLER)
        if size > _MOST_PRODUCTS / 1e3 and not (
            self._is_dense or self._own_gates or self._basis
        ):
            self._require_short_series()

    @property
    def _is_dense(self) -> bool:
        return self.shape[0] <= SMALL and not routes.is_forced("series", "phases")

    def _require_short_series(self) -> None:
        low, high = self._corners
        if (products := abs(high - low) / 2) > _MOST_PRODUCTS:
            raise ValueError(
                f"The propagator would take {products:.2g} products with H for "
                f'each state. {_SMALLER} On a short chain, pass dtype="dense".'
            )

    @cached_property
    def _by_gates(self) -> _Way:
        assert self._own_gates
        gains = () if self._keeps_norms else self._own_gates
        growth = sum(rounding.log_gains(U)[1] for _, U in gains)
        return _Way("gates", self._circuit(self._own_gates), growth)

    @cached_property
    def _drift_of_gates(self) -> float:
        """How far from unitary the worst gate is."""
        distinct = {id(U): U for _, U in self._own_gates or ()}.values()
        return max(abs(x) for U in distinct for x in rounding.log_gains(U))

    @cached_property
    def _shaken_gates(self) -> Product:
        return self._circuit(rounding.shaken_gates(self._own_gates or ()))

    @cached_property
    def _by_phases(self) -> _Way:
        basis = self._basis
        assert basis
        limits.require_vectors(self.shape[0], 3, "The diagonal", "Use fewer sites.")
        offset = self._factor * basis.constant
        phases = self._factor * basis.eigenvalues(self._H.counts_as_hermitian())
        phases += offset.real
        # With no change of basis, each amplitude keeps its own digits.
        growth = float(phases.real.max()) if basis.bases else -math.inf
        np.exp(phases, out=phases)
        phases *= cmath.exp(1j * offset.imag)

        def product(rows: Array) -> Array:
            turned = basis.into(rows)
            turned *= phases
            return basis.out_of(turned)

        return _Way("phases", product, growth)

    @cached_property
    def _by_series(self) -> _Way:
        if not self._factor:
            return _Way("series", np.array, 0)
        self._require_short_series()
        H, turn = self._map, 1j * self._factor

        def step(factor: complex, shift: complex) -> Step:
            return H.step(factor * turn, shift / turn)

        series = Chebyshev.within(step, *self._corners, turn * H.constant)

        def product(rows: Array) -> Array:
            return next(series.states(rows + 0j, np.ones(1), 1, lambda _: None))

        return _Way("series", product, self.log_gains[1])

    @cached_property
    def _by_dense(self) -> _Way:
        transposed = scipy.linalg.expm(self._factor * self._H.dense().as_ndarray().T)
        return _Way("dense", transposed.__rmatmul__, self.log_gains[1])

    def _options(self) -> list[Option]:
        """Return the plans for one product. Each one's `run` gives a `_Way`."""
        size, length = self.shape[0], self.dims.length if self.dims else 1
        step = costs.sweeps(size, length)
        if self._is_dense and not self.gates:
            return [
                Plan("dense", costs.DENSE_ENTRY * size**2, lambda _: self._by_dense)
            ]
        table = Plan("phases", costs.GATES_PER_TABLE * step, lambda _: self._by_phases)
        options: list[Option] = [
            Prospect(("phases",), table.seconds, lambda _: [table] * bool(self._basis)),
            Plan("series", costs.SERIES_STEPS * step, lambda _: self._by_series),
        ]
        gates = Plan("gates", step, lambda _: self._by_gates, is_preferred=True)
        return [gates, *options] if self._own_gates else options

    def _ways(self) -> Iterator[_Way]:
        """Yield each way to take the product, the best first. The best is cached."""
        if first := self._first:
            yield first
        for plan, _ in planner.in_order(self._options()):
            if first and plan.route == first.route:
                continue
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    way = plan.answer()
            except Unreliable:
                continue
            self._first = self._first or way
            yield way

    @property
    def product_copies(self) -> float:
        return 1 if self.gates or self._basis else 2 if self._own_gates else 5

    def _error(self, way: _Way, rows: Array, images: Array) -> float:
        """Return about the relative error of the `images` of some rows."""
        route, product, growth = way
        if not self._keeps_norms:
            twin = (lambda: self._shaken_gates) if route == "gates" else lambda: product
            return rounding.error_of(twin, rows, images, growth, _GOOD)
        if route == "gates":
            return self._drift_of_gates
        size = safe_norm(rows)
        return abs(safe_norm(images) / size - 1) if 0 < size < math.inf else 0

    def apply(self, rows: Array) -> Array:
        best = math.inf, rows
        for way in self._ways():
            began = working_time()
            with np.errstate(over="ignore", invalid="ignore"):
                images = self._finite(rows, way.product(rows), _SMALLER)
                error = self._error(way, rows, images)
            planner.note("A propagator's product", way.route, None, began)
            best = (error, images) if not error >= best[0] else best
            if error <= _GOOD:
                break
        if self._keeps_norms and not best[0] <= TRUSTED:
            checks.warn(f"The propagator changes the norm by {best[0]:.0e}. {_SMALLER}")
        else:
            warn_of_rounding(best[0], "The propagator's product", _SMALLER)
        return best[1]

    def within(self, maps: Sequence[LinearMap]) -> Array:
        """Return its matrix in a subspace, given H there. H must be Hermitian."""
        [H] = maps
        block = np.zeros((H.size, H.size), dtype=H.dtype, order="F")
        H.step()(np.eye(H.size, dtype=H.dtype, order="F"), block, 0)
        values, states = diagonalise(block, True, True)
        assert states is not None
        require_eigenpairs(block, values, states, self._H.true_size, True)
        phases = np.exp(self._factor * values) * np.exp(self._factor * H.constant)
        return states * phases @ states.conj().T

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
