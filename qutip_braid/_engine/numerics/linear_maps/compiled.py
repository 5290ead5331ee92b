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
# Each of these adds ``values[at]`` times the amplitudes from ``x[place]`` on to `sums`.
_term = numba.njit(forceinline=True, error_model="numpy", _nrt=False)


@_term
def _real_term(sums: Any, values: Array, at: Any, x: Array, place: int) -> Any:
    return sums + values[at] * x[np.uintp(place)]


def _terms(filled: Any, load: Any) -> tuple[Any, Any]:
    """Return the terms with a real and with a complex value, for rows of one width."""

    def scaled(sums: Any, values: Array, at: Any, x: Array, place: int) -> Any:
        return fused(sums, filled(values[at]), load(x, place))

    def turned(sums: Any, values: Array, at: Any, x: Array, place: int) -> Any:
        a, b = values[at + at], values[at + at + np.uintp(1)]
        row = load(x, place)
        return fused(sums[0], filled(a), row), fused(sums[1], filled(b), row)

    return _term(scaled), _term(turned)


_scaled_term, _complex_term = _terms(filled_one, load_one)
_scaled_line, _complex_line = _terms(filled, load)


@_term
def _lanes_line(sums: Any, values: Array, at: Any, x: Array, place: int) -> Any:
    first, line = 2 * _FLOATS * np.intp(at), load(x, place)
    a, b = load(values, first), load(values, first + _FLOATS)
    return fused(sums[0], a, line), fused(sums[1], b, line)


@_inner
def _with_row(add: Any, sums: Any, piece: Any, row: int, x: Array, floats: int) -> Any:
    """Return `sums` with each entry of a row added. A state has some `floats` of `x`.

    There are three loops, as a test at each entry would double the time.
    """
    ends, columns, values, codes = piece
    first, stop = np.uintp(ends[row]), np.uintp(ends[row + 1])
    if not len(codes):
        for e in range(first, stop):
            sums = add(sums, values, e, x, floats * columns[e])
    elif len(x) * floats > _CACHED and ends[row + 1] + _AHEAD <= len(columns):
        for e in range(first, stop):
            _prefetch(x, floats * columns[e + np.uintp(_AHEAD)])
            sums = add(sums, values, np.uintp(codes[e]), x, floats * columns[e])
    else:
        for e in range(first, stop):
            sums = add(sums, values, np.uintp(codes[e]), x, floats * columns[e])
    return sums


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
    piece, dot = (ends, columns, values, codes), 0.0
    for row in range(len(out)):
        own = x[np.uintp(first + row)]
        total = _with_row(_real_term, diagonal[row] * own, piece, row, x, 1)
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
    piece = ends, columns, values.view(np.float64), codes
    floats, zeros, dot = x.view(np.float64), (filled_one(0.0), filled_one(0.0)), 0.0
    for row in range(len(out)):
        real, imaginary = _with_row(_complex_term, zeros, piece, row, floats, 2)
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
    piece, floats, dot = (ends, columns, values, codes), x.view(np.float64), 0.0
    for row in range(len(out)):
        both = _with_row(_scaled_term, filled_one(0.0), piece, row, floats, 2)
        own = x[np.uintp(first + row)]
        total = as_complex(both) + diagonal[row] * own
        out[row] = total = factor * total + keep * out[row] if keep else factor * total
        dot += own.real * total.real + own.imag * total.imag
    return dot


#: By the kinds of the matrix and of the vector.
PRODUCTS = {("f", "f"): _real, ("c", "c"): _complex, ("f", "c"): _real_on_complex}


@_inner
def _with_lines(total: Any, piece: Any, row: int, kind: int, x: Array) -> Any:
    """Return `total` plus each entry of a row times its line of `x`.

    `kind` is the number of floats in a value: 1 or 2 for a number, and two lines for
    the lanes of `lanes.py`.
    """
    if kind == 1:
        return _with_row(_scaled_line, total, piece, row, x, _FLOATS)
    sums = total, filled(0.0)
    if kind == 2:
        sums = _with_row(_complex_line, sums, piece, row, x, _FLOATS)
    else:
        sums = _with_row(_lanes_line, sums, piece, row, x, _FLOATS)
    return fused(sums[0], filled(1.0), times_i(sums[1]))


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
    zero, minus, piece = filled(0.0), filled(-1.0), (ends, columns, values, codes)
    for weight in weights:
        factor = filled(weight)
        for row in range(len(diagonal)):
            at = _FLOATS * row
            total = fused(fused(zero, minus, load(before, at)), factor, load(x, at))
            total = fused(total, filled(diagonal[row]), load(last, at))
            total = _with_lines(total, piece, row, kind, last)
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
    piece = ends, columns, values, codes
    for row in range(len(diagonal)):
        own = load(x, _FLOATS * (first + row))
        total = fused(zero, filled(diagonal[row]), own)
        total = _with_lines(total, piece, row, kind, x)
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
