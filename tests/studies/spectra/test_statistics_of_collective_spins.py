"""Spins that share a cavity or a central spin have the ratios of each total spin."""

import numpy as np
import pytest
import qutip
from helpers import assert_close

import qutip_braid as qb

pytestmark = pytest.mark.filterwarnings("ignore:The ratios are low")
a = qutip.destroy(16)
x, y, z = qutip.jmat(1)


def ratios(matrix):
    gaps = np.diff(np.linalg.eigvalsh(matrix))
    return np.minimum(gaps[1:], gaps[:-1]) / np.maximum(gaps[1:], gaps[:-1])


def star(centre, coupling, field, spins):
    """Return H, with the centre as the last site."""
    sizes = [int(2 * s + 1) for s in spins] + [centre.shape[0]]
    H = qb.local_sum(sizes, centre, [len(spins)])
    for k, S in enumerate(map(qutip.jmat, spins)):
        H += qb.local_sum(sizes, coupling(S), [(k, len(spins))])
        H += qb.local_sum(sizes, field(S), [k])
    return H


def of_one_spin(centre, coupling, field, spin):
    S = qutip.jmat(spin)
    alone = (qutip.qeye_like(S[0]) & centre) + (field(S) & qutip.qeye_like(centre))
    return (coupling(S) + alone).full()


def dicke(g):
    return a.dag() * a, lambda S: g * S[0] & (a + a.dag()), lambda S: 0.83 * S[2]


@pytest.mark.parametrize("g", [0.1, 1])
@pytest.mark.parametrize(
    ("spins", "exchange"), [([1] * 3, 0), ([1, 0.5, 1.5], 0), ([0.5] * 6, 0.7)]
)
def test_atoms_in_a_cavity(spins, exchange, g):
    H, expected = star(*dicke(g), spins), []
    for k in range(len(spins) - 1 if exchange else 0):
        bond = sum(S & S for S in qutip.jmat(0.5))
        H += exchange * (1 + 0.37 * k) * qb.local_sum(H.dims[0], bond, [(k, k + 1)])
    for spin in 1, 2, 3:
        block = of_one_spin(*dicke(g), spin)
        odd = np.add.outer(range(2 * spin + 1), range(16)).ravel() % 2 == 1
        expected += [ratios(block[kept][:, kept]) for kept in (odd, ~odd)]
    assert_close(np.sort(qb.gap_ratios(H)), np.sort(np.concatenate(expected)), 1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("g", [0.3, 3])
def test_the_bath_of_a_central_spin(g, unit):
    model = (
        0.7 * z + 0.45 * x + 0.5 * z**2,
        lambda S: g * ((S[0] & x) + 0.6 * (S[1] & y) + (S[2] & (0.3 * z + 0.4 * x))),
        lambda S: 0.9 * S[2] + 0.2 * S[0],
    )
    expected = [ratios(of_one_spin(*model, spin)) for spin in range(1, 6)]
    expected.append(ratios(model[0].full()))
    found = qb.gap_ratios(unit * (star(*model, [1] * 5) + 1e3))
    assert_close(np.sort(found), np.sort(np.concatenate(expected)), 1e-7)


@pytest.mark.parametrize("kicked", [False, True])
@pytest.mark.parametrize("levels", [4, 9])
def test_a_term_that_is_quadratic_in_the_total_spin(levels, kicked):
    def model(spins):
        dims = [int(2 * s + 1) for s in spins] + [levels]
        b = qb.local_sum(dims, qutip.destroy(levels), [len(spins)])
        Sx, Sy, Sz = (
            sum(
                qb.local_sum(dims, qutip.jmat(s, axis), [k])
                for k, s in enumerate(spins)
            )
            for axis in "xyz"
        )
        A = b.dag() * b + 0.93 * Sz + 0.3 * Sz * Sz
        return A, 0.37 * Sx + 0.21 * Sy + 0.61 * (b + b.dag()) * Sx

    expected = []
    for A, B in (model([spin]) for spin in (0.5, 1.5, 2.5, 3.5, 4.5)):
        if kicked:
            U = (-1j * A.to("dense")).expm() * (-1j * B.to("dense")).expm()
            phases = np.sort(np.angle(np.linalg.eigvals(U.full())))
            expected.append(ratios(np.diag(np.r_[phases, phases[:2] + 2 * np.pi])))
        else:
            expected.append(ratios((A + B).full()))
    A, B = model([1.5] * 3)
    found = qb.gap_ratios(
        qb.propagator(A, 1) * qb.propagator(B, 1) if kicked else A + B
    )
    assert_close(np.sort(found), np.sort(np.concatenate(expected)), 1e-7)


@pytest.mark.parametrize("flaw", [0, 1e-9, 0.3])
def test_a_total_spin_that_identical_atoms_break_is_not_resolved(flaw):
    H = star(*dicke(1), [1] * 3)
    H += flaw * qb.local_sum(H.dims[0], z * z, range(3))
    # The spins 1, 2 and 3; or else the symmetric and the mixed states of the atoms.
    # Each has two parities.
    sizes = [3, 5, 7] if flaw < 1e-3 else [10, 8]
    assert len(qb.gap_ratios(H)) == sum(16 * size - 2 * 2 for size in sizes)


def test_atoms_that_differ_have_no_total_spin():
    H = star(*dicke(1), [1] * 3)
    H += qb.local_sum(H.dims[0], z, range(3), weights=[0.1, -0.23, 0.31])
    odd = np.indices(H.dims[0]).sum(axis=0).ravel() % 2 == 1
    expected = [ratios(H.full()[kept][:, kept]) for kept in (odd, ~odd)]
    assert_close(np.sort(qb.gap_ratios(H)), np.sort(np.concatenate(expected)), 1e-7)


def test_an_integrable_ring_whose_charges_keep_the_field_stays_whole():
    # The superintegrable chiral Potts chain would fall into small sets that repel.
    phase, dims = np.exp(1j * np.pi / 6), [3] * 7
    clock = qutip.qdiags(phase ** (4 * np.arange(3)), 0)
    bond, turn = phase * (clock & clock.dag()), qutip.Qobj(np.roll(np.eye(3), 1, 0))
    H = qb.local_sum(dims, bond + bond.dag(), [(k, (k + 1) % 7) for k in range(7)])
    H += 0.6 * qb.local_sum(dims, phase * turn + (phase * turn).dag(), range(7))
    with pytest.warns(UserWarning, match="energies add|degenerate"):
        assert qb.gap_ratios(H).mean() < 0.42


def test_low_ratios_on_unequal_sites_still_warn():
    H = star(*dicke(0.5), [0.5] * 5)
    H += qb.local_sum(H.dims[0], qutip.jmat(0.5, "z"), range(5), weights=range(5))
    with pytest.warns(UserWarning, match="cannot be ruled out"):
        assert qb.gap_ratios(H).mean() < 0.47
