"""A product that is held as its factors: gates, other operators, or both."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qutip.core.data import CSR, Data

from ...base import checks, routes
from ...base.arrays import Array, Product
from ...base.caching import cached_property
from ...base.overflow import MAX_EXPONENT
from ...base.sites import Sites, with_fermions
from ...numerics.linear_algebra import rounding
from ...numerics.sweeps.circuit import Circuit, Gate
from ...numerics.sweeps.sums import safe_norm
from ..terms.operator import LocalSum, on_common_sites
from . import base
from .base import Explicit, Form, explicit, sparse_product
from .layers import Layers
from .local import Local

Step = Gate | Form

# A power stays a product up to this many factors.
_MOST_FACTORS = 20_000
# A product of sums is read as one sum if it has at most `_MOST_TERMS` terms, of at most
# `_WIDEST_TERM` rows.
_MOST_TERMS, _WIDEST_TERM = 5000, 256
# A product needs no check if its invertible steps have a condition number whose
# logarithm is below `_HARMLESS`, and it has at most `_FEW_OTHERS` other steps.
_HARMLESS, _FEW_OTHERS = 9.0, 4
# Up to this dimension, the eigenvalues of a product that needs a check are found twice.
_MOST_REBUILT = 1024
#: The logarithm of how far some steps may take a norm, with no underflow or overflow.
SAFE_RANGE = 300.0


def _filling(form: Form) -> float:
    """Return about how many entries a row has."""
    if form.local:
        return max(float(form.local.entries_per_row), 1)
    is_held = isinstance(form, Explicit) and form.is_sparse
    return min(
        (form.glance().nnz if is_held else form.entries) / form.shape[0], form.shape[0]
    )


def _fits(form: Form, dims: Sites | None) -> bool:
    """Return whether a form knows that it is on sites of these sizes."""
    return bool(form.dims and dims and form.dims.sizes == dims.sizes)


class Factors(Layers):
    """A number times some steps, the first of which acts first.

    A step is a gate on the sites `dims`, or a form.
    """

    #: Whether it is the second run of a check, and so rounds anew after each step.
    _is_twin = False

    def __init__(
        self, dims: Sites | None, steps: Sequence[Step], factor: complex = 1
    ) -> None:
        self._forms = [step for step in steps if isinstance(step, Form)]
        known = [dims, *(x.dims for x in self._forms)]
        self.dims = with_fermions(known) or next(filter(None, known), None)
        self.steps, self.factor = list(steps), factor
        size = self.dims.size if self.dims else self._forms[0].shape[0]
        self.shape, self.entries = (size, size), float(size) ** 2
        self.is_driven = any(isinstance(x, Layers) and x.is_driven for x in self._forms)
        only_forms = 0 < len(self._forms) == len(steps)
        self._is_sparse_product = only_forms and not any(
            isinstance(form, Layers) for form in self._forms
        )
        if self._is_sparse_product:
            filling = math.prod(map(_filling, self._forms))
            self.entries = size * min(filling, float(size))
        if only_forms and all(form.generators for form in self._forms):
            sums = (each for form in self._forms for each in form.generators or ())
            self.generators = list({id(each): each for each in sums}.values())

    def _with(self, steps: Sequence[Step], factor: complex) -> "Factors":
        return Factors(self.dims, steps, checks.number(factor, "The factor"))

    def _each(
        self, of_gate: Callable[[Array], Any], of_form: Callable[[Form], Any]
    ) -> list[Any]:
        """Return the steps with each gate or form mapped. Repeats share a result."""
        forms = {key: of_form(x) for key, x in {id(x): x for x in self._forms}.items()}
        distinct = {id(x[1]): x[1] for x in self.steps if not isinstance(x, Form)}
        gates = {key: of_gate(U) for key, U in distinct.items()}
        return [
            forms[id(x)] if isinstance(x, Form) else (x[0], gates[id(x[1])])
            for x in self.steps
        ]

    @cached_property
    def _gains(self) -> Array:
        """The `log_gains` of the steps and the factor; (NaN, log size) if unknown."""

        def of_form(form: Form) -> tuple[Any, Any]:
            gains = form.log_gains or (math.nan, math.log(form.magnitude or 1e-300))
            return form, gains

        gains = [pair for _, pair in self._each(rounding.log_gains, of_form)]
        return np.array([*gains, [math.log(abs(self.factor) or 1e-300)] * 2])

    @cached_property
    def _totals(self) -> tuple[float, float]:
        least, most = self._gains.sum(axis=0).tolist()
        return least, most

    @cached_property
    def log_gains(self) -> tuple[float, float] | None:
        return self._totals if self.factor and math.isfinite(self._totals[0]) else None

    @property
    def _log_sizes(self) -> tuple[float, float]:
        least, most = self._gains.T
        middles = np.where(np.isfinite(least), least / 2 + most / 2, most)
        return float(middles.sum()), self._totals[1]

    def rebuilt(self) -> Form | None:
        is_doubtful = self.shape[0] <= _MOST_REBUILT and not self._is_harmless
        return Explicit(self._built(self._again)) if is_doubtful else None

    @cached_property
    def magnitude(self) -> float:
        most = self._totals[1]
        return math.inf if most > MAX_EXPONENT else math.exp(most) * bool(self.factor)

    @cached_property
    def _is_harmless(self) -> bool:
        """Whether its rounding is much like that of the matrices multiplied out."""
        least, most = self._gains.T
        others = np.isnan(least)
        return others.sum() <= _FEW_OTHERS and (most - least)[~others].sum() < _HARMLESS

    @cached_property
    def _reaches(self) -> Array:
        """The logarithm of how far each step, and the factor, may change a norm."""
        return np.nan_to_num(np.abs(self._gains), posinf=0).max(axis=1)

    @cached_property
    def _is_extreme(self) -> bool:
        """Whether a norm may leave the range of floats on the way."""
        return self._reaches.sum() > SAFE_RANGE

    @cached_property
    def _products(self) -> list[Product]:
        """A product for each form, and for each run of gates that stays in range."""
        products: list[Product] = []
        runs = np.cumsum(self._reaches[:-1]) // SAFE_RANGE * self._is_extreme
        steps: list[tuple[Step, float]] = []
        for step, run in zip(self.steps, runs.tolist(), strict=True):
            # Gates that are not unitary need the check of their own form.
            is_plain = isinstance(step, Form) and step.log_gains == (0, 0)
            gates = is_plain and _fits(step, self.dims) and step.gates  # type: ignore[union-attr, arg-type]
            steps += [(each, run) for each in gates or [step]]
        factor = 1 if self._is_extreme else self.factor
        for (are_forms, _), some in itertools.groupby(
            steps, lambda pair: (isinstance(pair[0], Form), pair[1])
        ):
            chosen: list[Any] = [step for step, _ in some]
            if are_forms:
                products += [form.apply for form in chosen]
            elif self.dims:
                chosen[0], factor = (chosen[0][0], factor * chosen[0][1]), 1
                products.append(Circuit(self.dims, chosen).apply)
        factor = self.factor if self._is_extreme else factor
        is_done = products and factor == 1
        return products if is_done else [*products, lambda rows: complex(factor) * rows]

    @property
    def is_square(self) -> bool:
        """Whether it is one gate on every bond of a ring, so a shifted layer twice."""
        gates = [step[1] for step in self.steps if not isinstance(step, Form)]
        same = all(np.array_equal(gate, gates[0]) for gate in gates)
        return bool(same and self.dims and len(gates) == self.dims.length > 2)

    @property
    def product_copies(self) -> float:
        return max((1 + form.product_copies for form in self._forms), default=1)

    def _shaken(self) -> Layers:
        gates = iter(
            rounding.shaken_gates([x for x in self.steps if not isinstance(x, Form)])
        )
        steps = [x if isinstance(x, Form) else next(gates) for x in self.steps]
        twin = self._with(steps, self.factor)
        twin._is_twin = True
        return twin

    def _unchecked(self, rows: Array) -> Array:
        images, doublings = rows, 0
        with np.errstate(over="ignore", invalid="ignore"):
            for product in self._products:
                if self._is_extreme:
                    power = max(math.frexp(safe_norm(images))[1], -1000)
                    images, doublings = images * 2.0**-power, doublings + power
                images = np.ascontiguousarray(product(images))
                if self._is_twin and self._forms:
                    images = rounding.shaken(images)
            if doublings:
                images = np.ldexp(images.view(float), doublings).view(complex)
        return self._finite(rows, images, "Rescale the factors.")

    def apply(self, rows: Array) -> Array:
        routes.taking("factors")
        if self._is_harmless:
            return self._unchecked(rows)
        return self._checked(rows, self._totals[1])

    def build(self) -> CSR:
        if not self._is_sparse_product:
            return super().build()
        first, *others = (form.matrix() for form in self._forms)
        total = functools.reduce(lambda a, b: sparse_product(b, a), others, first)
        return Explicit(total).scaled(self.factor).csr()

    def as_sum(self, most: int = _MOST_TERMS) -> LocalSum | None:
        """Return it as one local sum, if that has at most `most` narrow terms."""
        sums = on_common_sites([form.local for form in self._forms])
        if len(sums) < len(self.steps):
            return None
        widths = (max((m.shape[0] for _, m in x.terms), default=1) for x in sums)
        count = math.prod(len(each.terms) + 1 for each in sums)
        if count > most or math.prod(widths) > _WIDEST_TERM:
            return None
        return functools.reduce(operator.matmul, sums[::-1]) * self.factor

    @cached_property
    def _multiplied_out(self) -> Form | None:
        with checks.advising("Use smaller couplings."):
            if self._is_sparse_product and (terms := self.as_sum()):
                return Local(terms)
        is_feasible = self._is_sparse_product and self.has_room
        return explicit(self.build(), self) if is_feasible else None

    def multiplied_out(self) -> Form:
        return self._multiplied_out or self

    def plus(self, other: Form) -> Form | None:
        whole = self._multiplied_out
        return whole + other if whole else super().plus(other)

    def trace(self) -> complex:
        return self._multiplied_out.trace() if self._multiplied_out else super().trace()

    def diagonal(self) -> Array:
        whole = self._multiplied_out
        return whole.diagonal() if whole else super().diagonal()

    def stored(self) -> tuple[Any, ...]:
        steps = self._each(lambda U: U, lambda form: form.stored())
        return (
            "gate data",
            *(self.dims or Sites(self.shape[:1])).plain(),
            steps,
            self.factor,
        )

    def scaled(self, factor: complex) -> Form:
        return self._with(self.steps, self.factor * factor)

    def conj(self) -> Form:
        return self._with(self._each(np.conj, lambda x: x.conj()), np.conj(self.factor))

    def transpose(self) -> Form:
        steps = self._each(np.transpose, lambda form: form.transpose())
        return self._with(steps[::-1], self.factor)

    def power(self, exponent: int) -> Form:
        is_small = self.is_modest and not self.generators
        if is_small or exponent * len(self.steps) > _MOST_FACTORS:
            return super().power(exponent)
        if not (exponent or self.dims):
            return super().power(0)
        return self._with(self.steps * exponent, self.factor**exponent)

    def inverse(self) -> Form | Data:
        if not self.factor or not all(form.generators for form in self._forms):
            return super().inverse()
        steps = self._each(np.linalg.inv, lambda form: form.inverse())
        return self._with(steps[::-1], 1 / self.factor)


def _stay_apart(left: Form, right: Form) -> bool:
    """Return whether multiplying two forms out would cost time, or hide an error."""
    size, both = left.shape[0], (left, right)
    if left.shape != (size, size) or right.shape != left.shape:
        return False
    if any(x.scalar is not None or not x.is_sparse for x in both):
        return False
    if all(x.generators for x in both) or routes.is_forced("factors"):
        return True
    # Terms of fermions are seldom on neighbours, and so cannot be read from a matrix.
    known = [x.dims for x in both if x.dims and not isinstance(x, Explicit)]
    if len(known) == 2 and with_fermions(known):
        return True
    # Once they are multiplied out, nothing can tell how much rounding has grown.
    if any(x.log_gains[1] - x.log_gains[0] > _HARMLESS for x in both if x.log_gains):
        return True
    if (
        all(x.is_modest for x in both)
        and size * _filling(left) * _filling(right) <= base.MODEST
    ):
        return False
    if all(x.local for x in both):
        return True
    a, b = map(_filling, both)
    return size**2 > base.MODEST and (
        any(isinstance(x, Layers) for x in both) or a * b > 2 * (a + b)
    )


def product(left: Form, right: Form) -> Form:
    """Return a product, as its factors if multiplying them out would cost more."""
    if known := left.times(right):
        return known
    if not _stay_apart(left, right):
        return left @ right
    dims, factor = left.dims or right.dims, complex(1)
    steps: list[Step] = []
    for form in right, left:
        if isinstance(form, Factors) and (not form.dims or _fits(form, dims)):
            steps, factor = steps + form.steps, factor * form.factor
        else:
            steps.append(form)
    if len(steps) > _MOST_FACTORS:
        return left @ right
    return Factors(dims, steps, checks.number(factor, "The factor"))


def power(form: Form, exponent: int) -> Form:
    """Return a power: of a local sum as factors if that is cheaper, else the form's."""
    if isinstance(form, Local) and 1 < exponent <= _MOST_FACTORS:
        square = product(form, form)
        if isinstance(square, Factors):
            return Factors(form.dims, [form] * exponent)
        return square if exponent == 2 else form.power(exponent)
    return form.power(exponent)
