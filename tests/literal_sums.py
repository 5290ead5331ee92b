"""Local sums beside their dense matrices, which are built with NumPy alone."""

import math

import numpy as np
import qutip
from helpers import normal

import qutip_braid as qb


def placed(sizes, matrix, sites):
    """Return a matrix on some sites as one on all."""
    order = [*sites, *(k for k in range(len(sizes)) if k not in sites)]
    whole = np.kron(matrix, np.eye(math.prod(sizes) // len(matrix)))
    back = np.argsort(order)
    legs = whole.reshape([sizes[k] for k in order] * 2)
    return legs.transpose(*back, *(back + len(sizes))).reshape(whole.shape)


def both(sizes, terms):
    """Return the sum of (matrix, sites), as our operator and as a dense matrix."""
    ops = (
        qb.local_sum(sizes, qutip.Qobj(m, [[sizes[k] for k in sites]] * 2), [sites])
        for m, sites in terms
    )
    return sum(ops), sum(placed(sizes, m, sites) for m, sites in terms)


def totals(sizes):
    """Return the sum of the levels in each basis state."""
    return np.indices(sizes).sum(axis=0).ravel()


def conserving(sizes, seed, kind="complex", modulus=0):
    """Return a random matrix that keeps the sum of the levels, or that `modulus`."""
    sums = totals(sizes) % modulus if modulus else totals(sizes)
    matrix = normal(seed, len(sums), len(sums)) * (sums[:, None] == sums)
    matrix = matrix if kind == "general" else matrix + matrix.conj().T
    return matrix.real if kind == "real" else matrix


def disordered(sizes, seed, kind="complex", modulus=0):
    """Return a sum with one charge and no move: bonds, long bonds and a triple."""
    length = len(sizes)
    places = [(k, k + 1) for k in range(length - 1)] + [(length - 1, 0), (1,)]
    places += [(length - 2, 1), (length - 1, 0, 2)] * (length > 3)
    return both(
        sizes,
        [
            (conserving([sizes[k] for k in x], 50 * seed + n, kind, modulus), x)
            for n, x in enumerate(places)
        ],
    )
