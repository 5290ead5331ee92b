"""exp(-iHt) on vectors for a constant H, by the cheapest of three routes."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from .. import _limits
from .._kernels.arrays import Array
from .._kernels.solvers import chebyshev
from .._kernels.solvers.bounds import spectrum_bounds
from .._kernels.solvers.dense import eigh
from .._kernels.terms.operator import LocalSum
from .convert import as_scipy
from .forms.base import Form
from .forms.frame import Frame, advised
from .forms.local import Local

Tick = Callable[[float], None]
# Yields the rows at each of some times after the start, and ticks off their work.
Route = Callable[[Array, Array, Tick], Iterator[Array]]

# Rounding in the derivatives of a CustomModel can be this large.
_HERMITIAN = 1e-10
# Amplitudes that a series may hold for output times, beyond the two it always may.
_SHARED_AMPLITUDES = 2**18
#: The most output times that one series serves.
MOST_SHARED = 10
_MOST_PRODUCTS = 1e8
# Rough costs in seconds, which only choose between routes.
_PER_ENTRY, _PER_PRODUCT, _PER_CUBE, _PER_SQUARE = 5e-10, 2e-5, 5e-10, 5e-10


def is_exact(form: Form) -> bool:
    """Return whether the exponential has a closed form."""
    return isinstance(form, Frame) and form.op.is_solved


def require_hermitian(form: Form, who: str, instead: str) -> None:
    """Refuse a Hamiltonian that is not finite, or not Hermitian beside its own size."""
    form.require_finite("The Hamiltonian")
    terms = None if is_exact(form) else form.local
    size = terms.magnitude if terms else form.magnitude
    if form.magnitude and not form.is_hermitian(_HERMITIAN * (size or form.magnitude)):
        raise ValueError(
            f"{who} needs a Hermitian Hamiltonian, but this one is not. {instead}"
        )


def _matrix_step(matrix: sp.csr_array) -> chebyshev.Step:
    def step(x: Array, out: Array, keep: float) -> None:
        image = (matrix @ x.T).T
        out[...] = image - out if keep else image

    return step


class Propagator:
    """The evolution under a Hamiltonian that is Hermitian, or `is_exact`."""

    def __init__(self, form: Form) -> None:
        self._form, self._size = form, form.shape[0]

    def _exactly(self, rows: Array, times: Array, tick: Tick) -> Iterator[Array]:
        for t in times:
            yield self.at(t).apply(rows)
            tick(1 / len(times))

    @advised
    def at(self, t: float) -> Frame:
        """Return exp(-iHt), if it `is_exact`."""
        result = self._form.scaled(-1j * t).exp()
        assert isinstance(result, Frame)
        return result

    @functools.cached_property
    def _split(self) -> tuple[Form, float]:
        """The Hamiltonian without any constant that it keeps apart, and that."""
        terms = self._form.local
        if terms is None or not terms.constant:
            return self._form, 0.0
        return Local(terms.like(terms.terms)), terms.constant.real

    @functools.cached_property
    def _eigensystem(self) -> tuple[Array, Array]:
        matrix = self._split[0].dense().as_ndarray()
        return eigh(matrix if matrix.imag.any() else matrix.real)

    def _by_eigenstates(self, rows: Array, times: Array, tick: Tick) -> Iterator[Array]:
        energies, vectors = self._eigensystem
        start, back = rows @ vectors.conj(), vectors.T.astype(complex)
        for t in times:
            phases = np.exp(-1j * t * energies) * np.exp(-1j * t * self._split[1])
            yield (start * phases) @ back
            tick(1 / len(times))

    @functools.cached_property
    def _interval(self) -> tuple[float, float]:
        """The centre and the radius of the spectrum, less the constant."""
        form = self._split[0]
        if form.small is None and form.local:
            low, high = form.local.bounds()
        else:
            low, high = spectrum_bounds(as_scipy(form.matrix()))
        # The margin covers rounding: outside the bounds, the series would diverge.
        radius = (high / 2 - low / 2) * (1 + 1e-8) + 1e-12 * form.magnitude
        return low / 2 + high / 2, radius or 1e-300

    def angles(self, times: Array) -> Array:
        """Return the radius of the spectrum times each step, which sets its cost."""
        with np.errstate(over="ignore"):
            return self._interval[1] * np.diff(times, prepend=0)

    def series_with(
        self, step_of: Callable[[LocalSum], chebyshev.Step]
    ) -> chebyshev.Chebyshev:
        """Return the series of a local sum, with the product that `step_of` makes."""
        (form, constant), (centre, radius) = self._split, self._interval
        assert form.local
        step = step_of(form.local.like(form.local.terms, -centre) * (2 / radius))
        return chebyshev.Chebyshev(step, centre + constant, radius)

    @functools.cached_property
    def _series(self) -> chebyshev.Chebyshev:
        (form, constant), (centre, radius) = self._split, self._interval
        if form.local and form.small is None:
            return self.series_with(lambda terms: terms.product)
        one = sp.eye_array(self._size, format="csr")
        step = _matrix_step((as_scipy(form.matrix()) - centre * one) * (2 / radius))
        return chebyshev.Chebyshev(step, centre + constant, radius)

    def is_slow(self, times: Array) -> bool:
        """Return whether a ket goes by the series, on a sum of local terms."""
        if is_exact(self._form) or not self._form.local:
            return False
        return self.route(1, times, kept=False) != self._by_eigenstates

    def route(self, vectors: int, times: Array, kept: bool) -> Route:
        """Return the best way to evolve so many vectors, whose states may be `kept`."""
        if is_exact(self._form):
            return self._exactly
        size, form = self._size, self._form
        outputs = vectors * len(times)
        diagonalising = _PER_CUBE * size**3 + _PER_SQUARE * size**2 * outputs
        if diagonalising < 100 * _PER_PRODUCT:
            return self._by_eigenstates
        products = chebyshev.products(self.angles(times))
        entries = form.entries if form.local else as_scipy(form.matrix()).nnz
        fits = 7 * _limits.AMPLITUDE_BYTES * size**2 <= _limits.settings.memory_limit
        each = _PER_PRODUCT + _PER_ENTRY * entries * vectors
        if fits and diagonalising < products * each:
            return self._by_eigenstates
        if not products <= _MOST_PRODUCTS:
            raise MemoryError(
                f"Evolving for this long takes {products:.2g} products with H, which "
                "is too large a job. Check that the times are in the units of 1/H."
            )
        shared = MOST_SHARED if kept else _SHARED_AMPLITUDES // (size * vectors)
        shared = min(max(shared, 2), MOST_SHARED)
        return lambda rows, times, tick: self._series.states(rows, times, shared, tick)


def working_vectors(form: Form) -> int:
    """Return how many vectors a `Propagator` holds at once."""
    return 1 if is_exact(form) else 4 if form.local else 6
