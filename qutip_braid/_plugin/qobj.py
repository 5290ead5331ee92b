"""Making the Qobjs that our functions return."""

import functools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import qutip
from qutip import Qobj
from qutip.core import data as _data

from .._engine.base import checks, limits, storage
from .._engine.base.arrays import Array
from .._engine.operators.forms.tiny import unit_of, untidied_power
from .._engine.operators.qutip_data.data import Braid, form_of
from .._engine.operators.qutip_data.states import is_restricted, restricted_space
from .eigs import OnSites

# QuTiP prints an operator by way of its dense matrix: harmless up to this size.
_PRINTED_IN_FULL = 256


class Operator(Qobj):
    """A Qobj that prints at once at any size, and finds every degenerate eigenstate."""

    _isherm: bool | None

    def _as_braid(self) -> Qobj:
        data = Braid(OnSites(form_of(self.data), self.dims))
        return Qobj(data, self._dims, copy=False, isherm=self._isherm, dtype=Braid)

    @property
    def isherm(self) -> bool:
        # QuTiP's own test is absolute, so that every tiny matrix would pass.
        if self._isherm is None and unit_of(self.data, sparse_only=False) < 1:
            self._isherm = form_of(self.data).is_hermitian()
        return super().isherm

    @isherm.setter
    def isherm(self, value: bool | None) -> None:
        self._isherm = value

    # QuTiP's sparse solver can lose copies of an eigenvalue. Ours serves the "braid"
    # type.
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
        # Lists do not say how many excitations a space has.
        dims = self._dims if is_restricted(self) else self.dims
        if isinstance(self.data, Braid):
            return storage.stored("operator", self.data, dims)
        # An explicit matrix is stored so that QuTiP alone can open it.
        return Qobj, (self.data, dims)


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


def _in_any_unit(method: Callable[..., Any]) -> Callable[..., Any]:
    """Return QuTiP's sum or difference, which keeps the entries of tiny matrices."""

    def wrapper(left: Qobj, right: Any) -> Any:
        if isinstance(right, Qobj):
            unit = unit_of(left.data, right.data)
        else:
            is_tiny = isinstance(right, float | complex) and 0 < abs(right) < 1e-2
            unit = unit_of(left.data) if is_tiny else 1
        return (
            method(left, right)
            if unit == 1
            else method(left / unit, right / unit) * unit
        )

    return wrapper


def _product(left: Qobj, right: Any) -> Any:
    if not isinstance(right, Qobj) or isinstance(right.data, _data.Dense):
        return Qobj.__matmul__(left, right)
    if (a := unit_of(left.data)) == (b := unit_of(right.data)) == 1:
        return Qobj.__matmul__(left, right)
    return Qobj.__matmul__(left / a, right / b) * (a * b)


def _multiple(left: Qobj, right: Any) -> Any:
    return (
        _product(left, right) if isinstance(right, Qobj) else Qobj.__mul__(left, right)
    )


@functools.wraps(Qobj.to)
def _converted(op: Qobj, *args: Any, **kwargs: Any) -> Any:
    result = Qobj.to(op, *args, **kwargs)
    is_tidied = isinstance(op.data, _data.Dense) and not isinstance(
        result.data, _data.Dense | Braid
    )
    if is_tidied and (unit := unit_of(op.data, sparse_only=False)) < 1:
        return Qobj.to(op / unit, *args, **kwargs) * unit
    return result


@functools.wraps(Qobj.ptrace)
def _reduced(op: Qobj, *args: Any, **kwargs: Any) -> Any:
    if (unit := unit_of(op.data)) == 1:
        return Qobj.ptrace(op, *args, **kwargs)
    return Qobj.ptrace(op / unit, *args, **kwargs) * unit


def _power(base: Qobj, exponent: Any, modulus: Any = None) -> Any:
    if (
        not (isinstance(exponent, numbers.Integral) and int(exponent) > 1)
        or unit_of(base.data) == 1
    ):
        return Qobj.__pow__(base, exponent, modulus)
    # QuTiP judges the arguments on the first power, which it need not multiply.
    if (result := Qobj.__pow__(base, 1, modulus)) is not NotImplemented:
        result.data = untidied_power(base.data, int(exponent))
        result._isherm = base._isherm or None
    return result


_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "__add__": _in_any_unit(Qobj.__add__),
    "__sub__": _in_any_unit(Qobj.__sub__),
    "__mul__": _multiple,
    "__matmul__": _product,
    "to": _converted,
    "ptrace": _reduced,
    "__pow__": _power,
}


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
    _method = _ARITHMETIC.get(_name, getattr(Qobj, _name))
    setattr(Operator, _name, _keeping_class(_method))
for _name in "add", "sub", "mul", "matmul", "and":
    _fallback = getattr(Qobj, f"__r{_name}__", lambda *_: NotImplemented)
    _method = _ARITHMETIC.get(f"__{_name}__", getattr(Qobj, f"__{_name}__"))
    setattr(Operator, f"__r{_name}__", _reflected(_method, _fallback))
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


def _loaded(data: _data.Data, dims: Any) -> Qobj:
    """Open an operator. A file may lack its limit on excitations: its size tells it."""
    space = isinstance(dims, list) and restricted_space(dims[0], data.shape[0])
    return operator(data, [space, space] if space else dims)


storage.register("operator", _loaded)
