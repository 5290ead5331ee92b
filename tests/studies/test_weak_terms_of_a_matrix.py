"""A constant or a penalty hides no part of the couplings of a plain matrix."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import assert_close, random_ket

import qutip_braid as qb
from qutip_braid._engine.operators.forms.local import Local
from qutip_braid._engine.sectors.subspaces.sector import SymmetrySector
from qutip_braid._studies.reading import read_system

R = 8
DIMS, RING = [2] * R, [(j, (j + 1) % R) for j in range(R)]
c = [qutip.fdestroy(R, j).to("csr") for j in range(R)]
X = [qutip.expand_operator(qutip.sigmax(), DIMS, j).to("csr") for j in range(R)]
n, ONE = [x.dag() * x for x in c], qutip.qeye(DIMS).to("csr")
ISING = sum(X[j] * X[k] for j, k in RING)


def hermitian(op):
    return op + op.dag()


# Each has a string that is longer than the first windows in which terms are sought.
WEAK = {
    "hops": hermitian(sum(c[j].dag() * c[k] for j, k in RING)),
    "closing bond": hermitian(c[0].dag() * c[R - 1]),
    "current": hermitian(1j * sum(c[j].dag() * c[(j + 2) % R] for j in range(R))),
}


@pytest.mark.parametrize(("h", "constant"), [(1e-7, 1e8), (1e-10, 1e4), (1e-13, 4)])
@pytest.mark.parametrize("weak", WEAK)
def test_averages_beside_a_constant(weak, h, constant):
    H, ket = ISING + h * WEAK[weak], random_ket(DIMS, 1)
    energies, states = scipy.linalg.eigh(H.full(), driver="ev")
    weights = np.exp(-energies) / np.exp(-energies).sum()
    entries = states.conj().T @ n[0].full() @ states
    phases = np.exp(2j * np.subtract.outer(energies, energies))
    expected = weights @ (np.abs(entries) ** 2 * phases).sum(axis=1)
    H += constant
    assert_close(qb.correlation(H, [0], ONE, ONE, beta=1), [1], 1e-11)
    # A symmetry that h breaks still holds to the rounding of the whole.
    tolerance = 1e-10 + h / 10
    assert_close(qb.correlation(H, [2], n[0], n[0], beta=1), [expected], tolerance)
    own = states.conj().T @ ket.full().ravel()
    expected = own.conj() @ (phases * entries) @ entries @ own
    assert_close(qb.correlation(H, [2], n[0], n[0], state=ket), [expected], tolerance)


@pytest.mark.parametrize("large", [ONE, sum(n)], ids=["constant", "field"])
def test_terms_are_read_with_every_coupling_or_not_at_all(large):
    H = WEAK["hops"] + 1e-7 * WEAK["current"] + 1e8 * large
    terms = read_system(H).terms
    assert terms.dims.has_fermions
    errors = Local(terms).matrix().to_array() - H.full()
    assert np.abs(errors - np.diag(errors.diagonal())).max() < 1e-14
    # These have no short terms, as spins or as fermions.
    assert read_system(ISING + 1e-7 * WEAK["hops"] + 1e8 * large).terms is None


@pytest.mark.parametrize("constant", [0, 1e8])
def test_a_diagonal_matrix_is_read(constant):
    terms = read_system(sum(n[j] * n[k] for j, k in RING) + constant).terms
    assert sorted(sites for sites, _ in terms.terms) == sorted(
        tuple(sorted(pair)) for pair in RING
    )


@pytest.mark.parametrize("weak", WEAK)
def test_a_propagator_beside_a_constant(weak):
    H, ket = ISING + 1e-2 * WEAK[weak], random_ket(DIMS, 2)
    expected = (-64j * H.to("dense")).expm() * ket * np.exp(-64j * 2.0**40)
    found = qb.propagator(H + 2.0**40, 64) * ket
    assert_close(found.full(), expected.full(), 1e-9)


def test_a_loss_that_is_rounding_beside_the_constant_leaves_a_gibbs_state():
    H = ISING + 0.7 * sum(n) - 1e-7j * n[0] * n[1] + 1e-7 * c[0].dag() * c[1] + 1e8
    assert_close(qb.correlation(H, [0], ONE, ONE, beta=1), [1], 1e-11)


def test_a_hubbard_ring_on_which_divide_and_conquer_can_fail():
    H = hermitian(sum(c[j].dag() * c[(j + 2) % R] for j in range(R)))
    H += 4 * sum(n[j] * n[j + 1] for j in range(0, R, 2))
    gibbs = (-H.to("dense")).expm()
    H += 1e-10 * hermitian(sum(c[j].dag() * c[j + 1] for j in range(0, R, 2)))
    found = qb.correlation(H, [0], n[0], n[0], beta=1)
    assert_close(found, [(gibbs * n[0]).tr() / gibbs.tr()], 1e-8)


@pytest.mark.parametrize("constant", [30, 1e3])
def test_rounding_off_the_diagonal_does_not_stop_the_reading(constant):
    H = sum(n[j] * n[k] + np.cos(j * j) * n[j] for j, k in RING) + constant
    turn = (-0.37j * (X[0] + X[1] + n[0])).expm().to("csr")
    assert read_system(turn.dag() * (turn * H * turn.dag()) * turn).terms


def long_ring():
    """Return an XXZ ring of 9 sites, its bonds of n n, and a string on 8 of them."""
    dims, pairs = [2] * 9, [(k, (k + 1) % 9) for k in range(9)]
    x, y, z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    bonds = (x & x) + (y & y) + 0.5 * (z & z), qutip.num(2) & qutip.num(2)
    string = qutip.tensor([z] * 8 + [qutip.qeye(2)])
    return *(qb.local_sum(dims, b, pairs).to("csr") for b in bonds), string.to("csr")


@pytest.mark.parametrize("constant", [0, 1e4])
def test_a_weak_string_beside_a_penalty_breaks_the_shift(constant):
    H, penalty, string = long_ring()
    H += 1e9 * penalty + 3e-3 * string
    energies = scipy.linalg.eigvalsh(H.full(), driver="ev")
    weights = np.exp(energies[0] - energies)
    found = qb.thermodynamics(H + constant, [1]).energy - constant
    assert_close(found, [weights @ energies / weights.sum()], 1e-5)


def test_the_mean_of_a_long_string_is_taken_from_its_matrix(monkeypatch):
    H, _, string = long_ring()
    monkeypatch.setattr(SymmetrySector, "_planned_block", None)
    gibbs = (-H.to("dense")).expm()
    [found] = qb.thermodynamics(H, [1], e_ops=string).expect
    assert_close(found, [(gibbs * string).tr() / gibbs.tr()], 1e-11)


@pytest.mark.parametrize("field", [2.0**-8, 2.0**-10, 2.0**-11])
@pytest.mark.parametrize("rest", [ISING, WEAK["hops"]], ids=["spins", "fermions"])
def test_a_field_of_a_few_roundings_of_the_constant_is_kept(rest, field):
    H, ket = rest + field * (2 * sum(n) - R), random_ket(DIMS, 3)
    expected = (-8j * H.to("dense")).expm() * ket * np.exp(-8j * 2.0**40)
    found = qb.propagator(H + 2.0**40, 8) * ket
    assert_close(found.full(), expected.full(), 1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("constant", [1e3, 1e8])
def test_the_roundings_of_a_constant_that_comes_first_are_no_terms(constant, seed):
    weights = np.random.default_rng(seed).normal(size=R)
    H = sum((w * x for w, x in zip(weights, n, strict=True)), ISING + constant)
    assert len(read_system(H).terms.terms) == 2 * R


@pytest.mark.parametrize("field", [1e-3, 1.95e-3, 2e-3, 2.05e-3, 4e-3])
def test_a_rounded_field_is_read_to_one_rounding_for_each_site(field):
    H = ISING + field * (2 * sum(n) - R) + 2.0**40
    errors = read_system(H).terms.diagonal() - H.diag()
    assert np.abs(errors).max() <= R * np.spacing(2.0**40)
