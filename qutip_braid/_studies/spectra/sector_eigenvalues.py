"""Reading which eigenvalues of a sector a user asks for, and finding them."""

from typing import Any

from ..._engine.base import checks
from ..._engine.base.arrays import Eigenpairs
from ..._engine.operators.qutip_data.progress import require_progress_bar
from ..._engine.sectors.subspaces.sector import SymmetrySector
from ..._engine.sectors.subspaces.sharing import keeps
from ..._engine.sectors.subspaces.spin import require_possible
from ..._engine.solvers import jobs
from ..._engine.solvers.eigenvalues import distributed
from ..._engine.solvers.eigenvalues.problem import EigenProblem
from ..._engine.solvers.eigenvalues.selected import SelectedProblem
from ..._engine.solvers.maps import TaskMap
from ..._engine.solvers.ranks import OwnRows, Ranks
from ..reading import read_system, require_same_sites

# Sectors are solved in loops over samples, so only a job of two minutes prints unasked.
_PATIENCE = 24


class Request:
    """The arguments of a sector's eigensolvers."""

    def __init__(
        self,
        space: SymmetrySector,
        eigvals: Any,
        near: Any,
        op: Any,
        spin: Any,
        sort: Any,
        comm: Any,
    ) -> None:
        #: The most eigenvalues that there will be.
        self.count = min(
            checks.integer(eigvals, "eigvals", 0) or space.dimension, space.dimension
        )
        self._own = self._space = space
        if op is not None:
            system = read_system(op)
            require_same_sites(system, space.system.dims, "op", "this sector")
            if not keeps(system, space):
                raise ValueError(
                    "op does not keep this sector: it takes some states outside. "
                    "For a sweep, take sectors([op, ...]) of all the operators."
                )
            self._space = space.of(system)
        read = checks.real if self._space.system.hermitian else checks.number
        self._near = None if near is None else read(near, "near")
        self._spin = None if spin is None else checks.real(spin, "spin")
        if self._spin is not None:
            require_possible(space.system.dims, self._spin)
        if not isinstance(sort, str) or sort not in ("low", "high"):
            raise ValueError(
                f'sort must be "low" or "high", got {checks.describe(sort)}.'
            )
        self._descends = sort == "high"
        self._ranks = None if comm is None else Ranks(comm)
        if self._ranks and self._spin is not None:
            raise ValueError(
                "comm does not take spin. Take the charges whose lowest energy has "
                "that spin, or add a multiple of S² to op."
            )

    def find_coordinates(self) -> None:
        """With ranks, find the sector's own coordinates from the rows of each."""
        own = self._own
        if self._ranks and not own.is_real and "real_basis" not in vars(own):
            own.real_basis = own.real_basis_of(OwnRows(own, self._ranks))

    def solve(self, vectors: bool, progress_bar: Any) -> Eigenpairs:
        """Return the eigenvalues, and any states as rows."""
        require_progress_bar(progress_bar, "progress_bar")
        space, count, near = self._space, self.count, self._near
        if negated := self._descends and near is None and count < space.dimension:
            space = space.of(space.system.like(space.system.fastest.scaled(-1)))
        problem = EigenProblem(space, count, vectors)
        if self._spin is not None or (near is not None and count < space.dimension):
            problem = SelectedProblem(space, count, vectors, near, self._spin)
        task_map = TaskMap({"progress_bar": progress_bar}, patience=_PATIENCE)
        found = self._ranks and distributed.solve(
            space, count, vectors, near, self._ranks
        )
        values, rows = found or jobs.solved([problem], task_map)[0]
        # A sweep lists the basis once.
        if "basis" in vars(space):
            self._own.basis = space.basis
        if negated or not self._descends:
            return -values if negated else values, rows
        return values[::-1].copy(), rows if rows is None else rows[::-1].copy()
