"""Selected levels of a sector: those near an energy, or those of one total spin."""

import functools
import math
from dataclasses import dataclass

import scipy.sparse as sp

from ...base import limits, routes
from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.doubts import budget
from ...base.reports import Report, no_report
from ...numerics.linear_algebra import arnoldi, dense, filtered, residuals
from ...numerics.linear_maps.polynomials import loops_for
from ...sectors.subspaces import spin
from ...sectors.subspaces.sector import SymmetrySector
from ...sectors.subspaces.spin import SpinProjector
from .. import costs
from .problem import EigenProblem, Levels

# In the middle of a chain's spectrum, the levels in a radian over the dimension.
_DENSITY = 1.6
# At the end of one, the filter has about this degree.
_EDGE_DEGREE = 40
# Factors of the blocks of a chain fill in this part of the matrix.
_FILLING = 0.3
# The copies of the block that are held while the filter's is made.
_BLOCKS = 5
# The residual of a level from the factors, beside the norm.
_RESIDUAL = 2e-12
# A search may take so many times its usual work, and at most so many.
_LEAST_PATIENCE, _MOST_PATIENCE = 2, 100


def _norm(matrix: sp.csr_array) -> float:
    return float(abs(matrix).sum(axis=1).max())


@dataclass(frozen=True)
class SelectedLevels(EigenProblem):
    """The levels nearest to `near`, or else the lowest; and of one `spin`, if any."""

    space: SymmetrySector
    near: complex | None = None
    spin: float | None = None

    @property
    def _is_real(self) -> bool:
        return self.space.is_real or self.space.system.fastest.is_real

    @property
    def _filter_vectors(self) -> float:
        return 2 * filtered.room(self.count, self._is_real) / (1 + self._is_real)

    @property
    def _filter_steps(self) -> float:
        density = _DENSITY * self.space.dimension
        degree = filtered.degree(density, self.count, self._is_real)
        passes = filtered.passes(self.count, self._is_real)
        return passes * (_EDGE_DEGREE if self.near is None else degree)

    def _filter_seconds(self, slowdown: float = 1) -> float:
        space, rows = self.space, filtered.room(self.count, self._is_real)
        if not self._hermitian or space.dimension < 2 * rows:
            return math.inf
        entries = self._filter_steps * space.entries
        if self.spin is not None:
            dims = space.system.dims
            each = dims.length * spin.entries_per_row(dims) * space.dimension
            entries += filtered.passes(self.count, self._is_real) * each
        basis = costs.PRODUCT_CUBE * rows**2 * space.dimension
        basis += 7 * costs.dense(rows, True, True)
        factor = 1 if self._is_real else 1.5
        return factor * (slowdown * costs.FILTER_ENTRY * entries + basis)

    def _require(self, route: str) -> None:
        space, size = self.space, self.space.dimension
        smaller = "Lower eigvals, or select a smaller sector."
        if route == "filter":
            what = "The basis of the polynomial filter"
            limits.require_vectors(size, self._filter_vectors, what, smaller)
        elif route == "iterative":
            what = "The factors for shift-invert"
            limits.require_dense((size, size), what, smaller, _FILLING)
        else:
            self.require_dense()
        space.require_room(_BLOCKS if route == "filter" else 1)

    @cached_property
    def _ways(self) -> dict[str, float]:
        """The time of each route that can serve: inf for one that does not fit."""
        size, ways = self.space.dimension, {"dense": self._dense_seconds}
        if self.spin is None and self._iterative_seconds < math.inf:
            ways["iterative"] = costs.shift_invert(size, self.count, self.space.is_real)
        if (seconds := self._filter_seconds()) < math.inf:
            is_slow = seconds < min(ways.values()) and not loops_for(self.space.entries)
            ways["filter"] = self._filter_seconds(costs.UNCOMPILED if is_slow else 1)
        fit = (limits.fits(functools.partial(self._require, route)) for route in ways)
        return ways | {k: math.inf for k, x in zip(ways, fit, strict=True) if not x}

    @property
    def is_iterative(self) -> bool:
        return routes.cheapest(self._ways) != "dense"

    @property
    def seconds(self) -> float:
        return costs.building(self.space) + self._ways[routes.cheapest(self._ways)]

    def require_room(self, workers: int = 1) -> None:
        if min(self._ways.values()) == math.inf:
            self._require(list(self._ways)[-1])

    def _patience(self, route: str) -> float:
        """Return how many times its usual work a search may take before it gives up.

        That is half as long as the next route would take.
        """
        own, ways = self._ways[route], self._ways.items()
        others = min((x for k, x in ways if k != route and x >= own), default=math.inf)
        ratio = math.inf if routes.is_forced(route) else others / own / 2
        return min(max(ratio, _LEAST_PATIENCE), _MOST_PATIENCE)

    def _by_factors(self, matrix: sp.csr_array, target: complex) -> Levels | None:
        usual = costs.usual_solves(self.count) * (1 if self._hermitian else 3)
        spend = budget(self._patience("iterative") * usual, no_report)

        def solve(similar: sp.csr_array, hermitian: bool) -> Levels | None:
            norm, near = _norm(similar), target
            if hermitian:
                # A target far outside the spectrum picks the same levels, less exactly.
                near = min(max(target.real, -2 * norm), 2 * norm)
            if found := arnoldi.nearest(similar, near, self.count, hermitian, spend):
                # A target on a level of many copies costs digits too.
                allowed = _RESIDUAL * (1 if hermitian else 100)
                residuals.require_eigenpairs(similar, *found, norm, hermitian, allowed)
            return found

        return (
            solve(matrix, True)
            if self._hermitian
            else self._by_similarity(matrix, solve)
        )

    def _by_filter(
        self,
        matrix: sp.csr_array,
        target: float,
        project: SpinProjector | None,
        report: Report,
    ) -> Levels | None:
        expected = self._filter_steps
        most = self._patience("filter") * expected
        spend = budget(most, lambda done: report(math.tanh(1.2 * done / expected)))
        if project:
            if project.is_scarce(2 * filtered.room(self.count, self._is_real)):
                return self._by_dense(matrix, target, project)
            matrix = matrix.astype(project.dtype)
        keep = project or (lambda rows: rows)
        if found := filtered.nearest(matrix, target, self.count, keep, spend):
            residuals.require_eigenpairs(matrix, *found, _norm(matrix), True, 1e-10)
            if project:
                project.require_spin(found[1])
        return found

    def _by_dense(
        self, matrix: sp.csr_array, target: complex, project: SpinProjector | None
    ) -> Levels:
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

    def solve(self, report: Report = no_report, below: float = math.inf) -> Levels:
        self.require_room()
        matrix, constant, change = self.space.sparse()
        constant = constant.real if self._hermitian else constant
        target = -math.inf if self.near is None else self.near - constant
        project = None
        if self.spin is not None:
            project = SpinProjector(self.space, matrix, change, self.spin)
        ways, order = {k: x for k, x in self._ways.items() if x < math.inf}, []
        while ways:
            order.append(routes.cheapest(ways))
            del ways[order[-1]]
            # What stalls one search is likely to stall the next.
            ways |= {"dense": ways["dense"] / 10} if "dense" in ways else {}

        def run(route: str) -> Levels | None:
            if route == "filter":
                return self._by_filter(matrix, target.real, project, report)
            if route == "iterative":
                return self._by_factors(matrix, target)
            return self._by_dense(matrix, target, project)

        values, columns = self._first_sound(order, run)
        if not self.vectors or columns is None:
            return values + constant, None
        return values + constant, (columns if change is None else change @ columns).T
