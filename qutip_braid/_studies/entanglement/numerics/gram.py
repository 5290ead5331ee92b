"""The reduced state M M† of a matrix that comes in panels, and square roots of it.

A result may be the complex conjugate of what it says, which no measure can tell.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import blas, lapack

from ...._engine.base.arrays import Array
from ...._engine.numerics.linear_algebra import dense
from .block import weight

#: The columns that LAPACK's reductions work on at a time.
COLUMNS = 16


def gram(panels: Iterable[Array], total: Array | None = None) -> Array:
    """Return the lower triangle of Σ A A†, for contiguous panels of one layout.

    It is added to `total`, in place, if that is given.
    """
    for panel in panels:
        update = blas.zherk if panel.dtype.kind == "c" else blas.dsyrk
        # The transpose of a C-ordered array is in BLAS's own layout.
        a, trans = (panel.T, 2) if panel.flags.c_contiguous else (panel, 0)
        if total is None:
            total = update(1.0, a, trans=trans, lower=1)
        else:
            total = update(1.0, a, 1.0, total, trans=trans, lower=1, overwrite_c=1)
        del panel, a
    assert total is not None
    return total


def eigenvalues(lower: Array) -> Array:
    """Return the eigenvalues of a Hermitian matrix, whose lower triangle is used up."""
    if dense.eigh_unsafe and lower.dtype.kind == "c":
        return dense.eigvalsh(lower + np.tril(lower, -1).conj().T)
    if len(lower) < 2:
        return lower.diagonal().real
    # These are the two steps of `eigvalsh`, without its pass to find the scale.
    reduce = lapack.zhetrd if lower.dtype.kind == "c" else lapack.dsytrd
    _, diagonal, beside, *_ = reduce(lower, 1, COLUMNS * len(lower), overwrite_a=1)
    values, failed = lapack.dsterf(diagonal, beside)
    if failed:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values


def purity(lower: Array) -> tuple[float, float]:
    """Return Tr ρ and Tr ρ², from the lower triangle of ρ with zeros above it."""
    diagonal = lower.diagonal().real
    # Summing in runs keeps the rounding of a large matrix from growing.
    step = max(2**16 // len(lower), 1)
    runs = [weight(lower[:, k : k + step]) for k in range(0, len(lower), step)]
    return diagonal.sum(), 2 * np.sum(runs) - (diagonal**2).sum()


def pivoted_cholesky(lower: Array, tail: float) -> tuple[Array, Array]:
    """Return L with L L† = ρ but for a trace of `tail`, and the row of ρ of each row.

    L takes the memory of the lower triangle of ρ, which has zeros above it.
    """
    factorise = lapack.zpstrf if lower.dtype.kind == "c" else lapack.dpstrf
    factor, pivots, rank, _ = factorise(lower, tail / len(lower), 1, overwrite_a=1)
    return factor[:, :rank], pivots - 1


def deflated(lower: Array, tail: float) -> Array:
    """Return L†L, which has the eigenvalues of ρ up to its rank, in the memory of ρ."""
    factor, _ = pivoted_cholesky(lower, tail)
    (side, rank), memory = factor.shape, lower.ravel("K")
    if rank**2 <= side * (side - rank):
        free = memory[side * rank :][: rank**2]
        free[:] = 0
        square = free.reshape(rank, rank).T
        return gram([factor.T], square) if rank else square
    lower[:, rank:] = 0
    multiply = lapack.zlauum if lower.dtype.kind == "c" else lapack.dlauum
    product = multiply(lower, lower=1, overwrite_c=1)[0]
    for column in range(rank):
        memory[column * rank : (column + 1) * rank] = product[:rank, column]
    return memory[: rank**2].reshape(rank, rank).T


def triangular_root(panels: Iterable[Array]) -> Array:
    """Return L with L L† = Σ A A†, without squaring. The panels are used up."""
    upper = None
    for panel in panels:
        side = len(panel)
        if upper is None:
            upper = np.zeros((side, side), panel.dtype, order="F")
        stack = lapack.ztpqrt if panel.dtype.kind == "c" else lapack.dtpqrt
        columns = min(side, COLUMNS)
        upper = stack(0, columns, upper, panel.T, overwrite_a=1, overwrite_b=1)[0]
    assert upper is not None
    return upper.T
