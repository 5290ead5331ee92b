"""The steppers of a constant H that has a closed form, or whose terms all commute."""

import math
from collections.abc import Iterator

import numpy as np

from ...base import costs, limits, routes
from ...base.arrays import Array, Product
from ...base.caching import cached_property
from ...base.tolerances import ROUNDING
from ...operators.terms.commuting import exponential_gates, has_gates, with_strings
from ...operators.terms.operator import LocalSum
from ...operators.terms.traceless import as_traceless_terms, regrouping_seconds
from .base import MOST_CHANGE, Tick
from .constant import Constant, Generator

# The most rows of a term that becomes a gate.
_WIDEST_GATE = 256
# The most steps whose gates are kept.
_MOST_KEPT = 10
# Hermitian terms that commute, and a constant.
_Commuting = tuple[LocalSum, float]


class Exact(Constant):
    """The closed form, in which a long time costs no more than a short one."""

    route, working_vectors, _is_closed = "exact", 1, True
    is_preferred = True

    @property
    def keeps_norm(self) -> bool:  # type: ignore[override]
        return self.space.system.hermitian

    def seconds(self, vectors: int, times: Array) -> float:
        system = self.space.system
        if self.H.normalised and (terms := system.form.local):
            # It cannot restore the norm on its way.
            low, high = (terms * -1j).bounds
            rate = max(-low, high) + abs(terms.constant.imag)
            if rate * np.ptp(times) > MOST_CHANGE:
                return math.inf
        return (len(times) - 1) * vectors * 4 * costs.AMPLITUDE * system.size

    def _states(
        self, rows: Array, elapsed: Array, kept: bool, tick: Tick
    ) -> Iterator[Array]:
        for t in elapsed:
            yield self.space.system.form.propagator(t).apply(rows)
            tick(1 / len(elapsed))


def _search_seconds(H: Generator) -> float:
    """Return the time of a search for a closed form, for each that succeeds.

    It mostly fails, and on a matrix it begins with reading the terms.
    """
    return (10 if H.space.system.form.local else 50) * costs.PRODUCT_BASIS


class Phases(Constant):
    """The phases of a Hermitian H whose terms share a product basis."""

    route, working_vectors, _is_closed = "product basis", 3, True

    def _seconds(self, vectors: int, times: Array) -> float:
        each = costs.PRODUCT_BASIS / 10 + 2 * costs.AMPLITUDE * self.space.dimension
        return costs.PRODUCT_BASIS + len(times) * vectors * each

    def least_seconds(self, vectors: int, times: Array) -> float:
        return self._seconds(vectors, times) + _search_seconds(self.H)

    def seconds(self, vectors: int, times: Array) -> float:
        has_basis = self.space.system.product_basis is not None
        return self._seconds(vectors, times) if has_basis else math.inf

    def require_finish(self, times: Array) -> None:
        self.H.angle(times)

    def _states(
        self, rows: Array, elapsed: Array, kept: bool, tick: Tick
    ) -> Iterator[Array]:
        basis = self.space.system.product_basis
        assert basis
        inside, steps = basis.into(rows), 0
        start, step, phases = 0.0, math.inf, np.ones(1)
        for t in elapsed.tolist():
            # Times that are evenly spaced, but for their own rounding, share phases.
            if not abs(start + (steps + 1) * step - t) <= 2 * math.ulp(t):
                start += steps * step if steps else 0
                step, steps, phases = t - start, 0, basis.phases(t - start)
            inside *= phases
            steps += 1
            yield basis.out_of(inside, overwrite=False)
            tick(1 / len(elapsed))


def _are_hermitian(op: LocalSum) -> bool:
    """Return whether each term is Hermitian by itself, to its rounding."""
    distinct = {id(matrix): matrix for _, matrix in op.terms}.values()
    return all(abs(m - m.conj().T).max() <= ROUNDING * abs(m).max() for m in distinct)


def _commuting(terms: LocalSum | None) -> _Commuting | None:
    if not terms:
        return None
    rest, constant = terms.without_constant
    if not (rest.terms and has_gates(rest, _WIDEST_GATE) and _are_hermitian(rest)):
        return None
    return rest * 0.5 + rest.conj().transpose() * 0.5, constant.real


class Gates(Constant):
    """A gate for each term of a Hermitian H whose terms commute."""

    route, working_vectors = "commuting gates", 3

    def __init__(self, H: Generator) -> None:
        super().__init__(H)
        self._products: dict[float, Product] = {}

    @cached_property
    def _as_given(self) -> _Commuting | None:
        return _commuting(self.space.system.form.local)

    @cached_property
    def _pieces(self) -> LocalSum | None:
        """The terms. Those that were read from a matrix are pieces of the true ones."""
        system = self.space.system
        terms = system.terms or system.as_fermions().terms
        return terms if terms and terms.widest <= _WIDEST_GATE else None

    @cached_property
    def _terms(self) -> _Commuting | None:
        """The terms as they were given, or else regrouped, if those commute."""
        if self._as_given or not self._pieces:
            return self._as_given
        return _commuting(as_traceless_terms(self._pieces))

    def _may_regroup(self, vectors: int, times: Array) -> bool:
        """Return whether that takes a small part of the time of a series."""
        if not self._pieces:
            return False
        terms = self._pieces.without_constant[0]
        series = terms.magnitude * np.ptp(times) * self.space.product_seconds(vectors)
        return series > regrouping_seconds(terms) or routes.is_forced(self.route)

    def _seconds(self, count: float, vectors: int, times: Array) -> float:
        steps, each = np.diff(times), costs.STEP + costs.SWEEP * self.space.dimension
        plans = len(set(steps.tolist()) - self._products.keys())
        return count * (plans * costs.PRODUCT_BASIS / 2 + len(steps) * vectors * each)

    def least_seconds(self, vectors: int, times: Array) -> float:
        return self._seconds(1, vectors, times) + _search_seconds(self.H)

    def seconds(self, vectors: int, times: Array) -> float:
        are_known = "_terms" in vars(self) or self._as_given
        if not ((are_known or self._may_regroup(vectors, times)) and self._terms):
            return math.inf
        count = sum(max(m.shape[0] / 16, 1) for _, m in self._terms[0].terms)
        return self._seconds(count, vectors, times)

    def require_finish(self, times: Array) -> None:
        self.H.angle(times)

    def _after(self, rows: Array, step: float) -> Array:
        assert self._terms
        terms, constant = self._terms
        if step not in self._products:
            if len(self._products) > _MOST_KEPT:
                self._products.clear()
            gates = exponential_gates(terms, -1j * step)
            self._products[step] = with_strings(terms.dims, gates)
        later = self._products[step](rows)
        return later * np.exp(-1j * step * constant) if constant else later


class Lifted(Constant):
    """A stepper of the `whole` space, for the states of a sector."""

    working_vectors = 2

    def __init__(self, H: Generator, whole: Constant) -> None:
        super().__init__(H)
        self._whole, self.route = whole, whole.route

    def need(self, size: int, vectors: int) -> limits.Need:
        return self._whole.need(self.space.system.size, vectors + 1)

    def _detours(self, vectors: int, times: Array) -> float:
        each = costs.TRANSITION + costs.DETOUR * vectors * self.space.system.size
        return each * len(times)

    def least_seconds(self, vectors: int, times: Array) -> float:
        return self._whole.least_seconds(vectors, times) + self._detours(vectors, times)

    def seconds(self, vectors: int, times: Array) -> float:
        return self._whole.seconds(vectors, times) + self._detours(vectors, times)

    def require_finish(self, times: Array) -> None:
        self._whole.require_finish(times)

    def _states(
        self, rows: Array, elapsed: Array, kept: bool, tick: Tick
    ) -> Iterator[Array]:
        times = np.append(0, elapsed)
        later = self._whole.at_once(self.space.expand(rows), times, False, tick)
        assert later is not None
        return map(self.space.project, later)
