"""A sector as users see it: its labels, block, basis and levels."""

from typing import Any

import scipy.sparse as sp
from qutip import Qobj

from .. import _checks
from .._backend.convert import csr, dense
from .._backend.states import kets
from .._chain import Chain
from .._kernels.arrays import Array
from .._kernels.linear_maps.row_blocks import with_constant
from .._plugin.qobj import operator
from .._solvers import levels
from .._solvers.eigen import EigenProblem, Levels
from .._solvers.maps import TaskMap
from .._storage import Value
from .._subspaces.sector import SymmetrySector
from .._subspaces.selection import LabelledSector, select
from .._subspaces.system import System
from .reading import read_system
from .symmetries import Symmetries, group_of


class Sector(Value, kind="Sector"):
    """A subspace that an operator keeps. `sectors` describes its attributes.

    It holds only the operator's terms and its labels, and builds the rest when asked.
    """

    _space: SymmetrySector

    def __init__(self, space: SymmetrySector) -> None:
        self._set(_space=space)

    @classmethod
    def _load(cls, *arguments: Any) -> "Sector":
        system, symmetries, labels = arguments
        system, group = System.from_plain(*system), group_of(symmetries)
        return cls(LabelledSector.named(system, group, labels))

    def _arguments(self) -> tuple[Any, ...]:
        space = self._space
        return space.system.plain(), Symmetries(*space.group.fields()), self.labels

    def _key(self) -> tuple[Any, ...]:
        # Operators are not compared: equal sectors are the same subspace.
        return Symmetries(*self._space.group.fields()), *self.labels.items()

    def __repr__(self) -> str:
        shown = [f"{name}={value}" for name, value in self.labels.items()]
        return f"Sector({', '.join([*shown, f'dimension={self.dimension}'])})"

    @property
    def labels(self) -> dict[str, Any]:
        """The eigenvalues of the symmetries, by the names that `sectors` takes."""
        return self._space.labels

    @property
    def dimension(self) -> int:
        """The number of states."""
        return self._space.dimension

    def block(self) -> Qobj:
        """Return the operator in the sector: sparse, and real if symmetry allows."""
        self._space.require_room(copies=5)
        matrix, constant, _ = self._space.sparse()
        matrix = with_constant(matrix, constant)
        isherm = self._space.system.hermitian or None
        return operator(csr(matrix), [[self.dimension]] * 2, isherm=isherm)

    def basis(self) -> Qobj:
        """Return the isometry B of the states, with ``B.dag() * op * B == block()``.

        It is sparse, unless the symmetries are diagonal only in a rotated basis.
        """
        space, size = self._space, self.dimension
        group, instead = space.group, "Use .block(), which needs no whole vector."
        levels.require_states(
            space.system, 4 if group.is_ordinary else size, 2, instead
        )
        change = space.real_basis(space.block())
        change = sp.eye_array(size, format="csr") if change is None else change
        dims = [[group.N] * group.length, [size]]
        if group.is_ordinary:
            return operator(csr(space.basis.isometry() @ change), dims)
        return operator(dense(space.expand(change.toarray().T).T), dims)

    def _problem(self, eigvals: Any, near: Any, vectors: bool) -> EigenProblem:
        read = _checks.real if self._space.system.hermitian else _checks.number
        near = None if near is None else read(near, "near")
        wanted = _checks.integer(eigvals, "eigvals", 0)
        return EigenProblem(self._space, wanted, vectors, near)

    @staticmethod
    def _solved(problem: EigenProblem) -> Levels:
        return levels.each(EigenProblem.solve, [problem], TaskMap(None))[0]

    def eigenenergies(self, *, eigvals: int = 0, near: complex | None = None) -> Array:
        """Return the levels, ascending, with every copy of a degenerate one.

        Parameters
        ----------
        eigvals : int, default 0
            At most this many; 0 means all.
        near : float, optional
            Take those nearest to this energy, in place of the lowest.
        """
        return self._solved(self._problem(eigvals, near, False))[0]

    def eigenstates(
        self, *, eigvals: int = 0, near: complex | None = None
    ) -> tuple[Array, Array]:
        """Return the levels that `eigenenergies` does, and kets of the whole chain."""
        problem, system = self._problem(eigvals, near, True), self._space.system
        levels.require_states(system, problem.count, copies=2)
        values, rows = self._solved(problem)
        assert rows is not None
        return values, kets(self._space.expand(rows), [system.N] * system.length)


def subspace_of(sector: Sector) -> SymmetrySector:
    """Return what a user's sector wraps."""
    return sector._space


def sectors(
    op: Chain | Qobj,
    *,
    momentum: int | None = None,
    mirror: int | None = None,
    charges: Any = None,
    parities: Any = None,
    site_charges: Any = None,
) -> list[Sector]:
    """Split a chain's Hamiltonian, or any operator, by all its `symmetries`.

    For a sum of local terms nothing of size N^r is built, and the cost is that of the
    sectors selected. A label left as None selects all its values, so that with no
    selection the dimensions add up to N^r.

    Parameters
    ----------
    op : Chain or Qobj
        It need not be Hermitian.
    momentum : int, optional
        k, modulo r / cell: the shift by one cell has the eigenvalue exp(2πi k cell/r).
    mirror : {1, -1}, optional
        Only sectors of momentum 0 or π have it.
    charges : sequence of int, optional
        The total of each charge, in the order of ``symmetries(op).charges``.
    parities : sequence, optional
        The eigenvalue of each parity. A sector lacks one that takes it to another.
    site_charges : sequence of int, optional
        For each site, j if it is in ``symmetries(op).site_charges[j - 1]``, or 0 if it
        is in none. A sector holds the images of that arrangement too.

    Returns
    -------
    list
        Each has ``.labels`` (a dict), ``.dimension``, ``.block()``, ``.basis()``,
        ``.eigenenergies(eigvals=0, near=None)`` and ``.eigenstates(...)``.

    Examples
    --------
    >>> xxz = qb.Chain(qb.SixVertexModel(0.5), 16)
    >>> [sector] = qb.sectors(xxz, momentum=0, mirror=1, charges=[8], parities=[1])
    >>> sector.dimension, sector.eigenenergies(eigvals=1).round(6)
    (257, array([-8.085527]))
    """
    system = read_system(op)
    spaces = select(
        system,
        system.symmetries(),
        momentum=momentum,
        mirror=mirror,
        charges=charges,
        parities=parities,
        site_charges=site_charges,
    )
    return list(map(Sector, spaces))
