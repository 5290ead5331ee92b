"""The interface between a subspace and a solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..arrays import Array

# Sets `out` to the image of the rows of `x`, plus `keep` (0 or ±1) times itself.
Step = Callable[[Array, Array, float], object]


class LinearMap(ABC):
    """A square operator A. The one that it stands for is A + `constant`.

    The constant is kept apart, so that it costs no digits.
    """

    size: int
    constant: complex
    #: Float if real rows have real images. Complex rows always serve.
    dtype: np.dtype

    @abstractmethod
    def step(self, factor: complex = 1, shift: complex = 0) -> Step:
        """Return the product with ``factor * (A - shift)``."""

    @abstractmethod
    def bounds(self, hermitian: bool) -> tuple[complex, complex]:
        """Return the lower left and upper right of a rectangle round all <x|A|x>."""

    def __matmul__(self, x: Array) -> Array:
        """Return A times a vector, or times the columns of a matrix."""
        rows = np.ascontiguousarray(x.T, np.result_type(x, self.dtype))
        rows = rows.reshape(-1, self.size)
        images = np.empty_like(rows)
        self.step()(rows, images, 0)
        return images.T.reshape(x.shape)
