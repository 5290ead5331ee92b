"""Testing an operator on vectors of random phases, which show a single wrong entry."""

import numpy as np

from ..arrays import Array


def random_phases(*shape: int) -> Array:
    """Return the same pseudo-random phases at every call."""
    generator = np.random.default_rng(0)
    table = np.exp(2j * np.pi * generator.random(2**12))
    return table[generator.integers(len(table), size=shape)]


def is_hermitian(pair: Array, images: Array) -> bool:
    """Return whether <u|Av> = <Au|v> to rounding, for the columns u, v and Au, Av."""
    gap = (pair[:, 0].conj() * images[:, 1] - images[:, 0].conj() * pair[:, 1]).sum()
    return bool(abs(gap) <= 1e-13 * np.abs(images).max() * np.sqrt(len(pair)))
