"""The product with a run of sparse rows. Importing this module imports Numba.

Each loop sets `out` to ``factor * (rows @ x + diagonal * x[first:]) + keep * out``.
"""

import numba
import numpy as np

from ..arrays import Array
from ..sweeps.jit import jit

_SIGNATURE = (
    "void(i4[::1], i4[::1], {0}[::1], {1}[::1], i8, {1}, {1}[::1], f8, {1}[::1])"
)


@numba.njit(inline="always")
def _product(
    ends: Array,
    columns: Array,
    values: Array,
    diagonal: Array,
    first: int,
    factor: complex,
    x: Array,
    keep: float,
    out: Array,
) -> None:
    for row in range(len(out)):
        total = diagonal[row] * x[np.uintp(first + row)]
        for entry in range(np.uintp(ends[row]), np.uintp(ends[row + 1])):
            total += values[entry] * x[np.uintp(columns[entry])]
        out[row] = factor * total + keep * out[row] if keep else factor * total


@jit(_SIGNATURE.format("f8", "f8"))
def _real(
    ends: Array,
    columns: Array,
    values: Array,
    diagonal: Array,
    first: int,
    factor: float,
    x: Array,
    keep: float,
    out: Array,
) -> None:
    _product(ends, columns, values, diagonal, first, factor, x, keep, out)


@jit(_SIGNATURE.format("c16", "c16"))
def _complex(
    ends: Array,
    columns: Array,
    values: Array,
    diagonal: Array,
    first: int,
    factor: complex,
    x: Array,
    keep: float,
    out: Array,
) -> None:
    _product(ends, columns, values, diagonal, first, factor, x, keep, out)


@jit(_SIGNATURE.format("f8", "c16"))
def _real_on_complex(
    ends: Array,
    columns: Array,
    values: Array,
    diagonal: Array,
    first: int,
    factor: complex,
    x: Array,
    keep: float,
    out: Array,
) -> None:
    # Numba would make each value complex, and so double the arithmetic.
    for row in range(len(out)):
        real = imaginary = 0.0
        for entry in range(np.uintp(ends[row]), np.uintp(ends[row + 1])):
            amplitude = x[np.uintp(columns[entry])]
            real += values[entry] * amplitude.real
            imaginary += values[entry] * amplitude.imag
        total = complex(real, imaginary) + diagonal[row] * x[np.uintp(first + row)]
        out[row] = factor * total + keep * out[row] if keep else factor * total


#: By the kinds of the matrix and of the vector.
PRODUCTS = {("f", "f"): _real, ("c", "c"): _complex, ("f", "c"): _real_on_complex}
