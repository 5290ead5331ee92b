"""The interface between a subspace and a solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...base.arrays import Array

# Sets `out` to the image of the rows of `x`, plus `keep` (0 or ±1) times itself.
Step = Callable[[Array, Array, float], object]
# The same for columns, with any real `keep` for each. It returns each Re <x|out>.
ColumnStep = Callable[[Array, Array, Array], Array]

#: So many complex columns fill a cache line, and so share each fetch from memory.
COLUMNS = 4
_PIECE = 2**14


def real_dots(a: Array, b: Array) -> Array:
    """Return Re <a|b> for each column, without BLAS and its threads."""
    if a.shape[1] == 1:
        return np.einsum("i,i->", a.ravel().view(float), b.ravel().view(float))[None]
    sums = np.einsum("ij,ij->j", a.view(float), b.view(float))
    return sums.reshape(a.shape[1], -1).sum(axis=1)


class LinearMap(ABC):
    """A square operator A. The one that it stands for is A + `constant`.

    The constant is kept apart, so that it costs no digits.
    """

    size: int
    constant: complex
    #: Float if real rows have real images. Complex rows always serve.
    dtype: np.dtype
    #: How many columns it is best to give `column_step`.
    columns = 1

    @abstractmethod
    def step(self, factor: complex = 1, shift: complex = 0) -> Step:
        """Return the product with ``factor * (A - shift)``."""

    @abstractmethod
    def bounds(self, hermitian: bool) -> tuple[complex, complex]:
        """Return the lower left and upper right of a rectangle round all <x|A|x>."""

    def expect(self, products: float) -> None:  # noqa: B027
        """Take note that so many products will follow, which may repay compiling."""

    def column_step(self, factor: float, shift: float) -> ColumnStep:
        """Return what `step` does for a Hermitian A, on contiguous columns."""
        on_rows = self.step(factor, shift)

        def step(x: Array, out: Array, keep: Array) -> Array:
            out *= keep
            rows = np.ascontiguousarray(out.T)
            on_rows(np.ascontiguousarray(x.T), rows, 1)
            if out.shape[1] > 1:
                out[...] = rows.T
            return real_dots(x, out)

        return step

    def subtract(self, out: Array, x: Array, factors: Array) -> Array:
        """Take a real multiple of each column from `out`. Return its squared norms."""
        for first in range(0, self.size, _PIECE):
            out[first : first + _PIECE] -= factors * x[first : first + _PIECE]
        return real_dots(out, out)

    def __matmul__(self, x: Array) -> Array:
        """Return A times a vector, or times the columns of a matrix."""
        rows = np.ascontiguousarray(x.T, np.result_type(x, self.dtype))
        rows = rows.reshape(-1, self.size)
        images = np.empty_like(rows)
        self.step()(rows, images, 0)
        return images.T.reshape(x.shape)
