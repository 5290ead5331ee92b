"""The product with a run of sparse rows. Importing this module imports Numba.

Each product sets `out` to ``factor * (rows @ x + diagonal * x[first:]) + keep * out``.
"""

from typing import Any

import numba
import numpy as np

from ...base.arrays import Array
from ...base.jit import jit
from ..sweeps.simd import as_complex, fused, of_width, store, times_i
from .base import COLUMNS

# A row has one amplitude of each column, and fills a cache line.
filled, load = of_width(COLUMNS)
filled_one, load_one = of_width(1)
_FLOATS = 2 * COLUMNS

_SIGNATURE = (
    "void(i4[::1], i4[::1], {0}[::1], {1}[::1], i8, {1}, {1}[::1], f8, {1}[::1])"
)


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
    for row in range(len(out)):
        total = diagonal[row] * x[np.uintp(first + row)]
        for entry in range(np.uintp(ends[row]), np.uintp(ends[row + 1])):
            total += values[entry] * x[np.uintp(columns[entry])]
        out[row] = factor * total + keep * out[row] if keep else factor * total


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
    # The two parts of a value each scale a whole amplitude, in one register.
    entries, floats = values.view(np.float64), x.view(np.float64)
    for row in range(len(out)):
        real = imaginary = filled_one(0.0)
        for entry in range(np.uintp(ends[row]), np.uintp(ends[row + 1])):
            amplitude, at = load_one(floats, 2 * columns[entry]), entry + entry
            real = fused(real, filled_one(entries[at]), amplitude)
            imaginary = fused(
                imaginary, filled_one(entries[at + np.uintp(1)]), amplitude
            )
        total = as_complex(fused(real, filled_one(1.0), times_i(imaginary)))
        total += diagonal[row] * x[np.uintp(first + row)]
        out[row] = factor * total + keep * out[row] if keep else factor * total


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


@numba.njit(inline="always")
def _with_row(
    total: Any,
    first: int,
    stop: int,
    columns: Array,
    values: Array,
    is_complex: bool,
    x: Array,
) -> Any:
    """Return `total` plus the entries `first` to `stop`, each times its line of x."""
    imaginary = filled(0.0)
    if not is_complex:
        for entry in range(np.uintp(first), np.uintp(stop)):
            line = load(x, _FLOATS * columns[entry])
            total = fused(total, filled(values[entry]), line)
    else:
        for entry in range(np.uintp(first), np.uintp(stop)):
            line, at = load(x, _FLOATS * columns[entry]), entry + entry
            total = fused(total, filled(values[at]), line)
            imaginary = fused(imaginary, filled(values[at + np.uintp(1)]), line)
        total = fused(total, filled(1.0), times_i(imaginary))
    return total


@jit("void(i4[::1], i4[::1], f8[::1], b1, f8[::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def clenshaw(
    ends: Array,
    columns: Array,
    values: Array,
    is_complex: bool,
    diagonal: Array,
    weights: Array,
    x: Array,
    last: Array,
    before: Array,
) -> None:
    """For each weight, set `before` to weight · x + A last - before. Then swap."""
    zero, minus = filled(0.0), filled(-1.0)
    for weight in weights:
        factor = filled(weight)
        for row in range(len(diagonal)):
            at = _FLOATS * row
            total = fused(fused(zero, minus, load(before, at)), factor, load(x, at))
            total = fused(total, filled(diagonal[row]), load(last, at))
            first, stop = ends[row], ends[row + 1]
            total = _with_row(total, first, stop, columns, values, is_complex, last)
            store(before, at, total)
        last, before = before, last


@jit(
    "void(i4[::1], i4[::1], f8[::1], b1, f8[::1], i8, f8, f8[::1], f8[::1], f8[::1], "
    "f8[::1])"
)
def column_product(
    ends: Array,
    columns: Array,
    values: Array,
    is_complex: bool,
    diagonal: Array,
    first: int,
    factor: float,
    x: Array,
    keep: Array,
    out: Array,
    dots: Array,
) -> None:
    """Multiply several columns, as floats, and put the sums of x · out in `dots`."""
    zero = sums = filled(0.0)
    for row in range(len(diagonal)):
        own = load(x, _FLOATS * (first + row))
        total = fused(zero, filled(diagonal[row]), own)
        total = _with_row(
            total, ends[row], ends[row + 1], columns, values, is_complex, x
        )
        kept = fused(zero, load(keep, 0), load(out, _FLOATS * (first + row)))
        total = fused(kept, filled(factor), total)
        store(out, _FLOATS * (first + row), total)
        sums = fused(sums, own, total)
    store(dots, 0, sums)


@jit("void(f8[::1], f8[::1], f8[::1], i8, i8, f8[::1])")
def column_sum(
    out: Array, x: Array, factors: Array, first: int, stop: int, squares: Array
) -> None:
    """Add multiples of some rows of `x` to `out`, and sum the squares of the result."""
    sums = filled(0.0)
    for row in range(first, stop):
        total = fused(
            load(out, _FLOATS * row), load(factors, 0), load(x, _FLOATS * row)
        )
        store(out, _FLOATS * row, total)
        sums = fused(sums, total, total)
    store(squares, 0, sums)
