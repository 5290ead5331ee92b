"""A few eigenvalues of one sector, by SLEPc on several MPI ranks.

A Krylov method sees one state of each eigenvalue. So those that have been found are
deflated, and runs from new starts follow until one finds nothing better.
"""

import contextlib
import importlib
from typing import Any

import numpy as np

from ...base import limits, planner
from ...base.arrays import Array, Eigenpairs
from ...base.doubts import require_small
from ...base.kernels import working_time
from ...numerics.linear_algebra.dense import eigh
from ...sectors.subspaces.sector import SymmetrySector
from ..ranks import OwnRows, Ranks
from .problem import can_iterate

_INSTALL = (
    "Install them with complex numbers, as by `conda install -c conda-forge slepc4py "
    "mpi4py 'petsc=*=*complex*'`."
)
# Residuals, beside the norm: what SLEPc aims at, and what an answer may have.
_TOLERANCE, _CHECKED = 1e-13, 1e-9
_MOST_RESTARTS = 20_000
# Eigenvalues this close, beside the norm, are copies of one.
_TIED = 1e-12
# What MUMPS may add to its memory, in percent. A small diagonal needs many pivots.
_ROOM_FOR_PIVOTS, _PREFIX = (50, 400, 3000), "qutip_braid_"
# A sector of up to this dimension is solved on every rank, if it is too small to share.
_SMALL = 4096


def _modules() -> tuple[Any, Any]:
    try:
        SLEPc = importlib.import_module("slepc4py.SLEPc")
        return importlib.import_module("petsc4py.PETSc"), SLEPc
    except ImportError as error:
        raise ImportError(f"comm needs slepc4py and petsc4py. {_INSTALL}") from error


def _require_same(space: SymmetrySector, question: tuple, ranks: Ranks) -> None:
    """Raise unless all the ranks were given one sector, and ask one question."""
    terms, mark = space.system.terms, np.zeros(2, dtype=complex)
    for sites, matrix in terms.all_terms if terms else ():
        rows, columns = matrix.nonzero()
        angles = (
            1.3 * rows + 0.7 * columns**1.5 + np.sqrt(np.dot(sites, sites) + sites[0])
        )
        values = matrix.data[matrix.data != 0]
        mark += (values * np.cos(angles)).sum(), np.abs(values).sum()
    mark = mark if terms else np.full(2, space.system.form.magnitude)
    own = space.dimension, repr(space.labels), question
    (first, first_mark), *others = ranks.comm.allgather((own, mark))
    if any(
        x != first or abs(y - first_mark).max() > 1e-13 * abs(y[1]) for x, y in others
    ):
        raise ValueError(
            "The ranks of comm have different sectors, operators or arguments. "
            "All must make the same call, so give any random couplings one seed."
        )


class _Search:
    """The operator X = (block - `centre`) / `scale` in PETSc, and the states found."""

    def __init__(
        self, space: SymmetrySector, ranks: Ranks, cleanup: contextlib.ExitStack
    ) -> None:
        (self._PETSc, self._SLEPc), self._ranks = _modules(), ranks
        self._cleanup, self._size = cleanup, space.dimension
        own, scalar = OwnRows(space, ranks), np.dtype(self._PETSc.ScalarType)
        if not np.can_cast(own.dtype, scalar):
            raise ValueError(
                f"This sector's block is {own.dtype}, but PETSc was built for "
                f"{scalar}. {_INSTALL}"
            )
        matrix, self._part, self._scalar = own.matrix, own.part, scalar
        diagonal = matrix.diagonal(own.part.start).real
        centre = ranks.total(diagonal.sum()) / self._size
        radii = abs(matrix).sum(axis=1) - np.abs(diagonal) + np.abs(diagonal - centre)
        self.scale = max(ranks.comm.allgather(radii.max())) or 1.0
        self.centre = centre + own.constant.real
        index = self._PETSc.IntType
        arrays = [x.astype(index, copy=False) for x in (matrix.indptr, matrix.indices)]
        sizes = [(matrix.shape[0], self._size)] * 2
        arrays.append(matrix.data.astype(scalar, copy=False))
        del own, matrix
        self._X = self._kept(
            self._PETSc.Mat().createAIJ(sizes, csr=arrays, comm=ranks.comm)
        )
        self._X.setOption(self._PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._X.shift(-centre)
        self._X.scale(1 / self.scale)
        self._X.setOption(self._PETSc.Mat.Option.HERMITIAN, True)
        self._generator = np.random.default_rng(ranks.comm.rank)
        self._found: list[Any] = []
        self._solver: Any = None

    def _kept(self, thing: Any) -> Any:
        """Return an object of PETSc's, which all ranks will destroy in one order."""
        self._cleanup.callback(thing.destroy)
        return thing

    def _vector(self) -> Any:
        return self._kept(self._X.createVecRight())

    def _new_solver(self) -> Any:
        EPS = self._SLEPc.EPS
        if self._solver is not None:
            self._solver.destroy()
        self._solver = solver = self._kept(EPS().create(self._ranks.comm))
        solver.setOperators(self._X)
        solver.setProblemType(EPS.ProblemType.HEP)
        solver.setTolerances(_TOLERANCE, _MOST_RESTARTS)
        return solver

    def aim_lowest(self) -> None:
        """Make `more` find the lowest eigenvalues."""
        solver = self._new_solver()
        solver.setConvergenceTest(solver.Conv.ABS)
        solver.setWhichEigenpairs(solver.Which.SMALLEST_REAL)

    def aim_at(self, shift: float) -> None:
        """Make `more` find the eigenvalues nearest to `shift`."""
        if not self._PETSc.Sys.hasExternalPackage("mumps"):
            raise ValueError(f"near needs a PETSc with MUMPS, and SLEPc. {_INSTALL}")
        options, name = self._PETSc.Options(_PREFIX), "st_mat_mumps_icntl_14"
        for percent in _ROOM_FOR_PIVOTS:
            solver = self._new_solver()
            solver.setOptionsPrefix(_PREFIX)
            solver.setTarget(shift)
            solver.setWhichEigenpairs(solver.Which.TARGET_MAGNITUDE)
            solver.getST().setType("sinvert")
            solver.getST().getKSP().setType("preonly")
            factors = solver.getST().getKSP().getPC()
            factors.setType("lu")
            factors.setFactorSolverType("mumps")
            options[name] = percent
            try:
                return solver.setUp()
            except (self._PETSc.Error, SystemError) as error:
                # slepc4py may wrap PETSc's error in a SystemError.
                failure = error
            finally:
                del options[name]
        raise RuntimeError(
            "MUMPS could not factorise the block. Move near a little, use more "
            "machines, or leave out comm."
        ) from failure

    def more(self, count: int) -> Array:
        """Find about `count` more states, and return their eigenvalues."""
        start, room = self._vector(), self._size - len(self._found)
        solver = self._solver
        start.array[:] = self._generator.normal(size=len(start.array))
        held = min(max(2 * count, count + 24), room)
        solver.setDimensions(count, held, held)
        solver.setInitialSpace([start])
        if self._found:
            solver.setDeflationSpace(self._found)
        solver.solve()
        if (converged := solver.getConverged()) < count:
            raise RuntimeError(
                "SLEPc did not converge. The eigenvalues may lie in a band that is "
                "very narrow beside the whole spectrum, as under a penalty."
            )
        values = []
        for number in range(min(converged, count + 8)):
            self._found.append(self._vector())
            values.append(solver.getEigenpair(number, self._found[-1]).real)
        return np.array(values)

    def eigenpairs(self, chosen: Array) -> tuple[Array, Array]:
        """Return the eigenvalues and this rank's part of some states, once checked."""
        image, images = self._vector(), []
        rows = np.array([self._found[k].array_r for k in chosen])
        for k in chosen:
            self._X.mult(self._found[k], image)
            images.append(image.array_r.copy())
        total = self._ranks.total
        overlaps, small = total([rows.conj() @ x.T for x in (rows, np.array(images))])
        error = np.abs(overlaps - np.eye(len(rows))).max()
        require_small(error, _CHECKED, "The overlap of two eigenstates")
        values, rotation = self._ranks.comm.bcast(eigh(small))
        rows, images = rotation.T @ rows, rotation.T @ images
        squares = total((np.abs(images - values[:, None] * rows) ** 2).sum(axis=1))
        require_small(np.sqrt(squares.max()), _CHECKED, "An eigenvalue or its state")
        return values, rows


def _lowest(search: _Search, count: int, size: int) -> Array:
    """Return some eigenvalues of X, among which are the `count` lowest."""
    search.aim_lowest()
    values = search.more(count)
    while len(values) < size - 2:
        bar, new = np.sort(values)[count - 1], search.more(1)
        values = np.append(values, new)
        if new.min() >= bar - _TIED:
            break
    return values


def _distances(search: _Search, count: int, size: int, target: float) -> Array:
    """Return how far some eigenvalues of X are from `target`, with the nearest."""
    # The factors would be singular at an eigenvalue, and `target` often is one.
    offset = 0.0317 / size
    search.aim_at(target + offset)
    values, low, high = search.more(count) - target, np.inf, -np.inf
    while len(values) < size - 2:
        bar, new = np.sort(np.abs(values))[count - 1], search.more(1) - target
        values, reach = np.append(values, new), np.abs(new - offset).min()
        if reach > abs(offset) - _TIED:
            # No eigenvalue is left between these, which lie on both sides of `target`.
            low, high = min(low, offset - reach), max(high, offset + reach)
        if min(-low, high) >= bar - _TIED or bar <= _TIED:
            break
        if np.abs(np.abs(new) - bar).min() <= _TIED and reach > abs(offset):
            # Many more copies may hide the far side, so look from there.
            search.aim_at(target + (offset := -offset))
    return np.abs(values)


def solve(
    space: SymmetrySector, count: int, vectors: bool, near: Any, ranks: Ranks
) -> Eigenpairs | None:
    """Return `count` eigenvalues, ascending, and any states as rows, on every rank.

    They are those nearest to `near`, or else the lowest. It is None for a small sector,
    which each rank should solve by itself.
    """
    ranks.together(_modules)
    _require_same(space, (count, vectors, near), ranks)
    size, began = space.dimension, working_time()
    if not space.system.hermitian:
        raise ValueError("comm needs a Hermitian operator. Leave it out for this one.")
    if not can_iterate(size // ranks.comm.size, count + 8):
        if size <= _SMALL:
            return None
        raise ValueError(
            f"comm finds a few eigenvalues, not {count:,} of {size:,}. Lower eigvals."
        )
    held = (4 * count + 50) / ranks.comm.size + 2 * count * vectors
    what, instead = "SLEPc's basis", "Lower eigvals, or use more ranks."
    ranks.together(lambda: limits.require_vectors(size, held, what, instead))
    with contextlib.ExitStack() as cleanup:
        search = _Search(space, ranks, cleanup)
        if near is None:
            keys = _lowest(search, count, size)
        else:
            target = np.clip((near - search.centre) / search.scale, -1, 1)
            keys = _distances(search, count, size, target)
        values, rows = search.eigenpairs(np.argsort(keys, kind="stable")[:count])
    planner.note(f"Eigenvalues of {size:,} states", "ranks", None, began)
    states = np.array([ranks.joined(row, size) for row in rows]) if vectors else None
    return search.centre + search.scale * values, states
