"""Which of R̂ and its mirror image P R̂ P gives the T that belongs to H.

The paper's T, (2.12), generates the mirror image of H = Σ R̂'(0). It is kept on every
ring on which it commutes with H. Elsewhere (2.12) is built from P R̂ P, which solves
the braid equation too, and generates H itself.
"""

import functools

import numpy as np

from ..._engine.base.arrays import Array
from ..._engine.numerics.linear_algebra.probes import random_phases
from .base import (
    Model,
    generic_braids,
    matrix_at,
    mirrored,
    scale_of,
    shortcuts_of,
    swapped,
    without_constant,
)

# Short rings have coincidences. From this length on, all rings behave alike.
_LONG_RING = 8
# The central difference of eighth order.
_STENCIL = np.array([4 / 5, -1 / 5, 4 / 105, -1 / 280])


def _slope(model: Model) -> Array:
    """Return R̂'(0) from real θ alone: a model may have a T but no exact derivative."""
    step = scale_of(model) / 32
    steps = step * np.arange(1, len(_STENCIL) + 1)
    differences = [matrix_at(model, x) - matrix_at(model, -x) for x in steps]
    return np.tensordot(_STENCIL / step, differences, 1)


def _orderings(bond: Array, R: Array, bras: Array, kets: Array) -> Array:
    """Return <hT> and <Th> for each bond h of a ring, between two product states."""
    if len(bras) == 1:
        h, T = np.einsum("ijjk->ik", bond), np.einsum("aiaj->ij", R)
        return np.array([[bras[0] @ h @ T @ kets[0], bras[0] @ T @ h @ kets[0]]])
    on_ket = np.einsum("aibj,kj->kiab", R, kets)
    on_bra = np.einsum("aibj,ki->kjab", R, bras)
    sites, values = np.einsum("kiab,ki->kab", on_ket, bras), []
    for k in range(len(bras)):
        between = np.roll(sites, -k - 1, axis=0)[:-2]
        rest = functools.reduce(np.matmul, between, np.eye(len(R)))
        left = np.einsum("i,j,ijkl->kl", bras[k - 1], bras[k], bond)
        right = np.einsum("ijkl,k,l->ij", bond, kets[k - 1], kets[k])
        hT = np.einsum("ij,iab,jba", left, on_ket[k - 1], on_ket[k] @ rest)
        Th = np.einsum("ij,iab,jba", right, on_bra[k - 1], on_bra[k] @ rest)
        values.append([hT, Th])
    return np.array(values)


def _commutator(bond: Array, braid: Array, N: int, length: int) -> float:
    """Return the size of [H, T] beside that of HT, on random product states."""
    bond, R = bond.reshape(N, N, N, N), swapped(braid).reshape(N, N, N, N)
    pairs = random_phases(4, 2, length, N)
    terms = np.array([_orderings(bond, R, bras, kets) for bras, kets in pairs])
    gaps = np.abs((terms[..., 0] - terms[..., 1]).sum(axis=1))
    return float(gaps.sum() / (np.abs(terms).sum() or 1))


def needs_mirror(model: Model, length: int) -> bool:
    """Return whether the paper's T fails to commute with H on a ring."""
    if shortcuts_of(model).bond_table is not None:
        return False
    braids = generic_braids(model)
    if all(np.array_equal(braid, mirrored(braid)) for braid in braids):
        return False
    bond, length = _slope(without_constant(model)), min(length, _LONG_RING)

    def size(braid: Array) -> float:
        return _commutator(bond, braid, model.N, length)

    # The mirrored T commutes exactly, and so measures the noise.
    noise = max(size(mirrored(braid)) for braid in braids)
    return max(map(size, braids)) > 1e-13 + 100 * noise
