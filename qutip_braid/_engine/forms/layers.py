"""Operators that are known by their products with vectors, such as any model's T."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from qutip.core.data import CSR

from .. import checks, limits
from ..arrays import Array
from ..convert import csr
from ..linear_algebra import probes
from ..sweeps.sums import is_finite
from .base import NO_MATRIX, Form, relative_tolerance, tolerance

_LARGE = 1e100
_AMPLITUDES_PER_PIECE = 2**20


class Layers(Form):
    """What is known of a large operator only by its products with vectors."""

    def _probes(self, count: int) -> Array:
        what = "Testing the operator on random vectors"
        limits.require_vectors(self.shape[0], 3 * count, what, "Use fewer sites.")
        return probes.random_phases(count, self.shape[0])

    def _finite(self, rows: Array, images: Array, instead: str) -> Array:
        """Return the images of some rows, unless they have overflowed."""
        if self.magnitude > _LARGE and not is_finite(images) and is_finite(rows):
            checks.exponent(math.inf, "The product", instead)
        return images

    def _columns(self) -> Iterator[tuple[int, Array]]:
        """Yield the first index of a few columns, and those as rows."""
        size = self.shape[0]
        step = min(max(_AMPLITUDES_PER_PIECE // size, 1), size)
        for first in range(0, size, step):
            units = np.eye(min(step, size - first), size, first, complex)
            yield first, self.apply(units)

    def build(self) -> CSR:
        limits.require_sparse(self.entries, "The operator's matrix", NO_MATRIX, 2)
        columns = sp.vstack([sp.csr_array(x) for _, x in self._columns()])
        return csr(sp.csr_array(columns.T))

    def trace(self) -> complex:
        if self.entries > limits.MAX_INDEX:
            raise MemoryError(
                f"This trace takes one product for each of {self.shape[0]:,} "
                "states, which is too large a job. Average qutip.expect over a few "
                "random kets, or use fewer sites."
            )
        return complex(sum(np.trace(x, first) for first, x in self._columns()))

    def element(self, row: int, column: int) -> complex:
        limits.require_vectors(self.shape[0], 2, "Finding an entry", "Use fewer sites.")
        return self.apply(np.eye(1, self.shape[0], column, complex))[0, row]

    def is_hermitian(self, tol: float = -1) -> bool:
        if self.is_modest:
            tol = relative_tolerance(self.magnitude) if tol < 0 else tol
            return super().is_hermitian(tol)
        pair = self._probes(2)
        return probes.is_hermitian(pair.T, self.product(pair).T)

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
        if self.is_modest:
            return None
        x = self._probes(1)
        error = self.adjoint().product(self.product(x)) - x
        return bool(np.abs(error).max() <= tolerance(-1) * np.abs(x).max())
