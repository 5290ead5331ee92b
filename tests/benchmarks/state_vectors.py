"""Evolution and circuits of state vectors."""

import os

import numpy as np
import qutip
import scipy.stats
from harness import (
    FINAL,
    Peer,
    Row,
    check,
    cost,
    peak_bytes,
    race,
    random_ket,
    seconds,
    speed,
    without_numba,
)

import qutip_braid as qb

cirq = Peer("cirq")
qsimcirq = Peer("qsimcirq")
qulacs = Peer("qulacs")

# H = 0.7 Σ XX
ISING = qb.BraidModel(2, 0.7, -0.7)


def evolved(chain, psi, t=5.0):
    return qb.evolve(chain, psi, [0, t], options=FINAL).final_state


def against_circuits(task, ours, gate, circuit, psi, at_least):
    """Time Qulacs in place on a loaded state, and qsim from |0…0> with no output."""
    length = len(psi.dims[0])
    state, qubits = qulacs.QuantumState(length), cirq.LineQubit.range(length)
    bonds = [*range(0, length, 2), *range(1, length, 2)]
    program = cirq.Circuit(
        cirq.MatrixGate(gate)(qubits[k], qubits[(k + 1) % length]) for k in bonds
    )
    qsim = qsimcirq.QSimSimulator(
        qsimcirq.QSimOptions(cpu_threads=os.cpu_count(), max_fused_gate_size=3)
    )
    others = [without_numba(ours), lambda: qsim.compute_amplitudes(program, [0])]
    times, (result, *_) = race(
        ours,
        lambda: circuit.update_quantum_state(state),
        *others * bool(at_least),
        touch=psi.shape[0] / 2**24,
    )
    state.load(psi.full().ravel())
    circuit.update_quantum_state(state)
    check(result.full(), state.get_vector())
    yield speed(task, times[0], "Qulacs", times[1], at_least)
    if at_least:
        start = psi.full().ravel().astype(np.complex64)
        check(
            qsim.simulate(program, initial_state=start).final_state_vector,
            result.full(),
            1e-5,
        )
        check(others[0]().full(), result.full())
        yield speed(f"{task}, no Numba", times[2], "Qulacs", times[1])
        yield speed(task, times[0], "qsim, single precision", times[3])


def evolve_against_qulacs(length, at_least=None):
    chain, psi = qb.Chain(ISING, length), random_ket(2, length)
    circuit = qulacs.QuantumCircuit(length)
    for k in range(length):
        circuit.add_multi_Pauli_rotation_gate(
            [k, (k + 1) % length], [1, 1], -2 * 0.7 * 5
        )
    gate = ISING.braid_matrix(-5j).full()
    return against_circuits(
        f"`evolve`, r = {length}",
        lambda: evolved(chain, psi),
        gate,
        circuit,
        psi,
        at_least,
    )


def exact_point():
    yield from evolve_against_qulacs(22, 4)
    yield from brickwork_against_qulacs(22, 2.5)


def evolve():
    yield from evolve_against_qulacs(25)
    yield from evolve_against_qulacs(10)

    chain, psi = qb.Chain(ISING, 20), random_ket(2, 20)
    H, options = qb.hamiltonian(chain, dtype="csr"), {**FINAL, "nsteps": 10**6}
    (ours, theirs), (a, b) = race(
        lambda: evolved(chain, psi),
        lambda: qutip.sesolve(H, psi, [0, 5], options=options).final_state,
    )
    assert abs(a.overlap(b)) > 1 - 1e-3
    yield speed("`evolve`, r = 20, t = 5", ours, "`sesolve`, CSR", theirs, 500)

    sizes = (2, 22), (3, 14), (4, 11)
    jobs = [
        (qb.Chain(qb.BraidModel.random(N, seed=1), r), random_ket(N, r))
        for N, r in sizes
    ]
    (base, *times), _ = race(*(lambda job=job: evolved(*job) for job in jobs))
    for (N, r), ours in zip(sizes[1:], times, strict=True):
        task = f"`evolve`, N = {N}, r = {r}"
        yield cost(
            task, ours, "N = 2, r = 22", base, 1.5, N**r / 2**22, " per amplitude"
        )


def evolve_memory():
    chain, psi = qb.Chain(ISING, 27), random_ket(2, 27)
    H, vector = qb.hamiltonian(chain), 16 * 2**27
    [time], _ = race(lambda: evolved(chain, psi), rounds=2, touch=3)
    for name, call, stored in (
        ("final state kept", lambda: evolved(chain, psi), 1),
        ("`e_ops=H`", lambda: qb.evolve(chain, psi, [0, 1, 2], e_ops=H), 0),
    ):
        extra = peak_bytes(call) / vector - stored
        result = f"{extra:.2f} vectors beyond input and stored states"
        ours = seconds(time) if stored else ""
        yield Row(f"`evolve`, r = 27, {name}", ours, "", result, "≤ 1.5", extra <= 1.5)


def brickwork_against_qulacs(length, at_least=None):
    chain, psi = qb.Chain(ISING, length), random_ket(2, length)
    matrix = scipy.stats.unitary_group.rvs(4, random_state=0)
    gate = qutip.Qobj(matrix, dims=[[2, 2], [2, 2]])
    circuit = qulacs.QuantumCircuit(length)
    for k in [*range(0, length, 2), *range(1, length, 2)]:
        # Qulacs counts qubits from the other end, and lists the lowest first.
        circuit.add_dense_matrix_gate([(-k - 2) % length, length - 1 - k], matrix)
    return against_circuits(
        f"`brickwork` step, r = {length}",
        lambda: qb.brickwork(chain, gate, psi, 1, options=FINAL).final_state,
        matrix,
        circuit,
        psi,
        at_least,
    )


def brickwork():
    yield from brickwork_against_qulacs(26)
    yield from brickwork_against_qulacs(10)


def matrix_free():
    chain, psi = qb.Chain(ISING, 24), random_ket(2, 24)
    T, H = qb.transfer_matrix(chain, 0.1), qb.hamiltonian(chain)
    (ours, base), (product, _) = race(lambda: T @ psi, lambda: evolved(chain, psi))
    check(product.full(), (qb.shift(chain) @ qb.propagator(chain, 0.1j) @ psi).full())
    yield cost("`T @ psi`, r = 24", ours, "`evolve`", base, 2)
    for name, call in (
        ("building T", lambda: qb.transfer_matrix(chain, 0.1)),
        ("`T @ psi`", lambda: T @ psi),
        ("`T.tr()`", lambda: qb.transfer_matrix(chain, 0.1).tr()),
        ("`H.eigenenergies(eigvals=10)`", lambda: H.eigenenergies(eigvals=10)),
    ):
        vectors, ([time], _) = peak_bytes(call) / (16 * 2**24), race(call, rounds=3)
        result = f"{vectors:.2f} vectors of memory"
        yield Row(f"{name}, r = 24", seconds(time), "", result, "≤ 4", vectors <= 4)


def sesolve_against_csr(length, at_most):
    chain, psi = qb.Chain(ISING, length), random_ket(2, length)
    times = np.linspace(0, 2, 11)
    (ours, theirs), (a, b) = race(
        *(
            lambda H=H: qutip.sesolve(H, psi, times).final_state
            for H in (qb.hamiltonian(chain), qb.hamiltonian(chain, dtype="csr"))
        ),
        # A run this short can fall wholly inside a busy spell of the machine.
        rounds=25 if length < 14 else 7,
    )
    check(a.full(), b.full(), 1e-3)
    return cost(
        f'default `sesolve`, "braid" H, r = {length}', ours, "CSR", theirs, at_most
    )


def sesolve():
    for length, at_most in (8, 2), (12, None), (14, 1), (17, 1):
        yield sesolve_against_csr(length, at_most)


CASES = [exact_point, evolve, evolve_memory, matrix_free, sesolve, brickwork]
