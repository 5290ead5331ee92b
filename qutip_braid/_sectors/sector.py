"""One sector of a system: its labels, block, basis and levels."""

import itertools
import math
import threading
from typing import Any

import scipy.sparse as sp
from qutip import Qobj

from .. import _checks, _limits
from .._backend.convert import csr, dense
from .._backend.eigen import Levels, Request
from .._backend.qobj import kets, operator
from .._chain import Chain
from .._kernels.arrays import Array
from .._kernels.sweeps.circuit import on_every_site
from .._kernels.sweeps.row_blocks import RowBlocks
from .._kernels.symmetry import blocks
from .._kernels.symmetry.group import SymmetryGroup
from .._kernels.symmetry.moves import product
from .._kernels.symmetry.space import OrbitBasis
from .._kernels.symmetry.splitting import QuantumNumbers
from .._storage import Value
from .selection import labels_of, select
from .symmetries import Symmetries
from .system import System

FEWER = "Ask for a few levels with eigvals, or select a smaller sector."
# Two threads that both build slow each other down; one should be in LAPACK meanwhile.
_building = threading.Lock()


class Sector(Value, kind="Sector"):
    """A subspace that an operator keeps. `sectors` describes its attributes.

    It holds only the operator's terms and its labels, and builds the rest when asked.
    """

    _system: System
    _group: SymmetryGroup
    _part: QuantumNumbers

    def __init__(
        self, system: System, group: SymmetryGroup, part: QuantumNumbers
    ) -> None:
        self._set(_system=system, _group=group, _part=part)

    @classmethod
    def _load(cls, *arguments: Any) -> "Sector":
        system, symmetries, labels = arguments
        group = symmetries._group
        # A label that the sector lacks selects those that have it too.
        parts = select(group, **labels)
        [part] = (p for p in parts if labels_of(group, p).keys() == labels.keys())
        return cls(System.from_plain(*system), group, part)

    def _arguments(self) -> tuple[Any, ...]:
        return self._system.plain(), Symmetries._of(self._group), self.labels

    def _key(self) -> tuple[Any, ...]:
        # Operators are not compared: equal sectors are the same subspace.
        return Symmetries._of(self._group), *self.labels.items()

    def __repr__(self) -> str:
        shown = [f"{name}={value}" for name, value in self.labels.items()]
        return f"Sector({', '.join([*shown, f'dimension={self.dimension}'])})"

    @property
    def labels(self) -> dict[str, Any]:
        """The eigenvalues of the symmetries, by the names that `sectors` takes."""
        return labels_of(self._group, self._part)

    @property
    def dimension(self) -> int:
        """The number of states."""
        return self._part.dimension

    def _built(self, copies: float = 1) -> tuple[OrbitBasis, RowBlocks]:
        self._system.require_block(self._group, self.dimension, copies)
        space = self._part.space()
        return space, self._system.block(self._group, space)

    def _real(
        self, space: OrbitBasis, matrix: RowBlocks
    ) -> tuple[RowBlocks, sp.csr_array | None]:
        """Return the block, made real if symmetry allows, and any change of basis."""
        if matrix.dtype.kind == "f":
            return matrix, None
        group = self._group
        sites = group.move(group.mirror or 0, True), group.move()
        levels = group.move(), *(group.flip(*flip) for flip in group.flips)
        moves = itertools.starmap(product, itertools.product(sites, levels))
        basis = blocks.real_basis(space, matrix, moves)
        if basis is None:
            return matrix, None
        changed = sp.csr_array(basis.conj().T) @ matrix.whole() @ basis
        return RowBlocks([changed.real]), basis

    def block(self) -> Qobj:
        """Return the operator in the sector: sparse, and real if symmetry allows."""
        matrix = self._real(*self._built(copies=5))[0].whole()
        matrix.eliminate_zeros()
        isherm = self._system.hermitian or None
        return operator(csr(matrix), [[self.dimension]] * 2, isherm=isherm)

    def _require_states(self, count: int, instead: str) -> None:
        N, length, what = self._group.N, self._group.length, "A state of the chain"
        size = _limits.require_dimension(N, length, what, "Use .block().")
        _limits.require_vectors(size, 2 * count, f"A set of {count:,} kets", instead)

    def _expanded(self, space: OrbitBasis, columns: Array) -> Array:
        """Return columns of coefficients as rows of the whole space."""
        rows, group = (
            space.expand(columns.T, self._part.character.elements),
            self._group,
        )
        if group.is_ordinary:
            return rows
        return on_every_site(group.basis, group.length)(rows)

    def basis(self) -> Qobj:
        """Return the isometry B of the states, with ``B.dag() * op * B == block()``.

        It is sparse, unless the symmetries are diagonal only in a rotated basis.
        """
        group, size = self._group, self.dimension
        instead = "Use .block() or .eigenstates()."
        self._require_states(4 if group.is_ordinary else size, instead)
        space, matrix = self._built(copies=5)
        _, change = self._real(space, matrix)
        change = sp.eye_array(size, format="csr") if change is None else change
        dims = [[group.N] * group.length, [size]]
        if group.is_ordinary:
            isometry = space.isometry(self._part.character.elements)
            return operator(csr(isometry @ change), dims)
        return operator(dense(self._expanded(space, change.toarray()).T), dims)

    def _request(
        self, count: int, vectors: bool = False, near: complex | None = None
    ) -> Request:
        size, system = self.dimension, self._system
        real = (
            system.form.is_real
            and self._group.is_ordinary
            and all(x in (1, -1) for _, x in self._part.elements)
        )
        count = min(count or size, size)
        return Request(size, count, system.hermitian, vectors, near, real)

    def _solve(self, request: Request, below: float = math.inf) -> Levels:
        """Return levels, and any states as rows of the whole space."""
        request.require_room(FEWER)
        with _building:
            (space, matrix), change = self._built(), None
            if not request.is_iterative or request.near is not None:
                matrix, change = self._real(space, matrix)
        values, columns = request.solve(matrix, below)
        if columns is None:
            return values, None
        columns = columns if change is None else change @ columns
        return values, self._expanded(space, columns)

    def _read(self, eigvals: Any, near: Any, vectors: bool) -> Request:
        read = _checks.real if self._system.hermitian else _checks.number
        near = None if near is None else read(near, "near")
        return self._request(_checks.integer(eigvals, "eigvals", 0), vectors, near)

    def eigenenergies(self, *, eigvals: int = 0, near: complex | None = None) -> Array:
        """Return the levels, ascending, with every copy of a degenerate one.

        Parameters
        ----------
        eigvals : int, default 0
            At most this many; 0 means all.
        near : float, optional
            Take those nearest to this energy, in place of the lowest.
        """
        return self._solve(self._read(eigvals, near, False))[0]

    def eigenstates(
        self, *, eigvals: int = 0, near: complex | None = None
    ) -> tuple[Array, Array]:
        """Return the levels that `eigenenergies` does, and kets of the whole chain."""
        request = self._read(eigvals, near, True)
        self._require_states(request.count, "Lower eigvals.")
        values, rows = self._solve(request)
        assert rows is not None
        return values, kets(rows, [self._group.N] * self._group.length)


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
    system = System.read(op)
    group = system.symmetries()
    parts = select(group, momentum, mirror, charges, parities, site_charges)
    return [Sector(system, group, part) for part in parts]
