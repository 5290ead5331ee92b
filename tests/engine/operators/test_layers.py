"""The T of any model and the step of a circuit, with no matrix."""

import numpy as np
import oracle
import pytest
import qutip
from helpers import (
    assert_close,
    assert_same_set,
    peak_bytes,
    random_density,
    random_ket,
    random_unitary,
)
from laws import COLOURED, LOPSIDED, literal_orientation

import qutip_braid as qb

ICE, ICE_THETA = qb.SixVertexModel(0.5), 2 * np.pi / 27**0.5


def assert_acts_as(op, A):
    psi, rho = random_ket(op.dims[0]), random_density(op.dims[0])
    for each, M in (
        (op, A),
        (2j * op.dag(), 2j * A.conj().T),
        (op.trans(), A.T),
        (op * op, A @ A),
    ):
        assert_close(each * psi, M @ psi.full())
        assert_close(rho * each, rho.full() @ M)
        assert_close(
            [each.tr(), each[1, -1], each[0, 0]], [M.trace(), M[1, -1], M[0, 0]]
        )
        assert each.isherm == np.allclose(M, M.conj().T)
    assert_close(op, A)
    assert op == op.dag().dag() != 1.001 * op


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(
    ("model", "length"),
    [*((LOPSIDED, r) for r in (1, 2, 3, 6)), (COLOURED, 2), (COLOURED, 4), (ICE, 2)],
)
def test_t_matches_the_definition(model, length):
    T = qb.transfer_matrix(qb.Chain(model, length), 0.3, dtype="braid")
    assert_acts_as(T, oracle.transfer(literal_orientation(model, length)(0.3), length))


@pytest.mark.usefixtures("kernels")
def test_a_large_t_commutes_with_h_in_a_few_vectors():
    chain, psi = qb.Chain(LOPSIDED, 18), random_ket([2] * 18)
    T = qb.transfer_matrix(chain, 0.1j, dtype="braid")
    H = qb.hamiltonian(chain, dtype="braid")
    assert_close(T * (H * psi), H * (T * psi))
    assert peak_bytes(lambda: T * psi) < 4 * 16 * 2**18
    assert_close(qb.transfer_matrix(qb.Chain(ICE, 30), 0, dtype="braid").tr(), 2)


@pytest.mark.parametrize(
    ("model", "length", "theta"),
    [
        (ICE, 10, ICE_THETA),
        (ICE, 9, ICE_THETA),
        (LOPSIDED, 10, 0.6),
        (qb.YangModel(3), 6, 0.8),
        (qb.BraidModel(2, 1, 0.3), 9, 0.4),
    ],
)
@pytest.mark.parametrize("momentum", [None, 0, 1])
def test_the_leading_eigenvalues(model, length, theta, momentum, force):
    force("iterative")
    chain = qb.Chain(model, length)
    every = qb.transfer_eigenvalues(chain, theta, momentum=momentum)
    for count in 1, 2:
        found = qb.transfer_eigenvalues(chain, theta, momentum=momentum, eigvals=count)
        assert_close(np.abs(found), np.sort(np.abs(every))[::-1][:count], 1e-10)
        assert np.abs(found[:, None] - every).min(axis=1).max() < 1e-9 * abs(found[0])


def test_square_ice_tends_to_liebs_constant():
    roots = [
        qb.transfer_eigenvalues(qb.Chain(ICE, r), ICE_THETA, eigvals=1)[0].real
        ** (1 / r)
        for r in (12, 16)
    ]
    assert_close(roots[0], 1.545, 5e-4)
    # The correction falls as 1/r².
    assert_close((256 * roots[1] - 144 * roots[0]) / 112, (4 / 3) ** 1.5, 5e-5)


def literal_step(gates, kick, N, length):
    step = np.eye(N**length)
    for k in [*range(0, len(gates), 2), *range(1, len(gates), 2)]:
        step = oracle.embed(gates[k].full(), N, length, [k, (k + 1) % length]) @ step
    return oracle.kron(*[kick.full()] * length) @ step


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(
    ("N", "length", "boundary"),
    [
        (2, 2, "periodic"),
        (2, 6, "periodic"),
        (3, 4, "periodic"),
        (2, 1, "open"),
        (3, 3, "open"),
        (2, 5, "open"),
    ],
)
def test_circuits_with_a_gate_for_each_bond_and_step(N, length, boundary):
    chain = qb.Chain(qb.YangModel(N), length, boundary)
    bonds = length - (boundary == "open")
    gates = [
        [random_unitary([N, N], 10 * step + k) for k in range(bonds)] for step in (0, 1)
    ]
    kick, psi = random_unitary([N]), random_ket([N] * length)
    first, second = (literal_step(row, kick, N, length) for row in gates)
    U = qb.floquet_operator(chain, gates[0], kick=kick)
    assert_acts_as(U, first)
    assert U.isunitary
    assert_close(U**3 * U.inv(), first @ first)
    for dtype in "csr", "dense":
        assert_close(
            qb.floquet_operator(chain, gates[0], kick=kick, dtype=dtype), first
        )
    for gate, whole in (
        (gates[0], first @ first),
        (gates, second @ first),
        (lambda step, k: gates[step][k], second @ first),
    ):
        found = qb.brickwork(chain, gate, psi, 2, kick=kick).states[2]
        assert_close(found, whole @ psi.full())
        assert_close(
            qb.brickwork(chain, gate, psi.proj(), 2, kick=kick).states[2], found.proj()
        )


@pytest.mark.parametrize("length", [6, 10])
def test_floquet_sectors_have_momenta_of_the_cell_and_orthonormal_states(length):
    chain = qb.Chain(ICE, length)
    U = qb.floquet_operator(chain, qb.braid_gate(ICE, 0.7))
    sectors = qb.sectors(U)
    assert {s.labels["momentum"] for s in sectors} == set(range(length // 2))
    assert "charges" in sectors[0].labels
    values, kets = U.eigenstates()
    basis = np.hstack([ket.full() for ket in kets])
    assert_close(basis.conj().T @ basis, np.eye(2**length), 1e-10)
    assert_close(U.full() @ basis, basis * values, 1e-10)
    assert_same_set(np.concatenate([s.eigenenergies() for s in sectors]), values)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_statistics_of_a_kicked_circuit():
    chain, gate = qb.Chain(ICE, 10), random_unitary([2, 2], 3)
    ratios = qb.gap_ratios(
        qb.floquet_operator(chain, gate, kick=random_unitary([2], 1))
    )
    assert len(ratios) == 2**10
    assert abs(ratios.mean() - 0.5996) < 0.025
    with pytest.warns(UserWarning, match="two families"):
        qb.gap_ratios(qb.floquet_operator(qb.Chain(ICE, 8), gate))


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        ([qutip.gates.swap()] * 3, "each of the 4 bonds"),
        ([[qutip.gates.swap()] * 4] * 3, "each of 2 steps"),
        (lambda step, k: np.eye(4), "gate must be a Qobj"),
        (np.eye(4), "gate must be a Qobj"),
        (lambda step, k: (1 + step) * qutip.gates.swap(), "unitary"),
    ],
)
def test_bad_gates_are_named(gate, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qb.brickwork(qb.Chain(ICE, 4), gate, random_ket([2] * 4), 2)


def test_a_large_operator_is_tested_for_unitarity_with_no_matrix():
    chain = qb.Chain(ICE, 16)
    U = qb.floquet_operator(chain, qutip.rand_unitary([2, 2], seed=1))
    shift, T = (qb.transfer_matrix(chain, x, dtype="braid") for x in (0, 0.3))
    verdicts = [op.isunitary for op in (U, 1j * U.dag(), shift, (1 + 1e-9) * U, T)]
    assert verdicts == [True, True, True, False, False]
    with pytest.raises(MemoryError, match="one product for each of 65,536 states"):
        U.tr()


def test_the_whole_spectrum_of_a_large_circuit_is_refused_before_it_allocates():
    U = qb.floquet_operator(qb.Chain(ICE, 20), qutip.gates.swap())

    def attempt():
        for call in U.eigenenergies, lambda: qb.energies(U):
            with pytest.raises(MemoryError, match=r"too large a job|dense eigenvalue"):
                call()

    assert peak_bytes(attempt) < 2**28
