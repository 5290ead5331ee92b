"""The model of a bond."""

import pickle

import numpy as np
import pytest
import qutip
from bond_cases import DEGENERATE, NAMED, ONE, PASSING, X, Z, rotated, uneven, xyz
from helpers import assert_close, thorough
from laws import check_laws

import qutip_braid as qb

from_hamiltonian = qb.CustomModel.from_hamiltonian
SOLVABLE = PASSING | DEGENERATE


def assert_proportional(found, expected, tolerance=1e-11):
    a, b = (x.full() / x.norm("max") for x in (found, expected))
    assert_close(a * np.vdot(a, b) / np.vdot(a, a), b, tolerance)


@pytest.mark.parametrize("name", NAMED)
@pytest.mark.parametrize(
    "disguise", [lambda x: x, thorough(rotated), lambda x: rotated(x, unitary=False)]
)
def test_a_known_matrix_is_recovered_from_its_bond(name, disguise):
    known = NAMED[name]
    model = from_hamiltonian(disguise(known.derivative()))
    assert_close(model.derivative(), disguise(known.derivative()), 1e-14)
    for theta in 0.2, 1.1, -2.5, 1.5j, 2 + 3j, 10, 40j:
        assert_proportional(
            model.braid_matrix(theta), disguise(known.braid_matrix(theta))
        )


@pytest.mark.parametrize("name", SOLVABLE)
@pytest.mark.parametrize("seed", [0, thorough(1), thorough(2)])
def test_the_braid_equation_holds_and_gates_are_unitary(name, seed):
    bond = uneven(rotated(SOLVABLE[name], seed), seed)
    model = from_hamiltonian(bond)
    for theta, phi in (0.3, 0.5), (2j, 1 + 1j), (5, -3.3), (20j, 13j):
        assert qb.braid_residual(model, theta, phi) < 1e-11
    if bond.isherm:
        for theta in 0.3, np.pi / 2, -30:
            assert qb.braid_gate(model, theta).isunitary


@pytest.mark.parametrize("name", SOLVABLE)
@pytest.mark.parametrize("length", [*map(thorough, (1, 2, 3, 5)), 4])
def test_the_ring_is_the_bonds_and_obeys_the_laws(name, length):
    bond = uneven(SOLVABLE[name], 1)
    chain = qb.Chain(from_hamiltonian(bond), length)
    assert_close(qb.hamiltonian(chain), qb.site_sum(chain, bond))
    check_laws(chain.model, length)


@pytest.mark.parametrize("name", ["XY in a field", "t-J at 2t", "exclusion process"])
@pytest.mark.parametrize("length", [1, 2, 3])
def test_short_rings_too(name, length):
    test_the_ring_is_the_bonds_and_obeys_the_laws(name, length)


def test_an_open_chain_is_the_bonds_unless_the_test_moves_one_site_terms():
    kept, moved = PASSING["XX in a field"], PASSING["Ising in a field"]
    line = qb.Chain(from_hamiltonian(kept), 4, "open")
    assert_close(qb.hamiltonian(line), qb.site_sum(line, kept))
    line = qb.Chain(from_hamiltonian(moved), 4, "open")
    ends = qb.site_sum(line, X, weights=[0.35, 0, 0, -0.35])
    assert_close(qb.hamiltonian(line), qb.site_sum(line, moved) + ends)


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e9, 1e200, 2j])
@pytest.mark.parametrize("name", ["XXZ with DM", "spin 1 at -1π/4", "diagonal"])
def test_a_scale_only_rescales_theta(name, scale):
    bond = SOLVABLE[name]
    model = from_hamiltonian(qutip.Qobj(scale * bond.full(), bond.dims))
    plain = from_hamiltonian(bond)
    for theta in 0.1, 1.3 + 2j:
        assert_proportional(
            model.braid_matrix(theta / scale), plain.braid_matrix(theta)
        )


@pytest.mark.parametrize(
    "extra",
    [1e9 * (ONE & ONE), 2**30 * ((X & ONE) - (ONE & X)), 1e9 * ((Z & ONE) - (ONE & Z))],
)
def test_a_large_constant_or_gauge_costs_no_digits(extra):
    bond = xyz(1, 1, 0.5) + 0.25 * ((X & qutip.sigmay()) - (qutip.sigmay() & X))
    large, plain = (qb.Chain(from_hamiltonian(x), 5) for x in (bond + extra, bond))
    assert_proportional(*(qb.braid_gate(x.model, 0.7) for x in (large, plain)))
    assert_proportional(*(qb.transfer_matrix(x, 0.4j) for x in (large, plain)))
    assert_close(qb.hamiltonian(large), qb.site_sum(large, bond + extra), 1e-15)
    assert_close(*(qb.charge(x, 3) for x in (large, plain)))


@pytest.mark.parametrize("disguise", [lambda x: x, lambda x: rotated(x, unitary=False)])
def test_near_a_pole_it_is_right_or_refuses(disguise):
    known = qb.SixVertexModel(0.5)
    model, pole = from_hamiltonian(disguise(known.derivative())), -2 * np.pi / 27**0.5
    for distance in 0, 1e-12, -1e-8, 1e-6j:
        with pytest.raises(ValueError, match="near a pole"):
            model.braid_matrix(pole + distance)
    for theta in pole + np.array([1e-3, -1e-3, 1e-3j, -0.1, -1, -30]):
        braid = known.braid_matrix(theta)
        expected = disguise(braid) * np.exp(theta) / (braid[1, 1] + braid[1, 2])
        size = expected.norm("max")
        assert_close(
            model.braid_matrix(theta).full() / size, expected.full() / size, 1e-10
        )


@pytest.mark.parametrize("anisotropy", [1e-12, 1e-9, 1e-6, 1e-3])
def test_a_faint_anisotropy_grows_with_theta_and_is_kept(anisotropy):
    known = qb.EightVertexModel(1, 1 + anisotropy, 0.4)
    model, refusals = from_hamiltonian(known.derivative()), []
    for theta in 1j, 2j, 3j, 5j, 8j, 12j, 20j:
        try:
            assert_proportional(
                model.braid_matrix(theta), known.braid_matrix(theta), 1e-10
            )
        except ValueError as error:
            refusals.append(str(error))
    assert len(refusals) < 5
    assert all("cannot be had to 1e-10" in message for message in refusals)


@pytest.mark.parametrize("name", ["XYZ", "commuting"])
@pytest.mark.parametrize("theta", [1e9j, 1e300, 1e308 + 1e308j])
def test_a_theta_past_all_precision_is_refused(name, theta):
    with pytest.raises(ValueError, match="smaller theta"):
        from_hamiltonian(SOLVABLE[name]).braid_matrix(theta)


def test_a_scalar_out_of_range_is_refused():
    for constant in 1e9, -1e9:
        with pytest.raises(ValueError, match="subtract a constant"):
            from_hamiltonian(PASSING["XYZ"] + constant).braid_matrix(0.3)


@pytest.mark.parametrize("name", ["XX in a field", "t-J at 2t", "diagonal", "Jordan"])
def test_derivatives_are_those_of_the_matrix(name):
    model = from_hamiltonian(SOLVABLE[name])
    by_contour = qb.CustomModel(model.N, model.braid_matrix)
    for order in 1, 2, 3, 6:
        assert_close(model.derivative(order), by_contour.derivative(order), 1e-9)


def test_a_derivative_that_has_lost_its_digits_is_refused():
    model = from_hamiltonian((Z & Z) + 1e-7 * (X & ONE))
    for order in 30, 10**9:
        with pytest.raises(ValueError, match="lower order"):
            model.derivative(order)


def test_the_circuit_of_a_bond_has_charges():
    chain = qb.Chain(from_hamiltonian(PASSING["XY in a field"]), 6)
    U = qb.floquet_operator(chain, qb.braid_gate(chain.model, 0.4), dtype="dense")
    Q = qb.charge(chain, 1, inhomogeneities=[0, 0.4j])
    assert_close(U * Q, Q * U, 1e-9)


def test_values_do_not_depend_on_the_order_of_asking():
    thetas = [7.0, 0.1, -3j, 2 + 1j, 50j]
    first, second = (from_hamiltonian(rotated(PASSING["XYZ"])) for _ in range(2))
    forward = [first.braid_matrix(theta).full() for theta in thetas]
    backward = [second.braid_matrix(theta).full() for theta in thetas[::-1]]
    assert np.array_equal(forward, backward[::-1])


def test_a_model_goes_to_workers_and_leaves_the_bond_alone():
    bond = rotated(PASSING["XX in a field"]).to("dense")
    before, model = bond.full(), from_hamiltonian(bond)
    assert np.array_equal(bond.full(), before)
    assert pickle.loads(pickle.dumps(model)) == model == from_hamiltonian(bond)
    thetas = [0.3, 2j, -1.7]
    found = qutip.parallel_map(model.braid_matrix, thetas, map_kw={"num_cpus": 2})
    assert found == [model.braid_matrix(theta) for theta in thetas]


def test_the_fourfold_pole_of_the_potts_bond_is_as_wide_as_the_manual_says():
    clock = qutip.Qobj(np.diag(np.exp(2j * np.pi * np.arange(3) / 3)))
    field, one = qutip.Qobj(1 - np.eye(3)), qutip.qeye(3)
    bond = (clock & clock.dag()) + (clock.dag() & clock) + (field & one)
    model = from_hamiltonian(-bond)
    for theta in -1.21 - 0.11, -1.21 + 0.11:
        assert model.braid_matrix(theta).norm() > 1e3
        assert qb.braid_residual(model, theta, 0.4) < 1e-9
    with pytest.raises(ValueError, match="near a pole"):
        model.braid_matrix(-1.15)
