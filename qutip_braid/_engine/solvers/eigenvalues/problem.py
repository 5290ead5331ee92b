"""The levels of one subspace: choosing the eigensolver, and refusing what is too large.

QuTiP has no real arithmetic, which is several times faster, and its sparse solver can
miss copies of a degenerate level. So this goes to the routines beneath it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import qutip
import scipy.sparse as sp

from ...base import checks, limits, routes
from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.doubts import TooSlow, Unreliable, budget
from ...base.reports import Report, no_report, share_of
from ...base.threads import one_at_a_time, thread_count
from ...numerics.linear_algebra import arnoldi, conditioning, dense, lanczos, residuals
from ...numerics.linear_algebra.recursion import Recursions
from ...numerics.linear_maps.base import LinearMap
from ...numerics.linear_maps.row_blocks import RowBlocks
from ...sectors.subspaces.base import Subspace
from .. import costs
from ..jobs import Job

dense.eigh_unsafe = bool(getattr(qutip.settings, "eigh_unsafe", False))

FEWER = "Ask for a few levels with eigvals, or select a smaller sector."
# An iterative solver needs so many states, and so many for each level.
_FEWEST_STATES, _STATES_PER_LEVEL = 30, 4
_MOST_PRODUCTS = 1e7

Levels = tuple[Array, Array | None]
# Given a matrix, and whether it is Hermitian.
_Solve = Callable[[sp.csr_array, bool], Levels | None]


@dataclass(frozen=True)
class EigenProblem(Job):
    """The `wanted` lowest levels of a subspace, or all if that is 0."""

    space: Subspace
    wanted: int = 0
    vectors: bool = False

    @property
    def count(self) -> int:
        """How many levels it gives."""
        return min(self.wanted or self.space.dimension, self.space.dimension)

    @property
    def _hermitian(self) -> bool:
        return self.space.system.hermitian

    @property
    def _dense_copies(self) -> float:
        is_real = self._hermitian and self.space.is_real
        # Levels that are in doubt are found twice.
        copies = 5 if self.vectors else 2 if self._hermitian else 4
        return copies / (2 if is_real else 1)

    @cached_property
    def _dense_seconds(self) -> float:
        """The time of the dense solver; inf if it does not fit."""
        size, limit = self.space.dimension, limits.settings.memory_limit
        if self._dense_copies * limits.AMPLITUDE_BYTES * size**2 > limit:
            return math.inf
        # A sector of a real operator usually has a real form.
        is_real = self.space.is_real or self.space.system.fastest.is_real
        return costs.dense(size, is_real, self.vectors, self._hermitian)

    @property
    def _products(self) -> float:
        """The products that an iterative solver usually takes."""
        each = costs.LANCZOS_PRODUCTS if self._hermitian else costs.ARNOLDI_PRODUCTS
        return each * (self.count + (self.count > 1 or self.vectors))

    @property
    def _product_seconds(self) -> float:
        # Each product is followed by work on the vectors that are held.
        held = self.count - 1 if self._hermitian else 2 * self.count + 10
        return costs.product(self.space) + costs.AMPLITUDE * held * self.space.dimension

    @cached_property
    def _iterative_seconds(self) -> float:
        size = self.space.dimension
        if size < max(_FEWEST_STATES, _STATES_PER_LEVEL * self.count):
            return math.inf
        return self._products * self._product_seconds

    @property
    def is_iterative(self) -> bool:
        """Whether an iterative solver is clearly the better one."""
        ways = {"dense": self._dense_seconds, "iterative": 2 * self._iterative_seconds}
        return routes.cheapest(ways) == "iterative"

    @property
    def seconds(self) -> float:
        solving = self._iterative_seconds if self.is_iterative else self._dense_seconds
        return costs.building(self.space) + solving

    @property
    def suits_one_core(self) -> bool:
        dense = 5 * limits.AMPLITUDE_BYTES * self.space.dimension**2 * thread_count()
        return not self.is_iterative and dense < limits.settings.memory_limit

    def require_dense(self, workers: int = 1) -> None:
        """Refuse the dense solver, if it does not fit."""
        what, shape = "The dense eigenvalue problem", (self.space.dimension,) * 2
        limits.require_dense(shape, what, FEWER, self._dense_copies * workers)

    def require_room(self, workers: int = 1) -> None:
        space, size = self.space, self.space.dimension
        if not self.is_iterative:
            self.require_dense(workers)
        else:
            held = arnoldi.working_vectors(self.count + arnoldi.FURTHER)
            if self._hermitian:
                held = lanczos.working_vectors(self.count, self.vectors)
            held = (
                held
                * workers
                // (2 if space.is_real and not space.is_matrix_free else 1)
            )
            what, instead = (
                "The iterative eigensolver's basis",
                "Lower eigvals, or use fewer sites.",
            )
            limits.require_vectors(size, held, what, instead)
        if not (self.is_iterative and space.is_matrix_free):
            space.require_room(workers)

    def _by_similarity(self, matrix: sp.csr_array, solve: _Solve) -> Levels | None:
        """Solve a matrix that is not Hermitian, by way of any that is nearer normal."""

        def wanted(similar: sp.csr_array, hermitian: bool) -> Levels | None:
            found = solve(similar, hermitian)
            return found and (found[0], found[1] if self.vectors else None)

        matrix = matrix if self.vectors else conditioning.without_one_way_links(matrix)
        return conditioning.solved(matrix, wanted) or solve(matrix, False)

    def _warn_of_penalty(self, values: Array, scale: float) -> None:
        """Warn if a spectrum of this `scale` leaves some small levels few digits."""
        size = np.abs(values).max() if len(values) else scale
        if size > 1e-6 * scale or not (terms := self.space.system.terms):
            return
        size = max(size, terms.without_constant[0].weakest)
        if size and (error := lanczos.blur(scale, size)) > 1e-6 * size:
            checks.warn(
                f"These levels may be off by {error:.0e}, since the spectrum is "
                f"{scale:.0e} wide. Lower any penalty, or impose its constraint with "
                "sector_of."
            )

    def _lowest(self, below: float, report: Report) -> Levels | None:
        share = costs.building(self.space) / self.seconds
        own = self.space.built_operator(share_of(report, 0, share))
        report, expected = share_of(report, share, 1 - share), self._products
        most = min(self._dense_seconds / self._product_seconds / 2, _MOST_PRODUCTS)
        if routes.is_forced("iterative") or not self.is_iterative:
            most = min(100 * own.size**2, _MOST_PRODUCTS)
        spend = budget(most, lambda done: report(-math.expm1(-done / expected)))
        bar, single = below - own.constant.real, self.count == 1 and not self.vectors

        def solve(H: LinearMap, hermitian: bool) -> Levels | None:
            nonlocal expected
            if hermitian:
                room = limits.settings.memory_limit // (4 * H.dtype.itemsize * H.size)
                run = Recursions(H)
                if found := lanczos.lowest(run, self.count, single, room, bar, spend):
                    lanczos.require_levels(run, *found, single)
                    self._warn_of_penalty(found[0], run.scale)
                return found
            H.expect(20 * self._products)
            search = arnoldi.Leftmost(H)
            if (expected := self._products * search.slowdown) >= 2 * most:
                return None
            if search.has_none_below(bar, spend):
                return np.zeros(0, complex), np.zeros((H.size, 0), complex)
            if found := search.levels(self.count, spend):
                residuals.require_eigenpairs(H, *found, search.norm, False)
            return found

        if self._hermitian or not isinstance(own, RowBlocks):
            found = solve(own, self._hermitian)
        else:
            found = self._by_similarity(
                own.matrix(), lambda x, hermitian: solve(RowBlocks.of(x), hermitian)
            )
        constant = own.constant.real if self._hermitian else own.constant
        return found and (found[0] + constant, found[1])

    def _diagonalised(self, matrix: Array, near: complex | None = None) -> Levels:
        """Return all the levels of a block, and any columns, once they are checked."""
        hermitian, scale = self._hermitian, self.space.system.fastest.true_size
        values, columns = dense.diagonalise(
            matrix, hermitian, self.vectors, self.count, near
        )
        if columns is None:
            residuals.require_spectrum(matrix, values, scale, hermitian)
        else:
            residuals.require_eigenpairs(matrix, values, columns, scale, hermitian)
        return values, columns

    def _dense(self) -> Levels:
        # Two threads that both build slow each other down. One should be in LAPACK.
        with one_at_a_time():
            matrix, constant, change = self.space.dense()
        constant = constant.real if self._hermitian else constant
        values, states = self._diagonalised(matrix)
        chosen = slice(self.count)
        if states is not None:
            states = states[:, chosen] if change is None else change @ states[:, chosen]
        return values[chosen] + constant, states

    def solve(self, report: Report = no_report, below: float = math.inf) -> Levels:
        """Return the levels in QuTiP's order, and any states as rows of coefficients.

        Levels whose real parts are `below` or more may be left out.
        """
        self.require_room()
        ways = ["iterative", "dense"][:: 1 if self.is_iterative else -1]
        if self._iterative_seconds == math.inf:
            ways.remove("iterative")

        def run(route: str) -> Levels | None:
            if route == "iterative":
                return self._lowest(below, report)
            what = "The iterative eigensolver does not converge, and the dense matrix"
            shape, instead = (
                (self.space.dimension,) * 2,
                "Use a smaller sector or chain.",
            )
            limits.require_dense(shape, what, instead, self._dense_copies)
            return self._dense()

        values, columns = self._first_sound(ways, run)
        return values, columns.T if self.vectors and columns is not None else None

    def _first_sound(
        self, ways: list[str], run: Callable[[str], Levels | None]
    ) -> Levels:
        """Return the levels of the first route that ends in time, and checks out."""
        doubt = ""
        for route in ways:
            try:
                if found := run(route):
                    routes.taking(route)
                    return found
            except TooSlow:
                pass
            except Unreliable as error:
                doubt = f"{error} "
        raise RuntimeError(
            f"{doubt}The search for the levels did not converge, and no other solver "
            "fits in settings.memory_limit. They may lie in a band that is very narrow "
            "beside the whole spectrum, as under a penalty. Use a smaller sector, or "
            "impose the constraint with sector_of."
        )
