"""Choosing an eigensolver for a matrix, and refusing one that does not fit.

QuTiP has no real arithmetic, which is several times faster, and its sparse solver can
miss copies of a degenerate level. So this goes to the routines beneath it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import qutip

from .. import _checks, _limits
from .._kernels.arrays import Array
from .._kernels.solvers import arnoldi, dense, lanczos
from .._kernels.sweeps.row_blocks import RowBlocks

dense.eigh_unsafe = bool(getattr(qutip.settings, "eigh_unsafe", False))

# Up to these sizes, finding all levels is as fast as finding a few: the lowest, or
# those near an energy.
_LARGEST_DENSE, _LARGEST_DENSE_INTERIOR = 400, 2000
# An iterative solver is faster for up to one level in so many.
_FEW = 40
_FEWER = "Lower eigvals, or use fewer sites."

Levels = tuple[Array, Array | None]


@dataclass(frozen=True)
class MatrixFree:
    """An operator that is known by its product with rows."""

    apply: Callable[[Array], Array]
    shape: tuple[int, int]
    #: A bound on the moduli of the eigenvalues.
    norm: float
    dtype: np.dtype = field(default=np.dtype(complex))

    def __matmul__(self, x: Array) -> Array:
        rows = np.ascontiguousarray(x.T, dtype=complex).reshape(-1, self.shape[0])
        return self.apply(rows).T.reshape(x.shape)


def read_count(size: int, sort: Any, eigvals: Any) -> int:
    """Return how many eigenvalues QuTiP's arguments ask for."""
    if sort not in ("low", "high"):
        raise ValueError(f"sort must be 'low' or 'high', got {sort!r}.")
    if _checks.integer(eigvals, "eigvals", 0) > size:
        raise ValueError(f"eigvals must be at most {size}, got {eigvals}.")
    return int(eigvals) or size


@dataclass(frozen=True)
class Request:
    """The `count` lowest levels of a matrix, or those nearest to `near`."""

    size: int
    count: int
    hermitian: bool
    vectors: bool = False
    near: complex | None = None
    #: Whether the matrix is known to be real.
    real: bool = False

    @property
    def _dense_copies(self) -> float:
        return (2 + 3 * self.vectors) / (2 if self.real and self.hermitian else 1)

    @property
    def is_iterative(self) -> bool:
        """Whether an iterative solver is the better one."""
        dense = self._dense_copies * _limits.AMPLITUDE_BYTES * self.size**2
        few = _FEW if dense <= _limits.settings.memory_limit else 4
        largest = _LARGEST_DENSE if self.near is None else _LARGEST_DENSE_INTERIOR
        return self.size > largest and self.count * few <= self.size

    def require_room(self, instead: str, workers: int = 1) -> None:
        """Refuse a problem that does not fit, when so many are solved at once."""
        size, what = self.size, "The dense eigenvalue problem"
        if not self.is_iterative:
            copies = self._dense_copies * workers
            _limits.require_dense((size, size), what, instead, copies)
        elif self.near is not None:
            # Factors of the blocks of a chain fill in nearly a third of the matrix.
            what = "The factors for shift-invert"
            _limits.require_dense((size, size), what, "Select a smaller sector.", 0.3)
        else:
            held = arnoldi.working_vectors(self.count)
            if self.hermitian:
                held = lanczos.working_vectors(self.count, self.vectors)
            held = held * workers // (2 if self.real else 1)
            what = "The iterative eigensolver's basis"
            _limits.require_vectors(size, held, what, _FEWER)

    def _iterated(self, matrix: RowBlocks | MatrixFree, below: float) -> Levels | None:
        norm, count = matrix.norm, self.count
        if self.near is not None:
            assert isinstance(matrix, RowBlocks)
            whole = matrix.whole()
            return arnoldi.nearest(whole, norm, self.near, count, self.hermitian)
        if not self.hermitian:
            return arnoldi.lowest(matrix, norm, count)
        room = _limits.settings.memory_limit // (4 * matrix.dtype.itemsize * self.size)
        return lanczos.lowest(matrix, norm, count, self.vectors, room, below)

    def solve(self, matrix: RowBlocks | MatrixFree, below: float = math.inf) -> Levels:
        """Return the levels in QuTiP's order, and eigenvectors as columns.

        Levels from `below` up may be left out.
        """
        if self.is_iterative:
            if found := self._iterated(matrix, below):
                return found[0], found[1] if self.vectors else None
            what = "The iterative eigensolver did not converge, and the dense matrix"
            _limits.require_dense(matrix.shape, what, "Try another eigvals.", copies=5)
        if isinstance(matrix, RowBlocks):
            entries = matrix.toarray()
        else:
            entries = matrix @ np.eye(self.size)
        values, states = dense.diagonalise(entries, self.hermitian, self.vectors)
        chosen: Any = slice(self.count)
        if self.near is not None:
            chosen = dense.nearest(values, self.near, self.count)
        return values[chosen], None if states is None else states[:, chosen]
