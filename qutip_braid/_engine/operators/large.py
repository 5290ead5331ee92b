"""A sum of local terms, or a product of such sums, on more states than a Qobj has."""

import functools
import numbers
import operator
from typing import Any

from ..base import checks
from ..base.storage import Value
from .forms.base import Form
from .forms.factors import Factors
from .forms.local import Local, require_one_grading
from .terms.operator import LocalSum

_advised = checks.advising("Use smaller couplings.")
_NO_PRODUCT = (
    "An operator past QuTiP's sizes can be multiplied only by a number, or by another "
    "such operator. Take its block in a sector first: see sector_of."
)
_TOO_WIDE = (
    "This product is past QuTiP's sizes, and its terms would be too many or too wide. "
    "It serves only as an operator in conserved. For any other use, take each factor's "
    "block in a sector, and multiply those: see sector_of."
)
_MOST_FACTORS = 1000


class LargeOperator(Value, kind="large local sum"):
    """Local sums too large for a Qobj. They add, multiply and serve as any `op`."""

    #: A `Local`, or `Factors` that are all such.
    _form: Form
    # This makes a NumPy number leave ``number * op`` to `__rmul__`.
    __array_ufunc__ = None

    def __init__(self, form: Form) -> None:
        self._set(_form=form)

    @classmethod
    def _load(cls, *arguments: Any) -> "LargeOperator":
        if len(arguments) > 2:
            return cls(Local(LocalSum.from_plain(*arguments)))
        steps = [Local(LocalSum.from_plain(*plain)) for plain in arguments[0]]
        return cls(Factors(None, steps, arguments[1]))

    def _arguments(self) -> tuple[Any, ...]:
        steps, factor = self._factors
        plain = [step.op.plain() for step in steps]
        return plain[0] if len(plain) == 1 else (plain, factor)

    @property
    def _factors(self) -> tuple[list[Any], complex]:
        form = self._form
        return (form.steps, form.factor) if isinstance(form, Factors) else ([form], 1)

    @property
    def dims(self) -> list[list[int]]:
        assert self._form.dims
        return [list(self._form.dims.sizes) for _ in range(2)]

    @property
    def shape(self) -> tuple[int, int]:
        return self._form.shape

    @property
    def isherm(self) -> bool:
        return as_one_sum(self._form).is_hermitian()

    def dag(self) -> "LargeOperator":
        return LargeOperator(self._form.adjoint())

    def _require_same_dims(self, other: Any) -> None:
        if getattr(other, "dims", self.dims) != self.dims:
            raise ValueError(f"The dims {self.dims[0]} and {other.dims[0]} differ.")

    @_advised
    def __add__(self, other: Any) -> "LargeOperator":
        mine = as_one_sum(self._form)
        if isinstance(other, numbers.Number):
            constant = checks.number(other, "The constant")
            return LargeOperator(Local(mine.op + mine.op.like([], constant)))
        self._require_same_dims(other)
        if not isinstance(other, LargeOperator):
            return NotImplemented
        require_one_grading(both := [mine, as_one_sum(other._form)])
        return LargeOperator(both[0] + both[1])

    def __mul__(self, other: Any) -> "LargeOperator":
        if not isinstance(other, numbers.Number):
            return self @ other
        return LargeOperator(self._form.scaled(checks.number(other, "The factor")))

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, other: Any) -> "LargeOperator":
        if not isinstance(other, LargeOperator):
            raise TypeError(_NO_PRODUCT)
        self._require_same_dims(other)
        if known := self._form.times(other._form):
            return LargeOperator(known)
        (last, a), (first, b) = self._factors, other._factors
        factor = checks.number(a * b, "The factor")
        return LargeOperator(Factors(None, first + last, factor))

    def __pow__(self, exponent: Any) -> "LargeOperator":
        if (count := checks.integer(exponent, "The exponent", 0)) > _MOST_FACTORS:
            raise ValueError(f"The exponent must be at most {_MOST_FACTORS}.")
        one = LargeOperator(self._factors[0][0].power(0))
        return functools.reduce(operator.matmul, [self] * count or [one])

    def __neg__(self) -> "LargeOperator":
        return self * -1

    def __sub__(self, other: Any) -> "LargeOperator":
        return self + -other

    def __rsub__(self, other: Any) -> "LargeOperator":
        return -self + other

    def __truediv__(self, divisor: Any) -> "LargeOperator":
        return self * (1 / checks.number(divisor, "The divisor"))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LargeOperator) or other.dims != self.dims:
            return False
        (mine, a), (theirs, b) = self._factors, other._factors
        same = (x.compare(y, 0, 0) for x, y in zip(mine, theirs, strict=True))
        if len(mine) == len(theirs) > 1 and a == b and all(same):
            return True
        return as_one_sum(self._form).is_close(as_one_sum(other._form))

    def __repr__(self) -> str:
        steps = self._factors[0]
        what = (
            f"Product of {len(steps)} local sums"
            if len(steps) > 1
            else f"Sum of {len(steps[0].op.terms)} local terms"
        )
        return f"{what} on {self._form.dims}, past the size of a Qobj"


def form_of_large(op: LargeOperator) -> Form:
    """Return the operator's form, as the data of a Qobj would hold it."""
    return op._form


def as_one_sum(form: Form) -> Local:
    """Return the form of a `LargeOperator` as a local sum, or raise if it is none."""
    if not isinstance(whole := form.multiplied_out(), Local):
        raise TypeError(_TOO_WIDE)
    return whole
