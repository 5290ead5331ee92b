"""The laws that tie a model's operators together, and solutions to try them on."""

import itertools

import numpy as np
import oracle
import qutip
from helpers import assert_close, normal, random_ket

import qutip_braid as qb


def six_vertex_with_a_phase(theta):
    a, b, s, w = np.sinh(theta + 0.5), np.sinh(theta), np.sinh(0.5), np.exp(0.4j)
    rows = [[a, 0, 0, 0], [0, s, b * w, 0], [0, b / w, s, 0], [0, 0, 0, a]]
    return np.array(rows) / s


def lopsided(theta):
    """A six-vertex model with no mirror symmetry, whose H is not Hermitian."""
    matrix = qb.SixVertexModel(0.6).braid_matrix(theta).full()
    matrix[1, 2] *= 0.7 + 0.4j
    matrix[2, 1] /= 0.7 + 0.4j
    matrix[1, 1] *= np.exp(0.3 * theta)
    matrix[2, 2] /= np.exp(0.3 * theta)
    return matrix


def three_colours(theta):
    """Yang's solution with a phase for each exchange, in a random basis."""
    angles = normal(1, 3, 3).real
    exchange = np.exp(1j * (angles - angles.T)).reshape(9, 1) * oracle.swap(3)
    basis = oracle.kron(*[np.linalg.qr(normal(2, 3, 3))[0]] * 2)
    return np.eye(9) + theta * basis @ exchange @ basis.conj().T


def so3(theta):
    """No mirror symmetry, and yet the paper's T commutes with H."""
    return np.cos(theta) + np.sin(theta) * (qutip.sigmax() & qutip.sigmay())


PHASED = qb.CustomModel(2, six_vertex_with_a_phase)
LOPSIDED = qb.CustomModel(2, lopsided)
COLOURED = qb.CustomModel(3, three_colours)
SO3 = qb.CustomModel(2, so3)


def literal_orientation(model, length):
    """Return R̂(θ), or P R̂(θ) P where the dense T of R̂ does not commute with H."""
    N, P = model.N, oracle.swap(model.N)
    H = oracle.site_sum(model.derivative().full(), N, length)
    T = oracle.transfer(model.braid_matrix(0.3).full(), length)
    if np.abs(H @ T - T @ H).max() < 1e-8:
        return lambda theta: model.braid_matrix(theta).full()
    return lambda theta: P @ model.braid_matrix(theta).full() @ P


def check_laws(model, length):
    """H, T and the H_l commute, and `evolve` keeps their values."""
    chain, psi = qb.Chain(model, length), random_ket([model.N] * length)
    H, thetas = qb.hamiltonian(chain), (0.2, -0.15 + 0.3j)
    family = [qb.transfer_matrix(chain, theta) for theta in thetas]
    family += [qb.charge(chain, order) for order in (1, 2, 3)]
    for a, b in itertools.combinations([H, *family], 2):
        assert_close(a * (b * psi), b * (a * psi), 1e-8)

    blocks = qb.monodromy(chain, thetas[0])
    assert_close(sum(row[a] for a, row in enumerate(blocks)) * psi, family[0] * psi)
    assert_close(qb.transfer_matrix(chain, 0) * psi, qb.shift(chain) * psi)
    if np.allclose(H.full(), H.dag().full()):
        for values in qb.evolve(chain, psi, [0, 0.7, 2], e_ops=family).expect:
            assert_close(values, values[0], 1e-8)
