"""Testing an operator on vectors of random phases, which show a single wrong entry."""

import functools

import numpy as np

from ...base.arrays import Array


@functools.cache
def _table() -> Array:
    return np.exp(2j * np.pi * np.random.default_rng(1).random(2**12))


def random_phases(*shape: int) -> Array:
    """Return the same pseudo-random phases at every call."""
    return _table()[np.random.default_rng(0).integers(len(_table()), size=shape)]


def skewness(pair: Array, images: Array) -> float:
    """Estimate the norm of a row of A - A†, from columns (u, v) and (Au, Av)."""
    gap = (pair[:, 0].conj() * images[:, 1] - images[:, 0].conj() * pair[:, 1]).sum()
    return float(abs(gap) / np.sqrt(len(pair)))


def is_hermitian(pair: Array, images: Array) -> bool:
    """Return whether <u|Av> = <Au|v> to rounding, from columns (u, v) and (Au, Av)."""
    return bool(skewness(pair, images) <= 1e-13 * np.abs(images).max())
