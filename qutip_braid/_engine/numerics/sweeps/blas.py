"""The stages of a tile in NumPy: BLAS for a dense matrix, SciPy for a sparse one."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.cyclic import divisors
from ...base.sites import Sites

# Takes a tile and a spare one, and returns the image of the first.
Step = Callable[[Array, Array], Array]

# OpenBLAS starts threads of its own, which would fight ours, above these m·n·k.
_SERIAL_GEMM = {"f": 2**18, "c": 2**15}


@functools.lru_cache(maxsize=256)
def largest_divisor(length: int, limit: int) -> int:
    """Return the largest divisor of `length` that is at most `limit`."""
    return max(divisor for divisor in divisors(length) if divisor <= limit)


def serial_piece(length: int, matrix: Array) -> int:
    """Return the divisor of `length` that gives the longest serial BLAS call."""
    limit = _SERIAL_GEMM[matrix.dtype.kind] // matrix.size
    # A call with very few columns spends its time on copying the matrix.
    return largest_divisor(length, limit if limit >= 8 else 64)


def multiply(matrix: Array, source: Array, target: Array, after: int) -> Array:
    """Apply `matrix` to the index that has `after` contiguous amplitudes below it."""
    # A real matrix treats the real and imaginary parts as one more, last, index.
    columns = after * 16 // matrix.itemsize
    width = serial_piece(columns, matrix)
    shape = (-1, len(matrix), columns // width, width)
    old = source.view(matrix.dtype).reshape(shape).swapaxes(1, 2)
    new = target.view(matrix.dtype).reshape(shape).swapaxes(1, 2)
    np.matmul(matrix, old, new)
    return target


def _sparse_step(matrix: sp.csr_array) -> Step:
    data = matrix.data
    if data.real.any() and data.imag.any():
        return lambda tile, spare: matrix @ tile
    phase = 1j if data.imag.any() else 1
    values = (data / phase).real.copy()
    real = sp.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)

    def apply(tile: Array, spare: Array) -> Array:
        image = (real @ tile.view(float)).view(complex)
        return image if phase == 1 else np.multiply(image, phase, out=image)

    return apply


def step(window: Sites, sites: Sequence[int], matrix: Any) -> Step:
    """Return the step that applies `matrix` to some sites of a window."""
    if sp.issparse(matrix):
        return _sparse_step(matrix)
    gate = np.ascontiguousarray(matrix if matrix.imag.any() else matrix.real)
    width = window.length
    if list(sites) == list(range(sites[0], sites[-1] + 1)):
        below = window.count(range(sites[-1] + 1, width))
        return lambda tile, spare: multiply(gate, tile, spare, below * tile.shape[1])
    order = [*sites, *(axis for axis in range(width + 1) if axis not in sites)]

    def scattered(tile: Array, spare: Array) -> Array:
        shape, turned = (*window.sizes, -1), (*window.part(order[:-1]).sizes, -1)
        spare.reshape(turned)[...] = tile.reshape(shape).transpose(order)
        multiply(gate, spare, tile, tile.size // len(gate))
        spare.reshape(shape).transpose(order)[...] = tile.reshape(turned)
        return spare

    return scattered
