"""Operators that are known by their products with vectors, and sums of those."""

import functools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip.core.data import CSR

from ...base import checks, limits
from ...base.arrays import Array, Product
from ...base.caching import cached_property
from ...base.doubts import TRUSTED
from ...base.overflow import MAX_EXPONENT
from ...base.sites import with_fermions
from ...numerics.linear_algebra import probes, rounding
from ...numerics.sweeps.sums import is_finite, safe_norm
from ..convert import csr
from .base import NO_MATRIX, Explicit, Form, explicit, tolerance

_LARGE = 1e100
_AMPLITUDES_PER_PIECE = 2**20
# The logarithm of a condition number that can take rounding past what is trusted.
_ILL_CONDITIONED = 18.0


def warn_of_rounding(error: float, what: str, instead: str) -> None:
    """Warn of a relative error that matters."""
    if not error <= TRUSTED:
        size = f"about {error:.0e} of its size" if error < 0.1 else "all of its size"
        checks.warn(
            f"{what} is off by {size}: its factors are far from unitary, and magnify "
            f"rounding. {instead}"
        )


class Layers(Form):
    """A large operator that is known only by its products with vectors."""

    #: Whether it holds the propagator of a drive, whose products are slow.
    is_driven = False

    @cached_property
    def _is_plainly_unitary(self) -> bool:
        """Whether its factors are unitary, and random vectors would cost too much."""
        is_costly = self.is_driven or not limits.vectors(self.shape[0], 6).fits
        return is_costly and max(map(abs, self.log_gains or [1])) < 1e-15

    def counts_as_hermitian(self) -> bool:
        # Only a coincidence makes a unitary so.
        return not self._is_plainly_unitary and super().counts_as_hermitian()

    @property
    def has_room(self) -> bool:
        """Whether its matrix can be built within the memory limit."""
        return limits.sparse(self.entries, copies=3).fits

    def _probes(self, count: int) -> Array:
        what = "Testing the operator on random vectors"
        limits.require_vectors(self.shape[0], 3 * count, what, "Use fewer sites.")
        return probes.random_phases(count, self.shape[0])

    @cached_property
    def true_size(self) -> float:
        if self._is_plainly_unitary:
            return 1
        return float(np.abs(self._unchecked(self._probes(1))).max())

    def _unchecked(self, rows: Array) -> Array:
        """Return the product with `rows`, as `apply` does, but with no check."""
        return self.apply(rows)

    def _shaken(self) -> "Layers":
        """Return the same operator, with any gates changed by rounding."""
        return self

    @cached_property
    def _twin(self) -> Product:
        return self._shaken()._unchecked

    @property
    def is_small(self) -> bool:
        if not super().is_small:
            return False
        # A product with the matrix would have no check.
        least, most = self.log_gains or (0, 0)
        return most - least < _ILL_CONDITIONED

    def _checked(self, rows: Array, log_bound: float) -> Array:
        """Return the product, with a warning if rounding has spoilt it.

        `log_bound` is the logarithm of the product of the factors' norms.
        """
        images = self._unchecked(rows)
        # If no vector shrinks much, the bound needs no pass over these.
        if self.log_gains and rounding.bound(log_bound - self.log_gains[0]) <= TRUSTED:
            return images
        error = rounding.error_of(lambda: self._twin, rows, images, log_bound, TRUSTED)
        if error > TRUSTED and not self.log_gains:
            # The true image may be zero. Then a matrix too would leave its rounding.
            usual = 1e-4 * self.true_size * safe_norm(rows)
            error *= min(safe_norm(images) / (usual or 1), 1)
        instead = "Use fewer factors, or cancel some by hand."
        warn_of_rounding(error, "This product", instead)
        return images

    def plus(self, other: Form) -> Form | None:
        is_quick = self.is_small or (self.is_modest and not self.generators)
        return None if is_quick or other.shape != self.shape else Sum([self, other])

    def _finite(self, rows: Array, images: Array, instead: str) -> Array:
        """Return `images`, or raise if they have overflowed from finite `rows`."""
        if self.magnitude > _LARGE and not is_finite(images) and is_finite(rows):
            checks.exponent(math.inf, "The product", instead)
        return images

    def _again(self, rows: Array) -> Array:
        """Return the product from a second run, which rounds differently."""
        return rounding.second_run(self._twin, rows)

    def _columns(self, apply: Product) -> Iterator[tuple[int, Array]]:
        """Yield the matrix of `apply` in pieces: a first index, and columns as rows."""
        size = self.shape[0]
        step = min(max(_AMPLITUDES_PER_PIECE // size, 1), size)
        for first in range(0, size, step):
            units = np.eye(min(step, size - first), size, first, complex)
            yield first, apply(units)

    def build(self) -> CSR:
        return self._built(self.apply)

    def _built(self, apply: Product) -> CSR:
        limits.require_sparse(self.entries, "The operator's matrix", NO_MATRIX, 2)
        columns = sp.vstack([sp.csr_array(x) for _, x in self._columns(apply)])
        return csr(sp.csr_array(columns.T))

    def trace(self) -> complex:
        if self.entries > limits.MAX_INDEX:
            raise limits.Refusal(
                f"This trace takes one product for each of {self.shape[0]:,} "
                "states, which is too large a job. Average qutip.expect over a few "
                "random kets, or use fewer sites."
            )

        def total(apply: Product) -> complex:
            return complex(sum(np.trace(x, first) for first, x in self._columns(apply)))

        value, (middle, most) = total(self._unchecked), self._log_sizes
        # Large entries may cancel. A trace of 0 is judged beside a usual eigenvalue.
        size = max(abs(value), math.exp(min(middle, MAX_EXPONENT))) or 1
        if rounding.bound(most - math.log(size)) * self.shape[0] ** 0.5 > TRUSTED:
            error = abs(total(self._again) - value) / size
            warn_of_rounding(error, "The trace", "Cancel some factors by hand.")
        return value

    @property
    def _log_sizes(self) -> tuple[float, float]:
        """The logarithms of a typical eigenvalue, and of a bound on the norm."""
        least, most = self.log_gains or [math.log(self.magnitude or 1)] * 2
        return least / 2 + most / 2, most

    def element(self, row: int, column: int) -> complex:
        limits.require_vectors(self.shape[0], 2, "Finding an entry", "Use fewer sites.")
        return self.apply(np.eye(1, self.shape[0], column, complex))[0, row]

    @cached_property
    def _skewness(self) -> tuple[float, float]:
        """About the norm of a row of A - A†, and how much of that may be rounding."""
        pair = self._probes(2)
        images = self.product(pair)
        unit = float(np.abs(images).max()) or 1
        skew, noise = probes.skewness(pair.T, images.T / unit), 3e-13
        if noise < skew < TRUSTED:
            noise = max(noise, 10 * np.abs(self._again(pair) - images).max() / unit)
        return skew * unit, noise * unit

    def is_hermitian(self, tol: float = -1) -> bool:
        if tol >= 0 and self.is_modest:
            return super().is_hermitian(tol)
        skew, noise = self._skewness
        return bool(skew <= max(tol, noise))

    def compare(self, other: Form, atol: float, rtol: float) -> bool | None:
        if self.is_modest or other.shape != self.shape:
            return None
        x = self._probes(1)
        mine, theirs = self.product(x), other.product(x)
        return bool(np.abs(mine - theirs).max() <= atol + rtol * np.abs(theirs).max())

    def is_zero(self, tol: float = -1) -> bool:
        if self.is_modest:
            return super().is_zero(tol)
        return self.magnitude <= tolerance(tol)

    def is_unitary(self) -> bool | None:
        if self._is_plainly_unitary:
            return True
        if self.is_modest:
            return None
        x = self._probes(1)
        error = self.adjoint().product(self.product(x)) - x
        return bool(np.abs(error).max() <= tolerance(-1) * np.abs(x).max())


class Sum(Layers):
    """A sum of forms, of which one or more have no matrix."""

    def __init__(self, parts: Sequence[Form]) -> None:
        flat = [x for each in parts for x in getattr(each, "summands", [each])]
        plain = [x for x in flat if not isinstance(x, Layers)]
        self.summands: list[Form] = [x for x in flat if isinstance(x, Layers)]
        self.summands += [functools.reduce(operator.add, plain)] if plain else []
        self.shape = flat[0].shape
        self.entries = min(sum(x.entries for x in flat), float(self.shape[0]) ** 2)
        known = [x.dims for x in flat]
        self.dims = with_fermions(known) or next(filter(None, known), None)

    @cached_property
    def magnitude(self) -> float:
        return sum(x.magnitude for x in self.summands)

    def build(self) -> CSR:
        limits.require_sparse(self.entries, "The operator's matrix", NO_MATRIX, 3)
        matrices = (Explicit(x.matrix()) for x in self.summands)
        return functools.reduce(operator.add, matrices).csr()

    @cached_property
    def _matrix(self) -> Form | None:
        return explicit(self.build(), self) if self.has_room else None

    def multiplied_out(self) -> Form:
        return self._matrix or self

    def stored(self) -> tuple[Any, ...]:
        return "sum data", [x.stored() for x in self.summands]

    def scaled(self, factor: complex) -> Form:
        return Sum([x.scaled(factor) for x in self.summands])

    def conj(self) -> Form:
        return Sum([x.conj() for x in self.summands])

    def transpose(self) -> Form:
        return Sum([x.transpose() for x in self.summands])

    def plus(self, other: Form) -> Form | None:
        return Sum([self, other]) if other.shape == self.shape else None

    @property
    def product_copies(self) -> float:
        return 1 + max(x.product_copies for x in self.summands)

    def apply(self, rows: Array) -> Array:
        images = (x.apply(rows) for x in self.summands)
        return np.ascontiguousarray(functools.reduce(operator.iadd, images))

    def trace(self) -> complex:
        return sum(x.trace() for x in self.summands)
