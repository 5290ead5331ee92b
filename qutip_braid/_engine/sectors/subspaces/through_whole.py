"""The product in a sector by way of whole vectors, with no block."""

from ...base.arrays import Array, empty
from ...numerics.linear_maps.base import RowKernel
from ...operators.terms.matrix_free import MatrixFree
from ...operators.terms.operator import LocalSum
from ..bases.basis import OrbitBasis


class ThroughWholeSpace(MatrixFree):
    """The terms on a sector whose block would take more memory than whole vectors."""

    def __init__(self, terms: LocalSum, basis: OrbitBasis) -> None:
        super().__init__(terms)
        self.size, self._basis = len(basis), basis

    def _row_kernel(self, factor: complex, shift: complex) -> RowKernel:
        whole = super()._row_kernel(factor, shift)

        def step(x: Array, out: Array, keep: float) -> None:
            rows = self._basis.expand(x)
            images = empty(*rows.shape)
            whole(rows, images, 0)
            projected = self._basis.project(images)
            out[...] = projected + keep * out if keep else projected

        return step
