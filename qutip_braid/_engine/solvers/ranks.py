"""The ranks of an MPI communicator, and the rows of a sector that each one holds."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..base import checks, limits
from ..base.arrays import Array
from ..sectors.bases import blocks
from ..sectors.subspaces.sector import SymmetrySector

_T = TypeVar("_T")


class Ranks:
    """The ranks of mpi4py's communicator `comm`, or of petsc4py's."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
        if not all(hasattr(self.comm, x) for x in ("Allgatherv", "allgather", "rank")):
            raise TypeError(
                "comm must be a communicator, such as mpi4py.MPI.COMM_WORLD, got "
                f"{checks.describe(comm)}."
            )

    def together(self, work: Callable[[], _T]) -> _T:
        """Return ``work()``. If it fails on one rank, all raise, and none waits."""
        result, failure = None, None
        try:
            result = work()
        except Exception as error:
            failure = error
        for rank, text in enumerate(self.comm.allgather(failure and repr(failure))):
            if failure:
                raise failure
            if text:
                raise RuntimeError(f"Rank {rank} of comm failed with {text}")
        return result  # type: ignore[return-value]

    def total(self, values: Any) -> Array:
        """Return the sum over the ranks. It has the same rounding on all of them."""
        return np.sum(self.comm.allgather(values), axis=0)

    def part_of(self, size: int) -> slice:
        """Return the rows that this rank holds, of `size` in all."""
        rank, count = self.comm.rank, self.comm.size
        return slice(size * rank // count, size * (rank + 1) // count)

    def joined(self, own: Array, size: int) -> Array:
        """Return a vector of `size` entries, given each rank's `own` part."""
        whole = np.empty(size, dtype=own.dtype)
        counts = np.diff(size * np.arange(self.comm.size + 1) // self.comm.size)
        self.comm.Allgatherv(np.ascontiguousarray(own), [whole, counts.tolist()])
        return whole


class OwnRows:
    """One rank's rows of a sector's block, less its `constant`."""

    def __init__(self, space: SymmetrySector, ranks: Ranks) -> None:
        self._ranks, self.part = ranks, ranks.part_of(space.dimension)
        if not (source := space.row_source(space.system)):
            raise ValueError(
                "comm needs an operator whose rows are known: a local sum or a matrix. "
                "This one is known only by its products."
            )
        rows, self.constant = source

        def build() -> Any:
            what = f"One rank's rows of a sector of dimension {space.dimension:,}"
            limits.require_sparse(
                space.entries / ranks.comm.size, what, "Use more ranks.", 3
            )
            # With more ranks than states, some have no row.
            first = min(self.part.start, space.dimension - 1)
            some = slice(first, max(self.part.stop, first + 1))
            matrix = blocks.some_rows(space.basis, rows, some)
            return matrix if some == self.part else matrix[:0]

        self.matrix = ranks.together(build)
        self.dtype = np.result_type(*ranks.comm.allgather(self.matrix.dtype))

    def __matmul__(self, x: Array) -> Array:
        """Return the image of a complex vector that every rank has."""
        return self._ranks.joined(self.matrix @ x, len(x))
