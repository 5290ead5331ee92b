"""Transfer matrices and circuits of any model."""

import numpy as np
import qutip
from harness import (
    FINAL,
    Row,
    check,
    cost,
    peak_bytes,
    race,
    random_ket,
    seconds,
    speed,
)

import qutip_braid as qb

ICE, THETA = qb.SixVertexModel(0.5), 2 * np.pi / 27**0.5


def layers():
    chain, psi = qb.Chain(ICE, 22), random_ket(2, 22)
    T = qb.transfer_matrix(chain, 0.3, dtype="braid")
    H = qb.hamiltonian(chain, dtype="braid")
    gates = [qutip.rand_unitary([2, 2], seed=k) for k in range(22)]

    def step(gate):
        return qb.brickwork(chain, gate, psi, 1, options=FINAL).final_state

    (product, one, each, own), (image, _, last, _) = race(
        lambda: T @ psi,
        lambda: step(gates[0]),
        lambda: step(gates),
        lambda: step(qb.braid_gate(ICE, 0.3)),
    )
    check((H @ image).full(), (T @ (H @ psi)).full())
    check((qb.floquet_operator(chain, gates).dag() @ last).full(), psi.full())
    task = "six-vertex `T @ psi`, r = 22"
    yield cost(task, product, "a `brickwork` step", one, 3)
    yield cost(task, product, "a step of its own gate", own)
    vectors = 1 + peak_bytes(lambda: T @ psi) / (16 * 2**22)
    result = f"{vectors:.2f} vectors, with the input"
    yield Row(task, "", "", result, "≤ 6", vectors <= 6)
    yield cost("`brickwork`, a gate for each bond, r = 22", each, "one gate", one, 1.2)


def square_ice():
    [time], [[value]] = race(
        lambda: qb.transfer_eigenvalues(qb.Chain(ICE, 24), THETA, eigvals=1), rounds=1
    )
    # Lieb's constant, with the correction of a conformal field theory of c = 1.
    check(np.log(value) / 24, 1.5 * np.log(4 / 3) + np.pi / (6 * 24**2), 1e-4)
    yield Row("square ice, the leading eigenvalue, r = 24", seconds(time))


def quasi_energies():
    chain, gate = qb.Chain(ICE, 12), qutip.rand_unitary([2, 2], seed=1)
    U = qb.floquet_operator(chain, gate, kick=qutip.rand_unitary(2, seed=2))
    dense = qutip.Qobj(U.full())
    (ours, theirs), (a, b) = race(
        U.eigenenergies, dense.eigenenergies, rounds=2, budget=5
    )
    check(np.sort(np.angle(a)), np.sort(np.angle(b)))
    task = "all quasi-energies, kicked ring of 12"
    yield speed(task, ours, "QuTiP's dense solver", theirs, 10)


CASES = [layers, square_ice, quasi_energies]
