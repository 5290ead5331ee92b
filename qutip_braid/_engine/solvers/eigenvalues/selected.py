"""Selected eigenvalues of a sector: those near an energy, or of one total spin."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import scipy.sparse as sp

from ...base import costs, limits
from ...base.arrays import Array, Eigenpairs
from ...base.doubts import budget
from ...base.planner import Option, Plan, Prospect
from ...base.reports import Report, no_report
from ...numerics.linear_algebra import arnoldi, dense, filtered, residuals
from ...numerics.linear_maps.polynomials import loops_for
from ...sectors.subspaces import spin
from ...sectors.subspaces.sector import SymmetrySector
from ...sectors.subspaces.spin import SpinProjector
from .problem import EigenProblem, allowed_work

# The eigenvalues per radian in the middle of a chain's spectrum, over the dimension.
_DENSITY = 1.6
# At an end of the spectrum, the filter has about this degree.
_EDGE_DEGREE = 40
# Factors of the blocks of a chain fill in this part of the matrix.
_FILLING = 0.3
# The copies of the block that are held while the filter's matrix is made.
_BLOCKS = 5
# The residual of an eigenvalue from the factors, relative to the norm.
_RESIDUAL = 2e-12
# No search takes more than this multiple of its usual work.
_MOST_PATIENCE = 100
_SMALLER = "Lower eigvals, or select a smaller sector."


def _norm(matrix: sp.csr_array) -> float:
    return float(abs(matrix).sum(axis=1).max())


class _Block(NamedTuple):
    """A sector's matrix less its constant, the target there, and any projector."""

    matrix: sp.csr_array
    target: complex
    project: SpinProjector | None


@dataclass(frozen=True)
class SelectedProblem(EigenProblem):
    """The eigenvalues nearest to `near`, or else the lowest; of one `spin`, if any."""

    space: SymmetrySector
    near: complex | None = None
    spin: float | None = None

    @property
    def _filter_steps(self) -> float:
        density = _DENSITY * self.space.dimension
        degree = filtered.degree(density, self.count, self._is_real)
        passes = filtered.passes(self.count, self._is_real)
        return passes * (_EDGE_DEGREE if self.near is None else degree)

    def _filter_seconds(self, slowdown: float = 1) -> float:
        space, rows = self.space, filtered.room(self.count, self._is_real)
        entries = self._filter_steps * space.entries
        if self.spin is not None:
            dims = space.system.dims
            each = dims.length * spin.entries_per_row(dims) * space.dimension
            entries += filtered.passes(self.count, self._is_real) * each
        basis = costs.PRODUCT_CUBE * rows**2 * space.dimension
        basis += 7 * costs.dense(rows, True, True)
        factor = 1 if self._is_real else 1.5
        return factor * (slowdown * costs.FILTER_ENTRY * entries + basis)

    def _options(self, block: Any, report: Report) -> list[Option]:
        """Return the plans for a `_Block`. Their times can be asked without one."""
        space, size = self.space, self.space.dimension
        options: list[Option] = [self._dense_plan(lambda: self._by_dense(block))]
        if self.spin is None and self._can_iterate:
            what = "The factors for shift-invert"
            need = limits.dense((size, size), what, _SMALLER, _FILLING)
            seconds = costs.shift_invert(size, self.count, space.is_real)
            run = functools.partial(self._by_factors, block)
            options.append(
                Plan("iterative", seconds, run, limits.largest(need, space.need))
            )
        rows = filtered.room(self.count, self._is_real)

        def with_filter(_: float) -> list[Plan]:
            what = "The basis of the polynomial filter"
            need = limits.vectors(size, 2 * rows / (1 + self._is_real), what, _SMALLER)
            need = limits.largest(need, space.need.times(_BLOCKS))
            # This loads Numba, which is why the filter is only a prospect.
            slowdown = 1 if loops_for(space.entries) else costs.UNCOMPILED
            run = functools.partial(self._by_filter, block, report)
            return [Plan("filter", self._filter_seconds(slowdown), run, need)]

        if self._hermitian and size >= 2 * rows:
            options.append(Prospect(("filter",), self._filter_seconds(), with_filter))
        return options

    def _plans(
        self, below: float = math.inf, report: Report = no_report
    ) -> list[Option]:
        return self._options(None, report)

    def _require_last_resort(self) -> None:
        """Three solvers may have failed, so the error blames none of them."""

    def _by_factors(self, block: _Block, patience: float) -> Eigenpairs | None:
        matrix, target, _ = block
        usual = costs.usual_solves(self.count) * (1 if self._hermitian else 3)
        spend = budget(allowed_work(usual, patience, _MOST_PATIENCE * usual), no_report)

        def solve(similar: sp.csr_array, hermitian: bool) -> Eigenpairs | None:
            norm, near = _norm(similar), target
            if hermitian:
                # A target far outside the spectrum picks the same ones, less exactly.
                near = min(max(target.real, -2 * norm), 2 * norm)
            if found := arnoldi.nearest(similar, near, self.count, hermitian, spend):
                # A target on an eigenvalue of many copies costs digits too.
                allowed = _RESIDUAL * (1 if hermitian else 100)
                residuals.require_eigenpairs(similar, *found, norm, hermitian, allowed)
            return found

        return (
            solve(matrix, True)
            if self._hermitian
            else self._by_similarity(matrix, solve)
        )

    def _by_filter(
        self, block: _Block, report: Report, patience: float
    ) -> Eigenpairs | None:
        (matrix, target, project), expected = block, self._filter_steps
        most = allowed_work(expected, patience, _MOST_PATIENCE * expected)
        spend = budget(most, lambda done: report(math.tanh(1.2 * done / expected)))
        if project:
            if project.is_scarce(2 * filtered.room(self.count, self._is_real)):
                return self._by_dense(block)
            matrix = matrix.astype(project.dtype)
        keep = project or (lambda rows: rows)
        if found := filtered.nearest(matrix, target.real, self.count, keep, spend):
            residuals.require_eigenpairs(matrix, *found, _norm(matrix), True, 1e-10)
            if project:
                project.require_spin(found[1])
        return found

    def _by_dense(self, given: _Block) -> Eigenpairs:
        matrix, target, project = given
        basis = project.basis() if project else None
        if project and basis is not None:
            project.require_spin(basis)
            block = basis.conj().T @ (images := matrix @ basis)
            residuals.require_kept(basis, images, block, _norm(matrix))
        else:
            block = matrix.toarray()
        values, states = self._diagonalised(
            block, None if self.near is None else target
        )
        chosen: slice | Array = slice(self.count)
        if self.near is not None:
            chosen = dense.nearest(values, target, self.count)
        if states is not None:
            states = states[:, chosen] if basis is None else basis @ states[:, chosen]
        return values[chosen], states

    def solve(self, report: Report = no_report, below: float = math.inf) -> Eigenpairs:
        self.need.require()
        matrix, constant, change = self.space.sparse()
        constant = constant.real if self._hermitian else constant
        target = -math.inf if self.near is None else self.near - constant
        project = None
        if self.spin is not None:
            project = SpinProjector(self.space, matrix, change, self.spin)
        options = self._options(_Block(matrix, target, project), report)
        values, columns = self._first_sound(options)
        if not self.vectors or columns is None:
            return values + constant, None
        return values + constant, (columns if change is None else change @ columns).T
