"""Kets with a structure, and their measures straight from an SVD."""

import math

import numpy as np
import qutip
from helpers import assert_close, normal

import qutip_braid as qb


def as_ket(tensor):
    vector = np.ravel(tensor / np.linalg.norm(tensor)).astype(complex)
    return qutip.Qobj(vector[:, None], dims=[list(tensor.shape), [1] * tensor.ndim])


def gaussian(sizes, seed=0):
    return normal(seed, *sizes)


def total_level(sizes):
    return sum(np.indices(sizes, sparse=True))


def matrix_product(sizes, bond, decay, seed=0):
    """Return a tensor whose Schmidt values fall by about `decay` each."""
    tensor = np.ones((1, 1))
    for site, size in enumerate(sizes):
        core = normal(seed + site, tensor.shape[1], size * bond)
        tensor = (tensor @ core).reshape(-1, bond) * decay ** np.arange(bond)
    return tensor.sum(axis=1).reshape(sizes)


def with_values(values, rows, columns, seed=0):
    left = np.linalg.qr(normal(seed, rows, len(values)))[0]
    right = np.linalg.qr(normal(seed + 1, columns, len(values)))[0]
    return (left * values) @ right.T


def svd_values(psi, sites):
    sizes, sites = psi.dims[0], list(sites)
    rest = [site for site in range(len(sizes)) if site not in sites]
    tensor = psi.full().reshape(sizes).transpose(sites + rest)
    matrix = tensor.reshape(math.prod(sizes[site] for site in sites), -1)
    values = np.linalg.svd(matrix, compute_uv=False)
    return values / np.linalg.norm(values)


def entropy_of(values, alpha=1):
    p = values[values > 1e-14] ** 2
    if alpha == 1:
        return -p @ np.log(p)
    return -np.log(p.max()) if alpha == np.inf else np.log(sum(p**alpha)) / (1 - alpha)


def check_cut(psi, sites, orders=(0.75, 1, 1.5, 2, np.inf)):
    before, values = psi.full(), svd_values(psi, sites)
    found = qb.schmidt_values(psi, sites)
    assert found.shape == values.shape
    assert np.abs(found - values).max() < 5e-15
    for alpha in orders:
        entropy = qb.entanglement_entropy(psi, sites, alpha=alpha)
        assert abs(entropy - entropy_of(values, alpha)) < 1e-12
    assert_close(qb.negativity(psi, sites), (values.sum() ** 2 - 1) / 2)
    pairs = np.triu(np.outer(values**2, values**2), 1).sum()
    assert_close(qb.concurrence(psi, sites), 2 * np.sqrt(pairs))
    assert np.array_equal(psi.full(), before)
