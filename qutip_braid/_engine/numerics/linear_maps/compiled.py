"""The product with a run of sparse rows. Importing this module imports Numba.

Each product sets `out` to ``factor * (rows @ x + diagonal * x[first:]) + keep * out``,
and gives Re <x|out>. Its first four arguments are a `Piece`.
"""

from typing import Any

import numba
import numpy as np

from ...base.arrays import Array
from ...base.jit import jit
from ..sweeps.simd import as_complex, fused, of_width, prefetcher, store, times_i
from .base import COLUMNS

# A row has one amplitude of each column, and fills a cache line.
filled, load = of_width(COLUMNS)
filled_one, load_one = of_width(1)
_FLOATS = 2 * COLUMNS
_prefetch = prefetcher(1, 2)
# A vector of more floats than this is fetched from afar, so many entries early. The
# more floats an entry takes, the less a hint adds to its work, and the sooner it pays.
_CACHED, _AHEAD = 2**19, 256

_PIECE = "i4[::1], i4[::1], {0}[::1], u2[::1]"
_SIGNATURE = f"f8({_PIECE}, " + "{1}[::1], i8, {1}, {1}[::1], f8, {1}[::1])"
_inner = numba.njit(inline="always")


@_inner
def _place(codes: Array, entry: Any) -> Any:
    """Return where the value of an entry is."""
    return np.uintp(codes[entry]) if len(codes) else entry


@_inner
def _is_far(columns: Array, stop: int, x: Array, floats: int) -> bool:
    """Return whether a row that ends at `stop` should look ahead.

    A state has some `floats` of `x`.
    """
    return len(x) * floats > _CACHED and stop + _AHEAD <= len(columns)


@_inner
def _look_ahead(columns: Array, entry: Any, x: Array, floats: int) -> None:
    """Start to fetch what a later entry needs."""
    _prefetch(x, floats * columns[entry + np.uintp(_AHEAD)])


@jit(_SIGNATURE.format("f8", "f8"))
def _real(
    ends: Array,
    columns: Array,
    values: Array,
    codes: Array,
    diagonal: Array,
    first: int,
    factor: float,
    x: Array,
    keep: float,
    out: Array,
) -> float:
    dot = 0.0
    for row in range(len(out)):
        own = x[np.uintp(first + row)]
        total = diagonal[row] * own
        is_far = _is_far(columns, ends[row + 1], x, 1)
        for entry in range(np.uintp(ends[row]), np.uintp(ends[row + 1])):
            if is_far:
                _look_ahead(columns, entry, x, 1)
            total += values[_place(codes, entry)] * x[np.uintp(columns[entry])]
        out[row] = total = factor * total + keep * out[row] if keep else factor * total
        dot += own * total
    return dot


@jit(_SIGNATURE.format("c16", "c16"))
def _complex(
    ends: Array,
    columns: Array,
    values: Array,
    codes: Array,
    diagonal: Array,
    first: int,
    factor: complex,
    x: Array,
    keep: float,
    out: Array,
) -> float:
    # The two parts of a value each scale a whole amplitude, in one register.
    parts, floats, dot = values.view(np.float64), x.view(np.float64), 0.0
    for row in range(len(out)):
        real = imaginary = filled_one(0.0)
        is_far = _is_far(columns, ends[row + 1], floats, 2)
        for entry in range(np.uintp(ends[row]), np.uintp(ends[row + 1])):
            if is_far:
                _look_ahead(columns, entry, floats, 2)
            amplitude = load_one(floats, 2 * columns[entry])
            at = np.uintp(2) * _place(codes, entry)
            real = fused(real, filled_one(parts[at]), amplitude)
            imaginary = fused(imaginary, filled_one(parts[at + np.uintp(1)]), amplitude)
        own = x[np.uintp(first + row)]
        total = as_complex(fused(real, filled_one(1.0), times_i(imaginary)))
        total += diagonal[row] * own
        out[row] = total = factor * total + keep * out[row] if keep else factor * total
        dot += own.real * total.real + own.imag * total.imag
    return dot


@jit(_SIGNATURE.format("f8", "c16"))
def _real_on_complex(
    ends: Array,
    columns: Array,
    values: Array,
    codes: Array,
    diagonal: Array,
    first: int,
    factor: complex,
    x: Array,
    keep: float,
    out: Array,
) -> float:
    # Numba would make each value complex, and so double the arithmetic.
    floats, dot = x.view(np.float64), 0.0
    for row in range(len(out)):
        both = filled_one(0.0)
        is_far = _is_far(columns, ends[row + 1], floats, 2)
        for entry in range(np.uintp(ends[row]), np.uintp(ends[row + 1])):
            if is_far:
                _look_ahead(columns, entry, floats, 2)
            amplitude = load_one(floats, 2 * columns[entry])
            both = fused(both, filled_one(values[_place(codes, entry)]), amplitude)
        own = x[np.uintp(first + row)]
        total = as_complex(both) + diagonal[row] * own
        out[row] = total = factor * total + keep * out[row] if keep else factor * total
        dot += own.real * total.real + own.imag * total.imag
    return dot


#: By the kinds of the matrix and of the vector.
PRODUCTS = {("f", "f"): _real, ("c", "c"): _complex, ("f", "c"): _real_on_complex}


@_inner
def _with_row(
    total: Any, first: int, stop: int, entries: Any, kind: int, x: Array
) -> Any:
    """Return `total` plus each of some `entries` times its line of `x`.

    `kind` is the number of floats in a value: 1 or 2 for a number, and two lines for
    the lanes of `lanes.py`.
    """
    (columns, values, codes), turned = entries, filled(0.0)
    is_far = _is_far(columns, stop, x, _FLOATS)
    if kind == 1:
        for entry in range(np.uintp(first), np.uintp(stop)):
            if is_far:
                _look_ahead(columns, entry, x, _FLOATS)
            line = load(x, _FLOATS * columns[entry])
            total = fused(total, filled(values[_place(codes, entry)]), line)
    elif kind == 2:
        for entry in range(np.uintp(first), np.uintp(stop)):
            if is_far:
                _look_ahead(columns, entry, x, _FLOATS)
            line = load(x, _FLOATS * columns[entry])
            at = np.uintp(2) * _place(codes, entry)
            total = fused(total, filled(values[at]), line)
            turned = fused(turned, filled(values[at + np.uintp(1)]), line)
    else:
        for entry in range(np.uintp(first), np.uintp(stop)):
            if is_far:
                _look_ahead(columns, entry, x, _FLOATS)
            line, place = load(x, _FLOATS * columns[entry]), 2 * _FLOATS * codes[entry]
            total = fused(total, load(values, place), line)
            turned = fused(turned, load(values, place + _FLOATS), line)
    return total if kind == 1 else fused(total, filled(1.0), times_i(turned))


@jit(f"void({_PIECE.format('f8')}, i8, f8[::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def clenshaw(
    ends: Array,
    columns: Array,
    values: Array,
    codes: Array,
    kind: int,
    diagonal: Array,
    weights: Array,
    x: Array,
    last: Array,
    before: Array,
) -> None:
    """For each weight, set `before` to weight · x + A last - before. Then swap."""
    zero, minus, entries = filled(0.0), filled(-1.0), (columns, values, codes)
    for weight in weights:
        factor = filled(weight)
        for row in range(len(diagonal)):
            at = _FLOATS * row
            total = fused(fused(zero, minus, load(before, at)), factor, load(x, at))
            total = fused(total, filled(diagonal[row]), load(last, at))
            total = _with_row(total, ends[row], ends[row + 1], entries, kind, last)
            store(before, at, total)
        last, before = before, last


@jit(
    f"void({_PIECE.format('f8')}, i8, f8[::1], i8, f8, f8[::1], f8[::1], f8[::1], "
    "f8[::1])"
)
def column_product(
    ends: Array,
    columns: Array,
    values: Array,
    codes: Array,
    kind: int,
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
    entries = columns, values, codes
    for row in range(len(diagonal)):
        own = load(x, _FLOATS * (first + row))
        total = fused(zero, filled(diagonal[row]), own)
        total = _with_row(total, ends[row], ends[row + 1], entries, kind, x)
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
