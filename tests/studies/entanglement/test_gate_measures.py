import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import (
    assert_close,
    normal,
    random_unitary,
    real_model,
)
from qutip import gates

import qutip_braid as qb

EVERY_N = pytest.mark.parametrize("N", [2, 3, 4, 5])


@pytest.mark.parametrize(
    ("gate", "power"),
    [
        (gates.cnot(), 2 / 9),
        (gates.iswap(), 2 / 9),
        (gates.sqrtswap(), 1 / 6),
        (gates.swap(), 0),
    ],
)
def test_entangling_power_of_known_gates(gate, power):
    # The values are from QuTiP's tests.
    assert_close(qb.entangling_power(gate), power)
    assert_close(qb.entangling_power(qutip.Qobj(gate.full())), power)


def test_a_gate_from_a_solver_is_unitary_enough():
    gate = qutip.propagator(real_model(2).derivative(), 1.0)
    exact = qb.braid_gate(real_model(2), -1.0)
    assert_close(qb.entangling_power(gate), qb.entangling_power(exact), 1e-5)
    assert qb.is_dual_unitary(gates.swap() * gate)


@pytest.mark.parametrize("seed", range(4))
def test_entangling_power_matches_qutip(seed):
    gate = random_unitary([2, 2], seed)
    assert_close(qb.entangling_power(gate), qutip.entangling_power(gate))


@pytest.mark.parametrize(
    "gate", [random_unitary([3, 3]), qb.braid_gate(real_model(3), 1.1)]
)
def test_entangling_power_is_the_haar_average(gate):
    kets = normal(1, 2, 40_000, 3)
    a, b = kets / np.linalg.norm(kets, axis=2, keepdims=True)
    out = np.einsum("ijkl,nk,nl->nij", gate.full().reshape(3, 3, 3, 3), a, b)
    entropies = 1 - (np.linalg.svd(out, compute_uv=False) ** 4).sum(axis=1)
    assert abs(qb.entangling_power(gate) - entropies.mean()) < 4 * entropies.std() / 200


@EVERY_N
def test_entangling_power_of_the_family_has_a_closed_form(N):
    model, labels = real_model(N), np.arange(N)
    pair, minus = np.minimum(labels, labels[::-1]), labels >= (N + 1) // 2
    index = np.ix_(pair, pair)
    G = np.exp(
        0.9j
        * np.where(minus[:, None] == minus, model.m_plus[index], model.m_minus[index])
    )
    expected = (N / (N + 1)) ** 2 * (1 - np.linalg.norm(G @ G.conj().T) ** 2 / N**4)
    assert_close(qb.entangling_power(qb.braid_gate(model, 0.9)), expected)


@EVERY_N
def test_operator_entanglement_is_that_of_the_vectorised_gate(N):
    gate = random_unitary([N, N])
    vector = qutip.Qobj(gate.full().reshape(-1, 1) / N, dims=[[N] * 4, [1] * 4])
    assert_close(qb.operator_entanglement(gate), 1 - vector.ptrace([0, 2]).purity())


@pytest.mark.parametrize(
    ("gate", "invariants"),
    [
        (qutip.qeye([2, 2]), (1, 0, 3)),
        (gates.cnot(), (0, 0, 1)),
        (gates.swap(), (-1, 0, -3)),
    ],
)
def test_makhlin_invariants_of_known_gates(gate, invariants):
    # The values are from Qiskit's tests.
    a, b, c, d = (random_unitary([2], seed) for seed in range(4))
    assert_close(qb.makhlin_invariants((a & b) * gate * (c & d)), invariants)


def test_makhlin_invariants_of_the_canonical_gate():
    angles = np.array([0.9, 0.5, 0.2])
    paulis = [
        np.kron(p.full(), p.full())
        for p in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())
    ]
    gate = qutip.Qobj(scipy.linalg.expm(0.5j * np.tensordot(angles, paulis, 1)))
    g1 = np.prod(np.cos(angles) ** 2) - np.prod(np.sin(angles) ** 2)
    expected = g1, np.prod(np.sin(2 * angles)) / 4, 4 * g1 - np.prod(np.cos(2 * angles))
    assert_close(qb.makhlin_invariants(gate), expected)
