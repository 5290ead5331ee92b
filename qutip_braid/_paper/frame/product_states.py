"""What a product state becomes under commuting bond phases, from N×N algebra.

Throughout, ``phases[..., a, b]`` is exp(-itM[a, b]) for a bond's table M, and `weights`
are the probabilities of the frame labels on each site.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._engine.base.arrays import Array
from ..._engine.numerics import semiring
from ..._engine.numerics.frame import site_matrix
from ..._engine.numerics.linear_algebra.dense import gram_eigenvalues

# From this many amplitudes, a Gram matrix is several times faster than an SVD.
_LARGE = 2**14
# A power of an overlap multiplies its rounding, which does no harm up to this one.
_LOW_POWER = 64
# The overlaps that are held at once.
_BATCH = 2**18


def stretch_spectra(
    weights: Array, phases: Array, closed: bool, exact_tail: bool
) -> Array:
    """Return the Schmidt spectra between the even and the odd sites of stretches.

    `weights` is indexed [stretch, site, label], `phases` [time, stretch, bond, :, :]
    and the result [time, stretch, :]. Only `exact_tail` keeps the relative accuracy of
    tiny values of a large spectrum.
    """
    count, sites, N = weights.shape
    roots = np.sqrt(weights)
    state = np.broadcast_to(roots[:, 0], (len(phases), count, N))
    for site in range(1, sites):
        bond = phases[:, :, None, site - 1] * roots[:, None, None, site]
        state = state.reshape(len(phases), count, -1, N, 1) * bond
    if closed:
        state = state.reshape(len(phases), count, N, -1, N)
        state = state * phases[:, :, -1].swapaxes(2, 3)[:, :, :, None]
    order = [0, 1, *range(2, sites + 2, 2), *range(3, sites + 2, 2)]
    state = state.reshape(len(phases), count, *[N] * sites).transpose(order)
    matrices = state.reshape(len(phases), count, -1, N ** (sites // 2))
    if exact_tail or N**sites < _LARGE:
        return np.linalg.svd(matrices, compute_uv=False) ** 2
    return np.array([[gram_eigenvalues(each) for each in row] for row in matrices])


class Outsiders(NamedTuple):
    """Sites that are traced out, and take the same phases from a word inside."""

    #: Indexed [..., word inside, label outside].
    angles: Array
    #: A row of `weights` for each kind of outsider, and how many there are of it.
    weights: Array
    counts: Array


def _high_powers(angles: Array, weights: Array, counts: Array) -> Array:
    """Return the product of many overlaps, with no loss where they are near 1."""
    size, N = angles.shape
    first, second = np.triu_indices(N, 1)
    logs, turns = np.zeros((2, size, size))
    kinds = min(len(weights), max(_BATCH // size, 1))
    rows = max(_BATCH // (size * max(kinds, N * N)), 1)
    for kind in range(0, len(weights), kinds):
        p, powers = weights[kind : kind + kinds].T, counts[kind : kind + kinds]
        for row in range(0, size, rows):
            gaps = angles[row : row + rows, None] - angles
            overlaps = np.exp(1j * gaps) @ p
            # This is 1 - |overlap|², as a sum of terms of one sign.
            sines = np.sin((gaps[..., first] - gaps[..., second]) / 2)
            lost = 4 * sines**2 @ (p[first] * p[second])
            near = np.log1p(-np.minimum(lost, 0.5)) / 2
            far = np.log(np.maximum(np.abs(overlaps), np.finfo(float).tiny))
            logs[row : row + rows] += np.where(lost < 0.5, near, far) @ powers
            turns[row : row + rows] += np.angle(overlaps) @ powers
    return np.exp(logs + 1j * turns)


def reduced_matrix(
    densities: Sequence[Array], angles: Array, outsiders: Iterable[Outsiders]
) -> Array:
    """Return the density matrix of some sites in the frame, from those at the start.

    Each word on them takes the phase of its entry in `angles`, which may have a
    leading axis for time. An outsider's state comes to depend on that word, and so
    dephases it by the overlaps.
    """
    phases = np.exp(1j * angles)
    matrix = phases[..., :, None] * phases.conj()[..., None, :]
    matrix *= functools.reduce(np.kron, densities)
    for angles, weights, counts in outsiders:
        if counts.sum() > _LOW_POWER:
            matrix *= _high_powers(angles, weights, counts)
            continue
        phases = np.exp(1j * angles)
        for p, count in zip(weights, counts.tolist(), strict=True):
            overlaps = phases * p @ phases.conj().swapaxes(-1, -2)
            matrix *= overlaps if count == 1 else overlaps ** int(count)
    return matrix


def log_return_amplitude(
    weights: Array, fields: Array, phases: Array, repeats: int, ring: bool
) -> Array:
    """Return ln Tr Π_k diag(weights[k] fields[k]) · phases[k], over a repeated cell.

    The phases of `fields` and of the bonds have an axis for time after that of the
    cell. Either may have a single entry for all of its sites.

    The product is taken over sums and differences within each pair of labels. A
    state such as |0…0> does not couple the two, and this keeps that exact:
    otherwise rounding would feed a block that then outgrows the true answer.
    """
    N, total = weights.shape[1], semiring.log_sum
    forward, back = site_matrix(N, 1.0), site_matrix(N, 0.5)
    means = (weights + weights[:, ::-1]) / 2
    is_balanced = np.abs(weights - means) < 4 * np.finfo(float).eps * means
    diagonals = np.where(is_balanced, means, weights)[:, None] * fields
    sites = (back * diagonals[..., None, :]) @ forward
    bonds = (back @ phases) @ forward
    logs = semiring.log(np.einsum("ktab,ktbc->ktac", sites, bonds))
    closing = bonds[-1] if ring else (back @ np.ones_like(phases[-1])) @ forward
    cell, last = logs[-1], semiring.log(sites[-1] @ closing)
    if len(logs) > 1:
        bulk = semiring.product(logs[:-1], total)
        cell, last = (semiring.multiply(bulk, each, total) for each in (cell, last))
    if repeats > 1:
        last = semiring.multiply(semiring.power(cell, repeats - 1, total), last, total)
    return semiring.trace(last, total)
