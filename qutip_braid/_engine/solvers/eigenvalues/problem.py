"""The eigenvalues of one subspace, by the dense or an iterative solver.

QuTiP has no real arithmetic, which is several times faster, and its sparse solver can
miss copies of a degenerate eigenvalue. So this goes to the routines beneath it.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import qutip
import scipy.sparse as sp

from ...base import checks, costs, limits, planner
from ...base.arrays import Array, Eigenpairs
from ...base.caching import cached_property
from ...base.doubts import Unreliable, budget
from ...base.planner import Option, Plan
from ...base.reports import Report, no_report, share_of
from ...base.threads import one_at_a_time, thread_count
from ...numerics.linear_algebra import arnoldi, conditioning, dense, lanczos, residuals
from ...numerics.linear_algebra.recursion import Recursions
from ...numerics.linear_maps.base import LinearMap
from ...numerics.linear_maps.row_blocks import RowBlocks
from ...sectors.subspaces.base import Subspace
from ..jobs import Job

dense.eigh_unsafe = bool(getattr(qutip.settings, "eigh_unsafe", False))

FEWER = "Ask for a few eigenvalues with eigvals, or select a smaller sector."
# The fewest states that an iterative solver needs: in all, and for each eigenvalue.
_FEWEST_STATES, _STATES_PER_EIGENVALUE = 30, 4
_MOST_PRODUCTS = 1e7
# A search may always take this multiple of its usual work.
_LEAST_PATIENCE = 2

# Returns the eigenpairs of a matrix, given it and whether it is Hermitian.
_Solve = Callable[[sp.csr_array, bool], Eigenpairs | None]


def can_iterate(size: int, count: int) -> bool:
    """Return whether a Krylov method can find `count` eigenvalues out of `size`."""
    return size >= max(_FEWEST_STATES, _STATES_PER_EIGENVALUE * count)


def allowed_work(usual: float, patience: float, most: float) -> float:
    """Return the work after which a search gives up, in the units of its `usual`."""
    return min(max(patience, _LEAST_PATIENCE) * usual, most)


@dataclass(frozen=True)
class EigenProblem(Job):
    """The `wanted` lowest eigenvalues of a subspace, or all if that is 0."""

    space: Subspace
    wanted: int = 0
    vectors: bool = False

    @property
    def count(self) -> int:
        """How many eigenvalues it gives."""
        return min(self.wanted or self.space.dimension, self.space.dimension)

    @property
    def _hermitian(self) -> bool:
        return self.space.system.hermitian

    @property
    def _is_real(self) -> bool:
        # A sector of a real operator usually has a real form.
        return self.space.is_real or self.space.system.fastest.is_real

    @property
    def _can_iterate(self) -> bool:
        return can_iterate(self.space.dimension, self.count)

    @property
    def _products(self) -> float:
        """The products that an iterative solver usually takes."""
        each = costs.LANCZOS_PRODUCTS if self._hermitian else costs.ARNOLDI_PRODUCTS
        return each * (self.count + (self.count > 1 or self.vectors))

    def _dense_need(self, what: str, instead: str) -> limits.Need:
        # Eigenvalues that are in doubt are found twice.
        copies = 5 if self.vectors else 2 if self._hermitian else 4
        is_real = self._hermitian and self.space.is_real
        shape = (self.space.dimension,) * 2
        return limits.dense(shape, what, instead, copies / (1 + is_real))

    def _dense_plan(self, run: Callable[[], Eigenpairs]) -> Plan:
        size = self.space.dimension
        seconds = costs.dense(size, self._is_real, self.vectors, self._hermitian)
        need = self._dense_need("The dense eigenvalue problem", FEWER)
        return Plan(
            "dense", seconds, lambda _: run(), limits.largest(need, self.space.need)
        )

    def _iterative_plan(self, below: float, report: Report) -> Plan:
        space, size = self.space, self.space.dimension
        # Each product is followed by work on the vectors that are held.
        used = self.count - 1 if self._hermitian else 2 * self.count + 10
        each = space.product_seconds() + costs.AMPLITUDE * used * size
        held: float = arnoldi.working_vectors(self.count + arnoldi.FURTHER)
        if self._hermitian:
            held = lanczos.working_vectors(self.count, self.vectors)
        what = "The iterative eigensolver's basis"
        need = limits.vectors(size, held, what, "Lower eigvals, or use fewer sites.")
        if not space.is_matrix_free:
            need = need.times(0.5 if space.is_real else 1)
            need = limits.largest(need, space.operator_need)
        run = functools.partial(self._iterated, below, report)
        return Plan("iterative", self._products * each, run, need, risk=2)

    def _plans(
        self, below: float = math.inf, report: Report = no_report
    ) -> list[Option]:
        """Return the plans. Their times leave out the building of the block."""
        plans: list[Option] = [self._dense_plan(self._dense)]
        if self._can_iterate:
            plans.append(self._iterative_plan(below, report))
        return plans

    @cached_property
    def _choice(self) -> Plan:
        # Its `run` would keep this problem alive, and could not go to a worker.
        return planner.choose(self._plans())._replace(run=None, check=None)

    @property
    def is_iterative(self) -> bool:
        """Whether an iterative solver is clearly the better one."""
        return self._choice.route != "dense"

    @property
    def seconds(self) -> float:
        return self.space.building_seconds + self._choice.seconds

    @property
    def need(self) -> limits.Need:
        return self._choice.need

    @property
    def suits_one_core(self) -> bool:
        room = limits.vectors(self.space.dimension**2, 5 * thread_count())
        return not self.is_iterative and room.fits

    def _by_similarity(self, matrix: sp.csr_array, solve: _Solve) -> Eigenpairs | None:
        """Solve a matrix that is not Hermitian, by way of any that is nearer normal."""

        def wanted(similar: sp.csr_array, hermitian: bool) -> Eigenpairs | None:
            found = solve(similar, hermitian)
            return found and (found[0], found[1] if self.vectors else None)

        matrix = matrix if self.vectors else conditioning.without_one_way_links(matrix)
        return conditioning.solved(matrix, wanted) or solve(matrix, False)

    def _warn_of_penalty(self, values: Array, scale: float) -> None:
        """Warn if a spectrum of this `scale` leaves small eigenvalues few digits."""
        size = np.abs(values).max() if len(values) else scale
        if size > 1e-6 * scale or not (terms := self.space.system.terms):
            return
        size = max(size, terms.without_constant[0].weakest)
        if size and (error := lanczos.blur(scale, size)) > 1e-6 * size:
            checks.warn(
                f"These eigenvalues may be off by {error:.0e}, since the spectrum is "
                f"{scale:.0e} wide. Lower any penalty, or impose its constraint with "
                "sector_of."
            )

    def _iterated(
        self, below: float, report: Report, patience: float
    ) -> Eigenpairs | None:
        share = self.space.building_seconds / self.seconds
        own = self.space.built_operator(share_of(report, 0, share))
        report, expected = share_of(report, share, 1 - share), self._products
        most = allowed_work(expected, patience, min(100 * own.size**2, _MOST_PRODUCTS))
        spend = budget(most, lambda done: report(-math.expm1(-done / expected)))
        bar, single = below - own.constant.real, self.count == 1 and not self.vectors

        def solve(H: LinearMap, hermitian: bool) -> Eigenpairs | None:
            nonlocal expected
            if hermitian:
                room = limits.settings.memory_limit // (4 * H.dtype.itemsize * H.size)
                run = Recursions(H)
                if found := lanczos.lowest(run, self.count, single, room, bar, spend):
                    lanczos.require_converged(run, *found, single)
                    self._warn_of_penalty(found[0], run.scale)
                return found
            H.expect(20 * self._products)
            search = arnoldi.Leftmost(H)
            if (expected := self._products * search.slowdown) >= 2 * most:
                return None
            if search.has_none_below(bar, spend):
                return np.zeros(0, complex), np.zeros((H.size, 0), complex)
            if found := search.eigenpairs(self.count, spend):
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

    def _diagonalised(self, matrix: Array, near: complex | None = None) -> Eigenpairs:
        """Return all the eigenvalues of a block, and any columns, once checked."""
        hermitian, scale = self._hermitian, self.space.system.fastest.true_size
        values, columns = dense.diagonalise(
            matrix, hermitian, self.vectors, self.count, near
        )
        if columns is None:
            residuals.require_spectrum(matrix, values, scale, hermitian)
        else:
            residuals.require_eigenpairs(matrix, values, columns, scale, hermitian)
        return values, columns

    def _dense(self) -> Eigenpairs:
        # Two threads that both build slow each other down. One should be in LAPACK.
        with one_at_a_time():
            matrix, constant, change = self.space.dense()
        constant = constant.real if self._hermitian else constant
        values, states = self._diagonalised(matrix)
        chosen = slice(self.count)
        if states is not None:
            states = states[:, chosen] if change is None else change @ states[:, chosen]
        return values[chosen] + constant, states

    def solve(self, report: Report = no_report, below: float = math.inf) -> Eigenpairs:
        """Return the eigenvalues in QuTiP's order, and any states as rows.

        Those whose real parts are `below` or more may be left out.
        """
        values, columns = self._first_sound(self._plans(below, report))
        return values, columns.T if self.vectors and columns is not None else None

    def _require_last_resort(self) -> None:
        """Raise `Refusal` if the dense solver did not run for lack of memory."""
        what = "The iterative eigensolver does not converge, and the dense matrix"
        self._dense_need(what, "Use a smaller sector or chain.").require()

    def _first_sound(self, plans: list[Option]) -> Eigenpairs:
        """Return the answer of the first plan to end in time and pass its check."""
        what, doubt = f"Eigenvalues of {self.space.dimension:,} states", ""
        try:
            if found := planner.carry_out(what, plans):
                return found
        except Unreliable as error:
            doubt = f"{error} "
        self._require_last_resort()
        raise RuntimeError(
            f"{doubt}The eigenvalue search did not converge, and no other solver "
            "fits in settings.memory_limit. The eigenvalues may lie in a band that is "
            "very narrow beside the whole spectrum, as under a penalty. Use a smaller "
            "sector, or impose the constraint with sector_of."
        )
