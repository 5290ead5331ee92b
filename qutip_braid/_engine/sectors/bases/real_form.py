"""Making a block real, where a move and complex conjugation together allow."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from ...base.tolerances import ROUNDING
from ...numerics.linear_algebra.probes import random_phases
from ...numerics.linear_maps.base import LinearMap
from ..symmetry.moves import Move
from .basis import OrbitBasis


def move_matrix(basis: OrbitBasis, move: Move) -> sp.csr_array | None:
    """Return the unitary that takes each word's state to that of its image."""
    pack, size = basis.packing, len(basis)
    rows, factors = basis.locate(pack.rearranged(move, basis.representatives))
    if not factors.all() or np.bincount(rows).max() > 1:
        return None
    values = factors * pack.phases(move, basis.representatives) + 0j
    return sp.csr_array((values, (rows, np.arange(size))), (size, size))


def real_basis(
    basis: OrbitBasis, matrix: LinearMap, moves: Iterable[Move]
) -> sp.csr_array | None:
    """Return a unitary in which the block is real, if some move shows one.

    If the block commutes with conjugation followed by the move, and that squares to 1,
    the states that it leaves alone are such a basis.
    """
    x = random_phases(len(basis))
    image = matrix @ x
    for move in moves:
        K = move_matrix(basis, move)
        if K is None or np.abs(K @ (K @ x.conj()).conj() - x).max() > 1e-12:
            continue
        error = np.abs(matrix @ (K @ x.conj()) - K @ image.conj()).max()
        if error > ROUNDING * np.abs(image).max():
            continue
        own, partner, half = np.arange(len(x)), K.indices, np.sqrt(K.data)
        lone, low = own[partner == own], own[own < partner]
        high, weight = partner[low], half[low] / np.sqrt(2)
        rows = np.concatenate([lone, low, high, low, high])
        columns = np.concatenate([lone, low, low, high, high])
        values = np.concatenate([half[lone], weight, weight, 1j * weight, -1j * weight])
        return sp.csr_array((values, (rows, columns)), K.shape)
    return None
