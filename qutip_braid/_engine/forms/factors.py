"""A product that is held as its factors: gates, other operators, or both."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qutip.core.data import CSR, Data

from .. import checks, limits, routes
from ..arrays import Array, Product
from ..caching import cached_property
from ..sites import Sites
from ..sweeps.circuit import Circuit, Gate
from ..terms.operator import LocalSum
from . import base
from .base import Explicit, Form, sparse_product
from .layers import Layers
from .local import Local

Step = Gate | Form

# A power stays a product up to this many factors.
_MOST_FACTORS = 20_000
# A product of sums is read as one sum if it has at most so many terms, and so wide.
_MOST_TERMS, _WIDEST_TERM = 5000, 256


def _filling(form: Form) -> float:
    """Return about how many entries a row has."""
    if form.local:
        return max(form.local.entries_per_row, 1)
    is_held = isinstance(form, Explicit) and form.is_sparse
    return min(
        (form.glance().nnz if is_held else form.entries) / form.shape[0], form.shape[0]
    )


class Factors(Layers):
    """A number times some steps, the first of which acts first.

    A step is a gate on the sites `dims`, or a form.
    """

    def __init__(
        self, dims: Sites | None, steps: Sequence[Step], factor: complex = 1
    ) -> None:
        self._forms = [step for step in steps if isinstance(step, Form)]
        self.dims = dims or next(filter(None, (x.dims for x in self._forms)), None)
        self.steps, self.factor = list(steps), factor
        size = self.dims.size if self.dims else self._forms[0].shape[0]
        self.shape, self.entries = (size, size), float(size) ** 2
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
        """Return a function of each step. Those that are the same share the result."""
        forms = {key: of_form(x) for key, x in {id(x): x for x in self._forms}.items()}
        distinct = {id(x[1]): x[1] for x in self.steps if not isinstance(x, Form)}
        gates = {key: of_gate(U) for key, U in distinct.items()}
        return [
            forms[id(x)] if isinstance(x, Form) else (x[0], gates[id(x[1])])
            for x in self.steps
        ]

    @cached_property
    def magnitude(self) -> float:
        sizes = self._each(lambda U: np.linalg.norm(U, 2), lambda x: (x, x.magnitude))
        return abs(self.factor) * math.prod(float(size) for _, size in sizes)

    def _unfolded(self) -> list[Step]:
        """Return the steps, with its gates in place of each form that has some."""
        steps: list[Step] = []
        for step in self.steps:
            gates = isinstance(step, Form) and step.dims == self.dims and step.gates
            steps += gates or [step]
        return steps

    @cached_property
    def _products(self) -> list[Product]:
        products: list[Product] = []
        factor = self.factor
        for are_forms, some in itertools.groupby(
            self._unfolded(), lambda step: isinstance(step, Form)
        ):
            run: list[Any] = list(some)
            if are_forms:
                products += [form.apply for form in run]
            elif self.dims:
                run[0], factor = (run[0][0], factor * run[0][1]), 1
                products.append(Circuit(self.dims, run).apply)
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

    def apply(self, rows: Array) -> Array:
        routes.taking("factors")
        images = rows
        with np.errstate(over="ignore", invalid="ignore"):
            for product in self._products:
                images = np.ascontiguousarray(product(images))
        return self._finite(rows, images, "Rescale the factors.")

    def build(self) -> CSR:
        if not self._is_sparse_product:
            return super().build()
        first, *others = (form.matrix() for form in self._forms)
        total = functools.reduce(lambda a, b: sparse_product(b, a), others, first)
        return Explicit(total).scaled(self.factor).csr()

    def _as_sum(self) -> LocalSum | None:
        sums = [form.local for form in self._forms if form.local]
        if len(sums) < len(self.steps) or len({each.dims for each in sums}) != 1:
            return None
        widths = (max((m.shape[0] for _, m in x.terms), default=1) for x in sums)
        count = math.prod(len(each.terms) + 1 for each in sums)
        if count > _MOST_TERMS or math.prod(widths) > _WIDEST_TERM:
            return None
        return functools.reduce(operator.matmul, sums[::-1]) * self.factor

    @cached_property
    def _multiplied_out(self) -> Form | None:
        with checks.advising("Use smaller couplings."):
            if self._is_sparse_product and (terms := self._as_sum()):
                return Local(terms)
        room = functools.partial(limits.require_sparse, self.entries, "", "", 3)
        return (
            Explicit(self.build())
            if self._is_sparse_product and limits.fits(room)
            else None
        )

    def multiplied_out(self) -> Form:
        return self._multiplied_out or self

    def plus(self, other: Form) -> Form | None:
        return (
            self._multiplied_out + other.multiplied_out()
            if self._multiplied_out
            else None
        )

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
    """Return whether multiplying two forms out would cost more than it saves."""
    size, both = left.shape[0], (left, right)
    if left.shape != (size, size) or right.shape != left.shape:
        return False
    if any(x.scalar is not None or not x.is_sparse for x in both):
        return False
    if all(x.generators for x in both) or routes.is_forced("factors"):
        return True
    if (
        all(x.is_modest for x in both)
        and size * _filling(left) * _filling(right) <= base.MODEST
    ):
        return False
    if all(x.local for x in both):
        return any(len(x.local.terms) > 1 for x in both if x.local)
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
        if isinstance(form, Factors) and form.dims in (dims, None):
            steps, factor = steps + form.steps, factor * form.factor
        else:
            steps.append(form)
    if len(steps) > _MOST_FACTORS:
        return left @ right
    return Factors(dims, steps, checks.number(factor, "The factor"))


def power(form: Form, exponent: int) -> Form:
    """Return a power of a sum in the same way, and any other form's own."""
    if isinstance(form, Local) and 1 < exponent <= _MOST_FACTORS:
        square = product(form, form)
        if isinstance(square, Factors):
            return Factors(form.dims, [form] * exponent)
        return square if exponent == 2 else form.power(exponent)
    return form.power(exponent)
