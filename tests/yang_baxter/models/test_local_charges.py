"""The local charges of any bond."""

import functools
import itertools
import re

import numpy as np
import oracle
import pytest
import qutip
from bond_cases import (
    DEGENERATE,
    FAILING,
    NAMED,
    ONE,
    PASSING,
    X,
    Y,
    Z,
    field,
    rotated,
    uneven,
    xyz,
)
from helpers import assert_close, peak_bytes, random_ket, random_operator, thorough

import qutip_braid as qb

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BONDS = PASSING | FAILING | DEGENERATE | {"XXZ": xyz(1, 1, 0.4)}


def counts(charges, sites):
    ranges = [len(q.dims[0]) for q in charges]
    assert ranges == sorted(ranges)
    return [ranges.count(n) for n in range(1, sites + 1)]


def assert_conserved(bond, charges, length):
    N = bond.dims[0][0]
    chain, psi = qb.Chain(qb.YangModel(N), length), random_ket([N] * length)
    H = qb.site_sum(chain, bond)
    for Q in (qb.site_sum(chain, q) for q in charges):
        assert_close(H * (Q * psi), Q * (H * psi), 1e-11)


@functools.cache
def pauli_sums(sites, length):
    paulis = [s.full() for s in (ONE, X, Y, Z)]
    strings = itertools.product(paulis[1:], *[paulis] * (sites - 1))
    return [oracle.site_sum(oracle.kron(*string), 2, length) for string in strings]


QUBIT_BONDS = [name for name, bond in BONDS.items() if bond.shape == (4, 4)]


@pytest.mark.parametrize(
    ("name", "sites", "length"),
    [(name, 3, 7) for name in ("XY in a field", "exclusion process", "nilpotent")]
    + [thorough(name, 4, 8) for name in QUBIT_BONDS],
)
def test_they_are_the_null_space_of_dense_commutators(name, sites, length):
    H = oracle.site_sum(BONDS[name].full(), 2, length)
    kets = np.hstack([random_ket([2] * length, seed).full() for seed in range(3)])
    images = [
        (H @ (Q @ kets) - Q @ (H @ kets)).ravel() for Q in pauli_sums(sites, length)
    ]
    charges = qb.local_charges(BONDS[name], sites)
    assert len(charges) == len(images) - np.linalg.matrix_rank(images, 1e-9)
    assert_conserved(BONDS[name], charges, length)
    chain = qb.Chain(qb.YangModel(2), length)
    sums = [(qb.site_sum(chain, q).full() @ kets).ravel() for q in charges]
    assert np.linalg.matrix_rank(sums, 1e-6) == len(charges)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        # Grabowski and Mathieu, Ann. Phys. 243, 299: k charges for XXZ, k - 1 for XYZ.
        ("XXZ", [1, 1, 1, 1, 1, 1]),
        ("XYZ", [0, 1, 1, 1, 1, 1]),
        ("XXZ in a field", [1, 1, 1, 1]),
        ("XYZ in a field", [0, 1, 0, 0, 0]),
        ("Ising in a field", [0, 2, 2, 2]),
        ("spin 1 at 1π/4", [8, 1, 1, 1]),
        ("spin 1 at -1π/4", [3, 1, 1]),
        thorough("spin 1 at 2π/4", [3, 1, 1, 1]),
        ("t-J at 2t", [4, 1, 1]),
        ("AKLT", [3, 1, 0]),
        ("Hubbard", [2, 1]),
        thorough("Hubbard", [2, 1, 1]),
        ("zero", [3, 9, 36]),
    ],
)
def test_the_number_at_each_range_survives_every_disguise(name, expected):
    bond, sites = BONDS[name], len(expected)
    hermitian, skewed = uneven(rotated(bond)), rotated(uneven(bond, 1, False), 2, False)
    for other in bond, 1e-9 * bond, 1e9 * bond, hermitian, skewed:
        charges = qb.local_charges(other, sites)
        assert counts(charges, sites) == expected
        if other is hermitian:
            assert all(np.array_equal(q.full(), q.dag().full()) for q in charges)
        if other is hermitian or other is skewed:
            assert_conserved(other, charges[-2:], sites + 1)


@pytest.mark.parametrize(
    "name", ["six-vertex 0.5", "eight-vertex", "Perk-Schultz 3", "su(3)", "lopsided"]
)
def test_the_charges_of_a_solvable_bond_span_the_h_l(name):
    bond = NAMED[name].derivative()
    sites, length = (5, 7) if NAMED[name].N == 2 else (4, 5)
    chain = qb.Chain(qb.CustomModel.from_hamiltonian(bond), length)
    psi, charges = random_ket([chain.model.N] * length), qb.local_charges(bond, sites)

    def rank(operators):
        images = [(A * psi).unit().full().ravel() for A in operators]
        return np.linalg.matrix_rank([psi.full().ravel(), *images], 1e-9)

    found = [qb.site_sum(chain, q) for q in charges]
    one_site = found[: counts(charges, sites)[0]]
    H_l = [qb.charge(chain, order) for order in range(1, sites)]
    assert rank(found) == rank(one_site + H_l) == rank(found + H_l) == len(found) + 1


def test_hermitian_charges_have_orthonormal_sums():
    charges = qb.local_charges(rotated(PASSING["XY in a field"]), 3)
    sums = np.array([oracle.site_sum(q.full(), 2, 6).ravel() for q in charges])
    assert_close(sums.conj() @ sums.T / (6 * 2**6), np.eye(4))


@pytest.mark.parametrize("N", [2, 3])
def test_a_random_bond_conserves_itself_alone(N):
    bond = random_operator([N, N])
    [charge] = qb.local_charges(bond, 3)
    assert_conserved(bond, [charge], 4)
    assert qb.local_charges(bond, 1) == []


@pytest.mark.parametrize("large", [1e9 * (ONE & ONE), 1e9 * field(Z)])
def test_a_large_constant_or_field_hides_nothing(large):
    assert counts(qb.local_charges(BONDS["XXZ"] + large, 4), 4) == [1, 1, 1, 1]


@pytest.mark.parametrize("size", [1e-10, 1e-8, 1e-5])
@pytest.mark.parametrize("disguise", [rotated, lambda bond: bond + 1e9])
def test_a_nearly_conserved_density_is_left_out_with_a_warning(size, disguise):
    with pytest.warns(UserWarning, match="nearly conserved are left out: 3,"):
        charges = qb.local_charges(disguise(BONDS["XXZ"] + size * field(X)), 4)
    assert counts(charges, 4) == [0, 1, 0, 0]


def test_a_range_too_large_is_refused_with_the_largest_that_fits():
    qb.settings.memory_limit, bond = 2**25, rotated(BONDS["XYZ"])
    for sites in 9, 10**50:
        with pytest.raises(MemoryError, match="largest range that fits") as error:
            qb.local_charges(bond, sites)
    largest = int(re.search(r"sites=(\d+)", str(error.value))[1])
    assert peak_bytes(lambda: qb.local_charges(bond, largest)) < 2**25
    with pytest.raises(MemoryError, match=f"sites={largest}"):
        qb.local_charges(bond, largest + 1)


@pytest.mark.parametrize(("sites", "error"), [(0, ValueError), (2.0, TypeError)])
def test_sites_must_be_a_positive_integer(sites, error):
    with pytest.raises(error, match="sites must be"):
        qb.local_charges(qutip.gates.swap(), sites)
