"""The type of the arrays that kernels take, and what all kernels do with them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[Any]
# An operator, known by what it does to vectors.
Product = Callable[[Array], Array]

# Eigenvalues, and their eigenvectors if those were asked for.
Eigenpairs = tuple[Array, Array | None]
AMPLITUDE_BYTES = 16


def empty(*shape: int) -> Array:
    """Return a complex array that starts on a cache line, as AVX-512 wants."""
    size = 2 * math.prod(shape)
    raw = np.empty(size + 8)
    start = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[start : start + size].view(complex).reshape(shape)


def empty_like(columns: Array) -> Array:
    """Return an array of the shape, type and order of `columns`; aligned if complex."""
    if columns.dtype.kind == "f":
        return np.empty_like(columns)
    is_fortran = columns.flags.f_contiguous
    return empty(*columns.shape[::-1]).T if is_fortran else empty(*columns.shape)


def cancelling_sum(a: Any, b: Any) -> Array:
    """Return a + b, with exact zeros where only the rounding of the two is left."""
    total = a + b
    noise = 4 * np.finfo(float).eps * np.minimum(np.abs(a), np.abs(b))
    return np.where(np.abs(total) <= noise, 0, total)


def with_int32(matrix: sp.csr_array) -> sp.csr_array:
    """Return a matrix with the 32-bit indices that SciPy's graphs and factors need."""
    indices = (x.astype(np.int32, copy=False) for x in (matrix.indices, matrix.indptr))
    return type(matrix)((matrix.data, *indices), matrix.shape)
