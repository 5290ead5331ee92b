"""The steppers of a constant H: what all share, dense matrices and a series."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from qutip.core import data as _data

from ...base import costs, limits
from ...base.arrays import Array
from ...base.caching import cached_property
from ...numerics.linear_algebra import chebyshev
from ...numerics.linear_algebra.dense import diagonalise
from ...numerics.linear_algebra.residuals import require_eigenpairs
from ...numerics.linear_maps.base import LinearMap, Step
from ...operators.forms.base import Explicit
from ...sectors.subspaces.base import Subspace
from .base import MOST_CHANGE, Stepper, Tick, no_tick, require_few_products

# The most output times that one series serves.
_MOST_SHARED = 10
# The amplitudes that a series may hold for those times, beyond the two vectors it
# always may. A damped series goes in short steps, and gains more.
_SPARE_AMPLITUDES, _SHARED_IF_DAMPED = 2**18, 2**23
# The bytes that it may take in a sector, for those times and for its own vectors.
_SPARE_IN_A_SECTOR = 1.25 * 2**30
# The amplitudes that one product with eigenstates makes, for several times.
_BATCH = 2**12
# Steps that differ by an angle below this share an exponential: its square is rounding.
_SAME_STEP = 1e-8
# A rate this far below the norm is rounding.
_SETTLED = 1e-14
# Up to this number of states, a sparse matrix takes longer to set up than a short run.
_FEW_STATES = 64


@dataclass
class Generator:
    """A constant H in a subspace, and what its steppers share.

    One that is `conserving`, as Lindblad's is of the trace, runs forwards only, in
    longer steps. If states are to be `normalised`, their scale is free.
    """

    space: Subspace
    hermitian: bool
    conserving: bool = False
    normalised: bool = False

    @cached_property
    def operator(self) -> LinearMap:
        return self.space.operator()

    @cached_property
    def bounds(self) -> tuple[complex, complex]:
        """The corners of a rectangle round the spectrum of `operator`."""
        low, high = self.operator.bounds(self.hermitian)
        terms = self.space.system.fastest.local
        if terms is None or not self.hermitian:
            return low, high
        # Gershgorin's bounds know a sector's charges; the terms' know their signs.
        least, most = terms.without_constant[0].bounds
        return max(low.real, least), min(high.real, most)

    @cached_property
    def constant(self) -> complex:
        """The constant that `operator` lacks. If `normalised`, it damps all growth."""
        constant = self.operator.constant
        if self.hermitian:
            return constant.real
        return constant.real - 1j * self.bounds[1].imag if self.normalised else constant

    @property
    def whole_matrix(self) -> _data.Data | None:
        """The explicit matrix, if products use one in the whole space; or None."""
        form = self.space.system.fastest
        is_whole = self.space.dimension == form.shape[0]
        return form.data if is_whole and isinstance(form, Explicit) else None

    @cached_property
    def norm(self) -> float:
        """About the norm, found as cheaply as it can be."""
        if self.whole_matrix is not None:
            return _data.norm.one(self.whole_matrix)
        return sum(map(abs, self.bounds)) + abs(self.constant.imag)

    def angle(self, times: Array) -> float:
        """Return `norm` times the total time that a run covers."""
        with np.errstate(over="ignore"):
            angle = float(np.abs(np.diff(times)).sum()) * self.norm
        if not math.isfinite(angle):
            raise ValueError("The times, by the size of H, are too large for a float.")
        return angle


class Constant(Stepper):
    """A stepper that can go any distance in time in one step."""

    #: Whether it multiplies by phases, so that no drift adds up.
    _is_closed = False

    def __init__(self, H: Generator) -> None:
        self.H, self.space = H, H.space

    def allowed_drift(self, times: Array) -> float:
        return 1e-9 + 1e-14 * self.H.angle(times) * (not self._is_closed)

    def _after(self, rows: Array, step: float) -> Array:
        """Return the rows a time `step` later."""
        [rows] = self._states(rows, np.array([step]), False, no_tick)
        return rows

    def _states(
        self, rows: Array, elapsed: Array, kept: bool, tick: Tick
    ) -> Iterator[Array]:
        for step in np.diff(elapsed, prepend=0).tolist():
            rows = self._after(rows, step)
            tick(1 / len(elapsed))
            yield rows

    def step(
        self, rows: Array, now: float, end: float, tick: Tick
    ) -> tuple[float, Array]:
        if self.H.normalised:
            parts = math.ceil(abs(end - now) * self.rate(now) / MOST_CHANGE)
            end = now + (end - now) / parts if parts > 1 else end
        rows = self._after(rows, end - now)
        tick(abs(end - now))
        return end, rows

    def at_once(
        self, rows: Array, times: Array, kept: bool, tick: Tick
    ) -> Iterator[Array] | None:
        if self.H.normalised and self.rate(0):
            return None
        return self._states(rows, times[1:] - times[0], kept, tick)


def _rows_times(rows: Array, matrix: Array) -> Array:
    """Return rows @ matrix, without making a large real matrix complex."""
    if matrix.dtype.kind == "c" or len(matrix) <= _FEW_STATES:
        return rows @ matrix
    real, imaginary = np.split(np.vstack([rows.real, rows.imag]) @ matrix, 2)
    return real + 1j * imaginary


class Eigenstates(Constant):
    """The phases of the eigenstates of a Hermitian H."""

    route, working_vectors, _is_closed = "eigenstates", 4, True

    @property
    def _is_real(self) -> bool:
        return self.space.dimension <= _FEW_STATES or self.space.is_real

    def need(self, size: int, vectors: int) -> limits.Need:
        return limits.vectors(size, (2.5 if self._is_real else 5) * size)

    def seconds(self, vectors: int, times: Array) -> float:
        size = self.space.dimension
        solving = costs.dense(size, self._is_real, True) * (
            "_eigensystem" not in vars(self)
        )
        return solving + costs.DENSE_ENTRY * size**2 * vectors * (len(times) - 1)

    @cached_property
    def _eigensystem(self) -> tuple[Array, float, Array]:
        """The eigenvalues, the constant that they lack, and the states as columns."""
        matrix, constant, change = self.space.dense()
        energies, vectors = diagonalise(matrix, True, True)
        assert vectors is not None
        scale = self.space.system.fastest.true_size
        require_eigenpairs(matrix, energies, vectors, scale, True)
        return energies, constant.real, vectors if change is None else change @ vectors

    def _after(self, rows: Array, step: float) -> Array:
        energies, constant, vectors = self._eigensystem
        phases = np.exp(-1j * step * energies) * np.exp(-1j * step * constant)
        return _rows_times(_rows_times(rows.conj(), vectors).conj() * phases, vectors.T)

    def _states(
        self, rows: Array, elapsed: Array, kept: bool, tick: Tick
    ) -> Iterator[Array]:
        energies, constant, vectors = self._eigensystem
        start, count = (
            _rows_times(rows.conj(), vectors).conj(),
            _BATCH // rows.size or 1,
        )
        for first in range(0, len(elapsed), count):
            t = -1j * elapsed[first : first + count, None, None]
            turned = start * (np.exp(t * energies) * np.exp(t * constant))
            later = _rows_times(turned.reshape(-1, len(energies)), vectors.T)
            yield from later.reshape(turned.shape)
            tick(len(t) / len(elapsed))


class _Damped(Constant):
    """A stepper that takes an H that need not be Hermitian."""

    @cached_property
    def _spread(self) -> float:
        low, high = self.H.bounds
        return (high - low).imag

    def rate(self, t: float) -> float:
        return 0 if self.H.hermitian else self._spread

    def require_finish(self, times: Array) -> None:
        if self.H.normalised:
            require_few_products(np.ptp(times) * self.rate(0) / MOST_CHANGE)


class Exponential(_Damped):
    """A dense exponential, which equal steps share."""

    route, working_vectors = "exponential", 4
    _last: tuple[float, Array] | None = None

    def need(self, size: int, vectors: int) -> limits.Need:
        return limits.vectors(size, 10 * size)

    def seconds(self, vectors: int, times: Array) -> float:
        self.H.angle(times)
        size, steps, norm = self.space.dimension, np.diff(times), self.H.norm or 1
        before = self._last[0] if self._last else math.inf
        new = steps[np.abs(steps - np.append(before, steps[:-1])) * norm > _SAME_STEP]
        angle = float(np.abs(new).max(initial=0)) * norm
        applying = costs.DENSE_ENTRY * size**2 * vectors * len(steps)
        return len(new) * costs.exponential(size, angle) + applying

    @cached_property
    def _matrix(self) -> tuple[Array, float, float]:
        """The matrix of -iH on rows, the real constant that it lacks, and its norm."""
        H, size = self.H, self.space.dimension
        if H.whole_matrix is not None and size <= _FEW_STATES:
            matrix = H.whole_matrix.to_array()
            constant = float(matrix[0, 0].real)
            growth = 0.0
            if H.normalised:
                other = (matrix - matrix.conj().T) / 2j
                least, growth = np.linalg.eigvalsh(other)[[0, -1]].tolist()
                self._spread = growth - least
            matrix.flat[:: size + 1] -= constant + 1j * growth
        else:
            one, constant = np.eye(size, dtype=complex), H.constant.real
            matrix = H.operator @ one + 1j * H.constant.imag * one
        return -1j * matrix.T, constant, float(np.abs(matrix).sum(axis=0).max())

    def rate(self, t: float) -> float:
        # A small matrix finds its own spread.
        return super().rate(t) if self._matrix[2] else 0

    def _exponential(self, step: float) -> Array:
        """Return the matrix that takes rows a step further."""
        matrix, _, norm = self._matrix
        angle = abs(step) * norm
        halvings = max(math.frexp(angle)[1] - 8, 0) * self.H.conserving
        result = scipy.linalg.expm(math.ldexp(step, -halvings) * matrix)
        for left in range(halvings, 0, -1):
            last, result = result, result @ result
            # Once all has settled, squaring would only double the rounding.
            if np.linalg.norm(result - last, 1) <= _SETTLED * math.ldexp(angle, -left):
                break
        return result

    def _after(self, rows: Array, step: float) -> Array:
        matrix, constant, norm = self._matrix
        if not self._last or abs(step - self._last[0]) * norm > _SAME_STEP:
            self._last = step, self._exponential(step)
        known, exponential = self._last
        if abs(step - known) * norm > _SETTLED / 10:
            rows = rows + (step - known) * rows.dot(matrix)
        rows = rows.dot(exponential)
        return rows * np.exp(-1j * step * constant) if constant else rows


class Series(_Damped):
    """Chebyshev's series."""

    route = "series"

    def __init__(self, H: Generator) -> None:
        super().__init__(H)
        if H.hermitian:
            self.working_vectors = 4 if H.space.system.fastest.local else 6
        else:
            self.working_vectors = self.damped_vectors(H.space.dimension)

    @staticmethod
    def damped_vectors(size: int) -> int:
        """Return how many vectors of this size it holds, if H is not Hermitian."""
        return 2 + min(max(_SHARED_IF_DAMPED // size, 2), _MOST_SHARED - 2)

    @cached_property
    def _series(self) -> chebyshev.Chebyshev:
        H = self.H
        series = chebyshev.Chebyshev.within(
            H.operator.step, *H.bounds, H.constant, H.conserving
        )
        return replace(series, is_real=H.hermitian and H.operator.dtype.kind == "f")

    @property
    def energy(self) -> Step | None:  # type: ignore[override]
        return self._series.step if self.H.hermitian else None

    def products(self, times: Array) -> float:
        """Return about how many products it takes."""
        if not self.H.hermitian:
            self.H.angle(times)
            duration = float(np.abs(np.diff(times)).sum())
            return self._series.products(duration) + costs.OUTPUT_PRODUCTS * len(times)
        low, high = self.H.bounds
        with np.errstate(over="ignore"):
            return chebyshev.products((high - low).real / 2 * np.diff(times))

    def seconds(self, vectors: int, times: Array) -> float:
        return self.products(times) * self.space.product_seconds(vectors)

    def least_seconds(self, vectors: int, times: Array) -> float:
        return costs.series_floor(len(times))

    def require_finish(self, times: Array) -> None:
        require_few_products(self.products(times))

    def _states(
        self, rows: Array, elapsed: Array, kept: bool, tick: Tick
    ) -> Iterator[Array]:
        is_whole = self.space.dimension == self.space.system.size
        spare = _SPARE_AMPLITUDES // rows.size
        if not self.H.hermitian:
            shared = self.damped_vectors(rows.size) - 2
        elif len(rows) > 1 or (is_whole and self.space.is_matrix_free):
            shared = min(max(spare, 2), _MOST_SHARED)
        else:
            # A sector's vectors are small, and a long series serves many times best.
            room = min(limits.settings.memory_limit / 8, _SPARE_IN_A_SECTOR)
            spare = int(room / rows.nbytes) // 3
            least = _MOST_SHARED if self.space.stores_block else 2
            shared = min(max(2 * spare, least), 4 * _MOST_SHARED)
        if kept:
            shared = max(shared, _MOST_SHARED - 2 * (not self.H.hermitian))
        return self._series.states(rows, elapsed, shared, tick, max(spare, 2))
