"""Bounds that are sure to hold the spectrum of a Hermitian matrix."""

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from .dense import eigvalsh

_LARGEST_DIAGONALISED = 512


def spectrum_bounds(matrix: sp.csr_array | Array) -> tuple[float, float]:
    """Return the extreme eigenvalues of a small matrix, or Gershgorin's bounds."""
    if isinstance(matrix, np.ndarray) or matrix.shape[0] <= _LARGEST_DIAGONALISED:
        entries = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        values = eigvalsh(entries if entries.imag.any() else entries.real)
        return float(values[0]), float(values[-1])
    centres = matrix.diagonal().real
    moduli = (np.abs(matrix.data), matrix.indices, matrix.indptr)
    radii = sp.csr_array(moduli, matrix.shape) @ np.ones(len(centres)) - np.abs(centres)
    return float((centres - radii).min()), float((centres + radii).max())
