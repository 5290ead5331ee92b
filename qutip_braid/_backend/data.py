"""The data-layer type with the alias "braid", and its conversions."""

import functools
import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip.core import data as _data

from .. import _limits, _storage
from .._kernels.arrays import Array
from .._kernels.frame.diagonals import BondSum
from .._kernels.frame.operator import FrameOperator
from .._kernels.frame.sparse import small_bond_sum, to_sparse

# Up to this many entries, a CSR product beats the overhead of the frame transform.
_SMALL = 60_000


def _csr(data: Array, indices: Array, indptr: Array, shape: Any) -> _data.CSR:
    arrays = (
        np.ascontiguousarray(data, dtype=complex),
        np.ascontiguousarray(indices, dtype=_data.base.idxint_dtype),
        np.ascontiguousarray(indptr, dtype=_data.base.idxint_dtype),
    )
    return _data.CSR(arrays, shape=tuple(map(int, shape)), copy=False)


def csr(matrix: sp.csr_array) -> _data.CSR:
    """Wrap a SciPy matrix, taking over its arrays."""
    return _csr(matrix.data, matrix.indices, matrix.indptr, matrix.shape)


def dense(array: Array) -> _data.Dense:
    """Wrap a contiguous NumPy array, taking it over."""
    return _data.Dense(np.asarray(array, dtype=complex), copy=False)


def as_scipy(matrix: _data.Data) -> sp.csr_array:
    """Return any data as a SciPy matrix, which may share its memory."""
    # QuTiP's own conversions would drop NaN, and entries below its tidy-up tolerance.
    if isinstance(matrix, _data.Dense):
        return sp.csr_array(matrix.as_ndarray())
    sparse = matrix if isinstance(matrix, _data.Dia) else _data.to(_data.CSR, matrix)
    return sp.csr_array(sparse.as_scipy())


def as_array(matrix: _data.Data, what: str = "The state") -> Array:
    """Return any data as a NumPy array, which may share its memory."""
    if not isinstance(matrix, _data.Dense):
        _limits.require_dense(matrix.shape, what, "Use fewer sites.")
    return _data.to(_data.Dense, matrix).as_ndarray()


class Braid(_data.Data):
    """An operator that is diagonal in the frame, up to powers of the shift.

    QuTiP converts arbitrary matrices to the type of another operand, so this type
    can also carry an `explicit` matrix, in place of a `frame` operator. Neither is
    ever changed.
    """

    def __init__(self, content: FrameOperator | _data.Data) -> None:
        self.frame = content if isinstance(content, FrameOperator) else None
        self.explicit: _data.Data = content if self.frame is None else None
        if isinstance(content, FrameOperator):
            super().__init__((content.dimension, content.dimension))
        else:
            super().__init__(content.shape)

    @classmethod
    def sparcity(cls) -> str:  # QuTiP's spelling
        return "sparse"

    @functools.cached_property
    def small(self) -> _data.CSR | None:
        """A CSR matrix to multiply with, where that is the faster way."""
        frame = self.frame
        if frame is None or frame.dimension * max(frame.width, frame.length) > _SMALL:
            return None
        diagonal = frame.term(0)
        if frame.is_diagonal and isinstance(diagonal, BondSum) and frame.length > 1:
            return _csr(*small_bond_sum(diagonal), self.shape)
        return to_csr(self)

    def to_array(self) -> Array:
        return to_dense(self).as_ndarray()

    def copy(self) -> "Braid":
        return Braid(self.frame or self.explicit)

    def trace(self) -> complex:
        return _data.trace(self)

    def adjoint(self) -> _data.Data:
        return _data.adjoint(self)

    def conj(self) -> _data.Data:
        return _data.conj(self)

    def transpose(self) -> _data.Data:
        return _data.transpose(self)

    def __getitem__(self, index: Any) -> Any:
        pair = isinstance(index, tuple) and len(index) == 2
        if self.frame and pair and all(isinstance(i, numbers.Integral) for i in index):
            size = self.shape[0]
            if not all(-size <= i < size for i in index):
                raise IndexError(
                    f"index {index} is out of range for shape {self.shape}."
                )
            return self.frame.element(*(int(i) % size for i in index))
        return to_csr(self).as_scipy()[index]

    def __reduce__(self) -> tuple[Any, ...]:
        if self.frame is None:
            return _storage.stored("explicit data", self.explicit)
        return _storage.stored("frame data", *self.frame.plain())

    def __repr__(self) -> str:
        return f"Braid(shape={self.shape})"


_storage.register("explicit data", Braid)
_storage.register("frame data", lambda *plain: Braid(FrameOperator.from_plain(*plain)))


def frame_of(matrix: _data.Data) -> FrameOperator | None:
    """Return the frame operator that the data holds, if any."""
    return matrix.frame if isinstance(matrix, Braid) else None


def from_explicit(matrix: _data.Data) -> Braid:
    return Braid(matrix.copy())


def to_csr(matrix: Braid) -> _data.CSR:
    if matrix.frame is None:
        return _data.to(_data.CSR, matrix.explicit).copy()
    return csr(to_sparse(matrix.frame))


def to_dense(matrix: Braid) -> _data.Dense:
    instead = 'Keep the matrix-free dtype="braid", or use dtype="csr".'
    _limits.require_dense(matrix.shape, "The dense matrix", instead)
    return dense((matrix.explicit or to_csr(matrix)).to_array())
