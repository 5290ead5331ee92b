"""The product with a run of sparse rows. Importing this module imports Numba.

Each product sets `out` to ``factor * (rows @ x + diagonal * x[first:]) + keep * out``.
"""

import numpy as np

from ..arrays import Array
from ..sweeps.jit import jit
from .registers import filled, fused, plus_i_times, read, write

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
    # Four sums that do not wait for each other are faster than one complex sum.
    for row in range(len(out)):
        rr = ri = ir = ii = 0.0
        for entry in range(np.uintp(ends[row]), np.uintp(ends[row + 1])):
            value, amplitude = values[entry], x[np.uintp(columns[entry])]
            rr, ri = rr + value.real * amplitude.real, ri + value.real * amplitude.imag
            ir, ii = ir + value.imag * amplitude.real, ii + value.imag * amplitude.imag
        total = complex(rr - ii, ri + ir) + diagonal[row] * x[np.uintp(first + row)]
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
        own, imaginary = read(x, first + row), zero
        total = fused(zero, filled(diagonal[row]), own)
        entries = range(np.uintp(ends[row]), np.uintp(ends[row + 1]))
        if is_complex:
            for entry in entries:
                line, at = read(x, columns[entry]), entry + entry
                total = fused(total, filled(values[at]), line)
                imaginary = fused(imaginary, filled(values[at + np.uintp(1)]), line)
            total = plus_i_times(total, imaginary)
        else:
            for entry in entries:
                total = fused(total, filled(values[entry]), read(x, columns[entry]))
        kept = fused(zero, read(keep, 0), read(out, first + row))
        total = fused(kept, filled(factor), total)
        write(out, first + row, total)
        sums = fused(sums, own, total)
    write(dots, 0, sums)


@jit("void(f8[::1], f8[::1], f8[::1], i8, i8, f8[::1])")
def column_sum(
    out: Array, x: Array, factors: Array, first: int, stop: int, squares: Array
) -> None:
    """Add multiples of some rows of `x` to `out`, and sum the squares of the result."""
    sums = filled(0.0)
    for row in range(first, stop):
        total = fused(read(out, row), read(factors, 0), read(x, row))
        write(out, row, total)
        sums = fused(sums, total, total)
    write(squares, 0, sums)
