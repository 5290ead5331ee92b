"""Passing between QuTiP's explicit data, and NumPy's and SciPy's."""

import numpy as np
import scipy.sparse as sp
from qutip.core import data as _data

from ..base import limits
from ..base.arrays import Array
from ..base.sites import Sites
from .terms.placement import Term
from .terms.sparse import entry_bound, sparse_sum


def csr(matrix: sp.csr_array) -> _data.CSR:
    """Wrap a SciPy matrix, taking over its arrays."""
    arrays = (
        np.ascontiguousarray(matrix.data, dtype=complex),
        np.ascontiguousarray(matrix.indices, dtype=_data.base.idxint_dtype),
        np.ascontiguousarray(matrix.indptr, dtype=_data.base.idxint_dtype),
    )
    return _data.CSR(arrays, shape=tuple(map(int, matrix.shape)), copy=False)


def csr_sum(dims: Sites, terms: list[Term], instead: str) -> _data.CSR:
    """Return a sum of local terms as CSR, if it fits."""
    entries, size = max(entry_bound(dims, terms), 1), dims.size
    what = f"The explicit matrix on {dims}"
    work = 2 * size if terms else size / 5
    limits.require_sparse(entries, what, instead, copies=1 + work / entries)
    return csr(sparse_sum(dims, terms))


def dense(array: Array) -> _data.Dense:
    """Wrap a contiguous NumPy array, taking it over."""
    return _data.Dense(np.asarray(array, dtype=complex), copy=False)


def glance(matrix: _data.Data) -> sp.csr_array:
    """Return any data as a SciPy matrix, only to multiply with or to read entries from.

    It may share its memory, and its rows may be unsorted.
    """
    # QuTiP's own conversions would drop NaN, and entries below its tidy-up tolerance.
    if isinstance(matrix, _data.Dense):
        return sp.csr_array(matrix.as_ndarray())
    sparse = matrix if isinstance(matrix, _data.Dia) else _data.to(_data.CSR, matrix)
    return sp.csr_array(sparse.as_scipy())


def as_scipy(matrix: _data.Data) -> sp.csr_array:
    """Return any data as a SciPy matrix with sorted rows, which may share its memory.

    SciPy and QuTiP both sort rows in place, which would spoil whatever shares a part of
    them. So an unsorted matrix is never shared.
    """
    result = glance(matrix)
    if not result.has_canonical_format:
        result = result.copy()
        result.sum_duplicates()
    return result


def as_array(matrix: _data.Data, what: str = "The state") -> Array:
    """Return any data as a NumPy array, which may share its memory."""
    if not isinstance(matrix, _data.Dense):
        limits.require_dense(matrix.shape, what, "Use fewer sites.")
    return _data.to(_data.Dense, matrix).as_ndarray()
