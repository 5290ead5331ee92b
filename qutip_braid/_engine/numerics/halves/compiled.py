"""The product of `product.py`, compiled. Importing this module imports Numba.

A *strip* is as many rows of one block as give `WIDTH` floats in each column. The right
half acts on a transposed copy of a strip, and the left half on whole rows. So every sum
runs over contiguous floats, in registers.

A value is one float, or two if `parts` is 2. An amplitude is `unit` floats.
"""

from typing import Any

import numba
import numpy as np

from ...base.arrays import Array
from ...base.jit import jit
from ..sweeps.simd import fused, of_width, shuffle, store, times_i
from .product import CHUNK, WIDTH

filled, load = of_width(WIDTH // 2)
filled_four, load_four = of_width(2)
_evens, _odds = shuffle([0, 4, 2, 6]), shuffle([1, 5, 3, 7])
_fronts, _backs = shuffle([0, 1, 4, 5]), shuffle([2, 3, 6, 7])

_inner = numba.njit(inline="always")
_part = numba.njit(nogil=True, error_model="numpy", _nrt=False)


@_inner
def _transposed(a: Any, b: Any, c: Any, d: Any) -> Any:
    p, q, r, s = _evens(a, b), _odds(a, b), _evens(c, d), _odds(c, d)
    return _fronts(p, r), _fronts(q, s), _backs(p, r), _backs(q, s)


@_part
def _take_in(x: Array, at: Array, width: int, unit: int, strip: Array) -> None:
    """Set `strip` to the transpose of the rows that start `at` some floats of `x`."""
    whole = width * unit // 4 * 4
    for first in range(0, whole, CHUNK):
        for j in range(0, len(at), 4 // unit):
            u, v = at[j], at[j + 1]
            if unit == 1:
                y, z = at[j + 2], at[j + 3]
                for k in range(first, min(first + CHUNK, whole), 4):
                    a, b = load_four(x, u + k), load_four(x, v + k)
                    rows = _transposed(a, b, load_four(x, y + k), load_four(x, z + k))
                    store(strip, WIDTH * k + j, rows[0])
                    store(strip, WIDTH * (k + 1) + j, rows[1])
                    store(strip, WIDTH * (k + 2) + j, rows[2])
                    store(strip, WIDTH * (k + 3) + j, rows[3])
            else:
                for k in range(first, min(first + CHUNK, whole), 4):
                    a, b = load_four(x, u + k), load_four(x, v + k)
                    store(strip, WIDTH // 2 * k + 2 * j, _fronts(a, b))
                    store(strip, WIDTH // 2 * (k + 2) + 2 * j, _backs(a, b))
    for r in range(whole // unit, width):
        for j in range(len(at)):
            for k in range(unit):
                strip[WIDTH * r + unit * j + k] = x[at[j] + unit * r + k]


@_inner
def _put(out: Array, at: int, keep: float, row: Any) -> None:
    store(out, at, fused(row, filled_four(keep), load_four(out, at)) if keep else row)


@_part
def _give_out(
    sums: Array, count: int, unit: int, at: Array, first: int, keep: float, out: Array
) -> None:
    """Set `count` columns of some rows to `keep` times themselves plus `sums`ᵀ."""
    whole, rows = count * unit // 4 * 4, len(at) * unit // 4 * 4 // unit
    for j in range(0, rows, 4 // unit):
        u, v = at[j] + unit * first, at[j + 1] + unit * first
        if unit == 1:
            y, z = at[j + 2] + first, at[j + 3] + first
            for k in range(0, whole, 4):
                here = WIDTH * k + j
                lines = _transposed(
                    load_four(sums, here),
                    load_four(sums, here + WIDTH),
                    load_four(sums, here + 2 * WIDTH),
                    load_four(sums, here + 3 * WIDTH),
                )
                _put(out, u + k, keep, lines[0])
                _put(out, v + k, keep, lines[1])
                _put(out, y + k, keep, lines[2])
                _put(out, z + k, keep, lines[3])
        else:
            for k in range(0, whole, 4):
                here = WIDTH // 2 * k + 2 * j
                a, b = load_four(sums, here), load_four(sums, here + WIDTH)
                _put(out, u + k, keep, _fronts(a, b))
                _put(out, v + k, keep, _backs(a, b))
    for j in range(len(at)):
        for r in range(whole // unit if j < rows else 0, count):
            for k in range(unit):
                place, value = (
                    at[j] + unit * (first + r) + k,
                    sums[WIDTH * r + unit * j + k],
                )
                out[place] = value + keep * out[place] if keep else value


@_part
def _right(
    right: Any,
    diagonals: Array,
    factors: Array,
    parts: int,
    base: int,
    columns: range,
    strip: Array,
    sums: Array,
) -> None:
    """Set `sums` to the right half and the diagonal, on some `columns` of a strip."""
    ends, sources, values = right
    zero, count = filled(0.0), len(factors) // WIDTH
    for r in columns:
        own, row = load(strip, WIDTH * r), np.uintp(base + r)
        first, stop = np.uintp(ends[row]), np.uintp(ends[row + np.uintp(1)])
        at, real = np.uintp(parts * count) * row, zero
        if parts == 1:
            for k in range(count):
                real = fused(
                    real, filled(diagonals[at + np.uintp(k)]), load(factors, WIDTH * k)
                )
            total = fused(zero, real, own)
            for e in range(first, stop):
                total = fused(total, filled(values[e]), load(strip, WIDTH * sources[e]))
        else:
            turned = zero
            for k in range(count):
                line, place = load(factors, WIDTH * k), at + np.uintp(2 * k)
                real = fused(real, filled(diagonals[place]), line)
                turned = fused(turned, filled(diagonals[place + np.uintp(1)]), line)
            total, turned = fused(zero, real, own), fused(zero, turned, own)
            for e in range(first, stop):
                line = load(strip, WIDTH * sources[e])
                total = fused(total, filled(values[e + e]), line)
                turned = fused(turned, filled(values[e + e + np.uintp(1)]), line)
            total = fused(total, filled(1.0), times_i(turned))
        store(sums, WIDTH * (r - columns.start), total)


@_part
def _across(
    links: Any, across: Any, parts: int, row: int, unit: int, x: Array, image: Array
) -> None:
    """Add the terms that cross the cut to the `image` of one row."""
    (ends, sources, spans), (targets, columns, values) = links, across
    one = np.uintp(1)
    for link in range(ends[row], ends[row + 1]):
        source = x[unit * sources[link] :]
        entries = range(np.uintp(spans[link, 0]), np.uintp(spans[link, 1]))
        if unit == 1:
            for e in entries:
                image[np.uintp(targets[e])] += values[e] * source[np.uintp(columns[e])]
            continue
        for e in entries:
            to, of = np.uintp(2 * targets[e]), np.uintp(2 * columns[e])
            a, b = source[of], source[of + one]
            if parts == 1:
                image[to] += values[e] * a
                image[to + one] += values[e] * b
            else:
                image[to] += values[e + e] * a - values[e + e + one] * b
                image[to + one] += values[e + e] * b + values[e + e + one] * a


@_part
def _left(
    left: Any,
    parts: int,
    row: int,
    unit: int,
    x: Array,
    start: int,
    image: Array,
    dots: Array,
) -> None:
    """Add the left half to the `image` of one row, and x · image to `dots`."""
    ends, sources, values = left
    first, stop = np.uintp(ends[row]), np.uintp(ends[row + 1])
    whole, sums = len(image) // WIDTH * WIDTH, load(dots, 0)
    for k in range(0, whole, WIDTH):
        total = load(image, k)
        if parts == 1:
            for e in range(first, stop):
                total = fused(total, filled(values[e]), load(x, unit * sources[e] + k))
        else:
            turned = filled(0.0)
            for e in range(first, stop):
                line = load(x, 2 * sources[e] + k)
                total = fused(total, filled(values[e + e]), line)
                turned = fused(turned, filled(values[e + e + np.uintp(1)]), line)
            total = fused(total, filled(1.0), times_i(turned))
        store(image, k, total)
        sums = fused(sums, total, load(x, start + k))
    store(dots, 0, sums)
    for k in range(whole, len(image)):
        value, sign = image[k], 2 * (k % 2) - 1
        for e in range(first, stop):
            at = unit * sources[e]
            value += values[np.uintp(parts) * e] * x[np.uintp(at + k)]
            if parts == 2:
                value += sign * values[e + e + np.uintp(1)] * x[np.uintp(at + (k ^ 1))]
        image[k] = value
        dots[0] += value * x[start + k]


_SPARSE = "Tuple((i4[::1], i4[::1], f8[::1]))"


@jit(
    f"f8({_SPARSE}, {_SPARSE}, Tuple((i4[::1], i4[::1], i8[:, ::1])), {_SPARSE}, "
    "f8[:, ::1], f8[::1], i8, i8[::1], i8[::1], i8, i8, i8, f8[::1], f8, f8[::1], "
    "i8[::1], f8[::1])"
)
def strips(
    left: Any,
    right: Any,
    links: Any,
    across: Any,
    left_diagonals: Array,
    right_diagonals: Array,
    parts: int,
    starts: Array,
    rows: Array,
    base: int,
    width: int,
    unit: int,
    x: Array,
    keep: float,
    out: Array,
    at: Array,
    scratch: Array,
) -> float:
    """Take the product on some `rows` of a block, and return their part of Re <x|out>.

    The block has the `width` right states from `base` on.
    """
    height, count = WIDTH // unit, left_diagonals.shape[1]
    dots, sums = scratch[:WIDTH], scratch[WIDTH : WIDTH * (1 + CHUNK)]
    factors = scratch[WIDTH * (1 + CHUNK) : WIDTH * (1 + CHUNK + count)]
    strip = scratch[WIDTH * (1 + CHUNK + count) :]
    dots[:] = 0
    for top in range(0, len(rows), height):
        some = rows[top : top + height]
        for j in range(height):
            row = some[min(j, len(some) - 1)]
            at[j] = unit * starts[row]
            for k in range(count):
                here = WIDTH * k + unit * j
                factors[here] = factors[here + unit - 1] = left_diagonals[row, k]
        _take_in(x, at[:height], width, unit, strip)
        for first in range(0, width, CHUNK):
            columns = range(first, min(first + CHUNK, width))
            _right(right, right_diagonals, factors, parts, base, columns, strip, sums)
            _give_out(sums, len(columns), unit, at[: len(some)], first, keep, out)
        for j in range(len(some)):
            image = out[at[j] : at[j] + unit * width]
            _across(links, across, parts, some[j], unit, x, image)
            _left(left, parts, some[j], unit, x, at[j], image, dots)
    total = 0.0
    for value in dots:
        total += value
    return total
