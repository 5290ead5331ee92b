"""Sums over whole vectors, in one pass."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg.blas import dznrm2

from ...base import kernels
from ...base.arrays import Array
from ...base.threads import in_pieces, mapped, scratch, spread

_PIECE = 2**16


def add_pairs(
    totals: Sequence[Array], weights: Sequence[Array], x: Array, y: Array
) -> None:
    """Add a·x + b·y to each of `totals`, where (a, b) are its `weights`."""
    loops, x, y = kernels.compiled(x.size * min(len(totals), 3)), x.ravel(), y.ravel()

    def work(queue: Iterator[int]) -> None:
        with scratch(min(_PIECE, len(x))) as (spare, _):
            for index in queue:
                part = slice(index * _PIECE, (index + 1) * _PIECE)
                for total, (a, b) in zip(totals, weights, strict=True):
                    piece = total.ravel()[part]
                    if loops:
                        loops.add_two(piece, a, x[part], b, y[part])
                    else:
                        piece += np.multiply(x[part], a, out=spare[: len(piece)])
                        piece += np.multiply(y[part], b, out=spare[: len(piece)])

    spread(work, -(-len(x) // _PIECE))


def combination(vectors: Sequence[Array], weights: Array, out: Array) -> None:
    """Set `out` to the sum of the vectors, each times its weight."""
    loops, flat = kernels.compiled(4 * out.size), [x.ravel() for x in vectors]

    def add_up(part: slice) -> None:
        total = np.multiply(flat[0][part], weights[0], out=out.ravel()[part])
        for k in range(1, len(flat), 2 if loops else 1):
            if loops and k + 1 < len(flat):
                pair = weights[k], flat[k][part], weights[k + 1], flat[k + 1][part]
                loops.add_two(total, *pair)
            else:
                total += weights[k] * flat[k][part]

    in_pieces(add_up, out.size, _PIECE // 2)


def norm(x: Array) -> float:
    """Return the 2-norm without BLAS, whose threads would compete with ours."""
    floats, step = x.ravel(order="K").view(float), 4 * _PIECE

    def squares(first: int) -> float:
        piece = floats[first : first + step]
        return float(np.einsum("i,i->", piece, piece))

    if len(floats) <= step:
        return math.sqrt(squares(0))
    return math.sqrt(sum(mapped(squares, range(0, len(floats), step))))


def safe_norm(x: Array) -> float:
    """Return the 2-norm of complex entries, even if their squares overflow."""
    if x.size > _PIECE and 1e-150 < (result := norm(x)) < 1e150:
        return result
    return dznrm2(x.ravel(order="K"))


def is_finite(x: Array) -> bool:
    """Return whether the entries are finite; if many, by their sum, to save memory."""
    flat, step = x.ravel(order="K"), 8 * _PIECE
    if len(flat) <= _PIECE // 32:
        return bool(np.isfinite(flat).all())

    def piece(first: int) -> bool:
        with np.errstate(over="ignore", invalid="ignore"):
            return bool(np.isfinite(flat[first : first + step].sum()))

    return all(mapped(piece, range(0, len(flat), step)))
