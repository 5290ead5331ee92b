"""Checking eigenvalues in the operator itself, whatever found them.

Each check takes one product at most. Its `scale` is about the norm of the operator.
"""

from typing import Any

import numpy as np
import scipy.linalg

from ...base.arrays import Array, Product
from ...base.doubts import TRUSTED, require_small

# The rows on which a vector is watched, if it is not kept.
_ROWS = 8


def _norm(x: Array) -> float:
    """Return the 2-norm of all entries, with no overflow and no threads."""
    blas = scipy.linalg.blas
    return (blas.dznrm2 if x.dtype.kind == "c" else blas.dnrm2)(x.ravel(order="K"))


def require_eigenpairs(
    matrix: Any | Product,
    values: Array,
    columns: Array,
    scale: float,
    hermitian: bool,
    allowed: float = TRUSTED,
) -> None:
    """Raise unless `columns` are unit eigenvectors, and orthogonal if `hermitian`.

    One sum of them, with uneven weights, stands for all.
    """
    if not len(values):
        return
    weights = 1.5 + np.cos(np.arange(len(values)) ** 2.0)
    weights /= _norm(weights)
    total, expected = (
        np.einsum("ij,j->i", columns, x) for x in (weights, weights * values)
    )
    image = matrix(total) if callable(matrix) else matrix @ total
    error = _norm(image - expected) / (max(scale, np.abs(values).max()) or 1)
    require_small(error, allowed, "An eigenvalue or its state")
    if hermitian:
        require_small(
            abs(_norm(total) - 1), 10 * TRUSTED, "The overlap of two eigenstates"
        )


def require_spectrum(
    matrix: Array, values: Array, scale: float, hermitian: bool
) -> None:
    """Raise unless the eigenvalues `values` give the trace and the norm of `matrix`."""
    error, size = abs(values.sum() - matrix.trace()), _norm(matrix)
    if hermitian:
        error += abs(_norm(values) - size)
    require_small(
        error / (max(scale, size) or 1), TRUSTED, "The sum of the eigenvalues"
    )


def require_kept(basis: Array, images: Array, block: Array, scale: float) -> None:
    """Raise unless an operator keeps the span of `basis`: images = basis @ block."""
    weights = np.cos(np.arange(len(block)) ** 2.0)
    error = _norm(images @ weights - basis @ (block @ weights)) / _norm(weights)
    require_small(error / (scale or 1), TRUSTED, "A subspace that H should keep")


class Witness:
    """A few rows of a Hermitian operator, which show the residual of a vector there.

    Only the vector's entries at the `places` are needed.
    """

    def __init__(self, product: Product, size: int, admitted: Product) -> None:
        generator, bra = np.random.default_rng(1), np.zeros((size, 1))
        bra[generator.integers(size, size=_ROWS), 0] = generator.uniform(1, 2, _ROWS)
        bra /= _norm(bra)
        image = product(bra := admitted(bra))
        self.places = np.flatnonzero(((bra != 0) | (image != 0)).any(axis=1))
        self._own, self._of_image = bra[self.places].conj(), image[self.places].conj()

    def _overlaps(self, bra: Array, entries: Array) -> Array:
        totals = (bra * entries).sum(axis=0)
        # Lanes have a bra each, and are symmetric only in the real part.
        return totals.real if bra.shape[1] > 1 else totals

    def own(self, entries: Array) -> Array:
        """Return <bra|x> for each column x, from its `entries` at the `places`."""
        return self._overlaps(self._own, entries)

    def of_image(self, entries: Array) -> Array:
        """Return <bra|A|x> in the same way."""
        return self._overlaps(self._of_image, entries)
