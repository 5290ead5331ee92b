"""Gates, their measures, braid words and brickwork circuits."""

import numpy as np
import oracle
import pytest
import qutip
import scipy.linalg
from helpers import (
    assert_close,
    complex_model,
    normal,
    random_density,
    random_ket,
    random_unitary,
    real_model,
)
from qutip import gates

import qutip_braid as qb

EVERY_N = pytest.mark.parametrize("N", [2, 3, 4, 5])


@EVERY_N
def test_braid_gate_for_real_and_imaginary_parameters(N):
    model = real_model(N)
    expected = oracle.braid_matrix(model, 0.7j)
    for same in model, qb.BraidModel(N, 1j * model.m_plus, 1j * model.m_minus):
        assert_close(qb.braid_gate(same, 0.7), expected)
        assert_close(qb.dual_unitary_gate(same, 0.7), oracle.swap(N) @ expected)
    assert qb.is_dual_unitary(qb.dual_unitary_gate(model, 0.7))
    assert not qb.is_dual_unitary(qb.braid_gate(model, 0.7))
    with pytest.raises(ValueError, match="all real or all imaginary"):
        qb.braid_gate(complex_model(N), 0.7)


@pytest.mark.parametrize("N", [2, 3, 4])
def test_braid_words_represent_the_braid_group(N):
    model = real_model(N)

    def word(*letters):
        return qb.braid_word(model, 0.7, letters, 4)

    assert word(1, 2, 1) == word(2, 1, 2) != word(1, 2, 2)
    assert word(2, 3, 2) == word(3, 2, 3)
    assert word(1, 3) == word(3, 1)
    assert (
        word(2, -2) == word(-1, 3, 1, -3) == word() == qutip.qeye([N] * 4) != word(2, 2)
    )
    gate = qb.dual_unitary_gate(model, 0.7)
    first, second = (qutip.expand_operator(gate, [N] * 4, [j - 1, j]) for j in (1, 2))
    assert_close(word(1, -2), second.dag() * first)


def test_the_plain_braid_gate_breaks_the_constant_relation():
    gate = qb.braid_gate(real_model(2), 0.7)
    a, b = gate & qutip.qeye(2), qutip.qeye(2) & gate
    assert a * b * a != b * a * b


def test_a_gate_runs_in_a_qutip_qip_circuit():
    circuits = pytest.importorskip("qutip_qip.circuit")
    gate, psi = qb.dual_unitary_gate(real_model(2), 0.7), random_ket([2] * 3)
    circuit = circuits.QubitCircuit(3)
    circuit.user_gates = {"BRAID": lambda: gate}
    circuit.add_gate("BRAID", targets=[0, 1])
    circuit.add_gate("BRAID", targets=[1, 2])
    assert_close(circuit.run(psi), qb.braid_word(real_model(2), 0.7, [1, 2], 3) * psi)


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


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(
    ("N", "length", "boundary"),
    [
        *((N, r, "periodic") for N, r in [(2, 2), (2, 4), (2, 6), (3, 2), (3, 4)]),
        *(
            (N, r, "open")
            for N, r in [(2, 1), (2, 2), (2, 3), (2, 6), (2, 7), (3, 3), (5, 2)]
        ),
    ],
)
@pytest.mark.parametrize("kicked", ["never", "alike", "differently"])
def test_brickwork_matches_the_product_of_its_gates(N, length, boundary, kicked):
    sizes, gate = [N] * length, random_unitary([N, N])
    step = np.eye(N**length)
    for first in 0, 1:
        for k in range(first, length - (boundary == "open"), 2):
            step = oracle.embed(gate.full(), N, length, [k, (k + 1) % length]) @ step
    kicks = [random_unitary([N], k * (kicked == "differently")) for k in range(length)]
    kick = {"never": None, "alike": kicks[0], "differently": kicks}[kicked]
    if kick is not None:
        step = oracle.kron(*(each.full() for each in kicks)) @ step
    chain = qb.Chain(qb.YangModel(N), length, boundary)
    psi, rho = random_ket(sizes), random_density(sizes).trans()
    pure, mixed = (
        qb.brickwork(chain, gate, state, 2, kick=kick) for state in (psi, rho)
    )
    assert pure.times == [0, 1, 2]
    for count in pure.times:
        U = np.linalg.matrix_power(step, count)
        assert_close(pure.states[count], U @ psi.full())
        assert_close(mixed.states[count], U @ rho.full() @ U.conj().T)


def test_brickwork_at_full_block_size_with_e_ops(capsys):
    chain, psi = qb.Chain(real_model(2), 20), random_ket([2] * 20)
    # The gates of a BraidModel commute, so a step is the exact evolution.
    exact = qb.evolve(chain, psi, [0, 0.6]).states[1]
    result = qb.brickwork(
        chain,
        qb.braid_gate(chain.model, -0.3),
        psi,
        2,
        e_ops={"distance": lambda step, state: (state - exact).norm()},
        options={"progress_bar": True},
    )
    assert result.e_data["distance"][2] < 1e-13 < 0.1 < result.e_data["distance"][1]
    assert result.states == []
    assert "100.0%" in capsys.readouterr().out
