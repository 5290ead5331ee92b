"""Reshetikhin's test, and what a bond that fails it is told."""

import ast
import re

import numpy as np
import oracle
import pytest
import qutip
import scipy.optimize
from bond_cases import (
    DEGENERATE,
    FAILING,
    ONE,
    PASSING,
    SS,
    X,
    Y,
    Z,
    biquadratic,
    field,
    rotated,
    t_j,
    uneven,
    xyz,
)
from helpers import assert_close, random_operator

import qutip_braid as qb

residual, from_hamiltonian = qb.reshetikhin_residual, qb.CustomModel.from_hamiltonian


def disguises(bond):
    yield from (1e-9 * bond, -1e9 * bond, 1j * bond, bond + 0.3 - 2j)
    yield from (rotated(bond), rotated(bond, unitary=False), uneven(bond))
    yield rotated(uneven(bond, 2, hermitian=False), 3, unitary=False)


def literal_residual(bond, length=6):
    """Return the least size of [H, Q] over the gauge, from dense matrices on a ring."""
    h, one = bond.full() - bond.tr() / 4 * np.eye(4), np.eye(2)
    H = oracle.site_sum(h, 2, length)

    def commutator(a):
        gauged = h + np.kron(a, one) - np.kron(one, a)
        first, second = np.kron(gauged, one), np.kron(one, gauged)
        Q = oracle.site_sum(first @ second - second @ first, 2, length)
        return (H @ Q - Q @ H).ravel() / np.sqrt(length * 2**length)

    start = commutator(0 * one)
    slopes = np.array([commutator(s.full()) - start for s in (X, Y, Z)]).T
    least = np.linalg.norm(start - slopes @ np.linalg.lstsq(slopes, start, 1e-10)[0])
    paulis = [s.full() for s in (X, Y, Z)]
    coupling = sum(
        abs(np.trace(np.kron(a, b) @ h) / 4) ** 2 for a in paulis for b in paulis
    )
    fields = sum(abs(np.trace(2 * field(s).full() @ h) / 4) ** 2 for s in (X, Y, Z))
    return least / (np.sqrt(coupling) * (coupling + fields / 2))


@pytest.mark.parametrize("seed", range(3))
def test_the_residual_matches_dense_matrices_on_a_ring(seed):
    bond = random_operator([2, 2], seed)
    for hermitian in bond + bond.dag(), xyz(1, 1, seed + 0.3) + 0.4 * (Z & ONE):
        assert residual(hermitian) == pytest.approx(literal_residual(hermitian), 1e-10)


@pytest.mark.parametrize("name", [*PASSING, *DEGENERATE])
def test_a_solvable_bond_passes_in_every_disguise(name):
    bond = (PASSING | DEGENERATE)[name]
    assert max(map(residual, [bond, *disguises(bond)])) < 5e-14


@pytest.mark.parametrize("name", ["identity", "one-site"])
def test_the_rounding_of_a_skewed_basis_is_not_taken_for_a_coupling(name):
    for seed in range(12):
        shared = uneven(DEGENERATE[name], seed, hermitian=False)
        bond = rotated(shared, seed + 1, unitary=False)
        assert residual(bond) == 0
        H = qb.hamiltonian(qb.Chain(from_hamiltonian(bond), 3))
        assert_close(H, oracle.site_sum(bond.full(), 2, 3), 1e-11)


@pytest.mark.parametrize("size", [1e-12, 1e-8])
def test_a_weak_coupling_beside_fields_is_not_taken_for_rounding(size):
    bond = field(X + 0.6 * Z) + size * (Z & Z).to("dense")
    assert residual(bond) > 0.1


@pytest.mark.parametrize("name", [*FAILING, "random"])
def test_a_failing_bond_has_one_residual_in_every_disguise(name):
    bond = FAILING.get(name, random_operator([3, 3]))
    value = residual(bond)
    assert value > 0.4
    assert list(map(residual, disguises(bond))) == pytest.approx([value] * 8, 1e-9)
    assert residual(bond + 1e9) == pytest.approx(value, 1e-5)


def test_a_large_constant_costs_only_the_rounding_of_the_entries():
    assert residual(PASSING["XXZ with DM"] + 1e9) < 1e-14
    with pytest.raises(ValueError, match="large constant"):
        from_hamiltonian(biquadratic(np.pi / 4) + 1e9)


def test_minimising_finds_the_solvable_points():
    for n in -3, -2, -1, 1, 2, 3:
        start = n * np.pi / 4 + np.array([-0.06, 0.01, 0.1])
        found = scipy.optimize.minimize_scalar(
            lambda phi: residual(biquadratic(phi)) ** 2, tuple(start), tol=1e-14
        )
        assert found.x == pytest.approx(n * np.pi / 4, abs=1e-10)


@pytest.mark.parametrize("size", [1e-10, 1e-8, 1e-5])
@pytest.mark.parametrize(
    ("bond", "breaking"),
    [
        (PASSING["XYZ"], field(X + Y)),
        (PASSING["XXZ with DM"] + 1e9, field(X)),
        (xyz(1, 1, 0.4), field(qutip.sigmap())),
        (SS - SS**2, SS),
    ],
)
def test_a_slightly_broken_bond_is_measured_and_refused(bond, breaking, size):
    broken = bond + size * breaking.to("dense")
    assert 0.1 * size < residual(broken) < 10 * size
    with pytest.raises(ValueError, match=f"residual of {residual(broken):.3g}"):
        from_hamiltonian(broken)


@pytest.mark.parametrize("name", FAILING)
def test_a_refusal_gives_the_residual_and_no_verdict(name):
    with pytest.raises(ValueError, match=f"{residual(FAILING[name]):.3g}") as error:
        from_hamiltonian(FAILING[name])
    assert "integrable" not in str(error.value)
    assert ("conserved field" in str(error.value)) == (name == "XXZ in a field")


@pytest.mark.parametrize(
    "bond",
    [
        FAILING["XXZ in a field"],
        xyz(1, 1, 0.5) + 1e9 * field(Z),
        xyz(1, 1, 0.5) + 1e-7 * field(Z),
        xyz(1, 1, 1) + ((X + 0.3 * Y) & ONE),
        t_j(1, 2, 0),
        rotated(uneven(t_j(1, -2, 0.3)), unitary=False),
        qb.YangModel(3).derivative() + field(random_operator([3])),
    ],
)
def test_taking_out_the_field_that_the_error_names_works(bond):
    with pytest.raises(ValueError, match="conserved field is enough") as error:
        from_hamiltonian(bond)
    f = qutip.Qobj(ast.literal_eval(re.search(r"\[\[.*\]\]", str(error.value))[0]))
    model = from_hamiltonian(bond - field(f))
    chain = qb.Chain(model, 4)
    T, F = qb.transfer_matrix(chain, 0.3), qb.site_sum(chain, f / f.norm())
    assert (T * F - F * T).norm("max") < 1e-7


@pytest.mark.parametrize(
    "function", [residual, from_hamiltonian, lambda bond: qb.local_charges(bond, 2)]
)
@pytest.mark.parametrize(
    ("bond", "error", "message"),
    [
        (np.eye(4), TypeError, "must be a Qobj"),
        (X, ValueError, "two equal sites"),
        (X & X & X, ValueError, "two equal sites"),
        (X & qutip.qeye(8), ValueError, "two equal sites"),
        (qutip.basis([2, 2], [0, 1]), ValueError, "two equal sites"),
        (qutip.spre(X), ValueError, "two equal sites"),
        (qutip.qeye(9), ValueError, r"Set bond.dims = \[\[3, 3\], \[3, 3\]\]"),
        (qutip.Qobj(np.full((4, 4), np.nan), [[2, 2]] * 2), ValueError, "finite"),
        (qutip.Qobj(np.diag([np.inf, 0, 0, 0]), [[2, 2]] * 2), ValueError, "finite"),
        (qutip.qeye([100, 100]), MemoryError, "smaller N"),
    ],
)
def test_a_bad_bond_gets_a_clear_error(function, bond, error, message):
    with pytest.raises(error, match=message):
        function(bond)
