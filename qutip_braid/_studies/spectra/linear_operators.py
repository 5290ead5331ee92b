"""The product in a sector, as SciPy's solvers take it."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..._engine.base.arrays import Array
from ..._engine.base.caching import cached_property
from ..._engine.numerics.linear_maps.base import image_of
from ..._engine.operators.system import System
from ..._engine.sectors.subspaces.sector import SymmetrySector
from ..._engine.sectors.subspaces.sharing import product_in


class SectorOperator(LinearOperator):
    """The entries of an operator within a sector, in the coordinates that users see."""

    def __init__(self, sector: SymmetrySector, op: System) -> None:
        self._sector, self._op, self._change = sector, op, sector.real_basis
        self._product = product_in(sector, op)
        self._step = self._product.step()
        if self._change is None:
            is_real = self._product.dtype.kind == "f" or sector.of(op).is_real
        else:
            is_real, self._back = (
                op is sector.system,
                sp.csr_array(self._change.conj().T),
            )
        is_real = is_real and not self._product.constant.imag
        super().__init__(float if is_real else complex, (sector.dimension,) * 2)

    def _matmat(self, X: Any) -> Array:
        x = np.asarray(X.toarray() if sp.issparse(X) else X)
        x = x.astype(complex if x.dtype.kind == "c" else float, copy=False)
        inside = x if self._change is None else self._change @ x
        image = image_of(self._step, inside, self._product.dtype)
        image = image if self._change is None else self._back @ image
        if constant := self._product.constant:
            image = image + (constant if constant.imag else constant.real) * x
        return (
            np.ascontiguousarray(image.real)
            if self.dtype == x.dtype == float
            else image
        )

    _matvec = _matmat

    @cached_property
    def _reverse(self) -> "SectorOperator":
        return SectorOperator(self._sector, self._op.like(self._op.fastest.adjoint()))

    def _adjoint(self) -> "SectorOperator":
        return self if self._op.hermitian else self._reverse

    def _rmatmat(self, X: Array) -> Array:
        image = self._adjoint()._matmat(X)
        return image.real if self.dtype == float and not np.iscomplexobj(X) else image

    _rmatvec = _rmatmat
