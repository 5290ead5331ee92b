"""Identities between independent parts of the package, on seeded random chains."""

import numpy as np
import pytest
import qutip
from helpers import BOUNDARIES, assert_close, random_ket

import qutip_braid as qb


def draw(seed, boundary=None):
    generator = np.random.default_rng(seed)
    N = int(generator.integers(2, 9))
    length = int(generator.integers(1, int(np.log(6000) / np.log(N)) + 1))
    parameters = generator.normal(size=(2, (N + 1) // 2, (N + 1) // 2))
    # Zeros and repeated values bring degeneracies.
    parameters = parameters.round(
        generator.choice([0, 1, 15])
    ) * 10.0 ** generator.integers(-2, 2)
    chain = qb.Chain(
        qb.BraidModel(N, *parameters), length, boundary or generator.choice(BOUNDARIES)
    )
    return generator, chain


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("seed", range(30))
def test_dynamics_agree(seed):
    generator, chain = draw(seed)
    N, length, t = chain.model.N, chain.length, generator.normal()
    kets = [random_ket([N], seed + k) for k in range(length)]
    start, quench = qutip.tensor(kets), qb.ProductQuench(chain, kets)
    psi = qb.evolve(chain, start, [0, t]).states[1]
    H = qb.hamiltonian(chain, dtype="csr")
    assert_close(qb.hamiltonian(chain) * psi, H * psi)
    assert_close(qb.propagator(chain, -t) * psi, start)
    assert_close(qutip.expect(H, psi), qutip.expect(H, start))
    assert_close(
        np.exp(-length * quench.loschmidt_rate(t)), abs(start.overlap(psi)) ** 2
    )
    if length > 1:
        sites = generator.permutation(length)[: generator.integers(1, length)]
        assert_close(quench.entropy(t, sites), qb.entanglement_entropy(psi, sites))
    if length % 2 == 0 or chain.boundary == "open":
        assert_close(
            qb.brickwork(chain, qb.braid_gate(chain.model, -t), start, 1).states[1], psi
        )


@pytest.mark.parametrize("seed", range(30))
def test_spectra_agree(seed):
    _, chain = draw(seed)
    energies, H = qb.energies(chain), qb.hamiltonian(chain)
    assert_close(np.repeat(*qb.energy_levels(chain)), energies)
    assert_close(H.eigenenergies(), energies)
    assert_close(H.tr() / len(energies), energies.mean())
    assert_close(qb.ground_energy(chain), energies[0])
    assert_close(qb.log_partition_function(chain, 0.1), np.log((-0.1 * H).expm().tr()))


@pytest.mark.parametrize("seed", range(30))
def test_transfer_matrices_agree(seed):
    generator, chain = draw(seed, "periodic")
    theta, rows = complex(*generator.normal(size=2)) / 50, int(generator.integers(1, 7))
    values, T = qb.transfer_eigenvalues(chain, theta), qb.transfer_matrix(chain, theta)
    assert qb.shift(chain) * (theta * qb.charge(chain, 1)).expm() == T
    assert_close((T**rows).tr(), (values**rows).sum(), 1e-9)
    assert_close(
        (T**rows).tr(),
        np.exp(qb.log_torus_partition_function(chain, theta, rows)),
        1e-9,
    )
