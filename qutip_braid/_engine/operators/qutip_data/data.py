"""The data-layer type with the alias "braid"."""

import functools
import numbers
import operator
from collections.abc import Callable, Sequence
from typing import Any

from qutip import Qobj
from qutip.core import data as _data

from ...base import storage
from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.sites import Sites
from ...numerics.linear_algebra.schedule import Schedule
from ..forms.base import Explicit, Form, tolerance
from ..forms.borrowed import Borrowed
from ..forms.exponential import Exponential
from ..forms.factors import Factors
from ..forms.layers import Sum
from ..forms.local import Local
from ..forms.ordered import Ordered
from ..forms.tiny import isherm, unit_of
from ..forms.transfer import DoubleRow, Transfer
from ..terms.operator import LocalSum

# A multiple of a form.
Part = tuple[complex, Form]

_MOST_PARTS = 4
# Far enough from overflow that putting the arithmetic off hides no error.
_SAFE = 1e150


@functools.lru_cache(maxsize=64)
def _recent_image(form: Form, name: str) -> Form:
    return getattr(form, name)()


class Braid(_data.Data):
    """A matrix held as a `form`, which is never changed.

    Solvers scale and add small operators at every step, and making a new form would
    cost more than the product that follows. So a small operator stays a list of
    `parts`, whose forms keep their matrices, until its own form is asked for.
    """

    _small_parts: list[tuple[complex, _data.CSR]] | None = None

    def __init__(self, content: Form | Sequence[Part]) -> None:
        parts = ((1, content),) if isinstance(content, Form) else tuple(content)
        self.parts: tuple[Part, ...] = parts
        super().__init__(self.parts[0][1].shape)

    @classmethod
    def sum_of(cls, parts: Sequence[Part]) -> "Braid":
        """Return a sum, worked out now unless it is small."""
        result = cls(parts)
        small = (f.is_modest and abs(c) * f.magnitude < _SAFE for c, f in parts)
        return result if len(parts) <= _MOST_PARTS and all(small) else cls(result.form)

    @cached_property
    def form(self) -> Form:
        forms = (form if c == 1 else form.scaled(c) for c, form in self.parts)
        return functools.reduce(operator.add, forms)

    @property
    def small_parts(self) -> list[tuple[complex, _data.CSR]]:
        """The parts as CSR matrices, if products are faster with those; or else []."""
        if self._small_parts is None:
            parts = [(factor, form.small) for factor, form in self.parts]
            self._small_parts = [] if any(m is None for _, m in parts) else parts
        return self._small_parts

    def _image(self, name: str, conjugate: bool) -> "Braid":
        if not self.parts[0][1].is_modest:
            return Braid(getattr(self.form, name)())
        parts = [
            (factor.conjugate() if conjugate else factor, _recent_image(form, name))
            for factor, form in self.parts
        ]
        return Braid(parts)

    @classmethod
    def sparcity(cls) -> str:  # QuTiP's spelling
        return "sparse"

    def to_array(self) -> Array:
        return self.form.dense().as_ndarray()

    def copy(self) -> "Braid":
        return Braid(self.parts)

    def trace(self) -> complex:
        return self.form.trace()

    def adjoint(self) -> "Braid":
        return self._image("adjoint", conjugate=True)

    def conj(self) -> "Braid":
        return self._image("conj", conjugate=True)

    def transpose(self) -> "Braid":
        return self._image("transpose", conjugate=False)

    def __getitem__(self, index: Any) -> Any:
        pair = isinstance(index, tuple) and len(index) == 2
        if not (pair and all(isinstance(i, numbers.Integral) for i in index)):
            return self.form.csr().as_scipy()[index]
        sizes = list(zip(index, self.shape, strict=True))
        if not all(-size <= i < size for i, size in sizes):
            raise IndexError(f"index {index} is out of range for shape {self.shape}.")
        return self.form.element(*(int(i) % size for i, size in sizes))

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.stored(*self.form.stored())

    def __repr__(self) -> str:
        return f"Braid(shape={self.shape})"


def register_form(kind: str, make: Callable[..., Form]) -> None:
    """Make stored data of this `kind` load as the form that `make` builds."""
    storage.register(kind, lambda *plain: Braid(make(*plain)))


def _loaded(plain: tuple[Any, ...]) -> Form:
    return storage.load(*plain).form


def _factors(N: Any, length: int, plain: list[Any], factor: complex) -> Form:
    forms = {id(x): x for x in plain if isinstance(x[0], str)}
    loaded = {key: _loaded(x) for key, x in forms.items()}
    steps = [loaded.get(id(x), x) for x in plain]
    return Factors(Sites.from_plain(N, length), steps, factor)


def _explicit(data: _data.Data, *sites: Any) -> Form:
    return Explicit(data, Sites.from_plain(*sites) if sites else None)


def _ordered(parts: list[Any], lengths: Array, series: Array) -> Form:
    return Ordered(list(map(_loaded, parts)), Schedule(lengths, series))


register_form("explicit data", _explicit)
register_form("ordered data", _ordered)
register_form("local data", lambda *plain: Local(LocalSum.from_plain(*plain)))
register_form("exponential data", lambda H, factor: Exponential(_loaded(H), factor))
register_form("gate data", _factors)
register_form("sum data", lambda parts: Sum(list(map(_loaded, parts))))
register_form("double-row data", DoubleRow)
register_form("transfer data", Transfer)


def form_of(matrix: _data.Data) -> Form:
    """Return any data as a form, without a copy."""
    return matrix.form if isinstance(matrix, Braid) else Explicit(matrix)


def borrowed_form(matrix: _data.Data) -> Form:
    """Return a user's data as a form that never changes it. To keep it, detach it."""
    return matrix.form if isinstance(matrix, Braid) else Borrowed(matrix)


def is_hermitian(op: Qobj) -> bool:
    """Return ``op.isherm``, unless only QuTiP's absolute tolerance has made it true."""
    if not op.isherm:
        return False
    unit = unit_of(op.data, sparse_only=False)
    return unit == 1 or isherm(op.data, tolerance(-1) * unit)
