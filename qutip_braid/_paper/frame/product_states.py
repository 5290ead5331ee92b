"""What a product state becomes under commuting bond phases, from N×N algebra.

Throughout, ``phases[..., a, b]`` is exp(-itM[a, b]), with any leading axis for time,
and `weights` are the probabilities of the frame labels on each site.
"""

import numpy as np

from ..._engine.arrays import Array
from ..._engine.indices import digits
from ..._engine.linear_algebra.dense import gram_eigenvalues
from ..._engine.symmetry.tester import site_matrix
from ..words import semiring
from .basis import transform

# From this many amplitudes, a Gram matrix is several times faster than an SVD.
_LARGE = 2**14


def stretch_spectra(
    weights: Array, phases: Array, closed: bool, exact_tail: bool
) -> Array:
    """Return the Schmidt spectra between the even and the odd sites of stretches.

    `weights` is indexed [stretch, site, label], and the result [time, stretch, :].
    Only `exact_tail` keeps the relative accuracy of tiny values of a large spectrum.
    """
    count, sites, N = weights.shape
    roots = np.sqrt(weights)
    state = np.broadcast_to(roots[:, 0], (len(phases), count, N))
    for site in range(1, sites):
        bond = phases[:, None, None] * roots[:, None, None, site]
        state = state.reshape(len(phases), count, -1, N, 1) * bond
    if closed:
        state = state.reshape(len(phases), count, N, -1, N)
        state = state * phases.swapaxes(1, 2)[:, None, :, None]
    order = [0, 1, *range(2, sites + 2, 2), *range(3, sites + 2, 2)]
    state = state.reshape(len(phases), count, *[N] * sites).transpose(order)
    matrices = state.reshape(len(phases), count, -1, N ** (sites // 2))
    if exact_tail or N**sites < _LARGE:
        return np.linalg.svd(matrices, compute_uv=False) ** 2
    return np.array([[gram_eigenvalues(each) for each in row] for row in matrices])


def reduced_matrix(
    amplitudes: dict[int, Array],
    sites: list[int],
    bonds: set[tuple[int, int]],
    phases: Array,
) -> Array:
    """Return the density matrix of `sites`, in that order, in the ordinary basis.

    `bonds` are all that touch them, and `amplitudes` cover the sites of those bonds.
    """
    N = len(phases)
    size = N ** len(sites)
    label = dict(zip(sites, digits(np.arange(size), N, len(sites)).T, strict=True))
    inside = np.ones(size, dtype=complex)
    for site in sites:
        inside *= amplitudes[site][label[site]]
    # A neighbour's state depends on the word inside, and dephases it by the overlaps.
    outside = {site: state for site, state in amplitudes.items() if site not in label}
    for left, right in bonds:
        if left in outside:
            outside[left] = outside[left] * phases.T[label[right]]
        elif right in outside:
            outside[right] = outside[right] * phases[label[left]]
        else:
            inside *= phases[label[left], label[right]]
    matrix = np.outer(inside, inside.conj())
    for states in outside.values():
        matrix *= states @ states.conj().T
    flat = matrix.reshape(1, -1)
    return transform(N, 2 * len(sites)).apply(flat, flat).reshape(size, size)


def log_return_amplitude(
    weights: Array, phases: Array, length: int, ring: bool
) -> Array:
    """Return ln Tr Π_k diag(weights[k]) · phases; one row of weights serves all sites.

    The product is taken over sums and differences within each pair of labels. A
    state such as |0…0> does not couple the two, and this keeps that exact:
    otherwise rounding would feed a block that then outgrows the true answer.
    """
    N = weights.shape[1]
    forward, back = site_matrix(N, 1.0), site_matrix(N, 0.5)
    sites = (back * weights[:, None, :]) @ forward
    noise = 4 * np.finfo(float).eps * sites.diagonal(0, 1, 2)[:, :, None]
    balanced = np.abs(sites) < noise
    sites[balanced] = 0
    bond = (back @ phases) @ forward
    closing = bond if ring else (back @ np.ones_like(phases)) @ forward
    total = semiring.log(sites[-1] @ closing)
    if length > 1:
        if len(weights) == 1:
            bulk = semiring.power(
                semiring.log(sites[0] @ bond), length - 1, semiring.log_sum
            )
        else:
            logs = semiring.log(np.einsum("kab,tbc->ktac", sites[:-1], bond))
            bulk = semiring.product(logs, semiring.log_sum)
        total = semiring.multiply(bulk, total, semiring.log_sum)
    return semiring.trace(total, semiring.log_sum)
