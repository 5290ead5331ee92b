"""Applying a Kronecker product of small real matrices, blocked for cache.

The last factors act inside *runs*: contiguous pieces of the vector that fit in
cache. The leading factors act on column tiles of the same size. Each run or tile
is read from memory once, goes through several BLAS products between two scratch
buffers, and is written once.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array, empty
from ...base.threads import spread
from .blas import largest_divisor, multiply, serial_piece

# Amplitudes in a run or tile. Longer ones leave the cache; shorter ones make BLAS
# calls so brief that the threads queue for the GIL between them.
RUN = 2**17
# Rows in a tile, which leaves rows long enough to stream from memory.
_TILE_ROWS = 256
# Factors are fused up to this size. Larger ones add more flops than they save passes.
_FUSED = 9


@functools.cache
def _tiny_products_are_cheap() -> bool:
    """Return whether a stage may be thousands of tiny BLAS calls.

    With AVX-512, OpenBLAS has kernels for small matrices. Without, each call takes a
    buffer under a global lock, and two threads are several times slower than one.
    """
    config: Any = np.show_config(mode="dicts")
    found = config.get("SIMD Extensions", {}).get("found", [])
    return any(name.startswith(("AVX512", "X86_V4")) for name in found)


def trailing_count(sizes: Sequence[int], limit: int) -> int:
    """Return how many of the last `sizes` multiply to at most `limit`; 1 at least."""
    count = 1
    while count < len(sizes) and math.prod(sizes[-count - 1 :]) <= limit:
        count += 1
    return count


def _grouped(factors: Sequence[Array], limit: int) -> list[list[Array]]:
    """Cut `factors`, from the end, into groups of total size at most `limit`."""
    groups: list[list[Array]] = []
    while factors:
        count = trailing_count([len(factor) for factor in factors], limit)
        groups.insert(0, list(factors[-count:]))
        factors = factors[:-count]
    return groups


def _fused(factors: Sequence[Array]) -> list[Array]:
    groups = _grouped(factors, _FUSED)
    return [functools.reduce(np.kron, group) for group in groups]


_Stage = Callable[[Array, Array], object]


def _run_stage(matrix: Array, after: int, run: int) -> _Stage:
    """Return a stage for contiguous runs, with `after` amplitudes below the factor."""
    # A real matrix treats the real and imaginary parts as one more, last, index.
    if after == 1 and len(matrix) <= 16:
        right = np.ascontiguousarray(np.kron(matrix.T, np.eye(2)))
        rows = (-1, serial_piece(run // len(matrix), right), len(right))
        return lambda source, target: np.matmul(
            source.view(float).reshape(rows), right, target.view(float).reshape(rows)
        )
    return lambda source, target: multiply(matrix, source, target, after)


def _rotating_stage(matrix: Array, run: int, first: bool) -> _Stage:
    """Return a stage that acts on a run's last index, and moves that to the front."""
    # The real and imaginary parts are one more index, which goes with the first.
    left = np.kron(matrix, np.eye(2)) if first else np.ascontiguousarray(matrix)
    rest = 2 * run // len(left)
    width = serial_piece(rest, left)
    return lambda source, target: np.matmul(
        left,
        source.view(float).reshape(-1, rest // width, width, len(left)).swapaxes(2, 3),
        target.view(float).reshape(-1, len(left), rest // width, width).swapaxes(1, 2),
    )


def _tile_stage(matrix: Array, before: int, width: int) -> _Stage:
    """Return a stage for strided tiles, with `before` rows above the factor."""
    width = width * 16 // matrix.itemsize
    piece = serial_piece(width, matrix)
    shape = (before, len(matrix), -1, width // piece, piece)

    def split(tile: Array) -> Array:
        return tile.view(matrix.dtype).reshape(shape).transpose(0, 2, 3, 1, 4)

    return lambda source, target: np.matmul(matrix, split(source), split(target))


def _pipe(
    stages: Sequence[_Stage], source: Array, target: Array | None, scratch: Array
) -> Array:
    """Send `source` through `stages`, into `target` or else into `scratch`."""
    here, there = (row[: source.size].reshape(source.shape) for row in scratch)
    if np.may_share_memory(source, here):
        here, there = there, here
    for stage in stages[:-1]:
        stage(source, here)
        source, here, there = here, there, here
    target = here if target is None else target
    stages[-1](source, target)
    return target


class Kronecker:
    """The operator ``factors[0] ⊗ factors[1] ⊗ ...``, planned once for reuse."""

    def __init__(self, factors: Sequence[Array]) -> None:
        cut = len(factors) - trailing_count([len(factor) for factor in factors], RUN)
        self._run = math.prod(len(factor) for factor in factors[cut:])
        self._run_stages, after = [], 1
        for matrix in reversed(_fused(factors[cut:])):
            self._run_stages.append(
                _run_stage(matrix, after, self._run)
                if _tiny_products_are_cheap()
                else _rotating_stage(matrix, self._run, first=after == 1)
            )
            after *= len(matrix)

        self._passes: list[tuple[tuple[int, ...], list[_Stage]]] = []
        columns = self._run
        for group in reversed(_grouped(factors[:cut], _TILE_ROWS)):
            rows = math.prod(len(factor) for factor in group)
            width = largest_divisor(columns, max(RUN // rows, 256))
            before, stages = 1, []
            for matrix in _fused(group):
                stages.append(_tile_stage(matrix, before, width))
                before *= len(matrix)
            self._passes.append(((-1, rows, columns // width, width), stages))
            columns *= rows
        self._runs_per_vector = columns // self._run

    def apply(self, x: Array, out: Array | None = None) -> Array:
        """Apply the operator K to each row of `x`. `out` may be `x` itself."""
        out = empty(*x.shape) if out is None else out
        self._runs(self._leading(x, out), out, None)
        return out

    def sandwich(
        self, x: Array, diagonal: Callable[[int], Array], out: Array | None = None
    ) -> Array:
        """Apply K·D·K to each row of `x`; ``diagonal(i)`` is run i of D."""
        out = empty(*x.shape) if out is None else out
        self._runs(self._leading(x, out), out, diagonal)
        return self._leading(out, out)

    def _leading(self, x: Array, out: Array) -> Array:
        for shape, stages in self._passes:
            self._tiles(stages, x.reshape(shape), out.reshape(shape))
            x = out
        return x

    @staticmethod
    def _tiles(stages: list[_Stage], x: Array, out: Array) -> None:
        slabs, rows, tiles, width = x.shape

        def work(queue: Iterator[int]) -> None:
            scratch = empty(2, rows * width)
            for index in queue:
                slab, tile = divmod(index, tiles)
                _pipe(stages, x[slab, :, tile], out[slab, :, tile], scratch)

        spread(work, slabs * tiles)

    def _runs(
        self, x: Array, out: Array, diagonal: Callable[[int], Array] | None
    ) -> None:
        x, out = x.reshape(-1, self._run), out.reshape(-1, self._run)
        # Short vectors go several to a piece, so that a batch is not a Python loop.
        step = min(max(RUN // self._run, 1), len(x))
        stages, runs = self._run_stages, self._runs_per_vector

        def work(queue: Iterator[int]) -> None:
            scratch = empty(2, -(-step * self._run // 4) * 4)
            for index in queue:
                first = index * step
                source = x[first : first + step]
                if diagonal is not None:
                    source = _pipe(stages, source, None, scratch)
                    if runs == 1:
                        source *= diagonal(0)
                    else:
                        for offset, run in enumerate(source, first):
                            run *= diagonal(offset % runs)
                _pipe(stages, source, out[first : first + step], scratch)

        spread(work, -(-len(x) // step))
