"""The data-layer type with the alias "braid"."""

import numbers
from typing import Any

from qutip.core import data as _data

from .. import _storage
from .._kernels.arrays import Array
from .._kernels.frame.operator import FrameOperator
from .forms.base import Explicit, Form
from .forms.frame import Frame


class Braid(_data.Data):
    """A matrix held as a `form`, which is never changed."""

    def __init__(self, form: Form) -> None:
        self.form = form
        super().__init__(form.shape)

    @classmethod
    def sparcity(cls) -> str:  # QuTiP's spelling
        return "sparse"

    def to_array(self) -> Array:
        return self.form.dense().as_ndarray()

    def copy(self) -> "Braid":
        return Braid(self.form)

    def trace(self) -> complex:
        return self.form.trace()

    def adjoint(self) -> "Braid":
        return Braid(self.form.adjoint())

    def conj(self) -> "Braid":
        return Braid(self.form.conj())

    def transpose(self) -> "Braid":
        return Braid(self.form.transpose())

    def __getitem__(self, index: Any) -> Any:
        pair = isinstance(index, tuple) and len(index) == 2
        if not (pair and all(isinstance(i, numbers.Integral) for i in index)):
            return self.form.csr().as_scipy()[index]
        sizes = list(zip(index, self.shape, strict=True))
        if not all(-size <= i < size for i, size in sizes):
            raise IndexError(f"index {index} is out of range for shape {self.shape}.")
        return self.form.element(*(int(i) % size for i, size in sizes))

    def __reduce__(self) -> tuple[Any, ...]:
        return _storage.stored(*self.form.stored())

    def __repr__(self) -> str:
        return f"Braid(shape={self.shape})"


_storage.register("explicit data", lambda data: Braid(Explicit(data)))
_storage.register(
    "frame data", lambda *plain: Braid(Frame(FrameOperator.from_plain(*plain)))
)


def form_of(matrix: _data.Data) -> Form:
    """Return any data as a form, without a copy."""
    return matrix.form if isinstance(matrix, Braid) else Explicit(matrix)


def frame_of(matrix: _data.Data) -> FrameOperator | None:
    """Return the frame operator that the data holds, if any."""
    form = form_of(matrix)
    return form.op if isinstance(form, Frame) else None
