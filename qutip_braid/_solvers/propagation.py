"""exp(-iHt) on vectors of a subspace for a constant H, by the cheapest route."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .. import _limits
from .._backend.forms.frame import Frame, advised
from .._kernels.arrays import Array
from .._kernels.caching import cached_property
from .._kernels.linear_maps.base import LinearMap
from .._kernels.solvers import chebyshev
from .._kernels.solvers.dense import diagonalise
from .._subspaces.base import Subspace
from .._subspaces.system import System
from . import costs

# Told each further fraction of the work that is done.
Tick = Callable[[float], None]

# A matrix that was computed, by a logarithm for one, is Hermitian no better than this.
_NOISY = 1e-11
# How much such noise may change a state.
_HARMLESS = 1e-9
# Amplitudes that a series may hold for output times, beyond the two it always may.
_SHARED_AMPLITUDES = 2**18
# The most output times that one series serves.
_MOST_SHARED = 10
_MOST_PRODUCTS = 1e8


def allowed_loss(size: float, duration: float) -> float:
    """Return how far from Hermitian an H of this size may be, beyond rounding."""
    return min(_NOISY * size, _HARMLESS / (duration or 1e-300))


def require_hermitian(H: System, who: str, instead: str, duration: float = 0) -> None:
    """Refuse an H whose other part is more than noise, or matters in this time."""
    form = H.fastest
    if not (
        H.hermitian
        or form.is_hermitian(allowed_loss(form.magnitude / H.length, duration))
    ):
        raise ValueError(
            f"{who} needs a Hermitian Hamiltonian, but this one is not. {instead}"
        )


def require_few_products(products: float) -> None:
    """Refuse a run that would take for ever."""
    if not products <= _MOST_PRODUCTS:
        raise MemoryError(
            f"Evolving for this long takes {products:.2g} products with H, which "
            "is too large a job. Check that the times are in the units of 1/H."
        )


def _rows_times(rows: Array, matrix: Array) -> Array:
    """Return rows @ matrix, without making a real matrix complex."""
    if np.iscomplexobj(matrix):
        return rows @ matrix
    real, imaginary = np.split(np.vstack([rows.real, rows.imag]) @ matrix, 2)
    return real + 1j * imaginary


class Propagator:
    """The evolution in a subspace whose system is Hermitian, or exact."""

    def __init__(self, space: Subspace) -> None:
        self.space, self._form = space, space.system.form
        self._is_exact = self._form.is_exact and space.dimension == space.system.size
        self._diagonalises = False

    @property
    def working_vectors(self) -> int:
        """How many vectors it holds at once."""
        return 1 if self._is_exact else 4 if self.space.system.fastest.local else 6

    @advised
    def at(self, t: float) -> Frame:
        """Return exp(-iHt), if it has a closed form."""
        result = self._form.scaled(-1j * t).exp()
        assert isinstance(result, Frame)
        return result

    @cached_property
    def _operator(self) -> LinearMap:
        return self.space.operator()

    @cached_property
    def _bounds(self) -> tuple[complex, complex]:
        low, high = self._operator.bounds(hermitian=True)
        terms = self.space.system.fastest.local
        if terms is None:
            return low, high
        # Gershgorin's bounds know a sector's charges; the terms' know their signs.
        least, most = terms.without_constant[0].bounds
        return max(low.real, least), min(high.real, most)

    @cached_property
    def _series(self) -> chebyshev.Chebyshev:
        H = self._operator
        return chebyshev.Chebyshev.within(H.step, *self._bounds, H.constant.real)

    @cached_property
    def _eigensystem(self) -> tuple[Array, float, Array]:
        """The levels, the constant that they lack, and the states as columns."""
        matrix, constant, change = self.space.dense()
        energies, vectors = diagonalise(matrix, True, True)
        assert vectors is not None
        return energies, constant.real, vectors if change is None else change @ vectors

    def products(self, times: Array) -> float:
        """Return how many products the series takes."""
        low, high = self._bounds
        with np.errstate(over="ignore"):
            return chebyshev.products((high - low).real / 2 * np.diff(times, prepend=0))

    def _dense_seconds(self, outputs: int) -> float:
        size, real = self.space.dimension, self.space.is_real
        if (
            2.5 if real else 5
        ) * _limits.AMPLITUDE_BYTES * size**2 > _limits.settings.memory_limit:
            return math.inf
        known = "_eigensystem" in vars(self)
        return (
            costs.dense(size, real, True) * (not known)
            + costs.DENSE_ENTRY * size**2 * outputs
        )

    def _costs(self, vectors: int, times: Array) -> tuple[float, float]:
        """Return the expected times by diagonalising, and by the series."""
        dense = self._dense_seconds(vectors * len(times))
        if dense < 25 * costs.STEP:
            return dense, math.inf
        return dense, self.products(times) * costs.product(self.space, vectors)

    def seconds(self, vectors: int, times: Array) -> float:
        """Return the expected time for so many vectors."""
        if self._is_exact:
            return len(times) * vectors * 4 * costs.AMPLITUDE * self.space.dimension
        return min(self._costs(vectors, times))

    def prepare(self, vectors: int, times: Array) -> float:
        """Choose the route for a whole run, or refuse it. Return its expected time."""
        if self._is_exact:
            return self.seconds(vectors, times)
        dense, series = self._costs(vectors, times)
        self._diagonalises = dense < series
        if not self._diagonalises:
            require_few_products(self.products(times))
        return min(dense, series)

    def states(
        self, rows: Array, times: Array, kept: bool = False, tick: Tick = lambda _: None
    ) -> Iterator[Array]:
        """Return the rows at each of some times after the start, once it is prepared.

        If they are all to be `kept`, more of them can share one series.
        """
        if self._is_exact:
            return self._exactly(rows, times, tick)
        if self._diagonalises:
            return self._by_eigenstates(rows, times, tick)
        # Beside a sparse matrix, a few more vectors are little.
        is_cheap = kept or (len(rows) == 1 and not self.space.is_matrix_free)
        shared = _MOST_SHARED if is_cheap else _SHARED_AMPLITUDES // rows.size
        return self._series.states(rows, times, min(max(shared, 2), _MOST_SHARED), tick)

    def _exactly(self, rows: Array, times: Array, tick: Tick) -> Iterator[Array]:
        for t in times:
            yield self.at(t).apply(rows)
            tick(1 / len(times))

    def _by_eigenstates(self, rows: Array, times: Array, tick: Tick) -> Iterator[Array]:
        energies, constant, vectors = self._eigensystem
        start = _rows_times(rows.conj(), vectors).conj()
        for t in times:
            phases = np.exp(-1j * t * energies) * np.exp(-1j * t * constant)
            yield _rows_times(start * phases, vectors.T)
            tick(1 / len(times))
