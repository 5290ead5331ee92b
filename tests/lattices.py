"""Clusters of sites in any numbering, and their permutations by QuTiP alone."""

import itertools

import numpy as np
import qutip
from lindblad_cases import X, Y, Z

import qutip_braid as qb

HEISENBERG = (X & X) + (Y & Y) + (Z & Z)


class Torus:
    """A periodic lattice, whose sites are numbered at random if there is a seed."""

    def __init__(self, width, height, seed=None):
        self.length = length = width * height
        numbers = np.arange(length)
        numbers = (
            numbers if seed is None else np.random.default_rng(seed).permutation(length)
        )
        self._numbers, self.sizes = numbers.reshape(height, width), [2] * length

    def order(self, function):
        """Return the list for ``permute`` that puts function(x, y) on (x, y)."""
        (height, width), order = self._numbers.shape, [0] * self.length
        for y, x in itertools.product(range(height), range(width)):
            a, b = function(x, y)
            order[self._numbers[y, x]] = int(self._numbers[b % height, a % width])
        return order

    def step(self, dx, dy):
        return self.order(lambda x, y: (x + dx, y + dy))

    def sum(self, op, *steps):
        bonds = [pair for step in steps for pair in enumerate(self.step(*step))]
        return qb.local_sum(self.sizes, op, bonds)

    def square(self, op=HEISENBERG):
        return self.sum(op, (1, 0), (0, 1))

    def field(self, op):
        return qb.local_sum(self.sizes, op, range(self.length))


def permuting(sizes, order):
    """Return the matrix of ``ket.permute(order)``."""
    kets = (qutip.basis(sizes, list(levels)) for levels in np.ndindex(*sizes))
    return np.hstack([ket.permute(order).full() for ket in kets])
