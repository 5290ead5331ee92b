"""Braid gates, and words in them."""

import oracle
import pytest
import qutip
from helpers import (
    assert_close,
    complex_model,
    random_ket,
    real_model,
)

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


def test_the_advice_for_a_dual_unitary_gate_of_another_model_works():
    model = qb.S03Model()
    with pytest.raises(TypeError, match=r"qutip.swap\(N, N\) \* braid_gate"):
        qb.dual_unitary_gate(model, 0.4)
    assert qb.is_dual_unitary(qutip.swap(2, 2) * qb.braid_gate(model, 0.4))
