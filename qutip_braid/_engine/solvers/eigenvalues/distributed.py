"""A few eigenvalues of one sector, by SLEPc on several MPI ranks.

A Krylov method sees one state of each eigenvalue. So those that have been found are
deflated, and runs from new starts follow until one finds nothing better.
"""

import contextlib
import importlib
from collections.abc import Iterator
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

    def _kept(self, thing: Any) -> Any:
        """Return an object of PETSc's, which all ranks will destroy in one order."""
        self._cleanup.callback(thing.destroy)
        return thing

    def _vector(self) -> Any:
        return self._kept(self._X.createVecRight())

    @contextlib.contextmanager
    def solver(self, shift: float | None) -> Iterator[Any]:
        """Yield a solver for the lowest eigenvalues, or for those nearest `shift`."""
        EPS = self._SLEPc.EPS
        solver = self._kept(EPS().create(self._ranks.comm))
        solver.setOperators(self._X)
        solver.setProblemType(EPS.ProblemType.HEP)
        solver.setTolerances(_TOLERANCE, _MOST_RESTARTS)
        if shift is None:
            solver.setConvergenceTest(EPS.Conv.ABS)
            solver.setWhichEigenpairs(EPS.Which.SMALLEST_REAL)
        else:
            solver.setTarget(shift)
            solver.setWhichEigenpairs(EPS.Which.TARGET_MAGNITUDE)
            solver.getST().setType("sinvert")
            solver.getST().getKSP().setType("preonly")
            factors = solver.getST().getKSP().getPC()
            factors.setType("lu")
            has = self._PETSc.Sys.hasExternalPackage
            if not (package := next(filter(has, ("mumps", "superlu_dist")), None)):
                raise ValueError(
                    f"near needs a PETSc with MUMPS, and SLEPc. {_INSTALL}"
                )
            factors.setFactorSolverType(package)
        yield solver

    def more(self, solver: Any, count: int) -> Array:
        """Find about `count` more states, and return their eigenvalues."""
        start, room = self._vector(), self._size - len(self._found)
        start.array[:] = self._generator.normal(size=len(start.array))
        solver.setDimensions(count, min(max(2 * count, count + 24), room))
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
        target = (
            -1.0
            if near is None
            else np.clip((near - search.centre) / search.scale, -1, 1)
        )
        # The factors would be singular at an eigenvalue, and `near` often is one.
        offset = 0 if near is None else 0.0317 / size
        distances = np.zeros(0)
        with search.solver(None if near is None else target + offset) as solver:
            while len(distances) < size - 2:
                bar = min([np.inf, *np.sort(distances)[count - 1 : count]])
                new = search.more(solver, count if bar == np.inf else 1)
                distances = np.append(distances, np.abs(new - target))
                if (
                    np.abs(new - target - offset).min()
                    >= bar + offset - 10 * _TOLERANCE
                ):
                    break
        values, rows = search.eigenpairs(np.argsort(distances, kind="stable")[:count])
    planner.note(f"Eigenvalues of {size:,} states", "ranks", None, began)
    states = np.array([ranks.joined(row, size) for row in rows]) if vectors else None
    return search.centre + search.scale * values, states
