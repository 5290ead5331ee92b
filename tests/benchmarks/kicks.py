"""Monitored circuits, and kicked chains from their Hamiltonians."""

import numpy as np
import qutip
import scipy.stats
from harness import FINAL, Peer, check, cost, race, random_ket, speed

import qutip_braid as qb

qulacs = Peer("qulacs")

CHANCE = 0.15


def numpy_loop(matrices, length):
    """Run the circuit as a user would write it, with the same random numbers."""
    generator, psi = np.random.default_rng(1), np.eye(1, 2**length, dtype=complex)[0]
    for row in matrices:
        for layer in 0, 1:
            for k in range(layer, length - 1, 2):
                if k < length - 6:
                    psi = row[k] @ psi.reshape(2**k, 4, -1)
                else:
                    # Here a stack of many tiny products would be slow.
                    psi = np.tensordot(row[k], psi.reshape(2**k, 4, -1), (1, 1))
                    psi = psi.swapaxes(0, 1)
            where, which = generator.random((2, length))
            for k in np.flatnonzero(where < CHANCE):
                psi = psi.reshape(2**k, 2, -1)
                up = np.vdot(psi[:, 0], psi[:, 0]).real
                level = int(which[k] >= up)
                psi[:, 1 - level] = 0
                psi /= np.sqrt(1 - up if level else up)
    return psi.ravel()


def monitored():
    for length in 8, 10, 12, 16, 18, 20:
        steps = 2 * length if length < 16 else 10
        matrices = scipy.stats.unitary_group.rvs(4, steps * (length - 1), 0)
        matrices = matrices.reshape(steps, length - 1, 4, 4)
        gates = [[qutip.Qobj(U, [[2, 2]] * 2) for U in row] for row in matrices]
        dims, start = [2] * length, qutip.basis([2] * length)
        keywords = {"measure": CHANCE, "measure_after": "layer", "seed": 1}

        def ours(dims=dims, gates=gates, start=start, keywords=keywords):
            run = qb.brickwork(
                dims,
                gates,
                start,
                len(gates),
                boundary="open",
                options=FINAL,
                **keywords,
            )
            return run.final_state

        times, (a, b) = race(
            ours, lambda U=matrices, n=length: numpy_loop(U, n), touch=0.1
        )
        check(a.full(), b, 1e-9)
        task = f"a monitored random circuit, r = {length}, {steps} steps"
        yield speed(task, times[0], "a NumPy loop", times[1], 3 if length > 12 else 1)


def kicked_ising(length=22, J=0.7, h=0.9):
    dims, psi = [2] * length, random_ket(2, length)
    bonds = [(k, (k + 1) % length) for k in range(length)]
    X, Z = qutip.sigmax(), qutip.sigmaz()

    def ours():
        kick = qb.propagator(qb.local_sum(dims, X, range(length)), h)
        return kick * qb.propagator(qb.local_sum(dims, Z & Z, bonds), J) * psi

    circuit, state = qulacs.QuantumCircuit(length), qulacs.QuantumState(length)
    for bond in bonds:
        circuit.add_multi_Pauli_rotation_gate(list(bond), [3, 3], -2 * J)
    for k in range(length):
        circuit.add_RX_gate(k, -2 * h)
    times, (result, _) = race(ours, lambda: circuit.update_quantum_state(state))
    state.load(psi.full().ravel())
    circuit.update_quantum_state(state)
    check(result.full(), state.get_vector())
    task = f"a period of the kicked Ising ring, r = {length}, from its Hamiltonians"
    yield speed(task, times[0], "Qulacs", times[1], 3)


def one_step_of_four(length=22):
    psi, gate = random_ket(2, length), qutip.rand_unitary([2, 2], seed=1)
    (one, four), _ = race(
        *(
            lambda n=n: qb.brickwork([2] * length, gate, psi, n, options=FINAL)
            for n in (1, 4)
        )
    )
    yield cost(f"a `brickwork` step alone, r = {length}", one, "each of four", four / 4)


CASES = [monitored, kicked_ising, one_step_of_four]
