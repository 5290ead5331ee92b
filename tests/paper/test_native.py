"""The paper's gates as standard gates of qutip-qip."""

import sys

import numpy as np
import oracle
import pytest
import qutip
from helpers import assert_close, random_ket, random_unitary, real_model

import qutip_braid as qb
from qutip_braid._paper import native

GATES = [qb.braid_gate, qb.dual_unitary_gate]


def assert_same_up_to_a_phase(found, expected, tolerance=1e-12):
    overlap = np.vdot(expected, found)
    assert_close(found, expected * overlap / abs(overlap), tolerance)


@pytest.fixture
def qip():
    return pytest.importorskip("qutip_qip")


@pytest.mark.usefixtures("qip")
@pytest.mark.parametrize("N", [2, 4, 8])
@pytest.mark.parametrize("make", GATES)
@pytest.mark.parametrize("theta", [0, 1e-9, 0.7, 11.0])
def test_the_circuit_is_the_gate(N, make, theta):
    model = real_model(N)
    gate = oracle.braid_matrix(model, 1j * theta)
    gate = gate if make is qb.braid_gate else oracle.swap(N) @ gate
    circuit = qb.native_circuit(np.exp(2j) * make(model, theta))
    assert 2**circuit.N == N**2
    assert {x.name for x in circuit.gates} <= {"CNOT", "SWAP", "RX", "RY", "RZ"}
    assert_same_up_to_a_phase(circuit.compute_unitary().full(), gate)


@pytest.mark.usefixtures("qip")
def test_the_counts_of_gates():
    def names(make, N):
        return [x.name for x in qb.native_circuit(make(real_model(N), 0.7)).gates]

    assert names(qb.braid_gate, 2) == ["CNOT", "RX", "CNOT"]
    assert names(qb.dual_unitary_gate, 2).count("CNOT") == 3
    assert [names(qb.braid_gate, 4).count(x) for x in ("RZ", "CNOT")] == [7, 12]
    assert [names(qb.braid_gate, 8).count(x) for x in ("RZ", "CNOT")] == [31, 40]


@pytest.mark.usefixtures("qip")
@pytest.mark.parametrize("N", [2, 4, 8])
@pytest.mark.parametrize("make", GATES)
@pytest.mark.filterwarnings("ignore:.*qelib1.inc")
def test_it_comes_back_from_qasm_and_resolves(N, make):
    from qutip_qip import qasm

    gate = make(real_model(N), 0.7)
    circuit = qb.native_circuit(gate)
    ket = random_ket([2] * circuit.N)
    read = qasm.read_qasm(qasm.circuit_to_qasm_str(circuit), strmode=True)
    for each in read, circuit.resolve_gates(["CNOT", "RX", "RY", "RZ"]):
        assert_same_up_to_a_phase(each.run(ket).full(), gate.full() @ ket.full(), 1e-10)


@pytest.mark.usefixtures("qip")
@pytest.mark.parametrize(("N", "theta"), [(2, 0), (2, 0.7), (4, 0.7)])
@pytest.mark.parametrize("make", GATES)
def test_it_runs_on_a_processor(N, theta, make):
    from qutip_qip.device import LinearSpinChain

    gate = make(real_model(N), theta)
    circuit = qb.native_circuit(gate)
    processor, ket = LinearSpinChain(circuit.N), random_ket([2] * circuit.N)
    processor.load_circuit(circuit)
    steps = processor.run_analytically()
    found = ket
    for U in steps:
        found = U * found
    assert_same_up_to_a_phase(found.full(), gate.full() @ ket.full(), 1e-8)
    if N == 2:
        found = processor.run_state(ket).states[-1]
        assert_same_up_to_a_phase(found.full(), gate.full() @ ket.full(), 5e-3)


def test_other_gates_are_refused_with_their_distance():
    gate, X = qb.braid_gate(real_model(2), 0.7), qutip.sigmax()
    turn = (1e-9j * (X & qutip.qeye(2))).expm()
    for other in qutip.gates.cnot(), random_unitary([4, 4]), turn * gate:
        with pytest.raises(ValueError, match=r"differs from every such gate by \d"):
            qb.native_circuit(other)
    with pytest.raises(ValueError, match="power of 2"):
        qb.native_circuit(qb.braid_gate(real_model(3), 0.7))
    with pytest.raises(ValueError, match="unitary"):
        qb.native_circuit(real_model(2).braid_matrix(0.7))


def test_a_missing_qutip_qip_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "qutip_qip.circuit", None)
    with pytest.raises(ImportError, match="pip install qutip-qip"):
        qb.native_circuit(qb.braid_gate(real_model(2), 0.7))


@pytest.mark.usefixtures("qip")
def test_a_spoiled_circuit_is_caught(spoil):
    spoil(native, "_gates", lambda gates: gates[:-1])
    with pytest.raises(RuntimeError, match="standard gates"):
        qb.native_circuit(qb.braid_gate(real_model(2), 0.7))
