"""Sums over whole vectors, in one pass."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dznrm2

from ...base import kernels
from ...base.arrays import Array
from ...base.threads import in_pieces, mapped

_PIECE = 2**16


def add_multiples(totals: Sequence[Array], weights: Array, vectors: Array) -> None:
    """Add ``weights[t] @ vectors`` to each of the contiguous, complex `totals`.

    `vectors` has one in each row, and may be real. Each total is read only once.
    """
    flats, size = [total.reshape(-1) for total in totals], vectors.shape[1]
    loops, done = kernels.compiled(size * min(weights.size // 2, 3)), 0
    if loops:
        addresses = np.array([flat.ctypes.data for flat in flats], dtype=np.int64)
        floats, are_real = vectors.view(float), vectors.dtype.kind == "f"
        fixed = addresses, weights, floats, are_real
        lines, step = floats.shape[1] // 16, _PIECE // 16
        in_pieces(lambda x: loops.add_multiples(*fixed, x.start, x.stop), lines, step)
        done = 16 * lines * size // floats.shape[1]

    # BLAS takes a product of matrices with a run of this length on one thread.
    run = max(_PIECE // 2 // weights.size, 1)

    def add(part: slice) -> None:
        part = slice(done + part.start, done + part.stop)
        if len(flats) == 1:
            # For one row it wakes its threads, which can take a millisecond.
            for weight, vector in zip(weights[0], vectors, strict=True):
                flats[0][part] += weight * vector[part]
            return
        some = vectors[:, part].astype(complex, copy=False)
        sums = np.empty((len(flats), some.shape[1]), dtype=complex)
        for first in range(0, some.shape[1], run):
            here = np.s_[:, first : first + run]
            np.matmul(weights, some[here], out=sums[here])
        for flat, row in zip(flats, sums, strict=True):
            flat[part] += row

    in_pieces(add, size - done, max(_PIECE // max(weights.shape), 1))


def copy(source: Array, target: Array) -> None:
    """Copy a contiguous array into another of the same layout, on several threads."""
    a, b = source.ravel(order="K"), target.ravel(order="K")
    in_pieces(lambda part: np.copyto(b[part], a[part]), len(a), 4 * _PIECE)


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
