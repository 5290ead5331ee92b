"""T, H and the H_l for the models whose higher charges do not vanish."""

import itertools

import numpy as np
import oracle
import pytest
import qutip
import scipy.linalg
from helpers import (
    BOUNDARIES,
    assert_close,
    assert_same_set,
    complex_model,
    random_density,
    random_ket,
)
from laws import COLOURED, LOPSIDED, PHASED, SO3, literal_orientation

import qutip_braid as qb

PAULI = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()


MODELS = [qb.YangModel(2), qb.SixVertexModel(-1), qb.SixVertexModel(0.4), LOPSIDED]
RINGS = [(model, r) for model in MODELS for r in (1, 2, 3, 4)]
RINGS += [(LOPSIDED, 5), (LOPSIDED, 6), *((qb.YangModel(3), r) for r in (1, 2, 3))]
RINGS += [(model, r) for model in (PHASED, SO3, COLOURED) for r in (1, 2, 3, 4)]


@pytest.mark.parametrize(("model", "length"), RINGS)
def test_operators_and_spectra_match_the_definition(model, length):
    chain, N = qb.Chain(model, length), model.N
    blocks = oracle.monodromy(literal_orientation(model, length)(0.3j + 0.2), length)
    found = qb.monodromy(chain, 0.3j + 0.2)
    assert_close([[block.full() for block in row] for row in found], blocks)
    T = np.trace(blocks)
    assert_close(qb.transfer_matrix(chain, 0.3j + 0.2), T)
    assert_same_set(
        qb.transfer_eigenvalues(chain, 0.3j + 0.2), np.linalg.eigvals(T), 1e-7
    )
    assert_same_set(
        qb.transfer_eigenvalues(chain, 0.3j + 0.2, momentum=1),
        oracle.sector_eigenvalues(T, N, length, 1),
        1e-7,
    )
    for boundary in BOUNDARIES:
        chain = qb.Chain(model, length, boundary)
        H = oracle.site_sum(model.derivative().full(), N, length, boundary)
        assert_close(qb.hamiltonian(chain), H)
        assert_close(qb.propagator(chain, 0.4), scipy.linalg.expm(-0.4j * H))
        assert_same_set(qb.energies(chain), np.linalg.eigvals(H), 1e-7)
        second = oracle.site_sum(model.derivative(2).full(), N, length, boundary)
        assert_close(qb.bond_charge(chain, 2), second)


@pytest.mark.parametrize(("model", "length"), RINGS)
def test_charges_are_derivatives_of_the_logarithm(model, length):
    expected = oracle.charges(literal_orientation(model, length), length, 0.12, 36)
    for order in range(1, 6):
        assert_close(qb.charge(qb.Chain(model, length), order), expected[order], 2e-8)


@pytest.mark.parametrize(
    ("model", "length"), [*((m, 8) for m in MODELS), (qb.YangModel(3), 6)]
)
def test_all_charges_and_transfer_matrices_commute(model, length):
    chain = qb.Chain(model, length)
    family = [qb.charge(chain, order) for order in range(1, 6)]
    family += [qb.transfer_matrix(chain, theta) for theta in (0.3, -0.2 + 0.5j)]
    psi = random_ket([model.N] * length)
    for a, b in itertools.combinations(family, 2):
        assert (a * (b * psi)).norm() > 1e-3
        assert_close(a * (b * psi), b * (a * psi), 1e-9)


@pytest.mark.parametrize("model", [qb.YangModel(2), qb.SixVertexModel(2.7)])
def test_odd_charges_are_hermitian_and_even_ones_anti_hermitian(model):
    for order in range(1, 6):
        Q = qb.charge(qb.Chain(model, 7), order)
        assert Q.isherm == (order % 2 == 1)
        Q -= Q.tr() / 2**7
        assert_close(Q.dag(), Q if order % 2 else -Q)


@pytest.mark.parametrize(("N", "length"), [(2, 6), (3, 2), (3, 3), (3, 5), (4, 4)])
def test_the_braid_family_through_the_general_route(N, length):
    model = complex_model(N)
    chain = qb.Chain(qb.CustomModel(N, model.braid_matrix), length)
    backwards = list(reversed(range(length)))
    mirrored = qb.hamiltonian(qb.Chain(model, length)).permute(backwards)
    assert_close(qb.charge(chain, 1), mirrored, 1e-9)
    for order in 2, 3, 4:
        assert_close(qb.charge(chain, order), 0, 1e-9)


@pytest.mark.parametrize(("length", "expected"), [(4, -2), (6, -2.802775637731995)])
def test_heisenberg_ground_energy(length, expected):
    # Values from XDiag's spin-half test cases. P = 2 S·S + 1/2.
    lowest = qb.energies(qb.Chain(qb.YangModel(2), length))[0]
    assert_close(lowest / 2 - length / 4, expected)


@pytest.mark.parametrize("delta", [-1, -0.5, 0, 0.5, 1, 2.5])
def test_xxz_ground_energy(delta):
    # The formula for four sites is from Uni20-dev/bethe, docs/xxz.md.
    lowest = qb.energies(qb.Chain(qb.SixVertexModel(delta), 4))[0]
    assert_close(lowest / 2 - delta, -(delta + np.sqrt(delta**2 + 8)) / 2)


def test_su3_ground_energy():
    # The value is from Uni20-dev/bethe, docs/su3.md.
    assert_close(qb.energies(qb.Chain(qb.YangModel(3), 3))[0], -3)


def test_the_first_higher_heisenberg_charge_is_the_scalar_chirality():
    # Grabowski and Mathieu's result, as in libcommute's example.
    chain = qb.Chain(qb.YangModel(2), 7)
    triple = sum(
        np.linalg.det(np.eye(3)[list(axes)]) * qutip.tensor([PAULI[i] for i in axes])
        for axes in itertools.permutations(range(3))
    )
    assert_close(qb.charge(chain, 2), -0.5j * qb.site_sum(chain, triple) - 7)


def test_a_charge_is_conserved_under_sesolve():
    chain = qb.Chain(qb.SixVertexModel(0.7), 8)
    e_ops = [qb.charge(chain, 3), qb.site_sum(chain, PAULI[2] & PAULI[2])]
    psi = qutip.basis([2] * 8, [0, 1, 0, 0, 0, 0, 0, 1])
    options = {"atol": 1e-12, "rtol": 1e-10}
    H = qb.hamiltonian(chain)
    charge, other = qutip.sesolve(
        H, psi, [0, 0.5, 1], e_ops=e_ops, options=options
    ).expect
    assert abs(charge[0]) > 0.1
    assert np.ptp(charge) < 1e-7 < 0.1 < np.ptp(other)


@pytest.mark.parametrize(
    ("length", "boundary"), [(1, "periodic"), (5, "open"), (11, "periodic")]
)
def test_evolve(length, boundary):
    chain = qb.Chain(qb.SixVertexModel(0.4), length, boundary)
    psi, times = random_ket([2] * length), [0.5, 2, 2, -1]
    H = qb.hamiltonian(chain).to("csr").data.as_scipy()
    for t, state in zip(times, qb.evolve(chain, psi, times).states, strict=True):
        expected = scipy.sparse.linalg.expm_multiply(-1j * (t - 0.5) * H, psi.full())
        assert_close(state, expected, 1e-11)


def test_evolve_a_density_matrix():
    chain, rho = qb.Chain(qb.YangModel(3), 3), random_density([3] * 3)
    U = qb.propagator(chain, 0.7)
    assert_close(qb.evolve(chain, rho, [0, 0.7]).states[1], U * rho * U.dag())


def test_evolve_refuses_a_non_hermitian_model():
    with pytest.raises(ValueError, match="Hermitian"):
        qb.evolve(qb.Chain(LOPSIDED, 3), random_ket([2] * 3), [0, 1])


@pytest.mark.parametrize(
    "model", [qb.YangModel(3), *map(qb.SixVertexModel, (0.4, 1, -2))]
)
def test_the_trotter_circuit_approaches_the_evolution(model):
    chain, psi = qb.Chain(model, 4), random_ket([model.N] * 4)
    gate, raw = qb.braid_gate(model, 0.8), model.braid_matrix(0.8j)
    assert gate.isunitary
    assert_close(gate, raw / abs(raw[0, 0]))
    circuit = qb.brickwork(chain, qb.braid_gate(model, -1e-3), psi, 300).states[-1]
    assert abs(circuit.overlap(qb.evolve(chain, psi, [0, 0.3]).states[-1])) > 1 - 1e-4


def test_gates_of_custom_models():
    unitary = qb.BraidModel.random(3, seed=1, imaginary=True)
    custom = qb.CustomModel(3, unitary.braid_matrix)
    assert_close(qb.braid_gate(custom, 0.6), qb.braid_gate(unitary, 0.6))
    with pytest.raises(ValueError, match="no unitary"):
        qb.braid_gate(LOPSIDED, 0.6)


@pytest.mark.parametrize(
    "call",
    [
        qb.multiplets,
        qb.multiplet_counts,
        qb.energy_levels,
        lambda chain: qb.eigenstate(chain, (0, 0, 0), 0),
        lambda chain: qb.log_partition_function(chain, 1),
        lambda chain: qb.log_torus_partition_function(chain, 1, 2),
        lambda chain: qb.ProductQuench(chain, qutip.basis(2, 0)),
        lambda chain: qb.dual_unitary_gate(chain.model, 1),
        lambda chain: qb.braid_word(chain.model, 1, [1], 2),
    ],
)
def test_what_only_a_braid_model_has_names_the_general_route(call):
    with pytest.raises(
        TypeError, match=r"only for a BraidModel.*For a YangModel, .*(use|sum)"
    ):
        call(qb.Chain(qb.YangModel(2), 3))


@pytest.mark.parametrize("model", [PHASED, LOPSIDED, COLOURED])
@pytest.mark.parametrize("length", [4, 9])
def test_the_first_charge_of_an_asymmetric_model_is_h(model, length):
    chain, psi = qb.Chain(model, length), random_ket([model.N] * length)
    assert_close(qb.charge(chain, 1) * psi, qb.hamiltonian(chain) * psi)


def test_a_faint_asymmetry_sets_the_orientation_too():
    def faint(theta):
        matrix = qb.SixVertexModel(0.5).braid_matrix(theta).full()
        matrix[[1, 2], [2, 1]] *= np.exp([1e-9j, -1e-9j])
        return matrix

    chain = qb.Chain(qb.CustomModel(2, faint), 5)
    H, T = qb.hamiltonian(chain).full(), qb.transfer_matrix(chain, 0.4).full()
    assert_close(H @ T, T @ H, 1e-13)


def test_t_needs_no_complex_theta():
    real_only = qb.CustomModel(2, lambda theta: PHASED.braid_matrix(float(theta)))
    found, expected = (
        qb.transfer_matrix(qb.Chain(model, 4), 0.2) for model in (real_only, PHASED)
    )
    assert_close(found, expected)
