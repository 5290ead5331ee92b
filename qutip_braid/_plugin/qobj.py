"""Making the Qobjs that our functions return."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import qutip
from qutip import Qobj
from qutip.core import data as _data

from .._engine import checks, limits, storage
from .._engine.arrays import Array
from .._engine.qutip_data.data import Braid, form_of
from .eigs import OnSites

# QuTiP prints an operator by way of its dense matrix: harmless up to this size.
_PRINTED_IN_FULL = 256


class Operator(Qobj):
    """A Qobj that prints at once at any size, and finds every copy of a level."""

    def _as_braid(self) -> Qobj:
        data = Braid(OnSites(form_of(self.data), self.dims))
        return Qobj(data, self.dims, copy=False, isherm=self._isherm, dtype=Braid)

    # QuTiP's sparse solver can lose copies of a level. Ours serves the "braid" type.
    @functools.wraps(Qobj.eigenenergies)
    def eigenenergies(self, *args: Any, **kwargs: Any) -> Any:
        return self._as_braid().eigenenergies(*args, **kwargs)

    @functools.wraps(Qobj.eigenstates)
    def eigenstates(self, *args: Any, **kwargs: Any) -> Any:
        return self._as_braid().eigenstates(*args, **kwargs)

    @functools.wraps(Qobj.diag)
    def diag(self) -> Array:
        if not isinstance(self.data, Braid):
            return super().diag()
        real = qutip.settings.core["auto_real_casting"] and self.isherm
        entries = self.data.form.diagonal()
        return entries.real if real else entries

    @property
    def isunitary(self) -> bool:
        verdict = self.data.form.is_unitary() if isinstance(self.data, Braid) else None
        return super().isunitary if verdict is None else verdict

    def _summary(self) -> str:
        return (
            f"Quantum object: dims={self.dims}, shape={self.shape}, "
            f"type={self.type!r}, dtype={type(self.data).__name__}\n"
            "Too large to print; read single entries as op[row, column]."
        )

    def __str__(self) -> str:
        small = max(self.shape) <= _PRINTED_IN_FULL
        return super().__str__() if small else self._summary()

    def _repr_latex_(self) -> str:
        small = max(self.shape) <= _PRINTED_IN_FULL
        return super()._repr_latex_() if small else self._summary()

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.data, Braid):
            return storage.stored("operator", self.data, self.dims)
        # An explicit matrix is stored so that QuTiP alone can open it.
        return Qobj, (self.data, self.dims)


def adopted(new: Qobj) -> Qobj:
    """Return an operator that nobody else holds yet, as one of ours."""
    new.__class__ = Operator
    return new


def _keeping_class(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        result = method(*args, **kwargs)
        return adopted(result) if type(result) is Qobj and result.isoper else result

    return wrapper


def _reflected(method: Callable[..., Any], fallback: Callable[..., Any]) -> Any:
    """Return the reflected operator, which Python prefers after a plain Qobj."""

    def wrapper(self: Qobj, other: Any) -> Any:
        return method(other, self) if isinstance(other, Qobj) else fallback(self, other)

    return _keeping_class(wrapper)


for _name in (
    *("__add__", "__sub__", "__mul__", "__matmul__", "__and__", "__neg__", "__pow__"),
    *("copy", "to", "dag", "conj", "trans", "expm", "inv", "sqrtm", "logm"),
    *("permute", "ptrace", "transform", "contract"),
):
    setattr(Operator, _name, _keeping_class(getattr(Qobj, _name)))
for _name in "add", "sub", "mul", "matmul", "and":
    _fallback = getattr(Qobj, f"__r{_name}__", lambda *_: NotImplemented)
    _method = _reflected(getattr(Qobj, f"__{_name}__"), _fallback)
    setattr(Operator, f"__r{_name}__", _method)
# Error messages, Python's own too, should name what the user knows.
Operator.__name__ = "Qobj"


def choose_dtype(dtype: Any, natural: type) -> type:
    """Return the type asked for, or else the user's default, or else `natural`."""
    if dtype is None:
        dtype = qutip.settings.core["default_dtype"]
        if dtype in (None, "core"):
            return natural
    try:
        parsed = _data.to.parse(dtype)
    except (TypeError, ValueError):
        raise ValueError(
            'dtype must be a QuTiP data type such as "braid", "csr" or "dense", '
            f"got {checks.describe(dtype)}."
        ) from None
    # A group of types, such as "jax", has one for each kind of matrix.
    return getattr(parsed, "dense" if natural is _data.Dense else "sparse", parsed)


def require_room(dtype: type, shape: tuple[int, int], what: str) -> None:
    """Refuse a dense result that does not fit, before any work is done on it."""
    if dtype is _data.Dense:
        limits.require_dense(shape, what, 'Leave dtype unset, or use "csr".')


def _convert(data: _data.Data, dtype: type) -> _data.Data:
    if dtype is _data.Dia and not isinstance(data, _data.Dia):
        data = _data.to(_data.CSR, data)
        entries = data.as_scipy().tocoo()
        diagonals = len(np.unique(entries.col - entries.row))
        shape = diagonals, data.shape[1]
        limits.require_dense(shape, "The Dia matrix", 'Use "csr".')
    elif not isinstance(data, dtype):
        require_room(dtype, data.shape, "The dense matrix")
    return _data.to(dtype, data)


def operator(
    data: _data.Data,
    dims: list[Any],
    dtype: type | None = None,
    isherm: bool | None = None,
) -> Qobj:
    """Return `data` as a Qobj of the given type, taking it over."""
    data = data if dtype is None else _convert(data, dtype)
    return Operator(data, dims=dims, copy=False, isherm=isherm, dtype=type(data))


storage.register("operator", operator)
